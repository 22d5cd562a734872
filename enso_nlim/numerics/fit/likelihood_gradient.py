"""The log likelihood of a LIM, and its exact gradient by A, Q, γ and the error variances.

The smoother gives the gradient by the discrete matrices T and Σ. The chain rule then runs backwards
through the steps by which `sde/state_space.py` made those. Here by_X is ∂ℓ/∂X. One gradient so
costs about as much as three likelihoods, however many coefficients there are.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from .. import Array
from ..sde import state_space
from ..sde.system import System
from ..simulate import smoother


class Gradient(NamedTuple):
    """A log likelihood, and its derivatives by the standardised coefficients."""

    log_likelihood: float
    by_A: Array
    by_Q: Array
    by_gamma: float
    by_error_variance: Array


def evaluate(system: System, z: Array, interval: float) -> Gradient:
    """Return the log likelihood of records z (member, time, n), with its gradient."""
    n = system.terms.n
    state, eta, sample = (slice(k * n, (k + 1) * n) for k in range(3))
    score = smoother.score(system, z, interval)

    selection = state_space.select_samples(system)
    by_propagator = np.zeros((4 * n, 4 * n))
    by_propagator[:, : 2 * n] = selection.T @ score.by_transition[: 3 * n, : 2 * n]
    by_covariance = selection.T @ score.by_noise_covariance[: 3 * n, : 3 * n] @ selection
    drift, intensity = state_space.continuous_system(system, interval)
    by_drift, by_intensity = _through_discretization(
        drift, intensity, interval, by_propagator, by_covariance
    )

    gamma = system.noise.gamma
    if system.noise.colored:  # The drift of η is −I/γ, and its noise has the intensity 2Q/γ².
        by_Q = 2 * by_intensity[eta, eta] / gamma**2
        by_gamma = np.trace(by_drift[eta, eta]) / gamma**2
        by_gamma -= 2 * np.sum(by_Q * system.noise.Q) / gamma
    else:
        by_Q = 2 * by_intensity[state, state]
        by_gamma = 0.0
    by_error = np.diag(score.by_noise_covariance)[sample]
    return Gradient(score.log_likelihood, by_drift[state, state], by_Q, float(by_gamma), by_error)


def _through_discretization(
    drift: Array, intensity: Array, interval: float, by_propagator: Array, by_covariance: Array
) -> tuple[Array, Array]:
    """Return the derivatives by the arguments of `discretize`, given those by its results."""
    size = len(drift)
    steps = state_space.van_loan_steps(drift, intensity, interval)
    # A doubling is Φ ← Φ Φ and C ← C + Φ C Φᵀ.
    for propagator, covariance in reversed(steps.doubled[:-1]):
        by_propagator = by_propagator @ propagator.T + propagator.T @ by_propagator
        by_propagator += 2 * by_covariance @ propagator @ covariance
        by_covariance = by_covariance + propagator.T @ by_covariance @ propagator

    # The short step is Φ = E₂₂ᵀ and C = Φ E₁₂, where E is the exponential of the block matrix.
    propagator, _ = steps.doubled[0]
    by_exponential = np.zeros_like(steps.exponent)
    by_exponential[:size, size:] = propagator.T @ by_covariance
    by_exponential[size:, size:] = (by_propagator + by_covariance @ steps.upper_right.T).T
    by_blocks = linalg.expm_frechet(steps.exponent.T, by_exponential, compute_expm=False)
    by_blocks *= steps.short_step
    by_intensity = by_blocks[:size, size:]
    return by_blocks[size:, size:].T - by_blocks[:size, :size], (by_intensity + by_intensity.T) / 2
