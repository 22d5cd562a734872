"""Linear constraints on the drift, turned into the free directions of a smaller problem.

Users state constraints in the data's units, such as the paper's Eq. (35). Their solutions are
Θ = offset + directions · u, for any free values u. This module finds those, and converts them to
the standardised variables that the fit works in.

An "entry" here is a position in the flattened Θ (n, monomial).
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from .. import Array
from ..sde.terms import Monomial, Terms, with_divisors

MAX_COUPLED = 6000
"""The most coefficients in one dense solve, which then takes a few seconds."""

Coefficient = tuple[int, Monomial]
"""An equation and a monomial: (i, (j, k)) is B, (i, (j,)) is A or F, and (i, ()) is C.

S[i, j] is no part of the drift, and is written (i, term_of_S(j)).
"""


def term_of_S(j: int) -> Monomial:
    """Return the stand-in for a monomial that marks column j of S. Stored models hold this form."""
    return (-1 - j,)


def column_of_S(term: Monomial) -> int | None:
    """Return the column of S that a term marks, or None for a monomial of the drift."""
    return -1 - term[0] if term and term[0] < 0 else None


@dataclass(frozen=True)
class Relation:
    """The constraint Σ weight · coefficient = value, in the data's units.

    `text` is what the user wrote, for messages.
    """

    weights: tuple[tuple[Coefficient, float], ...]
    value: float
    text: str

    @classmethod
    def zero(cls, coefficient: Coefficient, text: str) -> "Relation":
        """Return the constraint that one coefficient is zero."""
        return cls(((coefficient, 1.0),), 0.0, text)

    @property
    def coefficients(self) -> list[Coefficient]:
        return [coefficient for coefficient, _ in self.weights]

    @property
    def products(self) -> list[Coefficient]:
        """Those of the coefficients that belong to products."""
        return [(equation, term) for equation, term in self.coefficients if len(term) > 1]

    @property
    def sets_zero(self) -> bool:
        """Whether all that it says is that one coefficient is zero."""
        return len(self.weights) == 1 and self.value == 0

    @property
    def needs_products(self) -> bool:
        """Whether it gives a product a value, or ties one to a coefficient that a LIM has."""
        if not self.products:
            return False
        return self.value != 0 or len(self.products) < len(self.weights)


@dataclass(frozen=True, eq=False)
class Group:
    """Equations that constraints couple. Their standardised Θ is offset + directions · u.

    Attributes
    ----------
    equations
        The rows of Θ that belong to the group.
    offset
        One solution of the constraints, as (equation, monomial). It applies to the annual mean.
    directions
        An orthonormal basis of the changes that the constraints allow, as (equation, monomial,
        free). It applies to the annual mean and to each harmonic.
    """

    equations: Array
    offset: Array
    directions: Array


@dataclass(frozen=True, eq=False)
class Restriction:
    """The solved constraints. `fixed` (n, monomial) has the fixed values, and NaN elsewhere."""

    groups: list[Group]
    fixed: Array

    def with_exact_values(self, theta: Array) -> Array:
        """Return Θ (..., n, wave, monomial) for x, without rounding error in its fixed entries."""
        exact = np.zeros(theta.shape[-3:])
        exact[:, 0] = self.fixed
        return np.where(np.isnan(self.fixed)[:, None], theta, exact)


class _Row(NamedTuple):
    """A relation, with its weights keyed by entry."""

    weights: dict[int, float]
    relation: Relation


class _Direction(NamedTuple):
    """A change that the constraints allow: these entries move in proportion to `vector`."""

    entries: list[int]
    vector: Array


def zero_coefficients(relations: Sequence[Relation]) -> set[Coefficient]:
    """Return the coefficients that a relation of their own sets to zero."""
    return {relation.coefficients[0] for relation in relations if relation.sets_zero}


def for_lim(relations: Sequence[Relation]) -> tuple[Relation, ...]:
    """Return the relations of an nLIM for a LIM that is fitted beside it.

    A relation that involves a product must not restrict the LIM's own coefficients, as a tie of A
    to an absent B would. So it is reduced to the zero that the LIM has anyway, and keeps its text.
    """
    return tuple(
        Relation.zero(relation.products[0], relation.text) if relation.needs_products else relation
        for relation in relations
    )


def used_products(
    n: int, candidates: Sequence[Monomial], relations: Sequence[Relation]
) -> tuple[Monomial, ...]:
    """Return the candidates that are not zero in every equation, and the products dividing them."""
    zeros = zero_coefficients(relations)
    used = [product for product in candidates if any((i, product) not in zeros for i in range(n))]
    return with_divisors(used)


def free_entries_of_S(n: int, relations: Sequence[Relation]) -> Array:
    """Return whether each entry of S (n, n) is free, rather than set to zero."""
    zeros = zero_coefficients(relations)
    return np.array([[(i, term_of_S(j)) not in zeros for j in range(n)] for i in range(n)])


def touches_constant(relations: Sequence[Relation]) -> bool:
    """Return whether any relation involves C."""
    return any(term == () for relation in relations for _, term in relation.coefficients)


def restrict(
    terms: Terms, relations: Sequence[Relation], center: Array, scale: Array, has_constant: bool
) -> Restriction:
    """Solve the relations, and express their solutions for z = (x − center) / scale.

    Without `has_constant`, the standardised drift has no constant term.
    """
    shape = (terms.n, terms.n_monomials)
    rows = _rows(terms, relations)
    offset, fixed, directions = _solve_relations(rows, terms.n * terms.n_monomials)
    directions += _unconstrained_directions(terms, rows, has_constant)

    to_standard = terms.substitution(-center / scale, 1 / scale)
    if not has_constant:
        to_standard[:, -1] = 0

    groups = []
    for equations, own_directions in _coupled_equations(terms, directions):
        _refuse_large_group(len(own_directions) * terms.n_waves)
        in_data_units = _as_matrix(terms, equations, own_directions)
        standardized = to_standard.T @ in_data_units / scale[equations, None, None]
        own_offset = offset.reshape(shape)[equations] @ to_standard / scale[equations, None]
        groups.append(Group(equations, own_offset, _orthonormal_basis(standardized)))
    return Restriction(groups, fixed.reshape(shape))


def _rows(terms: Terms, relations: Sequence[Relation]) -> list[_Row]:
    """Key each relation by entry. A coefficient that the drift lacks is zero, and drops out."""
    rows = []
    for relation in relations:
        weights = {
            equation * terms.n_monomials + terms.column[term]: weight
            for (equation, term), weight in relation.weights
            if term in terms.column
        }
        if weights:
            rows.append(_Row(weights, relation))
        elif relation.value:
            raise ValueError(
                f"constraint {relation.text!r} contradicts the model or another constraint, "
                "which makes that coefficient zero"
            )
    return rows


def _solve_relations(rows: list[_Row], size: int) -> tuple[Array, Array, list[_Direction]]:
    """Return one solution (entry), the fixed values (entry), and the free directions of the rows.

    Rows that share no entry are solved apart, which keeps the matrices small.
    """
    cluster_of_entry = _connected_components(size, [list(row.weights) for row in rows])
    clusters = defaultdict(list)
    for row in rows:
        any_entry = next(iter(row.weights))
        clusters[cluster_of_entry[any_entry]].append(row)

    offset = np.zeros(size)
    fixed = np.full(size, np.nan)
    directions = []
    for cluster in clusters.values():
        entries, solution, null_space = _solve_cluster(cluster)
        is_fixed = np.abs(null_space).sum(axis=1) < 1e-12
        offset[entries] = solution
        fixed[entries] = np.where(is_fixed, solution, np.nan)
        directions += [_Direction(entries, vector) for vector in null_space.T]
    return offset, fixed, directions


def _solve_cluster(cluster: list[_Row]) -> tuple[list[int], Array, Array]:
    """Return the entries that these rows involve, one solution, and a basis of the null space."""
    entries = sorted({entry for row in cluster for entry in row.weights})
    matrix = np.array([[row.weights.get(entry, 0.0) for entry in entries] for row in cluster])
    values = np.array([row.relation.value for row in cluster])
    largest_weights = np.abs(matrix).max(axis=1)
    matrix = matrix / largest_weights[:, None]
    values = values / largest_weights

    if len(entries) == 1:
        solution = values[:1] / matrix[0]  # This is exact, as least squares might not be.
        null_space = np.zeros((1, 0))
    else:
        solution, *_ = np.linalg.lstsq(matrix, values)
        null_space = linalg.null_space(matrix)
    if np.abs(matrix @ solution - values).max() > 1e-9 * np.abs(values).max():
        texts = dict.fromkeys(repr(row.relation.text) for row in cluster)
        raise ValueError(f"these constraints contradict each other: {', '.join(texts)}")
    return entries, solution, null_space


def _unconstrained_directions(
    terms: Terms, rows: list[_Row], has_constant: bool
) -> list[_Direction]:
    """Return a direction for each coefficient of the drift that no relation mentions."""
    mentioned = {entry for row in rows for entry in row.weights}
    directions = []
    for entry in range(terms.n * terms.n_monomials):
        is_constant = entry % terms.n_monomials == terms.n_monomials - 1
        if entry not in mentioned and (has_constant or not is_constant):
            directions.append(_Direction([entry], np.ones(1)))
    return directions


def _coupled_equations(
    terms: Terms, directions: list[_Direction]
) -> list[tuple[Array, list[_Direction]]]:
    """Return each set of equations that some direction moves together, with its directions."""
    moved = [[entry // terms.n_monomials for entry in d.entries] for d in directions]
    group_of_equation = _connected_components(terms.n, moved)
    by_group = defaultdict(list)
    for direction, equations in zip(directions, moved, strict=True):
        by_group[group_of_equation[equations[0]]].append(direction)
    return [
        (np.flatnonzero(group_of_equation == group), by_group[group])
        for group in np.unique(group_of_equation)
    ]


def _refuse_large_group(coefficients: int) -> None:
    if coefficients > MAX_COUPLED:
        raise ValueError(
            f"the constraints couple {coefficients} coefficients, and the limit is "
            f"{MAX_COUPLED}: use fewer variables or fix more coefficients"
        )


def _as_matrix(terms: Terms, equations: Array, directions: list[_Direction]) -> Array:
    """Return the directions of a group of equations as (equation, monomial, direction)."""
    matrix = np.zeros((len(equations), terms.n_monomials, len(directions)))
    for index, direction in enumerate(directions):
        equation, monomial = np.divmod(direction.entries, terms.n_monomials)
        matrix[np.searchsorted(equations, equation), monomial, index] = direction.vector
    return matrix


def _orthonormal_basis(directions: Array) -> Array:
    """Return orthonormal directions (equation, monomial, direction) that span the same space.

    Far from the origin the rows differ by many orders of magnitude, as (z + 300)³ has terms from
    1 to 300³. A plain QR factorisation rounds the small rows away, and the basis then breaks the
    constraints. With the largest rows first and pivoted columns, each row keeps its own relative
    precision.
    """
    if not directions.size:
        return directions
    vectors = directions.reshape(-1, directions.shape[2])
    vectors = vectors / np.linalg.norm(vectors, axis=0)
    largest_first = np.argsort(-np.abs(vectors).max(axis=1), kind="stable")
    orthonormal, *_ = linalg.qr(vectors[largest_first], mode="economic", pivoting=True)
    basis = np.empty(vectors.shape)
    basis[largest_first] = orthonormal
    return basis.reshape(directions.shape)


def _connected_components(size: int, links: list[list[int]]) -> Array:
    """Label `size` nodes, so that the nodes in each list of `links` share a label."""
    edges = np.array([(link[0], node) for link in links for node in link], int).reshape(-1, 2)
    graph = sparse.coo_matrix((np.ones(len(edges)), edges.T), shape=(size, size))
    _, labels = connected_components(graph, directed=False)
    return labels
