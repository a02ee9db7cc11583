"""A model along one of its inputs."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from mrvr._arrays import Data, Floats, Table, as_array
from mrvr._labels import is_frame, row_names
from mrvr._model import Model
from mrvr.plot._common import (
    GUIDE,
    MOST_LABELS,
    axes_or_new,
    checked_data,
    chosen_outputs,
    columns,
    input_names,
    mark_outliers,
    outlier_mask,
    output_names,
    position_of,
)

_MOST_LEVELS = 30


def fit(
    model: Model,
    X: Data,
    Y: Data,
    *,
    output: int | str | None = None,
    level: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """The data, the mean, its interval and the relevance vectors, for a model of one input."""
    x, y = checked_data(model, X, Y)
    if x.shape[1] != 1:
        raise ValueError(
            f"plot.fit needs a model of one input, but X has {x.shape[1]}: "
            "use plot.section or plot.predicted_vs_observed"
        )
    outputs = chosen_outputs(output_names(model), output)
    axis = _InputAxis(model, x, 0)
    outlying = outlier_mask(model, x, y)
    good = np.where(outlying, np.nan, y)

    ax, colours = _draw_curves(ax, model, axis, x[0], outputs, level, True)
    across = axis.places(x)
    for v, colour in colours.items():
        ax.scatter(across, good[:, v], s=9, color=colour, alpha=0.6, linewidths=0)
    _mark_centres(ax, model, axis, list(outputs))
    mark_outliers(ax, np.broadcast_to(across, y.shape), y, outlying, colours)
    ax.legend(fontsize="small")
    return ax


def section(
    model: Model,
    X: Data,
    along: int | str,
    *,
    at: Data = None,
    output: int | str | None = None,
    level: float = 0.95,
    include_noise: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """The mean and its interval along one input, which is a name or a position.

    That input runs over its range in X, or over its most frequent levels. The others are held `at`
    a point, by default their medians and most frequent levels in X. A dotted line marks the point.
    """
    x = model._checked_inputs(X)
    names = input_names(model)
    if len(x) == 0 or x.shape[1] != len(names):
        raise ValueError(f"X must have {len(names)} columns and some rows, but has shape {x.shape}")
    u = position_of("along", along, names, "an input's name")
    point = _typical_point(model, x) if at is None else _point(model, at)
    outputs = chosen_outputs(output_names(model), output)
    axis = _InputAxis(model, x, u)

    ax, _ = _draw_curves(ax, model, axis, point, outputs, level, include_noise)
    if np.isfinite(place := axis.places(point[[u]])[0]):
        ax.axvline(place, color=GUIDE, linewidth=1, linestyle=":", zorder=0)
    held = [f"{name} = {_in_words(model, k, point[k])}" for k, name in enumerate(names) if k != u]
    if len(held) <= MOST_LABELS:
        # With its dollars escaped, since wrapping takes no notice of parse_math.
        ax.set_title(", ".join(held).replace("$", r"\$"), fontsize="small", wrap=True)
    ax.legend(fontsize="small")
    return ax


class _InputAxis:
    """The values of one input at which a model is drawn, from the rows x."""

    def __init__(self, model: Model, x: Table, u: int) -> None:
        self.input, self.is_category = u, u in model._categories
        column = x[:, u].astype(float)
        if self.is_category:
            levels, counts = np.unique(column, return_counts=True)
            self.values = np.sort(levels[np.argsort(-counts, kind="stable")[:_MOST_LEVELS]])
        elif np.isnan(column).all():
            raise ValueError(f"X has no value of {input_names(model)[u]} to draw along")
        else:
            self.values = np.linspace(np.nanmin(column), np.nanmax(column), 400)

    def places(self, values: Table) -> Table:
        """Where they lie on it. NaN for a level that it leaves out."""
        if not self.is_category:
            return values
        found = np.searchsorted(self.values, values).clip(max=len(self.values) - 1)
        shown = np.isclose(self.values[found], values, rtol=0, atol=0, equal_nan=True)
        return np.where(shown, found, np.nan)


def _typical_point(model: Model, x: Table) -> Floats:
    point = np.full(x.shape[1], np.nan)
    for u, column in enumerate(x.T):
        if u in model._categories:
            levels, counts = np.unique(column, return_counts=True)
            point[u] = levels[counts.argmax()]
        elif not np.isnan(column).all():
            point[u] = np.nanmedian(column)
    return point


def _in_words(model: Model, u: int, value: float) -> str:
    if np.isnan(value):
        return "missing"
    if u not in model._categories:
        return f"{value:.4g}"
    numbers = model._categories[u].numbers
    return next((name for name, number in numbers.items() if number == value), "a new level")


def _point(model: Model, at: Data) -> Table:
    """From a value for each input: in order, by name, or as a table of one row."""
    names = input_names(model)
    labels = list(at) if isinstance(at, dict) else row_names(at)
    if labels and not is_frame(at) and (isinstance(at, dict) or model.input_names):
        if absent := [name for name in names if name not in labels]:
            raise ValueError(f"at has no value for the inputs {absent}")
        at = [at[name] for name in names]
    if not is_frame(at):
        at = np.atleast_2d(as_array(at, "at"))
    x = model._checked_inputs(at, "at")
    if x.shape != (1, len(names)):
        raise ValueError(f"at must be one point of {len(names)} inputs, but has shape {x.shape}")
    return x.ravel()


def _draw_curves(
    ax: Axes | None,
    model: Model,
    axis: _InputAxis,
    point: Table,
    outputs: dict[int, str],
    level: float,
    include_noise: bool,
) -> tuple[Axes, dict[int, Any]]:
    """Each output's mean and interval along an axis through the point. With their colours."""
    grid = np.tile(point.astype(float), (len(axis.values), 1))
    grid[:, axis.input] = axis.values
    mean = columns(model.predict(grid))
    low, high = map(columns, model.predict_interval(grid, level, include_noise))
    across = axis.places(axis.values)

    ax = axes_or_new(ax)
    colours = {}
    style = "o" if axis.is_category else "-"
    for v, name in outputs.items():
        label = name if len(outputs) <= MOST_LABELS else None
        colour = colours[v] = ax.plot(across, mean[:, v], style, label=label)[0].get_color()
        if axis.is_category:
            ax.vlines(across, low[:, v], high[:, v], color=colour, alpha=0.3, linewidth=8)
        else:
            ax.fill_between(across, low[:, v], high[:, v], color=colour, alpha=0.18, linewidth=0)
    ax.fill_between([], [], [], color=GUIDE, alpha=0.4, lw=0, label=f"{100 * level:g}% interval")
    if axis.is_category:
        names = [_in_words(model, axis.input, value) for value in axis.values]
        ax.set_xticks(
            across, names, rotation=45, ha="right", rotation_mode="anchor", parse_math=False
        )
        ax.set_xlim(-0.5, len(names) - 0.5)
    ax.set_xlabel(input_names(model)[axis.input])
    ax.set_ylabel(next(iter(outputs.values())) if len(outputs) == 1 else "outputs")
    return ax, colours


def _mark_centres(ax: Axes, model: Model, axis: _InputAxis, outputs: list[int]) -> None:
    """Each part's, on the means of its own outputs."""
    points, count = [], 0
    for part in model.parts:
        centres = part.centres.ravel()
        places = range(len(model.intercept)) if part is model else part.outputs
        drawn = columns(part.predict(centres))[:, np.isin(places, outputs)]
        across = axis.places(centres)
        points.append(np.column_stack([np.repeat(across, drawn.shape[1]), drawn.ravel()]))
        count += len(centres) if drawn.shape[1] else 0
    x, y = np.concatenate(points).T
    label = f"relevance vectors ({count})"
    ax.scatter(x, y, facecolors="white", edgecolors="black", zorder=3, label=label)
