"""Find the date for which each value of a series or a forecast holds, and its calendar month."""

import numpy as np
import xarray as xr

from ...data import cf_time, times
from .units import MONTH_ROUNDING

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
    elif str(time.attrs.get("units", "")).lower() in ("year", "years", "yr"):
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
