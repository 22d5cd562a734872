"""The training data, between its labelled form and the plain records that are fitted."""

from typing import Any

import numpy as np
import xarray as xr

from ...prepare.timeaxis import TimeAxis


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
