"""Select a model for forecasts, or its shrinkage alone, by cross-validated forecast error.

Decades of data cannot rank dozens of candidates: the best score is mostly luck. So "auto" is one
moderately shrunk form (see `default_form`). It searches only in a long record, or in one that this
form clearly does not fit, and then leaves the form only on clear evidence.

The search is stepwise. Each step varies one thing about the current best model, and a candidate
replaces that model only if it lowers the error by more than two standard errors.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ...numerics import Array
from ...numerics.fit.equations import MomentEquations
from ...numerics.fit.gamma import choose_gamma, misfit_curve
from ...numerics.fit.options import FitOptions
from ...numerics.fit.restriction import for_lim
from ...numerics.record import Record
from ...numerics.sde.system import ResolvedWall
from ...numerics.stats import crossval
from ..fitted import Kind, Labels
from . import default_form
from .default_form import PRIOR_STRENGTHS, Prior, ProductForm

HARMONICS = (1, 0, 2)
"""The numbers of annual harmonics that are compared, with the default first."""
STRENGTH_FACTORS = (0.0, 0.25, 4.0, 16.0)
"""The multiples of a ridge strength that are compared with it."""
GAMMAS_IN_INTERVALS = (0.25, 0.5, 1.0, 2.0)
"""The correlation times of the noise that are compared with white noise, in sampling intervals."""
STANDARD_ERRORS = 2.0
"""A candidate's gain must exceed this many of its standard errors."""
NEGLIGIBLE_LOSS = 0.01
"""Seasons or quadratic terms are dropped if that surely costs less than this share of the error."""
LONG_RECORD = 250
"""Cross-validation can rank candidates from this many decorrelation times: 150 years of ENSO."""
_MONTHLY_LEADS = 18
"""Forecasts of monthly data are scored over this many months."""
_LEAD_RANGE = (3, 200)
"""Other data are scored over two decorrelation times, within this range of samples."""


def most_harmonics(labels: Labels) -> int:
    """Return the number of annual harmonics that lie below the Nyquist frequency."""
    if not (labels.year and labels.interval):
        return 0
    nyquist = labels.year / labels.interval / 2  # In cycles a year.
    return max(0, math.ceil(nyquist - 1e-6) - 1)


@dataclass(frozen=True)
class Search:
    """What the selection may choose. Whatever the user set is kept.

    Attributes
    ----------
    chooses_kind
        Whether to choose the products and the colour of the noise, as ``fit("auto")`` does.
    chooses_shrinkage
        Whether to choose the ridge strengths.
    harmonics
        The numbers of harmonics to choose from, with the default first.
    scored
        The positions of the variables whose forecast errors count.
    """

    chooses_kind: bool
    chooses_shrinkage: bool
    harmonics: tuple[int, ...]
    scored: tuple[int, ...]

    @classmethod
    def from_arguments(
        cls, labels: Labels, kind: bool, seasonal: int | None, shrink: Any, target: Any
    ) -> "Search":
        """Return the search for these arguments of ``fit``. `kind` is whether that was "auto"."""
        if kind and seasonal is None:
            harmonics = [count for count in HARMONICS if count <= most_harmonics(labels)]
        else:
            harmonics = [seasonal or 0]
        targets = [target] if isinstance(target, str) else target or labels.variables
        return cls(
            chooses_kind=kind,
            chooses_shrinkage=shrink in (None, "auto"),
            harmonics=tuple(harmonics),
            scored=tuple(labels.index(name) for name in targets),
        )


class Selection(NamedTuple):
    """The chosen options, and the rows of `Model.selection`, of which theirs is the first."""

    options: FitOptions
    candidates: tuple[dict[str, Any], ...]


class _StartingPoint(NamedTuple):
    """The first candidate, the prior that set its strengths, and the other products to try."""

    options: FitOptions
    prior: Prior
    other_forms: Sequence[ProductForm]


def select(
    record: Record, given: FitOptions, wall: ResolvedWall | None, search: Search, labels: Labels
) -> Selection:
    """Choose the options that `search` leaves open. `given` has those that the user set."""
    leads = _scored_leads(record, labels)
    validation = crossval.CrossValidation(record, wall, leads, np.array(search.scored))
    if search.chooses_kind:
        start = _start_from_default_form(record, given, search, labels)
    else:
        start = _start_from_given_form(record, given, search, wall)
    stepwise = _StepwiseSearch(validation, start.options)

    if not search.chooses_kind or stepwise.best_failed or _needs_search(record, start):
        _take_steps(stepwise, record, given, search, start)
    if stepwise.best_failed:
        raise ValueError("no candidate could be fitted in every fold: the record is too short")

    best = replace(stepwise.best, shrink=_strengths_in_use(stepwise.best))
    if not best.nonlinear:
        best = replace(best, saturation=None)
    if not search.chooses_kind:
        best = replace(best, gamma=given.gamma)  # The final fit selects γ anew, if it is open.
    return Selection(best, stepwise.table())


