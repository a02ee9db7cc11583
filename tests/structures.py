"""Problems that each call for one of the forms of `adapt="all"`. Each function takes a seed."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from dense import Array
from designs import Design, measure


def random_curve(rng: np.random.Generator, width: float) -> Callable[[Array], Array]:
    """A smooth function of sd 1. It has so many frequencies that none stands out."""
    rates, phases = rng.normal(0, 1 / width, 2000), rng.uniform(0, 2 * np.pi, 2000)
    return lambda t: np.cos(np.outer(t, rates) + phases).sum(axis=1) / np.sqrt(1000)


def climb(seed: int) -> Design:
    """A steady rise with ripples, forecast over a further half of the record."""
    t = np.arange(150.0)[:, None]
    rng = np.random.default_rng(seed)
    ripple = random_curve(rng, 2)

    def f(t: Array) -> Array:
        return 0.4 * t[:, 0] + 0.7 * ripple(t)

    return measure(f, t[:100], t[100:], 0.2, rng)


def depths(seed: int) -> Design:
    """Rock temperature by place and depth. The map goes three times as deep as the wells."""
    rng = np.random.default_rng(seed)

    def f(u: Array) -> Array:
        return 12 * u[:, 2] + 1.5 * np.sin(7 * u[:, 0]) * np.cos(5 * u[:, 1])

    return measure(f, rng.random((90, 3)) * [1, 1, 0.3], rng.random((500, 3)), 0.15, rng)


def tides(seed: int, rows: int = 200) -> Design:
    """A skewed cycle of 12.4 hours on a rising level, beside an input that bends it. The forecast
    is over the next four cycles."""
    rng = np.random.default_rng(seed)

    def f(x: Array) -> Array:
        phase = 2 * np.pi * x[:, 0] / 12.4
        return np.exp(np.sin(phase)) + 0.02 * x[:, 0] + np.sin(5 * x[:, 1])

    X, X_new = rng.random((rows, 2)) * [150, 1], rng.random((400, 2)) * [50, 1] + [150, 0]
    return measure(f, X, X_new, 0.1, rng)


def swell(seed: int) -> Design:
    """Small quick waves on a large slow one, read inside two gaps."""
    rng = np.random.default_rng(seed)
    ripple = random_curve(rng, 0.5)

    def f(t: Array) -> Array:
        return 6 * np.cos(t[:, 0] / 9) + 0.3 * ripple(t)

    t = np.arange(0, 70, 0.3)[:, None]
    gap = (abs(t - [22, 48]) < 3.5).any(axis=1)
    return measure(f, t[~gap], t[gap], 0.04, rng)


def gauges(seed: int) -> Design:
    """Sixteen gauges on twenty days, each with a bias of its own, read at new places."""
    rng = np.random.default_rng(seed)
    weather = random_curve(rng, 1.5)

    def f(u: Array) -> Array:
        return np.sin(4 * u[:, 0] + 2 * u[:, 1]) + weather(u[:, 2])

    gauge = np.arange(320) // 20
    X = np.column_stack([rng.random((16, 2))[gauge], np.arange(320) % 20])
    X_new = rng.random((500, 3)) * [0.8, 0.8, 19] + [0.1, 0.1, 0]
    y = rng.normal(f(X) + rng.normal(0, 0.15, 16)[gauge], 0.1)
    return Design(X, y, X_new, f(X_new), rng.normal(f(X_new), np.hypot(0.15, 0.1)), gauge)


def burst(seed: int) -> Design:
    """A flat signal with one burst, which sets in at once and dies away slowly."""
    rng = np.random.default_rng(seed)

    def f(t: Array) -> Array:
        after = np.maximum(t[:, 0] - 0.4, 0)
        return 5 * (np.exp(-10 * after) - np.exp(-150 * after))

    return measure(f, rng.random((250, 1)), rng.random((1000, 1)), 0.05, rng)


def front(seed: int) -> Design:
    """A steep front along one input, and a gentle wave along the other."""
    rng = np.random.default_rng(seed)

    def f(u: Array) -> Array:
        return np.tanh(60 * (u[:, 0] - 0.3)) + np.cos(4 * u[:, 1])

    return measure(f, rng.random((200, 2)), rng.random((500, 2)), 0.02, rng)


def power_law(seed: int) -> Design:
    """An exact function that is smooth in the logarithms of its inputs."""
    rng = np.random.default_rng(seed)

    def f(u: Array) -> Array:
        a, b, c = np.log(u.T + 0.02)
        return np.sin(a + b / 2) + c * a / 4

    return measure(f, rng.random((120, 3)), rng.random((500, 3)), 0, rng)


def _random_walks(rng: np.random.Generator, n: int, order: int) -> Callable[[Array], Array]:
    """A rough curve of sd 1 for each of n inputs in [0, 1]. Order 2 is the integral of a walk."""
    knots, walks = np.linspace(0, 1, 400), rng.normal(size=(n, 400))
    for _ in range(order):
        walks = np.cumsum(walks - walks.mean(axis=1, keepdims=True), axis=1)
    walks = (walks - walks.mean(axis=1, keepdims=True)) / walks.std(axis=1, keepdims=True)
    return lambda u: np.array(
        [np.interp(x, knots, walk) for x, walk in zip(u.T, walks, strict=True)]
    )


def walks(seed: int) -> Design:
    """A sum of random walks, one for each of five inputs."""
    rng = np.random.default_rng(seed)
    curves = _random_walks(rng, 5, 1)
    return measure(
        lambda u: curves(u).sum(axis=0), rng.random((300, 5)), rng.random((500, 5)), 0.03, rng
    )


def kinks(seed: int) -> Design:
    """A sum of products of two curves whose slopes are random walks."""
    rng = np.random.default_rng(seed)
    pairs = [_random_walks(rng, 2, 2) for _ in range(20)]

    def f(u: Array) -> Array:
        return sum(pair(u).prod(axis=0) for pair in pairs)

    return measure(f, rng.random((300, 2)), rng.random((500, 2)), 0, rng)


def outage(seed: int) -> Design:
    """Two sensors that read nearly alike. The second is down for a third of the record."""
    rng = np.random.default_rng(seed)
    signal, own = random_curve(rng, 1.5), random_curve(rng, 5)

    def f(t: Array) -> Array:
        return np.column_stack([signal(t), 0.8 * signal(t) + 0.1 * own(t) + 3])

    t = np.linspace(0, 30, 240)[:, None]
    is_down = abs(t[:, 0] - 15) < 5
    design = measure(f, t, t[is_down], 0.1, rng)
    design.y[is_down, 1] = np.nan
    return design


def meshes(seed: int, runs: tuple[int, ...] = (90, 10)) -> Design:
    """A code on ever finer meshes, each with so many runs. Each result is a multiple of the one
    before, plus a plane."""
    rng = np.random.default_rng(seed)

    def f(u: Array) -> Array:
        results = [np.cos(6 * u[:, 0]) * np.sin(5 * u[:, 1] + 1)]
        for k in range(1, len(runs)):
            results.append(1.4 * results[-1] + 0.6 * u[:, k % 2])
        return np.column_stack(results)

    design = measure(f, rng.random((runs[0], 2)), rng.random((500, 2)), 0.004, rng)
    design.y[np.arange(runs[0])[:, None] >= runs] = np.nan
    return design


def stated_sds(X: Array) -> Array:
    """Error bars from 0.002 to 0.4, which have nothing to do with the place."""
    return 0.002 * 200 ** (977 * X[:, 0] % 1)


def scatter(seed: int, rows: int = 160) -> Design:
    """Readings with `stated_sds`, and a further scatter of 0.08."""
    rng = np.random.default_rng(seed)
    X, X_new = 12 * rng.random((rows, 1)), 12 * rng.random((1000, 1))
    y, observed = (rng.normal(np.cos(x[:, 0]), np.hypot(stated_sds(x), 0.08)) for x in (X, X_new))
    return Design(X, y, X_new, np.cos(X_new[:, 0]), observed)


def everything() -> tuple[Array, Array, Array]:
    """X, Y and weights. The first output calls for every term and stage, and the second follows."""
    rng = np.random.default_rng(1)
    X = rng.random((170, 2)) * [60, 1]
    cycle = 2 * np.sin(2 * np.pi * X[:, 0] / 7) + 0.3 * X[:, 0]
    first = cycle + np.log(X[:, 1] + 0.002) + abs(np.sin(11 * X[:, 1])) ** 0.5
    Y = rng.normal(np.column_stack([first, 2 * first]), np.hypot(stated_sds(X), 0.2)[:, None])
    Y[20:, 1] = np.nan
    return X, Y, stated_sds(X) ** -2
