"""Every build of the inner loops that this machine can run, each in a process of its own."""

import json
import os
import platform
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import golden
from mrvr import _core

SUPPORTED = _core.supported_instruction_sets

# No size is a multiple of a register's width, so that the remainder loops run too.
FIT = """
import json
import numpy as np
import mrvr

rng = np.random.default_rng(0)
X = rng.uniform(-3, 3, (203, 2))
Y = np.sin(X @ rng.normal(size=(2, 3))) + 0.2 * rng.normal(size=(203, 3))
fits = {}
for search in ("paper", "auto"):
    for noise in ("full", "diagonal"):
        model = mrvr.fit(X, Y, length_scale=1.0, search=search, noise=noise)
        mean, std = model.predict(X, return_std=True)
        fits[f"{search}, {noise}"] = [a.tolist() for a in (model.relevance_indices, mean, std)]
print(json.dumps({"name": mrvr.instruction_set(), "fits": fits}))
"""


def run(code, override):
    environment = {name: value for name, value in os.environ.items() if name != "MRVR_ISA"}
    if override is not None:
        environment["MRVR_ISA"] = override
    command = [sys.executable, "-c", code]
    return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=120)


def output_of(code, override):
    process = run(code, override)
    assert process.returncode == 0, process.stderr
    return process.stdout.strip()


@pytest.fixture(scope="module")
def results():
    return {name: json.loads(output_of(FIT, name)) for name in SUPPORTED}


@pytest.mark.parametrize("name", SUPPORTED)
def test_the_override_runs_that_build(results, name):
    assert results[name]["name"] == name
    rounded_alike = [other for other in results if results[other]["fits"] == results[name]["fits"]]
    assert rounded_alike == [name]


@pytest.mark.parametrize("name", SUPPORTED[1:])
def test_each_build_gives_the_fit_of_the_baseline(results, name):
    for label, (indices, mean, std) in results["baseline"]["fits"].items():
        actual_indices, actual_mean, actual_std = results[name]["fits"][label]
        np.testing.assert_array_equal(actual_indices, indices, err_msg=label)
        golden.assert_close(actual_mean, mean)
        golden.assert_each_close(actual_std, std)


@pytest.mark.parametrize("override", [None, ""])
def test_the_default_is_the_widest_build(override):
    code = "import mrvr; print(mrvr.instruction_set())"
    assert output_of(code, override) == SUPPORTED[-1]


@pytest.mark.skipif(
    (platform.system(), platform.machine()) != ("Linux", "x86_64"), reason="needs x86-64 Linux"
)
def test_detection_agrees_with_the_kernel():
    flags = set(Path("/proc/cpuinfo").read_text().split())
    avx2 = {"avx2", "fma", "bmi1", "bmi2"}
    avx512 = avx2 | {"avx512f", "avx512dq", "avx512cd", "avx512bw", "avx512vl"}
    needs = {"baseline": set(), "avx2": avx2, "avx512": avx512}
    assert list(SUPPORTED) == [name for name, needed in needs.items() if needed <= flags]


def test_an_unknown_override_fails_the_import():
    process = run("import mrvr", "sse9")
    assert process.returncode == 1
    assert "ImportError: MRVR_ISA='sse9' is unknown" in process.stderr
    assert ", ".join(SUPPORTED) in process.stderr


def test_a_build_that_the_machine_cannot_run_is_refused():
    with pytest.raises(ValueError, match="MRVR_ISA='avx2' is not supported by this machine"):
        _core.choose_instruction_set("avx2", ["baseline"])
