"""adapt="all" finds the form of a known function, says so, and adds none where none is needed."""

import pickle
import re

import dask.array as da
import numpy as np
import pandas as pd
import pytest

import designs
import forms
import mrvr
import structures
import surrogates
from cases import assert_close, assert_same_model, assert_usable, rms
from designs import error_of
from model_file import STAGES, read_as_documented
from mrvr.sklearn import RelevanceVectorRegressor

SKIP = {"missing": "skip"}


def number_after(words, model):
    return float(re.search(rf"{words} (-?[\d.]+)", str(model))[1])


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("make", "words", "most_over_true"),
    [
        (structures.climb, "has a linear trend", 0.3),
        (structures.depths, "has a linear trend", 0.7),
        (structures.gauges, "has a second smooth term", 0.7),
        (structures.burst, r"varies fastest near x0 = 0\.(39|40)", 0.9),
        (structures.tides, "repeats every 12.4 along x0", 0.2),
        (structures.swell, "has a second smooth term", 0.5),
        (structures.front, "has warped inputs", 0.5),
        (structures.power_law, "has warped inputs", 0.3),
        (structures.walks, "has a rough term", 0.4),
        (structures.kinks, "a product over the inputs", 0.9),
    ],
)
def test_each_form_is_found_and_named(make, words, most_over_true, seed):
    design = make(seed)
    model = design.fit(adapt="all")
    assert re.search(words, str(model))
    assert ("repeats" in str(model)) == (make is structures.tides)
    mean, std = model.predict(design.X_new, return_std=True)
    assert rms(mean - design.truth) < most_over_true * error_of(design.fit(adapt=True), design)
    assert np.median(abs(mean - design.observed) / std) > 0.1  # 0.67 is right.
    assert np.mean(abs(mean - design.observed) < 1.96 * std) > 0.85


@pytest.mark.parametrize("seed", range(3))
def test_a_scarce_output_follows_a_better_measured_one(seed):
    design = structures.meshes(seed)
    model = mrvr.fit(
        design.X, pd.DataFrame(design.y, columns=["coarse", "fine"]), adapt="all", **SKIP
    )
    assert re.search("fine follows .* times coarse", str(model))
    assert number_after("follows", model) == pytest.approx(1.4, abs=0.03)
    mean, std = model.predict(design.X_new, return_std=True)
    assert rms((mean - design.truth)[:, 1]) < 0.04
    assert np.mean(abs(mean - design.observed)[:, 1] < 1.96 * std[:, 1]) > 0.85
    assert_close(model.parts[1].predict(design.X_new, True), (mean[:, 1:], std[:, 1:]))
    coarse, fine = model.predict(3 * design.X_new - 1, True, include_noise=False)[1].T
    assert np.all(fine > 1.35 * coarse)


@pytest.mark.parametrize("seed", range(3))
def test_a_sensor_that_was_down_follows_its_neighbour(seed):
    """Its own rows predict one another as well without it."""
    design = structures.outage(seed)
    model = design.fit(adapt="all", **SKIP)
    assert number_after("y1 follows", model) == pytest.approx(0.8, abs=0.1)
    mean, std = model.predict(design.X_new, return_std=True)
    assert rms((mean - design.truth)[:, 1]) < 0.2
    assert np.mean(abs(mean - design.observed)[:, 1] < 1.96 * std[:, 1]) > 0.75


def test_three_fidelities_form_a_chain():
    design = structures.meshes(0, (100, 25, 8))
    model = design.fit(adapt="all", **SKIP)
    assert re.search("y2 follows .* times y1", str(model))
    assert error_of(model, design) < 0.04


def test_an_unrelated_output_is_no_drift():
    design = surrogates.unlike(0)
    design.y[40:, 1] = np.nan
    assert "follows" not in str(design.fit(adapt="all", **SKIP))


