"""The form of model that "auto" starts from, and the test of whether a record needs another.

The default form is a White-nLIM with one harmonic. Its products are those of the most strongly
coupled pair of variables, and its coefficients are shrunk by ridge penalties of fixed strengths.
The products saturate, so that they do not run away from a start beyond the training data.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from ...numerics.fit import innovations
from ...numerics.fit.equations import MomentEquations
from ...numerics.fit.options import FitOptions
from ...numerics.fit.restriction import Coefficient, Relation, used_products
from ...numerics.record import Record
from ...numerics.sde.terms import of_degree
from ...numerics.simulate import long_runs
from ...numerics.stats import significance
from ..making.constrained import all_zero_but

ProductForm: TypeAlias = tuple[Relation, ...]
"""A choice of products, as the constraints that set the others to zero. () keeps every product."""

PRIOR_STRENGTHS = {"cross": 2.0, "harmonics": 4.0, "quadratic": 15.0}
"""The ridge strengths to start from, times the number of decorrelation times in the record."""
SATURATION = 2.0
"""The factors of the default products are clipped at this many standard deviations."""
_COEFFICIENTS_OF_TEN_VARIABLES = 110
"""The harmonics' strength is for this many entries of A and C, and falls in proportion for fewer.
With two variables, a stronger one makes warm events decay too late."""
_PRODUCTS_OF_A_PAIR = 3
"""The quadratic strength is for this many products, and grows in proportion for more."""
_MOST_PRODUCT_FEATURES = 200
"""All products are tried only if, with their harmonics, an equation has at most this many."""

CLEAR_AUTOCORRELATION = 0.5
"""Residuals with a larger autocorrelation have a memory. Monthly means alone give about 0.25."""
CLEAR_SHARE = 0.125
"""Omitted products that explain a larger share of all the noise are no accident."""
_SAMPLES_WITHOUT_SHRINKAGE = 5 * _MOST_PRODUCT_FEATURES
"""The residuals of a record with more samples than this are those of a fit without shrinkage."""
_MOST_VARIABLES_FOR_PRODUCT_TEST = 7
_SAMPLES_PER_TESTED_PRODUCT = 20


@dataclass(frozen=True, eq=False)
class Prior:
    """The default ridge strengths for one record, which are weaker for a longer one.

    Attributes
    ----------
    record
        The record to fit.
    given
        The options that the user set.
    decorrelation_lag
        The decorrelation time in samples, by which the record's length is measured.
    enabled
        False if the user set the strengths. The prior then adds none.
    """

    record: Record
    given: FitOptions
    decorrelation_lag: int
    enabled: bool

    def with_linear_strengths(self, options: FitOptions) -> FitOptions:
        """Return the options with the default strengths for the cross terms and the harmonics."""
        coefficients = self.record.n * (self.record.n + 1)
        factor = min(1, coefficients / _COEFFICIENTS_OF_TEN_VARIABLES)
        harmonics = self._strength("harmonics", factor)
        shrink = {**self.given.shrink, **self._strength("cross"), **harmonics}
        return replace(options, shrink=shrink)

    def with_products(self, options: FitOptions, form: ProductForm) -> FitOptions:
        """Return the options of an nLIM with these products, and the default strength for them."""
        n = self.record.n
        relations = self.given.relations + form
        products = used_products(n, self.given.candidate_products(n), relations)
        factor = max(1, len(products) / _PRODUCTS_OF_A_PAIR)
        shrink = {**options.shrink, **self._strength("quadratic", factor)}
        return replace(options, nonlinear=True, relations=relations, shrink=shrink)

    def _strength(self, part: str, factor: float = 1.0) -> dict[str, float]:
        """Return the entry of `FitOptions.shrink` for one part, to two significant digits."""
        if not self.enabled:
            return {}
        strength = factor * PRIOR_STRENGTHS[part] * self.decorrelation_lag / self.record.count
        # A forced response inflates the standard deviations, and with them a penalty's effect.
        factors_in_term = 2 if part == "quadratic" else 1
        strength *= self.record.unforced_share.mean() ** factors_in_term
        return {part: float(f"{strength:.2g}")}


def most_coupled_pair(
    record: Record, options: FitOptions, scored: Sequence[int]
) -> tuple[int, int]:
    """Return the two most strongly coupled variables, of which at least one is in `scored`.

    The coupling of i and j is the gain of the feedback loop through them, |A_ij A_ji| / (d_i d_j).
    A is the annual mean in a white-noise fit with `options`. d is the mean square of a standardised
    variable's tendency, which is its damping rate up to a common factor. A single variable is
    paired with itself.
    """
    n = record.n
    equations = MomentEquations(record, options)
    A = equations.solve(0.0)[:, 0, :n]
    damping = np.diag(equations.moments.gram)[equations.estimator.layout.y0]
    coupling = np.abs(A * A.T) / np.outer(damping, damping)
    pairs = [(i, j) for i, j in itertools.combinations(range(n), 2) if i in scored or j in scored]
    return max(pairs, key=lambda pair: coupling[pair], default=(0, 0))


def product_forms(
    options: FitOptions, names: Sequence[str], pair: tuple[int, int]
) -> list[ProductForm]:
    """Return the choices of products to compare, with the default one first.

    For the pair (a, b), they are:

    1. a², ab and b² in every equation. With two variables, those are all the products.
    2. a² and ab, in the equation of a only.
    3. b² and ab, in the equation of b only.
    4. All products, if there are more than two variables, but not too many.

    There is nothing to choose for one variable, or if the user chose or constrained the products.
    """
    n = len(names)
    every_product: ProductForm = ()
    if n < 2 or has_own_products(options):
        return [every_product]

    in_one_equation = [_only([(i, (i, i)), (i, pair)], names) for i in pair]
    if n == 2:
        return [every_product, *in_one_equation]
    forms = [_pair_in_every_equation(pair, names), *in_one_equation]
    waves = 2 * options.harmonics + 1
    if len(of_degree(n, 2)) * waves <= _MOST_PRODUCT_FEATURES:
        forms.append(every_product)
    return forms


def has_own_products(options: FitOptions) -> bool:
    """Return whether the user chose or constrained the products. They are then left as they are."""
    return bool(options.products) or any(relation.products for relation in options.relations)


def _only(coefficients: list[Coefficient], names: Sequence[str]) -> ProductForm:
    """Return the form in which B has only these entries."""
    entries = [f"B[{names[i]}, {names[j]}, {names[k]}]" for i, (j, k) in coefficients]
    n = len(names)
    return tuple(all_zero_but(set(coefficients), n, of_degree(n, 2), "only " + ", ".join(entries)))


def _pair_in_every_equation(pair: tuple[int, int], names: Sequence[str]) -> ProductForm:
    """Return the form in which every equation has the three products of a pair, and no others."""
    a, b = pair
    n = len(names)
    products = [(a, a), (a, b), (b, b)]
    kept: set[Coefficient] = {(i, product) for i in range(n) for product in products}
    entries = [f"B[*, {names[j]}, {names[k]}]" for j, k in products]
    return tuple(all_zero_but(kept, n, of_degree(n, 2), "only " + ", ".join(entries)))


def clearly_misfits(record: Record, options: FitOptions) -> bool:
    """Return whether, beyond doubt, a fit leaves a memory in its residuals or lacks products."""
    if record.count > _SAMPLES_WITHOUT_SHRINKAGE:
        options = replace(options, shrink={})
    equations = MomentEquations(record, options)
    if _residual_autocorrelation(equations) > CLEAR_AUTOCORRELATION:
        return True
    return _omits_clear_products(equations)


def _residual_autocorrelation(equations: MomentEquations) -> float:
    """Return the autocorrelation of a white-noise fit's residuals, averaged over the variables.

    The lag is the first at which any averaging that the method allows for leaves no correlation.
    """
    estimator = equations.estimator
    to_residual = estimator.residual_matrix(equations.solve(0.0))
    residuals = innovations.series(estimator, equations.record, to_residual)
    lags = np.array([0, 1 + equations.averaging.window])
    covariance, lagged_covariance = long_runs.lagged_moments(residuals, lags)
    return float(np.mean(np.diag(lagged_covariance) / np.diag(covariance)))


def _omits_clear_products(equations: MomentEquations) -> bool:
    """Return whether the products that a fit leaves out explain over `CLEAR_SHARE` of the noise.

    Two variables have no further products. Many variables, or a short record, are not tested.
    """
    record = equations.record
    n = record.n
    if not 2 < n <= _MOST_VARIABLES_FOR_PRODUCT_TEST:
        return False
    if record.count < _SAMPLES_PER_TESTED_PRODUCT * len(of_degree(n, 2)):
        return False

    with_all = replace(equations.options, relations=(), harmonics=0, shrink={}, saturation=None)
    with_own = replace(with_all, products=equations.terms.products)
    # Each statistic is the share explained, summed over the variables, times the number of pairs.
    explained_by_all = significance.NonlinearityStatistic(record, with_all)(record)
    explained_by_own = significance.NonlinearityStatistic(record, with_own)(record)
    return (explained_by_all - explained_by_own) / record.count > CLEAR_SHARE * n
