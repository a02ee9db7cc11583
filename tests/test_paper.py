"""search="paper" takes the steps of the author's programs and of the NumPy reference."""

import numpy as np
import pytest

import golden
import mrvr
import reference
from cases import sincs

REFERENCE = {"full": reference.fit_full, "diagonal": reference.fit_diagonal}


def fit(X, T, **options):
    return mrvr.fit(X, T, search="paper", normalize_y=False, **options)


def fit_case(case):
    options = {key: case[key] for key in ("length_scale", "noise", "tol", "max_iter")}
    return fit(case["X"], case["T"], **options)


def path_of(model):
    return [reference.Step(int(s["basis"]), str(s["action"]), s["gain"]) for s in model.history]


def assert_same_model(model, active, alpha, weights, noise_cov):
    """The paper's arrays hold the constant as basis 0, and only while it is in the model."""
    all_alpha = np.r_[model.intercept_alpha, model.alpha]
    kept = np.isfinite(all_alpha)
    np.testing.assert_array_equal(np.r_[0, model.relevance_indices + 1][kept], active)
    golden.assert_each_close(all_alpha[kept], alpha)
    golden.assert_close(np.vstack([model.intercept, model.weights])[kept], weights)
    golden.assert_close(model.noise_cov, noise_cov)


def assert_same_predictions(model, X, mean, variance):
    actual_mean, actual_std = model.predict(X, return_std=True)
    golden.assert_close(actual_mean, mean)
    golden.assert_each_close(actual_std**2, variance)


def assert_matches_reference(model, expected):
    golden.assert_same_path(path_of(model), expected.path)
    assert model.n_iter == expected.n_iter
    assert model.converged == expected.converged
    assert_same_model(model, expected.active, expected.alpha, expected.weights, expected.noise_cov)
    golden.assert_close(model.log_evidence, expected.log_evidence)


def smooth_problem(seed, n_rows, n_inputs, n_outputs):
    """Training inputs, test inputs and targets with an offset and correlated noise."""
    rng = np.random.default_rng(seed)
    X, X_test = rng.uniform(-4, 4, (2, n_rows, n_inputs))
    signal = np.sin(X @ rng.normal(0, 0.7, (n_inputs, n_outputs))) + rng.normal(size=n_outputs)
    mixing = np.eye(n_outputs) + 0.3 * rng.normal(size=(n_outputs, n_outputs))
    return X, X_test, signal + 0.2 * rng.normal(size=signal.shape) @ mixing


@pytest.mark.parametrize("name", golden.CASES)
def test_reproduces_the_author(name):
    case = golden.load(name)
    model = fit_case(case)

    golden.assert_same_path(path_of(model), case["path"])
    assert model.n_iter == case["n_iter"]
    assert model.converged
    assert_same_model(model, case["active"], case["alpha"], case["weights"], case["noise_cov"])
    assert_same_predictions(model, case["X_test"], case["pred_mean"], case["pred_var"])


def test_converges_where_the_author_stalls():
    case = golden.load(golden.STALL)
    model = fit_case(case)

    assert model.converged
    Phi = reference.rbf_design(case["X"], case["X"], case["length_scale"])
    assert_matches_reference(model, reference.fit_diagonal(Phi, case["T"]))


@pytest.mark.parametrize("noise", REFERENCE)
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("n_rows", "n_inputs", "n_outputs", "length_scale"),
    [(40, 1, 1, 1.0), (60, 1, 3, 1.2), (70, 2, 2, 1.5), (50, 3, 4, 2.0)],
)
def test_follows_the_reference(noise, seed, n_rows, n_inputs, n_outputs, length_scale):
    X, X_test, T = smooth_problem(seed, n_rows, n_inputs, n_outputs)
    model = fit(X, T, noise=noise, length_scale=length_scale)
    expected = REFERENCE[noise](reference.rbf_design(X, X, length_scale), T)

    assert_matches_reference(model, expected)
    Phi_test = reference.rbf_design(X_test, X, length_scale)
    assert_same_predictions(model, X_test, *reference.predict(expected, Phi_test))


@pytest.mark.parametrize("noise", REFERENCE)
@pytest.mark.parametrize("n_columns", [12, 90])
@pytest.mark.filterwarnings("ignore::mrvr.ConvergenceWarning")
def test_follows_the_reference_on_a_rectangular_design(noise, n_columns):
    rng = np.random.default_rng(n_columns)
    design = rng.normal(size=(60, n_columns))
    T = 1 + design[:, :4] @ rng.normal(size=(4, 3)) + 0.3 * rng.normal(size=(60, 3))
    # More columns than rows let the noise fall to zero in the end, and the reference to NaN.
    model = fit(design, T, noise=noise, kernel="precomputed", max_iter=50)

    expected = REFERENCE[noise](np.column_stack([np.ones(60), design]), T, max_iter=50)
    assert_matches_reference(model, expected)


@pytest.mark.parametrize("noise", REFERENCE)
def test_stops_at_the_cap_where_the_reference_does(noise):
    X, _, T = smooth_problem(0, 60, 1, 3)
    with pytest.warns(mrvr.ConvergenceWarning):
        model = fit(X, T, noise=noise, length_scale=1.2, max_iter=5)

    assert_matches_reference(
        model, REFERENCE[noise](reference.rbf_design(X, X, 1.2), T, max_iter=5)
    )


@pytest.mark.parametrize("noise", REFERENCE)
def test_history_counts_the_vectors(noise):
    X, _, T = smooth_problem(0, 60, 1, 3)
    history = fit(X, T, noise=noise, length_scale=1.2, fit_intercept=False).history

    change = (history["action"] == "add").astype(int) - (history["action"] == "remove")
    np.testing.assert_array_equal(history["n_vectors"], np.cumsum(change))


def test_ends_once_its_gains_are_only_rounding():
    """Which of these would go round in circles depends on the rounding."""
    for seed in range(30):
        case = sincs(45, outputs=5, noise_sd=0, seed=seed)
        model = fit(case.X, case.Y, noise="diagonal", length_scale=4)
        assert model.converged, seed
        assert case.error(model) < 0.01, seed
