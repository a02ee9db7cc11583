"""missing="impute" and periodic."""

import numpy as np
import pandas as pd
import pytest

import mrvr
from cases import assert_close, rms
from designs import error_of
from tables import compass, coverage, related, with_holes


@pytest.mark.parametrize("noise", [0.02, 0.1])
def test_holes_spoil_no_complete_row_and_both_kinds_are_covered(noise):
    results = []
    for seed in range(11):
        design = related(seed, noise=noise)
        X, new = with_holes(design.X, [1]), with_holes(design.X_new, [1], 1)
        model = mrvr.fit(X, design.y, missing="impute")
        whole = ~np.isnan(X[:, 1])
        results.append(
            [
                error_of(model, design) / error_of(mrvr.fit(X[whole], design.y[whole]), design),
                coverage(model, design.X_new, design.observed),
                coverage(model, new, design.observed),
                model.validated_rmse[0]
                / rms(model.predict(with_holes(design.X_new, [1])) - design.observed),
            ]
        )
    ratio, complete, holed, validated = np.median(results, axis=0)
    assert ratio < 1.1
    assert 0.92 < min(complete, holed) <= max(complete, holed) < 0.98
    assert 0.85 < validated < 1.15


@pytest.mark.parametrize("columns", [[1], [0, 2], [0, 1, 2]])
def test_a_hole_is_its_conditional_mean(columns):
    design = related(0, 2000)
    model = design.fit(missing="impute", kernel="linear")
    mean, covariance = design.X.mean(axis=0), np.cov(design.X.T)
    others = [u for u in range(3) if u not in columns]
    gains = np.linalg.solve(covariance[np.ix_(others, others)], covariance[np.ix_(others, columns)])
    filled = design.X_new.copy()
    filled[:, columns] = mean[columns] + (filled - mean)[:, others] @ gains
    actual = model.predict(with_holes(design.X_new, columns, 1))
    np.testing.assert_allclose(actual, model.predict(filled), atol=0.01)


def test_a_twin_among_many_unrelated_inputs_fills_a_hole():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(900, 40))
    X[:, 0] = X[:, 1] + rng.normal(0, 0.1, len(X))
    model = mrvr.fit(with_holes(X[:600], [0]), X[:600, 0], missing="impute", kernel="linear")
    assert rms(model.predict(with_holes(X[600:], [0], 1)) - X[600:, 0]) < 0.13


def test_without_holes_it_is_the_plain_model_which_also_takes_them():
    design = related(0)
    model, plain = design.fit(missing="impute"), design.fit()
    np.testing.assert_array_equal(model.weights, plain.weights)
    np.testing.assert_array_equal(
        model.predict(design.X_new, True), plain.predict(design.X_new, True)
    )
    assert 0.9 < coverage(model, with_holes(design.X_new, [0], 1), design.observed) < 0.99
    with pytest.raises(ValueError, match=r'X has NaN at row 0, column 1.*missing="impute"'):
        plain.predict(np.array([[0, np.nan, 0]]))


def test_the_vectors_keep_their_holes_and_the_centres_are_filled():
    design = related(0)
    X = with_holes(design.X, [0, 1, 2])
    model = mrvr.fit(X, design.y, missing="impute", whiten=False)
    np.testing.assert_array_equal(model.relevance_vectors, X[model.relevance_indices])
    assert np.isnan(model.relevance_vectors).any()
    z = (design.X_new[:, None] - model.centres) / model.length_scale
    expected = model.intercept + np.exp(-0.5 * np.sum(z**2, axis=2)) @ model.weights
    assert_close(model.predict(design.X_new), expected[:, 0], 1e-6)


def test_every_way_to_write_a_hole():
    design = related(0, 60)
    X = with_holes(design.X, [1])
    expected = mrvr.fit(X, design.y, missing="impute").predict(X)
    as_lists = [[None if np.isnan(value) else value for value in row] for row in X]
    for given in (np.ma.masked_invalid(X), pd.DataFrame(X).astype("Float64"), as_lists):
        model = mrvr.fit(given, design.y, missing="impute")
        np.testing.assert_array_equal(model.predict(given), expected)


