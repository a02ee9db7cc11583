"""spectra=True: the learned preprocessing, and what it combines with."""

import pickle

import dask.array
import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.cross_decomposition import PLSRegression

import exported
import mrvr
from cases import assert_close, assert_usable
from laboratory import mixtures, rmse, tecator
from model_file import mapped, read_as_documented

X, Y, X_NEW, Y_NEW = tecator()


@pytest.fixture(scope="module")
def model():
    return mrvr.fit(X, Y, spectra=True)


def error(model, X=X_NEW, Y=Y_NEW):
    return rmse(model.predict(X), Y).mean()


def coverage(model, X, Y):
    low, high = model.predict_interval(X)
    return np.mean((low <= Y) & (high >= Y))


def test_real_spectra_beside_pls_with_its_best_components_and_beside_the_default(model):
    pls = min(error(PLSRegression(k).fit(X, Y)) for k in range(5, 26))
    assert error(model) < 0.5 * pls
    assert error(model) < 0.7 * error(mrvr.fit(X, Y))
    assert 0.88 < coverage(model, X_NEW, Y_NEW) < 0.995
    assert 0.7 < model.validated_rmse.mean() / error(model) < 1.4
    assert len(model.relevance_indices) < len(X) / 2


@pytest.mark.parametrize("seed", range(3))
def test_scattering_is_corrected_as_well_as_by_hand(seed):
    (x, y), (x_new, y_new) = mixtures(seed, 60), mixtures(seed + 10, 200)
    snv, snv_new = ((t - t.mean(1, keepdims=True)) / t.std(1, keepdims=True) for t in (x, x_new))
    learned = mrvr.fit(x, y, spectra=True)
    assert error(learned, x_new, y_new) < 1.1 * error(mrvr.fit(snv, y), snv_new, y_new)
    assert error(learned, x_new, y_new) < 0.5 * error(mrvr.fit(x, y), x_new, y_new)
    assert "after scatter correction" in str(learned)


def test_bare_channels_are_kept_where_filters_would_blur_them():
    x = np.random.default_rng(0).normal(size=(80, 60))
    y = x[:, 20] - x[:, 41]
    learned = mrvr.fit(x, y, spectra=True)
    assert "the channels as they are" in str(learned)
    assert_close(learned.predict(x / 2), mrvr.fit(x, y).predict(x / 2), 1e-3)


