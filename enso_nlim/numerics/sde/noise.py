"""The noise, which is white or an Ornstein-Uhlenbeck process, and its means over time steps."""

import math
from dataclasses import dataclass

import numpy as np

from .. import Array
from .matrices import cholesky_factor
from .terms import Terms

FLOOR = 0.1
"""A state-dependent amplitude levels off at this value, so that it stays positive."""
SOFTNESS = 0.05
"""The amplitude bends toward `FLOOR` over about this range."""
_SHORT_STEP = 1e-3
"""Below this step/γ, the closed form of a step mean's variance loses its digits to cancellation."""
_POINTS_PER_HARMONIC = 96
"""So many times of year for each harmonic resolve the overtones of s² to rounding error."""


def soft_floor(level: Array) -> tuple[Array, Array]:
    """Return a smooth form of max(level, FLOOR), and its derivative with respect to `level`."""
    root = np.sqrt((level - FLOOR) ** 2 + SOFTNESS**2)
    value = (level + FLOOR + root) / 2
    slope = (1 + (level - FLOOR) / root) / 2
    return value, slope


@dataclass(frozen=True, eq=False)
class Noise:
    """The stochastic forcing g(z) s(t) √(2Q) η.

    η is unit white noise ξ if γ = 0. Otherwise it obeys γ dη/dt = −η + ξ, the paper's Eq. (8).
    So η is stationary, and g and s multiply η itself, not the ξ that drives it. The paper has
    g = s = 1. Where g depends on the state, white noise is read in Itô's sense.

    Attributes
    ----------
    Q
        The noise matrix (n, n), as an annual mean.
    gamma
        The correlation time γ.
    log_variance
        The harmonics (n, wave) of the seasonal factor: log s² = log_variance · h(t).
    S, origin
        The state factor is g = 1 + S (z − origin), kept positive by `soft_floor`. S is (n, n), or
        None for additive noise.
    """

    Q: Array
    gamma: float
    log_variance: Array
    S: Array | None = None
    origin: Array | float = 0.0

    @property
    def colored(self) -> bool:
        return self.gamma > 0

    def seasonal_factor(self, waves: Array) -> Array:
        """Return s as (n, ...), from the waves h(t) as (wave, ...)."""
        return np.exp(0.5 * self.log_variance @ waves)

    def state_factor(self, z: Array) -> tuple[Array, Array]:
        """Return g and the slope g′ of its floor, both (n, point), at the states z (n, point)."""
        if self.S is None:
            return np.ones(z.shape), np.zeros(z.shape)
        return soft_floor(1 + self.S @ (z.T - self.origin).T)

    def ito_matrix(self) -> Array:
        """Return the matrix W (n, n) of Itô's correction, g′ s W (g s).

        Noise that is held constant over a step adds this drift, as in Stratonovich's reading. For
        white noise the integrator subtracts it. W_ij = Q_ij S_ij then, and otherwise W = 0.
        """
        if self.S is None or self.colored:
            return np.zeros_like(self.Q)
        return self.Q * self.S

    def cholesky(self) -> Array:
        """Return √(2Q) as a lower-triangular matrix."""
        return cholesky_factor(2 * self.Q)

    def augmented(self, A: Array) -> Array:
        """Return the drift matrix of a linear system together with its noise.

        Coloured noise u = √(2Q) η is part of the state (x, u), with dx/dt = A x + u and a drift
        of −u/γ. White noise has no state, so A is returned as it is.
        """
        if not self.colored:
            return A
        identity = np.eye(len(A))
        return np.block([[A, identity], [np.zeros_like(identity), -identity / self.gamma]])

    def step_weights(self, step: float) -> Array:
        """Return the weights (ρ, √(1 − ρ²), a, b) that draw the mean of η over each step.

        Those means form an ARMA(1, 1) process. So they can be drawn exactly, for any ratio of
        step to γ, from one normal deviate ε a step:

            v′ = ρ v + √(1 − ρ²) ε,    mean of η = a v + b v′,    ρ = exp(−step/γ).

        v has unit variance. The variance of the means is a² + b² + 2ρab, and their covariance at
        lag one is then right if (a + b)² = tanh(step/2γ) / step.
        """
        ratio = step / self.gamma if self.colored else math.inf
        decay = math.exp(-ratio)
        innovation = math.sqrt(-math.expm1(-2 * ratio))
        squared_sum = math.tanh(ratio / 2) / step
        variance = averaged_covariance(self.gamma, step)
        product = (squared_sum - variance) / (-2 * math.expm1(-ratio))
        difference = math.sqrt(max(squared_sum - 4 * product, 0))
        a = (math.sqrt(squared_sum) - difference) / 2
        b = (math.sqrt(squared_sum) + difference) / 2
        return np.array([decay, innovation, a, b])


def averaged_covariance(gamma: float, step: float, lag: int = 0) -> float:
    """Return the covariance of the means of η over two steps that are `lag` steps apart.

    This is the paper's Eq. (9), ⟨η(t + τ) η(t)⟩ = exp(−|τ|/γ) / 2γ, averaged over both steps. With
    u = step/γ it is

        (u − 1 + e⁻ᵘ) / (γ u²)                     at lag 0,
        (1 − e⁻ᵘ)² exp(−u (lag − 1)) / (2γ u²)     at other lags.
    """
    if gamma == 0:
        return 1 / step if lag == 0 else 0.0
    u = step / gamma
    if lag:
        return math.expm1(-u) ** 2 * math.exp(-u * (lag - 1)) / (2 * gamma * u * u)
    if u < _SHORT_STEP:
        return (1 / 2 - u / 6 + u * u / 24 - u**3 / 120) / gamma
    return (u + math.expm1(-u)) / (gamma * u * u)


def covariance_of_step_means(gamma: float, step: float, lags: int) -> Array:
    """Return `averaged_covariance` at the lags 0 to `lags` − 1."""
    decay = np.exp(-step / gamma) if gamma else 0.0
    between_steps = averaged_covariance(gamma, step, 1) * decay ** np.arange(lags - 1)
    return np.append(averaged_covariance(gamma, step), between_steps)


def log_variance_from_driving_noise(log_variance: Array, gamma: float, period: float) -> Array:
    """Return `Noise.log_variance` (n, wave) for harmonics that scale ξ instead of η.

    The stored formats 1 and 2 hold such harmonics. Their noise obeys γ du/dt = −u + s ξ, so its
    variance V, in units of the stationary variance, follows s² with a lag:

        (γ/2) dV/dt = −V + s².

    That divides the Fourier coefficient of s² at the angular frequency ω by 1 + iωγ/2. The result
    holds the leading harmonics of log V, with the constant that keeps the annual mean of V.
    `period` is the length of the year, in the unit of γ.
    """
    harmonics = log_variance.shape[1] // 2
    if gamma == 0 or harmonics == 0:
        return log_variance
    points = _POINTS_PER_HARMONIC * harmonics
    one_year = np.arange(points) / points * period
    waves = Terms(len(log_variance), (), harmonics, period).annual_waves(one_year)

    angular_frequency = 2 * np.pi * np.fft.rfftfreq(points, period / points)
    driving_spectrum = np.fft.rfft(np.exp(log_variance @ waves))
    variance = np.fft.irfft(driving_spectrum / (1 + 0.5j * angular_frequency * gamma))

    converted = np.log(variance) @ np.linalg.pinv(waves)
    converted[:, 0] += np.log(variance.mean(axis=1) / np.exp(converted @ waves).mean(axis=1))
    return converted
