"""The extension module.

Arrays named x and y are two-dimensional, aligned, native float32 or float64, with any strides.
They are read in place. The core checks their shapes and values and every option's range.
"""

from collections.abc import Callable
from enum import Enum
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

_Table: TypeAlias = NDArray[np.float32] | NDArray[np.float64]
_Floats: TypeAlias = NDArray[np.float64]
_Sums: TypeAlias = tuple[list[tuple[_Floats, _Floats, float, float, float]], list[int]]
_KernelFunction: TypeAlias = Callable[[_Floats, _Floats], _Floats]

class Noise(Enum):
    full = ...
    diagonal = ...

class Kernel(Enum):
    rbf = ...
    matern12 = ...
    matern32 = ...
    matern52 = ...
    thin_plate = ...
    linear = ...
    poly = ...
    precomputed = ...
    callable = ...

class Search(Enum):
    auto = ...
    paper = ...

class Missing(Enum):
    refuse = ...  # Missing::raise
    skip = ...
    impute = ...

class Precision(Enum):
    float64 = ...
    float32 = ...

class Options:
    """The fields of mrvr::Options. None, or an empty value, means automatic."""

    noise: Noise
    kernel: Kernel
    degree: int
    coef0: float
    kernel_function: _KernelFunction | None
    length_scale: list[float]
    whiten: bool | None
    calibrate: bool | None
    search: Search
    normalize_y: bool
    fit_intercept: bool
    noise_cov: _Floats  # (1, 1), (V, 1) or (V, V)
    sample_weight: _Floats
    groups: list[int]
    missing: Missing
    robust: bool
    adapt: bool
    adapt_all: bool
    categorical: list[int]
    periodic: dict[int, float]
    output_range: list[tuple[float, float]]
    spectra: bool
    precision: Precision
    level_names: dict[int, dict[float, str]]  # By input and number; kept in the model.
    max_vectors: int | None
    max_candidates: int | None
    max_iter: int | None
    tol: float | None
    n_threads: int | None
    random_state: int
    input_names: list[str]
    output_names: list[str]
    flat_output: bool  # Y had one dimension; kept in the model and its file.
    # Takes stage, done, total, n_vectors and log_evidence; True stops the fit.
    callback: Callable[[str, int, int, int, float], bool] | None

class Model:
    """The accessors of mrvr::Model. Each array is a fresh copy."""

    n_inputs: int
    n_outputs: int
    n_parts: int  # With several, what describes one expansion is empty.
    outputs: list[int]
    kernel: str
    noise: Noise
    relevance_indices: list[int]
    relevance_vectors: _Floats
    centres: _Floats
    is_plain: bool  # Its mean is the documented sum over its centres.
    has_novelty: bool
    spectra: bool
    imputes: bool
    levels: dict[int, list[tuple[str, float]]]  # For each category: names or "", and numbers.
    weights: _Floats
    alpha: _Floats
    intercept: _Floats
    intercept_alpha: float
    noise_cov: _Floats
    noise_std: _Floats
    validated_rmse: _Floats  # Empty if it was not estimated.
    outliers: list[int]
    length_scale: _Floats
    projection: _Floats  # Empty if there is none.
    coef: _Floats  # (U, V); empty unless the kernel is linear.
    log_evidence: float
    n_iter: int
    converged: bool
    history: list[tuple[int, str, float, float, int]]  # basis, action, gain, evidence, vectors
    input_names: list[str]
    output_names: list[str]
    flat_output: bool
    convergence_warning: str  # Empty unless a cap ended the search.
    warnings: list[str]  # Those about anything else.
    def part(self, position: int) -> Model: ...
    def report(self) -> str: ...
    def predict(self, x: _Table) -> _Floats: ...
    def predict_std(
        self, x: _Table, include_noise: bool, weights: _Floats
    ) -> tuple[_Floats, _Floats]: ...
    def predict_cov(self, x: _Table, include_noise: bool, weights: _Floats) -> _Floats: ...
    def predict_joint_cov(self, x: _Table, include_noise: bool, weights: _Floats) -> _Floats:
        """(V, n, n)"""
    def novelty(self, x: _Table) -> _Floats: ...
    def gradient(self, x: _Table, of_std: bool, include_noise: bool) -> _Floats: ...
    def predict_interval(
        self, x: _Table, level: float, include_noise: bool, weights: _Floats
    ) -> tuple[_Floats, _Floats]: ...
    def sample(
        self, x: _Table, n_samples: int, seed: int, include_noise: bool, weights: _Floats
    ) -> _Floats: ...
    def save(self, path: str) -> None: ...
    def export_c(self, path: str, name: bytes, dtype: Precision) -> None: ...
    def __getstate__(self) -> tuple[bytes, _KernelFunction | None]: ...

instruction_set: str  # Chosen at import.
supported_instruction_sets: list[str]  # Slowest first.

def choose_instruction_set(requested: str, supported: list[str]) -> str: ...
def fit(x: _Table, y: _Table, options: Options, start: Model | None) -> Model: ...
def load(path: str) -> Model: ...
def restore(state: tuple[bytes, _KernelFunction | None]) -> Model: ...
def check_finite(values: _Table, name: str, first_row: int, missing: Missing | None) -> None: ...
def check_ranges(
    y: _Table, ranges: list[tuple[float, float]], output_names: list[str], first_row: int
) -> None: ...
def check_fit(x: _Table, y: _Table, options: Options) -> None: ...
def check_weights(weights: _Floats, first_row: int) -> None: ...

# A fit in three parts, for rows that live elsewhere. Only rows of positive weight count.

def measured_counts(y: _Table, weights: _Floats) -> tuple[_Floats, list[int]]:
    """The weights with 0 for rows that have no value, and the number of each output's values."""

def check_counts(counts: list[int], output_names: list[str]) -> None: ...
def oversampling_steps(counts: list[int], n_rows: int, n_sampled: int) -> list[int]:
    """Every so many values of a rare output join the sample; 0 for the others."""

def with_rare_rows(
    rows: list[int], y: _Table, weights: _Floats, steps: list[int], before: list[int]
) -> list[int]:
    """Adds those of a block, given how many values each output had in the blocks before."""

def fit_remote(
    n_rows: int,  # Of positive weight.
    n_inputs: int,
    n_outputs: int,
    counts: list[int],  # Of each output's values; empty unless missing values are skipped.
    options: Options,
    fetch: Callable[[list[int]], tuple[list[int], _Table, _Table, _Floats]],
    sum_all: Callable[[tuple[bytes, _KernelFunction | None]], _Sums],
) -> Model:
    """Calls `fetch` with the ranks of a bounded sample, for the rows' numbers, X, Y and weights.

    If that is not all of them, it calls `sum_all` with the state that `sum_block` needs.
    """

def sum_block(
    state: tuple[bytes, _KernelFunction | None],
    x: _Table,
    y: _Table,
    weights: _Floats,  # Empty if all are 1.
    first_row: int,
    n_threads: int,
) -> _Sums:
    """The statistics of one block of rows, which has passed the two checks and may be empty."""

def add_sums(left: _Sums, right: _Sums) -> _Sums: ...
