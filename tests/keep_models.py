"""Writes the missing files of the newest format version. Read data/models/README.md first."""

import pickle
from pathlib import Path

import numpy as np

import mrvr
import surrogates
from cases import waves

FOLDER = Path(__file__).parent / "data" / "models"
ATTRIBUTES = (
    *("relevance_indices", "relevance_vectors", "weights", "alpha", "intercept", "noise_cov"),
    *("centres", "length_scale", "log_evidence", "n_iter"),
)


def keep(name: str, model: mrvr.Model, X: np.ndarray) -> None:
    if (FOLDER / f"{name}.mrvr").exists():
        return
    mean, std = model.predict(X, return_std=True)
    tables = {key: getattr(model, key) for key in ATTRIBUTES if hasattr(model, key)} | {
        "X": X,
        "mean": mean,
        "std": std,
        "std_without_noise": model.predict(X, return_std=True, include_noise=False)[1],
        "first_cov": model.predict_cov(X)[0],
    }
    with open(FOLDER / f"{name}.txt", "w") as file:
        for key, values in tables.items():
            table = np.reshape(values, (len(np.atleast_1d(values)), -1))
            print(key, *table.shape, file=file)
            np.savetxt(file, table, fmt="%.17g")
    model.save(FOLDER / f"{name}.mrvr")


if __name__ == "__main__":
    points = np.array([[0, 0], [1, -2], [3, 3], [4, -4], [6, 7], [40, 0], [0, 1e4]])
    X, Y, _, _ = waves(100, outputs=2, seed=3)
    keep("version2", mrvr.fit(0.5 * X, Y, max_vectors=5), 0.5 * points)
    X, Y, _, _ = waves(8, outputs=14)
    keep("version2-wide", mrvr.fit(X, Y, kernel="matern52", max_vectors=3), points)
    X, Y, _, _ = waves(40, seed=1)
    Y[::3, 1], Y[7, 0] = np.nan, -999
    options = {"missing": "skip", "robust": True, "groups": np.arange(40) // 2}
    keep("version2-holes", mrvr.fit(X, Y, max_vectors=6, **options), points)
    X, y, *_ = surrogates.bumps(0, rows=200)
    points = np.vstack([X[:2] + 0.05, 1.5 * X[:2], 40 + X[:1]])
    keep("version2-moved", mrvr.fit(X, y, adapt=True, max_vectors=4), points)
    X, Y, *_ = surrogates.two_families(0, correlation=0.5, rows=60)
    Y[:, 0] += np.random.default_rng(0).normal(0, 0.01 * 60 ** X[:, 1])
    points = np.vstack([X[:2] + 0.01, 1.5 * X[:2], 40 + X[:1]])
    keep("version2-parts", mrvr.fit(X, Y[:, :2], adapt=True), points)

    design = surrogates.widening(0)
    keep("version2-noise", design.fit(adapt=True), np.array([[0.1], [0.5], [0.9], [1.1], [40]]))
    X, Y, _, _ = waves(30, outputs=2)
    points = np.array([[0, 0], [1, -2], [3, 3], [4, -4], [6, 7], [40, 0]])
    keep("version2-paper", mrvr.fit(X, Y, length_scale=2, search="paper"), points)
    options = {"noise": "diagonal", "max_vectors": 5}
    keep("version2-diagonal", mrvr.fit(X, Y, kernel="thin_plate", **options), points)
    keep("version2-linear", mrvr.fit(X, Y + X, kernel="linear", whiten=True), points)
    keep("version2-precomputed", mrvr.fit(X, X[:, 1] + Y[:, 0], kernel="precomputed"), points)
    old = mrvr.load(FOLDER / "version1.mrvr")
    keep("version2-resaved", old, np.vstack([old.relevance_vectors[:2], 9 * old.centres[:2]]))

    estimator = mrvr.sklearn.RelevanceVectorRegressor(length_scale=2, search="paper").fit(X, Y)
    for name, kept in (
        ("model", mrvr.load(FOLDER / "version2-parts.mrvr")),
        ("estimator", estimator),
    ):
        if not (path := FOLDER / f"version2-{name}.pickle").exists():
            path.write_bytes(pickle.dumps(kept, protocol=4))
