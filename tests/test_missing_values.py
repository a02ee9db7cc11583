"""missing="skip". test_posterior.py has the dense formulas."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import designs
import mrvr
from cases import assert_close, assert_same_model, assert_usable, rms, sincs, waves
from measurements import alternating, patchy

PATCHY = patchy(0)


def fit(X, Y, **options):
    return mrvr.fit(X, Y, missing="skip", **options)


def correlations(model):
    return model.noise_cov / np.outer(model.noise_std, model.noise_std)


@pytest.mark.parametrize(("design", "worst"), [(patchy, 0.035), (alternating, 0.045)])
def test_error_and_coverage(noise, design, worst):
    errors, coverages = np.transpose(
        [design(seed).score(missing="skip", noise=noise) for seed in range(5)]
    )
    assert errors.max() < worst
    assert coverages.min() > 0.9
    assert coverages.max() < 0.99


def test_without_missing_values_it_changes_nothing(noise):
    X, Y, _, _ = waves()
    assert_same_model(fit(X, Y, noise=noise), mrvr.fit(X, Y, noise=noise))


def test_a_row_of_missing_values_is_dropped():
    X, Y, X_new, _ = waves()
    kept = np.arange(len(X)) % 4 > 0
    model, dropped = fit(X, np.where(kept[:, None], Y, np.nan)), mrvr.fit(X[kept], Y[kept])
    assert list(model.relevance_indices) == list(np.flatnonzero(kept)[dropped.relevance_indices])
    assert_close(model.predict(X_new, True), dropped.predict(X_new, True), 1e-12)


def with_none(Y):
    return [[None if np.isnan(y) else y for y in row] for row in Y.tolist()]


SPELLINGS = {
    "mask": lambda Y: np.ma.array(np.nan_to_num(Y, nan=np.inf), mask=np.isnan(Y)),
    "None": with_none,
    "pandas": lambda Y: pd.DataFrame(Y).astype("Float64"),
    "polars": lambda Y: pl.DataFrame(with_none(Y), orient="row"),
    "pyarrow": lambda Y: pa.table(dict(zip("abc", zip(*with_none(Y), strict=True), strict=True))),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_ways_to_write_a_missing_value(spelling):
    X, Y = PATCHY.X, SPELLINGS[spelling](PATCHY.y)
    assert_same_model(fit(X, Y, length_scale=1), fit(X, PATCHY.y, length_scale=1))
    with pytest.raises(ValueError, match=r'Y has a m.* at row 0, .*missing="skip"'):
        mrvr.fit(X, Y)


def test_what_is_still_refused():
    X, Y = PATCHY.X, PATCHY.y
    with pytest.raises(ValueError, match=r'Y has NaN at row 0, .*missing="skip"'):
        mrvr.fit(X, Y)
    with pytest.raises(
        ValueError, match=r"X has NaN at row 0, .*unless the fit has missing=.impute.$"
    ):
        fit(Y, X)
    with pytest.raises(ValueError, match="Y has inf at row 0"):
        fit(X, np.nan_to_num(Y, nan=np.inf))
    with pytest.raises(ValueError, match=r"Y has text \('n.d.'\) at row 2"):
        fit(X[:4], [1.0, None, "n.d.", 2.0])
    with pytest.raises(ValueError, match='missing must be one of "raise", "skip"'):
        mrvr.fit(X, Y, missing="drop")
    with pytest.raises(ValueError, match=r'missing="skip" cannot be combined with search="paper"'):
        fit(X, Y, search="paper")


def test_too_few_values():
    X, Y, _, _ = waves()
    Y = pd.DataFrame(Y, columns=["a", "b", "c"])
    Y.loc[2:, "b"] = np.nan
    assert_usable(fit(X, Y), X)
    with pytest.raises(ValueError, match=r"column 1 \('b'\) of Y has only 1 measured value"):
        fit(X, Y, sample_weight=np.arange(len(X)))
    with pytest.raises(
        ValueError, match=r"column 1 \('b'\) of Y is measured in only 1 of the groups"
    ):
        fit(X, Y, groups=np.arange(len(X)) // 2)
    with pytest.raises(ValueError, match=r"column 1 \('b'\) of Y has no measured value"):
        fit(X[2:], Y[2:])


def test_an_output_with_few_values_does_not_spoil_the_others():
    X, Y, X_new, truth = waves(120)
    Y[3:, 1] = Y[6:, 2] = np.nan
    alone = rms(mrvr.fit(X, Y[:, 0]).predict(X_new) - truth[:, 0])
    assert rms(fit(X, Y).predict(X_new)[:, 0] - truth[:, 0]) < 1.5 * alone


def test_an_output_is_unsure_where_it_was_not_measured(noise):
    X, Y, X_new, truth = sincs(200, outputs=2)
    Y[X[:, 0] < 0, 1] = np.nan
    mean, std = fit(X, Y, noise=noise).predict(X_new, True, include_noise=False)
    seen, unseen = X_new[:, 0] > 1, X_new[:, 0] < -3
    assert std[unseen, 1].min() > 2 * max(np.median(std[seen, 1]), np.median(std[unseen, 0]))
    assert np.all(abs(mean - truth)[unseen, 1] < 4 * std[unseen, 1])


def test_correlations_come_from_the_rows_that_have_both(noise):
    X, _, _, _ = waves(900)
    rng = np.random.default_rng(1)
    true = np.array([[1, 0.8, -0.5], [0.8, 1, -0.3], [-0.5, -0.3, 1]])
    Y = np.sin(X[:, :1] + [0, 1, 2]) + 0.1 * rng.multivariate_normal(np.zeros(3), true, len(X))
    Y[np.arange(len(X)), rng.integers(3, size=len(X))] = np.nan  # No row is complete.
    model = fit(X, Y, noise=noise, length_scale=2)
    np.testing.assert_allclose(correlations(model), true, atol=0.12)
    np.testing.assert_allclose(model.noise_std, 0.1, rtol=0.1)


def test_outputs_that_are_never_measured_together():
    assert alternating(0).fit(missing="skip").noise_cov[0, 1] == 0
    # Both follow a third closely, so they cannot be independent: at least 2·0.9² − 1 is needed.
    rng = np.random.default_rng(0)
    X, first = rng.random(1000), rng.normal(size=(1000, 1))
    Y = np.hstack([first, 0.9 * first + 0.19**0.5 * rng.normal(size=(1000, 2))])
    Y[::2, 1] = Y[1::2, 2] = np.nan
    model = fit(X, Y, length_scale=1)
    assert_usable(model, X)
    np.testing.assert_allclose(
        correlations(model)[[0, 0, 1], [1, 2, 2]], [0.9, 0.9, 0.62], atol=0.08
    )


def test_draws_have_the_predicted_covariance(noise):
    X, Y, X_new, _ = waves(60)
    Y[::5, 0] = Y[:20, 1] = np.nan
    model, points = fit(X, Y, noise=noise), np.vstack([X_new[:2], [[6, 6]]])
    for include_noise in (True, False):
        cov = model.predict_cov(points, include_noise)
        assert_close(
            np.einsum("aii->ai", cov), model.predict(points, True, include_noise)[1] ** 2, 1e-12
        )
        draws = model.sample(points, 20_000, include_noise=include_noise)
        for k, expected in enumerate(cov):
            assert_close(np.cov(draws[:, k].T), expected, 0.05)


def test_units_and_a_constant_output(noise):
    X, Y, X_new = PATCHY.X, PATCHY.y, PATCHY.X_new
    options = {"noise": noise, "length_scale": 1, "calibrate": True}
    mean, std = fit(X, Y, **options).predict(X_new, True)
    constant = np.where(np.arange(len(X)) % 2, 7, np.nan)
    units = np.array([1e9, 1, 1e-9])
    other = fit(X, np.column_stack([Y * units + [0, 1e6, 0], constant]), **options)
    other_mean, other_std = other.predict(X_new, True)
    assert np.all(other_mean[:, 3] == 7)
    assert_close((other_mean[:, :3] - [0, 1e6, 0]) / units, mean, 0.02)
    assert_close(other_std[:, :3] / units, std, 0.1)


def test_groups(noise):
    design = designs.batches(0)
    Y = np.column_stack([design.y, -design.y])
    Y[::3, 0] = Y[1::3, 1] = np.nan
    mean, std = fit(design.X, Y, groups=design.groups, noise=noise).predict(design.X_new, True)
    assert rms(mean * [1, -1] - design.truth[:, None]) < 0.13
    assert np.mean(abs(mean * [1, -1] - design.observed[:, None]) < 1.96 * std) > 0.85


@pytest.mark.parametrize(
    "options",
    [{}, {"length_scale": 1.6}, {"length_scale": 1.6, "groups": np.arange(12_000) // 3}],
    ids=["sparse", "paper", "groups"],
)
def test_a_rare_output_among_streamed_rows(options):
    X, Y, X_new, truth = sincs(12_000, outputs=2)
    Y[np.arange(len(X)) % 200 > 0, 1] = Y[::4, 0] = np.nan
    model = fit(X, Y, max_candidates=40, **options)
    mean, std = model.predict(X_new, True, include_noise=False)
    assert rms((mean - truth)[:, 0]) < 0.01
    assert rms((mean - truth)[:, 1]) < 0.09
    assert np.median(std[:, 1]) > 5 * np.median(std[:, 0])


def test_threads_and_files_change_nothing(noise, tmp_path):
    model = PATCHY.fit(missing="skip", noise=noise, n_threads=2)
    assert_same_model(model, PATCHY.fit(missing="skip", noise=noise, n_threads=1))
    model.save(tmp_path / "model")
    loaded = mrvr.load(tmp_path / "model")
    np.testing.assert_array_equal(loaded.predict_cov(PATCHY.X_new), model.predict_cov(PATCHY.X_new))
    assert str(loaded) == str(model)
    counts = [line.split()[1] for line in str(model).splitlines() if line.startswith("  y")]
    assert counts == [str(count) for count in np.isfinite(PATCHY.y).sum(axis=0)]


@pytest.mark.parametrize("seed", range(6))
def test_a_pattern_is_not_taken_for_more_exact_than_the_rest(seed):
    X, Y, _, _ = sincs(outputs=3, seed=seed)
    Y[5:, 1] = np.nan
    assert fit(X, Y).noise_std[1] > 0.005  # It is 0.1.
