"""Pick out and name the series of a table that has one row for each time."""

import re
from collections import Counter

import xarray as xr

from ...errors import warn
from .. import coverage, times
from . import months, numbers, timestamps
from .table import LINE, Table
from .time_columns import TimeAxis

_ROW_NUMBER_HEADINGS = ("", "index", "Unnamed: 0")
"""The headings under which pandas and R write the numbers of the rows."""
_ANNUAL_STEP_DAYS = 360
"""A series whose usual step is longer than this is annual."""


def read_series(table: Table, time: TimeAxis) -> xr.Dataset:
    """Return a variable for each column of numbers that is not a part of the time axis."""
    columns = [i for i in range(table.width) if i not in time.columns and _is_series(table, i)]
    if not columns:
        raise ValueError(f"the table at line {table.lines[0]} has no column of numbers")
    _warn_if_header_is_incomplete(table)
    variables = {}
    for name, index in zip(_series_names(table, columns), columns, strict=True):
        variables[name] = ("time", table.values(index), _units_attribute(table.units[index]))
    if times.is_dates(time.values):
        stamps = coverage.on_month_starts(time.values, {})
    else:
        stamps = xr.Variable("time", time.values, _units_attribute(time.units))
    data = xr.Dataset(variables, {"time": stamps, LINE: ("time", table.lines)})
    _warn_if_columns_may_be_months(list(variables), data["time"])
    return data


def _units_attribute(units: str) -> dict[str, str]:
    return {"units": units} if units else {}


def _warn_if_header_is_incomplete(table: Table) -> None:
    """Warn if the line above the data looks like a header, but does not fit the columns."""
    if table.header or not table.block.above:
        return
    row = table.block.above[-1]
    if timestamps.names_a_date_part(row.cells):
        warn(f"line {row.line} does not name all {table.width} columns, so they are numbered")


def _warn_if_columns_may_be_months(names: list[str], time: xr.DataArray) -> None:
    """Warn if annual series look like a grid of years and months that was not recognised."""
    about_twelve = 12 <= len(names) <= 14
    n_month_names = sum(1 for name in names if months.month_number(name))
    if not about_twelve and n_month_names < 6:
        return
    if times.is_dates(time) and times.median_step_days(time) > _ANNUAL_STEP_DAYS:
        warn(
            f"the headings {names[:3]}, ... are not the twelve months, so each column "
            "is an annual series. For one monthly series, give all twelve, numbered 1 to 12"
        )


def _is_series(table: Table, index: int) -> bool:
    """Return whether a column holds values, as opposed to text, labels or row numbers."""
    name = table.names[index]
    filled = [cell for cell in table.column(index) if not numbers.is_blank(cell)]
    if not filled:
        return bool(name)  # An empty column with a name is a series of missing values.
    if index == 0 and name in _ROW_NUMBER_HEADINGS and all(cell.isdecimal() for cell in filled):
        return False
    if any(numbers.is_number(cell) for cell in filled):
        return True
    if any(_is_label(cell) for cell in filled):
        return False
    # Numbers with units in their cells count as a series, so that reading them raises an error.
    return table.mostly_matches(index, r"\W{0,2}\d.*")


def _is_label(cell: str) -> bool:
    """Return whether a cell is a date or a code, such as 1996-97, 12:00 or 1997Q4."""
    return timestamps.is_date(cell) or bool(re.match(r"\d+[-–/:]\d|\d{4}[ _A-Z]", cell))


def _series_names(table: Table, columns: list[int]) -> list[str]:
    """Return a different name for each of these columns.

    A heading that repeats is prefixed with its group in the line above, or else with the last
    heading before it that does not repeat: NINO3 ANOM NINO4 ANOM gives NINO3_ANOM and NINO4_ANOM.
    """
    headings = [table.names[index] or f"column{k}" for k, index in enumerate(columns, 1)]
    groups = table.group_names(columns)
    if groups:
        headings = [f"{group}_{heading}" for group, heading in zip(groups, headings, strict=True)]
    counts = Counter(headings)
    names: list[str] = []
    prefix = ""
    for heading in headings:
        if counts[heading] == 1:
            name = heading
            prefix = f"{heading}_"
        else:
            name = prefix + heading
        names.append(unique_name(name, names))
    return names


def unique_name(name: str, taken: list[str]) -> str:
    """Return the first of name, name_2, name_3, ... that is neither taken nor "time"."""
    candidate = name
    number = 1
    while candidate in taken or candidate == "time":
        number += 1
        candidate = f"{name}_{number}"
    return candidate
