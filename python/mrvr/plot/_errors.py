"""Predictions beside observations, from a model and its data or from a cross-validation."""

from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from numpy.typing import NDArray

from mrvr._arrays import Data, Floats, Table
from mrvr._held_out import LEVELS, CrossValidation, column_means, narrowest_intervals
from mrvr._model import Model
from mrvr.plot._common import (
    GUIDE,
    MOST_LABELS,
    axes_or_new,
    checked_data,
    chosen_outputs,
    columns,
    far_values,
    mark_outliers,
    outlier_mask,
    output_names,
)

_MOST_NUMBERED = 8
_LARGE_ERROR = 3  # In stds.


def predicted_vs_observed(
    model: Model | CrossValidation,
    X: Data = None,
    Y: Data = None,
    *,
    output: int | str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The predictive mean against Y. A perfect model lies on the diagonal."""
    rows = _predictions(model, X, Y)
    outputs = chosen_outputs(rows.names, output)
    y, mean = rows.observed, rows.mean
    good = np.where(rows.outlying, np.nan, y)

    ax = axes_or_new(ax)
    mark_outliers(ax, y, mean, rows.outlying, _scatter(ax, good, mean, outputs))
    first = next(iter(outputs))
    _draw_diagonal(ax, float(np.nan_to_num(good[0, first], nan=mean[0, first])), len(outputs))
    ax.set(xlabel="observed", ylabel="predicted")
    return ax


def coverage(
    model: Model | CrossValidation,
    X: Data = None,
    Y: Data = None,
    *,
    output: int | str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The share of Y inside the interval of each level. Pass held-out data: honest intervals lie
    on the diagonal, and overconfident ones below it."""
    rows = _predictions(model, X, Y)
    outputs = chosen_outputs(rows.names, output)
    narrowest, good = rows.narrowest(), ~np.isnan(rows.observed) & ~rows.outlying
    shares = np.array([column_means(narrowest <= k, good) for k in range(len(LEVELS))])

    ax = axes_or_new(ax)
    for v, name in outputs.items():
        ax.plot(LEVELS, shares[:, v], marker=".", label=name)
    _draw_diagonal(ax, 0, len(outputs))
    ax.set(xlim=(0, 1.02), ylim=(0, 1.02), xlabel="level of the interval", ylabel="share covered")
    return ax


def error_vs_novelty(
    model: Model | CrossValidation,
    X: Data = None,
    Y: Data = None,
    *,
    output: int | str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Each row's error in units of its std, against its novelty. Pass held-out data.

    A wrong value of Y lies far above or below the others, and a faulty row of X far to the right.
    The rows that are furthest outside the dotted lines have their numbers beside them.
    """
    rows = _predictions(model, X, Y)
    outputs = chosen_outputs(rows.names, output)
    novelty = rows.novelty()
    if np.isnan(novelty).any():
        raise ValueError("plot.error_vs_novelty needs fits that learned their length scales")
    errors = (rows.observed - rows.mean) / np.maximum(rows.std(), 1e-150)

    ax = axes_or_new(ax)
    # Each scale is linear up to its line, so that one wild row leaves the others room.
    ax.set_xscale("symlog", linthresh=1, subs=range(2, 10))
    ax.set_yscale("symlog", linthresh=_LARGE_ERROR, linscale=0.5)
    _scatter(ax, np.broadcast_to(novelty[:, np.newaxis], errors.shape), errors, outputs)
    for draw, place in (ax.axvline, 1), (ax.axhline, _LARGE_ERROR), (ax.axhline, -_LARGE_ERROR):
        draw(place, color=GUIDE, linewidth=1, linestyle=":", zorder=0)
    _number_rows(ax, novelty, errors[:, list(outputs)])
    ax.set_xlim(0, 2 * max(novelty.max(), 1))
    for axis in ax.xaxis, ax.yaxis:
        axis.set_major_formatter("{x:g}")
    ax.yaxis.set_major_locator(ticker.SymmetricalLogLocator(ax.yaxis.get_transform(), subs=(1, 3)))
    ax.set(xlabel="novelty", ylabel="(observed \N{MINUS SIGN} predicted) / std")
    if len(outputs) <= MOST_LABELS:
        ax.legend(fontsize="small")
    return ax


class _OfModel:
    """Tables have a column for each output. What is costly is left until it is asked for."""

    def __init__(self, model: Model, X: Data, Y: Data) -> None:
        self._model = model
        self._x, self.observed = checked_data(model, X, Y)
        self.names = output_names(model)
        self.mean = columns(model.predict(self._x))
        self.outlying = outlier_mask(model, self._x, self.observed)

    def std(self) -> Floats:
        return columns(self._model.predict(self._x, return_std=True)[1])

    def novelty(self) -> Floats:
        return self._model.novelty(self._x)

    def narrowest(self) -> NDArray[np.uint8]:
        return narrowest_intervals(self._model._handle, self._x, self.observed, np.empty(0))


class _OfFolds:
    """The same from a cross-validation."""

    def __init__(self, result: CrossValidation) -> None:
        self._result = result
        self.names = result._names
        self.observed, self.mean = columns(result.observed), columns(result.mean)
        rows = result._outliers
        self.outlying = np.zeros(self.mean.shape, bool)
        self.outlying[rows] = far_values(self.observed[rows], self.mean[rows], self.std()[rows])

    def std(self) -> Floats:
        return columns(self._result.std)

    def novelty(self) -> Floats:
        return self._result.novelty

    def narrowest(self) -> NDArray[np.uint8]:
        return self._result._narrowest


def _predictions(model: Model | CrossValidation, X: Data, Y: Data) -> _OfModel | _OfFolds:
    if isinstance(model, CrossValidation):
        if X is not None or Y is not None:
            raise TypeError("a cross-validation has its own data, so leave X and Y out")
        return _OfFolds(model)
    if not isinstance(model, Model) or X is None or Y is None:
        raise TypeError("this plot needs a Model with X and Y, or a result of mrvr.cross_validate")
    return _OfModel(model, X, Y)


def _scatter(ax: Axes, across: Table, up: Table, outputs: dict[int, str]) -> dict[int, Any]:
    """Returns each output's colour."""
    style: dict[str, Any] = {"s": 14, "alpha": 0.7, "linewidths": 0}
    return {
        v: ax.scatter(across[:, v], up[:, v], label=name, **style).get_facecolor()[:1]
        for v, name in outputs.items()
    }


def _number_rows(ax: Axes, novelty: Floats, errors: Floats) -> None:
    """Each beside its largest error."""
    largest = errors[np.arange(len(errors)), np.nan_to_num(np.abs(errors), nan=-1).argmax(axis=1)]
    excess = np.maximum(np.abs(largest) / _LARGE_ERROR, novelty)
    rows = [row for row in np.argsort(-excess)[:_MOST_NUMBERED] if excess[row] > 1]
    # From left to right they take turns above and below, so that neighbours stay legible.
    for row, k in zip(rows, np.argsort(np.argsort(novelty[rows])), strict=True):
        place, offset = (novelty[row], largest[row]), (3, -10 if k % 2 else 3)
        ax.annotate(str(row), place, offset, textcoords="offset points", fontsize="small")


def _draw_diagonal(ax: Axes, through: float, n_outputs: int) -> None:
    ax.axline((through, through), slope=1, color=GUIDE, linewidth=1, linestyle="--", zorder=0)
    if n_outputs <= MOST_LABELS:
        ax.legend(loc="upper left", fontsize="small")
