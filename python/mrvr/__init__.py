"""Multi-output relevance vector regression: sparse Bayesian kernel models with error bars.

`fit` returns a `Model`, `load` reads a saved one, and `cross_validate` measures a fit's errors.
`mrvr.sklearn` and `mrvr.plot` need optional packages, and are imported when first used.
"""

import importlib as _importlib
import typing as _typing

from mrvr import _core
from mrvr._cross_validate import cross_validate
from mrvr._fit import ConvergenceWarning, fit
from mrvr._held_out import CrossValidation
from mrvr._model import Model, load
from mrvr._progress import Progress

__version__ = "0.2.0"
__all__ = [
    "ConvergenceWarning",
    "CrossValidation",
    "Model",
    "Progress",
    "cross_validate",
    "fit",
    "instruction_set",
    "load",
]


def instruction_set() -> str:
    """The instruction set in use: "baseline", "avx2" or "avx512". MRVR_ISA overrides it."""
    return _core.instruction_set


if _typing.TYPE_CHECKING:
    from mrvr import plot as plot
    from mrvr import sklearn as sklearn
else:

    def __getattr__(name):
        if name in ("plot", "sklearn"):
            return _importlib.import_module(f"mrvr.{name}")
        raise AttributeError(f"module 'mrvr' has no attribute {name!r}")
