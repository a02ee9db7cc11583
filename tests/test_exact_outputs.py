"""noise_cov=0: models that pass through their runs."""

import pickle

import dask.array as da
import numpy as np
import pandas as pd
import pytest

import dense
import mrvr
import optimisation
from mrvr.sklearn import RelevanceVectorRegressor
from optimisation import branin, camel, hartmann3

RNG = np.random.default_rng(0)
RUNS, NEW = RNG.random((60, 2)), RNG.random((1000, 2))


def three_outputs(u):
    return np.column_stack([branin(u), 1e4 * abs(u[:, 0] - 0.4), 1e-3 * np.sin(5 * u.sum(axis=1))])


def grid(levels, inputs=2):
    return np.stack(np.meshgrid(*[np.linspace(0, 1, levels)] * inputs), -1).reshape(-1, inputs)


def with_near_duplicates(X):
    steps = np.geomspace(1e-2, 1e-14, 25)[:, None] * np.random.default_rng(1).normal(size=(25, 2))
    return np.vstack([X, X[:25] + steps, X[:3]])


def assert_passes_through(model, X, Y, outputs=slice(None)):
    mean, std = (np.reshape(a, (len(X), -1))[:, outputs] for a in model.predict(X, return_std=True))
    Y = np.reshape(Y, (len(X), -1))[:, outputs].astype(float)
    measured, sd = ~np.isnan(Y), np.nanstd(Y, axis=0)
    assert np.max((abs(mean - Y) / sd)[measured]) < 1e-4
    assert np.max((std / sd)[measured]) < 1e-3


DESIGNS = {
    "random": RUNS,
    "few": RUNS[:3],
    "dense": RNG.random((400, 2)),
    "coarse grid": grid(6),
    "grid": grid(10),
    "fine grid": grid(25),
    "near duplicates": with_near_duplicates(RUNS),
}


@pytest.mark.parametrize("function", [branin, camel, three_outputs])
@pytest.mark.parametrize("design", DESIGNS)
def test_it_passes_through_every_run(design, function):
    X = DESIGNS[design]
    model = mrvr.fit(X, function(X), noise_cov=0)
    assert_passes_through(model, X, function(X))
    assert not model.noise_cov.any()


