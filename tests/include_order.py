"""Fails if a header of the core includes one from a folder to its right. `make lint` runs it."""

import re
import sys
from pathlib import Path

FOLDERS = (
    *("base", "linalg", "preprocess", "kernel", "data", "gp", "model", "rvm"),
    *("calibrate", "select", "sparsify", "outliers", "fit", "boundary"),
)
DETAIL = Path(__file__).resolve().parents[1] / "cpp" / "include" / "mrvr" / "detail"
# The other public headers are built on the internals.
PUBLIC_VOCABULARY = ("mrvr/history.hpp", "mrvr/options.hpp", "mrvr/table.hpp")


def may_include(folder, target):
    if not target.startswith("mrvr/detail/"):
        return target in PUBLIC_VOCABULARY
    other = Path(target).parts[2:-1]
    if not other or other[0] not in FOLDERS[: FOLDERS.index(folder[0]) + 1]:
        return False
    # Subfolders of one folder, such as the two searches, know nothing of each other.
    return other[0] != folder[0] or len(other) == 1 or len(folder) == 1 or other == folder


def faults(detail):
    for header in sorted(detail.rglob("*.hpp")):
        name = header.relative_to(detail)
        if name.parts[0] not in FOLDERS:
            yield f"{name} is in none of the folders"
            continue
        includes = re.findall(r'#\s*include\s*(?:"|<(?=mrvr/))([^">]+)', header.read_text("utf-8"))
        for target in includes:
            if not may_include(name.parts[:-1], target):
                yield f"{name} may not include {target}"


if __name__ == "__main__" and (found := list(faults(DETAIL))):
    sys.exit(
        "\n".join([*found, "Each folder includes only those to its left: " + " ".join(FOLDERS)])
    )
