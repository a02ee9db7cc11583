"""Ways of collecting data that trip up kriging. Each function takes a seed."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

import mrvr
from cases import rms
from dense import Array


class Design(NamedTuple):
    X: Array
    y: Array
    X_new: Array
    truth: Array  # At X_new, without noise.
    observed: Array  # With it.
    groups: Array | None = None

    def fit(self, **options) -> mrvr.Model:
        return mrvr.fit(self.X, self.y, **{"groups": self.groups, **options})

    def score(self, **options) -> tuple[float, float]:
        """The RMSE against the truth, and the coverage of 95% intervals."""
        mean, std = self.fit(**options).predict(self.X_new, return_std=True)
        return rms(mean - self.truth), float(np.mean(abs(mean - self.observed) <= 1.96 * std))

    def stopped_fits(self, n_stops: int, **options) -> Iterator[mrvr.Model]:
        """Models from fits that the callback stops, at evenly spaced calls from first to last."""
        calls = []
        self.fit(callback=calls.append, n_threads=1, **options)
        for last in np.linspace(1, len(calls), n_stops).astype(int):
            seen = []

            def stop(progress, seen=seen, last=last):
                seen.append(progress)
                return len(seen) >= last

            model = self.fit(callback=stop, n_threads=1, **options)
            assert len(seen) == last
            assert "stopped" in str(model)
            yield model


def error_of(model: mrvr.Model, design: Design) -> float:
    return rms(model.predict(design.X_new) - design.truth)


def measure(f: Callable[[Array], Array], X: Array, X_new: Array, sd: float, rng) -> Design:
    y, observed = (rng.normal(f(x), sd) for x in (X, X_new))
    return Design(X, y, X_new, f(X_new), observed)


def full_factorial(*levels: int) -> Array:
    return np.indices(levels).reshape(len(levels), -1).T / (np.array(levels) - 1)


def camel(u: Array) -> Array:
    """The six-hump camel function, on the unit square."""
    a, b = 4 * u[:, 0] - 2, 2 * u[:, 1] - 1
    return (4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + 4 * (b**2 - 1) * b**2


def replicates(seed: int) -> Design:
    """A saturating response at seven uneven doses, with sixteen wells at each."""
    doses = np.repeat([0, 0.5, 1, 2, 3, 4.5, 6], 16)
    rng = np.random.default_rng(seed)
    return measure(lambda x: 5 * x**2 / (4 + x**2), doses, rng.uniform(0, 6, 300), 0.3, rng)


def rescans(seed: int) -> Design:
    """Mixtures of five compounds. Each has four spectra and one reference value."""
    rng = np.random.default_rng(seed)
    peaks = 1 / (1 + ((np.arange(90) - rng.uniform(10, 80, (5, 1))) / 7) ** 2)
    slopes = np.array([1.5, -1, 0, 0.5, 0])
    mixtures, new = rng.standard_normal((35, 5)), rng.standard_normal((300, 5))
    sample = np.repeat(np.arange(35), 4)
    X, X_new = (rng.normal(amounts @ peaks, 0.01) for amounts in (mixtures[sample], new))
    y, observed = (rng.normal(amounts @ slopes, 0.25) for amounts in (mixtures, new))
    return Design(X, y[sample], X_new, new @ slopes, observed, sample)


def batches(seed: int) -> Design:
    """Bursts of eight readings of a slow drift. Each burst is off by an error of its own."""
    rng = np.random.default_rng(seed)
    batch = np.repeat(np.arange(36), 8)
    t = np.sort(rng.uniform(0, 100, 36))[batch] + rng.uniform(0, 0.02, len(batch))
    new = rng.uniform(t.min(), t.max(), 400)
    y = rng.normal(np.cos(t / 9) + rng.normal(0, 0.15, 36)[batch], 0.02)
    return Design(t, y, new, np.cos(new / 9), rng.normal(np.cos(new / 9), 0.15), batch)


def oscillation(seed: int) -> Design:
    """2400 readings over 150 periods."""
    rng = np.random.default_rng(seed)
    t, new = rng.uniform(0, 450, 2400), rng.uniform(3, 447, 600)
    return measure(lambda t: np.cos(2 * np.pi * t / 3), t, new, 0.1, rng)


def factorial(seed: int) -> Design:
    """Exact values on a 9 × 9 grid."""
    rng = np.random.default_rng(seed)
    return measure(camel, full_factorial(9, 9), rng.uniform(size=(400, 2)), 0, rng)


def transects(seed: int) -> Design:
    """Exact values along five finely sampled lines, read between the lines."""
    rng = np.random.default_rng(seed)

    def f(u: Array) -> Array:
        return np.cos(6 * u[:, 1] + u[:, 0]) + 2 * u[:, 0] ** 2

    return measure(f, full_factorial(5, 32), rng.uniform(size=(400, 2)), 0, rng)


def handful(seed: int) -> Design:
    """Nine exact runs of a wave that grows."""
    rng = np.random.default_rng(seed)
    return measure(lambda x: 10 * x * np.sin(10 * x), np.linspace(0, 1, 9), rng.random(200), 0, rng)


def season(seed: int) -> Design:
    """Seven years of monthly values with a trend, read over the next half year."""
    years = np.arange(90) / 12
    rng = np.random.default_rng(seed)
    return measure(lambda t: 3 * np.cos(2 * np.pi * t) - t, years[:84], years[84:], 0.1, rng)


def one_hot(seed: int) -> Design:
    """An input in the thousands, and ten categories of which some have a few rows."""
    rng = np.random.default_rng(seed)
    effects, shares = rng.standard_normal(10), np.arange(1, 11) / 55
    X = np.column_stack([rng.uniform(0, 9e3, 700), rng.multinomial(1, shares, 700)])
    return measure(
        lambda x: np.cos(x[:, 0] / 1500) + x[:, 1:] @ effects, X[:280], X[280:], 0.1, rng
    )


def optimiser(seed: int) -> Design:
    """Exact values at scattered points, and at 45 that lie ever closer around a minimum."""
    rng = np.random.default_rng(seed)
    trace = rng.normal([0.5225, 0.1437], 0.08 * 0.65 ** np.arange(45)[:, None])
    return measure(camel, np.vstack([rng.random((45, 2)), trace]), rng.random((400, 2)), 0, rng)


def bowl(seed: int) -> Design:
    """A quadratic in 30 inputs that all matter, from 140 runs."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((540, 30))
    return measure(lambda x: np.sum((x - 0.5) ** 2, axis=1), X[:140], X[140:], 0.1, rng)


