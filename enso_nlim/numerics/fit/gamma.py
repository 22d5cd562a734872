"""Selection of the noise's correlation time γ."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from ...errors import DivergenceError
from .. import Array, threads
from ..sde import linear
from ..sde.system import System
from ..simulate import long_runs
from . import refine

if TYPE_CHECKING:
    from .estimate import Problem

SCAN_STEPS = 4e5
"""For each simulated γ. With common random numbers, this resolves the curve's minimum."""
HOPELESS_SHARE = 0.2
"""A γ whose Q₀ already spends this much time beyond the wall is not worth refining."""
MOST_LAGS = 24
"""More lags in the window would add time, but no information."""


def window(problem: "Problem") -> float:
    """The longest γ, and the longest lag, that are considered."""
    record = problem.record
    return problem.recipe.window or max(12, 2 * record.decorrelation) * record.interval


def by_correlations(
    problem: "Problem", combined: Callable[[float, System], float] | None = None
) -> Array:
    """The paper's γ-selection: the misfit of K(τ), or what `combined` makes of it."""
    record, dt = problem.record, problem.record.interval
    low, high = dt / 10, max(window(problem), 2 * dt)
    grid = np.geomspace(low, high, int(np.ceil(6 * np.log10(high / low))) + 1)  # Six a decade.
    reach = int(np.clip(round(window(problem) / dt), 1, record.values.shape[1] // 2))
    stride = math.ceil(reach / MOST_LAGS)
    lags = np.arange(reach // stride + 1)
    observed = long_runs.lagged(record.standardized(), lags * stride)
    middle = problem.closed_form(float(grid[len(grid) // 2]))[0]
    modelled = _correlations(problem, middle, stride * dt, lags)

    def misfit(value: float) -> float:
        try:
            system = problem.closed_form(value)[0]
            error = float(np.sqrt(np.nanmean((modelled(system) - observed) ** 2)))
            return combined(error, system) if combined else error
        except (DivergenceError, np.linalg.LinAlgError):
            return math.inf

    return scan(misfit, grid, 5 if middle.gaussian or combined else 2)


def _correlations(
    problem: "Problem", typical: System, step: float, lags: Array
) -> Callable[[System], Array]:
    if typical.gaussian:
        return lambda system: linear.covariances(system, step, len(lags))
    seed, least = problem.recipe.seed, 4 * len(lags)
    sampler = long_runs.sampler(typical, step, seed, steps=SCAN_STEPS, least=least)

    def simulated(system: System) -> Array:
        if system.rate * step / sampler.every > 1:
            raise DivergenceError
        z, beyond = sampler(system)
        if problem.refines and beyond < HOPELESS_SHARE:
            z = refine.refine(system, problem.observed, sampler, problem.year, z, polish=False).run
        return long_runs.lagged(z, lags)

    return simulated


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
