"""Lazy predictions on Dask collections."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import dask.array
import numpy as np
from dask import delayed

from mrvr import _core as core
from mrvr._arrays import Data, Floats, Table, as_weights
from mrvr._dask_rows import Rows, Task, cut_into_blocks, is_per_row


def predict_on_workers(
    X: Data, weights: Data, convert: Callable[..., Table], predict: Callable[..., Any]
) -> Any:
    """One Dask array for each array that `predict` returns. It is chunked like the rows of X, and
    cut also where a chunk of the weights ends."""
    x = Rows(X, "X")
    per_row = is_per_row(weights)
    # This also raises at once for wrong columns or options.
    templates = predict(x.empty, **_weighted(None if per_row else weights))
    shared = delayed(_Predictor(convert, predict), traverse=False)
    results, lengths = [], x.lengths
    if per_row and (cuts := cut_into_blocks([x], weights)):
        results = [
            delayed(_predict_chunk)(shared, chunk, own, "X", row) for chunk, own, row in cuts
        ]
        lengths = np.diff([*(row for _, _, row in cuts), x.shape[0]]).tolist()
    else:
        first_row = 0.0
        for number, (chunk, length) in enumerate(zip(x.chunks, lengths, strict=True)):
            where = (f"chunk {number} of X", 0) if math.isnan(first_row) else ("X", int(first_row))
            results.append(
                delayed(_predict_chunk)(shared, chunk, None if per_row else weights, *where)
            )
            first_row += length

    def assemble(tasks: Sequence[Task], template: Floats) -> Any:
        pieces = [
            dask.array.from_delayed(task, (length, *template.shape[1:]), meta=template)
            for task, length in zip(tasks, lengths, strict=True)
        ]
        return dask.array.concatenate(pieces)

    if not isinstance(templates, tuple):
        return assemble(results, templates)
    return tuple(assemble([r[i] for r in results], t) for i, t in enumerate(templates))


@dataclass(frozen=True)
class _Predictor:
    convert: Callable[..., Table]
    predict: Callable[..., Any]


def _predict_chunk(
    predictor: _Predictor, chunk: Data, weights: Data, name: str, first_row: int
) -> Any:
    x = predictor.convert(chunk, name, first_row)
    if weights is not None:
        weights = as_weights(weights, len(x), first_row)
        core.check_weights(weights, first_row)
    return predictor.predict(x, **_weighted(weights))


def _weighted(weights: Data) -> dict[str, Data]:
    """Not every method takes weights."""
    return {} if weights is None else {"sample_weight": weights}
