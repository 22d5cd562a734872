"""A Kalman filter that estimates the state at the end of a series of means.

A mean does not show the state at any one instant, but a forecast must start from one. The filter's
state y is made of blocks of n values: z, the coloured noise η, and the mean of z over each interval
of a sample's window, latest first. With the system linearised about its centre, one interval gives

    y′ = T y + R u + w        sample = H y′ + e

T is the transition matrix, and H averages the window's means. The noise w has the covariance Σ, and
the sample's error e has the covariance ε I. The known input u is the rest of the drift: the
products, the constant, the seasons and the forcing. For each sample, the estimate y and the
covariance P of its error are predicted and then corrected (Kalman 1960):

    y ← T y + R u                 P ← T P Tᵀ + Σ
    G = P Hᵀ (H P Hᵀ + ε I)⁻¹
    y ← y + G (sample − H y)      P ← P − G H P

P and the gain G depend only on the windows that have been read, so most starts share them.

References
----------
Kalman, R. E. (1960). A new approach to linear filtering and prediction problems. Journal of Basic
Engineering, 82, 35-45.

Van Loan, C. F. (1978). Computing integrals involving the matrix exponential. IEEE Transactions on
Automatic Control, 23, 395-404.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .. import Array
from ..sde.matrices import matrix_function
from ..sde.system import System

RUNNING_MEAN_ERROR = 1e-5
"""ε: the variance, in standard units, by which a running mean may miss its window's true mean."""
_SINGLE_MEAN_ERROR = 1e-12
"""ε for the mean of a single interval, which is taken as exact but for rounding."""
_PRIOR_VARIANCE = 4
"""The variance of z before any sample is read, in standard units."""


class Estimate(NamedTuple):
    """The filter's estimates at the end of each start's last window."""

    blocks: Array
    """y, as (start, 2 + window, n)."""
    error_factors: Array
    """Symmetric square roots of P without the oldest mean, which starts of one kind share."""
    error_index: Array
    """The entry of `error_factors` that belongs to each start."""


class _StateSpace(NamedTuple):
    """The matrices of the filter, for a state y of (2 + window) · n values."""

    transition: Array
    """T, as (y, y)."""
    input_response: Array
    """R, as (y, n)."""
    noise_covariance: Array
    """Σ, as (y, y)."""


def estimate(
    system: System, past: Array, counts: Array, end_time: Array, lacking: Array
) -> Estimate:
    """Filter the last `counts` (start,) of the standardised samples `past` (start, sample, n).

    The samples are ordered latest first, and the whole window of the latest ends at `end_time`
    (start,). At the end of a record, that sample lacks the last `lacking` (start,) intervals of a
    centred window, the sample before it lacks one fewer, and so on.
    """
    model = _state_space(system)
    longest = past.shape[1]
    whole_windows = [_measurement(system, 0)] * longest
    gains, error_factors = _gains_and_errors(system, model, whole_windows)
    y = _filter(system, model, past, counts, end_time, whole_windows, gains)
    error_index = counts - 1

    is_short = lacking > 0
    for count, last_lacking in np.unique(np.c_[counts, lacking][is_short], axis=0):
        rows = (counts == count) & (lacking == last_lacking)
        windows = [_measurement(system, max(last_lacking - age, 0)) for age in range(count)][::-1]
        gains, factors = _gains_and_errors(system, model, windows)
        y[rows] = _filter(system, model, past[rows], counts[rows], end_time[rows], windows, gains)
        error_index[rows] = len(error_factors)
        error_factors = np.concatenate([error_factors, factors[-1:]])
    return Estimate(y.reshape(len(past), -1, system.terms.n), error_factors, error_index)


def _filter(
    system: System,
    model: _StateSpace,
    past: Array,
    counts: Array,
    end_time: Array,
    measurements: list[Array],
    gains: list[Array],
) -> Array:
    """Return y (start, y) after the last sample. Each start's k-th sample has H and Gᵀ number k."""
    y = np.zeros((len(past), len(model.transition)))
    for age in reversed(range(counts.max())):
        middle_time = end_time - (age + 0.5) * system.observation.interval
        begun = counts > age
        # A start with fewer samples stays at the centre until its first sample.
        y = _predict(system, model, y, middle_time) * begun[:, None]
        for count in np.unique(counts[begun]):
            rows = counts == count
            k = count - 1 - age
            innovation = past[rows, age] - y[rows] @ measurements[k].T
            y[rows] += innovation @ gains[k]
    return y


def _measurement(system: System, lacking: int) -> Array:
    """Return H (n, y), which averages the means of a window that lacks its last intervals."""
    n = system.terms.n
    present = system.observation.window - lacking
    return np.hstack([np.zeros((n, (2 + lacking) * n)), np.tile(np.eye(n), present) / present])


