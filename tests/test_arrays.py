"""What callers pass as X and Y gives the same model as float64, or an error that locates it."""

import datetime
import tracemalloc
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest

import mrvr
from cases import assert_same_model, waves
from mrvr._arrays import as_table

# Whole numbers, which every type holds exactly.
X, Y = (np.round(8 * values) for values in waves(rows=40)[:2])


def fit(x, y, length_scale=12.0):
    return mrvr.fit(x, y, length_scale=length_scale)


@pytest.fixture(scope="module")
def model():
    return fit(X, Y)


def unaligned(values):
    array = np.zeros(values.nbytes + 1, np.uint8)[1:].view(np.float64).reshape(values.shape)
    array[:] = values
    return array


def read_only(values):
    array = values.copy()
    array.flags.writeable = False
    return array


def record_field(values):
    records = np.zeros(values.shape, [("value", np.float64), ("tag", np.int32)])
    records["value"] = values
    return records["value"]


FORMS = {
    "list": lambda a: a.tolist(),
    "tuples": lambda a: tuple(map(tuple, a)),
    "list of arrays": list,
    "int8": lambda a: a.astype(np.int8),
    "int64": lambda a: a.astype(np.int64),
    "float16": lambda a: a.astype(np.float16),
    "float32": lambda a: a.astype(np.float32),
    "longdouble": lambda a: a.astype(np.longdouble),
    "byte-swapped": lambda a: a.astype(a.dtype.newbyteorder()),
    "unaligned": unaligned,
    "record field": record_field,
    "Fortran": np.asfortranarray,
    "strided": lambda a: np.repeat(np.repeat(a, 2, axis=0), 3, axis=1)[::2, ::3],
    "reversed": lambda a: a[::-1, ::-1].copy()[::-1, ::-1],
    "read-only": read_only,
    "matrix": lambda a: a.view(np.matrix),
    "object": lambda a: a.astype(object),
    "Decimal": np.frompyfunc(Decimal, 1, 1),
    "Fraction": np.frompyfunc(Fraction, 1, 1),
    "no mask": np.ma.array,
    "empty mask": lambda a: np.ma.array(a, mask=np.zeros(a.shape)),
    "timedelta64": lambda a: (1000 * a).astype(np.int64).astype("m8[ms]"),
    "timedelta": np.frompyfunc(lambda s: datetime.timedelta(seconds=s), 1, 1),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_same_as_float64(model, form):
    x, y = form(X.copy()), form(Y.copy())
    assert_same_model(fit(x, y), model)
    mean = model.predict(x)
    assert type(mean) is np.ndarray
    np.testing.assert_array_equal(mean, model.predict(X))
    np.testing.assert_array_equal(x, form(X))
    np.testing.assert_array_equal(y, form(Y))


def test_booleans():
    assert_same_model(fit(X > 0, Y > 0, 1), fit(1.0 * (X > 0), 1.0 * (Y > 0), 1))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_floats_are_read_in_place(tmp_path, dtype):
    mapped = np.lib.format.open_memmap(tmp_path / "x.npy", "w+", dtype, (6, 4))
    for array in (mapped, mapped.T, mapped[::2, ::-1], mapped[:, 1], np.ones((6, 4), dtype)):
        assert np.shares_memory(as_table(array, "X")[0], array)


def test_prediction_allocates_no_copy_of_the_input():
    points = np.zeros((200_000, 8), np.float32)
    model = fit(np.tile(X, 4), Y[:, 0], 24)
    tracemalloc.start()
    mean = model.predict(points[::-1])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < mean.nbytes + points.nbytes / 10


@pytest.mark.parametrize("unit", ["D", "h", "s", "ms", "10us", "ns"])
def test_dates_are_seconds_whatever_their_unit(unit):
    days = np.datetime64("2024-01-01") + np.arange(40)
    seconds = 1704067200 + 86400.0 * np.arange(40)
    y = np.sort(Y[:, 0])
    model = fit(days.astype(f"M8[{unit}]"), y, np.timedelta64(9, "D"))
    assert_same_model(model, fit(seconds, y, 9 * 86400))
    for dates in (days, days.tolist(), days.astype("M8[s]").tolist(), list(days)):
        np.testing.assert_array_equal(model.predict(dates), model.predict(seconds))


def test_fractions_of_a_second_are_kept():
    times = np.array(["1969-12-31T23:59:59.25", "2024-01-01T00:00:00.5"], "M8[ns]")
    assert as_table(times, "X")[0].ravel().tolist() == [-0.75, 1704067200.5]


def spoiled(values, entry, dtype):
    array = values.astype(np.int64).astype(dtype)
    array[7, 1] = array[20, 0] = entry
    return array


def masked(values):
    return np.ma.masked_invalid(spoiled(values, np.nan, float))


FAULTS = [
    (lambda a: spoiled(a, np.nan, np.float32), "NaN"),
    (lambda a: spoiled(a, np.nan, np.float16), "NaN"),
    (lambda a: spoiled(a, -np.inf, np.longdouble), "inf"),
    (lambda a: spoiled(a, None, object).tolist(), "missing"),
    (lambda a: spoiled(a, "1.5", object), "text"),
    (lambda a: spoiled(a, "1.5", object).tolist(), "text"),
    (lambda a: spoiled(a, b"1", object), "text"),
    (lambda a: spoiled(a, 10**400, object), "inf"),
    (lambda a: spoiled(a, {}, object), "dict"),
    (lambda a: spoiled(a, 1j, object), "complex"),
    (lambda a: spoiled(a, 1j, complex), "complex"),
    (lambda a: spoiled(a, "NaT", "M8[ns]"), "NaT"),
    (lambda a: spoiled(a, "NaT", "m8[h]"), "NaT"),
    (masked, "masked"),
    (lambda a: list(masked(a)), "masked"),
]


@pytest.mark.parametrize(("spoil", "what"), FAULTS)
def test_first_bad_entry_is_located(model, spoil, what):
    message = rf".*{what}.*row 7, column 1"
    with pytest.raises(ValueError, match="X" + message):
        fit(spoil(X), Y)
    with pytest.raises(ValueError, match="Y" + message):
        fit(X, spoil(Y))
    with pytest.raises(ValueError, match="X" + message):
        model.predict(spoil(X))


@pytest.mark.parametrize(("dtype", "what"), [(str, "text"), (bytes, "text"), (complex, "complex")])
def test_types_that_only_look_real_are_refused(dtype, what):
    with pytest.raises(ValueError, match=rf"X has .*{what}.*row 0, column 0"):
        fit(X.astype(dtype), Y)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (None, "is None"),
        (3.0, "single number"),
        ("data.csv", "text"),
        ({"a": [1, 2]}, "dict"),
        ((row for row in X), "generator"),
        ([[1, 2], [3]], "ragged"),
        (np.ones((40, 2, 2)), r"\(40, 2, 2\)"),
        (np.zeros(40, [("a", float)]), "structured"),
    ],
)
def test_things_that_are_not_tables(model, values, message):
    with pytest.raises(ValueError, match=f"X .*{message}"):
        model.predict(values)
    with pytest.raises(ValueError, match=f"Y .*{message}"):
        fit(X, values)


def test_sparse_matrix():
    sparse = pytest.importorskip("scipy.sparse")
    for kind in (sparse.csr_matrix, sparse.coo_array):
        with pytest.raises(ValueError, match=r"X is sparse.*toarray"):
            fit(kind(X), Y)


def test_one_dimension_is_many_points_of_one_input(model):
    curve = fit(X[:, 0], Y)
    assert_same_model(curve, fit(X[:, :1], Y))
    np.testing.assert_array_equal(curve.predict(X[:, 0]), curve.predict(X[:, :1]))
    with pytest.raises(ValueError, match=r"\(2,\).*\(n, 2\)"):
        model.predict(X[0])
    assert model.predict([]).shape == (0, 3)