def dilutions(seed: int) -> Design:
    """Concentrations over six decades, with no logarithm taken."""
    rng = np.random.default_rng(seed)
    x = 10 ** rng.uniform(-3, 3, 530)
    return measure(lambda x: 0.5 / (0.5 + x), x[:130], x[130:], 0.02, rng)


def far_row(seed: int) -> Design:
    """A saturation in the unit square, with one correct row four times as far out."""
    rng = np.random.default_rng(seed)
    X = np.vstack([rng.random((140, 2)), [0.5, 4]])
    return measure(lambda u: (2 - u[:, 0]) / (1 + 5 * u[:, 1]), X, rng.random((400, 2)), 0.003, rng)


def skewed(seed: int) -> Design:
    """A log-normal input beside a uniform one, read where nine tenths of the rows are."""
    rng = np.random.default_rng(seed)
    X = np.column_stack([rng.lognormal(0, 1, 600), rng.random(600)])
    new = X[150:][X[150:, 0] < 3.6]
    return measure(lambda x: np.exp(-x[:, 0]) * (1 + x[:, 1]), X[:150], new, 0.003, rng)


def two_cycles(seed: int) -> Design:
    """A reading every four hours for half a year, with a monthly cycle and a daily one."""
    days = np.arange(1100) / 6

    def f(t: Array) -> Array:
        return np.cos(2 * np.pi * t / 29.5) + 0.6 * np.cos(2 * np.pi * t)

    return measure(f, days, days[4:-4] + 0.07, 0.1, np.random.default_rng(seed))


def ridge(u: Array) -> Array:
    return u[:, 0] ** 2 * u[:, 2] - abs(u[:, 1] - 0.6)


def failed_run(seed: int) -> Design:
    """Exact values on a 4 × 5 × 6 grid, less one."""
    rng = np.random.default_rng(seed)
    X = rng.permutation(full_factorial(4, 5, 6))[1:]
    return measure(ridge, X, rng.random((400, 3)), 0, rng)


def extra_run(seed: int) -> Design:
    """The whole of that grid, and one run between its lines."""
    rng = np.random.default_rng(seed)
    X = np.vstack([full_factorial(4, 5, 6), rng.random(3)])
    return measure(ridge, X, rng.random((400, 3)), 0, rng)


def stencils(seed: int) -> Design:
    """Twenty exact runs in three inputs, each with the six that central differences need."""
    rng = np.random.default_rng(seed)
    steps = 5e-4 * np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])
    X = (rng.random((20, 1, 3)) + steps).reshape(-1, 3)

    def f(u: Array) -> Array:
        return np.cos(5 * u[:, 0] * u[:, 1]) + np.sqrt(0.1 + u[:, 2] * u[:, 0])

    return measure(f, X, rng.random((400, 3)), 0, rng)


def trials(seed: int) -> Design:
    """Two seeds that germinate or do not, at each of 160 temperatures."""
    rng = np.random.default_rng(seed)
    x, new = np.repeat(rng.uniform(0, 40, 160), 2), rng.uniform(0, 40, 800)
    chances = [0.1 + 0.8 * np.exp(-(((t - 22) / 9) ** 2)) for t in (x, new)]
    y, observed = (rng.binomial(1, chance).astype(float) for chance in chances)
    return Design(x, y, new, chances[1], observed)


def screening(seed: int) -> Design:
    """Ninety runs over 36 inputs, of which three matter."""
    rng = np.random.default_rng(seed)

    def f(u: Array) -> Array:
        return np.cos(6 * u[:, 20]) + 3 * (u[:, 5] - 0.4) ** 2 - u[:, 5] * u[:, 33]

    return measure(f, rng.random((90, 36)), rng.random((400, 36)), 0.02, rng)


DESIGNS = {
    design.__name__: design
    for design in (
        *(replicates, rescans, batches, oscillation, factorial, transects),
        *(handful, season, one_hot, optimiser, bowl, dilutions),
        *(far_row, skewed, two_cycles, failed_run, extra_run, stencils, trials, screening),
    )
}
