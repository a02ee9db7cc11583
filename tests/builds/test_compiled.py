"""mrvr::compiled as `make test-builds` installs it, and the examples."""

import os
import platform
import re
import sys

import numpy as np
import pytest

import mrvr
from mrvr import _core
from projects import ROOT, configure, run, write

PREFIX = ROOT / "build" / "prefix"
TOUR = ROOT / "tests" / "builds" / "tour.cpp"
FLAGS = {
    "plain": "-O0",
    "native": "-O1 -march=native",
    "odd": "-O0 -D_GLIBCXX_DEBUG -DEIGEN_DEFAULT_TO_ROW_MAJOR -fsanitize=address",
}


def built(folder, files):
    build = configure(write(folder, files), folder / "build", CMAKE_PREFIX_PATH=PREFIX)
    run("cmake", "--build", build)
    return build


@pytest.fixture(scope="module")
def tours(tmp_path_factory):
    targets = "".join(
        f"""
        add_executable({name} "{TOUR}")
        target_compile_options({name} PRIVATE -Wall -Wextra -Werror {flags})
        target_link_libraries({name} mrvr::compiled {flags.replace("-D", "-U")})"""
        for name, flags in FLAGS.items()
    )
    lists = "find_package(mrvr 0.2 REQUIRED COMPONENTS compiled)" + targets
    return built(tmp_path_factory.mktemp("tours"), {"CMakeLists.txt": lists})


def tour(program, folder, **environment):
    rng = np.random.default_rng(0)
    X = rng.uniform(-2, 2, (40, 3))
    Y = np.sin(X @ [[1, 0.5], [-0.5, 1], [0.2, 0]]) + rng.normal(0, 0.1, (40, 2))
    Y[7, 1] = 999
    np.savetxt(folder / "data", np.hstack([X, Y]))
    lines = run(program, folder, len(X), env=os.environ | environment).splitlines()
    return X, Y, {name: words for name, *words in map(str.split, lines)}


