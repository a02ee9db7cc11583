"""The test suite's NumPy oracles and designs, which the benchmarks use too."""

import sys
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))

import dense
import designs
import exported
import measurements
import optimisation
import reference
import structures
import surrogates
import tables

__all__ = [
    "dense",
    "designs",
    "exported",
    "measurements",
    "optimisation",
    "reference",
    "structures",
    "surrogates",
    "tables",
]
