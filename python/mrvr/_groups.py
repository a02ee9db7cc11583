"""Turns labels of any kind into the integers that the core compares."""

import reprlib
from collections.abc import Hashable

import numpy as np

from mrvr._labels import Data, column_names, column_reader, is_frame, unwrapped


def as_groups(labels: Data, n_rows: int) -> list[int]:
    """One number for each row, equal where the labels are; none at all if `labels` is None."""
    if labels is None:
        return []
    if is_frame(labels) and len(column_names(labels)) == 1:
        labels = column_reader(labels)(0)
    labels = unwrapped(labels)
    # NumPy would turn a list's 1 and "1", or its NaN among texts, into text alike.
    array = np.asanyarray(labels, dtype=object if isinstance(labels, list | tuple) else None)
    if array.shape not in ((n_rows,), (n_rows, 1)):
        raise ValueError(
            f"groups must have a label for each row, shape ({n_rows},), but has shape {array.shape}"
        )
    numbers: dict[Hashable, int] = {}
    result = []
    for row, label in enumerate(array.reshape(n_rows).tolist()):
        if not _is_label(label):
            raise ValueError(
                f"groups has {reprlib.repr(label)} at row {row}, which is no label; "
                "give a row that belongs to no group a label of its own"
            )
        result.append(numbers.setdefault(label, len(numbers)))
    return result


def _is_label(value: object) -> bool:
    """Missing values are None, or unequal to themselves, or refuse to say."""
    try:
        hash(value)
        return value is not None and bool(value == value)
    except TypeError:
        return False
