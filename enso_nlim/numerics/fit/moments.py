"""The one moment routine.

Every estimator asks that the innovation e = (y₀ + c y₁) − Θ (F₀ + c F₁) be orthogonal to the
features ψ(t). y₀ and y₁ are the first and second differences of the state, and F₀ and F₁ stand
for the features and their rate of change. So one Gram matrix of these rows serves them all.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .. import Array, threads
from ..sde.terms import Basis
from .record import BLOCK, Record

LONG_STRETCH = 100


@dataclass(frozen=True)
class Stencil:
    """How consecutive samples become the rows (ψ, F₀, y₀, F₁, y₁)."""

    basis: Basis
    method: str
    colored: bool
    interval: float
    lag: int = 1

    @property
    def span(self) -> int:
        """The number of samples that follow the first."""
        if not self.colored:
            return self.lag
        return 3 if self.method == "integral" else 2

    @cached_property
    def parts(self) -> dict[str, slice]:
        size, n = self.basis.size, self.basis.n
        widths = {"psi": size, "F0": size * (self.method == "integral"), "y0": n}
        widths |= {"F1": size, "y1": n} if self.colored else {}
        ends = np.cumsum(list(widths.values())).tolist()
        parts = {k: slice(end - w, end) for (k, w), end in zip(widths.items(), ends, strict=True)}
        return parts if self.method == "integral" else parts | {"F0": parts["psi"]}

    @property
    def width(self) -> int:
        return max(part.stop for part in self.parts.values())

    def weight(self, gamma: float) -> float:
        """c: the multiple of the second difference that cancels the noise's memory."""
        if self.method == "integral" and gamma:
            return -self.interval / math.expm1(-self.interval / gamma)
        return gamma

    def rows(self, z: Array, start: float) -> Array:
        """The rows (width, stencils) of samples z (n, time). A gap gives NaN."""
        basis, dt, at = self.basis, self.interval, self.parts
        count = z.shape[1] - self.span
        out = np.empty((self.width, count))

        def shifted(values: Array, by: int) -> Array:
            return values[:, by : by + count]

        np.subtract(shifted(z, self.lag), shifted(z, 0), out=out[at["y0"]])
        out[at["y0"]] *= 1 / (dt * self.lag)
        if self.colored:
            out[at["y1"]] = np.diff(z[:, : count + 2], 2, axis=1) / dt**2
        if self.method == "integral":
            psi = basis.modulate(basis.features(z), start + dt * np.arange(z.shape[1]))
            ahead = [shifted(psi, k) for k in range(self.span + 1)]
            out[at["psi"]] = ahead[0]
            if self.colored:
                # Both means use only later samples: correlations have a kink at lag zero.
                first = (9 * ahead[0] + 19 * ahead[1] - 5 * ahead[2] + ahead[3]) / 24
                second = (13 * (ahead[1] + ahead[2]) - ahead[0] - ahead[3]) / 24
                out[at["F0"]], out[at["F1"]] = first, (second - first) / dt
            else:
                out[at["F0"]] = (ahead[0] + ahead[1]) / 2
            return out

        now = shifted(z, 0)
        phi = basis.features(now, out[: basis.terms])
        slope = basis.slope(now, out[at["y0"]]) if self.colored else None
        if basis.harmonics:
            middle = start + dt * (np.arange(count) + 0.5)
            out[at["psi"]] = basis.modulate(phi, middle)
            if slope is not None:
                slope = (basis.modulate(phi + dt * slope, middle + dt) - out[at["psi"]]) / dt
        if slope is not None:
            out[at["F1"]] = slope
        return out

    def of(self, record: Record, member: int, first: int, last: int) -> Array:
        """The rows of part of a record."""
        return self.rows(record.block(member, first, last), record.start + first * self.interval)

    def mixture(self, theta: Array, weight: float) -> Array:
        """The matrix that turns rows into (y₀ + weight y₁) − Θ (F₀ + weight F₁)."""
        at, n = self.parts, self.basis.n
        out = np.zeros((n, self.width))
        out[:, at["y0"]], out[:, at["F0"]] = np.eye(n), -theta.reshape(n, -1)
        if weight:
            out[:, at["y1"]], out[:, at["F1"]] = weight * np.eye(n), -weight * theta.reshape(n, -1)
        return out


def gram(stencil: Stencil, record: Record, span: tuple[int, int, int]) -> Array:
    """The sum of outer products of the complete rows in a span."""
    rows = stencil.of(record, *span)
    if not record.complete:
        rows = rows[:, ~np.isnan(rows).any(axis=0)]
    return rows @ rows.T


