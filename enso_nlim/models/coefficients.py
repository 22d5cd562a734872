"""The numbers of one fit, in the data's units."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from .. import limits
from ..errors import as_list, whole_number
from ..numerics import Array
from ..numerics.sde.terms import label
from .fitted import STATE_DIMS, Fit, ModelLike


def Q_in_data_units(fit: Fit, Q: Array) -> Array:
    """Convert noise matrices (..., n, n) for z into those for x."""
    return Q * np.outer(fit.system.scale, fit.system.scale)


def S_in_data_units(fit: Fit, S: Array | None) -> Array:
    """Convert S (..., n, n) for z into that for x. None, for additive noise, gives zeros."""
    if S is None:
        return np.zeros(fit.system.noise.Q.shape)
    return S / fit.system.scale


def origin_of_S(fit: Fit) -> Array:
    """Return the state (n) at which the noise's amplitude is one."""
    system = fit.system
    return system.unstandardize(system.noise.origin + np.zeros(system.terms.n))


def _annual_mean(name: str, fit: Fit) -> Array:
    B, A, C = fit.system.terms.split(fit.estimate.theta[:, 0])
    return {"B": B, "A": A, "C": C}[name]


def _Q(fit: Fit) -> Array:
    return Q_in_data_units(fit, fit.system.noise.Q)


def _Q0(fit: Fit) -> Array:
    return Q_in_data_units(fit, fit.require_unedited("Q0").estimate.Q0)


def _gamma(fit: Fit) -> float:
    return fit.system.noise.gamma


def error_in_data_units(fit: Fit, variance: Array | None) -> Array:
    """Convert variances (..., n) of the errors of z into standard deviations for x."""
    return np.sqrt(0.0 if variance is None else variance) * fit.system.scale


def measurement_error(fit: Fit) -> Array:
    return error_in_data_units(fit, fit.system.error_variance)


class Tensor(NamedTuple):
    """How to read one of the paper's parameters from a fit, and how to label it."""

    getter: Callable[[Fit], Any]
    rank: int
    long_name: str
    is_rate: bool = True
    """A rate is per time unit. Otherwise the parameter is a time."""


TENSORS = {
    "B": Tensor(partial(_annual_mean, "B"), 3, "quadratic drift"),
    "A": Tensor(partial(_annual_mean, "A"), 2, "linear drift"),
    "C": Tensor(partial(_annual_mean, "C"), 1, "constant drift"),
    "Q": Tensor(_Q, 2, "noise matrix"),
    "Q0": Tensor(_Q0, 2, "closed-form noise matrix"),
    "gamma": Tensor(_gamma, 0, "noise correlation time", is_rate=False),
}

INFO = {
    "samples": "complete samples",
    "missing": "samples that lack a variable",
    "pairs": "lagged pairs (triples or quadruples, for coloured noise) used",
    "condition": "condition number of the standardised moment equations",
    "growth_rate": "largest growth rate about the mean (Floquet's, if seasonal)",
    "wall_share": "share of time beyond the wall",
    "cost_of_Q0": "the refinement's objective at Q0",
    "cost_of_Q": "the refinement's objective at Q",
    "log_likelihood": "log likelihood of the data, in their own units",
    "aic": "Akaike's information criterion, with the means among the parameters",
}
"""The name and the description of each number in `Model.info`."""


def info_value(name: str, fit: Fit) -> float:
    """Return one entry of `INFO`, or NaN if it does not apply to this fit."""
    return fit.estimate.info.get(name, np.nan)


def term_labels(fits: list[Fit]) -> list[str]:
    """Return every term that any of the fits has: 1, the variables, products, then forcings."""
    sort_keys = {}
    for fit in fits:
        terms = fit.system.terms
        for monomial in terms.monomials:
            is_forcing = any(factor >= terms.n for factor in monomial)
            sort_keys[label(monomial, fit.labels.inputs)] = (is_forcing, len(monomial), monomial)
    return sorted(sort_keys, key=lambda term: sort_keys[term])


def by_term(terms: list[str], fit: Fit, theta: Array | None = None) -> Array:
    """Return the columns of Θ (..., n, monomial) that have these labels, as (..., n, term).

    Θ is by default the fit's annual mean. A term that the fit lacks gives zeros.
    """
    if theta is None:
        theta = fit.estimate.theta[:, 0]
    monomials = fit.system.terms.monomials
    columns = {label(monomial, fit.labels.inputs): k for k, monomial in enumerate(monomials)}
    with_zero_column = np.concatenate([theta, 0 * theta[..., :1]], axis=-1)
    return with_zero_column[..., [columns.get(term, -1) for term in terms]]


