"""How much each input moves a model's mean. docs/validation.md has the method."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from mrvr import _core as core
from mrvr._arrays import Floats, Table
from mrvr._held_out import column_means

MOST_UNORDERED = 40  # More inputs may be a spectrum, even if the fit was not told.
_MOST_VALUES = 2**23  # In one array.
_MOST_ROWS = 8192
_PREDICTIONS = 2**16  # For all inputs together, unless each would have too few.
_FEWEST_PAIRS = 64


def importance_of(model: core.Model, x: Table, categories: Collection[int]) -> Floats:
    """(V, U), for several rows x."""
    rng = np.random.default_rng(0)
    n_rows = np.clip(_MOST_VALUES // max(x.shape[1], model.n_outputs), _FEWEST_PAIRS, _MOST_ROWS)
    sample = x[rng.choice(len(x), min(len(x), n_rows), replace=False)].astype(float)
    mean = model.predict(sample)
    known = ~np.isnan(sample)
    deviations = np.where(known, sample - column_means(sample, known), 0)
    sds = np.sqrt(np.nan_to_num(column_means(deviations**2, known)))
    has_gradient = model.kernel not in ("callable", "precomputed")
    if model.spectra or (has_gradient and not categories and _are_channels(deviations)):
        effects = _slopes(model, sample) * sds
    else:
        effects = _total_effects(model, sample, mean, sds, categories, rng)
    errors = np.nan_to_num(model.validated_rmse) if model.validated_rmse.size else 0
    units = np.hypot(mean.std(axis=0), errors)
    return np.asarray(effects / np.where(units > 0, units, np.inf)[:, np.newaxis])


def _are_channels(deviations: Floats) -> bool:
    """Whether they are many, and most are nearly copies of the next."""
    norms = np.linalg.norm(deviations, axis=0)
    unit = deviations[:, norms > 0] / norms[norms > 0]
    if unit.shape[1] <= MOST_UNORDERED:
        return False
    return bool(np.median(np.sum(unit[:, 1:] * unit[:, :-1], axis=0)) > 0.9)


def _slopes(model: core.Model, x: Floats) -> Floats:
    """Their root mean squares. A channel that took another row's value without its neighbours would
    give a spectrum unlike any, at which the model means nothing."""
    rows = x[: np.clip(_MOST_VALUES // (model.n_outputs * x.shape[1]), 1, 512)]
    return np.asarray(np.sqrt(np.mean(model.gradient(rows, False, True) ** 2, axis=0)))


def _total_effects(
    model: core.Model,
    x: Floats,
    mean: Floats,
    sds: Floats,
    categories: Collection[int],
    rng: np.random.Generator,
) -> Floats:
    """By Jansen's estimator of the total Sobol index: half the mean square by which the mean moves
    when that input comes from another row. Pairs of rows that agree in it need no prediction."""
    rows = np.arange(_MOST_ROWS) % len(x)
    others = (rows + rng.integers(1, len(x), len(rows))) % len(x)
    n_pairs = max(_PREDICTIONS // x.shape[1], _FEWEST_PAIRS)
    effects = np.zeros((model.n_outputs, x.shape[1]))
    for u, column in enumerate(x.T):
        values = np.nan_to_num(column, nan=-1e300) if u in categories else column
        steps = values[others] - values[rows]
        differ = np.abs(steps) > 0
        if not len(pairs := np.flatnonzero(differ)[:n_pairs]):
            continue
        points = x[rows[pairs]]
        points[:, u] = column[others[pairs]]
        moves = np.sqrt(np.mean((model.predict(points) - mean[rows[pairs]]) ** 2, axis=0))
        if u in categories:
            effects[:, u] = moves * np.sqrt(differ.mean() / 2)
        else:  # The mean square of all steps is twice the variance. So a linear effect is exact.
            effects[:, u] = moves * sds[u] / np.sqrt(np.mean(steps[pairs] ** 2))
    return effects
