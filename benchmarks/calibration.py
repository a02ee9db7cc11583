"""spectra=True beside PLS with tuned preprocessing, and what novelty and importance show."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.signal import find_peaks
from scipy.stats import gmean

import mrvr
from harness import Table, command_line, duration, run_sections, timed
from peers import tuned_pls
from problems import SPECTRA, Array, Split, real_sets, suite_sets


def spectra_sets(args: Namespace) -> Iterator[tuple[str, list[Split]]]:
    return suite_sets(SPECTRA, args.data, subfolder="spectra")


def errors_of(predictions: list[Array], splits: list[Split]) -> Array:
    return np.vstack(predictions) - np.vstack([split.Y_test for split in splits])


def accuracy(args: Namespace) -> None:
    """Each output's RMSE over all tested rows, and the geometric means of its ratios"""
    ratios = []
    with Table(
        *("Set", "RMSE", "Tuned PLS's", "Over that", "Over the default's", "95% coverage"),
        *("Rows kept", "Time per fit", "Over the default's"),
    ) as table:
        for name, splits in spectra_sets(args):
            (models, seconds), (plain, plain_seconds) = (
                zip(
                    *(timed(partial(mrvr.fit, s.X, s.Y, spectra=flag)) for s in splits), strict=True
                )
                for flag in (True, False)
            )
            errors, plain_errors, pls_errors = (
                errors_of([f(s.X_test) for f, s in zip(all_, splits, strict=True)], splits)
                for all_ in (
                    [model.predict for model in models],
                    [model.predict for model in plain],
                    [tuned_pls(s.X, s.Y) for s in splits],
                )
            )
            ours, default, pls = (
                np.sqrt(np.mean(one**2, axis=0)) for one in (errors, plain_errors, pls_errors)
            )
            pairs = list(zip(models, splits, strict=True))
            stds = np.vstack([model.predict(s.X_test, return_std=True)[1] for model, s in pairs])
            ratios.append(
                (gmean(ours / pls), gmean(ours / default), sum(seconds) / sum(plain_seconds))
            )
            table.row(
                name,
                *(", ".join(f"{value:.3g}" for value in one) for one in (ours, pls)),
                *(f"{ratio:.2f}" for ratio in ratios[-1][:2]),
                f"{np.mean(np.abs(errors) <= 1.96 * stds):.1%}",
                f"{np.mean([len(model.centres) / len(s.X) for model, s in pairs]):.0%}",
                duration(float(np.mean(seconds))),
                f"{ratios[-1][2]:.1f}",
            )
        if ratios:
            over_pls, over_default, time = gmean(ratios)
            cells = (f"{over_pls:.2f}", f"{over_default:.2f}", "", "", "", f"{time:.1f}")
            table.row("geometric mean", "", "", *cells)


def spoiled(split: Split) -> dict[str, Array]:
    """Its test spectra, good and with each fault."""
    X = split.X_test
    places = np.linspace(0.1, 0.9, len(X))[:, np.newaxis]
    band = np.exp(-0.5 * ((np.linspace(0, 1, X.shape[1]) - places) / 0.02) ** 2)
    band *= np.median(split.X.std(axis=0))
    return {
        "Good": X,
        "Reversed": X[:, ::-1],
        "Times ten": 10 * X,
        "A band of 1 sd": X + band,
        "Of 0.1 sd": X + 0.1 * band,
    }


def novelty(args: Namespace) -> None:
    """The share of test spectra with a novelty above 1, by default and with spectra=True"""
    kinds = list(spoiled(Split(*np.ones((4, 1, 1)))))
    with Table("Set", *kinds) as table:
        for name, splits in spectra_sets(args):
            shares = []
            for flag in (False, True):
                models = ((mrvr.fit(s.X, s.Y, spectra=flag), spoiled(s)) for s in splits)
                above = [[model.novelty(x) > 1 for x in own.values()] for model, own in models]
                shares.append(np.hstack(above).mean(axis=1))
            table.row(name, *(f"{a:.0%}, {b:.0%}" for a, b in zip(*shares, strict=True)))


def faults(args: Namespace) -> None:
    """One faulty calibration spectrum in cross_validate: its novelty over the next highest"""
    with Table("Set", "Times ten", "Reversed") as table:
        for name, ((X, Y, _, _), *_) in spectra_sets(args):
            ratios = []
            for first in (10 * X[0], X[0, ::-1]):
                found = mrvr.cross_validate(np.vstack([first, X[1:]]), Y, spectra=True).novelty
                ratios.append(found[0] / found[1:].max())
            table.row(name, *(f"{ratio:.0f}" for ratio in ratios))


def importance(args: Namespace) -> None:
    """The highest peaks of the importance for corn's moisture"""
    with Table("Fit", "Wavelength (importance)") as table:
        for _, X, Y in real_sets(["corn"], args.data):
            for flag in (False, True):
                curve = mrvr.fit(X, Y[:, 0], spectra=flag).importance(X)
                peaks = sorted(find_peaks(curve)[0], key=lambda u: -curve[u])[:3]
                cells = (f"{1100 + 2 * u} nm ({curve[u]:.2f})" for u in peaks)
                table.row(f"spectra={flag}", ", ".join(cells))


if __name__ == "__main__":
    sections = (accuracy, novelty, faults, importance)
    run_sections(command_line(__doc__), {section.__name__: section for section in sections})
