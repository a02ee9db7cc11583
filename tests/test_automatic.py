"""`fit(X, Y)` with no options: length scales, whitening, rotations and the report."""

import warnings

import numpy as np
import pytest

import dense
import mrvr
from cases import (
    NOISE_SD,
    assert_close,
    assert_same_model,
    automatic_fit,
    mixtures,
    r2,
    rms,
    tecator,
)
from cases import WAVES as CASE


@pytest.fixture
def model(noise):
    return automatic_fit(noise)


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
def test_uncalibrated_variance_is_the_papers_formula(noise, whiten):
    options = {"noise": noise, "whiten": whiten}
    model = mrvr.fit(CASE.X, CASE.Y, calibrate=False, **options)
    expected = dense.Posterior(model, CASE.X, CASE.Y, dense.by_qr, **options)
    assert (model.projection is not None) == whiten
    points = 1.3 * CASE.X_test[:20]
    assert_close(model.predict_cov(points), expected.cov(points), 1e-4)
    if noise == "diagonal":
        assert model.log_evidence == pytest.approx(expected.log_evidence, abs=1e-3)
    assert_same_model(model, mrvr.fit(CASE.X, CASE.Y, **options))


@pytest.mark.parametrize("kernel", ["rbf", "matern32"])
def test_the_evidence_is_that_of_the_exact_process(kernel):
    y = CASE.Y[:, 0]
    model = mrvr.fit(CASE.X, y, kernel=kernel, whiten=False)
    points, n = CASE.X / model.length_scale, len(y)
    K = dense.kernel_matrix(points, points, kernel)

    def log_evidence(noise_ratio):
        """With the constant integrated out, and the signal variance at its best."""
        L = np.linalg.cholesky(K + noise_ratio * np.eye(n))
        R = np.linalg.qr(np.linalg.solve(L, np.column_stack([np.ones(n), y / y.std()])), mode="r")
        fit = (n - 1) * (1 + np.log(2 * np.pi * R[1, 1] ** 2 / (n - 1)))
        return -0.5 * fit - np.log(L.diagonal()).sum() - np.log(abs(R[0, 0])) - n * np.log(y.std())

    best = max(map(log_evidence, np.geomspace(1e-5, 1, 400)))
    assert model.log_evidence == pytest.approx(best, abs=0.2)  # Its λ is near the best.


@pytest.mark.parametrize(
    "options",
    [{"noise": "diagonal"}, {"search": "paper"}, {"kernel": "thin_plate"}, {"kernel": "poly"}],
    ids=str,
)
def test_other_automatic_models_have_the_papers_mean(options):
    model = mrvr.fit(CASE.X + 1, CASE.Y, **options)
    X = CASE.X + 1 - (CASE.X + 1).mean(axis=0)  # An automatic scale centres the inputs.
    expected = dense.Posterior(model, X, CASE.Y, dense.by_qr, **options)
    assert_close(model.predict(CASE.X + 1), expected.mean(X), 1e-4)


@pytest.mark.parametrize("options", [{"noise": "diagonal"}, {"kernel": "thin_plate"}], ids=str)
def test_the_papers_models_get_a_metric_that_they_can_follow(options):
    """The exact process's kernel is so wide here that each basis is all but a constant."""
    X, Y = mixtures(260)
    model = mrvr.fit(X[:60], Y[:60], **options)
    assert r2(model.predict(X[60:]), Y[60:]) > 0.9


@pytest.mark.parametrize("whiten", ["auto", True])
def test_intervals_cover_with_more_inputs_than_rows(whiten):
    X, Y = mixtures(460)
    low, high = mrvr.fit(X[:60], Y[:60], whiten=whiten).predict_interval(X[60:])
    assert 0.88 < np.mean((low <= Y[60:]) & (Y[60:] <= high)) < 0.998


def test_a_ridge_across_the_inputs_is_learned_as_a_rotation():
    rng = np.random.default_rng(0)
    X = rng.uniform(-1, 1, (700, 5)) * [1, 10, 100, 1e3, 1e4]
    truth = np.sin(3 * (X / X.max(axis=0)) @ [1, -1, 1, 0.5, 0])
    y = rng.normal(truth[:200], 0.02)
    mixed, plain = (mrvr.fit(X[:200], y, whiten=whiten) for whiten in ("auto", False))
    assert plain.projection is None
    assert rms(mixed.predict(X[200:]) - truth[200:]) < 0.6 * rms(
        plain.predict(X[200:]) - truth[200:]
    )
    # The length scales alone carry the inputs' relative scales.
    assert_close(np.linalg.norm(mixed.projection, axis=1), np.ones(5))


