"""The fit of state-dependent noise, whose amplitude is g = 1 + S z.

Each variable's squared innovation has the mean σ² g². So S solves the moment equations

    ⟨w (e² − σ² g²) (z_past, 1)⟩ = 0,

where z_past is the state in the instruments and w is a weight. Newton's method solves them.

White noise leaves the equations for the drift as they are. Coloured noise loses its memory only
when each residual is divided by its own g. So for coloured noise, each of Newton's steps also
solves for the drift again.

Arrays over stencils are (..., n, stencil), and any leading axes are separate records.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from .. import Array
from ..sde.noise import soft_floor
from . import innovations
from .colored_seasons import ColoredSeasons
from .equations import MomentEquations
from .restriction import free_entries_of_S
from .seasonal_drift import SeasonalEquations
from .table import RowTable

_MOST_STEPS = 40
_LONGEST_STEP = 0.15
"""No entry of S changes by more than this in one step."""
TOLERANCE = 1e-4
"""The iteration stops when S changes by less than this."""
_ACCEPTABLE_CHANGE = 100 * TOLERANCE
"""If S still changes by this much in the last step, the record does not determine it."""
_SEASONAL_ROUNDS = 2
"""S and the seasons of the noise are estimated in turn this many times."""
_WEIGHT_OFFSET = 0.3
"""The efficient weight is 1/g³. This is added to g², because the instruments only predict g."""


class StateNoiseFit(NamedTuple):
    """The drift Θ (..., n, wave, monomial), with S and Q (..., n, n)."""

    theta: Array
    S: Array
    Q: Array
    innovations: Array
    """The innovations divided by g."""
    last_change: float
    """The size of the last step in S. Of several records, nine in ten had a smaller one."""


class _States(NamedTuple):
    """The state at the times that matter to each stencil."""

    past: Array
    """The state in the instruments."""
    first_step: Array
    second_step: Array
    """The state during the second step of a coloured innovation. Otherwise it is `first_step`."""
    middle: Array


def fit_record(
    equations: MomentEquations, gamma: float, seasonal: bool
) -> tuple[Array, Array, Array, Array]:
    """Return Θ, Q, S and the harmonics of the noise's log variance, for the equations' record."""
    result = fit(equations, equations.table, gamma)
    log_variance = np.zeros((equations.terms.n, equations.terms.n_waves))
    if seasonal:
        colored = innovations.spans_two_residuals(equations.estimator, gamma)
        refit = _refit_with_colored_seasons if colored else _refit_with_white_seasons
        for _ in range(_SEASONAL_ROUNDS):
            result, log_variance = refit(equations, gamma, result)
    if not result.last_change < _ACCEPTABLE_CHANGE:
        raise ValueError(
            "the record does not determine S: use a longer or unsmoothed one, or "
            "constraints such as 'only S[x, x]'"
        )
    return result.theta, result.Q, result.S, log_variance


def _refit_with_white_seasons(
    equations: MomentEquations, gamma: float, previous: StateNoiseFit
) -> tuple[StateNoiseFit, Array]:
    """Return a fit that allows for the seasons of the `previous` one's noise, and those seasons."""
    estimator = equations.estimator
    table = equations.table
    values = np.where(table.complete, previous.innovations, np.nan).T[None]
    log_variance = innovations.seasonal_log_variance(estimator, table.time, values)
    waves = equations.terms.annual_waves(table.time)
    season = np.exp((log_variance * estimator.harmonic_damping()) @ waves / 2)
    return fit(equations, table, gamma, season), log_variance


def _refit_with_colored_seasons(
    equations: MomentEquations, gamma: float, previous: StateNoiseFit
) -> tuple[StateNoiseFit, Array]:
    """Do the same for coloured noise, whose seasons also change how an innovation is formed."""
    table = equations.table
    seasons = ColoredSeasons(equations.estimator, gamma, table.time)
    states = _read_states(table, gamma)
    residuals = _residuals_over_g(table, states, previous.theta, previous.S)
    products = seasons.sum_products(np.where(table.complete, residuals, np.nan))
    log_variance = seasons.fit(products)

    season = seasons.innovation_amplitude(log_variance)
    weights = seasons.innovation_weights(log_variance)
    seasonal = SeasonalEquations(equations, gamma, weights, [table.rows])
    result = fit(equations, table, gamma, season, seasonal)
    Q = seasons.annual_mean_Q(result.Q, log_variance, products)
    return result._replace(Q=Q), log_variance


def fit(
    equations: MomentEquations,
    table: RowTable,
    gamma: Array | float,
    season: Array | float = 1.0,
    seasonal: SeasonalEquations | None = None,
) -> StateNoiseFit:
    """Fit Θ, S and Q to the rows in `table`.

    `season` is the known seasonal amplitude of each stencil's innovation. Without the `seasonal`
    equations, the memory of coloured noise is taken to have no seasons.
    """
    estimator = equations.estimator
    n = equations.terms.n
    free = free_entries_of_S(n, equations.options.relations)
    states = _read_states(table, gamma)
    solve = seasonal.solve if seasonal else partial(equations.solve, gamma)
    theta = solve(table.moments)
    S = np.zeros((*theta.shape[:-2], n))

    for _ in range(_MOST_STEPS):
        if estimator.colored:
            scaled, moment_residual = _colored_innovations(table, states, theta, S, gamma, seasonal)
            theta = solve(table.moments.without(moment_residual))
        else:
            scaled = table.residuals(theta) / _amplitude(S, states.middle)
        step = _newton_step(table, states, S, scaled, season, free)
        size = np.abs(step).max(axis=-1, keepdims=True)
        S = S + step / np.maximum(size / _LONGEST_STEP, 1)
        last_change = float(np.quantile(size.max(axis=-2), 0.9))
        if last_change < TOLERANCE:
            break

    Q = _noise_matrix(table, theta, _amplitude(S, states.first_step), gamma, season)
    return StateNoiseFit(theta, S, Q, scaled, last_change)


