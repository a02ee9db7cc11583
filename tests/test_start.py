"""fit(start=), against cold fits."""

import pickle
import warnings
from pathlib import Path

import dask.array as da
import numpy as np
import pandas as pd
import pytest

import designs
import mrvr
import surrogates
from cases import assert_close, assert_same_model, assert_usable, rms, waves
from dense import kernel_matrix

X, Y, X_TEST, TRUTH = waves(330)
OLD = 300


def fit_and_see(X, Y, **options):
    """The model, and whether the hyperparameters were learned again: that reports many steps."""
    steps = []
    model = mrvr.fit(X, Y, callback=lambda p: p.stage == "select" and steps.append(p), **options)
    return model, len(steps) > len(model.parts)


def error(model, points=X_TEST, truth=TRUTH):
    return rms(model.predict(points) - truth)


@pytest.fixture(scope="module")
def start():
    return mrvr.fit(X[:OLD], Y[:OLD])


@pytest.fixture(scope="module")
def cold():
    return mrvr.fit(X, Y)


@pytest.mark.parametrize("seed", range(3))
def test_a_tenth_more_rows_keep_the_hyperparameters(seed):
    design = surrogates.bumps(seed, rows=660)
    start = mrvr.fit(design.X[:600], design.y[:600])
    model, relearned = fit_and_see(design.X, design.y, start=start)
    assert not relearned
    assert model.converged
    np.testing.assert_array_equal(model.length_scale, start.length_scale)
    np.testing.assert_array_equal(model.relevance_vectors, design.X[model.relevance_indices])
    assert model.relevance_indices.max() >= 600

    mean, std = model.predict(design.X_new, return_std=True)
    assert rms(mean - design.observed) <= 1.05 * error(design.fit(), design.X_new, design.observed)
    assert 0.92 < np.mean(abs(mean - design.observed) < 1.96 * std) <= 0.98


@pytest.mark.parametrize(
    "options",
    [
        {"noise": "diagonal"},
        {"kernel": "matern32"},
        {"kernel": "thin_plate"},
        {"kernel": "poly"},
        {"whiten": True},
        {"search": "paper"},
        {"fit_intercept": False, "normalize_y": False},
        {"noise_cov": 0.01},
        {"max_candidates": 60},
        {"length_scale": 2},
        {"length_scale": 2, "max_candidates": 60},
        {"kernel": lambda a, b: kernel_matrix(a / 2, b / 2)},
    ],
    ids=lambda options: "-".join(options),
)
def test_with_other_options(options):
    start = mrvr.fit(X[:OLD], Y[:OLD], **options)
    model, relearned = fit_and_see(X, Y, start=start, **options)
    assert not relearned
    assert_usable(model, X_TEST)
    assert error(model, X, Y) <= 1.05 * error(mrvr.fit(X, Y, **options), X, Y)
    assert error(model) <= 1.05 * error(start)


def test_error_bars_allow_for_the_sifted_candidates():
    """The rows chose the start's vectors, which matters where the model keeps many of them."""
    rng = np.random.default_rng(0)
    x, slopes = rng.random((3000, 6)), rng.normal(0, 3, (6, 8))
    y = np.sin(x @ slopes).sum(axis=1)
    model = mrvr.fit(x[:1000], y[:1000], start=mrvr.fit(x[:910], y[:910]))
    sizes = []
    for one in model, mrvr.fit(x[:1000], y[:1000]):
        mean, std = one.predict(x[1000:], return_std=True)
        sizes.append(np.quantile(abs(mean - y[1000:]) / std, 0.8))
    assert sizes[0] < 1.1 * sizes[1]


def test_the_papers_model_resumes_its_search(noise):
    options = {"length_scale": 2, "noise": noise}
    start, cold = mrvr.fit(X[:OLD], Y[:OLD], **options), mrvr.fit(X, Y, **options)
    model = mrvr.fit(X, Y, start=start, **options)
    assert model.history[0]["action"] == "restart"
    assert model.history[0]["n_vectors"] > 0.7 * len(start.alpha)
    assert model.log_evidence > cold.log_evidence - 10


def test_the_authors_steps_take_no_start():
    options = {"length_scale": 2, "search": "paper"}
    model = mrvr.fit(X, Y, start=mrvr.fit(X[:OLD], Y[:OLD], **options), **options)
    cold = mrvr.fit(X, Y, **options)
    np.testing.assert_array_equal(model.history["basis"], cold.history["basis"])


def test_a_design_matrix_resumes_from_its_columns():
    design = kernel_matrix(X / 2, X[:80] / 2)
    start = mrvr.fit(design[:OLD], Y[:OLD], kernel="precomputed")
    model = mrvr.fit(design, Y, kernel="precomputed", start=start)
    assert model.history[0]["action"] == "restart"
    assert error(model, design, Y) <= 1.02 * error(start, design, Y)


