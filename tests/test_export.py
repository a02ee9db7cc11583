"""Exported C headers, compiled and compared with the model's own predictions."""

import decimal
import re
import subprocess
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import exported
import forms
import mrvr
from cases import waves
from exported import AS_C, AS_CXX, WRAPPER, assert_agrees, build

ROOT = Path(__file__).parents[1]
KEPT = ROOT / "tests" / "data" / "models"


@pytest.mark.parametrize("name", forms.NAMES)
def test_each_form_on_between_and_far_from_its_rows(name, tmp_path):
    model, X = forms.form(name)
    around = [forms.points_around(X, 50, extent) for extent in (1, 2, 5, 100)]
    points = np.vstack(around if name.startswith("exact") else [X, *around])
    assert_agrees(tmp_path, model, points, model.predict(X).std(axis=0))
    build(tmp_path, WRAPPER, *AS_CXX, "-fsyntax-only")


def test_an_exact_output_at_its_runs_whose_std_is_all_rounding(tmp_path):
    X, Y, _, _ = waves(40)
    mean, std = exported.predict(tmp_path, mrvr.fit(X, Y, noise_cov=0), X)
    assert np.all(abs(mean - Y) < 1e-4 * Y.std(axis=0))
    assert np.all(std < 1e-3 * Y.std(axis=0))


def test_a_part_alone(tmp_path):
    model, X = forms.form("parts")
    part = model.parts[-1]
    assert_agrees(tmp_path, part, X, part.predict(X).std(axis=0))


def test_spectra(tmp_path):
    table = np.loadtxt(ROOT / "examples" / "data" / "tecator.csv", delimiter=",", skiprows=1)
    X, Y = table[:, :100], table[:, 100:]
    assert_agrees(tmp_path, mrvr.fit(X[:150], Y[:150]), X, Y.std(axis=0))


@pytest.mark.parametrize("kernel", ["rbf", "matern12", "matern32", "matern52"])
def test_nearly_linear_spectra(kernel, tmp_path):
    model, X, Y = forms.nearly_linear(kernel)
    assert_agrees(tmp_path, model, X, Y.std(axis=0))


@pytest.mark.parametrize("inputs", [1, 2, 4])
def test_exact_values_whose_weights_cancel(inputs, tmp_path):
    X = np.random.default_rng(0).random((60 * inputs, inputs))
    y = np.sin(3 * X.sum(axis=1))
    points = np.vstack([X, forms.points_around(X, 500, 1.2)])
    assert_agrees(tmp_path, mrvr.fit(X, y), points, y.std(), y.var())


@pytest.mark.parametrize("kernel", ["rbf", "matern12", "matern32", "matern52"])
def test_close_to_every_centre_the_mean_is_that_of_fifty_digits(kernel):
    model, X, Y = forms.nearly_linear(kernel)
    z = (X[-1] - model.centres) / model.length_scale
    squares = np.sum((z if model.projection is None else z @ model.projection) ** 2, axis=1)
    order = {"rbf": None, "matern12": 0, "matern32": 1, "matern52": 2}[kernel]
    with decimal.localcontext(prec=50):
        squares = [Decimal(square) for square in squares]
        s = [q / 2 if order is None else ((2 * order + 1) * q).sqrt() for q in squares]
        k = [(1 + (order in (1, 2)) * t + (order == 2) * t * t / 3) * (-t).exp() for t in s]
        change = [
            float(sum(Decimal(w) * (value - 1) for w, value in zip(weights, k, strict=True)))
            for weights in model.weights.T
        ]
    at_one = sum(model.weights, model.intercept)  # The model's own rounding of the constant.
    assert np.all(abs(model.predict(X[-1:])[0] - at_one - change) < 1e-6 * Y.std(axis=0))


def test_a_design_matrix(tmp_path):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(50, 9))
    y = X[:, 2] - X[:, 7] + rng.normal(0, 0.1, 50)
    assert_agrees(tmp_path, mrvr.fit(X, y, kernel="precomputed"), X, y.std())


@pytest.mark.parametrize("level", ["-O2", "-O3"])
@pytest.mark.parametrize("vectors", [1, 2, 3])
@pytest.mark.parametrize("kernel", ["rbf", "linear"])
@pytest.mark.filterwarnings("ignore::mrvr.ConvergenceWarning")
def test_arrays_shorter_than_an_unrolled_step_draw_no_warning(kernel, vectors, level, tmp_path):
    X, Y, _, _ = waves(40)
    model = mrvr.fit(X, Y + X @ [[1], [2]], kernel=kernel, max_vectors=vectors)
    model.export_c(tmp_path / "model.h")
    build(tmp_path, WRAPPER, *AS_C, level, "-c")


def test_nan_is_not_hidden(tmp_path):
    mean, std = exported.predict(tmp_path, forms.form("rbf-full")[0], np.array([[np.nan, 300]]))
    assert np.isnan([mean, std]).all()


@pytest.mark.parametrize("name", ["parts-diagonal", "missing", "thin_plate-full", "no-vectors"])
def test_it_stays_within_its_arrays(name, tmp_path):
    forms.form(name)[0].export_c(tmp_path / "model.h")
    main = """
        int main(void) {
          double x[model_N_INPUTS] = {0}, mean[model_N_OUTPUTS], std[model_N_OUTPUTS];
          for (; x[0] < 1e4; x[0] += 5e3) many(1, x, mean, mean, std);
          return !(std[0] >= 0);
        }"""
    flags = ("-fsanitize=address,undefined", "-fno-sanitize-recover=all")
    subprocess.run([build(tmp_path, WRAPPER + main, *AS_C, *flags)], check=True)


