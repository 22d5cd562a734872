"""Area means over boxes."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ..data import boxes, coordinates, times
from ..data.boxes import Region, as_region
from ..data.times import Data
from ..errors import warn
from .cells import AREA_NAMES, Cells

_CODES = (-99.99, -99.9, -999.0, -999.9, -1000.0, -9999.0, -99999.0, -32767.0, -32768.0)


def region_mean(
    field: Data, region: Region | str, *, weights: xr.DataArray | str | None = None
) -> Data:
    """The area mean over the cells whose centres lie in a box, edges included.

    It works on regular and curvilinear grids, reads only the box, and is lazy on dask. Missing
    cells have no weight, and a repeated cell counts once. An empty box is an error, and one that
    the grid covers only in part warns.

    Parameters
    ----------
    field : xarray.DataArray or xarray.Dataset
        Pass the Dataset if it has cell areas or bounds.
    region : str or Region
        "nino12", "nino3", "nino34", "nino4", "d20" (120°E–80°W, 5°S–5°N), or its parts
        "d20_west" and "d20_east", which meet at 155°W.
    weights : xarray.DataArray or str, optional
        Cell areas, their name, or "coslat". By default the data's own areas, else areas from the
        bounds, else from the spacing and latitude.

    Returns
    -------
    xarray.DataArray or xarray.Dataset
        The attributes give the ``region``, its ``cells`` and the ``weights`` used.

    Examples
    --------
    >>> mean = en.region_mean(field, "nino34")
    >>> mean.dims, mean.attrs["cells"], mean.attrs["weights"]
    (('time',), 33, 'grid spacing and latitude')
    """
    if not isinstance(field, xr.DataArray | xr.Dataset):
        raise TypeError(f"expected an xarray DataArray or Dataset, not {type(field).__name__}")
    box, data = as_region(region), with_time(field)
    if isinstance(data, xr.DataArray):
        return mean(data, data.coords.to_dataset(), box, weights)
    names = gridded(data)
    if not names:
        raise ValueError("no variable has a latitude and a longitude: name them 'lat' and 'lon'")
    return xr.Dataset({k: mean(data[k], data, box, weights) for k in names}, attrs=data.attrs)


def with_time(data: Data) -> Data:
    """With real dates on a dimension named time, where the data have a time axis."""
    try:
        dim = times.time_dimension(data)
    except ValueError:
        return data
    data = times.dated(data, dim)
    return data if dim == "time" else data.drop_vars("time", errors="ignore").rename({dim: "time"})


def gridded(data: xr.Dataset) -> list[Any]:
    """The fields of a Dataset, without its grid's own description."""
    bounds = {times.bounds_name(data, name) for name in data.variables}
    return [
        name
        for name, field in data.items()
        if name not in bounds
        and str(name).lower() not in AREA_NAMES
        and field.dtype.kind in "fiu"
        and not coordinates.is_horizontal(name, field.attrs)
        and coordinates.horizontal(field, data)
    ]


def mean(
    field: xr.DataArray,
    holder: xr.Dataset,
    region: Region,
    weights: xr.DataArray | str | None,
    derive: Callable[[xr.DataArray], xr.DataArray] = lambda part: part,
) -> xr.DataArray:
    """The mean of `derive(field)`, which sees only the box. `holder` has the grid's variables."""
    cells = Cells.find(field, holder, region)
    cells.check_cover(region)
    area, origin = cells.weights(field, weights)
    part = field.drop_vars([k for k, c in field.coords.items() if {*c.dims} & {*cells.dims}])
    index, cuts = [], {}
    for dim, own in zip(cells.dims, cells.index, strict=True):
        cuts[dim] = boxes.windows(np.bincount(own, minlength=field.sizes[dim]) > 0)
        index.append(np.searchsorted(np.r_[tuple(cuts[dim])], own))
    # Dask hands one plain slice down to the reader, so that comes before any seam.
    part = part.isel({dim: windows[0] for dim, windows in cuts.items() if len(windows) == 1})
    for dim, windows in cuts.items():
        if len(windows) > 1:
            part = part.copy(data=part.data * 1)  # Dask fuses only slices that have one reader.
            part = xr.concat([part.isel({dim: window}) for window in windows], dim)
    part = derive(part)
    if (depth := coordinates.vertical(part)) and part.sizes[depth] == 1:
        part = part.squeeze(depth, drop=True)
    twins, name = cells.twins(), f"{field.name!r} in the box {region}"
    out = xr.apply_ufunc(
        partial(_average, index=tuple(index), area=np.nan_to_num(area), twins=twins, name=name),
        part.chunk(dict.fromkeys(cells.dims, -1)) if part.chunks else part,
        input_core_dims=[cells.dims],
        dask="parallelized",
        output_dtypes=[float],
    )
    check = partial(_require_values, name=name)
    lazy = out.chunks is not None
    values = (
        out.data.rechunk(-1).map_blocks(check, meta=out.data._meta) if lazy else check(out.values)
    )
    kept = {k: v for k, v in part.attrs.items() if k in ("units", "long_name", "standard_name")}
    attrs = kept | {"region": str(region), "cells": int(twins.max()) + 1, "weights": origin}
    return xr.DataArray(values, out.coords, out.dims, part.name, attrs)


def _average(
    block: np.ndarray, index: tuple[np.ndarray, ...], area: np.ndarray, twins: np.ndarray, name: str
) -> np.ndarray:
    values = block[(slice(None),) * (block.ndim - len(index)) + index].astype(float)
    valid = np.abs(values) < 1e19  # Fill values that no attribute declares.
    if (
        coded := np.isin(
            np.where(valid, values, 0).astype(np.float32), np.array(_CODES, np.float32)
        )
    ).any():
        rest = values[valid & ~coded]
        coded &= values < 2 * rest.min(initial=0)
        if coded.any():
            warn(f"{name} holds {values[coded][0]:g}, which was taken to mean a missing value")
            valid &= ~coded
    if (zeros := values == 0).any() and 10 < values[valid & ~zeros].min(initial=np.inf) < np.inf:
        warn(f"{name} has exact zeros among far larger values. If they are land, mask them first")
    weight = np.where(valid, area, 0)
    if len(shared := np.flatnonzero(np.bincount(twins)[twins] > 1)):
        shared = shared[np.argsort(twins[shared], kind="stable")]
        _, starts, sizes = np.unique(twins[shared], return_index=True, return_counts=True)
        copies = np.add.reduceat((weight[..., shared] > 0).astype(int), starts, axis=-1)
        weight[..., shared] /= np.repeat(np.maximum(copies, 1), sizes, axis=-1)
    total = weight.sum(axis=-1)
    return (np.where(valid, values, 0) * weight).sum(axis=-1) / np.where(total > 0, total, np.nan)


def _require_values(means: np.ndarray, name: str) -> np.ndarray:
    if means.size and np.isnan(means).all():
        raise ValueError(f"there is no valid cell of {name}: it is all land or missing")
    return means
