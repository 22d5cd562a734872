"""Several files of any kind, as indices on their common months."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..data import datasets, indices, oras5, times
from ..data.fields import open_fields
from ..data.files import expand, is_netcdf
from ..data.tables.layouts import unique
from ..errors import warn
from ..prepare import ocean

PAPER_YEARS = (1979, 2021)


def from_oras5(source: str | None, years: Sequence[int] | None, **options: Any) -> xr.Dataset:
    """The ready-made indices, or those of a source of fields."""
    first, last = years or PAPER_YEARS
    if source is None:
        return within(datasets.oras5_indices(), (first, last))
    return ocean.enso_indices(oras5.load(first, last, source=source, **options)).compute()


def _is_field(path: Path) -> bool:
    if not is_netcdf(path):
        return False
    try:
        with xr.open_dataset(path, engine="netcdf4", decode_cf=False) as data:
            return indices.is_gridded(data)
    except OSError:
        return False  # The reader of indices will say what is wrong.


def _monthly(data: xr.Dataset, name: str) -> xr.Dataset:
    """With months as the labels, which every calendar shares."""
    if not times.is_dates(data["time"]) or times.usual_days(data["time"]) < 27:
        raise ValueError(f"{name} must have monthly dates to be aligned with other inputs")
    return data.assign_coords(time=times.month_numbers(data["time"]))


def from_files(
    patterns: Sequence[str], columns: Sequence[str] | None, **options: Any
) -> xr.Dataset:
    """Gridded files give sst and d20. A name that two tables share takes its file's too."""
    paths = expand(patterns)
    gridded = [path for path in paths if _is_field(path)]
    parts = [(p.name, indices.read_indices(p, **options)) for p in paths if p not in gridded]
    if gridded:
        fields = open_fields(gridded, monthly=True)
        place = sum(p not in gridded for p in paths[: paths.index(gridded[0])])
        parts.insert(place, (gridded[0].name, ocean.available_indices(fields).compute()))
    series: dict[str, xr.DataArray] = {}
    for origin, part in parts:
        for name, values in (_monthly(part, origin) if len(parts) > 1 else part).items():
            shared = sum(name in other for _, other in parts) > 1
            label = f"{origin.split('.')[0]}:{name}" if shared else str(name)
            series[unique(label, list(series))] = values
    if unknown := [name for name in columns or () if name not in series]:
        raise ValueError(f"there is no column {unknown}; the inputs have {list(series)}")
    names = list(dict.fromkeys(columns or series))
    data = xr.Dataset(
        dict(zip(names, xr.align(*(series[k] for k in names), join="inner"), strict=True))
    )
    if extra := [dim for dim in data.dims if dim != "time"]:
        raise ValueError(f"the indices have the extra dimensions {extra}: fit them in Python")
    complete = np.flatnonzero(data.to_dataarray().notnull().all("variable"))
    if not len(complete):
        raise ValueError(f"{names} have no time in common")
    data = data.isel(time=slice(complete[0], complete[-1] + 1))
    if len(parts) > 1:
        data = data.assign_coords(time=times.month_starts(data["time"]))
    return data.assign_attrs(source=", ".join(origin for origin, _ in parts))


def within(data: xr.Dataset, years: Sequence[int] | None) -> xr.Dataset:
    if years is None:
        return data
    if not times.is_dates(data["time"]):
        raise ValueError("years can be chosen only on an axis of dates")
    own = times.month_numbers(data["time"]) // 12
    inside = (own >= years[0]) & (own <= years[1])
    if not inside.any():
        raise ValueError(f"the data cover {own[0]}-{own[-1]}, and none of {years[0]}-{years[1]}")
    if years[0] < own[0] or years[1] > own[-1]:
        warn(f"the data cover only {own[0]}-{own[-1]}")
    return data.isel(time=inside)


def describe(data: xr.Dataset) -> str:
    ends = data["time"].values[[0, -1]]
    span = (
        [times.month_names([m]) for m in times.month_numbers(ends)]
        if times.is_dates(ends)
        else ends
    )
    return f"Data: {data.attrs['source']}; {', '.join(map(str, data))}; {span[0]} to {span[1]}."
