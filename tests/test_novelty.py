"""Novelty: rare on good points, and high on bad ones."""

import pickle
from pathlib import Path

import dask.array
import numpy as np
import pandas as pd
import pytest

import exported
import forms
import mrvr
from laboratory import band, mixtures, tecator
from model_file import novelty_of, read_as_documented

X, Y, X_NEW, _ = tecator()


def share_novel(model, X):
    return np.mean(model.novelty(X) > 1)


def uniform_fit(seed, rows, inputs, **options):
    """With new points."""
    rng = np.random.default_rng(seed)
    x = rng.random((rows + 2000, inputs))
    y = np.sin(4 * x[:rows, 0]) + x[:rows, -1] ** 2 + rng.normal(0, 0.05, rows)
    return mrvr.fit(x[:rows], y, **options), x[rows:]


@pytest.mark.parametrize("inputs", [1, 4, 24])
def test_one_good_point_in_a_hundred_is_above_one(inputs):
    shares = [share_novel(*uniform_fit(seed, 400, inputs)) for seed in range(5)]
    assert 0.003 < np.mean(shares) < 0.025


@pytest.mark.parametrize("inputs", [10, 30])
def test_few_rows_of_many_inputs_raise_few_alarms(inputs):
    assert np.mean([share_novel(*uniform_fit(seed, 25, inputs)) for seed in range(12)]) < 0.1


@pytest.mark.parametrize("options", [{}, {"spectra": True}, {"whiten": True}], ids=str)
def test_faulty_spectra(options):
    model = mrvr.fit(X, Y, **options)
    assert share_novel(model, X_NEW) <= 0.1
    foreign = 0.1 * band(np.linspace(0.1, 0.9, len(X_NEW))[:, np.newaxis], 0.02, 100)
    shifted = np.column_stack([X_NEW[:, 1:], X_NEW[:, -1]])
    for faulty in X_NEW[:, ::-1], 10 * X_NEW, X_NEW + foreign, shifted:
        assert share_novel(model, faulty) >= 0.9


def test_a_few_faulty_calibration_spectra_do_not_excuse_new_ones():
    x = np.vstack([X[:4, ::-1], X[4:]])
    model = mrvr.fit(x, Y, spectra=True)
    assert share_novel(model, X_NEW[:, ::-1]) == 1
    assert share_novel(model, X_NEW) <= 0.1


def test_a_band_that_the_projection_discards():
    model = mrvr.fit(X[:60], Y[:60], whiten=True)
    kept = np.linalg.qr(model.projection)[0]
    foreign = 0.05 * band(0.5, 0.01, 100) / model.length_scale
    faulty = X_NEW + (foreign - kept @ (kept.T @ foreign)) * model.length_scale
    np.testing.assert_allclose(*(model.predict(x, True) for x in (faulty, X_NEW)), rtol=1e-4)
    assert share_novel(model, faulty) == 1


def test_noisy_channels_hide_no_band_in_the_others():
    x, y = mixtures(0, 300)
    x[:, -30:] += np.random.default_rng(1).normal(0, 0.3, (300, 30))
    model = mrvr.fit(x[:200], y[:200])
    assert share_novel(model, x[200:]) <= 0.05
    assert share_novel(model, x[200:] + 0.1 * band(0.05, 0.01, 120)) >= 0.9


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"adapt": "all"},
        {"calibrate": False},
        {"noise": "diagonal"},
        {"search": "paper"},
        {"kernel": "linear"},
        {"kernel": "thin_plate"},
    ],
    ids=str,
)
def test_gaps_and_inputs_out_of_range_for_any_automatic_fit(options):
    rng = np.random.default_rng(0)
    x = rng.random((200, 2)) + np.outer(np.arange(200) % 2, [4, 0])
    model = mrvr.fit(x, np.sin(x[:, 0]) + rng.normal(0, 0.05, 200), **options)
    inside, in_gap, beyond, far, irrelevant = model.novelty(
        [[0.5, 0.5], [2.5, 0.5], [7, 0.5], [70, 0.5], [0.5, 3]]
    )
    assert inside < 1 < min(in_gap, beyond, irrelevant)
    assert far > 10 * beyond


