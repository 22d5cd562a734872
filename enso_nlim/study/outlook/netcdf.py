"""Write the ensemble of `enso-nlim forecast` as NetCDF that follows the CF conventions, 1.8."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ...data import times, units
from ...data.files import atomic_write
from ...prepare.state import UNITS
from ...version import __version__

_COORDINATE_ATTRS = {
    "init": {"standard_name": "forecast_reference_time", "long_name": "last observed month"},
    "valid_time": {"standard_name": "time", "long_name": "month that is forecast"},
    "member": {"standard_name": "realization", "long_name": "ensemble member", "units": "1"},
    "lead": {"long_name": "months after the last observed one", "units": "months"},
}
_KNOWN_UNITS = ("degC", "K", "degF", "1", *units.METRES)
"""Any other unit may be unknown to UDUNITS, and so is given only as a comment."""


def save(forecast: xr.DataArray, data: xr.Dataset, attrs: dict[str, str], folder: Path) -> None:
    """Write forecast.nc, and the same with its start as a dimension, which climpred needs."""
    dataset = _to_cf_dataset(forecast, data, attrs)
    for_climpred = dataset.expand_dims("init").transpose("member", "lead", "init")
    for name, content in (("forecast.nc", dataset), ("forecast_climpred.nc", for_climpred)):
        with atomic_write(folder / name) as temporary:
            content.to_netcdf(temporary, engine="netcdf4", encoding=_encoding(content))


def _encoding(dataset: xr.Dataset) -> dict[Any, dict[str, Any]]:
    """Return types for the coordinates that CF 1.8 has: no 64-bit integers, and no fill value."""
    start = dataset["init"].values.ravel()[:1]
    origin = times.month_names(times.month_numbers(start))
    dates = {"units": f"days since {origin}-01", "dtype": "float64", "_FillValue": None}
    counts = {"dtype": np.int32}
    return {"init": dates, "valid_time": dict(dates), "member": counts, "lead": dict(counts)}


def _to_cf_dataset(forecast: xr.DataArray, data: xr.Dataset, attrs: dict[str, str]) -> xr.Dataset:
    """Return a forecast from one start with a variable for each index, along member and lead.

    `data` are the indices, which give the long names. `attrs` become global attributes.
    """
    forecast = forecast.squeeze("init").transpose("member", "lead", ...)
    dataset = xr.Dataset()
    for name in forecast["variable"].values:
        ensemble = forecast.sel(variable=name)
        variable_attrs = {
            "long_name": data[name].attrs.get("long_name", str(name)),
            "cell_methods": "valid_time: mean",
        }
        unit = ensemble[UNITS].item()
        if units.canonical(unit) in _KNOWN_UNITS:
            variable_attrs["units"] = units.canonical(unit)
        elif unit:
            variable_attrs["comment"] = f"The unit is {unit}."
        key = _cf_name(name)
        while key in dataset or key in ensemble.coords:
            key += "_"
        ensemble = ensemble.drop_vars(["variable", UNITS]).drop_attrs(deep=False)
        dataset[key] = ensemble.assign_attrs(variable_attrs)

    for name, coordinate_attrs in _COORDINATE_ATTRS.items():
        dataset[name].attrs = dict(coordinate_attrs)
    history = f"enso-nlim {__version__} forecast"
    return dataset.assign_attrs(attrs, Conventions="CF-1.8", title="ENSO forecast", history=history)


def _cf_name(name: str) -> str:
    """Return a name of only letters, digits and underscores, which starts with a letter."""
    name = re.sub(r"[^A-Za-z0-9]", "_", name)
    if re.match(r"[^A-Za-z]", name):
        return f"index_{name}"
    return name
