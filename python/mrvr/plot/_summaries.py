"""What a model has learned, as a whole."""

import re

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from mrvr._arrays import Data, Floats
from mrvr._importance import MOST_UNORDERED
from mrvr._model import Model
from mrvr.plot._common import (
    GUIDE,
    MOST_LABELS,
    axes_or_new,
    chosen_outputs,
    input_names,
    output_names,
)


def noise_correlation(model: Model, *, ax: Axes | None = None) -> Axes:
    """The correlations between the outputs' noise."""
    names = output_names(model)
    deviation = model.noise_std.copy()
    deviation[deviation == 0] = 1  # A constant output is correlated with nothing.
    correlation = model.noise_cov / deviation / deviation[:, np.newaxis]

    ax = axes_or_new(ax)
    image = ax.imshow(correlation, cmap="RdBu_r", vmin=-1, vmax=1)
    ax.figure.colorbar(image, ax=ax, label="noise correlation")
    ticks = range(0, len(names), -(-len(names) // MOST_LABELS))
    labels = [names[v] for v in ticks]
    ax.set_xticks(ticks, labels, rotation=45, ha="right", rotation_mode="anchor")
    ax.set_yticks(ticks, labels)
    if len(names) <= MOST_LABELS // 2:
        for (row, column), value in np.ndenumerate(correlation):
            colour = "white" if abs(value) > 0.6 else "black"
            ax.text(column, row, f"{value:.2f}", ha="center", va="center", color=colour)
    return ax


def evidence(model: Model, *, ax: Axes | None = None) -> Axes:
    """The log evidence after each step of the search, with the kinds of step marked.

    A model of several parts has a line for each.
    """
    histories = [part.history for part in model.parts]
    history = np.concatenate(histories)
    steps = np.concatenate([np.arange(1, len(own) + 1) for own in histories])

    ax = axes_or_new(ax)
    for own in histories:
        ax.plot(np.arange(1, len(own) + 1), own["log_evidence"], color=GUIDE, zorder=1)
    markers = {"reestimate": ".", "add": "^", "remove": "v", "swap": "D", "restart": "*"}
    for number, (action, marker) in enumerate(markers.items()):
        taken = history["action"] == action
        if taken.any():
            after = history["log_evidence"][taken]
            ax.scatter(steps[taken], after, s=24, color=f"C{number}", marker=marker, label=action)
    ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    ax.set(xlabel="step", ylabel="log evidence")
    if len(history):
        ax.legend(loc="lower right", fontsize="small")
    return ax


def importance(
    model: Model, X: Data, *, output: int | str | None = None, ax: Axes | None = None
) -> Axes:
    """`model.importance(X)`: bars for a few inputs, and a curve for a spectrum or for many.

    The curve runs over the wavelengths, if the inputs' names hold them.
    """
    outputs = chosen_outputs(output_names(model), output)
    effects = np.atleast_2d(model.importance(X))
    names = input_names(model)
    label = "importance, in sds of the output"

    ax = axes_or_new(ax)
    if model._handle.spectra or len(names) > MOST_UNORDERED or len(outputs) > MOST_LABELS:
        across, quantity = _positions(model)
        for v, name in outputs.items():
            ax.plot(across, effects[v], linewidth=1, label=name)
        ax.set(xlabel=quantity, ylabel=label, ylim=(0, None))
    else:
        order = np.argsort(effects[list(outputs)].max(axis=0), kind="stable")
        height = 0.8 / len(outputs)
        for k, (v, name) in enumerate(outputs.items()):
            places = np.arange(len(names)) + 0.4 - (k + 0.5) * height
            ax.barh(places, effects[v, order], height, label=name)
        ax.set_yticks(range(len(names)), [names[u] for u in order], parse_math=False)
        ax.set_xlabel(label)
    if len(outputs) <= MOST_LABELS:
        ax.legend(fontsize="small")
    return ax


def _positions(model: Model) -> tuple[Floats, str]:
    """The numbers in names such as "1100", "nm1100" or "1100 nm", and the text beside them."""
    parts = [re.fullmatch(r"(\D*)(\d+(?:\.\d+)?)(\D*)", name) for name in model.input_names or ()]
    found = [own for own in parts if own]
    numbers = np.array([float(own[2]) for own in found])
    texts = {f"{own[1]} {own[3]}".strip(" _.") for own in found}
    if len(found) == len(parts) and len(texts) == 1 and len(set(np.sign(np.diff(numbers)))) == 1:
        return numbers, texts.pop() or "channel"
    return np.arange(model._handle.n_inputs, dtype=float), "column of X"
