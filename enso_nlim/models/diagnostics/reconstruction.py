"""Estimate every variable at every time, from a record with gaps and errors."""

from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from ...numerics.sde import linear
from ...numerics.sde.system import System
from ...numerics.simulate import smoother
from ...prepare import history
from ...prepare.state import as_state
from ...prepare.timeaxis import TimeAxis
from .. import batch, compatibility, inputs, provenance
from ..fitted import Fit, Labels, ModelLike


def reconstruct(self: ModelLike, data: xr.DataArray | xr.Dataset) -> xr.Dataset:
    """Estimate the true value of every variable at every time, given the whole of a record.

    This is the Kalman smoother of a stationary LIM. It fills gaps from the other variables and from
    the times on both sides, and it takes out the model's measurement error. The standard deviation
    is right if the model is: it leaves out the uncertainty of the coefficients.

    Parameters
    ----------
    data : xarray.DataArray or xarray.Dataset
        A record that was preprocessed as the training data were, and has their time step. Any value
        may be NaN, and whole variables may be absent.

    Returns
    -------
    xarray.Dataset
        ``mean`` and ``std``, both (time, variable), in the units of `data` and at its times. They
        are of the samples without their errors, and so of means if the model is one of means. Get
        them as ``result["mean"]``, since ``result.mean`` is a method. The dimensions of a batch or
        a set come first.

    Raises
    ------
    ValueError
        If the model is not a stable LIM without seasons, forcing or state-dependent noise. Also if
        the data have none of its variables, or have other units or another time step.

    Warns
    -----
    NlimWarning
        If the data were preprocessed otherwise than the training data.

    See Also
    --------
    enso_nlim.plots.reconstruction : Draw the result.

    References
    ----------
    Durbin, J. and Koopman, S. J. (2012). Time Series Analysis by State Space Methods, second
    edition. Oxford University Press.

    Examples
    --------
    The thermocline is inferred from the SST alone.

    >>> x = en.datasets.oras5_indices()
    >>> model = x.nlim.fit("colored-lim", method="means")
    >>> d20 = model.reconstruct(x[["sst"]])["mean"].sel(variable="d20")
    >>> xr.corr(d20, x.d20).item() > 0.8
    True
    """
    labels = self._labels
    for fit in self._members().values():
        _require_stationary_lim(fit.system)
    state = _read_present_variables(data, labels)
    axis = inputs.read_time_axis(state["time"], labels)
    compatibility.report(compatibility.compare(self, state, axis, to_forecast=False))
    # A variable that is absent comes out as it was in the training data.
    is_whole = state.sizes["variable"] == len(labels.variables)
    histories = history.read(state) if is_whole else labels.histories
    record = state.drop_attrs(deep=False).reindex(variable=list(labels.variables))
    record = record.assign_coords(labels.coords()).assign_attrs({batch.IS_RECORD: True})
    return self._map(partial(_reconstruct_with_fit, axis, histories), record)


def _require_stationary_lim(system: System) -> None:
    if not system.gaussian:
        raise ValueError(
            "reconstruct needs a White-LIM or a Colored-LIM without seasons, forcing or "
            "state-dependent noise"
        )
    if linear.growth_rate(system) >= 0 or not system.noise.Q.any():
        raise ValueError("reconstruct needs a model that is stable and has noise")


def _read_present_variables(data: xr.DataArray | xr.Dataset, labels: Labels) -> xr.DataArray:
    """Return those of the model's variables that the data have."""
    is_dataset = isinstance(data, xr.Dataset)
    names = list(data) if is_dataset else as_state(data)["variable"].values.tolist()
    present = tuple(name for name in labels.variables if name in names)
    if not present:
        raise ValueError(f"the data have {names}, and none of the model's {list(labels.variables)}")
    return inputs.read_state(data, replace(labels, variables=present), None)


def _reconstruct_with_fit(
    axis: TimeAxis, histories: history.Histories, fit: Fit, record: xr.DataArray
) -> xr.Dataset:
    """Return the result of `reconstruct` for one fit, and one record (time, variable)."""
    system = fit.system
    _require_stationary_lim(system)
    z = system.standardize(axis.with_nan_in_gaps(np.asarray(record, float)))
    z = smoother.without_short_windows(z, system.observation)
    mean, deviation = smoother.true_samples(system, z, axis.interval)

    dims = ("time", "variable")
    attrs = history.with_known_histories({}, provenance.of_forecast(fit, histories))
    variables = {
        "mean": (dims, system.unstandardize(mean[axis.sample_numbers]), attrs),
        "std": (dims, system.scale * deviation[axis.sample_numbers]),
    }
    return xr.Dataset(variables, {"time": record["time"].variable} | fit.labels.coords())