def test_known_noise_is_honoured():
    """Told that the noise is larger than the signal, the fit must smooth far more."""
    right, loud = (mrvr.fit(CASE.X, CASE.Y, noise_cov=sd**2) for sd in (NOISE_SD, 5))
    assert_close(right.noise_cov, NOISE_SD**2 * np.eye(3))
    assert CASE.error(right) < 1.1 * CASE.error(automatic_fit("full"))
    assert loud.predict(CASE.X).std() < 0.5 * right.predict(CASE.X).std()


def test_understated_noise_is_not_taken_for_detail():
    with pytest.warns(UserWarning, match=r"noise_cov gives y\d a noise sd of 0.01, but"):
        model = mrvr.fit(CASE.X, CASE.Y, noise_cov=(NOISE_SD / 10) ** 2)
    assert "Warning: noise_cov gives" in str(model)
    assert_close(model.noise_cov, (NOISE_SD / 10) ** 2 * np.eye(3))
    assert CASE.error(model) < 1.1 * CASE.error(automatic_fit("full"))


@pytest.mark.parametrize("seed", range(4))
def test_a_tiny_noise_is_honoured_or_warned_of(seed):
    rng = np.random.default_rng(seed)
    X = rng.random((60, 2))
    y = np.sin(5 * X[:, 0]) + (X[:, 1] > 0.5)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = mrvr.fit(X, y, noise_cov=1e-10)
    warned = any("noise_cov gives" in str(warning.message) for warning in caught)
    assert warned == (rms(model.predict(X) - y) > 2e-5)


@pytest.mark.parametrize(("true", "other"), [("rbf", "matern12"), ("matern12", "rbf")])
def test_the_true_kernel_has_the_higher_evidence(true, other):
    for seed in range(5):
        rng = np.random.default_rng(seed)
        X = rng.uniform(0, 4, (200, 2))
        covariance = dense.kernel_matrix(X, X, true) + 0.05**2 * np.eye(200)
        y = np.linalg.cholesky(covariance) @ rng.standard_normal(200)
        right, wrong = (mrvr.fit(X, y, kernel=kernel).log_evidence for kernel in (true, other))
        assert right > wrong


@pytest.mark.parametrize("seed", range(8))
def test_an_exact_output_does_not_outvote_a_noisy_one(seed):
    rng = np.random.default_rng(seed)
    x, points = rng.normal(np.linspace(-2, 2, 160), 0.003), np.linspace(-1.9, 1.9, 200)
    model = mrvr.fit(x, rng.normal(np.sin(2 * x)[:, None], [0.1, 0]))
    mean, std = model.predict(points, return_std=True)
    noisy, exact = (mean - np.sin(2 * points)[:, None]).T
    assert rms(noisy) < 0.04
    assert rms(exact) < 1e-4
    assert np.mean(abs(exact) < 1.96 * std[:, 1]) > 0.8


def test_rounded_copies_of_the_rows_do_not_pass_for_exact_values():
    X, Y = (np.vstack([table, table.astype(np.float32)]) for table in (CASE.X, CASE.Y))
    assert CASE.error(mrvr.fit(X, Y)) < 1.25 * CASE.error(automatic_fit("full"))


@pytest.mark.parametrize("weight", [1e4, 1e8, 1e12])
def test_a_row_of_huge_weight_pins_the_fit_and_spoils_nothing(weight):
    X, Y = np.vstack([CASE.X_test[:1], CASE.X]), np.vstack([CASE.truth[:1], CASE.Y])
    model = mrvr.fit(X, Y, sample_weight=np.r_[weight, np.ones(len(CASE.X))])
    assert rms(model.predict(X[:1]) - Y[:1]) < NOISE_SD / np.sqrt(weight)
    assert CASE.error(model) < 1.15 * CASE.error(automatic_fit("full"))
    assert np.median(model.predict(CASE.X_test, return_std=True)[1]) < 1.3 * NOISE_SD


def test_exact_copies_of_the_rows_change_little():
    copied = mrvr.fit(np.repeat(CASE.X, 4, axis=0), np.repeat(CASE.Y, 4, axis=0))
    model = automatic_fit("full")
    assert rms(copied.predict(CASE.X_test) - model.predict(CASE.X_test)) < 0.5 * CASE.error(model)
    stds = (one.predict(CASE.X_test, return_std=True)[1].mean() for one in (copied, model))
    assert next(stds) == pytest.approx(next(stds), rel=0.1)


def test_spectra_are_whitened_and_predicted_well():
    X, Y = tecator()
    model = mrvr.fit(X[:172], Y[:172])
    assert model.projection is not None
    assert r2(model.predict(X[172:]), Y[172:]) > 0.95
    assert len(model.relevance_indices) <= 70  # Two rows in five.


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
