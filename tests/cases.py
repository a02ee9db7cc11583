"""Seeded problems whose true function is known, and the measures that tests score fits by."""

from __future__ import annotations

import subprocess
import sys
import textwrap
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import mrvr
from dense import Array

NOISE_SD = 0.1
LENGTH_SCALE = 1.6


class Case(NamedTuple):
    X: Array
    Y: Array
    X_test: Array
    truth: Array  # At X_test, without noise.

    def error(self, model: Any) -> float:
        return rms(model.predict(self.X_test) - self.truth)


def sincs(rows: int = 100, outputs: int = 1, noise_sd: float = NOISE_SD, seed: int = 0) -> Case:
    """Shifted sincs on (-10, 10). The defaults are the base case, with an RMSE of about 0.04."""
    rng = np.random.default_rng(seed)
    X = rng.uniform(-10, 10, (rows, 1))
    X_test = np.linspace(X.min(), X.max(), 200)[:, None]
    shifts = 4 * np.sin(np.arange(outputs))
    Y, truth = (np.sinc((x - shifts) / np.pi) for x in (X, X_test))
    return Case(X, Y + noise_sd * rng.standard_normal(Y.shape), X_test, truth)


def waves(rows: int = 80, inputs: int = 2, outputs: int = 3, seed: int = 0) -> Case:
    """Plane waves of inputs from U(-3, 3), with noise that is correlated between outputs."""
    rng = np.random.default_rng(seed)
    directions = rng.standard_normal((inputs, outputs))
    directions /= np.linalg.norm(directions, axis=0)
    X, X_test = rng.uniform(-3, 3, (rows, inputs)), rng.uniform(-3, 3, (200, inputs))
    Y, truth = (np.sin(x @ directions + np.arange(outputs)) for x in (X, X_test))
    errors = 0.8 * rng.standard_normal(Y.shape) + 0.6 * rng.standard_normal((rows, 1))
    return Case(X, Y + NOISE_SD * errors, X_test, truth)


WAVES = waves(150)


@cache
def automatic_fit(noise: str) -> mrvr.Model:
    return mrvr.fit(WAVES.X, WAVES.Y, noise=noise)


def mixtures(rows: int, seed: int = 0) -> tuple[Array, Array]:
    """Precise spectra of 300 channels, and two of the 25 amounts in them. Most peaks are faint."""
    rng = np.random.default_rng(seed)
    peaks = np.exp(-(((np.arange(300) - rng.uniform(0, 300, (25, 1))) / 25) ** 2))
    amounts = rng.standard_normal((rows, 25))
    baseline = rng.normal(0, 3, (rows, 1))
    X = rng.normal(baseline + amounts * np.geomspace(0.1, 1e-3, 25) @ peaks, 1e-4)
    return X, rng.normal(amounts[:, [0, 2]], 0.02)


def tecator() -> tuple[Array, Array]:
    path = Path(__file__).resolve().parents[1] / "examples" / "data" / "tecator.csv"
    table = np.loadtxt(path, delimiter=",", skiprows=1)
    return table[:, :-3], table[:, -3:]


def rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def r2(predicted: Array, Y: Array) -> float:
    return float(1 - np.mean(np.mean((predicted - Y) ** 2, axis=0) / Y.var(axis=0)))


def assert_close(actual: Any, expected: Any, tolerance: float = 1e-6) -> None:
    """Equal in shape, and in value relative to the largest entry."""
    assert np.shape(actual) == np.shape(expected)
    atol = tolerance * np.abs(expected).max(initial=0)
    np.testing.assert_allclose(actual, expected, rtol=0, atol=atol, equal_nan=False)


def assert_same_model(model: Any, other: Any) -> None:
    """Bit for bit."""
    for name in ("relevance_indices", "alpha", "weights", "intercept", "noise_cov", "length_scale"):
        np.testing.assert_array_equal(getattr(model, name), getattr(other, name), err_msg=name)


def assert_usable(model: Any, X: Array) -> None:
    """Every prediction is finite, and every covariance symmetric and positive semidefinite."""
    assert np.isfinite(model.log_evidence), "the log evidence is not finite"
    for part in model.parts:
        if hasattr(part, "alpha"):  # Not with a form of adapt="all".
            assert np.all(part.alpha > 0), "an alpha is not positive"
    covariances = [model.noise_cov[None]]
    for include_noise in (True, False):
        mean, std = model.predict(X, return_std=True, include_noise=include_noise)
        assert np.isfinite(mean).all(), "a mean is not finite"
        assert np.all(np.isfinite(std) & (std >= 0)), "a std is negative or not finite"
        covariances.append(model.predict_cov(X[:5], include_noise=include_noise))
    cov = np.concatenate(covariances)
    variances = np.einsum("aii->ai", cov)
    assert np.isfinite(cov).all(), "a covariance is not finite"
    assert np.all(variances >= 0), "a variance is negative"
    # Correlations, so that an output in large units cannot hide a fault in another.
    sd = np.sqrt(np.where(variances > 0, variances, 1))
    correlation = cov / sd[:, :, None] / sd[:, None, :]
    assert np.abs(correlation - correlation.swapaxes(1, 2)).max() < 1e-9, "asymmetric covariance"
    assert np.linalg.eigvalsh(correlation).min() > -1e-9, "indefinite covariance"


def run(script: str) -> list[str]:
    """The words that a script prints in a new process. The timeout only catches a hang."""
    script = "import os, signal, threading, cases, mrvr\n" + textwrap.dedent(script)
    result = subprocess.run(
        [sys.executable, "-c", script],
        cwd=Path(__file__).parent,
        capture_output=True,
        text=True,
        timeout=60,
    )
    assert result.returncode == 0, result.stderr
    return result.stdout.split()
