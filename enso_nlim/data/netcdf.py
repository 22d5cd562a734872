"""Quick access to NetCDF files and Zarr stores: opening them, unpacking values, reading headers.

A record may have hundreds of files, so their headers are read with netCDF4 directly, without
building an xarray Dataset for each.
"""

import mmap
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

from . import cf_time, coordinates, missing, times
from .files import HDF5_SIGNATURE, is_zarr

_SMALLEST_MAPPED_BYTES = 4e6
"""The library reads this much of a NetCDF-4 file to open it, which a memory map avoids."""

_LARGEST_MAPPED_BYTES = 2e8
"""A larger file is opened in the usual way."""

_ATTRIBUTE_OVERHEAD_BYTES = 12
"""A classic file stores three 4-byte integers for each attribute, besides its name and value."""

_LARGEST_COORDINATE = 1e9
"""A larger value of a coordinate is a fill value."""

_PACKING_ATTRS = (
    "valid_range",
    "valid_min",
    "valid_max",
    "scale_factor",
    "add_offset",
    "_FillValue",
    "missing_value",
    "_Unsigned",
)


def open_dataset(path: Path, **options: Any) -> xr.Dataset:
    """Open a NetCDF file or a Zarr store lazily with xarray, and leave its times as numbers."""
    options |= {"decode_times": False, "decode_timedelta": False}
    with warnings.catch_warnings():
        # xarray warns of a variable that declares two fill values.
        warnings.simplefilter("ignore", xr.SerializationWarning)
        if not is_zarr(path):
            return xr.open_dataset(path, engine="netcdf4", **options)
        if "zarr" not in xr.backends.list_engines():
            raise ImportError(f"{path} is a Zarr store: run `pip install zarr` to read it")
        try:
            return xr.open_dataset(path, engine="zarr", consolidated=False, **options)
        except (KeyError, ValueError, TypeError) as error:
            raise ValueError(f"cannot read the Zarr store {path}: {error}") from None


@contextmanager
def open_raw(path: Path) -> Iterator[Any]:
    """Open a file as a netCDF4 Dataset that neither masks nor scales its values.

    The C library is not thread-safe, so the block runs under the lock that xarray uses.
    """
    import netCDF4

    with NETCDF4_PYTHON_LOCK:
        try:
            file = netCDF4.Dataset(path, memory=_memory_map(path))
        except OSError as error:
            raise ValueError(f"{path} is not a NetCDF file, or is damaged: {error}") from None
        with file:
            file.set_auto_maskandscale(False)
            yield file


def _memory_map(path: Path) -> mmap.mmap | None:
    """Return a NetCDF-4 file of 4 to 200 MB as a memory map, and None for any other file."""
    with open(path, "rb") as file, suppress(OSError):  # Not every file system can map files.
        is_netcdf4 = file.read(4) == HDF5_SIGNATURE
        if is_netcdf4 and _SMALLEST_MAPPED_BYTES < path.stat().st_size < _LARGEST_MAPPED_BYTES:
            return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    return None


def require_complete(file: Any, path: Path) -> None:
    """Raise a ValueError if a classic NetCDF file is too small for what its header declares.

    The library would silently read zeros past the end of such a file.
    """
    if file.disk_format != "NETCDF3":
        return
    variables = list(file.variables.values())
    data_bytes = sum(variable.size * variable.dtype.itemsize for variable in variables)
    # The attributes give a lower bound on the size of the header.
    header_bytes = sum(
        _attribute_bytes(name, value)
        for owner in (file, *variables)
        for name, value in vars(owner).items()
    )
    if path.stat().st_size < header_bytes + data_bytes:
        raise ValueError(f"{path} is cut short: copy or download it again")


def _attribute_bytes(name: str, value: Any) -> int:
    value_bytes = len(value) if isinstance(value, str | bytes) else np.asarray(value).nbytes
    return _ATTRIBUTE_OVERHEAD_BYTES + len(name) + value_bytes


@dataclass(frozen=True, eq=False)
class StoredVariable:
    """A variable of a NetCDF file or a Zarr store, whose values have not been read."""

    dims: tuple[str, ...]
    shape: tuple[int, ...]
    is_numeric: bool
    attrs: dict[Any, Any]
    read: Callable[[Any], Any]
    """Takes an index, and returns those values as they are stored."""

    @property
    def ndim(self) -> int:
        return len(self.shape)


class StoredFile(NamedTuple):
    """The variables and the global attributes of an open NetCDF file or Zarr store."""

    variables: dict[str, StoredVariable]
    attrs: dict[Any, Any]


