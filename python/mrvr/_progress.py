"""Passes the core's reports on to the caller's callback and to a progress bar."""

from __future__ import annotations

import sys
from collections.abc import Callable
from dataclasses import dataclass
from time import monotonic
from typing import TextIO, TypeAlias

import numpy as np

from mrvr._options import refuse, switch

_QUIET_SECONDS = 2.0  # A fit that ends sooner shows no automatic bar.
_REDRAW_SECONDS = 0.1
_BAR_WIDTH = 24


@dataclass(frozen=True)
class Progress:
    """What the `callback` of `mrvr.fit` sees.

    Attributes:
        stage: "select", "accumulate", "search" or "calibrate".
        done: Settings tried, rows read or steps taken, by stage.
        total: Where `done` will end, or 0 if that is not known.
        n_vectors: In the search, the relevance vectors so far.
        log_evidence: In the search, the evidence so far.
    """

    stage: str
    done: int
    total: int
    n_vectors: int
    log_evidence: float


Callback: TypeAlias = Callable[[Progress], object]


class Monitor:
    """The core's callback. As a context manager, it erases the bar however the fit ends."""

    def __init__(self, progress: object, callback: Callback | None) -> None:
        if callback is not None and not callable(callback):
            refuse("callback", "None or a function of one mrvr.Progress", callback)
        self._callback = callback
        self._bar = _make_bar(switch("progress", progress))
        self.stopped = False

    @property
    def wanted(self) -> bool:
        return self._callback is not None or self._bar is not None

    def __call__(self, stage: str, done: int, total: int, n_vectors: int, evidence: float) -> bool:
        progress = Progress(stage, done, total, n_vectors, evidence)
        if self._bar:
            self._bar.update(progress)
        if self._callback is not None:
            answer = self._callback(progress)
            # Not any true value: `lambda p: log.write(...)` returns a count.
            self.stopped |= answer is True or answer is np.True_
        return self.stopped

    def __enter__(self) -> Monitor:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar:
            self._bar.erase()


class _Bar:
    """One line, redrawn with carriage returns alone so that notebooks can show it too."""

    def __init__(self, stream: TextIO, delay: float) -> None:
        self._stream = stream
        self._started = monotonic()
        self._next_draw = self._started + delay
        self._width = 0

    def update(self, progress: Progress) -> None:
        now = monotonic()
        if now >= self._next_draw:
            self._next_draw = now + _REDRAW_SECONDS
            line = f"mrvr {progress.stage} {_position(progress)}, {now - self._started:.0f} s"
            self._width = max(self._width, len(line))
            self._write(line.ljust(self._width))

    def erase(self) -> None:
        if self._width:
            self._write(" " * self._width + "\r")

    def _write(self, text: str) -> None:
        self._stream.write("\r" + text)
        self._stream.flush()


def _position(progress: Progress) -> str:
    if progress.total > 0:
        share = min(progress.done / progress.total, 1)
        return f"[{'#' * round(share * _BAR_WIDTH):-<{_BAR_WIDTH}}] {share:4.0%}"
    if progress.stage == "search":
        found = f"{progress.n_vectors} vectors, log evidence {progress.log_evidence:.1f}"
        return f"step {progress.done}: {found}"
    return f"step {progress.done}"


def _make_bar(show: bool | None) -> _Bar | None:
    stream = sys.stderr
    if show is False or stream is None or getattr(stream, "closed", False):
        return None
    if show:
        return _Bar(stream, delay=0)
    in_notebook = type(stream).__module__.startswith("ipykernel")
    in_terminal = hasattr(stream, "isatty") and stream.isatty()
    return _Bar(stream, _QUIET_SECONDS) if in_notebook or in_terminal else None
