"""Pictures of a fitted model. Needs the extra mrvr[plot].

Each function draws on the Matplotlib axes `ax`, or on a new figure, and returns the axes. Where
there is an `output`, it is a name or a position, or None for all the outputs. Missing values in Y
are skipped. If X and Y are the data of a robust fit, its outliers are crosses, at the edge if need
be.
"""

import typing as _typing

import numpy as _np

from mrvr import _arrays, _core, _labels, _model, _optional, _options

with _optional.needs_extra("plot", "matplotlib"):
    from matplotlib import pyplot as _pyplot
    from matplotlib import ticker as _ticker
    from matplotlib.axes import Axes as _Axes

__all__ = ["coverage", "evidence", "fit", "noise_correlation", "predicted_vs_observed", "section"]

_Flags: _typing.TypeAlias = "_np.typing.NDArray[_np.bool_]"

_MOST_LABELS = 12  # More outputs than this would crowd a legend or an axis.
_MOST_LEVELS = 30
_GUIDE = "0.6"


def fit(
    model: _model.Model,
    X: _arrays.Data,
    Y: _arrays.Data,
    *,
    output: int | str | None = None,
    level: float = 0.95,
    ax: _Axes | None = None,
) -> _Axes:
    """The data, the mean, its interval and the relevance vectors, for a model of one input."""
    x, y = _data(model, X, Y)
    if x.shape[1] != 1:
        raise ValueError(
            f"plot.fit needs a model of one input, but X has {x.shape[1]}: "
            "use plot.section or plot.predicted_vs_observed"
        )
    outputs = _outputs(model, output)
    axis = _InputAxis(model, x, 0)
    outlying = _outlier_mask(model, x, y)
    good = _np.where(outlying, _np.nan, y)

    ax, colours = _draw_curves(ax, model, axis, x[0], outputs, level, True)
    across = axis.places(x)
    for v, colour in colours.items():
        ax.scatter(across, good[:, v], s=9, color=colour, alpha=0.6, linewidths=0)
    _mark_centres(ax, model, axis, list(outputs))
    _mark_outliers(ax, _np.broadcast_to(across, y.shape), y, outlying, colours)
    ax.legend(fontsize="small")
    return ax


def section(
    model: _model.Model,
    X: _arrays.Data,
    along: int | str,
    *,
    at: _arrays.Data = None,
    output: int | str | None = None,
    level: float = 0.95,
    include_noise: bool = True,
    ax: _Axes | None = None,
) -> _Axes:
    """The mean and its interval along one input, which is a name or a position.

    That input runs over its range in X, or over its most frequent levels. The others are held `at`
    a point, by default their medians and most frequent levels in X. A dotted line marks the point.
    """
    x = model._checked_inputs(X)
    names = _input_names(model)
    if len(x) == 0 or x.shape[1] != len(names):
        raise ValueError(f"X must have {len(names)} columns and some rows, but has shape {x.shape}")
    u = _position("along", along, names, "an input's name")
    point = _typical_point(model, x) if at is None else _point(model, at)
    outputs = _outputs(model, output)
    axis = _InputAxis(model, x, u)

    ax, _ = _draw_curves(ax, model, axis, point, outputs, level, include_noise)
    if _np.isfinite(place := axis.places(point[[u]])[0]):
        ax.axvline(place, color=_GUIDE, linewidth=1, linestyle=":", zorder=0)
    held = [f"{name} = {_in_words(model, k, point[k])}" for k, name in enumerate(names) if k != u]
    if len(held) <= _MOST_LABELS:
        # With its dollars escaped, since wrapping takes no notice of parse_math.
        ax.set_title(", ".join(held).replace("$", r"\$"), fontsize="small", wrap=True)
    ax.legend(fontsize="small")
    return ax


def predicted_vs_observed(
    model: _model.Model,
    X: _arrays.Data,
    Y: _arrays.Data,
    *,
    output: int | str | None = None,
    ax: _Axes | None = None,
) -> _Axes:
    """The predictive mean against Y. A perfect model lies on the diagonal."""
    x, y = _data(model, X, Y)
    outputs = _outputs(model, output)
    mean = _columns(model.predict(x))
    outlying = _outlier_mask(model, x, y)
    good = _np.where(outlying, _np.nan, y)

    ax = _axes(ax)
    colours = {}
    for v, name in outputs.items():
        points = ax.scatter(good[:, v], mean[:, v], s=14, alpha=0.7, linewidths=0, label=name)
        colours[v] = points.get_facecolor()[:1]
    _mark_outliers(ax, y, mean, outlying, colours)
    first = next(iter(outputs))
    _draw_diagonal(ax, float(_np.nan_to_num(good[0, first], nan=mean[0, first])), len(outputs))
    ax.set(xlabel="observed", ylabel="predicted")
    return ax


