"""The one stochastic system behind every model: a drift, a noise and a wall."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .. import Array
from .forcing import Forcing, input_units, with_forcing
from .noise import Noise
from .observation import Observation
from .terms import Terms

REACH = 2.0
"""Rates are measured out to this many standard deviations, where a run spends 95 % of its time."""
LINEAR_TIME_SCALE_RATIO = 10_000
"""A neutral mode's time scale counts as this multiple of the fastest time scale."""
NONLINEAR_TIME_SCALE_RATIO = 100
"""The multiple is smaller in a nonlinear system, whose products confine a neutral mode."""


@dataclass(frozen=True, eq=False)
class ResolvedWall:
    """The wall of the paper's Eq. (31), with every default filled in.

    With d = ‖(x − center) / scale‖ − radius, it adds −rate · exp(steepness · d − 1/d) ·
    (x − center) to the drift where d > 0. `center` and `scale` are in the data's units.
    """

    center: Array
    scale: Array
    radius: float
    steepness: float
    rate: float


@dataclass(frozen=True, eq=False)
class System:
    """The equation dz/dt = Θ ψ(z, t) + noise + wall, for the state z = (x − center) / scale.

    The paper's four models, Eqs. (2), (7), (16) and (21), differ only in whether `terms` has
    products, and whether `noise` is coloured.

    Attributes
    ----------
    theta
        The coefficients Θ for z, as (n, wave, monomial). `theta[:, 0]` is their annual mean.
    observation
        How the path is averaged into samples.
    error_variance
        The variance (n) of the white measurement error of z, or None. An error is added to each
        snapshot, or to the mean over each single interval, and so before any running mean.
    """

    terms: Terms
    theta: Array
    noise: Noise
    center: Array
    scale: Array
    wall: ResolvedWall | None = None
    observation: Observation = Observation()
    forcing: Forcing | None = None
    error_variance: Array | None = None

    @property
    def gaussian(self) -> bool:
        """Whether this is a stationary LIM, whose statistics linear theory gives exactly."""
        if self.terms.nonlinear or self.wall or self.noise.S is not None:
            return False
        return not (self.terms.harmonics or self.forcing)

    @property
    def varying_forcing(self) -> Forcing | None:
        """The forcing, unless it is the single value that a model made from numbers holds."""
        if self.forcing is None or len(self.forcing.values) == 1:
            return None
        return self.forcing

    @property
    def rectifies(self) -> bool:
        """Whether the noise moves the mean path away from the path without noise."""
        return self.terms.nonlinear or (self.noise.colored and self.noise.S is not None)

    @property
    def input_units(self) -> tuple[Array, Array]:
        """The centre and the scale of each variable, and then of each forcing."""
        return input_units(self.center, self.scale, self.forcing)

    def with_noise(self, **changes: Any) -> "System":
        """Return the system with some fields of its noise replaced."""
        return replace(self, noise=replace(self.noise, **changes))

    def without_error(self) -> "System":
        """Return the system whose samples are exact."""
        return self if self.error_variance is None else replace(self, error_variance=None)

    def unforced(self) -> "System":
        """Return the system with its external forcing held at the forcing's mean."""
        if self.forcing is None:
            return self
        forcing_columns = slice(self.terms.state_columns.stop, -1)
        theta = np.delete(self.theta, forcing_columns, axis=2)
        return replace(self, terms=replace(self.terms, forcings=0), theta=theta, forcing=None)

    def standardize(self, x: Array) -> Array:
        """Return z for states x (..., n) in the data's units."""
        return (x - self.center) / self.scale

    def unstandardize(self, z: Array) -> Array:
        """Return x in the data's units for states z (..., n)."""
        return z * self.scale + self.center

    def in_data_units(self, theta: Array) -> Array:
        """Convert coefficients (..., n, wave, monomial) for z into those for x.

        With φ(z) = T φ(x), they are scale · Θ T.
        """
        substitution = self.terms.substitution(*self.input_units)
        return (theta @ substitution) * self.scale[:, None, None]

    def from_data_units(self, theta: Array) -> Array:
        """Convert coefficients (..., n, wave, monomial) for x into those for z."""
        center, scale = self.input_units
        substitution = self.terms.substitution(-center / scale, 1 / scale)
        return (theta @ substitution) / self.scale[:, None, None]

    def restandardized(self, center: Array, scale: Array) -> "System":
        """Return the same equation for x, written for a z with another centre and scale."""
        assert self.terms.saturation is None, "the products saturate at fixed values of z"
        shift = self.standardize(center)
        ratio = scale / self.scale
        noise = replace(self.noise, Q=self.noise.Q / np.outer(ratio, ratio))
        if noise.S is not None:
            noise = replace(noise, S=noise.S * ratio, origin=(noise.origin - shift) / ratio)
        moved = replace(self, center=center, scale=scale)
        theta = moved.from_data_units(self.in_data_units(self.theta))
        return replace(moved, theta=theta, noise=noise)

    def theta_at(self, time: float | None) -> Array:
        """Return Θ (n, monomial) at a time of year, or its annual mean for None."""
        if time is None:
            return self.theta[:, 0]
        return self.terms.annual_waves(time) @ self.theta

    def drift(self, z: Array) -> Array:
        """Return the annual-mean drift (n, point) at states z (n, point), without forcing."""
        return self.theta[:, 0] @ self.terms.features(z)

    def drift_at(self, z: Array, time: Array) -> Array:
        """Return the drift at states z (n, ..., time), with the seasons and forcing of `time`."""
        phi = self.terms.features(with_forcing(z, self.forcing, time))
        psi = self.terms.modulate(phi, time)
        return np.tensordot(self.theta.reshape(len(z), -1), psi, axes=1)

    def jacobian(self, z: Array | None = None, time: float | None = None) -> Array:
        """Return ∂ drift / ∂z (n, n): by default at the centre, and as an annual mean."""
        theta = self.theta_at(time)
        if z is None:
            return theta[:, self.terms.state_columns]
        n = self.terms.n
        copies = np.repeat(z[:, None], n, axis=1)
        return theta @ self.terms.derivative(copies, np.eye(n))

    def seasonal_factor(self, time: Array | float) -> Array:
        """Return each variable's noise amplitude over its annual r.m.s., as (n, ...)."""
        return self.noise.seasonal_factor(self.terms.annual_waves(time))

    @cached_property
    def eigenvalues(self) -> Array:
        """The eigenvalues of the annual-mean Jacobian at the centre."""
        return np.linalg.eigvals(self.jacobian())

    @cached_property
    def fastest_rate(self) -> float:
        """The largest modulus of an eigenvalue of the Jacobian, in any season, near the centre.

        The Jacobian is taken at the centre, and at ±`REACH` along each variable that is a factor
        of some product.
        """
        terms = self.terms
        factors = sorted({j for product in terms.products for j in product})
        axes = np.eye(terms.n_inputs)[factors]
        points = REACH * np.vstack([np.zeros(terms.n_inputs), axes, -axes]).T
        directions = np.eye(terms.n_inputs, terms.n)
        points, directions = np.broadcast_arrays(points[:, :, None], directions[:, None])
        gradients = terms.derivative(points, directions).swapaxes(0, 1)  # (point, monomial, n)

        seasons = np.arange(terms.n_waves) / terms.n_waves * terms.period
        thetas = np.einsum("wt,iwc->tic", terms.annual_waves(seasons), self.theta)
        jacobians = thetas[:, None] @ gradients  # (season, point, n, n)
        return float(np.abs(np.linalg.eigvals(jacobians)).max())

    @cached_property
    def slowest_time_scale(self) -> float:
        """γ plus the longest e-folding time, which is bounded so that it is always finite."""
        ratio = NONLINEAR_TIME_SCALE_RATIO if self.terms.nonlinear else LINEAR_TIME_SCALE_RATIO
        lower_bound = (self.fastest_rate or 1.0) / ratio
        slowest_rate = float(np.abs(self.eigenvalues.real).min())
        return self.noise.gamma + 1 / max(slowest_rate, lower_bound)
