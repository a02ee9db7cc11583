"""What the pictures share: their axes, data, names and outliers."""

from typing import Any, TypeAlias

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes
from numpy.typing import NDArray

from mrvr import _core as core
from mrvr._arrays import Data, Floats, Table, as_inputs
from mrvr._model import Model
from mrvr._options import integer, refuse

Flags: TypeAlias = NDArray[np.bool_]

MOST_LABELS = 12  # More outputs than this would crowd a legend or an axis.
GUIDE = "0.6"


def axes_or_new(ax: Axes | None) -> Axes:
    return pyplot.subplots(layout="constrained")[1] if ax is None else ax


def columns(prediction: Floats) -> Floats:
    return prediction if prediction.ndim == 2 else prediction[:, np.newaxis]


def checked_data(model: Model, X: Data, Y: Data) -> tuple[Table, Table]:
    n_outputs = len(model.intercept)
    skip = core.Missing.skip
    x = model._checked_inputs(X)
    y = as_inputs(Y, model.output_names, n_outputs, "Y", missing=skip)
    if y.shape != (len(x), n_outputs) or len(x) == 0:
        raise ValueError(
            f"X and Y must have the same number of rows, at least one, and Y must have "
            f"{n_outputs} columns, but their shapes are {x.shape} and {y.shape}"
        )
    core.check_finite(y, "Y", 0, skip)
    return x, y


def input_names(model: Model) -> tuple[str, ...]:
    count = model._handle.n_inputs
    return model.input_names or (("x",) if count == 1 else tuple(f"x{u}" for u in range(count)))


def output_names(model: Model) -> tuple[str, ...]:
    count = model._handle.n_outputs
    return model.output_names or tuple(f"y{v}" for v in range(count))  # As in the report.


def chosen_outputs(names: tuple[str, ...], output: int | str | None) -> dict[int, str]:
    """The position and the name of each output to draw."""
    if output is None:
        return dict(enumerate(names))
    v = position_of("output", output, names, "None, an output's name")
    return {v: names[v]}


def position_of(argument: str, given: int | str, names: tuple[str, ...], others: str) -> int:
    allowed = f"{others}, or a position below {len(names)}"
    position = integer(argument, names.index(given) if given in names else given, allowed)
    if not -len(names) <= position < len(names):
        refuse(argument, allowed, given)
    return position % len(names)


def outlier_mask(model: Model, x: Table, y: Table) -> Flags:
    """In the rows of `model.outliers`, the values that are far from the mean. None unless x is the
    training X, as far as the relevance vectors show."""
    outlying = np.zeros(y.shape, bool)
    first = model.parts[0]
    rows, kept, vectors = model.outliers, first.relevance_indices, first.relevance_vectors
    if vectors.size == 0:
        kept = kept[:0]
    if len(rows) == 0 or max(rows[-1], kept.max(initial=0)) >= len(x):
        return outlying
    if len(kept) == 0 or np.array_equal(x[kept], vectors, equal_nan=True):
        outlying[rows] = far_values(y[rows], *map(columns, model.predict(x[rows], return_std=True)))
    return outlying


def far_values(y: Table, mean: Floats, std: Floats) -> Flags:
    """Of rows that each have an outlier."""
    sizes = np.nan_to_num(np.abs(y - mean) / np.maximum(std, 1e-150))
    return np.asarray((sizes > 0) & (sizes >= np.minimum(4, sizes.max(axis=1, keepdims=True))))


def mark_outliers(
    ax: Axes,
    across: Table,
    up: Table,
    outlying: Flags,
    colours: dict[int, Any],
) -> None:
    """A sentinel must not set the limits of the axes."""
    if not outlying[:, list(colours)].any():
        return
    limits = ax.get_xlim(), ax.get_ylim()
    for v, colour in colours.items():
        x, y = (
            np.clip(values[outlying[:, v], v], min(ends), max(ends))
            for values, ends in zip((across, up), limits, strict=True)
        )
        ax.scatter(x, y, color=colour, marker="x", zorder=4, clip_on=False)
    rows = outlying[:, list(colours)].any(axis=1).sum()
    ax.scatter([], [], color="black", marker="x", label=f"outliers ({rows})")
    ax.set(xlim=limits[0], ylim=limits[1])
