"""Makes and builds other people's CMake projects."""

from __future__ import annotations

import subprocess
import textwrap
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
HEAD = "cmake_minimum_required(VERSION 3.21)\nproject(parent LANGUAGES CXX)\n"


def run(*command: object, **options: object) -> str:
    words = [str(word) for word in command]
    result = subprocess.run(words, capture_output=True, text=True, check=False, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def write(folder: Path, files: dict[str, str]) -> Path:
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        head = HEAD if name == "CMakeLists.txt" else ""
        (folder / name).write_text(head + textwrap.dedent(content))
    return folder


def configure(source: Path, build: Path, **variables: object) -> Path:
    settings = (f"-D{name}={value}" for name, value in variables.items())
    run("cmake", "-G", "Ninja", "-S", source, "-B", build, *settings)
    return build


def install(build: Path, prefix: Path) -> set[str]:
    """Returns the files in the prefix."""
    run("cmake", "--install", build, "--prefix", prefix)
    return {path.relative_to(prefix).as_posix() for path in prefix.rglob("*") if path.is_file()}
