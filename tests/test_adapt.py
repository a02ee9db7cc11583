"""adapt=True makes each change where a known function calls for it, and nowhere else."""

import contextlib
import re
import threading

import dask.array as da
import numpy as np
import pytest

import dense
import designs
import measurements
import mrvr
import surrogates
from cases import assert_usable, rms
from designs import error_of


def capped(design, max_vectors, **options):
    with pytest.warns(mrvr.ConvergenceWarning, match="max_vectors"):
        return design.fit(max_vectors=max_vectors, **options)


def groups_of(model):
    return [part.outputs.tolist() for part in model.parts]


def by_formula(part, X):
    def mapped(x):
        z = x / part.length_scale
        return z if part.projection is None else z @ part.projection

    k = dense.kernel_matrix(mapped(X), mapped(part.centres), part.kernel)
    return part.intercept + k @ part.weights


@pytest.mark.parametrize("seed", range(3))
def test_where_nothing_helps_it_is_the_plain_model(seed):
    design = measurements.clean(seed)
    noise = np.random.default_rng(seed).normal(0, 0.1, design.y.shape)
    design = design._replace(y=np.sin(design.X + np.array([0, 1])) + noise)
    plain, adapted = design.fit(), design.fit(adapt=True)
    np.testing.assert_array_equal(*(m.predict(design.X_new, True) for m in (adapted, plain)))
    assert "no other form" in str(adapted)
    assert "adapted" not in str(plain)


@pytest.mark.parametrize("seed", range(3))
def test_unlike_outputs_get_their_own_metrics(seed):
    design = surrogates.unlike(seed)
    model = design.fit(adapt=True)
    assert groups_of(model) == [[0], [1], [2]]
    assert error_of(model, design) < min(0.0025, error_of(design.fit(), design) / 5)
    for p, part in enumerate(model.parts):
        assert set(np.argsort(part.length_scale)[:2]) == {2 * p, 2 * p + 1}
    assert "3 parts" in str(model)


@pytest.mark.parametrize("seed", range(3))
def test_alike_outputs_share_a_part(seed):
    assert groups_of(surrogates.two_families(seed).fit(adapt=True)) == [[0, 2], [1, 3]]


@pytest.mark.parametrize("seed", range(2))
def test_a_creased_function_gets_a_rougher_kernel(seed):
    design = surrogates.creased(seed)
    model = design.fit(adapt=True)
    assert model.kernel.startswith("matern")
    assert "Matern kernel predicts better" in str(model)
    assert error_of(model, design) < 0.9 * error_of(design.fit(), design)


@pytest.mark.parametrize("kernel", ["matern12", "thin_plate", "poly", "linear"])
def test_the_users_kernel_is_kept(kernel):
    design = surrogates.unlike(0, rows=60)
    model = design.fit(adapt=True, kernel=kernel)
    assert {part.kernel for part in model.parts} == {kernel}
    assert "predicts better" not in str(model)
    assert error_of(model, design) < 1.1 * error_of(design.fit(kernel=kernel), design)


@pytest.mark.parametrize("whiten", ["auto", True, False])
def test_centres_move_under_a_budget(whiten):
    design = surrogates.bumps(0)
    model = capped(design, 8, adapt=True, whiten=whiten)
    assert error_of(model, design) < 0.5 * error_of(capped(design, 8, whiten=whiten), design)
    assert "centres moved" in str(model)
    assert whiten == "auto" or (model.projection is not None) == whiten
    assert len(model.centres) <= 8
    assert abs(model.centres - model.relevance_vectors).max() > 0.01
    np.testing.assert_array_equal(model.relevance_vectors, design.X[model.relevance_indices])
    mean, std = model.predict(design.X_new, return_std=True)
    np.testing.assert_allclose(by_formula(model, design.X_new)[:, 0], mean, atol=1e-8)
    assert 0.9 < np.mean(abs(mean - design.observed) < 1.96 * std) < 0.99


@pytest.mark.parametrize("budget", [1, 2, 3, 24])
def test_max_vectors_caps_the_sum_over_parts(budget):
    design = surrogates.unlike(0)
    model = capped(design, budget, adapt=True)
    assert sum(len(part.weights) for part in model.parts) <= budget
    assert not model.converged
    own, plain = (
        np.mean((one.predict(design.X_new) - design.truth).std(axis=0) / design.y.std(axis=0))
        for one in (model, capped(design, budget))
    )
    assert own < 1.05 * plain
    assert len(model.parts) == 3 or budget < 24


