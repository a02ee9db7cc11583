"""Writes the missing files of the newest format version. Read data/models/README.md first."""

from pathlib import Path

import numpy as np

import mrvr
import structures
import surrogates
import tables
from cases import waves
from laboratory import mixtures

FOLDER = Path(__file__).parent / "data" / "models"
ATTRIBUTES = (
    *("relevance_indices", "relevance_vectors", "weights", "alpha", "intercept", "noise_cov"),
    *("centres", "length_scale", "log_evidence", "n_iter", "validated_rmse"),
)


def keep(name: str, model: mrvr.Model, X: np.ndarray) -> None:
    if (FOLDER / f"{name}.mrvr").exists():
        return
    mean, std = model.predict(X, return_std=True)
    kept = {key: getattr(model, key) for key in ATTRIBUTES if hasattr(model, key)} | {
        "X": X,
        "mean": mean,
        "std": std,
        "std_without_noise": model.predict(X, return_std=True, include_noise=False)[1],
        "first_cov": model.predict_cov(X)[0],
        "novelty": model.novelty(X),
    }
    with open(FOLDER / f"{name}.txt", "w") as file:
        for key, values in kept.items():
            table = np.reshape(values, (len(np.atleast_1d(values)), -1))
            print(key, *table.shape, file=file)
            np.savetxt(file, table, fmt="%.17g")
    model.save(FOLDER / f"{name}.mrvr")


if __name__ == "__main__":
    X, Y, *_ = surrogates.two_families(0, correlation=0.5, rows=120)
    points = np.vstack([X[:2] + 0.01, 1.5 * X[:2], 40 + X[:1]])
    keep("version3-parts", mrvr.fit(X, Y[:, :2], adapt=True), points)
    Y[7, 0] += 1
    keep("version3", mrvr.fit(X, Y[:, :2], noise_cov=[0.01, 0.01], max_vectors=30), points)
    X, Y, weights = structures.everything()
    model = mrvr.fit(X, Y, sample_weight=weights, adapt="all", missing="skip")
    keep("version3-forms", model, np.vstack([X[:2] + 0.01, 1.5 * X[:2], 40 + X[:1]]))
    X, Y = tables.everything(100)
    rows = X.astype(object)
    rows[:, 2] = [{0: "iron", 10: "lead", 20: "tin"}.get(code) for code in X[:, 2]]
    nan = np.nan
    points = [[0, 0, 0, 3, 5], [nan, 1, 2, 7, nan], [0.5, nan, nan, -1, 30], [40, 40, -1, 0, 1]]
    keep(
        "version3-columns", mrvr.fit(rows, Y, max_vectors=20, **tables.EVERYTHING), np.array(points)
    )
    X, Y = mixtures(0, 40, channels=41)
    points = np.vstack([X[-2:], 10 * X[:1], X[:1, ::-1], 1e4 * np.sin(np.arange(41))])
    keep("version3-spectra", mrvr.fit(X[:-2], np.sin(5 * Y[:-2]), spectra=True), points)
    X, Y, _, _ = waves(25)
    points = np.vstack([X[:2] + 0.1, 1.5 * X[:2], 400 + X[:1]])
    keep("version3-single", mrvr.fit(X, Y, precision="single"), points)
    X[-1] = X[0] + 1e-9
    keep("version3-exact", mrvr.fit(X, Y, kernel="matern12", noise_cov=[0.01, 0, 0]), points)
