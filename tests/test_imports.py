"""What importing mrvr loads, and what it makes public."""

import importlib
import re
import subprocess
import sys
from pathlib import Path

import pytest

import mrvr

OPTIONAL = ["dask", "distributed", "matplotlib", "pandas", "polars", "pyarrow", "scipy", "sklearn"]


def run(script):
    return subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)


def public(module):
    return {name for name in dir(module) if not name.startswith("_")}


def test_fitting_loads_no_optional_package():
    script = f"""if True:
        import sys, mrvr
        mrvr.fit([1, 2, 3, 4], [1, 3, 2, 5]).predict([2])
        print(set({OPTIONAL}) & set(sys.modules))
    """
    assert run(script).stdout == "set()\n"


def test_public_names():
    names = {"ConvergenceWarning", "Model", "Progress", "fit", "instruction_set", "load"}
    names |= {"CrossValidation", "cross_validate"}
    assert public(mrvr) - {"plot", "sklearn"} == set(mrvr.__all__) == names
    assert not hasattr(mrvr, "anything")


@pytest.mark.parametrize("name", ["plot", "sklearn"])
def test_submodules_load_on_first_use(name):
    assert run(f"import mrvr; print(mrvr.{name}.__name__)").stdout == f"mrvr.{name}\n"
    module = importlib.import_module(f"mrvr.{name}")
    assert public(module) == set(module.__all__)


@pytest.mark.parametrize(("extra", "package"), [("plot", "matplotlib"), ("sklearn", "sklearn")])
def test_missing_extra_says_how_to_install_it(extra, package):
    message = run(f"import sys, mrvr; sys.modules[{package!r}] = None; mrvr.{extra}").stderr
    assert f"mrvr[{extra}]" in message
    assert f'pip install ".[{extra}]"' in message


def test_version_is_that_of_the_distribution():
    project = (Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8")
    assert re.findall(r'^version = "(.*)"', project, re.MULTILINE) == [mrvr.__version__]


def test_instruction_set():
    assert mrvr.instruction_set() in ("baseline", "avx2", "avx512")
