"""What a compiled program pays for mrvr: through an exported header, or through the library."""

from __future__ import annotations

import argparse
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import mrvr
from harness import Table, command_line, duration, run_sections, timed
from problems import ROOT, Array, friedman, real_sets, sincs

PREDICT = """
#include "model.h"
void predict(const double *x, double *mean, double *std) { %s }
"""
TIME_POINTS = """
#include <stdio.h>
#include <time.h>
void predict(const double *x, double *mean, double *std);
int main(void) {
  static double x[4096], mean[64], std[64];
  long calls = 0;
  if (fread(x, sizeof *x, 4096, stdin) == 0) return 1;
  for (; clock() < CLOCKS_PER_SEC / 2; calls += 1000)
    for (int i = 0; i < 1000; ++i) predict(x, mean, std);
  printf("%g", (double)clock() / CLOCKS_PER_SEC / calls);
}
"""
TIME_FIT = """
#include <chrono>
#include <iostream>
#include <mrvr/mrvr.hpp>
int main() {
  Eigen::Index rows = 0, inputs = 0;
  std::cin >> rows >> inputs;
  Eigen::MatrixXd data(inputs + 1, rows);
  for (double& value : data.reshaped()) std::cin >> value;
  const auto x = data.topRows(inputs).transpose(), y = data.bottomRows(1).transpose();
  for (int run = 0; run < 7; ++run) {
    const auto start = std::chrono::steady_clock::now();
    if (!mrvr::fit(x, y).predict_std(x.topRows(1)).std.allFinite()) return 1;
    std::cout << std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count()
              << ' ';
  }
}
"""


def run(folder: Path, command: str, given: bytes = b"") -> str:
    return subprocess.check_output(command.split(), cwd=folder, input=given).decode()


def models() -> Iterator[tuple[str, mrvr.Model, Array]]:
    for problem in sincs(200, outputs=2), friedman(1000):
        yield problem.label, mrvr.fit(problem.X, problem.Y), problem.X
    for name, X, Y in real_sets(["tecator"], None):
        yield name, mrvr.fit(X, Y), X


def exported(folder: Path, call: str, point: Array) -> tuple[float, str, str]:
    """A call's time, the size of its object, and its stack."""
    (folder / "predict.c").write_text(PREDICT % call)
    run(folder, "cc -std=c99 -O2 -fstack-usage -c predict.c")
    run(folder, "cc -std=c99 -O2 main.c predict.o -lm")
    size = int(run(folder, "size predict.o").splitlines()[1].split()[3])
    frames = (folder / "predict.su").read_text().splitlines()
    stack = sum(int(frame.split("\t")[1]) for frame in frames)
    seconds = float(run(folder, "./a.out", point.tobytes()))
    return seconds, f"{size / 1024:.1f} KiB", f"{stack / 1024:.1f} KiB"


def export(args: argparse.Namespace) -> None:
    """One point through an exported header, beside the same call in Python"""
    calls = {"Mean": "model_predict(x, mean);", "With std": "model_predict_std(x, mean, std);"}
    columns = "Model", "Vectors", "Call", "Time", "Over Python's", "Object", "Stack"
    with tempfile.TemporaryDirectory() as scratch, Table(*columns) as table:
        folder = Path(scratch)
        (folder / "main.c").write_text(TIME_POINTS)
        for name, model, X in models():
            model.export_c(folder / "model.h")
            point = np.atleast_2d(X.mean(axis=0))
            for label, call in calls.items():
                seconds, *sizes = exported(folder, call, point)
                peer = timed(lambda m=model, x=point, std=label != "Mean": m.predict(x, std))[1]
                ratio = f"{seconds / peer:.2f}"
                table.row(name, len(model.alpha), label, duration(seconds), ratio, *sizes)


def library(args: argparse.Namespace) -> None:
    """A program that fits 1000 rows of Friedman 1 and predicts, beside the same fit in Python"""
    build = ROOT / "build" / "compiled"
    subprocess.run(["cmake", "-GNinja", "-S", ROOT, "-B", build, "-DMRVR_COMPILED=ON"], check=True)
    subprocess.run(["cmake", "--build", build], check=True)
    problem = friedman(1000)
    numbers = [*problem.X.shape, *np.column_stack([problem.X, problem.Y]).ravel().tolist()]
    compiler = "c++ -std=c++17 -DNDEBUG -pthread -Icpp/include -Iextern/eigen/include fit.cpp"
    linked = "-DMRVR_COMPILED build/compiled/cpp/src/libmrvr_compiled.a"
    variants = [("compiled", flags) for flags in ("-O0", "-O2", "-O2 -march=native")]
    columns = "Target", "Flags", "Build", "Fit", "Over Python's"
    with tempfile.TemporaryDirectory() as scratch, Table(*columns) as table:
        folder = Path(scratch)
        (folder / "fit.cpp").write_text(TIME_FIT)
        for name in ("cpp", "extern", "build"):
            (folder / name).symlink_to(ROOT / name)
        for target, flags in [*variants, ("mrvr", "-O2")]:
            start = time.perf_counter()
            run(folder, f"{compiler} {flags} {linked if target == 'compiled' else ''}")
            building = time.perf_counter() - start
            times = run(folder, "./a.out", " ".join(map(str, numbers)).encode()).split()
            seconds = float(np.median(np.array(times, float)))
            peer = timed(lambda: mrvr.fit(problem.X, problem.Y), budget=5)[1]
            times = duration(building), duration(seconds), f"{seconds / peer:.2f}"
            table.row(f"`mrvr::{target}`", f"`{flags}`", *times)


if __name__ == "__main__":
    run_sections(command_line(__doc__, data=False), {"export": export, "library": library})
