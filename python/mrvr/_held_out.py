"""Predictions beside observations: the result of a cross-validation, and what the plots draw."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from mrvr import _core as core
from mrvr._arrays import Floats, Table

LEVELS = (*(k / 20 for k in range(1, 20)), 0.99)
_MOST_LISTED = 16


def narrowest_intervals(
    model: core.Model, x: Table, y: Table, weights: Floats
) -> NDArray[np.uint8]:
    """For each value of y, the position in LEVELS of the first interval that holds it."""
    misses = np.zeros(y.shape, np.uint8)
    for level in LEVELS:
        low, high = model.predict_interval(x, level, True, weights)
        misses += (y < low) | (y > high)
    return misses


def column_means(values: Table, counted: NDArray[np.bool_]) -> Floats:
    """NaN for a column in which no value is counted."""
    counts = counted.sum(axis=0)
    return np.asarray(np.where(counted, values, 0).sum(axis=0) / np.where(counts, counts, np.nan))


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation:
    """What `mrvr.cross_validate` found for N rows and V outputs. `print` gives a table.

    Attributes:
        observed: Y, with NaN for a missing value and in a row of weight 0.
        mean: Like Y: each row's prediction by the model that did not see its fold.
        std: Like Y: the standard deviation of that prediction, with the noise.
        novelty: (N,): each row's novelty for that model. NaN if the length scales were not learned.
        fold: (N,): each row's fold, from 0.
    """

    __module__ = "mrvr"  # So that pickles name nothing private.

    observed: Floats
    mean: Floats
    std: Floats
    novelty: Floats
    fold: NDArray[np.intp]
    _narrowest: NDArray[np.uint8] = field(kw_only=True)  # As from narrowest_intervals.
    _outliers: NDArray[np.intp] = field(kw_only=True)  # Rows that most robust fits left out.
    _names: tuple[str, ...] = field(kw_only=True)

    @property
    def rmse(self) -> Floats:
        """(V,): the root mean square error."""
        return np.sqrt(self._average((self.mean - self.observed) ** 2))

    @property
    def r2(self) -> Floats:
        """(V,): 1 less the mean square error over the output's variance. NaN for a constant."""
        shifted = self.observed - np.fmax.reduce(self.observed)  # So that a constant has none.
        variances = self._average((shifted - self._average(shifted)) ** 2)
        return np.asarray(1 - self.rmse**2 / np.where(variances > 0, variances, np.nan))

    @property
    def bias(self) -> Floats:
        """(V,): the mean of the prediction less the observation."""
        return self._average(self.mean - self.observed)

    @property
    def coverage(self) -> Floats:
        """(V,): the share of the observations that lie in their 95% intervals."""
        return self._average(self._narrowest <= LEVELS.index(0.95))

    def __repr__(self) -> str:
        width = max(8, *(2 + len(name) for name in self._names[:_MOST_LISTED]))
        lines = [
            f"mrvr cross-validation: {len(self.fold)} rows in {self.fold.max() + 1} folds",
            f"  {'output':{width}}{'values':>6}{'RMSE':>11}{'R²':>9}{'bias':>11}  95% coverage",
        ]
        figures = zip(
            self._names[:_MOST_LISTED],
            self._measured().sum(axis=0),
            self.rmse,
            self.r2,
            self.bias,
            self.coverage,
            strict=False,
        )
        lines += [
            f"  {name:{width}}{count:6}{rmse:11.3g}{r2:9.4f}{bias:+11.2g}{coverage:14.1%}"
            for name, count, rmse, r2, bias, coverage in figures
        ]
        if len(self._names) > _MOST_LISTED:
            lines.append(f"  ... and {len(self._names) - _MOST_LISTED} more")
        if len(novel := np.flatnonzero(self.novelty > 1)):
            novel = novel[np.argsort(-self.novelty[novel])]
            listed = _listed([f"{row} ({self.novelty[row]:.1f})" for row in novel])
            lines.append(f"  Rows with a novelty above 1: {listed}")
        if len(self._outliers):
            listed = _listed([str(row) for row in self._outliers])
            lines.append(f"  Rows with outliers, which the figures include: {listed}")
        return "\n".join(lines)

    def _measured(self) -> NDArray[np.bool_]:
        return np.asarray(~np.isnan(self.observed)).reshape(len(self.fold), -1)

    def _average(self, values: Table) -> Floats:
        return column_means(values.reshape(len(self.fold), -1), self._measured())


def _listed(items: list[str], most: int = 5) -> str:
    return ", ".join(items[:most]) + (f" and {len(items) - most} more" if len(items) > most else "")
