"""A criterion for γ that needs no simulation: the error in predicting the next sample.

The residuals are the noise under a known kernel. So γ alone says how the last few residuals predict
the next one. The log of the error of that prediction stands in for minus the log likelihood, per
value.
"""

import numpy as np
from scipy import linalg, ndimage

from .. import Array
from . import measurement_error
from .equations import MomentEquations
from .scan import geometric_grid
from .table import RowTable

GAMMAS_PER_DECADE = 10
_EXTRA_PREDICTORS = 3
"""The prediction uses this many past residuals more than the window has intervals."""


def curve(equations: MomentEquations) -> Array:
    """Return two rows: γ, and its prediction error. They include γ = 0 and the refined minimum."""
    gammas = candidates(equations)
    errors = prediction_errors(equations, equations.table, gammas)
    by_gamma = dict(zip(gammas, errors, strict=True))
    best_gamma, least_error = refined_minimum(gammas, errors)
    by_gamma[float(best_gamma)] = float(least_error)
    return np.array(sorted(by_gamma.items())).T


def candidates(equations: MomentEquations) -> Array:
    """Return the γ to try: zero, and then a geometric grid from Δt/12 to the window."""
    dt = equations.record.interval
    window = equations.options.gamma_window(equations.record)
    return np.append(0, geometric_grid(dt / 12, max(window, 2 * dt), GAMMAS_PER_DECADE))


def prediction_errors(equations: MomentEquations, table: RowTable, gammas: Array) -> Array:
    """Return the r.m.s. error in predicting the next sample, as (..., γ).

    Over several variables it is the geometric mean, det(covariance of the errors)^(1/2n). The
    leading axes are the records in `table`.
    """
    errors = [_prediction_error(equations, table, gamma) for gamma in gammas]
    return np.stack(errors, axis=-1)


def _prediction_error(equations: MomentEquations, table: RowTable, gamma: float) -> Array:
    """Return the error for one γ."""
    n = equations.terms.n
    dt = equations.estimator.interval
    order = equations.estimator.observation.window + _EXTRA_PREDICTORS
    usable = table.unbroken_runs(order + 1, "to select γ")
    count = usable.sum()
    # γ = 0 would allow closer instruments, whose smaller error would favour white noise unfairly.
    theta = equations.solve(gamma or 1e-9 * dt, table.moments)
    A = theta[..., 0, equations.terms.state_columns]
    if equations.options.measurement_error:
        log_volume = measurement_error.fit(equations, table, theta, gamma).log_volume
    else:
        autocovariance = equations.estimator.residual_autocovariance(gamma, order + 1)
        log_volume = _log_volume_of_errors(table.residuals(theta), autocovariance, usable)

    # A residual holds the new sample in its difference and in its drift, as (I − A Δt/2) / Δt.
    log_jacobian = np.linalg.slogdet(np.eye(n) - A * dt / 2).logabsdet
    error = dt * np.exp((log_volume - log_jacobian) / n)

    if gamma == 0:
        error = error * np.exp(-1 / (n * count))  # Akaike's credit for having one parameter less
    if n == 1:
        # One variable's decay time and γ can trade places exactly. The shorter is the noise's.
        error = np.where(-gamma * A[..., 0, 0] > 1, np.inf, error)
    return error


def _log_volume_of_errors(residuals: Array, autocovariance: Array, usable: Array) -> Array:
    """Return half the log determinant of the errors in predicting residuals (..., n, stencil).

    The Yule-Walker equations give the best linear prediction from the residuals before. `usable`
    marks the stencils that begin an unbroken run, which is as long as `autocovariance`.
    """
    latest_first = linalg.solve_toeplitz(autocovariance[:-1], autocovariance[1:])
    error_filter = np.append(-latest_first[::-1], 1)
    errors = ndimage.correlate1d(residuals, error_filter, origin=-(len(error_filter) // 2))
    errors = np.where(usable, errors[..., : len(usable)], 0.0)
    return np.asarray(np.linalg.slogdet(errors @ errors.mT / usable.sum()).logabsdet / 2)


def refined_minimum(gammas: Array, errors: Array) -> tuple[Array, Array]:
    """Return the best γ and its error, for each row of `errors` (..., γ) over the `candidates`.

    They lie at the bottom of a parabola in log γ, through the best candidate and its neighbours.
    At γ = 0, or at an end of the geometric grid, the best candidate is returned as it is.
    """
    best = errors.argmin(axis=-1)
    interior = np.clip(best, 2, len(gammas) - 2)

    def error_at(position: Array) -> Array:
        return np.take_along_axis(errors, position[..., None], axis=-1)[..., 0]

    below = error_at(interior - 1)
    middle = error_at(interior)
    above = error_at(interior + 1)
    with np.errstate(all="ignore"):  # A neighbour's error may be infinite.
        has_bottom = (best == interior) & (below + above > 2 * middle)
        steps = np.where(has_bottom, (below - above) / (2 * (below + above - 2 * middle)), 0)
        steps = np.nan_to_num(steps)
        drop = np.where(steps != 0, (below - above) * steps / 4, 0)
    grid_ratio = gammas[2] / gammas[1]
    return gammas[best] * grid_ratio**steps, errors.min(axis=-1) - drop
