"""Reproduce the example and the Monte Carlo study of the paper with `search="paper"`.

The paper calls Algorithm 1 (`noise="diagonal"`) the existing method, and Algorithm 2
(`noise="full"`) the proposed one.
"""

from __future__ import annotations

import csv
import itertools
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

import mrvr
from harness import Table, command_line, describe_machine, new_figure, save_figure, timed
from problems import Array, rmse, shifted_sincs

OUTPUTS = (1, 2, 3, 4, 5)
ROWS = (50, 100, 150, 200, 250, 300)
METHODS = {"diagonal": "Algorithm 1 (existing)", "full": "Algorithm 2 (proposed)"}
MEASURES = {
    "iterations": "Iterations",
    "time": "Running time (s)",
    "entropy": "Entropy loss",
    "quadratic": "Quadratic loss",
    "rmse": "RMSE",
    "vectors": "Relevance vectors",
}
COMPARED = list(MEASURES)[1:]
# The paper's Jarque-Bera rejections out of 30, for the measures in COMPARED.
PAPER_REJECTIONS = {"diagonal": (30, 30, 30, 4, 16), "full": (30, 28, 29, 3, 14)}
LEVEL = 0.05
# The paper states exp(-d²/2λ²) with λ = 1.6, but its results come from exp(-d²/1.6²).
LENGTH_SCALE = 1.6 / 2**0.5

Results = dict[str, Array]  # Per measure: (V, N, method, run).


def fit(X: Array, Y: Array, noise: Any) -> mrvr.Model:
    options: dict[str, Any] = {"normalize_y": False, "n_threads": 1, "progress": False}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mrvr.ConvergenceWarning)  # Counted and reported instead.
        return mrvr.fit(X, Y, noise=noise, length_scale=LENGTH_SCALE, search="paper", **options)


def random_noise_cov(rng: np.random.Generator, outputs: int) -> Array:
    """Correlations from U(-1, 1), redrawn until they are valid, and sds from U(0, 1)."""
    while True:
        upper = np.triu(rng.uniform(-1, 1, (outputs, outputs)), 1)
        correlation = np.eye(outputs) + upper + upper.T
        if np.linalg.eigvalsh(correlation)[0] > 0:
            sd = rng.uniform(size=outputs)
            return np.asarray(correlation * np.outer(sd, sd))


def add_noise(rng: np.random.Generator, truth: Array, noise_cov: Array) -> Array:
    return truth + rng.standard_normal(truth.shape) @ np.linalg.cholesky(noise_cov).T


def simulate(run: int) -> list[dict[str, float]]:
    """One run: the measures of each V, N and method, in that order."""
    rng = np.random.default_rng(run)
    records = []
    for outputs in OUTPUTS:
        noise_cov = random_noise_cov(rng, outputs)
        for rows in ROWS:
            X = np.linspace(-10, 10, rows)[:, None]
            truth = shifted_sincs(X, outputs)
            Y = add_noise(rng, truth, noise_cov)
            for noise in METHODS:
                model, seconds = timed(partial(fit, X, Y, noise), budget=0)
                ratio = np.linalg.solve(noise_cov, model.noise_cov)
                excess = ratio - np.eye(outputs)
                record = {
                    "iterations": model.n_iter,
                    "time": seconds,
                    "entropy": np.trace(excess) - np.linalg.slogdet(ratio)[1],
                    "quadratic": np.trace(excess @ excess),
                    "rmse": rmse(model.predict(X), truth),
                    "vectors": len(model.relevance_indices) + np.isfinite(model.intercept_alpha),
                    "converged": model.converged,
                }
                records.append(record)
    return records


def run_study(runs: int, processes: int) -> Results:
    with ProcessPoolExecutor(processes) as pool:
        records = list(pool.map(simulate, range(runs)))
    shape = (len(OUTPUTS), len(ROWS), len(METHODS), runs)
    return {
        key: np.array([[fit[key] for fit in run] for run in records], float).T.reshape(shape)
        for key in records[0][0]
    }


def paper_tables() -> dict[str, Array]:
    """Per measure: (V, N, 2), the paper's difference of medians and its p-value."""
    lines = Path(__file__).with_name("paper_tables.csv").read_text().splitlines()
    tables = {measure: np.empty((len(OUTPUTS), len(ROWS), 2)) for measure in COMPARED}
    for row in csv.DictReader(line for line in lines if not line.startswith("#")):
        cell = OUTPUTS.index(int(row["V"])), ROWS.index(int(row["N"]))
        tables[row["measure"]][cell] = float(row["difference"]), float(row["p"])
    return tables


def compare_methods(values: Array) -> Array:
    """(V, N, 2), like the paper's tables. The rank-sum test allows for ties, which counts have."""
    existing, proposed = values[:, :, 0], values[:, :, 1]
    difference = np.median(existing, axis=-1) - np.median(proposed, axis=-1)
    return np.stack([difference, stats.mannwhitneyu(existing, proposed, axis=-1).pvalue], axis=-1)


