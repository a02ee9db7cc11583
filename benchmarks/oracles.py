"""The test suite's NumPy oracles, which the benchmarks time and check against too."""

import sys
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))

import dense
import reference

__all__ = ["dense", "reference"]
