"""Run statsmodels' Kalman filter and smoother on the samples of a stationary LIM.

Any value may be missing. The state starts from its stationary distribution, so the likelihood is
exact. The notation is that of `sde/state_space.py`, and of Durbin and Koopman (2012).

References
----------
Durbin, J. and Koopman, S. J. (2012). Time Series Analysis by State Space Methods, second edition.
Oxford University Press. Sections 4.4 and 7.3.

Seabold, S. and Perktold, J. (2010). statsmodels: Econometric and statistical modeling with Python.
Proceedings of the 9th Python in Science Conference, 92-96.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from ... import limits
from .. import Array
from ..sde import linear, state_space
from ..sde.observation import Observation
from ..sde.system import System

_MATRICES_PER_SAMPLE = 14
"""The smoother keeps about this many matrices of the state's size for each sample."""


class Score(NamedTuple):
    """A log likelihood, and its derivatives by each entry of T and of Σ."""

    log_likelihood: float
    by_transition: Array
    by_noise_covariance: Array


def without_short_windows(z: Array, averaging: Observation) -> Array:
    """Return samples (..., time, n) with NaN where a running mean may lack part of its window."""
    if averaging.window < 2:
        return z
    before = averaging.window - 1 - averaging.ahead
    padding = [(0, 0)] * (z.ndim - 2) + [(before, averaging.ahead), (0, 0)]
    is_missing = np.pad(np.isnan(z), padding, constant_values=True)
    windows = np.lib.stride_tricks.sliding_window_view(is_missing, averaging.window, axis=-2)
    return np.where(windows.any(axis=-1), np.nan, z)


def score(system: System, z: Array, interval: float) -> Score:
    """Return the log likelihood of records z (member, time, n) of mean zero, and its gradient.

    With the smoothed state ŷ, its predicted covariance P, and the smoother's r, N and L,

        ∂ℓ/∂Σ = ½ Σ_t (r_t r_tᵀ − N_t)        ∂ℓ/∂T = Σ_t (r_t ŷ_tᵀ − N_t L_t P_t).

    The first state's covariance P₁ = T P₁ Tᵀ + Σ adds a part to both.
    """
    T, _, noise_covariance, _ = state_space.of_system(system, interval)
    H = state_space.measurement(system)
    stationary = _stationary_covariance(T, noise_covariance)
    log_likelihood = 0.0
    by_T, by_noise, by_start = np.zeros((3, *T.shape))
    for series in z:
        smoothed = _smooth(system, T, noise_covariance, stationary, H, series)
        r = smoothed.scaled_smoothed_estimator
        N, L, P = (
            np.moveaxis(matrices[..., : len(series)], -1, 0)
            for matrices in (
                smoothed.scaled_smoothed_estimator_cov,
                smoothed.innovations_transition,
                smoothed.predicted_state_cov,
            )
        )
        first_r = smoothed.scaled_smoothed_estimator_presample
        log_likelihood += smoothed.llf
        by_T += r @ smoothed.smoothed_state.T - (N @ L @ P).sum(axis=0)
        by_noise += (r @ r.T - N.sum(axis=0)) / 2
        by_start += (
            np.outer(first_r, first_r) - smoothed.scaled_smoothed_estimator_cov_presample
        ) / 2

    through_start = linalg.solve_discrete_lyapunov(T.T, by_start)
    by_T += 2 * through_start @ T @ stationary
    return Score(float(log_likelihood), by_T, by_noise + through_start)


def true_samples(system: System, z: Array, interval: float) -> tuple[Array, Array]:
    """Return the mean and the standard deviation of the samples without their errors, given all z.

    All three are (time, n). The errors of a window become further blocks of the state, which move
    down as its means do.
    """
    n = system.terms.n
    T, _, noise_covariance, _ = state_space.of_system(system.without_error(), interval)
    to_truth = H = state_space.measurement(system)
    if system.error_variance is not None:
        size = n * system.observation.errors_per_sample
        new_error = np.diag(np.pad(system.error_variance, (0, size - n)))
        T = linalg.block_diag(T, np.eye(size, k=-n))
        noise_covariance = linalg.block_diag(noise_covariance, new_error)
        to_truth = np.hstack([H, np.zeros((n, size))])
        H = np.hstack([H, H[:, -size:]])

    center = linear.mean(system)
    stationary = _stationary_covariance(T, noise_covariance)
    smoothed = _smooth(system, T, noise_covariance, stationary, H, z - center)
    variance = np.einsum("ij,jkt,ik->ti", to_truth, smoothed.smoothed_state_cov, to_truth)
    return center + (to_truth @ smoothed.smoothed_state).T, np.sqrt(np.maximum(variance, 0))


def _stationary_covariance(T: Array, noise_covariance: Array) -> Array:
    covariance = linalg.solve_discrete_lyapunov(T, noise_covariance)
    return np.asarray(covariance + covariance.T) / 2


def _smooth(
    system: System, T: Array, noise_covariance: Array, stationary: Array, H: Array, z: Array
) -> Any:
    """Return statsmodels' results for one series z (time, n)."""
    from statsmodels.tsa.statespace import kalman_smoother

    limits.require_memory(_MATRICES_PER_SAMPLE * T.size * len(z), "use fewer samples or variables")
    smoother = kalman_smoother.KalmanSmoother(k_endog=len(H), k_states=len(T))
    smoother.bind(np.array(z, dtype=float, order="C"))
    smoother["design"] = H
    smoother["obs_cov"] = state_space.sample_error(system)
    smoother["transition"] = T
    smoother["selection"] = np.eye(len(T))
    smoother["state_cov"] = noise_covariance
    smoother.initialize_known(np.zeros(len(T)), stationary)
    outputs = kalman_smoother.SMOOTHER_STATE | kalman_smoother.SMOOTHER_STATE_COV
    return smoother.smooth(smoother_output=outputs)