def count(stencil: Stencil, sums: Array) -> int:
    """The number of stencils in a Gram matrix, which is the constant feature's own sum."""
    return round(sums[stencil.basis.terms - 1, stencil.basis.terms - 1])


def block_size(stencil: Stencil) -> int:
    return int(np.clip(4_000_000 // stencil.width, 256, BLOCK))


def accumulate(stencil: Stencil, record: Record) -> Array:
    """The Gram matrix of a whole record, summed in an order that threads do not change."""
    spans = list(record.spans(stencil.span, block_size(stencil)))
    zero = np.zeros((stencil.width, stencil.width))

    def total(part: list[tuple[int, int, int]]) -> Array:
        return sum((gram(stencil, record, span) for span in part), zero)

    shares = 8 if record.count > 20 * BLOCK else 1
    with threads.single_blas():
        return sum(threads.spread(total, [spans[i::shares] for i in range(shares)]), zero)


@dataclass(frozen=True, eq=False)
class Moments:
    """Means against ψ(t), so that Θ (F0 + c F1) = y0 + c y1."""

    stencil: Stencil
    products: Array
    """The mean Gram matrix over whole stencils."""
    count: int
    means: dict[str, Array]
    per_lag: bool = False
    """Whether each lag has its own number of pairs, as in the paper."""

    def equations(self, gamma: float) -> tuple[Array, Array]:
        m, c = self.means, self.stencil.weight(gamma)
        return (m["F0"] + c * m["F1"], m["y0"] + c * m["y1"]) if c else (m["F0"], m["y0"])

    def residual_covariance(self, theta: Array) -> Array:
        mixture = self.stencil.mixture(theta, 0)
        return mixture @ self.products @ mixture.T


def matched(stencil: Stencil, sums: Array) -> Moments:
    """Moments in which every lag is averaged over the same stencils."""
    stencils = count(stencil, sums)
    products = sums / max(stencils, 1)
    means = {name: products[part, stencil.parts["psi"]] for name, part in stencil.parts.items()}
    return Moments(stencil, products, stencils, means)


def measure(stencil: Stencil, record: Record) -> Moments:
    """A record's moments.

    The paper's lags each use all their pairs. In a record of many short pieces, the unequal
    samples would swamp the differences between lags, so there whole stencils are used.
    """
    moments = matched(stencil, accumulate(stencil, record))
    if stencil.method != "forward" or stencil.basis.harmonics or not moments.count:
        return moments
    stretches = record.stretches[np.diff(record.stretches[:, 1:])[:, 0] > stencil.span]
    if len(stretches) > 1 and moments.count < LONG_STRETCH * len(stretches):
        return moments
    ends = [record.block(member, last - 2, last) for member, _, last in stretches]
    return _per_lag(moments, np.stack(ends, axis=2))


def _per_lag(moments: Moments, ends: Array) -> Moments:
    """Add the last two samples (n, 2, stretch) of each stretch to the lags that can use them."""
    stencil, m = moments.stencil, moments.means
    basis, dt, x = stencil.basis, stencil.interval, stencil.basis.linear

    def extended(mean: Array, size: int, rows: Array, phi: Array) -> Array:
        return (mean * size + rows @ phi.T) / (size + phi.shape[1])

    paired, size = dict(m), moments.count
    if stencil.colored:
        phi, velocity = basis.features(ends[:, 0]), (ends[:, 1] - ends[:, 0]) / dt
        rows = {"psi": phi, "y0": velocity, "F1": basis.slope(ends[:, 0], velocity)}
        paired = {name: extended(m[name], size, rows[name], phi) for name in rows}
        size += phi.shape[1]
    last = basis.features(ends[:, 1])
    G = extended(paired["psi"], size, last, last)
    D0, D1 = G[x], paired["psi"][x] + dt * paired["y0"]
    means = {"psi": G, "F0": G, "y0": (D1 - D0) / dt}
    if stencil.colored:
        D2 = m["psi"][x] + 2 * dt * m["y0"] + dt**2 * m["y1"]
        degree = np.array([len(monomial) for monomial in basis.monomials])[:, None]
        means["y1"] = (D2 - 2 * D1 + D0) / dt**2
        means["F1"] = paired["F1"] + degree * (paired["psi"] - G) / dt
    for name in means.keys() - {"psi", "F0"}:
        means[name][:, -1] = 0  # The equation for φ = 1 is the mean balance.
    return Moments(stencil, moments.products, moments.count, means, per_lag=True)
