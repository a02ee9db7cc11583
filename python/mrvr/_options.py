"""Checks the types of options and hands them to the core, which checks their ranges."""

from __future__ import annotations

import datetime
import math
import numbers
import re
import reprlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NoReturn, TypeAlias, TypeVar

import numpy as np

from mrvr import _core as core
from mrvr._arrays import Data, Floats, as_array, as_floats
from mrvr._entries import to_float
from mrvr._labels import (
    column_names,
    column_reader,
    is_frame,
    refuse_duplicates,
    row_names,
    text_names,
)
from mrvr._levels import Categories
from mrvr._optional import is_dask
from mrvr._warnings import warn

Switch: TypeAlias = bool | Literal["auto"]
Missing: TypeAlias = Literal["raise", "skip", "impute"]
Precision: TypeAlias = Literal["double", "single"]
Column: TypeAlias = str | int
Range: TypeAlias = tuple[float | None, float | None]
Adapt: TypeAlias = bool | Literal["all"]
Categorical: TypeAlias = Iterable[Column] | Column | None
Periodic: TypeAlias = Mapping[Any, Any] | None
OutputRange: TypeAlias = Range | Sequence[Range | None] | None
KernelFunction: TypeAlias = Callable[[Floats, Floats], Data]
# Quoted, because naming np.random would import it.
RandomState: TypeAlias = "int | np.random.Generator | np.random.RandomState | None"
_Choice = TypeVar("_Choice")

_NAMED_KERNELS = {
    name: kind for name, kind in core.Kernel.__members__.items() if name != "callable"
}
_PRECISIONS = {"double": core.Precision.float64, "single": core.Precision.float32}
_MISSING = {"raise": core.Missing.refuse, "skip": core.Missing.skip, "impute": core.Missing.impute}


def refuse(name: str, allowed: str, value: object) -> NoReturn:
    raise ValueError(f"{name} must be {allowed}, but is {reprlib.repr(value)}")


def boolean(name: str, value: object, allowed: str = "True or False") -> bool:
    if not isinstance(value, bool | np.bool_):
        refuse(name, allowed, value)
    return bool(value)


def switch(name: str, value: object) -> bool | None:
    """None means automatic."""
    return None if _is_auto(value) else boolean(name, value, '"auto", True or False')


def integer(name: str, value: object, allowed: str = "an integer", bits: int = 63) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        refuse(name, allowed, value)
    if abs(int(value)) >= 2**bits:
        refuse(name, f"smaller than 2**{bits} in size", value)
    return int(value)


def real(name: str, value: object, allowed: str = "a number") -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        refuse(name, allowed, value)
    return float(value)


def seed(random_state: object) -> int:
    if random_state is None:
        random_state = np.random.default_rng()
    if not isinstance(random_state, int) and isinstance(
        random_state, np.random.Generator | np.random.RandomState
    ):
        return int.from_bytes(random_state.bytes(8), "little")
    allowed = "a non-negative integer, None, or a NumPy Generator or RandomState"
    number = integer("random_state", random_state, allowed, bits=64)
    if number < 0:
        refuse("random_state", allowed, number)
    return number


