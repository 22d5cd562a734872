"""The keywords of `fit`, checked once and turned into a plan for each kind of model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias, TypedDict

import xarray as xr

from ..errors import as_list, one_of, positive_number, warn, whole_number
from ..numerics.estimators import ESTIMATORS, Estimator
from ..numerics.fit.options import FitOptions
from ..numerics.fit.restriction import for_lim
from ..numerics.fit.solve import SHRUNK_PARTS
from ..numerics.sde.forcing import Forcing
from ..numerics.sde.observation import Observation
from ..prepare import history
from ..prepare.state import UNITS
from ..prepare.timeaxis import TimeAxis, convert_duration
from .fitted import AUTO, KINDS, Kind, Labels
from .forcing import ForcingLike, ForcingSeries
from .forecast.selection import Search, most_harmonics
from .making import averaging, measurement_error, terms
from .making.constrained import Constrained, constrain, require_possible_for_lim
from .making.constraints import Constraints, is_about_noise, parse
from .making.measurement_error import MeasurementError
from .making.terms import TermList
from .making.wall import Wall, as_wall

Names: TypeAlias = str | Sequence[str] | None
Gamma: TypeAlias = float | Mapping[str, float | None] | None
Shrink: TypeAlias = float | str | Mapping[str, float] | None
WallLike: TypeAlias = Wall | float | bool | None

MAX_VARIABLES_OF_LIM = 1000
MAX_VARIABLES_OF_NLIM = 40
_YEAR_TOLERANCE = 0.02
"""A `period` that differs from the known year by more than this share is probably a mistake."""


class FitKeywords(TypedDict, total=False):
    """The keywords of `fit`, as users give them."""

    method: str | None
    gamma: Gamma
    seasonal: int | None
    constraints: Constraints
    seed: int
    terms: TermList
    degree: int | None
    noise: str
    forcing: ForcingLike | None
    wall: WallLike
    shrink: Shrink
    target: Names
    refine: bool | None
    window: float | None
    lag: int | None
    smoothing: int | None
    measurement_error: MeasurementError
    pool: Names
    state_dim: str | None
    time_dim: str | None
    time_unit: str | None
    interval: float | None
    period: float | None


@dataclass(frozen=True)
class FitPlan:
    """All that is needed to fit one kind of model to any record of a batch.

    It is kept small, because dask sends it to every worker.

    Attributes
    ----------
    start
        The time of the first sample.
    search
        What cross-validation is to choose, or None if the options are final.
    """

    labels: Labels
    start: float
    options: FitOptions
    wall: Wall | None
    search: Search | None
    forcing: Forcing | None
    warn_of_gaps: bool = True


def read_kinds(kind: Names) -> list[Kind]:
    """Return the kinds that were asked for, by default all four. "auto" must stand alone."""
    if kind is None:
        return list(KINDS.values())
    known = KINDS | {AUTO.name: AUTO} if isinstance(kind, str) else KINDS
    return [known[one_of("kind", name, known)] for name in as_list("kind", kind)]


def require_few_variables(n: int, kinds: list[Kind], noise: str) -> None:
    """Refuse data with more variables than these models can have."""
    nonlinear = noise == "state" or any(kind.nonlinear for kind in kinds)
    if n > (MAX_VARIABLES_OF_NLIM if nonlinear else MAX_VARIABLES_OF_LIM):
        raise ValueError(
            f"too many variables: {n}, and the limit is {MAX_VARIABLES_OF_NLIM} for an nLIM or "
            f"state-dependent noise, and {MAX_VARIABLES_OF_LIM} for a LIM. Reduce the data to "
            "indices or principal components"
        )


def make_plans(
    state: xr.DataArray, axis: TimeAxis, kinds: list[Kind], given: FitKeywords
) -> dict[Kind, FitPlan]:
    """Check every keyword, and return the plan for each kind."""
    forcing_series = None
    if given["forcing"] is not None:
        forcing_series = ForcingSeries.read(given["forcing"], axis.unit)
    labels = _labels(state, axis, given["period"], forcing_series)
    automatic = kinds == [AUTO]
    search = _search(given, labels, automatic)
    method = _method(given["method"], automatic)
    products = _products(given, labels, kinds)
    shared = _shared_options(given, labels, method)
    measurement_error.check(shared)
    constrained = _constrained(given, labels, kinds, products)
    if shared.measurement_error and not method.maximizes_likelihood and given["smoothing"] is None:
        averaging.warn_of_snapshots(state, axis)
    observation = Observation()
    if not (
        method.maximizes_likelihood and averaging.are_snapshots(state, axis, given["smoothing"])
    ):
        observation = averaging.observation(
            labels.histories, axis, given["smoothing"], method.allows_for_averaging
        )
    shared = replace(
        shared,
        observation=observation,
        products=products.monomials,
        automatic=automatic,
    )
    start = float(axis.start(means=bool(shared.observation)))
    forcing = None
    if forcing_series is not None:
        forcing = forcing_series.standardize_for_fit(axis, start, method.allows_for_averaging)
        has_seasons = automatic or bool(given["seasonal"])
        forcing_series.warn_of_parts_that_data_lack(forcing, labels.histories, has_seasons)

    plans = {}
    for kind, gamma in _gammas(given["gamma"], kinds, axis.unit).items():
        options = replace(shared, nonlinear=kind.nonlinear, gamma=gamma)
        if kind.nonlinear:
            options = replace(
                options, products=constrained.products, relations=constrained.relations
            )
        else:
            options = replace(options, relations=for_lim(constrained.stated))
        # A search will shrink the coefficients, so the method must be able to do that too.
        method.check(replace(options, shrink=_strengths(1.0)) if search else options)
        wall = as_wall(given["wall"]) if kind.nonlinear else None
        plans[kind] = FitPlan(labels, start, options, wall, search, forcing)
    return plans


def _labels(
    state: xr.DataArray, axis: TimeAxis, period: float | None, forcing: ForcingSeries | None
) -> Labels:
    """Return the names and units of the data and of the forcing."""
    labels = Labels(
        variables=tuple(state["variable"].values.tolist()),
        units=tuple(state[UNITS].values.tolist()),
        time_unit=axis.unit,
        interval=float(axis.interval),
        year=_year(period, axis),
        calendar_year=axis.year if axis.has_dates else None,
        histories=history.read(state),
        forcings=forcing.names if forcing else (),
        forcing_units=forcing.units if forcing else (),
    )
    shared_names = sorted(set(labels.variables) & set(labels.forcings))
    if shared_names:
        raise ValueError(f"{shared_names} cannot be both a variable and a forcing: rename one")
    return labels


def _year(period: float | None, axis: TimeAxis) -> float | None:
    """Return the length of a year. Warn of a `period` that seems to be in another unit."""
    if period is None:
        return axis.year
    period = positive_number("period", convert_duration("period", period, axis.unit))
    looks_like_decimal_years = 1000 < axis.first_value < 3000 and abs(12 * axis.interval - 1) < 1e-3
    if axis.year:
        expected = axis.year
    elif looks_like_decimal_years:
        expected = 1.0
    else:
        expected = period

    samples = period / axis.interval
    is_resolved = 2 < samples < axis.length / 2
    if abs(period / expected - 1) > _YEAR_TOLERANCE or not is_resolved:
        known = f", in which a year is {expected:g}" if expected != period else ""
        warn(
            f"period={period:g} is {samples:.4g} samples long. It is in the unit of the time axis "
            f"({axis.unit}){known}; data with dates need no period"
        )
    return period


def _search(given: FitKeywords, labels: Labels, automatic: bool) -> Search | None:
    """Return what cross-validation is to choose, if anything."""
    if automatic or given["shrink"] == "auto":
        return Search.from_arguments(
            labels, automatic, given["seasonal"], given["shrink"], given["target"]
        )
    if given["target"] is not None:
        raise ValueError("target is an option of kind='auto' and shrink='auto' only")
    return None


def _method(name: str | None, automatic: bool) -> type[Estimator]:
    default = "integral" if automatic else "forward"
    return ESTIMATORS[one_of("method", name or default, ESTIMATORS)]


def _products(given: FitKeywords, labels: Labels, kinds: list[Kind]) -> terms.Products:
    """Return the products of an nLIM. Of EOFs, only the leading scores have them by default."""
    any_nonlinear = any(kind.nonlinear for kind in kinds)
    wanted = given["terms"]
    unspecified = wanted is None and given["degree"] is None and not given["constraints"]
    if any_nonlinear and unspecified and kinds != [AUTO]:
        wanted = terms.of_leading_scores(labels)
    products = terms.products(wanted, given["degree"], labels.variables)
    if products.monomials and not any_nonlinear:
        raise ValueError("a LIM has no products: with terms or degree, fit an nLIM")
    return products


def _shared_options(given: FitKeywords, labels: Labels, method: type[Estimator]) -> FitOptions:
    """Return the options of a White-LIM, with the keywords that apply to every kind alike."""
    state_noise = one_of("noise", given["noise"], ("additive", "state")) == "state"
    return FitOptions(
        nonlinear=False,
        gamma=0.0,
        method=method,
        lag=1 if given["lag"] is None else whole_number("lag", given["lag"]),
        harmonics=_harmonics(given["seasonal"], labels),
        period=labels.year or 1.0,
        shrink=_strengths(given["shrink"]),
        refine=one_of("refine", given["refine"], (None, True, False)),
        window=_window(given["window"], labels),
        seed=whole_number("seed", given["seed"], 0),
        unit=labels.time_unit,
        state_noise=state_noise,
        forcings=len(labels.forcings),
        measurement_error=measurement_error.read(given["measurement_error"], labels),
    )


def _constrained(
    given: FitKeywords, labels: Labels, kinds: list[Kind], products: terms.Products
) -> Constrained:
    """Apply the keyword `constraints` to the products. Refuse what none of the kinds can obey."""
    constraints = parse(given["constraints"], labels)
    if given["noise"] != "state" and any(is_about_noise(each) for each in constraints):
        raise ValueError("constraints on S need noise='state'")
    if not any(kind.nonlinear for kind in kinds):
        require_possible_for_lim(constraints)
    return constrain(constraints, products, labels)


def _window(window: float | None, labels: Labels) -> float | None:
    """Return the window of the selection of γ. For monthly data it is a year by default."""
    if window is not None:
        return labels.duration("window", window)
    return labels.year if labels.monthly else None


def _gammas(gamma: Any, kinds: list[Kind], unit: str) -> dict[Kind, float | None]:
    """Return each kind's γ: 0 for white noise, the given value, or None to select it."""
    gammas: dict[Kind, float | None] = {kind: None if kind.colored else 0.0 for kind in kinds}
    known = KINDS | {kind.name: kind for kind in kinds}
    for name, value in _gamma_by_name(gamma, kinds).items():
        kind = known[one_of("kind in gamma", name, known)]
        if value is None:
            continue
        if not kind.colored and value != 0:
            raise ValueError(f"{name!r} has white noise, so it takes no gamma")
        if kind.colored and kind in kinds:
            value = convert_duration("gamma", value, unit)
            gammas[kind] = positive_number("gamma (γ, the noise's correlation time)", value)
    return gammas