def test_a_drift_leaves_the_other_outputs_their_part_and_obeys_the_cap():
    design = structures.meshes(0)
    Y = np.column_stack([design.y, 2 - design.y[:, 0]])
    with pytest.warns(mrvr.ConvergenceWarning):
        capped = mrvr.fit(design.X, Y, adapt="all", max_vectors=12, **SKIP)
    assert sum(len(part.centres) for part in capped.parts) <= 12
    model = mrvr.fit(design.X, Y, adapt="all", **SKIP)
    assert [part.outputs.tolist() for part in model.parts] == [[0, 2], [1]]
    assert rms(model.predict(design.X_new)[:, :2] - design.truth) < 0.04


@pytest.mark.filterwarnings("ignore::mrvr.ConvergenceWarning")
@pytest.mark.parametrize(
    ("rows", "options"), [(300, {"max_vectors": 9}), (2400, {"kernel": "rbf"})]
)
def test_the_scarce_output_may_have_rows_of_its_own(rows, options):
    """The part that it leaves loses those rows, which may have been its inducing points."""
    rng = np.random.default_rng(0)
    X = rng.uniform(0, 6, rows)
    truth = np.cos(X)[:, None] * [1, 2]
    Y = rng.normal(truth, 0.05)
    own = np.arange(rows) >= 0.6 * rows
    Y[own, 0] = Y[~own, 1] = np.nan
    model = mrvr.fit(X, Y, adapt="all", **options, **SKIP)
    assert "y1 follows" in str(model)
    assert not own[model.parts[0].relevance_indices].any()
    assert rms(model.predict(X) - truth) < 0.03


def test_a_nearly_linear_source_keeps_its_digits():
    X = np.random.default_rng(0).random((60, 2))
    source = X @ [1, 2] + 1e-2 * np.sin(3 * X[:, 0]) * X[:, 1]
    Y = np.column_stack([source, np.where(np.arange(60) < 8, 3 * source, np.nan)])
    model = mrvr.fit(X, Y, adapt="all", **SKIP)
    assert rms(model.predict(X)[:, 1] - 3 * source) < 1e-5


@pytest.mark.parametrize(("seed", "rows"), [(0, 160), (1, 160), (2, 160), (0, 2500)])
def test_a_floor_under_stated_error_bars(seed, rows):
    design = structures.scatter(seed, rows)
    model = design.fit(adapt="all", sample_weight=structures.stated_sds(design.X) ** -2)
    assert number_after("no sample_weight lowers, of sd", model) == pytest.approx(0.08, rel=0.25)
    assert error_of(model, design) < 0.04
    sds = structures.stated_sds(design.X_new)
    mean, std = model.predict(design.X_new, True, sample_weight=sds**-2)
    for some in (sds < 0.02, sds > 0.1):
        assert 0.87 < np.mean((abs(mean - design.observed) < 1.96 * std)[some]) < 0.995


def test_true_error_bars_get_no_floor():
    design = structures.scatter(0)
    weights = 1 / (structures.stated_sds(design.X) ** 2 + 0.08**2)
    assert "sample_weight" not in str(design.fit(adapt="all", sample_weight=weights))


@pytest.mark.parametrize("seed", range(3))
def test_where_no_form_helps_it_is_the_model_of_true(seed):
    rng = np.random.default_rng(seed)
    X = rng.uniform(-10, 10, (100, 1))
    y = np.sinc(X[:, 0] / np.pi) + rng.normal(0, 0.1, 100)
    assert_same_model(*(mrvr.fit(X, y, adapt=level) for level in (True, "all")))


def test_a_form_on_few_exact_rows_has_honest_error_bars():
    designs_ = [structures.power_law(seed) for seed in range(6)]
    scores = [one._replace(X=one.X[:35], y=one.y[:35]).score(adapt="all") for one in designs_]
    assert 0.88 < np.mean([coverage for _, coverage in scores]) < 0.995


