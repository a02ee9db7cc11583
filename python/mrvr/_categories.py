"""Finds the columns of X that are categories, and gives each of their levels a number.

Text that only looks like a category, such as "1,5" or a serial number, is refused: as levels it
would give a model that is silently wrong.
"""

from __future__ import annotations

import itertools
import re
import reprlib
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mrvr._arrays import as_array, column_array
from mrvr._labels import Data, column_names, column_reader, is_frame, is_series
from mrvr._levels import (
    Categories,
    Category,
    code_in,
    distinct_entries,
    has_long_codes,
    level_name,
    number_in,
)
from mrvr._optional import is_instance
from mrvr._warnings import warn

_Column: TypeAlias = tuple[Data, NDArray[Any]]  # As it was given, and as an array.

# With a sign, a comparison, a currency, separators of any country, or a unit. "4WD" and "2nd" are
# no numbers, so a unit that touches a whole number must be a common one.
_DIGITS = r"(?:\d+(?:[.,'\u2019_\s]\d+)*|[.,]\d+)(?:e[-+\u2212]?\d+)?"
_UNIT = r"[^\W\d][\w/^°·]{0,7}\.?"
_NUMBER = re.compile(
    rf"""(?-i:USD|EUR|GBP|CHF|JPY|CNY|INR|[A-Z]{{1,2}}\$)?[-+\u2212\u2013<>=≤≥~≈±$€£¥₹('\s]*
    (?:{_DIGITS}(?:\s*[%‰$€£¥₹).,-] | \s*°[CF]? | \s+{_UNIT}
                   | (?-i:[kcmµμn]?[mgls]|[kmM]?(?:Hz|Pa|W|V)|mL|h|min|ppm|bar))?
     | \d*,\d+{_UNIT} | \d*\.\d+\s*(?:[±\u00d7*] | \+/?- | [^\W\d]).*)""",
    re.VERBOSE | re.IGNORECASE,
)
_LEADING_DIGITS = re.compile(rf"[-+\u2212]?{_DIGITS}")
_FEW_QUANTITIES = 4  # Whatever follows more different numbers than this is their unit.
_MONTH = (
    r"(?:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    r"|sep(?:t|tember)?|oct(?:ober)?|(?:nov|dec)(?:ember)?)\.?"
)
_DATE = re.compile(
    rf"""(?:[^\W\d]+\.?,?\s+)?  # A day of the week
    (?:\d{{1,4}}([-/.])\s?\d{{1,2}}\1\s?\d{{1,4}} | \d{{4}}[-/][01]\d | \d{{1,2}}/\d{{1,4}}
     | \d{{8}}T\d{{4,6}}Z? | Q[1-4][-/\s]\d{{4}}
     | \d{{4}}[-\s]?[QW]\d\d? | \d{{4}}年\d{{1,2}}月\d{{0,2}}日? | \d{{1,2}}:\d\d
     | \d{{1,4}}(?:st|nd|rd|th)?[-/.\s]*{_MONTH} | {_MONTH}[-/\s]+\d{{1,4}}(?:st|nd|rd|th)?)
    (?:[-T,:/\s].* | \d{{2,4}})?""",
    re.VERBOSE | re.IGNORECASE,
)
_MOST_DISTINCT = 0.8  # Of the entries.
_FEW_ENTRIES = 20  # A column that is nearly empty may well have distinct ones.


@dataclass
class LevelCounts:
    """Of one column in some rows. Those of consecutive rows add up."""

    n_rows: int = 0
    has_text: bool = False
    counts: Counter[str] = field(default_factory=Counter)
    first_rows: dict[str, int] = field(default_factory=dict)

    def add(self, later: LevelCounts) -> None:
        for name, row in later.first_rows.items():
            self.first_rows.setdefault(name, self.n_rows + row)
        self.n_rows += later.n_rows
        self.has_text |= later.has_text
        self.counts.update(later.counts)


def find_categories(X: Data, named: Collection[int]) -> Categories:
    """For a table in memory. Numeric codes are left to the core."""
    labelled = is_frame(X) or is_series(X)
    if not labelled and not named:
        return {}
    # Taking a column out of pandas is slow, and a spectrum has hundreds that are plainly numbers.
    types = X.dtypes if is_instance(X, "pandas", "DataFrame") else ()
    numeric = {position for position, dtype in enumerate(types) if _is_numpy_number(dtype)}
    columns = _columns(X, lambda at: at in named or (labelled and at not in numeric))
    counts = {
        position: _count(column)
        for position, column in columns
        if _may_need_names(column, position in named)
    }
    return categories_from(counts, named, column_names(X))


def count_levels(X: Data, positions: Collection[int]) -> dict[int, LevelCounts]:
    return {position: _count(column) for position, column in _columns(X, positions.__contains__)}


