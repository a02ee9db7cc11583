"""Both levels of `adapt` beside libKriging, the default fit and a published neural network."""

from __future__ import annotations

from argparse import Namespace
from functools import partial
from itertools import pairwise
from typing import Literal

import numpy as np
import pylibkriging
from scipy.stats import gmean

import peers
from harness import Table, command_line, duration, print_table, run_sections
from oracles import designs, structures, surrogates
from problems import Array, real_sets, rmse, suite_sets
from quality import SIMULATORS, automatic, folds, spectra_sets
from scores import HEADINGS, average, score, score_split

# MC dropout's RMSE and log likelihood in Y's units, from yaringal/DropoutUncertaintyExps.
DROPOUT = {
    "yacht": (0.67, -1.25),
    "energy": (0.54, -1.21),
    "concrete": (4.82, -2.93),
    "kin8nm": (0.08, 1.14),
    "power": (3.97, -2.80),
    "protein": (4.36, -2.87),
}
BUDGETS = {"kin8nm": 100, "kin40k": 300, "pol": 100}
SEEDS = range(20)
LEVELS: tuple[Literal[True, "all"], ...] = (True, "all")
FORMS = (
    *("climb", "depths", "tides", "swell", "gauges", "burst", "front"),
    *("power_law", "walks", "kinks", "meshes", "outage", "scatter"),
)

adaptive = partial(automatic, adapt=True)
with_forms = partial(automatic, adapt="all")


def predict_by_each(models: list[pylibkriging.Kriging], X: Array) -> tuple[Array, Array]:
    means, stds = zip(*(m.predict(X, True, False, False)[:2] for m in models), strict=True)
    return np.column_stack(means), np.column_stack(stds)


def libkriging(X: Array, Y: Array) -> peers.Fitted:
    """A Matérn 5/2 process with a nugget for each output."""
    models = [pylibkriging.Kriging(y.copy(), X, "matern5_2", noise="nugget") for y in Y.T]
    return peers.Fitted(partial(predict_by_each, models), len(X) * len(models))


def simulators(args: Namespace) -> None:
    """Simulators, beside libKriging with a model for each output"""
    levels = {'"all"': with_forms, "True": adaptive, "False": automatic}
    ratios: dict[str, list[tuple[float, ...]]] = {label: [] for label in levels}
    with Table("Set", "adapt", "Error", "Over libKriging's", *HEADINGS) as table:
        for name, splits in suite_sets(SIMULATORS, args.data):
            its = score(peers.on_standardised(libkriging), splits)
            for label, method in levels.items():
                ours = score(method, splits)
                ratio = ours.error / its.error
                table.row(name, label, f"{ours.error:.3g}", f"{ratio:.2f}", *ours.cells())
                gain = np.clip(ours.log_density - its.log_density, -1, 1)
                ratios[label].append((ratio, gain, ours.coverage, ours.seconds / its.seconds))
            table.row(name, "libKriging", f"{its.error:.3g}", "1.00", *its.cells())
    if not ratios["True"]:
        return
    errors, gains, coverages, times = np.transpose(list(ratios.values()), (2, 0, 1))
    summary = {
        "Error over libKriging's: geometric mean": [f"{gmean(one):.2f}" for one in errors],
        "The same on the worst set": [f"{one.max():.2f}" for one in errors],
        "Log density less libKriging's: mean, each counted within ±1": [
            f"{one.mean():+.2f}" for one in gains
        ],
        "95% coverage on the worst set": [f"{one.min():.1%}" for one in coverages],
        "Time over libKriging's: geometric mean": [f"{gmean(one):.2f}" for one in times],
    }
    print_table(("Measure", *levels), [(name, *cells) for name, cells in summary.items()])


def tables(args: Namespace) -> None:
    """Small noisy tables and spectra: each level of adapt beside the one below"""
    names = ("slump", "jura", "atp1d", "enb")
    sets = {name: folds(X, Y) for name, X, Y in real_sets(names, args.data)}
    sets |= dict(suite_sets(("yacht", "energy", "concrete"), args.data)) | spectra_sets(args)
    with Table(
        "Set", "adapt", "Error over its", "Log density less its", "95% coverage", "Time over its"
    ) as table:
        for name, splits in sets.items():
            scores = [score(method, splits) for method in (automatic, adaptive, with_forms)]
            for label, (its, ours) in zip(("True", '"all"'), pairwise(scores), strict=True):
                table.row(
                    name,
                    label,
                    f"{ours.error / its.error:.2f}",
                    f"{ours.log_density - its.log_density:+.2f}",
                    f"{ours.coverage:.1%}",
                    f"{ours.seconds / its.seconds:.1f}",
                )


