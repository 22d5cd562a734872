"""Forecasts in the form that other tools need."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from ...data import times
from ...prepare.state import as_state

if TYPE_CHECKING:
    from climpred import HindcastEnsemble

_SECONDS = {"days": 86400, "hours": 3600, "minutes": 60, "seconds": 1}


def to_climpred(forecast: xr.DataArray, observed: xr.DataArray | xr.Dataset) -> "HindcastEnsemble":
    """A forecast and its observations, ready for climpred's ``verify``.

    climpred needs months stamped on their first day, and leads in a unit of time. A forecast keeps
    the stamps of its data, and counts its leads in steps. This converts both.

    Parameters
    ----------
    forecast : xarray.DataArray
        From :meth:`Model.forecast`, with dates.
    observed : xarray.DataArray or xarray.Dataset
        The series that it was made from.

    Examples
    --------
    >>> raw = en.datasets.oras5_indices()
    >>> forecast = raw.nlim.fit("white-lim").forecast(raw, leads=3)
    >>> en.to_climpred(forecast, raw).get_initialized().lead.units
    'months'
    """
    from climpred import HindcastEnsemble

    valid = forecast.coords.get("valid_time") if isinstance(forecast, xr.DataArray) else None
    if valid is None or {*valid.dims} != {"init", "lead"} or not times.is_dates(valid):
        raise ValueError("climpred needs a forecast with dates, along init and lead")
    truth = as_state(observed).sel(variable=forecast["variable"].values).rename(forecast.name)
    starts, ends = forecast["init"].values, valid.isel(init=0).values
    seconds = np.round(86400 * times.elapsed_days(times.as_index([starts[0], *ends]))[1:])
    if times.usual_days(truth["time"]) >= times.SHORTEST_MONTH:
        lead, unit = times.month_numbers(ends) - times.month_numbers(starts[:1]), "months"
        starts = times.month_starts(times.month_numbers(starts), times.calendar_of(starts))
        truth = truth.assign_coords(time=times.by_month_if_monthly(truth["time"].values))
    else:
        unit = next(name for name, size in _SECONDS.items() if not (seconds % size).any())
        lead = (seconds // _SECONDS[unit]).astype(int)
    forecast = forecast.drop_vars("valid_time")
    forecast = forecast.assign_coords(init=starts, lead=("lead", lead, {"units": unit}))
    return HindcastEnsemble(forecast).add_observations(truth)
