"""Fits and predictions on a real cluster: two worker processes on loopback."""

import os

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from matplotlib.figure import Figure

import dense
import mrvr
from cases import assert_close, assert_same_model, waves

X, Y, X_TEST, _ = waves(rows=24_000)
WEIGHTS = np.random.default_rng(0).choice([0, 0.5, 1, 2], len(X), p=[0.1, 0.3, 0.3, 0.3])
FRAME = pd.DataFrame(np.column_stack([X, Y, WEIGHTS]), columns=list("abpqrw"))
OPTIONS = {"length_scale": 1.5, "max_candidates": 80}


@pytest.fixture(scope="module", autouse=True)
def client():
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        # Even without a dashboard the scheduler would claim port 8787.
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )
    with cluster, Client(cluster) as client:
        yield client


@pytest.fixture(scope="module")
def in_memory():
    return mrvr.fit(FRAME[["a", "b"]], FRAME[["p", "q", "r"]], **OPTIONS)


def chunked(values, rows=5000):
    return da.from_array(values, chunks=(rows, 1)[: values.ndim])


def with_unknown_chunks(values):
    """Pads the rows and filters the padding out again, which leaves the first chunk empty."""
    padded = chunked(np.concatenate([np.full_like(values[:6000], 1e9), values]))
    return padded[padded[:, 0] < 1e9]


def assert_matches(model, expected):
    """The sums are taken in another order, so the two differ by rounding."""
    np.testing.assert_array_equal(model.relevance_indices, expected.relevance_indices)
    assert_close(model.noise_cov, expected.noise_cov)
    assert_close(model.predict(X_TEST, return_std=True), expected.predict(X_TEST, return_std=True))


@pytest.mark.parametrize(
    ("x", "y"),
    [
        (chunked(X), chunked(Y)),
        (chunked(X, 7001), chunked(Y, (0, 1, 12_000, 0, 11_999))),
        (with_unknown_chunks(X), chunked(Y, 9000)),
        (chunked(X), Y),
        (FRAME[["a", "b"]], with_unknown_chunks(Y)),
    ],
    ids=["alike", "unlike", "unknown", "Y in memory", "X in memory"],
)
def test_same_as_in_memory(in_memory, x, y):
    assert_matches(mrvr.fit(x, y, **OPTIONS), in_memory)


def test_frames_with_weights(noise):
    frame = dd.from_pandas(FRAME, npartitions=5)
    x, y = frame[["a", "b"]], frame[["p", "q", "r"]].repartition(npartitions=3)
    model = mrvr.fit(x, y, sample_weight=frame["w"], noise=noise, **OPTIONS)
    assert (model.input_names, model.output_names) == (("a", "b"), ("p", "q", "r"))
    assert_matches(model, mrvr.fit(X, Y, sample_weight=WEIGHTS, noise=noise, **OPTIONS))


@pytest.mark.parametrize("weights", [3, WEIGHTS, WEIGHTS * (np.arange(len(X)) >= 5000)])
def test_weights(weights):
    expected = mrvr.fit(X, Y[:, 0], sample_weight=weights, **OPTIONS)
    assert_matches(mrvr.fit(chunked(X), Y[:, 0], sample_weight=weights, **OPTIONS), expected)
    lazy = chunked(np.broadcast_to(weights, len(X)), 9000)
    assert_matches(mrvr.fit(X, Y[:, 0], sample_weight=lazy, **OPTIONS), expected)


