"""Split a record into the parts that belong to each of a model's dynamical modes."""

from functools import partial

import numpy as np
import xarray as xr

from ... import limits
from ...numerics import Array
from ...numerics.sde import linear
from ...numerics.sde.system import System
from ...prepare import history
from ...prepare.preprocess.series import PATTERN_ATTRS
from ...prepare.timeaxis import TimeAxis
from .. import batch, compatibility, inputs
from ..fitted import Fit, ModelLike

_DATES_PER_YEAR = 24 * 30
"""The modes of a seasonal model are found for dates this fine, which include every month's."""

_NEARLY_PARALLEL = 1e6
"""If the eigenvectors have a larger condition number, rounding would spoil the components."""


def components(self: ModelLike, data: xr.DataArray | xr.Dataset) -> xr.DataArray:
    """Split a record into the parts that belong to each of the :meth:`modes`.

    With the modes as the columns v_k of a matrix V, the component of mode k is

        x_k = Re(v_k · [V⁻¹ (x − mean)]_k).

    The modes are not orthogonal, so components may be correlated, and larger than their sum. The
    least damped one often holds a record's trend. A seasonal model uses the Floquet modes of each
    sample's own season.

    Parameters
    ----------
    data : xarray.DataArray or xarray.Dataset
        A record of the model's variables, preprocessed as its training data were.

    Returns
    -------
    xarray.DataArray
        The components as (time, mode, variable), in the units of `data`. ``mode`` is labelled as in
        :meth:`modes`, and each mode of an oscillating pair has half of that oscillation. The sum
        over ``mode`` is the record less the model's mean. For an nLIM or a seasonal model, that is
        the mean of the training data. A time that lacks a variable is NaN. The preprocessor's
        ``undo`` gives the components their original units, or turns them into maps.

    Raises
    ------
    ValueError
        If the data lack one of the model's variables, or have other units or another time step.
        Also if two modes are so nearly the same that no record can be split between them.

    Warns
    -----
    NlimWarning
        If the recorded preprocessing of the data is not that of the training data.

    References
    ----------
    Penland, C. and Matrosova, L. (2006). Studies of El Niño and interdecadal variability in
    tropical sea surface temperatures using a nonnormal filter. Journal of Climate, 19, 5796-5815.

    Frankignoul, C., Gastineau, G. and Kwon, Y.-O. (2017). Estimation of the SST response to
    anthropogenic and external forcing and its impact on the Atlantic multidecadal oscillation and
    the Pacific decadal oscillation. Journal of Climate, 30, 9871-9895.

    Examples
    --------
    >>> x = en.preprocess(en.datasets.oras5_indices())
    >>> parts = x.nlim.fit("white-lim").components(x)
    >>> parts.dims, bool(np.allclose(parts.sum("mode"), x))
    (('time', 'mode', 'variable'), True)
    """
    labels = self._labels
    state = inputs.read_state(data, labels, None)
    axis = inputs.read_time_axis(state["time"], labels)
    compatibility.report(compatibility.compare(self, state, axis, to_forecast=False))
    limits.require_memory(state.size * len(labels.variables), "pass a shorter record")
    attrs = history.with_known_histories(PATTERN_ATTRS, history.read(state))
    record = state.assign_attrs({batch.IS_RECORD: True})
    return self._map(partial(_components_of_fit, axis, attrs), record)


def _components_of_fit(axis: TimeAxis, attrs: dict, fit: Fit, record: xr.DataArray) -> xr.DataArray:
    """Return the result of `components` for one fit, and one record (time, variable)."""
    system = fit.system
    departures = system.standardize(record.values) - _mean(system)
    seasons = _seasons(fit, axis)
    n = system.terms.n
    parts = np.empty((len(departures), n, n))
    for season in np.unique(seasons):
        parts[seasons == season] = _split(system, season, departures[seasons == season])

    coords = {"time": record["time"].variable, "mode": np.arange(1, n + 1)} | fit.labels.coords()
    dims = ("time", "mode", "variable")
    return xr.DataArray(parts * system.scale, coords, dims, "components", attrs)


def _mean(system: System) -> Array:
    """Return the standardised state (n) from which the modes are departures."""
    has_exact_mean = not (system.terms.nonlinear or system.terms.harmonics)
    if has_exact_mean and linear.growth_rate(system) < 0:
        return linear.mean(system)
    return np.zeros(system.terms.n)


def _seasons(fit: Fit, axis: TimeAxis) -> Array:
    """Return the time of year of each stamp, or zeros if the model has no seasons."""
    terms = fit.system.terms
    if not terms.harmonics:
        return np.zeros(len(axis.stamps))
    axis = axis.with_year(fit.labels.calendar_year)
    time = axis.start(means=bool(fit.options.observation)) + axis.interval * axis.sample_numbers
    dates = np.round(_DATES_PER_YEAR * time / terms.period) % _DATES_PER_YEAR
    return np.asarray(dates * terms.period / _DATES_PER_YEAR)


def _split(system: System, season: float, departures: Array) -> Array:
    """Return the components (time, mode, n) of some departures (time, n) in one season."""
    _, V = linear.exponents(system, season)
    if np.linalg.cond(V) > _NEARLY_PARALLEL:
        raise ValueError("two of the model's modes are the same, so they have no separate parts")
    amplitudes = departures @ np.linalg.inv(V).T
    return np.asarray((amplitudes[:, :, None] * V.T).real)
