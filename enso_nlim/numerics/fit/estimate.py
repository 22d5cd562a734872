"""From a record to a system: the steps of a fit, in order."""

import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...errors import DivergenceError
from .. import Array
from ..sde import linear, noise
from ..sde.system import Barrier, System
from ..sde.terms import Basis
from ..simulate import long_runs
from . import checks, gamma, innovations, moments, refine
from .record import Record
from .restriction import Relation, restrict, touches_constant, used_pairs
from .solve import Solver, penalties

CHECK_STEPS, SCAN_STEPS, REFINE_STEPS = 3e5, 4e5, 1.5e6
HOPELESS_SHARE = 0.2
"""A γ whose Q₀ already spends this much time beyond the wall is not worth refining."""
FEW_VARIABLES = 4
"""With more, surplus equations would fit the noise of a short record."""


@dataclass(frozen=True)
class Recipe:
    """The choices of one fit. `gamma` is 0 for white noise, and None to be selected."""

    quadratic: bool
    gamma: float | None
    method: str = "forward"
    lag: int = 1
    harmonics: int = 0
    period: float = 1.0
    relations: tuple[Relation, ...] = ()
    shrink: Mapping[str, float] = field(default_factory=dict)
    refine: bool | None = None
    window: float | None = None
    seed: int = 0
    unit: str = "time unit"


@dataclass(frozen=True, eq=False)
class Estimate:
    system: System
    theta: Array
    """In the data's units."""
    Q0: Array
    """Standardised, before any repair or refinement."""
    curve: Array
    """Rows of γ and misfit; empty where γ was given."""
    facts: dict[str, Any]
    notes: list[str]


