"""mrvr inside other people's builds."""

import json
import re
import shutil

import pytest

import mrvr
from projects import ROOT, configure, install, run, write

PINNED = ROOT / "extern" / "eigen" / "include"
MAIN = "#include <mrvr/options.hpp>\nint main() { return mrvr::Options().degree == 3 ? 0 : 1; }\n"
SUBDIRECTORY = f'add_subdirectory("{ROOT}" mrvr)\n'
FETCHED = f"""
include(FetchContent)
FetchContent_Declare(mrvr SOURCE_DIR "{ROOT}")
FetchContent_MakeAvailable(mrvr)
"""
PROGRAM = "add_executable(main main.cpp)\ntarget_link_libraries(main mrvr::mrvr)\n"


@pytest.fixture(scope="module")
def prefix(tmp_path_factory):
    """A header-only installation."""
    folder = tmp_path_factory.mktemp("installed")
    install(configure(ROOT, folder / "build"), folder / "prefix")
    return folder / "prefix"


def other_eigen(folder, version="3.4.0"):
    """Stands for an installed Eigen, and returns its Eigen3_DIR."""
    config = """
        if(NOT TARGET Eigen3::Eigen)
          add_library(Eigen3::Eigen INTERFACE IMPORTED)
          target_include_directories(Eigen3::Eigen INTERFACE "${CMAKE_CURRENT_LIST_DIR}/other")
        endif()"""
    versions = f"set(PACKAGE_VERSION {version})\nset(PACKAGE_VERSION_COMPATIBLE TRUE)"
    write(folder, {"Eigen3Config.cmake": config, "Eigen3ConfigVersion.cmake": versions})
    (folder / "other").symlink_to(PINNED)
    return folder


def eigens_in(build):
    """Which Eigens each source file is compiled with."""
    found = {}
    for entry in json.loads((build / "compile_commands.json").read_text()):
        folders = re.findall(r"(?:-I|-isystem )(\S+)", entry["command"])
        found[entry["file"].rsplit("/")[-1]] = {
            "other" if folder.endswith("/other") else "pinned"
            for folder in folders
            if folder.endswith(("/other", "mrvr/extern", "eigen/include"))
        }
    return found


def parent(folder, lists, files=None, **variables):
    write(folder, {"CMakeLists.txt": lists, "main.cpp": MAIN, **(files or {})})
    return configure(folder, folder / "build", CMAKE_EXPORT_COMPILE_COMMANDS="ON", **variables)


@pytest.mark.parametrize("take", [SUBDIRECTORY, "find_package(mrvr REQUIRED)\n"], ids=["in", "out"])
@pytest.mark.parametrize("order", ["before", "after", "in a later folder"])
def test_a_program_has_one_eigen(take, order, prefix, tmp_path):
    own = """
        find_package(Eigen3 REQUIRED)
        add_library(own "${PROJECT_SOURCE_DIR}/own.cpp")
        target_link_libraries(own PRIVATE Eigen3::Eigen)
    """
    lists = {
        "before": own + take + PROGRAM,
        "after": take + own + PROGRAM,
        "in a later folder": take + "add_subdirectory(first)\nadd_subdirectory(second)",
    }[order]
    files = {"own.cpp": "", "first/main.cpp": MAIN}
    files |= {"first/CMakeLists.txt": PROGRAM, "second/CMakeLists.txt": own}
    eigen = other_eigen(tmp_path / "eigen")
    build = parent(tmp_path, lists, files, CMAKE_PREFIX_PATH=prefix, Eigen3_DIR=eigen)
    assert eigens_in(build) == {"main.cpp": {"other"}, "own.cpp": {"other"}}


@pytest.mark.parametrize("take", [SUBDIRECTORY, "find_package(mrvr REQUIRED)\n"], ids=["in", "out"])
@pytest.mark.parametrize(("option", "expected"), [("OFF", "pinned"), ("ON", "other")])
def test_the_option_chooses_the_eigen(take, option, expected, prefix, tmp_path):
    variables = {"Eigen3_DIR": other_eigen(tmp_path / "eigen"), "MRVR_SYSTEM_EIGEN": option}
    build = parent(tmp_path, take + PROGRAM, CMAKE_PREFIX_PATH=prefix, **variables)
    assert eigens_in(build) == {"main.cpp": {expected}}


def test_an_eigen_that_is_too_old_is_left_to_its_finder(tmp_path):
    lists = SUBDIRECTORY + PROGRAM + "find_package(Eigen3 REQUIRED)"
    build = parent(tmp_path, lists, Eigen3_DIR=other_eigen(tmp_path / "eigen", "3.3.9"))
    assert eigens_in(build) == {"main.cpp": {"pinned"}}


def test_a_find_module_without_a_target_is_followed(tmp_path):
    module = f"set(Eigen3_FOUND TRUE)\nset(EIGEN3_INCLUDE_DIR {other_eigen(tmp_path / 'e')}/other)"
    lists = SUBDIRECTORY + PROGRAM + "find_package(Eigen3 REQUIRED)"
    build = parent(tmp_path, lists, {"FindEigen3.cmake": module}, CMAKE_MODULE_PATH=tmp_path)
    assert eigens_in(build) == {"main.cpp": {"other"}}


