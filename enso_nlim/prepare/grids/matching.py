"""Find the cells of one grid in another, by where they are.

So the convention of longitudes, the order of rows and dimensions, halos, and the names of the
coordinates do not matter.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .grid import Grid, wrap_degrees

ABSENT = -1
"""This stands for the number of a cell that a grid lacks."""

_TOLERANCE = 0.01
"""Centres within this many degrees are the same. Some files round theirs to two decimals."""

_BETWEEN = 0.75
"""A point lies between the cells of a grid if it is within this share of their spacing of one."""

_MOST_CELLS_BETWEEN = 0.5
"""A grid is finer than another if it has more cells than this between each two of the other's."""


def match_cells(
    known: Grid, cells: np.ndarray, new: Grid, has_values: Callable[[], np.ndarray]
) -> np.ndarray:
    """Return the numbers in the grid `new` of some numbered `cells` of the grid `known`.

    A cell that the new grid lacks is `ABSENT`. So are all of them if the new grid is finer, since
    its cells are then other cells although some have the same centres.

    Where the new grid repeats a cell, a copy with values is preferred. `has_values` returns a mask
    of those, and is called only if it is needed.
    """
    wanted = _centres(known, cells)
    if known.lat.shape == new.lat.shape:
        offsets = wrap_degrees(_centres(new, cells) - wanted)
        if np.all(np.abs(offsets) <= _TOLERANCE):
            return cells

    has_repeats = new.copies(new.has_centre).max() > 1
    candidates = new.distinct_cells(has_values() if has_repeats else new.has_centre)
    if not len(candidates):
        return np.full(len(cells), ABSENT)
    distances, nearest = _tree(_centres(new, candidates)).query(wanted, p=np.inf)
    numbers = np.where(distances <= _TOLERANCE, candidates[nearest], ABSENT)
    if _has_cells_between(wanted, _centres(new, np.setdiff1d(candidates, numbers))):
        return np.full(len(cells), ABSENT)
    return numbers


def _centres(grid: Grid, cells: np.ndarray) -> np.ndarray:
    """Return the centres (cell, 2) of numbered cells, with both coordinates from 0 to under 360."""
    centres = np.column_stack([grid.lat.ravel()[cells] + 180, grid.lon.ravel()[cells]])
    return centres % 360 % 360  # The first remainder of a tiny negative number is 360.


def _tree(centres: np.ndarray) -> Any:
    """Return a tree for finding the nearest of some centres, also across 0°E."""
    from scipy.spatial import KDTree

    return KDTree(centres, boxsize=360, balanced_tree=False)


def _has_cells_between(centres: np.ndarray, others: np.ndarray) -> bool:
    """Return whether many of the `others` lie between some `centres`, and not just around them."""
    most = _MOST_CELLS_BETWEEN * len(centres)
    if len(others) <= most or len(centres) < 2:
        return False
    tree = _tree(centres)
    spacing = tree.query(centres, k=2)[0][:, 1]  # The nearest of the two is the centre itself.
    distances, nearest = tree.query(others, distance_upper_bound=spacing.max())
    is_near = np.isfinite(distances)
    is_between = distances[is_near] < _BETWEEN * spacing[nearest[is_near]]
    return bool(is_between.sum() > most)