@contextmanager
def open_stored(path: Path, only: str | None = None) -> Iterator[StoredFile]:
    """Open a NetCDF file or a Zarr store, so that both can be read in the same way.

    To save time, name the `only` variable that is needed. Then a NetCDF file's other variables
    are left out, and its size is not checked.
    """
    if is_zarr(path):
        store = open_dataset(path, decode_cf=False)
        variables = {
            str(name): _as_stored_variable(variable, variable.dims, variable.attrs)
            for name, variable in store.variables.items()
        }
        yield StoredFile(variables, store.attrs)
        return

    with open_raw(path) as file:
        if only:
            chosen = {only: file[only]}
        else:
            require_complete(file, path)
            chosen = file.variables
        variables = {
            name: _as_stored_variable(variable, variable.dimensions, vars(variable))
            for name, variable in chosen.items()
        }
        yield StoredFile(variables, vars(file))


def _as_stored_variable(array: Any, dims: tuple[Any, ...], attrs: dict[Any, Any]) -> StoredVariable:
    """Wrap a variable of netCDF4 or of xarray."""
    return StoredVariable(
        dims=tuple(map(str, dims)),
        shape=array.shape,
        is_numeric=np.dtype(array.dtype).kind in times.NUMERIC_KINDS,
        attrs=attrs,
        read=array.__getitem__,
    )


def unpack(stored: xr.Variable, name: str) -> xr.Variable:
    """Return a variable as floats in its real units, with NaN where CF or NetCDF say missing."""
    # Codes that are given as text are kept from xarray, and found by declared_missing.
    attrs_for_xarray = {
        key: value
        for key, value in stored.attrs.items()
        if not isinstance(value, str) or key == "_Unsigned"
    }
    with warnings.catch_warnings():
        # xarray warns of a variable that declares two fill values.
        warnings.simplefilter("ignore", xr.SerializationWarning)
        decoded = xr.conventions.decode_cf_variable(
            name, xr.Variable(stored.dims, stored.data, attrs_for_xarray), decode_times=False
        )
    values = decoded.values.astype(np.result_type(decoded.dtype, np.float32))
    values[missing.declared_missing(stored.values, values, stored.attrs)] = np.nan
    return xr.Variable(stored.dims, values, without_packing_attrs(stored.attrs))


def without_packing_attrs(attrs: dict[Any, Any]) -> dict[Any, Any]:
    """Return the attributes without those that no longer apply once the values are unpacked."""
    return {name: value for name, value in attrs.items() if name not in _PACKING_ATTRS}


class FieldLayout(NamedTuple):
    """What must be the same for a variable in all of its files."""

    sizes: dict[str, int]
    """The size of each dimension other than time."""
    units: str


@dataclass(frozen=True, eq=False)
class Header:
    """What must be known of a file to join it with others, without reading its fields."""

    path: Path
    time_dim: str | None
    """The name of the time dimension, which a file of one time step may lack."""
    stamps: np.ndarray
    """The dates, or the stored numbers if they are not dates. It is empty if there is no time."""
    fields: dict[str, FieldLayout]
    """The variables that depend on time."""
    grid: dict[str, np.ndarray]
    """Enough values of each coordinate to tell grids apart."""
    sample_days: float | None = None
    """The days that one sample stands for, if the file says so."""
    time_attrs: dict[Any, Any] | None = None
    """The attributes that say which months each sample covers, if the file has dates."""


def read_header(path: Path) -> Header:
    """Read the header and the dates of a NetCDF file or a Zarr store."""
    with open_stored(path) as file:
        time_names = _find_time_variables(file)
        time_dim = None
        if time_names and file.variables[time_names[0]].ndim:
            time_dim = file.variables[time_names[0]].dims[0]
        contents = _classify_variables(file, time_names, time_dim)
        is_daily = _is_described_as_daily(file, list(contents.fields))
    if not time_names:
        return Header(path, time_dim=None, stamps=np.empty(0), fields={}, grid=contents.grid)

    try:
        found = cf_time.find_dates(contents.time_variables, time_dim or "time")
    except (ValueError, OverflowError) as error:
        raise ValueError(f"cannot read the dates of {path}: {error}") from None
    stamps = contents.time_variables[time_names[0]].values if found is None else found.stamps

    bounds = cf_time.sample_bounds(contents.time_variables, time_names[0])
    sample_days = _days_per_sample(bounds, is_daily)
    time_attrs = None if found is None else found.attrs
    return Header(path, time_dim, stamps, contents.fields, contents.grid, sample_days, time_attrs)


def _find_time_variables(file: StoredFile) -> list[str]:
    """Return the names of the variables that hold times, with any scalar ones last."""
    names = [name for name, variable in file.variables.items() if _holds_times(name, variable)]
    return sorted(names, key=lambda name: -file.variables[name].ndim)


