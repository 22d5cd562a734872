"""From a record to a system: the steps of a fit, in order."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ...errors import DivergenceError
from .. import Array
from ..estimators import Estimator, Forward
from ..sde import linear, noise
from ..sde.noise import Noise
from ..sde.system import Barrier, System
from ..sde.terms import Terms, of_degree
from ..simulate import long_runs
from . import checks, gamma, innovations, refine
from .moments import Moments
from .record import Record
from .restriction import Relation, restrict, touches_constant, used_products
from .solve import Solver, penalties

CHECK_STEPS, REFINE_STEPS = 3e5, 1.5e6
"""The lengths of runs. They give a variance to about 2 %, and to about 1 %."""


@dataclass(frozen=True)
class Recipe:
    """The choices of one fit, already checked. `gamma` is 0 for white noise; None selects it."""

    nonlinear: bool
    gamma: float | None
    method: type[Estimator] = Forward
    lag: int = 1
    harmonics: int = 0
    period: float = 1.0
    relations: tuple[Relation, ...] = ()
    shrink: Mapping[str, float] = field(default_factory=dict)
    refine: bool | None = None
    window: float | None = None
    seed: int = 0
    unit: str = "time unit"

    @property
    def colored(self) -> bool:
        return self.gamma != 0

    @property
    def plain(self) -> bool:
        """Whether this is the classical White-LIM."""
        extras = (self.harmonics, self.relations, any(self.shrink.values()))
        return not (self.nonlinear or self.colored or any(extras))


@dataclass(frozen=True, eq=False)
class Estimate:
    system: System
    theta: Array
    """In the data's units."""
    Q0: Array
    """Standardised, before any repair or refinement."""
    curve: Array
    """Rows of γ and misfit; empty where γ was given."""
    facts: dict[str, float]
    notes: list[str]


class Problem:
    """A record's moment equations under one recipe."""

    def __init__(self, record: Record, recipe: Recipe, wall: Barrier | None = None) -> None:
        self.record, self.recipe, self.wall = record, recipe, wall
        used = used_products(record.n, of_degree(record.n, 2 * recipe.nonlinear), recipe.relations)
        products = recipe.method.products(used, recipe.colored)
        self.terms = terms = Terms(record.n, products, recipe.harmonics, recipe.period)
        checks.require_size(terms)
        constant = recipe.nonlinear or touches_constant(recipe.relations)
        restriction = None
        if recipe.relations:
            restriction = restrict(terms, recipe.relations, record.center, record.scale, constant)
        penalty = penalties(terms, recipe.shrink)
        self.solver = Solver(terms, constant, restriction, penalty if penalty.any() else None)
        self.year = 12 * record.interval  # The paper's unit for R, where the data are monthly.
        self.estimator = recipe.method(terms, recipe.colored, record.interval, recipe.lag)

    @cached_property
    def moments(self) -> Moments:
        return self.estimator.measure(self.record)

    @cached_property
    def observed(self) -> Array:
        return refine.statistics(self.closed_form(0.0)[0], self.record.standardized())

    @property
    def refines(self) -> bool:
        """By default, where the noise is coloured and no balance equation fixes the variance."""
        if not (self.terms.nonlinear or self.terms.harmonics):
            return False
        return self.estimator.colored if self.recipe.refine is None else self.recipe.refine

    def in_data_units(self, system: System, theta: Array) -> Array:
        theta, restriction = system.in_data_units(theta), self.solver.restriction
        return restriction.snap(theta) if restriction else theta

    def closed_form(self, gamma: float, seasonal_noise: bool = True) -> tuple[System, Array]:
        """The system for one γ, with Q made positive definite, and Q as it was estimated."""
        record, theta = self.record, self.solver.solve(self.moments, gamma)
        estimator = self.estimator
        Q0 = estimator.noise(self.moments, theta, gamma)
        Q = Q0 if np.linalg.eigvalsh(Q0)[0] > 0 else noise.clipped(Q0)
        amplitude = np.zeros((record.n, self.terms.waves))
        if seasonal_noise and self.terms.harmonics:
            mixture = estimator.mixture(theta, estimator.weight(gamma))
            shocks = innovations.series(estimator, record, mixture)
            amplitude = innovations.amplitude(estimator, record, shocks)
        forcing = Noise(Q, gamma, amplitude)
        return System(self.terms, theta, forcing, record.center, record.scale, self.wall), Q0

    def sampler(self, system: System, steps: float) -> long_runs.Sampler:
        interval = long_runs.coarse_interval(system, self.record.interval)
        return long_runs.sampler(system, interval, self.recipe.seed, steps=steps)


def estimate(record: Record, recipe: Recipe, wall: Barrier | None = None) -> Estimate:
    """Fit one model."""
    problem = Problem(record, recipe, wall)
    notes = checks.require_samples(problem.moments, problem.solver)
    checks.require_rank(problem.solver.condition(problem.moments, recipe.gamma or 0.0))
    value, curve = recipe.gamma, np.empty((2, 0))
    if value is None:
        curve = problem.estimator.gamma_curve(problem)
        value, doubts = gamma.choose(curve, recipe.unit)
        notes += doubts
    system, Q0 = problem.closed_form(value)
    facts: dict[str, float] = {
        "samples": record.count,
        "missing": record.values[..., 0].size - record.count,
        "pairs": problem.moments.count,
        "condition": problem.solver.condition(problem.moments, value),
        "growth_rate": linear.growth_rate(system),
        "wall_share": 0.0,
    }
    notes += checks.doubts(system, Q0, facts, recipe.unit) + problem.estimator.doubts(
        system, record
    )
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
    return replace(recipe, nonlinear=False, gamma=gamma, relations=(), shrink={})