def test_with_missing_values_groups_and_weights(noise):
    patchy = np.where(np.random.default_rng(0).random(Y.shape) < 0.2, np.nan, Y)

    def fit(rows, **more):
        groups, weights = np.arange(rows) // 3, np.arange(rows) % 7
        options = {"missing": "skip", "groups": groups, "sample_weight": weights, "noise": noise}
        return fit_and_see(X[:rows], patchy[:rows], **options, **more)

    start = fit(OLD)[0]
    model, relearned = fit(len(X), start=start)
    assert not relearned
    assert error(model) <= 1.05 * error(start)
    assert_close(model.noise_std, fit(len(X))[0].noise_std, 0.05)


def test_outliers_among_the_new_rows_are_found():
    spoiled = Y.copy()
    spoiled[[5, 320], 1] = -999
    start = mrvr.fit(X[:OLD], spoiled[:OLD], robust=True)
    model = mrvr.fit(X, spoiled, robust=True, start=start)
    assert model.outliers.tolist() == [5, 320]
    np.testing.assert_array_equal(model.length_scale, start.length_scale)


@pytest.mark.parametrize(
    "rows",
    [np.random.default_rng(0).permutation(330), np.arange(30, 330), np.arange(280)],
    ids=["shuffled", "sliding", "fewer"],
)
def test_rows_are_known_by_their_values(start, rows):
    model, relearned = fit_and_see(X[rows], Y[rows], start=start)
    assert not relearned
    np.testing.assert_array_equal(model.relevance_vectors, X[rows][model.relevance_indices])
    assert error(model) < 1.15 * error(start)


def test_streamed_rows(noise):
    x, y, points, truth = waves(33_000, outputs=2)
    start = mrvr.fit(x[:30_000], y[:30_000], noise=noise)
    model, relearned = fit_and_see(x, y, start=start, noise=noise)
    assert not relearned
    np.testing.assert_array_equal(model.relevance_vectors, x[model.relevance_indices])
    assert error(model, points, truth) < 1.1 * error(start, points, truth)


def test_a_start_survives_a_file_and_is_not_changed(tmp_path, start):
    before = pickle.dumps(start)
    start.save(tmp_path / "start.mrvr")
    model = mrvr.fit(X, Y, start=start, n_threads=1)
    assert_same_model(mrvr.fit(X, Y, start=mrvr.load(tmp_path / "start.mrvr")), model)
    assert pickle.dumps(start) == before


def test_calibration_changes_neither_the_mean_nor_the_noise(start):
    assert_same_model(mrvr.fit(X, Y, start=start, calibrate=False), mrvr.fit(X, Y, start=start))


