"""Files from earlier releases open, and hold what docs/file-format.md says that they hold."""

import io
import struct
import zlib
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import mrvr

MODELS = Path(__file__).parent / "data" / "models"
NAMES = ["version1", "version1-poly", "version1-precomputed"]
PREDICTIONS = ("mean", "std", "std_without_noise", "first_cov")

VERSION_1 = """
    kernel:int degree:int coef0:real offset:vector length_scale:vector projection:matrix
    relevance_indices:ints centres:matrix relevance_vectors:matrix noise:int weights:matrix
    alpha:vector bias:vector intercept_alpha:real noise_cov:matrix factor:matrix spectrum:matrix
    calibrated_cov:matrix far_cov:matrix reach:real log_evidence:real status:int interpolates:int
    n_rows:int validated_rmse:vector input_names:strings output_names:strings flat_output:int
    history:steps
"""


def expected_tables(name):
    words = iter((MODELS / f"{name}.txt").read_text().split())
    tables = {}
    for key in words:
        rows, cols = int(next(words)), int(next(words))
        tables[key] = np.reshape([float(next(words)) for _ in range(rows * cols)], (rows, cols))
    return tables


def assert_close(actual, expected):
    """To rounding, which differs between instruction sets."""
    np.testing.assert_allclose(actual, expected, rtol=0, atol=1e-12 * np.abs(expected).max())


def read_as_documented(data):
    assert struct.unpack_from("<8sIQ", data) == (b"\x89MRVR\r\n\x1a", 1, len(data) - 24)
    assert struct.unpack("<I", data[-4:]) == (zlib.crc32(data[:-4]),)
    payload = io.BytesIO(data[20:-4])

    def take(codes):
        return struct.unpack(f"<{codes}", payload.read(struct.calcsize(f"<{codes}")))

    def integer():
        return take("q")[0]

    def matrix():
        rows, cols = take("qq")
        return np.reshape(take(f"{rows * cols}d"), (rows, cols), order="F")

    readers = {
        "int": integer,
        "real": lambda: take("d")[0],
        "ints": lambda: np.array(take(f"{integer()}q")),
        "vector": lambda: np.array(take(f"{integer()}d")),
        "matrix": matrix,
        "strings": lambda: [payload.read(integer()).decode() for _ in range(integer())],
        "steps": lambda: [take("qqddq") for _ in range(integer())],
    }
    layout = (field.split(":") for field in VERSION_1.split())
    fields = SimpleNamespace(**{name: readers[kind]() for name, kind in layout})
    assert payload.read() == b""
    return fields


@pytest.mark.parametrize("name", NAMES)
def test_attributes(name):
    model = mrvr.load(MODELS / f"{name}.mrvr")
    for key, table in expected_tables(name).items():
        if key not in ("X", *PREDICTIONS):
            np.testing.assert_array_equal(np.ravel(getattr(model, key)), table.ravel(), key)


@pytest.mark.parametrize("name", NAMES)
def test_predictions(name):
    model, expected = mrvr.load(MODELS / f"{name}.mrvr"), expected_tables(name)
    X = expected["X"]
    mean, std = model.predict(X, return_std=True)
    assert mean.ndim == (1 if name.endswith("precomputed") else 2)
    bare = model.predict(X, return_std=True, include_noise=False)[1]
    for key, values in zip(PREDICTIONS, (mean, std, bare, model.predict_cov(X)[0]), strict=True):
        assert_close(values.ravel(), expected[key].ravel())


def test_names_and_history():
    model = mrvr.load(MODELS / "version1.mrvr")
    assert model.input_names == ("speed", "load", "température")
    assert model.output_names == ("lift", "drag")
    actions = {-1: "remove", 0: "reestimate", 1: "add", 2: "swap", 3: "restart"}
    steps = read_as_documented((MODELS / "version1.mrvr").read_bytes()).history
    assert model.history.tolist() == [(basis, actions[code], *rest) for basis, code, *rest in steps]
    assert set(model.history["action"]) == set(actions.values())


@pytest.mark.parametrize("name", NAMES)
def test_documented_layout_and_formulas(name):
    file = read_as_documented((MODELS / f"{name}.mrvr").read_bytes())
    expected = expected_tables(name)
    z = (expected["X"] - file.offset) / file.length_scale
    if file.projection.size:
        z = z @ file.projection
    if file.kernel == 7:
        k = z[:, file.relevance_indices]
    elif file.kernel == 6:
        k = (z @ file.centres.T + file.coef0) ** file.degree
    else:
        assert file.kernel == 3
        r = np.linalg.norm(z[:, None] - file.centres, axis=2)
        k = (1 + 5**0.5 * r + 5 * r**2 / 3) * np.exp(-(5**0.5) * r)
    assert_close(file.bias + k @ file.weights, expected["mean"])

    squares = (np.column_stack([np.ones(len(z)), k]) @ file.factor) ** 2
    leverage = squares @ file.spectrum if file.noise == 1 else squares.sum(axis=1, keepdims=True)
    spread = file.calibrated_cov if file.calibrated_cov.size else file.noise_cov
    variance = (1 + leverage) * spread.diagonal()
    if file.far_cov.size:
        distance = r.min(axis=1)
        novelty = 1 - np.exp(-4 * np.maximum(distance / file.reach - 1, 0) ** 2)
        assert novelty.min() == 0
        assert novelty.max() == 1
        variance += np.outer(novelty, file.far_cov.diagonal())
    assert_close(np.sqrt(variance), expected["std"])
