"""Name units of time, and convert durations between them."""

import datetime
from typing import Any

import numpy as np
import pandas as pd

PER_YEAR = {"year": 1.0, "month": 12.0, "day": 365.25, "hour": 8766.0, "second": 31_557_600.0}
"""How many of each known unit make up a year of 365.25 days."""

UNNAMED = "time unit"
"""The unit of a numeric time axis that does not state one."""

YEAR_DAYS = {"360_day": 360.0, "noleap": 365.0, "all_leap": 366.0}
"""The days in a year, for the calendars whose years all have the same length."""

MONTH_ROUNDING = 0.1
"""A decimal year that is this many months short of the start of a month still lies in it."""

_ABBREVIATIONS = {"yr": "year", "a": "year", "mon": "month", "d": "day", "h": "hour", "s": "second"}

_WHOLE_MONTH_TOLERANCE = 1e-4
"""The rounding error, in months, that a whole number of months may have."""


def days_per_year(calendar: str | None) -> float:
    """Return the days in a year of a calendar. Those with leap years have 365.25."""
    return YEAR_DAYS.get(calendar or "", PER_YEAR["day"])


def unit_name(text: Any) -> str:
    """Return the standard name of a unit of time, such as "year" for "Years" or "yr".

    A unit that is not known is returned as it was given.
    """
    word = str(text).strip().lower()
    if word not in _ABBREVIATIONS:  # The "s" of seconds is no plural.
        word = word.removesuffix("s")
    name = _ABBREVIATIONS.get(word, word)
    return name if name in PER_YEAR else str(text)


def convert_duration(name: str, value: Any, unit: str) -> Any:
    """Convert a duration that carries its own unit to a number of `unit`.

    A timedelta carries a unit, and so does an array with the attribute ``units``. Any other value
    is returned unchanged, as is an array if either of the two units is `UNNAMED`. `name` is the
    name of the argument, for the error message.
    """
    if isinstance(value, datetime.timedelta | np.timedelta64):
        value = pd.Timedelta(value) / pd.Timedelta(days=1)
        own_unit = "day"
    else:
        attrs = getattr(value, "attrs", {})
        own_unit = unit_name(attrs.get("units", unit))
        if UNNAMED in (own_unit, unit):
            return value
    if own_unit == unit:
        return value
    if own_unit not in PER_YEAR or unit not in PER_YEAR:
        raise ValueError(f"cannot convert {name} from {own_unit!r} to the model's {unit!r}")
    return np.asarray(value, dtype=float) * PER_YEAR[unit] / PER_YEAR[own_unit]


def whole_months(interval: float, year: float | None) -> int:
    """Return `interval` in months, or 0 if it is not a whole number of them.

    `year` is the length of a year in the unit of `interval`. If that is unknown, the result is 0.
    """
    if not year:
        return 0
    months = 12 * interval / year
    return round(months) if abs(months - round(months)) < _WHOLE_MONTH_TOLERANCE else 0