def _amplitude(S: Array, z: Array) -> Array:
    """Return g = 1 + S z, kept positive."""
    g, _ = soft_floor(1 + S @ z)
    return g


def _weight_per_interval(table: RowTable, gamma: Array | float) -> Array:
    """Return c/Δt as (..., 1, 1), with which the innovation is r_t + (c/Δt) (r_{t+1} − r_t)."""
    estimator = table.estimator
    return np.asarray(estimator.memory_weight(gamma))[..., None, None] / estimator.interval


def _read_states(table: RowTable, gamma: Array | float) -> _States:
    """Read the states from the rows of x within ψ, F₀ and F₁."""
    estimator = table.estimator
    layout = estimator.layout
    first_step = table.state(layout.F0)
    second_step = first_step
    if estimator.colored:
        has_memory = _weight_per_interval(table, gamma) > 0
        one_step_later = first_step + estimator.interval * table.state(layout.F1)
        second_step = np.where(has_memory, one_step_later, first_step)
    middle = (first_step + second_step) / 2
    return _States(table.state(layout.psi), first_step, second_step, middle)


def _residuals_over_g(
    table: RowTable, states: _States, theta: Array, S: Array
) -> tuple[Array, Array]:
    """Return r/g of each stencil's first step, and of its second."""
    first = table.residuals(theta) / _amplitude(S, states.first_step)
    second = table.residuals(theta, table.estimator.interval) / _amplitude(S, states.second_step)
    return first, second


def _colored_innovations(
    table: RowTable,
    states: _States,
    theta: Array,
    S: Array,
    gamma: Array | float,
    seasonal: SeasonalEquations | None,
) -> tuple[Array, Array]:
    """Return the innovations of r/g, and the part of the moment equations that g accounts for.

    The innovation of r/g is uncorrelated with the past, and stays so when it is multiplied by the
    past g. The plain innovation e exceeds that product by some amount, whose mean against the
    instruments, (..., n, feature), is not due to the drift.
    """
    estimator = table.estimator
    weight = _weight_per_interval(table, gamma)
    first, second = _residuals_over_g(table, states, theta, S)
    if seasonal is None:
        scaled = first + weight * (second - first)
        plain = table.residuals(theta, estimator.memory_weight(gamma))
    else:
        scaled = seasonal.innovations(first, second)
        plain = seasonal.innovations(
            table.residuals(theta), table.residuals(theta, estimator.interval)
        )

    excess = np.where(weight > 0, plain - _amplitude(S, states.past) * scaled, 0.0)
    instruments = table.rows[..., estimator.layout.psi, :]
    return scaled, excess @ instruments.mT / table.moments.count


def _newton_step(
    table: RowTable, states: _States, S: Array, scaled: Array, season: Array | float, free: Array
) -> Array:
    """Return Newton's step (..., n, n) for S, given the innovations over g.

    Each variable has n + 1 unknowns: its row of S, and log σ². The squares are rescaled so that
    σ² = 1, and the step in σ² is then dropped. `free` marks the entries of S that may change.
    """
    n = S.shape[-1]
    g, slope_of_floor = soft_floor(1 + S @ states.middle)
    past_g = _amplitude(S, states.past)
    weights = np.where(table.complete, (past_g**2 + _WEIGHT_OFFSET) ** -1.5, 0.0)
    squares = (g * scaled / season) ** 2
    squares /= (weights * squares).sum(-1, keepdims=True) / (weights * g**2).sum(-1, keepdims=True)

    ones = np.broadcast_to(table.complete, states.past[..., :1, :].shape)
    instruments = np.concatenate([states.past, ones], axis=-2)
    is_unknown = np.column_stack([free, np.ones(n, bool)])
    moment_residual = np.where(is_unknown, (weights * (squares - g**2)) @ instruments.mT, 0.0)

    # These are the derivatives of σ² g², as (..., variable, unknown, stencil).
    by_S = 2 * (g * slope_of_floor)[..., None, :] * states.middle[..., None, :, :]
    by_log_variance = (g**2)[..., None, :]
    derivatives = np.concatenate([by_S, by_log_variance], axis=-2)
    jacobian = instruments[..., None, :, :] @ (weights[..., None, :] * derivatives).mT
    jacobian = np.where(is_unknown[:, :, None] & is_unknown[:, None], jacobian, np.eye(n + 1))
    return np.linalg.solve(jacobian, moment_residual[..., None])[..., :n, 0]


def _noise_matrix(
    table: RowTable, theta: Array, g: Array, gamma: Array | float, season: Array | float
) -> Array:
    """Return Q (..., n, n): that of additive noise, over the r.m.s. of each variable's g."""
    estimator = table.estimator
    if estimator.colored:
        # Coloured noise is correlated with g, so the variance of their product does not factor.
        residuals = table.residuals(theta)
        mean_square = (residuals**2).sum(-1) / ((residuals / g) ** 2).sum(-1)
    else:
        s = np.where(table.complete, season, 0.0)
        mean_square = ((g * s) ** 2).sum(-1) / (s**2).sum(-1)
    rms = np.sqrt(mean_square)
    Q = estimator.noise_from_residuals(table.moments, theta, gamma)
    return Q / (rms[..., None] * rms[..., None, :])
