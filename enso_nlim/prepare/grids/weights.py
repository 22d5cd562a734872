"""Weight the cells of a grid by their areas."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import xarray as xr

from ...data import boxes, cf_time
from .cells import Cells
from .grid import MAX_LATITUDE, Grid, wrap_degrees

_SAME_WEIGHTS = 1e-9
"""Weights whose ratios differ by at most this share are the same."""

_MIN_LENGTH = 1e-9
"""The least length of a cell of a transect, in degrees, so that a lone cell has some weight."""

_MIN_FILL = 1e-3
"""A polygon has collapsed unless it fills more than this share of the rectangle around it."""

_MIN_INTACT_SHARE = 0.9
"""Corners are used only if more than this share of their polygons have not collapsed."""

_MAX_CORNER_DISTANCE = 60
"""Corners are used only if all are within this many degrees of longitude of their centres."""

_POLAR_LATITUDE = 75
_POLAR_SWING = 10
"""A cell is polar if it lies beyond 75°, and has a corner 10° of longitude from its centre."""


class _NoAreas(ValueError):
    """The areas of a grid are not given, and cannot be worked out."""


class CellWeights(NamedTuple):
    """The weights of the cells in a box."""

    values: np.ndarray
    """A weight for each cell, in any unit. Only the ratios between weights matter."""
    source: str
    """Where the weights came from, as the attribute ``weights`` of a mean reports it."""


def cell_weights(cells: Cells, given: xr.DataArray | str | None = None) -> CellWeights:
    """Return the weight of each of the `cells`.

    `given` can be cell areas, their name, or "coslat". Without it, the weights are the first that
    is available of: the data's own cell areas, areas from the cells' bounds, and areas from the
    spacing of the grid.
    """
    if isinstance(given, str) and given == "coslat":
        return CellWeights(_cosine_of_latitude(cells), "cosine of latitude")
    if given is not None:
        areas = _check_given_areas(cells, given)
        return CellWeights(cells.select(areas), f"cell areas ({areas.name or 'given'})")

    name = cells.grid.area_name
    if name is not None:
        return CellWeights(cells.select(cells.grid.variables[name]), f"cell areas ({name})")
    from_bounds = _areas_from_bounds(cells)
    if from_bounds is not None:
        return CellWeights(from_bounds, "cell areas from the bounds")
    return CellWeights(_areas_from_spacing(cells), "grid spacing and latitude")


def grid_areas(grid: Grid, field_name: Hashable) -> np.ndarray:
    """Return the areas of all the cells of a field's grid, with NaN for those without a centre."""
    cells = Cells.everywhere(grid)
    if not len(cells.lat):
        raise ValueError(f"no cell of {field_name!r} has a valid latitude and longitude")
    try:
        weights = cell_weights(cells)
    except _NoAreas:
        raise ValueError(
            f"{field_name!r} has an unstructured grid: add its cells' 'area' or bounds"
        ) from None
    areas = np.full(grid.lat.shape, np.nan)
    areas[cells.index] = weights.values
    return areas


def spacing_gives_areas(grid: Grid, areas: np.ndarray) -> bool:
    """Return whether maps on a grid can do without its `areas`, which may have NaN on land."""
    if not grid.is_regular:
        return False
    cells = Cells(grid, np.nonzero((areas > 0) & grid.has_centre))
    ratios = areas[cells.index] / _areas_from_spacing(cells)
    return bool(np.ptp(ratios) <= _SAME_WEIGHTS * ratios.max())


def area_coordinate(areas: xr.Variable) -> xr.Variable:
    """Return cell areas in any unit as a coordinate that `region_mean` finds."""
    shares = areas.values / np.nansum(areas.values)
    return xr.Variable(areas.dims, shares, {"standard_name": "cell_area", "units": "1"})


def _cosine_of_latitude(cells: Cells) -> np.ndarray:
    """Return the cosine of the latitude of each cell."""
    return np.cos(np.radians(cells.lat))


def _check_given_areas(cells: Cells, given: xr.DataArray | str) -> xr.DataArray:
    """Return the cell areas that the user gave or named, in the order of the field's grid."""
    variables = cells.grid.variables
    if isinstance(given, str) and given in variables.variables:
        given = variables[given]
    if not isinstance(given, xr.DataArray) or not given.dims or set(given.dims) - set(cells.dims):
        raise ValueError(
            f"weights must be 'coslat', or cell areas along {cells.dims}, or their name"
        )
    for dim in given.dims:
        mismatch = f"the weights are not on the field's grid: {dim!r} differs"
        if given.sizes[dim] != cells.grid.sizes[dim]:
            raise ValueError(mismatch)
        if dim in given.indexes and dim in variables.indexes:
            # Match the coordinates by rank, since they may differ by rounding.
            ranks = variables[dim].values.argsort().argsort()
            given = given.sortby(dim).isel({dim: ranks})
            if not np.allclose(given[dim], variables[dim], rtol=0, atol=boxes.EDGE_TOLERANCE):
                raise ValueError(mismatch)
    if (cells.select(given) < 0).any():
        raise ValueError("the weights must not be negative")
    return given


