"""Time whole `fit` and `predict` calls at a fixed length scale, beside fastrvm and NumPy.

A time is the median of as many calls as fit in about a second, or of one longer call. fastrvm
fits one model per output; its vectors are the distinct rows that those models keep.
"""

from __future__ import annotations

import timeit
from argparse import Namespace
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import mrvr
import peers
from harness import (
    Table,
    command_line,
    duration,
    new_figure,
    print_table,
    run_sections,
    save_figure,
    timed,
)
from oracles import reference
from problems import Array, Problem, friedman, real_sets, rmse, sincs, split, suite_sets

NOISES = {"full": "Algorithm 2 (full)", "diagonal": "Algorithm 1 (diagonal)"}


def fit(problem: Problem, **options: Any) -> mrvr.Model:
    options = {"length_scale": problem.length_scale, "progress": False, **options}
    return mrvr.fit(problem.X, problem.Y, **options)


def fit_peer(problem: Problem) -> peers.Fitted:
    return peers.fastrvm(problem.X, problem.Y, problem.length_scale)


def sarcos(args: Namespace) -> list[Problem]:
    return [split("SARCOS", X, Y, 2000, 5) for _, X, Y in real_sets(["sarcos_test"], args.data)]


def small_tables(args: Namespace) -> list[Problem]:
    """400 rows of each, at a length scale of √U."""
    sets = suite_sets(["kin8nm", "power", "concrete"], args.data)
    return [split(name, X, Y, 400, X.shape[1] ** 0.5) for name, ((X, Y, _, _), *_) in sets]


def wide_table(args: Namespace) -> list[Problem]:
    """450 rows and 14 outputs of a simulator, at a length scale of √U."""
    sets = suite_sets(["cardiac3"], args.data)
    return [split(name, X, Y[:, :14], 450, X.shape[1] ** 0.5) for name, ((X, Y, _, _), *_) in sets]


def against_fastrvm(args: Namespace) -> None:
    """The default search beside fastrvm"""
    print(peers.describe_peer_blas(), end="\n\n")
    friedmans = map(friedman, (2000, 500, 250, 125))
    restarting = replace(friedman(125, seed=10), name="Friedman 1, wider", length_scale=5)
    problems = [*sarcos(args), *friedmans, restarting, sincs(4000), sincs(300, 5)]
    problems += [*small_tables(args), *wide_table(args)]
    columns = ("mrvr", "On one thread", "fastrvm", "Times faster", "Test RMSE", "Over fastrvm's")
    with Table("Work", *columns, "Vectors", "fastrvm's vectors") as table:
        for problem in problems:
            model, ours = timed(partial(fit, problem), budget=2)
            _, serial = timed(partial(fit, problem, n_threads=1))
            peer, theirs = timed(partial(fit_peer, problem), budget=2)
            error = rmse(model.predict(problem.X_test), problem.Y_test)
            peer_error = rmse(peer.predict(problem.X_test)[0], problem.Y_test)
            table.row(
                problem.label,
                *map(duration, (ours, serial, theirs)),
                f"{theirs / ours:.1f}",
                f"{error:.4f}",
                f"{error / peer_error:.3f}",
                len(model.relevance_indices),
                peer.rows_kept,
            )


def paper_algorithms(_: Namespace) -> None:
    """The paper's search on its largest case, 300 rows and 5 outputs"""
    problem = sincs(300, 5)
    design = reference.rbf_design(problem.X, problem.X, problem.length_scale)
    references = {"full": reference.fit_full, "diagonal": reference.fit_diagonal}
    peer_time = timed(partial(fit_peer, problem))[1]
    columns = ("Steps", "mrvr", "Per step", "NumPy reference, per step of its first 100")
    with Table("Algorithm", *columns, "fastrvm") as table:
        for noise, name in NOISES.items():
            options = {"noise": noise, "search": "paper", "normalize_y": False}
            model, ours = timed(partial(fit, problem, **options))
            start, plain = timed(partial(references[noise], design, problem.Y, max_iter=100))
            times = ours, ours / model.n_iter, plain / start.n_iter, peer_time
            table.row(name, model.n_iter, *map(duration, times))


