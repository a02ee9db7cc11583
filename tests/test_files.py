"""Model files and pickles: exact round trips, atomic saves, and files that must be refused."""

import copy
import os
import pickle
import struct
import subprocess
import sys

import joblib
import numpy as np
import pytest

import mrvr
from cases import assert_same_model, waves

X, Y, X_TEST, _ = waves(rows=40)
MAGIC_SIZE = 8


def cauchy(A, B):
    return 1 / (1 + np.square(A[:, None] - B).sum(axis=2))


@pytest.fixture(scope="module")
def model():
    return mrvr.fit(X, Y, length_scale=3.0)


@pytest.fixture
def path(model, tmp_path):
    model.save(tmp_path / "model.mrvr")
    return tmp_path / "model.mrvr"


def assert_identical(restored, model):
    assert type(restored) is mrvr.Model
    assert_same_model(restored, model)
    for method in (
        lambda m: m.predict(X_TEST),
        lambda m: m.predict(X_TEST, return_std=True),
        lambda m: m.predict_cov(X_TEST, include_noise=False),
        lambda m: m.sample(X_TEST, 2),
        lambda m: m.history,
    ):
        np.testing.assert_array_equal(method(restored), method(model), strict=True)
    assert str(restored) == str(model)


@pytest.mark.parametrize("y", [Y, Y[:, 0], np.ones(40)], ids=["three", "flat", "constant"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"kernel": "matern32", "length_scale": [2, 3], "whiten": True, "noise": "diagonal"},
        {"kernel": "poly", "degree": 2, "coef0": 0.5, "length_scale": 3},
        {"kernel": "linear", "fit_intercept": False},
        {"kernel": "precomputed"},
    ],
    ids=lambda options: options.get("kernel", "default"),
)
def test_round_trip(tmp_path, y, options):
    model = mrvr.fit(X, y, **options)
    model.save(tmp_path / "model")
    assert_identical(mrvr.load(tmp_path / "model"), model)


@pytest.mark.parametrize("protocol", [0, 2, pickle.HIGHEST_PROTOCOL])
def test_pickle(model, protocol):
    data = pickle.dumps(model, protocol)
    assert b"_core" not in data  # Pickles outlive private modules.
    assert_identical(pickle.loads(data), model)


def test_joblib_and_copies(model, tmp_path):
    joblib.dump(model, tmp_path / "model.joblib", compress=3)
    for other in (joblib.load(tmp_path / "model.joblib"), copy.copy(model), copy.deepcopy(model)):
        assert_identical(other, model)


def test_callable_kernel_pickles_but_is_not_saved(path):
    model, before = mrvr.fit(X, Y, kernel=cauchy, length_scale=3), path.read_bytes()
    assert_identical(pickle.loads(pickle.dumps(model)), model)
    with pytest.raises(ValueError, match=r"callable.*pickle"):
        model.save(path)
    assert path.read_bytes() == before


@pytest.mark.parametrize("kind", [str, os.fsencode, lambda path: path])
@pytest.mark.parametrize("name", ["no suffix", "modèle été.mrvr", "模型", "m" * 250])
def test_odd_paths(model, tmp_path, monkeypatch, kind, name):
    monkeypatch.chdir(tmp_path)
    model.save(name)
    model.save(kind(tmp_path / name))
    assert os.listdir() == [name]
    assert_identical(mrvr.load(kind(tmp_path / name)), model)


@pytest.mark.skipif(sys.platform != "linux", reason="other systems insist on Unicode names")
def test_path_that_is_not_unicode(model, tmp_path):
    path = os.fsencode(tmp_path) + b"/caf\xe9"
    model.save(path)
    assert_identical(mrvr.load(path), model)


def test_paths_that_cannot_be_used(model, tmp_path):
    with pytest.raises(FileNotFoundError, match="absent"):
        mrvr.load(tmp_path / "absent")
    with pytest.raises(FileNotFoundError, match="absent"):
        model.save(tmp_path / "absent" / "model")
    (tmp_path / "folder").mkdir()
    for action in (model.save, mrvr.load):
        with pytest.raises(OSError, match="folder"):
            action(tmp_path / "folder")
        with pytest.raises(ValueError, match="null"):
            action(f"{tmp_path}/model\0.new")
    assert os.listdir(tmp_path) == ["folder"]


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
@pytest.mark.parametrize("killed", [False, True])
def test_failed_save_leaves_the_old_file(path, killed):
    before = path.read_bytes()
    path.chmod(0o600)
    script = f"""if True:
        import resource, signal, sys, mrvr
        model = mrvr.load(sys.argv[1])
        signal.signal(signal.SIGXFSZ, signal.SIG_DFL if {killed} else signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
        model.save(sys.argv[1])
    """
    result = subprocess.run([sys.executable, "-c", script, path], capture_output=True, text=True)
    assert path.read_bytes() == before
    if killed:
        assert result.returncode < 0
        assert [entry.stat().st_mode & 0o777 for entry in path.parent.iterdir()] == [0o600] * 2
    else:
        assert "OSError" in result.stderr
        assert os.listdir(path.parent) == [path.name]


def refusal(path, data):
    path.write_bytes(data)
    with pytest.raises(ValueError, match=r"truncated|damaged|not an mrvr model|newer") as caught:
        mrvr.load(path)
    return str(caught.value).replace(str(path), "")


def test_file_cut_anywhere(path):
    data = path.read_bytes()
    for length in (*range(MAGIC_SIZE, 64), *range(64, len(data), 97), len(data) - 1):
        assert "truncated" in refusal(path, data[:length]), length


def test_bit_flipped_anywhere(path):
    data, header_size = path.read_bytes(), MAGIC_SIZE + struct.calcsize("<IQ")
    for position in (*range(64), *range(64, len(data), 97), len(data) - 1):
        flipped = bytearray(data)
        flipped[position] ^= 1 << position % 8
        message = refusal(path, flipped)
        assert position < header_size or "damaged" in message, position


def test_file_with_something_appended(path):
    assert "damaged" in refusal(path, path.read_bytes() + b"\n")


def test_foreign_files(model, path):
    for data in (b"x,y\n1,2\n" * 50, pickle.dumps(model), bytes(1000)):
        assert "not an mrvr model" in refusal(path, data)


def test_newer_file(path):
    data = bytearray(path.read_bytes())
    (version,) = struct.unpack_from("<I", data, MAGIC_SIZE)
    struct.pack_into("<I", data, MAGIC_SIZE, version + 1)
    assert "newer" in refusal(path, data)