def test_a_check_can_link_it_in_a_second_folder(prefix, tmp_path):
    check = f"""
        find_package(Eigen3 REQUIRED)
        find_package(mrvr REQUIRED)
        try_compile(works {tmp_path}/try {tmp_path}/main.cpp LINK_LIBRARIES mrvr::mrvr)"""
    files = {"a/CMakeLists.txt": "find_package(mrvr REQUIRED)", "b/CMakeLists.txt": check}
    variables = {"CMAKE_PREFIX_PATH": prefix, "Eigen3_DIR": other_eigen(tmp_path / "eigen")}
    build = parent(tmp_path, "add_subdirectory(a)\nadd_subdirectory(b)", files, **variables)
    assert "works:INTERNAL=TRUE" in (build / "CMakeCache.txt").read_text()


def test_a_parent_keeps_its_job_pools(tmp_path):
    pools = {"CMAKE_JOB_POOLS": "link=1", "CMAKE_JOB_POOL_LINK": "link"}
    build = parent(tmp_path, SUBDIRECTORY + PROGRAM, MRVR_COMPILED="ON", **pools)
    run("cmake", "--build", build, "--target", "main")


def test_without_pip_the_systems_eigen_serves(tmp_path):
    source = tmp_path / "source"
    for name in ("cmake", "cpp"):
        shutil.copytree(ROOT / name, source / name)
    shutil.copytree(ROOT / "extern", source / "extern", ignore=shutil.ignore_patterns("include*"))
    for name in ("CMakeLists.txt", "LICENSE"):
        shutil.copy(ROOT / name, source)
    no_pip = {"Python_EXECUTABLE": shutil.which("false")}
    with pytest.raises(AssertionError, match="Could not download Eigen"):
        configure(source, tmp_path / "bare", CMAKE_DISABLE_FIND_PACKAGE_Eigen3="ON", **no_pip)

    eigen = other_eigen(tmp_path / "eigen")
    build = configure(source, tmp_path / "library", Eigen3_DIR=eigen, **no_pip)
    assert not any("Eigen/" in name for name in install(build, tmp_path / "prefix"))
    lists = "find_package(mrvr REQUIRED)\n" + PROGRAM
    build = parent(tmp_path / "user", lists, CMAKE_PREFIX_PATH=tmp_path / "prefix")
    assert eigens_in(build) == {"main.cpp": {"other"}}


EXPORTING = """
    include(GNUInstallDirs)
    add_library(own INTERFACE)
    target_link_libraries(own INTERFACE mrvr::mrvr)
    install(TARGETS own EXPORT own)
    install(EXPORT own DESTINATION share/own)
    export(EXPORT own)
    install(FILES LICENSE TYPE DOC)
"""


@pytest.mark.parametrize("take", [SUBDIRECTORY, FETCHED], ids=["added", "fetched"])
def test_a_parent_installs_nothing_of_ours(take, tmp_path):
    build = parent(tmp_path, EXPORTING + take + PROGRAM, {"LICENSE": "theirs"})
    run("cmake", "--build", build)
    run(build / "main")
    files = install(build, tmp_path / "prefix")
    assert files == {"share/doc/parent/LICENSE", "share/own/own.cmake"}


def test_a_parent_that_asks_keeps_its_licence_and_can_be_used(tmp_path):
    lists = EXPORTING + "set(MRVR_INSTALL ON)\n" + SUBDIRECTORY
    prefix = tmp_path / "prefix"
    assert "share/doc/mrvr/LICENSE" in install(parent(tmp_path, lists, {"LICENSE": "own"}), prefix)
    assert (prefix / "share/doc/parent/LICENSE").read_text() == "own"
    lists = f"find_package(mrvr REQUIRED)\ninclude({prefix}/share/own/own.cmake)\n"
    lists += PROGRAM.replace("mrvr::mrvr", "own")
    run("cmake", "--build", parent(tmp_path / "user", lists, CMAKE_PREFIX_PATH=prefix))


@pytest.mark.parametrize("version", ["0.1", f"{mrvr.__version__} EXACT"])
def test_versions_that_find_it(version, prefix, tmp_path):
    lists = f"find_package(mrvr {version} REQUIRED)\n" * 2 + PROGRAM
    assert eigens_in(parent(tmp_path, lists, CMAKE_PREFIX_PATH=prefix)) == {"main.cpp": {"pinned"}}


def test_a_missing_library_names_its_option(prefix, tmp_path):
    with pytest.raises(AssertionError, match="MRVR_COMPILED=ON"):
        parent(tmp_path, "find_package(mrvr REQUIRED compiled)", CMAKE_PREFIX_PATH=prefix)


@pytest.mark.parametrize("header", sorted(p.name for p in ROOT.glob("cpp/include/mrvr/*.hpp")))
def test_the_macros_of_windows_are_neither_used_nor_lost(header):
    macros = ("near", "far", "small", "interface", "min(a, b)", "max(a, b)")
    lines = ["#include <cstddef>", *(f"#define {macro} EXPANDED" for macro in macros)]
    lines += [f"#include <mrvr/{header}>", "END", *macros]
    includes = (f"-I{ROOT}/cpp/include", f"-I{PINNED}")
    output = run("c++", "-std=c++17", "-E", "-P", *includes, "-xc++", "-", input="\n".join(lines))
    ours, theirs = output.rsplit("END", 1)
    assert "EXPANDED" not in ours
    assert theirs.split() == ["EXPANDED"] * len(macros)