def categories_from(
    all_counts: dict[int, LevelCounts], named: Collection[int], labels: Sequence[str]
) -> Categories:
    categories = {}
    for position, own in all_counts.items():
        where = f"column {position}" + (f" ({labels[position]!r})" if labels else "")
        if position not in named:
            if not own.has_text:
                continue
            _refuse_unless_category(own, where)
        _warn_of_case(own.counts, where)
        categories[position] = Category(_numbered(own.counts))
    return categories


def _columns(X: Data, is_wanted: Callable[[int], bool]) -> Iterator[tuple[int, _Column]]:
    """With their positions."""
    if is_frame(X):
        read = column_reader(X)
        for position, label in enumerate(column_names(X)):
            if is_wanted(position):
                given = read(position)
                yield position, (given, column_array(given, "X", label))
    elif (array := as_array(X, "X")).ndim in (1, 2):
        for position, entries in enumerate(np.atleast_2d(array.T)):
            if is_wanted(position):
                yield position, (X, entries)


def _may_need_names(column: _Column, is_named: bool) -> bool:
    given, entries = column
    if entries.dtype.kind != "O":
        return entries.dtype.kind in "UST" or (is_named and has_long_codes(entries))
    kinds = set(map(type, np.asarray(entries)))
    return is_named or _is_pandas_category(given) or any(issubclass(k, str) for k in kinds)


def _is_numpy_number(dtype: object) -> bool:
    return isinstance(dtype, np.dtype) and dtype.kind in "biuf"


def _is_pandas_category(column: Data) -> bool:
    return str(getattr(column, "dtype", "")) == "category"


def _count(column: _Column) -> LevelCounts:
    given, entries = column
    distinct, positions = distinct_entries(entries, "X")
    _, first_rows, counts = np.unique(positions, return_index=True, return_counts=True)
    own, is_category = LevelCounts(len(entries)), _is_pandas_category(given)
    for entry, row, count in zip(distinct, first_rows.tolist(), counts.tolist(), strict=True):
        if (name := level_name(entry)) is None:
            continue
        own.counts[name] += count
        own.first_rows[name] = min(row, own.first_rows.get(name, row))
        own.has_text |= isinstance(entry, str) or (is_category and number_in(name) is None)
    return own


def _refuse_unless_category(own: LevelCounts, where: str) -> None:
    total = own.counts.total()

    def is_mostly(matches: Callable[[str], object]) -> bool:
        found = [count for name, count in own.counts.items() if matches(name)]
        return 2 * sum(found) > total or 2 * len(found) > len(own.counts)

    def unit_of(name: str) -> str | None:
        return name[digits.end() :] if (digits := _LEADING_DIGITS.match(name)) else None

    def is_quantity(name: str) -> bool:
        unit = unit_of(name)
        return bool(_NUMBER.fullmatch(name) or (unit and units[unit] > _FEW_QUANTITIES))

    names = sorted(own.counts, key=own.first_rows.__getitem__)
    units = Counter(map(unit_of, names))
    if is_mostly(_DATE.fullmatch):
        first = next(filter(_DATE.fullmatch, names))
        cause = "is mostly dates or times. Convert it to those"
    elif is_mostly(is_quantity):
        first = next((name for name in names if number_in(name) is None), names[0])
        cause = "is mostly numbers. Convert it to those, with NaN where one is missing"
    elif len(names) > _MOST_DISTINCT * max(total, min(own.n_rows, _FEW_ENTRIES)):
        first = names[0]
        cause = f"has {len(names)} different values in {own.n_rows} rows, like an ID. Drop it"
    else:
        return
    raise ValueError(
        f"X has text ({reprlib.repr(first)}) at row {own.first_rows[first]}, {where}, and that "
        f"column {cause}, or name it in categorical if its values are levels"
    )


def _warn_of_case(names: Iterable[str], where: str) -> None:
    alike = defaultdict(list)
    for name in sorted(names):
        alike[name.casefold()].append(name)
    if groups := [" and ".join(map(repr, own)) for own in alike.values() if len(own) > 1]:
        more = f"; and {len(groups) - 10} more" if len(groups) > 10 else ""
        warn(
            f"{where} of X has levels that differ only in letter case, which are kept apart: "
            f"{'; '.join(groups[:10])}{more}"
        )


def _numbered(names: Iterable[str]) -> dict[str, float]:
    """A name that is a number keeps it, so that a code means the same as text and as a number. The
    others count up from 0 in their sorted order."""
    codes = {name: code for name in names if (code := code_in(name)) is not None}
    spellings = Counter(codes.values())  # Of "1" and "01" together, only the first keeps it.
    numbers = {
        name: code
        for name, code in codes.items()
        if spellings[code] == 1 or level_name(code) == name
    }
    taken = set(numbers.values())
    free = (float(number) for number in itertools.count() if number not in taken)
    return numbers | dict(zip(sorted(set(names) - set(numbers)), free, strict=False))
