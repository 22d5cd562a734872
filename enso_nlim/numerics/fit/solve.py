"""The solution of the moment equations Θ · left = right, under constraints and shrinkage.

Without either, the equations are square and are solved exactly. Otherwise Θ minimises

    tr[(right − Θ · left) ⟨ψ ψᵀ⟩⁻¹ (right − Θ · left)ᵀ] + Σ penalty · Θ²

over the coefficients that the constraints leave free. The first term is the generalised method of
moments (Hansen 1982), whose weight makes it independent of units and offsets. The second is a
ridge penalty (Hoerl & Kennard 1970).

Here `left` and ⟨ψ ψᵀ⟩ are (..., feature, feature), and `right` is (..., n, feature). Any leading
axes are separate problems.

References
----------
Hansen, L. P. (1982). Large sample properties of generalized method of moments estimators.
Econometrica, 50, 1029-1054.

Hoerl, A. E. and Kennard, R. W. (1970). Ridge regression: Biased estimation for nonorthogonal
problems. Technometrics, 12, 55-67.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .. import Array
from ..sde.terms import Terms
from .restriction import Group, Restriction

SHRUNK_PARTS = ("harmonics", "cross", "quadratic")
_NEGLIGIBLE_VARIANCE = 1e-12
"""A combination of instruments with less than this share of the largest variance gets no weight."""


def penalties(terms: Terms, shrink: Mapping[str, float]) -> Array:
    """Return the ridge penalty of each standardised coefficient, as (n, wave, monomial).

    "cross" applies to the entries of A off its diagonal, "quadratic" to the products, and
    "harmonics" to every wave but the annual mean. Where several apply, they add.
    """
    penalty = np.zeros((terms.n, terms.n_waves, terms.n_monomials))
    off_diagonal = 1 - np.eye(terms.n)
    penalty[:, :, terms.state_columns] += shrink.get("cross", 0) * off_diagonal[:, None]
    penalty[:, :, : len(terms.products)] += shrink.get("quadratic", 0)
    penalty[:, 1:] += shrink.get("harmonics", 0)
    return penalty


@dataclass(frozen=True, eq=False)
class Solver:
    """Solves for Θ, given what is known about it before the data.

    Attributes
    ----------
    has_constant
        Whether the standardised drift has a constant term. A LIM without forcing has none.
    restriction
        The constraints, if there are any.
    penalty
        The result of `penalties`, or None if that is all zero.
    steady_constant
        Whether the constant has no harmonics, though the other terms do. `restriction` must then
        leave the constant out.
    """

    terms: Terms
    has_constant: bool
    restriction: Restriction | None = None
    penalty: Array | None = None
    steady_constant: bool = False

    def solve(self, left: Array, right: Array, psi: Array) -> Array:
        """Return Θ as (..., n, wave, monomial). `psi` is ⟨ψ ψᵀ⟩."""
        theta = np.zeros(right.shape)
        if self._is_square:
            active = self.active_features
            square = left[..., active[:, None], active]
            theta[..., active] = np.linalg.solve(square.mT, right[..., active].mT).mT
        else:
            hessian, target = self._normal_equations(left, right, psi)
            for group in self._groups():
                theta[..., group.equations, :] = self._solve_group(group, hessian, target)
        return theta.reshape(*theta.shape[:-1], self.terms.n_waves, self.terms.n_monomials)

    def condition(self, left: Array, right: Array, psi: Array) -> float:
        """Return the largest condition number among the matrices that `solve` inverts."""
        if self._is_square:
            active = self.active_features
            return float(np.linalg.cond(left[np.ix_(active, active)]))
        hessian, _ = self._normal_equations(left, right, psi)
        matrices = [
            _reduce(self._free_directions(group), self._penalized(hessian, group))
            for group in self._groups()
        ]
        return max((float(np.linalg.cond(m)) for m in matrices if m.size), default=1.0)

    @property
    def active_features(self) -> Array:
        """The features that serve both as terms and as instruments: all but an absent constant."""
        features = np.arange(self.terms.n_features)
        waves, monomials = np.divmod(features, self.terms.n_monomials)
        is_active = monomials < self.terms.n_monomials - 1
        if self.has_constant:
            is_active |= (waves == 0) | (not self.steady_constant)
        return features[is_active]

    @property
    def unknowns(self) -> int:
        """The most coefficients that the data must determine in one equation."""
        if self.restriction is None:
            return len(self.active_features)
        free_per_equation = [
            group.directions.shape[2] / len(group.equations) for group in self.restriction.groups
        ]
        return int(np.ceil(max(free_per_equation))) * self.terms.n_waves + self.steady_constant

    @property
    def _is_square(self) -> bool:
        return self.restriction is None and self.penalty is None

    def _normal_equations(self, left: Array, right: Array, psi: Array) -> tuple[Array, Array]:
        """Return H = left W leftᵀ and b = right W leftᵀ, where W = ⟨ψ ψᵀ⟩⁻¹.

        Up to a constant, the weighted misfit of equation i is θᵢ H θᵢᵀ − 2 bᵢ θᵢᵀ.
        """
        active = self.active_features
        variances, axes = np.linalg.eigh(psi[..., active[:, None], active])
        usable = variances > _NEGLIGIBLE_VARIANCE * variances[..., -1:]
        whitening = axes / np.sqrt(np.where(usable, variances, np.inf))[..., None, :]
        whitened_left = left[..., active] @ whitening
        whitened_right = right[..., active] @ whitening
        return whitened_left @ whitened_left.mT, whitened_right @ whitened_left.mT

    def _groups(self) -> list[Group]:
        """Return the groups of coupled equations. Without constraints, each equation is one."""
        if self.restriction:
            return self.restriction.groups
        monomials = self.terms.n_monomials
        free = monomials if self.has_constant and not self.steady_constant else monomials - 1
        directions = np.eye(monomials)[None, :, :free]
        offset = np.zeros((1, monomials))
        return [Group(np.array([i]), offset, directions) for i in range(self.terms.n)]

    def _free_directions(self, group: Group) -> Array:
        """Return the group's directions repeated for each wave, as (equation, feature, free)."""
        waves = np.eye(self.terms.n_waves)
        repeated = np.array([np.kron(waves, directions) for directions in group.directions])
        if not self.steady_constant:
            return repeated
        count = len(group.equations)
        constants = np.zeros((count, self.terms.n_features, count))
        constants[:, self.terms.n_monomials - 1] = np.eye(count)
        return np.concatenate([repeated, constants], axis=2)

    def _penalized(self, hessian: Array, group: Group) -> list[Array]:
        """Return Hᵢ, which is H plus the ridge penalty, for each equation i of a group."""
        if self.penalty is None:
            return [hessian] * len(group.equations)
        return [hessian + np.diag(self.penalty[i].ravel()) for i in group.equations]

    def _solve_group(self, group: Group, hessian: Array, target: Array) -> Array:
        """Return the rows of Θ for one group, as (..., equation, feature).

        Each row is θᵢ = offsetᵢ + Nᵢ u, with the free directions Nᵢ. The free values u solve

            (Σ Nᵢᵀ Hᵢ Nᵢ) u = Σ Nᵢᵀ (bᵢ − Hᵢ offsetᵢ).
        """
        directions = self._free_directions(group)
        hessians = self._penalized(hessian, group)
        harmonic_features = self.terms.n_features - self.terms.n_monomials
        offsets = np.pad(group.offset, ((0, 0), (0, harmonic_features)))
        gradient = sum(
            (target[..., i, :] - H @ offset) @ N
            for i, H, offset, N in zip(group.equations, hessians, offsets, directions, strict=True)
        )
        free_values = np.linalg.solve(
            _reduce(directions, hessians), np.asarray(gradient)[..., None]
        )
        return offsets + (directions @ free_values[..., None, :, :])[..., 0]


def _reduce(directions: Array, hessians: list[Array]) -> Array:
    """Return Σ Nᵢᵀ Hᵢ Nᵢ, the Hessian (..., free, free) of a group's free values."""
    return np.asarray(sum(N.T @ H @ N for N, H in zip(directions, hessians, strict=True)))
