"""What every benchmark script needs: a command line, timing, Markdown tables and pictures."""

from __future__ import annotations

import argparse
import os
import platform
import statistics
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import numpy as np

import mrvr
from problems import ROOT

if TYPE_CHECKING:
    from matplotlib.figure import Figure

T = TypeVar("T")
Section = Callable[[argparse.Namespace], None]


def command_line(description: str | None, *, data: bool = True) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    if data:
        parser.add_argument("--data", type=Path, metavar="FOLDER", help="where the data sets are")
    parser.add_argument(
        "--out", type=Path, default=ROOT / "build" / "benchmarks", help="where pictures go"
    )
    return parser


def describe_machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = (line.split(": ")[1] for line in lines if line.startswith("model name"))
    cpu = next(names, platform.machine())
    return f"{cpu}, {os.cpu_count()} cores; mrvr's {mrvr.instruction_set()} build."


def run_sections(parser: argparse.ArgumentParser, sections: Mapping[str, Section]) -> None:
    """Run the sections named on the command line, or all. A docstring is a section's heading."""
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(sections)} (default: all)")
    args = parser.parse_args()
    if unknown := set(args.sections) - set(sections):
        parser.error(f"unknown section {unknown.pop()}: choose from {', '.join(sections)}")
    print(describe_machine(), end="\n\n")
    for name in args.sections or sections:
        print(f"## {sections[name].__doc__}\n", flush=True)
        sections[name](args)


def timed(work: Callable[[], T], budget: float = 1.0) -> tuple[T, float]:
    """Repeat `work` until `budget` seconds are spent; return its result and median time."""
    times: list[float] = []
    deadline = time.perf_counter() + budget
    while True:
        start = time.perf_counter()
        result = work()
        end = time.perf_counter()
        times.append(end - start)
        if end >= deadline:
            return result, statistics.median(times)


def product_peak() -> float:
    """The operations per second at which NumPy multiplies two large matrices."""
    size = 2000
    A = np.random.default_rng(0).standard_normal((size, size))
    multiply = partial(np.matmul, A, A, out=np.empty_like(A))
    return 2 * size**3 / min(timed(multiply, budget=0)[1] for _ in range(8))


def duration(seconds: float) -> str:
    if seconds >= 100:
        return f"{seconds:.0f} s"
    unit, scale = ("s", 1) if seconds >= 1 else ("ms", 1e3) if seconds >= 1e-3 else ("µs", 1e6)
    return f"{seconds * scale:.3g} {unit}"


class Table:
    """A Markdown table that prints each row as soon as it is measured."""

    def __init__(self, *columns: str) -> None:
        self.row(*columns)
        print("|---" * len(columns) + "|")

    def __enter__(self) -> Table:
        return self

    def __exit__(self, *_: object) -> None:
        print(flush=True)

    def row(self, *cells: object) -> None:
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_table(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with Table(*columns) as table:
        for row in rows:
            table.row(*row)


def new_figure(width: float, height: float) -> Figure:
    from matplotlib.figure import Figure  # Imported late: it would count in the peak memory.

    return Figure(figsize=(width, height), layout="constrained")


def save_figure(figure: Figure, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=130)
    print(f"Drew {path}\n")
