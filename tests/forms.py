"""One small model of each form that a prediction can take, with points in and beyond its data."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import cache

import numpy as np

import mrvr
import structures
import surrogates
import tables
from cases import waves
from dense import PROFILES, Array
from designs import Design
from laboratory import mixtures

KERNELS = [*PROFILES, "linear", "poly"]


def _in_units(**options: object) -> tuple[mrvr.Model, Array]:
    """Inputs and outputs whose scales lie far apart."""
    X, Y, _, _ = waves(70)
    X = X * [1e-3, 50] + [0.01, 300]
    return mrvr.fit(X, Y * [1, 1e4, 1e-3], **options), X


def _mixed() -> tuple[mrvr.Model, Array]:
    rng = np.random.default_rng(0)
    X = rng.random((150, 3)) * [1, 10, 100]
    y = np.sin(X @ [3, 0.3, 0.02]) + rng.normal(0, 0.02, len(X))
    model = mrvr.fit(X, y)
    assert model.projection is not None
    return model, X


def _wide() -> tuple[mrvr.Model, Array]:
    """More inputs and more outputs than rows."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(12, 3)) @ rng.normal(size=(3, 20)) + rng.normal(0, 0.05, (12, 20))
    Y = np.tanh(X[:, :15] / 3) + rng.normal(0, 0.05, (12, 15))
    return mrvr.fit(X, Y, whiten=True), X


def _missing_values(**options: object) -> tuple[mrvr.Model, Array]:
    X, Y, _, _ = waves(70)
    Y[::3, 0], Y[X[:, 0] > 1, 1] = np.nan, np.nan
    Y = np.column_stack([Y, np.full(len(X), 7.0)])
    return mrvr.fit(X, Y, missing="skip", groups=np.arange(70) // 2, **options), X


def _parts(**options: object) -> tuple[mrvr.Model, Array]:
    X, Y, *_ = surrogates.two_families(0, correlation=0.8, rows=150)
    Y[:, 0] += np.random.default_rng(0).normal(0, 0.01 * 60 ** X[:, 1])
    model = mrvr.fit(X, Y, adapt=True, **options)
    assert len(model.parts) > 1
    return model, X


def _moved() -> tuple[mrvr.Model, Array]:
    X, y, *_ = surrogates.bumps(0, rows=200)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mrvr.ConvergenceWarning)
        model = mrvr.fit(X, y, adapt=True, max_vectors=4)
    assert not np.array_equal(model.centres, model.relevance_vectors)
    return model, X


def _varying_noise() -> tuple[mrvr.Model, Array]:
    design = surrogates.widening(0)
    model = design.fit(adapt=True)
    low, high = model.predict([0.1, 0.9], return_std=True)[1]
    assert high > 5 * low
    return model, design.X


def _learned(design: Design, **options: object) -> tuple[mrvr.Model, Array]:
    return design.fit(adapt="all", missing="skip", **options), design.X


def _everything() -> tuple[mrvr.Model, Array]:
    X, Y, weights = structures.everything()
    return mrvr.fit(X, Y, sample_weight=weights, adapt="all", missing="skip"), X


def _columns(**options: object) -> tuple[mrvr.Model, Array]:
    """With its X as it was before the holes."""
    X, Y = tables.everything()
    return mrvr.fit(X, Y, **tables.EVERYTHING, **options), np.nan_to_num(X)


def _parts_with_columns() -> tuple[mrvr.Model, Array]:
    X, Y, *_ = surrogates.two_families(0, correlation=0.8, rows=150)
    Y[:, 0] = np.exp(2 * Y[:, 0])
    ranges = [tables.POSITIVE, *[None] * (Y.shape[1] - 1)]
    model = mrvr.fit(X, Y, adapt=True, periodic={1: 3}, output_range=ranges)
    assert len(model.parts) > 1
    return model, X


def _spectra(**options: object) -> tuple[mrvr.Model, Array]:
    X, Y = mixtures(0, 50, channels=41)
    model = mrvr.fit(X, np.sin(5 * Y), spectra=True, **options)
    assert "a learned mix" in str(model)
    return model, X


def _exact(noise_cov: object = 0, **options: object) -> tuple[mrvr.Model, Array]:
    X, Y, _, _ = waves(40)
    Y[::3, 0] = np.nan
    return mrvr.fit(X, Y, noise_cov=noise_cov, missing="skip", **options), X


def _no_vectors() -> tuple[mrvr.Model, Array]:
    X = waves(30).X
    return mrvr.fit(X, np.ones(30)), X


_FORMS: dict[str, Callable[[], tuple[mrvr.Model, Array]]] = {
    **{
        f"{kernel}-{noise}": lambda k=kernel, n=noise: _in_units(kernel=k, noise=n)
        for kernel in KERNELS
        for noise in ("full", "diagonal")
    },
    "whitened": lambda: _in_units(whiten=True),
    "whitened-poly": lambda: _in_units(whiten=True, kernel="poly", degree=2, coef0=0.5),
    "uncalibrated": lambda: _in_units(calibrate=False),
    "paper": lambda: _in_units(length_scale=[2e-3, 100], search="paper"),
    "mixed": _mixed,
    "wide": _wide,
    "missing": _missing_values,
    "missing-diagonal": lambda: _missing_values(noise="diagonal"),
    "parts": _parts,
    "parts-diagonal": lambda: _parts(noise="diagonal"),
    "parts-uncalibrated": lambda: _parts(calibrate=False),
    "moved": _moved,
    "varying-noise": _varying_noise,
    "no-vectors": _no_vectors,
    "tides": lambda: _learned(structures.tides(0)),
    "tides-diagonal": lambda: _learned(structures.tides(0), noise="diagonal"),
    "kinks": lambda: _learned(structures.kinks(0)),
    "meshes": lambda: _learned(structures.meshes(0, (100, 25, 8))),
    "meshes-uncalibrated": lambda: _learned(structures.meshes(0), calibrate=False),
    "everything": _everything,
    "columns": _columns,
    "columns-diagonal": lambda: _columns(noise="diagonal"),
    "columns-parts": _parts_with_columns,
    "spectra": _spectra,
    "spectra-all": lambda: _spectra(adapt="all", missing="impute"),
    "exact": _exact,
    "exact-diagonal": lambda: _exact(noise="diagonal"),
    "exact-and-noisy": lambda: _exact([0, 0.01, 0]),
    "range": lambda: (tables.conversion(0).fit(output_range=(0, 100)), tables.conversion(0).X),
}
NAMES = list(_FORMS)


@cache
def form(name: str) -> tuple[mrvr.Model, Array]:
    """The model and its X."""
    return _FORMS[name]()


@cache
def nearly_linear(kernel: str) -> tuple[mrvr.Model, Array, Array]:
    """Spectra, of which one output is an exact sum. The kernel is so wide that weights cancel."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(70, 12)) @ rng.normal(size=(12, 40))
    Y = X @ rng.normal(size=(40, 3))
    Y += Y.std(axis=0) * rng.normal(size=Y.shape) * [0, 1e-3, 0.3]
    return mrvr.fit(X[:60], Y[:60], kernel=kernel), X, Y


def points_around(X: Array, n: int, extent: float, seed: int = 1) -> Array:
    """Within so many half ranges of the middle of X."""
    low, high = X.min(axis=0), X.max(axis=0)
    steps = np.random.default_rng(seed).uniform(-extent, extent, (n, X.shape[1]))
    return (low + high) / 2 + steps * (high - low) / 2