@pytest.mark.parametrize(
    "options",
    [
        {"adapt": True},
        {"adapt": "all"},
        {"adapt": True, "max_vectors": 100},
        {"noise": "diagonal"},
        {"kernel": "matern12"},
        {"length_scale": 0.15},
        {"fit_intercept": False, "normalize_y": False},
        {"sample_weight": np.geomspace(1e-3, 1e3, 60), "groups": np.arange(60) // 3},
        {"periodic": {0: 3}, "output_range": [(0, None), None, None]},
        {"noise_cov": np.zeros((3, 3))},
    ],
    ids=lambda options: "-".join(options),
)
def test_with_other_options(options):
    Y = three_outputs(RUNS)
    model = mrvr.fit(RUNS, Y, **{"noise_cov": 0} | options)
    assert_passes_through(model, RUNS, Y)
    assert sum(len(part.relevance_indices) for part in model.parts) <= options.get(
        "max_vectors", 180
    )
    assert str(pickle.loads(pickle.dumps(model))) == str(model)


def test_it_is_ordinary_kriging():
    X, Y = RUNS[:25], three_outputs(RUNS[:25])
    model = mrvr.fit(X, Y, noise_cov=0, kernel="matern32", length_scale=0.5)
    points = 0.9 * X[:20] + 0.1 * X[5:]
    kernel, across = (dense.kernel_matrix(a / 0.5, X / 0.5, "matern32") for a in (X, points))
    bordered = np.block([[kernel, np.ones((25, 1))], [np.ones((1, 25)), np.zeros((1, 1))]])
    sides = np.column_stack([across, np.ones(20)])
    shares = np.linalg.solve(bordered, sides.T).T
    mean, std = model.predict(points, return_std=True)
    np.testing.assert_allclose(mean, shares[:, :25] @ Y, rtol=1e-7)
    signals = std**2 / (1 - np.sum(shares * sides, axis=1, keepdims=True))
    np.testing.assert_allclose(signals, np.tile(signals[0], (20, 1)), rtol=1e-6)


def test_its_attributes_give_its_mean():
    model = mrvr.fit(RUNS, camel(RUNS), noise_cov=0, whiten=False)
    scale = model.length_scale
    values = dense.kernel_matrix(NEW / scale, model.centres / scale, model.kernel)
    expected = values @ model.weights + model.intercept
    np.testing.assert_allclose(model.predict(NEW), expected, atol=1e-5 * camel(NEW).std())


def test_error_and_coverage_away_from_the_runs():
    ratios, coverages = [], []
    for function, inputs in (branin, 2), (camel, 2), (three_outputs, 2), (hartmann3, 3):
        rng = np.random.default_rng(inputs)
        new = rng.random((1000, inputs))
        for X in rng.random((30, inputs)), rng.random((120, inputs)), grid(13 - 2 * inputs, inputs):
            Y, truth = function(X), function(new)
            mean, std = mrvr.fit(X, Y, noise_cov=0).predict(new, return_std=True)
            errors = [
                ((m - truth) / Y.std(axis=0)).std() for m in (mean, mrvr.fit(X, Y).predict(new))
            ]
            ratios.append(errors[0] / errors[1])
            coverages.append(np.mean(abs(mean - truth) < 1.96 * std))
    assert np.exp(np.mean(np.log(ratios))) < 1.05
    assert np.mean(coverages) > 0.85


@pytest.mark.parametrize("name", ["Branin", "Hartmann 3", *optimisation.CONSTRAINED])
def test_expected_improvement_converges(name):
    def surrogate(X, Y):
        model = mrvr.fit(X, Y, noise_cov=0, adapt=Y.shape[1] > 1)
        assert_passes_through(model, X, Y)
        return lambda points: model.predict(points, return_std=True)

    task = (optimisation.TASKS | optimisation.CONSTRAINED)[name]
    assert -1e-8 < np.median([optimisation.regret(task, surrogate, s) for s in range(3)]) < 1e-4


@pytest.mark.parametrize("adapt", [False, True, "all"])
def test_some_outputs_alone(adapt):
    Y = three_outputs(RUNS)
    Y[:, 1] += np.random.default_rng(0).normal(0, 200, 60)
    model = mrvr.fit(RUNS, Y, noise_cov=[0, 200**2, 0], adapt=adapt)
    assert_passes_through(model, RUNS, Y, [0, 2])
    np.testing.assert_array_equal(model.noise_cov, np.diag([0, 200**2, 0]))
    assert np.std(model.predict(RUNS)[:, 1] - Y[:, 1]) == pytest.approx(200, rel=0.3)
    assert [1] in [part.outputs.tolist() for part in model.parts]
    assert [line.split()[1] for line in str(model).splitlines()[-3:]] == ["exact", "200", "exact"]


def test_missing_values_and_a_run_that_is_split_over_two_rows():
    X, Y = np.vstack([RUNS, RUNS[:1]]), three_outputs(np.vstack([RUNS, RUNS[:1]]))
    Y[::3, 0] = Y[0, 1] = Y[-1, 2] = np.nan
    model = mrvr.fit(X, Y, noise_cov=0, missing="skip")
    assert_passes_through(model, X, Y)
    mean, std = model.predict(X[3:60:3], return_std=True)
    assert np.mean(abs(mean - three_outputs(X[3:60:3]))[:, 0] < 3 * std[:, 0]) > 0.8


@pytest.mark.parametrize("nested", [True, False])
def test_a_scarce_output_follows_another_only_where_both_were_run(nested):
    x = np.linspace(0, 1, 45)
    coarse = np.sin(25 * x) + abs(x - 0.3)
    Y = np.column_stack([np.ones(45), coarse, 2 * coarse + x])
    Y[np.arange(45) % 5 > 0, 2] = np.nan
    Y[::10, 1] = Y[::10, 1] if nested else np.nan
    Y[:, 0] = np.random.default_rng(0).normal(size=45)
    options = {"noise_cov": [1, 0, 0], "missing": "skip", "adapt": "all"}
    model = mrvr.fit(x, Y, **options)
    assert_passes_through(model, x, Y, [1, 2])
    assert ("y2 follows" in str(model)) == nested


def test_rare_levels_of_a_category():
    rng = np.random.default_rng(0)
    X = np.column_stack([np.r_[rng.integers(3, size=140), np.arange(3, 13)], rng.random(150)])
    X[140:, 1] = 0.5
    y = np.sin(X[:, 0]) + X[:, 1] ** 2
    assert_passes_through(mrvr.fit(X, y, noise_cov=0, categorical=[0]), X, y)


def test_a_far_row_does_not_merge_the_others():
    X = np.vstack([RUNS[:20], [[1e7, 1e7]]])
    y = np.append(branin(RUNS[:20]), 0)
    assert_passes_through(mrvr.fit(X, y, noise_cov=0, length_scale=0.3), X, y)


def test_a_constant_output():
    Y = np.column_stack([branin(RUNS), np.full(60, 0.1)])
    mean, std = mrvr.fit(RUNS, Y, noise_cov=0).predict(3 * NEW, return_std=True)
    np.testing.assert_allclose(mean[:, 1], 0.1, rtol=1e-14)
    assert std[:, 1].max() < 1e-10


@pytest.mark.parametrize("options", [{}, {"adapt": True}, {"noise_cov": [0, 1e4, 0]}])
def test_a_start_lends_its_scales(options):
    X = np.random.default_rng(0).random((150, 2))
    Y = three_outputs(X)
    Y[:, 1] = camel(X)[:, 0]
    options = {"noise_cov": 0} | options
    start = mrvr.fit(X[:145], Y[:145], **options)
    model = mrvr.fit(X, Y, start=start, **options)
    assert_passes_through(model, X, Y, [0, 2])
    np.testing.assert_array_equal(model.parts[0].length_scale, start.parts[0].length_scale)


def test_a_start_that_cannot_pass_through_a_new_run():
    X = np.random.default_rng(0).random((121, 2))
    y = branin(X)[:, 0]
    y[-1] += 5
    model = mrvr.fit(X, y, noise_cov=0, start=mrvr.fit(X[:-1], y[:-1], noise_cov=0))
    assert_passes_through(model, X, y)


def test_runs_that_disagree_are_named():
    X, Y = RUNS.copy(), pd.DataFrame(three_outputs(RUNS), columns=["a", "b", "c"])
    X[41] = X[7]
    weights = np.arange(60) > 2  # Dropped rows keep their numbers.
    with pytest.raises(ValueError, match=r"column 1 \('b'\) of Y is exact, but rows 7 and 41 "):
        mrvr.fit(X, Y, noise_cov=[1, 0, 0], sample_weight=weights)
    kept = np.arange(60) != 41
    assert_passes_through(mrvr.fit(X, Y, noise_cov=0, sample_weight=kept), X[kept], Y.values[kept])


def test_angles_a_period_apart_are_the_same_x():
    X = np.vstack([RUNS, [[0.1, 0.5], [1.1, 0.5]]])
    with pytest.raises(ValueError, match="rows 60 and 61 have the same X"):
        mrvr.fit(X, branin(X), noise_cov=0, periodic={0: 1})


def test_every_one_of_very_many_outputs():
    rng = np.random.default_rng(3)
    X = rng.random((40, 2))
    Y = np.sin(3 * X @ rng.normal(size=(2, 3000)))
    assert_passes_through(mrvr.fit(X, Y, noise_cov=0), X, Y)


def test_a_noisy_output_at_a_given_scale_is_validated_too():
    Y = np.column_stack([RUNS[:, 0], RUNS[:, 1] + np.random.default_rng(0).normal(0, 0.1, 60)])
    model = mrvr.fit(RUNS, Y, noise_cov=[0, 0.01], length_scale=0.5)
    assert model.validated_rmse[1] == pytest.approx(0.1, rel=0.4)


@pytest.mark.parametrize("adapt", [False, True])
@pytest.mark.filterwarnings("ignore:noise_cov gives")
def test_a_stopped_fit_claims_nothing(adapt):
    Y = three_outputs(RUNS)
    with pytest.warns(UserWarning, match="cannot pass through every run.*stopped the fit"):
        model = mrvr.fit(RUNS, Y, noise_cov=[0, 1e4, 0], adapt=adapt, callback=lambda _: True)
    assert model.validated_rmse is None


def assert_warns_by_how_much(X, y, cause, **options):
    with pytest.warns(UserWarning, match=f"cannot pass through every run.*{cause}") as caught:
        model = mrvr.fit(X, y, noise_cov=0, **options)
    misses = abs(model.predict(X) - y)
    message = str(caught[-1].message)
    assert f"at row {misses.argmax()} by {misses.max():.3g}, " in message
    assert f"{misses.max() / y.std():.3g} of its sd" in message
    assert message in str(pickle.loads(pickle.dumps(model)))
    return model


@pytest.mark.filterwarnings("ignore::mrvr.ConvergenceWarning")
def test_too_few_vectors():
    model = assert_warns_by_how_much(RUNS, camel(RUNS)[:, 0], "max_vectors", max_vectors=20)
    assert len(model.alpha) <= 20
    mean, std = model.predict(NEW, return_std=True)
    assert np.mean(abs(mean - camel(NEW)[:, 0]) < 1.96 * std) > 0.85


def test_too_many_rows_are_no_fault_while_a_sparse_model_passes_through_them():
    X = np.random.default_rng(0).random((2100, 1))
    assert_passes_through(mrvr.fit(X, np.sin(5 * X), noise_cov=0), X, np.sin(5 * X))
    y = np.sin(5 * X[:, 0]) + np.random.default_rng(1).normal(0, 0.01, 2100)
    assert_warns_by_how_much(X, y, "more runs than vectors")


@pytest.mark.parametrize("seed", [5, 8, 13])
def test_rounding_does_not_choose_the_width_for_many_exact_rows(seed):
    X = np.random.default_rng(seed).random((2100, 1))
    assert len(mrvr.fit(X, np.sin(5 * X)).relevance_indices) < 40


def test_runs_that_differ_by_rounding_in_x_cost_only_themselves():
    X = np.vstack([RUNS, RUNS[:1] + 1e-12])
    y = np.append(branin(RUNS), branin(RUNS[:1]) + 5)
    model = assert_warns_by_how_much(X, y, "Rounding")
    assert np.std(model.predict(NEW) - branin(NEW)[:, 0]) < 0.01 * y.std()


def test_too_large_a_length_scale():
    assert_warns_by_how_much(RUNS, camel(RUNS)[:, 0], "length_scale", length_scale=10)


@pytest.mark.parametrize(
    "options",
    [
        {"kernel": "linear"},
        {"kernel": "thin_plate"},
        {"search": "paper"},
        {"calibrate": False},
        {"missing": "impute"},
        {"precision": "single"},
        {"max_vectors": 1, "noise_cov": [0, 1, 1]},
    ],
    ids=str,
)
def test_what_it_refuses(options):
    with pytest.raises(ValueError, match=f"noise_cov=0 cannot be combined.*{next(iter(options))}"):
        mrvr.fit(RUNS, three_outputs(RUNS), **{"noise_cov": 0} | options)


def test_an_exact_output_has_no_covariance():
    with pytest.raises(ValueError, match="noise_cov must have only zeros in the row"):
        mrvr.fit(RUNS, three_outputs(RUNS)[:, :2], noise_cov=[[0, 0.1], [0.1, 1]])


def test_draws_pass_through_the_runs():
    Y = three_outputs(RUNS)
    draws = mrvr.fit(RUNS, Y, noise_cov=0).sample(np.vstack([RUNS, NEW[:50]]), 20)
    assert np.max(abs(draws[:, :60] - Y) / Y.std(axis=0)) < 1e-3
    assert np.median(draws[:, 60:, 1].std(axis=0)) > 1e-3 * Y[:, 1].std()


def test_dask_and_the_estimator():
    Y = three_outputs(RUNS)
    expected = mrvr.fit(RUNS, Y, noise_cov=0).predict(NEW)
    lazy = mrvr.fit(da.from_array(RUNS, chunks=(25, 2)), da.from_array(Y, (25, 3)), noise_cov=0)
    for model in lazy, RelevanceVectorRegressor(noise_cov=0).fit(RUNS, Y):
        np.testing.assert_array_equal(model.predict(NEW), expected)
