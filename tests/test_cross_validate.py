"""cross_validate against refits by hand, and scikit-learn's figures."""

import pickle

import dask.array
import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import r2_score, root_mean_squared_error

import mrvr
from cases import waves
from laboratory import mixtures, tecator

X, Y, _, _ = waves(60)
WEIGHTS = np.random.default_rng(0).uniform(0.2, 5, 60)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"sample_weight": WEIGHTS},
        {"groups": np.arange(60) // 4},
        {"output_range": (Y.min() - 0.01, None), "kernel": "matern52", "random_state": 5},
    ],
    ids=lambda options: " ".join(options),
)
def test_each_fold_is_a_true_refit(options):
    result = mrvr.cross_validate(X, Y, folds=3, **options)
    inside = np.empty(Y.shape)
    for k in range(3):
        test = result.fold == k
        own = {key: v[~test] if isinstance(v, np.ndarray) else v for key, v in options.items()}
        model = mrvr.fit(X[~test], Y[~test], **own)
        weights = WEIGHTS[test] if "sample_weight" in options else None
        mean, std = model.predict(X[test], True, sample_weight=weights)
        np.testing.assert_allclose(result.mean[test], mean, rtol=1e-9)
        np.testing.assert_allclose(result.std[test], std, rtol=1e-9)
        np.testing.assert_allclose(result.novelty[test], model.novelty(X[test]), rtol=1e-9)
        low, high = model.predict_interval(X[test], sample_weight=weights)
        inside[test] = (low <= Y[test]) & (Y[test] <= high)
    assert list(np.bincount(result.fold)) == [20, 20, 20]
    assert result.rmse == pytest.approx(
        root_mean_squared_error(Y, result.mean, multioutput="raw_values")
    )
    assert result.r2 == pytest.approx(r2_score(Y, result.mean, multioutput="raw_values"))
    assert result.bias == pytest.approx(result.mean.mean(axis=0) - Y.mean(axis=0))
    assert result.coverage == pytest.approx(inside.mean(axis=0))


def test_the_table_and_the_shapes():
    y = pd.Series(Y[:, 0], name="fat")
    result = pickle.loads(pickle.dumps(mrvr.cross_validate(pd.DataFrame(X), y)))
    assert {a.shape for a in (result.mean, result.std, result.novelty, result.fold)} == {(60,)}
    figures = result.rmse, result.r2, result.bias, 100 * result.coverage
    assert {figure.shape for figure in figures} == {(1,)}
    title, headings, row, *_ = str(result).splitlines()
    assert title.endswith("60 rows in 10 folds")
    assert headings.split() == ["output", "values", "RMSE", "R²", "bias", "95%", "coverage"]
    name, *numbers = row.rstrip("%").split()
    assert name == "fat"
    assert list(map(float, numbers)) == pytest.approx([60, *np.ravel(figures)], rel=0.05)


def test_groups_and_replicates_stay_together_and_the_seed_draws_the_folds():
    labels = np.repeat(list("abcdefg"), [20, 15, 10, 5, 5, 4, 1])
    for folds, sizes in (3, [20, 20, 20]), (10, [20, 15, 10, 5, 5, 4, 1]):
        fold = mrvr.cross_validate(X, Y, folds, groups=labels).fold
        assert len(set(zip(labels, fold, strict=True))) == 7
        assert list(np.bincount(fold)) == sizes
    first, again, other = (
        mrvr.cross_validate(np.tile(X[:20], (3, 1)), Y, 4, random_state=seed).fold
        for seed in (0, 0, 1)
    )
    assert list(first[:20]) * 3 == list(first) == list(again) != list(other)


def test_a_few_levels_of_x_are_in_every_fit():
    x = pd.DataFrame({"metal": list("abcdef") * 10})
    y = np.tile(np.arange(6) ** 2, 10) + np.random.default_rng(0).normal(0, 0.1, 60)
    assert mrvr.cross_validate(x, y, 5).rmse < 0.15
    assert mrvr.cross_validate(np.tile(np.arange(6), 10), y, 10).rmse < 0.2


