"""Finds the best of a simulator's settings on a surrogate, whose gradient guides SciPy."""

import numpy as np
from scipy.optimize import minimize
from scipy.stats import qmc

import mrvr

# The radius and the height of a can (cm), and the thickness of its wall (mm).
LOW, HIGH = np.array([2.5, 6, 0.1]), np.array([6, 20, 0.4])


def simulate(settings):
    """The mass (g), the volume (ml) and the pressure that it bears (bar)."""
    radius, height, wall = settings.T
    mass = 0.27 * wall * 2 * np.pi * radius * (height + 2 * radius)
    return np.column_stack([mass, np.pi * radius**2 * height, 150 * wall / radius])


def lightest(outputs, slopes=None):
    """The lightest can that holds 500 ml and bears 6 bar."""
    least = np.array([500, 6])
    result = minimize(
        lambda x: outputs(x[None])[0, 0],
        x0=(LOW + HIGH) / 2,
        jac=slopes and (lambda x: slopes(x[None])[0, 0]),
        bounds=list(zip(LOW, HIGH, strict=True)),
        constraints={
            "type": "ineq",
            "fun": lambda x: outputs(x[None])[0, 1:] - least,
            "jac": slopes and (lambda x: slopes(x[None])[0, 1:]),
        },
        method="SLSQP",
    )
    return result.x


runs = qmc.scale(qmc.Sobol(3, seed=0).random(64), LOW, HIGH)
model = mrvr.fit(runs, simulate(runs))
for label, best in (
    ("On the surrogate", lightest(model.predict, model.gradient)),
    ("On the simulator", lightest(simulate)),
):
    mass, volume, pressure = simulate(best[None])[0]
    print(f"{label}: radius {best[0]:.2f}, height {best[1]:.2f}, wall {best[2]:.3f}")
    print(f"  mass {mass:.2f}, volume {volume:.1f}, pressure {pressure:.2f}")
