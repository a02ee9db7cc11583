"""precision="single", and headers in float."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import exported
import forms
import mrvr
import structures
import surrogates
import tables
from cases import tecator, waves
from exported import AS_C, AS_CXX, WITHOUT_DOUBLE, WRAPPER, build
from laboratory import mixtures
from optimisation import branin, hartmann3


def smooth(function, inputs, rows, noise=0.0):
    """X and Y for a fit, and for a test."""
    rng = np.random.default_rng(0)
    X = rng.random((rows + 500, inputs))
    Y = function(X)
    Y += noise * Y.std(axis=0) * rng.normal(size=Y.shape)
    return X[:rows], Y[:rows], X[rows:], Y[rows:]


def assert_float_agrees(folder, model, X):
    """To a third of the model's std. Returns what the header predicts."""
    mean, std = exported.predict(folder, model, X, "float32")
    expected = [a.reshape(mean.shape) for a in model.predict(X, return_std=True)]
    units = expected[1] + 1e-6 * abs(expected[0])
    for found, own in zip((mean, std), expected, strict=True):
        assert np.sqrt(np.mean(((found - own) / units) ** 2, axis=0)).max() < 1 / 3
    return mean, std


def _scarce():
    X, Y, weights = structures.everything()
    return X, Y, {"sample_weight": weights, "adapt": "all", "missing": "skip"}


def _spectra():
    X, Y = mixtures(0, 50, channels=41)
    return X, np.sin(5 * Y), {"spectra": True}


FORMS = {
    **{k: lambda k=k: (*waves(70)[:2], {"kernel": k}) for k in forms.KERNELS},
    "diagonal": lambda: (*waves(70)[:2], {"noise": "diagonal"}),
    "given scale": lambda: (*smooth(branin, 2, 100)[:2], {"length_scale": 2}),
    "parts": lambda: (*surrogates.two_families(0)[:2], {"adapt": True}),
    "varying noise": lambda: (*surrogates.widening(0)[:2], {"adapt": True}),
    "kinks": lambda: (*structures.kinks(0)[:2], {"adapt": "all"}),
    "forms and a drift": _scarce,
    "columns": lambda: (*tables.everything(), tables.EVERYTHING),
    "spectra": _spectra,
    "whitened": lambda: (*(table[:150] for table in tecator()), {}),
    "constant": lambda: (waves(30).X, np.full((30, 2), [0.1, 0]), {}),
}


@pytest.mark.parametrize("name", FORMS)
def test_each_form_in_float(name, tmp_path_factory):
    X, Y, options = FORMS[name]()
    model = mrvr.fit(X, Y, precision="single", **options)
    folder = tmp_path_factory.mktemp("predict")
    points = np.vstack([X, *(forms.points_around(np.nan_to_num(X), 30, e) for e in (2, 100))])
    assert_float_agrees(folder, model, points.astype(np.float32))
    header = (folder / "model.h").read_text()
    assert not re.search("double|DBL", header)
    build(folder, WRAPPER, *AS_CXX, *WITHOUT_DOUBLE, "-DREAL=float", "-fsyntax-only")
    if "length_scale" not in options:
        novelty = exported.novelty(tmp_path_factory.mktemp("novelty"), model, points, "float32")
        np.testing.assert_allclose(novelty, model.novelty(points), rtol=0.02, atol=0.1)


@pytest.mark.parametrize(
    ("function", "inputs", "rows", "noise"),
    [(branin, 2, 200, 0.01), (hartmann3, 3, 200, 0), (hartmann3, 3, 300, 0.003)],
)
def test_it_costs_little_accuracy(function, inputs, rows, noise, tmp_path):
    X, Y, X_new, Y_new = smooth(function, inputs, rows, noise)
    mean, std = assert_float_agrees(tmp_path, mrvr.fit(X, Y, precision="single"), X_new)
    assert np.std(mean - Y_new) < 1.2 * np.std(mrvr.fit(X, Y).predict(X_new) - Y_new)
    assert np.mean(abs(mean - Y_new) < 1.96 * std) > 0.85


@pytest.mark.parametrize(
    "options", [{}, {"adapt": True}, {"noise": "diagonal"}, {"kernel": "matern52"}], ids=str
)
def test_exact_data_need_it(options, tmp_path):
    X, Y, X_new, Y_new = smooth(branin, 2, 400)
    (tmp_path / "model.h").write_text("old")
    with pytest.raises(ValueError, match=r'dtype="float32".*times.*fit with precision="single"'):
        mrvr.fit(X, Y, **options).export_c(tmp_path / "model.h", dtype="float32")
    assert (tmp_path / "model.h").read_text() == "old"
    model = mrvr.fit(X, Y, precision="single", **options)
    mean, std = assert_float_agrees(tmp_path, model, X_new)
    assert np.std(mean - Y_new) < 0.005 * Y.std()
    assert np.mean(abs(mean - Y_new) < 1.96 * std) > 0.85
    assert "precision     single" in str(pickle.loads(pickle.dumps(model)))


@pytest.mark.parametrize("noise", [0.3, 0.03, 3e-3, 1e-3, 3e-4, 1e-5])
def test_a_default_fit_is_exported_only_if_float_will_do(noise, tmp_path):
    X, Y, X_new, _ = smooth(branin, 2, 150, noise)
    model = mrvr.fit(X, Y)
    try:
        model.export_c(tmp_path / "model.h", dtype=np.float32)
    except ValueError:
        assert noise < 0.1
    else:
        assert noise > 1e-4
        assert_float_agrees(tmp_path, model, X_new)


