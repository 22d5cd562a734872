"""Read the date at which a simulation starts, and make the dates of its samples."""

import datetime
import re
from typing import Any

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from ...data import times

_SECONDS_PER_DAY = 86400


_DATE = re.compile(
    r"(?P<year>\d{4})(?:-(?P<month>\d\d?))?(?:-(?P<day>\d\d?))?(?:[ T](?P<hour>\d\d):[\d:.]*)?"
)


def make_dates(first: Any, count: int, months: int, days: float) -> np.ndarray:
    """Return `count` evenly spaced dates from `first`, which is a pandas or a cftime date.

    If `months` is not 0, the dates are that many months apart, and each is the first of its month.
    Otherwise they are `days` apart. They are NumPy's dates if `first` is pandas' and NumPy can hold
    them, and cftime's if not.
    """
    if months:
        first_month = 12 * first.year + first.month - 1
        month_numbers = first_month + months * np.arange(count)
        return times.month_starts(month_numbers, getattr(first, "calendar", None))

    step = datetime.timedelta(seconds=round(_SECONDS_PER_DAY * days))
    if isinstance(first, pd.Timestamp):
        last_year = first.year + count * days / 365
        if last_year < times.NANOSECOND_YEARS[-1]:
            return pd.date_range(first, periods=count, freq=step).values
        first = times.as_cftime(np.array([first.asm8]))[0]
    return np.array([first + k * step for k in range(count)])


def parse_date(value: Any, calendar: str | None) -> Any:
    """Return a year, a text such as "2001-01" or a date as a pandas or a cftime date.

    A cftime date keeps its calendar. Anything else loses its minutes and seconds.
    """
    if isinstance(value, xr.DataArray):
        value = value.values[()]
    if isinstance(value, cftime.datetime):
        return times.in_calendar(value, value.calendar)

    message = f"start must be a date such as '2001-01', not {value!r}"
    text = f"{value:04d}" if isinstance(value, int) else str(value)
    match = _DATE.fullmatch(text)
    if match is None:
        raise ValueError(message)
    year = int(match["year"])
    month = int(match["month"] or 1)
    day = int(match["day"] or 1)
    hour = int(match["hour"] or 0)
    try:
        if calendar is None and year in times.NANOSECOND_YEARS:
            return pd.Timestamp(year, month, day, hour)
        return times.calendar_date(calendar or "proleptic_gregorian", year, month, day, hour)
    except ValueError:
        raise ValueError(message) from None
