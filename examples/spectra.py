"""Calibrates a near-infrared spectrometer on raw spectra, and catches a bad measurement."""

from pathlib import Path

import numpy as np

import mrvr

NAMES = ["water", "fat", "protein"]

table = np.loadtxt(Path(__file__).parent / "data" / "tecator.csv", delimiter=",", skiprows=1)
table = np.random.default_rng(0).permutation(table)
spectra, contents = table[:160, :100], table[:160, 100:]
new_spectra, new_contents = table[160:, :100], table[160:, 100:]

model = mrvr.fit(spectra, contents, spectra=True)
print(f"The calibration keeps {len(model.relevance_indices)} of {len(spectra)} spectra.")

mean, std = model.predict(new_spectra, return_std=True)
low, high = model.predict_interval(new_spectra, level=0.95)
errors = np.sqrt(np.mean((mean - new_contents) ** 2, axis=0))
covered = np.mean((low <= new_contents) & (new_contents <= high), axis=0)
for name, error, share in zip(NAMES, errors, covered, strict=True):
    print(f"  {name:8} RMSE {error:.2f} points; the 95% interval holds {share:.0%} of new samples")

# The errors in water and fat largely cancel, which separate models would not know.
cov = model.predict_cov(new_spectra[:1])[0]
joint, separate = np.sqrt(cov.sum()), np.sqrt(cov.trace())
print(f"Total of the first sample: {mean[0].sum():.1f} ± {joint:.1f}")
print(f"  with independent errors: {mean[0].sum():.1f} ± {separate:.1f}")

# A spectrum unlike any in the calibration has a novelty far above 1.
faulty = new_spectra[0].copy()
faulty[40:45] += 0.05
good, bad = model.novelty([new_spectra[0], faulty])
print(f"Its novelty is {good:.1f}; with five bad channels, its novelty is {bad:.1f}")
