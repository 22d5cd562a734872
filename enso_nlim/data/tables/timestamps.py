"""Parse dates as people write them: as text, as numbers, or in several columns.

The argument `lines` holds the line of the file that each value came from, for messages.
"""

import re
from collections.abc import Sequence

import numpy as np

from ...errors import warn
from .. import times
from .months import month_number

SECONDS_PER_HOUR = 3600
SECONDS_PER_DAY = 86400
EARLIEST_DECIMAL_YEAR = 1000
"""Smaller numbers are more likely to be a model's time than years of the calendar."""
_DAYS_IN_EVERY_MONTH = 28
_LATEST_YEAR = 99_999

_HEADINGS = {
    "year": "year yr yyyy years yy y año ano année annee jahr anno 年",
    "month": "month mon mo mm mth seas season mes mês mois monat mese 月",
    "day": "day dd dy día dia jour 日",
    "day of year": "doy dayofyear yday jday julianday yearday",
    "hour": "hour hr hh",
    "time": "time date datetime dates timestamp t yyyymm yyyymmdd week fecha datum",
}
_DATE_PART_OF_HEADING = {word: part for part, words in _HEADINGS.items() for word in words.split()}

_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_YEAR = r"(?P<year>\d{4})"
_LONG_OR_SHORT_YEAR = r"(?P<year>\d{4}|\d\d)"
_MONTH = r"(?P<month>\d\d?)"
_MONTH_NAME = r"(?P<month_name>[^\W\d_]{3,10})\.?"
_DAY = r"(?P<day>\d\d?)"
_ORDINAL_DAY = rf"{_DAY}(?:st|nd|rd|th)?"
_DAY_AND_MONTH_IN_ANY_ORDER = r"(?P<first>\d\d?)(?P<mark>[-/.]) ?(?P<second>\d\d?)(?P=mark) ?"
_TIME_OF_DAY = (
    r"(?:[T ,]+(?P<hours>\d\d?):(?P<minutes>\d\d)(?::(?P<seconds>\d\d)(?:\.\d+)?)?"
    r" ?(?P<am_pm>[AP]M)?"
    r" ?(?:[-+]\d\d:?\d\d)?)?"  # An offset from UTC.
    r" ?(?:Z|UTC|GMT)?"
)
_DATE_FORMATS = (
    rf"{_YEAR}(?P<mark>[-/.]){_MONTH}(?P=mark){_DAY}",  # 1997-12-01
    rf"{_YEAR}:{_MONTH}:{_DAY}(?::(?P<whole_hours>\d\d?))?",  # 1997:12:1:0
    rf"{_YEAR}[-/m:_]{_MONTH}",  # 1997-12, 1997M12, 1997_12
    rf"{_YEAR}年{_MONTH}月(?:{_DAY}日)?",  # 1997年12月1日
    rf"{_MONTH}[-/]{_YEAR}",  # 12/1997
    rf"{_DAY_AND_MONTH_IN_ANY_ORDER}{_LONG_OR_SHORT_YEAR}",  # 01/12/1997
    rf"(?:{_ORDINAL_DAY}[-/. ]*)?{_MONTH_NAME}[-/, ]*{_LONG_OR_SHORT_YEAR}",  # 1 Dec 1997
    rf"{_MONTH_NAME} {_ORDINAL_DAY},? {_YEAR}",  # December 1, 1997
    rf"{_YEAR}[-/ ]?{_MONTH_NAME}(?:[-/ ]{_ORDINAL_DAY})?",  # 1997-Dec-01
)
_DATE_PATTERNS = [re.compile(f"(?i){_WEEKDAY}{date}{_TIME_OF_DAY}") for date in _DATE_FORMATS]
_SHORTEST_DATE = len("1997-1")
_LONGEST_DATE = 49


def date_part(heading: str) -> str | None:
    """Return the part of the date that a heading names, as a key of `_HEADINGS`, or None."""
    word = re.sub(r"\s*[(\[].*|[#%,_ ]", "", heading).lower()
    return _DATE_PART_OF_HEADING.get(word)


def names_a_date_part(headings: Sequence[str]) -> bool:
    """Return whether any of the headings is a word such as "year", "month" or "time"."""
    return any(date_part(heading) for heading in headings)


def first_of_two_years(cell: str) -> int | None:
    """Return 2001 for 2001-2002 or 2001/02, and None if the cell is not two successive years."""
    match = re.fullmatch(r"(\d{4}) ?[-–/] ?(\d\d|\d{4})", cell)
    if not match:
        return None
    first = int(match[1])
    return first if str(first + 1).endswith(match[2]) else None


