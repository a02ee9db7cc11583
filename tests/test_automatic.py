"""`fit(X, Y)` with no options: length scales, whitening, error bars and the report."""

from functools import cache
from statistics import NormalDist

import numpy as np
import pytest

import dense
import mrvr
from cases import NOISE_SD, assert_close, r2, rms, tecator, waves

CASE = waves(150)


@cache
def fit_case(noise):
    return mrvr.fit(CASE.X, CASE.Y, noise=noise)


@pytest.fixture
def model(noise):
    return fit_case(noise)


def test_as_good_as_the_best_fixed_width(model, noise):
    fixed = (mrvr.fit(CASE.X, CASE.Y, noise=noise, length_scale=w) for w in (1, 1.5, 2, 3, 4, 6))
    assert CASE.error(model) < 1.25 * min(map(CASE.error, fixed))


def test_irrelevant_inputs_fade(model, noise):
    rng = np.random.default_rng(1)
    X, X_test = (np.hstack([x, rng.uniform(-3, 3, (len(x), 6))]) for x in (CASE.X, CASE.X_test))
    padded = mrvr.fit(X, CASE.Y, noise=noise, whiten=False)
    assert padded.length_scale[2:].min() > 5 * padded.length_scale[:2].max()
    assert rms(padded.predict(X_test) - CASE.truth) < 1.5 * CASE.error(model)


def test_length_scales_are_in_the_units_of_x(model, noise):
    units = np.array([2.0**-20, 2.0**13])
    rescaled = mrvr.fit(CASE.X * units, CASE.Y, noise=noise)
    assert_close(rescaled.length_scale / units, model.length_scale)


@pytest.mark.parametrize("whiten", [False, True])
def test_uncalibrated_model_is_the_papers_formula(noise, whiten):
    options = {"noise": noise, "whiten": whiten, "calibrate": False}
    model = mrvr.fit(CASE.X, CASE.Y, **options)
    expected = dense.Posterior(model, CASE.X, CASE.Y, dense.by_qr, **options)
    assert (model.projection is not None) == whiten
    points = 1.3 * CASE.X_test[:20]
    assert_close(model.predict(points), expected.mean(points), 1e-4)
    assert_close(model.predict_cov(points), expected.cov(points), 1e-4)


def test_spectra_are_whitened_and_predicted_well():
    X, Y = tecator()
    model = mrvr.fit(X[:172], Y[:172])
    assert model.projection is not None
    assert r2(model.predict(X[172:]), Y[172:]) > 0.95
    assert len(model.relevance_indices) < 0.4 * 172


@pytest.mark.parametrize(("rows", "inputs"), [(60, 1), (80, 4)])
def test_intervals_cover_held_out_targets(noise, rows, inputs):
    def coverage(seed):
        X, Y, _, _ = waves(rows + 1000, inputs, seed=seed)
        low, high = mrvr.fit(X[:rows], Y[:rows], noise=noise).predict_interval(X[rows:])
        return np.mean((low <= Y[rows:]) & (Y[rows:] <= high))

    assert 0.92 <= np.mean([coverage(seed) for seed in range(6)]) <= 0.98


def test_spread_is_the_noise_near_the_data_and_the_outputs_own_far_away(model):
    near = model.predict(0.5 * CASE.X_test, return_std=True)[1]
    far = model.predict([[1e3, 0], [-1e3, 1e3], [0, 1e9]], return_std=True)[1]
    assert np.median(near) == pytest.approx(NOISE_SD, rel=0.3)
    assert np.all(far >= 0.8 * CASE.Y.std(axis=0))


@pytest.mark.parametrize("include_noise", [True, False])
def test_calibrated_predictions_agree(model, include_noise):
    points, count = np.array([[0, 0], [2.5, -2.5], [5, 4], [300, 0]]), 40_000
    mean, std = model.predict(points, return_std=True, include_noise=include_noise)
    outer = std[:, :, None] * std[:, None, :]
    correlation = model.predict_cov(points, include_noise=include_noise) / outer
    assert_close(np.einsum("aii->ai", correlation), np.ones_like(std))

    low, high = model.predict_interval(points, level=0.9, include_noise=include_noise)
    half_width = NormalDist().inv_cdf(0.95) * std
    assert_close([low, high], [mean - half_width, mean + half_width])

    draws = model.sample(points, n_samples=count, random_state=0, include_noise=include_noise)
    scores = (draws - mean) / std
    # Five standard errors of a mean and of a variance.
    assert np.abs(scores.mean(axis=0)).max() < 5 * (1 / count) ** 0.5
    sampled = np.einsum("sai,saj->aij", scores, scores) / count
    assert_close(sampled, correlation, 5 * (2 / count) ** 0.5)


def test_row_weights_discount_noisy_rows(noise):
    rng = np.random.default_rng(1)
    sd = np.where(np.arange(150) % 2, 10, 1)
    Y = CASE.Y + NOISE_SD * np.sqrt(sd**2 - 1)[:, None] * rng.standard_normal(CASE.Y.shape)
    weighted = mrvr.fit(CASE.X, Y, noise=noise, sample_weight=1 / sd**2)
    assert CASE.error(weighted) < 0.6 * CASE.error(mrvr.fit(CASE.X, Y, noise=noise))


def test_report(model):
    report = str(model).lower()
    for fact in (150, len(model.relevance_indices), "scale", "noise", "correlation", "converged"):
        assert str(fact) in report
    assert len(report.splitlines()) < 30


def test_spread_widens_in_a_gap_at_the_centre_of_the_data():
    rng = np.random.default_rng(0)
    x = rng.uniform(6, 10, 200) * rng.choice([-1, 1], 200)
    y = np.sin(2 * x) + 0.05 * rng.standard_normal(200)
    _, std = mrvr.fit(x, y).predict([x.mean()], return_std=True)
    assert std[0] > 0.8 * y.std()


@pytest.mark.parametrize("length_scale", ["auto", 1.0])
@pytest.mark.parametrize("normalize_y", [True, False])
def test_a_linear_model_without_intercept_passes_through_the_origin(length_scale, normalize_y):
    rng = np.random.default_rng(0)
    X = rng.normal(5, 1, (60, 2))
    y = X @ [1, 2] + 0.01 * rng.standard_normal(60)
    options = {"length_scale": length_scale, "normalize_y": normalize_y}
    model = mrvr.fit(X, y, kernel="linear", fit_intercept=False, **options)
    assert model.coef[:, 0] == pytest.approx([1, 2], abs=0.01)
    assert model.intercept == 0


def test_no_trial_width_overflows_a_high_degree():
    x = np.linspace(-1, 1, 100)
    model = mrvr.fit(x, x + 0.01 * np.sin(50 * x), kernel="poly", degree=45)
    assert model.predict(x) == pytest.approx(x, abs=0.05)


def test_whitening_keeps_an_input_that_few_rows_use():
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.standard_normal(1200), np.zeros(1200)])
    X[[1, 4, 7, 10], 1] = 1
    y = X @ [1, 5] + 0.1 * rng.standard_normal(1200)
    model = mrvr.fit(X, y, kernel="linear", length_scale=1, whiten=True)
    assert model.coef[:, 0] == pytest.approx([1, 5], abs=0.2)
