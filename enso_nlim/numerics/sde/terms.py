"""The features of the drift: monomials φ(x), times annual harmonics h(t)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .. import Array

Monomial = tuple[int, ...]


def all_pairs(n: int) -> tuple[tuple[int, int], ...]:
    """Every (j, k) with j ≤ k, in the paper's order."""
    return tuple((j, k) for j in range(n) for k in range(j, n))


@dataclass(frozen=True)
class Basis:
    """φ = (x_j x_k for each of `pairs`, x, 1) and h = (1, cos ωt, sin ωt, cos 2ωt, ...)."""

    n: int
    pairs: tuple[tuple[int, int], ...] = ()
    harmonics: int = 0
    period: float = 1.0

    @cached_property
    def monomials(self) -> list[Monomial]:
        return [*self.pairs, *((j,) for j in range(self.n)), ()]

    @cached_property
    def factors(self) -> Array:
        """The j and the k of each pair, as two rows."""
        return np.array(self.pairs, dtype=np.int64).reshape(-1, 2).T.copy()

    @property
    def terms(self) -> int:
        return len(self.pairs) + self.n + 1

    @property
    def waves(self) -> int:
        return 2 * self.harmonics + 1

    @property
    def size(self) -> int:
        return self.waves * self.terms

    @property
    def linear(self) -> slice:
        return slice(len(self.pairs), len(self.pairs) + self.n)

    def features(self, z: Array, out: Array | None = None) -> Array:
        """φ of states (n, time), as (terms, time)."""
        if out is None:
            out = np.empty((self.terms, z.shape[1]))
        for row, (j, k) in enumerate(self.pairs):
            np.multiply(z[j], z[k], out=out[row])
        out[self.linear] = z
        out[-1] = 1
        return out

    def slope(self, z: Array, velocity: Array) -> Array:
        """dφ/dt by the product rule."""
        j, k = self.factors
        return np.vstack([velocity[j] * z[k] + z[j] * velocity[k], velocity, np.zeros(z.shape[1])])

    def cycle(self, time: Array | float, over: float = 0.0) -> Array:
        """h(t), with the waves first; or its mean `over` a span that is centred on t."""
        angle = 2 * np.pi / self.period * np.asarray(time, dtype=float)
        waves = [np.ones_like(angle)]
        for m in range(1, self.harmonics + 1):
            damping = np.sinc(m * over / self.period)
            waves += [damping * np.cos(m * angle), damping * np.sin(m * angle)]
        return np.stack(waves)

    def modulate(self, features: Array, time: Array) -> Array:
        """ψ = h(t) ⊗ φ, as (size, time)."""
        if not self.harmonics:
            return features
        return (self.cycle(time)[:, None] * features).reshape(self.size, -1)

    def substitution(self, center: Array, scale: Array) -> Array:
        """The matrix T with φ((x − center) / scale) = T φ(x)."""
        first = len(self.pairs)
        matrix = np.zeros((self.terms, self.terms))
        for row, (j, k) in enumerate(self.pairs):
            matrix[row, row] = 1
            matrix[row, first + j] -= center[k]
            matrix[row, first + k] -= center[j]
            matrix[row, -1] = center[j] * center[k]
            matrix[row] /= scale[j] * scale[k]
        matrix[self.linear, self.linear] = np.diag(1 / scale)
        matrix[self.linear, -1] = -center / scale
        matrix[-1, -1] = 1
        return matrix

    def split(self, theta: Array) -> tuple[Array, Array, Array]:
        """B, A and C from Θ of shape (..., n, terms)."""
        shape = (*theta.shape[:-1], self.n, self.n)
        # A LIM of 500 variables would otherwise allocate a gigabyte of zeros.
        B = np.zeros(shape) if self.pairs else np.broadcast_to(0.0, shape)
        if self.pairs:
            B[..., self.factors[0], self.factors[1]] = theta[..., : len(self.pairs)]
        return B, theta[..., self.linear], theta[..., -1]
