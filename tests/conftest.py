"""Fixtures that several test files share."""

from __future__ import annotations

import os
import subprocess
import sys
import textwrap
from collections.abc import Callable
from pathlib import Path

import pytest

pytest.register_assert_rewrite("cases")

LIMITED_SCRIPT = """
import resource
import numpy as np
import cases, mrvr
{setup}
with open("/proc/self/statm") as file:
    limit = int(file.read().split()[0]) * resource.getpagesize() + {spare_mib} * 2**20
resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
{code}
"""


@pytest.fixture(params=["full", "diagonal"])
def noise(request: pytest.FixtureRequest) -> str:
    return str(request.param)


@pytest.fixture
def run_limited() -> Callable[..., str]:
    """Run `setup`, then `code` under `ulimit -v`, in a new process. Return what they print."""
    if sys.platform != "linux":
        pytest.skip("only Linux enforces address-space limits")

    def run(setup: str, code: str, spare_mib: int) -> str:
        script = LIMITED_SCRIPT.format(
            setup=textwrap.dedent(setup), code=textwrap.dedent(code), spare_mib=spare_mib
        )
        result = subprocess.run(
            [sys.executable, "-c", script],
            cwd=Path(__file__).parent,
            env={**os.environ, "OMP_NUM_THREADS": "2"},  # Each thread reserves address space.
            capture_output=True,
            text=True,
            timeout=300,
            check=False,
        )
        assert result.returncode == 0, result.stderr
        return result.stdout

    return run
