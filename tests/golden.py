"""The results of the author's own programs, in data/golden, and how closely they must be met.

In them basis 0 is the constant and basis i is training row i - 1.
"""

from pathlib import Path

import numpy as np

import reference

_FOLDER = Path(__file__).parent / "data" / "golden"
_ACTIONS = {1: "add", 0: "reestimate", -1: "remove"}

TOLERANCE = 1e-6
# The author's program never converges on this case: it keeps a root that is worse than α = inf.
STALL = "existing_V5_N50_U1_stall"
CASES = sorted(path.stem for path in _FOLDER.glob("*.npz") if path.stem != STALL)


def load(name):
    """The arrays of one file, plus `noise` as mrvr.fit names it and `path` as reference.Step."""
    with np.load(_FOLDER / f"{name}.npz") as file:
        case = {key: value if value.ndim else value.item() for key, value in file.items()}
    case["noise"] = {"proposed": "full", "existing": "diagonal"}[case["method"]]
    steps = zip(case["path_index"], case["path_action"], case["path_gain"], strict=True)
    case["path"] = [reference.Step(int(i), _ACTIONS[a], twice / 2) for i, a, twice in steps]
    return case


def assert_close(actual, expected):
    """To the tolerance, relative to the largest entry."""
    assert np.shape(actual) == np.shape(expected)
    largest = np.max(np.abs(expected), initial=0)
    np.testing.assert_allclose(actual, expected, rtol=0, atol=TOLERANCE * largest)


def assert_each_close(actual, expected):
    """To the tolerance, relative to each entry."""
    assert np.shape(actual) == np.shape(expected)
    np.testing.assert_allclose(actual, expected, rtol=TOLERANCE, atol=0)


def assert_same_path(actual, expected):
    assert [(s.basis, s.action) for s in actual] == [(s.basis, s.action) for s in expected]
    assert_close([s.gain for s in actual], [s.gain for s in expected])
