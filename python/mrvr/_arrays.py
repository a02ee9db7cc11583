"""Turns whatever callers pass into arrays that the core can read in place.

The core checks the values of plain numeric arrays, and float32 and float64 ones reach it untouched.
Anything else is copied to float64 with NaN wherever an entry is not a real number, and the first
such entry is then reported as the caller wrote it.

`name` is what an error calls the array, and `first_row` is what it calls row 0. `missing` is None
for an array that no option lets have missing values. If it allows them, NaN, null and masked
entries all become NaN. The levels of any `categories` become their numbers.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, NoReturn, TypeAlias, TypeGuard

import numpy as np
from numpy.typing import NDArray

from mrvr import _core as core
from mrvr._entries import Floats as Floats
from mrvr._entries import describe, is_missing, is_number, to_float64
from mrvr._labels import Data as Data
from mrvr._labels import column_names, column_reader, find_columns, is_frame, unwrapped
from mrvr._levels import Categories
from mrvr._optional import is_dask, is_instance

Table: TypeAlias = NDArray[Any]  # Two-dimensional, and readable in place.
Missing: TypeAlias = "core.Missing | None"

_CORE_DTYPES = (np.dtype(np.float64), np.dtype(np.float32))


def is_ready(values: object) -> TypeGuard[NDArray[Any]]:
    """Whether the core can read `values` in place."""
    return type(values) is np.ndarray and values.dtype in _CORE_DTYPES and values.flags.aligned


def as_floats(values: Data, name: str, first_row: int = 0, missing: Missing = None) -> NDArray[Any]:
    """An array of at most two dimensions that is readable in place."""
    if is_frame(values):
        return _frame_floats(values, range(len(column_names(values))), name, first_row, missing)
    array = as_array(values, name)
    if array.ndim > 2:
        raise ValueError(f"{name} must have at most 2 dimensions, but has shape {array.shape}")
    if type(array) is np.ndarray and array.dtype.kind in "biuf":
        return array if is_ready(array) else to_float64(array)
    floats = to_float64(array)
    if at := _first_true(_grid(_is_bad(floats, array, missing))):
        row, column = at
        entry = array.reshape(_grid(floats).shape)[at]
        _refuse_entry(entry, name, first_row + row, str(column), missing)
    return floats


def as_table(
    values: Data,
    name: str,
    first_row: int = 0,
    missing: Missing = None,
    categories: Categories | None = None,
) -> tuple[Table, bool]:
    """The values as rows and columns, and whether they had one dimension."""
    if categories and is_frame(values):
        positions = range(len(column_names(values)))
        return _frame_floats(values, positions, name, first_row, missing, categories), False
    if categories and (given := as_array(values, name)).ndim in (1, 2):
        grid = _grid(given)
        wheres = [str(column) for column in range(grid.shape[1])]
        reader = _ColumnReader(name, first_row, missing, categories, labelled=False)
        return reader.table(lambda column: grid[:, column], wheres, len(grid)), given.ndim == 1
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
    categories: Categories | None = None,
) -> Table:
    """New points for a model that has these inputs."""
    if names and is_frame(values):
        positions = find_columns(values, names, name)
        return _frame_floats(values, positions, name, first_row, missing, categories)
    if categories and not is_frame(values):  # Before a point's entries are taken for levels.
        _refuse_flat(as_array(values, name), n_inputs, name)
    table, flat = as_table(values, name, first_row, missing, categories)
    if flat and len(table) == 0:
        return np.empty((0, n_inputs))
    if flat:
        _refuse_flat(table[:, 0], n_inputs, name)
    if names and column_names(values):
        find_columns(values, names, name)
    return table


def _refuse_flat(array: NDArray[Any], n_inputs: int, name: str) -> None:
    if array.ndim == 1 and len(array) > 0 and n_inputs != 1:
        raise ValueError(
            f"{name} has shape ({len(array)},), but the model needs shape (n, {n_inputs}). "
            f"Pass a single point as one row, of shape (1, {n_inputs})"
        )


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
    frame: Data,
    positions: Sequence[int],
    name: str,
    first_row: int,
    missing: Missing,
    categories: Categories | None = None,
) -> Floats:
    if is_dask(frame):  # Once, so that all its columns have their rows in one order.
        frame = frame.compute()
    labels, read = column_names(frame), column_reader(frame)
    return _ColumnReader(name, first_row, missing, categories or {}, labelled=True).table(
        lambda column: column_array(read(positions[column]), name, labels[positions[column]]),
        [f"{position} ({labels[position]!r})" for position in positions],
        0 if positions else len(frame),
    )


class _ColumnReader(NamedTuple):
    """Converts a table one column at a time, so that each keeps a type of its own."""

    name: str
    first_row: int
    missing: Missing
    categories: Categories
    labelled: bool

    def table(
        self, entries: Callable[[int], NDArray[Any]], wheres: Sequence[str], n_rows: int
    ) -> Floats:
        """`wheres` are what errors call the columns. Only a table without any needs `n_rows`."""
        floats = np.empty((n_rows, 0))
        bad_entries = []  # The first of each column, with its row.
        for column, where in enumerate(wheres):
            values, bad = self._column(entries(column), column, where)
            if column == 0:
                floats = np.empty((len(values), len(wheres)), order="F")
            if len(values) != len(floats):
                raise ValueError(
                    f"{self.name} is ragged: its columns must all have the same length"
                )
            floats[:, column] = values
            if at := _first_true(_grid(bad)):
                bad_entries.append((at[0], column))
        if bad_entries:
            row, column = min(bad_entries)
            entry = entries(column)[row]
            if column in self.categories and np.isnan(floats[row, column]):
                raise ValueError(
                    f"{self.name} has {describe(entry)} at row {self.first_row + row}, column "
                    f"{wheres[column]}; every entry must be a level, unless the fit has "
                    'missing="impute"'
                )
            _refuse_entry(entry, self.name, self.first_row + row, wheres[column], self.missing)
        return floats

    def _column(
        self, entries: NDArray[Any], column: int, where: str
    ) -> tuple[Floats, NDArray[np.bool_]]:
        """Its floats, and which of them are bad."""
        if column not in self.categories:
            values = to_float64(entries)
            return values, _is_bad(values, entries, self.missing)
        values = self.categories[column].read(entries, self.labelled, self.name, where)
        return values, _is_bad(values, values, self.missing)


def column_array(column: Data, name: str, label: str) -> NDArray[Any]:
    array = as_array(column, name)
    if array.ndim != 1:
        raise ValueError(f"{name} has nested values in column {label!r}")
    return array


def as_array(values: Data, name: str) -> NDArray[Any]:
    """A plain array of any type, or a masked array if some entry is masked."""
    if is_instance(values, "scipy.sparse", "spmatrix", "sparray"):
        raise ValueError(f"{name} is sparse, but must be dense: pass {name}.toarray()")
    if is_instance(values, "polars", "LazyFrame"):
        raise ValueError(f"{name} is a Polars LazyFrame: pass {name}.collect()")
    values = unwrapped(values)
    array = _list_array(values, name) if isinstance(values, list | tuple) else np.asanyarray(values)
    if array.dtype.names:
        raise ValueError(f"{name} is a structured array: pass a DataFrame or a plain array")
    if array.ndim == 0 and array.dtype == object and not is_number(array.item()):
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


def _grid(array: NDArray[Any]) -> NDArray[Any]:
    return array if array.ndim == 2 else np.atleast_1d(array)[:, np.newaxis]


def _is_bad(floats: Floats, entries: NDArray[Any], missing: Missing) -> NDArray[np.bool_]:
    """For each of the `entries`, which became these floats."""
    bad = np.array(~np.isfinite(floats))
    if missing in (core.Missing.skip, core.Missing.impute):
        bad &= ~np.ma.getmaskarray(entries)
        plain = np.asarray(entries)
        if plain.dtype.kind in "fmM":
            bad &= ~np.isnan(floats)
        else:
            bad[bad] = [not is_missing(entry) for entry in plain[bad]]
    return bad


def _first_true(flags: NDArray[np.bool_]) -> tuple[int, int] | None:
    return divmod(int(flags.argmax()), flags.shape[1]) if flags.any() else None


def _refuse_entry(entry: object, name: str, row: int, column: str, missing: Missing) -> NoReturn:
    remedy = ""
    if missing == core.Missing.refuse and is_missing(entry):
        remedy = (
            ', unless missing="skip" says that it was not measured'
            if name == "Y"
            else ', unless the fit has missing="impute"'
        )
    elif missing is not None and name == "X" and isinstance(entry, str):
        remedy = ", unless the fit takes that column as categorical"
    raise ValueError(
        f"{name} has {describe(entry)} at row {row}, column {column}; "
        f"every entry must be a finite real number{remedy}"
    )
