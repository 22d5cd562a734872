"""Dates in any calendar, and the counting of their days and months.

Dates are NumPy's ``datetime64`` where possible, and otherwise cftime's objects. A *month number*
is ``12 * year + month - 1``, so it means the same in every calendar. A *stamp* is the date that
labels a sample, which may lie anywhere in the interval that the sample stands for.
"""

import re
from collections.abc import Iterable
from typing import Any, TypeVar

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from ..errors import warn

Data = TypeVar("Data", xr.DataArray, xr.Dataset)

SHORTEST_MONTH_DAYS = 27
"""Steps of at least this many days are monthly or longer: February, less a day of rounding."""

REAL_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")

NUMERIC_KINDS = "fiu"
"""NumPy's ``dtype.kind`` of floats, integers and unsigned integers. That of its dates is "M"."""

NANOSECOND_YEARS = range(1678, 2262)
"""The whole years that ``datetime64[ns]`` can hold."""

_CLASS_OF_CALENDAR: dict[str, Any] = {
    "standard": cftime.DatetimeGregorian,
    "proleptic_gregorian": cftime.DatetimeProlepticGregorian,
    "julian": cftime.DatetimeJulian,
    "noleap": cftime.DatetimeNoLeap,
    "all_leap": cftime.DatetimeAllLeap,
    "360_day": cftime.Datetime360Day,
}

_NUMPY_EPOCH_MONTH = 1970 * 12
"""The month number of January 1970, from which NumPy counts."""

_AGE_WORDS = re.compile(r"(?i)(?<![a-z])(?:k?y?r?s?bp|b\.p|b2k|before present|ago|age|ka)(?![a-z])")
_THOUSANDS_OF_YEARS = re.compile(r"(?i)(?<![a-z])k(a|y)|thousand")


def load_coordinate(variable: xr.Variable) -> xr.Variable:
    """Load a small coordinate that ``chunk()`` made lazy, without using the user's scheduler."""
    if variable.chunks:
        return variable.compute(scheduler="synchronous")
    return variable


def is_dates(values: Any) -> bool:
    """Return whether an array or an index holds NumPy or cftime dates."""
    if values.dtype.kind == "M":
        return True
    if values.dtype != object or values.size == 0:
        return False
    return isinstance(np.asarray(values).flat[0], cftime.datetime)


def calendar_of(dates: Any) -> str | None:
    """Return the name of the calendar of cftime dates, or None for NumPy dates."""
    return getattr(np.asarray(dates).flat[0], "calendar", None)


def as_index(dates: Any) -> Any:
    """Return NumPy dates as a DatetimeIndex, and cftime dates as a CFTimeIndex."""
    dates = np.asarray(dates).ravel()
    return pd.DatetimeIndex(dates) if dates.dtype.kind == "M" else xr.CFTimeIndex(dates)


def calendar_date(calendar: str, *parts: int) -> cftime.datetime:
    """Return the date with these `parts` (year, month, day, ...), in its calendar's own class.

    xarray cannot select by text, as in ``.sel(time="2002")``, from cftime's general class.
    """
    standard_name = cftime.datetime(1, 1, 1, calendar=calendar).calendar
    return _CLASS_OF_CALENDAR.get(standard_name, cftime.DatetimeProlepticGregorian)(*parts)


def in_calendar(date: Any, calendar: str) -> cftime.datetime:
    """Return the date of a calendar that has the same year, month, day and time, to the second."""
    parts = (date.year, date.month, date.day, date.hour, date.minute, date.second)
    return calendar_date(calendar, *parts)


def as_cftime(dates: np.ndarray) -> np.ndarray:
    """Return NumPy dates as Gregorian cftime dates, to the second. Others are left as they are."""
    if dates.dtype.kind != "M":
        return dates
    return np.array([in_calendar(date, "standard") for date in as_index(dates)])


def elapsed_days(stamps: Any) -> np.ndarray:
    """Return the days from the first date of an index to each of its dates."""
    values = np.asarray(stamps.values)
    if values.dtype.kind == "M":
        values = values.astype("datetime64[us]")  # Nanoseconds would overflow after 292 years.
    return (values - values[0]).astype("timedelta64[us]") / np.timedelta64(1, "D")


