"""Accuracy, error bars and size of `mrvr.fit(X, Y)` beside Gaussian processes and PLS.

mrvr gets the raw columns and no options; the others get columns standardised for each split.
"""

from __future__ import annotations

import subprocess
import tempfile
import warnings
from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import gmean
from sklearn.model_selection import KFold

import mrvr
import peers
from harness import Table, command_line, print_table, run_sections
from kriging import matern_process
from oracles import designs
from problems import SPECTRA, Array, Split, real_sets, rmse, suite_sets, table_sets
from scores import HEADINGS, Scores, average, score, score_split

SIMULATORS = ("cardiac5", "cardiac3", "climate1", "truss", "b777")
SMALL = (*SIMULATORS, "reaction_diffusion", "yacht", "energy", "concrete")
TABLES = ("tecator", "slump", "jura", "atp1d", "enb", "concrete")

MATERN = peers.on_standardised(matern_process)
ONE_WIDTH = peers.on_standardised(peers.gaussian_process)
PLS = peers.on_standardised(peers.pls)

FIT_AND_SAVE = """import sys, mrvr, numpy
data = numpy.load(sys.argv[1])
mrvr.fit(data["X"], data["Y"], progress=False).save(sys.argv[2])"""


def as_fitted(model: mrvr.Model) -> peers.Fitted:
    vectors = sum(len(part.relevance_indices) for part in model.parts)
    return peers.Fitted(partial(model.predict, return_std=True), vectors)


def automatic(X: Array, Y: Array, **options: Any) -> peers.Fitted:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*max_vectors", mrvr.ConvergenceWarning)
        return as_fitted(mrvr.fit(X, Y, progress=False, **options))


def fit_elsewhere(python: Path, X: Array, Y: Array) -> peers.Fitted:
    """With the mrvr that another interpreter has. Its saved model predicts here."""
    with tempfile.TemporaryDirectory() as folder:
        data, model = Path(folder, "data.npz"), Path(folder, "model.mrvr")
        np.savez(data, X=X, Y=Y)
        subprocess.run([python, "-c", FIT_AND_SAVE, data, model], check=True)
        return as_fitted(mrvr.load(model))


def folds(X: Array, Y: Array) -> list[Split]:
    return [Split(X[fit], Y[fit], X[test], Y[test]) for fit, test in peers.FOLDS.split(X)]


def small(args: Namespace) -> None:
    """Small sets, beside a Matérn process with a scale for each input, and PLS"""
    pairs: list[tuple[Scores, Scores]] = []
    with Table("Set", "Method", "Error", "Over the process's", *HEADINGS) as table:
        for name, splits in suite_sets(SMALL, args.data):
            ours, process, pls = (score(method, splits) for method in (automatic, MATERN, PLS))
            pairs.append((ours, process))
            for label, one in (("mrvr", ours), ("process", process), ("PLS", pls)):
                ratio = f"{one.error / process.error:.2f}"
                table.row(name, label, f"{one.error:.3g}", ratio, *one.cells())
    if not pairs:
        return
    ratios = np.array([ours.error / process.error for ours, process in pairs])
    gains = [min(ours.log_density - process.log_density, 0.3) for ours, process in pairs]
    coverages = [ours.coverage for ours, _ in pairs]
    speed = gmean([process.seconds / ours.seconds for ours, process in pairs])
    summary = {
        "Error over the process's: geometric mean, each counted as at least 0.75": (
            f"{gmean(ratios.clip(0.75)):.2f}"
        ),
        "The same on the worst set": f"{ratios.max():.2f}",
        "Log density less the process's: mean, each counted as at most +0.3": (
            f"{np.mean(gains):+.2f}"
        ),
        "Coverage of 95% intervals": f"{min(coverages):.1%} to {max(coverages):.1%}",
        "Rows kept: median": f"{np.median([ours.kept for ours, _ in pairs]):.0%}",
        "Times as fast as the process: geometric mean": f"{speed:.1f}",
    }
    print_table(("Measure", "mrvr"), summary.items())


def size(args: Namespace) -> None:
    """Error with max_vectors at a share of the default count, over the default's error"""
    shares = (0.75, 0.5, 0.25)
    with Table("Set", "Vectors", *(f"{share:.0%} of them" for share in shares)) as table:
        for name, splits in suite_sets(SMALL, args.data):
            default = score(automatic, splits)
            caps = (max(1, round(share * default.vectors)) for share in shares)
            errors = (score(partial(automatic, max_vectors=cap), splits).error for cap in caps)
            table.row(name, round(default.vectors), *(f"{e / default.error:.2f}" for e in errors))