def quietly(*arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return mrvr.fit(*arguments, **options)


POOR_STARTS = {
    "ten rows": lambda: mrvr.fit(X[:10], Y[:10]),
    "half the rows": lambda: mrvr.fit(X[:165], Y[:165]),
    "other rows": lambda: mrvr.fit(*waves(OLD, seed=5)[:2]),
    "shuffled Y": lambda: mrvr.fit(X[:OLD], Y[:OLD][::-1]),
    "other units": lambda: mrvr.fit(1000 * X[:OLD], Y[:OLD]),
    "other weights": lambda: mrvr.fit(X[:OLD], Y[:OLD], sample_weight=1e4),
    "too wide": lambda: quietly(X[:OLD], Y[:OLD], length_scale=500),
    "another kernel": lambda: mrvr.fit(X[:OLD], Y[:OLD], kernel="linear"),
    "capped": lambda: quietly(X[:OLD], Y[:OLD], max_vectors=2),
    "stopped": lambda: mrvr.fit(X[:OLD], Y[:OLD], callback=lambda _: True),
    "adaptive": lambda: mrvr.fit(X[:OLD], Y[:OLD], adapt=True),
}


@pytest.mark.parametrize("name", POOR_STARTS)
def test_a_poor_start_is_passed_over(cold, name):
    assert_same_model(mrvr.fit(X, Y, start=POOR_STARTS[name]()), cold)


def test_a_version_1_model_is_passed_over():
    old = mrvr.load(Path(__file__).parent / "data" / "models" / "version1.mrvr")
    x, y, _, _ = waves(120, len(old.length_scale), len(old.intercept))
    assert_same_model(mrvr.fit(x, y, start=old), mrvr.fit(x, y))


def test_new_rows_that_the_metric_cannot_explain_force_a_cold_fit():
    rng = np.random.default_rng(0)
    x = rng.random((330, 2))
    x[:OLD, 1] = 0  # So far, the second input has not been varied.
    y = np.sin(4 * x[:, 0]) + np.cos(20 * x[:, 1]) + rng.normal(0, 0.02, 330)
    model = mrvr.fit(x, y, start=mrvr.fit(x[:OLD], y[:OLD]))
    assert_same_model(model, mrvr.fit(x, y))


def test_a_grid_that_the_new_rows_complete_is_read_between_its_lines():
    x = np.stack(np.meshgrid(np.linspace(0, 1, 25), np.linspace(0, 1, 6)), axis=-1).reshape(-1, 2)
    x = np.random.default_rng(0).permutation(x)
    new = np.random.default_rng(1).random((400, 2))
    y, truth = (np.sin(3 * u[:, 0]) + np.sin(5 * u[:, 1]) for u in (x, new))
    model = mrvr.fit(x, y, start=mrvr.fit(x[:140], y[:140]))
    mean, std = model.predict(new, return_std=True)
    assert rms(mean - truth) < 1.3 * error(mrvr.fit(x, y), new, truth)
    assert np.mean(abs(mean - truth) < 1.96 * std) > 0.8


@pytest.mark.parametrize("typo", [3, 30, 3000])
@pytest.mark.parametrize("remedy", ["corrected", "dropped"])
def test_a_typo_leaves_no_trace_once_it_is_gone(typo, remedy):
    spoiled = Y.copy()
    spoiled[40, 0] += typo
    start = mrvr.fit(X, spoiled)
    x, y = (X, Y) if remedy == "corrected" else (np.delete(table, 40, 0) for table in (X, Y))
    assert error(mrvr.fit(x, y, start=start)) < 1.3 * error(mrvr.fit(x, y))


def test_groups_are_known_by_their_rows():
    design = designs.batches(0)
    wrong = design.fit(groups=np.arange(len(design.y)) % 36)
    assert_same_model(design.fit(start=wrong), design.fit())
    assert not fit_and_see(design.X, design.y, groups=99 - design.groups, start=design.fit())[1]


def test_a_chain_of_refits_learns_again_whenever_the_rows_have_grown_by_a_third(cold):
    model, cold_fits = mrvr.fit(X[:150], Y[:150]), []
    for rows in range(156, 331, 6):
        model, relearned = fit_and_see(X[:rows], Y[:rows], start=model)
        cold_fits += [rows] * relearned
    assert cold_fits == [204, 276]
    assert error(model) < 1.1 * error(cold)
    assert len(model.alpha) < 1.5 * len(cold.alpha)


def test_an_adaptive_model_keeps_its_parts():
    design = surrogates.two_families(0, rows=220)
    start = mrvr.fit(design.X[:200], design.y[:200], adapt=True)
    model = mrvr.fit(design.X, design.y, adapt=True, start=start)
    assert len(model.parts) == len(start.parts) == 2
    for part, old in zip(model.parts, start.parts, strict=True):
        np.testing.assert_array_equal(part.outputs, old.outputs)
        np.testing.assert_array_equal(part.length_scale, old.length_scale)
        assert part.kernel == old.kernel
    assert_usable(model, design.X_new)
    scores = [error(one, design.X_new, design.truth) for one in (model, design.fit(adapt=True))]
    assert scores[0] < 1.1 * scores[1]


def test_moved_centres_stay_and_the_cap_still_warns():
    x, y, points, truth, *_ = surrogates.bumps(0, rows=220)
    start = quietly(x[20:], y[20:], adapt=True, max_vectors=4)
    with pytest.warns(mrvr.ConvergenceWarning, match="max_vectors"):
        model = mrvr.fit(x, y, adapt=True, max_vectors=4, start=start)
    assert not np.array_equal(start.centres, start.relevance_vectors)
    assert_close(model.centres, start.centres)
    np.testing.assert_array_equal(model.relevance_indices, start.relevance_indices + 20)
    assert error(model, points, truth) < 1.05 * error(start, points, truth)


def test_varying_noise_is_learned_again():
    design = surrogates.widening(0)
    start = mrvr.fit(design.X[:360], design.y[:360], adapt=True)
    model = mrvr.fit(design.X, design.y, adapt=True, start=start)
    coverage = surrogates.coverage_by_third(design, *model.predict(design.X_new, return_std=True))
    assert np.all((coverage > 0.9) & (coverage < 0.985))


@pytest.mark.parametrize("stage", ["select", "search", "calibrate"])
def test_a_stop_gives_a_usable_model(start, stage):
    model = mrvr.fit(X, Y, start=start, callback=lambda progress: progress.stage == stage)
    assert not model.converged
    assert_usable(model, X_TEST)
    assert fit_and_see(X, Y, start=model)[1]


def test_a_model_of_other_inputs_or_outputs_is_refused(start):
    with pytest.raises(ValueError, match="start has 2 inputs, but X has 1 column"):
        mrvr.fit(X[:, 0], Y, start=start)
    with pytest.raises(ValueError, match="start has 3 outputs, but Y has 2 columns"):
        mrvr.fit(X, Y[:, :2], start=start)

    x, y = pd.DataFrame(X[:30], columns=["a", "b"]), pd.DataFrame(Y[:30], columns=["p", "q", "r"])
    named = mrvr.fit(x, y)
    with pytest.raises(ValueError, match=r"other inputs: column 0 of X is 'b'.* has 'a'"):
        mrvr.fit(x[["b", "a"]], y, start=named)
    with pytest.raises(ValueError, match=r"other outputs: column 2 of Y is 's'.* has 'r'"):
        mrvr.fit(x, y.rename(columns={"r": "s"}), start=named)
    assert mrvr.fit(X[:30], Y[:30], start=named).input_names is None  # Arrays go by position.


def test_what_is_no_model_and_dask_are_refused(start):
    with pytest.raises(ValueError, match="start must be None or a Model"):
        mrvr.fit(X, Y, start="model.mrvr")
    with pytest.raises(ValueError, match="start cannot be combined with Dask"):
        mrvr.fit(da.from_array(X), Y, start=start)