@pytest.mark.parametrize("flags", FLAGS)
def test_it_gives_what_python_does_whatever_the_flags(tours, flags, tmp_path):
    X, Y, found = tour(tours / flags, tmp_path)
    options = {"sample_weight": np.full(len(X), 2.0), "groups": np.arange(len(X)) // 2}
    options |= {"robust": True, "whiten": True}
    model, at = mrvr.fit(X, Y, **options), 1.5 * X[:3]
    own = mrvr.fit(X, Y, kernel=lambda A, B: A @ B.T, noise_cov=[[0.5, 0.1], [0.1, 0.4]])
    mixed = np.column_stack([np.floor(X[:, 0]), X[:, 1:]])
    mixed[1, 2] = np.nan
    columns = {"categorical": [0], "periodic": {1: 4}, "missing": "impute", "output_range": (-2, 2)}
    results = {
        "predict": model.predict(at),
        "std": model.predict(at, return_std=True, sample_weight=[1, 2, 3])[1],
        "low": model.predict_interval(at, 0.5, include_noise=False)[0],
        "cov": model.predict_cov(at)[2],
        "joint_cov": model.predict_joint_cov(at)[..., 1],
        "sample": model.sample(at, 2, 7)[1],
        "gradient": model.gradient(at)[2],
        "gradient_std": model.gradient(at, of="std")[2],
        "last_gain": model.history["gain"][-1],
        "sizes": [3, 2],
        "coef": mrvr.fit(X, Y, kernel="linear", **options).coef,
        "refit": mrvr.fit(X, Y, start=model, **options).predict(at),
        "own_kernel": own.predict(at),
        "mixed": mrvr.fit(mixed, Y[:, 0], **columns).predict(mixed[:3], return_std=True)[1],
        "level": -2,
        "novelty": mrvr.fit(X, Y, spectra=True).novelty(at),
        "exact": mrvr.fit(X, Y[:, 0], noise_cov=0).predict(at, return_std=True)[1],
    }
    assert found.pop("output_names") == ["a", "b"]
    assert found.pop("input_names") == ["p", "q", "r"]
    assert found["outliers"] == ["7"]
    assert found.keys() > results.keys()
    for name, words in found.items():
        expected = results[name] if name in results else getattr(model, name)
        np.testing.assert_allclose(np.array(words, float), np.ravel(expected), 1e-7, err_msg=name)

    single = mrvr.load(tmp_path / "single")
    single.export_c(tmp_path / "python.h", dtype="float32")
    assert "precision     single" in str(single)
    assert (tmp_path / "python.h").read_bytes() == (tmp_path / "single.h").read_bytes()

    saved = mrvr.load(tmp_path / "model")
    saved.export_c(tmp_path / "python.h")
    assert (tmp_path / "model.h").read_bytes() == (tmp_path / "python.h").read_bytes()
    assert (tmp_path / "report").read_text() == repr(saved)


def test_it_takes_the_widest_loops_unless_told_otherwise(tours, tmp_path):
    names = _core.supported_instruction_sets
    digits = [tour(tours / "plain", tmp_path, MRVR_ISA=name)[2] for name in ("", *names)]
    assert digits[0] == digits[-1]
    assert len(set(map(str, digits))) == len(names)  # Each build rounds its own way.
    with pytest.raises(AssertionError, match="MRVR_ISA='sse9' is unknown"):
        tour(tours / "plain", tmp_path, MRVR_ISA="sse9")


@pytest.fixture(scope="module")
def symbols():
    """Those that the library's objects define: the object, the mangled name and nm's letter."""
    (library,) = PREFIX.rglob("libmrvr_compiled.a")
    found, member = [], 0
    for line in run("nm", "-P", "--defined-only", library).splitlines():
        if line.endswith(":"):
            member += 1
        elif line:
            found.append((member, *line.split()[:2]))
    return found


def test_it_shares_no_symbol_that_depends_on_eigen(symbols):
    names = [name for _, name, kind in symbols if kind.isupper() or kind == "u"]
    assert any("mrvr_eigen_library" in name for name in names)
    assert [name for name in names if re.search("5Eigen|4mrvr6detail|4mrvr7Options", name)] == []


@pytest.mark.skipif(platform.machine() != "x86_64", reason="only x86-64 has wider loops")
@pytest.mark.parametrize("side", ["avx2", "avx512"])
def test_wide_code_is_reached_only_through_its_table(symbols, side):
    (wide,) = (member for member, name, _ in symbols if name.endswith(f"loops_{side}E"))
    own = [(name, kind) for member, name, kind in symbols if member == wide]
    assert [name for name, kind in own if kind in "TW" and side not in name] == []
    assert [name for name, _ in own if "GLOBAL__sub" in name] == []  # It would run at the start.


def test_one_program_can_hold_both_forms(tmp_path):
    model = ROOT / "tests" / "data" / "models" / "version2.mrvr"
    body = f'return mrvr::load("{model}").predict(Eigen::RowVector2d(0, 0))(0);'
    files = {
        "CMakeLists.txt": """
            find_package(mrvr REQUIRED)
            add_library(inline STATIC inline.cpp)
            target_link_libraries(inline PRIVATE mrvr::mrvr)
            add_executable(both main.cpp)
            target_link_libraries(both inline mrvr::compiled)""",
        "inline.cpp": f"#include <mrvr/model.hpp>\ndouble header_only() {{ {body} }}",
        "main.cpp": f"""
            #include <cstdio>
            #include <mrvr/model.hpp>
            double header_only();
            double compiled() {{ {body} }}
            int main() {{ std::printf("%.17g %.17g", header_only(), compiled()); }}""",
    }
    build = built(tmp_path, files)
    expected = mrvr.load(model).predict([[0, 0]])[0, 0]
    assert [float(word) for word in run(build / "both").split()] == pytest.approx([expected] * 2)


def test_a_model_from_a_shared_library_gets_the_widest_loops_too(tmp_path):
    model = ROOT / "tests" / "data" / "models" / "version2-moved.mrvr"
    files = {
        "CMakeLists.txt": """
            find_package(mrvr REQUIRED)
            add_library(maker SHARED maker.cpp)
            target_link_libraries(maker PUBLIC mrvr::compiled)
            add_executable(user main.cpp)
            target_link_libraries(user maker)""",
        "maker.cpp": f"""
            #include <mrvr/model.hpp>
            mrvr::Model made() {{ return mrvr::load("{model}"); }}""",
        "main.cpp": f"""
            #include <mrvr/model.hpp>
            mrvr::Model made();
            using namespace mrvr;
            int boundary, compiled;  // A program may use these names, and Eigen's decompositions.
            int main() {{
              const Eigen::MatrixXd x = Eigen::MatrixXd::Random(99, made().n_inputs());
              const Eigen::MatrixXd first = made().predict(x);
              const bool same = first == load("{model}").predict(x);
              return boundary + compiled + !same + made().noise_cov().llt().info();
            }}""",
    }
    build = built(tmp_path, files)
    run(build / "user")


def test_the_examples(tmp_path):
    examples = ROOT / "examples"
    strict = "-Wall -Wextra -Werror"
    build = configure(
        examples / "cpp",
        tmp_path,
        CMAKE_PREFIX_PATH=PREFIX,
        CMAKE_BUILD_TYPE="None",
        CMAKE_CXX_FLAGS=strict,
    )
    run("cmake", "--build", build)
    assert "sine" in run(build / "fit_and_predict")

    python = run(sys.executable, examples / "train_for_cpp.py", cwd=tmp_path)
    expected = python[python.index("  output 0") :]
    assert run(build / "predict_saved", "arm.mrvr", 0.5, 1.0, cwd=tmp_path) == expected
    source = examples / "c" / "predict_exported.c"
    run("cc", "-std=c99", "-pedantic", *strict.split(), "-I.", source, "-lm", cwd=tmp_path)
    assert run(tmp_path / "a.out") == expected