def check_century(cells: Sequence[str], years: np.ndarray, lines: Sequence[int]) -> None:
    """Refuse, or warn of, a column in which every year has two digits.

    Such years pass for a model's, with a warning, if they start low and never jump as from 99 to
    00. A model's year 50 is unambiguous when it is written 0050.
    """
    if any(len(cell) != 2 for cell in cells):
        return
    problem = f"line {lines[0]}: the century is ambiguous: write four-digit years"
    starts_late = years.min() > 31
    crosses_a_century = np.abs(np.diff(years)).max(initial=0) > 50
    if starts_late or crosses_a_century:
        raise ValueError(problem)
    warn(f"{problem}. {cells[0]} was taken for a model's year {years[0]:g}")


def _match_date(cell: str) -> dict[str, str] | None:
    """Return the named groups of the first date format that fits a cell, or None."""
    if not _SHORTEST_DATE <= len(cell) <= _LONGEST_DATE:
        return None
    for pattern in _DATE_PATTERNS:
        match = pattern.fullmatch(cell)
        if match:
            fields = {key: value for key, value in match.groupdict().items() if value}
            if "month_name" in fields and not month_number(fields["month_name"]):
                return None
            return fields
    return None


def is_date(cell: str) -> bool:
    """Return whether a cell has the form of a date, such as 1997-12 or 1 Dec 1997."""
    return _match_date(cell) is not None


def dates_from_text(
    cells: Sequence[str], lines: Sequence[int], dayfirst: bool | None
) -> np.ndarray:
    """Return the dates in a column of text.

    A time zone is ignored, so that the day stays as it was written. `dayfirst` says how to read
    01/02/1997; if it is None, the order is inferred from the whole column.
    """
    rows = []
    order_is_open = []
    for cell, line in zip(cells, lines, strict=True):
        fields = _match_date(cell)
        if fields is None:
            raise ValueError(f"line {line}: {cell[:40]!r} is not a date")
        if len(fields["year"]) < 4:
            raise ValueError(
                f"line {line}: the century of {cell!r} is ambiguous: write four-digit years"
            )
        rows.append(_parts_with_month_first(fields))
        order_is_open.append("first" in fields)

    month_first = np.array(rows)
    swapped = month_first[:, [0, 2, 1, 3]]
    day_first = np.where(np.array(order_is_open)[:, None], swapped, month_first)
    differs = (day_first != month_first).any(axis=1)
    if dayfirst is None and differs.any():
        row = int(differs.argmax())
        dayfirst = _infer_dayfirst(day_first, month_first, f"line {lines[row]}, {cells[row]!r}")
    return dates_from_parts(day_first if dayfirst else month_first, lines)


def _parts_with_month_first(fields: dict[str, str]) -> list[int]:
    """Return [year, month, day, seconds of the day], reading 01/02/1997 as 2 January."""
    month = month_number(fields.get("month_name", ""))
    if month is None:
        month = int(fields.get("month") or fields["first"])
    day = int(fields.get("day") or fields.get("second", "1"))
    return [int(fields["year"]), month, day, _seconds_since_midnight(fields)]


def _seconds_since_midnight(fields: dict[str, str]) -> int:
    """Return the time of day of a matched date, which is zero if it gives none."""
    hours = int(fields.get("hours") or fields.get("whole_hours", "0"))
    if "am_pm" in fields:
        hours %= 12
        if fields["am_pm"].upper() == "PM":
            hours += 12
    minutes = int(fields.get("minutes", 0))
    seconds = int(fields.get("seconds", 0))
    return SECONDS_PER_HOUR * hours + 60 * minutes + seconds


def _infer_dayfirst(day_first: np.ndarray, month_first: np.ndarray, example: str) -> bool:
    """Choose between two readings of a column, each as rows of (year, month, day, seconds).

    A reading with a month past 12 is ruled out. If both are possible and only one is a monthly
    series, that one is taken, with a warning.
    """
    if day_first[:, 1].max() > 12:
        return False
    if month_first[:, 1].max() > 12:
        return True
    problem = f"day and month are ambiguous ({example})"
    dayfirst = _is_monthly_series(day_first)
    if dayfirst == _is_monthly_series(month_first):
        raise ValueError(f"{problem}: pass dayfirst=True or dayfirst=False")
    warn(f"{problem}. Only dayfirst={dayfirst} gives a monthly series, so that was used")
    return dayfirst