def spectra_sets(args: Namespace) -> dict[str, list[Split]]:
    sets = {name: folds(X, Y) for name, X, Y in real_sets(("tecator", "corn"), args.data)}
    return sets | dict(suite_sets(["tablets"], args.data))


def validated(args: Namespace) -> None:
    """validated_rmse over the RMSE of ten-fold refits, for single outputs of spectra"""
    ratios = []
    with Table("Set", "Each output") as table:
        for name, (split,) in suite_sets(SPECTRA, args.data, 1, "spectra"):
            X = split.X
            for y in split.Y.T:
                refitted = np.empty_like(y)
                for fit, test in KFold(10, shuffle=True, random_state=0).split(X):
                    refitted[test] = mrvr.fit(X[fit], y[fit], progress=False).predict(X[test])
                claimed = mrvr.fit(X, y, progress=False).validated_rmse
                assert claimed is not None
                ratios.append(claimed[0] / rmse(refitted, y))
            table.row(name, ", ".join(f"{ratio:.2f}" for ratio in ratios[-split.Y.shape[1] :]))
        if ratios:
            table.row("geometric mean", f"{gmean(ratios):.2f}")


def luck(args: Namespace) -> None:
    """Test RMSE with four values of random_state"""
    sets = (*table_sets(["houses"], args.data), *suite_sets(["pol"], args.data, 1))
    with Table("Set", "Best", "Worst", "Ratio") as table:
        for name, ((X, Y, X_test, Y_test),) in sets:
            models = (mrvr.fit(X, Y, random_state=state, progress=False) for state in range(4))
            errors = [rmse(model.predict(X_test), Y_test) for model in models]
            best, worst = min(errors), max(errors)
            table.row(name, f"{best:.4g}", f"{worst:.4g}", f"{worst / best:.2f}")


def tables(args: Namespace) -> None:
    """Tables on five folds, beside scikit-learn's process with one width"""
    with Table("Set", "R²", "The process's R²", "Far std", *HEADINGS) as table:
        for name, X, Y in real_sets(TABLES, args.data):
            ours, process = (score(method, folds(X, Y)) for method in (automatic, ONE_WIDTH))
            cells = (f"{ours.r2:.3f}", f"{process.r2:.3f}", f"{ours.far_std:.2f}")
            table.row(name, *cells, *ours.cells())


def hard_designs(_: Namespace) -> None:
    """The tests' designs, over ten seeds: RMSE against the true function"""
    with Table("Design", "Median", "Worst", "95% coverage") as table:
        for name, design in designs.DESIGNS.items():
            errors, coverages = np.transpose([design(seed).score() for seed in range(10)])
            cells = (f"{np.median(errors):.3g}", f"{errors.max():.3g}")
            table.row(name, *cells, f"{coverages.mean():.0%}")


def release(args: Namespace) -> None:
    """Error over another release's, by default and with max_vectors at that release's count"""
    if not args.release:
        print("Skipped: it needs --release PYTHON.\n")
        return
    with Table("Set", "Its error", "Its vectors", "By default", "At its count") as table:
        for sets in (dict(suite_sets(SMALL, args.data)), spectra_sets(args)):
            ratios = []
            for name, splits in sets.items():
                its = [score_split(partial(fit_elsewhere, args.release), one) for one in splits]
                capped = average(
                    score_split(partial(automatic, max_vectors=max(1, int(scores.vectors))), one)
                    for scores, one in zip(its, splits, strict=True)
                )
                other, default = average(its), score(automatic, splits)
                ratios.append((default.error / other.error, capped.error / other.error))
                cells = (f"{ratio:.2f}" for ratio in ratios[-1])
                table.row(name, f"{other.error:.3g}", round(other.vectors), *cells)
            if ratios:
                table.row("geometric mean", "", "", *(f"{ratio:.2f}" for ratio in gmean(ratios)))


if __name__ == "__main__":
    parser = command_line(__doc__)
    parser.add_argument(
        "--release", type=Path, metavar="PYTHON", help="an interpreter that has another mrvr"
    )
    sections = {
        "small": small,
        "size": size,
        "validated": validated,
        "luck": luck,
        "tables": tables,
        "designs": hard_designs,
        "release": release,
    }
    run_sections(parser, sections)
