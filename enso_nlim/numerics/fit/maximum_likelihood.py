"""Fit a stationary LIM by maximising its exact Gaussian likelihood.

Each variable is taken about the mean of its own values. The search starts from a rough fit to the
covariances, and climbs by L-BFGS-B with the exact gradient.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import optimize

from .. import Array, threads
from ..record import Record
from ..sde.matrices import clip_eigenvalues, matrix_function
from ..sde.noise import Noise
from ..sde.system import System
from . import error_checks
from .likelihood_surface import LEAST_GAMMA, Surface, samples_of
from .options import FitOptions

MAX_VARIABLES = 20
_VALUES_PER_UNKNOWN = 3
_ITERATIONS_BY_ROUND = (15, 150, 300, 300)
"""Each round lays its coordinates about the result of the last, so the first is short."""
_GRADIENT_TOLERANCE = 5e-3
"""The search ends when no coordinate has a steeper slope. A standard error away, it is about 1."""
_CONVERGED = 0.05
_SHARED_SAMPLES_PER_VARIABLE = 15
_FASTEST_RATE = 3
"""A mode whose rate times Δt is over this leaves almost no trace from one sample to the next."""
_LEAST_CURVATURE = 1e-3
_NORMAL_QUANTILE = 1.645
"""So many standard errors on either side make a 90 % interval."""


class Maximum(NamedTuple):
    """The best system that a search found."""

    system: System
    log_likelihood: float
    """That of the standardised samples."""
    has_converged: bool


class Result(NamedTuple):
    """A fitted system, the entries that it adds to `Model.info`, and its warnings."""

    system: System
    info: dict[str, float]
    notes: list[str]


def fit(record: Record, options: FitOptions) -> Result:
    """Return the LIM of greatest likelihood."""
    if record.n > MAX_VARIABLES:
        raise ValueError(f"method='likelihood' is for at most {MAX_VARIABLES} variables")
    z = samples_of(record, options)
    start = _rough_system(record, options, z)
    unknowns = Surface(record, options, start).size + record.n  # The means are estimated too.
    counts = np.count_nonzero(~np.isnan(z), axis=(0, 1))
    if counts.min() * record.n < _VALUES_PER_UNKNOWN * unknowns:
        raise ValueError(
            f"too few samples: a variable has {counts.min()} values, and {unknowns} coefficients "
            f"need {_VALUES_PER_UNKNOWN * unknowns / record.n:.0f} of each"
        )

    best = maximize(record, options, start)
    is_white = options.gamma is None and best.system.noise.gamma < 2 * LEAST_GAMMA * record.interval
    if is_white:
        options = replace(options, gamma=0.0)
        best = maximize(record, options, best.system.with_noise(gamma=0.0))

    log_likelihood = best.log_likelihood - float(counts @ np.log(record.scale))
    info = {"log_likelihood": log_likelihood, "aic": 2 * unknowns - 2 * log_likelihood}
    return Result(best.system, info, _warnings(record, options, best))


def maximize(record: Record, options: FitOptions, start: System) -> Maximum:
    """Climb from a stable system to the nearest maximum."""
    system = start
    for iterations in _ITERATIONS_BY_ROUND:
        surface = Surface(record, options, system)
        bounds = surface.bounds()
        settings = {"maxiter": iterations, "gtol": _GRADIENT_TOLERANCE, "ftol": 0, "maxcor": 40}
        with threads.single_blas():
            found = optimize.minimize(
                surface, np.zeros(surface.size), jac=True, bounds=bounds, options=settings
            )
        system = surface.system(found.x)
        # A slope that points out of the bounds is no sign of a search that is unfinished.
        steepest = np.abs(np.clip(found.x - found.jac, *bounds.T) - found.x).max()
        if steepest <= _GRADIENT_TOLERANCE:
            break
    return Maximum(system, -float(found.fun), bool(steepest < _CONVERGED and found.jac.any()))


def _rough_system(record: Record, options: FitOptions, z: Array) -> System:
    """Return a stable system to start from, which has about the data's covariances at lags 0 and 1.

    The trapezoid rule gives A = 2 (K₁ − K₀) (K₁ + K₀)⁻¹ / Δt.
    """
    n = record.n
    dt = record.interval
    pairs = np.concatenate([z[:, 1:], z[:, :-1]], axis=2).reshape(-1, 2 * n)
    pairs = pairs[~np.isnan(pairs).any(axis=1)]
    later, earlier = pairs[:, :n], pairs[:, n:]
    A = -np.eye(n) / (record.decorrelation_lags * dt)
    if len(pairs) > _VALUES_PER_UNKNOWN * n:
        transposed, *_ = np.linalg.lstsq(
            earlier.T @ (later + earlier), earlier.T @ (later - earlier)
        )
        if np.linalg.eigvals(transposed).real.max() < 0:
            A = 2 * transposed.T / dt
    K = record.covariance
    Q = clip_eigenvalues(-(A @ K + K @ A.T) / 2, floor=0.01)

    terms = options.terms(n, ())
    theta = np.zeros((n, 1, terms.n_monomials))
    theta[:, 0, terms.state_columns] = A
    gamma = min(dt, options.gamma_window(record)) / 2 if options.gamma is None else options.gamma
    known_errors = np.nan_to_num(options.known_error_variance(record))
    return System(
        terms=terms,
        theta=theta,
        noise=Noise(Q, gamma, np.zeros((n, 1))),
        center=record.center,
        scale=record.scale,
        observation=replace(options.averaging, interval=dt),
        error_variance=known_errors if options.measurement_error else None,
    )


def _warnings(record: Record, options: FitOptions, best: Maximum) -> list[str]:
    if not best.has_converged:
        return [
            "the likelihood has not converged to a maximum, so the coefficients cannot be "
            "trusted: detrend the data, set gamma, or use fewer variables"
        ]
    notes = []
    if record.count < _SHARED_SAMPLES_PER_VARIABLE * record.n and not record.complete:
        notes.append(
            f"only {record.count} times have every variable, so the couplings may be poorly "
            "determined: look at their intervals"
        )
    stiffness = np.abs(best.system.eigenvalues).max() * record.interval
    if stiffness > _FASTEST_RATE:
        notes.append(
            f"a mode is too fast for the sampling (its rate times Δt is {stiffness:.1f}), so A and "
            "Q are not determined: set gamma, or use fewer variables or a shorter time step"
        )
    gamma = best.system.noise.gamma
    if options.gamma is None and gamma > 0.999 * options.gamma_window(record):
        notes.append(
            f"the likelihood is greatest at the end of the searched range (γ = {gamma:.3g} "
            f"{options.unit}), so γ is not determined: set gamma or a longer window"
        )
    if None in options.measurement_error:
        variances = _plausible_variances(Surface(record, options, best.system))
        notes += error_checks.warnings(variances, record.scale, options.averaging.window > 1)
    return notes


def _plausible_variances(surface: Surface) -> Array:
    """Return the ends (2, n) of a 90 % interval of the error variances.

    It allows for the coefficients that trade against them, which are Q's diagonal and γ.
    """
    rows, columns = np.tril_indices(surface.reference.terms.n)
    rivals = np.concatenate([surface.of_errors, surface.of_Q[rows == columns], surface.of_gamma])
    covariance = inverse_of_curvature(surface.curvature(rivals))
    reach = np.zeros(surface.size)
    reach[rivals] = _NORMAL_QUANTILE * np.sqrt(np.diag(covariance))
    return np.array([surface.error_variance(-reach), surface.error_variance(reach)]).clip(min=0)


def inverse_of_curvature(hessian: Array) -> Array:
    """Return the covariance of the coordinates. At a bound, the Hessian need not be positive."""
    return matrix_function(lambda values: 1 / np.maximum(abs(values), _LEAST_CURVATURE), hessian)
