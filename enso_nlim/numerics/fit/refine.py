"""The paper's refinement of Q by simulation, Eqs. (29) and (30).

It minimises the cost ‖R‖ + ‖K(0) − K_obs‖ + ‖M(0) − M_obs‖ over Q, where R is the residual of the
balance equation, and K and M are measured in a run of the model. Every run uses the same random
numbers, so the cost is a smooth function of Q.
"""

from typing import NamedTuple

import numpy as np

from ...errors import DivergenceError
from .. import Array
from ..record import BLOCK, Record
from ..sde import linear
from ..sde.forcing import Forcing
from ..sde.matrices import cholesky_factor, clip_eigenvalues, congruence
from ..sde.system import System
from ..sde.terms import Terms
from ..simulate.long_runs import PARTS, Sampler

WORTHWHILE = 0.995
"""A step that leaves more than this share of the cost ends its stage of the search."""
PROBE = 0.03
"""The relative change of √Q in a finite difference: far above rounding, and still linear."""
MAX_GAUSS_NEWTON_VARIABLES = 6
"""The Gauss-Newton stage needs a run for each entry of Q, so it is left out for more variables."""
_STEPS_PER_STAGE = 6
_STEPS_IF_NOT_THOROUGH = 3
_EIGENVALUE_FLOOR = 1e-4
"""No eigenvalue of a trial Q is less than this share of the largest."""
_REWEIGHTINGS = 30
_DIVERGED = 1e50
"""This is the excess of a run that diverged. It is finite, so that it can be differenced."""


class Misfits(NamedTuple):
    """The three terms of the cost, before their norms are taken."""

    R: Array
    K: Array
    M: Array


def time_unit_of_R(record: Record) -> float:
    """Return the time that the rate R is per: twelve samples, the year of the paper's data."""
    return 12 * record.interval


def statistics(terms: Terms, z: Array, forcing: Forcing | None = None) -> Array:
    """Return the moments (n, column) that the cost compares, from samples z (..., n).

    They are ⟨z pᵀ⟩, where p lists the drift's products of degree three or more, then all n² pairs
    z_j z_k, then z, then any forcing, and then 1. The pairs give M, and z gives K. A linear drift
    has no products and no pairs. With `forcing`, z is (..., time, n) at the forcing's times.
    """
    higher_products = [list(product) for product in terms.products if len(product) > 2]
    samples = z.reshape(-1, terms.n)
    sums = []
    count = 0
    for first in range(0, len(samples), BLOCK):
        x = np.ascontiguousarray(samples[first : first + BLOCK].T)
        f = np.empty((0, x.shape[1]))
        if forcing is not None:
            times = (first + np.arange(x.shape[1])) % z.shape[-2]
            f = forcing.values[times].T
        missing = np.isnan(x[0])
        if missing.any():
            x = x[:, ~missing]
            f = f[:, ~missing]
        products = [x[product].prod(axis=0) for product in higher_products]
        if terms.nonlinear:
            products += [row * x for row in x]
        sums.append(x @ np.vstack([*products, x, f, np.ones(x.shape[1])]).T)
        count += x.shape[1]
    return np.asarray(sum(sums)) / count


def _columns_of_K(terms: Terms) -> slice:
    """Return the place of K within `statistics`."""
    return slice(-terms.n_inputs - 1, -terms.forcings - 1)


