"""Forecast from a record.

The functions are in the order in which they are called:

1. `forecast` checks the arguments, and gathers them in a `_Request`.
2. `_forecast_fit` is called for each fit of the model. It standardises the record, and infers the
   state and the noise at each start.
3. `prediction.mean_forecast` or `prediction.ensemble_forecast`, in `numerics.simulate`,
   integrates from the starts.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ... import limits
from ...data import times
from ...errors import one_of, warn, whole_number
from ...numerics import Array
from ...numerics.sde.system import System
from ...numerics.simulate import prediction
from ...numerics.simulate.starts import HISTORY_STEPS, Starts, infer_starts
from ...numerics.stats import calibration
from ...prepare import history
from ...prepare.timeaxis import TimeAxis
from ...prepare.timeaxis.dating import MONTHS_PER_LEAD
from .. import batch, compatibility, inputs, provenance
from ..fitted import Fit, Labels, ModelLike, member_dimension
from ..forcing import ForcingLike, ForcingSeries, Span
from . import short_windows, unusual_starts

WALL_ATTR = "wall_share"
"""The attribute of an ensemble that has the share of its members that met the wall."""
_LEAD_UNITS_BY_MONTHS = {months: unit for unit, months in MONTHS_PER_LEAD.items()}
_LEAD_UNITS_BY_HOURS = {1: "hours", 24: "days", 120: "pentads", 168: "weeks"}
_SECONDS_PER_HOUR = 3600


@dataclass(frozen=True, eq=False)
class _Request:
    """The checked arguments of `forecast`, which are the same for every fit of a model.

    Attributes
    ----------
    axis
        The record's regular time axis.
    start_samples
        The sample number of each start on that axis.
    start_stamps
        The date or time of each start, as the record labels it.
    windows
        Which starts have a running mean that is cut short.
    member_dim
        The name of the members' dimension in the result.
    name, attrs
        The name and the attributes of the result.
    histories
        What was done to the record.
    """

    axis: TimeAxis
    start_samples: Array
    start_stamps: Array
    windows: short_windows.ShortWindows
    leads: int
    members: int | None
    calibrate: bool | None
    forcing: ForcingSeries | None
    seed: int
    member_dim: str
    name: Any
    attrs: dict[str, Any]
    histories: history.Histories


def forecast(
    self: ModelLike,
    data: xr.DataArray | xr.Dataset,
    *,
    leads: int = 18,
    members: int | None = None,
    init: Any = None,
    calibrate: bool | None = None,
    forcing: ForcingLike | None = None,
    seed: int = 0,
    state_dim: str | None = None,
) -> xr.DataArray:
    """Forecast from a record.

    Nothing in the record after a start date affects the forecast from that date. Pass the whole
    record, and choose the starts with `init`: a model with coloured noise infers the noise from
    the steps before each start. A model of time means (``method="means"``) infers the state itself
    from them, and forecasts means. It allows for the short last windows of a centred running mean.

    Parameters
    ----------
    data : xarray.DataArray or xarray.Dataset
        The record, preprocessed as the training data were, and with the same time step. Variables
        are matched by name. A start with a missing value gives a forecast of NaN.
    leads : int, default 18
        Forecast 1 to `leads` time steps ahead.
    members : int, optional
        Return an ensemble of this many members. By default return the mean forecast. That is exact
        for a LIM. For an nLIM it is simulated, until its standard error is under 0.03 standard
        deviations or a start has had 1024 members.
    init : label, slice or list of labels, optional
        The start dates, such as ``"1997-05"``. By default every time of the record is a start.
    calibrate : bool, optional
        Whether the members also sample the uncertainty of the coefficients, and have their spread
        at each lead scaled to the cross-validated error. By default this is done for a model from
        ``fit("auto")`` that has not been edited. It has no effect without `members`.
    forcing : xarray or pandas object, optional
        The external series of a forced model, from the first start to the last valid time.
    seed : int, default 0
        The seed of the random numbers, for the members and for the mean of an nLIM.
    state_dim : str, optional
        The dimension of `data` along which the variables lie, as in :func:`~enso_nlim.fit`.

    Returns
    -------
    xarray.DataArray
        The forecast in the units of `data`, as (init, lead, variable), or for an ensemble as (init,
        lead, member, variable). ``lead`` counts time steps, and the coordinate ``valid_time`` has
        the time that each value is for. The dimensions of a batch or a set come first. If the
        batch or the data have a dimension ``member``, the ensemble's is named ``realization``.
        With a wall, an ensemble's ``attrs["wall_share"]`` is the share of members that met it.

    Raises
    ------
    ValueError
        If the data lack one of the model's variables or have other units or another time step, if
        `init` is not in the data, or if every start has a missing value.

    Warns
    -----
    NlimWarning
        If the data were smoothed with a centred window, if their recorded preprocessing is not that
        of the training data, if the one start that was asked for lies outside the training data or
        any start lies far outside, or if many members meet the wall.

    See Also
    --------
    enso_nlim.hindcast : Forecast a whole record with cross-validation.
    enso_nlim.probabilities : Turn an ensemble into the chances of El Niño and La Niña.

    References
    ----------
    Kalman, R. E. (1960). A new approach to linear filtering and prediction problems. Journal of
    Basic Engineering, 82, 35-45.

    Penland, C. (1989). Random forcing and forecasting using principal oscillation pattern
    analysis. Monthly Weather Review, 117, 2165-2185.

    Examples
    --------
    >>> raw = en.datasets.oras5_indices()
    >>> model = raw.nlim.fit("white-lim")
    >>> plume = model.forecast(raw, leads=6, init="1997-06", members=50)
    >>> dict(plume.sizes)
    {'init': 1, 'lead': 6, 'member': 50, 'variable': 2}
    >>> plume.valid_time.dt.strftime("%Y-%m").values[0, -1]
    '1997-12'
    """
    labels = self._labels
    leads = whole_number("leads", leads)
    seed = whole_number("seed", seed, 0)
    state = inputs.read_state(data, labels, state_dim)
    axis = inputs.read_time_axis(state["time"], labels)
    problems = compatibility.compare(self, state, axis)
    rows = inputs.find_start_rows(state["time"], init)
    windows = short_windows.find(state, axis, axis.sample_numbers[rows])
    for fit in self._members().values():
        problems += windows.warnings(fit)
    compatibility.report(problems)
    size = len(rows) * leads * len(labels.variables)
    if members is not None:
        members = whole_number("members", members)
        size *= members
    limits.require_memory(size, "choose fewer starts with init")

    request = _Request(
        axis=axis,
        start_samples=axis.sample_numbers[rows],
        start_stamps=state["time"].values[rows],
        windows=windows,
        leads=leads,
        members=members,
        forcing=ForcingSeries.read_for_run(forcing, labels),
        calibrate=one_of("calibrate", calibrate, (None, True, False)),
        seed=seed,
        member_dim=member_dimension(self, *state.dims),
        name=state.name or "indices",
        attrs={"units": state.attrs["units"]} if "units" in state.attrs else {},
        histories=history.read(state),
    )
    coords = _make_coordinates(request, labels)
    record = state.assign_attrs({batch.IS_RECORD: True})
    return self._map(partial(_forecast_fit, request, coords), record)


def _forecast_fit(
    request: _Request, coords: dict[str, Any], fit: Fit, record: xr.DataArray
) -> xr.DataArray:
    """Forecast with one fit, from one record (time, variable)."""
    if fit.system.terms.harmonics:  # Its seasons are counted in years of its own calendar.
        request = replace(request, axis=request.axis.with_year(fit.labels.calendar_year))
    axis = request.axis
    time = axis.start(means=bool(fit.options.observation)) + axis.interval * np.arange(axis.length)
    system = _prepare_system(request, fit, time)
    z = system.standardize(axis.with_nan_in_gaps(record.values))
    usable = _check_starts(fit, z[request.start_samples])
    lacking = request.windows.lacking_for(fit)[usable]
    starts = infer_starts(system, z, time, request.start_samples[usable], axis.interval, lacking)

    attrs = request.attrs
    if request.members is None:
        dims = ["init", "lead", "variable"]
        paths = prediction.mean_forecast(system, starts, axis.interval, request.leads, request.seed)
    else:
        dims = ["init", "lead", request.member_dim, "variable"]
        coords = coords | {request.member_dim: np.arange(request.members)}
        paths, met_wall = _integrate_ensemble(request, request.members, fit, system, starts)
        paths = paths.swapaxes(1, 2)
        if system.wall is not None:
            attrs = attrs | {WALL_ATTR: float(met_wall.mean())}
            unusual_starts.warn_of_wall(met_wall)

    all_paths = np.full((len(usable), *paths.shape[1:]), np.nan)
    all_paths[usable] = paths
    del paths  # An ensemble can be large, and the next line copies it again.
    attrs = history.with_known_histories(attrs, provenance.of_forecast(fit, request.histories))
    return xr.DataArray(system.unstandardize(all_paths), coords, dims, request.name, attrs)


def _prepare_system(request: _Request, fit: Fit, time: Array) -> System:
    """Return the fit's system, with the record's time step and the forcing that the forecasts need.

    `time` is the model's time at each sample of the record's regular axis.
    """
    interval = request.axis.interval
    system = fit.system
    averaging = system.observation
    if averaging:
        system = replace(system, observation=replace(averaging, interval=interval))
    if request.forcing is None:
        return system

    span = Span(
        axis=fit.labels.on_own_clock(request.axis),
        first=int(request.start_samples.min()),
        last=int(request.start_samples.max()) + request.leads + averaging.ahead,
        start=time[0],
        means=bool(fit.options.observation),
        lead_in=(HISTORY_STEPS + averaging.window) * interval,  # A start is inferred from its past.
    )
    return request.forcing.attach_to(system, fit.labels, span)


def _check_starts(fit: Fit, z: Array) -> Array:
    """Return which standardised starts z (start, n) are complete, and warn of outliers."""
    usable = np.asarray(~np.isnan(z).any(axis=1))
    if not usable.any():
        raise ValueError("every start date has a missing value")
    if fit.record:
        unusual_starts.warn_of_starts(fit.record, z[usable], fit.labels.variables)
    return usable


def _integrate_ensemble(
    request: _Request, members: int, fit: Fit, system: System, starts: Starts
) -> prediction.Paths:
    """Return the members, which are calibrated if that is due.

    A calibration that the user asked for must succeed. One that is only the default may fail, with
    a warning.
    """
    if request.calibrate:
        return _integrate_calibrated(request, members, fit, system, starts)
    if request.calibrate is None and fit.options.automatic and not fit.edits:
        try:
            return _integrate_calibrated(request, members, fit, system, starts)
        except batch.DATA_ERRORS as error:
            warn(f"the ensemble is not calibrated, and is probably too narrow, because {error}")
    interval = request.axis.interval
    return prediction.ensemble_forecast(
        [system], starts, interval, request.leads, members, request.seed
    )


def _integrate_calibrated(
    request: _Request, members: int, fit: Fit, system: System, starts: Starts
) -> prediction.Paths:
    """Return the members mean + factor · (path − mean).

    The paths are those of systems with perturbed coefficients, and the mean is the forecast of
    `system` itself. The perturbations and the factors come from the training data.
    """
    interval = request.axis.interval
    leads = request.leads
    seed = request.seed
    training = fit.require_unedited("calibration").require_record("calibration")

    perturbations = calibration.draw_perturbations(training, fit.options, fit.system, seed)
    systems = calibration.perturb(system, perturbations)
    paths = prediction.ensemble_forecast(systems, starts, interval, leads, members, seed)
    mean = prediction.mean_forecast(system, starts, interval, leads, seed)[:, None]
    factors = calibration.spread_factors(
        training, fit.options, fit.system, perturbations, leads, seed
    )
    factors = factors * calibration.leverage_factors(training, starts.state)[:, None, None, None]
    return paths._replace(values=mean + (paths.values - mean) * factors)


def _make_coordinates(request: _Request, labels: Labels) -> dict[str, Any]:
    """Return the coordinates of the result, except for that of the members."""
    leads = np.arange(1, request.leads + 1)
    stamps = request.axis.extended_stamps(request.leads)
    return labels.coords() | {
        "init": request.start_stamps,
        "lead": ("lead", leads, {"units": _lead_unit(request.axis)}),
        "valid_time": (
            ("init", "lead"),
            stamps[request.start_samples[:, None] + leads],
            request.axis.attrs,
        ),
    }


def _lead_unit(axis: TimeAxis) -> str:
    """Return climpred's name for the time step, or "steps" if it has none."""
    if axis.months or not times.is_dates(axis.stamps):
        return _LEAD_UNITS_BY_MONTHS.get(axis.months, "steps")
    # A gap may put the first two stamps several steps apart.
    seconds = (axis.stamps[1] - axis.stamps[0]).total_seconds() / axis.sample_numbers[1]
    return _LEAD_UNITS_BY_HOURS.get(round(seconds / _SECONDS_PER_HOUR, 6), "steps")
