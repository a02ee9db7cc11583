"""Time the automatic fit beside scikit-learn and CatBoost, and its predictions beside the peak."""

from __future__ import annotations

import statistics
from argparse import Namespace
from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np
import pandas as pd
from scipy.stats import gmean

import mrvr
import peers
from harness import Table, command_line, duration, product_peak, run_sections, timed
from problems import Array, data_file, standardised, suite_sets
from quality import SMALL, automatic
from raw_tables import NAMES, as_it_comes, catboost

LARGE = ("wine", "houses", "check_times")


def small(args: Namespace) -> None:
    """Time of a fit on the first split, beside scikit-learn's process"""
    ratios = []
    with Table("Set", "mrvr", "One width", "Times", "A width for each input", "Times") as table:
        for name, ((X, Y, _, _),) in suite_sets(SMALL, args.data, 1):
            ours = timed(partial(automatic, X, Y))[1]
            fit_peer = partial(peers.gaussian_process, standardised(X), standardised(Y), 1e-10)
            one, each = (timed(partial(fit_peer, per_input=flag))[1] for flag in (False, True))
            ratios.append((one / ours, each / ours))
            cells = (duration(one), f"{one / ours:.1f}", duration(each), f"{each / ours:.1f}")
            table.row(f"{name}, {len(X)} rows", duration(ours), *cells)
        if ratios:
            one, each = gmean(ratios)
            table.row("geometric mean", "", "", f"{one:.1f}", "", f"{each:.1f}")


def training_rows(
    names: Iterable[str], args: Namespace
) -> Iterator[tuple[str, pd.DataFrame, Array]]:
    """Those of the first fold of each raw table found."""
    for name in names:
        if path := data_file(args.data, f"tables/{name}.csv"):
            rows = pd.read_csv(path).query("fold != 0")
            yield name, rows.iloc[:, :-2], rows.iloc[:, -2].to_numpy(float)


def beside_catboost(sets: Iterable[tuple[str, pd.DataFrame, Array]], adapt: bool) -> None:
    ratios = []
    with Table("Set", "mrvr", "CatBoost", "Time over its") as table:
        for name, X, y in sets:
            methods = partial(as_it_comes, adapt=adapt), catboost
            ours, its = (timed(partial(method, X, y), budget=3)[1] for method in methods)
            ratios.append(ours / its)
            table.row(f"{name}, {len(X)} rows", duration(ours), duration(its), f"{ours / its:.2f}")
        if ratios:
            table.row("geometric mean", "", "", f"{gmean(ratios):.2f}")


def large(args: Namespace) -> None:
    """The default fit of thousands of rows, beside CatBoost's defaults"""
    numeric = suite_sets(["kin8nm", "power"], args.data, 1)
    others = [(name, pd.DataFrame(X), Y[:, 0]) for name, ((X, Y, _, _),) in numeric]
    beside_catboost([*training_rows(LARGE, args), *others], adapt=False)


def forms(args: Namespace) -> None:
    """`adapt="all"` on the raw tables, beside CatBoost's defaults"""
    beside_catboost(training_rows(NAMES, args), adapt=True)


def threads(args: Namespace) -> None:
    """Gain from a second thread: the median of nine pairs of fits"""
    sizes = {"concrete": 300, "cardiac3": 504, "climate1": 724, "truss": 795, "kin8nm": 1400}
    with Table("Set", "One thread", "Two", "Gain") as table:
        for name, ((X, Y, _, _),) in suite_sets(sizes, args.data, 1):
            fit = partial(automatic, X[: sizes[name]], Y[: sizes[name]])
            pairs = [[timed(partial(fit, n_threads=n), 0)[1] for n in (1, 2)] for _ in range(9)]
            gain = statistics.median(one / two for one, two in pairs)
            cells = map(duration, np.median(pairs, axis=0))
            table.row(f"{name}, {sizes[name]} rows", *cells, f"{gain:.2f}")


def prediction(args: Namespace) -> None:
    """`predict` with std at 50,000 points, counted as 2M² operations for each"""
    peak, shares = product_peak(), []
    names = "yacht", "concrete", "cardiac3", "truss", "climate1", "kin8nm"
    with Table("Set", "Vectors", "Time", f"Share of NumPy's {peak / 1e9:.0f} GFLOP/s") as table:
        for name, ((X, Y, X_test, _),) in suite_sets(names, args.data, 1):
            model = mrvr.fit(X, Y, progress=False)
            points = np.random.default_rng(0).choice(X_test, 50_000)
            seconds = timed(partial(model.predict, points, return_std=True))[1]
            vectors = len(model.relevance_indices)
            shares.append(2 * vectors**2 * len(points) / seconds / peak)
            table.row(name, vectors, duration(seconds), f"{shares[-1]:.0%}")
        if shares:
            table.row("mean", "", "", f"{np.mean(shares):.0%}")


if __name__ == "__main__":
    sections = {"small": small, "large": large, "forms": forms, "threads": threads}
    run_sections(command_line(__doc__), sections | {"predict": prediction})
