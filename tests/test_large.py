"""Many rows: a subset of candidates, blocks read from disk, and memory that is never O(N²)."""

import numpy as np
import pytest

import dense
import mrvr
from cases import LENGTH_SCALE, NOISE_SD, assert_close, assert_same_model, rms, waves

CASE = waves(30_000)
SUBSET = {"length_scale": LENGTH_SCALE, "max_candidates": 200}
WEIGHTS = np.random.default_rng(1).choice([0, 0.5, 1, 4], len(CASE.X))


@pytest.mark.parametrize(
    "setting",
    [{}, {"sample_weight": WEIGHTS}, {"length_scale": 4}, {"search": "paper", "tol": 1.0}],
    ids=["plain", "row weights", "wide kernel", "paper's search"],
)
def test_every_row_informs_the_posterior(noise, setting):
    options = {**SUBSET, "noise": noise, **setting}
    model = mrvr.fit(CASE.X, CASE.Y, **options)
    expected = dense.Posterior(model, CASE.X, CASE.Y, dense.by_qr, **options)
    points = CASE.X_test[:30]
    mean, std = model.predict(points, return_std=True, include_noise=False)
    assert_close(mean, expected.mean(points), 1e-4)
    assert_close(std, expected.std(points, include_noise=False), 1e-2)
    assert model.log_evidence == pytest.approx(expected.log_evidence, abs=0.5)
    np.testing.assert_array_equal(model.relevance_vectors, CASE.X[model.relevance_indices])
    assert np.all(options.get("sample_weight", np.ones(len(CASE.X)))[model.relevance_indices] > 0)
    assert CASE.error(model) < 0.2 * NOISE_SD


@pytest.mark.parametrize(("candidates", "streamed"), [(200, True), (1500, False)])
def test_rows_are_held_where_streaming_would_be_slower(candidates, streamed):
    stages = set()
    options = {**SUBSET, "max_candidates": candidates}
    model = mrvr.fit(
        CASE.X, CASE.Y, callback=lambda progress: stages.add(progress.stage), **options
    )
    assert ("accumulate" in stages) == streamed
    assert CASE.error(model) < 0.1 * NOISE_SD


def test_candidates_cover_sorted_rows(noise):
    order = np.argsort(CASE.X[:, 0])
    model = mrvr.fit(CASE.X[order], CASE.Y[order], noise=noise, **SUBSET)
    assert CASE.error(model) < 0.1 * NOISE_SD


def test_timestamps_and_offsets_keep_their_digits(noise):
    model = mrvr.fit(CASE.X + 1e9, CASE.Y + 1e7, noise=noise, **SUBSET)
    assert rms(model.predict(CASE.X_test + 1e9) - 1e7 - CASE.truth) < 0.1 * NOISE_SD
    assert np.sqrt(model.noise_cov.diagonal()) == pytest.approx(NOISE_SD, rel=0.02)


def test_float32_files_give_the_model_of_their_values(noise, tmp_path):
    def on_disk(name, table):
        np.save(tmp_path / name, table.astype(np.float32))
        return np.load(tmp_path / name, mmap_mode="r")

    X, Y = on_disk("X.npy", CASE.X), on_disk("Y.npy", CASE.Y)
    model = mrvr.fit(X, Y, noise=noise, **SUBSET)
    assert_same_model(
        model, mrvr.fit(np.array(X, float), np.array(Y, float), noise=noise, **SUBSET)
    )
    assert_close(model.predict(X), model.predict(np.array(X, float)), 1e-12)


def test_float32_file_is_not_copied(run_limited, tmp_path):
    setup = f"""
        X = np.memmap({str(tmp_path / "X")!r}, np.float32, "w+", shape=(500_000, 100))
        X[:, 0] = np.random.default_rng(0).uniform(-3, 3, len(X))
        y = np.sin(X[:, 0]) + 0.1 * np.random.default_rng(1).standard_normal(len(X))
    """
    code = """
        model = mrvr.fit(X, y, length_scale=1.6, max_candidates=30)
        print(cases.rms(model.predict(X) - y))
    """
    # As float64, X would take 381 MiB.
    assert float(run_limited(setup, code, spare_mib=300)) == pytest.approx(0.1, rel=0.02)


def test_all_rows_as_candidates_need_no_square_matrix(run_limited):
    code = """
        model = mrvr.fit(case.X, case.Y, length_scale=1.6, max_candidates=15_000)
        print(case.error(model))
    """
    # The kernel matrix would take 1717 MiB.
    assert float(run_limited("case = cases.sincs(15_000)", code, spare_mib=800)) < 0.1 * NOISE_SD


def test_automatic_defaults(noise):
    model = mrvr.fit(CASE.X, CASE.Y, noise=noise)
    low, high = model.predict_interval(CASE.X)
    assert CASE.error(model) < 0.1 * NOISE_SD
    assert 0.93 < np.mean((low <= CASE.Y) & (high >= CASE.Y)) < 0.97


