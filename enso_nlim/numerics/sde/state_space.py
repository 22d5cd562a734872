"""A linear system and its samples, as a model in discrete time.

The state y is made of blocks of n values: z, the coloured noise η, and the mean of z over each
interval of a sample's window, latest first. With the system linearised about its centre, one
interval gives

    y′ = T y + R u + w        sample = H y′

T is the transition matrix, and H averages the window's means. The noise w has the covariance Σ. The
known input u is the rest of the drift: the products, the constant, the seasons and the forcing.

The means are those that are measured, so Σ holds their errors too. A snapshot takes the place of a
single mean.

References
----------
Van Loan, C. F. (1978). Computing integrals involving the matrix exponential. IEEE Transactions on
Automatic Control, 23, 395-404.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .. import Array
from .system import System

RUNNING_MEAN_ERROR = 1e-5
"""The variance, in standard units, by which a running mean may miss the mean of its window."""
_ROUNDING_ERROR = 1e-12


class StateSpace(NamedTuple):
    """The matrices of one interval, for a state y of (2 + window) · n values."""

    transition: Array
    """T, as (y, y)."""
    input_response: Array
    """R, as (y, n)."""
    noise_covariance: Array
    """Σ, as (y, y)."""
    interval: float


def sample_error(system: System) -> Array:
    """Return the small covariance ε I (n, n) of a sample about H y, which keeps a filter stable."""
    variance = RUNNING_MEAN_ERROR if system.observation.window > 1 else _ROUNDING_ERROR
    return variance * np.eye(system.terms.n)


def measurement(system: System, lacking: int = 0) -> Array:
    """Return H (n, y), which averages the means of a window that lacks its last intervals."""
    n = system.terms.n
    present = system.observation.errors_per_sample - lacking
    return np.hstack([np.zeros((n, (2 + lacking) * n)), np.tile(np.eye(n), present) / present])


def of_system(system: System, interval: float) -> StateSpace:
    """Return the matrices for one sampling interval."""
    n = system.terms.n
    propagator, covariance = discretize(*continuous_system(system, interval), interval)
    selection = select_samples(system)
    propagator = selection @ propagator
    size = (2 + system.observation.errors_per_sample) * n
    carried = slice(0, 2 * n)  # z and η. Each interval's mean starts from zero.
    computed = slice(0, 3 * n)  # z, η and the latest mean.

    transition = np.eye(size, k=-n)  # Each earlier mean moves one block down.
    transition[computed] = 0
    transition[computed, carried] = propagator[:, carried]
    if not system.noise.colored:
        transition[n : 2 * n] = 0  # White noise leaves η unused, and it must not persist.

    input_response = np.zeros((size, n))
    input_response[computed] = propagator[:, 3 * n :]

    noise_covariance = np.zeros((size, size))
    noise_covariance[computed, computed] = selection @ covariance @ selection.T
    if system.error_variance is not None:
        noise_covariance[2 * n : 3 * n, 2 * n : 3 * n] += np.diag(system.error_variance)

    return StateSpace(transition, input_response, noise_covariance, interval)


def select_samples(system: System) -> Array:
    """Return the matrix (3n, 4n) that takes z, η and the sample from `continuous_system`."""
    blocks = np.eye(4)[[0, 1, 2 if system.observation else 0]]
    return np.kron(blocks, np.eye(system.terms.n))


def continuous_system(system: System, interval: float) -> tuple[Array, Array]:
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
    drift[mean, z] = np.eye(n) / interval
    intensity = np.zeros((4 * n, 4 * n))
    if system.noise.colored:
        drift[z, eta] = np.eye(n)
        drift[eta, eta] = -np.eye(n) / gamma
        intensity[eta, eta] = 2 * system.noise.Q / gamma**2
    else:
        intensity[z, z] = 2 * system.noise.Q
    return drift, intensity


def discretize(drift: Array, intensity: Array, interval: float) -> tuple[Array, Array]:
    """Return the propagator of a linear system over `interval`, and the covariance that noise adds.

    For the drift matrix F and the intensity D, these are exp(F Δt) and ∫ exp(F t) D exp(Fᵀ t) dt
    from 0 to Δt.
    """
    return van_loan_steps(drift, intensity, interval).doubled[-1]


class VanLoanSteps(NamedTuple):
    """The steps of `discretize`, which its gradient needs too."""

    short_step: float
    exponent: Array
    """The block matrix [[−F, D], [0, Fᵀ]], times the short step."""
    upper_right: Array
    """That block of its exponential."""
    doubled: list[tuple[Array, Array]]
    """The propagator and the covariance over one short step, two, four, and so on."""


def van_loan_steps(drift: Array, intensity: Array, interval: float) -> VanLoanSteps:
    """Discretise by the exponential of one block matrix (Van Loan 1978).

    That overflows over many decay times, so it is taken for a short step, which is then doubled.
    """
    size = len(drift)
    norm = np.abs(drift).sum(axis=1).max()
    doublings = max(0, math.ceil(math.log2(norm * interval)))
    short_step = interval / 2**doublings
    exponent = np.block([[-drift, intensity], [np.zeros_like(drift), drift.T]]) * short_step
    exponential = linalg.expm(exponent)
    propagator = exponential[size:, size:].T
    covariance = propagator @ exponential[:size, size:]
    doubled = [(propagator, covariance)]
    for _ in range(doublings):
        covariance = covariance + propagator @ covariance @ propagator.T
        propagator = propagator @ propagator
        doubled.append((propagator, covariance))
    return VanLoanSteps(short_step, exponent, exponential[:size, size:], doubled)
