"""Everything that a model reports, against the dense N×N formulas at its own α and noise."""

from statistics import NormalDist

import numpy as np
import pytest

import dense
import mrvr
from cases import LENGTH_SCALE, NOISE_SD, assert_close, waves

CASE = waves()
UNITS = np.array([1, 5, 0.2])
X, Y, X_NEW = CASE.X, CASE.Y * UNITS + [0, 20, -1], 1.2 * CASE.X_test[:12]
VARIANCES = (1.5 * NOISE_SD * UNITS) ** 2
KNOWN_COV = np.sqrt(np.outer(VARIANCES, VARIANCES)) * (0.4 + 0.6 * np.eye(3))
WEIGHTS = np.random.default_rng(1).uniform(0.3, 3, len(X))
# The N×N formulas lose about half of their own digits when α is small.
TOLERANCE = 1e-5


def cauchy(A, B):
    return 1 / (1 + np.sum((A[:, None] - B[None]) ** 2, axis=2) / 4)


SETTINGS = {
    **{name: {"kernel": name} for name in [*dense.PROFILES, "linear", "poly"]},
    "quartic": {"kernel": "poly", "degree": 4, "coef0": 2.0},
    "callable": {"kernel": cauchy, "length_scale": "auto"},
    "scale per input": {"length_scale": [1.2, 2.0]},
    "raw outputs": {"normalize_y": False},
    "no intercept": {"normalize_y": False, "fit_intercept": False},
    "row weights": {"sample_weight": WEIGHTS},
    "row weights, raw outputs": {"sample_weight": WEIGHTS, "normalize_y": False},
    "some zero weights": {"sample_weight": WEIGHTS * (np.arange(len(X)) % 5 > 0)},
    "known variance": {"noise_cov": 0.09},
    "known variances": {"noise_cov": VARIANCES},
    "known variances, row weights": {"noise_cov": VARIANCES, "sample_weight": WEIGHTS},
}


@pytest.fixture(params=["auto", "paper"])
def options(request, noise):
    return {"search": request.param, "noise": noise, "calibrate": False}


def fit_and_check(X, X_new, **options):
    model = mrvr.fit(X, Y, **options)
    expected = dense.Posterior(model, X, Y, **options)
    assert len(model.relevance_indices) > 0
    assert np.all(np.diff(model.relevance_indices) > 0)
    assert model.log_evidence == pytest.approx(expected.log_evidence, abs=1e-3)
    assert_close(model.weights, expected.weights, TOLERANCE)
    assert_close(model.intercept, expected.intercept, TOLERANCE)
    for include_noise in (True, False):
        mean, std = model.predict(X_new, return_std=True, include_noise=include_noise)
        low, high = model.predict_interval(X_new, level=0.8, include_noise=include_noise)
        cov = model.predict_cov(X_new, include_noise=include_noise)
        assert_close(mean, expected.mean(X_new), TOLERANCE)
        assert_close(std, expected.std(X_new, include_noise), TOLERANCE)
        assert_close(cov, expected.cov(X_new, include_noise), TOLERANCE)
        half_width = NormalDist().inv_cdf(0.9) * std
        assert_close([low, high], [mean - half_width, mean + half_width])
    return model


@pytest.mark.parametrize("setting", SETTINGS)
def test_kernel_model(options, setting):
    model = fit_and_check(
        X, X_NEW, **{"length_scale": LENGTH_SCALE, **options, **SETTINGS[setting]}
    )
    np.testing.assert_array_equal(model.relevance_vectors, X[model.relevance_indices])


@pytest.mark.parametrize("columns", [25, 130])
def test_rectangular_design(options, columns):
    centres = np.random.default_rng(2).uniform(-3, 3, (columns, 2))
    fit_and_check(cauchy(X, centres), cauchy(X_NEW, centres), kernel="precomputed", **options)


@pytest.mark.parametrize("search", ["auto", "paper"])
def test_known_covariance_matrix(search):
    model = fit_and_check(X, X_NEW, length_scale=LENGTH_SCALE, search=search, noise_cov=KNOWN_COV)
    assert_close(model.noise_cov, KNOWN_COV, 1e-9)


@pytest.mark.parametrize("known", [0.09, VARIANCES], ids=["one", "per output"])
def test_known_variances_are_held(options, known):
    model = mrvr.fit(X, Y, length_scale=LENGTH_SCALE, noise_cov=known, **options)
    np.testing.assert_allclose(model.noise_cov.diagonal(), known, rtol=1e-9)


def test_zero_weight_drops_a_row(options):
    keep = np.arange(len(X)) % 4 > 0
    spoiled = np.where(keep[:, None], Y, 1e6)
    weighted = mrvr.fit(X, spoiled, length_scale=LENGTH_SCALE, sample_weight=1.0 * keep, **options)
    dropped = mrvr.fit(X[keep], Y[keep], length_scale=LENGTH_SCALE, **options)
    assert list(weighted.relevance_indices) == list(np.flatnonzero(keep)[dropped.relevance_indices])
    assert_close(weighted.predict(X_NEW), dropped.predict(X_NEW))


def test_diagonal_noise_reports_the_correlation_of_residuals():
    model = mrvr.fit(X, Y, length_scale=LENGTH_SCALE, noise="diagonal")
    residuals = Y - model.predict(X)
    directions = residuals / np.linalg.norm(residuals, axis=0)
    sd = np.sqrt(model.noise_cov.diagonal())
    assert_close(model.noise_cov / np.outer(sd, sd), directions.T @ directions, 1e-3)


@pytest.mark.parametrize("include_noise", [True, False])
def test_draws_are_joint_over_points_and_outputs(noise, include_noise):
    options = {"length_scale": LENGTH_SCALE, "noise": noise}
    model = mrvr.fit(X, Y, **options)
    expected = dense.Posterior(model, X, Y, **options)
    points, count = np.vstack([X_NEW[:2], X_NEW[:2] + 0.1]), 40_000
    draws = model.sample(points, n_samples=count, random_state=0, include_noise=include_noise)
    assert draws.shape == (count, 4, 3)

    sd = expected.std(points, include_noise).ravel()
    scores = (draws - expected.mean(points)).reshape(count, -1) / sd
    correlation = expected.joint_cov(points, include_noise).reshape(12, 12) / np.outer(sd, sd)
    # Five standard errors of a mean and of a variance.
    assert np.abs(scores.mean(axis=0)).max() < 5 * (1 / count) ** 0.5
    assert_close(scores.T @ scores / count, correlation, 5 * (2 / count) ** 0.5)
