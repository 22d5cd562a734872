"""Compute the depth of an isotherm, and the two ENSO indices in °C and metres."""

from collections.abc import Hashable
from functools import partial

import numpy as np
import xarray as xr

from ...data import coordinates, units
from ...data.boxes import NAMED_REGIONS
from ...errors import warn
from .. import history
from . import regions

_USUAL_NAMES = {
    "sst": (
        "sst",
        "tos",
        "sosstsst",
        "analysed_sst",
        "ssta",
        "sea_surface_temperature",
        "surface_temperature",
    ),
    "d20": (
        "d20",
        "so20chgt",
        "t20d",
        "z20",
        "iso20",
        "depth_of_isosurface_of_sea_water_potential_temperature",
    ),
    "temperature": (
        "thetao",
        "votemper",
        "temp",
        "pottmp",
        "temperature",
        "sea_water_potential_temperature",
    ),
}
"""The variable names and CF standard names of each quantity, in order of preference."""

_TEMPERATURE_UNITS = ("", "degC", "K", "deg", "degree", "degrees")
"""The units that can mean °C or kelvin. The values then tell which of the two it is."""

_ZERO_CELSIUS = 273.15

_LOWEST_KELVIN = 150
"""A sea temperature above this is in kelvin. One below it is in °C, or is an anomaly."""

_MAX_CELSIUS = 90
"""A sea temperature of a greater magnitude is a fill value."""


def isotherm_depth(
    temperature: xr.DataArray, isotherm: float = 20.0, *, depth_dim: str | None = None
) -> xr.DataArray:
    """Find the depth at which the temperature first falls below an isotherm, going down.

    The temperature is interpolated linearly between levels. Where an inversion gives several
    crossings, the shallowest counts. The computation is lazy on dask.

    Parameters
    ----------
    temperature : xarray.DataArray
        The sea temperature in °C or K, on two levels or more. Their depths can be in metres or
        centimetres, in any order and of either sign. Exactly 0 °C is taken for the sea floor, as
        some models write it so.
    isotherm : float, default 20.0
        The temperature of the isotherm, in °C.
    depth_dim : str, optional
        The vertical dimension, if it cannot be recognised.

    Returns
    -------
    xarray.DataArray
        The depth in metres, positive down, with the other dimensions of `temperature`. It is NaN
        where the isotherm outcrops (the top level is colder), where the sea floor comes first, and
        where the isotherm lies below the last level.

    Raises
    ------
    ValueError
        If the depths of the levels cannot be found, or the data are in other units.

    Warns
    -----
    NlimWarning
        If the isotherm lies below the last level anywhere, or if the depths have no units and are
        taken to be in metres.

    Examples
    --------
    >>> depth = ("depth", [0, 100, 200], {"units": "m"})
    >>> en.isotherm_depth(xr.DataArray([28, 24, 14], coords=[depth])).item()
    140.0
    """
    if not isinstance(temperature, xr.DataArray):
        raise TypeError("isotherm_depth needs a DataArray: select the temperature, as in ds.thetao")
    dim = depth_dim or coordinates.vertical(temperature)
    if dim not in temperature.dims or temperature.sizes[dim] < 2:
        raise ValueError(
            f"which of {temperature.dims} is depth? Pass depth_dim; it needs two levels or more"
        )
    depths = _level_depths(temperature, dim)
    celsius = _to_celsius(temperature)
    if celsius.chunks:
        celsius = celsius.chunk({dim: -1})
    depth = xr.apply_ufunc(
        partial(_first_crossing, depths=depths, isotherm=isotherm),
        celsius,
        input_core_dims=[[dim]],
        dask="parallelized",
        output_dtypes=[float],
    )
    # The CF attributes cell_methods and cell_measures also hold for the depth.
    depth.attrs = {
        key: value for key, value in temperature.attrs.items() if str(key).startswith("cell_")
    }
    depth.attrs = history.copied_attrs(temperature) | depth.attrs
    depth.attrs["long_name"] = f"depth of the {isotherm:g} °C isotherm"
    depth.attrs["units"] = "m"
    return depth.rename(f"d{isotherm:g}")


