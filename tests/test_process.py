"""As a guest in someone's process: small stacks, forks, daemon threads and garbage collection."""

import gc
import pickle
import sys
import weakref

import numpy as np
import pytest

import dense
import mrvr
from cases import run, waves

X, Y, X_TEST, _ = waves(rows=40)


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((1500, 8, 1), {}),
        ((600, 8, 3), {"length_scale": 2, "noise": "diagonal"}),
        ((300, 250, 2), {"length_scale": 30, "whiten": True}),
        (
            (15_000, 2, 1),
            {"length_scale": 2, "max_candidates": 5000, "search": "paper", "max_iter": 5},
        ),
        ((30_000, 2, 2), {"kernel": "poly"}),
    ],
    ids=["automatic", "diagonal", "whitened", "long columns", "streamed"],
)
def test_thread_with_the_stack_of_musl(shape, options):
    script = f"""
        X, Y, _, _ = cases.waves(*{shape})

        def work():
            cases.assert_usable(mrvr.fit(X, Y, n_threads=1, **{options}), X[:300])
            print("done")

        threading.stack_size(128 * 1024)
        threading.Thread(target=work).start()
    """
    assert run(script) == ["done"]


@pytest.mark.parametrize(
    "job",
    [
        "mrvr.fit(X, Y)",
        "mrvr.fit(X, Y, callback=lambda progress: sum(step for step in range(10**5)))",
        "mrvr.fit(X, Y, kernel=dense.kernel_matrix)",
        "model.predict(X, return_std=True)",
    ],
)
def test_exit_while_a_daemon_thread_works(job):
    script = f"""
        import sys, time, dense
        X, Y, _, _ = cases.waves(1500)
        model = mrvr.fit(X, Y, length_scale=2)

        def work():
            while True:
                {job}

        class SlowToGo:  # Leaves the thread time to ask for the GIL during the shutdown.
            def __del__(self, sleep=time.sleep, write=os.write, model=model, X=X):
                sleep(0.5)
                write(1, b"%d" % len(model.predict(X)))

        sys.modules["last to go"] = SlowToGo()
        threading.Thread(target=work, daemon=True).start()
        time.sleep(0.2)
    """
    assert run(script) == ["1500"]


@pytest.mark.skipif(sys.platform == "win32", reason="needs fork")
def test_forked_child_fits_after_its_parent():
    script = """
        X, Y, _, _ = cases.waves(2000)
        parent = mrvr.fit(X, Y, length_scale=2, n_threads=2)
        expected = parent.predict(X)
        if (child := os.fork()) == 0:
            signal.alarm(50)  # So that a hung child does not outlive the test.
            model = mrvr.fit(X, Y, length_scale=2, n_threads=2)
            os._exit(int((model.predict(X) != expected).any()))
        print(os.waitpid(child, 0)[1])
    """
    assert run(script) == ["0"]


class Owner:
    def kernel(self, A, B):
        return dense.kernel_matrix(A, B)

    def fail(self, progress):
        raise RuntimeError


def keep_a_model(owner):
    owner.model = mrvr.fit(X, Y, kernel=owner.kernel)
    return owner


def keep_an_error(owner):
    try:
        mrvr.fit(X, Y, kernel=owner.kernel, callback=owner.fail)
    except RuntimeError as error:
        owner.error = error  # Its traceback holds the options.
    return owner


@pytest.mark.parametrize(
    "tie",
    [keep_a_model, keep_an_error, lambda owner: pickle.loads(pickle.dumps(keep_a_model(owner)))],
    ids=["model", "error", "unpickled"],
)
def test_cycle_through_a_callable_is_collected(tie):
    reference = weakref.ref(tie(Owner()))
    gc.collect()
    assert reference() is None


def test_model_keeps_its_kernel_alive():
    owner = Owner()
    reference, model = weakref.ref(owner), mrvr.fit(X, Y, kernel=owner.kernel)
    restored, expected = pickle.loads(pickle.dumps(model)), model.predict(X_TEST)
    del owner
    gc.collect()
    assert reference() is not None
    for copy in (model, restored):
        np.testing.assert_array_equal(copy.predict(X_TEST), expected)