def _scored_leads(record: Record, labels: Labels) -> int:
    if labels.monthly:
        return _MONTHLY_LEADS
    return int(np.clip(2 * record.decorrelation_lag, *_LEAD_RANGE))


def _start_from_default_form(
    record: Record, given: FitOptions, search: Search, labels: Labels
) -> _StartingPoint:
    """Return the starting point of ``fit("auto")``. Its noise is white, unless γ was given."""
    linear = replace(given, harmonics=search.harmonics[0], nonlinear=False, gamma=0.0)
    prior = Prior(record, given, record.decorrelation_lag, search.chooses_shrinkage)
    lim = replace(prior.with_linear_strengths(linear), relations=for_lim(given.relations))
    pair = default_form.most_coupled_pair(record, lim, search.scored)
    first_form, *other_forms = default_form.product_forms(linear, labels.variables, pair)

    # From here on, the pair's own decorrelation time counts. A slow third variable says little of
    # how well the record determines the pair.
    prior = replace(prior, decorrelation_lag=record.decorrelation_lags[list(pair)].max())
    if not default_form.has_own_products(given):
        linear = replace(linear, saturation=default_form.SATURATION)
    options = prior.with_products(prior.with_linear_strengths(linear), first_form)
    if given.gamma:
        options = replace(options, gamma=given.gamma)
    return _StartingPoint(options, prior, other_forms)


def _start_from_given_form(
    record: Record, given: FitOptions, search: Search, wall: ResolvedWall | None
) -> _StartingPoint:
    """Return the starting point of ``shrink="auto"``: the user's model, with default strengths."""
    prior = Prior(record, given, record.decorrelation_lag, search.chooses_shrinkage)
    options = prior.with_linear_strengths(replace(given, harmonics=search.harmonics[0]))
    if options.nonlinear:
        options = prior.with_products(options, ())
    if options.gamma is None:
        # The candidates share one γ, which is selected from the whole record.
        equations = MomentEquations(record, options, wall if options.nonlinear else None)
        gamma, _ = choose_gamma(equations, misfit_curve(equations))
        options = replace(options, gamma=gamma)
    return _StartingPoint(options, prior, other_forms=())


def _needs_search(record: Record, start: _StartingPoint) -> bool:
    """Return whether the record can rank candidates, or clearly needs another than the first."""
    is_long = record.count >= LONG_RECORD * start.prior.decorrelation_lag
    return is_long or default_form.clearly_misfits(record, start.options)


def _take_steps(
    stepwise: "_StepwiseSearch",
    record: Record,
    given: FitOptions,
    search: Search,
    start: _StartingPoint,
) -> None:
    """Vary one thing at a time: the linear part, then the products, then the noise's colour."""
    if search.chooses_shrinkage and record.n > 1:
        stepwise.compare("shrink cross", _other_strengths(stepwise.best, "cross"))

    other_seasons = [replace(stepwise.best, harmonics=count) for count in search.harmonics[1:]]
    stepwise.compare("harmonics", other_seasons)
    if search.chooses_shrinkage and stepwise.best.harmonics:
        stepwise.compare("shrink harmonics", _other_strengths(stepwise.best, "harmonics"))

    needs_products = any(relation.needs_products for relation in given.relations)
    if search.chooses_kind and not needs_products:
        linear = replace(stepwise.best, nonlinear=False, relations=given.relations)
        nonlinear = [start.prior.with_products(linear, form) for form in start.other_forms]
        stepwise.compare("products", [linear, *nonlinear])
    if stepwise.best.nonlinear and stepwise.best.saturation:
        stepwise.compare("saturation", [replace(stepwise.best, saturation=None)])
    if search.chooses_shrinkage and stepwise.best.nonlinear:
        stepwise.compare("shrink quadratic", _other_strengths(stepwise.best, "quadratic"))

    if search.chooses_kind and not given.gamma:
        gammas = [intervals * record.interval for intervals in GAMMAS_IN_INTERVALS]
        stepwise.compare("noise", [replace(stepwise.best, gamma=gamma) for gamma in gammas])


