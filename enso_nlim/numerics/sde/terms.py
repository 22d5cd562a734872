"""The terms of the drift: monomials φ(x), each multiplied by annual harmonics h(t).

The drift is Θ ψ, with the features ψ = h(t) ⊗ φ(x). Without seasons h = 1, and for the paper's
nLIM φ = (x x, x, 1), so that Θ = [B | A | C].
"""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .. import Array

Monomial = tuple[int, ...]
"""A monomial is the sorted indices of its factors: (0, 0, 1) is x₀² x₁, and () is 1."""


def of_degree(n: int, degree: int) -> tuple[Monomial, ...]:
    """Return every monomial of one degree in n variables, in the order of the paper's Eq. (32)."""
    return tuple(itertools.combinations_with_replacement(range(n), degree))


def factorizations(monomial: Monomial) -> list[tuple[Monomial, Monomial]]:
    """Return each way to deal the factors out to two monomials.

    Equal factors count as different ones, so x² gives (x, x) twice, as the binomial theorem needs.
    """
    pairs = []
    for goes_first in itertools.product((True, False), repeat=len(monomial)):
        choices = list(zip(monomial, goes_first, strict=True))
        first = tuple(factor for factor, is_first in choices if is_first)
        second = tuple(factor for factor, is_first in choices if not is_first)
        pairs.append((first, second))
    return pairs


def with_divisors(products: Iterable[Monomial]) -> tuple[Monomial, ...]:
    """Return the products and every product that divides one of them, by increasing degree.

    A change of origin brings the divisors in: (z + c)³ has a term in z².
    """
    given = set(products)
    found = set(given)
    for product in given:
        if len(product) > 2:
            found.update(part for part, _ in factorizations(product) if len(part) > 1)
    return tuple(sorted(found, key=lambda monomial: (len(monomial), monomial)))


def label(monomial: Monomial, names: Sequence[str]) -> str:
    """Return a monomial as text, such as '1', 'sst', 'sst*d20' or 'sst^3'."""
    factors = []
    for index in dict.fromkeys(monomial):
        power = monomial.count(index)
        factors.append(names[index] if power == 1 else f"{names[index]}^{power}")
    return "*".join(factors) or "1"


