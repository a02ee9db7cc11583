"""Categories: what the model makes of levels, and how text becomes levels."""

import pickle
import unicodedata
import warnings
from functools import partial

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import mrvr
from cases import assert_close, rms
from tables import METALS, alloys, castings

FRAME, Y = castings()
MODEL = mrvr.fit(FRAME, Y)
LIBRARIES = {
    "object": lambda frame: frame.astype({"metal": object}),
    "string": lambda frame: frame.astype({"metal": "string"}),
    "category": lambda frame: frame.astype({"metal": pd.CategoricalDtype([*METALS, "unused"])}),
    "polars": pl.from_pandas,
    "polars-categorical": lambda frame: pl.from_pandas(frame).cast({"metal": pl.Categorical}),
    "polars-enum": lambda frame: pl.from_pandas(frame).cast({"metal": pl.Enum(METALS[::-1])}),
    "arrow": pa.Table.from_pandas,
    "arrow-dictionary": lambda frame: pa.Table.from_pandas(frame.astype({"metal": "category"})),
}


def one_hot(design, levels):
    def encoded(X):
        return np.column_stack([X[:, :2], np.eye(levels)[X[:, 2].astype(int)]])

    return design._replace(X=encoded(design.X), X_new=encoded(design.X_new))


def with_metals(names):
    return FRAME.assign(metal=FRAME["metal"].map(dict(zip(METALS, names, strict=True))))


@pytest.mark.parametrize(("rows", "levels", "interaction"), [(120, 6, 0), (500, 25, 1)])
def test_codes_do_as_well_as_indicators_made_by_hand(rows, levels, interaction):
    designs = [alloys(seed, rows, levels, interaction) for seed in range(3)]
    errors, coverages = np.transpose([design.score(categorical=[2]) for design in designs])
    assert errors.mean() < 1.1 * np.mean([one_hot(design, levels).score()[0] for design in designs])
    assert 0.9 < coverages.mean() < 0.99


def test_hundreds_of_levels_leave_the_model_small():
    design = alloys(0, 2400, 300)
    model = design.fit(categorical=[2])
    known = np.isin(design.X_new[:, 2], design.X[:, 2])
    errors = model.predict(design.X_new[known]) - design.truth[known]
    assert rms(errors) < 1.3 * 0.1 / np.sqrt(2400 / 300)  # The sd of a level's mean.
    assert len(pickle.dumps(model)) < 40_000


def test_levels_of_one_or_two_rows_do_not_leak_into_the_error_bars():
    design = alloys(0, 500, 300)
    model = design.fit(categorical=[2])
    with pytest.warns(UserWarning, match="not learned"):
        mean, std = model.predict(design.X_new, return_std=True)
    known = np.isin(design.X_new[:, 2], design.X[:, 2])
    inside = abs(mean - design.observed) < 1.96 * std
    assert 0.9 < inside[known].mean() < 0.99
    assert 0.88 < inside[~known].mean() < 0.995
    assert model.validated_rmse[0] == pytest.approx(rms(mean - design.observed), rel=0.2)


def test_levels_that_only_bin_a_number_take_nothing_from_it():
    rng = np.random.default_rng(0)
    x = rng.random(900)
    X = np.column_stack([x, np.floor(40 * x)])
    model = mrvr.fit(X[:600], 10 * x[:600] + rng.normal(0, 0.02, 600), categorical=1)
    assert rms(model.predict(X[600:]) - 10 * x[600:]) < 0.006


def test_a_given_length_scale_puts_two_levels_one_unit_apart():
    design = alloys(0)
    by_hand = one_hot(design, 6)
    expected = by_hand.fit(length_scale=[0.5, 2, *[3 * np.sqrt(2)] * 6]).predict(by_hand.X_new)
    model = design.fit(length_scale=[0.5, 2, 3], categorical=[-1])
    assert_close(model.predict(design.X_new), expected, 1e-6)


