"""Learn the steps of the series in each cell of a field, and apply them slab by slab."""

import dataclasses
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ...errors import warn
from .. import history
from .field_input import GriddedField
from .series import SeriesSteps, StepOptions
from .slabs import Slabs
from .steps import AnnualCycle, Standardization

_CELL = "cell of a slab"
"""The name of a temporary dimension, which no dimension of a user's has."""

_QUIET = 0.01
"""A cell is quiet in a season if its standard deviation is under this share of the field's."""

_QUIET_AT_THE_FLOOR = 0.1
"""This share holds instead where the field rests on its lowest value, as in ice or a desert."""

_HEIGHT_ABOVE_A_FLOOR = 5
"""A field has such a floor if its climatology spans over this many of its standard deviations."""

ROUNDING_ERROR = 1e-12
"""A standard deviation of at most this share of a field's largest value is only rounding error."""


def learn_cell_steps(
    slabs: Slabs, is_used: np.ndarray, area: xr.DataArray, options: StepOptions
) -> SeriesSteps:
    """Return the steps of all the cells, whose arrays lie on the grid of `area`.

    `is_used` marks some of the cells of the `slabs`. All others get NaN.
    """
    whole = None
    for part, values in slabs:
        if not is_used[part].any():
            continue
        series = _as_series(slabs.field, values.compress(is_used[part], axis=1))
        learned = SeriesSteps.learn_from_floats(series, "time", options, reject_constants=False)
        if whole is None:
            whole = map_arrays(partial(_allocate, area), learned)
        map_arrays(partial(_insert, slabs.cells[part][is_used[part]]), whole, learned)
    assert whole is not None
    return _with_quiet_cells_damped(whole, area, slabs.field.name) if options.zscore else whole


def anomalies_of_cells(
    steps: SeriesSteps,
    grid_dims: tuple[Hashable, ...],
    cells: np.ndarray,
    field: GriddedField,
    values: np.ndarray,
) -> np.ndarray:
    """Return a new array of the anomalies (sample, cell) of a slab's `values`.

    They belong to the numbered `cells` of the grid, along `grid_dims`, on which the `steps` lie.
    """
    own_steps = map_arrays(partial(_select, grid_dims, cells), steps)
    series = _as_series(field, values)
    anomalies = own_steps.apply_to_floats(series, "time").transpose(*series.dims)
    return anomalies.values.reshape(values.shape)


def _as_series(field: GriddedField, values: np.ndarray) -> xr.DataArray:
    """Return a slab (sample, cell) as series (..., time, cell), in double precision."""
    dims = (*field.extra_dims, "time", _CELL)
    values = values.astype(float, copy=False).reshape(*field.sample_shape, -1)
    attrs = history.with_known_histories(field.values.attrs, field.histories)
    return xr.DataArray(values, field.time.coords, dims, field.name, attrs)


def _allocate(area: xr.DataArray, of_slab: xr.DataArray) -> xr.DataArray:
    """Return NaN for all the cells of the grid, in the form of an array of a slab's steps."""
    sizes = {dim: size for dim, size in of_slab.sizes.items() if dim != _CELL}
    values = np.full((*sizes.values(), *area.shape), np.nan)
    indexes = {dim: area[dim].variable for dim in area.dims}
    return xr.DataArray(values, indexes, (*sizes, *area.dims), of_slab.name, of_slab.attrs)


def _insert(cells: np.ndarray, whole: xr.DataArray, of_slab: xr.DataArray) -> xr.DataArray:
    """Write the values of a slab's numbered `cells` into an array from `_allocate`."""
    values = of_slab.variable.transpose(..., _CELL).values
    whole.values.reshape(*values.shape[:-1], -1)[..., cells] = values
    return whole


def _select(
    grid_dims: tuple[Hashable, ...], cells: np.ndarray, whole: xr.DataArray
) -> xr.DataArray:
    """Return the values of an array of the steps at some numbered `cells`."""
    variable = whole.variable.transpose(..., *grid_dims)
    index: Any = (..., *np.unravel_index(cells, variable.shape[-len(grid_dims) :]))
    values = np.ascontiguousarray(variable.values[index])
    return xr.DataArray(values, dims=(*variable.dims[: -len(grid_dims)], _CELL))


def _with_quiet_cells_damped(steps: SeriesSteps, area: xr.DataArray, name: str) -> SeriesSteps:
    """Return the steps with the field's typical standard deviation in place of any tiny one.

    Frozen sea hardly varies. Divided by its own standard deviation, a thaw there would outweigh
    all the rest of the ocean.
    """
    (step,) = (step for step in steps.steps if isinstance(step, Standardization | AnnualCycle))
    _, spread = step.by_season()
    assert spread is not None and steps.climatology is not None
    weights = area.reset_coords(drop=True).where(spread.notnull())
    typical = float(np.sqrt((weights * spread**2).sum() / weights.sum().clip(min=1e-300)))
    if typical <= ROUNDING_ERROR * float(steps.template.max()):
        raise ValueError(
            f"{name!r} is constant in each calendar month, or has only one year, so it cannot be "
            "scaled and has no EOFs"
        )

    mean, _ = steps.climatology.by_season()
    height = mean - mean.min()
    has_floor = float(height.max()) > _HEIGHT_ABOVE_A_FLOOR * typical
    is_at_floor = (height < typical).any("calendar_month") & has_floor
    least = typical * xr.where(is_at_floor, _QUIET_AT_THE_FLOOR, _QUIET)
    quiet_cells = int((spread < least).any("calendar_month").sum())
    if quiet_cells:
        warn(
            f"{quiet_cells} cells of {name!r} hardly vary in some season, as under sea ice. They "
            "are then scaled by the field's standard deviation, and not by their own. With "
            "zscore=False, no cell is scaled"
        )
    damped = step.with_least_spread(least, typical)
    new_steps = tuple(damped if other is step else other for other in steps.steps)
    return dataclasses.replace(steps, steps=new_steps)


def map_arrays(function: Callable[..., xr.DataArray], *objects: Any) -> Any:
    """Return a copy of the first object in which `function` has replaced every DataArray.

    The objects are learned steps of the same structure, which are nested dataclasses and tuples.
    `function` is called with the corresponding array of each object. Anything that is not an array
    is taken from the first.
    """
    first = objects[0]
    if isinstance(first, xr.DataArray):
        return function(*objects)
    if type(first) is tuple:  # A NamedTuple holds no arrays.
        return tuple(map_arrays(function, *items) for items in zip(*objects, strict=True))
    if not dataclasses.is_dataclass(type(first)):
        return first
    changes = {}
    for name in vars(first):
        changes[name] = map_arrays(function, *(getattr(one, name) for one in objects))
    return dataclasses.replace(first, **changes)
