"""Lay the cells of any grid out on a rectangle of longitudes and latitudes."""

from typing import NamedTuple

import numpy as np

from ..prepare.grids.cells import Cells
from ..prepare.grids.grid import Grid

_PIXELS = 250_000
"""An irregular grid is resampled to about this many pixels."""

_GAP_OF_A_GLOBE = 10
_UNEVEN_GAPS = 1.5
"""A grid is global unless one gap of longitude is over 10°, and over 1.5 times as wide as any."""

_BREAK = 4
"""A step that is this many times as wide as those beside it parts two regions of a regular grid."""

_NEIGHBOURS = 6
"""A cell of a mesh reaches at most as far as the last of this many neighbours."""

_REACH = 1.25
"""A cell of a curvilinear grid reaches this many half diagonals, since its shape is uneven."""

_NO_CELL = -1


class MapMesh(NamedTuple):
    """The rectangles of a map, and the cell that each shows."""

    lon_edges: np.ndarray
    """These increase from west to east, and so may be below 0° or above 180°."""
    lat_edges: np.ndarray
    cells: np.ndarray
    """The number of a cell of the grid for each rectangle (lat, lon), or `_NO_CELL`."""

    @property
    def height_over_width(self) -> float:
        return float(np.ptp(self.lat_edges) / np.ptp(self.lon_edges))

    def arrange(self, values: np.ndarray) -> np.ndarray:
        """Return the value of each rectangle, from the `values` on the grid."""
        return np.where(self.cells == _NO_CELL, np.nan, values.ravel()[self.cells])


def lay_out(grid: Grid, has_values: np.ndarray) -> MapMesh:
    """Return the mesh of a grid. Of cells that it repeats, one that `has_values` is shown."""
    cells = grid.distinct_cells(has_values)
    lat = grid.lat.ravel()[cells]
    lon = _from_west_to_east(grid.lon.ravel()[cells])
    if grid.is_regular:
        return _regular_mesh(cells, lat, lon)
    return _resampled_mesh(grid, cells, lat, lon)


def _from_west_to_east(lon: np.ndarray) -> np.ndarray:
    """Return longitudes without a jump inside the domain. A global map is centred on 180°."""
    lon = lon % 360
    distinct = np.unique(lon)
    gaps = np.diff(distinct, prepend=distinct[-1] - 360)  # Each is west of its longitude.
    second_widest, widest = np.sort(np.append(gaps, 0))[-2:]
    if widest <= max(_GAP_OF_A_GLOBE, _UNEVEN_GAPS * second_widest):
        return lon
    west = distinct[gaps.argmax()]
    crosses_greenwich = west > distinct[0]
    return np.where(lon >= west, lon - 360, lon) if crosses_greenwich else lon


def _regular_mesh(cells: np.ndarray, lat: np.ndarray, lon: np.ndarray) -> MapMesh:
    lat_edges = _edges(np.unique(lat)).clip(-90, 90)
    lon_edges = _edges(np.unique(lon))
    numbers = np.full((len(lat_edges) - 1, len(lon_edges) - 1), _NO_CELL)
    rows = np.searchsorted(lat_edges[1:-1], lat)
    numbers[rows, np.searchsorted(lon_edges[1:-1], lon)] = cells
    return MapMesh(lon_edges, lat_edges, numbers)


def _edges(centres: np.ndarray) -> np.ndarray:
    """Return the edges around increasing centres. A break between two regions is left empty."""
    if len(centres) == 1:
        return centres + [-0.5, 0.5]
    steps = np.diff(centres)
    edges = [centres[0] - steps[0] / 2]
    for i, step in enumerate(steps):
        beside = max(steps[i - 1], steps[i + 1]) if 0 < i < len(steps) - 1 else step
        if step > _BREAK * beside:
            edges += [centres[i] + beside / 2, centres[i + 1] - beside / 2]
        else:
            edges.append(centres[i] + step / 2)
    return np.array([*edges, centres[-1] + steps[-1] / 2])


def _resampled_mesh(grid: Grid, cells: np.ndarray, lat: np.ndarray, lon: np.ndarray) -> MapMesh:
    """Give each pixel its nearest cell on the sphere. No seam or fold of a grid upsets this."""
    from scipy.spatial import KDTree

    points = _on_unit_sphere(lat, lon)
    tree = KDTree(points)
    if len(grid.dims) == 2:
        reach = _REACH * _half_diagonals(grid, cells)
    else:
        neighbours = min(_NEIGHBOURS, len(cells) - 1)
        reach = tree.query(points, k=[neighbours + 1])[0][:, 0]  # The nearest is the cell itself.

    margin = np.degrees(np.median(reach)) / 2 or 0.5
    south, north = np.clip([lat.min() - margin, lat.max() + margin], -90, 90)
    west, east = lon.min() - margin, lon.max() + margin
    if east - west >= 360:
        west, east = 0, 360
    pixel = np.sqrt((east - west) * (north - south) / _PIXELS)
    lon_edges = np.linspace(west, east, 2 + int((east - west) / pixel))
    lat_edges = np.linspace(south, north, 2 + int((north - south) / pixel))

    pixel_lon, pixel_lat = np.meshgrid(_middles(lon_edges), _middles(lat_edges))
    pixels = _on_unit_sphere(pixel_lat, pixel_lon)
    distances, nearest = tree.query(pixels, distance_upper_bound=reach.max())
    nearest = nearest.clip(max=len(cells) - 1)  # A pixel that is out of reach has no such cell.
    numbers = np.where(distances <= reach[nearest], cells[nearest], _NO_CELL)
    return MapMesh(lon_edges, lat_edges, numbers)


def _half_diagonals(grid: Grid, cells: np.ndarray) -> np.ndarray:
    """Return the angle from the centres of numbered cells to their corners, in radians."""
    selection = Cells(grid, np.unravel_index(cells, grid.lat.shape))
    spacing = np.radians(selection.spacing())  # (axis, latitude or longitude, cell)
    spacing[:, 1] *= np.cos(np.radians(selection.lat))
    return np.asarray(np.sqrt((spacing**2).sum(axis=(0, 1))) / 2)


def _middles(edges: np.ndarray) -> np.ndarray:
    return (edges[:-1] + edges[1:]) / 2


def _on_unit_sphere(lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    """Return points as (..., 3). Between those that are close, the distance is their angle."""
    phi = np.radians(lat)
    lam = np.radians(lon)
    return np.stack([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)], axis=-1)
