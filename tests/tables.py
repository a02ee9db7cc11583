"""Problems whose columns are not plain numbers. Each function takes a seed."""

from __future__ import annotations

import numpy as np
import pandas as pd

import mrvr
from dense import Array
from designs import Design, measure

POSITIVE = (0, np.inf)
METALS = np.array(["zinc", "iron", "tin", "lead", "copper"])


def alloys(seed: int, rows: int = 120, levels: int = 6, interaction: float = 0) -> Design:
    """Two numbers, and a code that shifts the response and perhaps tilts it."""
    rng = np.random.default_rng(seed)
    shifts, tilts = rng.normal(size=(2, levels))

    def f(x):
        code = x[:, 2].astype(int)
        return np.cos(4 * x[:, 0]) + x[:, 1] * (1 + interaction * tilts[code]) + shifts[code]

    X, new = (
        np.column_stack([rng.random((n, 2)), rng.integers(levels, size=n)]) for n in (rows, 900)
    )
    return measure(f, X, new, 0.1, rng)


def compass(seed: int) -> Design:
    """A drag by bearing in degrees and by speed."""
    rng = np.random.default_rng(seed)
    X, new = (rng.uniform([0, 1], [360, 3], (n, 2)) for n in (45, 600))
    return measure(lambda x: x[:, 1] * np.exp(np.sin(np.radians(x[:, 0] + 80))), X, new, 0.05, rng)


def related(seed: int, rows: int = 300, noise: float = 0.1) -> Design:
    """Three inputs with correlations of 0.8."""
    rng = np.random.default_rng(seed)
    X, new = (2 * rng.normal(size=(n, 1)) + rng.normal(size=(n, 3)) for n in (rows, 1500))
    return measure(lambda x: np.sin(x[:, 0] / 2) + x[:, 1] / 2 + x[:, 2] / 4, X, new, noise, rng)


def with_holes(X: Array, columns: list[int], share: float = 0.2, seed: int = 0) -> Array:
    holed = np.array(X, float)
    hidden = np.random.default_rng(seed).random((len(X), len(columns))) < share
    holed[:, columns] = np.where(hidden, np.nan, holed[:, columns])
    return holed


def coverage(model: mrvr.Model, X: Array, observed: Array) -> Array:
    """Of each output's 95% intervals."""
    low, high = model.predict_interval(X)
    return np.mean((low <= observed) & (observed <= high), axis=0)


def _through(link, latent, sd: float, seed: int, rows: int = 90) -> Design:
    rng = np.random.default_rng(seed)
    X, y, new, truth, observed, _ = measure(
        latent, rng.random((rows, 2)), rng.random((800, 2)), sd, rng
    )
    return Design(X, link(y), new, link(truth), link(observed))


def decades(seed: int, rows: int = 90) -> Design:
    """A positive output that spans three decades, and is measured to a tenth."""
    return _through(np.exp, lambda x: 2 * np.cos(5 * x[:, 0]) + 3 * x[:, 1] ** 2, 0.1, seed, rows)


def conversion(seed: int) -> Design:
    """A percentage that saturates at both ends."""

    def logit(x):
        return 12 * x[:, 0] - 6 + 2 * np.sin(5 * x[:, 1])

    return _through(lambda t: 100 / (1 + np.exp(-t)), logit, 0.1, seed)


def drizzle(seed: int) -> Design:
    """Exactly 0 on about half of the rows."""
    return _through(lambda t: t.clip(0), lambda x: np.sin(6 * x[:, 0]) + x[:, 1] - 0.5, 0.03, seed)


def arrivals(seed: int) -> Design:
    """Poisson counts, many of which are 0."""
    rng = np.random.default_rng(seed)
    X, new = rng.uniform(0, 9, (160, 1)), rng.uniform(0, 9, (800, 1))
    rates, truth = (np.exp(1 + 3 * np.cos(x[:, 0])) for x in (X, new))
    return Design(X, 1.0 * rng.poisson(rates), new, truth, 1.0 * rng.poisson(truth))


def castings(seed: int = 0, rows: int = 150) -> tuple[pd.DataFrame, Array]:
    """A table with a text column, and its output."""
    X, y, *_ = alloys(seed, rows, len(METALS))
    return pd.DataFrame({"heat": X[:, 0], "metal": METALS[X[:, 2].astype(int)], "load": X[:, 1]}), y


EVERYTHING = {
    "categorical": [2, 3],
    "periodic": {4: 24},
    "missing": "impute",
    "output_range": [POSITIVE, (0, 1), None, (-np.inf, 5)],
}


def everything(rows: int = 200, seed: int = 0) -> tuple[Array, Array]:
    """X and Y for those options: two numbers, few levels, many levels and an hour, with holes."""
    rng = np.random.default_rng(seed)
    a, few, many = rng.normal(size=rows), rng.integers(3, size=rows), rng.integers(12, size=rows)
    b, hour = a + 0.5 * rng.normal(size=rows), rng.uniform(0, 24, rows)
    t = np.sin(a) + b / 2 + few / 2 + np.cos(many) / 2 + np.sin(hour * np.pi / 12) / 2
    T = t[:, None] + rng.normal(0, 0.1, (rows, 4))
    Y = np.column_stack(
        [np.exp(T[:, 0]), 1 / (1 + np.exp(-2 * T[:, 1])), T[:, 2], 5 - np.exp(-T[:, 3])]
    )
    return with_holes(np.column_stack([a, b, 10 * few, many, hour]), [0, 1, 2, 4], 0.04, seed), Y
