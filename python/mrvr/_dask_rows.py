"""Dask collections and arrays as tasks that each give some whole rows."""

from __future__ import annotations

import bisect
import itertools
import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import dask.array
import numpy as np
from dask import delayed

from mrvr._arrays import Data, Missing, as_floats, as_table
from mrvr._levels import Categories
from mrvr._optional import is_dask, is_instance

Task: TypeAlias = Any  # A dask.Delayed.


class Rows:
    """One argument as a sequence of chunks of whole rows. Data in memory are a single chunk."""

    def __init__(
        self, values: Data, name: str, missing: Missing = None, categories: Categories | None = None
    ) -> None:
        self.name = name
        self.lazy = is_dask(values)
        self.chunks: list[Task]
        self.lengths: list[Any]  # NaN where unknown.
        # Graphs are left unoptimised so that X and Y share the tasks that they have in common.
        if not self.lazy:
            table, self.flat = as_table(values, name, 0, missing, categories)
            self.chunks, self.lengths, self.n_columns = [table], [len(table)], table.shape[1]
            return
        if is_instance(values, "dask.array", "Array"):
            values = _with_whole_rows(values, name)
            self.empty = np.empty((0, *values.shape[1:]))
            self.chunks = list(values.to_delayed(optimize_graph=False).flat)
            self.lengths = list(values.chunks[0])
        else:
            self.empty = values._meta
            self.chunks = values.to_delayed(optimize_graph=False)
            self.lengths = [math.nan] * len(self.chunks)
        self.flat = self.empty.ndim == 1
        self.n_columns = 1 if self.flat else self.empty.shape[1]

    @property
    def shape(self) -> tuple[int, ...]:
        return (sum(self.lengths),) if self.flat else (sum(self.lengths), self.n_columns)

    def cut(self, edges: Sequence[int]) -> list[Task]:
        """The rows between each pair of edges, which must include the edges of the chunks."""
        starts = [0, *itertools.accumulate(self.lengths)]
        pieces = []
        for first, last in itertools.pairwise(edges):
            number = bisect.bisect_right(starts, first) - 1
            chunk, rows = self.chunks[number], slice(first - starts[number], last - starts[number])
            if not self.lazy:
                chunk = delayed(chunk[rows], traverse=False)
            elif last - first < self.lengths[number]:
                chunk = delayed(_slice_rows)(chunk, rows)
            pieces.append(chunk)
        return pieces


def _with_whole_rows(array: Data, name: str) -> Data:
    if array.ndim not in (1, 2):
        raise ValueError(f"{name} must have 1 or 2 dimensions, but has shape {array.shape}")
    if array.ndim == 2 and math.isnan(array.shape[1]):
        raise ValueError(f"{name} has an unknown number of columns: call compute_chunk_sizes()")
    return array.rechunk({1: -1}) if array.ndim == 2 and array.numblocks[1] > 1 else array


def is_per_row(weights: Data) -> bool:
    return is_dask(weights) or (
        weights is not None and as_floats(weights, "sample_weight").ndim > 0
    )


def cut_into_blocks(tables: list[Rows], weights: Data) -> list[tuple[Any, ...]]:
    """For each block, its part of each table and of the weights, and its first row."""
    x, per_row = tables[0], is_per_row(weights)
    arguments = [*tables, Rows(weights, "sample_weight")] if per_row else tables
    unknown = [rows for rows in arguments if math.isnan(sum(rows.lengths))]
    measured = dask.compute(*([delayed(len)(chunk) for chunk in rows.chunks] for rows in unknown))
    for rows, lengths in zip(unknown, measured, strict=True):
        rows.lengths = lengths
    for rows in arguments[1:]:
        if rows.shape[0] != x.shape[0]:
            raise ValueError(
                f"X and {rows.name} must have the same number of rows, "
                f"but have shapes {x.shape} and {rows.shape}"
            )

    edges = sorted({0}.union(*(itertools.accumulate(rows.lengths) for rows in arguments)))
    first_rows = edges[:-1]
    cuts = [rows.cut(edges) for rows in arguments]
    if not per_row:
        cuts.append([weights] * len(first_rows))
    return list(zip(*cuts, first_rows, strict=True))


def _slice_rows(chunk: Data, rows: slice) -> Data:
    return chunk.iloc[rows] if hasattr(chunk, "iloc") else chunk[rows]
