"""A search for the least misfit over γ: a geometric grid, then finer steps near its minima.

A descent would not do, because 1/γ can trade places with a decay rate of A, which makes a second
minimum.
"""

from collections.abc import Callable

import numpy as np

from .. import Array, threads

Misfit = Callable[[float], float]

NEAR = 1.5
"""A misfit within this factor of the least is good, and its neighbours deserve a closer look."""
FAR = 3
"""A misfit beyond this factor of the least rules its γ out."""
_MINIMA_REFINED = 2
_NODES_ON_EACH_SIDE = 2
"""A local scan looks this far past its best γ, so that one chance bump does not stop it."""


def geometric_grid(low: float, high: float, per_decade: int) -> Array:
    """Return values from `low` to `high`, with at least `per_decade` in each factor of ten."""
    steps = int(np.ceil(per_decade * np.log10(high / low)))
    return np.geomspace(low, high, steps + 1)


def scan(misfit: Misfit, grid: Array, zooms: int, rough: Misfit | None = None) -> Array:
    """Return two rows: each γ that was tried, in increasing order, and its misfit.

    After the grid, the spacing is halved `zooms` times around each of the two deepest minima.
    `rough` is a cheap approximation of `misfit`, whose value is kept wherever it rules a γ out.
    """
    curve = _scan_grid(misfit, grid, rough)
    minima = local_minima(np.array(list(curve.values())))
    for index in minima[:_MINIMA_REFINED]:
        if index in (0, len(grid) - 1):
            continue
        _zoom(misfit, curve, float(grid[index]), grid[1] / grid[0], zooms)
    return np.array(sorted(curve.items())).T


def local_scan(misfit: Misfit, grid: Array, zooms: int, start: float) -> Array:
    """Return two rows as `scan` does, but follow the misfit only downhill from `start`.

    The nodes have the spacing and the ends of `grid`, and are shifted so that `start` is one.
    """
    ratio = grid[1] / grid[0]
    shifted = start * ratio ** np.arange(-len(grid), len(grid) + 1)
    nodes = np.unique(shifted.clip(grid[0], grid[-1]))
    curve: dict[float, float] = {}
    best = int(np.abs(nodes - start).argmin())
    while True:
        nearby = nodes[max(best - _NODES_ON_EACH_SIDE, 0) : best + _NODES_ON_EACH_SIDE + 1]
        pending = [gamma for gamma in nearby.tolist() if gamma not in curve]
        if not pending:
            break
        curve.update(_evaluate(misfit, pending))
        best = int(np.searchsorted(nodes, min(curve, key=lambda gamma: curve[gamma])))
    if 0 < best < len(nodes) - 1:
        _zoom(misfit, curve, float(nodes[best]), ratio, zooms)
    return np.array(sorted(curve.items())).T


def _zoom(misfit: Misfit, curve: dict[float, float], best: float, ratio: float, zooms: int) -> None:
    """Halve the spacing `ratio` about a minimum `zooms` times, and add the misfits to `curve`."""
    for _ in range(zooms):
        ratio = np.sqrt(ratio)
        neighbours = [best / ratio, best * ratio]
        curve.update(_evaluate(misfit, neighbours))
        best = min([best, *neighbours], key=lambda gamma: curve[gamma])


def local_minima(misfits: Array) -> Array:
    """Return the positions of the local minima that are not ruled out, deepest first."""
    padded = np.pad(misfits, 1, constant_values=np.inf)
    minima = np.flatnonzero((misfits < padded[:-2]) & (misfits <= padded[2:]))
    minima = minima[np.argsort(misfits[minima])]
    return minima[misfits[minima] <= FAR * misfits.min()]


def _scan_grid(misfit: Misfit, grid: Array, rough: Misfit | None) -> dict[float, float]:
    """Return the misfit at each γ of the grid, in order. It is exact wherever it matters."""
    if rough is None:
        return _evaluate(misfit, grid.tolist())
    curve = _evaluate(rough, grid.tolist())
    is_exact = np.zeros(len(grid), bool)
    while True:
        values = np.array(list(curve.values()))
        # One chance escape can spoil a short run, so the neighbours of a good γ are tried too.
        beside_a_good_one = np.convolve(values < NEAR * values.min(), [1, 1, 1], "same") > 0
        plausible = beside_a_good_one | (values < FAR * values.min())
        pending = plausible & ~is_exact
        if not pending.any():
            return curve
        curve.update(_evaluate(misfit, grid[pending].tolist()))
        is_exact |= pending


def _evaluate(misfit: Misfit, gammas: list[float]) -> dict[float, float]:
    with threads.single_blas():
        return dict(zip(gammas, threads.parallel_map(misfit, gammas), strict=True))
