"""Recognise the columns that hold the time, in a table with one row for each time.

Each public function reads one way of writing the time. It returns a `TimeAxis`, or None if the
table writes its time in another way.
"""

import re
from typing import NamedTuple

import numpy as np

from .. import cf_time, times
from . import months, timestamps
from .table import Table

_ONE_OR_TWO_DIGITS = r"\d\d?(\.0*)?,?"
_TIME_OF_DAY = r"\d\d?:\d\d(:\d\d)?"
_UNIX_SECONDS = r"-?\d{6,10}(\.\d*)?"
_COLUMNS_WITH_INITIALS = 6
"""A heading "M" or "D" can name the month or the day only among this many leading columns."""
_MIDDLE_OF_MONTH = 15
_DECIMAL_YEAR_LIMIT = 3000
"""Without a heading that says so, only numbers below this are taken for years."""
_SPREADSHEET_DAYS = (10_000, 80_000)
"""A spreadsheet counts the days since 1900, so its dates from 1927 to 2119 lie in this range."""


class TimeAxis(NamedTuple):
    """The time of each row, and the columns that give it and so are not series."""

    values: np.ndarray
    columns: set[int]
    units: str = ""
    """The unit of times that are plain numbers, if it is known."""


def written_dates(table: Table) -> TimeAxis | None:
    """Read a column of dates such as 1997-12-01 or Dec 1997, and any column of times of day."""
    date_column = table.first_matching_column(timestamps.is_date)
    if date_column is None:
        return None
    has_year = table.column_named("year") is not None
    has_separate_month = table.column_named("month") not in (None, date_column)
    if has_year and has_separate_month and table.has_repeats(date_column):
        return None  # Beside a year and a month, 2002-03 may label a winter.

    cells = table.column(date_column)
    used = {date_column} | _columns_named_as_dates(table)
    hour_column = table.first_matching_column(_TIME_OF_DAY)
    if hour_column is not None:
        hours = table.column(hour_column)
        cells = [f"{date} {hour}" for date, hour in zip(cells, hours, strict=True)]
        used.add(hour_column)
    return TimeAxis(timestamps.dates_from_text(cells, table.lines, table.dayfirst), used)


def elapsed_time(table: Table) -> TimeAxis | None:
    """Read numbers whose heading or unit is such as "days since 1900-01-01", or Unix time."""
    for index in range(table.width):
        units = _units_of_elapsed_time(table, index)
        if units:
            dates = cf_time.decode(table.time_values(index), {"units": units})
            assert dates is not None  # The units name a date.
            used = {index} | _columns_named_as_dates(table)
            return TimeAxis(dates, used)
    return None


def ages(table: Table) -> TimeAxis | None:
    """Read years before present, and convert them to years that run forward."""
    if table.column_named("month") is not None:
        return None
    for index in range(table.width):
        label = f"{table.names[index]} {table.units[index]}".strip()
        if times.is_age(label):
            years = times.years_from_age(table.time_values(index), label)
            return TimeAxis(years, {index} | _columns_named_as_dates(table), units="year")
    return None


def year_and_day(table: Table) -> TimeAxis | None:
    """Read a column of years and a column with the day of the year."""
    year_column = _find_year_column(table)
    day_column = table.column_named("day of year")
    if day_column is None and _find_by_name_or_initial(table, "month") is None:
        day_column = table.column_named("day")
    if year_column is None or day_column is None or table.column_named("month") is not None:
        return None

    years = table.years(year_column)
    days = table.time_values(day_column)
    new_year = (years.astype(np.int64) - 1970).astype("datetime64[Y]")
    seconds = np.round((days - 1) * timestamps.SECONDS_PER_DAY)
    dates = new_year + seconds.astype("timedelta64[s]")
    outside_year = dates.astype("datetime64[Y]") != new_year
    if outside_year.any():
        row = int(outside_year.argmax())
        raise ValueError(f"line {table.lines[row]}: {years[row]:g} has no day {days[row]:g}")
    return TimeAxis(dates, {year_column, day_column})


def year_and_month(table: Table) -> TimeAxis | None:
    """Read columns of years and of months or seasons, and perhaps of days and hours."""
    year_column = _find_year_column(table)
    if year_column is None:
        return None
    month_column = _find_month_column(table, year_column)
    if month_column is None:
        return None
    parts = [table.years(year_column), table.time_values(month_column)]
    used = {year_column, month_column} | _columns_named_as_dates(table)

    day_column = _find_day_column(table, year_column, month_column)
    if day_column is None and table.mostly_matches(month_column, months.is_season):
        parts.append(np.full(len(table.lines), _MIDDLE_OF_MONTH))  # It is the season's middle.
    if day_column is not None:
        parts.append(table.time_values(day_column))
        used.add(day_column)
        hour_column = table.column_named("hour")
        if hour_column is not None and table.has_repeats(year_column, month_column, day_column):
            parts.append(timestamps.SECONDS_PER_HOUR * table.time_values(hour_column))
            used.add(hour_column)
    return TimeAxis(timestamps.dates_from_parts(np.column_stack(parts), table.lines), used)