@pytest.mark.parametrize("name", ["replicates", "batches", "factorial", "transects", "handful"])
def test_hard_designs_are_no_worse(name):
    scores = [
        [designs.DESIGNS[name](seed).score(adapt=adapt) for seed in range(3)]
        for adapt in ("all", True)
    ]
    (errors, coverages), (plain_errors, _) = np.swapaxes(scores, 1, 2)
    assert errors.mean() < 1.1 * plain_errors.mean()
    assert coverages.mean() > 0.85


def test_a_warp_does_not_hide_the_error_between_the_levels_of_a_grid():
    def f(u):
        return abs(u[:, 0] - 0.6) + u[:, 1] * np.exp(u[:, 2])

    rng = np.random.default_rng(0)
    design = designs.measure(f, designs.full_factorial(6, 5, 4), rng.random((500, 3)), 0, rng)
    assert design.score(adapt="all")[1] > 0.8


def test_noise_that_varies_is_not_taken_for_a_warp():
    errors = [
        [surrogates.widening(seed).score(adapt=adapt)[0] for seed in range(6)]
        for adapt in ("all", True)
    ]
    assert np.max(np.divide(*errors)) < 1.5


def test_the_models_of_the_shared_tests_have_every_stage_and_term():
    """Those of derivatives, joint covariances, files and C."""
    files = [read_as_documented(forms.form(name)[0].__getstate__()[0]) for name in forms.NAMES]
    parts = [part for file in files for part in file.parts or [file]]
    assert {stage.kind for part in parts for path in part.paths for stage in path} == set(STAGES)
    later = {term.kind for part in parts for term in part.terms[1:]}
    assert later == {"rbf", "linear", "product"}
    assert any(part.terms[0].kind == "product" for part in parts)
    assert any(part.has_floor for part in parts)
    assert any(source.drift_sources for part in parts for source in part.drift_sources)


@pytest.mark.parametrize("name", forms.NAMES)
def test_each_model_comes_back_from_its_file_and_its_pickle(name, tmp_path):
    model, X = forms.form(name)
    model.save(tmp_path / "model")
    points = forms.points_around(X, 20, 2)
    for again in mrvr.load(tmp_path / "model"), pickle.loads(pickle.dumps(model)):
        np.testing.assert_array_equal(again.predict(points, True), model.predict(points, True))
        assert str(again) == str(model)


@pytest.mark.parametrize("name", ["tides", "kinks", "meshes"])
def test_what_describes_a_plain_expansion_is_refused(name):
    model, X = forms.form(name)
    part = model.parts[-1]
    for attribute in ("length_scale", "projection", "weights", "alpha"):
        with pytest.raises(AttributeError, match=f'{attribute} belongs to .* adapt="all"'):
            getattr(part, attribute)
    np.testing.assert_array_equal(part.centres, X[part.relevance_indices])
    np.testing.assert_array_equal(part.relevance_vectors, part.centres)


@pytest.mark.parametrize("seed", [0, 1, 4])  # Rounding once chose their vectors.
def test_units_and_offsets_change_nothing(seed):
    design = structures.tides(seed)
    scale, shift = np.array([3600, 1e-6]), np.array([1e9, 0])
    moved = mrvr.fit(design.X * scale + shift, 1e9 * design.y + 1e10, adapt="all")
    expected = design.fit(adapt="all").predict(design.X_new, True)
    mean, std = moved.predict(design.X_new * scale + shift, True)
    np.testing.assert_allclose([mean / 1e9 - 10, std / 1e9], expected, atol=0.005)
    assert number_after("repeats every", moved) == pytest.approx(12.4 * 3600, rel=0.005)