def test_a_budget_that_does_not_bind_changes_nothing():
    design = surrogates.unlike(1)
    free, roomy = design.fit(adapt=True), design.fit(adapt=True, max_vectors=360)
    np.testing.assert_array_equal(roomy.predict(design.X_new), free.predict(design.X_new))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("make", [surrogates.widening, surrogates.crossing])
def test_intervals_follow_the_noise(make, seed):
    design = make(seed)
    model = design.fit(adapt=True)
    coverage = surrogates.coverage_by_third(design, *model.predict(design.X_new, True))
    assert coverage.min() >= 0.9
    assert coverage.max() <= 0.985
    assert "noise varies with x" in str(model)
    assert (
        surrogates.coverage_by_third(design, *design.fit().predict(design.X_new, True)).min() < 0.9
    )


def test_varying_noise_stays_bounded_and_obeys_weights():
    design = surrogates.widening(0)
    model = design.fit(adapt=True)

    def noise(X, weight=None):
        total, bare = (model.predict(X, True, flag, weight)[1] for flag in (True, False))
        return np.sqrt(total**2 - bare**2)

    np.testing.assert_allclose(
        noise([0.1, 0.5, 0.9])[:, 0], 0.015 * 30 ** np.r_[0.1, 0.5, 0.9], rtol=0.3
    )
    np.testing.assert_allclose(noise(design.X, 4), noise(design.X) / 2)
    beyond = noise(np.linspace(-30, 30, 601))
    assert beyond.max() < 1.001 * noise(design.X).max()
    assert beyond.min() > 0.999 * noise(design.X).min()


def test_weights_that_explain_the_noise_leave_it_constant():
    design = surrogates.widening(0)
    model = design.fit(adapt=True, sample_weight=30 ** (-2 * design.X[:, 0]))
    assert "varies" not in str(model)


def test_calibrate_changes_neither_the_mean_nor_the_noise():
    for design, budget in (surrogates.unlike(0), None), (surrogates.bumps(0), 8):
        with pytest.warns(mrvr.ConvergenceWarning) if budget else contextlib.nullcontext():
            models = [
                design.fit(adapt=True, calibrate=c, max_vectors=budget) for c in (True, False)
            ]
        np.testing.assert_array_equal(*(model.predict(design.X_new) for model in models))
        np.testing.assert_array_equal(*(model.noise_std for model in models))
        assert "not calibrated" in str(models[1])


@pytest.mark.parametrize("name", ["replicates", "batches", "factorial", "transects", "handful"])
def test_hard_designs_are_no_worse(name):
    design = designs.DESIGNS[name](0)
    scores = [
        [design.score(adapt=adapt, random_state=state) for state in range(3)]
        for adapt in (True, False)
    ]
    (errors, coverages), (plain_errors, _) = np.swapaxes(scores, 1, 2)
    assert errors.mean() < 1.1 * plain_errors.mean()
    assert coverages.min() > 0.85