def test_one_input_that_matters_among_many():
    model, points = uniform_fit(0, 200, 30)
    points[:, 0] = 1.5
    assert share_novel(model, points) >= 0.9


def test_a_broken_constraint_is_novel_and_rounding_is_not():
    x = np.column_stack([np.random.default_rng(0).dirichlet(np.ones(3), 100), np.full(100, 7)])
    model = mrvr.fit(x, np.sin(3 * x[:, 0]))
    assert share_novel(model, x.astype(np.float32)) <= 0.02
    assert share_novel(model, x + np.array([0.01, 0, 0, 0])) == 1
    assert share_novel(model, x + np.array([0, 0, 0, 0.1])) == 1


@pytest.mark.parametrize("labelled", [True, False])
def test_scans_of_one_sample_do_not_vouch_for_one_another(labelled):
    x, y = mixtures(0, 50)
    samples = np.repeat(np.arange(50), 4)
    scans = x[samples] + np.random.default_rng(0).normal(0, 1e-4 * labelled, (200, 120))
    model = mrvr.fit(scans, y[samples], groups=samples if labelled else None)
    assert share_novel(model, mixtures(1, 300)[0]) <= 0.1


def test_a_new_level_is_novel_and_a_hole_is_not(tmp_path):
    rng = np.random.default_rng(0)
    x = pd.DataFrame({"t": rng.random(90), "metal": ["tin", "lead", "iron"] * 30})
    model = mrvr.fit(x, x.t + (x.metal == "tin") + rng.normal(0, 0.01, 90), missing="impute")
    points = np.array([[0.5, 0], [np.nan, 0], [0.5, 9]])
    with pytest.warns(UserWarning, match="new level"):
        known, with_hole, new = novelty = model.novelty(points)
    assert max(known, with_hole) < 1 < new
    np.testing.assert_allclose(exported.novelty(tmp_path, model, points), novelty, rtol=1e-9)


@pytest.mark.parametrize("x", [[0, 1], [0, 1, 3], [2, 2, 2, 2], [0, 0, 1, 1]], ids=str)
def test_very_few_rows(x):
    model = mrvr.fit(x, np.arange(len(x)))
    assert (model.novelty(x) <= 1).all()
    assert (model.novelty([50, 1e100]) > 1).all()


@pytest.mark.parametrize("name", sorted(set(forms.NAMES) - {"paper"}))
@pytest.mark.filterwarnings("ignore:column . of X has levels")
def test_every_form_is_as_documented_and_the_same_in_c(name, tmp_path):
    model, x = forms.form(name)
    points = np.vstack([x[:5], forms.points_around(x, 10, 3)])
    model.save(tmp_path / "model")
    expected = novelty_of(read_as_documented((tmp_path / "model").read_bytes()), points)
    np.testing.assert_allclose(model.novelty(points), expected, rtol=1e-6, atol=1e-6)
    np.testing.assert_allclose(exported.novelty(tmp_path, model, points), expected, 1e-6, 1e-6)
    of_parts = np.max([part.novelty(points) for part in model.parts], axis=0)
    np.testing.assert_array_equal(of_parts, model.novelty(points))


def test_shapes_pickles_and_dask():
    model, points = uniform_fit(0, 50, 3)
    expected = model.novelty(points)
    assert expected.shape == (2000,)
    assert model.novelty(points[:0]).shape == (0,)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(model)).novelty(points), expected)
    lazy = model.novelty(dask.array.from_array(points, (700, -1)))
    np.testing.assert_allclose(lazy.compute(), expected, rtol=1e-12)
    with pytest.raises(ValueError, match="X has NaN at row 0, column 1"):
        model.novelty([[0, np.nan, 0]])
    with pytest.raises(ValueError, match=r"needs shape \(1, 3\)"):
        model.novelty([[0, 0]])


def test_a_model_without_the_tables_says_what_to_do(tmp_path):
    old = mrvr.load(Path(__file__).parent / "data" / "models" / "version2.mrvr")
    for model in old, uniform_fit(0, 50, 3, length_scale=1)[0]:
        with pytest.raises(ValueError, match=r"no given length_scale.* must be fitted again"):
            model.novelty(model.centres)
        model.export_c(tmp_path / "model.h")
        assert "novelty" not in (tmp_path / "model.h").read_text()
