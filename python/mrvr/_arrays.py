"""Turns whatever callers pass into arrays that the core can read in place.

The core checks the values of plain numeric arrays, and float32 and float64 ones reach it untouched.
Anything else is copied to float64 with NaN wherever an entry is not a real number, and the first
such entry is then reported as the caller wrote it. Dates and durations become seconds.

`name` is what an error calls the array, and `first_row` is what it calls row 0. Only outputs have a
choice of what is `missing`: with "skip", NaN, null and masked entries all become NaN.
"""

import datetime
import decimal
import math
import numbers
import reprlib
from collections.abc import Sequence
from typing import Any, NoReturn, TypeAlias, TypeGuard

import numpy as np
from numpy.typing import NDArray

from mrvr import _core as core
from mrvr._labels import Data as Data
from mrvr._labels import column_names, column_reader, find_columns, is_frame, unwrapped
from mrvr._optional import is_dask, is_instance

Floats: TypeAlias = NDArray[np.float64]
Table: TypeAlias = NDArray[Any]  # Two-dimensional, and readable in place.
Missing: TypeAlias = "core.Missing | None"

_CORE_DTYPES = (np.dtype(np.float64), np.dtype(np.float32))
_EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.timezone.utc)
_TICKS_PER_SECOND = {"ms": 10**3, "us": 10**6, "ns": 10**9, "ps": 10**12, "fs": 10**15}


def is_ready(values: object) -> TypeGuard[NDArray[Any]]:
    """Whether the core can read `values` in place."""
    return type(values) is np.ndarray and values.dtype in _CORE_DTYPES and values.flags.aligned


def as_floats(values: Data, name: str, first_row: int = 0, missing: Missing = None) -> NDArray[Any]:
    """An array of at most two dimensions that is readable in place."""
    if is_frame(values):
        return _frame_floats(values, range(len(column_names(values))), name, first_row, missing)
    array = _as_array(values, name)
    if array.ndim > 2:
        raise ValueError(f"{name} must have at most 2 dimensions, but has shape {array.shape}")
    if type(array) is np.ndarray and array.dtype.kind in "biuf":
        return array if is_ready(array) else _to_float64(array)
    floats = _to_float64(array)
    if at := _first_true(_grid(_is_bad(floats, array, missing))):
        row, column = at
        entry = array.reshape(_grid(floats).shape)[at]
        _refuse_entry(entry, name, first_row + row, str(column), missing)
    return floats


def as_table(
    values: Data, name: str, first_row: int = 0, missing: Missing = None
) -> tuple[Table, bool]:
    """The values as rows and columns, and whether they had one dimension."""
    array = as_floats(values, name, first_row, missing)
    if array.ndim == 0:
        raise ValueError(f"{name} must have 1 or 2 dimensions, but is the single number {array}")
    return _grid(array), array.ndim == 1


def as_inputs(
    values: Data,
    names: Sequence[str] | None,
    n_inputs: int,
    name: str = "X",
    first_row: int = 0,
    missing: Missing = None,
) -> Table:
    """New points for a model that has these inputs."""
    if names and is_frame(values):
        return _frame_floats(values, find_columns(values, names, name), name, first_row, missing)
    table, flat = as_table(values, name, first_row, missing)
    if flat and len(table) == 0:
        return np.empty((0, n_inputs))
    if flat and n_inputs != 1:
        raise ValueError(
            f"{name} has shape ({len(table)},), but the model needs shape (n, {n_inputs}). "
            f"Pass a single point as one row, of shape (1, {n_inputs})"
        )
    if names and column_names(values):
        find_columns(values, names, name)
    return table


def as_weights(values: Data, n_rows: int, first_row: int = 0) -> Floats:
    """One weight for each row, or none at all if `values` is None."""
    if values is None:
        return np.empty(0)
    weights = as_floats(values, "sample_weight", first_row)
    if weights.ndim == 0:
        return np.full(n_rows, weights, dtype=np.float64)
    if weights.shape not in ((n_rows,), (n_rows, 1)):
        raise ValueError(
            f"sample_weight must be a number or have shape ({n_rows},), "
            f"but has shape {weights.shape}"
        )
    return np.ascontiguousarray(weights.reshape(n_rows), dtype=np.float64)


def _frame_floats(
    frame: Data, positions: Sequence[int], name: str, first_row: int, missing: Missing
) -> Floats:
    if is_dask(frame):  # Once, so that all its columns have their rows in one order.
        frame = frame.compute()
    labels, read = column_names(frame), column_reader(frame)

    def entries(position: int) -> NDArray[Any]:
        array = _as_array(read(position), name)
        if array.ndim != 1:
            raise ValueError(f"{name} has nested values in column {labels[position]!r}")
        return array

    floats = np.empty((len(frame) if not positions else 0, 0))
    bad_entries = []  # The first of each column, with its row.
    for column, position in enumerate(positions):
        array = entries(position)
        values = _to_float64(array)
        if column == 0:
            floats = np.empty((len(values), len(positions)), order="F")
        if len(values) != len(floats):
            raise ValueError(f"{name} is ragged: its columns must all have the same length")
        floats[:, column] = values
        if at := _first_true(_grid(_is_bad(values, array, missing))):
            bad_entries.append((at[0], column))
    if bad_entries:
        row, column = min(bad_entries)
        position = positions[column]
        where = f"{position} ({labels[position]!r})"
        _refuse_entry(entries(position)[row], name, first_row + row, where, missing)
    return floats


