"""The drift of a model whose coloured noise has seasons.

The innovation that is uncorrelated with the past weights its two residuals by season, as
`colored_seasons.py` explains. The estimator's own innovation has constant weights, and exceeds it:

    excess = α(t) r_t + β(t) r_{t+1}.

The excess is correlated with the instruments, so its mean against them is taken out of the moment
equations. That mean is linear in Θ, but each variable has its own α and β.

References
----------
Saad, Y. and Schultz, M. H. (1986). GMRES: A generalized minimal residual algorithm for solving
nonsymmetric linear systems. SIAM Journal on Scientific and Statistical Computing, 7, 856-869.
"""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from .. import Array
from ..estimators.moments import Moments
from . import innovations
from .colored_seasons import ColoredSeasons, plain_weights
from .equations import MomentEquations

_ROUNDS = 2
"""The seasons and the drift are estimated in turn this many times.

The seasons show in the roughness of a record, and so hardly depend on the drift.
"""
_MOST_ITERATIONS = 500
"""GMRES usually needs about ten iterations, and at most one for each coefficient."""
_TOLERANCE = 1e-10


class SeasonalEquations:
    """The moment equations of one record and one γ, for an innovation with seasonal weights.

    Parameters
    ----------
    weights
        The weights (2, n, stencil) of r_t and r_{t+1}, from `ColoredSeasons.innovation_weights`.
    blocks_of_rows
        The estimator's rows (row, stencil) for those stencils, in one or more consecutive blocks.
        They are zero where a stencil is not complete.
    """

    def __init__(
        self,
        equations: MomentEquations,
        gamma: float,
        weights: Array,
        blocks_of_rows: Iterable[Array],
    ) -> None:
        self._equations = equations
        self._gamma = gamma
        self._weights = weights
        estimator = equations.estimator
        layout = estimator.layout
        n = equations.terms.n
        n_features = equations.terms.n_features

        # With r_t = y₀ − Θ F₀ and r_{t+1} = r_t + Δt (y₁ − Θ F₁), variable i has
        # Σ excess · ψᵀ = right[i] − Θ[i] · left[i].
        alpha, beta = plain_weights(estimator, gamma)[:, None, None] - weights
        self._left = np.zeros((n, n_features, n_features))
        self._right = np.zeros((n, n_features))
        first = 0
        for rows in blocks_of_rows:
            stencils = slice(first, first + rows.shape[1])
            first = stencils.stop
            psi = rows[layout.psi]
            on_value = alpha[:, stencils] + beta[:, stencils]
            on_rate = beta[:, stencils] * estimator.interval
            self._right += (on_value * rows[layout.y0] + on_rate * rows[layout.y1]) @ psi.T
            for i in range(n):
                features = on_value[i] * rows[layout.F0] + on_rate[i] * rows[layout.F1]
                self._left[i] += features @ psi.T

    def innovations(self, residuals: Array, next_residuals: Array) -> Array:
        """Return the innovations (n, stencil), given r_t and r_{t+1}."""
        return self._weights[0] * residuals + self._weights[1] * next_residuals

    def solve(self, moments: Moments) -> Array:
        """Return the Θ (n, wave, monomial) that solves the equations without its own excess.

        The solver, which knows the constraints, takes one matrix for all variables. So Θ is found
        as a fixed point of it. Repeating the solution would diverge where γ is as long as the
        drift's time scales. But the problem is linear, so GMRES (Saad and Schultz 1986) solves it.
        """

        def solve_without_excess_of(theta: Array) -> Array:
            by_feature = theta.reshape(self._right.shape)
            excess = self._right - np.einsum("if,ifg->ig", by_feature, self._left)
            return self._equations.solve(self._gamma, moments.without(excess / moments.count))

        # The fixed point obeys Θ = intercept + J Θ.
        size = self._right.size
        intercept = solve_without_excess_of(np.zeros(size))

        def identity_minus_J(theta: Array) -> Array:
            return theta - (solve_without_excess_of(theta) - intercept).ravel()

        operator = LinearOperator((size, size), identity_minus_J, dtype=float)
        fixed_point, _ = gmres(
            operator, intercept.ravel(), rtol=_TOLERANCE, restart=_MOST_ITERATIONS, maxiter=1
        )
        return solve_without_excess_of(fixed_point)  # This meets the constraints exactly.


def fit_record(equations: MomentEquations, gamma: float) -> tuple[Array, Array, Array]:
    """Return Θ, Q and the harmonics of log s², for noise that does not depend on the state."""
    estimator = equations.estimator
    record = equations.record
    times = innovations.residual_times(estimator, record)
    seasons = ColoredSeasons(estimator, gamma, np.tile(times, len(record.values)))

    theta = equations.solve(gamma)
    log_variance = np.zeros((record.n, equations.terms.n_waves))
    for _ in range(_ROUNDS):
        products = seasons.sum_products(_both_residuals(equations, theta))
        log_variance = seasons.fit(products, start=log_variance)
        weights = seasons.innovation_weights(log_variance)
        seasonal = SeasonalEquations(equations, gamma, weights, _blocks_of_rows(equations))
        theta = seasonal.solve(equations.moments)

    Q = estimator.noise_matrix(equations.moments, theta, gamma)
    return theta, seasons.annual_mean_Q(Q, log_variance, products), log_variance


def _both_residuals(equations: MomentEquations, theta: Array) -> Array:
    """Return r_t and r_{t+1} as (2, n, stencil), with the members end to end."""
    estimator = equations.estimator
    to_first = estimator.residual_matrix(theta)
    to_second = estimator.residual_matrix(theta, estimator.interval)
    values = innovations.series(estimator, equations.record, np.vstack([to_first, to_second]))
    return np.moveaxis(values, -1, 0).reshape(2, equations.terms.n, -1)


def _blocks_of_rows(equations: MomentEquations) -> Iterator[Array]:
    """Yield the record's rows a block at a time, with zeros where a stencil is not complete."""
    estimator = equations.estimator
    for block in equations.record.blocks(estimator.span, estimator.block_size):
        rows = estimator.rows_of_block(equations.record, block)
        yield np.where(np.isnan(rows).any(axis=0), 0.0, rows)
