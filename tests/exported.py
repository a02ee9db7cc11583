"""Compiles exported headers, and calls them."""

from __future__ import annotations

import ctypes
import os
import subprocess
from pathlib import Path
from typing import Literal

import numpy as np

import mrvr
from dense import Array

Dtype = Literal["float64", "float32"]

STRICT = ("-pedantic", "-Wall", "-Wextra", "-Werror")
AS_C = (os.environ.get("CC", "cc"), "-x", "c", "-std=c99", *STRICT)
AS_CXX = (os.environ.get("CXX", "c++"), "-x", "c++", "-std=c++11", *STRICT)

WITHOUT_DOUBLE = ("-Wdouble-promotion", "-Wfloat-conversion")

HEAD = """
#include "model.h"
#ifndef REAL
#define REAL double
#endif
"""
WRAPPER = (
    HEAD
    + """
void many(long n, const REAL *x, REAL *alone, REAL *mean, REAL *std) {
  for (long i = 0; i < n; ++i, x += model_N_INPUTS) {
    model_predict(x, alone + i * model_N_OUTPUTS);
    model_predict_std(x, mean + i * model_N_OUTPUTS, std + i * model_N_OUTPUTS);
  }
}
"""
)
NOVELTY_WRAPPER = (
    HEAD
    + """
void many(long n, const REAL *x, REAL *novelty) {
  for (long i = 0; i < n; ++i) novelty[i] = model_novelty(x + i * model_N_INPUTS);
}
"""
)


def build(folder: Path, source: str, *command: str) -> Path:
    """Fails on any message."""
    (folder / "source").write_text(source + "\n")
    libraries = [] if {"-c", "-fsyntax-only"} & set(command) else ["-lm"]
    result = subprocess.run(
        [*command, "source", "-o", "output", *libraries], cwd=folder, capture_output=True, text=True
    )
    assert (result.returncode, result.stderr) == (0, ""), result.stderr
    return folder / "output"


def _call(
    folder: Path, model: mrvr.Model, wrapper: str, X: Array, dtype: Dtype, *shapes: tuple[int, ...]
) -> list[Array]:
    """Results of these shapes. The folder must be new, or the old library is called."""
    model.export_c(folder / "model.h", dtype=dtype)
    flags = ("-DREAL=float", *WITHOUT_DOUBLE) if dtype == "float32" else ()
    library = ctypes.CDLL(str(build(folder, wrapper, *AS_C, *flags, "-O2", "-shared", "-fPIC")))
    arrays = [np.ascontiguousarray(X, dtype), *(np.full(shape, np.nan, dtype) for shape in shapes)]
    library.many(ctypes.c_long(len(X)), *(ctypes.c_void_p(a.ctypes.data) for a in arrays))
    return [result.astype(float) for result in arrays[1:]]


def novelty(folder: Path, model: mrvr.Model, X: Array, dtype: Dtype = "float64") -> Array:
    return _call(folder, model, NOVELTY_WRAPPER, X, dtype, (len(X),))[0]


def predict(
    folder: Path, model: mrvr.Model, X: Array, dtype: Dtype = "float64"
) -> tuple[Array, Array]:
    """The mean and the std, each (n, V)."""
    alone, mean, std = _call(folder, model, WRAPPER, X, dtype, *[(len(X), len(model.outputs))] * 3)
    np.testing.assert_array_equal(alone, mean)
    return mean, std


def assert_agrees(folder, model, X, scale, prior_variance=0.0):
    mean, std = predict(folder, model, X)
    expected = [a.reshape(mean.shape) for a in model.predict(X, return_std=True)]
    assert np.all(abs(mean - expected[0]) <= 1e-6 * scale + 1e-12 * abs(expected[0]))
    # A variance is a difference from the prior's, and has that one's rounding error.
    np.testing.assert_allclose(std**2, expected[1] ** 2, rtol=2e-4, atol=1e-15 * prior_variance)
