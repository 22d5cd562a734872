"""The moment equations of one record: their terms, their moments, and their solution."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from .. import Array
from ..estimators.moments import Moments
from ..estimators.verify import verify
from ..record import Record
from ..sde.forcing import Forcing, input_units
from ..sde.system import ResolvedWall, System
from ..sde.terms import Terms
from . import checks, refine
from .options import FitOptions
from .restriction import restrict, touches_constant, used_products
from .solve import Solver, penalties
from .table import RowTable

_INDISTINGUISHABLE = 0.01
"""An annual cycle that the forcing's terms match to this share of its variance is theirs."""


class MomentEquations:
    """The equations Θ · left(γ) = right(γ) of one record, under the options of one fit.

    The `estimator` measures the `moments` once, and builds the two sides from them for any γ. The
    `solver` then finds Θ, under any constraints and shrinkage. `wall` plays no part in the
    equations, and is passed on to the systems that are made from them.
    """

    def __init__(
        self, record: Record, options: FitOptions, wall: ResolvedWall | None = None
    ) -> None:
        self.record = record
        self.options = options
        self.wall = wall
        self.terms = _choose_terms(record.n, options)
        checks.require_size(self.terms)
        self.solver = _make_solver(self.terms, record, options)
        self.averaging = replace(options.averaging, interval=record.interval)
        self.estimator = options.method(
            self.terms,
            options.colored,
            record.interval,
            options.lag,
            self.averaging,
            bool(options.measurement_error),
        )
        verify(self.estimator)

    @cached_property
    def moments(self) -> Moments:
        """The record's moments."""
        return self.estimator.measure(self.record)

    @cached_property
    def table(self) -> RowTable:
        """The rows of every stencil, for the steps that need more than their moments."""
        return RowTable(self.estimator, self.record)

    @cached_property
    def observed_statistics(self) -> Array:
        """The record's moments that the refinement of Q aims for."""
        return refine.statistics(self.terms, self.record.standardized(), self.record.forcing)

    def solve(self, gamma: Array | float, moments: Moments | None = None) -> Array:
        """Return Θ (..., n, wave, monomial) for z, from the record's moments or from others."""
        if moments is None:
            moments = self.moments
        left, right = self.estimator.equations(moments, gamma)
        solution = self.solver.solve(left, right, moments.means.psi)
        return self.estimator.drift(solution)

    def condition(self, gamma: float) -> float:
        """Return the condition number of the matrix that `solve` inverts."""
        left, right = self.estimator.equations(self.moments, gamma)
        return self.solver.condition(left, right, self.moments.means.psi)

    def in_data_units(self, system: System, theta: Array) -> Array:
        """Return Θ for x, in which each coefficient that a constraint fixes is exact."""
        theta = system.in_data_units(theta)
        if self.solver.restriction is None:
            return theta
        return self.solver.restriction.with_exact_values(theta)


def _choose_terms(n: int, options: FitOptions) -> Terms:
    """Return the terms, without the products that constraints remove from every equation."""
    used = used_products(n, options.candidate_products(n), options.relations)
    products = options.method.products_to_solve(used, options.colored)
    return options.terms(n, products)


def _make_solver(terms: Terms, record: Record, options: FitOptions) -> Solver:
    """Return the solver that applies the options' constraints and shrinkage."""
    # A LIM of departures from the mean needs no constant, unless its noise has a mean of its own.
    noise_has_mean = options.state_noise and options.colored
    # A forced LIM needs one too, because under a trend the mean tendency is not zero.
    needs_constant = noise_has_mean or record.forcing is not None
    asks_for_constant = options.nonlinear or touches_constant(options.relations)
    has_constant = needs_constant or asks_for_constant
    steady_constant = not asks_for_constant and forcing_holds_annual_cycle(terms, record.forcing)

    restriction = None
    if options.relations:
        center, scale = input_units(record.center, record.scale, record.forcing)
        constant_in_every_wave = has_constant and not steady_constant
        restriction = restrict(terms, options.relations, center, scale, constant_in_every_wave)
    penalty = penalties(terms, options.shrink)
    return Solver(
        terms, has_constant, restriction, penalty if penalty.any() else None, steady_constant
    )


def forcing_holds_annual_cycle(terms: Terms, forcing: Forcing | None) -> bool:
    """Return whether the forcing's terms and a steady constant can mimic a seasonal constant.

    The data could then not tell the two apart.
    """
    if forcing is None or not terms.harmonics:
        return False
    time = forcing.start + forcing.interval * np.arange(len(forcing.values))
    waves = terms.annual_waves(time).T
    seasonal_forcing = (waves[:, :, None] * forcing.values[:, None]).reshape(len(time), -1)
    predictors = np.column_stack([seasonal_forcing, waves[:, 0]])
    cycle = waves[:, 1:]
    coefficients, *_ = np.linalg.lstsq(predictors, cycle)
    unexplained = cycle - predictors @ coefficients
    least_variance = np.linalg.eigvalsh(unexplained.T @ unexplained / len(time))[0]
    return bool(least_variance < _INDISTINGUISHABLE * cycle.var())
