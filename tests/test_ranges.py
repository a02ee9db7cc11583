"""output_range, and the warps of Y that adapt="all" proposes."""

import numpy as np
import pytest

import forms
import mrvr
import structures
from cases import assert_close, rms
from designs import error_of
from model_file import read_as_documented
from tables import POSITIVE, arrivals, conversion, coverage, decades, drizzle, related

# With the most that each may have of the error without a range.
PROBLEMS = [(decades, POSITIVE, 0.8), (conversion, (0, 100), 0.4), (drizzle, POSITIVE, 1)]


@pytest.mark.parametrize(("make", "bounds", "most"), [*PROBLEMS, (arrivals, POSITIVE, 1)])
def test_it_predicts_better_and_covers_the_largest_values(make, bounds, most):
    results = []
    for design in map(make, range(7)):
        model = design.fit(output_range=bounds)
        largest = design.truth >= np.quantile(design.truth, 0.8)
        error = rms(model.predict(design.X_new) - design.observed)
        ratio = error_of(model, design) / error_of(design.fit(), design)
        inside = coverage(model, design.X_new[largest], design.observed[largest])
        results.append([ratio, inside, model.validated_rmse[0] / error])
    ratio, inside, validated = np.median(results, axis=0)
    assert ratio < most
    assert 0.88 < inside < 0.995
    assert 0.75 < validated < 1.33


@pytest.mark.parametrize(
    "options",
    [{}, {"kernel": "linear"}, {"length_scale": 0.3}, {"noise_cov": 0.1}, {"adapt": "all"}],
    ids=str,
)
@pytest.mark.parametrize(("make", "bounds", "_"), PROBLEMS)
@pytest.mark.filterwarnings("ignore:noise_cov gives")
def test_nothing_leaves_the_range(make, bounds, _, options):
    design = make(0)
    model = design.fit(output_range=bounds, **options)
    X = np.vstack([forms.points_around(design.X, 40, extent) for extent in (1, 3, 1e6)])
    for values in (model.predict(X), *model.predict_interval(X, 0.9999), model.sample(X, 50)):
        assert np.all((bounds[0] <= values) & (values <= bounds[1]) & np.isfinite(values))
    assert np.isfinite(model.predict_cov(X)).all()


def test_noisy_rain_gets_no_long_tail():
    for seed in range(12):
        rng = np.random.default_rng(seed)
        x = rng.random(200)
        model = mrvr.fit(x, rng.normal(2 * x - 1.2, 0.2).clip(0), output_range=POSITIVE)
        assert 0.9 < model.predict_interval([1])[1] < 2  # 1.2 is right.


def test_a_bound_in_single_precision_is_that_bound():
    X, y, *_ = drizzle(0)
    model = mrvr.fit(X, y.clip(0, 0.1).astype(np.float32), output_range=(0, 0.1))
    assert model.predict(X).max() <= 0.1
    assert np.isfinite(model.log_evidence)


def test_the_mean_is_the_median_and_the_std_half_the_central_interval():
    model, X = forms.form("columns")
    X = X[:6]
    mean, std = model.predict(X, return_std=True)
    draws = model.sample(X, 40_000)
    low, middle, high = np.quantile(draws, [0.158655, 0.5, 0.841345], axis=0)
    assert np.all(abs(middle - mean) < 0.03 * std)
    np.testing.assert_allclose((high - low) / 2, std, rtol=0.03)
    shares = [np.mean(draws <= end, axis=0) for end in model.predict_interval(X, 0.9)]
    assert np.all(abs(np.subtract(shares, [[[0.05]], [[0.95]]])) < 0.005)

    covariances = model.predict_cov(X)
    np.testing.assert_allclose(np.einsum("nvv->nv", covariances), std**2, rtol=1e-9)
    ranks = np.corrcoef(draws[:, 0].argsort(axis=0).argsort(axis=0).T)
    expected = 2 * np.sin(np.pi * ranks / 6)  # From Spearman's correlation to that of normals.
    np.testing.assert_allclose(covariances[0] / np.outer(std[0], std[0]), expected, atol=0.02)


def test_the_evidence_is_that_of_y():
    design = decades(0)
    model = design.fit(output_range=POSITIVE)
    _, _, margin, *_ = read_as_documented(model.__getstate__()[0]).warps[0]
    logs = np.log(design.y + margin)
    expected = mrvr.fit(design.X, logs).log_evidence - logs.sum()
    assert model.log_evidence == pytest.approx(expected, abs=1e-3)


def test_the_units_and_the_direction_of_y_make_no_difference():
    design = decades(0)
    expected = design.fit(output_range=POSITIVE).predict(design.X_new)
    model = mrvr.fit(design.X, 7e9 - 1e9 * design.y, output_range=(None, 7e9))
    assert_close((7e9 - model.predict(design.X_new)) / 1e9, expected, 1e-5)


def test_a_range_that_is_far_away_changes_nothing():
    design = related(0, 80)
    expected = design.fit().predict(design.X_new, True)
    assert_close(design.fit(output_range=(-99, 99)).predict(design.X_new, True), expected, 1e-9)
    assert design.fit(output_range=(-np.inf, np.inf)).weights.size > 0


def test_an_output_that_is_all_on_its_bound_and_one_with_missing_values():
    design = decades(0)
    Y = np.column_stack([np.zeros(90), np.where(np.arange(90) % 4, design.y, np.nan)])
    mean = mrvr.fit(design.X, Y, output_range=POSITIVE, missing="skip").predict(design.X_new)
    assert not mean[:, 0].any()
    assert np.median(abs(np.log(mean[:, 1] / design.truth))) < 0.05


def test_all_takes_a_log_scale_only_where_that_predicts_better():
    designs = [decades(seed) for seed in range(6)]
    models = [design.fit(adapt="all") for design in designs]
    warped = [pair for pair in zip(models, designs, strict=True) if "log scale" in str(pair[0])]
    assert len(warped) >= 3
    ratios = [error_of(own, one) / error_of(one.fit(adapt=True), one) for own, one in warped]
    assert np.median(ratios) < 0.8
    model, design = warped[0]
    shifted = mrvr.fit(design.X, design.y - 1000, adapt="all")
    assert_close(shifted.predict(design.X_new) + 1000, model.predict(design.X_new), 1e-5)
    for other in (related(0, 120), drizzle(0)):
        assert "shifted" not in str(other.fit(adapt="all"))


@pytest.mark.parametrize("make", [structures.climb, structures.power_law, structures.meshes])
def test_no_warp_of_y_stands_in_for_a_form(make):
    for design in map(make, range(20 if make is structures.climb else 6)):
        assert "shifted" not in str(design.fit(adapt="all", missing="skip"))


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        ((1, 1e3), r"column 0 of Y has 0\.\d+ at row \d+, which is outside its output_range"),
        ((1, 0), r"low end below its high end.*\(1, 0\)"),
        ((0, np.nan), "low end below its high end"),
        ([(0, 1), None], "one for each of the 1 outputs, but has 2"),
        (0, "output_range must be None, a pair"),
        ((0, 1, 2), "output_range must be None, a pair"),
        (("0", 1), "output_range must be a number or None"),
    ],
)
def test_bad_ranges(bounds, message):
    with pytest.raises(ValueError, match=message):
        decades(0).fit(output_range=bounds)
