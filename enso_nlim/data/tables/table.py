"""View one block of rows as columns, with the names and units that stand above them."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from . import months, numbers, timestamps
from .text import Row

WIDTH_OF_YEAR_AND_MONTHS = 13
"""A row with this many cells can hold a year and its twelve months."""

LINE = ("line",)
"""The coordinate that says where each sample was read. As a tuple, it is no column's name."""

SEASONAL_MEANS = "months_in_centred_mean"
"""The attribute of a series of overlapping seasons, such as DJF and JFM."""

CellTest = str | Callable[[str], object]
"""A regular expression that a whole cell must match, or a function that tests a cell."""

_SAMPLE_ROWS = 100
"""The kind of a column is judged from about this many rows, spread over the table."""
_HEADER_SEARCH_LINES = 4
"""The header is looked for among this many lines above the data."""
_TRAILING_NOTE = re.compile(r"(?i)[\s.,;]+(?:missing[ _]?val|https?://).*")
_UNIT_IN_BRACKETS = re.compile(r"[(\[]([^()\[\]]+)[)\]]$")
_WORD_WITH_UNIT = re.compile(r"\S+(?: [(\[][^)\]]*[)\]])?")


@dataclass
class Block:
    """Successive rows of data, and the lines of text above them."""

    above: list[Row] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)


