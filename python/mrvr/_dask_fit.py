"""Fits on Dask collections, whose rows stay on the workers.

A fit cuts the rows into blocks that lie within one chunk each of X, Y and the weights. It passes
over the blocks three times: to check and count them, to fetch the bounded sample from which the
core learns the hyperparameters, and to sum their statistics. The search then runs on the client.
With `adapt` the sample decides the form, and each part of the model has a sum of its own.
Text columns take one more pass beforehand, for their levels. The later passes check that each block
is still what the first one saw.

Everything travels in the task graph and nothing is scattered, so the scheduler can recompute
whatever a lost worker held.
"""

from __future__ import annotations

import bisect
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, NoReturn, TypeAlias

import dask.array
import numpy as np
from dask import delayed
from numpy.typing import NDArray

from mrvr import _core as core
from mrvr._arrays import Data, Floats, Table, as_table, as_weights
from mrvr._categories import LevelCounts, categories_from, count_levels, find_categories
from mrvr._dask_rows import Rows, Task, cut_into_blocks
from mrvr._fingerprint import Fingerprint
from mrvr._levels import Categories
from mrvr._optional import is_dask
from mrvr._options import KernelFunction, add_categories, missing_in_x

Sample: TypeAlias = tuple[NDArray[np.intp], Table, Table, Floats]  # Row numbers, x, y, weights.
State: TypeAlias = tuple[bytes, KernelFunction | None]
Sums: TypeAlias = Any  # Of the core's own.


@dataclass(frozen=True)
class _Columns:
    """What the workers must know of the options to read a block."""

    categories: Categories
    missing_in_x: core.Missing
    missing_in_y: core.Missing
    output_range: list[tuple[float, float]]
    output_names: list[str]

    @property
    def skips(self) -> bool:
        return self.missing_in_y != core.Missing.refuse


class _Block(NamedTuple):
    """The last arguments of each function that runs on the workers."""

    x: Task
    y: Task
    weights: Task
    first_row: int
    columns: Task  # A _Columns on the workers.
    seen: Fingerprint | None = None  # In the first pass.


def fit_on_workers(X: Data, Y: Data, weights: Data, options: core.Options) -> core.Model:
    add_categories(options, categories := _find_categories(X, options))
    x, y = Rows(X, "X", missing_in_x(options), categories), Rows(Y, "Y", options.missing)
    options.flat_output = y.flat
    columns = _Columns(
        categories if x.lazy else {},
        missing_in_x(options),
        options.missing,
        options.output_range,
        options.output_names,
    )
    shared = delayed(columns, traverse=False)
    blocks = [_Block(a, b, w, row, shared) for a, b, w, row in cut_into_blocks([x, y], weights)]
    blocks, counts, measured = _check_and_count(blocks)
    n_rows = sum(counts)
    totals = [sum(column) for column in zip(*measured, strict=True)]
    core.check_counts(totals, options.output_names)

    def fetch(ranks: list[int]) -> tuple[list[int], Table, Table, Floats]:
        steps = core.oversampling_steps(totals, n_rows, len(ranks))
        pieces = _fetch_sample(blocks, counts, ranks, measured, steps)
        rows, x_sample, y_sample, their_weights = map(np.concatenate, zip(*pieces, strict=True))
        return rows.tolist(), x_sample, y_sample, their_weights

    def sum_all(state: State) -> Sums:
        # Dask runs a task on each core already.
        used = list(itertools.compress(blocks, counts))
        return _sum_statistics(state, used, options.n_threads or 1)

    return core.fit_remote(n_rows, x.n_columns, y.n_columns, totals, options, fetch, sum_all)


def _find_categories(X: Data, options: core.Options) -> Categories:
    named = options.categorical
    if not is_dask(X):
        return find_categories(X, named)
    x = Rows(X, "X")
    labelled = hasattr(x.empty, "iloc")
    types = list(X.dtypes) if labelled and not x.flat else [X.dtype] * x.n_columns
    totals = {
        position: LevelCounts()
        for position, dtype in enumerate(types)
        # Integer codes may be too long for a float, and then go by their names.
        if dtype.kind in ("OUSTiu" if position in named else "OUST" if labelled else "")
    }
    tasks = [delayed(count_levels)(chunk, list(totals)) for chunk in x.chunks if totals]
    for counts in dask.compute(*tasks):
        for position, own in counts.items():
            totals[position].add(own)
    return categories_from(totals, named, options.input_names)


