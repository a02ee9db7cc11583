"""Both headers of some models on a Cortex-M4F, under QEMU: flash, stack and instructions.

It needs Debian's gcc-arm-none-eabi, libnewlib-arm-none-eabi and qemu-system-arm. It fails if the
processor's predictions are not the model's.
"""

from __future__ import annotations

import argparse
import subprocess
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import mrvr
from harness import Table, command_line, run_sections
from oracles import exported
from problems import Array, friedman, real_sets, sincs, suite_sets

# For Arm's MPS2 board with the AN386 image. It prints the bytes of its results in hexadecimal.
FIRMWARE = """
#include <stdint.h>
#include "model.h"

#define STACK_TOP 0x20400000u
#define STACK_WORDS 65536
#define PAINT 0xa5a5a5a5u
#define TIMER ((volatile uint32_t *)0x40000000u) /* Control, value and reload. */

extern const REAL points[POINTS][model_N_INPUTS];
struct { uint32_t ticks, stack; REAL mean[POINTS][model_N_OUTPUTS], std[POINTS][model_N_OUTPUTS]; }
    results;

static void semihost(uint32_t operation, const void *argument) {
  register uint32_t r0 __asm__("r0") = operation;
  register const void *r1 __asm__("r1") = argument;
  __asm__ volatile("bkpt 0xab" : "+r"(r0) : "r"(r1) : "memory");
}

__attribute__((noipa)) static void predict(const REAL *x, REAL *mean, REAL *std) {
  (void)x, (void)mean, (void)std;
  CALL;
}

__attribute__((noipa)) static void measure(void) {
  volatile uint32_t *top, *word;
  __asm__ volatile("mov %0, sp" : "=r"(top));
  for (word = top - STACK_WORDS; word < top; ++word) *word = PAINT;
  TIMER[2] = TIMER[1] = UINT32_MAX;
  TIMER[0] = 1;
  for (int i = 0; i < POINTS; ++i) predict(points[i], results.mean[i], results.std[i]);
  results.ticks = UINT32_MAX - TIMER[1];
  for (word = top - STACK_WORDS; word < top && *word == PAINT;) ++word;
  results.stack = 4 * (uint32_t)(top - word);
}

void reset(void) {
  *(volatile uint32_t *)0xe000ed88u |= 0xfu << 20; /* Turns the floating-point unit on. */
  __asm__ volatile("dsb; isb");
  measure();
  for (unsigned i = 0; i < sizeof results; ++i) {
    const unsigned byte = ((const unsigned char *)&results)[i];
    const char digits[] = {"0123456789abcdef"[byte / 16], "0123456789abcdef"[byte % 16], 0};
    semihost(4, digits);
  }
  semihost(0x18, (const void *)0x20026); /* Exits. */
}

__attribute__((section(".vectors"), used)) const struct { uint32_t stack; void (*reset)(void); }
    vectors = {STACK_TOP, reset};
"""
COMPILER = (
    "arm-none-eabi-gcc -mcpu=cortex-m4 -mthumb -mfloat-abi=hard -mfpu=fpv4-sp-d16 -O2 -Wall -Wextra"
    " -Werror --specs=nano.specs -nostartfiles -ffunction-sections -fdata-sections"
    " -Wl,--gc-sections,--section-start=.vectors=0,-Ttext=0x100,--entry=reset,--undefined=vectors"
)
# Each instruction takes a nanosecond, and the timer ticks at 25 MHz.
EMULATOR = "qemu-system-arm -M mps2-an386 -nic none -nographic -semihosting -icount shift=0 -kernel"
INSTRUCTIONS_PER_TICK = 40
CALLS = {"Mean": "model_predict(x,mean)", "With std": "model_predict_std(x,mean,std)"}


class Run(NamedTuple):
    flash: int
    stack: int
    instructions: float
    mean: Array
    std: Array


def output_of(folder: Path, command: str) -> str:
    return subprocess.check_output(
        command.split(), cwd=folder, stderr=subprocess.STDOUT, text=True, timeout=600
    )


