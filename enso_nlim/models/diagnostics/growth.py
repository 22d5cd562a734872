"""The arguments and the computation of `dynamics.optimal_growth`.

Let G(τ) be the propagator of the drift, linearised about the mean, and write the norm as ‖y‖ with
y = W z for a diagonal W. Then y is propagated by W G W⁻¹. The largest growth of ‖y‖² is the square
of that matrix's first singular value, and it starts from the first right singular vector (Penland
and Sardeshmukh 1995).
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from ... import limits
from ...data import units
from ...errors import as_list, one_of, positive_number, warn
from ...numerics import Array
from ...numerics.sde import linear
from ...prepare import history
from ...prepare.timeaxis import convert_duration
from .. import labelled
from ..fitted import Fit, Labels
from ..provenance import pattern_attrs
from .comparison import has_unit_deviations, long_run

_DEFAULT_LEADS = 25
"""Lead zero, and then twelve leads in each of two years, or in each of two decay times."""


def choose_norm(norm: str | None, labels: Labels) -> str:
    """Return the name of the norm, which by default depends on what the variables are."""
    if not norm:
        return "euclidean" if labels.are_eof_scores else "standardized"
    return one_of("norm", norm, ("standardized", "euclidean"))


def weights_of_aim(aim: xr.DataArray | Mapping[str, float], labels: Labels) -> Array:
    """Return the weight (n) of each variable in an index. Those that a dict leaves out get zero."""
    if isinstance(aim, Mapping):
        for name in aim:
            one_of("variable in aim", name, labels.variables)
        aim = dict.fromkeys(labels.variables, 0) | dict(aim)
    elif isinstance(aim, xr.DataArray):
        _require_same_eofs(aim, labels)
    weights = labelled.states(aim, labels.variables, (), "aim").values
    one_for_each_variable = weights.shape == (len(labels.variables),)
    if not (one_for_each_variable and np.isfinite(weights).all() and weights.any()):
        raise ValueError("aim must be one finite weight for each variable, and not all zero")
    return weights


def _require_same_eofs(aim: xr.DataArray, labels: Labels) -> None:
    """Refuse an index that was made from the patterns of other EOFs than the model's."""
    own = [one.eofs for one in labels.histories if one.eofs]
    for given in history.read(aim):
        if own and given.eofs and not any(given.eofs.agrees_with(eofs) for eofs in own):
            raise ValueError(
                "aim is made of other EOFs than the model's: take it from the patterns of the "
                "steps that made the model's data"
            )


def warn_of_mixed_units(labels: Labels) -> None:
    """Warn if the variables differ in their units, which a Euclidean norm would add up."""
    distinct_units = {units.canonical(unit) for unit in labels.units if unit}
    if len(distinct_units) > 1:
        warn(f"the Euclidean norm adds up different units, {sorted(set(labels.units))}")


def optimal_growth_of_fit(
    fit: Fit, *, leads: Sequence[float] | None, norm: str, month: float | None, aim: Array | None
) -> xr.Dataset:
    """Return the result of `optimal_growth` for one fit. `aim` has an index's weights (n) of x."""
    system = fit.system
    if system.terms.harmonics and month is None:
        raise ValueError("a seasonal model's optimal growth depends on the start: pass month")
    start = 0.0 if month is None else (month - 1) / 12 * system.terms.period
    times = _lead_times(fit, leads)
    _require_affordable(fit, times)
    W = _diagonal_of_W(fit, norm)
    propagators = [W[:, None] * linear.propagator(system, time, start) / W for time in times]
    aim_in_y = None if aim is None else aim * system.scale / W

    growth = np.empty(len(times))
    initial = np.empty((len(times), system.terms.n))
    final = np.empty_like(initial)
    for i, propagator in enumerate(propagators):
        growth[i], y = _fastest_growing_state(propagator, aim_in_y)
        initial[i] = y * system.scale / W
        final[i] = propagator @ y * system.scale / W

    dims = ("lead", "variable")
    attrs = pattern_attrs(fit)
    variables: dict[str, Any] = {
        "growth": ("lead", growth),
        "initial": (dims, initial, attrs),
        "final": (dims, final, attrs),
    }
    coords = {"lead": fit.labels.time_coordinate("lead", times)} | fit.labels.coords()
    if fit.labels.are_eof_scores:
        unit_of_y = system.scale / W
        evolution = np.einsum("tij,lj->lti", propagators, initial / unit_of_y) * unit_of_y
        variables["evolution"] = (("lead", "elapsed", "variable"), evolution, attrs)
        coords["elapsed"] = fit.labels.time_coordinate("elapsed", times)
    return xr.Dataset(variables, coords, {"norm": norm})


def _lead_times(fit: Fit, leads: Sequence[float] | None) -> Array:
    """Return the argument `leads`, or its default, in the model's time unit."""
    labels = fit.labels
    if leads is not None:
        if isinstance(leads, Sequence):  # A huge range must be refused before it is spelled out.
            limits.require_count("the number of leads", len(leads), limits.LARGEST_COUNT["leads"])
        given = as_list("leads", convert_duration("leads", leads, labels.time_unit))
        return np.array([positive_number("lead", lead, zero=True) for lead in given])
    if labels.interval and labels.monthly:
        step = labels.interval
    else:
        step = fit.system.slowest_time_scale / 12
    return np.arange(_DEFAULT_LEADS) * step


def _require_affordable(fit: Fit, times: Array) -> None:
    """Refuse leads whose propagators would take too much memory or time."""
    terms = fit.system.terms
    limits.require_count("the number of leads", len(times), limits.LARGEST_COUNT["leads"])
    values = len(times) * terms.n**2
    if fit.labels.are_eof_scores:
        values += len(times) ** 2 * terms.n  # Each lead's pattern is followed through every lead.
    limits.require_memory(values, "take fewer leads")
    if terms.harmonics:
        years = round(times.sum() / terms.period)
        name = "the sum of a seasonal model's leads, in years,"
        limits.require_count(name, years, limits.MOST_SEASONAL_YEARS)


def _diagonal_of_W(fit: Fit, norm: str) -> Array:
    """Return the factor (n) by which each standardised variable enters the norm."""
    system = fit.system
    if norm == "euclidean":
        return system.scale
    if has_unit_deviations(fit):
        return np.ones(system.terms.n)

    diverges = linear.growth_rate(system) >= 0 and system.wall is None
    if diverges or not system.noise.Q.any():
        raise ValueError(
            "an unstable or noise-free model has no standard deviations: pass norm='euclidean'"
        )
    if not system.gaussian:
        return 1 / long_run(fit, seed=0).std(axis=(0, 1))
    covariance = linear.covariances(system, step=0, count=1)[0]
    return np.diag(covariance) ** -0.5


def _fastest_growing_state(propagator: Array, aim: Array | None) -> tuple[float, Array]:
    """Return the largest ‖P y‖², or (aim · P y)², for the `propagator` P, and its unit vector y.

    The sign of y makes its largest entry positive or, with an `aim`, makes the index positive.
    """
    response = propagator if aim is None else (aim @ propagator)[None]
    _, singular_values, right_vectors = np.linalg.svd(response)
    y = right_vectors[0]
    should_be_positive = y[np.abs(y).argmax()] if aim is None else response[0] @ y
    return singular_values[0] ** 2, y * np.sign(should_be_positive)
