"""Prepare fields for EOFs: put them on common times, find cell areas, and read them in slabs.

A slab is a part of a field that fits in memory. It has all the times of some rows of the grid.
"""

from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from ...data import coordinates, coverage, times
from ..grids import regions
from ..grids.grid import Grid
from ..grids.weights import grid_areas
from ..timeaxis import sort_by_time

SLAB_VALUES = 12_000_000
"""The values in a slab, unless one row has more. Preprocessing so many takes about a gigabyte."""

_COORDINATE_TOLERANCE = 1e-3
"""Coordinates that differ by no more than this are the same, as after rounding to float32."""

Rows = dict[Hashable, slice]
"""The place of a slab in its grid, as an argument for ``isel``."""


def gather_fields(data: Any, time_dim: str | None) -> xr.Dataset:
    """Return fields as one Dataset that is sorted along a dimension named ``time``.

    `data` is a DataArray, a Dataset, or a dict of DataArrays whose grids may differ.
    """
    if isinstance(data, dict):
        fields = {name: gather_fields(field.rename(name), time_dim) for name, field in data.items()}
        return _merge_on_common_times(fields)
    if isinstance(data, xr.DataArray):
        data = data.to_dataset(name=data.name or "field")
    if not isinstance(data, xr.Dataset):
        raise TypeError(f"expected an xarray DataArray or Dataset, not {type(data).__name__}")
    if time_dim not in (None, "time"):
        data = data.rename({time_dim: "time"})
    data = regions.standardize_time(data)
    if "time" not in data.dims:
        raise ValueError("the fields have no time dimension: name it 'time', or pass time_dim")
    return sort_by_time(data, "time")


def _merge_on_common_times(fields: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """Merge Datasets of one field each, keeping the times that all of them have.

    Monthly fields are matched by month, whichever day their stamps have.
    """
    merged = xr.Dataset()
    for name, data in fields.items():
        if times.is_dates(data["time"]):
            data = data.assign_coords(
                time=coverage.on_month_starts(data["time"], data["time"].attrs)
            )
        if merged.data_vars and not _grid_of(data).equals(_grid_of(merged)):
            data = _rename_grid(data, name)
        merged = xr.merge([merged, data], join="inner", compat="override")
    if not merged.sizes.get("time"):
        raise ValueError(f"the fields {list(fields)} have no time in common")
    return merged


def _grid_of(data: xr.Dataset) -> xr.Dataset:
    """Return the coordinates that do not depend on time."""
    return data.coords.to_dataset().drop_dims("time", errors="ignore")


def _rename_grid(data: xr.Dataset, name: str) -> xr.Dataset:
    """Append the name of a field to its dimensions and coordinates, so that "lat" is "lat_ssh"."""
    horizontal = coordinates.horizontal(data[name], data)
    if horizontal:
        # Under their new names, only these attributes tell which coordinate is which.
        lat, lon = horizontal
        data = data.assign_coords({lat: data[lat].assign_attrs(standard_name="latitude")})
        data = data.assign_coords({lon: data[lon].assign_attrs(standard_name="longitude")})
    old_names = {*data.coords, *data.dims} - {"time"}
    return data.rename({old: f"{old}_{name}" for old in old_names})


def cell_areas(data: xr.Dataset, name: str) -> xr.DataArray:
    """Return the areas of the cells of the field `name`, with their latitudes and longitudes.

    Cells at the same location share its area, so that it counts once. A cell without valid
    coordinates has NaN.
    """
    field = data[name]
    grid = Grid.read(field, data)
    extra_dims = [dim for dim in field.dims if dim not in (*grid.dims, "time")]
    if extra_dims:
        raise ValueError(
            f"{name!r} is also along {extra_dims}: select one, as EOFs need (time, grid)"
        )
    areas = grid_areas(grid, name) / np.maximum(grid.copies(grid.has_centre), 1)
    return xr.DataArray(areas, grid.coords, grid.dims)


def undivided_areas(area: xr.DataArray) -> xr.Variable:
    """Return areas from `cell_areas` with the whole area of a location in each of its cells."""
    if not coordinates.horizontal(area, area.coords.to_dataset()):
        return area.variable
    grid = Grid.read(area)
    return area.variable * grid.copies(grid.has_centre)


def iter_slabs(field: xr.DataArray, area: xr.DataArray) -> Iterator[tuple[Rows, xr.DataArray]]:
    """Yield the rows of each slab of a field, and its values in memory as (..., time, grid).

    The grid is that of `area`, and it is cut along its first dimension.
    """
    field = _align_with_grid(field, area)
    dim = area.dims[0]
    rows_per_slab = max(1, SLAB_VALUES * field.sizes[dim] // field.size)
    for first in range(0, field.sizes[dim], rows_per_slab):
        rows = {dim: slice(first, first + rows_per_slab)}
        yield rows, field.isel(rows).transpose(..., "time", *area.dims).compute()


def _align_with_grid(field: xr.DataArray, area: xr.DataArray) -> xr.DataArray:
    """Return a field with the grid's indexes as `area` has them, and no auxiliary coordinates.

    The field's coordinates may be in another order, or differ by rounding.
    """
    field = field.reset_coords(drop=True)
    sizes = {dim: field.sizes.get(dim) for dim in area.dims}
    if sizes != dict(area.sizes):
        raise ValueError(f"{field.name!r} has the grid {sizes}, and not {dict(area.sizes)}")
    indexed_dims = [dim for dim in area.dims if dim in area.indexes and dim in field.indexes]
    differing = [dim for dim in indexed_dims if not area.indexes[dim].equals(field.indexes[dim])]
    if differing:
        learned = {dim: area[dim] for dim in differing}
        try:
            field = field.sel(learned, method="nearest", tolerance=_COORDINATE_TOLERANCE)
        except (KeyError, ValueError):
            raise ValueError(
                f"{field.name!r} is on another grid than was learned: {differing} differ"
            ) from None
    return field.assign_coords({dim: area[dim].variable for dim in area.dims})
