"""Storing labelled arrays in NetCDF files, and reading them back. Nothing is pickled.

Saved models and preprocessors both have this layout: attributes at the root that name the
format and its version, and one NetCDF group for each part.
"""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..version import __version__
from . import coverage, times
from .files import PathLike, as_path, atomic_write

_KEPT_COORDINATE_ATTRS = ("units", "standard_name")


def as_json(value: Any) -> str:
    """Return JSON text. NumPy values become lists or numbers, and other objects become text."""
    return json.dumps(value, default=_as_json_value)


def _as_json_value(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)


def as_storable(array: xr.DataArray) -> xr.DataArray:
    """Return an array without what NetCDF may be unable to hold.

    A MultiIndex becomes plain coordinates, and pandas' own types become NumPy's. Attributes can
    have any type, so all are dropped but the units and standard names of the coordinates, and
    the months that each sample covers.
    """
    stacked_dims = [
        dim for dim in array.dims if dim in array.indexes and array.indexes[dim].nlevels > 1
    ]
    array = array.reset_index(stacked_dims).drop_encoding()
    for name, coordinate in array.coords.items():
        if not isinstance(coordinate.dtype, np.dtype):
            array = array.assign_coords({name: (coordinate.dims, _as_numpy_labels(coordinate))})
    for coordinate in array.coords.values():
        coordinate.attrs = coverage.kept_attrs(coordinate.attrs) | {
            name: value
            for name, value in coordinate.attrs.items()
            if name in _KEPT_COORDINATE_ATTRS and isinstance(value, str)
        }
    return array.drop_attrs(deep=False)


def _as_numpy_labels(coordinate: xr.DataArray) -> np.ndarray:
    """Return pandas' categories, strings or dates with a time zone as NumPy values, in UTC."""
    labels = pd.Index(pd.Series(coordinate.data).array)
    if getattr(labels, "tz", None):
        labels = labels.tz_convert(None)
    if labels.dtype.kind == "M":
        return np.asarray(labels)
    values = np.asarray(labels.tolist())
    return values.astype(str) if values.dtype == object else values


def as_group(data: xr.DataArray) -> xr.Dataset:
    """Return an array as a Dataset that can be written as a group, and read by `from_group`.

    The array's name, its attributes and the type of its time axis are kept as JSON, in the
    attribute ``about``.
    """
    time = data.coords.get("time", np.empty(0))
    if time.dtype.kind == "M":
        date_type = "numpy"
    elif times.is_dates(time):
        date_type = "cftime"
    else:
        date_type = ""
    about = {
        "name": data.name,
        "attrs": {str(name): value for name, value in data.attrs.items()},
        "dates": date_type,
        "timedelta": time.dtype.kind == "m",
    }
    return as_storable(data).to_dataset(name="values").assign_attrs(about=as_json(about))


def from_group(path: PathLike, group: str) -> xr.DataArray:
    """Read an array that `as_group` prepared, with its name, attributes and type of time."""
    stored = xr.load_dataset(
        path, group=group, engine="netcdf4", decode_times=False, decode_timedelta=False
    )
    about = json.loads(stored.attrs["about"])
    use_cftime = True if about["dates"] == "cftime" else None  # None lets xarray choose.
    date_coder = xr.coders.CFDatetimeCoder(use_cftime=use_cftime)
    decoded = xr.decode_cf(stored, decode_times=date_coder, decode_timedelta=about["timedelta"])
    data = decoded["values"]
    data.name = about["name"]
    data.attrs = about["attrs"]
    return data.drop_encoding()


def write(
    path: PathLike, what: str, version: int, attrs: dict[str, Any], groups: Mapping[str, xr.Dataset]
) -> None:
    """Write a file of groups atomically. `what` is "model" or "preprocessor".

    The root gets `attrs`, and attributes that name the format and its `version`.
    """
    format_attrs = {
        "format": f"enso_nlim {what}",
        "format_version": version,
        "written_by": f"enso_nlim {__version__}",
    }
    with atomic_write(path) as temporary:
        xr.Dataset(attrs=format_attrs | attrs).to_netcdf(temporary, engine="netcdf4")
        for name, group in groups.items():
            group.to_netcdf(temporary, mode="a", group=name, engine="netcdf4")


def read_root_attrs(path: PathLike, what: str, newest: int) -> tuple[Path, dict[Any, Any]]:
    """Return the expanded path and the root attributes of a file that `write` made.

    Raise a ValueError unless the file holds a `what`, in a format version up to `newest`.
    """
    path = as_path(path)
    if not path.is_file():
        raise FileNotFoundError(f"no file at {path}")
    try:
        with xr.open_dataset(path, engine="netcdf4", decode_cf=False) as file:
            attrs = dict(file.attrs)
        version = int(attrs.get("format_version", 0))
    except (OSError, ValueError) as error:
        raise ValueError(
            f"{path} is not an enso_nlim {what} file, or is damaged: {error}"
        ) from None

    file_format = str(attrs.get("format"))
    if file_format != f"enso_nlim {what}":
        if file_format.startswith("enso_nlim "):
            advice = f"use open_{file_format.removeprefix('enso_nlim ')}"
        else:
            advice = "for indices, use read_indices"
        raise ValueError(f"{path} is not an enso_nlim {what} file; {advice}")
    if version > newest:
        raise ValueError(
            f"{path} has format version {version}, which is newer than this release reads "
            f"({newest}): upgrade enso-nlim"
        )
    return path, attrs
