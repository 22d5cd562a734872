"""The one stochastic system behind every model: a drift, a noise and a wall."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .. import Array
from .terms import Basis


@dataclass(frozen=True, eq=False)
class Barrier:
    """The paper's wall, with distance measured as ‖(x − center) / scale‖."""

    center: Array
    scale: Array
    radius: float
    steepness: float
    rate: float


@dataclass(frozen=True, eq=False)
class System:
    """dz/dt = Θ(t) φ(z) + noise, for the standardised state z = (x − center) / scale.

    `theta` is (n, waves, terms). `Q` is the annual mean, and exp(`amplitude` · h(t)) is each
    variable's noise variance relative to it.
    """

    basis: Basis
    theta: Array
    Q: Array
    gamma: float
    amplitude: Array
    center: Array
    scale: Array
    wall: Barrier | None = None

    @property
    def gaussian(self) -> bool:
        """Whether linear theory gives the statistics exactly."""
        return not (self.basis.pairs or self.basis.harmonics or self.wall)

    def standardize(self, x: Array) -> Array:
        return (x - self.center) / self.scale

    def restore(self, z: Array) -> Array:
        return z * self.scale + self.center

    def in_data_units(self, theta: Array) -> Array:
        """Θ (..., n, waves, terms) for x instead of z."""
        return theta @ self.basis.substitution(self.center, self.scale) * self.scale[:, None, None]

    def about(self, center: Array, scale: Array) -> "System":
        """The same system, standardised with another centre and scale."""
        shift, ratio = self.standardize(center), scale / self.scale
        theta = (
            self.theta @ self.basis.substitution(-shift / ratio, 1 / ratio) / ratio[:, None, None]
        )
        Q = self.Q / np.outer(ratio, ratio)
        return replace(self, theta=theta, Q=Q, center=center, scale=scale)

    def theta_at(self, time: float | None) -> Array:
        """Θ at a time of year, or its annual mean."""
        return self.theta[:, 0] if time is None else self.basis.cycle(time) @ self.theta

    def drift(self, z: Array) -> Array:
        """The annual-mean drift at states (n, points)."""
        return self.theta[:, 0] @ self.basis.features(z)

    def jacobian(self, z: Array | None = None, time: float | None = None) -> Array:
        """∂ drift / ∂z, by default at the centre."""
        theta = self.theta_at(time)
        if z is None:
            return theta[:, self.basis.linear]
        n = self.basis.n
        return theta @ self.basis.slope(np.repeat(z[:, None], n, axis=1), np.eye(n))

    def noise_scale(self, time: Array | float) -> Array:
        """Each variable's noise amplitude relative to its annual r.m.s., as (n, ...)."""
        return np.exp(0.5 * self.amplitude @ self.basis.cycle(time))

    @cached_property
    def eigenvalues(self) -> Array:
        return np.linalg.eigvals(self.jacobian())

    @cached_property
    def rate(self) -> float:
        """The fastest rate within two standard deviations of the centre, in any season."""
        basis = self.basis
        points: list[Array | None] = [None]
        if basis.pairs:
            axes = np.eye(basis.n)[np.unique(basis.factors)]
            points += [*(2 * axes), *(-2 * axes)]
        times = np.arange(basis.waves) / basis.waves * basis.period
        jacobians = np.array([self.jacobian(z, t) for z in points for t in times])
        return float(np.abs(np.linalg.eigvals(jacobians)).max())

    @cached_property
    def memory(self) -> float:
        """The slowest time scale, bounded so that a neutral mode leaves it finite."""
        fastest = self.rate or 1.0
        floor = fastest / (100 if self.basis.pairs else 10_000)
        return self.gamma + 1 / max(float(np.abs(self.eigenvalues.real).min()), floor)
