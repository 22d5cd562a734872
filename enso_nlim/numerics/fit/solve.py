"""The one solve: moment equations, with constraints and shrinkage, to the drift Θ."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .. import Array
from ..sde import linear
from ..sde.terms import Basis
from .moments import Moments
from .restriction import Group, Restriction

SHRUNK_PARTS = ("harmonics", "cross", "quadratic")


def penalties(basis: Basis, shrink: Mapping[str, float]) -> Array:
    """The ridge weight of each standardised coefficient, as (n, waves, terms)."""
    out = np.zeros((basis.n, basis.waves, basis.terms))
    out[:, :, basis.linear] += shrink.get("cross", 0) * (1 - np.eye(basis.n))[:, None]
    out[:, :, : len(basis.pairs)] += shrink.get("quadratic", 0)
    out[:, 1:] += shrink.get("harmonics", 0)
    return out


@dataclass(frozen=True, eq=False)
class Solver:
    """What is known about Θ before the data. A LIM has no `constant` term."""

    basis: Basis
    constant: bool
    restriction: Restriction | None = None
    penalty: Array | None = None

    @property
    def active(self) -> Array:
        """The features that are both terms of the drift and moment equations."""
        index = np.arange(self.basis.size)
        return index[self.constant | ((index + 1) % self.basis.terms != 0)]

    @property
    def unknowns(self) -> int:
        """The most coefficients that the data alone must determine in one equation."""
        if self.restriction:
            free = [g.directions.shape[2] / len(g.equations) for g in self.restriction.groups]
            return int(np.ceil(max(free))) * self.basis.waves
        return len(self.active)

    def solve(self, moments: Moments, gamma: float) -> Array:
        """Θ as (n, waves, terms)."""
        basis, active = self.basis, self.active
        left, right = moments.equations(gamma)
        theta = np.zeros((basis.n, basis.size))
        if self.restriction is None and self.penalty is None:
            theta[:, active] = np.linalg.solve(left[np.ix_(active, active)].T, right[:, active].T).T
        else:
            hessian, target = self._least_squares(moments, gamma)
            for group in self._groups():
                theta[group.equations] = self._solve_group(group, hessian, target)
        if moments.stencil.method == "logm":
            lag = moments.stencil.lag * moments.stencil.interval
            theta[:, :-1] = linear.logarithm(np.eye(basis.n) + lag * theta[:, :-1], lag)
        return theta.reshape(basis.n, basis.waves, basis.terms)

    def condition(self, moments: Moments, gamma: float) -> float:
        """The condition number of the system that `solve` inverts."""
        if self.restriction is None and self.penalty is None:
            left = moments.equations(gamma)[0]
            return float(np.linalg.cond(left[np.ix_(self.active, self.active)]))
        hessian, _ = self._least_squares(moments, gamma)
        matrices = [self._reduced(group, hessian)[0] for group in self._groups()]
        return max((float(np.linalg.cond(m)) for m in matrices if m.size), default=1.0)

    def _least_squares(self, moments: Moments, gamma: float) -> tuple[Array, Array]:
        """Weighted by ⟨ψψᵀ⟩⁻¹, so that the result does not depend on units or offsets."""
        active = self.active
        spread, axes = np.linalg.eigh(moments.means["psi"][np.ix_(active, active)])
        keep = spread > 1e-12 * spread[-1]
        whiten = axes[:, keep] / np.sqrt(spread[keep])
        left, right = (side[:, active] @ whiten for side in moments.equations(gamma))
        return left @ left.T, right @ left.T

    def _groups(self) -> list[Group]:
        if self.restriction:
            return self.restriction.groups
        terms = self.basis.terms
        free = np.eye(terms)[None, :, : terms - (not self.constant)]
        return [Group(np.array([i]), np.zeros((1, terms)), free) for i in range(self.basis.n)]

    def _reduced(self, group: Group, hessian: Array) -> tuple[Array, Array, Array, list[Array]]:
        basis = self.basis
        free = np.array([np.kron(np.eye(basis.waves), d) for d in group.directions])
        offset = np.pad(group.offset, ((0, 0), (0, basis.size - basis.terms)))
        curvatures = [
            hessian if self.penalty is None else hessian + np.diag(self.penalty[i].ravel())
            for i in group.equations
        ]
        matrix = sum(f.T @ h @ f for f, h in zip(free, curvatures, strict=True))
        return np.asarray(matrix), free, offset, curvatures

    def _solve_group(self, group: Group, hessian: Array, target: Array) -> Array:
        matrix, free, offset, curvatures = self._reduced(group, hessian)
        parts = zip(free, group.equations, offset, curvatures, strict=True)
        gradient = sum(f.T @ (target[i] - h @ base) for f, i, base, h in parts)
        return offset + free @ np.linalg.solve(matrix, gradient)
