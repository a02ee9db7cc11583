"""Seeded random fits that must not crash, hang, or give a NaN or a negative variance. An automatic
one must also predict nearly as well as an exact process at its own hyperparameters.

This takes minutes, so CI does not run it. Each finding is printed with its case number K;
`python tests/stress.py --start K --fits 1` with the same `--seed` repeats that case alone.
"""

from __future__ import annotations

import argparse
import multiprocessing
import pickle
import signal
import sys
import tempfile
import time
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import dense
import mrvr
from cases import assert_usable
from dense import Array
from model_file import kernel_values, mapped, read_as_documented

Random = np.random.Generator

KERNELS = ["rbf"] * 5 + [*dense.PROFILES, "linear", "poly", "precomputed", dense.kernel_matrix]
DEGENERACIES: dict[str, Callable[[Random, Array], Array]] = {
    "constant": lambda _, a: np.full_like(a, 0.1),
    "zero column": lambda _, a: np.column_stack([a, np.zeros(len(a))]),
    "duplicate column": lambda _, a: np.column_stack([a, a[:, 0]]),
    "near duplicate": lambda rng, a: np.column_stack(
        [a, a[:, 0] + 10 ** rng.uniform(-16, -3) * rng.standard_normal(len(a))]
    ),
    "sums to one": lambda _, a: np.column_stack([a, 1 - a.sum(axis=1)]),
    "repeated rows": lambda _, a: a[np.arange(len(a)) // 4],
    "integers": lambda _, a: a.round(),
    "binary": lambda _, a: 1.0 * (a > 1),
    "heavy tails": lambda rng, a: a * rng.standard_cauchy(a.shape),
    "one outlier": lambda rng, a: np.vstack([a[:1] * 10 ** rng.uniform(2, 9), a[1:]]),
}


class Trial(NamedTuple):
    X: Array
    Y: Array
    options: dict[str, Any]
    notes: list[str]

    def __str__(self) -> str:
        options = {
            key: f"array{value.shape}" if isinstance(value, np.ndarray) else value
            for key, value in self.options.items()
        }
        return f"X{self.X.shape} Y{self.Y.shape} {self.notes} {options}"


def pick(rng: Random, choices: Sequence[Any]) -> Any:
    return choices[rng.integers(len(choices))]


def size(rng: Random, least: int, usual: int, most: int) -> int:
    """Log-uniform up to `usual`, and one time in fifty up to `most`."""
    low, high = (usual, most) if rng.random() < 0.02 else (least, usual + 1)
    return int(low * (high / low) ** rng.random())


def spoil(rng: Random, table: Array, name: str, notes: list[str]) -> Array:
    """Make a table degenerate at times, then give it units and an offset."""
    for kind, degenerate in DEGENERACIES.items():
        if rng.random() < 0.05:
            table = degenerate(rng, table)
            notes.append(f"{name}: {kind}")
    if rng.random() < 0.15:
        table = table + 10 ** rng.uniform(0, 10)
        notes.append(f"{name}: offset")
    if rng.random() < 0.3:
        table = table * 10 ** rng.uniform(-12, 12, pick(rng, [1, table.shape[1]]))
        notes.append(f"{name}: units")
    return table


def draw_options(rng: Random, X: Array, Y: Array) -> dict[str, Any]:
    x_sd, y_sd = (np.where(np.ptp(t, axis=0) > 0, t.std(axis=0), 1) for t in (X, Y))
    weights = 10 ** rng.uniform(-4, 4, len(X)) * (
        (np.arange(len(X)) < 2) | (rng.random(len(X)) < 0.9)
    )
    options = {"noise": pick(rng, ["full", "diagonal"]), "kernel": pick(rng, KERNELS)}
    occasional = {
        "search": "paper",
        "normalize_y": False,
        "fit_intercept": False,
        "calibrate": pick(rng, [False, True]),
        "sample_weight": weights,
        "noise_cov": (y_sd * 10 ** rng.uniform(-4, 1)) ** 2,
        "max_vectors": size(rng, 1, 30, 100),
        "max_candidates": size(rng, 1, 60, 300),
        "max_iter": size(rng, 1, 100, 1000),
        "tol": 10 ** rng.uniform(-4, 0),
        "random_state": int(rng.integers(2**31)),
        "groups": np.r_[0, 1, rng.integers(size(rng, 1, len(X), len(X)), size=len(X) - 2)],
    }
    if options["kernel"] == "poly":
        options |= {"degree": int(rng.integers(1, 6)), "coef0": pick(rng, [0.0, 1.0, 10.0])}
    if options["kernel"] not in ("precomputed", dense.kernel_matrix):
        occasional["whiten"] = pick(rng, [False, True])
        if rng.random() < 0.5:
            width = X.shape[1] ** 0.5 * 10 ** rng.normal(0, pick(rng, [0.4, 0.4, 2.5]))
            options["length_scale"] = width * pick(rng, [x_sd, float(x_sd.mean())])
    return options | {key: value for key, value in occasional.items() if rng.random() < 0.1}


def as_measured(rng: Random, trial: Trial) -> Trial:
    """At times with missing values or outliers, and then sometimes with many rows or outputs."""
    X, Y, options, notes = trial.X, trial.Y.copy(), dict(trial.options), trial.notes
    if options.get("search") == "paper" or rng.random() < 0.6:
        return trial
    if rng.random() < 0.01 and X.shape[1] < 10:  # Streamed.
        rows = np.r_[0, 1, rng.integers(len(X), size=9000)]
        X, Y = (t[rows] * rng.normal(1, 0.01, (len(rows), t.shape[1])) for t in (X, Y))
        options |= {
            key: options[key][rows] for key in ("groups", "sample_weight") if key in options
        }
        options["max_candidates"] = size(rng, 1, 30, 60)
    elif rng.random() < 0.01 and len(X) < 100:
        columns = rng.integers(Y.shape[1], size=600)
        Y = Y[:, columns] * rng.normal(1, 0.01, (len(Y), len(columns)))
        options |= {"noise_cov": options["noise_cov"][columns]} if "noise_cov" in options else {}
    if rng.random() < 0.6:
        outlying = rng.random(Y.shape) < pick(rng, [0, 0.01, 0.1, 0.3])
        Y[outlying] = pick(rng, [-999.0, 1e30, 10 * Y[outlying]])
        options["robust"] = True
    if "robust" not in options or rng.random() < 0.4:
        shape = pick(rng, [Y.shape, Y.shape, (len(Y), 1)])
        missing = np.zeros(Y.shape, bool) | (
            rng.random(shape) < rng.random(shape[1]) ** pick(rng, [0.2, 1, 5])
        )
        missing[:2] = False  # Each output needs two values, in two groups.
        Y[missing] = np.nan
        options["missing"] = "skip"
    return Trial(X, Y, options, notes)


def adapted(rng: Random, trial: Trial) -> Trial:
    """Half of those that may, at either level."""
    options = trial.options
    fixed = options["kernel"] in ("precomputed", dense.kernel_matrix) or "length_scale" in options
    if fixed or "search" in options or rng.random() < 0.5:
        return trial
    return trial._replace(options=options | {"adapt": pick(rng, [True, "all"])})


def as_spectra(rng: Random, trial: Trial) -> Trial:
    """Half of those that may."""
    options = trial.options
    is_local = options["kernel"] in ("rbf", "matern12", "matern32", "matern52")
    refused = {"length_scale", "search", "whiten"} & set(options) or trial.X.shape[1] < 3
    if not is_local or refused or rng.random() < 0.5:
        return trial
    return trial._replace(options=options | {"spectra": True})


def for_engineers(rng: Random, trial: Trial) -> Trial:
    """Of those that may: a tenth in single precision, and a fifth with some outputs exact."""
    options, chance = trial.options, rng.random()
    if "search" in options or options["kernel"] == dense.kernel_matrix:
        return trial
    if chance < 0.1:
        return trial._replace(options=options | {"precision": "single"})
    is_local = options["kernel"] in ("rbf", "matern12", "matern32", "matern52")
    refused = not options.get("calibrate", True) or options.get("max_vectors") == 1
    if not is_local or refused or chance > 0.3:
        return trial
    variances = options.get("noise_cov", 0.01 * np.ptp(np.nan_to_num(trial.Y), axis=0) ** 2)
    noisy = rng.random(len(variances)) < pick(rng, [0, 0.5])
    return trial._replace(options=options | {"noise_cov": noisy * variances})


def draw_trial(seed: int, number: int) -> Trial:
    rng = np.random.default_rng([seed, number])
    rows, inputs, outputs = size(rng, 2, 100, 600), size(rng, 1, 8, 200), size(rng, 1, 6, 60)
    X = rng.standard_normal((rows, inputs))
    latent = pick(rng, [np.sin, np.sin, np.abs, np.positive])(X @ rng.standard_normal((inputs, 4)))
    noise_sd = pick(rng, [0, 1e-8, 1e-3, 0.1, 0.1, 0.3, 1, 100])
    Y = latent @ rng.standard_normal((4, outputs)) + noise_sd * rng.standard_normal((rows, outputs))
    notes = [f"noise sd {noise_sd}"]
    X, Y = spoil(rng, X, "X", notes), spoil(rng, Y, "Y", notes)
    trial = as_measured(rng, Trial(X, Y, draw_options(rng, X, Y), notes))
    return for_engineers(rng, as_spectra(rng, adapted(rng, trial)))


def fit_first(rows: int, trial: Trial, start: mrvr.Model | None = None) -> mrvr.Model:
    options = trial.options
    options = options | {k: options[k][:rows] for k in ("groups", "sample_weight") if k in options}
    X, Y = trial.X[:rows], trial.Y[:rows]
    return mrvr.fit(X, Y, n_threads=1, progress=False, start=start, **options)


def assert_differentiable(model: mrvr.Model, points: np.ndarray) -> None:
    """And that the joint covariance has the right diagonal."""
    variances = np.einsum("ii...->i...", model.predict_joint_cov(points))
    expected = model.predict(points, return_std=True)[1] ** 2
    assert np.allclose(variances, expected, 1e-6, 0), "the joint covariance has other variances"
    if model.parts[0].kernel not in ("callable", "precomputed"):
        assert np.isfinite(model.gradient(points)).all(), "a slope of the mean is not finite"
        assert np.isfinite(model.gradient(points, "std", False)).all(), "a slope is not finite"
    if model._handle.has_novelty:
        assert (model.novelty(points) >= 0).all(), "a novelty is not a distance"


def assert_passes_through_runs(model: mrvr.Model, trial: Trial) -> None:
    """For its exact outputs, unless it warns. A robust fit does not say which values it kept."""
    exact = np.flatnonzero(trial.options.get("noise_cov", 1) == 0)
    if len(exact) == 0 or "robust" in trial.options or "cannot pass through" in str(model):
        return
    rows = np.flatnonzero(trial.options.get("sample_weight", np.ones(len(trial.X))))
    Y = trial.Y[np.ix_(rows, exact)]
    misses = abs(model.predict(trial.X[rows])[:, exact] - Y)
    allowed = 2e-4 * np.nanstd(Y, axis=0) + 1e-13 * np.nanmax(abs(Y), axis=0)
    assert not np.any(misses > allowed), "it misses a run without a warning"


def exact_mean(model: mrvr.Model, X: Array, Y: Array, weights: Array, points: Array) -> Array:
    """Of a Gaussian process on all rows, with the metric and the noise ratio in the saved model."""
    with tempfile.TemporaryDirectory() as folder:
        model.save(path := Path(folder) / "model")
        file = read_as_documented(path.read_bytes())
    z, new = (mapped(x, file.paths) for x in (X, points))
    kernel, across = kernel_values(file, z, z[0]), kernel_values(file, new, z[0])
    means = []
    for y in Y.T:
        rows = np.flatnonzero(~np.isnan(y) & (weights > 0))
        covariance = kernel[np.ix_(rows, rows)] + np.diag(file.noise_ratio / weights[rows])
        sides = np.column_stack([np.ones(len(rows)), y[rows] - y[rows].mean()])
        of_ones, of_y = np.linalg.solve(covariance, sides).T
        constant = of_y.sum() / of_ones.sum()
        means.append(y[rows].mean() + constant + across[:, rows] @ (of_y - constant * of_ones))
    return np.column_stack(means)


def error_over_exact_process(trial: Trial) -> float:
    """For the worst output, on a quarter of the rows that neither has seen. It is 1 if the trial is
    of another model, or too small to tell. Options that limit or change the model are left out."""
    X, Y, options = trial.X, trial.Y, trial.options
    is_sparse_process = options["kernel"] in ("rbf", "matern12", "matern32", "matern52")
    if not is_sparse_process or {"length_scale", "robust"} & options.keys() or len(X) > 600:
        return 1
    if np.min(options.get("noise_cov", 1)) == 0:
        return 1
    rows = len(X) * 3 // 4
    judged = np.sum(~np.isnan(Y[rows:]), axis=0) >= 10
    if not judged.any():
        return 1
    kept = ("kernel", "whiten", "missing", "noise_cov", "random_state", "sample_weight")
    model = fit_first(rows, trial._replace(options={k: options[k] for k in kept if k in options}))
    weights = options.get("sample_weight", np.ones(len(X)))
    means = model.predict(X[rows:]), exact_mean(model, X[:rows], Y[:rows], weights[:rows], X[rows:])
    ours, exact = (np.sqrt(np.nanmean((mean - Y[rows:])[:, judged] ** 2, axis=0)) for mean in means)
    rounding = (1e-5 * np.nanstd(Y, axis=0) + 1e-14 * np.nanmax(abs(Y), axis=0))[judged] + 1e-300
    return float(np.max(ours / (exact + rounding)))


def attempt(trial: Trial) -> tuple[str, str]:
    """The outcome of one trial, and the details if it is a finding."""
    points = np.vstack([trial.X[:2], 2 * trial.X[:2] - trial.X[-2:], 10 * trial.X[:2]])
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", mrvr.ConvergenceWarning)
            warnings.filterwarnings("ignore", ".*interpolat|noise_cov gives|.*cannot pass|in float")
            rows = len(trial.X)
            start = fit_first(rows * 9 // 10, trial) if rows > 120 and rows % 3 else None
            model = fit_first(rows, trial, start)
            assert_usable(model, points)
            assert_differentiable(model, points)
            assert_passes_through_runs(model, trial)
            draws = model.sample(points, n_samples=2, sample_weight=np.geomspace(1e-3, 1e3, 6))
            assert np.isfinite(draws).all(), "a draw is not finite"
            assert str(pickle.loads(pickle.dumps(model))) == str(model), "it does not load as saved"
            ratio = error_over_exact_process(trial)
    except Exception as error:
        if isinstance(error, ValueError) and "kernel values overflow" in str(error):
            return "refused for overflow", ""
        if isinstance(error, ValueError) and "have the same X and the values" in str(error):
            return "refused for runs that disagree", ""
        return "wrong" if isinstance(error, AssertionError) else "raised", repr(error)
    if ratio > 3:
        return "inaccurate", f"{ratio:.1f} times the error of the exact process"
    return "converged" if model.converged else "stopped at a cap", ""


def work(numbers: range, args: argparse.Namespace, results: Connection) -> None:
    for number in numbers:
        signal.alarm(args.timeout)  # Unhandled, it ends the process even inside the core.
        results.send(attempt(draw_trial(args.seed, number)))


def supervise(numbers: range, args: argparse.Namespace) -> Counter[tuple[str, bool]]:
    """Run trials in a child process, and start another whenever a trial ends it."""
    context = multiprocessing.get_context("spawn")
    tally: Counter[tuple[str, bool]] = Counter()
    while numbers:
        receiver, sender = context.Pipe(duplex=False)
        child = context.Process(target=work, args=(numbers, args, sender), daemon=True)
        child.start()
        sender.close()
        alive = True
        while numbers and alive:
            try:
                outcome, details = receiver.recv()
            except EOFError:
                child.join()
                outcome = "hung" if child.exitcode == -signal.SIGALRM else "crashed"
                details, alive = f"exit code {child.exitcode}", False
            if details:
                trial = draw_trial(args.seed, numbers[0])
                print(f"case {numbers[0]} {outcome}: {details}\n    {trial}", flush=True)
            tally[outcome, bool(details)] += 1
            numbers = numbers[1:]
        child.join()
    return tally


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fits", type=int, default=10_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--start", type=int, default=0, help="the first case number")
    parser.add_argument("--processes", type=int, default=2)
    parser.add_argument("--timeout", type=int, default=60, help="seconds until a fit has hung")
    args = parser.parse_args()

    began, numbers = time.monotonic(), range(args.start, args.start + args.fits)
    with ThreadPoolExecutor(args.processes) as pool:
        shares = (numbers[i :: args.processes] for i in range(args.processes))
        tally = sum(pool.map(lambda share: supervise(share, args), shares), Counter())
    counts = ", ".join(f"{count} {outcome}" for (outcome, _), count in tally.most_common())
    print(f"{tally.total()} fits in {time.monotonic() - began:.0f} s: {counts}")
    # On a few dozen rows, one far test point now and then costs a sparse model that much.
    inaccurate = tally.pop(("inaccurate", True), 0)
    sys.exit(inaccurate > 1 + args.fits / 1000 or any(is_finding for _, is_finding in tally))


if __name__ == "__main__":
    main()