@pytest.mark.parametrize(
    "options",
    [
        {"noise": "diagonal"},
        {"kernel": "matern32"},
        {"noise_cov": 0.01},
        {"calibrate": False},
        {"robust": True},
        {"groups": np.arange(200) // 2},
    ],
    ids=lambda options: next(iter(options)),
)
def test_with_other_options(options):
    design = structures.tides(0)
    model = design.fit(adapt="all", **options)
    assert "repeats every 12.4" in str(model)
    if "kernel" in options:
        assert model.kernel == options["kernel"]
    assert error_of(model, design) < 0.5 * error_of(design.fit(**options), design)
    assert_usable(model, design.X_new[:5])


@pytest.mark.parametrize(
    "options", [{"whiten": True}, {"kernel": "poly"}, {"kernel": "thin_plate"}]
)
def test_options_that_leave_few_forms(options):
    design = structures.front(0)
    model = design.fit(adapt="all", **options)
    assert "warped" not in str(model)
    assert error_of(model, design) < 1.1 * error_of(design.fit(adapt=True, **options), design)


@pytest.mark.parametrize("name", ["tides", "meshes", "scatter"])
def test_a_refit_keeps_the_form(name):
    design = structures.meshes(0, (130, 12)) if name == "meshes" else getattr(structures, name)(0)
    weights = structures.stated_sds(design.X) ** -2 if name == "scatter" else np.ones(len(design.X))
    start = mrvr.fit(design.X[:-8], design.y[:-8], sample_weight=weights[:-8], adapt="all", **SKIP)
    stages = []
    options = {"sample_weight": weights, "adapt": "all", "n_threads": 1, **SKIP}
    warm = design.fit(start=start, callback=lambda p: stages.append(p.stage), **options)
    forms_of = [re.findall("repeats|trend|follows|sample_weight", str(m)) for m in (start, warm)]
    assert forms_of[0] == forms_of[1] != []
    assert error_of(warm, design) < 1.3 * error_of(start, design)
    cold = []
    design.fit(callback=lambda p: cold.append(p.stage), **options)
    assert stages.count("select") < cold.count("select") / 2


def test_threads_change_nothing():
    X, Y, weights = structures.everything()
    options = {"sample_weight": weights, "adapt": "all", **SKIP}
    alone, shared = (mrvr.fit(X, Y, n_threads=n, **options) for n in (1, 3))
    assert alone.__getstate__() == shared.__getstate__()


@pytest.mark.filterwarnings("ignore::mrvr.ConvergenceWarning")
def test_a_stop_at_any_point_gives_a_usable_model():
    design = structures.meshes(0)
    for model in design.stopped_fits(16, adapt="all", **SKIP):
        assert_usable(model, design.X_new[:3])


def test_the_estimator_takes_it():
    design = structures.climb(0)
    estimator = RelevanceVectorRegressor(adapt="all").fit(design.X, design.y)
    assert "linear trend" in str(estimator.model_)


def test_a_refusal_names_it():
    with pytest.raises(ValueError, match='adapt="all" cannot be combined with a given length'):
        structures.climb(0).fit(adapt="all", length_scale=1)


def test_dask_and_streamed_rows_give_one_model():
    """The sample decides the form, and a pass over all rows gives each part its weights."""
    design = structures.scatter(0, rows=30_000)
    rng = np.random.default_rng(0)
    scarce = rng.normal(
        3 * np.cos(design.X[:, 0]), 3 * np.hypot(structures.stated_sds(design.X), 0.08)
    )
    Y = np.column_stack([design.y, np.where(design.X[:, 0] < 6, scarce, np.nan)])
    weights = structures.stated_sds(design.X) ** -2
    options = {"adapt": "all", "kernel": "matern52", "max_candidates": 40, **SKIP}
    held = mrvr.fit(design.X, Y, sample_weight=weights, **options)
    X, Y, weights = (da.from_array(a, chunks=(7000, -1)[: a.ndim]) for a in (design.X, Y, weights))
    remote = mrvr.fit(X, Y, sample_weight=weights, **options)
    assert number_after("y1 follows", remote) == pytest.approx(3, rel=0.02)
    assert all("no sample_weight lowers" in str(part) for part in remote.parts)
    assert re.search(r"y0 +30000", str(remote))
    np.testing.assert_allclose(*(m.predict(design.X_new, True) for m in (remote, held)), atol=1e-6)
    assert rms(remote.predict(design.X_new) / [1, 3] - design.truth[:, None]) < 0.006
