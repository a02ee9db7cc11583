# Every target sets itself up in .venv and builds in build/. `make help` lists them.

PYTHON ?= python3
JOBS ?= $(shell getconf _NPROCESSORS_ONLN)
# The folder of the data sets for the bench targets.
DATA ?=
# An interpreter with another release of mrvr, for bench-quality and bench-release to compare with.
RELEASE ?=

VENV := .venv
BUILD := build
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip --quiet --disable-pip-version-check
CMAKE := $(BIN)/cmake
CONFIGURE := $(CMAKE) -G Ninja --log-level=WARNING
SUBMAKE := $(MAKE) --no-print-directory
DATA_OPTION := $(if $(DATA),--data "$(DATA)")
export PATH := $(CURDIR)/$(BIN):$(PATH)
# Ninja would join make's job pool, and compile the modules in turn.
unexport MAKEFLAGS

CXX_FILES := $(shell find cpp tests examples -name build -prune -o \( -name '*.[ch]pp' -o -name '*.c' \) -print)
# With their folders, so that deleting a file counts as a change.
PACKAGE_FILES := $(shell find cpp cmake python -name __pycache__ -prune -o -print) \
	CMakeLists.txt extern/eigen/CMakeLists.txt pyproject.toml
WHEEL = $$(echo $(BUILD)/wheel/*.whl)

.DEFAULT_GOAL := help
.PHONY: help demo test lint format tidy test-python test-cpp test-builds test-aarch64 \
	tsan test-oldest stress paper bench bench-quality bench-scale bench-embedding \
	bench-cortex-m4 bench-release clean

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "  %-19s%s\n", $$1, $$2 }' Makefile

demo: $(VENV)/.mrvr ## Fit the Tecator spectra
	$(BIN)/python examples/demo.py

# Checks

# The longest chain, the package and then its tests, starts first.
test: lint ## Run the linters and all tests, as CI does
	$(SUBMAKE) -j$(JOBS) test-python test-cpp test-builds tidy WERROR=1

lint: $(VENV)/.extra-lint $(VENV)/.extra-test ## Check formatting, style, types and includes
	$(BIN)/python tests/include_order.py
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	@$(BIN)/clang-format --dry-run --Werror $(CXX_FILES)

format: $(VENV)/.extra-lint ## Format the sources
	$(BIN)/ruff check --select I --fix .
	$(BIN)/ruff format .
	@$(BIN)/clang-format -i $(CXX_FILES)

# As one file, so that Eigen's templates are read once.
tidy: $(VENV)/.extra-lint $(BUILD)/library/build.ninja ## Run clang-tidy
	printf '#include "%s"\n' cpp/include/mrvr/mrvr.hpp cpp/bindings/*.cpp cpp/src/instruction_sets.cpp \
		> $(BUILD)/tidy.cpp
	$(BIN)/clang-tidy --quiet --config-file=.clang-tidy $(BUILD)/tidy.cpp -- -std=c++17 -I. -Icpp/include \
		-DMRVR_X86_BUILDS -isystem extern/eigen/include \
		-isystem "$$($(BIN)/python -c 'import pybind11; print(pybind11.get_include())')" \
		-isystem "$$($(BIN)/python -c 'import sysconfig; print(sysconfig.get_path("include"))')"

test-python: $(VENV)/.mrvr $(VENV)/.extra-test ## Run the Python tests
	$(BIN)/python -m pytest

test-cpp: SANITIZE := address,undefined
test-cpp: ## Run the C++ tests under AddressSanitizer and UndefinedBehaviorSanitizer
tsan: SANITIZE := thread
tsan: ## Run the C++ tests under ThreadSanitizer
test-cpp tsan: $(VENV)/.tools
	$(CONFIGURE) -S . -B $(BUILD)/$@ -DMRVR_TESTS=ON -DMRVR_WERROR=ON -DMRVR_SANITIZE=$(SANITIZE)
	$(CMAKE) --build $(BUILD)/$@
	$(BUILD)/$@/tests/cpp/mrvr_tests

test-builds: $(BUILD)/prefix $(VENV)/.mrvr $(VENV)/.extra-test ## Use the library from other projects
	$(BIN)/python -m pytest tests/builds

# Debian has the programs, in g++-aarch64-linux-gnu and qemu-user.
test-aarch64: $(VENV)/.tools ## Cross-build the C++ tests for 64-bit Arm, and run them under QEMU
	$(CONFIGURE) -S . -B $(BUILD)/$@ -DMRVR_TESTS=ON -DMRVR_WERROR=ON -DCMAKE_SYSTEM_NAME=Linux \
		-DCMAKE_SYSTEM_PROCESSOR=aarch64 -DCMAKE_CXX_COMPILER=aarch64-linux-gnu-g++ \
		-DCMAKE_CXX_FLAGS_RELEASE=-O2
	$(CMAKE) --build $(BUILD)/$@
	qemu-aarch64 -L /usr/aarch64-linux-gnu $(BUILD)/$@/tests/cpp/mrvr_tests

# These releases have wheels for Python 3.10 and 3.11 only: choose one with PYTHON.
# Recent PyArrow, which Dask brings in, needs NumPy 2 but does not tell pip.
test-oldest: $(BUILD)/wheel/.built ## Run the Python tests with the oldest NumPy and scikit-learn
	$(BIN)/python -m venv --clear $(BUILD)/oldest
	$(PIP) --python $(BUILD)/oldest install --only-binary=:all: "$(WHEEL)[test]" "pyarrow<21" \
		$$(grep -oE '(numpy|scikit-learn)>=[0-9.]+' pyproject.toml | sed 's/>=/==/' | sort -u)
	$(BUILD)/oldest/bin/python -m pytest

stress: $(VENV)/.mrvr ## Run 10,000 random fits
	$(BIN)/python tests/stress.py

# Benchmarks

paper bench bench-quality bench-scale bench-release: $(VENV)/.mrvr $(VENV)/.extra-bench

paper: ## Reproduce the paper's figure and Monte Carlo study
	$(BIN)/python benchmarks/paper_study.py

bench: ## Measure speed beside scikit-learn, CatBoost and fastrvm, and the search's optima
	$(BIN)/python benchmarks/automatic_speed.py $(DATA_OPTION)
	$(BIN)/python benchmarks/speed.py $(DATA_OPTION)
	$(BIN)/python benchmarks/optima.py $(DATA_OPTION)

bench-quality: ## Measure accuracy and coverage beside Gaussian processes, libKriging, PLS and CatBoost
	$(BIN)/python benchmarks/quality.py $(DATA_OPTION) $(if $(RELEASE),--release "$(RELEASE)")
	$(BIN)/python benchmarks/laboratory.py $(DATA_OPTION)
	$(BIN)/python benchmarks/calibration.py $(DATA_OPTION)
	$(BIN)/python benchmarks/adaptive.py $(DATA_OPTION)
	$(BIN)/python benchmarks/raw_tables.py $(DATA_OPTION) $(if $(RELEASE),--release "$(RELEASE)")
	$(BIN)/python benchmarks/refits.py $(DATA_OPTION)
	$(BIN)/python benchmarks/engineering.py $(DATA_OPTION)

bench-scale: ## Measure time and memory on millions of rows
	$(BIN)/python benchmarks/scale.py $(DATA_OPTION)

bench-release: ## Compare saved bytes, predictions and times with the release in RELEASE
	$(BIN)/python benchmarks/release.py $(if $(RELEASE),"$(RELEASE)")

bench-embedding: $(VENV)/.mrvr ## Measure exported headers and the compiled library
	$(BIN)/python benchmarks/embedding.py

# Debian has the programs, in gcc-arm-none-eabi, libnewlib-arm-none-eabi and qemu-system-arm.
bench-cortex-m4: $(VENV)/.mrvr $(VENV)/.extra-bench ## Run headers in double and in float on a Cortex-M4F, under QEMU
	$(BIN)/python benchmarks/cortex_m4.py $(DATA_OPTION)

clean: ## Remove the environment and all builds
	rm -rf $(VENV) $(BUILD)

# Set-up

# The build tools stay installed: fresh ones for each build would recompile everything.
$(VENV)/.tools:
	$(PYTHON) -m venv $(VENV)
	$(PIP) install --upgrade "pip>=26.2" cmake ninja pybind11 scikit-build-core
	@touch $@

$(VENV)/.extra-%: pyproject.toml $(VENV)/.tools
	$(PIP) install --no-build-isolation --only-deps ".[$*]"
	@touch $@

# WERROR=1 stays set in build/python, so the C++ is recompiled only when it changes.
$(BUILD)/wheel/.built: $(PACKAGE_FILES) $(VENV)/.tools $(if $(WERROR),$(BUILD)/.werror)
	@echo "Building mrvr. Compiling the C++ takes two or three minutes."
	rm -rf $(@D)
	$(PIP) wheel --no-build-isolation --no-deps --wheel-dir $(@D) -C build-dir=$(BUILD)/python \
		$(if $(WERROR),-C cmake.define.MRVR_WERROR=ON) .
	@touch $@

$(BUILD)/.werror:
	@mkdir -p $(@D) && touch $@

$(VENV)/.mrvr: $(BUILD)/wheel/.built
	$(PIP) install --force-reinstall --no-deps "$(WHEEL)"
	$(PIP) install "$(WHEEL)"
	@touch $@

# Configuring unpacks Eigen.
$(BUILD)/library/build.ninja: $(VENV)/.tools
	$(CONFIGURE) -S . -B $(@D) -DMRVR_COMPILED=ON -DMRVR_OPTIMIZATION=-O0 -DMRVR_WERROR=ON

# Unoptimised, the library compiles sooner, and hides none of its symbols by inlining them.
$(BUILD)/prefix: $(BUILD)/library/build.ninja $(PACKAGE_FILES)
	$(CMAKE) --build $(BUILD)/library
	rm -rf $@
	$(CMAKE) --install $(BUILD)/library --prefix $@ > /dev/null
