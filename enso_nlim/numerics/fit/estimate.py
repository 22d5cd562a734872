"""From a record to a system: the steps of a fit, in order."""

import math
from dataclasses import dataclass

import numpy as np

from ...errors import DivergenceError
from .. import Array
from ..record import Record
from ..sde import linear
from ..sde.system import ResolvedWall, System
from ..simulate import long_runs
from . import averaging_bias, checks, error_checks, maximum_likelihood, refine
from .closed_form import closed_form
from .equations import MomentEquations
from .gamma import choose_gamma, misfit_curve
from .options import FitOptions

REFINEMENT_STEPS = 1.5e6
"""The length of each run in the refinement of Q. It gives a variance to about 1 %."""
WALL_CHECK_STEPS = 3e5
"""The length of the run that checks the wall. It gives a variance to about 2 %."""
FORECAST_ALLOWANCE = 1.5
"""A model from "auto" may have this much faster rates before the sampling is called too coarse.

Such a mode, as of an index of the atmosphere, is gone after a step or two of a forecast.
"""
FORECAST_WALL_SHARE = 5 * checks.WALL_SHARE
"""A model that "auto" chose for forecasts may spend this share of its time beyond the wall.

A forecast is over long before a rare escape, and a long run warns by itself.
"""


@dataclass(frozen=True, eq=False)
class Estimate:
    """The result of a fit.

    Attributes
    ----------
    system
        The fitted system, in standardised variables.
    theta
        Its Θ (n, wave, monomial) in the data's units.
    Q0
        The standardised Q in closed form, before any repair or refinement.
    gamma_curve
        Two rows: each γ that was tried, and its misfit. They are empty where γ was given.
    info
        The numbers that `Model.info` shows.
    notes
        The warnings. In them, {i} stands for the name of variable i.
    """

    system: System
    theta: Array
    Q0: Array
    gamma_curve: Array
    info: dict[str, float]
    notes: list[str]


def estimate(record: Record, options: FitOptions, wall: ResolvedWall | None = None) -> Estimate:
    """Fit one model to a record."""
    if options.method.maximizes_likelihood:
        return _estimate_by_likelihood(record, options)

    # 1. Measure the moments, and refuse a record that cannot determine the drift.
    equations = MomentEquations(record, options, wall)
    estimator = equations.estimator
    notes = checks.require_samples(equations.moments.count, estimator.span, equations.solver)
    condition = equations.condition(options.gamma or 0.0)
    checks.require_rank(condition)

    # 2. Select γ, unless it was given.
    gamma = options.gamma
    gamma_curve = np.empty((2, 0))
    if gamma is None:
        gamma_curve = misfit_curve(equations)
        gamma, gamma_warnings = choose_gamma(equations, gamma_curve)
        notes += gamma_warnings
        condition = equations.condition(gamma)

    # 3. Solve for the drift and the noise.
    system, Q0 = closed_form(equations, gamma)

    # 4. For time means, remove the bias that the estimator leaves.
    if estimator.allows_for_averaging:
        try:
            system = averaging_bias.remove_bias(equations, system)
        except DivergenceError as error:
            notes.append(f"the bias that averaging leaves was not removed, because {error}")

    # 5. Look for signs that the result cannot be trusted.
    info = _describe_fit(equations, system, condition)
    notes += checks.fit_warnings(system, Q0, condition, info["growth_rate"], options.unit)
    notes += estimator.sampling_warnings(system, FORECAST_ALLOWANCE if options.automatic else 1)
    notes += estimator.warnings(system, record, equations.moments)
    if options.measurement_error:
        notes += error_checks.bias_warnings(equations, system)
    if None in options.measurement_error:
        variances = error_checks.plausible_variances(equations, system, gamma_curve)
        notes += error_checks.warnings(variances, record.scale, equations.averaging.window > 1)

    # 6. Simulate, to refine Q and to see whether the wall matters.
    try:
        if options.refines(equations.terms):
            refinement = _refine_noise(equations, system)
            system = refinement.system
            info["cost_of_Q0"] = refinement.first_cost
            info["cost_of_Q"] = refinement.cost
        if wall:
            info["wall_share"], wall_warnings = _check_wall(equations, system)
            notes += wall_warnings
    except DivergenceError as error:
        info["wall_share"] = math.nan
        notes.append(f"Q was left in closed form and the wall is unchecked, because {error}")

    theta = equations.in_data_units(system, system.theta)
    return Estimate(system, theta, Q0, gamma_curve, info, notes)


def _estimate_by_likelihood(record: Record, options: FitOptions) -> Estimate:
    system, likelihood, notes = maximum_likelihood.fit(record, options)
    info = {
        "samples": record.count,
        "missing": record.missing,
        "growth_rate": linear.growth_rate(system),
        "wall_share": 0.0,
        **likelihood,
    }
    theta = system.in_data_units(system.theta)
    return Estimate(system, theta, system.noise.Q, np.empty((2, 0)), info, notes)


def _describe_fit(equations: MomentEquations, system: System, condition: float) -> dict[str, float]:
    """Return the entries of `Estimate.info` that every fit has."""
    return {
        "samples": equations.record.count,
        "missing": equations.record.missing,
        "pairs": equations.moments.count,
        "condition": condition,
        "growth_rate": linear.growth_rate(system),
        "wall_share": 0.0,
    }


def _refine_noise(equations: MomentEquations, system: System) -> refine.Search:
    """Minimise the paper's Eq. (29) over Q, starting from the closed form."""
    record = equations.record
    sampler = _make_sampler(equations, system, REFINEMENT_STEPS)
    first_run, _ = sampler(system)
    observed = equations.observed_statistics
    return refine.refine(system, observed, sampler, refine.time_unit_of_R(record), first_run)


def _check_wall(equations: MomentEquations, system: System) -> tuple[float, list[str]]:
    """Return the share of a long run that lies beyond the wall, and warnings about that run."""
    sampler = _make_sampler(equations, system, WALL_CHECK_STEPS)
    run, wall_share = sampler(system)
    if equations.options.automatic and wall_share <= FORECAST_WALL_SHARE:
        return wall_share, []
    return wall_share, checks.wall_warnings(wall_share) + checks.variance_warnings(run)


def _make_sampler(equations: MomentEquations, system: System, steps: float) -> long_runs.Sampler:
    record = equations.record
    interval = long_runs.coarse_interval(system, record.interval)
    seed = equations.options.seed
    return long_runs.make_sampler(system, interval, seed, steps=steps, record=record)