class Search:
    """The best system found so far, with its run and its cost.

    Attributes
    ----------
    excess
        The `statistics` of the run, less the `observed` ones.
    first_cost
        The cost of the system that the search began with.
    noise_level
        Twice the cost that the run's own sampling error gives. A lower cost means nothing.
    """

    def __init__(
        self, system: System, observed: Array, sampler: Sampler, unit: float, run: Array
    ) -> None:
        self.system = system
        self.observed = observed
        self.sampler = sampler
        self.unit = unit
        self.run = run

        parts = np.array_split(run, PARTS)
        quarters = np.array([statistics(system.terms, part, system.forcing) for part in parts])
        whole = quarters.mean(axis=0)
        self.excess = whole - observed
        self.cost = self.cost_of(self.excess)
        self.first_cost = self.cost
        # A quarter scatters about the whole run √3 times as widely as that does about the truth.
        scatter = np.mean([self.cost_of(quarter - whole) for quarter in quarters])
        self.noise_level = 2 * float(scatter) / np.sqrt(3)

    def misfits(self, excess: Array) -> Misfits:
        """Return R, K − K_obs and M − M_obs, from an excess of `statistics`.

        A run satisfies its own balance equation, Eq. (28), and that gives the noise's term in R. So
        R is the difference of the drift's terms, Sym(Θ ⟨φ zᵀ⟩), between the run and the data.
        """
        terms = self.system.terms
        n = terms.n
        higher = sum(1 for product in terms.products if len(product) > 2)
        pair_columns = [higher + m[0] * n + m[1] for m in terms.products if len(m) == 2]
        columns_of_K = _columns_of_K(terms)
        in_order_of_phi = [*pair_columns, *range(higher), *range(columns_of_K.start, 0)]
        drift_term = self.system.theta[:, 0] @ excess[:, in_order_of_phi].T
        return Misfits(
            R=self.unit * (drift_term + drift_term.T),
            K=excess[:, columns_of_K],
            M=excess[:, higher : columns_of_K.start],
        )

    def cost_of(self, excess: Array) -> float:
        """Return the sum of the three misfits' Frobenius norms."""
        return float(sum(np.linalg.norm(misfit) for misfit in self.misfits(excess)))

    @property
    def excess_of_K(self) -> Array:
        return self.excess[:, _columns_of_K(self.system.terms)]

    def step_toward(self, target: Array, tries: int) -> bool:
        """Move Q toward `target`, and return whether that lowered the cost by enough to go on.

        The step is halved until it lowers the cost, with at most `tries` runs.
        """
        if not self.cost > self.noise_level:
            return False
        current = self.system.noise.Q
        for halvings in range(tries):
            Q = clip_eigenvalues(current + (target - current) / 2**halvings, _EIGENVALUE_FLOOR)
            run, excess = self._simulate(Q)
            cost = self.cost_of(excess)
            if cost < self.cost:
                worthwhile = cost < WORTHWHILE * self.cost
                self.system = self.system.with_noise(Q=Q)
                self.run = run
                self.excess = excess
                self.cost = cost
                return worthwhile
        return False

    def gauss_newton_target(self) -> Array:
        """Return the Q = L Lᵀ with the least cost, if the misfits were linear in L."""
        Q = self.system.noise.Q
        L = cholesky_factor(Q)
        entries = np.tril_indices(len(L))
        probe = PROBE * np.sqrt(np.diag(Q).mean())
        derivatives = []
        for i, j in zip(*entries, strict=True):
            moved = L.copy()
            moved[i, j] += probe
            _, excess = self._simulate(moved @ moved.T)
            derivatives.append(self.misfits((excess - self.excess) / probe))

        residuals = [misfit.ravel() for misfit in self.misfits(self.excess)]
        jacobians = [
            np.array([derivative.ravel() for derivative in of_one_misfit]).T
            for of_one_misfit in zip(*derivatives, strict=True)
        ]
        L[entries] += _minimize_sum_of_norms(residuals, jacobians)
        return L @ L.T

    def _simulate(self, Q: Array) -> tuple[Array, Array]:
        """Return the run with this Q, and its excess over the observed statistics."""
        try:
            run, _ = self.sampler(self.system.with_noise(Q=Q))
        except DivergenceError:
            return self.run, np.full_like(self.observed, _DIVERGED)
        return run, statistics(self.system.terms, run, self.system.forcing) - self.observed


def refine(
    system: System,
    observed: Array,
    sampler: Sampler,
    unit: float,
    run: Array,
    *,
    thorough: bool = True,
) -> Search:
    """Minimise the cost over Q, in three stages that are ever more costly.

    `observed` is the data's `statistics`, `run` is the sampler's run of `system`, and R is per
    `unit` of time. The search stops when the cost is within the runs' own sampling error.
    """
    n = system.terms.n
    search = Search(system, observed, sampler, unit, run)
    K_observed = observed[:, _columns_of_K(system.terms)]
    first_excess = search.excess_of_K

    # 1. Scale Q as K must be scaled.
    scaling = congruence(K_observed + first_excess, K_observed)
    search.step_toward(scaling @ system.noise.Q @ scaling.T, tries=3)

    # 2. Take away the Q that would sustain the excess of K in the linearised system.
    for _ in range(_STEPS_PER_STAGE if thorough else _STEPS_IF_NOT_THOROUGH):
        surplus = linear.balancing_noise(system.jacobian(), search.excess_of_K, system.noise.gamma)
        if not search.step_toward(search.system.noise.Q - surplus, tries=2):
            break
    if not thorough:
        return search

    # 3. Take Gauss-Newton steps on the whole cost.
    if n <= MAX_GAUSS_NEWTON_VARIABLES:
        for _ in range(_STEPS_PER_STAGE):
            if search.cost <= search.noise_level:
                break
            if not search.step_toward(search.gauss_newton_target(), tries=3):
                break

    change_of_K = first_excess - search.excess_of_K
    if _Q_hardly_matters(system.noise.Q, search.system.noise.Q, K_observed, change_of_K):
        return Search(system, observed, sampler, unit, run)
    return search


def _minimize_sum_of_norms(residuals: list[Array], jacobians: list[Array]) -> Array:
    """Return the step u that minimises Σ ‖r + J u‖, by iteratively reweighted least squares."""
    step: Array = np.zeros(jacobians[0].shape[1])
    for _ in range(_REWEIGHTINGS):
        hessian = np.zeros((len(step), len(step)))
        gradient = np.zeros(len(step))
        for r, J in zip(residuals, jacobians, strict=True):
            # A squared norm that is divided by its own latest value becomes a norm.
            weight = 1 / max(float(np.linalg.norm(r + J @ step)), 1e-6)
            hessian += weight * J.T @ J
            gradient += weight * J.T @ r
        solution, *_ = np.linalg.lstsq(hessian, gradient)
        step = -solution
    return step


def _Q_hardly_matters(Q0: Array, Q: Array, K: Array, change_of_K: Array) -> bool:
    """Return whether Q moved by over 10 %, and K by under a tenth as much.

    That happens in a chaotic system, where the search has only followed sampling noise.
    """
    norm = np.linalg.norm
    relative_change = norm(Q - Q0) / max(norm(Q), norm(Q0))
    return bool(relative_change > 0.1 and relative_change > 10 * norm(change_of_K) / norm(K))