def _gamma_by_name(gamma: Any, kinds: list[Kind]) -> Mapping[str, Any]:
    """Return the keyword `gamma` as a dict. One value is for the coloured kinds, if any are."""
    if isinstance(gamma, xr.DataArray) and gamma.dims == ("kind",):
        return {str(value["kind"].item()): value for value in gamma}
    if isinstance(gamma, Mapping):
        return gamma
    colored = [kind for kind in kinds if kind.colored]
    return {kind.name: gamma for kind in colored or kinds}


def _harmonics(seasonal: int | None, labels: Labels) -> int:
    """Return the number of annual harmonics, if the data can show that many."""
    harmonics = 0 if seasonal is None else whole_number("seasonal", seasonal, 0)
    if harmonics and not labels.year:
        raise ValueError("seasonal needs dates; on a numeric time axis, give the year as period=")
    if harmonics > most_harmonics(labels):
        raise ValueError(
            f"seasonal={harmonics} is more than the sampling resolves: at most "
            f"{most_harmonics(labels)} harmonics"
        )
    return harmonics


def _strengths(shrink: Any) -> dict[str, float]:
    """Return the ridge penalty of each part of the drift. One number is for all the parts."""
    if shrink is None or shrink == "auto":
        return {}
    by_part = shrink if isinstance(shrink, Mapping) else dict.fromkeys(SHRUNK_PARTS, shrink)
    return {
        one_of("part to shrink", part, SHRUNK_PARTS): positive_number("shrink", strength, zero=True)
        for part, strength in by_part.items()
    }
