"""Average fields over boxes of latitude and longitude."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ...data import boxes, cf_time, coordinates, times
from ...data.boxes import Region, as_region
from ...data.times import Data
from .. import history
from .averaging import check_means, mean_and_cover
from .cells import Cells
from .grid import AREA_NAMES, Grid, is_area
from .weights import cell_weights

_MEAN_AND_COVER = "mean and cover"
"""The name of a temporary dimension of length two, for the result of `mean_and_cover`."""


class _Cutout(NamedTuple):
    """The part of a field around a box."""

    field: xr.DataArray
    cell_index: tuple[np.ndarray, ...]
    """For each horizontal dimension of that part, the index of each cell of the box."""


def region_mean(
    field: Data, region: Region | str, *, weights: xr.DataArray | str | None = None
) -> Data:
    """Average a field by area over the cells whose centres lie in a box, edges included.

    This works on regular and curvilinear grids, and on unstructured grids that have cell areas or
    bounds. It reads only the box, and is lazy on dask. Missing cells have no weight, and a cell
    that the grid repeats counts once.

    Parameters
    ----------
    field : xarray.DataArray or xarray.Dataset
        A field with a latitude and a longitude, or a Dataset of such fields. Pass the Dataset if
        it has cell areas or bounds.
    region : str or Region
        The box, or its name: "nino12", "nino3", "nino34", "nino4", "d20" (120°E–80°W, 5°S–5°N), or
        the parts of that last box, "d20_west" and "d20_east", which meet at 155°W.
    weights : xarray.DataArray or str, optional
        Cell areas, their name, or "coslat" for the cosine of latitude. By default the weights are
        the data's own cell areas. Without those, areas are computed from the cells' bounds, or
        failing that from the spacing of the grid and the latitude.

    Returns
    -------
    xarray.DataArray or xarray.Dataset
        The means, with the type and the units of `field` and without its horizontal dimensions.
        The attributes of each mean give the ``region``, the number of its ``cells`` and the
        ``weights`` that were used.

    Raises
    ------
    ValueError
        If the box holds no cell of the grid, or if all of its values are missing. In a Dataset of
        several fields, a field without values gives NaN and a warning instead.

    Warns
    -----
    NlimWarning
        If the grid covers only part of the box, if over half of its cells are missing, or if the
        number of cells with values changes in time by over a tenth. On dask, missing values are
        found only when the mean is computed.

    See Also
    --------
    enso_indices : The two regional means that the paper uses.

    References
    ----------
    Trenberth, K. E. (1997). The definition of El Niño. Bulletin of the American Meteorological
    Society, 78, 2771-2777.

    Examples
    --------
    >>> mean = en.region_mean(field, "nino34")
    >>> mean.dims, mean.attrs["cells"], mean.attrs["weights"]
    (('time',), 33, 'grid spacing and latitude')
    """
    if not isinstance(field, xr.DataArray | xr.Dataset):
        raise TypeError(f"expected an xarray DataArray or Dataset, not {type(field).__name__}")
    box = as_region(region)
    data = standardize_time(field)
    if isinstance(data, xr.DataArray):
        return box_mean(data, data.coords.to_dataset(), box, weights)
    names = field_names(data)
    if not names:
        raise ValueError("no variable has a latitude and a longitude: name them 'lat' and 'lon'")
    required = len(names) == 1
    means = {name: box_mean(data[name], data, box, weights, required=required) for name in names}
    return xr.Dataset(means, attrs=data.attrs)


def standardize_time(data: Data) -> Data:
    """Return the data with decoded dates on a dimension named ``time``, if they have a time axis.

    The start dates of forecasts and the years from a ``groupby`` are left as they are.
    """
    try:
        dim = cf_time.time_dimension(data)
    except ValueError:
        return data
    is_time = dim.lower() in cf_time.TIME_NAMES or times.is_dates(data[dim])
    if dim == "init" or not is_time:
        return data
    data = cf_time.with_decoded_dates(data, dim)
    if dim == "time":
        return data
    return data.drop_vars("time", errors="ignore").rename({dim: "time"})


def field_names(data: xr.Dataset) -> list[Any]:
    """Return the names of a Dataset's numeric fields, without its coordinates, bounds and areas."""
    bounds_names = {cf_time.bounds_name(data, name) for name in data.variables}
    names = []
    for name, variable in data.items():
        describes_the_grid = (
            name in bounds_names
            or str(name).lower() in AREA_NAMES
            or is_area(variable)
            or coordinates.is_horizontal(name, variable.attrs)
        )
        if describes_the_grid or variable.dtype.kind not in times.NUMERIC_KINDS:
            continue
        if coordinates.horizontal(variable, data):
            names.append(name)
    return names