def _other_strengths(options: FitOptions, part: str) -> list[FitOptions]:
    """Return the candidates that differ from `options` in the ridge strength of one part."""
    return [
        replace(options, shrink={**options.shrink, part: factor * options.shrink[part]})
        for factor in STRENGTH_FACTORS
    ]


class _Candidate(NamedTuple):
    """Options that were cross-validated.

    Attributes
    ----------
    step
        The name of the step that tried them.
    squares
        Their `CrossValidation.sums_of_squares`, or None if they failed in a fold.
    gain
        Their gain over the best model before that step. It is NaN if either of the two failed, and
        for the first candidate.
    """

    options: FitOptions
    step: str
    squares: Array | None
    gain: crossval.Gain


class _StepwiseSearch:
    """The current best model, and every candidate that has been tried."""

    def __init__(self, validation: crossval.CrossValidation, start: FitOptions) -> None:
        self._validation = validation
        self._best = self._evaluate(start, "start", baseline=None)
        self._tried = [self._best]

    @property
    def best(self) -> FitOptions:
        return self._best.options

    @property
    def best_failed(self) -> bool:
        """Whether no candidate so far could be fitted in every fold."""
        return self._best.squares is None

    def compare(self, step: str, candidates: Iterable[FitOptions]) -> None:
        """Compare candidates with the current best. The one of most merit, if any, replaces it."""
        current = self._best
        highest_merit = 0.0
        for options in candidates:
            candidate = self._evaluate(options, step, baseline=current.squares)
            self._tried.append(candidate)
            merit = _merit(candidate, current)
            if merit > highest_merit:
                highest_merit = merit
                self._best = candidate

    def _evaluate(self, options: FitOptions, step: str, baseline: Array | None) -> _Candidate:
        """Cross-validate options, and find their gain over the sums of squares `baseline`."""
        squares = self._validation.sums_of_squares(options)
        gain = crossval.Gain(math.nan, math.nan)
        if squares is not None and baseline is not None:
            gain = crossval.gain(baseline, squares)
        return _Candidate(options, step, squares, gain)

    def table(self) -> tuple[dict[str, Any], ...]:
        """Return the row of the best candidate, then the others' in the order they were tried."""
        others = [_as_row(other, chosen=False) for other in self._tried if other is not self._best]
        return (_as_row(self._best, chosen=True), *others)


def _merit(candidate: _Candidate, current: _Candidate) -> float:
    """Return a number that is positive if a candidate should replace the current best model.

    It is the gain less two standard errors, plus `NEGLIGIBLE_LOSS` if the candidate drops the
    products or the seasons. If the current model failed, any candidate that did not fail is better,
    and the smallest error has the most merit.
    """
    if candidate.squares is None:
        return -math.inf
    if current.squares is None:
        return 1 / crossval.relative_error(candidate.squares)

    merit = candidate.gain.mean - STANDARD_ERRORS * candidate.gain.standard_error
    drops_products = current.options.nonlinear and not candidate.options.nonlinear
    drops_seasons = current.options.harmonics > 0 and candidate.options.harmonics == 0
    if drops_products or drops_seasons:
        merit += NEGLIGIBLE_LOSS
    return merit


def _strengths_in_use(options: FitOptions) -> dict[str, float]:
    """Return the ridge strengths, without those for harmonics or products that the model lacks."""
    in_use = {"cross": True, "harmonics": options.harmonics > 0, "quadratic": options.nonlinear}
    return {part: strength for part, strength in options.shrink.items() if in_use[part]}


def _as_row(candidate: _Candidate, chosen: bool) -> dict[str, Any]:
    """Return a candidate's row of `Model.selection`."""
    options = candidate.options
    strengths = _strengths_in_use(options)
    distinct_constraints = dict.fromkeys(
        relation.text for relation in options.relations if relation.text
    )
    return {
        "chosen": chosen,
        "step": candidate.step,
        "error": crossval.relative_error(candidate.squares),
        "gain": candidate.gain.mean,
        "standard_error": candidate.gain.standard_error,
        "kind": Kind.of(options.nonlinear, options.colored).name,
        "harmonics": options.harmonics,
        "gamma": options.gamma,
        "saturation": (options.nonlinear and options.saturation) or math.inf,
        **{f"shrink_{part}": strengths.get(part, 0.0) for part in PRIOR_STRENGTHS},
        "constraints": "; ".join(distinct_constraints),
    }
