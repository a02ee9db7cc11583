"""Single entries of the user's data: as floats, as missing, and in words. Dates and durations
become seconds."""

import datetime
import decimal
import math
import numbers
import reprlib
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]

_EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.timezone.utc)
_TICKS_PER_SECOND = {"ms": 10**3, "us": 10**6, "ns": 10**9, "ps": 10**12, "fs": 10**15}


def to_float64(array: NDArray[Any]) -> Floats:
    """NaN stands for each entry that is not a real number."""
    if isinstance(array, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(array), np.nan, to_float64(np.asarray(array)))
    kind = array.dtype.kind
    if kind in "biuf":
        with np.errstate(over="ignore"):
            return array.astype(np.float64)
    if kind in "mM":
        return _seconds(array)
    if kind == "O":
        return np.array([to_float(entry) for entry in array.flat]).reshape(array.shape)
    if kind == "c" and array.imag.any():  # So that the error points at an entry that shows why.
        return np.where(array.imag == 0, to_float64(array.real), np.nan)
    return np.full(array.shape, np.nan)


def _seconds(times: NDArray[Any]) -> Floats:
    """Whole seconds and fractions are converted apart, so that the unit changes no digit."""
    unit, step = np.datetime_data(times.dtype)
    if unit in _TICKS_PER_SECOND:
        whole, rest = np.divmod(times.astype(np.int64), _TICKS_PER_SECOND[unit])
        seconds = (whole + rest / _TICKS_PER_SECOND[unit]) * step
    else:
        seconds = times.astype(f"{times.dtype.kind}8[s]").astype(np.float64)
    return np.where(np.isnat(times), np.nan, seconds)


def is_number(entry: object) -> bool:
    return not math.isnan(to_float(entry))


def to_float(entry: object) -> float:
    if isinstance(entry, np.datetime64 | np.timedelta64):
        return float(_seconds(np.asarray(entry)))
    if isinstance(entry, float | numbers.Real | decimal.Decimal | np.bool_):
        try:
            return float(entry)
        except OverflowError:
            return math.inf
    if isinstance(entry, datetime.datetime):
        aware = entry if entry.tzinfo else entry.replace(tzinfo=datetime.timezone.utc)
        return (aware - _EPOCH).total_seconds()  # NaN for pandas.NaT.
    if isinstance(entry, datetime.date):
        return (entry - _EPOCH.date()).total_seconds()
    if isinstance(entry, datetime.timedelta):
        return entry.total_seconds()
    return math.nan


def is_missing(entry: object) -> bool:
    if entry is None or entry is np.ma.masked:
        return True
    if isinstance(entry, str | bytes | complex | np.complexfloating) or is_number(entry):
        return False
    return isinstance(entry, numbers.Number) or str(entry) in ("<NA>", "NaT")


def describe(entry: object) -> str:
    if entry is np.ma.masked:
        return "a masked value"
    if isinstance(entry, str | bytes):
        return f"text ({reprlib.repr(entry.item() if isinstance(entry, np.generic) else entry)})"
    if isinstance(entry, complex | np.complexfloating):
        return f"a complex value ({entry})"
    if is_number(entry):
        return str(to_float(entry))
    if is_missing(entry):
        is_nan = isinstance(entry, numbers.Number) and not isinstance(entry, np.timedelta64)
        return f"a missing value ({'NaN' if is_nan else entry})"
    return f"a value of type {type(entry).__name__}"
