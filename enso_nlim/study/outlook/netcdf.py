"""Lay out the ensemble of `enso-nlim forecast` as a Dataset that follows the CF conventions."""

import re

import xarray as xr

from ...prepare.state import UNITS
from ...version import __version__

_STANDARD_NAMES = {"init": "forecast_reference_time", "valid_time": "time", "member": "realization"}


def to_cf_dataset(forecast: xr.DataArray, data: xr.Dataset, attrs: dict[str, str]) -> xr.Dataset:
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
        if unit:
            variable_attrs["units"] = unit
        key = _cf_name(name)
        while key in dataset or key in ensemble.coords:
            key += "_"
        ensemble = ensemble.drop_vars(["variable", UNITS]).drop_attrs(deep=False)
        dataset[key] = ensemble.assign_attrs(variable_attrs)

    for name, standard_name in _STANDARD_NAMES.items():
        dataset[name].attrs["standard_name"] = standard_name
    dataset["lead"].attrs["long_name"] = "months after the last observed one"
    history = f"enso-nlim {__version__} forecast"
    return dataset.assign_attrs(attrs, Conventions="CF-1.8", history=history)


def _cf_name(name: str) -> str:
    """Return a name of only letters, digits and underscores, which starts with a letter."""
    name = re.sub(r"[^A-Za-z0-9]", "_", name)
    if re.match(r"[^A-Za-z]", name):
        return f"index_{name}"
    return name