def _level_depths(temperature: xr.DataArray, dim: Hashable) -> np.ndarray:
    """Return the depth of each level along `dim`, in metres and positive down."""
    coords = temperature.coords.to_dataset()
    for name in [*coordinates.candidates(temperature, coords, "vertical"), dim]:
        if name in coords and coords[name].dims == (dim,):
            return np.abs(_to_metres(coords[name].astype(float)).values)
    raise ValueError(f"{dim!r} has no coordinate, so the depths of its levels are unknown")


def _first_crossing(profiles: np.ndarray, depths: np.ndarray, isotherm: float) -> np.ndarray:
    """Return the depth (...) at which each profile (..., level) first falls below `isotherm`.

    If level k is the first one that is colder than the isotherm T*, the depth is

        z[k−1] + (T[k−1] − T*) / (T[k−1] − T[k]) · (z[k] − z[k−1]).
    """
    downward = np.argsort(depths)
    depths = depths[downward]
    profiles = profiles[..., downward].astype(float)
    # Some models write the sea floor as exactly zero.
    profiles[(profiles == 0) | (np.abs(profiles) > _MAX_CELSIUS)] = np.nan

    is_warm = profiles >= isotherm
    if is_warm.all(axis=-1).any():
        warn(
            f"in places the {isotherm:g} °C isotherm lies below the last level ({depths[-1]:g} m). "
            "Its depth there is NaN, so a mean of the rest is too shallow: include deeper levels"
        )
    # This is 0 both if the top level is cold and if no level is. Neither has a crossing.
    below = np.argmin(is_warm, axis=-1)
    above = below - 1
    temperature_above = np.take_along_axis(profiles, above[..., None], -1)[..., 0]
    temperature_below = np.take_along_axis(profiles, below[..., None], -1)[..., 0]
    cooling = np.where(below > 0, temperature_above - temperature_below, np.nan)
    fraction = (temperature_above - isotherm) / cooling
    return depths[above] + fraction * (depths[below] - depths[above])


def _to_celsius(temperature: xr.DataArray) -> xr.DataArray:
    """Convert a temperature to °C.

    Kelvin is recognised by the values and not by the unit, so that anomalies in K stay as they are.
    """
    unit = str(temperature.attrs.get("units", ""))
    if units.canonical(unit) not in _TEMPERATURE_UNITS:
        raise ValueError(f"{temperature.name!r} is in {unit!r}; convert it to °C or K")
    is_kelvin = temperature > _LOWEST_KELVIN
    return temperature.where(~is_kelvin, temperature - _ZERO_CELSIUS).assign_attrs(units="degC")


def _to_metres(depth: xr.DataArray) -> xr.DataArray:
    """Convert a depth to metres. One without units is taken to be in metres, with a warning."""
    unit = units.canonical(depth.attrs.get("units", ""))
    if not unit:
        warn(f"{depth.name!r} has no units, and was taken to be in metres")
        unit = "m"
    if unit not in units.METRES:
        raise ValueError(f"{depth.name!r} is in {unit!r}; convert it to metres or centimetres")
    return depth.copy(data=depth.data * units.METRES[unit]).assign_attrs(units="m")


def enso_indices(
    fields: xr.Dataset,
    *,
    sst: str | None = None,
    d20: str | None = None,
    weights: xr.DataArray | str | None = None,
) -> xr.Dataset:
    """Compute the two ENSO indices of Lien and Ando (2025) from gridded fields.

    The first is the sea surface temperature (SST), averaged over Niño3.4 (170°W–120°W, 5°S–5°N).
    The second is the depth of the 20 °C isotherm (D20), averaged over 120°E–80°W, 5°S–5°N. The
    computation is lazy on dask.

    Parameters
    ----------
    fields : xarray.Dataset
        The SST in °C or K, and the D20 in metres or centimetres. In place of the D20 it can hold a
        3-D temperature, from which :func:`isotherm_depth` finds the D20 of each cell.
    sst : str, optional
        The name of the SST, if it is unusual.
    d20 : str, optional
        The name of the D20 or of the 3-D temperature, if it is unusual.
    weights : xarray.DataArray or str, optional
        The weights of the cells, as in :func:`region_mean`.

    Returns
    -------
    xarray.Dataset
        ``sst`` in °C and ``d20`` in metres, with the fields' other dimensions, such as time. The
        trend and the climatology are not removed.

    Raises
    ------
    ValueError
        If neither quantity is found, or if several variables match one of its usual names.

    Warns
    -----
    NlimWarning
        If only one of the two quantities is found. The other is then left out.

    See Also
    --------
    region_mean : The mean of any field over any box.
    preprocess : Turn the indices into standardised anomalies.

    References
    ----------
    Lien, J. and Ando, H. (2025). Beyond Gaussian assumptions: A nonlinear generalization of linear
    inverse modeling. arXiv:2503.24234.

    Trenberth, K. E. (1997). The definition of El Niño. Bulletin of the American Meteorological
    Society, 78, 2771-2777.

    Examples
    --------
    >>> depth = (500 * field).assign_attrs(units="cm")
    >>> indices = en.enso_indices(xr.Dataset({"tos": field, "t20d": depth}))
    >>> round(float(indices.d20[0] / indices.sst[0])), indices.d20.units
    (5, 'm')
    """
    indices = available_indices(fields, sst, d20, weights)
    for name in ("sst", "d20"):
        if name not in indices:
            warn(
                f"none of {list(fields)} is a known name of {name}, so it is left out: pass {name}="
            )
    return indices


