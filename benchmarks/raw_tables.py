"""Tables as pandas reads them, with text and holes, beside CatBoost and TabPFN-3."""

from __future__ import annotations

import warnings
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from catboost import CatBoostRegressor
from scipy.stats import gmean

import mrvr
from harness import Table, command_line, duration, run_sections, timed
from oracles import tables
from problems import Array, data_file, rmse
from quality import automatic, fit_elsewhere

NAMES = (
    *("concrete", "insurance", "wine", "houses", "hotel"),
    *("check_times", "credit", "sacramento", "chem_yield"),
)
# The RMSE that TabArena publishes for its first fold, in autogluon/tabarena.
TABPFN = {"concrete": 3.808, "insurance": 4085, "wine": 0.5814, "houses": 0.1899}
SEEDS = range(20)

Predict = Callable[[pd.DataFrame], Array]
Method = Callable[[pd.DataFrame, Array], Predict]


def as_it_comes(X: pd.DataFrame, y: Array, adapt: bool = False) -> Predict:
    return mrvr.fit(X, y, missing="impute", adapt="all" if adapt else False, progress=False).predict


def by_hand(X: pd.DataFrame, y: Array, release: Path | None) -> Predict:
    """The default fit on one-hot columns, with medians in the holes."""
    medians = pd.get_dummies(X, dtype=float).median()

    def encoded(rows: pd.DataFrame) -> Array:
        columns = pd.get_dummies(rows, dtype=float).reindex(columns=medians.index, fill_value=0)
        return np.asarray(columns.fillna(medians), float)

    fitted = (partial(fit_elsewhere, release) if release else automatic)(encoded(X), y)
    return lambda rows: fitted.predict(encoded(rows))[0]


def catboost(X: pd.DataFrame, y: Array) -> Predict:
    blanks = dict.fromkeys(X.select_dtypes(exclude="number"), "")
    model = CatBoostRegressor(cat_features=list(blanks), verbose=False, allow_writing_files=False)
    model.fit(X.fillna(blanks), y)
    return lambda rows: np.asarray(model.predict(rows.fillna(blanks)))


def score(method: Method, table: pd.DataFrame) -> tuple[float, float]:
    """The RMSE over all tested rows, and the time of a fit."""
    X, y, folds = table.iloc[:, :-2], table.iloc[:, -2].to_numpy(float), table["fold"].to_numpy()
    predicted, seconds = np.zeros(len(y)), []
    for fold in range(folds.max() + 1):
        predict, taken = timed(partial(method, X[folds != fold], y[folds != fold]), budget=0)
        predicted[folds == fold] = predict(X[folds == fold])
        seconds.append(taken)
    return rmse(predicted[folds >= 0], y[folds >= 0]), float(np.mean(seconds))


def raw(args: Namespace) -> None:
    """Raw tables. Columns made by hand are fitted by the release in --release, if one is given"""
    paths = [path for name in NAMES if (path := data_file(args.data, f"tables/{name}.csv"))]
    methods = partial(as_it_comes, adapt=True), as_it_comes, catboost
    ratios: list[tuple[float, ...]] = []
    with Table(
        *("Set", 'RMSE of "all"', "Over CatBoost's", "Over TabPFN-3's"),
        *("Default over CatBoost's", "Default over columns made by hand"),
        *('Time of "all"', "Of the default", "Of CatBoost"),
    ) as table:
        for path in paths:
            frame = pd.read_csv(path)
            (best, default, its), times = zip(*(score(m, frame) for m in methods), strict=True)
            hand = score(partial(by_hand, release=args.release), frame)[0]
            published = TABPFN.get(path.stem, np.nan)
            ratios.append((best / its, best / published, default / its, default / hand))
            cells = ("" if np.isnan(ratio) else f"{ratio:.2f}" for ratio in ratios[-1])
            table.row(path.stem, f"{best:.5g}", *cells, *map(duration, times))
        if ratios:
            means = gmean(ratios, nan_policy="omit")
            table.row("Geometric mean", "", *(f"{mean:.3f}" for mean in means), "", "", "")


def synthetic(_: Namespace) -> None:
    """The tests' problems: medians over twenty seeds, with the RMSE against the true function"""
    problems = [
        (tables.alloys, {"categorical": [2]}),
        (tables.compass, {"periodic": {0: 360}}),
        (tables.decades, {"output_range": tables.POSITIVE}),
        (tables.conversion, {"output_range": (0, 100)}),
        (tables.drizzle, {"output_range": tables.POSITIVE}),
        (tables.arrivals, {"output_range": tables.POSITIVE}),
    ]
    with Table("Problem", "Option", "RMSE", "Without the option", "95% coverage") as table:
        for make, options in problems:
            figures = []
            for design in map(make, SEEDS):
                model = design.fit(**options)
                error = rmse(model.predict(design.X_new), design.truth)
                figures.append(
                    (
                        error,
                        design.score()[0],
                        tables.coverage(model, design.X_new, design.observed),
                    )
                )
            error, without, covered = np.median(figures, axis=0)
            table.row(make.__name__, *options, f"{error:.2g}", f"{without:.2g}", f"{covered:.1%}")


def holes(_: Namespace) -> None:
    """Three related inputs, of which one lacks 20% of its values: medians over twenty seeds"""
    with Table(
        *("Noise sd", "RMSE on complete rows over that without holes", "Dropping those rows"),
        *("Medians in the holes", "95% coverage of complete rows", "Of rows with a hole"),
    ) as table:
        for noise in (0.02, 0.1, 0.5):
            figures = []
            for seed in SEEDS:
                whole, y, new, _truth, observed, _groups = tables.related(seed, noise=noise)
                X = tables.with_holes(whole, [1], seed=seed)
                kept = ~np.isnan(X[:, 1])
                model = mrvr.fit(X, y, missing="impute")
                medians = mrvr.fit(np.where(np.isnan(X), np.nanmedian(X, axis=0), X), y)
                fits = model, mrvr.fit(X[kept], y[kept]), medians, mrvr.fit(whole, y)
                *errors, least = (rmse(fit.predict(new), observed) for fit in fits)
                points = new, tables.with_holes(new, [1], 1)
                coverages = (tables.coverage(model, x, observed) for x in points)
                figures.append([*np.divide(errors, least), *coverages])
            cells = np.median(figures, axis=0)
            table.row(noise, *(f"{c:.2f}" for c in cells[:3]), *(f"{c:.1%}" for c in cells[3:]))


if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".*levels that the model has not learned")
    parser = command_line(__doc__)
    parser.add_argument(
        "--release", type=Path, metavar="PYTHON", help="an interpreter that has another mrvr"
    )
    run_sections(parser, {"raw": raw, "synthetic": synthetic, "holes": holes})