@pytest.mark.parametrize("seed", range(3))
def test_heavy_tailed_inputs_keep_the_sums_accurate(noise, seed):
    rng = np.random.default_rng(seed)
    X = rng.standard_t(2, (30_000, 2))
    Y = np.tanh(X[:, :1]) + 0.05 * rng.standard_normal((len(X), 1))
    options = {"noise": noise, "length_scale": 8, "max_candidates": 60}
    model = mrvr.fit(X, Y, **options)
    expected = dense.Posterior(model, X, Y, dense.by_qr, **options)
    assert_close(model.predict(X[:200]), expected.mean(X[:200]), 1e-3)
    assert model.log_evidence == pytest.approx(expected.log_evidence, abs=0.5)


def cubic_with_extreme_rows(rows, factor, kernel):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((30_000, 2))
    Y = X[:, :1] ** 3 - X[:, :1] * X[:, 1:] + NOISE_SD * rng.standard_normal((len(X), 1))
    X[rows] = factor * np.array([1, -0.7])
    if kernel == "precomputed":
        X = (X @ rng.standard_normal((2, 9)) + 1) ** 3
    return X, Y, {"kernel": kernel, "length_scale": 1}


@pytest.mark.parametrize("kernel", ["poly", "precomputed"])
@pytest.mark.parametrize("rows", [[7001, 20_000], slice(0, None, 500)], ids=["unseen", "sampled"])
def test_extreme_rows_cost_no_digits(kernel, rows):
    X, Y, options = cubic_with_extreme_rows(rows, 150, kernel)
    model = mrvr.fit(X, Y, **options)
    expected = dense.Posterior(model, X, Y, dense.by_qr, **options)
    assert len(model.alpha) > 3
    assert_close(model.predict(X[1:200]), expected.mean(X[1:200]), 1e-8)
    assert model.log_evidence == pytest.approx(expected.log_evidence, abs=1e-3)


def test_pinned_rows_cost_no_digits():
    weights = np.ones(len(CASE.X))
    weights[[7001, 20_000]] = 1e12
    options = {**SUBSET, "sample_weight": weights}
    model = mrvr.fit(CASE.X, CASE.Y, **options)
    expected = dense.Posterior(model, CASE.X, CASE.Y, dense.by_qr, **options)
    assert_close(model.predict(CASE.X_test), expected.mean(CASE.X_test), 1e-7)


@pytest.mark.parametrize("kernel", ["rbf", "linear"])
@pytest.mark.parametrize("light", [0.98 ** np.arange(30_000), 1e-20], ids=["forgetting", "mask"])
def test_weights_may_make_most_rows_negligible(kernel, light):
    weights = np.where(np.arange(len(CASE.X)) < 200, 1, light)
    options = {**SUBSET, "kernel": kernel, "sample_weight": weights, "noise_cov": NOISE_SD**2}
    model = mrvr.fit(CASE.X, CASE.Y, **options)
    expected = dense.Posterior(model, CASE.X, CASE.Y, dense.by_qr, **options)
    assert len(model.alpha) > 0
    assert_close(model.predict(CASE.X_test), expected.mean(CASE.X_test), 1e-7)


def test_columns_that_are_mostly_zero_or_tiny_are_not_taken_for_extreme():
    x = CASE.X[:, :1]
    X = np.hstack([np.exp(-(((x - np.linspace(2.5, 3, 40)) / 0.1) ** 2)), x < -2.9, np.sin(x)])
    Y = X[:, 10:11] + X[:, -2:] + NOISE_SD * np.random.default_rng(0).standard_normal((len(x), 2))
    model = mrvr.fit(X, Y, kernel="precomputed")
    expected = dense.Posterior(model, X, Y, dense.by_qr, kernel="precomputed")
    assert_close(model.predict(X[:2000]), expected.mean(X[:2000]), 1e-8)


@pytest.mark.parametrize("kernel", ["poly", "precomputed"])
@pytest.mark.parametrize("factor", [3e3, 1e6])
@pytest.mark.parametrize("rows", [[7001], slice(0, None, 500)], ids=["one", "repeated"])
def test_rows_that_would_swamp_the_rest_are_refused(rows, factor, kernel):
    X, Y, options = cubic_with_extreme_rows(rows, factor, kernel)
    with pytest.raises(ValueError, match="a few rows of X are so much larger"):
        mrvr.fit(X, Y, **options)


def test_a_row_that_would_swamp_the_sums_is_refused():
    X = CASE.X.copy()
    X[7001] *= 1e6
    with pytest.raises(ValueError, match="a few rows of X are so much larger"):
        mrvr.fit(X, CASE.Y, kernel="poly", **SUBSET)
