"""Model.predict_joint_cov, against predict, against draws and against the dense formula."""

import dask.array as da
import numpy as np
import pytest

import mrvr
from cases import assert_close, waves
from dense import kernel_matrix
from forms import NAMES, form, points_around


def by_output(covariance):
    return np.moveaxis(np.atleast_3d(covariance), -1, 0)


@pytest.mark.parametrize("include_noise", [True, False])
@pytest.mark.parametrize("name", NAMES)
def test_a_covariance_whose_diagonal_is_that_of_predict(name, include_noise):
    model, X = form(name)
    points = np.vstack([points_around(X, 280, 2), X[:5], X[:5]])  # More than one block.
    weights = np.linspace(0.5, 4, len(points))
    std = model.predict(points, True, include_noise, weights)[1]
    covariance = model.predict_joint_cov(points, include_noise, weights)
    assert covariance.shape == (len(points), *std.shape)
    np.testing.assert_allclose(np.einsum("ii...->i...", covariance), std**2, rtol=1e-9, atol=1e-99)
    for own in by_output(covariance)[:2]:
        np.testing.assert_array_equal(own, own.T)
        assert np.linalg.eigvalsh(own)[0] >= -1e-12 * own.max()


@pytest.mark.parametrize("extent", [0.9, 2], ids=["inside", "beyond"])
@pytest.mark.parametrize(
    "name",
    [
        *("rbf-full", "matern12-diagonal", "thin_plate-full", "poly-full", "mixed", "missing"),
        *("missing-diagonal", "parts", "parts-diagonal", "parts-uncalibrated", "varying-noise"),
        *("exact", "exact-and-noisy"),
    ],
)
def test_draws_have_it(name, extent):
    model, X = form(name)
    ends = points_around(X, 3, extent)
    points = np.vstack([np.linspace(ends[0], ends[1], 10), ends[2]])
    noisy = extent > 1
    draws = np.atleast_3d(model.sample(points, 12_000, include_noise=noisy))
    for v, own in enumerate(by_output(model.predict_joint_cov(points, noisy))[:3]):
        assert_close(np.cov(draws[:, :, v].T), own, 0.05)


def test_one_call_of_sample_has_many_sets_of_waves():
    """With one set for all, the correlations of these draws would be off by about 0.09."""
    model, X = form("mixed")
    points = points_around(X, 1, 50) + 6 * (points_around(X, 300, 1) - X.mean(axis=0))
    covariance = model.predict_joint_cov(points)
    draws = model.sample(points, 512)
    errors = (np.cov(draws.T) - covariance) / covariance.max()
    assert np.sqrt(np.mean(errors**2)) < 0.07


def test_the_papers_formula(noise):
    X, Y, points, _ = waves(60)
    model = mrvr.fit(X, Y, length_scale=2, noise=noise, normalize_y=False, fit_intercept=False)
    phi, new = (kernel_matrix(x / 2, model.centres / 2) for x in (X, points[:20]))
    for variance, own in zip(
        model.noise_std**2, by_output(model.predict_joint_cov(points[:20])), strict=True
    ):
        ridges = model.alpha * (1 if noise == "full" else variance)
        leverage = new @ np.linalg.solve(phi.T @ phi + np.diag(ridges), new.T)
        assert_close(own, variance * (np.eye(20) + leverage))


def test_the_same_point_twice_shares_all_but_its_noise():
    model, X = form("parts")
    with_noise, without = (model.predict_joint_cov(X[[0, 0]], noisy) for noisy in (True, False))
    assert_close(with_noise[0, 1], without[0, 0])
    assert np.all(with_noise[0, 1] < with_noise[0, 0])


def test_supplied_kernels_no_points_and_dask():
    X, Y, points, _ = waves(40)
    model = mrvr.fit(kernel_matrix(X / 2, X / 2), Y, kernel="precomputed")
    other = mrvr.fit(X, Y, kernel=lambda a, b: kernel_matrix(a / 2, b / 2))
    for own, x in ((model, kernel_matrix(points[:9] / 2, X / 2)), (other, points[:9])):
        covariance = own.predict_joint_cov(da.from_array(x, chunks=4))
        assert_close(np.einsum("iiv->iv", covariance), own.predict(x, True)[1] ** 2)
        assert own.predict_joint_cov(x[:0]).shape == (0, 0, 3)


def test_too_large_a_result_is_refused_with_its_size():
    model, X = form("rbf-full")
    with pytest.raises(MemoryError, match=r"shape \(500000, 500000, 3\) needs about 5588\S* GiB"):
        model.predict_joint_cov(np.broadcast_to(X[0], (500_000, 2)))
