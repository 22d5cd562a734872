"""Gather the indices for a command: from ORAS5, from NOAA, or from the user's own files."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..data import datasets, fields, indices, netcdf, noaa, oras5, times
from ..data.files import expand, is_netcdf, is_zarr
from ..data.tables.columns import unique_name
from ..errors import warn
from ..prepare.grids import ocean
from ..prepare.preprocess import functions
from ..prepare.reading import read_indices

PAPER_YEARS = (1979, 2021)
_CORRELATION_OF_COPIES = 0.9999
"""Anomalies that correlate this well differ by rounding alone."""
_MIN_SAMPLES_TO_FIND_COPIES = 36
"""In a shorter monthly record, little is left once the climatology is removed."""


class _Input(NamedTuple):
    """The indices from one table or one grid, and the name of the file that they came from."""

    file_name: str
    data: xr.Dataset


class NamedSeries(NamedTuple):
    """A series under the name that it has in its file, and the name of that file."""

    file_name: str
    values: xr.DataArray


def from_oras5(
    source: str | None, years: Sequence[int] | None, member: int, cache: str | None
) -> xr.Dataset:
    """Return the installed ORAS5 indices, or compute them from the fields of a `source`."""
    first, last = years or PAPER_YEARS
    if source is None:
        return select_years(datasets.oras5_indices(), (first, last))
    oras5_fields = oras5.load(first, last, source=source, member=member, cache=cache)
    return ocean.enso_indices(oras5_fields).compute()


def ready_made(source: str | None, names: Sequence[str], cache: str | None) -> xr.Dataset:
    """Return ready-made indices for a forecast: the installed ones, or with a `source` NOAA's.

    Of NOAA's, only the tables that hold the `names` are downloaded.
    """
    if source:
        return noaa.load(names, cache=cache)
    return datasets.oras5_indices(modes=True)


def series_of_files(
    patterns: Sequence[str], sst: str | None, d20: str | None, **table_options: Any
) -> dict[str, NamedSeries]:
    """Return every series of some files by name, each at its own times. See `from_files`."""
    return _name_series(_read_inputs(expand(patterns), sst, d20, table_options))


def from_files(
    patterns: Sequence[str],
    columns: Sequence[str] | None,
    sst: str | None = None,
    d20: str | None = None,
    **table_options: Any,
) -> xr.Dataset:
    """Read files of any kind, and return their indices over the period that all of them cover.

    Gridded files give the indices sst and d20; the arguments `sst` and `d20` name their variables,
    if those are unusual. Other files are read by `read_indices`, with `table_options`. Several
    inputs are aligned by month. `columns` chooses and orders the indices.
    """
    inputs = _read_inputs(expand(patterns), sst, d20, table_options)
    if len(inputs) > 1:
        by_month = [_Input(name, _index_by_month(data, name)) for name, data in inputs]
        data = _combine(by_month, columns)
        data = data.assign_coords(time=times.month_starts(data["time"]))
    else:
        data = _combine(inputs, columns)
    _refuse_copies(data)
    return data.assign_attrs(source=", ".join(file_name for file_name, _ in inputs))


def _read_inputs(
    paths: list[Path], sst: str | None, d20: str | None, table_options: dict[str, Any]
) -> list[_Input]:
    """Return the indices of each table and of each grid, in the order of `paths`."""
    gridded = [path for path in paths if _is_gridded(path)]
    data_of = _indices_of_fields(gridded, sst, d20)
    for path in paths:
        if path not in gridded:
            data_of[path] = read_indices(path, **table_options)
    return [_Input(path.name, data_of[path]) for path in paths if path in data_of]


def _is_gridded(path: Path) -> bool:
    """Return whether a path is a Zarr store, or a NetCDF file of gridded fields."""
    if is_zarr(path):
        return True
    if not is_netcdf(path):
        return False
    try:
        with netcdf.open_dataset(path, decode_cf=False) as data:
            return indices.is_gridded(data)
    except OSError:
        return False  # The reader of indices will say what is wrong.


def _indices_of_fields(
    paths: list[Path], sst: str | None, d20: str | None
) -> dict[Path, xr.Dataset]:
    """Compute the indices on each grid, and return them under the first file of that grid.

    The grids are treated one by one, because two products seldom share a grid.
    """
    headers = [netcdf.read_header(path) for path in paths]
    present = {name for header in headers for name in header.fields}
    absent = [name for name in (sst, d20) if name and name not in present]
    if absent:
        raise ValueError(f"there is no variable {absent}; the fields are {sorted(present)}")

    data_of = {}
    for group in fields.group_by_grid(headers):
        data = fields.open_fields([header.path for header in group], monthly=True)
        sst_here = sst if sst in data else None
        d20_here = d20 if d20 in data else None
        data_of[group[0].path] = ocean.available_indices(data, sst_here, d20_here).compute()
    if paths and not data_of:
        raise ValueError(f"{paths[0]} has no variable along time")
    return data_of


def _index_by_month(data: xr.Dataset, file_name: str) -> xr.Dataset:
    """Replace dates with numbers of months, which every calendar shares.

    Data with shorter steps are first averaged to months, with a warning.
    """
    if not times.is_dates(data["time"]):
        raise ValueError(f"{file_name} must have dates to be aligned with other inputs")
    step_days = times.median_step_days(data["time"])
    if step_days < times.SHORTEST_MONTH_DAYS:
        warn(f"{file_name} was averaged to months, to be aligned with the other inputs")
        data = data.map(lambda series: fields.monthly_means(series.dropna("time"), step_days))
    return data.assign_coords(time=times.month_numbers(data["time"]))


def _combine(inputs: list[_Input], columns: Sequence[str] | None) -> xr.Dataset:
    """Put the chosen series in one Dataset, from the first to the last time that has them all."""
    series = {name: one.values for name, one in _name_series(inputs).items()}
    unknown = [name for name in columns or () if name not in series]
    if unknown:
        raise ValueError(f"there is no column {unknown}; the inputs have {list(series)}")
    names = _without_repeats(columns or list(series))
    aligned = xr.align(*(series[name] for name in names), join="inner")
    data = xr.Dataset(dict(zip(names, aligned, strict=True)))

    extra_dims = [dim for dim in data.dims if dim != "time"]
    if extra_dims:
        raise ValueError(f"the indices have the extra dimensions {extra_dims}: fit them in Python")
    complete = np.flatnonzero(data.to_dataarray().notnull().all("variable"))
    if not len(complete):
        raise ValueError(f"{names} have no time in common")
    return data.isel(time=slice(complete[0], complete[-1] + 1))


def _name_series(inputs: list[_Input]) -> dict[str, NamedSeries]:
    """Return all series by name. A name that several files share becomes "file:name"."""
    series: dict[str, NamedSeries] = {}
    for file_name, data in inputs:
        stem = file_name.split(".")[0]
        for name, values in data.items():
            n_files = sum(name in other.data for other in inputs)
            label = f"{stem}:{name}" if n_files > 1 else str(name)
            series[unique_name(label, list(series))] = NamedSeries(file_name, values)
    return series


def _without_repeats(names: Sequence[str]) -> list[str]:
    return list(dict.fromkeys(names))


def _refuse_copies(data: xr.Dataset) -> None:
    """Refuse a series beside its own anomaly, which published tables often have."""
    too_short = data.sizes["time"] < _MIN_SAMPLES_TO_FIND_COPIES
    if len(data) < 2 or too_short or not times.is_dates(data["time"]):
        return
    anomalies = functions.anomalies(data).reset_coords(drop=True).to_pandas()
    is_copy = anomalies.corr().abs() > _CORRELATION_OF_COPIES
    pairs = np.argwhere(np.triu(is_copy, 1))
    if len(pairs):
        first, second = anomalies.columns[pairs[0]]
        raise ValueError(
            f"{first!r} and {second!r} are two copies of one series, but for "
            "its climatology or its unit: choose one of them with --columns"
        )


def select_years(data: xr.Dataset, years: Sequence[int] | None) -> xr.Dataset:
    """Select from the first to the last of `years`, and warn if the data cover only a part."""
    if years is None:
        return data
    if not times.is_dates(data["time"]):
        raise ValueError("years can be chosen only on an axis of dates")
    first, last = years
    year = times.month_numbers(data["time"]) // 12
    inside = (year >= first) & (year <= last)
    if not inside.any():
        raise ValueError(f"the data cover {year[0]}-{year[-1]}, and none of {first}-{last}")
    if first < year[0] or last > year[-1]:
        warn(f"the data cover only {year[0]}-{year[-1]}")
    return data.isel(time=inside)


def describe(data: xr.Dataset) -> str:
    """Return a sentence that gives the source, the variables and the period of the data."""
    ends: Any = data["time"].values[[0, -1]]
    if times.is_dates(ends):
        ends = [times.month_names([month]) for month in times.month_numbers(ends)]
    first, last = ends
    names = ", ".join(str(name) for name in data)
    return f"Data: {data.attrs['source']}; {names}; {first} to {last}."
