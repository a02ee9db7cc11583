"""How good an optimum the default search finds, and how sparse a model."""

from __future__ import annotations

import json
from argparse import Namespace
from functools import partial
from typing import Any

import numpy as np

import mrvr
import peers
from harness import Table, command_line, duration, run_sections, timed
from oracles import dense
from problems import friedman, real_sets, rmse, sincs, standardised

NOISES = ("full", "diagonal")
SEEDS = range(21)


def known_optima(args: Namespace) -> None:
    """Log evidence beside the best known, and beside an independent QR evaluation"""
    if args.data is None or not (path := args.data / "optima.json").exists():
        print("Skipped: it needs --data FOLDER with optima.json in it.\n")
        return
    cases = json.loads(path.read_text())
    names = dict.fromkeys(case["data"] for case in cases)
    sets = {name: (standardised(X), standardised(Y)) for name, X, Y in real_sets(names, args.data)}
    columns = ("Paper's search", "Best known", "mrvr", "Gap closed", "Minus QR", "Least alpha")
    with Table("Set", "Length scale", *columns, "Vectors", "Time") as table:
        for case in (case for case in cases if case["data"] in sets):
            X, Y = sets[case["data"]]
            options = {"length_scale": case["length_scale"], "normalize_y": False}
            model, seconds = timed(partial(mrvr.fit, X, Y, **options), budget=0)
            check = dense.Posterior(model, X, Y, dense.by_qr, **options).log_evidence
            paper, known = case["paper_log_evidence"], case["known_log_evidence"]
            table.row(
                case["data"],
                case["length_scale"],
                paper,
                known,
                f"{model.log_evidence:.1f}",
                f"{(model.log_evidence - paper) / (known - paper):.0%}",
                f"{model.log_evidence - check:.1e}",
                f"{model.alpha.min(initial=np.inf):.0e}",
                len(model.relevance_indices),
                duration(seconds),
            )


def lead_over_paper(seed: int, noise: Any) -> float:
    """The default's log evidence minus the paper's search's, on a random smooth problem."""
    rng = np.random.default_rng(seed)
    rows, inputs, outputs = rng.integers([30, 1, 1], [300, 7, 6])
    X = rng.standard_normal((rows, inputs))
    waves = np.sin(X @ rng.standard_normal((inputs, 6)) / inputs**0.5 + rng.uniform(0, 6, 6))
    Y = waves @ rng.standard_normal((6, outputs))
    Y += 10 ** rng.uniform(-1.5, 0) * rng.standard_normal(Y.shape)
    fit = partial(mrvr.fit, X, Y, noise=noise, length_scale=inputs**0.5 * 2 ** rng.uniform(-1, 2))
    return fit().log_evidence - fit(search="paper").log_evidence


def random_problems(_: Namespace) -> None:
    """The default's lead over the paper's search on 100 random problems, in nats"""
    columns = ("Worst", "Its seed", "10th percentile", "Median", "Mean")
    with Table("Noise", *columns, "Over 1 ahead", "Over 1 behind") as table:
        for noise in NOISES:
            lead = np.array([lead_over_paper(seed, noise) for seed in range(100)])
            figures = (f"{x:.2f}" for x in (*np.percentile(lead, [10, 50]), lead.mean()))
            counts = np.sum(lead > 1), np.sum(lead < -1)
            table.row(noise, f"{lead.min():.2f}", lead.argmin(), *figures, *counts)


def friedman_draws(_: Namespace) -> None:
    """Friedman 1 with 2000 rows beside the paper's search, on ten draws"""
    with Table("Seed", "Lead in nats", "Test RMSE over the paper's search's") as table:
        for seed in range(10):
            problem = friedman(2000, seed)
            fit = partial(mrvr.fit, problem.X, problem.Y, length_scale=problem.length_scale)
            models = fit(), fit(search="paper")
            ours, theirs = (rmse(model.predict(problem.X_test), problem.Y_test) for model in models)
            lead = models[0].log_evidence - models[1].log_evidence
            table.row(seed, f"{lead:.1f}", f"{ours / theirs:.3f}")


def sinc_medians(_: Namespace) -> None:
    """Noisy sinc, medians of 21 draws: sparsity, and a wide kernel"""
    with Table("Rows", "Length scale", "Method", "Vectors", "RMSE") as table:
        for rows, length_scale in ((100, 1.6), (1000, 1.6), (100, 5)):
            results: dict[str, list[tuple[Any, float]]] = {}
            for seed in SEEDS:
                problem = sincs(rows, seed=seed)
                X, Y, X_test = problem.X, problem.Y, problem.X_test
                fit = partial(mrvr.fit, X, Y, length_scale=length_scale)
                models = {"mrvr": fit(), "paper's search": fit(search="paper")}
                fits = {k: (len(m.relevance_indices), m.predict(X_test)) for k, m in models.items()}
                peer = peers.fastrvm(X, Y, length_scale)
                fits["fastrvm"] = peer.rows_kept or 0, peer.predict(X_test)[0]
                for name, (vectors, mean) in fits.items():
                    results.setdefault(name, []).append((vectors, rmse(mean, problem.Y_test)))
            for name, values in results.items():
                vectors, error = np.median(values, axis=0)
                table.row(rows, length_scale, name, f"{vectors:.0f}", f"{error:.4f}")


if __name__ == "__main__":
    run_sections(
        command_line(__doc__),
        {
            "known": known_optima,
            "random": random_problems,
            "friedman": friedman_draws,
            "sinc": sinc_medians,
        },
    )
