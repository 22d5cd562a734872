"""Read and check a record that a fitted model is applied to, and the start dates in it."""

from typing import Any

import numpy as np
import xarray as xr

from ..data import times
from ..numerics import Array
from ..prepare.state import as_state
from ..prepare.timeaxis import TimeAxis, read_axis
from .fitted import Labels


def read_state(
    data: xr.DataArray | xr.Dataset, labels: Labels, state_dim: str | None
) -> xr.DataArray:
    """Return the model's variables from `data`, in memory, as (..., time, variable)."""
    is_xarray = isinstance(data, xr.DataArray | xr.Dataset)
    if is_xarray and "time" in data.coords and data["time"].ndim == 0:
        data = data.expand_dims("time")
    state = _select_variables(data, list(labels.variables), state_dim)
    if state.chunks:
        state = state.compute()

    if np.isinf(state.values).any():
        raise ValueError("the data hold infinite values; mark missing values with NaN")
    return state


def _select_variables(
    data: xr.DataArray | xr.Dataset, variables: list[str], state_dim: str | None
) -> xr.DataArray:
    """Return these variables of the data, in this order."""
    if isinstance(data, xr.Dataset) and set(variables) < set(data):
        data = data[variables]  # The others need not even be series.
    state = as_state(data, state_dim)
    names = state["variable"].values.tolist()
    absent = [name for name in variables if name not in names]
    if absent:
        raise ValueError(f"the data lack the model's variables {absent}; they have {names}")
    return state if names == variables else state.sel(variable=variables)


def read_time_axis(time: xr.DataArray, labels: Labels) -> TimeAxis:
    """Return the regular axis of the record's times."""
    if len(time) == 1 and labels.interval:
        if not (times.is_dates(time) and labels.monthly):
            raise ValueError(
                "pass at least two samples of the record, and choose the start with init"
            )
        # One date has no step, so it takes the model's.
        return labels.axis_from(time.values[0], labels.interval, {})

    return read_axis(time, labels.time_unit)


def find_start_rows(time: xr.DataArray, init: Any) -> Array:
    """Return the positions along `time` that the argument ``init`` selects, in its order."""
    if init is None:
        return np.arange(len(time))
    is_single = isinstance(init, slice) or np.ndim(init) == 0
    selectors = [init] if is_single else list(np.asarray(init))

    rows = time.copy(data=np.arange(len(time)))
    found = [_select_rows(rows, selector) for selector in selectors]
    if not found or not all(part.size for part in found):
        raise ValueError(
            f"init={init!r} is not in the data ({time.values[0]} to {time.values[-1]})"
        )
    return np.concatenate(found)


def _select_rows(rows: xr.DataArray, selector: Any) -> Array:
    """Return the values of `rows` at one time or in one slice of times, which may be none."""
    if isinstance(selector, xr.DataArray):
        selector = np.asarray(selector)[()]
    try:
        return rows.sel(time=selector).values.ravel()
    except (KeyError, TypeError, ValueError):
        return np.empty(0, int)
