"""From one block of rows to series: which columns are the time, and what the others are called."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import xarray as xr

from ...errors import warn
from . import numbers, stamps
from .text import Row

UNNAMED = ""
"""The name of a year-by-month grid's one series, until the file names it."""


@dataclass
class Block:
    """Rows of data, and the text above them."""

    above: list[Row] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)


@dataclass
class Table:
    block: Block
    spaced: bool
    decimal: str
    dayfirst: bool | None

    @cached_property
    def width(self) -> int:
        counts = Counter(len(row.cells) for row in self.block.rows)
        return max(counts, key=lambda size: (counts[size], size))

    @cached_property
    def lines(self) -> list[int]:
        return [row.line for row in self.block.rows]

    @cached_property
    def header(self) -> Row | None:
        """The nearest line that names a part of the date, or else has a name for each column."""
        near = self.block.above[::-1][:4]
        timed = [r for r in near if any(map(stamps.role, r.cells)) and self._fitted(r)]
        plain = [r for r in near[:1] if self._fitted(r) and not r.cells[0].startswith("#")]
        return next(iter(timed + plain), None)

    def _fitted(self, row: Row) -> list[str] | None:
        cells = row.cells[row.cells[0] in ("#", "%") :]
        if self.spaced and len(cells) > self.width:  # A unit in brackets belongs to its name.
            cells = re.findall(r"\S+(?: [(\[][^)\]]*[)\]])?", " ".join(cells))
        while len(cells) > self.width and not cells[-1]:
            cells = cells[:-1]
        if len(cells) == self.width - 1:
            trailing = not any(r.cells[-1] for r in self.block.rows)
            cells = [*cells, ""] if trailing else ["", *cells]
        return (
            [" ".join(c.lstrip("#% ").split()) for c in cells] if len(cells) == self.width else None
        )

    @cached_property
    def names(self) -> list[str]:
        return (self.header and self._fitted(self.header)) or [""] * self.width

    @property
    def title(self) -> str:
        texts = [row for row in self.block.above if row is not self.header]
        return " ".join(" ".join(texts[-1].cells).split()) if texts else ""

    def column(self, index: int) -> list[str]:
        return [row.cells[index] if index < len(row.cells) else "" for row in self.block.rows]

    def values(self, index: int, required: bool = False) -> np.ndarray:
        out = np.empty(len(self.lines))
        for at, cell in enumerate(self.column(index)):
            try:
                out[at] = (required and stamps.month(cell)) or numbers.parse(cell, self.decimal)
                if required and np.isnan(out[at]):
                    raise ValueError("the date is missing")
            except ValueError as error:
                raise ValueError(f"line {self.lines[at]}, column {index + 1}: {error}") from None
        return out

    def _mostly(self, index: int, pattern: str | Callable[[str], object]) -> bool:
        test = pattern if callable(pattern) else re.compile(pattern).fullmatch
        cells = self.column(index)[:: 1 + len(self.lines) // 100]
        return 2 * sum(bool(test(cell)) for cell in cells) > len(cells)

    def _named(self, part: str) -> int | None:
        return next((i for i, name in enumerate(self.names) if stamps.role(name) == part), None)

    def _require_even_rows(self, last_may_be_short: bool) -> None:
        for row in self.block.rows:
            short = len(row.cells) < self.width
            if (short and not (last_may_be_short and row is self.block.rows[-1])) or any(
                row.cells[self.width :]
            ):
                raise ValueError(
                    f"line {row.line} has {len(row.cells)} cells; the others have {self.width}"
                )

    def series(self) -> xr.Dataset:
        """The table's series along time, in the file's order."""
        if months := self.grid_months():
            self._require_even_rows(True)
            years = self.values(0, True)
            parts = [[year, number, 1, 0] for year in years for number in months.values()]
            time = stamps.from_parts(np.array(parts), np.repeat(self.lines, len(months)).tolist())
            values = np.column_stack([self.values(index) for index in months]).ravel()
            return xr.Dataset({UNNAMED: ("time", values)}, {"time": time})
        self._require_even_rows(False)
        axis, used = self._time()
        kept = [i for i in range(self.width) if i not in used and self._is_series(i)]
        if not kept:
            raise ValueError(f"the table at line {self.lines[0]} has no column of numbers")
        if not self.header and any(stamps.role(c) for r in self.block.above[-1:] for c in r.cells):
            line = self.block.above[-1].line
            warn(f"line {line} does not name all {self.width} columns, so they are numbered")
        columns = zip(self._distinct(kept), kept, strict=True)
        return xr.Dataset(
            {name: ("time", self.values(i), self._attrs(i)) for name, i in columns}, {"time": axis}
        )

    def grid_months(self) -> dict[int, int]:
        """The month of each column, if a row is a year."""
        if not self._mostly(0, r"\d{1,4}(\.0*)?") or self.width < 13:
            return {}
        if not any(self.names[1:]):
            monthly = self._mostly(1, r"0?[1-9]|1[0-2]") and len(set(self.column(0))) < len(
                self.lines
            )
            if not monthly and any(self.column(13)):
                raise ValueError(
                    f"line {self.lines[0]} has a year and over 12 values: add a header"
                )
            return {} if monthly else {i: i for i in range(1, 13)}
        named = {
            i: stamps.month(n) or (int(n) if n.isdecimal() else 0) for i, n in enumerate(self.names)
        }
        months = {i: number for i, number in named.items() if i and number}
        if sorted(months.values()) == list(range(1, 13)):
            return months
        if self._named("year") is None and self._named("time") is None and self.spaced:
            self.names = [""] * self.width  # That line was a title of 13 words.
            return self.grid_months()
        return {}

    def _time(self) -> tuple[object, set[int]]:
        """The time axis, and the columns that it comes from."""
        every, unnamed = range(self.width), not any(map(stamps.role, self.names))
        parts = {part: self._named(part) for part in ("year", "month", "day")}
        spent = {i for i in parts.values() if i is not None}
        if (at := next((i for i in every if self._mostly(i, stamps.is_date)), None)) is not None:
            return stamps.written(self.column(at), self.lines, self.dayfirst), {at} | spent
        year, number, day = parts.values()
        if year is None and unnamed:
            year = next((i for i in every[:3] if self._mostly(i, r"\d{4}")), None)
        if year is not None and number is None:
            number = next((i for i in every if self._mostly(i, stamps.month)), None)
            repeated = len(set(self.column(year))) < len(self.lines)
            if number is None and repeated and self._mostly(year + 1, r"\d\d?"):
                number = year + 1
        if year is not None and number is not None:
            pairs = set(zip(self.column(year), self.column(number), strict=True))
            if day is None and unnamed and (year == 2 or 2 * len(pairs) < len(self.lines)):
                day = next(
                    (
                        i
                        for i in every[:3]
                        if i not in (year, number) and self._mostly(i, r"\d\d?,?")
                    ),
                    None,
                )
            ones = np.ones(len(self.lines))
            days = (
                ones if day is None else np.array([float(c.rstrip(",")) for c in self.column(day)])
            )
            table = np.column_stack(
                [self.values(year, True), self.values(number, True), days, 0 * ones]
            )
            if table[:, 0].max() < 100 and table[:, 0].min() > 31:
                raise ValueError(
                    f"line {self.lines[0]}: the century is ambiguous: write four-digit years"
                )
            return stamps.from_parts(table, self.lines), {
                i for i in (year, number, day) if i is not None
            }
        at = next(i for i in (self._named("time"), year, number, 0) if i is not None)
        return self._counted(at, at == year), {at} | spent

    def _counted(self, at: int, years: bool) -> object:
        values = self.values(at, True)
        if (dates := stamps.counted(values, self.lines)) is not None:
            return dates
        if years and (values % 1 == 0).all():
            return stamps.from_parts(np.array([[year, 1, 1, 0] for year in values]), self.lines)
        if years or 1000 <= values.min() <= values.max() < 3000:
            return "time", values, {"units": "year"}
        if self.names[at].lower() in ("t", "time") and not 10_000 < values.min() < 80_000:
            return values
        raise ValueError(
            f"no dates were found (line {self.lines[0]} has {self.column(at)[0]!r}): a table needs "
            "dates such as 1997-12, or columns named year and month. A spreadsheet's day numbers "
            "must be formatted as dates"
        )

    def _is_series(self, index: int) -> bool:
        """Not text, not empty, and not the row numbers that pandas and R write."""
        filled = [cell for cell in self.column(index) if not numbers.is_blank(cell)]
        if not filled:
            return bool(self.names[index])
        counter = (
            index == 0
            and self.names[0] in ("", "index", "Unnamed: 0")
            and all(map(str.isdecimal, filled))
        )
        return not counter and any(re.match(r"\W{0,2}\d", cell) for cell in filled)

    def _distinct(self, kept: list[int]) -> list[str]:
        """A name that repeats takes that of the column before it: NINO3, NINO3_ANOM."""
        given = [self.names[i] or f"column{k}" for k, i in enumerate(kept, 1)]
        counts, out, owner = Counter(given), list[str](), ""
        for name in given:
            owner = name if counts[name] == 1 else owner
            out.append(unique(f"{owner}_{name}" if owner and owner != name else name, out))
        return out

    def _attrs(self, index: int) -> dict[str, str]:
        unit = re.search(r"[(\[]([^()\[\]]+)[)\]]$", self.names[index])
        return {"units": unit[1]} if unit else {}


def unique(name: str, taken: list[str]) -> str:
    options = (name if k == 1 else f"{name}_{k}" for k in range(1, len(taken) + 3))
    return next(option for option in options if option not in taken and option != "time")
