"""What must hold for any problem, checked on problems that Hypothesis draws."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import mrvr
from cases import NOISE_SD, assert_close, assert_usable, rms, waves

pytestmark = pytest.mark.filterwarnings("ignore:.*interpolat:UserWarning")

ALLOWANCE = 0.1  # Nats that a step of the default search may give up for a sparser model.

repeatable = settings(derandomize=True, database=None, deadline=None, max_examples=25)
smooth_cases = st.builds(
    waves, st.integers(30, 90), st.integers(1, 3), st.integers(1, 4), st.integers(0, 1000)
)
noises = st.sampled_from(["full", "diagonal"])
kernels = st.sampled_from(
    ["rbf", "matern12", "matern32", "matern52", "thin_plate", "linear", "poly"]
)
widths = st.floats(0.7, 5)
any_options = st.fixed_dictionaries(
    {"noise": noises, "kernel": kernels, "length_scale": widths | st.just("auto")}
)


@st.composite
def arbitrary_tables(draw):
    """Hypothesis favours ties, zeros, constant columns and lone extremes."""
    rows, values = draw(st.integers(2, 25)), st.floats(-1024, 1024, width=32)
    return [draw(arrays(float, (rows, draw(st.integers(1, 5))), elements=values)) for _ in "XY"]


@repeatable
@given(smooth_cases, any_options, st.data())
def test_predictions_follow_units(case, options, data):
    # Powers of two round nothing, so no near tie can flip.
    x_unit, y_unit = (
        2.0 ** data.draw(arrays(int, table.shape[1], elements=st.integers(-40, 40)))
        for table in (case.X, case.Y)
    )
    expected = mrvr.fit(case.X, case.Y, **options).predict(case.X_test, return_std=True)
    if options["length_scale"] != "auto":
        options = {**options, "length_scale": options["length_scale"] * x_unit}
    model = mrvr.fit(case.X * x_unit, case.Y * y_unit, **options)
    mean, std = model.predict(case.X_test * x_unit, return_std=True)
    assert_close([mean / y_unit, std / y_unit], expected)


@repeatable
@given(smooth_cases, noises, widths, st.data())
def test_predictions_follow_output_order(case, noise, width, data):
    order = data.draw(st.permutations(range(case.Y.shape[1])))
    model = mrvr.fit(case.X, case.Y, noise=noise, length_scale=width)
    shuffled = mrvr.fit(case.X, case.Y[:, order], noise=noise, length_scale=width)
    # Sums over outputs round differently, so a near tie may flip.
    assert rms(shuffled.predict(case.X) - model.predict(case.X)[:, order]) < 0.1 * NOISE_SD
    assert_close(shuffled.noise_cov, model.noise_cov[np.ix_(order, order)], 0.05)


@settings(repeatable, max_examples=150)
@given(arbitrary_tables(), any_options)
def test_covariances_are_symmetric_and_positive_semidefinite(tables, options):
    X, Y = tables
    assert_usable(mrvr.fit(X, Y, **options), np.vstack([X[:2], X + 1]))


@settings(repeatable, max_examples=60)
@given(smooth_cases, noises, kernels, widths)
def test_no_step_loses_more_than_the_allowance(case, noise, kernel, width):
    model = mrvr.fit(case.X, case.Y, noise=noise, kernel=kernel, length_scale=width)
    assert np.diff(model.history["log_evidence"]).min(initial=0) >= -ALLOWANCE - 1e-6


@repeatable
@given(smooth_cases, any_options, st.sampled_from("CF"))
def test_inputs_are_never_modified(case, options, order):
    originals = case.X, case.Y, case.X_test, np.linspace(0.5, 2, len(case.X))
    X, Y, X_test, weights = passed = [np.array(array, order=order) for array in originals]
    model = mrvr.fit(X, Y, sample_weight=weights, **options)
    for method in (model.predict, model.predict_cov, model.predict_interval, model.sample):
        method(X_test)
    for array, original in zip(passed, originals, strict=True):
        np.testing.assert_array_equal(array, original)
