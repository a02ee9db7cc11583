"""`fit(X, y)` on the designs of designs.py, against their true functions."""

import re
from itertools import product

import numpy as np
import pytest
from scipy.stats import chi2

import designs
import mrvr
import surrogates
from cases import rms

# The median and the worst RMSE over the seeds, and bounds on the coverage of 95% intervals.
BOUNDS = {
    "replicates": (0.15, 0.2, 0.9, 0.99),  # The noise has sd 0.3; a spike at each dose costs 1.
    "rescans": (0.3, 1.0, 0.9, 0.99),  # y has sd 1.9.
    "batches": (0.09, 0.13, 0.85, 0.98),  # Following each batch costs 0.15.
    "factorial": (0.02, 0.02, 0.8, 0.99),  # y has sd 1.3.
    "transects": (0.001, 0.001, 0.8, 1),  # With so few levels, this and the next cover all.
    "handful": (0.1, 0.1, 0.8, 1),  # A flat line costs 4.
    "one_hot": (0.045, 0.07, 0.9, 0.98),
    "optimiser": (0.25, 0.45, 0.8, 0.98),
    "bowl": (1.3, 1.6, 0.9, 0.999),  # y has sd 9.5.
    "dilutions": (0.02, 0.035, 0.9, 0.98),
    "far_row": (0.005, 0.01, 0.9, 0.98),  # A width that is set by that row costs 0.04.
    "skewed": (0.002, 0.003, 0.9, 0.98),
    "two_cycles": (0.09, 0.1, 0.9, 0.99),  # Taking the daily one for noise costs 0.42.
    "failed_run": (0.03, 0.035, 0.8, 0.99),
    "extra_run": (0.035, 0.045, 0.8, 0.99),
    "stencils": (0.03, 0.1, 0.8, 0.995),
    "trials": (0.075, 0.1, 0.9, 0.98),  # Following each pair costs 0.11.
    "screening": (0.04, 0.06, 0.85, 0.98),
}


@pytest.mark.parametrize("name", BOUNDS)
def test_error_and_coverage(name):
    median, worst, least_coverage, most_coverage = BOUNDS[name]
    errors, coverages = np.transpose([designs.DESIGNS[name](seed).score() for seed in range(7)])
    assert np.median(errors) < median
    assert errors.max() < worst
    assert least_coverage < coverages.mean() <= most_coverage


def test_a_long_oscillation_is_not_taken_for_noise():
    error, coverage = designs.oscillation(0).score()
    assert error < 0.07
    assert 0.9 < coverage < 0.99


@pytest.mark.parametrize("seed", range(5))
def test_a_forecast_knows_how_little_it_knows(seed):
    design = designs.season(seed)
    mean, std = design.fit().predict(design.X_new, return_std=True)
    assert np.all(abs(mean - design.observed) < 4 * std)
    assert np.all(np.diff(std) > 0)
    assert std[0] < 0.25 * design.y.std()  # The season is no noise.


@pytest.mark.parametrize("seed", range(4))
def test_an_easy_output_does_not_spoil_a_hard_one(seed):
    rng = np.random.default_rng(seed)
    X, new = rng.random((45, 2)), rng.random((400, 2))
    y, truth = designs.camel(X), designs.camel(new)
    together = mrvr.fit(X, np.column_stack([X @ [3, 1], y])).predict(new)[:, 1]
    assert rms(together - truth) < 1.5 * rms(mrvr.fit(X, y).predict(new) - truth)


def test_the_report_names_the_outputs_that_one_metric_cannot_serve():
    design = surrogates.two_families(0)
    assert re.search(r"y0, y1, y2, y3 suffer; adapt=True", str(design.fit()))
    assert "suffer" not in str(design.fit(adapt=True))
    assert "suffer" not in str(mrvr.fit(design.X, design.y[:, ::2]))


@pytest.mark.parametrize("seed", range(4))
def test_a_corner_of_crashed_runs_is_left_out_of_every_output(seed):
    rng = np.random.default_rng(seed)
    X, new = rng.random((130, 3)), rng.random((600, 3))

    def f(u):
        return np.column_stack([8 - u[:, 0] * u[:, 2], 3 + np.sin(3 * u[:, 1]), 5 + u.sum(axis=1)])

    def crashes(u):
        return u[:, 2] - u[:, 1] > 0.35

    model = mrvr.fit(X, np.where(crashes(X)[:, None], 0, rng.normal(f(X), 0.02)), robust=True)
    new = new[~crashes(new)]
    assert set(model.outliers) >= set(np.flatnonzero(crashes(X)))
    assert max(rms(errors) for errors in (model.predict(new) - f(new)).T) < 0.04


def test_precise_readings_pin_the_function_down():
    widths, covered = [], []
    for seed in range(7):
        rng = np.random.default_rng(seed)
        x, new = np.sort(rng.uniform(-1, 1, 24)), np.linspace(-0.8, 0.8, 200)
        sds = np.where(np.arange(24) % 3 == 1, 0.1, 0.001)
        model = mrvr.fit(x, rng.normal(np.cos(4 * x), sds), sample_weight=sds**-2)
        mean, std = model.predict(new, return_std=True, include_noise=False)
        widths.append(np.median(4 * std))
        covered.append(abs(mean - np.cos(4 * new)) < 2 * std)
    assert np.median(widths) < 0.012
    assert 0.8 < np.mean(covered) < 0.999


def growth(u):
    rate, capacity = 0.4 + 0.8 * u[:, :1], 1 + u[:, 1:]
    return capacity / (1 + 50 * np.exp(-rate * np.arange(1, 11)))


def damped_swing(u):
    t = np.linspace(0.3, 4, 12)
    return np.exp(-(0.2 + 0.6 * u[:, :1]) * t) * np.cos((1.5 + 1.5 * u[:, 1:]) * t)


@pytest.mark.parametrize("curve", [growth, damped_swing])
def test_ellipsoids_of_an_exact_curve(curve):
    covered = []
    for runs, seed in product([30, 60, 100], range(7)):
        rng = np.random.default_rng(seed)
        X, new = rng.random((runs, 2)), rng.random((300, 2))
        model = mrvr.fit(X, curve(X))
        errors = (model.predict(new) - curve(new))[..., None]
        squares = np.sum(errors * np.linalg.solve(model.predict_cov(new), errors), axis=(1, 2))
        covered.append(squares < chi2.ppf(0.95, errors.shape[1]))
    assert 0.8 < np.mean(covered) < 0.99
