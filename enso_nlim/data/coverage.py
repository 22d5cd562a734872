"""Which months a sample covers, if it is longer than one.

Time bounds settle that. Without them, the stamp does, by these conventions:

- An annual sample that is stamped in January, June, July or December covers that calendar year.
- Otherwise a stamp on the first of a month begins its sample, and one at the end of a month ends
  it, as pandas labels them. Any other stamp is the sample's middle.

Readers drop the bounds, and move stamps to the first of their month. If the stamps alone would
then mislead, two attributes of the time coordinate keep what was known.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from . import times

ATTRS = ("months_per_sample", "month_number_of_a_beginning")
"""The length of a sample, and the month in which some sample begins, from January of year 0."""

_MONTHS_THAT_LABEL_A_YEAR = (1, 6, 7, 12)
_FIRST_DAY_OF_END = 28
"""A stamp on this day or later is at the end of its month, in any calendar."""
_DAYS_PER_MONTH = 30


def first_month(stamp_month: int, day: int, step: int, attrs: Mapping[Any, Any]) -> int:
    """Return the month number in which a sample of `step` months begins.

    Its stamp has the month number `stamp_month` and the `day`. `attrs` are the time coordinate's.
    They outlive a resampling, and so count only if they are about samples of this length.
    """
    length, beginning = (attrs.get(name) for name in ATTRS)
    if beginning is not None and length == step:
        return stamp_month - (stamp_month - int(beginning)) % step
    if step == 12 and stamp_month % 12 + 1 in _MONTHS_THAT_LABEL_A_YEAR:
        return stamp_month - stamp_month % 12
    if day == 1:
        return stamp_month
    if day >= _FIRST_DAY_OF_END:
        return stamp_month - step + 1
    return round(stamp_month + day / _DAYS_PER_MONTH - step / 2)


def first_month_of_dates(dates: Any, step: int, attrs: Mapping[Any, Any]) -> int:
    """Return the month number in which the sample of the first of some dates begins."""
    first = np.ravel(dates)[:1]
    day = int(times.as_index(first)[0].day)
    return first_month(int(times.month_numbers(first)[0]), day, step, attrs)


def plainly_labels_a_year(dates: Any) -> bool:
    """Return whether the first date is 1 January, 1 July or the end of December.

    Any other stamp of a yearly sample may well stand for a season, such as December to February.
    """
    first = times.as_index(np.ravel(dates)[:1])[0]
    if first.month == 12:
        return bool(first.day >= _FIRST_DAY_OF_END)
    return bool(first.month in (1, 7) and first.day <= 2)  # The exact middle is 2 July.


def known_beginning(dates: Any, attrs: Mapping[Any, Any]) -> int | None:
    """Return the month number in which the first sample begins, if time bounds have told it.

    The sample may be shorter than the time step, as one season of each year is.
    """
    _, beginning = (attrs.get(name) for name in ATTRS)
    months = times.month_numbers(dates)
    step = months_per_step(months)
    if beginning is None or not step:
        return None
    return int(months[0] - (months[0] - int(beginning)) % step)


def as_attrs(step: int, beginning: int) -> dict[str, int]:
    """Return the attributes of samples of `step` months, of which one begins in this month."""
    return dict(zip(ATTRS, (int(step), int(beginning)), strict=True))


def kept_attrs(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    """Return those of a time coordinate's attributes that say what its samples cover."""
    return {name: attrs[name] for name in ATTRS if name in attrs}


def needed_attrs(dates: Any, step: int, beginning: int) -> dict[str, int]:
    """Return the attributes for dates whose first sample begins in this month, if they need any."""
    if first_month_of_dates(dates, step, {}) == beginning:
        return {}
    return as_attrs(step, beginning)


def attrs_from_bounds(bounds: np.ndarray) -> dict[str, int]:
    """Return the attributes for bounds (time, 2), if the first sample is of several months."""
    edges = bounds[0]
    is_late_in_month = np.asarray(times.as_index(edges).day) > _DAYS_PER_MONTH / 2
    beginning, end = times.month_numbers(edges) + is_late_in_month.astype(int)
    return as_attrs(end - beginning, beginning) if end - beginning > 1 else {}


def months_per_step(months: np.ndarray) -> int:
    """Return the longest step on which all these month numbers lie, or 0 if they are one month."""
    return int(np.gcd.reduce(np.diff(np.unique(months)).astype(np.int64)))


def on_month_starts(dates: Any, attrs: Mapping[Any, Any]) -> xr.Variable:
    """Return a time coordinate with each date on the first of its month, if monthly or longer.

    `attrs` are those that the dates have now. The samples still cover the same months.
    """
    dates = np.asarray(dates)
    if len(dates) < 2 or times.median_step_days(dates) < times.SHORTEST_MONTH_DAYS:
        return xr.Variable("time", dates, kept_attrs(attrs))
    months = times.month_numbers(dates)
    moved = times.month_starts(months, times.calendar_of(dates))
    step = months_per_step(months)
    if step < 2:
        return xr.Variable("time", moved)
    beginning = first_month_of_dates(dates, step, attrs)
    return xr.Variable("time", moved, needed_attrs(moved, step, beginning))
