"""Labelled arrays as NetCDF can hold them, and back. Nothing is pickled."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..version import __version__
from . import times
from .files import PathLike, as_path, atomic


def as_json(value: Any) -> str:
    return json.dumps(value, default=lambda v: v.tolist() if hasattr(v, "tolist") else str(v))


def bare(array: xr.DataArray) -> xr.DataArray:
    """Without stacked indexes, pandas' own types, and attributes of arbitrary types."""
    stacked = [dim for dim in array.dims if dim in array.indexes and array.indexes[dim].nlevels > 1]
    array = array.reset_index(stacked).drop_encoding()
    for name, coordinate in array.coords.items():
        if not isinstance(coordinate.dtype, np.dtype):  # Categories, zones and pandas' own text.
            labels = pd.Index(pd.Series(coordinate.data).array)
            labels = labels.tz_convert(None) if getattr(labels, "tz", None) else labels
            values = np.asarray(labels.tolist() if labels.dtype.kind != "M" else labels)
            values = values.astype(str) if values.dtype == object else values
            array = array.assign_coords({name: (coordinate.dims, values)})
    for coordinate in array.coords.values():
        coordinate.attrs = {
            k: v
            for k, v in coordinate.attrs.items()
            if k in ("units", "standard_name") and isinstance(v, str)
        }
    return array.drop_attrs(deep=False)


def as_group(data: xr.DataArray) -> xr.Dataset:
    """An array with its name, its attributes and its kind of time."""
    time = data.coords.get("time", np.empty(0))
    dates = "numpy" if time.dtype.kind == "M" else "cftime" if times.is_dates(time) else ""
    about = {"name": data.name, "attrs": {str(k): v for k, v in data.attrs.items()}}
    about |= {"dates": dates, "timedelta": time.dtype.kind == "m"}
    return bare(data).to_dataset(name="values").assign_attrs(about=as_json(about))


def from_group(path: PathLike, group: str) -> xr.DataArray:
    raw = xr.load_dataset(
        path, group=group, engine="netcdf4", decode_times=False, decode_timedelta=False
    )
    about = json.loads(raw.attrs["about"])
    coder = xr.coders.CFDatetimeCoder(use_cftime=about["dates"] == "cftime" or None)
    data = xr.decode_cf(raw, decode_times=coder, decode_timedelta=about["timedelta"])["values"]
    data.name, data.attrs = about["name"], about["attrs"]
    return data.drop_encoding()


def write(
    path: PathLike, what: str, version: int, attrs: dict[str, Any], groups: Mapping[str, xr.Dataset]
) -> None:
    """Write a file of groups atomically, with its format at the root."""
    own = {"format": f"enso_nlim {what}", "format_version": version}
    with atomic(path) as temporary:
        root = xr.Dataset(attrs=own | {"written_by": f"enso_nlim {__version__}"} | attrs)
        root.to_netcdf(temporary, engine="netcdf4")
        for name, group in groups.items():
            group.to_netcdf(temporary, mode="a", group=name, engine="netcdf4")


def root(path: PathLike, what: str, newest: int) -> tuple[Path, dict[Any, Any]]:
    """A file's place and attributes, if it has this format in a version that can be read."""
    path = as_path(path)
    if not path.is_file():
        raise FileNotFoundError(f"no file at {path}")
    try:
        with xr.open_dataset(path, engine="netcdf4", decode_cf=False) as opened:
            attrs = dict(opened.attrs)
        version = int(attrs.get("format_version", 0))
    except (OSError, ValueError) as error:
        raise ValueError(
            f"{path} is not an enso_nlim {what} file, or is damaged: {error}"
        ) from None
    if (found := str(attrs.get("format"))) != f"enso_nlim {what}":
        other = found.removeprefix("enso_nlim ")
        advice = f"use open_{other}" if other != found else "for indices, use read_indices"
        raise ValueError(f"{path} is not an enso_nlim {what} file; {advice}")
    if version > newest:
        raise ValueError(
            f"{path} has format version {version}, which is newer than this release reads "
            f"({newest}): upgrade enso-nlim"
        )
    return path, attrs
