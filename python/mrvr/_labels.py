"""Labelled tables and their columns, whichever package made them.

A table is known by what it offers and not by its class: a list of labels, and either its columns
one by one or an array of them all.
"""

import reprlib
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from typing import Any, TypeAlias

import numpy as np

from mrvr._optional import is_instance

Data: TypeAlias = Any  # Arrays, nested lists, labelled tables and Dask collections.


def is_frame(values: Data) -> bool:
    return _column_labels(values) is not None


def is_series(values: object) -> bool:
    return (
        is_instance(values, "pandas", "Series", "Index")
        or is_instance(values, "polars", "Series")
        or is_instance(values, "pyarrow", "ChunkedArray")
    )


def column_names(values: Data) -> list[str]:
    """The labels of a table's columns as text, or the name of a Series; otherwise empty."""
    labels = _column_labels(values)
    return text_names(values) if labels is None else [str(label) for label in labels]


def text_names(values: Data) -> list[str]:
    """The same, but empty unless they were text to begin with."""
    if is_series(values) or is_instance(values, "dask.dataframe", "Series"):
        return [name for name in _text([getattr(values, "name", None)]) if name]
    return _text(_column_labels(values))


def row_names(values: Data) -> list[str]:
    """The text that labels the entries of a Series or the rows of a table; otherwise empty."""
    return _text(values.index if hasattr(values, "iloc") else _coordinate(values, 0))


def column_reader(frame: Data) -> Callable[[int], Data]:
    """Gives a table's column at a position. One by one, each keeps a type of its own."""
    if hasattr(frame, "iloc"):
        return lambda position: frame.iloc[:, position]
    labels, whole = column_names(frame), cache(lambda: np.asanyarray(frame))
    counts = Counter(labels)
    is_array = _coordinate(frame, 1) is not None  # Whose frame[label] would be a coordinate.

    def read(position: int) -> Data:
        try:
            if counts[labels[position]] == 1 and not is_array:
                return frame[labels[position]]
        except (LookupError, TypeError, ValueError):
            pass
        return whole()[:, position] if whole().shape[1:] == (len(labels),) else frame

    return read


def unwrapped(values: Data) -> Data:
    """A Series as an array, where NumPy's own conversion would fail or mislead."""
    if not is_series(values):
        return values
    array = _series_array(values)
    has_integers = "int64" in str(values.dtype if hasattr(values, "dtype") else values.type).lower()
    if has_integers and array.dtype.kind == "f" and (np.abs(array) >= 2**53).any():
        # A null has made floats of them, which cannot tell long codes apart.
        return np.array(values.to_pylist() if hasattr(values, "chunks") else list(values), object)
    return array


def _series_array(values: Data) -> Data:
    if is_instance(values, "pyarrow", "ChunkedArray"):
        # In chunks, a dictionary's nulls come out as values.
        return np.asarray(values.combine_chunks() if values.null_count else values)
    if is_instance(values, "polars", "Series") and "Int128" in str(values.dtype):
        return np.array(values.to_list(), dtype=object)  # NumPy has no such type.
    if getattr(values.dtype, "tz", None):  # Or pandas would make an object of each entry.
        values = values.array.tz_convert(None)
    return values.to_numpy()


def find_columns(frame: Data, names: Sequence[str], name: str) -> Sequence[int]:
    """The position of each of a model's `names` in the table that errors call `name`."""
    labels, wanted = column_names(frame), set(names)
    refuse_duplicates([label for label in labels if label in wanted], name)
    positions = {label: position for position, label in enumerate(labels)}
    missing = [label for label in names if label not in positions]
    if not missing:
        return [positions[label] for label in names]
    if labels == [str(position) for position in range(len(names))]:
        return range(len(names))  # pandas numbers the columns that nobody has named.
    shape = f"shape {frame.shape} and " if hasattr(frame, "shape") else ""
    raise ValueError(
        f"{name} is missing the columns {reprlib.repr(missing)}: it has {shape}"
        f"columns {reprlib.repr(labels)}, but the model needs shape (n, {len(names)})"
    )


def refuse_duplicates(names: Sequence[str], name: str) -> None:
    if repeated := [label for label, count in Counter(names).items() if count > 1]:
        raise ValueError(
            f"{name} has duplicate column names {reprlib.repr(repeated)}, so its columns cannot "
            "be matched by name. Rename them, or pass a NumPy array"
        )


def _column_labels(values: Data) -> list[Any] | None:
    """Only pandas and its likes may have labels that are not text."""
    if type(values) in (np.ndarray, list, tuple) or is_instance(values, "polars", "LazyFrame"):
        return None
    if getattr(values, "ndim", 2) != 2:
        return None
    if hasattr(values, "iloc"):
        return list(values.columns)
    for attribute in ("column_names", "columns"):
        if labels := _text(getattr(values, attribute, None)):
            return labels
    if hasattr(values, "__dataframe__"):  # The interchange protocol.
        return _text(values.__dataframe__().column_names()) or None
    labels = _text(_coordinate(values, 1))  # If they repeat, they are categories and not names.
    return labels if labels and len(set(labels)) == len(labels) else None


def _coordinate(values: Data, axis: int) -> Any:
    """Along an axis of an array that names its dimensions, as xarray's do."""
    dimensions = getattr(values, "dims", ())
    named = hasattr(values, "indexes") and isinstance(dimensions, tuple) and axis < len(dimensions)
    return values.indexes.get(dimensions[axis]) if named else None


def _text(labels: object) -> list[str]:
    if not isinstance(labels, Iterable) or isinstance(labels, str):
        return []
    found = list(labels)
    return list(map(str, found)) if all(isinstance(label, str) for label in found) else []
