"""Reading users' own indices, from NetCDF files or from tables."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from ..errors import one_of
from . import cf_time, coordinates, coverage, netcdf, times
from . import missing as missing_values
from .files import PathLike, as_path, is_netcdf
from .tables import document


def read_series(
    path: PathLike,
    *,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    missing: float | Sequence[float] = (),
    encoding: str | None = None,
) -> xr.Dataset:
    """Return the series of a file. `enso_nlim.read_indices` describes this, and adds a history."""
    path = as_path(path)
    if not path.is_file():
        raise FileNotFoundError(f"no file at {path}")
    one_of("decimal", decimal, (None, ".", ","))
    missing_codes = np.atleast_1d(missing).astype(float).tolist()
    try:
        if is_netcdf(path):
            return _read_netcdf(path, missing_codes)
        return document.read_file(path, encoding, decimal, dayfirst, missing_codes)
    except ValueError as error:
        raise ValueError(f"cannot read {path}: {error}") from None


def is_gridded(data: xr.Dataset) -> bool:
    """Return whether at least two latitude or longitude variables have more than one value."""
    horizontal = [
        name
        for name, variable in data.variables.items()
        if variable.size > 1 and coordinates.is_horizontal(name, variable.attrs)
    ]
    return len(horizontal) >= 2


def _read_netcdf(path: Path, missing_codes: list[float]) -> xr.Dataset:
    """Return the time series of a NetCDF file, unpacked and with NaN for missing values."""
    with netcdf.open_raw(path) as file:
        netcdf.require_complete(file, path)
    with netcdf.open_dataset(path, mask_and_scale=False) as stored:
        if is_gridded(stored):
            raise ValueError(
                "it holds gridded fields: use open_fields, then enso_indices or region_mean"
            )
        data = _load_time_series(stored)

    for name, series in data.items():
        data[name] = _unpack_series(series.variable, str(name), missing_codes)
    if times.is_dates(data["time"]):
        data = data.assign_coords(time=coverage.on_month_starts(data["time"], data["time"].attrs))
    index = data.indexes["time"]
    if index.has_duplicates:
        raise ValueError(f"duplicate time {index[index.duplicated()][0]}")
    return data


def _load_time_series(stored: xr.Dataset) -> xr.Dataset:
    """Load the numeric variables that depend on time, sorted along a dimension named ``time``.

    Other dimensions of length one, such as the single latitude of a box mean, are dropped.
    """
    with_date_units = [
        str(dim) for dim in stored.dims if " since " in str(stored[dim].attrs.get("units"))
    ]
    time_dim = with_date_units[0] if len(with_date_units) == 1 else cf_time.time_dimension(stored)
    if stored.sizes[time_dim] == 0:
        raise ValueError(f"its time dimension {time_dim!r} is empty")
    data = cf_time.with_decoded_dates(stored, time_dim)
    if time_dim != "time":
        data = data.rename({time_dim: "time"})

    names = [
        name
        for name, variable in data.items()
        if "time" in variable.dims and variable.dtype.kind in times.NUMERIC_KINDS
    ]
    if not names:
        raise ValueError("it has no numeric variable along time")
    data = data[names]
    length_one = [dim for dim, size in data.sizes.items() if size == 1 and dim != "time"]
    return data.squeeze(length_one, drop=True).sortby("time").load().drop_encoding()


def _unpack_series(stored: xr.Variable, name: str, missing_codes: list[float]) -> xr.Variable:
    """Unpack a variable, with NaN for the file's codes, the usual codes and the user's codes."""
    unpacked = netcdf.unpack(stored, name)
    values = missing_values.mask_missing(unpacked.values, repr(name))
    is_code = missing_values.matches_codes(values, missing_codes)
    return unpacked.copy(data=np.where(is_code, np.nan, values))
