"""The Python code in the README, in the docs and in examples/ runs as printed."""

import math
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import mrvr

ROOT = Path(__file__).resolve().parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = {
    path.name: code
    for path in sorted([*ROOT.glob("README.md"), *ROOT.glob("docs/*.md")])
    if (code := "\n".join(BLOCK.findall(path.read_text(encoding="utf-8"))))
}


def run(folder, *arguments):
    environment = {**os.environ, "MPLBACKEND": "agg", "PYTHONUTF8": "1"}
    return subprocess.run(
        [sys.executable, *arguments],
        cwd=folder,
        env=environment,
        capture_output=True,
        encoding="utf-8",
        timeout=300,
    )


def example(folder, name, *arguments):
    result = run(folder, ROOT / "examples" / name, *arguments)
    assert (result.returncode, result.stderr) == (0, "")
    return result.stdout


def figures(label, text):
    return [float(number) for number in re.findall(label + r" +(-?[\d.]+)", text)]


@pytest.mark.parametrize("page", PAGES)
def test_page(tmp_path, page):
    shutil.copytree(ROOT / "examples" / "data", tmp_path / "examples" / "data")
    (tmp_path / "page.py").write_text(PAGES[page], encoding="utf-8")
    result = run(tmp_path, "page.py")
    assert result.returncode == 0, result.stderr


def test_demo(tmp_path):
    text = example(tmp_path, "demo.py")
    scores = figures("R²", text)
    assert len(scores) == 3
    assert min(scores) > 0.97
    assert mrvr.instruction_set() in text


def test_spectra(tmp_path):
    text = example(tmp_path, "spectra.py")
    assert max(figures("RMSE", text)) < 1  # Percent; fat has sd 13.
    good, faulty = figures("novelty is", text)
    assert good < 1 < faulty


def test_surrogate(tmp_path):
    text = example(tmp_path, "surrogate.py")
    assert min(figures("R²", text)) > 0.95
    assert max(figures("serial number", text)) < 0.01 < min(figures("speed", text))


def test_optimum(tmp_path):
    text = example(tmp_path, "optimum.py")
    for label in ("radius", "height", "wall", "mass", "volume", "pressure"):
        on_surrogate, on_simulator = figures(label, text)
        assert on_surrogate == pytest.approx(on_simulator, rel=0.02)


def test_sensitivity(tmp_path):
    text = example(tmp_path, "sensitivity.py")
    published = [0.3139, 0.4424, 0, 0.5576, 0.4424, 0.2437]
    assert figures("known", text) == pytest.approx(published, abs=1e-3)
    assert figures("found", text) == pytest.approx(published, abs=0.03)


def test_active_learning(tmp_path):
    chosen, random = figures("RMSE", example(tmp_path, "active_learning.py"))
    assert chosen <= 0.6 * random


def test_expected_improvement(tmp_path):
    values = figures("least value", example(tmp_path, "expected_improvement.py"))
    assert values[-1] == pytest.approx(5 / (4 * math.pi), abs=1e-4)


def test_forms(tmp_path):
    text = example(tmp_path, "forms.py")
    plain, forecast, alone, together = figures("RMSE", re.sub(".*validated RMSE", "", text))
    assert forecast < 0.2 * plain
    assert together < 0.05 * alone
    assert {path.name for path in tmp_path.iterdir()} == {"forecast.png", "fidelities.png"}


def test_train_for_cpp(tmp_path):
    text = example(tmp_path, "train_for_cpp.py", "trained.mrvr")
    point = [float(value) for value in re.search(r"trained\.mrvr (.*)", text)[1].split()]
    mean, std = mrvr.load(tmp_path / "trained.mrvr").predict([point], return_std=True)
    assert figures("mean", text) == pytest.approx(mean[0], rel=1e-5)
    assert figures("std", text) == pytest.approx(std[0], rel=1e-5)


def test_readme_picture(tmp_path):
    example(tmp_path, "readme_picture.py", "fit.png")
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("name", ["cpp/fit_and_predict.cpp", "c/predict_exported.c"])
def test_a_page_shows_the_example_that_is_compiled(name):
    page = (ROOT / "docs" / f"{Path(name).parent}.md").read_text(encoding="utf-8")
    source = (ROOT / "examples" / name).read_text(encoding="utf-8")
    assert source[source.index("#include") :] in page
