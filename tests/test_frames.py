"""Labelled tables: names are kept and matched, and every column type is read or refused."""

import datetime
import pickle
import subprocess
import sys
from decimal import Decimal
from types import SimpleNamespace

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr

import mrvr
from cases import assert_same_model, waves

X, Y = (np.round(8 * values) for values in waves(rows=40, outputs=2)[:2])
INPUTS = {"speed": X[:, 0], "load": X[:, 1]}
OUTPUTS = {"wear": Y[:, 0], "température": Y[:, 1]}
WHOLE = X[:, 0].astype(np.int64)
DATES = WHOLE.astype("M8[s]").astype("M8[ns]")


def fit(x, y, **options):
    return mrvr.fit(x, y, length_scale=12.0, **options)


class ByColumn:
    """A table of no known package."""

    def __init__(self, columns):
        self.columns, self._values = list(columns), columns

    def __getitem__(self, label):
        return self._values[label]


class AllAtOnce:
    """Another, with its names behind the interchange protocol."""

    def __init__(self, columns):
        self._values = columns

    def __dataframe__(self):
        return SimpleNamespace(column_names=self._values.keys)

    def __array__(self, dtype=None, copy=None):
        return np.array(list(self._values.values()), dtype=object).T


FRAMES = {
    "pandas": pd.DataFrame,
    "polars": pl.DataFrame,
    "arrow table": pa.table,
    "arrow batch": pa.RecordBatch.from_pydict,
    "xarray": lambda columns: xr.DataArray(pd.DataFrame(columns)),
    "by column": ByColumn,
    "all at once": AllAtOnce,
}


@pytest.fixture(params=FRAMES.values(), ids=FRAMES)
def frame(request):
    return request.param


@pytest.fixture
def model(frame):
    return fit(frame(INPUTS), frame(OUTPUTS))


def test_names_are_kept(model, tmp_path):
    assert_same_model(model, fit(X, Y))
    model.save(tmp_path / "model")
    for copy in (model, mrvr.load(tmp_path / "model"), pickle.loads(pickle.dumps(model))):
        assert (copy.input_names, copy.output_names) == (tuple(INPUTS), tuple(OUTPUTS))
    assert all(name in str(model) for name in [*INPUTS, *OUTPUTS])


def test_inputs_are_matched_by_name(model, frame):
    shuffled = frame({"note": ["text"] * 40, "load": X[:, 1], "speed": X[:, 0]})
    for points in (shuffled, pd.DataFrame(X)):
        mean = model.predict(points)
        assert type(mean) is np.ndarray
        np.testing.assert_array_equal(mean, model.predict(X))
    np.testing.assert_array_equal(model.predict_cov(shuffled), model.predict_cov(X))
    np.testing.assert_array_equal(model.sample(shuffled), model.sample(X))
    assert model.predict(frame({"load": X[:0, 1], "speed": X[:0, 0]})).shape == (0, 2)


def test_numbered_columns_are_matched_too():
    model = fit(pd.DataFrame(X), Y)
    np.testing.assert_array_equal(model.predict(pd.DataFrame(X)[[1, 0]]), model.predict(X))


def test_missing_column(model, frame):
    with pytest.raises(ValueError, match=r"missing.*'load'.*'Load'"):
        model.predict(frame({"speed": X[:, 0], "Load": X[:, 1]}))


def test_missing_column_gives_both_shapes():
    with pytest.raises(ValueError, match=r"\(40, 1\).*\(n, 2\)"):
        fit(pd.DataFrame(INPUTS), Y).predict(pa.table({"speed": X[:, 0]}))


def test_arrow_needs_no_other_package():
    script = """if True:
        import sys

        class Absent:
            def find_spec(self, name, *rest):
                if name in ("pandas", "polars", "narwhals"):
                    raise ModuleNotFoundError(name)

        sys.meta_path.insert(0, Absent())
        import mrvr, pyarrow
        table = pyarrow.table({"a": [1, 2, 3, 4, 5], "b": [0.5, 0, 2, 1, 7]})
        model = mrvr.fit(table, table["a"], kernel="linear")
        print(model.input_names, model.predict(table.select(["b", "a"])).round(2))
    """
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.stdout == "('a', 'b') [1. 2. 3. 4. 5.]\n", result.stderr


def test_outputs_may_share_a_name():
    doubled = pa.table([Y[:, 0], Y[:, 1]], names=["y", "y"])
    assert_same_model(fit(X, doubled), fit(X, Y))


def test_label_is_not_taken_for_an_attribute():
    inputs = pd.DataFrame({"column_names": X[:, 0], "columns": X[:, 1]})
    assert fit(inputs, Y).input_names == ("column_names", "columns")


@pytest.mark.parametrize("labels", [["time", "load"], ["kind", "time"], ["load", "load"]])
def test_label_is_not_taken_for_a_coordinate(labels):
    inputs = xr.DataArray(X, dims=("time", "kind"), coords={"kind": labels})
    assert_same_model(fit(inputs, Y), fit(X, Y))


def test_unused_columns_may_share_a_name():
    model = fit(pd.DataFrame(INPUTS), Y)
    points = pa.table([DATES, X[:, 1], WHOLE, X[:, 0]], names=["id", "load", "id", "speed"])
    np.testing.assert_array_equal(model.predict(points), model.predict(X))


