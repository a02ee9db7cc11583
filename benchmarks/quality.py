"""Held-out accuracy and error bars of `mrvr.fit(X, Y)` beside a Gaussian process, PLS and fastrvm.

Every figure is a mean over outputs and over five shuffled folds. mrvr gets the raw columns and no
options; the others get columns standardised per fold. Log density is per target, in units of the
output's sd. "Far std" is the predictive std far from all data, over the output's sd.
"""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import norm
from sklearn.metrics import r2_score

import mrvr
import peers
from harness import Table, command_line, describe_machine, duration, timed
from problems import OUTPUTS, Array, real_sets, spread

SETS = ("tecator", "slump", "jura", "atp1d", "enb", "concrete", "corn")
COLUMNS = ("R²", "Log density", "95% coverage", "Rows kept", "Far std", "Time per fit")


class Scores(NamedTuple):
    r2: float
    log_density: float
    coverage: float
    kept: float
    far_std: float
    seconds: float

    def cells(self) -> tuple[str, ...]:
        return (
            f"{self.r2:.3f}",
            f"{self.log_density:.2f}",
            f"{self.coverage:.1%}",
            "" if np.isnan(self.kept) else f"{self.kept:.0%}",
            f"{self.far_std:.2f}",
            duration(self.seconds),
        )


def automatic(X: Array, Y: Array, **options: Any) -> peers.Fitted:
    model = mrvr.fit(X, Y, progress=False, **options)
    kept = len(model.relevance_indices)
    return peers.Fitted(lambda X_new: model.predict(X_new, return_std=True), kept)


METHODS: dict[str, peers.Method] = {
    "mrvr": automatic,
    "mrvr-diagonal": partial(automatic, noise="diagonal"),
    "gp": peers.on_standardised(peers.gaussian_process),
    "pls": peers.on_standardised(peers.pls),
    "fastrvm": peers.on_standardised(peers.fastrvm),
}


def score_fold(method: peers.Method, X: Array, Y: Array, X_test: Array, Y_test: Array) -> Scores:
    fitted, seconds = timed(lambda: method(X, Y), budget=0)
    mean, std = fitted.predict(X_test)
    directions = np.random.default_rng(0).standard_normal((20, X.shape[1]))
    _, far_std = fitted.predict(X.mean(axis=0) + 1000 * spread(X) * directions)
    return Scores(
        r2=r2_score(Y_test, mean),
        log_density=np.mean(norm.logpdf(Y_test, mean, std) + np.log(spread(Y))),
        coverage=float(np.mean(np.abs(Y_test - mean) <= norm.ppf(0.975) * std)),
        kept=np.nan if fitted.rows_kept is None else fitted.rows_kept / len(X),
        far_std=float(np.mean(far_std / spread(Y))),
        seconds=seconds,
    )


def average(scores: list[Scores]) -> Scores:
    return Scores(*np.mean(scores, axis=0))


def cross_validate(method: peers.Method, X: Array, Y: Array) -> Scores:
    folds = peers.FOLDS.split(X)
    return average([score_fold(method, X[fit], Y[fit], X[test], Y[test]) for fit, test in folds])


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("--sets", nargs="+", choices=OUTPUTS, default=SETS)
    parser.add_argument(
        "--methods", nargs="+", choices=METHODS, default=["mrvr", "gp", "pls", "fastrvm"]
    )
    args = parser.parse_args()
    print(describe_machine(), end="\n\n")
    sets = list(real_sets(args.sets, args.data))
    results: dict[str, list[Scores]] = {method: [] for method in args.methods}
    with Table("Set", "Method", *COLUMNS) as table:
        for name, X, Y in sets:
            for method, scores in results.items():
                scores.append(cross_validate(METHODS[method], X, Y))
                table.row(name, method, *scores[-1].cells())
        if len(sets) > 1:
            for method, scores in results.items():
                table.row("mean", method, *average(scores).cells())


if __name__ == "__main__":
    main()