@pytest.mark.parametrize("library", LIBRARIES)
def test_every_library_gives_the_same_model_and_predictions(library):
    table = LIBRARIES[library](FRAME)
    np.testing.assert_array_equal(MODEL.predict(table), MODEL.predict(FRAME))
    np.testing.assert_array_equal(mrvr.fit(table, Y).predict(FRAME), MODEL.predict(FRAME))


def test_levels_as_names_and_as_numbers():
    numbers = {"copper": 0, "iron": 1, "lead": 2, "tin": 3, "zinc": 4}
    assert MODEL.levels == {"metal": numbers}
    codes = FRAME.assign(metal=FRAME["metal"].map(numbers)).to_numpy()
    expected = MODEL.predict(FRAME)
    for X in (codes, FRAME.to_numpy(), FRAME.to_numpy().tolist(), FRAME[["load", "metal", "heat"]]):
        np.testing.assert_array_equal(MODEL.predict(X), expected)
    for X in (codes, FRAME.to_numpy().tolist()):
        np.testing.assert_array_equal(mrvr.fit(X, Y, categorical=[1]).predict(X), expected)
    np.testing.assert_array_equal(MODEL.relevance_vectors, codes[MODEL.relevance_indices])
    np.testing.assert_array_equal(MODEL.centres, MODEL.relevance_vectors)
    assert not MODEL.gradient(FRAME)[:, 1].any()
    for name in ("length_scale", "projection", "weights", "alpha"):
        with pytest.raises(AttributeError, match="a category"):
            getattr(MODEL, name)


def test_a_code_is_the_same_level_as_text_and_as_a_number():
    model = mrvr.fit(text := with_metals(["2", "10", "3+", "0", "-1"]), Y, categorical="metal")
    rows = text[text["metal"] != "3+"]
    as_numbers = rows.astype({"metal": float})
    for X in (as_numbers, as_numbers.to_numpy(), as_numbers.astype({"metal": str})):
        np.testing.assert_array_equal(model.predict(X), model.predict(rows))


def test_leading_zeros_do_not_change_a_code():
    frame = with_metals(["01", "02", "03", "04", "05"])
    model = mrvr.fit(frame, Y, categorical="metal")
    as_numbers = frame.astype({"metal": int})
    for X in (as_numbers, as_numbers.to_numpy()):
        np.testing.assert_array_equal(model.predict(X), model.predict(frame))
    both = mrvr.fit(with_metals(["01", "1", "2", "3", "4"]), Y, categorical="metal")
    assert both.levels == {"metal": {"01": 0, "1": 1, "2": 2, "3": 3, "4": 4}}


@pytest.mark.parametrize(
    "library",
    [pd.DataFrame, pl.from_pandas, pa.Table.from_pandas, partial(dd.from_pandas, npartitions=2)],
)
@pytest.mark.parametrize("last", [2**60 + 4, None])
def test_codes_that_a_float_cannot_tell_apart(last, library):
    codes = dict(zip(METALS, [*range(2**60, 2**60 + 4), last], strict=True))
    frame = FRAME.assign(metal=pd.array([codes[metal] for metal in FRAME["metal"]], "Int64"))
    model = mrvr.fit(library(frame), Y, categorical=["metal"], missing="impute")
    assert_close(model.predict(frame), MODEL.predict(FRAME), 1e-9)


def test_a_position_that_is_another_column_s_label_is_refused():
    frame = with_metals(range(5)).set_axis([1, 2, 3], axis=1)
    with pytest.raises(ValueError, match="label of one column of X and the position of another"):
        mrvr.fit(frame, Y, categorical=[2])
    assert list(mrvr.fit(frame, Y, categorical=["2"]).levels) == ["2"]


def test_a_categorical_type_of_numbers_stays_numbers_and_one_of_intervals_does_not():
    numbers = with_metals(range(5)).astype({"metal": "category"})
    assert mrvr.fit(numbers, Y).levels == {}
    binned = FRAME.assign(load=pd.cut(FRAME["load"], [0, 0.5, 1]))
    assert list(mrvr.fit(binned, Y).levels["load"]) == ["(0.0, 0.5]", "(0.5, 1.0]"]


