"""Gives the core the fastest inner loops that this machine can run, or those in MRVR_ISA."""

import importlib
import os

from mrvr import _core as core
from mrvr import _cpu

__all__ = ["core", "instruction_set", "supported_instruction_sets"]

_KNOWN = ("baseline", "avx2", "avx512")


def supported_instruction_sets() -> tuple[str, ...]:
    """Return the values of MRVR_ISA that work on this machine, slowest first."""
    return _cpu.supported()


def _choose(requested: str) -> str:
    supported = supported_instruction_sets()
    if not requested:
        return supported[-1]
    if requested in supported:
        return requested
    cause = "is not supported by this machine" if requested in _KNOWN else "is unknown"
    raise ImportError(
        f"MRVR_ISA={requested!r} {cause}; unset it, or choose from {', '.join(supported)}"
    )


instruction_set: str = _choose(os.environ.get("MRVR_ISA", ""))

if instruction_set != "baseline":
    core.use_loops(importlib.import_module(f"mrvr._loops_{instruction_set}").table())
