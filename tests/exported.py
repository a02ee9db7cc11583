"""Compiles exported headers, and calls them."""

from __future__ import annotations

import ctypes
import os
import subprocess
from pathlib import Path

import numpy as np

import mrvr
from dense import Array

STRICT = ("-pedantic", "-Wall", "-Wextra", "-Werror")
AS_C = (os.environ.get("CC", "cc"), "-x", "c", "-std=c99", *STRICT)
AS_CXX = (os.environ.get("CXX", "c++"), "-x", "c++", "-std=c++11", *STRICT)

WRAPPER = """
#include "model.h"
void many(long n, const double *x, double *alone, double *mean, double *std) {
  for (long i = 0; i < n; ++i, x += model_N_INPUTS) {
    model_predict(x, alone + i * model_N_OUTPUTS);
    model_predict_std(x, mean + i * model_N_OUTPUTS, std + i * model_N_OUTPUTS);
  }
}
"""
NOVELTY_WRAPPER = """
#include "model.h"
void many(long n, const double *x, double *novelty) {
  for (long i = 0; i < n; ++i) novelty[i] = model_novelty(x + i * model_N_INPUTS);
}
"""


def build(folder: Path, source: str, *command: str) -> Path:
    """Fails on any message."""
    (folder / "source").write_text(source + "\n")
    libraries = [] if {"-c", "-fsyntax-only"} & set(command) else ["-lm"]
    result = subprocess.run(
        [*command, "source", "-o", "output", *libraries], cwd=folder, capture_output=True, text=True
    )
    assert (result.returncode, result.stderr) == (0, ""), result.stderr
    return folder / "output"


def _call(folder: Path, model: mrvr.Model, wrapper: str, X: Array, *results: Array) -> None:
    """The folder must be new, or the old library is called."""
    model.export_c(folder / "model.h")
    library = ctypes.CDLL(str(build(folder, wrapper, *AS_C, "-O2", "-shared", "-fPIC")))
    arrays = (np.ascontiguousarray(X, float), *results)
    library.many(ctypes.c_long(len(X)), *(ctypes.c_void_p(a.ctypes.data) for a in arrays))


def novelty(folder: Path, model: mrvr.Model, X: Array) -> Array:
    result = np.full(len(X), np.nan)
    _call(folder, model, NOVELTY_WRAPPER, X, result)
    return result


def predict(folder: Path, model: mrvr.Model, X: Array) -> tuple[Array, Array]:
    """The mean and the std, each (n, V)."""
    alone, mean, std = np.full((3, len(X), len(model.outputs)), np.nan)
    _call(folder, model, WRAPPER, X, alone, mean, std)
    np.testing.assert_array_equal(alone, mean)
    return mean, std


def assert_agrees(folder, model, X, scale, prior_variance=0.0):
    mean, std = predict(folder, model, X)
    expected = [a.reshape(mean.shape) for a in model.predict(X, return_std=True)]
    assert np.all(abs(mean - expected[0]) <= 1e-6 * scale + 1e-12 * abs(expected[0]))
    # A variance is a difference from the prior's, and has that one's rounding error.
    np.testing.assert_allclose(std**2, expected[1] ** 2, rtol=2e-4, atol=1e-15 * prior_variance)
