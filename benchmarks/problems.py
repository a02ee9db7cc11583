"""The regression problems that the benchmarks share: real data sets and seeded synthetic ones."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

ROOT = Path(__file__).resolve().parents[1]

# Each set is NAME.csv with a header; this many trailing columns are its outputs.
OUTPUTS = {
    "tecator": 3,
    "slump": 3,
    "jura": 3,
    "atp1d": 6,
    "enb": 2,
    "concrete": 1,
    "corn": 4,
    "sarcos_test": 7,
    "naval": 2,
}

SPECTRA = ("tecator", "corn", "assay", "nitrogen", "geeves")  # In the subfolder spectra/.


@dataclass(frozen=True)
class Problem:
    """A split with an RBF length scale. Synthetic test targets are the true function."""

    name: str
    X: Array
    Y: Array
    X_test: Array
    Y_test: Array
    length_scale: float

    @property
    def label(self) -> str:
        return f"{self.name}, {self.Y.shape[0]} x {self.Y.shape[1]}"


class Split(NamedTuple):
    X: Array
    Y: Array
    X_test: Array
    Y_test: Array


def data_file(folder: Path | None, name: str) -> Path | None:
    """Says so if it is not there."""
    if folder and (folder / name).exists():
        return folder / name
    print(f"Skipped {Path(name).stem}: it needs --data FOLDER with {name} in it.\n")
    return None


def suite_sets(
    names: Iterable[str], folder: Path | None, most_splits: int = 5, subfolder: str = "suite"
) -> Iterator[tuple[str, list[Split]]]:
    """Yield the first splits of each set found, and say which are not."""
    for name in names:
        if not (path := data_file(folder, f"{subfolder}/{name}.npz")):
            continue
        with np.load(path) as data:
            X, Y = data["X"].astype(float), data["Y"].astype(float)
            masks = zip(data["train"][:most_splits], data["test"][:most_splits], strict=True)
        yield name, [Split(X[fit], Y[fit], X[test], Y[test]) for fit, test in masks]


def real_sets(names: Iterable[str], folder: Path | None) -> Iterator[tuple[str, Array, Array]]:
    """Yield (name, X, Y) for each set found, and say which are not. Tecator is in the tree."""
    for name in names:
        own = ROOT / "examples" / "data" if name == "tecator" else folder
        if not (path := data_file(own, f"{name}.csv")):
            continue
        table = np.loadtxt(path, delimiter=",", skiprows=1)
        yield name, table[:, : -OUTPUTS[name]], table[:, -OUTPUTS[name] :]


def table_sets(names: Iterable[str], folder: Path | None) -> Iterator[tuple[str, list[Split]]]:
    """Yield the first fold of each table found, and say which are not. Medians fill its holes."""
    for name in names:
        if not (path := data_file(folder, f"tables/{name}.csv")):
            continue
        table = np.genfromtxt(path, delimiter=",", skip_header=1)
        table = np.where(np.isnan(table), np.nanmedian(table, axis=0), table)
        X, Y, test = table[:, :-2], table[:, -2:-1], table[:, -1] == 0
        yield name, [Split(X[~test], Y[~test], X[test], Y[test])]


def column_sds(table: Array) -> Array:
    """Each column's population standard deviation, or 1 for a constant column."""
    return np.where(np.ptp(table, axis=0) > 0, table.std(axis=0), 1.0)


def standardised(table: Array) -> Array:
    return np.asarray((table - table.mean(axis=0)) / column_sds(table))


def rmse(predicted: Array, target: Array) -> float:
    return float(np.sqrt(np.mean((predicted - target) ** 2)))


def split(name: str, X: Array, Y: Array, rows: int, length_scale: float) -> Problem:
    """Standardise every column, then train on `rows` random rows and test on the rest."""
    X, Y = standardised(X), standardised(Y)
    train, test = np.split(np.random.default_rng(0).permutation(len(X)), [rows])
    return Problem(name, X[train], Y[train], X[test], Y[test], length_scale)


def shifted_sincs(x: Array, outputs: int) -> Array:
    """sin(x - s)/(x - s) at the paper's five shifts, or at more shifts over the same range."""
    shifts = np.array([0, -2, 2, -4, 4][:outputs]) if outputs <= 5 else np.linspace(-4, 4, outputs)
    return np.sinc((x - shifts) / np.pi)


def sincs(rows: int, outputs: int = 1, length_scale: float = 1.6, seed: int = 0) -> Problem:
    """Shifted sincs on (-10, 10) with noise of sd 0.1."""
    rng = np.random.default_rng(seed)
    X = rng.uniform(-10, 10, (rows, 1))
    Y = shifted_sincs(X, outputs) + 0.1 * rng.standard_normal((rows, outputs))
    grid = np.linspace(-10, 10, 1000)[:, None]
    name = "sinc" if outputs == 1 else "shifted sincs"
    return Problem(name, X, Y, grid, shifted_sincs(grid, outputs), length_scale)


def friedman(rows: int, seed: int = 0) -> Problem:
    """Friedman's first function of ten standardised inputs, with noise of sd 1."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(size=(rows + 2000, 10))
    wave = 10 * np.sin(np.pi * x[:, 0] * x[:, 1])
    truth = (wave + 20 * (x[:, 2] - 0.5) ** 2 + 10 * x[:, 3] + 5 * x[:, 4])[:, None]
    X, Y = standardised(x), truth[:rows] + rng.standard_normal((rows, 1))
    return Problem("Friedman 1", X[:rows], Y, X[rows:], truth[rows:], 10**0.5)


def surfaces(rows: int, seed: int = 0) -> Problem:
    """Four smooth functions of three inputs from U(-3, 3), with noise of sd 0.1."""

    def truth(X: Array) -> Array:
        a, b, c = X.T
        bump = np.exp(-(a**2 + b**2 + c**2) / 8)
        return np.column_stack([np.sin(a) * np.cos(b), bump, np.sin((a + b + c) / 2), a * c / 9])

    rng = np.random.default_rng(seed)
    X, X_test = rng.uniform(-3, 3, (rows, 3)), rng.uniform(-3, 3, (5000, 3))
    Y = truth(X) + 0.1 * rng.standard_normal((rows, 4))
    return Problem("surfaces", X, Y, X_test, truth(X_test), 1.5)