def as_dataset(fit: Fit, theta: Array, Q: Array, dim: str) -> xr.Dataset:
    """Label Θ (dim, n, monomial) and Q (dim, n, n), which are in the data's units.

    The result has B, A, C, Q and ``coefficients``, and F if the model is forced.
    """
    B, A, C = fit.system.terms.split(theta)
    terms = term_labels([fit])
    variables = {
        "B": ((dim, *STATE_DIMS), B),
        "A": ((dim, *STATE_DIMS[:2]), A),
        "C": ((dim, "variable"), C),
        "Q": ((dim, *STATE_DIMS[:2]), Q),
        "coefficients": ((dim, "variable", "term"), by_term(terms, fit, theta)),
    }
    coords = fit.labels.coords(3) | {"term": terms}
    forcings = list(fit.labels.forcings)
    if forcings:
        variables["F"] = ((dim, "variable", "forcing"), by_term(forcings, fit, theta))
        coords["forcing"] = forcings
    return xr.Dataset(variables, coords, {"time_unit": fit.labels.time_unit})


def growth_and_period(A: Array, pair: list[int]) -> tuple[Array, Array]:
    """Return the growth rate and the period (...) of two variables, from Jacobians A (..., n, n).

    With J the pair's block of A, the growth rate is tr J / 2 (Jin et al. 2006), and the period is
    2π / √(det J − growth²). It is infinite if they do not oscillate, or `pair` has one variable.
    """
    J = A[..., np.c_[pair], pair]
    growth = np.trace(J, axis1=-2, axis2=-1) / len(pair)
    squared_frequency = np.linalg.det(J) - growth**2 if len(pair) == 2 else np.zeros_like(growth)
    with np.errstate(divide="ignore"):
        period = 2 * np.pi / np.sqrt(np.maximum(squared_frequency, 0))
    return growth, period


def gamma_curve(fit: Fit) -> xr.DataArray:
    """Return the misfit along each γ that the selection tried."""
    gammas, misfits = fit.require_unedited("gamma_curve").estimate.gamma_curve.copy()
    coords = {"gamma": fit.labels.time_coordinate("gamma", gammas)}
    return xr.DataArray(misfits, coords, "gamma", name="misfit")


def selection(fit: Fit) -> pd.DataFrame:
    """Return the table of the candidates that cross-validation compared."""
    if not fit.require_unedited("selection").candidates:
        raise AttributeError("nothing was selected: fit with kind='auto' or shrink='auto'")
    return pd.DataFrame(list(fit.candidates))


def seasonal_cycle(
    self: ModelLike, *, points: int = 12, pair: Sequence[str] | None = None
) -> xr.Dataset:
    """Return the coefficients through the year, with an oscillator's growth rate and period.

    Parameters
    ----------
    points : int
        The number of equally spaced times of year.
    pair : (str, str), optional
        The two variables of the recharge oscillator; by default the first two.

    Returns
    -------
    xarray.Dataset
        ``B``, ``A``, ``C``, ``Q``, ``coefficients`` and any ``F``, in the data's units, along
        ``month``, where 1 is the middle of January. With J the pair's Jacobian at the data's
        mean, ``growth_rate`` (per time unit) is tr J / 2, the Bjerknes-Jin index. ``period`` (in
        the time unit) is 2π / √(det J − growth_rate²), and infinite if the pair does not oscillate.
        A model of one variable has J itself as its growth rate.

    References
    ----------
    Jin, F.-F., Kim, S. T. and Bejarano, L. (2006). A coupled-stability index for ENSO. Geophysical
    Research Letters, 33, L23708. doi:10.1029/2006GL027221

    Examples
    --------
    >>> model = en.datasets.oras5_indices().nlim.fit("white-lim", seasonal=1)
    >>> growth = model.seasonal_cycle().A.sel(variable="sst", variable_j="sst")
    >>> bool(growth.sel(month=8) > 0 > growth.sel(month=3))
    True
    """
    labels = self._labels
    points = whole_number("points", points)
    names = labels.variables[:2] if pair is None else as_list("pair", pair)
    positions = [labels.index(name) for name in names]
    if pair is not None and (len(positions) != 2 or positions[0] == positions[1]):
        raise ValueError(f"pair must be two different variables, not {pair!r}")
    return self._map(partial(_seasonal_cycle_of_fit, points=points, pair=positions))


def _seasonal_cycle_of_fit(fit: Fit, points: int, pair: list[int]) -> xr.Dataset:
    """Evaluate Θ(t) = Θ · h(t) and Q_ij(t) = Q_ij s_i(t) s_j(t) at `points` times of year."""
    system = fit.system
    unit = fit.labels.time_unit
    limits.require_memory(6 * points * system.theta.size, "take fewer points")
    times = np.arange(points) / points * system.terms.period
    theta = np.einsum("wt,nwp->tnp", system.terms.annual_waves(times), fit.estimate.theta)
    s = system.seasonal_factor(times).T
    Q = _Q(fit) * s[:, :, None] * s[:, None, :]
    jacobians = np.array([system.jacobian(time=time) for time in times])
    growth, period = growth_and_period(jacobians, pair)

    cycle = as_dataset(fit, theta, Q, "month")
    cycle = cycle.assign_coords(month=1 + np.arange(points) * 12 / points)
    return cycle.assign(
        growth_rate=("month", growth, {"units": f"{unit}-1"}),
        period=("month", period, {"units": unit}),
    )