@pytest.mark.parametrize(
    ("x_unit", "x_offset", "y_unit", "y_offset"),
    [(1, 1.7e9, 1, 0), (1, 0, 1, 1e8), (1e-42, 0, 1, 0), (1, 0, 1e-25, 0), (1, 0, 1e25, 0)],
)
def test_numbers_that_no_float_holds(x_unit, x_offset, y_unit, y_offset, tmp_path):
    X, Y, _, _ = waves(60)
    with pytest.warns(UserWarning, match="cannot mend that, so subtract any large offset"):
        model = mrvr.fit(x_unit * X + x_offset, y_unit * Y + y_offset, precision="single")
    with pytest.raises(ValueError, match="subtract any large offset"):
        model.export_c(tmp_path / "model.h", dtype="float32")


@pytest.mark.parametrize("output_range", [None, (1e6, 1e6 + 1)])
def test_an_offset_that_a_warp_hides(output_range):
    X, Y, _, _ = smooth(branin, 2, 150, 0.003)
    y = 1e6 + expit((Y - 50) / 15)
    with pytest.warns(UserWarning, match="subtract any large offset"):
        mrvr.fit(X, y, adapt="all", output_range=output_range, precision="single")


@pytest.mark.parametrize("output_range", [(0, 1), (0.7, 1.1)])
def test_an_output_that_saturates(output_range, tmp_path):
    X, Y, X_new, Y_new = smooth(branin, 2, 200, 0.003)
    low, high = output_range
    y, observed = (np.minimum(low + (high - low) * expit((a - 50) / 5), high) for a in (Y, Y_new))
    model = mrvr.fit(X, y, adapt="all", output_range=output_range, precision="single")
    mean, std = exported.predict(tmp_path, model, X_new, "float32")
    assert low <= mean.min() < mean.max() <= high
    assert np.mean(abs(mean - observed) < 1.96 * std) > 0.85


def test_an_exact_output_is_refused_with_advice_that_works(tmp_path):
    X, Y, _, _ = smooth(branin, 2, 12)
    with pytest.raises(ValueError, match='leave noise_cov out and fit with precision="single"'):
        mrvr.fit(X, Y, noise_cov=0).export_c(tmp_path / "model.h", dtype="float32")


def test_levels_that_are_one_float(tmp_path):
    X, Y, _, _ = waves(60)
    X[:, 1] = 2**25 + (X[:, 1] > 0)
    with pytest.raises(ValueError, match="levels 33554432 and 33554433 are one float"):
        mrvr.fit(X, Y, categorical=[1]).export_c(tmp_path / "model.h", dtype="float32")


def test_a_design_matrix(tmp_path):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(50, 9))
    y = X[:, 2] - X[:, 7] + rng.normal(0, 0.1, 50)
    with pytest.raises(ValueError, match=r'precomputed.*precision="single"'):
        mrvr.fit(X, y, kernel="precomputed").export_c(tmp_path / "model.h", dtype="float32")
    assert_float_agrees(tmp_path, mrvr.fit(X, y, kernel="precomputed", precision="single"), X)


@pytest.mark.parametrize("adapt", [False, True])
@pytest.mark.filterwarnings("ignore::mrvr.ConvergenceWarning")
def test_few_vectors_of_spectra_need_few_directions(adapt, tmp_path):
    X, Y = tecator()
    model = mrvr.fit(X[:170], Y[:170, 1], max_vectors=5, adapt=adapt, precision="single")
    assert model.projection.shape == (100, 10)
    mean, _ = assert_float_agrees(tmp_path, model, X[170:])
    assert np.std(mean[:, 0] - Y[170:, 1]) < 0.25 * Y[:, 1].std()


@pytest.mark.parametrize("language", [AS_C, AS_CXX], ids=["c", "c++"])
@pytest.mark.parametrize(
    ("dtype", "flag", "message"),
    [
        ("float64", "-fsingle-precision-constant", "without_fsingle_precision_constant"),
        ("float32", "-ffast-math", "without -ffast-math"),
    ],
)
def test_flags_that_would_spoil_a_header(dtype, flag, message, language, tmp_path):
    mrvr.fit(*waves(40)[:2]).export_c(tmp_path / "model.h", dtype=dtype)
    build(tmp_path, '#include "model.h"', *language, "-c")
    with pytest.raises(AssertionError, match=message):
        build(tmp_path, '#include "model.h"', *language, flag, "-c")


def test_names_are_not_translated(tmp_path):
    X, Y, _, _ = waves(40)
    model = mrvr.fit(pd.DataFrame(X, columns=["double", "exp(1.5)"]), Y)
    model.export_c(tmp_path / "model.h", "sin", "float32")
    header = (tmp_path / "model.h").read_text()
    assert all(
        text in header for text in ('"double"', '"exp(1.5)"', "void sin_predict(const float")
    )


def test_refusals(tmp_path):
    X, Y, _, _ = waves(40)
    for option in {"search": "paper"}, {"kernel": lambda A, B: A @ B.T}:
        with pytest.raises(ValueError, match=f'"single" cannot be combined.*{next(iter(option))}'):
            mrvr.fit(X, Y, precision="single", **option)
    for dtype in "single", "float16", np.float16, None, float:
        with pytest.raises(ValueError, match=r'dtype.*"float64".*"float32"'):
            forms.form("rbf-full")[0].export_c(tmp_path / "model.h", dtype=dtype)
