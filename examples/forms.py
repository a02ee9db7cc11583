"""A forecast and a two-fidelity fit with adapt="all".

Usage: python forms.py [folder for the pictures]
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

import mrvr

folder = Path(sys.argv[1] if len(sys.argv) > 1 else ".")
rng = np.random.default_rng(0)


def draw(ax: Axes, model: mrvr.Model, x: np.ndarray, truth: np.ndarray) -> None:
    """The last output with its 95% interval, beside the true function."""
    mean, std = (values.reshape(len(x), -1)[:, -1] for values in model.predict(x, True))
    ax.fill_between(x, mean - 1.96 * std, mean + 1.96 * std, alpha=0.25, lw=0, label="95% interval")
    ax.plot(x, mean, label="mean")
    ax.plot(x, truth, "k--", lw=0.8, label="truth")
    print(f"RMSE {np.sqrt(np.mean((mean - truth) ** 2)):.3f}")


def level(day: np.ndarray) -> np.ndarray:
    return 0.03 * day + np.exp(np.sin(2 * np.pi * day / 20))


days, ahead = np.arange(160.0), np.linspace(0, 240, 1000)
readings = rng.normal(level(days), 0.2)
figure, axes = plt.subplots(2, figsize=(8, 4.6), sharex=True, sharey=True, layout="constrained")
for ax, model, title in zip(
    axes,
    (mrvr.fit(days, readings, adapt=True), mrvr.fit(days, readings, adapt="all")),
    ("adapt=True", 'adapt="all"'),
    strict=True,
):
    draw(ax, model, ahead, level(ahead))
    ax.plot(days, readings, "k.", ms=3, label="readings")
    ax.set(title=title, ylabel="level")
print(model)
axes[1].set_xlabel("day")
axes[1].legend(ncols=4, loc="upper left")
figure.savefig(folder / "forecast.png", dpi=110)


def coarse(x: np.ndarray) -> np.ndarray:
    return np.sin(14 * x) * np.exp(-x)


def fine(x: np.ndarray) -> np.ndarray:
    return 1.5 * coarse(x) + 2 * x


x, between = np.linspace(0, 1, 31), np.linspace(0, 1, 300)
runs = np.column_stack([coarse(x), np.where(np.arange(31) % 6 == 0, fine(x), np.nan)])
figure, axes = plt.subplots(1, 2, figsize=(8, 3.4), sharey=True, layout="constrained")
for ax, model, title in zip(
    axes,
    (mrvr.fit(x, runs[:, 1], missing="skip"), mrvr.fit(x, runs, missing="skip", adapt="all")),
    ("Six fine runs alone", 'With 31 coarse runs, and adapt="all"'),
    strict=True,
):
    draw(ax, model, between, fine(between))
    ax.plot(x, runs[:, 1], "ko", label="fine runs")
    ax.set(title=title, xlabel="x")
print(model)
axes[1].plot(x, runs[:, 0], ".", color="C1", label="coarse runs")
axes[1].legend(ncols=2, loc="lower right", fontsize="small")
figure.savefig(folder / "fidelities.png", dpi=110)
