"""Results depend neither on the core's threads nor on the caller's."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import dense
import mrvr
from cases import LENGTH_SCALE, assert_same_model, waves


@pytest.mark.parametrize(
    ("rows", "options"),
    [
        (1500, {"length_scale": LENGTH_SCALE}),
        (400, {"length_scale": LENGTH_SCALE, "search": "paper"}),
        (20_000, {"length_scale": LENGTH_SCALE, "max_candidates": 200}),
        (150, {}),
        (2500, {}),
    ],
    ids=["default search", "paper's search", "candidate subset", "automatic", "refined"],
)
def test_same_model_on_any_number_of_threads(noise, rows, options):
    X, Y, _, _ = waves(rows, inputs=3)
    serial, *threaded = (mrvr.fit(X, Y, noise=noise, n_threads=n, **options) for n in (1, 2, 5))
    for model in threaded:
        assert_same_model(model, serial)
        np.testing.assert_array_equal(
            model.predict(X, return_std=True), serial.predict(X, return_std=True)
        )


def test_concurrent_fits(noise):
    settings = [{"length_scale": LENGTH_SCALE}, {"kernel": dense.kernel_matrix}, {}]

    def fit(seed):
        X, Y, _, _ = waves(100 + 10 * seed, seed=seed)
        return mrvr.fit(X, Y, noise=noise, **settings[seed % 3])

    with ThreadPoolExecutor(6) as pool:
        together = list(pool.map(fit, range(6)))
    for seed, model in enumerate(together):
        assert_same_model(model, fit(seed))


def test_concurrent_predictions_from_one_model(noise):
    X, Y, _, _ = waves()
    model = mrvr.fit(X, Y, noise=noise)

    def predict(seed):
        points = np.random.default_rng(seed).uniform(-4, 4, (10 ** (seed % 5), 2))
        mean, std = model.predict(points, return_std=True)
        return mean, std, model.predict_cov(points), model.sample(points[:20], random_state=seed)

    with ThreadPoolExecutor(6) as pool:
        together = list(pool.map(predict, range(30)))
    for seed, results in enumerate(together):
        for actual, expected in zip(results, predict(seed), strict=True):
            np.testing.assert_array_equal(actual, expected)
