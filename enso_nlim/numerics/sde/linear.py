"""Exact results for linear systems, and for the linearisation of a system about its centre."""

import math

import numpy as np
from scipy import linalg

from ...errors import DivergenceError
from .. import Array
from .observation import CELLS_PER_INTERVAL, Observation
from .system import System

STEPS_PER_CYCLE = 48
"""This many midpoint steps in the shortest harmonic's period leave an error of about 0.1 %."""
_WELL_CONDITIONED = 100
"""Up to this condition number, a matrix's eigenvectors give its logarithm accurately."""


def balancing_noise(A: Array, K: Array, gamma: float) -> Array:
    """Return the Q (n, n) with which the drift A gives the stationary covariance K.

    This is the fluctuation-dissipation relation, the paper's Eqs. (5) and (13):

        0 = A K + K Aᵀ + R Q + Q Rᵀ,    R = (I − γA)⁻¹.

    The paper writes B for R. For white noise R = I.
    """
    dissipation = -(A @ K + K @ A.T)
    if gamma == 0:
        return dissipation / 2
    # The equation is multiplied by R⁻¹ on the left and R⁻ᵀ on the right, to invert nothing.
    R_inverse = np.eye(len(A)) - gamma * A
    Q = linalg.solve_continuous_lyapunov(R_inverse, R_inverse @ dissipation @ R_inverse.T)
    return (Q + Q.T) / 2


def mean(system: System) -> Array:
    """Return the stationary mean of z, which is −A⁻¹ C."""
    C = system.theta[:, 0, -1]
    return -np.linalg.solve(system.jacobian(), C)


def covariances(system: System, step: float, count: int) -> Array:
    """Return K(τ) = ⟨z(t + τ) z(t)ᵀ⟩ as (lag, n, n), at τ = 0, step, ..., (count − 1) · step.

    These are the paper's Eqs. (3) and (11). With coloured noise u, the pair (z, u) is a Markov
    process, so its covariance with z(t) is carried forward by exp(τ · augmented drift). If the
    system is observed as means, the result is the covariance of those means. It includes any
    measurement error.
    """
    K, noise_with_state = _stationary_covariances(system)
    drift = system.noise.augmented(system.jacobian())
    initial = np.vstack([K, noise_with_state]) if system.noise.colored else K
    if system.observation:
        result = _covariances_of_means(drift, initial, system.observation, step, count)
    else:
        result = _propagate(drift, initial, step, count)[:, : system.terms.n]
    if system.error_variance is None:
        return result
    return result + np.multiply.outer(
        _share_of_error(system.observation, step * np.arange(count)), np.diag(system.error_variance)
    )


def _share_of_error(averaging: Observation, lags: Array) -> Array:
    """Return the autocovariance of the samples' errors at `lags`, over that of a single error."""
    if not averaging:
        return np.asarray(lags == 0, float)
    shared_intervals = np.maximum(averaging.window - lags / averaging.interval, 0)
    return np.asarray(shared_intervals / averaging.window**2)


def _stationary_covariances(system: System) -> tuple[Array, Array]:
    """Return ⟨z zᵀ⟩ and ⟨u zᵀ⟩, where u = √(2Q) η is the noise.

    The second is Q (I − γA)⁻ᵀ, by the paper's Eq. (10). The first then solves Eq. (13).
    """
    if growth_rate(system) >= 0:
        raise DivergenceError(
            "the model is linear and unstable, so it has no stationary covariance: fit a longer "
            "or detrended record"
        )
    A = system.jacobian()
    noise_with_state = np.linalg.solve(np.eye(len(A)) - system.noise.gamma * A, system.noise.Q).T
    K = linalg.solve_continuous_lyapunov(A, -(noise_with_state + noise_with_state.T))
    return (K + K.T) / 2, noise_with_state


