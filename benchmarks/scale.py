"""Time, memory and accuracy on many rows, on one machine and on a Dask cluster.

The synthetic problem has 3 inputs, 4 smooth outputs, noise of sd 0.1 and length scale 1.5; its RMSE
is against the true function. Peak memory is that of a fresh process, the data included.
"""

from __future__ import annotations

import multiprocessing
import resource
import sys
from argparse import Namespace
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np

import mrvr
from harness import Table, command_line, duration, run_sections, timed
from problems import Array, Problem, real_sets, rmse, split, suite_sets, surfaces

Cells = tuple[object, ...]
COLUMNS = ("Time", "Peak memory", "Vectors", "RMSE")


def measure(X: Any, Y: Any, problem: Problem, **options: Any) -> Cells:
    options = {"length_scale": problem.length_scale, "progress": False, **options}
    model, seconds = timed(partial(mrvr.fit, X, Y, **options), budget=0)
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 2**20
    error = rmse(model.predict(problem.X_test), problem.Y_test)
    return duration(seconds), f"{peak:.0f} MiB", len(model.relevance_indices), f"{error:.4f}"


def in_fresh_process(work: Callable[..., Cells], *args: Any, **options: Any) -> Cells:
    """A child of the fork server does not inherit this process's peak memory."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(work, *args, **options).result()


def fit_in_memory(rows: int, **options: Any) -> Cells:
    problem = surfaces(rows)
    return measure(problem.X, problem.Y, problem, **options)


def block_of_rows(rows: int, seed: int) -> Array:
    problem = surfaces(rows, seed)
    return np.hstack([problem.X, problem.Y])


def fit_on_cluster(rows: int, block: int = 250_000) -> Cells:
    import dask.array as da
    from dask.delayed import delayed
    from distributed import Client, LocalCluster, wait

    blocks = [delayed(block_of_rows)(block, seed + 1) for seed in range(rows // block)]
    table = da.concatenate([da.from_delayed(part, (block, 7), float) for part in blocks])
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        Client(cluster),
    ):
        table = table.persist()
        wait(table)
        return measure(table[:, :3], table[:, 3:], surfaces(0))


def many_rows(_: Namespace) -> None:
    """From ten thousand to a million rows"""
    cases: list[tuple[int, dict[str, Any]]] = [
        *((rows, {}) for rows in (10_000, 30_000, 100_000, 300_000, 1_000_000)),
        (1_000_000, {"noise": "diagonal"}),
        (1_000_000, {"length_scale": "auto"}),
    ]
    with Table("Rows", "Options", *COLUMNS) as table:
        for rows, options in cases:
            label = ", ".join(f'`{key}="{value}"`' for key, value in options.items())
            table.row(f"{rows:,}", label, *in_fresh_process(fit_in_memory, rows, **options))


def candidates(_: Namespace) -> None:
    """What a subset of candidates costs, on 30,000 rows"""
    with Table("`max_candidates`", *COLUMNS) as table:
        for count in (100, 300, 1000, 1500, 3000, 10_000, 30_000):
            table.row(f"{count:,}", *in_fresh_process(fit_in_memory, 30_000, max_candidates=count))


def automatic(args: Namespace) -> None:
    """The automatic fit on thousands of rows, beside Nystroem features and ridge: first split"""
    from peers import default_nystroem  # Imported late: it would count in the peak memory.

    sets = list(suite_sets(["kin8nm", "power", "pol", "kin40k", "protein"], args.data))
    if not sets:
        return
    columns = ("Error", "Nystroem's", "95% coverage", "Vectors", "Time", "Over Nystroem's")
    with Table("Set", *columns) as table:
        for name, ((X, Y, X_test, Y_test), *_) in sets:
            model, ours = timed(partial(mrvr.fit, X, Y, progress=False), budget=0)
            predict, theirs = timed(partial(default_nystroem, X, Y), budget=0)
            errors = (rmse(f(X_test), Y_test) / Y.std() for f in (model.predict, predict))
            low, high = model.predict_interval(X_test)
            table.row(
                f"{name}, {len(X)} x {X.shape[1]}",
                *(f"{error:.3f}" for error in errors),
                f"{np.mean((low <= Y_test) & (Y_test <= high)):.1%}",
                len(model.relevance_indices),
                duration(ours),
                f"{ours / theirs:.2f}",
            )


def against_nystroem(args: Namespace) -> None:
    """Real sets beside Nystroem features and ridge: standardised, a fifth of the rows held out"""
    from peers import nystroem_ridge  # Imported late: it would count in the peak memory.

    sets = list(real_sets(["sarcos_test", "naval"], args.data))
    if not sets:
        return
    with Table("Set", "Method", "Time", "Rows kept", "Test RMSE") as table:
        for name, X, Y in sets:
            problem = split(name, X, Y, len(X) * 4 // 5, length_scale=5)
            X, Y, width = problem.X, problem.Y, problem.length_scale
            results: list[tuple[str, float, int, Callable[[Array], Array]]] = []
            scales: dict[str, Any] = {"automatic": "auto", f"length scale {width}": width}
            for label, scale in scales.items():
                fit = partial(mrvr.fit, X, Y, length_scale=scale, progress=False)
                model, seconds = timed(fit, budget=0)
                kept = len(model.relevance_indices)
                results.append((f"mrvr, {label}", seconds, kept, model.predict))
            for rows in (max(kept, 1), 2000):
                predict, seconds = timed(partial(nystroem_ridge, X, Y, width, rows), budget=0)
                results.append((f"Nystroem, length scale {width}", seconds, rows, predict))
            for label, seconds, rows, predict in results:
                error = rmse(predict(problem.X_test), problem.Y_test)
                table.row(problem.label, label, duration(seconds), rows, f"{error:.4f}")


def cluster_rows(_: Namespace) -> None:
    """Rows that exist only on two Dask workers; the memory is the client's and scheduler's"""
    with Table("Rows", *COLUMNS) as table:
        for rows in (1_000_000, 10_000_000):
            table.row(f"{rows:,}", *in_fresh_process(fit_on_cluster, rows))


if __name__ == "__main__":
    run_sections(
        command_line(__doc__),
        {
            "rows": many_rows,
            "candidates": candidates,
            "automatic": automatic,
            "nystroem": against_nystroem,
            "dask": cluster_rows,
        },
    )
