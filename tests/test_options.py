"""Options take the types that callers really pass, and errors name the option."""

import numpy as np
import pytest

import mrvr
from cases import assert_close, assert_same_model, waves

X, Y, X_TEST, _ = waves(rows=50)


def fit(**options):
    return mrvr.fit(X, Y, **{"length_scale": 2.0, **options})


def rbf(A, B):
    return np.exp(-np.square(A[:, None] - B).sum(axis=2) / 2)


WRONG_TYPES = {
    "noise": ["Full", None, ["full"]],
    "kernel": ["gaussian", "callable", None],
    "search": ["greedy", True],
    "degree": [2.5, "3", True, 2**40],
    "coef0": ["1", None, 1j],
    "length_scale": ["scale", None, True, [], [[1, 2]], ["1", "2"], 1j],
    "whiten": ["yes", None, 1],
    "calibrate": ["False", 0],
    "progress": ["bar", None],
    "normalize_y": ["auto", None],
    "fit_intercept": ["False", np.ones(2)],
    "noise_cov": ["auto", [], np.ones((3, 3, 3)), True],
    "sample_weight": ["balanced", [], np.ones(49), np.ones((50, 2))],
    "max_vectors": [2.0, "auto"],
    "max_candidates": [True],
    "max_iter": [np.inf, 10**30],
    "n_threads": ["all", 2**40],
    "tol": ["small", [0.1]],
    "random_state": [-1, 0.5, "0", 2**64],
    "precision": ["float32", None, 32],
    "callback": ["print", True],
}
WRONG_VALUES = {
    "degree": [0],
    "coef0": [np.nan],
    "length_scale": [0, -1.0, np.nan, np.inf, [1, 2, 3]],
    "noise_cov": [-1, np.nan, [1, 1], np.eye(2), [[1, 2, 0], [2, 1, 0], [0, 0, 1]]],
    "sample_weight": [-1, np.nan, 0],
    "max_vectors": [-1],
    "max_candidates": [0],
    "max_iter": [-1],
    "n_threads": [0],
    "tol": [-1, np.nan],
}


@pytest.mark.parametrize(
    ("name", "value"),
    [(name, v) for table in (WRONG_TYPES, WRONG_VALUES) for name in table for v in table[name]],
)
def test_bad_option_is_named(name, value):
    with pytest.raises(ValueError, match=name):
        fit(**{"kernel": "poly", name: value})


def test_error_lists_what_is_allowed():
    with pytest.raises(ValueError, match=r'"rbf".*"precomputed" or a callable.*gaussian'):
        fit(kernel="gaussian")


def test_numpy_scalars():
    plain = {
        "kernel": "poly",
        "degree": 2,
        "coef0": 0.5,
        "length_scale": 2,
        "whiten": False,
        "normalize_y": False,
        "max_iter": 10_000,
        "tol": 0.125,
        "n_threads": 1,
        "random_state": 2**63,
    }
    scalars = {name: np.array(value)[()] for name, value in plain.items()}
    assert_same_model(fit(**scalars), fit(**plain))


@pytest.mark.parametrize("scale", [[2, 2], (2.0,), np.array(2.0), np.full(2, 2, np.float32)])
def test_forms_of_length_scale(scale):
    assert_same_model(fit(length_scale=scale), fit())


@pytest.mark.parametrize("known", [0.02, [0.01, 0.02, 0.03], 0.01 * (1 + np.eye(3))])
def test_forms_of_noise_cov(known):
    assert_close(
        fit(noise_cov=known).noise_cov, known if np.ndim(known) == 2 else known * np.eye(3)
    )


@pytest.mark.parametrize("weights", [4, [4] * 50, np.full((50, 1), 4, np.float32)])
def test_forms_of_sample_weight(weights):
    assert_same_model(fit(sample_weight=weights), fit(sample_weight=np.full(50, 4.0)))


@pytest.mark.parametrize("source", [int, np.random.default_rng, np.random.RandomState])
def test_random_state_fixes_the_result(source):
    first, second = (fit(random_state=source(1), calibrate=True) for _ in range(2))
    draws = first.sample(X_TEST, random_state=source(2))
    np.testing.assert_array_equal(draws, second.sample(X_TEST, random_state=source(2)))
    assert not np.array_equal(draws, first.sample(X_TEST, random_state=source(3)))


@pytest.mark.parametrize("source", [None, np.random.default_rng(0)])
def test_random_state_that_moves_on(source):
    model = fit(random_state=source)
    assert not np.array_equal(*(model.sample(X_TEST, random_state=source) for _ in range(2)))


@pytest.mark.parametrize("form", [np.ndarray.tolist, np.asfortranarray, np.float32])
def test_result_of_a_callable_kernel_is_converted(form):
    converted = fit(kernel=lambda A, B: form(rbf(A, B)))
    assert_same_model(converted, fit(kernel=lambda A, B: np.array(form(rbf(A, B)), float)))


@pytest.mark.parametrize("spoil", [lambda K: None, np.ravel, np.sum, lambda K: 1j * K])
def test_result_of_a_callable_kernel_is_checked(spoil):
    with pytest.raises(ValueError, match="kernel"):
        fit(kernel=lambda A, B: spoil(rbf(A, B)))


def test_callable_kernel_raises_its_own_exception_at_predict():
    failures = []

    def kernel(A, B):
        if failures:
            raise failures[0]
        return rbf(A, B)

    model = fit(kernel=kernel)
    failures.append(KeyError("mine"))
    with pytest.raises(KeyError) as caught:
        model.predict(X_TEST)
    assert caught.value is failures[0]


@pytest.mark.parametrize(
    ("options", "category"),
    [({"max_iter": 3}, mrvr.ConvergenceWarning), ({"length_scale": 1e-4}, UserWarning)],
)
def test_warnings_point_at_the_caller(options, category):
    with pytest.warns(category) as record:
        fit(**options)
    assert [(warning.category, warning.filename) for warning in record] == [(category, __file__)]
