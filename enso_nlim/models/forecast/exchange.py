"""Convert forecasts to the form that other tools need."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from ...data import coverage, times
from ...numerics import Array
from ...prepare.state import as_state

if TYPE_CHECKING:
    from climpred import HindcastEnsemble  # It is optional, so it is imported only when needed.

_SECONDS_PER_UNIT = {"days": 86400, "hours": 3600, "minutes": 60, "seconds": 1}
"""The units of lead time for data that are finer than monthly, from the longest down."""


def to_climpred(forecast: xr.DataArray, observed: xr.DataArray | xr.Dataset) -> "HindcastEnsemble":
    """Return a forecast and its observations as climpred's ``HindcastEnsemble``.

    climpred needs months to be stamped on their first day, and leads to be in a unit of time. A
    forecast keeps the stamps of its data, and counts its leads in steps. This converts both. It
    needs the package climpred.

    Parameters
    ----------
    forecast : xarray.DataArray
        A mean forecast or an ensemble from :meth:`Model.forecast`. It must have dates.
    observed : xarray.DataArray or xarray.Dataset
        The series that the forecast was made from.

    Returns
    -------
    climpred.HindcastEnsemble
        The forecast with its observations, ready for ``verify``. For data that are monthly or
        coarser, the leads are in months. Otherwise they are in days, hours, minutes or seconds:
        the longest of those units in which they are all whole numbers.

    Raises
    ------
    ValueError
        If the forecast has no dated ``valid_time`` along ``init`` and ``lead``.

    References
    ----------
    Brady, R. X. and Spring, A. (2021). climpred: Verification of weather and climate forecasts.
    Journal of Open Source Software, 6(59), 2781.

    Examples
    --------
    >>> raw = en.datasets.oras5_indices()
    >>> forecast = raw.nlim.fit("white-lim").forecast(raw, leads=3)
    >>> en.to_climpred(forecast, raw).get_initialized().lead.units
    'months'
    """
    from climpred import HindcastEnsemble

    valid_time = forecast.coords.get("valid_time") if isinstance(forecast, xr.DataArray) else None
    if (
        valid_time is None
        or set(valid_time.dims) != {"init", "lead"}
        or not times.is_dates(valid_time)
    ):
        raise ValueError("climpred needs a forecast with dates, along init and lead")
    truth = as_state(observed).sel(variable=forecast["variable"].values).rename(forecast.name)
    starts = forecast["init"].values
    first_valid_times = valid_time.isel(init=0).values

    if times.median_step_days(truth["time"]) >= times.SHORTEST_MONTH_DAYS:
        unit = "months"
        leads = times.month_numbers(first_valid_times) - times.month_numbers(starts[:1])
        starts = times.month_starts(times.month_numbers(starts), times.calendar_of(starts))
        truth = truth.assign_coords(time=coverage.on_month_starts(truth["time"], {}))
    else:
        leads, unit = _leads_in_whole_units(times.as_index([starts[0], *first_valid_times]))

    forecast = forecast.drop_vars("valid_time")
    forecast = forecast.assign_coords(init=starts, lead=("lead", leads, {"units": unit}))
    return HindcastEnsemble(forecast).add_observations(truth)


def _leads_in_whole_units(dates: Any) -> tuple[Array, str]:
    """Return the times from the first date to each later one as whole numbers, and their unit."""
    seconds = np.round(_SECONDS_PER_UNIT["days"] * times.elapsed_days(dates)[1:])
    unit = next(name for name, size in _SECONDS_PER_UNIT.items() if (seconds % size == 0).all())
    return (seconds // _SECONDS_PER_UNIT[unit]).astype(int), unit