def _check_and_count(blocks: Sequence[_Block]) -> tuple[list[_Block], list[int], list[list[int]]]:
    """The blocks with their fingerprints, the number of rows of positive weight in each, and if
    missing values are skipped that of each output's values."""
    results = dask.compute(*(delayed(_check_block)(*block) for block in blocks))
    for result in results:
        if isinstance(result, ValueError):
            raise result
    marked = [block._replace(seen=found[0]) for block, found in zip(blocks, results, strict=True)]
    return marked, [found[1] for found in results], [found[2] for found in results]


def _fetch_sample(
    blocks: Sequence[_Block],
    counts: Sequence[int],
    ranks: Sequence[int],
    measured: Sequence[list[int]],
    steps: list[int],
) -> Sequence[Sample]:
    """Ranks count the rows of positive weight, and steps the values of a rare output."""
    tasks = []
    starts = [0, *itertools.accumulate(counts)]
    before = np.zeros(len(steps), int)
    for block, (first, last), own in zip(blocks, itertools.pairwise(starts), measured, strict=True):
        inside = ranks[bisect.bisect_left(ranks, first) : bisect.bisect_left(ranks, last)]
        if inside or any(itertools.compress(own, steps)):
            tasks.append(
                delayed(_sample_block)(
                    np.array(inside, int) - first, np.array(steps, int), before, *block
                )
            )
        before = before + np.array(own, int)
    return list(dask.compute(*tasks))


def _sum_statistics(state: State, blocks: Sequence[_Block], n_threads: int) -> Sums:
    """Adds neighbours in pairs. The order of the additions does not depend on the cluster, and
    since Dask works depth first, few of the large sums are alive at once."""
    shared = delayed(state, traverse=False)
    level = [delayed(_sum_block)(shared, n_threads, *block) for block in blocks]
    while len(level) > 1:
        pairs = zip(level[::2], level[1::2], strict=False)
        sums = [delayed(core.add_sums)(left, right) for left, right in pairs]
        level = sums + level[2 * len(sums) :]
    return level[0].compute()


# The rest runs on the workers.


def _convert(
    x: Data, y: Data, weights: Data, first_row: int, columns: _Columns, seen: Fingerprint | None
) -> tuple[Table, Table, Floats]:
    x = as_table(x, "X", first_row, columns.missing_in_x, columns.categories)[0]
    y = as_table(y, "Y", first_row, columns.missing_in_y)[0]
    if len(x) != len(y):
        _refuse_changed("X", first_row, f"has {len(x)} rows, but that of Y has {len(y)}")
    converted = x, y, as_weights(weights, len(x), first_row)
    if seen and (name := seen.first_changed(converted, ("X", "Y", "sample_weight"))):
        _refuse_changed(name, first_row, "gave other rows, or another order, when computed again")
    return converted


def _refuse_changed(name: str, first_row: int, finding: str) -> NoReturn:
    raise ValueError(
        f"the chunk of {name} at row {first_row} {finding}. A fit reads a Dask collection several "
        "times, and a shuffle, a merge or unseeded random numbers may change it each time. Call "
        "persist() on it, before you take X and Y from it"
    )


def _check_block(
    x: Data, y: Data, weights: Data, first_row: int, columns: _Columns, _: None
) -> tuple[Fingerprint, int, list[int]] | ValueError:
    """An error is returned, so that the client can raise the first by row and not by time."""
    try:
        x, y, weights = converted = _convert(x, y, weights, first_row, columns, None)
        core.check_finite(x, "X", first_row, columns.missing_in_x)
        core.check_finite(y, "Y", first_row, columns.missing_in_y)
        core.check_ranges(y, columns.output_range, columns.output_names, first_row)
        core.check_weights(weights, first_row)
    except ValueError as error:
        return error.with_traceback(None)
    weights, measured = core.measured_counts(y, weights) if columns.skips else (weights, [])
    return (
        Fingerprint(converted),
        int(np.count_nonzero(weights)) if weights.size else len(x),
        measured,
    )


def _sample_block(
    ranks: NDArray[np.intp], steps: NDArray[np.intp], before: NDArray[np.intp], *block: Any
) -> Sample:
    x, y, weights = _convert(*block)
    own = _Block(*block)
    used = core.measured_counts(y, weights)[0] if own.columns.skips else weights
    rows = np.flatnonzero(used)[ranks] if used.size else ranks
    rows = np.array(
        core.with_rare_rows(rows.tolist(), y, used, steps.tolist(), before.tolist()), np.intp
    )
    return own.first_row + rows, x[rows], y[rows], weights[rows] if weights.size else weights


def _sum_block(state: State, n_threads: int, *block: Any) -> Sums:
    return core.sum_block(state, *_convert(*block), _Block(*block).first_row, n_threads)