def test_missing_values_dropped_rows_and_constants_in_the_figures():
    y, weights = np.column_stack([Y, np.full(60, 0.1)]), np.ones(60)
    y[::4, 0], y[7], weights[7] = np.nan, 1e6, 0
    before = y.copy()
    result = mrvr.cross_validate(X, y, 5, missing="skip", sample_weight=weights)
    np.testing.assert_array_equal(y, before)
    errors = np.delete(result.mean - y, 7, axis=0)
    assert result.rmse == pytest.approx(np.sqrt(np.nanmean(errors**2, axis=0)))
    assert list(np.isnan(result.r2)) == [False, False, False, True]
    assert np.isfinite([result.mean, result.std]).all()


@pytest.mark.parametrize("spectra", [False, True])
@pytest.mark.parametrize("fault", [lambda x: 10 * x, np.flip], ids=["tenfold", "reversed"])
def test_a_faulty_spectrum_has_the_highest_novelty(fault, spectra):
    x, y, _, _ = tecator()
    x[30] = fault(x[30])
    result = mrvr.cross_validate(x[:90], y[:90], 5, spectra=spectra)
    assert result.novelty[30] > 1.5 * np.delete(result.novelty, 30).max()
    assert "novelty above 1: 30 (" in str(result)


def test_a_wrong_reference_value_has_the_largest_error_and_robust_fits_name_it():
    x, y = mixtures(0, 60)
    y[12, 1] += 0.5
    result = mrvr.cross_validate(x, y, 4, spectra=True, robust=True)
    assert np.abs((result.mean - y) / result.std).max(axis=1).argmax() == 12
    assert str(result).endswith("which the figures include: 12")


def test_one_bar_one_warning_and_every_fits_callback(capsys):
    stages = []
    with pytest.warns(mrvr.ConvergenceWarning) as caught:
        mrvr.cross_validate(
            X,
            Y,
            4,
            max_vectors=2,
            progress=True,
            callback=lambda p: stages.append((p.stage, p.done)),
        )
    assert [warning.filename for warning in caught] == [__file__]
    assert stages.count(("calibrate", 1)) == 4
    shown = capsys.readouterr().err
    assert "mrvr validate [" in shown
    assert "select" not in shown
    assert shown.endswith(" \r")


def test_a_given_length_scale_has_no_novelty():
    result = mrvr.cross_validate(X, Y, 60, length_scale=1.5)
    assert np.isnan(result.novelty).all()
    assert sorted(result.fold) == list(range(60))
    assert "novelty" not in str(result)


def spoiled(table, rows, value):
    table = table.copy()
    table[rows, 1] = value
    return table


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        *(({"folds": k}, "folds must be an integer from 2 to .* 60") for k in (1, 61, 2.0, True)),
        ({"X": spoiled(X, 50, np.inf)}, "^X has inf at row 50, column 1"),
        ({"Y": Y[:59]}, "same number of rows"),
        ({"sample_weight": -WEIGHTS}, "^sample_weight"),
        ({"groups": np.zeros(60)}, "^groups"),
        ({"kernel": "cubic"}, "^kernel must be"),
        ({"X": dask.array.from_array(X)}, "in memory"),
        ({"start": mrvr.fit(X, Y)}, "no start"),
        (
            {"Y": spoiled(Y, slice(2, None), np.nan), "missing": "skip"},
            r"without fold \d: .*column 1",
        ),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(ValueError, match=message):
        mrvr.cross_validate(**{"X": X, "Y": Y, **changes})


def test_an_error_of_the_users_own_arrives_unchanged():
    with pytest.raises(ValueError, match=r"^invalid literal"):
        mrvr.cross_validate(X, Y, callback=lambda progress: int(progress.stage))


def test_a_stopped_fit_is_no_validation():
    with pytest.raises(RuntimeError, match="the callback stopped the fit without fold 0"):
        mrvr.cross_validate(X, Y, callback=lambda progress: True)


def test_two_faulty_spectra_do_not_hide_each_other():
    x, y, _, _ = tecator()
    x[[3, 14]] = x[[3, 14], ::-1]
    novelty = mrvr.cross_validate(x, y, 5, spectra=True).novelty
    assert novelty[[3, 14]].min() > 2 * np.delete(novelty, [3, 14]).max()


def test_an_unknown_option():
    with pytest.raises(TypeError, match="unexpected keyword argument 'cv'"):
        mrvr.cross_validate(X, Y, cv=3)