def diagonal_noise(args: Namespace) -> None:
    """Diagonal noise beside full noise"""
    problems = [*sarcos(args), sincs(2000, 7), sincs(80, 2000)]
    with Table("Work", "Full", "Diagonal", "Ratio") as table:
        for problem in problems:
            full, diagonal = (timed(partial(fit, problem, noise=noise))[1] for noise in NOISES)
            table.row(problem.label, duration(full), duration(diagonal), f"{diagonal / full:.1f}")
    with Table("V", "Diagonal, 300 rows", "Steps", "Per step", "Per step and output") as table:
        for outputs in (1, 3, 10, 30, 100):
            model, seconds = timed(partial(fit, sincs(300, outputs), noise="diagonal"))
            step = seconds / model.n_iter
            table.row(
                outputs, duration(seconds), model.n_iter, *map(duration, (step, step / outputs))
            )


def numpy_mean(model: mrvr.Model, X: Array) -> Array:
    """The RBF mean as fast NumPy would have it: distances by one product, the rest in place."""
    A, B = X / model.length_scale, model.relevance_vectors / model.length_scale
    kernel = A @ B.T
    kernel -= 0.5 * np.einsum("ij,ij->i", A, A)[:, None]
    kernel -= 0.5 * np.einsum("ij,ij->i", B, B)
    return np.asarray(np.exp(kernel, out=kernel) @ model.weights + model.intercept)


def prediction(_: Namespace) -> None:
    """Prediction"""
    columns = ("100,000 means", "In NumPy", "Times faster", "With std", "One point's mean")
    with Table("Model", "Vectors", *columns) as table:
        for problem in (friedman(500), sincs(300, 5)):
            model = fit(problem)
            X = np.random.default_rng(0).choice(problem.X_test, 100_000)
            mean, ours = timed(partial(model.predict, X))
            expected, plain = timed(partial(numpy_mean, model, X))
            np.testing.assert_allclose(mean, expected, atol=1e-6 * problem.Y.std())
            with_std = timed(partial(model.predict, X, return_std=True))[1]
            point = np.median(timeit.repeat(partial(model.predict, X[:1]), number=2000)) / 2000
            table.row(
                problem.label,
                len(model.relevance_indices),
                *map(duration, (ours, plain)),
                f"{plain / ours:.1f}",
                *map(duration, (with_std, float(point))),
            )


def draw_times(
    axis: str, sizes: Sequence[int], times: Mapping[str, list[float]], path: Path
) -> None:
    print_table(
        [axis, *times], zip(sizes, *(map(duration, t) for t in times.values()), strict=True)
    )
    figure = new_figure(5.5, 3.8)
    axes = figure.subplots()
    for name, seconds in times.items():
        axes.loglog(sizes, seconds, marker="o", label=name)
    axes.set_xticks(sizes, [str(size) for size in sizes])
    axes.set_xticks([], minor=True)
    axes.set(xlabel=axis, ylabel="Time of a fit (s)")
    axes.grid(alpha=0.3)
    axes.legend()
    save_figure(figure, path)


def growth(args: Namespace) -> None:
    """Time against rows and against outputs"""
    methods: dict[str, Callable[[Problem], object]] = {
        "mrvr, full": fit,
        "mrvr, diagonal": partial(fit, noise="diagonal"),
        "fastrvm": fit_peer,
    }
    sweeps: dict[str, tuple[str, Sequence[int], Callable[[int], Problem]]] = {
        "rows": ("N (Friedman 1)", (125, 250, 500, 1000, 2000), friedman),
        "outputs": ("V (shifted sincs, 500 rows)", (1, 3, 10, 30, 100), partial(sincs, 500)),
    }
    for stem, (axis, sizes, make) in sweeps.items():
        times = {
            name: [timed(partial(method, make(size)), budget=0.3)[1] for size in sizes]
            for name, method in methods.items()
        }
        draw_times(axis, sizes, times, args.out / f"time_against_{stem}.png")


if __name__ == "__main__":
    run_sections(
        command_line(__doc__),
        {
            "fastrvm": against_fastrvm,
            "paper": paper_algorithms,
            "diagonal": diagonal_noise,
            "predict": prediction,
            "growth": growth,
        },
    )