def test_a_category_alone():
    model = mrvr.fit(FRAME["metal"], Y)
    means = pd.Series(Y).groupby(FRAME["metal"]).mean()
    assert rms(model.predict(list(means.index)) - means.to_numpy()) < 0.1


@pytest.mark.parametrize(
    ("shape", "repeats"), [((5,), 10), ((20,), 10), ((3, 4), 8), ((3, 4), 2000)]
)
def test_replicates_of_categories_alone_give_the_means_of_their_cells(shape, repeats):
    rng = np.random.default_rng(0)
    cells = np.array(list(np.ndindex(shape)))
    Y = rng.normal(rng.normal(size=len(cells)), 0.1, (repeats, len(cells)))
    model = mrvr.fit(np.tile(cells, (repeats, 1)), Y.ravel(), categorical=range(len(shape)))
    mean, std = model.predict(cells, return_std=True)
    assert rms(mean - Y.mean(axis=0)) < 0.02
    np.testing.assert_allclose(std, 0.1, rtol=0.3)


def test_spaces_and_normal_forms_make_no_other_level():
    frame = with_metals(["étain", "fer", "Öl", "plomb", "cuivre"])
    typed = frame.copy()
    typed.loc[::2, "metal"] = [
        f" {unicodedata.normalize('NFD', n)}\u00a0" for n in frame["metal"][::2]
    ]
    expected = mrvr.fit(frame, Y).predict(frame)
    np.testing.assert_array_equal(mrvr.fit(typed, Y).predict(typed[::-1])[::-1], expected)


def test_letter_case_keeps_levels_apart_with_a_warning():
    with pytest.warns(UserWarning, match="'metal'.*letter case.*'Tin' and 'tin'") as caught:
        model = mrvr.fit(with_metals(["zinc", "Tin", "tin", "lead", "copper"]), Y)
    assert len(model.levels["metal"]) == 5
    assert caught[0].filename == __file__


def test_a_new_level_has_wider_error_bars_and_a_warning():
    known_mean, known_std = MODEL.predict(FRAME, return_std=True)
    with pytest.warns(UserWarning, match="'metal'.*'gold'") as caught:
        mean, std = MODEL.predict(FRAME.assign(metal="gold"), return_std=True)
    assert [warning.filename for warning in caught] == [__file__]
    every = np.array([MODEL.predict(FRAME.assign(metal=metal)) for metal in METALS])
    assert np.all(std > 2 * known_std)
    assert rms(mean - every.mean(axis=0)) < 0.1 * known_mean.std()
    assert_close(std, np.sqrt(1 + 1 / 5) * every.std(axis=0, ddof=1), 0.2)


@pytest.mark.parametrize("hole", [None, np.nan, pd.NA, " "])
def test_a_missing_level_is_refused_or_a_level_of_its_own(hole):
    frame = FRAME.astype({"metal": object})
    frame.loc[frame["metal"] == "zinc", "metal"] = hole
    row = np.argmax(FRAME["metal"] == "zinc")
    with pytest.raises(ValueError, match=rf"row {row}, column 1 \('metal'\).*missing=\"impute\""):
        mrvr.fit(frame, Y)
    assert_close(mrvr.fit(frame, Y, missing="impute").predict(frame), MODEL.predict(FRAME), 1e-9)


SPELLINGS = {
    "numbers": [
        *("1,5", "12 %", "1.5", "1 234,5", "1,234.50", "$12", "12 €", "(3.5)", "\u22124", "<0.5"),
        *("12 kg", "3.5mg/L", "12mm", "20 °C", "1e-3", "1'000"),
        *("1.1 ± 0.2", "1.2D-03", "'1.5", "USD 12", "R$ 1,5", "3.5 mg/kg dw"),
    ],
    "dates": [
        *("2024-03-01", "01.03.2024", "3/1/24", "2024-03-01T12:00:00Z", "1 March 2024", "12:30"),
        *("Mar 1, 2024", "01-Mar-24", "Fri, 1 Mar 2024", "2024-03", "2024Q1", "2024年3月1日"),
        *("Q1 2010", "20200101T101010Z"),
    ],
}


