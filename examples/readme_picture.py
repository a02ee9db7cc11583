"""Draws the README's picture. Usage: python readme_picture.py [PNG file]"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import mrvr

path = sys.argv[1] if len(sys.argv) > 1 else Path(__file__).parents[1] / "docs/images/fit.png"

rng = np.random.default_rng(0)
x = rng.uniform(-10, 10, 150)
Y = np.column_stack([np.sinc(x / np.pi), np.tanh(x / 2) / 2 - 1])
Y += rng.multivariate_normal([0, 0], [[0.01, 0.004], [0.004, 0.005]], len(x), method="cholesky")
model = mrvr.fit(x, Y)

figure, ax = plt.subplots(figsize=(8, 3.6), layout="constrained")
mrvr.plot.fit(model, x, Y, ax=ax)
figure.savefig(path, dpi=110)
