"""Options with a value for each column go by name where both sides have text labels."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

import mrvr
from cases import assert_same_model, waves
from mrvr.sklearn import RelevanceVectorRegressor

X, Y, _, _ = waves(rows=40, inputs=3)
INPUTS, OUTPUTS = pd.DataFrame(X, columns=list("abc")), pd.DataFrame(Y, columns=list("pqr"))
SCALES = pd.Series({"b": 30.0, "c": 2.0, "a": 1.0})
NOISE = np.array([[1, 0.5, 0.2], [0.5, 4, -1], [0.2, -1, 9]]) / 100
LABELLED = pd.DataFrame(NOISE, index=list("pqr"), columns=list("pqr"))
MIXED = LABELLED.loc[list("qrp"), list("qrp")]
VARIANCES = pd.Series(np.diag(MIXED), MIXED.index)


@pytest.mark.parametrize(
    "scales",
    [SCALES, xr.DataArray(SCALES), dd.from_pandas(SCALES, npartitions=1, sort=False)],
    ids=["pandas", "xarray", "dask"],
)
@pytest.mark.parametrize("inputs", [INPUTS, pl.DataFrame(dict(INPUTS))], ids=["pandas", "polars"])
def test_length_scale(inputs, scales):
    assert mrvr.fit(inputs, Y, length_scale=scales).length_scale.tolist() == [1, 30, 2]


def test_length_scale_of_the_estimator_and_on_dask():
    estimator = RelevanceVectorRegressor(length_scale=SCALES).fit(INPUTS, Y)
    lazy = mrvr.fit(dd.from_pandas(INPUTS, npartitions=2), Y, length_scale=SCALES)
    assert estimator.model_.length_scale.tolist() == lazy.length_scale.tolist() == [1, 30, 2]


@pytest.mark.parametrize(
    ("inputs", "scales"),
    [
        (X, SCALES),
        (pd.DataFrame(X), SCALES),
        (pl.DataFrame(X), SCALES),
        (INPUTS, SCALES.set_axis([2, 1, 0])),
    ],
    ids=["array", "numbered columns", "numbered by Polars", "numbered scales"],
)
def test_by_position_without_text_on_both_sides(inputs, scales):
    assert mrvr.fit(inputs, Y, length_scale=scales).length_scale.tolist() == [30, 2, 1]


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (MIXED, NOISE),
        (LABELLED.loc[list("rpq"), list("qrp")], NOISE),
        (pl.DataFrame(dict(MIXED)), NOISE),
        (MIXED.set_axis(range(3), axis=1), NOISE),
        (pl.DataFrame(NOISE), NOISE),
        (VARIANCES, np.diag(NOISE)),
        (VARIANCES.to_frame("variance"), np.diag(NOISE)),
    ],
    ids=[
        "matrix",
        "two orders",
        "columns alone",
        "rows alone",
        "numbered",
        "variances",
        "one column",
    ],
)
def test_noise_cov(given, expected):
    model = mrvr.fit(X, OUTPUTS, length_scale=2, noise_cov=given)
    assert_same_model(model, mrvr.fit(X, Y, length_scale=2, noise_cov=expected))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"length_scale": SCALES.rename({"b": "B"})}, r"length_scale .* X .*\['B', 'b'\]"),
        ({"length_scale": SCALES[["a"]]}, r"length_scale .* X .*\['b', 'c'\]"),
        ({"length_scale": SCALES[list("abca")]}, "length_scale .* repeated"),
        ({"noise_cov": SCALES}, "noise_cov .* Y "),
        ({"noise_cov": MIXED.rename(columns={"p": "s"})}, r"noise_cov .*\['p', 's'\]"),
    ],
)
def test_wrong_names_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        mrvr.fit(INPUTS, OUTPUTS, **options)
