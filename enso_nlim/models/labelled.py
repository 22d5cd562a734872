"""Arguments that carry labels, put in a model's order. Labels win over position."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..data import cf_time, units
from ..errors import warn
from ..prepare.state import UNITS, names_along


def numbers(name: str, values: Any, rank: int = 0) -> np.ndarray:
    """Return the argument `name` as an array of floats with at least `rank` dimensions."""
    try:
        return np.array(values, dtype=float, ndmin=rank)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be numbers, not {type(values).__name__}") from None


def as_array(values: Any) -> xr.DataArray | None:
    """Return labelled values as a DataArray, or None for plain numbers.

    The labels of a Dataset, a dict or a pandas object become the coordinate ``variable``, and a
    DataFrame's columns ``variable_j``. pandas' default row numbers are not labels.
    """
    if isinstance(values, xr.DataArray):
        return values
    if isinstance(values, xr.Dataset):
        return _stack_data_variables(values)
    if isinstance(values, Mapping):
        values = pd.Series(values, dtype=float)
    if not isinstance(values, pd.Series | pd.DataFrame):
        return None
    if all(isinstance(axis, pd.RangeIndex) for axis in values.axes):
        return None
    axes = zip(("variable", "variable_j"), values.axes, strict=False)
    return xr.DataArray(values.values, {dim: [str(label) for label in axis] for dim, axis in axes})


def _stack_data_variables(dataset: xr.Dataset) -> xr.DataArray:
    """Stack a Dataset along ``variable``, and keep each data variable's unit."""
    dataset = _without_time_bounds(dataset)
    arrays = list(dataset.values())
    if not arrays or any("variable" in array.dims for array in arrays):
        raise ValueError("a Dataset must have one data variable for each of the model's")
    own_units = [str(array.attrs.get("units", "")) for array in arrays]
    stacked = dataset.drop_vars(UNITS, errors="ignore").to_dataarray("variable")
    return stacked.assign_coords({UNITS: ("variable", own_units)})


def _without_time_bounds(dataset: xr.Dataset) -> xr.Dataset:
    """Date one or several states by their time bounds, if they have any, and drop those."""
    bounds = cf_time.bounds_name(dataset, "time") if "time" in dataset.coords else None
    if bounds is None:
        return dataset
    if "time" in dataset.dims:
        return cf_time.with_decoded_dates(dataset, "time")
    if bounds in dataset.coords:
        dataset = dataset.reset_coords(bounds)
    return cf_time.with_decoded_dates(dataset.expand_dims("time"), "time").squeeze("time")


def order(given: Sequence[str], names: Sequence[str], what: str) -> list[int]:
    """Return the position of each of `names` among the labels `given`.

    Labels that have nothing in common with the names are taken by position, with a warning. Labels
    that match only in part are an error.
    """
    distinct = len(set(given)) == len(given)
    if distinct and set(names) <= set(given):
        return [list(given).index(name) for name in names]
    if len(given) == len(names) and set(given).isdisjoint(names):
        warn(f"the labels of {what}, {list(given)}, were taken for {list(names)} by position")
        return list(range(len(names)))
    raise ValueError(f"the labels of {what} are {list(given)}, but the variables are {list(names)}")


def states(values: Any, names: Sequence[str], own_units: Sequence[str], what: str) -> xr.DataArray:
    """Return states as (..., variable), in the order of `names`. Plain numbers go by position."""
    array = _with_variables_along_a_dimension(values, names, what)
    dim = _dimension_of_variables(array, names)
    if dim in array.coords:
        array = array.isel({dim: order(names_along(array, dim), names, what)})
    elif dim is None or array.sizes[dim] != len(names):
        raise ValueError(f"{what} must have {len(names)} numbers, one for each of {list(names)}")
    if dim != "variable":
        array = array.rename({dim: "variable"})
    require_units(array, names, own_units)
    return array.assign_coords(variable=list(names)).transpose(..., "variable")


def _with_variables_along_a_dimension(values: Any, names: Sequence[str], what: str) -> xr.DataArray:
    """Return states as a DataArray. A single labelled variable gets a dimension of length one."""
    if isinstance(values, pd.DataFrame):
        values = values.T  # Its columns are the variables.
    array = as_array(values)
    if array is None:
        return xr.DataArray(numbers(what, values, 1))
    if "variable" in array.dims:
        return array
    if "variable" in array.coords:
        return array.expand_dims("variable")
    if list(names) == [array.name]:
        return array.expand_dims(variable=list(names))
    return array


def _dimension_of_variables(array: xr.DataArray, names: Sequence[str]) -> Hashable | None:
    """Return the dimension that has all the names as labels, or else 'variable', or the last."""
    for dim in array.dims:
        if dim in array.coords and set(names) <= set(names_along(array, dim)):
            return dim
    if "variable" in array.dims:
        return "variable"
    return array.dims[-1] if array.dims else None


def require_units(
    array: xr.DataArray, names: Sequence[str], own_units: Sequence[str], owner: str = "the model"
) -> None:
    """Refuse data, in the order of `names`, whose units are not the `own_units` of a model."""
    if UNITS not in array.coords:
        return
    given_units = array[UNITS].values.ravel()
    for name, own, given in zip(names, own_units, given_units, strict=False):
        if not units.agree(own, given):
            raise ValueError(
                f"{name!r} is in the unit {str(given)!r}, but {owner} was fitted to {own!r}"
            )