def core_options(
    X: Data,
    Y: Data,
    *,
    noise: object,
    kernel: object,
    degree: object,
    coef0: object,
    length_scale: object,
    whiten: object,
    search: object,
    normalize_y: object,
    fit_intercept: object,
    noise_cov: object,
    calibrate: object,
    max_vectors: object,
    max_candidates: object,
    tol: object,
    max_iter: object,
    n_threads: object,
    random_state: object,
    missing: object,
    robust: object,
    adapt: object,
    categorical: object,
    periodic: object,
    output_range: object,
    spectra: object,
    precision: object,
) -> core.Options:
    """The options of `fit` that depend on no more of its data than the names."""
    options = core.Options()
    options.input_names = column_names(X)
    options.output_names = column_names(Y)
    refuse_duplicates(options.input_names, "X")
    options.noise = choice("noise", noise, core.Noise.__members__)
    options.search = choice("search", search, core.Search.__members__)
    options.missing = choice("missing", missing, _MISSING)
    options.robust = boolean("robust", robust)
    options.adapt_all = isinstance(adapt, str) and adapt == "all"
    options.adapt = options.adapt_all or boolean("adapt", adapt, 'False, True or "all"')
    options.categorical = _categorical(categorical, X)
    options.periodic = _periods(periodic, X)
    options.output_range = _ranges(output_range)
    options.spectra = boolean("spectra", spectra)
    options.precision = choice("precision", precision, _PRECISIONS)
    if callable(kernel):
        options.kernel = core.Kernel.callable
        options.kernel_function = CallableKernel(kernel)
    else:
        options.kernel = choice("kernel", kernel, _NAMED_KERNELS, " or a callable k(A, B)")
    options.degree = integer("degree", degree, bits=31)
    options.coef0 = real("coef0", coef0)
    if not _is_auto(length_scale):
        allowed = '"auto", a positive number or one per input'
        scales = _per_column("length_scale", length_scale, allowed, 1, text_names(X), "X")
        options.length_scale = scales.ravel().tolist()
    if noise_cov is not None:
        allowed = "None, a variance, one per output or a V x V matrix"
        known = np.atleast_1d(_per_column("noise_cov", noise_cov, allowed, 2, text_names(Y), "Y"))
        options.noise_cov = known.reshape(len(known), -1)
    options.whiten = switch("whiten", whiten)
    options.calibrate = switch("calibrate", calibrate)
    options.normalize_y = boolean("normalize_y", normalize_y)
    options.fit_intercept = boolean("fit_intercept", fit_intercept)
    options.max_vectors = _cap("max_vectors", max_vectors)
    options.max_candidates = _cap("max_candidates", max_candidates)
    options.max_iter = _cap("max_iter", max_iter)
    options.n_threads = _cap("n_threads", n_threads, bits=31)
    options.tol = None if tol is None else real("tol", tol, "None or a number")
    options.random_state = seed(random_state)
    return options


def precision_of(dtype: object) -> core.Precision:
    """Of "float64" or "float32", or of the NumPy type of that name."""
    is_type = isinstance(dtype, np.dtype) or dtype is np.float32 or dtype is np.float64
    name = np.dtype(dtype).name if is_type else dtype  # type: ignore[call-overload]
    return choice("dtype", name, core.Precision.__members__)


def add_categories(options: core.Options, categories: Categories) -> None:
    options.categorical = sorted({*options.categorical, *categories})
    options.level_names = {
        position: {number: name for name, number in category.numbers.items()}
        for position, category in categories.items()
    }


def missing_in_x(options: core.Options) -> core.Missing:
    return options.missing if options.missing == core.Missing.impute else core.Missing.refuse


def _categorical(columns: object, X: Data) -> list[int]:
    if columns is None:
        return []
    is_one = isinstance(columns, str) or not isinstance(columns, Iterable)
    return [_column("categorical", own, X) for own in ([columns] if is_one else columns)]  # type: ignore[attr-defined]


def _periods(periodic: object, X: Data) -> dict[int, float]:
    allowed = "None or a dict that gives columns their periods, as numbers or durations"
    if not isinstance(periodic, Mapping | None):
        refuse("periodic", allowed, periodic)
    periods = {}
    for column, period in (periodic or {}).items():
        if isinstance(period, bool | datetime.date | np.datetime64) or math.isnan(to_float(period)):
            refuse("periodic", allowed, periodic)
        position = _column("periodic", column, X)
        periods[position] = to_float(period)
        if is_frame(X) and 0 <= position < len(column_names(X)):
            _warn_of_units(period, column_reader(X)(position), column)
    if len(periods) < len(periodic or {}):
        raise ValueError(f"periodic names a column twice: {reprlib.repr(periodic)}")
    return periods


def _warn_of_units(period: object, values: Data, column: object) -> None:
    """Dates and durations count in seconds, which is easily overlooked on either side."""
    kind = str(getattr(values, "dtype", None) or getattr(values, "type", "")).lower()
    is_duration = isinstance(period, datetime.timedelta | np.timedelta64)
    seconds = to_float(period)
    if re.match("date|time|duration", kind) and not is_duration and seconds <= 366:
        cause = "that column holds times, so this means seconds. Give a duration for other units"
    elif re.match("u?int|float|double", kind) and is_duration:
        cause = "that column holds plain numbers. Unless they are seconds, give a number"
    else:
        return
    warn(f"periodic gives column {column!r} the period {seconds:g}, and {cause}")


