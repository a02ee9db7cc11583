"""Tells whether tables that are computed again have the same rows in the same order.

A hash would also object to the last bits, which may differ between workers. So each column is
summed with random coefficients. Another order moves that sum by about the column's spread, and
rounding by far less.
"""

from collections.abc import Sequence

import numpy as np

from mrvr._arrays import Floats, Table

_SHARE_OF_SPREAD = 1e-5  # Generous for rounding in whatever computed the values.
_ROUNDINGS = 8  # Of the values themselves, which count where an offset dwarfs the spread.
_STEP = 2**16  # Values at a time, so that no table is copied whole.


class Fingerprint:
    def __init__(self, tables: Sequence[Table]) -> None:
        self._marks = [(table.shape, *_mark(table)) for table in tables]

    def first_changed(self, tables: Sequence[Table], names: Sequence[str]) -> str | None:
        for table, name, (shape, sums, slack) in zip(tables, names, self._marks, strict=True):
            if table.shape != shape or not np.all(np.abs(_mark(table)[0] - sums) <= slack):
                return name
        return None


def _mark(table: Table) -> tuple[Floats, Floats]:
    """Each column's sum, and by how much rounding may move it."""
    columns = table if table.ndim == 2 else table[:, np.newaxis]
    sums, squares = np.zeros((2, columns.shape[1]))
    if columns.size == 0:
        return sums, squares
    random, height = np.random.default_rng(0), max(1, _STEP // columns.shape[1])
    origin = columns[0].astype(np.float64)
    with np.errstate(all="ignore"):  # Values that are no longer finite count as changed.
        for first in range(0, len(columns), height):
            deviations = columns[first : first + height] - origin
            coefficients = random.uniform(-1, 1, len(deviations))
            sums += np.einsum("i,ij->j", coefficients, deviations)
            squares += np.einsum("ij,ij->j", deviations, deviations)
    rounding = _ROUNDINGS * np.finfo(table.dtype).eps * np.abs(origin) * np.sqrt(len(columns))
    return sums + origin, _SHARE_OF_SPREAD * np.sqrt(squares) + rounding
