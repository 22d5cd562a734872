"""The date for which each value of a result holds."""

import numpy as np
import xarray as xr

from ...data import times

_LEAD_MONTHS = {"months": 1, "seasons": 3, "years": 12}


def valid_time(data: xr.DataArray) -> xr.DataArray:
    """A series' times, or a forecast's valid times. A start date is never taken for one."""
    if "valid_time" in data.coords:
        return data["valid_time"]
    if {"init", "lead"} & {*data.coords, *data.dims}:
        lead, init = data.coords.get("lead"), data.coords.get("init")
        step = None if lead is None else _LEAD_MONTHS.get(lead.attrs.get("units", ""))
        if step is None or init is None or not times.is_dates(init):
            raise ValueError(
                "these values have a start or a lead, but no date at which they hold: keep the "
                "coordinate valid_time of a forecast"
            )
        months = init.variable.copy(data=times.month_numbers(init)) + step * data["lead"].variable
        dates = times.month_starts(months.values.ravel(), times.calendar_of(init))
        return xr.DataArray(np.reshape(dates, months.shape), dims=months.dims)
    for name in times.TIME_NAMES:
        if name in data.coords and not data[name].ndim:
            return data[name]
    try:
        dim = times.time_dimension(data)
    except ValueError:
        raise ValueError(
            "these values have no date, which a climatology or a trend needs: give them a "
            "coordinate time or valid_time"
        ) from None
    return times.dated(data, dim)[dim]