def noise_correlation(model: _model.Model, *, ax: _Axes | None = None) -> _Axes:
    """The correlations between the outputs' noise."""
    names = list(_outputs(model, None).values())
    deviation = model.noise_std.copy()
    deviation[deviation == 0] = 1  # A constant output is correlated with nothing.
    correlation = model.noise_cov / deviation / deviation[:, _np.newaxis]

    ax = _axes(ax)
    image = ax.imshow(correlation, cmap="RdBu_r", vmin=-1, vmax=1)
    ax.figure.colorbar(image, ax=ax, label="noise correlation")
    ticks = range(0, len(names), -(-len(names) // _MOST_LABELS))
    labels = [names[v] for v in ticks]
    ax.set_xticks(ticks, labels, rotation=45, ha="right", rotation_mode="anchor")
    ax.set_yticks(ticks, labels)
    if len(names) <= _MOST_LABELS // 2:
        for (row, column), value in _np.ndenumerate(correlation):
            colour = "white" if abs(value) > 0.6 else "black"
            ax.text(column, row, f"{value:.2f}", ha="center", va="center", color=colour)
    return ax


def evidence(model: _model.Model, *, ax: _Axes | None = None) -> _Axes:
    """The log evidence after each step of the search, with the kinds of step marked.

    A model of several parts has a line for each.
    """
    histories = [part.history for part in model.parts]
    history = _np.concatenate(histories)
    steps = _np.concatenate([_np.arange(1, len(own) + 1) for own in histories])

    ax = _axes(ax)
    for own in histories:
        ax.plot(_np.arange(1, len(own) + 1), own["log_evidence"], color=_GUIDE, zorder=1)
    markers = {"reestimate": ".", "add": "^", "remove": "v", "swap": "D", "restart": "*"}
    for number, (action, marker) in enumerate(markers.items()):
        taken = history["action"] == action
        if taken.any():
            after = history["log_evidence"][taken]
            ax.scatter(steps[taken], after, s=24, color=f"C{number}", marker=marker, label=action)
    ax.xaxis.set_major_locator(_ticker.MaxNLocator(integer=True))
    ax.set(xlabel="step", ylabel="log evidence")
    if len(history):
        ax.legend(loc="lower right", fontsize="small")
    return ax


def coverage(
    model: _model.Model,
    X: _arrays.Data,
    Y: _arrays.Data,
    *,
    output: int | str | None = None,
    ax: _Axes | None = None,
) -> _Axes:
    """The share of Y inside the interval of each level. Pass held-out data: honest intervals lie
    on the diagonal, and overconfident ones below it."""
    x, y = _data(model, X, Y)
    outputs = _outputs(model, output)
    levels = [*_np.linspace(0.05, 0.95, 19), 0.99]
    intervals = (map(_columns, model.predict_interval(x, level)) for level in levels)
    good = ~_np.isnan(y) & ~_outlier_mask(model, x, y)
    inside = _np.array([((low <= y) & (y <= high) & good).sum(axis=0) for low, high in intervals])
    shares = inside / _np.where(good.any(axis=0), good.sum(axis=0), _np.nan)

    ax = _axes(ax)
    for v, name in outputs.items():
        ax.plot(levels, shares[:, v], marker=".", label=name)
    _draw_diagonal(ax, 0, len(outputs))
    ax.set(xlim=(0, 1.02), ylim=(0, 1.02), xlabel="level of the interval", ylabel="share covered")
    return ax


def _axes(ax: _Axes | None) -> _Axes:
    return _pyplot.subplots(layout="constrained")[1] if ax is None else ax


class _InputAxis:
    """The values of one input at which a model is drawn, from the rows x."""

    def __init__(self, model: _model.Model, x: _arrays.Table, u: int) -> None:
        self.input, self.is_category = u, u in model._categories
        column = x[:, u].astype(float)
        if self.is_category:
            levels, counts = _np.unique(column, return_counts=True)
            self.values = _np.sort(levels[_np.argsort(-counts, kind="stable")[:_MOST_LEVELS]])
        elif _np.isnan(column).all():
            raise ValueError(f"X has no value of {_input_names(model)[u]} to draw along")
        else:
            self.values = _np.linspace(_np.nanmin(column), _np.nanmax(column), 400)

    def places(self, values: _arrays.Table) -> _arrays.Table:
        """Where they lie on it. NaN for a level that it leaves out."""
        if not self.is_category:
            return values
        found = _np.searchsorted(self.values, values).clip(max=len(self.values) - 1)
        shown = _np.isclose(self.values[found], values, rtol=0, atol=0, equal_nan=True)
        return _np.where(shown, found, _np.nan)


def _typical_point(model: _model.Model, x: _arrays.Table) -> _arrays.Floats:
    point = _np.full(x.shape[1], _np.nan)
    for u, column in enumerate(x.T):
        if u in model._categories:
            levels, counts = _np.unique(column, return_counts=True)
            point[u] = levels[counts.argmax()]
        elif not _np.isnan(column).all():
            point[u] = _np.nanmedian(column)
    return point


def _in_words(model: _model.Model, u: int, value: float) -> str:
    if _np.isnan(value):
        return "missing"
    if u not in model._categories:
        return f"{value:.4g}"
    numbers = model._categories[u].numbers
    return next((name for name, number in numbers.items() if number == value), "a new level")


def _draw_curves(
    ax: _Axes | None,
    model: _model.Model,
    axis: _InputAxis,
    point: _arrays.Table,
    outputs: dict[int, str],
    level: float,
    include_noise: bool,
) -> tuple[_Axes, dict[int, _typing.Any]]:
    """Each output's mean and interval along an axis through the point. With their colours."""
    grid = _np.tile(point.astype(float), (len(axis.values), 1))
    grid[:, axis.input] = axis.values
    mean = _columns(model.predict(grid))
    low, high = map(_columns, model.predict_interval(grid, level, include_noise))
    across = axis.places(axis.values)

    ax = _axes(ax)
    colours = {}
    style = "o" if axis.is_category else "-"
    for v, name in outputs.items():
        label = name if len(outputs) <= _MOST_LABELS else None
        colour = colours[v] = ax.plot(across, mean[:, v], style, label=label)[0].get_color()
        if axis.is_category:
            ax.vlines(across, low[:, v], high[:, v], color=colour, alpha=0.3, linewidth=8)
        else:
            ax.fill_between(across, low[:, v], high[:, v], color=colour, alpha=0.18, linewidth=0)
    ax.fill_between([], [], [], color=_GUIDE, alpha=0.4, lw=0, label=f"{100 * level:g}% interval")
    if axis.is_category:
        names = [_in_words(model, axis.input, value) for value in axis.values]
        ax.set_xticks(
            across, names, rotation=45, ha="right", rotation_mode="anchor", parse_math=False
        )
        ax.set_xlim(-0.5, len(names) - 0.5)
    ax.set_xlabel(_input_names(model)[axis.input])
    ax.set_ylabel(next(iter(outputs.values())) if len(outputs) == 1 else "outputs")
    return ax, colours


def _draw_diagonal(ax: _Axes, through: float, n_outputs: int) -> None:
    ax.axline((through, through), slope=1, color=_GUIDE, linewidth=1, linestyle="--", zorder=0)
    if n_outputs <= _MOST_LABELS:
        ax.legend(loc="upper left", fontsize="small")


def _mark_centres(ax: _Axes, model: _model.Model, axis: _InputAxis, outputs: list[int]) -> None:
    """Each part's, on the means of its own outputs."""
    points, count = [], 0
    for part in model.parts:
        centres = part.centres.ravel()
        places = range(len(model.intercept)) if part is model else part.outputs
        drawn = _columns(part.predict(centres))[:, _np.isin(places, outputs)]
        across = axis.places(centres)
        points.append(_np.column_stack([_np.repeat(across, drawn.shape[1]), drawn.ravel()]))
        count += len(centres) if drawn.shape[1] else 0
    x, y = _np.concatenate(points).T
    label = f"relevance vectors ({count})"
    ax.scatter(x, y, facecolors="white", edgecolors="black", zorder=3, label=label)


def _outlier_mask(model: _model.Model, x: _arrays.Table, y: _arrays.Table) -> _Flags:
    """In the rows of `model.outliers`, the values that are far from the mean. None unless x is the
    training X, as far as the relevance vectors show."""
    outlying = _np.zeros(y.shape, bool)
    first = model.parts[0]
    rows, kept, vectors = model.outliers, first.relevance_indices, first.relevance_vectors
    if vectors.size == 0:
        kept = kept[:0]
    if len(rows) == 0 or max(rows[-1], kept.max(initial=0)) >= len(x):
        return outlying
    if len(kept) == 0 or _np.array_equal(x[kept], vectors, equal_nan=True):
        mean, std = map(_columns, model.predict(x[rows], return_std=True))
        sizes = _np.nan_to_num(_np.abs(y[rows] - mean) / _np.maximum(std, 1e-150))
        outlying[rows] = (sizes > 0) & (sizes >= _np.minimum(4, sizes.max(axis=1, keepdims=True)))
    return outlying


def _mark_outliers(
    ax: _Axes,
    across: _arrays.Table,
    up: _arrays.Table,
    outlying: _Flags,
    colours: dict[int, _typing.Any],
) -> None:
    """A sentinel must not set the limits of the axes."""
    if not outlying[:, list(colours)].any():
        return
    limits = ax.get_xlim(), ax.get_ylim()
    for v, colour in colours.items():
        x, y = (
            _np.clip(values[outlying[:, v], v], min(ends), max(ends))
            for values, ends in zip((across, up), limits, strict=True)
        )
        ax.scatter(x, y, color=colour, marker="x", zorder=4, clip_on=False)
    rows = outlying[:, list(colours)].any(axis=1).sum()
    ax.scatter([], [], color="black", marker="x", label=f"outliers ({rows})")
    ax.set(xlim=limits[0], ylim=limits[1])


def _columns(prediction: _arrays.Floats) -> _arrays.Floats:
    return prediction if prediction.ndim == 2 else prediction[:, _np.newaxis]


def _data(
    model: _model.Model, X: _arrays.Data, Y: _arrays.Data
) -> tuple[_arrays.Table, _arrays.Table]:
    n_outputs = len(model.intercept)
    skip = _core.Missing.skip
    x = model._checked_inputs(X)
    y = _arrays.as_inputs(Y, model.output_names, n_outputs, "Y", missing=skip)
    if y.shape != (len(x), n_outputs) or len(x) == 0:
        raise ValueError(
            f"X and Y must have the same number of rows, at least one, and Y must have "
            f"{n_outputs} columns, but their shapes are {x.shape} and {y.shape}"
        )
    _core.check_finite(y, "Y", 0, skip)
    return x, y


def _point(model: _model.Model, at: _arrays.Data) -> _arrays.Table:
    """From a value for each input: in order, by name, or as a table of one row."""
    names = _input_names(model)
    labels = list(at) if isinstance(at, dict) else _labels.row_names(at)
    if labels and not _labels.is_frame(at) and (isinstance(at, dict) or model.input_names):
        if absent := [name for name in names if name not in labels]:
            raise ValueError(f"at has no value for the inputs {absent}")
        at = [at[name] for name in names]
    if not _labels.is_frame(at):
        at = _np.atleast_2d(_arrays.as_array(at, "at"))
    x = model._checked_inputs(at, "at")
    if x.shape != (1, len(names)):
        raise ValueError(f"at must be one point of {len(names)} inputs, but has shape {x.shape}")
    return x.ravel()


def _input_names(model: _model.Model) -> tuple[str, ...]:
    count = model._handle.n_inputs
    return model.input_names or (("x",) if count == 1 else tuple(f"x{u}" for u in range(count)))


def _outputs(model: _model.Model, output: int | str | None) -> dict[int, str]:
    """The position and the name of each output to draw."""
    count = len(model.intercept)
    names = model.output_names or tuple(f"y{v}" for v in range(count))  # As in the report.
    if output is None:
        return dict(enumerate(names))
    v = _position("output", output, names, "None, an output's name")
    return {v: names[v]}


def _position(argument: str, given: int | str, names: tuple[str, ...], others: str) -> int:
    allowed = f"{others}, or a position below {len(names)}"
    position = _options.integer(argument, names.index(given) if given in names else given, allowed)
    if not -len(names) <= position < len(names):
        _options.refuse(argument, allowed, given)
    return position % len(names)
