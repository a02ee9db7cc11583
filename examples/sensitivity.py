"""Sobol indices of the Ishigami function, from a surrogate of 256 runs."""

import numpy as np
from scipy.stats import qmc, sobol_indices, uniform

import mrvr

A, B = 7, 0.1


def ishigami(x):
    return np.sin(x[:, 0]) * (1 + B * x[:, 2] ** 4) + A * np.sin(x[:, 1]) ** 2


runs = np.pi * (2 * qmc.Sobol(3, seed=0).random(256) - 1)
model = mrvr.fit(runs, ishigami(runs))
# SciPy asks for 80,000 values, with a column for each point.
found = sobol_indices(
    func=lambda x: model.predict(x.T),
    n=2**14,
    dists=[uniform(-np.pi, 2 * np.pi)] * 3,
    random_state=0,
)

# The variance from x0 alone, from x1 alone, and from x0 with x2.
first, second, joint = (1 + B * np.pi**4 / 5) ** 2 / 2, A**2 / 8, 8 * B**2 * np.pi**8 / 225
known = np.array([[first, second, 0], [first + joint, second, joint]]) / (first + second + joint)
for order, indices, exact in zip(
    ("First order", "Total"), (found.first_order, found.total_order), known, strict=True
):
    print(order)
    for u in range(3):
        print(f"  x{u}: found {indices[u]:.3f}, known {exact[u]:.3f}")
