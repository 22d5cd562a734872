"""Select the base period from which a climatology is learned."""

import re
from typing import Any

import numpy as np
import xarray as xr

from ....data import times
from ....errors import as_list, warn
from ...timeaxis.dating import month_count

_YEAR_OR_DATE = re.compile(r"\d+(-\d|$)|None")
"""How an end of the base period begins as text: like "1991" or "1991-07", or "None" if open."""


def select_base_period(data: xr.DataArray, dim: str, base: Any) -> xr.DataArray:
    """Return the part of the data that lies in the base period, both of its ends included.

    `base` is (first year, last year), a slice of years or dates, or None for the whole record. The
    period must include every calendar month that the data have.
    """
    if base is None:
        return data
    ends = [base.start, base.stop] if isinstance(base, slice) else as_list("base", base)
    if len(ends) != 2 or not all(_YEAR_OR_DATE.match(str(end)) for end in ends):
        raise ValueError(f"base must be (first year, last year), not {base!r}")

    months = month_count(data[dim]).values
    start, stop = ends
    first = months[0] if start is None else _month_number(start, default_month=1)
    last = months[-1] if stop is None else _month_number(stop, default_month=12)
    inside = (months >= first) & (months <= last)
    if set(months[inside] % 12) != set(months % 12):
        record_start = times.month_names([int(months[0])])
        record_end = times.month_names([int(months[-1])])
        raise ValueError(
            f"the base period {base!r} does not cover a year of the data "
            f"({record_start} to {record_end})"
        )
    if first < months[0] or last > months[-1]:
        warn(f"the data cover only part of the base period {base!r}")
    return data.isel({dim: np.flatnonzero(inside)})


def _month_number(year_or_date: Any, default_month: int) -> int:
    """Return the months since January of year 0. A bare year stands for its `default_month`."""
    year, *rest = str(year_or_date).split("-")
    month = int(rest[0]) if rest else default_month
    return int(year) * 12 + month - 1