def box_mean(
    field: xr.DataArray,
    holder: xr.Dataset,
    region: Region,
    weights: xr.DataArray | str | None,
    derive: Callable[[xr.DataArray], xr.DataArray] | None = None,
    required: bool = True,
) -> xr.DataArray:
    """Return the area mean of one field over a box.

    Parameters
    ----------
    field : xarray.DataArray
        The field to average.
    holder : xarray.Dataset
        The variables that describe its grid: coordinates, and perhaps bounds and areas.
    region : Region
        The box.
    weights : xarray.DataArray or str or None
        As in `region_mean`.
    derive : callable, optional
        A function that turns the field into the quantity to average, such as the depth of an
        isotherm. It is given only the part of the field around the box.
    required : bool
        Whether a box without any value is an error, and not just a warning.
    """
    cells = Cells.in_box(Grid.read(field, holder), region, field.name)
    cells.check_cover(region)
    areas = cell_weights(cells, weights)
    location_labels = cells.location_labels()

    quantity, index = _cut_out_box(field, cells)
    if derive is not None:
        quantity = derive(quantity)
    quantity = coordinates.without_single_level(quantity)

    description = f"{field.name!r} in the box {region}"
    average = partial(
        mean_and_cover,
        index=index,
        areas=np.nan_to_num(areas.values),
        location_labels=location_labels,
        description=description,
    )
    means_and_cover = _reduce_horizontally(average, quantity, cells)
    means = _extract_checked_means(means_and_cover, description, required)
    means.name = quantity.name
    means.attrs = _inherited_attrs(field, quantity) | {
        "region": str(region),
        "cells": int(location_labels.max()) + 1,
        "weights": areas.source,
    }
    return means


def _cut_out_box(field: xr.DataArray, cells: Cells) -> _Cutout:
    """Cut out the rows and columns that hold the cells, so that the rest is never read.

    A box across the seam of the grid needs two slices along a dimension, which are joined.
    """
    horizontal_coords = [
        name for name, coordinate in field.coords.items() if set(coordinate.dims) & set(cells.dims)
    ]
    cutout = field.drop_vars(horizontal_coords)

    windows = {}
    index_in_cutout = []
    for dim, index in zip(cells.dims, cells.index, strict=True):
        is_needed = np.bincount(index, minlength=field.sizes[dim]) > 0
        windows[dim] = boxes.covering_slices(is_needed)
        kept = np.concatenate([np.arange(window.start, window.stop) for window in windows[dim]])
        index_in_cutout.append(np.searchsorted(kept, index))

    # Dask can hand one plain slice down to the reader of the file, so that comes before any seam.
    cutout = cutout.isel({dim: slices[0] for dim, slices in windows.items() if len(slices) == 1})
    for dim, slices in windows.items():
        if len(slices) > 1:
            # Dask fuses a slice with the read only if a single task uses it. This is that task.
            cutout = cutout.copy(data=cutout.data * 1)
            cutout = xr.concat([cutout.isel({dim: window}) for window in slices], dim)
    return _Cutout(cutout, tuple(index_in_cutout))


def _reduce_horizontally(
    average: Callable[[np.ndarray], np.ndarray], quantity: xr.DataArray, cells: Cells
) -> xr.DataArray:
    """Replace the horizontal dimensions with the mean and the cover that `average` returns."""
    if quantity.chunks:
        quantity = quantity.chunk(dict.fromkeys(cells.dims, -1))
    return xr.apply_ufunc(
        average,
        quantity,
        input_core_dims=[cells.dims],
        output_core_dims=[[_MEAN_AND_COVER]],
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {_MEAN_AND_COVER: 2}},
    )


def _extract_checked_means(
    means_and_cover: xr.DataArray, description: str, required: bool
) -> xr.DataArray:
    """Return the means alone. Their cover is checked now, or on dask when they are computed."""
    means = means_and_cover.isel({_MEAN_AND_COVER: 0})
    time_axis = means.get_axis_num("time") if "time" in means.dims else None
    check = partial(check_means, description=description, time_axis=time_axis, required=required)
    if means.chunks is None:
        values = check(means_and_cover.data)
    else:
        # The check compares all the times with each other, so it needs them in one chunk.
        one_chunk = means_and_cover.data.rechunk(-1)
        values = one_chunk.map_blocks(check, drop_axis=-1, meta=means.data._meta)
    return xr.DataArray(values, means.coords, means.dims)


def _inherited_attrs(field: xr.DataArray, quantity: xr.DataArray) -> dict[Any, Any]:
    """Return the attributes that a mean keeps: what its quantity is, and the field's history."""
    kept = ("units", "long_name", "standard_name")
    attrs = {key: value for key, value in quantity.attrs.items() if key in kept}
    return attrs | history.copied_attrs(field)
