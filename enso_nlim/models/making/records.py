"""The training data, between its labelled form and the plain records that are fitted."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...data import times
from ...errors import positive
from ...prepare.timeaxis import TimeAxis
from ..labelled import numbers


def as_xarray(data: Any, interval: float | None, time_dim: str | None) -> xr.DataArray | xr.Dataset:
    """pandas' index is the time. An array is (time, variable), with samples `interval` apart."""
    if isinstance(data, pd.Series | pd.DataFrame):
        frame = data.to_frame(data.name or "x") if isinstance(data, pd.Series) else data
        if time_dim in frame.columns or frame.index.nlevels == 1 and "time" in frame.columns:
            frame = frame.set_index(time_dim or "time")
        frame = frame.rename(columns=lambda k: f"x{k + 1}" if isinstance(k, int) else str(k))
        if frame.index.nlevels == 1:
            frame = frame.rename_axis(time_dim or frame.index.name or "time")
        if isinstance(frame.index, pd.RangeIndex) and not frame.index.start and interval is None:
            raise ValueError(
                "the index only counts rows: set the time as the index, or pass interval"
            )
        data = frame.to_xarray()
    elif not isinstance(data, xr.DataArray | xr.Dataset):
        values = numbers("data", data)
        if values.ndim not in (1, 2) or interval is None:
            raise ValueError(
                "an array must be (time, variable), and needs interval=, its time step"
            )
        data = xr.DataArray(values.reshape(len(values), -1), dims=(time_dim or "time", "variable"))
    if interval is None:
        return data
    dim = times.time_dimension(data, time_dim)
    if not np.array_equal(data[dim], np.arange(data.sizes[dim])):
        raise ValueError(f"interval is for data without times, and {dim!r} already has them")
    return data.assign_coords({dim: positive("interval", interval) * np.arange(data.sizes[dim])})


def pooled_dims(state: xr.DataArray, pool: tuple[str, ...]) -> tuple[str, ...]:
    extra = [dim for dim in state.dims if dim not in ("time", "variable")]
    if unknown := [dim for dim in pool if dim not in extra]:
        raise ValueError(
            f"cannot pool over {unknown[0]!r}: the data's extra dimensions are {extra}"
        )
    return pool


def as_records(state: xr.DataArray, pool: tuple[str, ...], axis: TimeAxis) -> Any:
    """The values as (batch..., member, regular time, variable)."""
    values, batch = state.data, state.ndim - 2 - len(pool)
    if state.chunks is not None:
        values = values.rechunk(dict.fromkeys(range(batch, state.ndim), -1))
    values = values.reshape(*state.shape[:batch], -1, *state.shape[-2:])
    if state.chunks is None or axis.positions is None:
        return axis.filled(values)
    chunks = (*values.chunks[:-2], axis.length, values.chunks[-1])
    return values.map_blocks(
        axis.filled, chunks=chunks, meta=np.empty((0,) * values.ndim, values.dtype)
    )
