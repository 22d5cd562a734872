"""Selection of the noise's correlation time γ."""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from .. import Array, threads
from . import innovations
from .moments import Moments


def candidates(interval: float, window: float) -> Array:
    """From a tenth of the sampling interval to the window, about six to a decade."""
    low, high = interval / 10, max(window, 2 * interval)
    return np.geomspace(low, high, int(np.ceil(6 * np.log10(high / low))) + 1)


def scan(misfit: Callable[[float], float], grid: Array, zooms: int) -> Array:
    """Rows of γ and misfit: the whole grid, then closer around each of its dips.

    A descent would not do, because 1/γ can trade places with a decay rate of A.
    """

    def at(gammas: list[float]) -> dict[float, float]:
        with threads.single_blas():
            return dict(zip(gammas, threads.spread(misfit, gammas), strict=True))

    curve = at(grid.tolist())
    for index in _dips(np.array(list(curve.values())))[:2]:
        best, ratio = float(grid[index]), grid[1] / grid[0]
        for _ in range(zooms if 0 < index < len(grid) - 1 else 0):
            ratio = np.sqrt(ratio)
            near = [best / ratio, best * ratio]
            curve |= at(near)
            best = min([best, *near], key=curve.__getitem__)
    return np.array(sorted(curve.items())).T


def _dips(misfits: Array) -> Array:
    """Local minima within a factor of three of the least, best first."""
    padded = np.pad(misfits, 1, constant_values=np.inf)
    dips = np.flatnonzero((misfits < padded[:-2]) & (misfits <= padded[2:]))
    dips = dips[np.argsort(misfits[dips])]
    return dips[misfits[dips] <= 3 * misfits.min()]


def choose(curve: Array, unit: str) -> tuple[float, list[str]]:
    """The best γ on a curve, and any reasons to doubt it."""
    gammas, misfits = curve
    if not np.isfinite(misfits).any():
        raise ValueError(
            "no γ gives a stable model, so none can be selected: detrend the data, or set gamma"
        )
    best, notes = int(np.argmin(misfits)), []
    if best in (0, len(gammas) - 1):
        advice = "white noise may fit as well" if best == 0 else "set gamma or a longer window"
        notes.append(
            f"the misfit is least at an end of the searched range (γ = {gammas[best]:.3g} "
            f"{unit}), so γ is not determined: {advice}"
        )
    for rival in _dips(misfits)[1:2]:
        between = misfits[min(best, rival) : max(best, rival)]
        if misfits[rival] < 1.2 * misfits[best] and between.max() > 1.5 * misfits[rival]:
            notes.append(
                f"γ = {gammas[rival]:.3g} {unit} fits almost as well as the selected "
                f"{gammas[best]:.3g}: look at gamma_curve, and set gamma if you know it"
            )
    return float(gammas[best]), notes


def inconsistency(moments: Moments, theta: Array, gamma: float) -> float:
    """How far the residuals' lag-one memory is from that of noise with this γ."""
    level = innovations.from_residuals(moments, theta, gamma)
    ratios = linalg.eigvalsh(innovations.from_changes(moments, theta, gamma), level)
    return float(np.sqrt(np.mean(np.log(np.maximum(ratios, 1e-300)) ** 2)))