@pytest.mark.parametrize("library", [pd.DataFrame, pl.from_pandas])
@pytest.mark.parametrize(("kind", "word"), [(k, w) for k, all in SPELLINGS.items() for w in all])
def test_text_that_is_no_category_is_refused(kind, word, library):
    with pytest.raises(ValueError, match=f"row 0, column 1 .'metal'.*mostly {kind}") as caught:
        mrvr.fit(library(FRAME.assign(metal=word)), Y)
    assert repr(word) in str(caught.value)


@pytest.mark.parametrize("unit", ["K", " wt%", "mM", '"', " W/(m K)", " kilometres"])
def test_many_numbers_with_one_unit_are_refused(unit):
    with pytest.raises(ValueError, match="mostly numbers"):
        mrvr.fit(with_metals([f"{number}{unit}" for number in (5, 10, 20, 50, 298)]), Y)


def test_the_one_word_among_numbers_is_named():
    frame = FRAME.assign(load=FRAME["load"].round(1).astype(str))
    frame.loc[17, "load"] = "n.d."
    with pytest.raises(ValueError, match=r"'n\.d\.'.*row 17.*'load'.*categorical"):
        mrvr.fit(frame, Y)
    assert "n.d." in mrvr.fit(frame, Y, categorical=["load"]).levels["load"]


def test_a_serial_number_is_refused_unless_it_is_named():
    frame = FRAME.assign(serial=[f"SN{row:04}" for row in range(len(FRAME))])
    with pytest.raises(ValueError, match=r"'SN0000'.*'serial'.*150 different values"):
        mrvr.fit(frame, Y)
    model = mrvr.fit(frame, Y, categorical=["serial"])
    assert model.validated_rmse == pytest.approx(MODEL.validated_rmse, rel=0.25)


@pytest.mark.parametrize(
    "names",
    [
        ["1. Never married", "2. Married", "3. Widowed", "4. Divorced", "5. Separated"],
        ["4WD", "2nd", "5more", "3rd", "1st"],
        ["10-20", "20-30", "30-40", "40-50", "50+"],
        ["0.0-0.5", "0.5-1.0", "1.0-1.5", "1.5-2.0", "2.0-2.5"],
        ["z95762", "z95630", "z95758", "z95757", "z95624"],
        ["January", "March", "May", "June", "July"],
    ],
)
def test_levels_with_digits_or_months_are_categories(names):
    assert sorted(mrvr.fit(with_metals(names), Y).levels["metal"]) == sorted(names)


def test_odd_levels_stay_text_in_the_report_and_the_header(tmp_path):
    frame = with_metals(['a "b"', "c */ d", "e\nf", "$g@", "h??/"])
    model = mrvr.fit(frame, Y)
    assert '5 levels: $g@, a "b", c */ d, e\\nf, ...' in str(model)
    model.export_c(tmp_path / "model.h")
    comment, code = (tmp_path / "model.h").read_text().split("*/", 1)
    assert '0  "$g@"' in comment
    assert '4  "h?\\077/"' in comment
    assert code.startswith("\n#ifndef")


def test_saving_keeps_the_names_of_the_levels(tmp_path):
    MODEL.save(tmp_path / "model.mrvr")
    for copy in (mrvr.load(tmp_path / "model.mrvr"), pickle.loads(pickle.dumps(MODEL))):
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            np.testing.assert_array_equal(copy.predict(FRAME), MODEL.predict(FRAME))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"categorical": ["colour"]}, "categorical names the column 'colour'"),
        ({"categorical": [3]}, "categorical names column 3, but X has 3"),
        ({"categorical": [-4]}, "categorical names column -4"),
        ({"categorical": [False, True, False]}, "categorical must be a name or a position"),
        ({"periodic": {"metal": 5}}, "both categorical and periodic"),
        ({"kernel": lambda a, b: a @ b.T}, "categorical needs a built-in kernel.*'metal'"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        mrvr.fit(FRAME, Y, **options)
