"""The scikit-learn adaptor."""

import inspect
import pickle

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import mrvr
from cases import assert_same_model, waves
from mrvr.sklearn import RelevanceVectorRegressor

X, Y, X_TEST, TRUTH = waves(rows=90)
EXPECTED_FAILURES = {
    "check_sample_weight_equivalence_on_dense_data": "a weight is a precision, not a repeat count"
}


@parametrize_with_checks(
    [RelevanceVectorRegressor()], expected_failed_checks=lambda _: EXPECTED_FAILURES
)
def test_estimator_checks(estimator, check):
    check(estimator)


def test_parameters_are_those_of_fit():
    parameters = inspect.signature(mrvr.fit).parameters
    defaults = {name: p.default for name, p in parameters.items() if p.kind is p.KEYWORD_ONLY}
    del defaults["sample_weight"], defaults["groups"]
    assert RelevanceVectorRegressor().get_params() == defaults


@pytest.mark.parametrize("y", [Y, Y[:, :1], Y[:, 0]], ids=["three", "one", "flat"])
def test_same_as_fit(y):
    options = {"noise": "diagonal", "kernel": "matern52", "length_scale": [2, 3]}
    weights = np.linspace(0, 2, len(X))
    estimator = clone(RelevanceVectorRegressor(**options)).fit(X, y, sample_weight=weights)
    model = mrvr.fit(X, y, sample_weight=weights, **options)
    assert_same_model(estimator.model_, model)
    np.testing.assert_array_equal(
        estimator.predict(X_TEST, return_std=True), model.predict(X_TEST, True), strict=True
    )


def test_subclass_with_fewer_parameters():
    class Fixed(RelevanceVectorRegressor):
        def __init__(self, length_scale=2):
            super().__init__(length_scale=length_scale)

    assert_same_model(Fixed().fit(X, Y).model_, mrvr.fit(X, Y, length_scale=2))


def test_grid_search_over_a_pipeline():
    pipeline = make_pipeline(StandardScaler(), RelevanceVectorRegressor())
    grid = {"relevancevectorregressor__length_scale": [0.05, 1.0]}
    search = GridSearchCV(pipeline, grid, cv=3, n_jobs=2, error_score="raise").fit(X, Y)
    assert search.best_index_ == 1
    assert search.score(X_TEST, TRUTH) > 0.95
    mean, std = search.best_estimator_.predict(X_TEST, return_std=True)
    assert mean.shape == std.shape == TRUTH.shape


def test_precomputed_kernel_is_split_both_ways():
    estimator = RelevanceVectorRegressor(kernel="precomputed")
    assert cross_val_score(estimator, rbf_kernel(X, gamma=1 / 8), Y, cv=3).min() > 0.85
    _, std = estimator.fit(X, Y).predict(X_TEST, return_std=True)  # Not square.
    assert std.shape == TRUTH.shape


def test_names_reach_the_model():
    inputs, outputs = pd.DataFrame(X, columns=["a", "b"]), pd.DataFrame(Y, columns=["p", "q", "r"])
    estimator = RelevanceVectorRegressor(length_scale=2).fit(inputs, outputs)
    assert tuple(estimator.feature_names_in_) == estimator.model_.input_names == ("a", "b")
    assert estimator.model_.output_names == ("p", "q", "r")
    with pytest.raises(ValueError, match="same order"):  # As everywhere in scikit-learn.
        estimator.predict(inputs[["b", "a"]])


def test_names_of_an_arrow_table_reach_the_model():
    estimator = RelevanceVectorRegressor(length_scale=2).fit(pa.table(list(X.T), ["a", "b"]), Y)
    assert estimator.model_.input_names == ("a", "b")


@pytest.mark.parametrize("category", [ConvergenceWarning, mrvr.ConvergenceWarning])
def test_convergence_warning_is_of_both_packages(category):
    with pytest.warns(category, match="max_iter") as caught:
        RelevanceVectorRegressor(max_iter=2).fit(X, Y)
    (warning,) = caught
    assert warning.filename == __file__
    assert isinstance(pickle.loads(pickle.dumps(warning.message)), category)  # As joblib sends it.


def test_mask_is_not_dropped():
    with pytest.raises(ValueError, match="masked"):
        RelevanceVectorRegressor().fit(np.ma.masked_greater(X, 2), Y)


def test_holes_wrong_values_and_weights_of_new_observations():
    X, Y, _, _ = waves(120)
    Y[::4, 0], Y[5, 1] = np.nan, np.nan
    with pytest.raises(ValueError, match='missing="skip"'):
        RelevanceVectorRegressor().fit(X, Y)
    regressor = RelevanceVectorRegressor(missing="skip").fit(X, Y)
    errors = np.nanmean((regressor.predict(X) - Y) ** 2, axis=0)
    assert regressor.score(X, Y) == pytest.approx(np.mean(1 - errors / np.nanvar(Y, axis=0)))
    expected = regressor.model_.predict(X, True, sample_weight=9)[1]
    np.testing.assert_array_equal(regressor.predict(X, True, sample_weight=9)[1], expected)
    Y[9, 2] = 9999
    assert list(regressor.set_params(robust=True).fit(X, Y).model_.outliers) == [9]