def test_missing_values_outliers_groups_and_a_constant_together():
    design = surrogates.two_families(0, rows=300)
    y = np.column_stack([design.y, np.full(300, 7.0)])
    y[np.random.default_rng(0).random(y.shape) < 0.15] = np.nan
    y[[5, 50], [0, 3]] = -999
    options = {"missing": "skip", "robust": True, "groups": np.arange(300) // 2}
    model = mrvr.fit(design.X, y, adapt=True, **options)
    assert len(model.parts) > 1
    assert model.outliers.tolist() == [5, 50]
    mean = model.predict(design.X_new)
    assert rms(mean[:, :4] - design.truth) < 0.02
    assert np.all(mean[:, 4] == 7)
    for part in model.parts:
        np.testing.assert_array_equal(part.relevance_vectors, design.X[part.relevance_indices])


def test_an_output_whose_good_values_are_all_in_one_group():
    design, groups = surrogates.two_families(0), np.arange(200) % 100 // 98
    design.y[groups == 1, 0] = -999
    design.y[3, 1] = np.nan
    options = {"robust": True, "missing": "skip", "groups": groups}
    model = design.fit(adapt=True, **options)
    assert model.outliers.tolist() == np.flatnonzero(groups).tolist()
    assert error_of(model, design) < 1.05 * error_of(design.fit(**options), design)


@pytest.mark.parametrize("options", [{"noise": "diagonal"}, {"noise_cov": np.eye(4) / 400 + 1e-4}])
def test_other_noise_models(options):
    design = surrogates.two_families(0)
    model = design.fit(adapt=True, **options)
    assert len(model.parts) > 1
    assert error_of(model, design) < 0.02
    assert_usable(model, design.X_new[:5])
    if "noise_cov" in options:
        np.testing.assert_array_equal(model.noise_cov, options["noise_cov"])


def test_very_many_outputs():
    rng = np.random.default_rng(0)
    X, X_new = rng.random((60, 2)), rng.random((50, 2))
    phases = rng.uniform(0, 6, 1200)
    truth, y = (np.sin(9 * x[:, np.arange(1200) % 2] + phases) for x in (X_new, X))
    model = mrvr.fit(X, rng.normal(y, 0.01), adapt=True)
    assert all(np.ptp(part.outputs % 2) == 0 for part in model.parts)
    mean, std = model.predict(X_new, return_std=True)
    assert rms(mean - truth) < 0.01
    scores = (model.sample(X_new, 20) - mean) / std
    assert scores.std() == pytest.approx(1, abs=0.03)


def test_threads_change_nothing_and_the_callback_stays_on_the_calling_one():
    design, seen = surrogates.unlike(0), set()

    def listen(progress):
        seen.add((threading.get_ident(), progress.stage))

    alone, shared = (design.fit(adapt=True, n_threads=n, callback=listen) for n in (1, 3))
    assert alone.__getstate__() == shared.__getstate__()
    assert seen == {(threading.get_ident(), s) for s in ("select", "search", "calibrate")}


@pytest.mark.filterwarnings("ignore::mrvr.ConvergenceWarning")
@pytest.mark.parametrize("budget", [None, 24])
def test_a_stop_at_any_point_gives_a_usable_model(budget):
    design = surrogates.unlike(0, rows=80)
    for model in design.stopped_fits(12, adapt=True, max_vectors=budget):
        assert sum(len(part.weights) for part in model.parts) <= (budget or 240)
        assert error_of(model, design) < 1.2 * design.truth.std(axis=0).max()
        assert_usable(model, design.X_new[:3])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"length_scale": 1.0}, "adapt=True cannot be combined with a given length_scale"),
        ({"search": "paper"}, 'adapt=True cannot be combined with search="paper"'),
        ({"kernel": "precomputed"}, "adapt=True cannot be combined with a callable or precomputed"),
        ({"kernel": dense.kernel_matrix}, "adapt=True cannot be combined with a callable"),
        ({"adapt": "yes"}, 'adapt must be False, True or "all"'),
    ],
)
def test_refusals(options, words):
    with pytest.raises(ValueError, match=words):
        surrogates.unlike(0).fit(**{"adapt": True, **options})


def test_an_error_names_the_column_of_the_whole_table():
    X, y, *_ = surrogates.unlike(0)
    with pytest.raises(ValueError, match="column 2 of Y varies by less than"):
        mrvr.fit(X, y * [1, 1, 1e-120], adapt=True)


@pytest.mark.parametrize("rows", [120, 21_000])
def test_dask_and_arrays_give_one_model_without_the_outlier(rows):
    design = surrogates.two_families(0, rows=rows)
    design.y[-1, 1] = 999
    options = {"adapt": True, "robust": True, "kernel": "matern52", "max_candidates": 60}
    held = design.fit(**options)
    remote = mrvr.fit(da.from_array(design.X, chunks=(rows // 3, -1)), design.y, **options)
    assert groups_of(remote) == groups_of(held) == [[0, 2], [1, 3]]
    assert rows - 1 in held.outliers
    np.testing.assert_array_equal(remote.outliers, held.outliers)
    np.testing.assert_allclose(*(m.predict(design.X_new, True) for m in (remote, held)), atol=1e-6)
    assert error_of(held, design) < (0.005 if rows > 120 else 0.03)


def test_streamed_outputs_on_disjoint_rows_learn_from_all_of_them():
    """Each has fewer values than the sample has rows."""
    rng = np.random.default_rng(0)
    X = rng.uniform(0, 6, 24_000)
    Y = rng.normal(np.cos(X)[:, None] * [1, 2], 0.1)
    Y[::2, 0] = Y[1::2, 1] = np.nan
    options = {"kernel": "matern52", "max_candidates": 20, "missing": "skip"}
    assert len(re.findall(r"y[01] +12000", str(mrvr.fit(X, Y, adapt=True, **options)))) == 2