def emulate(folder: Path, model: mrvr.Model, dtype: exported.Dtype, call: str, X: Array) -> Run:
    """The flash is what the call adds to a program without it, with its share of libm."""
    real, flags = (
        ("float", " ".join(exported.WITHOUT_DOUBLE)) if dtype == "float32" else ("double", "")
    )
    model.export_c(folder / "model.h", dtype=dtype)
    (folder / "firmware.c").write_text(FIRMWARE)
    values = ", ".join(float(value).hex() for value in X.astype(dtype).ravel())
    (folder / "points.c").write_text(f"const {real} points[] = {{{values}}};\n")
    sizes = []
    for own in "(void)0", call:
        defines = f"-DREAL={real} -DPOINTS={len(X)} -DCALL={own}"
        output_of(folder, f"{COMPILER} {flags} {defines} firmware.c points.c -lm")
        text, data = output_of(folder, "arm-none-eabi-size a.out").splitlines()[1].split()[:2]
        sizes.append(int(text) + int(data))
    if dtype == "float32" and "__aeabi_d" in output_of(folder, "arm-none-eabi-nm a.out"):
        raise SystemExit("The float header calls on arithmetic in double.")
    results = bytes.fromhex(output_of(folder, f"{EMULATOR} a.out").splitlines()[-1])
    ticks, stack = np.frombuffer(results[:8], np.uint32).tolist()
    mean, std = np.frombuffer(results[8:], dtype).reshape(2, len(X), -1).astype(float)
    return Run(sizes[1] - sizes[0], stack, INSTRUCTIONS_PER_TICK * ticks / len(X), mean, std)


def check(run: Run, model: mrvr.Model, X: Array, share: float, with_std: bool) -> None:
    """That it differs from Python by no more than this share of the model's std."""
    mean, std = (values.reshape(run.mean.shape) for values in model.predict(X, return_std=True))
    differences = [run.mean - mean, run.std - std] if with_std else [run.mean - mean]
    if not np.sqrt(np.mean((differences / std) ** 2, axis=1)).max() < share:
        raise SystemExit("The processor's predictions differ from the model's.")


def problems(folder: Path | None) -> Iterator[tuple[str, Array, Array, dict[str, Any]]]:
    for problem in sincs(200, outputs=2), friedman(1000):
        yield problem.label, problem.X, problem.Y, {}
    for name, X, Y in real_sets(["tecator"], None):
        yield f"{name}, `max_vectors=5`", X, Y, {"max_vectors": 5, "adapt": True}
    for name, splits in suite_sets(["truss"], folder):
        yield name, splits[0].X, splits[0].Y, {}


def headers(args: argparse.Namespace) -> None:
    """One point on a Cortex-M4F: the default fit in double, and `precision="single"` in float"""
    sizes = "Vectors", "Flash, KiB", "Stack, bytes", "Instructions"
    with (
        tempfile.TemporaryDirectory() as scratch,
        Table("Model", "Call", *sizes, "Double over float") as table,
    ):
        for name, X, Y, options in problems(args.data):
            double, single = (mrvr.fit(X, Y, precision=p, **options) for p in ("double", "single"))
            vectors = [sum(len(part.alpha) for part in m.parts) for m in (double, single)]
            for label, call in CALLS.items():
                slow = emulate(Path(scratch), double, "float64", call, X[:20])
                fast = emulate(Path(scratch), single, "float32", call, X[:20])
                check(slow, double, X[:20], 1e-2, label != "Mean")
                check(fast, single, X[:20], 1 / 3, label != "Mean")
                table.row(
                    name,
                    label,
                    "{} → {}".format(*vectors),
                    f"{slow.flash / 1024:.1f} → {fast.flash / 1024:.1f}",
                    f"{slow.stack} → {fast.stack}",
                    f"{slow.instructions:,.0f} → {fast.instructions:,.0f}",
                    f"{slow.instructions / fast.instructions:.0f}",
                )


if __name__ == "__main__":
    warnings.simplefilter("ignore", mrvr.ConvergenceWarning)
    run_sections(command_line(__doc__), {"headers": headers})