def _column(name: str, column: object, X: Data) -> int:
    """Its position in X, which the core checks."""
    labels = column_names(X)
    if isinstance(column, str):
        if column not in labels:
            has = f"the columns {reprlib.repr(labels)}" if labels else "no names; give its position"
            raise ValueError(f"{name} names the column {column!r}, but X has {has}")
        return labels.index(column)
    position = integer(f"each column in {name}", column, "a name or a position", bits=31)
    if str(position) in labels and labels.index(str(position)) != position:
        raise ValueError(
            f"{name} has {position}, which is the label of one column of X and the position of "
            f'another. Give the label as text, such as "{position}"'
        )
    if position >= 0:
        return position
    width = len(labels) or math.prod((X if is_dask(X) else as_array(X, "X")).shape[1:])
    return position + width if position >= -width else position


def _ranges(given: Any) -> list[tuple[float, float]]:
    """One for all outputs, or one for each."""
    allowed = "None, a pair (low, high), or a list with a pair or None for each output"

    def is_list(value: object) -> bool:
        return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)

    def pair(ends: Any) -> tuple[float, float]:
        ends = (None, None) if ends is None else ends
        if not is_list(ends) or len(ends) != 2:
            refuse("output_range", allowed, given)
        low, high = (
            far if end is None else real("each end in output_range", end, "a number or None")
            for end, far in zip(ends, (-math.inf, math.inf), strict=True)
        )
        return low, high

    if given is None:
        return []
    if not is_list(given) or len(given) == 0:
        refuse("output_range", allowed, given)
    is_each = any(map(is_list, given)) or all(own is None for own in given)
    return [pair(own) for own in (given if is_each else [given])]


@dataclass(frozen=True)
class CallableKernel:
    """Converts what the caller's kernel returns. Not a closure, so that it can be pickled."""

    function: KernelFunction

    def __call__(self, a: Floats, b: Floats) -> Floats:
        matrix = as_floats(self.function(a, b), "the result of kernel")
        if matrix.ndim != 2:
            raise ValueError(
                f"kernel must return a matrix of shape {len(a), len(b)}, "
                f"but returned shape {matrix.shape}"
            )
        return matrix.astype(np.float64, copy=False)


def _is_auto(value: object) -> bool:
    return isinstance(value, str) and value == "auto"


def choice(
    name: str, value: object, choices: Mapping[str, _Choice], otherwise: str = ""
) -> _Choice:
    if not isinstance(value, str) or value not in choices:
        refuse(name, "one of " + ", ".join(f'"{word}"' for word in choices) + otherwise, value)
    return choices[value]


def _cap(name: str, value: object, bits: int = 63) -> int | None:
    return None if value is None else integer(name, value, "None or an integer", bits)


def _per_column(
    name: str, value: Data, allowed: str, max_ndim: int, names: list[str], table: str
) -> Floats:
    """Numbers that belong to a table's columns, in the order of its `names` if they have labels."""
    if is_dask(value):
        value = value.compute()
    array = _numbers(name, value, allowed, max_ndim)
    if not names or array.ndim == 0:
        return array
    rows = row_names(value)
    if array.ndim == 1 or array.shape[1] == 1:  # A lone column's label names the quantity.
        return array[_order(name, rows, names, table)] if rows else array
    # A symmetric matrix that is labelled along one side has the same order along the other.
    columns = text_names(value) or rows
    if not columns or len(array) != array.shape[1]:
        return array
    orders = (_order(name, labels, names, table) for labels in (rows or columns, columns))
    return array[np.ix_(*orders)]


def _order(name: str, labels: list[str], names: list[str], table: str) -> list[int]:
    numbered = [f"column_{position}" for position in range(len(labels))]  # By Polars.
    if labels == names or (numbered in (labels, names) and set(labels).isdisjoint(names)):
        return list(range(len(labels)))
    if sorted(labels) != sorted(names):
        strays = sorted(set(labels) ^ set(names))
        cause = f"only one of them has {reprlib.repr(strays)}" if strays else "some are repeated"
        raise ValueError(
            f"{name} has the labels {reprlib.repr(labels)}, but {table} has the columns "
            f"{reprlib.repr(names)}: {cause}. Rename them, or pass a NumPy array"
        )
    refuse_duplicates(names, table)
    positions = {label: position for position, label in enumerate(labels)}
    return [positions[label] for label in names]


def _numbers(name: str, value: object, allowed: str, max_ndim: int) -> Floats:
    try:
        array = as_floats(value, name)
    except ValueError:
        array = np.empty(0)
    # The core would take an empty array to mean "automatic".
    if isinstance(value, bool | np.bool_) or array.size == 0 or array.ndim > max_ndim:
        refuse(name, allowed, value)
    return array.astype(np.float64)
