"""The levels of a category, which the core knows by numbers."""

from __future__ import annotations

import math
import numbers
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mrvr._entries import is_missing, to_float, to_float64
from mrvr._warnings import warn

_NEW_LEVEL = -1e99  # The number of no level.
_MOST_NAMED = 10


def level_name(entry: object) -> str | None:
    """The one spelling of all entries that are the same level. None if it is missing or blank."""
    if isinstance(entry, bytes):
        entry = entry.decode(errors="backslashreplace")
    if not isinstance(entry, str):
        if is_missing(entry):
            return None
        if isinstance(entry, numbers.Integral) and not isinstance(entry, np.timedelta64):
            return str(int(entry))
        if not math.isnan(number := to_float(entry)):
            return str(int(number)) if number.is_integer() else repr(number)
    words = str(entry.value if isinstance(entry, str) and hasattr(entry, "value") else entry)
    words = words.encode(errors="backslashreplace").decode()  # The core takes only valid UTF-8.
    return unicodedata.normalize("NFC", words).strip().strip("\ufeff\u200b").strip() or None


def number_in(name: str) -> float | None:
    """If the name is a finite number as a program would write it."""
    try:
        number = float(name)
    except ValueError:
        return None
    return number if math.isfinite(number) and "_" not in name else None


def code_in(name: str) -> float | None:
    """The same, unless a float cannot tell it from the next integer."""
    number = number_in(name)
    return number if number is not None and abs(number) < 2**53 else None


def has_long_codes(entries: NDArray[Any]) -> bool:
    """Whether they are integers that a float cannot hold, and so must go by their names."""
    if entries.dtype.kind not in "iu" or entries.size == 0:
        return False
    plain = np.asarray(entries)
    return max(-int(plain.min()), int(plain.max())) > 2**53


def distinct_entries(entries: NDArray[Any], name: str) -> tuple[Sequence[Any], NDArray[np.intp]]:
    """Those of one column, and the position of each entry among them."""
    if type(entries) is np.ndarray and entries.dtype.kind in "biufmM":
        distinct, positions = np.unique(entries, return_inverse=True)
        return list(distinct), positions
    found: dict[Any, int] = {}
    try:
        own = [found.setdefault(entry, len(found)) for entry in entries.tolist()]
    except TypeError as error:
        raise ValueError(f"{name} has nested values, such as lists, among levels") from error
    return list(found), np.array(own, np.intp)


@dataclass(frozen=True)
class Category:
    numbers: Mapping[str, float]  # Of each level, by its name.

    def read(self, entries: NDArray[Any], labelled: bool, name: str, where: str) -> NDArray[Any]:
        """The number of each entry's level, or NaN. It warns of new ones.

        A plain array of numbers holds the levels' numbers already, as it does in C.
        """
        if not labelled and entries.dtype.kind in "biuf" and not has_long_codes(entries):
            given = to_float64(entries)
            is_new = np.isfinite(given) & ~np.isin(given, [*self.numbers.values(), _NEW_LEVEL])
            _warn_of_new([str(level_name(code)) for code in np.unique(given[is_new])], name, where)
            return given
        distinct, positions = distinct_entries(entries, name)
        names = [level_name(entry) for entry in distinct]
        found = [math.nan if own is None else self._number_of(own) for own in names]
        new_names = {own for own, number in zip(names, found, strict=True) if number == _NEW_LEVEL}
        _warn_of_new(sorted(map(str, new_names)), name, where)
        return np.array(found, np.float64)[positions]

    def _number_of(self, name: str) -> float:
        if name in self.numbers:
            return self.numbers[name]
        code = code_in(name)  # "3.0" and "03" are the code 3.
        return code if code is not None and code in self._codes else _NEW_LEVEL

    @cached_property
    def _codes(self) -> set[float]:
        return {number for name, number in self.numbers.items() if code_in(name) == number}


Categories: TypeAlias = Mapping[int, Category]  # By the position of the input.


def _warn_of_new(levels: Sequence[str], name: str, where: str) -> None:
    if levels:
        more = f" and {len(levels) - _MOST_NAMED} more" if len(levels) > _MOST_NAMED else ""
        warn(
            f"column {where} of {name} has levels that the model has not learned: "
            f"{', '.join(map(repr, levels[:_MOST_NAMED]))}{more}. Each is predicted as a new "
            "level, with wider error bars"
        )