def print_normality(results: Results) -> None:
    print("## Jarque-Bera rejections of normality in 30 cases: ours / the paper's\n")
    with Table("Method", *(MEASURES[measure] for measure in COMPARED)) as table:
        for method, (noise, name) in enumerate(METHODS.items()):
            tests = (stats.jarque_bera(results[key][:, :, method], axis=-1) for key in COMPARED)
            pairs = zip(tests, PAPER_REJECTIONS[noise], strict=True)
            table.row(name, *(f"{np.sum(test.pvalue < LEVEL)} / {paper}" for test, paper in pairs))


def print_comparisons(results: Results) -> None:
    papers = paper_tables()
    tables = {
        key: {"ours": compare_methods(results[key]), "paper": papers[key]} for key in COMPARED
    }

    print(f"## Cases of 30 with a significant winner (p < {LEVEL}): ours / the paper's\n")
    with Table("Measure", *(f"{name} better" for name in METHODS.values())) as table:
        for measure, sources in tables.items():
            signs = [np.sign(t[..., 0]) * (t[..., 1] < LEVEL) for t in sources.values()]
            wins = (" / ".join(str(np.sum(sign == side)) for sign in signs) for side in (-1, 1))
            table.row(MEASURES[measure], *wins)

    for measure, sources in tables.items():
        print(f"## {MEASURES[measure]}: median of Algorithm 1 minus Algorithm 2 (rank-sum p)\n")
        with Table("V", "Source", *(f"N = {rows}" for rows in ROWS)) as table:
            for (v, outputs), source in itertools.product(enumerate(OUTPUTS), sources):
                table.row(outputs, source, *(format_cell(*cell) for cell in sources[source][v]))


def format_cell(difference: float, p: float) -> str:
    text = f"{difference:.{2 if abs(difference) < 1 else 3}g}"
    return f"**{text}** ({p:.1g})" if p < LEVEL else f"{text} ({p:.1g})"


def draw_medians(results: Results, path: Path) -> None:
    figure = new_figure(11, 6.5)
    for axes, (measure, title) in zip(figure.subplots(2, 3).flat, MEASURES.items(), strict=True):
        for v, medians in enumerate(np.median(results[measure], axis=-1)):
            axes.plot(ROWS, medians[:, 0], "--", color=f"C{v}")
            axes.plot(ROWS, medians[:, 1], "-", color=f"C{v}", label=f"V = {OUTPUTS[v]}")
        axes.set(xlabel="N", title=title)
        axes.set_yscale("linear" if measure in ("rmse", "vectors") else "log")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=len(OUTPUTS))
    figure.suptitle("Medians. Dashed: {}. Solid: {}.".format(*METHODS.values()))
    save_figure(figure, path)


def draw_example(path: Path) -> None:
    def truth(x: Array) -> Array:
        return np.hstack([shifted_sincs(x, 1), 0.05 * x])

    rng = np.random.default_rng(18)  # Draws noise sds of 0.2 and 0.3, at which the curves show.
    X, grid = rng.uniform(-10, 10, (200, 1)), np.linspace(-10, 10, 400)[:, None]
    Y = add_noise(rng, truth(X), random_noise_cov(rng, 2))
    figure = new_figure(10, 6)
    panels = figure.subplots(2, 2, sharex=True, sharey="row")
    for column, (noise, name) in zip(panels.T, METHODS.items(), strict=True):
        model = fit(X, Y, noise)
        mean, std = model.predict(grid, return_std=True)
        kept = model.relevance_indices
        for j, axes in enumerate(column):
            band = mean[:, j] - std[:, j], mean[:, j] + std[:, j]
            axes.fill_between(grid[:, 0], *band, alpha=0.2, label="± 1 std")
            axes.plot(X, Y[:, j], ".", color="0.6", markersize=4, label="Training rows")
            axes.plot(grid, truth(grid)[:, j], "k--", label="True function")
            axes.plot(grid, mean[:, j], color="C0", label="Predicted mean")
            axes.plot(X[kept], Y[kept, j], "o", color="C3", mfc="none", label="Relevance vectors")
            axes.set(ylabel=f"Output {j + 1}")
        column[0].set(title=name)
        column[1].set(xlabel="x")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=5)
    save_figure(figure, path)


def main() -> None:
    parser = command_line(__doc__, data=False)
    parser.add_argument("--runs", type=int, default=101, help="simulations (the paper's: 101)")
    parser.add_argument("--processes", type=int, default=2)
    args = parser.parse_args()
    print(describe_machine(), end="\n\n")
    draw_example(args.out / "paper_example.png")
    results, seconds = timed(partial(run_study, args.runs, args.processes), budget=0)
    fits, converged = results["converged"].size, results["converged"].sum()
    print(f"{args.runs} runs took {seconds:.0f} s; {converged:.0f} of {fits} fits converged.\n")
    print_normality(results)
    print_comparisons(results)
    draw_medians(results, args.out / "paper_medians.png")


if __name__ == "__main__":
    main()
