"""A Kalman filter that estimates the state at the end of a series of means or inexact samples.

A mean does not show the state at any one instant, but a forecast must start from one. The filter's
state y and its matrices T, R, Σ and H are those of `sde/state_space.py`, and a sample may miss H y
by an error of the small covariance ε I. For each sample, the estimate y and the covariance P of its
error are predicted and then corrected (Kalman 1960):

    y ← T y + R u                 P ← T P Tᵀ + Σ
    G = P Hᵀ (H P Hᵀ + ε I)⁻¹
    y ← y + G (sample − H y)      P ← P − G H P

P and the gain G depend only on the windows that have been read, so most starts share them.

References
----------
Kalman, R. E. (1960). A new approach to linear filtering and prediction problems. Journal of Basic
Engineering, 82, 35-45.
"""

from typing import NamedTuple

import numpy as np

from .. import Array
from ..sde import state_space
from ..sde.matrices import matrix_function
from ..sde.state_space import StateSpace
from ..sde.system import System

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


def estimate(
    system: System, past: Array, counts: Array, end_time: Array, lacking: Array, interval: float
) -> Estimate:
    """Filter the last `counts` (start,) of the standardised samples `past` (start, sample, n).

    The samples are ordered latest first, and the whole window of the latest ends at `end_time`
    (start,). At the end of a record, that sample lacks the last `lacking` (start,) intervals of a
    centred window, the sample before it lacks one fewer, and so on.
    """
    model = state_space.of_system(system, interval)
    longest = past.shape[1]
    whole_windows = [state_space.measurement(system, 0)] * longest
    gains, error_factors = _gains_and_errors(system, model, whole_windows)
    y = _filter(system, model, past, counts, end_time, whole_windows, gains)
    error_index = counts - 1

    is_short = lacking > 0
    for count, last_lacking in np.unique(np.c_[counts, lacking][is_short], axis=0):
        rows = (counts == count) & (lacking == last_lacking)
        windows = [
            state_space.measurement(system, max(last_lacking - age, 0)) for age in range(count)
        ][::-1]
        gains, factors = _gains_and_errors(system, model, windows)
        y[rows] = _filter(system, model, past[rows], counts[rows], end_time[rows], windows, gains)
        error_index[rows] = len(error_factors)
        error_factors = np.concatenate([error_factors, factors[-1:]])
    return Estimate(y.reshape(len(past), -1, system.terms.n), error_factors, error_index)


def _filter(
    system: System,
    model: StateSpace,
    past: Array,
    counts: Array,
    end_time: Array,
    measurements: list[Array],
    gains: list[Array],
) -> Array:
    """Return y (start, y) after the last sample. Each start's k-th sample has H and Gᵀ number k."""
    y = np.zeros((len(past), len(model.transition)))
    for age in reversed(range(counts.max())):
        middle_time = end_time - (age + 0.5) * model.interval
        begun = counts > age
        # A start with fewer samples stays at the centre until its first sample.
        y = _predict(system, model, y, middle_time) * begun[:, None]
        for count in np.unique(counts[begun]):
            rows = counts == count
            k = count - 1 - age
            innovation = past[rows, age] - y[rows] @ measurements[k].T
            y[rows] += innovation @ gains[k]
    return y


def _predict(system: System, model: StateSpace, y: Array, middle_time: Array) -> Array:
    """Return T y + R u for states (start, y), with u taken in the middle of the interval."""
    n = system.terms.n
    middle = (y[:, :n] + y @ model.transition[:n].T) / 2
    rest_of_drift = system.drift_at(middle.T, middle_time).T - middle @ system.jacobian().T
    return y @ model.transition.T + rest_of_drift @ model.input_response.T


def _gains_and_errors(
    system: System, model: StateSpace, measurements: list[Array]
) -> tuple[list[Array], Array]:
    """Return Gᵀ (n, y) and the error factor for each sample, given its H. The oldest is first."""
    n = system.terms.n
    window = system.observation.errors_per_sample
    T = model.transition
    sample_error = state_space.sample_error(system)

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
