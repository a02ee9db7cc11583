"""The automatic fit on more rows than its exact process sees."""

import pickle

import numpy as np

import dense
import mrvr
from cases import assert_close, assert_usable, rms

TEST_ROWS = 2000


def faint_ridge(rows):
    """A wave along one direction of ten, in so much noise that 1200 rows hardly show which."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((rows + TEST_ROWS, 10))
    truth = np.sin(X @ np.linspace(-0.9, 0.9, 10))
    return X[:rows], truth[:rows] + 0.8 * rng.standard_normal(rows), X[rows:], truth[rows:]


def test_all_rows_inform_the_metric_by_their_weights():
    """The exact process's own metric leaves an error above 0.45."""
    X, y, X_test, truth = faint_ridge(7000)
    y[:1000] += 30 * np.sin(5 * X[:1000, 4])
    weights = np.where(np.arange(7000) < 1000, 1e-4, 1)
    assert rms(mrvr.fit(X, y, sample_weight=weights).predict(X_test) - truth) < 0.25


def test_a_full_metric_on_whitened_inputs_is_one_projection_that_can_be_saved():
    rng = np.random.default_rng(1)
    latent = rng.standard_normal((6000, 6))
    X = latent * np.geomspace(1, 0.01, 6) @ rng.standard_normal((6, 6))
    truth = np.sin(latent[:, 2] + latent[:, 3]) + np.tanh(latent[:, 4] - latent[:, 5])
    model = mrvr.fit(X[:5000], rng.normal(truth[:5000], 0.5))
    mean = model.predict(X[5000:])
    assert rms(mean - truth[5000:]) < 0.15
    points, centres = (x / model.length_scale @ model.projection for x in (X[5000:], model.centres))
    bases = dense.kernel_matrix(points, centres, "rbf")
    assert_close(bases @ model.weights[:, 0] + model.intercept, mean, 1e-6)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(model)).predict(X[5000:]), mean)


def test_uneven_noise_is_not_taken_for_detail():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((3000 + TEST_ROWS, 20))
    truth = np.maximum(0, X @ rng.standard_normal(20) / 4 - 0.5) ** 1.5
    y = truth + 0.3 * (0.2 + truth) * rng.standard_normal(len(X))
    model = mrvr.fit(X[:3000], y[:3000])
    assert rms(model.predict(X[3000:]) - truth[3000:]) < 0.35 * truth.std()


def test_rounded_copies_of_the_rows_do_not_vouch_for_each_other():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((1900 + TEST_ROWS, 6))
    truth = np.sin(X @ np.linspace(0.3, 1, 6))
    y = rng.normal(truth, 0.3)
    doubled = (np.concatenate([part[:1900], part[:1900].astype(np.float32)]) for part in (X, y))
    assert rms(mrvr.fit(*doubled).predict(X[1900:]) - truth[1900:]) < 0.12


def test_callback_stops_it():
    X, y, X_test, _ = faint_ridge(2000)
    stages = []
    mrvr.fit(X, y, callback=lambda progress: stages.append(progress.stage))
    for before_the_end in (1, 4, 8):
        answers = iter([False] * (stages.count("select") - before_the_end) + [True])
        model = mrvr.fit(X, y, callback=lambda _, answers=answers: next(answers))
        assert not model.converged
        assert_usable(model, X_test)
