"""Tells whether tables that are computed again have the same rows in the same order.

A hash would also object to the last bits, which may differ between workers. So each column is
standardised, squashed into (-1, 1) so that no outlier hides the rest, and summed with random
coefficients. Swapping two rows moves that sum by about 1, and rounding by far less.
"""

from collections.abc import Sequence

import numpy as np

from mrvr._arrays import Floats, Table

_SHARE_OF_SCALE = 1e-5  # Generous for rounding in whatever computed the values.
_ROUNDINGS = 8  # Of the values themselves, which count where an offset dwarfs the scale.
_PROBES = 64  # The rows that give the centre and the scale.
_STEP = 2**15  # Values at a time, so that no table is copied whole.


class Fingerprint:
    def __init__(self, tables: Sequence[Table]) -> None:
        self._marks = [_Mark(table) if table.size else None for table in tables]

    def first_changed(self, tables: Sequence[Table], names: Sequence[str]) -> str | None:
        for table, name, mark in zip(tables, names, self._marks, strict=True):
            if not (mark.fits(table) if mark else table.size == 0):
                return name
        return None


class _Mark:
    def __init__(self, table: Table) -> None:
        self._shape = table.shape
        columns = table.reshape(len(table), -1)
        probes = columns[:: -(-len(table) // _PROBES)].astype(np.float64)
        stand_ins = np.nan_to_num(np.fmin.reduce(columns, axis=0)) if np.isnan(probes).any() else 0
        probes = np.sort(np.where(np.isnan(probes), stand_ins, probes), axis=0)
        self._centre = probes[len(probes) // 2].copy()
        # The lower quartile of the distances that are not zero, which also suits a sparse column.
        distances = np.sort(np.abs(probes - self._centre), axis=0)
        zeros = np.count_nonzero(distances == 0, axis=0)
        ranks = np.minimum(zeros + (len(probes) - zeros) // 4, len(probes) - 1)
        scale = distances[ranks, np.arange(len(ranks))]
        # In a very sparse one, the probes may have met nothing but a sentinel.
        for column in np.flatnonzero(2 * zeros > len(probes)):
            own = np.abs(columns[:, column] - self._centre[column])
            if (nonzero := own[(own > 0) & np.isfinite(own)]).size:
                scale[column] = np.quantile(nonzero, 0.25, method="lower")
        self._scale = np.where(scale > 0, scale, np.where(self._centre, np.abs(self._centre), 1))
        rounding = _ROUNDINGS * np.finfo(table.dtype).eps * np.abs(self._centre) / self._scale
        self._slack = (_SHARE_OF_SCALE + rounding) * np.sqrt(len(table))
        self._sums = self._sum(table)

    def fits(self, table: Table) -> bool:
        return table.shape == self._shape and bool(
            np.all(np.abs(self._sum(table) - self._sums) <= self._slack)
        )

    def _sum(self, table: Table) -> Floats:
        columns = table.reshape(len(table), -1)
        random, height = np.random.default_rng(0), max(1, _STEP // columns.shape[1])
        sums = np.zeros(columns.shape[1])
        with np.errstate(all="ignore"):  # Values that have become infinite count as changed.
            for first in range(0, len(columns), height):
                part = np.subtract(columns[first : first + height], self._centre, order="F")
                missing = np.isnan(part)
                part /= np.abs(part) + self._scale
                part[missing] = 2  # Unlike any value.
                sums += np.einsum("i,ij->j", random.uniform(-1, 1, len(part)), part)
        return sums
