"""Each input's total effect on a function, by Jansen's estimator of the total Sobol index: how
far the function moves when that input comes from another row."""

from __future__ import annotations

from collections.abc import Callable, Collection

import numpy as np

from mrvr._arrays import Floats, Table

_PREDICTIONS = 2**16  # In all, unless that gives an input too few or needlessly many pairs of rows.
_FEWEST_PAIRS, _MOST_PAIRS = 64, 8192
_MOST_VALUES = 2**22  # In one array.
_LEAST_SHARE = 1e-3


def total_effects(
    predict: Callable[[Table], Floats], x: Table, categories: Collection[int], noise_sds: Floats
) -> Floats:
    """(V, U), over the sd of outputs that are the function plus this noise. x has several rows."""
    rng = np.random.default_rng(0)
    n_rows, n_inputs = x.shape
    sample = x[rng.choice(n_rows, min(n_rows, _MOST_PAIRS), replace=False)].astype(float)
    at_sample = predict(sample)
    n_pairs = int(np.clip(_PREDICTIONS // n_inputs, _FEWEST_PAIRS, _MOST_PAIRS))
    rows = np.arange(n_pairs) % len(sample)
    points, others = (
        sample[rows],
        sample[(rows + rng.integers(1, len(sample), n_pairs)) % len(sample)],
    )

    is_number = ~np.isin(np.arange(n_inputs), list(categories))
    deviations, sds = _standardized(np.where(is_number, sample, 0))
    steps = np.nan_to_num(_free_shares(deviations) * (others - points))  # None from or to a hole.
    moved = np.where(is_number, points + steps, others)
    # Whole steps have a mean square of twice the variance. Dividing by the actual one makes up for
    # shorter steps, and for the luck of the pairs.
    sizes = np.sqrt(np.mean((steps / np.where(sds > 0, sds, 1)) ** 2, axis=0))
    sizes = np.where(is_number & (sizes > 0), sizes, np.sqrt(2))

    effects = np.empty((n_inputs, at_sample.shape[1]))
    at_once = max(1, _MOST_VALUES // (n_pairs * max(effects.shape)))
    for first in range(0, n_inputs, at_once):
        inputs = np.arange(first, min(first + at_once, n_inputs))
        batch = np.tile(points, (len(inputs), 1, 1))
        batch[np.arange(len(inputs)), :, inputs] = moved[:, inputs].T
        after = predict(batch.reshape(-1, n_inputs)).reshape(len(inputs), n_pairs, -1)
        effects[inputs] = np.sqrt(np.mean((after - at_sample[rows]) ** 2, axis=1))
    units = np.hypot(at_sample.std(axis=0), noise_sds)
    return np.asarray((effects / np.outer(sizes, np.where(units > 0, units, np.inf))).T)


def _standardized(x: Floats) -> tuple[Floats, Floats]:
    """With 0 in the holes, and the sds."""
    counts = np.maximum((~np.isnan(x)).sum(axis=0), 1)
    deviations = np.nan_to_num(x - np.nansum(x, axis=0) / counts)
    sds = np.sqrt((deviations**2).sum(axis=0) / counts)
    return deviations / np.where(sds > 0, sds, 1), sds


def _free_shares(standardized: Floats) -> Floats:
    """The share of each input's sd that is left once the input most like it is known.

    A channel that moved further without its neighbours would give a spectrum unlike any, at which
    the function means nothing.
    """
    norms = np.linalg.norm(standardized, axis=0)
    unit = standardized / np.where(norms > 0, norms, 1)
    n_inputs = unit.shape[1]
    at_once = max(1, _MOST_VALUES // n_inputs)
    closest = []
    for first in range(0, n_inputs, at_once):
        correlations = unit[:, first : first + at_once].T @ unit
        np.fill_diagonal(correlations[:, first:], 0)
        closest.append(np.abs(correlations).max(axis=1))
    return np.asarray(np.sqrt(np.maximum(1 - np.concatenate(closest) ** 2, _LEAST_SHARE**2)))