def numeric_time(table: Table) -> TimeAxis:
    """Read one column of numbers: dates such as YYYYMM, years, or a model's plain time.

    This is the last resort, so it raises an error where the other recognisers return None.
    """
    year_column = _find_year_column(table)
    column = _choose_numeric_time_column(table, year_column)
    values = table.time_values(column)
    used = {column} | _columns_named_as_dates(table)

    digits = min(len(cell) for cell in table.column(column))
    dates = timestamps.dates_from_numbers(values, table.lines, digits)
    if dates is not None:
        if _holds_ends_of_periods(table, column + 1, dates, digits):
            used.add(column + 1)
        return TimeAxis(dates, used)
    if column == year_column and (values % 1 == 0).all():
        januaries = np.column_stack([table.years(column), np.ones(len(values))])
        return TimeAxis(timestamps.dates_from_parts(januaries, table.lines), used)
    if column == year_column or _look_like_years(values):
        return TimeAxis(values, used, units="year")
    if _is_plain_time(table, column, values):
        return TimeAxis(values, used, units=table.units[column])
    raise ValueError(
        f"no dates were found (line {table.lines[0]} has {table.column(column)[0]!r}): a table "
        "needs dates such as 1997-12, or columns named year and month. A spreadsheet's day numbers "
        "must be formatted as dates"
    )


def _holds_ends_of_periods(table: Table, column: int, starts: np.ndarray, digits: int) -> bool:
    """Return whether a column has the last day or month of each row's period, and so no series."""
    if digits < len("YYYYMM") or column >= len(table.names):
        return False
    try:
        ends = timestamps.dates_from_numbers(table.time_values(column), table.lines, digits)
    except ValueError:
        return False  # The column has gaps, or numbers that are no dates.
    if ends is None:
        return False
    months_later = times.month_numbers(ends) - times.month_numbers(starts)
    return bool(((months_later >= 0) & (months_later <= 12)).all())


def _columns_named_as_dates(table: Table) -> set[int]:
    """Return the columns of years, months and days, which are no series even if they go unused."""
    columns = [table.column_named(part) for part in ("year", "month", "day", "day of year")]
    return {index for index in columns if index is not None}


def _units_of_elapsed_time(table: Table, index: int) -> str | None:
    """Return CF units such as "days since 1900-01-01" from a column's unit or heading, or None."""
    name = table.names[index]
    if re.match(r"(?i)unix|epoch", name) and table.mostly_matches(index, _UNIX_SECONDS):
        return "seconds since 1970-01-01"
    for text in (table.units[index], name):
        match = re.search(r"[A-Za-z]+ since \d[^)\]]*", text)
        if match:
            return match.group()
    return None


def _find_by_name_or_initial(table: Table, part: str) -> int | None:
    """Find the "month" or "day" by its heading, or by its initial above small whole numbers."""
    named = table.column_named(part)
    if named is not None:
        return named
    initial = part[0]
    for index, name in enumerate(table.names[:_COLUMNS_WITH_INITIALS]):
        if name.lower() == initial and table.mostly_matches(index, _ONE_OR_TWO_DIGITS):
            return index
    return None


def _find_year_column(table: Table) -> int | None:
    """Find the years by their heading, or by their four digits if no heading names a date."""
    if table.has_date_headings:
        return table.column_named("year")
    return table.first_matching_column(r"\d{4}", among_first=3)


def _find_month_column(table: Table, year_column: int) -> int | None:
    """Find the months by their heading, by their names, or by their place after repeated years."""
    column = _find_by_name_or_initial(table, "month")
    if column is not None and table.mostly_matches(column, _could_be_month):
        return column
    column = table.first_matching_column(months.month_number)
    if column is not None:
        return column
    if table.has_repeats(year_column) and table.mostly_matches(year_column + 1, _ONE_OR_TWO_DIGITS):
        return year_column + 1
    return None


def _could_be_month(cell: str) -> bool:
    return cell[:1].isdigit() or months.month_number(cell) is not None


def _find_day_column(table: Table, year_column: int, month_column: int) -> int | None:
    """Find the day of the month by its heading, or else among the first three columns."""
    # "D" could also be a variable, so it is the day only if the months repeat.
    if table.column_named("day") is not None or table.has_repeats(year_column, month_column):
        column = _find_by_name_or_initial(table, "day")
        if column is not None:
            return column
    if table.has_date_headings:
        return None
    year_comes_third = year_column == 2
    many_rows_per_month = len(table.lines) > 2 * table.count_distinct(year_column, month_column)
    if year_comes_third or many_rows_per_month:
        for index in range(3):
            is_free = index not in (year_column, month_column)
            if is_free and table.mostly_matches(index, _ONE_OR_TWO_DIGITS):
                return index
    return None


def _choose_numeric_time_column(table: Table, year_column: int | None) -> int:
    """Return the column of times, or else that of years, that of months, or the first."""
    time_column = table.column_named("time")
    if time_column is not None:
        is_temperature = year_column is not None and table.names[time_column].lower() == "t"
        if not is_temperature:
            return time_column
    if year_column is not None:
        return year_column
    month_column = table.column_named("month")
    return 0 if month_column is None else month_column


def _look_like_years(values: np.ndarray) -> bool:
    return values.min() >= timestamps.EARLIEST_DECIMAL_YEAR and values.max() < _DECIMAL_YEAR_LIMIT


def _is_plain_time(table: Table, column: int, values: np.ndarray) -> bool:
    """Return whether a column is headed "time" or "t", and is not a spreadsheet's day numbers."""
    if column != table.column_named("time") or not table.names[column].lower().startswith("t"):
        return False
    low, high = _SPREADSHEET_DAYS
    return not low < values.min() < high
