"""Find the cells of a grid that lie in a box, and measure how far apart they are."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from ...data import boxes, times
from ...data.boxes import Region
from ...errors import warn
from .grid import Grid, location_labels, without_time, wrap_degrees

_MIN_DISTANCE = 1e-6
"""A neighbour within this many degrees is the cell itself, or a repeat of it."""

_MAX_DISTANCE_RATIO = 3
"""A neighbour that is this many times as far as the other has junk values, or is across a seam."""

_NEIGHBOUR_MARGIN = 1.5
"""On an unstructured grid, the spacing is this many times the distance between near neighbours."""

_GAP_MARGIN = 1.05
"""A gap must exceed the grid's spacing by this factor to count as a missing row or column."""


@dataclass(frozen=True, eq=False)
class Cells:
    """Some cells of a grid, all of which have a centre."""

    grid: Grid
    index: tuple[np.ndarray, ...]
    """For each dimension of the grid, the index of each cell, as from ``numpy.nonzero``."""

    @classmethod
    def in_box(cls, grid: Grid, region: Region, field_name: Hashable) -> "Cells":
        """Return the cells whose centres lie in `region`. It is an error if there are none."""
        inside = boxes.inside(region, grid.lat, grid.lon)
        if not inside.any():
            raise ValueError(
                f"the box {region} holds no cells of {field_name!r}, which has the {grid.extent}"
            )
        return cls(grid, np.nonzero(inside))

    @classmethod
    def everywhere(cls, grid: Grid) -> "Cells":
        """Return all the cells that have a centre."""
        return cls(grid, np.nonzero(grid.has_centre))

    @property
    def dims(self) -> tuple[Hashable, ...]:
        return self.grid.dims

    @property
    def lat(self) -> np.ndarray:
        return self.grid.lat[self.index]

    @property
    def lon(self) -> np.ndarray:
        return self.grid.lon[self.index]

    def select(self, array: xr.DataArray) -> np.ndarray:
        """Return the values of a grid variable, such as areas or bounds, as (cell, ...)."""
        window = {}
        points = {}
        for dim, index in zip(self.dims, self.index, strict=True):
            if dim in array.dims:
                window[dim] = slice(index.min(), index.max() + 1)
                points[dim] = xr.Variable("cell", index - index.min())
        # Only the rectangle around the box is loaded.
        values = times.load_coordinate(without_time(array).isel(window)).isel(points)
        return values.transpose("cell", ...).values.astype(float)

    def spacing(self) -> np.ndarray:
        """Return the change of latitude and of longitude across each cell, in degrees.

        The shape is (axis of the grid, 2, cell), with the latitude first on the middle axis.
        """
        return np.array([self._spacing_along(axis) for axis in range(len(self.dims))])

    def _spacing_along(self, axis: int) -> np.ndarray:
        """Return the change of latitude and longitude along one axis of the grid, as (2, cell).

        It is the mean of the forward and the backward difference, or just one of them if the other
        neighbour cannot be used. It is zero if neither can.
        """
        centres = self._centres(self.index)
        following = self._neighbours(axis, 1)
        preceding = self._neighbours(axis, -1)
        forward = wrap_degrees(following - centres)
        backward = -wrap_degrees(preceding - centres)
        differences = np.array([forward, backward])  # (side, 2, cell)

        distances = np.hypot(differences[:, 0], differences[:, 1])  # (side, cell)
        distances = np.where(distances > _MIN_DISTANCE, distances, np.inf)
        is_near = distances <= _MAX_DISTANCE_RATIO * distances.min(axis=0)
        usable = np.isfinite(distances) & is_near
        total = np.where(usable[:, None], differences, 0).sum(axis=0)
        return total / np.maximum(usable.sum(axis=0), 1)

    def _centres(self, index: tuple[np.ndarray, ...]) -> np.ndarray:
        """Return the latitudes and longitudes of some cells of the grid, as (2, cell)."""
        return np.array([self.grid.lat[index], self.grid.lon[index]])

    def _neighbours(self, axis: int, offset: int) -> np.ndarray:
        """Return the centres (2, cell) of the neighbours. At the grid's edge, a cell is its own."""
        index = list(self.index)
        index[axis] = np.clip(index[axis] + offset, 0, self.grid.lat.shape[axis] - 1)
        return self._centres(tuple(index))

    def location_labels(self) -> np.ndarray:
        """Return a label 0, 1, 2, ... for each cell, which cells at the same location share."""
        return location_labels(self.lat, self.lon)

    def check_cover(self, region: Region) -> None:
        """Warn if the box has room for a whole row or column of cells that the grid lacks."""
        lat = self.lat
        degrees_east = boxes.degrees_east_of_edge(region, self.lon)
        if len(self.dims) == 2:
            lat_spacing, lon_spacing = np.abs(self.spacing()).sum(axis=0).max(axis=1)
        elif len(lat) > 2 and not self.grid.is_transect:
            lat_spacing = _unstructured_spacing(lat, degrees_east)
            lon_spacing = lat_spacing
        else:
            return
        gaps = [
            ("latitude", _widest_gap(lat, region.south, region.north), lat_spacing),
            ("longitude", _widest_gap(degrees_east, 0, region.width), lon_spacing),
        ]
        for name, gap, spacing in gaps:
            if gap > _GAP_MARGIN * spacing + boxes.EDGE_TOLERANCE:
                warn(
                    f"the grid covers only part of the box {region}: it lacks {gap:.3g}° of {name}"
                )


def count_repeats(location_labels: np.ndarray) -> np.ndarray:
    """Return for each cell how many cells are at its location, counting itself."""
    return np.bincount(location_labels)[location_labels]


def _unstructured_spacing(lat: np.ndarray, lon: np.ndarray) -> float:
    """Estimate the spacing in degrees from the largest distance to a second-nearest neighbour."""
    from scipy.spatial import KDTree

    points = np.column_stack([lat, lon])
    distances, _ = KDTree(points).query(points, k=3)  # The nearest of the three is the point.
    return _NEIGHBOUR_MARGIN * distances.max()


def _widest_gap(centres: np.ndarray, low: float, high: float) -> float:
    """Return the farthest that a point from `low` to `high` can be from its nearest centre."""
    centres = np.unique(centres)
    between_centres = np.diff(centres).max(initial=0) / 2
    return max(centres[0] - low, high - centres[-1], between_centres)
