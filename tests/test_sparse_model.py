"""The sparse model against an exact Gaussian process at the model's own metric."""

import numpy as np
import pytest

import dense
import mrvr
from cases import assert_close, assert_usable, rms, waves

CASE = waves(200, inputs=3, outputs=2)
capped = pytest.mark.filterwarnings("ignore::mrvr.ConvergenceWarning")


def kernel_of(model, A, B, kernel="rbf"):
    projection = np.eye(A.shape[1]) if model.projection is None else model.projection
    return dense.kernel_matrix(*(x / model.length_scale @ projection for x in (A, B)), kernel)


def exact_process(model, X, Y, X_new, kernel):
    """Its mean, at the ratio of noise to signal that has the highest evidence."""
    values, vectors = np.linalg.eigh(kernel_of(model, X, X, kernel))
    T = vectors.T @ (Y - Y.mean(axis=0))

    def cost(ratio):
        sizes = np.sum(T**2 / (values + ratio)[:, None], axis=0)
        return len(X) * np.log(sizes).mean() + np.log(values + ratio).sum()

    ratio = min(np.geomspace(1e-8, 1, 100), key=cost)
    dual_weights = vectors @ (T / (values + ratio)[:, None])
    return Y.mean(axis=0) + kernel_of(model, X_new, X, kernel) @ dual_weights


@pytest.mark.parametrize("kernel", ["rbf", "matern32", "matern52"])
def test_few_rows_do_as_well_as_the_exact_process(kernel):
    model = mrvr.fit(CASE.X, CASE.Y, kernel=kernel)
    exact = exact_process(model, CASE.X, CASE.Y, CASE.X_test, kernel)
    assert CASE.error(model) < 1.12 * rms(exact - CASE.truth)
    assert rms(model.predict(CASE.X_test) - exact) < 0.5 * rms(exact - CASE.truth)
    assert len(model.alpha) < 0.5 * len(CASE.X)


def test_mean_is_the_documented_expansion():
    model = mrvr.fit(CASE.X, CASE.Y)
    np.testing.assert_array_equal(model.relevance_vectors, CASE.X[model.relevance_indices])
    bases = kernel_of(model, CASE.X_test, model.relevance_vectors)
    assert_close(model.predict(CASE.X_test), bases @ model.weights + model.intercept, 1e-8)


@pytest.mark.parametrize("weighted", [False, True])
def test_weights_minimise_the_exact_objective_on_their_span(weighted):
    """ΦᵀW(Y − f) = λKw for one λ, and the weighted residuals add up to zero."""
    w = np.random.default_rng(1).uniform(0.3, 3, len(CASE.X)) ** weighted
    model = mrvr.fit(CASE.X, CASE.Y, sample_weight=w)
    residuals = w[:, None] * (CASE.Y - model.predict(CASE.X))
    pull = kernel_of(model, model.relevance_vectors, CASE.X) @ residuals
    push = kernel_of(model, model.relevance_vectors, model.relevance_vectors) @ model.weights
    assert_close(pull, np.sum(pull * push) / np.sum(push**2) * push, 1e-5)
    assert np.abs(residuals.sum(axis=0)).max() < 1e-6


def test_alpha_is_the_precision_at_which_the_weights_are_typical():
    model = mrvr.fit(CASE.X, CASE.Y)
    sizes = np.mean(model.weights**2 / model.noise_cov.diagonal(), axis=1)
    assert_close(model.alpha * sizes, np.ones(len(sizes)))


def test_max_vectors_is_a_dial():
    full = mrvr.fit(CASE.X, CASE.Y)
    errors = []
    for size in (3, 6, 12, len(full.alpha) - 1):
        with pytest.warns(mrvr.ConvergenceWarning, match="max_vectors"):
            model = mrvr.fit(CASE.X, CASE.Y, max_vectors=size)
        assert len(model.alpha) == size
        assert not model.converged
        errors.append(CASE.error(model))
    assert errors == sorted(errors, reverse=True)
    assert errors[-1] < 1.1 * CASE.error(full)
    assert mrvr.fit(CASE.X, CASE.Y, max_vectors=len(full.alpha)).converged


@capped
@pytest.mark.parametrize("size", [8, 14])
def test_a_capped_model_beats_the_first_bases_to_arrive(size):
    model = mrvr.fit(CASE.X, CASE.Y, max_vectors=size, whiten=False)
    bases = kernel_of(model, CASE.X, CASE.X)

    def training_error(rows):
        design = np.column_stack([np.ones(len(bases)), bases[:, rows]])
        return rms(design @ np.linalg.lstsq(design, CASE.Y, rcond=None)[0] - CASE.Y)

    first = []
    while len(first) < size:
        first.append(min(range(len(bases)), key=lambda row: training_error([*first, row])))
    assert rms(model.predict(CASE.X) - CASE.Y) < 0.95 * training_error(first)


@capped
@pytest.mark.parametrize("size", [2, 10])
def test_error_bars_of_a_capped_model_include_what_it_lost(size):
    X, Y, _, _ = waves(1200, inputs=3, outputs=2)
    model = mrvr.fit(X[:200], Y[:200], max_vectors=size)
    low, high = model.predict_interval(X[200:])
    assert 0.9 < np.mean((low <= Y[200:]) & (Y[200:] <= high)) < 0.99


@capped
def test_max_iter_and_max_candidates_bound_the_sparse_model():
    stopped = mrvr.fit(CASE.X, CASE.Y, max_iter=5)
    assert (stopped.n_iter, len(stopped.alpha), stopped.converged) == (5, 5, False)
    assert_usable(stopped, CASE.X_test)
    assert len(mrvr.fit(CASE.X, CASE.Y, max_candidates=9).alpha) <= 9


@pytest.mark.parametrize("options", [{"kernel": "matern52"}, {"adapt": True}])
def test_a_table_that_is_exactly_linear_in_one_input_keeps_its_digits(options):
    """That input's kernel is so wide that its bases agree to about twelve digits."""
    errors, stds = [], []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        X = np.indices((10, 9, 7)).reshape(3, -1).T + np.array([0, 0, 1.0])
        X[:, 2] *= rng.normal(1, 1e-5, len(X))
        y = X[:, 2] * (np.exp(-X[:, 0] / 5 - X[:, 1] / 9) + rng.normal(0, 0.01, 90).repeat(7))
        train = rng.random(len(X)) < 0.85
        mean, std = mrvr.fit(X[train], y[train], **options).predict(X[~train], return_std=True)
        errors.append(rms(mean - y[~train]) / y.std())
        stds.append(np.median(std) / y.std())
    assert np.mean(errors) < 1e-4
    assert np.mean(stds) < 1e-4
