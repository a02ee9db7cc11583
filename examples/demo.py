"""Predicts the water, fat and protein in meat from raw Tecator spectra, with no tuning."""

import time
from pathlib import Path

import numpy as np

import mrvr

table = np.loadtxt(Path(__file__).parent / "data" / "tecator.csv", delimiter=",", skiprows=1)
X, Y = table[:, :100], table[:, 100:]
train, test = slice(0, 172), slice(172, None)

started = time.perf_counter()
model = mrvr.fit(X[train], Y[train], spectra=True)
seconds = time.perf_counter() - started

scores = 1 - np.mean((model.predict(X[test]) - Y[test]) ** 2, axis=0) / Y[test].var(axis=0)
print(f"Tecator: {len(X[train])} spectra to fit, {len(X[test])} held out")
for name, score in zip(["water", "fat", "protein"], scores, strict=True):
    print(f"  {name:8} held-out R² {score:.3f}")
print(f"vectors kept:    {len(model.relevance_indices)}")
print(f"time:            {seconds:.2f} s")
print(f"instruction set: {mrvr.instruction_set()}")
