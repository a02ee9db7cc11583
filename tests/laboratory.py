"""Spectra with a known answer, and the real ones of Tecator."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from dense import Array

TECATOR = Path(__file__).parents[1] / "examples" / "data" / "tecator.csv"


def tecator() -> tuple[Array, Array, Array, Array]:
    """X and Y to fit, and to test."""
    table = np.loadtxt(TECATOR, delimiter=",", skiprows=1)
    return table[:172, :100], table[:172, 100:], table[172:, :100], table[172:, 100:]


def band(centre: Array | float, width: float, channels: int) -> Array:
    """Its centre and its width are shares of the range."""
    return np.exp(-0.5 * ((np.linspace(0, 1, channels) - centre) / width) ** 2)


def mixtures(
    seed: int, rows: int, channels: int = 120, scatter: float = 0.3
) -> tuple[Array, Array]:
    """Beer's law for four solutes and a solvent, under scattering that multiplies each spectrum and
    shifts it. Y is the first two concentrations, which absorb at 0.2 and at 0.75 of the range."""
    rng = np.random.default_rng(seed)
    concentrations = rng.uniform(0, 1, (rows, 4))
    pure = band(np.array([[0.2], [0.75], [0.4], [0.9]]), 0.03, channels)
    absorbances = concentrations @ pure + 5 * band(0.55, 0.06, channels)
    gains, shifts = scatter * rng.normal(size=(2, rows, 1))
    X = np.exp(gains) * absorbances + shifts + rng.normal(0, 0.005, (rows, channels))
    return X, concentrations[:, :2] + rng.normal(0, 0.003, (rows, 2))


def rmse(predicted: Array, observed: Array) -> Array:
    return np.sqrt(np.mean((predicted - observed) ** 2, axis=0))
