"""A fit's numbers in the data's units."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..errors import whole
from ..numerics import Array
from .fitted import STATE_DIMS, Fit, Fitted


def _drift_part(index: int, fit: Fit) -> Array:
    return fit.system.terms.split(fit.estimate.theta[:, 0])[index]


def noise_in_data_units(fit: Fit, Q: Array) -> Array:
    return Q * np.outer(fit.system.scale, fit.system.scale)


TENSORS: dict[str, tuple[Callable[[Fit], Any], int, str, int]] = {
    "B": (partial(_drift_part, 0), 3, "quadratic drift", -1),
    "A": (partial(_drift_part, 1), 2, "linear drift", -1),
    "C": (partial(_drift_part, 2), 1, "constant drift", -1),
    "Q": (lambda fit: noise_in_data_units(fit, fit.system.noise.Q), 2, "noise matrix", -1),
    "Q0": (
        lambda fit: noise_in_data_units(fit, fit.estimate.Q0),
        2,
        "closed-form noise matrix",
        -1,
    ),
    "gamma": (lambda fit: fit.system.noise.gamma, 0, "noise correlation time", 1),
}
"""Each tensor's getter, rank, description and power of the time unit."""

FACTS = {
    "samples": "complete samples",
    "missing": "samples that lack a variable",
    "pairs": "lagged pairs (triples or quadruples, for coloured noise) used",
    "condition": "condition number of the standardised moment equations",
    "growth_rate": "largest growth rate about the mean (Floquet's, if seasonal)",
    "wall_share": "share of time beyond the wall",
    "cost_of_Q0": "the refinement's objective at Q0",
    "cost_of_Q": "the refinement's objective at Q",
}


def fact(name: str, fit: Fit) -> float:
    return fit.estimate.facts.get(name, np.nan)


def as_dataset(fit: Fit, theta: Array, Q: Array, dim: str) -> xr.Dataset:
    """B, A, C and Q along `dim`, from Θ (dim, n, terms) and Q in the data's units."""
    arrays = zip("BACQ", (*fit.system.terms.split(theta), Q), strict=True)
    variables = {name: ((dim, *STATE_DIMS[: a.ndim - 1]), a) for name, a in arrays}
    return xr.Dataset(variables, fit.labels.coords(3), {"time_unit": fit.labels.time_unit})


def gamma_curve(fit: Fit) -> xr.DataArray:
    gammas, misfits = fit.estimate.curve.copy()
    coords = {"gamma": fit.labels.times("gamma", gammas)}
    return xr.DataArray(misfits, coords, "gamma", name="misfit")


def selection(fit: Fit) -> pd.DataFrame:
    if not fit.candidates:
        raise AttributeError("nothing was selected: fit with kind='auto' or shrink='auto'")
    return pd.DataFrame(list(fit.candidates))


def seasonal_cycle(self: Fitted, *, points: int = 12) -> xr.Dataset:
    """B, A, C and Q through the year.

    Parameters
    ----------
    points : int
        The number of equally spaced times of year.

    Returns
    -------
    xarray.Dataset
        Along ``month``, where 1 is the time of January's sample.

    Examples
    --------
    >>> model = en.datasets.oras5_indices().nlim.fit("white-lim", seasonal=1)
    >>> growth = model.seasonal_cycle().A.sel(variable="sst", variable_j="sst")
    >>> bool(growth.sel(month=8) > 0 > growth.sel(month=3))
    True
    """
    phase = np.arange(whole("points", points)) / points

    def one(fit: Fit) -> xr.Dataset:
        system = fit.system
        time = phase * system.terms.period
        theta = np.einsum("wt,nwp->tnp", system.terms.cycle(time), fit.estimate.theta)
        gain = system.noise_scale(time).T
        Q = noise_in_data_units(fit, system.noise.Q) * gain[:, :, None] * gain[:, None, :]
        month = 1 + np.arange(points) * 12 / points
        return as_dataset(fit, theta, Q, "month").assign_coords(month=month)

    return self._map(one)
