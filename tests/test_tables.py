"""Categories, angles, holes and ranges together, with the other options and interfaces."""

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from sklearn.base import clone
from sklearn.model_selection import cross_val_score

import forms
import mrvr
from cases import assert_close, rms
from designs import Design
from exported import assert_agrees
from mrvr.sklearn import RelevanceVectorRegressor
from tables import EVERYTHING, METALS, castings, coverage, everything

X, Y = everything()
X_NEW, Y_NEW = everything(1500, seed=1)
COMPLETE = ~np.isnan(X_NEW).any(axis=1)


def assert_predicts_well(model, most_error=0.22):
    """The third output has noise of sd 0.1, and an sd of 1.3."""
    assert rms((model.predict(X_NEW) - Y_NEW)[COMPLETE, 2]) < most_error
    coverages = coverage(model, X_NEW, Y_NEW)
    assert 0.88 < coverages.min() <= coverages.max() < 0.995


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"noise": "diagonal"},
        {"adapt": True},
        {"adapt": "all"},
        {"groups": np.arange(200) // 2},
        {"sample_weight": np.arange(200) % 10 > 0},
        {"whiten": True, "kernel": "matern52"},
    ],
    ids=lambda options: " ".join(options),
)
def test_with_other_options(options):
    assert_predicts_well(mrvr.fit(X, Y, **EVERYTHING, **options))


def test_with_missing_values_and_outliers():
    spoiled = Y.copy()
    spoiled[::5, 0], spoiled[7, 2] = np.nan, -999
    model = mrvr.fit(X, spoiled, robust=True, **EVERYTHING)
    assert 7 in model.outliers
    assert len(model.outliers) < 8
    assert_predicts_well(model)


def test_threads_make_no_difference():
    one, two = (mrvr.fit(X, Y, n_threads=n, **EVERYTHING).__getstate__()[0] for n in (1, 2))
    assert one == two


def test_a_stop_anywhere_leaves_a_model_within_the_ranges():
    for model in Design(X, Y, X, Y, Y).stopped_fits(10, adapt=True, **EVERYTHING):
        mean = model.predict(X_NEW)
        assert np.all((mean[:, :2] >= 0) & (mean[:, 1:2] <= 1))


def test_a_part_predicts_its_outputs():
    model, rows = forms.form("columns-parts")
    expected = np.array(model.predict(rows, True))
    for part in model.parts:
        assert_close(part.predict(rows, True), expected[..., part.outputs], 1e-9)
        np.testing.assert_array_equal(part.relevance_vectors, rows[part.relevance_indices])


def test_holes_and_new_levels_in_c_and_in_gradients(tmp_path):
    model = forms.form("columns")[0]
    points = X_NEW[:200].copy()
    points[np.random.default_rng(0).random(points.shape) < 0.3] = np.nan
    points[::7, 2:4] = -1
    assert_agrees(tmp_path, model, points, Y.std(axis=0))
    for k, of in enumerate(("mean", "std")):
        slopes = model.gradient(points, of)
        assert not slopes[np.isnan(points)[:, None].repeat(4, axis=1)].any()
        for u in (0, 1, 4):
            step = 1e-5 * np.eye(5)[u]
            above, below = (model.predict(points + sign * step, True)[k] for sign in (1, -1))
            assert_close(slopes[..., u], (above - below) / 2e-5, 1e-4)


def test_a_hole_widens_the_function_s_own_error_bars_and_draws():
    model = forms.form("columns")[0]
    points = np.array([[0.5, 0.5, 10, 3, 6], [0.5, np.nan, 10, 3, 6]])
    std = model.predict(points, True, include_noise=False)[1][:, 2]
    assert std[1] > 2 * std[0]
    draws = model.sample(points, 10_000, include_noise=False)[..., 2]
    np.testing.assert_allclose(draws.std(axis=0), std, rtol=0.05)


def test_a_refit_follows_its_start_until_a_new_level_comes():
    def count_calls(X, Y, start):
        calls = []
        model = mrvr.fit(X, Y, start=start, callback=calls.append, **EVERYTHING)
        return model, sum(call.stage == "select" for call in calls)

    more_x, more_y = np.vstack([X, X_NEW[:10]]), np.vstack([Y, Y_NEW[:10]])
    start, cold = count_calls(X, Y, None)
    model, warm = count_calls(more_x, more_y, start)
    assert warm < cold / 2
    assert_predicts_well(model)
    more_x[-1, 3] = 99
    assert "99" in count_calls(more_x, more_y, start)[0].levels[3]


def test_streamed_rows_and_dask_give_one_model():
    x, y = everything(30_000)
    frame = pd.DataFrame(x, columns=list("abcde"))
    frame["d"] = np.array([*METALS, *"tuvwxyz"])[x[:, 3].astype(int)]
    options = {**EVERYTHING, "max_candidates": 200}
    model = mrvr.fit(x, y, **options)
    assert_predicts_well(model, 0.11)
    chunked = mrvr.fit(da.from_array(x, 7000), da.from_array(y, 9000), **options)
    assert_close(chunked.predict(X_NEW), model.predict(X_NEW), 1e-4)

    lazy = dd.from_pandas(
        frame.sort_values("d"), npartitions=3, sort=False
    )  # Unlike levels in each.
    with_text = mrvr.fit(lazy, y[frame.sort_values("d").index], **options)
    assert len(with_text.levels["d"]) == 12
    errors = with_text.predict(lazy).compute() - y[frame.sort_values("d").index]
    assert np.median(abs(errors[:, 2])) < 0.08


def test_dask_names_the_row_of_a_bad_value():
    frame, y = castings()
    frame["load"] = np.where(frame.index == 120, "n.d.", "1.5")
    with pytest.raises(ValueError, match=r"'n\.d\.'\) at row 120, column 2 \('load'\)"):
        mrvr.fit(dd.from_pandas(frame, npartitions=3), y)
    with pytest.raises(ValueError, match="at row 120, which is outside"):
        mrvr.fit(y, da.from_array(1.0 - 2 * (frame.index == 120), 50), output_range=(0, 1))


def test_the_estimator():
    estimator = clone(RelevanceVectorRegressor(**EVERYTHING)).fit(X, Y)
    np.testing.assert_array_equal(estimator.predict(X), forms.form("columns")[0].predict(X))
    frame, y = castings()
    assert cross_val_score(RelevanceVectorRegressor(), frame, y, cv=3).min() > 0.95
    rows = frame.to_numpy().tolist()
    assert RelevanceVectorRegressor(categorical=[1]).fit(rows, y).score(rows, y) > 0.95
    assert not hasattr(RelevanceVectorRegressor(kernel="linear").fit(frame, y), "coef_")


def test_a_section_draws_levels_as_text():
    frame, y = castings()
    frame["metal"] = frame["metal"].replace({"tin": "$x_$", "zinc": None})
    model = mrvr.fit(frame, y, missing="impute")
    at = {"heat": 0.3, "metal": "$x_$", "load": np.nan}
    first, second = (figure := Figure()).subplots(2)
    mrvr.plot.section(model, frame, "metal", at=at, ax=first)
    mrvr.plot.section(model, frame, "heat", at=at, ax=second)
    figure.draw_without_rendering()
    names = [label.get_text() for label in first.get_xticklabels()]
    assert names == ["$x_$", "copper", "iron", "lead", "missing"]
    points = pd.DataFrame({**at, "metal": [*names[:-1], None]})
    assert_close(first.lines[0].get_ydata(), model.predict(points))
    assert second.get_title() == r"metal = \$x_\$, load = missing"