def _predict(system: System, model: _StateSpace, y: Array, middle_time: Array) -> Array:
    """Return T y + R u for states (start, y), with u taken in the middle of the interval."""
    n = system.terms.n
    middle = (y[:, :n] + y @ model.transition[:n].T) / 2
    rest_of_drift = system.drift_at(middle.T, middle_time).T - middle @ system.jacobian().T
    return y @ model.transition.T + rest_of_drift @ model.input_response.T


def _gains_and_errors(
    system: System, model: _StateSpace, measurements: list[Array]
) -> tuple[list[Array], Array]:
    """Return Gᵀ (n, y) and the error factor for each sample, given its H. The oldest is first."""
    n = system.terms.n
    window = system.observation.window
    T = model.transition
    sample_error = (RUNNING_MEAN_ERROR if window > 1 else _SINGLE_MEAN_ERROR) * np.eye(n)

    P = np.zeros_like(T)
    P[:n, :n] = _PRIOR_VARIANCE * np.eye(n)
    if system.noise.colored:
        P[n : 2 * n, n : 2 * n] = system.noise.Q / system.noise.gamma  # Its stationary covariance.
    for _ in range(window - 1):  # The earlier intervals of the first sample's window.
        P = T @ P @ T.T + model.noise_covariance

    gains = []
    error_factors = []
    for H in measurements:
        P = T @ P @ T.T + model.noise_covariance
        gain = np.linalg.solve(H @ P @ H.T + sample_error, H @ P)
        P = P - gain.T @ H @ P
        gains.append(gain)
        # No later sample includes the oldest mean, so a forecast does not need its error.
        root = matrix_function(lambda values: np.sqrt(np.maximum(values, 0)), P[:-n, :-n])
        error_factors.append(root)
    return gains, np.array(error_factors)


def _state_space(system: System) -> _StateSpace:
    """Return the filter's matrices for one interval."""
    n = system.terms.n
    window = system.observation.window
    propagator, covariance = _discretize(*_continuous_system(system), system.observation.interval)
    size = (2 + window) * n
    carried = slice(0, 2 * n)  # z and η. Each interval's mean starts from zero.
    computed = slice(0, 3 * n)  # z, η and the latest mean.

    transition = np.eye(size, k=-n)  # Each earlier mean moves one block down.
    transition[computed] = 0
    transition[computed, carried] = propagator[computed, carried]

    input_response = np.zeros((size, n))
    input_response[computed] = propagator[computed, 3 * n :]

    noise_covariance = np.zeros((size, size))
    noise_covariance[computed, computed] = covariance[computed, computed]

    return _StateSpace(transition, input_response, noise_covariance)


def _continuous_system(system: System) -> tuple[Array, Array]:
    """Return the drift matrix and the noise's intensity, both (4n, 4n), of z, η, m and u.

        dz/dt = A z + η + u        γ dη/dt = −η + white noise        dm/dt = z/Δt        du/dt = 0

    A is the Jacobian at the centre, and the white noise has the intensity 2Q. If γ = 0, it drives z
    directly. After an interval Δt, m has grown by the mean of z.
    """
    n = system.terms.n
    gamma = system.noise.gamma
    z = slice(0, n)
    eta = slice(n, 2 * n)
    mean = slice(2 * n, 3 * n)
    known_input = slice(3 * n, 4 * n)

    drift = np.zeros((4 * n, 4 * n))
    drift[z, z] = system.jacobian()
    drift[z, known_input] = np.eye(n)
    drift[mean, z] = np.eye(n) / system.observation.interval
    intensity = np.zeros((4 * n, 4 * n))
    if system.noise.colored:
        drift[z, eta] = np.eye(n)
        drift[eta, eta] = -np.eye(n) / gamma
        intensity[eta, eta] = 2 * system.noise.Q / gamma**2
    else:
        intensity[z, z] = 2 * system.noise.Q
    return drift, intensity


def _discretize(drift: Array, intensity: Array, interval: float) -> tuple[Array, Array]:
    """Return the propagator of a linear system over `interval`, and the covariance that noise adds.

    For the drift matrix F and the intensity D, these are exp(F Δt) and ∫ exp(F t) D exp(Fᵀ t) dt
    from 0 to Δt. Both follow from the exponential of one block matrix (Van Loan 1978). That
    overflows over many decay times, so it is taken for a short step, which is then doubled.
    """
    size = len(drift)
    norm = np.abs(drift).sum(axis=1).max()
    doublings = max(0, math.ceil(math.log2(norm * interval)))
    blocks = np.block([[-drift, intensity], [np.zeros_like(drift), drift.T]])
    exponential = linalg.expm(blocks * interval / 2**doublings)
    propagator = exponential[size:, size:].T
    covariance = propagator @ exponential[:size, size:]
    for _ in range(doublings):
        covariance = covariance + propagator @ covariance @ propagator.T
        propagator = propagator @ propagator
    return propagator, covariance