@pytest.mark.parametrize("level", ["-O0", "-O3"])
def test_it_needs_only_libm_and_has_no_writable_data(level, tmp_path):
    forms.form("parts")[0].export_c(tmp_path / "model.h")
    output = build(tmp_path, WRAPPER, *AS_C, level, "-fPIC", "-fno-stack-protector", "-c")
    listing = subprocess.check_output(["nm", "-P", output], text=True)
    symbols = [line.split()[:2] for line in listing.splitlines()]
    assert {kind.lower() for _, kind in symbols} == {"t", "r", "u"}
    libm = {"exp", "log", "pow", "sqrt", "fmin", "fmax"}
    from_the_compiler = {"memset", "_GLOBAL_OFFSET_TABLE_"}
    assert {name for name, kind in symbols if kind == "U"} <= libm | from_the_compiler


@pytest.mark.parametrize("language", [AS_C, AS_CXX], ids=["c", "c++"])
def test_two_models_in_one_program(language, tmp_path):
    names = {"a": "rbf-full", "a_predict": "missing", "A": "poly-diagonal"}
    for position, (name, form) in enumerate(names.items()):
        forms.form(form)[0].export_c(tmp_path / f"{position}.h", name)
    source = """
        #include <stdio.h>
        #include "0.h"
        #include "1.h"
        #include "2.h"
        #include "0.h"
        int main(void) {
          double x[a_N_INPUTS] = {0.01, 2}, first[a_N_OUTPUTS], second[a_predict_N_OUTPUTS];
          a_predict(x, first);
          a_predict_predict(x, second);
          printf("%.17g %.17g", first[0], second[0]);
        }"""
    found = subprocess.check_output([build(tmp_path, source, *language)], text=True).split()
    expected = [forms.form(form)[0].predict([[0.01, 2]])[0, 0] for form in ("rbf-full", "missing")]
    assert [float(word) for word in found] == pytest.approx(expected, rel=1e-9)


def test_two_models_of_one_name_clash(tmp_path):
    for form in ("rbf-full", "rbf-diagonal"):
        forms.form(form)[0].export_c(tmp_path / f"{form}.h")
    with pytest.raises(AssertionError, match=r"redefinition|redeclaration"):
        build(tmp_path, '#include "rbf-full.h"\n#include "rbf-diagonal.h"\n', *AS_C, "-c")


@pytest.mark.parametrize("language", [AS_C, AS_CXX], ids=["c", "c++"])
def test_column_names_stay_text(language, tmp_path):
    names = ["*/ int x; /*", "??/", "???=", 'a"b', "a\n#error\r", "last\\", "*\\\n/", "$@ \0\x7f"]
    names += ["\u202eabc", "°C 温度 😀", "x" * 5000]
    X, Y, _, _ = waves(30, outputs=len(names))
    model = mrvr.fit(pd.DataFrame(X, columns=names[:2]), pd.DataFrame(Y, columns=names))
    model.export_c(tmp_path / "model.h")
    build(tmp_path, WRAPPER, *language, "-c")
    header = (tmp_path / "model.h").read_bytes()
    quoted = re.findall(rb'^ \*   mean\[\d+\]  "(.*)"$', header, re.MULTILINE)
    assert [q.decode("unicode_escape").encode("latin1").decode() for q in quoted] == names
    assert "°C 温度 😀".encode() in header


@pytest.mark.parametrize("name", ["", "2a", "a b", "a-b", "a\n", "a\0", "é", "\ud800", "int", "$"])
def test_a_bad_name_is_refused_and_the_file_kept(name, tmp_path):
    (tmp_path / "model.h").write_text("old")
    with pytest.raises(ValueError, match="name must be a C identifier"):
        forms.form("rbf-full")[0].export_c(tmp_path / "model.h", name)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_other_refusals(tmp_path):
    model, X = forms.form("rbf-full")
    with pytest.raises(TypeError, match="name must be a string"):
        model.export_c(tmp_path / "model.h", 3)
    with pytest.raises(FileNotFoundError, match="absent"):
        model.export_c(tmp_path / "absent" / "model.h")
    with pytest.raises(ValueError, match="callable kernel cannot be exported"):
        mrvr.fit(X, X[:, 0], kernel=lambda A, B: A @ B.T).export_c(tmp_path / "model.h")
    with pytest.raises(ValueError, match=r"export_c.*fit it again"):
        mrvr.load(KEPT / "version1.mrvr").export_c(tmp_path / "model.h")
    assert list(tmp_path.iterdir()) == []


def test_a_version_1_model_that_does_not_widen(tmp_path):
    model = mrvr.load(KEPT / "version1-poly.mrvr")
    assert_agrees(tmp_path, model, model.relevance_vectors + 0.1, model.noise_std)


def test_a_reader_of_the_old_header_sees_all_of_it(tmp_path):
    (tmp_path / "model.h").write_text("old")
    with open(tmp_path / "model.h") as reader:
        forms.form("rbf-full")[0].export_c(tmp_path / "model.h")
        assert reader.read() == "old"
    assert "model_predict" in (tmp_path / "model.h").read_text()
