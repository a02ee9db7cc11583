"""Exact outputs beside libKriging and the default fit, and headers in float beside the default."""

from __future__ import annotations

import tempfile
from argparse import Namespace
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pylibkriging
from scipy.stats import gmean, qmc

import mrvr
import peers
from adaptive import predict_by_each
from harness import Table, command_line, run_sections
from oracles import exported, optimisation
from problems import Array, Split, column_sds, suite_sets
from quality import SIMULATORS, automatic
from scores import score_split

Predict = Callable[[Array], tuple[Array, Array]]

SEEDS = range(20)
LEAST_REGRET = 1e-6


def libkriging(X: Array, Y: Array) -> Predict:
    """A Matérn 5/2 process for each output, with a nugget only if it fails without."""

    def fitted(y: Array) -> pylibkriging.Kriging:
        try:
            return pylibkriging.Kriging(y.copy(), X, "matern5_2")
        except RuntimeError:
            return pylibkriging.Kriging(y.copy(), X, "matern5_2", noise="nugget")

    return partial(predict_by_each, [fitted(y) for y in Y.T])


def with_noise_cov(noise_cov: float | None) -> optimisation.Surrogate:
    def surrogate(X: Array, Y: Array) -> Predict:
        model = mrvr.fit(X, Y, noise_cov=noise_cov, adapt=Y.shape[1] > 1)
        return lambda X_new: model.predict(X_new, return_std=True, include_noise=False)

    return surrogate


def regrets(args: Namespace) -> None:
    """The median final regret of expected improvement, with `adapt=True` under a constraint"""
    surrogates = with_noise_cov(0), with_noise_cov(None), libkriging
    with Table("Function", "Inputs", "Runs", "`noise_cov=0`", "Default", "libKriging") as table:
        ratios = []
        for name, task in (optimisation.TASKS | optimisation.CONSTRAINED).items():
            medians = [
                max(
                    float(np.median([optimisation.regret(task, peer, seed) for seed in SEEDS])),
                    LEAST_REGRET,
                )
                for peer in surrogates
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


def away_from_runs(predict: Predict, split: Split) -> tuple[float, float, float]:
    """The error, that over the default fit's, and the coverage of 95% intervals."""
    scores = score_split(lambda X, Y: peers.Fitted(predict, None), split)
    return scores.error, scores.error / score_split(automatic, split).error, scores.coverage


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
                predict = partial(model.predict, return_std=True)
                mean, std = predict(split.X)
                at_runs = np.max(abs(mean - split.Y) / sds), np.max(std / sds)
                rows.append((*away_from_runs(predict, split), *at_runs))
            table.row(name, *cells(rows), *(f"{most:.0e}" for most in np.max(rows, axis=0)[3:]))


def predict_in_float(model: mrvr.Model, X: Array) -> tuple[Array, Array]:
    with tempfile.TemporaryDirectory() as scratch:
        return exported.predict(Path(scratch), model, X, "float32")


def single(args: Namespace) -> None:
    """The compiled `float` header of a fit with `precision="single"`"""
    names = (*SIMULATORS, "yacht", "energy", "concrete", "tablets")
    with Table("Set", "Error", "Over the default's", "95% coverage") as table:
        for name, splits in suite_sets(names, args.data):
            rows: list[tuple[float, ...]] = []
            for split in splits:
                model = mrvr.fit(split.X, split.Y, precision="single")
                rows.append(away_from_runs(partial(predict_in_float, model), split))
            table.row(name, *cells(rows))


if __name__ == "__main__":
    sections = {"regrets": regrets, "exact": exact, "single": single}
    run_sections(command_line(__doc__), sections)