@pytest.mark.parametrize(("rows", "cap"), [(60, None), (len(X), 80)])
def test_automatic_defaults(rows, cap):
    x, y = X[:rows].astype(np.float32), Y[:rows]
    model = mrvr.fit(chunked(x, rows // 3), chunked(y, rows // 4), max_candidates=cap)
    assert_matches(model, mrvr.fit(x, y, max_candidates=cap))


def test_callable_kernel():
    def kernel(A, B):
        return np.exp(-np.abs(A[:, None] - B).sum(axis=2) / 4)

    options = {"kernel": kernel, "length_scale": 1, "max_candidates": 30}
    assert_matches(mrvr.fit(chunked(X), chunked(Y), **options), mrvr.fit(X, Y, **options))


def test_losing_a_worker_changes_nothing(client, tmp_path):
    armed = tmp_path / "armed"

    def read(chunk, block_id):
        if block_id[0] == 3 and armed.exists():
            armed.unlink()
            os._exit(1)  # The worker dies with the sums that it holds.
        return chunk

    def arm(progress):
        if (progress.stage, progress.done) == ("accumulate", 0):
            armed.touch()

    x = da.from_array(X, chunks=(3000, 2)).map_blocks(read, meta=X[:0])
    expected = mrvr.fit(x, chunked(Y), **OPTIONS)
    workers = set(client.nthreads())
    assert_same_model(mrvr.fit(x, chunked(Y), callback=arm, **OPTIONS), expected)
    assert len(workers - set(client.nthreads())) == 1


def changing(values, change, flag=None):
    """Its last chunk is changed anew at each computation, or at each once the `flag` exists."""

    def read(chunk, block_id):
        changes = block_id[0] == 2 and (flag is None or flag.exists())
        return change(np.random.default_rng(), chunk) if changes else chunk

    rows = da.from_array(values, chunks=(len(values) // 3, -1)[: values.ndim])
    return rows.map_blocks(read, meta=values[:0])


def shuffle(rng, chunk):
    return rng.permutation(chunk)


@pytest.mark.parametrize("rows", [300, len(X)])
@pytest.mark.parametrize("name", ["X", "Y", "sample_weight"])
def test_rows_that_change_their_order_are_refused(name, rows):
    arrays = {"X": X[:rows] + 1e9, "Y": Y[:rows], "sample_weight": WEIGHTS[:rows]}
    arrays[name] = changing(arrays[name], shuffle)
    with pytest.raises(ValueError, match=rf"{name} at row {2 * rows // 3} .*persist\(\)"):
        mrvr.fit(**arrays, **OPTIONS)


@pytest.mark.parametrize(
    "usual",
    [Y[:, 0], 1.0 * (Y[:, 0] > 1), 1.0 * (np.arange(len(Y)) % 1000 == 7)],
    ids=["dense", "mostly zero", "nearly all zero"],
)
def test_a_sentinel_does_not_hide_a_shuffle(usual):
    def shuffle_the_rest(rng, chunk):
        return np.r_[-1e12, rng.permutation(chunk[1:])]

    with pytest.raises(ValueError, match="persist"):
        mrvr.fit(X, changing(usual, shuffle_the_rest), **OPTIONS)


def test_two_rows_that_swap_in_the_last_pass_are_refused(tmp_path):
    def arm(progress):
        if progress.stage == "accumulate":
            (tmp_path / "flag").touch()

    def swap(_, chunk):
        return chunk[np.r_[:5, 6, 5, 7 : len(chunk)]]

    with pytest.raises(ValueError, match="persist"):
        mrvr.fit(changing(X, swap, tmp_path / "flag"), Y, callback=arm, **OPTIONS)


def test_rows_that_come_and_go_are_refused():
    def drop(rng, chunk):
        return chunk[rng.integers(1, 100) :]

    with pytest.raises(ValueError, match="persist"):
        mrvr.fit(changing(X, drop), Y, **OPTIONS)


def test_persisting_mends_a_shuffle(in_memory):
    both = changing(np.column_stack([X, Y]), shuffle).persist()
    model = mrvr.fit(both[:, :2], both[:, 2:], **OPTIONS)
    assert_close(model.predict(X_TEST), in_memory.predict(X_TEST), 0.05)


@pytest.mark.parametrize("values", [X, X + 1e9, X.astype(np.float32)])
def test_last_bits_may_change(values):
    def round_otherwise(rng, chunk):
        return np.where(rng.random(chunk.shape) < 0.5, chunk, np.nextafter(chunk, 0))

    model = mrvr.fit(changing(values, round_otherwise), Y, **OPTIONS)
    assert np.sqrt(model.noise_cov.diagonal()) == pytest.approx(0.1, rel=0.05)


def test_extreme_rows_in_several_chunks():
    x = X.copy()
    x[[7, 9000, 23_000]] *= 100
    options = {**OPTIONS, "kernel": "poly"}
    model = mrvr.fit(chunked(x), chunked(Y), **options)
    expected = dense.Posterior(model, x, Y, dense.by_qr, **options)
    assert_close(model.predict(X_TEST), expected.mean(X_TEST), 1e-8)


def test_frame_that_is_computed_for_a_plot_is_matched_by_name(in_memory):
    frame = dd.from_pandas(FRAME[:50][["b", "a", "r", "q", "p"]], npartitions=2)
    points = mrvr.plot.predicted_vs_observed(
        in_memory, frame[["b", "a"]], frame[["r", "q", "p"]], output="p", ax=Figure().subplots()
    ).collections[0]
    assert_close(points.get_offsets().T, np.array([Y[:50, 0], in_memory.predict(X[:50])[:, 0]]))


@pytest.mark.parametrize("name", ["X", "Y", "sample_weight"])
def test_first_nan_is_located(name):
    arrays = {"X": X.copy(), "Y": Y.copy(), "sample_weight": WEIGHTS.copy()}
    arrays[name][[12_345, 20_000]] = np.nan
    with pytest.raises(ValueError, match="12345") as usual:
        mrvr.fit(**arrays, **OPTIONS)
    with pytest.raises(ValueError, match=name) as caught:
        mrvr.fit(**{key: chunked(values) for key, values in arrays.items()}, **OPTIONS)
    assert str(caught.value) == str(usual.value)


@pytest.mark.parametrize(
    ("x", "y", "message"),
    [
        (with_unknown_chunks(X), chunked(Y[1:]), r"\(24000, 2\).*\(23999, 3\)"),
        (da.ones((9, 2, 2)), da.ones(9), r"X .*\(9, 2, 2\)"),
        (da.ones((0, 2)), da.ones(0), "0 sample"),
        (da.ones((1, 2)), da.ones(1), "1 sample"),
        (da.ones((9, 2), dtype=complex), da.ones(9), "X has a complex"),
    ],
)
def test_bad_collections(x, y, message):
    with pytest.raises(ValueError, match=message):
        mrvr.fit(x, y, **OPTIONS)


@pytest.mark.parametrize(
    "points",
    [
        chunked(X[:6000], (2000, 0, 4000)),
        with_unknown_chunks(X[:6000]),
        dd.from_pandas(FRAME[:6000][["w", "b", "a"]], npartitions=3),
    ],
    ids=["array", "unknown", "frame"],
)
def test_predictions_are_collections(in_memory, points):
    def predictions(x):
        return (
            in_memory.predict(x),
            *in_memory.predict(x, return_std=True, include_noise=False),
            *in_memory.predict_interval(x, level=0.8),
            in_memory.predict_cov(x),
        )

    lazy = predictions(points)
    assert all(isinstance(array, da.Array) for array in lazy)
    for actual, expected in zip(da.compute(*lazy), predictions(X[:6000]), strict=True):
        assert_close(actual, expected, 1e-12)


def test_prediction_is_lazy_but_checks_what_it_can():
    model, x = mrvr.fit(X[:100, 0], Y[:100, 0], length_scale=1.5), X[:, 0].copy()
    x[12_345] = np.nan
    mean = model.predict(chunked(x))
    assert mean.shape == x.shape
    assert_close(mean[:10].compute(), model.predict(x[:10]), 1e-12)
    with pytest.raises(ValueError, match="row 12345"):
        mean.compute()
    with pytest.raises(ValueError, match="shape"):
        model.predict(chunked(X))
    with pytest.raises(ValueError, match="level"):
        model.predict_interval(chunked(x), level=2)


@pytest.mark.parametrize("robust", [False, True])
def test_missing_values_and_outliers(robust):
    rng = np.random.default_rng(1)
    # The noise suits the weights, so that no good value is far out.
    y = rng.normal(np.sin(X[:, [0, 1, 0]] + [0, 1, 2]), 0.1 / np.sqrt(WEIGHTS.clip(0.5))[:, None])
    y[rng.random(y.shape) < [0.2, 0.6, 0.995]] = np.nan
    outliers = np.flatnonzero(WEIGHTS)[7::500] if robust else []
    y[outliers, 0] = -999
    options = {"missing": "skip", "robust": robust, "sample_weight": WEIGHTS, **OPTIONS}
    model = mrvr.fit(chunked(X), chunked(y, 7000), **options)
    assert_matches(model, expected := mrvr.fit(X, y, **options))
    assert list(model.outliers) == list(expected.outliers) == list(outliers)


def test_errors_about_missing_values():
    y = Y.copy()
    y[1:, 2] = np.nan
    with pytest.raises(ValueError, match=r'Y has NaN at row 1, column 2.*missing="skip"'):
        mrvr.fit(chunked(X), chunked(y), **OPTIONS)
    with pytest.raises(ValueError, match="column 2 of Y has only 1 measured value"):
        mrvr.fit(chunked(X), chunked(y), missing="skip", **OPTIONS)


@pytest.mark.parametrize("lazy", [False, True])
def test_weights_of_new_observations(in_memory, lazy):
    weights = np.linspace(0.1, 5, len(X_TEST))
    given = chunked(weights, 70) if lazy else weights
    std = in_memory.predict(chunked(X_TEST, 50), return_std=True, sample_weight=given)[1]
    assert_close(std.compute(), in_memory.predict(X_TEST, True, sample_weight=weights)[1])
    cov = in_memory.predict_cov(chunked(X_TEST, 50), sample_weight=4)
    assert_close(cov.compute(), in_memory.predict_cov(X_TEST, sample_weight=4))