@dataclass
class Table:
    """A block of rows, with the conventions needed to read it. Columns are counted from 0.

    `space_separated` says that the cells were split at spaces, so that a heading of several words
    was split too. `decimal` and `dayfirst` are as in `read_indices`.
    """

    block: Block
    space_separated: bool
    decimal: str = "."
    dayfirst: bool | None = None

    @cached_property
    def width(self) -> int:
        """The most common number of cells in a row, and the larger one in a tie."""
        counts = Counter(len(row.cells) for row in self.block.rows)
        return max(counts, key=lambda size: (counts[size], size))

    @cached_property
    def lines(self) -> list[int]:
        """The line of the file that each row came from."""
        return [row.line for row in self.block.rows]

    @property
    def _sample_stride(self) -> int:
        return 1 + len(self.lines) // _SAMPLE_ROWS

    @cached_property
    def numeric_width(self) -> int:
        """The width without the last columns, if those hold only remarks or nothing."""
        last_numeric = 0
        for row in self.block.rows[:: self._sample_stride]:
            for index, cell in enumerate(row.cells):
                if _looks_like_value(cell):
                    last_numeric = max(last_numeric, index)
        return min(self.width, last_numeric + 1)

    @cached_property
    def header(self) -> Row | None:
        """The line that names the columns, if there is one.

        Of the lines that have a name for each column, this is the nearest that names a part of
        the date or the twelve months. Failing that it is the line just above the data, unless
        that is a comment.
        """
        above = self.block.above
        for row in reversed(above[-_HEADER_SEARCH_LINES:]):
            if not self._one_cell_per_column(row):
                continue
            if timestamps.names_a_date_part(row.cells) or months.find_twelve_months(row.cells):
                return row
        if above and not above[-1].is_comment and self._one_cell_per_column(above[-1]):
            return above[-1]
        return None

    def _one_cell_per_column(self, row: Row) -> list[str] | None:
        """Return a line of text as one heading for each column, or None if it does not fit."""
        cells = row.cells
        if cells[0] in ("#", "%"):
            cells = cells[1:]
        is_prose = len(cells) >= 3 * self.width + 20  # Too long for names with units and a note.
        if self.space_separated and len(cells) != self.width and not is_prose:
            cells = _regroup_words(cells)
        headings = [_clean_heading(cell) for cell in cells]
        while len(headings) > self.width and not headings[-1]:
            headings.pop()

        n_unnamed = self.width - len(headings)
        if self.numeric_width <= len(headings) <= self.width:
            return headings + [""] * n_unnamed  # Columns of remarks need no names.
        if n_unnamed == 1:
            return ["", *headings]  # The first column holds the labels of the rows.
        return None

    @cached_property
    def names(self) -> list[str]:
        """The heading of each column, which is empty where there is none."""
        headings = self._one_cell_per_column(self.header) if self.header else None
        return headings or [""] * self.width

    def _line_beside_header(self, offset: int) -> Row | None:
        """Return the line of text above (-1) or below (+1) the header, if there is one."""
        if self.header is None:
            return None
        above = self.block.above
        position = above.index(self.header) + offset
        return above[position] if 0 <= position < len(above) else None

    @cached_property
    def units(self) -> list[str]:
        """The unit of each column, from brackets in its name or else from the line below that."""
        below = self._line_beside_header(+1)
        line_of_units = None
        if below and not below.is_comment:
            line_of_units = self._one_cell_per_column(below)
        units = []
        for index, name in enumerate(self.names):
            in_brackets = _UNIT_IN_BRACKETS.search(name)
            if in_brackets:
                units.append(in_brackets[1])
            elif line_of_units:
                units.append(line_of_units[index].strip("()[]-=_ "))
            else:
                units.append("")
        return units

    def group_names(self, columns: list[int]) -> list[str] | None:
        """Return the name that spans each of these columns, if the header has two lines.

        For "East West" above "SST SSTA SST SSTA", that is East, East, West, West.
        """
        upper = self._line_beside_header(-1)
        names = [self.names[i] for i in columns]
        group_size = len(set(names))
        n_groups = len(names) // group_size
        if upper is None or group_size == len(names) or names != names[:group_size] * n_groups:
            return None
        groups = [
            cell for cell in upper.filled_cells if cell != "#" and not timestamps.date_part(cell)
        ]
        if len(groups) == n_groups:
            return [group for group in groups for _ in range(group_size)]
        if len(groups) == len(names) and not self.space_separated:
            return groups
        return None

    @property
    def title(self) -> str:
        """The last line of text above the data, other than the header."""
        texts = [row for row in self.block.above if row is not self.header]
        if not texts:
            return ""
        words = " ".join(texts[-1].cells).split()
        return " ".join(words)

    def column(self, index: int) -> list[str]:
        """Return the cells of a column, with an empty one for each row that is too short."""
        return [row.cells[index] if index < len(row.cells) else "" for row in self.block.rows]

    def values(self, index: int) -> np.ndarray:
        """Return the numbers of a column, with NaN for blank cells."""
        return self._parse_column(index, numbers.parse)

    def time_values(self, index: int) -> np.ndarray:
        """Return the numbers of a column of the date. Cells may name a month, but not be blank."""
        return self._parse_column(index, _parse_date_part)

    def years(self, index: int) -> np.ndarray:
        """Return a column of years, after checking that their century is known."""
        years = self.time_values(index)
        timestamps.check_century(self.column(index), years, self.lines)
        return years

    def _parse_column(self, index: int, parse: Callable[[str, str], float]) -> np.ndarray:
        """Call ``parse(cell, decimal)`` on each cell, and add the cell's place to any error."""
        values = np.empty(len(self.lines))
        for row, cell in enumerate(self.column(index)):
            try:
                values[row] = parse(cell, self.decimal)
            except ValueError as error:
                raise ValueError(f"line {self.lines[row]}, column {index + 1}: {error}") from None
        return values

    def mostly_matches(self, index: int, test: CellTest) -> bool:
        """Return whether more than half of a sample of a column's cells pass the test."""
        matches = test if callable(test) else re.compile(test).fullmatch
        sample = self.column(index)[:: self._sample_stride]
        n_matches = sum(1 for cell in sample if matches(cell))
        return n_matches > len(sample) / 2

    def first_matching_column(self, test: CellTest, among_first: int | None = None) -> int | None:
        """Return the first column whose cells mostly pass the test, or None."""
        for index in range(self.width)[:among_first]:
            if self.mostly_matches(index, test):
                return index
        return None

    def column_named(self, part: str) -> int | None:
        """Return the first column whose heading names this part of the date, or None."""
        for index, name in enumerate(self.names):
            if timestamps.date_part(name) == part:
                return index
        return None

    @property
    def has_date_headings(self) -> bool:
        """Whether any heading names a part of the date."""
        return timestamps.names_a_date_part(self.names)

    def count_distinct(self, *columns: int) -> int:
        """Return the number of different rows, when only these columns are compared."""
        cells = [self.column(index) for index in columns]
        return len(set(zip(*cells, strict=True)))

    def has_repeats(self, *columns: int) -> bool:
        """Return whether any two rows agree in all of these columns."""
        return self.count_distinct(*columns) < len(self.lines)

    def require_even_rows(self, min_cells: int, last_may_be_short: bool = False) -> None:
        """Refuse a row with fewer than `min_cells` cells, or with a value past the last column."""
        for row in self.block.rows:
            may_be_short = last_may_be_short and row is self.block.rows[-1]
            too_short = len(row.cells) < min_cells and not may_be_short
            too_long = any(_looks_like_value(cell) for cell in row.cells[self.width :])
            if too_short or too_long:
                raise ValueError(
                    f"line {row.line} has {len(row.cells)} cells; the others have {self.width}"
                )


def _regroup_words(words: list[str]) -> list[str]:
    """Join the words of a header that was split at spaces back into headings.

    A line with two commas or more is split at those. Otherwise each word is a heading, together
    with any unit in brackets that follows it.
    """
    line = _TRAILING_NOTE.sub("", " ".join(words))
    if line.count(",") > 1:
        return [heading for heading in line.split(",") if heading]
    return _WORD_WITH_UNIT.findall(line)


def _clean_heading(cell: str) -> str:
    """Remove a comment mark, a trailing note or comma, and surplus spaces from a heading."""
    words = _TRAILING_NOTE.sub("", cell).lstrip("#% ").split()
    return " ".join(words).rstrip(",")


def _parse_date_part(cell: str, decimal: str) -> float:
    """Return the number in a cell, or that of the month it names. A blank cell is an error."""
    value = months.month_number(cell) or numbers.parse(cell.rstrip(","), decimal)
    if np.isnan(value):
        raise ValueError("the date is missing")
    return value


def _looks_like_value(cell: str) -> bool:
    """Return whether a cell starts like a number or marks a missing one, unlike a remark."""
    if not cell:
        return False
    return bool(re.match(r"\W{0,2}\d", cell)) or numbers.is_blank(cell)