def _holds_times(name: str, variable: StoredVariable) -> bool:
    """Return whether a variable is named or marked as time, or is an axis with units of dates."""
    if not variable.is_numeric or variable.ndim > 1:
        return False
    if name.lower() in cf_time.TIME_NAMES or variable.attrs.get("axis") == "T":
        return True
    has_date_units = re.search(" since | as %Y", str(variable.attrs.get("units"))) is not None
    return variable.dims == (name,) and has_date_units


class _Contents(NamedTuple):
    """The variables of a file, by their role. `fields` and `grid` are as in a Header."""

    time_variables: dict[str, xr.Variable]
    """The times and their bounds, read but not decoded."""
    fields: dict[str, FieldLayout]
    grid: dict[str, np.ndarray]


def _classify_variables(file: StoredFile, time_names: list[str], time_dim: str | None) -> _Contents:
    """Sort a file's variables into times, coordinates and fields, and ignore the rest."""
    bounds_names = _possible_bounds_names(file, time_names)
    contents = _Contents(time_variables={}, fields={}, grid={})
    for name, variable in file.variables.items():
        other_sizes = dict(zip(variable.dims, variable.shape, strict=True))
        if time_dim:
            other_sizes.pop(time_dim, None)
        is_time_bounds = name in bounds_names and list(other_sizes.values()) == [2]

        if name in time_names or is_time_bounds:
            contents.time_variables[name] = _read_times(variable, time_dim)
        elif name in bounds_names or not variable.is_numeric:
            continue
        elif coordinates.is_horizontal(name, variable.attrs) or variable.dims == (name,):
            if variable.ndim > 0 and 0 not in variable.shape:
                contents.grid[name] = _read_coordinate_sample(variable)
        elif time_names and _is_field(variable, time_dim):
            contents.fields[name] = FieldLayout(other_sizes, str(variable.attrs.get("units", "")))
    return contents


def _possible_bounds_names(file: StoredFile, time_names: list[str]) -> set[str]:
    """Return the names that any variable declares for its bounds, and the usual ones for time."""
    declared = {
        str(variable.attrs["bounds"])
        for variable in file.variables.values()
        if "bounds" in variable.attrs
    }
    usual = {f"{name}_{suffix}" for name in time_names for suffix in cf_time.BOUNDS_SUFFIXES}
    return declared | usual


def _is_field(variable: StoredVariable, time_dim: str | None) -> bool:
    """Return whether a variable holds data that depend on time.

    In a file whose time is a scalar, every variable of two or more dimensions is taken to do so.
    """
    if " since " in str(variable.attrs.get("units")):
        return False  # It holds dates.
    if time_dim is None:
        return variable.ndim >= 2
    return time_dim in variable.dims


def _read_times(variable: StoredVariable, time_dim: str | None) -> xr.Variable:
    """Read times or their bounds. If the file has no time dimension, add one of length one."""
    values = np.asarray(variable.read(...))
    if time_dim is None:
        return xr.Variable(("time", *variable.dims), values[np.newaxis], variable.attrs)
    return xr.Variable(variable.dims, values, variable.attrs)


def _read_coordinate_sample(coordinate: StoredVariable) -> np.ndarray:
    """Read a 1-D coordinate, or the middle row of a larger one.

    Fill values and the values that mark land become NaN, because they can differ between the
    files of one grid.
    """
    if coordinate.ndim == 1:
        values = np.asarray(coordinate.read(...), float)
    else:
        middle_row = tuple(size // 2 for size in coordinate.shape[:-1])
        values = np.asarray(coordinate.read(middle_row), float)
        values = np.where(np.isin(values, coordinates.OF_LAND), np.nan, values)
    return np.where(np.abs(values) > _LARGEST_COORDINATE, np.nan, values)


def _is_described_as_daily(file: StoredFile, field_names: list[str]) -> bool:
    """Return whether the descriptions of a file and its fields speak of days, and not of months."""
    texts = [file.attrs.get(key) for key in ("title", "frequency", "time_coverage_resolution")]
    texts += [file.variables[name].attrs.get("long_name") for name in field_names]
    text = " ".join(map(str, texts)).lower()
    return re.search(r"\b(daily|day|p1d)\b", text) is not None and "month" not in text


def _days_per_sample(bounds: np.ndarray | None, is_described_as_daily: bool) -> float | None:
    """Return the days between the first sample's bounds, else 1 for daily data, else None."""
    if bounds is not None and len(bounds) > 0:
        _, days = times.elapsed_days(times.as_index(bounds[0]))
        return float(days)
    return 1.0 if is_described_as_daily else None
