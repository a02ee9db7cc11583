"""Exact outputs beside libKriging and the default fit, and headers in float beside the default."""

from __future__ import annotations

import tempfile
from argparse import Namespace
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pylibkriging
from scipy.stats import gmean, qmc

import mrvr
from harness import Table, command_line, run_sections
from oracles import exported, optimisation
from problems import Array, Split, column_sds, suite_sets

Predict = Callable[[Array], tuple[Array, Array]]

SIMULATORS = ("cardiac5", "cardiac3", "climate1", "truss", "b777")
SEEDS = range(20)
LEAST_REGRET = 1e-6


def libkriging(X: Array, Y: Array) -> Predict:
    """A Matérn 5/2 process for each output, with a nugget only if it fails without."""

    def fitted(y: Array) -> pylibkriging.Kriging:
        try:
            return pylibkriging.Kriging(y.copy(), X, "matern5_2")
        except RuntimeError:
            return pylibkriging.Kriging(y.copy(), X, "matern5_2", noise="nugget")

    models = [fitted(y) for y in Y.T]

    def predict(X_new: Array) -> tuple[Array, Array]:
        means, stds = zip(*(m.predict(X_new, True, False, False)[:2] for m in models), strict=True)
        return np.column_stack(means), np.column_stack(stds)

    return predict


def with_noise_cov(noise_cov: float | None) -> optimisation.Surrogate:
    def surrogate(X: Array, Y: Array) -> Predict:
        model = mrvr.fit(X, Y, noise_cov=noise_cov, adapt=Y.shape[1] > 1)
        return lambda X_new: model.predict(X_new, return_std=True, include_noise=False)

    return surrogate


def regrets(args: Namespace) -> None:
    """The median final regret of expected improvement, with `adapt=True` under a constraint"""
    peers = with_noise_cov(0), with_noise_cov(None), libkriging
    with Table("Function", "Inputs", "Runs", "`noise_cov=0`", "Default", "libKriging") as table:
        ratios = []
        for name, task in (optimisation.TASKS | optimisation.CONSTRAINED).items():
            medians = [
                max(
                    float(np.median([optimisation.regret(task, peer, seed) for seed in SEEDS])),
                    LEAST_REGRET,
                )
                for peer in peers
            ]
            table.row(name, task.inputs, task.runs, *(f"{median:.1e}" for median in medians))
            ratios.append(np.divide(medians, medians[-1]))
        means = (f"{ratio:.3g}" for ratio in gmean(ratios))
        table.row("Over libKriging's: geometric mean", "", "", *means)


def functions() -> Iterator[tuple[str, list[Split]]]:
    """On Latin hypercubes of 10 and of 50 runs for each input."""
    for name, task in optimisation.TASKS.items():
        new = np.random.default_rng(0).random((2000, task.inputs))
        designs = [
            qmc.LatinHypercube(task.inputs, seed=seed).random(runs * task.inputs)
            for runs in (10, 50)
            for seed in range(5)
        ]
        yield name, [Split(X, task.simulate(X), new, task.simulate(new)) for X in designs]


def error_of(mean: Array, split: Split) -> float:
    return float(np.mean(np.sqrt(np.mean((mean - split.Y_test) ** 2, 0)) / column_sds(split.Y)))


def away_from_runs(mean: Array, std: Array, split: Split) -> tuple[float, float, float]:
    """The error, that over the default fit's, and the coverage of 95% intervals."""
    error, default = error_of(mean, split), mrvr.fit(split.X, split.Y).predict(split.X_test)
    coverage = float(np.mean(abs(mean - split.Y_test) <= 1.96 * std))
    return error, error / error_of(default, split), coverage


def cells(rows: list[tuple[float, ...]]) -> tuple[str, str, str]:
    errors, ratios, coverages = np.transpose(rows)[:3]
    return f"{gmean(errors):.3g}", f"{gmean(ratios):.2f}", f"{coverages.mean():.1%}"


def exact(args: Namespace) -> None:
    """`noise_cov=0`: away from the runs, and the most at any of them, in units of Y's sd"""
    columns = "Set", "Error", "Over the default's", "95% coverage", "Miss at a run", "Std at a run"
    with Table(*columns) as table:
        for name, splits in [*functions(), *suite_sets(SIMULATORS, args.data)]:
            rows = []
            for split in splits:
                model, sds = mrvr.fit(split.X, split.Y, noise_cov=0), column_sds(split.Y)
                mean, std = model.predict(split.X, return_std=True)
                at_runs = np.max(abs(mean - split.Y) / sds), np.max(std / sds)
                predicted = model.predict(split.X_test, return_std=True)
                rows.append((*away_from_runs(*predicted, split), *at_runs))
            table.row(name, *cells(rows), *(f"{most:.0e}" for most in np.max(rows, axis=0)[3:]))


def single(args: Namespace) -> None:
    """The compiled `float` header of a fit with `precision="single"`"""
    names = (*SIMULATORS, "yacht", "energy", "concrete", "tablets")
    with Table("Set", "Error", "Over the default's", "95% coverage") as table:
        for name, splits in suite_sets(names, args.data):
            rows: list[tuple[float, ...]] = []
            for split in splits:
                model = mrvr.fit(split.X, split.Y, precision="single")
                with tempfile.TemporaryDirectory() as scratch:
                    predicted = exported.predict(Path(scratch), model, split.X_test, "float32")
                rows.append(away_from_runs(*predicted, split))
            table.row(name, *cells(rows))


if __name__ == "__main__":
    sections = {"regrets": regrets, "exact": exact, "single": single}
    run_sections(command_line(__doc__), sections)