def _as_array(values: Data, name: str) -> NDArray[Any]:
    """A plain array of any type, or a masked array if some entry is masked."""
    if is_instance(values, "scipy.sparse", "spmatrix", "sparray"):
        raise ValueError(f"{name} is sparse, but must be dense: pass {name}.toarray()")
    if is_instance(values, "polars", "LazyFrame"):
        raise ValueError(f"{name} is a Polars LazyFrame: pass {name}.collect()")
    values = unwrapped(values)
    array = _list_array(values, name) if isinstance(values, list | tuple) else np.asanyarray(values)
    if array.dtype.names:
        raise ValueError(f"{name} is a structured array: pass a DataFrame or a plain array")
    if array.ndim == 0 and array.dtype == object and not _is_number(array.item()):
        given = "None" if values is None else f"of type {type(values).__name__}"
        raise ValueError(f"{name} must be an array, a list or a DataFrame, but is {given}")
    return array if np.ma.is_masked(array) else np.asarray(array)


def _list_array(rows: Sequence[Any], name: str) -> NDArray[Any]:
    kinds = set(map(type, rows))
    has_masks = any(issubclass(kind, np.ma.MaskedArray) for kind in kinds)
    try:
        array = np.ma.stack(rows) if has_masks else np.asarray(rows)
    except ValueError as error:
        raise ValueError(f"{name} is ragged: its rows must all have the same length") from error
    # One string or duration among numbers makes NumPy give that type to them all.
    if array.dtype.kind in "USm" and kinds.isdisjoint((np.ndarray, np.ma.MaskedArray)):
        return np.array(rows, dtype=object)
    return array


def _to_float64(array: NDArray[Any]) -> Floats:
    """NaN stands for each entry that is not a real number."""
    if isinstance(array, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(array), np.nan, _to_float64(np.asarray(array)))
    kind = array.dtype.kind
    if kind in "biuf":
        with np.errstate(over="ignore"):
            return array.astype(np.float64)
    if kind in "mM":
        return _seconds(array)
    if kind == "O":
        return np.array([_to_float(entry) for entry in array.flat]).reshape(array.shape)
    if kind == "c" and array.imag.any():  # So that the error points at an entry that shows why.
        return np.where(array.imag == 0, _to_float64(array.real), np.nan)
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


def _is_number(entry: object) -> bool:
    return not math.isnan(_to_float(entry))


def _to_float(entry: object) -> float:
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


def _grid(array: NDArray[Any]) -> NDArray[Any]:
    return array if array.ndim == 2 else np.atleast_1d(array)[:, np.newaxis]


def _is_bad(floats: Floats, entries: NDArray[Any], missing: Missing) -> NDArray[np.bool_]:
    """For each of the `entries`, which became these floats."""
    bad = np.array(~np.isfinite(floats))
    if missing == core.Missing.skip:
        bad &= ~np.ma.getmaskarray(entries)
        plain = np.asarray(entries)
        if plain.dtype.kind in "fmM":
            bad &= ~np.isnan(floats)
        else:
            bad[bad] = [not _is_missing(entry) for entry in plain[bad]]
    return bad


def _first_true(flags: NDArray[np.bool_]) -> tuple[int, int] | None:
    return divmod(int(flags.argmax()), flags.shape[1]) if flags.any() else None


def _is_missing(entry: object) -> bool:
    if entry is None or entry is np.ma.masked:
        return True
    if isinstance(entry, str | bytes | complex | np.complexfloating) or _is_number(entry):
        return False
    return isinstance(entry, numbers.Number) or str(entry) in ("<NA>", "NaT")


def _refuse_entry(entry: object, name: str, row: int, column: str, missing: Missing) -> NoReturn:
    may_skip = missing == core.Missing.refuse and _is_missing(entry)
    raise ValueError(
        f"{name} has {_describe(entry)} at row {row}, column {column}; "
        "every entry must be a finite real number"
        + (', unless missing="skip" says that it was not measured' if may_skip else "")
    )


def _describe(entry: object) -> str:
    if entry is np.ma.masked:
        return "a masked value"
    if isinstance(entry, str | bytes):
        return f"text ({reprlib.repr(entry.item() if isinstance(entry, np.generic) else entry)})"
    if isinstance(entry, complex | np.complexfloating):
        return f"a complex value ({entry})"
    if _is_number(entry):
        return str(_to_float(entry))
    if _is_missing(entry):
        is_nan = isinstance(entry, numbers.Number) and not isinstance(entry, np.timedelta64)
        return f"a missing value ({'NaN' if is_nan else entry})"
    return f"a value of type {type(entry).__name__}"
