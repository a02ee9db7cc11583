"""Minimises an exact simulator by running it wherever the expected improvement is greatest."""

import numpy as np
from scipy.stats import norm, qmc

import mrvr


def branin(unit):
    """Its minimum is 0.397887."""
    a, b = 15 * unit[:, 0] - 5, 15 * unit[:, 1]
    valley = b - 5.1 * (a / (2 * np.pi)) ** 2 + 5 * a / np.pi - 6
    return valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a) + 10


rng = np.random.default_rng(0)
X = qmc.LatinHypercube(2, seed=0).random(10)
y = branin(X)
while len(X) < 40:
    model = mrvr.fit(X, y, noise_cov=0)  # It passes through every run, and is sure there.
    # Candidates everywhere, and at many distances from the best run.
    steps = 10 ** rng.uniform(-4, -1, (2000, 1)) * rng.normal(size=(2000, 2))
    candidates = np.vstack([rng.random((2000, 2)), np.clip(X[y.argmin()] + steps, 0, 1)])
    mean, std = model.predict(candidates, return_std=True)
    z = (y.min() - mean) / std
    run = candidates[[np.argmax(std * (z * norm.cdf(z) + norm.pdf(z)))]]
    X, y = np.vstack([X, run]), np.append(y, branin(run))
    if len(X) % 10 == 0:
        print(f"{len(X)} runs: least value {y.min():.6f} at {X[y.argmin()].round(4)}")
