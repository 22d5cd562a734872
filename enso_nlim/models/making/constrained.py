"""Constraints applied to a model's terms: the products that they add, and their linear relations.

A product that a constraint names, and does not set to zero, becomes a term of the nLIM. "only" and
the presets then speak of all the terms that the model has.
"""

import itertools
from collections.abc import Iterable, Iterator, Sequence, Set
from typing import NamedTuple

from ...errors import warn
from ...numerics.fit.restriction import Coefficient, Relation, term_of_S
from ...numerics.sde.terms import Monomial, label, of_degree
from ..fitted import Labels
from .constraints import Constraint, EnergyConserving, Only
from .terms import Products


class Constrained(NamedTuple):
    """The terms and the relations of a constrained model.

    Attributes
    ----------
    products
        The products that an nLIM may have. None stands for every pair.
    stated
        The relations that the constraints stand for.
    zeros
        The zeros that leave only the products that were asked for.
    """

    products: tuple[Monomial, ...] | None
    stated: tuple[Relation, ...]
    zeros: tuple[Relation, ...]

    @property
    def relations(self) -> tuple[Relation, ...]:
        """All the relations of an nLIM."""
        return self.stated + self.zeros


def constrain(constraints: Sequence[Constraint], asked: Products, labels: Labels) -> Constrained:
    """Apply constraints to a model with the products that `terms` or `degree` asked for."""
    n = len(labels.variables)
    named = _named_products(constraints)
    products = asked.including(named, n) if named else asked
    higher = [product for product in products.monomials or () if len(product) > 2]
    onlys = [constraint for constraint in constraints if isinstance(constraint, Only)]

    stated: list[Relation] = []
    side_effects: list[Relation] = []
    for constraint in constraints:
        further: list[Relation] = []
        if isinstance(constraint, Relation):
            stated.append(constraint)
        elif isinstance(constraint, EnergyConserving):
            stated += _conserve_energy(n, of_degree(n, 2), constraint.text)
            further += _conserve_energy(n, higher, constraint.text)
        else:
            for columns in _tensors_of(constraint, higher, labels):
                _require_overlap(constraint, onlys, columns)
                stated += all_zero_but(constraint.kept, n, columns, constraint.text)
            further += _zeros_of_other_degrees(constraint, onlys, named, higher, n)
        stated += further
        side_effects += further

    if asked.monomials and side_effects:
        _warn_of_lost_products(asked, products, side_effects, labels)
    return Constrained(products.monomials, tuple(stated), products.zeros)


def require_possible_for_lim(constraints: Sequence[Constraint]) -> None:
    """Refuse a constraint that a model without products cannot obey as it is meant."""
    for constraint in constraints:
        if isinstance(constraint, Relation) and constraint.needs_products:
            raise ValueError(
                f"the constraint {constraint.text!r} contradicts the model, because a LIM has no "
                "products: fit an nLIM"
            )


def all_zero_but(
    kept: Set[Coefficient], n: int, columns: Sequence[Monomial], text: str
) -> list[Relation]:
    """Return the relations that zero these columns of all n equations, except for `kept`."""
    coefficients = itertools.product(range(n), columns)
    return [Relation.zero(each, text) for each in coefficients if each not in kept]


def _named_products(constraints: Sequence[Constraint]) -> set[Coefficient]:
    """Return the coefficients of products that the constraints name, and do not set to zero."""
    named: set[Coefficient] = set()
    for constraint in constraints:
        if isinstance(constraint, Only):
            named.update((i, term) for i, term in constraint.named if len(term) > 1)
        elif isinstance(constraint, Relation) and not constraint.sets_zero:
            named.update(constraint.products)
    return named


def _tensors_of(only: Only, higher: Sequence[Monomial], labels: Labels) -> list[Sequence[Monomial]]:
    """Return the columns of each tensor that an "only" mentions. Each degree is one tensor."""
    n = len(labels.variables)
    kept_terms = {term for _, term in only.kept}
    tensors: list[Sequence[Monomial]] = []
    for degree in sorted({len(term) for term in kept_terms}):
        if degree <= 2:
            tensors.append(of_degree(n, degree))
        else:
            tensors.append([product for product in higher if len(product) == degree])
    tensors.append([(n + j,) for j in range(len(labels.forcings))])
    tensors.append([term_of_S(j) for j in range(n)])
    return [columns for columns in tensors if not kept_terms.isdisjoint(columns)]


def _require_overlap(only: Only, onlys: Sequence[Only], columns: Sequence[Monomial]) -> None:
    """Refuse "only"s that together leave nothing of a tensor, as their sum was surely meant."""
    terms = set(columns)
    rivals = [other for other in onlys if any(term in terms for _, term in other.kept)]
    common = only.kept.intersection(*(other.kept for other in rivals))
    if not any(term in terms for _, term in common):
        texts = ", ".join(repr(other.text) for other in rivals)
        raise ValueError(
            f"these constraints contradict each other, because each sets to zero what another "
            f"keeps: {texts}. List all that is to be kept after one 'only'"
        )


def _zeros_of_other_degrees(
    only: Only, onlys: Sequence[Only], named: set[Coefficient], higher: Sequence[Monomial], n: int
) -> list[Relation]:
    """Return the zeros for products of the degrees that an "only" does not mention.

    Those that another constraint names or keeps are spared, so that a cubic term can be added to
    the recharge oscillator.
    """
    if not only.of_every_degree:
        return []
    own_degrees = {len(term) for _, term in only.kept}
    columns = [term for term in (*of_degree(n, 2), *higher) if len(term) not in own_degrees]
    spared = named.union(*(other.kept for other in onlys))
    return all_zero_but(spared, n, columns, only.text)


def _conserve_energy(n: int, products: Sequence[Monomial], text: str) -> Iterator[Relation]:
    """Yield the relations for Σ_i x_i N_i(x) = 0, where N_i is equation i's sum of these products.

    The coefficient of a product p in equation i contributes to the monomial x_i p. The
    contributions to each monomial must cancel.
    """
    contributions: dict[Monomial, list[Coefficient]] = {}
    for i, product in itertools.product(range(n), products):
        contributions.setdefault(tuple(sorted((i, *product))), []).append((i, product))
    for _, coefficients in sorted(contributions.items()):
        yield Relation(tuple((coefficient, 1.0) for coefficient in coefficients), 0.0, text)


def _warn_of_lost_products(
    asked: Products, products: Products, side_effects: Iterable[Relation], labels: Labels
) -> None:
    """Warn if a constraint removes every product of some degree that the user asked for.

    `side_effects` are the relations for the degrees of which a constraint names no product.
    """
    n = len(labels.variables)
    present = products.coefficients(n)
    removed_by = {}
    for relation in side_effects:
        involved = [coefficient for coefficient in relation.coefficients if coefficient in present]
        if len(involved) == 1:
            removed_by[involved[0]] = relation.text

    wanted = sorted(asked.coefficients(n))
    surviving_degrees = {len(term) for i, term in present if (i, term) not in removed_by}
    lost = [(i, term) for i, term in wanted if len(term) not in surviving_degrees]
    if lost:
        _, term = lost[0]
        warn(
            f"the constraint {removed_by[lost[0]]!r} sets every product of degree {len(term)} to "
            f"zero, such as {label(term, labels.variables)}, although terms or degree asks for it"
        )
