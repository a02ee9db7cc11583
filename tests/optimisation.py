"""Exact functions with known minima, and a loop of expected improvement that looks for them.

They are the usual test functions of global optimisation. Each takes points of the unit cube.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr
from scipy.stats import qmc

from dense import Array

# From runs and their outputs to a function that gives the means and the stds, each (n, V).
Surrogate = Callable[[Array, Array], Callable[[Array], tuple[Array, Array]]]


class Task(NamedTuple):
    """Output 0 is minimised, and any other must not be positive."""

    simulate: Callable[[Array], Array]
    inputs: int
    runs: int
    minimum: float


def branin(u: Array) -> Array:
    a, b = 15 * u[:, :1] - 5, 15 * u[:, 1:]
    valley = b - 5.1 / (4 * np.pi**2) * a**2 + 5 / np.pi * a - 6
    return valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a) + 10


def camel(u: Array) -> Array:
    a, b = 6 * u[:, :1] - 3, 4 * u[:, 1:] - 2
    return (4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + (4 * b**2 - 4) * b**2


def _wells(u: Array, steepness: list[list[float]], places: list[list[int]]) -> Array:
    squares = np.sum(steepness * (u[:, None] - np.array(places) / 1e4) ** 2, axis=2)
    return -np.exp(-squares) @ [[1], [1.2], [3], [3.2]]


def hartmann3(u: Array) -> Array:
    places = [[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381, 5743, 8828]]
    return _wells(u, [[3, 10, 30], [0.1, 10, 35]] * 2, places)


def hartmann6(u: Array) -> Array:
    steepness = [
        [10, 3, 17, 3.5, 1.7, 8],
        [0.05, 10, 17, 0.1, 8, 14],
        [3, 3.5, 1.7, 10, 17, 8],
        [17, 8, 0.05, 10, 0.1, 14],
    ]
    places = [
        [1312, 1696, 5569, 124, 8283, 5886],
        [2329, 4135, 8307, 3736, 1004, 9991],
        [2348, 1451, 3522, 2883, 3047, 6650],
        [4047, 8828, 8732, 5743, 1091, 381],
    ]
    return _wells(u, steepness, places)


def branin_in_a_disc(u: Array) -> Array:
    """The disc holds one of the three minima."""
    return np.hstack([branin(u), np.sum((u - 0.5) ** 2, axis=1, keepdims=True) - 2 / 9])


def slope_and_wave(u: Array) -> Array:
    """The minimum lies on the constraint."""
    a, b = u.T
    return np.column_stack([a + b, 1.5 - a - 2 * b - np.sin(2 * np.pi * (a**2 - 2 * b)) / 2])


TASKS = {
    "Branin": Task(branin, 2, 40, 5 / (4 * np.pi)),
    "six-hump camel": Task(camel, 2, 60, -1.0316284535),
    "Hartmann 3": Task(hartmann3, 3, 50, -3.8627797873),
    "Hartmann 6": Task(hartmann6, 6, 80, -3.3223680114),
}
CONSTRAINED = {
    "Branin in a disc": Task(branin_in_a_disc, 2, 40, 5 / (4 * np.pi)),
    "slope and wave": Task(slope_and_wave, 2, 40, 0.599788052),
}


def _log_improvement(mean: Array, std: Array, best: float) -> Array:
    """Expected improvement times the chance that the constraints hold, or that chance alone."""
    std = np.maximum(std, 1e-150)
    feasible = log_ndtr(-mean[:, 1:] / std[:, 1:]).sum(axis=1)
    if np.isinf(best):
        return feasible
    z = np.clip((best - mean[:, 0]) / std[:, 0], -30, 1e100)
    gains = z * ndtr(z) + np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
    return feasible + np.log(std[:, 0]) + np.log(gains)


def regret(task: Task, surrogate: Surrogate, seed: int) -> float:
    """How far the best feasible run ends above the minimum, from 5 runs for each input."""
    rng = np.random.default_rng(seed)
    X = qmc.LatinHypercube(task.inputs, seed=seed).random(5 * task.inputs)
    while True:
        Y = task.simulate(X)
        values = np.where((Y[:, 1:] <= 0).all(axis=1), Y[:, 0], np.inf)
        if len(X) == task.runs:
            return float(values.min() - task.minimum)
        predict = surrogate(X, Y)
        candidates = rng.random((1000, task.inputs))
        chosen = X[values.argmin()]
        for _ in range(3):  # Each round looks around the last one's choice, at many distances.
            steps = 10 ** rng.uniform(-4.5, -1, (500, 1)) * rng.normal(size=(500, task.inputs))
            candidates = np.vstack([candidates, np.clip(chosen + steps, 0, 1)])
            candidates = candidates[~(candidates[:, None] == X).all(axis=2).any(axis=1)]
            chosen = candidates[_log_improvement(*predict(candidates), values.min()).argmax()]
            candidates = chosen[None]
        X = np.vstack([X, chosen])
