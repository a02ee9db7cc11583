"""The progress bar, the callback and Ctrl-C."""

import io
import itertools
import sys

import numpy as np
import pytest

import mrvr
from cases import assert_same_model, assert_usable, run, waves
from mrvr import _progress

X, Y, X_TEST, _ = waves(rows=60)
# For each stage, the rows and options of a fit that passes through it.
STAGES = {
    "select": (100, {}),
    "accumulate": (200_000, {"length_scale": 2.0, "max_candidates": 100}),
    "search": (100, {"length_scale": 2.0}),
    "calibrate": (100, {"length_scale": 2.0, "calibrate": True}),
}
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Notebook(io.StringIO):
    __module__ = "ipykernel.iostream"


def shown(monkeypatch, stream, seconds_per_report, **options):
    """What a fit writes to stderr, by a clock that makes it short or long."""
    clock = itertools.count(0, seconds_per_report)
    monkeypatch.setattr(_progress, "monotonic", lambda: next(clock))
    monkeypatch.setattr(sys, "stderr", stream)
    mrvr.fit(X, Y, **options)
    return stream.getvalue()


@pytest.mark.parametrize("stream", [Terminal, Notebook])
def test_bar_on_a_long_fit(monkeypatch, stream):
    text = shown(monkeypatch, stream(), 3)
    assert all(part in text for part in ("mrvr select", "mrvr calibrate [#", "%"))
    assert "\n" not in text
    *lines, last, after = text.split("\r")
    assert (last, after) == (" " * max(map(len, lines)), "")


@pytest.mark.parametrize(
    ("stream", "seconds", "progress"),
    [(Terminal, 0, "auto"), (io.StringIO, 3, "auto"), (Terminal, 3, False)],
    ids=["short", "pipe", "off"],
)
def test_no_bar(monkeypatch, stream, seconds, progress):
    assert shown(monkeypatch, stream(), seconds, progress=progress) == ""


def test_bar_on_request(monkeypatch):
    assert "vectors" in shown(monkeypatch, io.StringIO(), 1, progress=True, length_scale=2.0)


def test_no_stderr(monkeypatch):
    monkeypatch.setattr(sys, "stderr", None)
    assert mrvr.fit(X, Y, length_scale=2.0, progress=True).converged


def test_callback_watches_without_changing_the_fit():
    seen = []
    # A count is not a request to stop.
    model = mrvr.fit(X, Y, callback=lambda progress: seen.append(progress) or len(seen))
    assert_same_model(model, mrvr.fit(X, Y))
    assert all(isinstance(progress, mrvr.Progress) for progress in seen)
    assert {progress.stage for progress in seen} == {"select", "search", "calibrate"}
    assert all(0 <= progress.done <= (progress.total or np.inf) for progress in seen)


@pytest.mark.parametrize("stage", STAGES)
def test_callback_stops_the_fit_and_keeps_a_model(stage):
    rows, options = STAGES[stage]
    seen = []

    def stop(progress):
        seen.append(progress.stage)
        return np.True_ if progress.stage == stage else None

    model = mrvr.fit(*waves(rows)[:2], callback=stop, **options)
    assert seen.count(stage) == 1
    assert not model.converged
    assert "stopped by the callback" in str(model)
    assert_usable(model, X_TEST)


@pytest.mark.parametrize("options", [{}, {"noise": "diagonal"}, STAGES["calibrate"][1]])
def test_a_stop_at_any_report_is_reported_unless_all_was_done(options):
    seen = []
    whole = mrvr.fit(X[:25], Y[:25], callback=seen.append, **options)
    for last in range(len(seen)):
        answers = (number == last for number in itertools.count())
        model = mrvr.fit(X[:25], Y[:25], callback=lambda _, a=answers: next(a), **options)
        assert model.converged == (last == len(seen) - 1), seen[last]
    assert str(model) == str(whole)


def test_callback_raises_its_own_exception():
    with pytest.raises(ZeroDivisionError):
        mrvr.fit(X, Y, callback=lambda progress: 1 / 0)


@pytest.mark.parametrize("stage", STAGES)
def test_ctrl_c_in_each_stage(stage):
    rows, options = STAGES[stage]
    script = f"""
        def press(progress):
            if progress.stage == {stage!r}:
                signal.raise_signal(signal.SIGINT)

        signal.signal(signal.SIGINT, signal.default_int_handler)
        X, Y, _, _ = cases.waves({rows})
        try:
            mrvr.fit(X, Y, callback=press, n_threads=2, **{options})
        except KeyboardInterrupt:
            print("interrupted", mrvr.fit(X[:60], Y[:60], length_scale=2).converged)
    """
    assert run(script) == ["interrupted", "True"]


@posix_only
def test_ctrl_c_while_no_python_code_runs():
    script = """
        signal.signal(signal.SIGINT, signal.default_int_handler)
        X, Y, _, _ = cases.waves(200_000, inputs=20, outputs=1)
        threading.Timer(1, os.kill, (os.getpid(), signal.SIGINT)).start()
        try:  # Left alone, this would far outlast the timeout.
            mrvr.fit(X, Y, length_scale=3, max_candidates=90_000, max_vectors=200)
        except KeyboardInterrupt:
            print("interrupted")
    """
    assert run(script) == ["interrupted"]