@dataclass(frozen=True)
class Terms:
    """The monomials φ = (products, x, f, 1) and the waves h = (1, cos ωt, sin ωt, cos 2ωt, ...).

    Attributes
    ----------
    n
        The number of variables x.
    products
        The monomials of degree two or more. They must be complete, as `with_divisors` makes them.
    harmonics
        The number of annual harmonics.
    period
        The length of a year, 2π/ω.
    forcings
        The number of forcing series f. In a monomial they have the indices n, n + 1 and so on.
    saturation
        If given, each factor of a product is clipped to ± this. Within that box the drift is the
        polynomial, and beyond it the products grow no more.
    """

    n: int
    products: tuple[Monomial, ...] = ()
    harmonics: int = 0
    period: float = 1.0
    forcings: int = 0
    saturation: float | None = None

    @property
    def nonlinear(self) -> bool:
        return bool(self.products)

    @property
    def n_inputs(self) -> int:
        """The number of series that φ is made of: the variables and the forcings."""
        return self.n + self.forcings

    @property
    def n_monomials(self) -> int:
        """The length of φ."""
        return len(self.products) + self.n_inputs + 1

    @property
    def n_waves(self) -> int:
        """The length of h."""
        return 2 * self.harmonics + 1

    @property
    def n_features(self) -> int:
        """The length of ψ, which is the number of coefficients in each equation."""
        return self.n_waves * self.n_monomials

    @property
    def state_columns(self) -> slice:
        """The place of x within φ, and so of A within Θ."""
        first = len(self.products)
        return slice(first, first + self.n)

    @cached_property
    def monomials(self) -> list[Monomial]:
        """The entries of φ, in order."""
        return [*self.products, *of_degree(self.n_inputs, 1), ()]

    @cached_property
    def column(self) -> dict[Monomial, int]:
        """The place of each monomial within φ."""
        return {monomial: index for index, monomial in enumerate(self.monomials)}

    @cached_property
    def factors(self) -> Array:
        """The two entries of φ that multiply to give each product, as (2, product).

        Neither is a later product, so the products can be computed in order.
        """
        pairs = [
            (self.column[product[:-1]], self.column[product[-1:]]) for product in self.products
        ]
        return np.array(pairs, dtype=np.int64).reshape(-1, 2).T.copy()

    def features(self, z: Array, out: Array | None = None) -> Array:
        """Return φ as (monomial, ...), from the inputs z as (input, ...).

        If z holds only the variables, the forcings are taken to be zero.
        """
        if out is None:
            out = np.empty((self.n_monomials, *z.shape[1:]))
        first_input = len(self.products)
        end_of_inputs = first_input + len(z)
        out[first_input:end_of_inputs] = z
        out[end_of_inputs:-1] = 0
        out[-1] = 1
        if self.saturation is not None:
            out[first_input:end_of_inputs] = np.clip(z, -self.saturation, self.saturation)
        for row, (j, k) in enumerate(self.factors.T):
            np.multiply(out[j], out[k], out=out[row])
        if self.saturation is not None:
            out[first_input:end_of_inputs] = z  # The linear terms are not clipped.
        return out

    def derivative(self, z: Array, velocity: Array) -> Array:
        """Return dφ/dt as (monomial, ...) by the product rule, from z and dz/dt as (input, ...)."""
        if self.saturation is not None:
            return self._saturated_derivative(z, velocity, self.saturation)
        phi = self.features(z)
        rates = np.zeros_like(phi)
        first_input = len(self.products)
        rates[first_input : first_input + len(velocity)] = velocity
        for row, (j, k) in enumerate(self.factors.T):
            rates[row] = rates[j] * phi[k] + phi[j] * rates[k]
        return rates

    def _saturated_derivative(self, z: Array, velocity: Array, limit: float) -> Array:
        """Return `derivative`, where a factor that is clipped does not move."""
        is_free = np.abs(z[: len(velocity)]) <= limit
        polynomial = replace(self, saturation=None)
        rates = polynomial.derivative(np.clip(z, -limit, limit), is_free * velocity)
        first_input = len(self.products)
        rates[first_input : first_input + len(velocity)] = velocity
        return rates

    def annual_waves(self, time: Array | float, over: float = 0.0) -> Array:
        """Return h(t) as (wave, ...), or its mean over a span of length `over` centred on t.

        That mean multiplies harmonic m by sinc(m · over / period).
        """
        angle = 2 * np.pi / self.period * np.asarray(time, dtype=float)
        waves = [np.ones_like(angle)]
        for m in range(1, self.harmonics + 1):
            damping = np.sinc(m * over / self.period)
            waves.append(damping * np.cos(m * angle))
            waves.append(damping * np.sin(m * angle))
        return np.stack(waves)

    def modulate(self, phi: Array, time: Array, over: float = 0.0) -> Array:
        """Return ψ = h(t) ⊗ φ as (feature, ..., time), from φ as (monomial, ..., time)."""
        if not self.harmonics:
            return phi
        middle_axes = [1] * (phi.ndim - 1)
        waves = self.annual_waves(time, over).reshape(self.n_waves, *middle_axes, -1)
        return (waves * phi).reshape(self.n_features, *phi.shape[1:])

    def substitution(self, center: Array, scale: Array) -> Array:
        """Return the matrix T (monomial, monomial) with φ((x − center) / scale) = T φ(x).

        Each row is the expansion of one product of the factors (x_j − center_j) / scale_j. With a
        `saturation`, it holds where no factor is clipped.
        """
        matrix = np.zeros((self.n_monomials, self.n_monomials))
        for row, product in enumerate(self.products):
            denominator = math.prod(scale[j] for j in product)
            for kept, replaced in factorizations(product):
                coefficient = math.prod(-center[j] for j in replaced)
                matrix[row, self.column[kept]] += coefficient / denominator
        inputs = slice(len(self.products), -1)
        matrix[inputs, inputs] = np.diag(1 / scale)
        matrix[inputs, -1] = -center / scale
        matrix[-1, -1] = 1
        return matrix

    def split(self, theta: Array) -> tuple[Array, Array, Array]:
        """Return B (..., n, n, n), A (..., n, n) and C (..., n), from Θ (..., n, monomial)."""
        shape = (*theta.shape[:-1], self.n, self.n)
        pairs = [product for product in self.products if len(product) == 2]
        if pairs:
            j, k = np.transpose(pairs)
            B = np.zeros(shape)
            B[..., j, k] = theta[..., : len(pairs)]
        else:
            # A LIM of 500 variables would otherwise allocate a gigabyte of zeros.
            B = np.broadcast_to(0.0, shape)
        A = theta[..., self.state_columns]
        C = theta[..., -1]
        return B, A, C