def score_design(
    design: designs.Design, adapt: Literal[True, "all"], has_sds: bool
) -> tuple[float, float]:
    """The RMSE against the truth and the coverage of 95% intervals, for the last output."""
    weights, new_weights = (
        structures.stated_sds(X) ** -2 if has_sds else None for X in (design.X, design.X_new)
    )
    model = design.fit(adapt=adapt, missing="skip", sample_weight=weights, progress=False)
    mean, std, truth, observed = (
        np.reshape(values, (len(values), -1))[:, -1]
        for values in (
            *model.predict(design.X_new, True, True, new_weights),
            design.truth,
            design.observed,
        )
    )
    return rmse(mean, truth), float(np.mean(abs(mean - observed) <= 1.96 * std))


def forms(_: Namespace) -> None:
    """The tests' problems for each form, over twenty seeds: RMSE against the true function"""
    with Table("Problem", "True: median", '"all": median', "Worst", "Median 95% coverage") as table:
        for name in FORMS:
            problems = [getattr(structures, name)(seed) for seed in SEEDS]
            plain, (errors, coverages) = (
                np.transpose([score_design(one, adapt, name == "scatter") for one in problems])
                for adapt in LEVELS
            )
            figures = (np.median(plain[0]), np.median(errors), errors.max())
            table.row(name, *(f"{one:.2g}" for one in figures), f"{np.median(coverages):.1%}")


def network(args: Namespace) -> None:
    """Beside MC dropout's published figures, in Y's units"""
    with Table(
        "Set", "Splits", "RMSE", "Its RMSE", "Log likelihood", "Its log likelihood", "Time per fit"
    ) as table:
        for name, splits in suite_sets(DROPOUT, args.data, most_splits=20):
            scores = [score_split(adaptive, split) for split in splits]
            sds = np.array([split.Y.std() for split in splits])
            error = np.mean([one.error for one in scores] * sds)
            likelihood = np.mean([one.log_density for one in scores] - np.log(sds))
            its_rmse, its_likelihood = (f"{figure:.2f}" for figure in DROPOUT[name])
            cells = (f"{error:.3g}", its_rmse, f"{likelihood:.2f}", its_likelihood)
            table.row(name, len(splits), *cells, duration(average(scores).seconds))


def budgets(args: Namespace) -> None:
    """With max_vectors, beside the default fit with as many"""
    with Table(
        "Set", "Vectors", "Error", "Its error", "95% coverage", "Time per fit", "Its time"
    ) as table:
        for name, splits in suite_sets(BUDGETS, args.data):
            ours, its = (
                score(partial(method, max_vectors=BUDGETS[name]), splits)
                for method in (adaptive, automatic)
            )
            errors = (f"{one.error:.3f}" for one in (ours, its))
            times = (duration(one.seconds) for one in (ours, its))
            table.row(name, BUDGETS[name], *errors, f"{ours.coverage:.1%}", *times)


def synthetic(_: Namespace) -> None:
    """The tests' problems over twenty seeds: RMSE against the true function"""
    with Table(
        "Problem", "Method", "Worst RMSE", "95% coverage of an output in a third of x"
    ) as table:
        for make in surrogates.unlike, surrogates.widening, surrogates.crossing:
            for label, method in ("adaptive", adaptive), ("default", automatic):
                errors, coverages = [], []
                for design in map(make, SEEDS):
                    mean, std = method(design.X, design.y).predict(design.X_new)
                    errors.append(np.sqrt(np.mean((mean - design.truth) ** 2)))
                    coverages.append(surrogates.coverage_by_third(design, mean, std))
                covered = f"{np.min(coverages):.1%} to {np.max(coverages):.1%}"
                table.row(make.__name__, label, f"{max(errors):.2g}", covered)


if __name__ == "__main__":
    sections = {
        "simulators": simulators,
        "tables": tables,
        "forms": forms,
        "network": network,
        "budgets": budgets,
        "synthetic": synthetic,
    }
    run_sections(command_line(__doc__), sections)