def available_indices(
    fields: xr.Dataset,
    sst: str | None = None,
    d20: str | None = None,
    weights: xr.DataArray | str | None = None,
) -> xr.Dataset:
    """Compute the indices as `enso_indices` does, but without a warning if only one is found."""
    if not isinstance(fields, xr.Dataset):
        raise TypeError("enso_indices needs a Dataset; for one field, use region_mean")
    fields = regions.standardize_time(fields)
    indices = {}
    sst_name = _find_variable(fields, "sst", sst)
    if sst_name is not None:
        indices["sst"] = _sst_index(fields, sst_name, weights)
    d20_name = _find_variable(fields, "d20", d20) or _find_variable(fields, "temperature", None)
    if d20_name is not None:
        indices["d20"] = _d20_index(fields, d20_name, weights)
    if not indices:
        raise ValueError(
            f"none of {list(fields)} is a known name of SST or D20: pass sst= and d20="
        )
    return xr.Dataset(indices, attrs=fields.attrs)


def _sst_index(
    fields: xr.Dataset, name: Hashable, weights: xr.DataArray | str | None
) -> xr.DataArray:
    """Return the Niño3.4 mean of the SST `name`, in °C."""
    if _has_several_levels(fields[name]):
        raise ValueError(f"{name!r} has several depths: select the top one for the SST")
    mean = regions.box_mean(fields[name], fields, NAMED_REGIONS["nino34"], weights)
    return _to_celsius(mean).assign_attrs(long_name="Niño3.4 SST")


def _d20_index(
    fields: xr.Dataset, name: Hashable, weights: xr.DataArray | str | None
) -> xr.DataArray:
    """Return the equatorial Pacific mean D20 in metres. `name` is a D20 or a 3-D temperature."""
    derive = isotherm_depth if _has_several_levels(fields[name]) else None
    mean = regions.box_mean(fields[name], fields, NAMED_REGIONS["d20"], weights, derive)
    return _to_metres(mean).assign_attrs(long_name="equatorial Pacific 20 °C isotherm depth")


def _find_variable(fields: xr.Dataset, quantity: str, given_name: str | None) -> Hashable | None:
    """Return the name of the variable that holds a quantity of `_USUAL_NAMES`, or None.

    A variable counts as the 3-D "temperature" only if it has several levels.
    """
    if given_name is not None:
        if given_name not in fields:
            raise ValueError(f"there is no variable {given_name!r}; the data have {list(fields)}")
        return given_name
    for usual_name in _USUAL_NAMES[quantity]:
        matches = [name for name in fields if str(name).lower() == usual_name]
        if not matches:
            matches = [
                name for name in fields if fields[name].attrs.get("standard_name") == usual_name
            ]
        if len(matches) > 1:
            raise ValueError(f"any of {matches} could be the {quantity}: name one")
        if matches and (quantity != "temperature" or _has_several_levels(fields[matches[0]])):
            return matches[0]
    return None


def _has_several_levels(field: xr.DataArray) -> bool:
    """Return whether a field has a vertical dimension with more than one level."""
    return field.sizes.get(coordinates.vertical(field), 1) > 1
