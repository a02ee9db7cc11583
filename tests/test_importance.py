"""Importance against total Sobol indices that are known in closed form."""

import dask.array
import numpy as np
import pandas as pd
import pytest

import mrvr
from laboratory import mixtures


def test_ishigami():
    x = np.random.default_rng(0).uniform(-np.pi, np.pi, (2300, 4))
    y = np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2
    found = mrvr.fit(x[:300], y[:300]).importance(x[300:]) ** 2
    assert found == pytest.approx([0.5576, 0.4424, 0.2437, 0], abs=0.04)


def test_a_small_fast_effect_has_the_shortest_scale_and_the_steepest_slope_but_comes_last():
    x = np.random.default_rng(0).random((400, 3))
    y = 3 * x[:, 0] + 0.3 * np.sin(6 * np.pi * x[:, 1]) + 1.5 * x[:, 2]
    model = mrvr.fit(x, y, whiten=False)
    assert model.length_scale.argmin() == np.abs(model.gradient(x)).mean(axis=0).argmax() == 1
    variances = np.array([9 / 12, 0.09 / 2, 2.25 / 12])
    assert model.importance(x) == pytest.approx(np.sqrt(variances / variances.sum()), rel=0.07)


def test_a_second_sensor_does_not_raise_the_fast_effect():
    rng = np.random.default_rng(0)
    x = rng.random((400, 3))
    y = 3 * x[:, 0] + 0.3 * np.sin(6 * np.pi * x[:, 1]) + 1.5 * x[:, 2]
    x = np.column_stack([x, x[:, 1] + rng.normal(0, 0.03, 400)])
    assert list(np.argsort(-mrvr.fit(x, y).importance(x))[:2]) == [0, 2]


def test_inputs_that_seldom_vary_among_many():
    x = 1.0 * (np.random.default_rng(0).random((1500, 600)) < 0.01)
    y = x[:, :5].sum(axis=1)
    found = mrvr.fit(x, y, kernel="precomputed").importance(x)
    assert found == pytest.approx(x.std(axis=0) * (np.arange(600) < 5) / y.std(), abs=1e-3)


def test_each_output_has_a_row_in_its_own_units_and_noise_counts_in_those():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(400, 2)) * [1e-3, 1e4]
    z = x / x.std(axis=0)
    noise = np.tile([3**0.5, -(3**0.5)], 200)  # It cancels at each x, so the slopes are known.
    x, z = np.repeat(x[:200], 2, axis=0), np.repeat(z[:200], 2, axis=0)
    y = np.column_stack([1e6 * z[:, 0], z[:, 1] / z[:, 1].std() + noise, np.ones(400)])
    found = mrvr.fit(x, y, adapt=True).importance(x)
    assert found == pytest.approx(np.array([[1, 0], [0, 0.5], [0, 0]]), abs=0.07)


@pytest.mark.parametrize("options", [{}, {"spectra": True}, {"whiten": True}], ids=str)
def test_a_spectrum_gets_its_standardised_slopes_which_peak_at_the_solutes_bands(options):
    x, y = mixtures(0, 150, scatter=0.02)
    model = mrvr.fit(x, y, **options)
    found = model.importance(x)
    assert found.argmax(axis=1) / 119 == pytest.approx([0.2, 0.75], abs=0.03)
    moves = np.array([model.predict(x + step) for step in np.diag(1e-3 * x.std(axis=0))])
    slopes = 1e3 * np.sqrt(np.mean((moves - model.predict(x)) ** 2, axis=1))
    assert found == pytest.approx((slopes / y.std(axis=0)).T, abs=0.02 * found.max())


def test_categories_holes_and_names():
    rng = np.random.default_rng(0)
    x = pd.DataFrame({"t": rng.normal(size=300), "metal": ["tin", "lead", "iron"] * 100, "c": 1})
    y = x.t + 3 * (x.metal == "lead") + rng.normal(0, 0.01, 300)
    x.loc[:9, "t"] = np.nan
    model = mrvr.fit(x, y, missing="impute")
    found = model.importance(x)
    assert found == pytest.approx(np.sqrt([1 / 3, 2 / 3, 0]), abs=0.05)
    np.testing.assert_array_equal(model.importance(x[["c", "metal", "t"]]), found)


def test_it_is_over_the_rows_that_are_given():
    x = np.random.default_rng(0).uniform(-1, 1, (200, 2))
    model = mrvr.fit(x, np.maximum(x[:, 0], 0) ** 3 * 5 + x[:, 1])
    left = x[x[:, 0] < 0]
    before = left.copy()
    assert model.importance(left)[0] < 0.05 < 0.5 < model.importance(x)[0]
    np.testing.assert_array_equal(left, before)
    np.testing.assert_array_equal(model.importance(dask.array.from_array(x)), model.importance(x))
    with pytest.raises(ValueError, match="X needs several rows"):
        model.importance(x[:1])
    with pytest.raises(ValueError, match=r"needs shape \(200, 2\)"):
        model.importance(x[:, :1])
