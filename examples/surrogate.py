"""Replaces a simulator with a model, then asks the model what would take many runs to find out."""

import numpy as np

import mrvr

GRAVITY = np.array([[0], [-9.81]])
OUTPUTS = ["range (m)", "height (m)", "flight time (s)", "peak drag (m/s²)"]
INPUTS = ["speed", "elevation", "drag", "serial number"]  # In m/s, degrees and 1/m.
LOW, HIGH = np.array([20, 20, 0.001, 0]), np.array([60, 70, 0.02, 1e6])


def simulate(settings, step=1e-3):
    """Throws one ball per row through air with quadratic drag."""
    speed, elevation, drag = settings[:, 0], np.radians(settings[:, 1]), settings[:, 2]
    velocity = speed * np.array([np.cos(elevation), np.sin(elevation)])
    position = np.zeros_like(velocity)
    height, duration = np.zeros((2, len(settings)))
    while (flying := position[1] >= 0).any():
        velocity += step * (GRAVITY - drag * np.hypot(*velocity) * velocity) * flying
        position += step * velocity * flying
        height = np.maximum(height, position[1])
        duration += step * flying
    # Step back to where the last step crossed the ground.
    overshoot = position[1] / velocity[1]
    distance = position[0] - overshoot * velocity[0]
    return np.column_stack([distance, height, duration - overshoot, drag * speed**2])


rng = np.random.default_rng(0)
runs, checks = rng.uniform(LOW, HIGH, (150, 4)), rng.uniform(LOW, HIGH, (500, 4))
results = simulate(runs)
model = mrvr.fit(runs, results, adapt=True)  # Slower, and usually more accurate on a simulator.
print(model)

truth = simulate(checks)
errors, plain_errors = (
    np.sqrt(np.mean((one.predict(checks) - truth) ** 2, axis=0))
    for one in (model, mrvr.fit(runs, results))
)
print(f"On {len(checks)} further runs:")
for name, error, plain, sd in zip(OUTPUTS, errors, plain_errors, truth.std(axis=0), strict=True):
    print(
        f"  {name:16} R² {1 - (error / sd) ** 2:.5f}, RMSE {error:.2g}; without adapt {plain:.2g}"
    )
print("Each input's total effect, in sds of the output:")
for name, effects in zip(OUTPUTS, model.importance(checks), strict=True):
    cells = (f"{input_} {effect:.2f}" for input_, effect in zip(INPUTS, effects, strict=True))
    print(f"  {name:16}", ", ".join(cells))

# Draws are joint over the points, so each is a whole curve with an optimum of its own.
elevations = np.linspace(25, 60, 351)
sweep = np.array([[45, elevation, 0.01, 5e5] for elevation in elevations])
curves = model.sample(sweep, n_samples=200, include_noise=False)[:, :, 0]
best = elevations[curves.argmax(axis=1)]
print(f"Best elevation at 45 m/s: {best.mean():.1f} ± {best.std():.1f} degrees")
print(f"The simulator says:       {elevations[simulate(sweep)[:, 0].argmax()]:.1f}")
