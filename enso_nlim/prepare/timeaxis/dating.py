"""Find the date for which each value of a series or a forecast holds, and its calendar month."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from ...data import cf_time, coverage, times
from .units import MONTH_ROUNDING, unit_name

ELAPSED = "time since the start of the run"
"""The ``long_name`` of the time coordinate of a simulation that has no dates."""

MONTHS_PER_LEAD = {"months": 1, "seasons": 3, "years": 12}
"""The months in one unit of a forecast's ``lead``, by the name of that unit."""

_LONGEST_MONTH_DAYS = 31


def month_count(time: xr.DataArray, fractional: bool = False) -> xr.DataArray:
    """Return the months since January of year 0 at each stamp, from dates or from decimal years.

    The count is a whole number unless `fractional` is set. Then it includes the part of the month
    that has passed.
    """
    values = time.values
    if times.is_dates(values):
        months = times.month_numbers(values).astype(float)
        if fractional:
            days_passed = time.dt.day - 1 + time.dt.hour / 24
            months += (days_passed / time.dt.days_in_month).values
    elif _has_calendar(time):
        months = values * 12.0
        if not fractional:
            months = np.floor(months + MONTH_ROUNDING)
    else:
        raise ValueError(
            f"calendar months are needed, but {time.name!r} holds plain numbers: assign dates, "
            "or set its attribute units='year'"
        )
    return xr.DataArray(months, dims=time.dims)


def is_finer_than_months(time: xr.DataArray) -> bool:
    """Return whether the median time step is shorter than any month."""
    if times.is_dates(time):
        return times.median_step_days(time) < times.SHORTEST_MONTH_DAYS
    steps = np.diff(month_count(time, fractional=True).values.ravel())
    return (
        len(steps) > 0
        and np.median(np.abs(steps)) < times.SHORTEST_MONTH_DAYS / _LONGEST_MONTH_DAYS
    )


class Sampling(NamedTuple):
    """How samples of whole months are stamped. Finer samples count as monthly."""

    months: int
    """The months from one sample to the next."""
    months_before_stamp: int
    """How many of a sample's months precede that of its stamp."""


def sampling_of(time: xr.DataArray) -> Sampling | None:
    """Return the sampling of dates or decimal years, or None if they do not show one."""
    if not _has_calendar(time):
        return None
    step = coverage.months_per_step(month_count(time).values)
    return Sampling(step, _months_before_stamp(time, step)) if step else None


def stamped_like(time: xr.DataArray, sampling: Sampling | None) -> xr.DataArray:
    """Return the times of the same samples, with the stamps that they would have in `sampling`.

    So the annual mean of 31 December meets the trend and the climatology that were learned for
    1 January. Times of other samples are returned as they are.
    """
    if sampling is None or sampling.months == 1 or not _has_calendar(time):
        return time
    months = month_count(time).values.astype(int)
    if coverage.months_per_step(months) % sampling.months:
        return time
    shift = sampling.months_before_stamp - _months_before_stamp(time, sampling.months)
    if shift == 0:
        return time
    if times.is_dates(time):
        moved = times.month_starts((months + shift).ravel(), times.calendar_of(time))
    else:
        moved = time.values + shift / 12
    return xr.DataArray(moved.reshape(time.shape), dims=time.dims, attrs=time.attrs)


def _months_before_stamp(time: xr.DataArray, step: int) -> int:
    first = time.isel(dict.fromkeys(time.dims, slice(1)))
    month = int(month_count(first).item())
    if times.is_dates(first):
        return month - coverage.first_month_of_dates(first.values, step, time.attrs)
    return month - coverage.first_month(month, 1, step, time.attrs)


def _has_calendar(time: xr.DataArray) -> bool:
    """Return whether times are dates or decimal years."""
    return times.is_dates(time) or unit_name(time.attrs.get("units", "")) == "year"


def valid_time(data: xr.DataArray) -> xr.DataArray:
    """Return the time for which each value holds: a series' times, or a forecast's valid times.

    The start date of a forecast is never taken for its valid time. Values that have no time are an
    error.
    """
    if "valid_time" in data.coords:
        return data["valid_time"]
    is_forecast = any(name in data.coords or name in data.dims for name in ("init", "lead"))
    if is_forecast:
        return _start_plus_lead(data)
    for name in cf_time.TIME_NAMES:
        if name in data.coords and data[name].ndim == 0:
            return data[name]
    try:
        dim = cf_time.time_dimension(data)
    except ValueError:
        raise ValueError(
            "these values have no date, which a climatology or a trend needs: give them a "
            "coordinate time or valid_time"
        ) from None
    return cf_time.with_decoded_dates(data, dim)[dim]


def _start_plus_lead(forecast: xr.DataArray) -> xr.DataArray:
    """Return the first day of the month that lies ``lead`` after the date ``init``."""
    init = forecast.coords.get("init")
    lead = forecast.coords.get("lead")
    if (
        init is None
        or lead is None
        or not times.is_dates(init)
        or lead.attrs.get("units", "") not in MONTHS_PER_LEAD
    ):
        raise ValueError(
            "these values have a start or a lead, but no date at which they hold: keep the "
            "coordinate valid_time of a forecast"
        )
    start_months = init.variable.copy(data=times.month_numbers(init))
    months = start_months + MONTHS_PER_LEAD[lead.attrs["units"]] * lead.variable
    dates = times.month_starts(months.values.ravel(), times.calendar_of(init))
    return xr.DataArray(np.reshape(dates, months.shape), dims=months.dims)