def _areas_from_bounds(cells: Cells) -> np.ndarray | None:
    """Return the cells' areas from their bounds, or None if there are no usable bounds.

    On a sphere, the element of area is proportional to d(lon) · d(sin lat). So areas can be
    measured in the plane of the longitude and the sine of the latitude.
    """
    grid = cells.grid
    bounds = []
    for name in grid.names:
        bounds_name = cf_time.bounds_name(grid.variables, name)
        if not bounds_name or grid.is_transect:
            return None
        bounds.append(grid.variables[bounds_name])
    lat_bounds, lon_bounds = bounds
    lat = grid.degrees_per_unit * cells.select(lat_bounds)  # (cell, edge or corner)
    lon = grid.degrees_per_unit * cells.select(lon_bounds)
    if lat.ndim != 2 or lat.shape != lon.shape or not np.all(np.abs(lat) <= MAX_LATITUDE):
        return None

    east_of_centre = wrap_degrees(lon - cells.lon[:, None])
    sine_of_lat = np.sin(np.radians(lat))
    has_edges = lat.shape[1] == 2  # A regular grid gives two edges, and other grids give corners.
    if has_edges:
        return np.abs(np.diff(east_of_centre) * np.diff(sine_of_lat))[:, 0]

    # Around a pole, longitudes swing too far for that plane. Lambert's polar plane keeps areas too.
    swings = np.abs(east_of_centre).max(axis=1) > _POLAR_SWING
    is_polar = (swings & (np.abs(lat).min(axis=1) > _POLAR_LATITUDE))[:, None]
    radius = np.sqrt(2 * (1 - np.abs(sine_of_lat)))
    x = np.where(is_polar, np.degrees(radius * np.cos(np.radians(east_of_centre))), east_of_centre)
    y = np.where(is_polar, radius * np.sin(np.radians(east_of_centre)), sine_of_lat)
    return _polygon_areas(x, y)


def _polygon_areas(x: np.ndarray, y: np.ndarray) -> np.ndarray | None:
    """Return the areas of polygons, or None if their corners are not plausible.

    `x` is the longitude east of the cell's centre and `y` is the sine of the latitude, or their
    polar equivalents, as (cell, corner). The shoelace formula gives the area as
    ½ |Σₖ (xₖ yₖ₋₁ − yₖ xₖ₋₁)|.
    """
    y = y - y.mean(axis=1, keepdims=True)
    cross_products = x * np.roll(y, 1, axis=1) - y * np.roll(x, 1, axis=1)
    areas = np.abs(cross_products.sum(axis=1)) / 2
    # These checks catch bounds in other units, corners out of order, and blank bounds.
    is_intact = areas > _MIN_FILL * np.ptp(x, axis=1) * np.ptp(y, axis=1)
    if is_intact.mean() > _MIN_INTACT_SHARE and np.abs(x).max() < _MAX_CORNER_DISTANCE:
        return areas
    return None


def _areas_from_spacing(cells: Cells) -> np.ndarray:
    """Return the cells' areas from the distances between their centres.

    With the changes of latitude and longitude along the grid's two axes i and j, the area is
    |Δᵢlat · Δⱼlon − Δᵢlon · Δⱼlat| · cos(lat). Where the cells form a line, their length takes the
    place of the first factor.
    """
    cosine = _cosine_of_latitude(cells)
    if len(cells.dims) != 2:
        if not cells.grid.is_transect:
            raise _NoAreas("an unstructured grid needs cell areas or bounds: pass weights")
        lengths = np.abs(cells.spacing()).sum(axis=(0, 1))
        return cosine * np.maximum(lengths, _MIN_LENGTH)

    (dlat_i, dlon_i), (dlat_j, dlon_j) = cells.spacing()
    length_i = np.hypot(dlat_i, dlon_i)
    length_j = np.hypot(dlat_j, dlon_j)
    parallelograms = np.abs(dlat_i * dlon_j - dlon_i * dlat_j)
    areas = np.where(length_i * length_j != 0, parallelograms, length_i + length_j)
    # A cell whose size cannot be measured counts as much as the largest one.
    fallback = areas.max() or 1
    return np.where(areas > 0, areas, fallback) * cosine