@pytest.mark.parametrize(
    ("value", "rows", "missing", "message"),
    [
        (np.nan, 3, "skip", 'X has NaN at row 3, column 1.*missing="impute"'),
        (np.inf, 3, "impute", "X has inf at row 3, column 1"),
        (np.nan, slice(None), "impute", "column 1 of X has no value.*drop that column"),
    ],
)
def test_what_stays_refused(value, rows, missing, message):
    X, y, *_ = related(0, 30)
    X[rows, 1] = value
    with pytest.raises(ValueError, match=message):
        mrvr.fit(X, y, missing=missing)


@pytest.mark.parametrize("values", [[0.3], [0.3] * 20, [0.3, -1], [0.3, -1, 1.2]])
def test_a_nearly_empty_column_does_no_harm(values):
    rng = np.random.default_rng(0)
    X, new = rng.normal(size=(2, 200, 3))
    y, truth = (x[:, 0] + np.sin(x[:, 1]) for x in (X, new))
    X[:, 2] = np.nan
    X[: len(values), 2] = values
    model = mrvr.fit(X, rng.normal(y, 0.05), missing="impute")
    assert rms(model.predict(with_holes(new, [2], 1)) - truth) < 0.1
    mean, std = model.predict(new, True)  # Of values in that column, it knows next to nothing.
    assert rms(mean - truth) < 0.25 * truth.std()
    assert np.mean(abs(mean - truth) < 2 * std) > 0.9


def test_a_period_helps_and_leaves_no_seam():
    designs = [compass(seed) for seed in range(5)]
    ratios = [one.score(periodic={0: 360})[0] / one.score()[0] for one in designs]
    assert np.median(ratios) < 0.75
    model, X = designs[0].fit(periodic={0: 360}), designs[0].X_new
    for turns in (-1, 1000):
        assert_close(
            model.predict(X + np.array([360 * turns, 0]), True), model.predict(X, True), 1e-6
        )
    assert "x0 repeats every 360" in str(model)


def test_where_the_angle_starts_makes_no_difference():
    design = compass(0)
    scales = {"periodic": {0: 360}, "length_scale": [70, 2]}
    turned = mrvr.fit(design.X + np.array([123, 0]), design.y, **scales)
    expected = design.fit(**scales).predict(design.X_new)
    assert_close(turned.predict(design.X_new + np.array([123, 0])), expected, 1e-6)


def test_the_period_of_a_date_may_be_a_duration():
    hours = np.random.default_rng(0).uniform(0, 2400, 60)
    frame = pd.DataFrame({"time": pd.Timestamp("2024-01-01") + pd.to_timedelta(hours, "h")})
    y = np.sin(hours * np.pi / 12)
    model = mrvr.fit(frame, y, periodic={"time": pd.Timedelta(days=1)})
    assert rms(model.predict(frame + pd.Timedelta(days=1000, hours=12)) + y) < 1e-3
    with pytest.warns(UserWarning, match="'time' the period 24, .*this means seconds"):
        mrvr.fit(frame, y, periodic={"time": 24})
    with pytest.warns(UserWarning, match="'time' the period 86400, .*holds plain numbers"):
        mrvr.fit(frame.assign(time=hours), y, periodic={"time": pd.Timedelta(days=1)})


def test_two_opposite_angles_beside_a_hole():
    rng = np.random.default_rng(1)
    X = np.column_stack([rng.choice([0, 180], 200), rng.random(200)])
    y = rng.normal(X[:, 0] / 180 + X[:, 1], 0.05)
    model = mrvr.fit(X, y, periodic={0: 360}, missing="impute")
    assert_close(model.predict([[1, np.nan]], True), model.predict([[0, np.nan]], True), 0.1)


@pytest.mark.parametrize(
    ("periodic", "message"),
    [
        ([0], "periodic must be None or a dict"),
        ({0: "360"}, "periodic must be None or a dict"),
        ({0: pd.Timestamp("2024")}, "periodic must be None or a dict"),
        ({0: 0}, "periodic gives column 0 of X the period 0"),
        ({0: np.inf}, "period inf"),
        ({2: 360}, "periodic names column 2, but X has 2"),
        ({"bearing": 360}, "X has no names"),
        ({1: 360, -1: 24}, "names a column twice"),
    ],
)
def test_bad_periods(periodic, message):
    with pytest.raises(ValueError, match=message):
        compass(0).fit(periodic=periodic)
