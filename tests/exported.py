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


def build(folder: Path, source: str, *command: str) -> Path:
    """Fails on any message."""
    (folder / "source").write_text(source + "\n")
    libraries = [] if {"-c", "-fsyntax-only"} & set(command) else ["-lm"]
    result = subprocess.run(
        [*command, "source", "-o", "output", *libraries], cwd=folder, capture_output=True, text=True
    )
    assert (result.returncode, result.stderr) == (0, ""), result.stderr
    return folder / "output"


def predict(folder: Path, model: mrvr.Model, X: Array) -> tuple[Array, Array]:
    """The mean and the std, each (n, V). The folder must be new, or the old library is called."""
    model.export_c(folder / "model.h")
    library = ctypes.CDLL(str(build(folder, WRAPPER, *AS_C, "-O2", "-shared", "-fPIC")))
    alone, mean, std = np.full((3, len(X), len(model.outputs)), np.nan)
    arrays = (np.ascontiguousarray(X, float), alone, mean, std)
    library.many(ctypes.c_long(len(X)), *(ctypes.c_void_p(a.ctypes.data) for a in arrays))
    np.testing.assert_array_equal(alone, mean)
    return mean, std