def test_the_filters_are_smoothings_and_their_differences(model, tmp_path):
    model.save(tmp_path / "model")
    [[bank, _]] = read_as_documented((tmp_path / "model").read_bytes()).paths
    u = np.arange(100.0)
    [outputs] = mapped(np.array([u**0, u, u**2 / 2]), [[bank]])
    first = 0
    for number, own in enumerate(bank.filters[: len(bank.filters) // 2]):
        n, order = (100 - len(own.taps)) // own.stride + 1, number % 3
        assert not own.takes_snv
        # It ignores lower powers, and gives that derivative in units of its stride.
        expected = np.eye(3)[order, : order + 1, np.newaxis] * own.stride**order
        assert np.abs(outputs[: order + 1, first : first + n] - expected).max() < 1e-9
        first += n


def test_units_and_the_direction_of_the_axis_do_not_matter(model):
    other = mrvr.fit(1e-6 * X, Y, spectra=True)
    assert_close(other.predict(1e-6 * X_NEW), model.predict(X_NEW), 1e-4)
    assert error(mrvr.fit(X[:, ::-1], Y, spectra=True), X_NEW[:, ::-1]) < 1.15 * error(model)


@pytest.mark.parametrize("channels", [3, 4, 17, 18, 19, 513, 3000])
def test_any_number_of_channels(channels):
    x, y = mixtures(0, 40, channels)
    fitted = mrvr.fit(x, y, spectra=True)
    assert_usable(fitted, x)
    assert channels < 17 or error(fitted, *mixtures(1, 100, channels)) < 0.05


def test_flat_and_identical_spectra(model, tmp_path):
    flat = np.array([[0], [0.1], [1e100]]) * np.ones(100)
    assert np.isfinite(model.predict(flat, return_std=True)).all()
    assert np.isfinite(model.gradient(flat[:2])).all()
    exported.assert_agrees(tmp_path, model, flat[:2], Y.std(axis=0))
    y = np.linspace(1, 2, 30)
    assert_close(mrvr.fit(np.outer(y, X[0]), y, spectra=True).predict([1.5 * X[0]]), [1.5], 1e-3)
    assert_close(mrvr.fit(np.tile(X[0], (30, 1)), y, spectra=True).predict(X[:1]), [1.5], 1e-6)


def test_repeated_scans():
    rng = np.random.default_rng(0)
    x, y = mixtures(0, 40)
    samples = np.repeat(np.arange(40), 3)
    scans = x[samples] * rng.normal(1, 0.02, (120, 1)) + rng.normal(0, 0.001, (120, 120))
    fitted = mrvr.fit(scans, y[samples], spectra=True, groups=samples)
    new = mixtures(1, 300)
    assert error(fitted, *new) < 1.2 * error(mrvr.fit(x, y, spectra=True), *new)
    assert 0.88 < coverage(fitted, *new) < 0.995


def test_holes_in_the_spectra_and_in_y(model, tmp_path):
    rng = np.random.default_rng(0)
    x, x_new = (np.where(rng.random(t.shape) < 0.02, np.nan, t) for t in (X, X_NEW))
    y = np.where(rng.random(Y.shape) < 0.1, np.nan, Y)
    fitted = mrvr.fit(x, y, spectra=True, missing="impute")
    assert error(fitted, x_new) < 1.25 * error(model)
    assert coverage(fitted, x_new, Y_NEW) > 0.88
    exported.assert_agrees(tmp_path, fitted, x_new, Y.std(axis=0))


def test_wrong_reference_values(model):
    y = Y.copy()
    y[[20, 60, 100], [0, 1, 2]] += [8, -8, 6]
    fitted = mrvr.fit(X, y, spectra=True, robust=True)
    assert list(fitted.outliers) == [20, 60, 100]
    assert error(fitted) < 1.15 * error(model)


@pytest.mark.parametrize(
    "options",
    [
        {"adapt": True},
        {"adapt": "all"},
        {"noise": "diagonal"},
        {"kernel": "matern52"},
        {"whiten": False},
        {"output_range": (0, 100)},
    ],
    ids=str,
)
def test_other_options(model, options):
    fitted = mrvr.fit(X, Y, spectra=True, **options)
    assert error(fitted) < 1.25 * error(model)
    assert fitted.parts[0].kernel == options.get("kernel", "matern32")


def test_a_refit_keeps_the_filters_and_their_scales(tmp_path):
    start = mrvr.fit(X[:165], Y[:165], spectra=True)
    scales = []
    for fitted in start, mrvr.fit(X, Y, spectra=True, start=start):
        fitted.save(tmp_path / "model")
        scales.append(
            read_as_documented((tmp_path / "model").read_bytes()).paths[0][1].length_scale
        )
    np.testing.assert_array_equal(*scales)


def test_streamed_rows_on_dask():
    x, y = mixtures(0, 8500, channels=24)
    lazy = (dask.array.from_array(table, (3000, -1)) for table in (x, y))
    fitted = mrvr.fit(*lazy, spectra=True, max_candidates=150)
    new = mixtures(1, 200, channels=24)
    assert error(fitted, *new) < error(mrvr.fit(x[:200], y[:200], spectra=True), *new)
    assert np.mean(fitted.novelty(new[0]) > 1) < 0.05


def test_threads_pickles_and_the_estimator(model):
    expected = model.predict(X_NEW)
    estimator = clone(mrvr.sklearn.RelevanceVectorRegressor(spectra=True, n_threads=1))
    np.testing.assert_array_equal(estimator.fit(X, Y).predict(X_NEW), expected)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(model)).predict(X_NEW), expected)


def test_attributes(model):
    np.testing.assert_array_equal(model.centres, X[model.relevance_indices])
    for name in "length_scale", "projection", "weights", "alpha":
        with pytest.raises(AttributeError, match="spectra=True"):
            getattr(model, name)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"length_scale": 1}, "a given length_scale"),
        ({"kernel": "linear"}, "that kernel"),
        ({"kernel": np.inner}, "that kernel"),
        ({"whiten": True}, "whiten=True"),
        ({"search": "paper"}, 'search="paper"'),
        ({"categorical": 3}, "column 3 .*is categorical"),
        ({"periodic": {4: 1}}, "column 4 .*is periodic"),
        ({"spectra": "yes"}, "True or False"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=f"spectra.*{message}"):
        mrvr.fit(X, Y, **{"spectra": True, **options})


def test_columns_that_are_no_spectrum():
    with pytest.raises(ValueError, match="at least 3 channels, but X has 2"):
        mrvr.fit(X[:, :2], Y, spectra=True)
    with pytest.raises(ValueError, match=r"'batch'.* is categorical"):
        mrvr.fit(pd.DataFrame(X).assign(batch=["a", "b"] * 86), Y, spectra=True)