class Problem:
    """A record's moment equations under one recipe."""

    def __init__(self, record: Record, recipe: Recipe, wall: Barrier | None = None) -> None:
        self.record, self.recipe, self.wall = record, recipe, wall
        pairs = used_pairs(record.n, recipe.relations) if recipe.quadratic else ()
        involved = sorted({j for pair in pairs for j in pair})
        if recipe.method == "forward" and recipe.gamma != 0 and len(involved) <= FEW_VARIABLES:
            # The equations of the excluded products offset much of the stencil's bias.
            pairs = tuple(itertools.combinations_with_replacement(involved, 2))
        self.basis = basis = Basis(record.n, pairs, recipe.harmonics, recipe.period)
        checks.require_size(basis)
        constant = recipe.quadratic or touches_constant(recipe.relations)
        restriction = None
        if recipe.relations:
            restriction = restrict(basis, recipe.relations, record.center, record.scale, constant)
        penalty = penalties(basis, recipe.shrink)
        self.solver = Solver(basis, constant, restriction, penalty if penalty.any() else None)
        self.year = 12 * record.interval  # The paper's unit for R, where the data are monthly.
        colored = recipe.gamma != 0
        self.stencil = moments.Stencil(basis, recipe.method, colored, record.interval, recipe.lag)

    @cached_property
    def moments(self) -> moments.Moments:
        return moments.measure(self.stencil, self.record)

    @cached_property
    def observed(self) -> Array:
        return refine.statistics(self.closed_form(0.0)[0], self.record.standardized())

    @property
    def refines(self) -> bool:
        """By default, where the noise is coloured and no balance equation fixes the variance."""
        if not (self.basis.pairs or self.basis.harmonics):
            return False
        return self.stencil.colored if self.recipe.refine is None else self.recipe.refine

    def in_data_units(self, system: System, theta: Array) -> Array:
        theta, restriction = system.in_data_units(theta), self.solver.restriction
        return restriction.snap(theta) if restriction else theta

    def closed_form(self, gamma: float, seasonal_noise: bool = True) -> tuple[System, Array]:
        """The system for one γ, with Q made positive definite, and Q as it was estimated."""
        record, theta = self.record, self.solver.solve(self.moments, gamma)
        Q0 = innovations.covariance(self.moments, theta, gamma)
        Q = Q0 if np.linalg.eigvalsh(Q0)[0] > 0 else noise.clipped(Q0)
        amplitude = np.zeros((record.n, self.basis.waves))
        if seasonal_noise and self.basis.harmonics:
            amplitude = innovations.amplitude(self.stencil, record, theta, gamma)
        system = System(
            self.basis, theta, Q, gamma, amplitude, record.center, record.scale, self.wall
        )
        return system, Q0

    def sampler(self, system: System, steps: float) -> long_runs.Sampler:
        interval = long_runs.coarse_interval(system, self.record.interval)
        return long_runs.sampler(system, interval, self.recipe.seed, steps=steps)

    def gamma_curve(self) -> Array:
        record, dt = self.record, self.record.interval
        window = self.recipe.window or max(12, 2 * record.decorrelation) * dt
        grid = gamma.candidates(dt, window)
        integral = self.recipe.method == "integral"
        reach = int(np.clip(round(window / dt), 1, record.values.shape[1] // 2))
        stride = math.ceil(reach / 24)
        lags = np.arange(reach // stride + 1)
        observed = long_runs.lagged(record.standardized(), lags * stride)
        middle = self.closed_form(float(grid[len(grid) // 2]))[0]
        modelled = self._correlations(middle, stride * dt, lags)

        def misfit(value: float) -> float:
            try:
                system = self.closed_form(value)[0]
                error = float(np.sqrt(np.nanmean((modelled(system) - observed) ** 2)))
                if integral:  # Exact residuals pin γ down; the correlations keep the model sane.
                    error = math.sqrt(
                        error * gamma.inconsistency(self.moments, system.theta, value)
                    )
            except (DivergenceError, np.linalg.LinAlgError):
                return math.inf
            return error

        return gamma.scan(misfit, grid, 5 if middle.gaussian or integral else 2)

    def _correlations(self, typical: System, step: float, lags: Array) -> Callable[[System], Array]:
        def exact(system: System) -> Array:
            return linear.covariances(system, step, len(lags))

        if typical.gaussian:
            return exact
        seed, least = self.recipe.seed, 4 * len(lags)
        sampler = long_runs.sampler(typical, step, seed, steps=SCAN_STEPS, least=least)

        def simulated(system: System) -> Array:
            if system.rate * step / sampler.every > 1:
                raise DivergenceError
            z, beyond = sampler(system)
            if self.refines and beyond < HOPELESS_SHARE:
                z = refine.refine(system, self.observed, sampler, self.year, z, polish=False).run
            return long_runs.lagged(z, lags)

        return simulated


def estimate(record: Record, recipe: Recipe, wall: Barrier | None = None) -> Estimate:
    """Fit one model."""
    problem = Problem(record, recipe, wall)
    notes = checks.require_samples(problem.moments, problem.solver)
    checks.require_rank(problem.solver.condition(problem.moments, recipe.gamma or 0.0))
    value, curve = recipe.gamma, np.empty((2, 0))
    if value is None:
        curve = problem.gamma_curve()
        value, doubts = gamma.choose(curve, recipe.unit)
        notes += doubts
    system, Q0 = problem.closed_form(value)
    facts: dict[str, Any] = {
        "samples": record.count,
        "missing": record.values[..., 0].size - record.count,
        "pairs": problem.moments.count,
        "condition": problem.solver.condition(problem.moments, value),
        "growth_rate": linear.growth_rate(system),
        "wall_share": 0.0,
    }
    notes += checks.doubts(system, Q0, problem.stencil, record, facts, recipe.unit)
    try:
        if problem.refines:
            sampler = problem.sampler(system, REFINE_STEPS)
            best = refine.refine(
                system, problem.observed, sampler, problem.year, sampler(system)[0]
            )
            system, facts["cost_of_Q0"], facts["cost_of_Q"] = (
                best.system,
                best.first_cost,
                best.cost,
            )
        if wall:
            run, facts["wall_share"] = problem.sampler(system, CHECK_STEPS)(system)
            notes += checks.wall_doubts(facts["wall_share"]) + checks.variance_doubts(run)
    except DivergenceError as error:
        facts["wall_share"] = math.nan
        notes.append(f"Q was left in closed form and the wall is unchecked, because {error}")
    theta = problem.in_data_units(system, system.theta)
    return Estimate(system, theta, Q0, curve, facts, notes)


def linear_twin(recipe: Recipe, gamma: float) -> Recipe:
    """The recipe of the LIM that this model extends."""
    return replace(recipe, quadratic=False, gamma=gamma, relations=(), shrink={})