def days_between(earlier: Any, later: Any) -> float:
    """Return the days from one date to another. NumPy's dates may meet Gregorian ones of cftime."""
    dates = [np.array([date]) for date in (earlier, later)]
    calendars = {calendar_of(date) or "standard" for date in dates}
    if len(calendars) > 1 and not calendars <= set(REAL_CALENDARS):
        raise ValueError("the forcing has another calendar: convert it with convert_calendar")
    if calendar_of(dates[0]) != calendar_of(dates[1]):
        dates = [
            np.array([in_calendar(as_index(date)[0], "proleptic_gregorian")]) for date in dates
        ]
    return float(elapsed_days(as_index(np.concatenate(dates)))[1])


def median_step_days(dates: Any) -> float:
    """Return the median step between the distinct dates in days, or infinity for a single date."""
    index = as_index(dates).unique().sort_values()
    steps = np.diff(elapsed_days(index))
    if len(steps) == 0:
        return np.inf
    return float(np.median(steps))


def month_numbers(dates: Any) -> np.ndarray:
    """Return the months since January of the year 0, in the shape of `dates`."""
    dates = np.asarray(dates)
    if dates.dtype.kind == "M":
        return dates.astype("datetime64[M]").astype(np.int64) + _NUMPY_EPOCH_MONTH
    months = [date.year * 12 + date.month - 1 for date in dates.ravel()]
    return np.array(months, int).reshape(dates.shape)


def month_starts(months: Any, calendar: str | None = None) -> np.ndarray:
    """Return the first day of each month, given by its month number.

    The dates are NumPy's if no `calendar` is given and their years allow it, and else cftime's.
    """
    months = np.asarray(months, dtype=np.int64)
    if calendar is None and fit_in_nanoseconds(months.min() // 12, months.max() // 12):
        return (months - _NUMPY_EPOCH_MONTH).astype("datetime64[M]").astype("datetime64[ns]")
    date_class = type(calendar_date(calendar or "proleptic_gregorian", 1, 1, 1))
    return np.array([date_class(month // 12, month % 12 + 1, 1) for month in months])


def fit_in_nanoseconds(first_year: int, last_year: int) -> bool:
    return NANOSECOND_YEARS.start <= first_year and last_year < NANOSECOND_YEARS.stop


def month_names(months: Iterable[int], most: int = 6) -> str:
    """List up to `most` month numbers for a message, as in '1997-12, 1998-01 and 3 more'."""
    names = [f"{month // 12:04d}-{month % 12 + 1:02d}" for month in months]
    text = ", ".join(names[:most])
    if len(names) > most:
        text += f" and {len(names) - most} more"
    return text


def year_fraction(dates: Any) -> np.ndarray:
    """Return the share of the year that has passed at each date, in the date's own calendar."""
    dates = np.asarray(dates)
    if dates.dtype.kind != "M":
        return np.reshape([_cftime_year_fraction(date) for date in dates.flat], dates.shape)
    years = dates.astype("datetime64[Y]")
    year_start = years.astype("datetime64[s]")
    year_end = (years + 1).astype("datetime64[s]")
    return (dates.astype("datetime64[s]") - year_start) / (year_end - year_start)


def _cftime_year_fraction(date: Any) -> float:
    year_start = date.replace(month=1, day=1, hour=0, minute=0, second=0)
    year_end = year_start.replace(year=date.year + 1)
    return (date - year_start) / (year_end - year_start)


def is_age(text: str) -> bool:
    """Return whether a name or a unit says that time is counted in years before present."""
    return bool(_AGE_WORDS.search(text))


def years_from_age(ages: np.ndarray, text: str) -> np.ndarray:
    """Convert ages to years of the common era, in which time runs forward, and warn of that.

    `text` is the name and the unit of the axis. The present is 1950, or 2000 if the text says
    "b2k". The ages are in thousands of years if it says "ka", "ky" or "thousand".
    """
    present = 2000 if "b2k" in text.lower() else 1950
    if _THOUSANDS_OF_YEARS.search(text):
        years_per_unit = 1000
        formula = f"{present} less 1000 times the age"
    else:
        years_per_unit = 1
        formula = f"{present} less the age"
    warn(
        f"the axis {text!r} counts years before present (BP), so it runs backward in time. It was "
        f"turned into years: {formula}"
    )
    return present - years_per_unit * np.asarray(ages, float)