def _is_monthly_series(parts: np.ndarray) -> bool:
    """Return whether nine in ten rows have a month of their own, and those are more than 12."""
    distinct_months = len(np.unique(12 * parts[:, 0] + parts[:, 1]))
    most_rows = 0.9 * len(parts)
    return distinct_months > most_rows > 12


def dates_from_parts(parts: np.ndarray, lines: Sequence[int]) -> np.ndarray:
    """Return dates from rows of (year, month[, day[, seconds of the day]]).

    In a monthly or coarser series, which may be in any calendar, no day is later than the 28th.
    """
    complete = np.tile([0, 0, 1, 0], (len(parts), 1))  # By default, midnight on the first day.
    complete[:, : parts.shape[1]] = parts
    year, month, day, seconds = complete.T
    impossible = (year < 0) | (year > _LATEST_YEAR)
    impossible |= (month < 1) | (month > 12)
    impossible |= (day < 1) | (day > 31)
    _refuse_impossible_dates(complete, impossible, lines)

    months = 12 * year + month - 1
    # Months of 31 days are near enough to tell monthly steps from shorter ones, in any calendar.
    rough_days = np.unique(31 * months + day + seconds / SECONDS_PER_DAY)
    if len(rough_days) < 2 or np.median(np.diff(rough_days)) >= times.SHORTEST_MONTH_DAYS:
        starts = times.month_starts(months)
        if len(rough_days) < 2:
            return starts
        days_on = (np.minimum(day, _DAYS_IN_EVERY_MONTH) - 1).astype("timedelta64[D]")
        return starts + (days_on.astype(object) if starts.dtype == object else days_on)

    dates = (months - 1970 * 12).astype("datetime64[M]") + (day - 1).astype("timedelta64[D]")
    past_end_of_month = times.month_numbers(dates) != months
    _refuse_impossible_dates(complete, past_end_of_month, lines)
    return dates + seconds.astype("timedelta64[s]")


def _refuse_impossible_dates(
    parts: np.ndarray, impossible: np.ndarray, lines: Sequence[int]
) -> None:
    """Raise an error that names the first row of `parts` that is marked as impossible, if any."""
    if impossible.any():
        row = int(impossible.argmax())
        year, month, day = parts[row, :3]
        raise ValueError(f"line {lines[row]}: there is no date {year}-{month:02d}-{day:02d}")


def dates_from_numbers(values: np.ndarray, lines: Sequence[int], digits: int) -> np.ndarray | None:
    """Return dates from YYYYMMDD, YYYYMM, YYYY.MM or monthly decimal years, and otherwise None.

    `digits` is the length of the shortest cell. It shows the leading zeros of a model's date such
    as 005003, which `values` have lost.
    """
    if (values % 1 == 0).all():
        parts = _parts_of_whole_numbers(values, digits)
    else:
        parts = _parts_of_decimal_numbers(values)
    if parts is None:
        return None
    return dates_from_parts(np.column_stack(parts), lines)


def _parts_of_whole_numbers(values: np.ndarray, digits: int) -> list[np.ndarray] | None:
    """Split YYYYMMDD into [year, month, day], or YYYYMM into [year, month]."""
    last_two = values % 100
    ends_in_day_or_month = last_two.min() >= 1 and last_two.max() <= 31
    if values.min() >= 1e7 or (digits == 8 and ends_in_day_or_month):
        return [values // 10_000, values // 100 % 100, last_two]
    if values.min() >= 1e5 or (digits == 6 and ends_in_day_or_month):
        return [values // 100, last_two]
    return None


def _parts_of_decimal_numbers(values: np.ndarray) -> list[np.ndarray] | None:
    """Split YYYY.MM, or decimal years in steps of a month, into [year, month]."""
    if values.min() < EARLIEST_DECIMAL_YEAR:
        return None
    hundredths = np.round(values % 1 * 100, 6)
    if np.isin(hundredths, np.arange(1, 13)).all():
        return [values // 1, hundredths]
    steps = np.diff(np.unique(values))
    if len(steps) and abs(12 * np.median(steps) - 1) < 0.1:
        # A tenth of a month allows for rounding: 1997.08 is the start of February.
        months = np.floor(12 * values + 0.1)
        return [months // 12, months % 12 + 1]
    return None
