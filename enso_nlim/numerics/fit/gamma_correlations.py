"""The paper's criterion for γ, Eq. (14): the misfit of the correlation function K(τ).

For each γ the model is fitted in closed form. Its K(τ) is exact for a stationary LIM. Otherwise it
is simulated, with the same random numbers for every γ, so that the curve is smooth.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ...errors import DivergenceError
from .. import Array, threads
from ..sde import linear
from ..sde.system import System
from ..simulate import long_runs
from . import innovations, refine
from .closed_form import closed_form
from .colored_seasons import ColoredSeasons
from .equations import MomentEquations
from .scan import geometric_grid, local_scan, scan

Correlations = Callable[[System], Array]
"""A function that gives a system's K(τ), as (lag, n, n)."""

SCAN_STEPS = 4e5
"""The length of the run for each γ. With common random numbers, it resolves the minimum."""
ROUGH_STEPS = 2.5e4
"""The length of a first, short run, which rules out each γ that is far off."""
HOPELESS_WALL_SHARE = 0.2
"""If a run with Q₀ spends this much of its time beyond the wall, Q is not worth refining."""
MOST_LAGS = 24
"""More lags in the window would add time, but no information."""
GAMMAS_PER_DECADE = 6
ZOOMS = 5
ZOOMS_IF_SIMULATED = 2
"""A misfit that comes from a run alone is too noisy to be worth a finer scan."""


class Shortcut(NamedTuple):
    """A cheaper search for a γ that is roughly known. It applies only where K is simulated."""

    start: float
    """The γ from which the search goes downhill."""
    steps: float
    """The length of the run for each γ."""


def curve(
    equations: MomentEquations, use_residuals: bool, shortcut: Shortcut | None = None
) -> Array:
    """Return two rows: γ, and the r.m.s. of K(τ) − K_obs(τ) over the window.

    With `use_residuals`, the misfit is the geometric mean of that and `residual_inconsistency`.
    Accurate residuals determine γ more sharply, and the correlations rule out wild models.
    """
    record = equations.record
    dt = record.interval
    window = equations.options.gamma_window(record)
    grid = geometric_grid(dt / 10, max(window, 2 * dt), GAMMAS_PER_DECADE)

    longest_lag = int(np.clip(round(window / dt), 1, record.length // 2))
    stride = math.ceil(longest_lag / MOST_LAGS)
    lag_count = longest_lag // stride + 1
    observed = long_runs.lagged_moments(record.standardized(), stride * np.arange(lag_count))
    misfit = partial(_misfit, equations, observed, use_residuals)

    typical = closed_form(equations, float(grid[len(grid) // 2])).system
    if typical.gaussian:
        exact = partial(linear.covariances, step=stride * dt, count=lag_count)
        with threads.serial():  # Threads gain nothing, as small matrices hold Python's lock.
            return scan(partial(misfit, exact), grid, ZOOMS)

    zooms = ZOOMS if use_residuals else ZOOMS_IF_SIMULATED
    if shortcut is not None:
        short = _simulated_correlations(equations, typical, stride * dt, lag_count, shortcut.steps)
        return local_scan(partial(misfit, short), grid, zooms, shortcut.start)

    simulated = _simulated_correlations(equations, typical, stride * dt, lag_count, SCAN_STEPS)
    rough = _simulated_correlations(equations, typical, stride * dt, lag_count, ROUGH_STEPS)
    return scan(partial(misfit, simulated), grid, zooms, rough=partial(misfit, rough))


def _misfit(
    equations: MomentEquations,
    observed: Array,
    use_residuals: bool,
    correlations: Correlations,
    gamma: float,
) -> float:
    """Return the misfit at one γ. It is infinite if that γ gives no stable model."""
    try:
        system = closed_form(equations, gamma).system
        error = float(np.sqrt(np.nanmean((correlations(system) - observed) ** 2)))
        if use_residuals:
            return math.sqrt(error * residual_inconsistency(equations, system))
        return error
    except (DivergenceError, np.linalg.LinAlgError):
        return math.inf


def residual_inconsistency(equations: MomentEquations, system: System) -> float:
    """Return how far two estimates of Q are apart. They agree only at the true γ.

    With ⟨r_{t+k} r_tᵀ⟩ = 2Q c_k(γ), one estimate is ⟨r rᵀ⟩ / 2c₀. The other is the covariance of
    r_{t+1} − r_t, over 4 (c₀ − c₁). The result is the r.m.s. logarithm of the eigenvalues of their
    ratio.
    """
    estimator = equations.estimator
    moments = equations.moments
    gamma = system.noise.gamma
    from_residuals = estimator.noise_from_residuals(moments, system.theta, gamma)

    to_residual = estimator.residual_matrix(system.theta)
    to_next_residual = estimator.residual_matrix(system.theta, estimator.interval)
    c0, c1 = estimator.residual_autocovariance(gamma, 2)
    from_changes = moments.covariance(to_next_residual - to_residual) / (4 * (c0 - c1))
    if system.terms.harmonics:  # The noise's seasons change r too, as a shorter γ would.
        times = innovations.residual_times(estimator, equations.record)
        roughness = ColoredSeasons(estimator, gamma, times).extra_roughness(
            system.noise.log_variance
        )
        from_changes /= np.sqrt(np.outer(roughness, roughness))

    ratios = linalg.eigvalsh(from_changes, from_residuals)
    logarithms = np.log(np.maximum(ratios, 1e-300))
    return float(np.sqrt(np.mean(logarithms**2)))


def _simulated_correlations(
    equations: MomentEquations, typical: System, lag_step: float, lag_count: int, steps: float
) -> Correlations:
    """Return a function that measures K(τ) in a run of `steps` steps.

    The runs are designed once, for a `typical` system. If the fit will refine Q, each system's Q
    gets a short refinement first.
    """
    record = equations.record
    options = equations.options
    sampler = long_runs.make_sampler(
        typical, lag_step, options.seed, steps=steps, min_samples=4 * lag_count
    )
    dt = lag_step / sampler.steps_per_sample
    observed = equations.observed_statistics if options.refines(equations.terms) else None

    def correlations(system: System) -> Array:
        if system.fastest_rate * dt > 1:
            raise DivergenceError("the system is too fast for the steps of this run")
        run, wall_share = sampler(system)
        if observed is not None and wall_share < HOPELESS_WALL_SHARE:
            unit = refine.time_unit_of_R(record)
            run = refine.refine(system, observed, sampler, unit, run, thorough=False).run
        return long_runs.lagged_moments(run, np.arange(lag_count))

    return correlations
