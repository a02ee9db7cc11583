"""`validated_rmse` against the errors on new rows."""

import numpy as np
import pytest
from scipy.stats import gmean

import designs
import mrvr
from cases import rms, tecator, waves


def over_true_error(design):
    model = design.fit()
    return model.validated_rmse[0] / rms(model.predict(design.X_new) - design.observed)


@pytest.mark.parametrize("name", ["batches", "one_hot", "trials", "rescans"])
def test_noisy_designs(name):
    ratios = [over_true_error(designs.DESIGNS[name](seed)) for seed in range(5)]
    assert 0.8 < gmean(ratios) < 1.25


@pytest.mark.parametrize("name", ["replicates", "bowl"])
def test_it_errs_on_the_safe_side_where_every_point_is_needed(name):
    ratios = [over_true_error(designs.DESIGNS[name](seed)) for seed in range(5)]
    assert 1 < gmean(ratios) < 1.5


@pytest.mark.parametrize("name", ["stencils", "failed_run", "extra_run"])
def test_exact_designs_whose_rows_give_each_other_away(name):
    ratios = [over_true_error(designs.DESIGNS[name](seed)) for seed in range(7)]
    assert 0.4 < np.median(ratios) < 2.5


def test_spectra_allow_for_what_was_tuned_on_them():
    X, Y = tecator()
    ratios = []
    for y in Y.T:
        for train in np.random.default_rng(0).permutation(len(y))[:210].reshape(3, 70):
            model = mrvr.fit(X[train], y[train])
            errors = np.delete(model.predict(X) - y, train)
            ratios.append(model.validated_rmse[0] / rms(errors))
    assert 0.75 < gmean(ratios) < 1.3


@pytest.mark.parametrize("options", [{}, {"search": "paper"}, {"adapt": True}])
def test_each_output_has_its_own_which_is_printed_and_saved(options, tmp_path):
    X, Y, _, _ = waves(150)
    Y *= [1, 10, 100]
    model = mrvr.fit(X, Y, **options)
    np.testing.assert_allclose(model.validated_rmse, model.noise_std, rtol=0.5)
    assert all(f"{error:.3g}" in str(model) for error in model.validated_rmse)
    model.save(tmp_path / "model")
    assert mrvr.load(tmp_path / "model").validated_rmse.tolist() == model.validated_rmse.tolist()
    assert not model.validated_rmse.flags.writeable


def test_a_model_that_is_not_calibrated_has_none():
    X, Y, _, _ = waves()
    assert mrvr.fit(X, Y, calibrate=False).validated_rmse is None
    assert mrvr.fit(X, Y, length_scale=2).validated_rmse is None
    assert mrvr.fit(X, Y, length_scale=2, calibrate=True).validated_rmse.shape == (3,)


def test_the_estimator_has_it():
    X, Y, _, _ = waves()
    estimator = mrvr.sklearn.RelevanceVectorRegressor().fit(X, Y)
    np.testing.assert_array_equal(estimator.validated_rmse_, mrvr.fit(X, Y).validated_rmse)