def _covariances_of_means(
    drift: Array, initial: Array, averaging: Observation, step: float, count: int
) -> Array:
    """Return the covariances (lag, n, n) of means over windows of length L.

    At lag τ this is ∫ (L − |s|) / L² · K(τ + s) ds over |s| < L, which is summed over cells.
    `drift` and `initial` are as in `_propagate`.
    """
    n = initial.shape[1]
    window = averaging.window * CELLS_PER_INTERVAL
    triangle = (window - np.abs(np.arange(-window, window + 1))) / window**2
    by_cell = _propagate(drift, initial, averaging.interval / CELLS_PER_INTERVAL, 2 * window + 1)

    # Windows that overlap need negative lags too, where K(−τ) = K(τ)ᵀ.
    from_minus_window = np.concatenate([by_cell[window:0:-1, :n].mT, by_cell[:, :n]])
    shifts = [round(k * step / averaging.interval * CELLS_PER_INTERVAL) for k in range(count)]
    overlapping = [
        np.tensordot(triangle, from_minus_window[shift : shift + len(triangle)], axes=1)
        for shift in shifts
        if shift < window
    ]

    # Windows that do not overlap are joined by the propagator alone.
    adjacent = np.tensordot(triangle, by_cell, axes=1)
    gap = max(len(overlapping) * step - averaging.length, 0)
    first_separate = linalg.expm(drift * gap) @ adjacent
    separate = _propagate(drift, first_separate, step, count - len(overlapping))[:, :n]
    return np.concatenate([overlapping, separate])[:count]


def _propagate(drift: Array, initial: Array, step: float, count: int) -> Array:
    """Return exp(k · step · drift) · initial for k = 0, ..., count − 1, along a new first axis."""
    results = [initial]
    if count > 1:
        one_step = linalg.expm(drift * step)
        for _ in range(count - 1):
            results.append(one_step @ results[-1])
    return np.array(results)


def propagator(system: System, duration: float, start: float = 0.0) -> Array:
    """Return the matrix (n, n) that carries a small departure from the centre through `duration`.

    Without seasons it is exp(A · duration). With them it is the product of such exponentials over
    short steps from the time `start`, with A taken at the middle of each step.
    """
    terms = system.terms
    if not terms.harmonics:
        return linalg.expm(system.jacobian() * duration)
    steps = max(1, math.ceil(STEPS_PER_CYCLE * terms.harmonics * duration / terms.period))
    dt = duration / steps
    result = np.eye(terms.n)
    for step in range(steps):
        A = system.jacobian(time=start + (step + 0.5) * dt)
        result = linalg.expm(A * dt) @ result
    return result


def exponents(system: System, start: float = 0.0) -> tuple[Array, Array]:
    """Return the eigenvalues (mode) and eigenvectors (n, mode) of A, least damped first.

    For a seasonal system they are the Floquet exponents log(μ) / year, where μ are the eigenvalues
    of the propagator over one year. Only their vectors depend on the time `start` of that year.
    """
    if system.terms.harmonics:
        year = system.terms.period
        multipliers, vectors = np.linalg.eig(propagator(system, year, start))
        # The tiny offset keeps the logarithm finite for a mode that has decayed to zero.
        values = np.log(multipliers.astype(complex) + 1e-300) / year
    else:
        values, vectors = np.linalg.eig(system.jacobian())
    order = np.lexsort((-values.imag, -values.real))
    return values[order].astype(complex), vectors[:, order].astype(complex)


def growth_rate(system: System) -> float:
    """Return the largest growth rate of small departures from the centre."""
    if system.terms.harmonics:
        values, _ = exponents(system)
    else:
        values = system.eigenvalues
    return float(values.real.max())


def logarithm(green: Array, lag: float) -> Array:
    """Return the real A (n, n) with exp(A · lag) = `green`, as in Penland (1989).

    Raises
    ------
    ValueError
        If the Green function has no real logarithm.
    """
    values, vectors = np.linalg.eig(green)
    is_real = np.abs(values.imag) <= 1e-9 * np.abs(values)
    if np.any(is_real & (values.real <= 0)):
        raise ValueError(
            "Nyquist problem: the propagator has a negative eigenvalue, so it has no real "
            "logarithm. A mode turns half a cycle within the lag, or has decayed into the "
            "sampling noise; use a shorter lag or fewer variables"
        )
    if np.linalg.cond(vectors) < _WELL_CONDITIONED:
        A = (vectors * np.log(values.astype(complex))) @ np.linalg.inv(vectors) / lag
    else:
        A = linalg.logm(green) / lag  # This general method is twenty times as slow.
    if np.abs(A.imag).max() > 1e-8 * np.abs(A).max():
        raise ValueError("Nyquist problem: the propagator's logarithm is complex; shorten the lag")
    return A.real