def test_columns_of_unequal_length():
    with pytest.raises(ValueError, match="X is ragged"):
        fit(ByColumn({"speed": X[:, 0], "load": X[:1, 1]}), Y)


def test_duplicate_columns(model):
    doubled = pd.DataFrame(X[:, [0, 1, 0]], columns=["speed", "load", "speed"])
    with pytest.raises(ValueError, match=r"duplicate.*'speed'"):
        fit(doubled, Y)
    with pytest.raises(ValueError, match=r"duplicate.*'speed'"):
        model.predict(doubled)


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_series(frame):
    inputs, outputs = frame(INPUTS), frame(OUTPUTS)
    model = fit(inputs["speed"], outputs["wear"], sample_weight=abs(inputs["load"]))
    assert_same_model(model, fit(X[:, 0], Y[:, 0], sample_weight=abs(X[:, 1])))
    assert (model.input_names, model.output_names) == (("speed",), ("wear",))
    assert model.predict(inputs["speed"]).shape == model.predict(inputs).shape == (40,)
    with pytest.raises(ValueError, match=r"missing.*'speed'"):
        model.predict(inputs["load"])


COLUMNS = {
    "pandas nullable integer": pd.Series(WHOLE, dtype="Int16"),
    "pandas nullable float": pd.Series(WHOLE, dtype="Float32"),
    "pandas Arrow": pd.Series(WHOLE, dtype="int64[pyarrow]"),
    "pandas categorical": pd.Series(WHOLE, dtype="category"),
    "pandas sparse": pd.Series(WHOLE, dtype="Sparse[float]"),
    "pandas Decimal": pd.Series(map(Decimal, WHOLE.tolist())),
    "pandas dates": pd.Series(DATES),
    "pandas time zone": pd.Series(DATES).dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo"),
    "pandas Timestamps": pd.Series(DATES).dt.tz_localize("UTC").astype(object),
    "pandas durations": pd.Series(WHOLE.astype("m8[s]")),
    "polars integer": pl.Series(WHOLE, dtype=pl.Int8),
    "polars Int128": pl.Series(WHOLE, dtype=pl.Int128),
    "polars Decimal": pl.Series(WHOLE).cast(pl.Decimal(scale=2)),
    "polars dates": pl.Series(DATES),
    "polars time zone": pl.Series(DATES).dt.convert_time_zone("Asia/Tokyo"),
    "polars durations": pl.Series([datetime.timedelta(seconds=s) for s in WHOLE.tolist()]),
    "arrow integer": pa.chunked_array([WHOLE[:9], WHOLE[9:]]),
    "arrow dictionary": pa.chunked_array([WHOLE]).dictionary_encode(),
    "arrow time zone": pa.chunked_array([DATES]).cast(pa.timestamp("ms", "Asia/Tokyo")),
}


def beside_load(column):
    kinds = {pd.Series: pd.DataFrame, pl.Series: pl.DataFrame, pa.ChunkedArray: pa.table}
    return kinds[type(column)]({"load": X[:, 1], "speed": column})


@pytest.mark.parametrize("column", COLUMNS.values(), ids=COLUMNS)
def test_column_types(column):
    assert_same_model(fit(beside_load(column), Y), fit(X[:, ::-1], Y))
    assert_same_model(fit(column, Y), fit(X[:, 0], Y))


@pytest.mark.parametrize("column", COLUMNS.values(), ids=COLUMNS)
def test_null_is_located(column):
    if isinstance(column, pd.Series):
        column = column.where(column.index != 7)
    elif isinstance(column, pa.ChunkedArray):
        column = column.take([None if row == 7 else row for row in range(len(column))])
    else:
        column = pl.concat([column[:7], pl.Series([None], dtype=column.dtype), column[8:]])
    message = r"X has a missing value.* row 7, column 1 \('speed'\)"
    with pytest.raises(ValueError, match=message):
        fit(beside_load(column), Y)
    with pytest.raises(ValueError, match=message):
        fit(pd.DataFrame(INPUTS), Y).predict(beside_load(column))


@pytest.mark.parametrize(
    "column",
    [
        pd.Series(WHOLE.astype(str)),
        pd.Series(WHOLE.astype(str), dtype="category"),
        pl.Series(WHOLE.astype(str)),
        pl.Series(WHOLE.astype(str), dtype=pl.Categorical),
    ],
)
def test_text_column(column):
    with pytest.raises(ValueError, match=r"X has text.* row 0, column 1 \('speed'\)"):
        fit(beside_load(column), Y)


def test_groups_of_128_bits_stay_apart():
    labels = np.arange(len(X)) // 2
    wide = pl.Series("id", [2**100 + int(label) for label in labels], dtype=pl.Int128)
    for groups in (wide, wide.to_frame()):
        assert_same_model(fit(X, Y, groups=groups), fit(X, Y, groups=labels))


def test_index_as_input():
    index = pd.DatetimeIndex(DATES, tz="UTC").tz_convert("Asia/Tokyo")
    assert_same_model(fit(index, Y), fit(X[:, 0], Y))


def test_lazy_frame():
    with pytest.raises(ValueError, match="collect"):
        fit(pl.LazyFrame(INPUTS), Y)
