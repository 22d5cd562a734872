"""Arguments that carry labels, put in a model's order. Labels win over position."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..data import units
from ..errors import warn
from ..prepare.state import UNITS, names_along


def numbers(name: str, values: Any, rank: int = 0) -> np.ndarray:
    try:
        return np.array(values, dtype=float, ndmin=rank)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be numbers, not {type(values).__name__}") from None


def as_array(values: Any) -> xr.DataArray | None:
    """Labelled values as a DataArray along ``variable``; None for plain numbers."""
    if isinstance(values, xr.Dataset):
        own = [str(series.attrs.get("units", "")) for series in values.values()]
        if not own or any("variable" in series.dims for series in values.values()):
            raise ValueError("a Dataset must have one data variable for each of the model's")
        array = values.drop_vars(UNITS, errors="ignore").to_dataarray("variable")
        return array.assign_coords({UNITS: ("variable", own)})
    if isinstance(values, Mapping):
        values = pd.Series(values, dtype=float)
    if isinstance(values, pd.Series | pd.DataFrame):
        if all(isinstance(axis, pd.RangeIndex) for axis in values.axes):
            return None
        axes = zip(("variable", "variable_j"), values.axes, strict=False)
        return xr.DataArray(values.values, {dim: list(map(str, axis)) for dim, axis in axes})
    return values if isinstance(values, xr.DataArray) else None


def order(given: Sequence[str], names: Sequence[str], what: str) -> list[int]:
    """Where each of `names` is among the labels `given`."""
    if len(set(given)) == len(given) and set(names) <= set(given):
        return [list(given).index(name) for name in names]
    if len(given) == len(names) and not set(given) & set(names):
        warn(f"the labels of {what}, {list(given)}, were taken for {list(names)} by position")
        return list(range(len(names)))
    raise ValueError(f"the labels of {what} are {list(given)}, but the variables are {list(names)}")


def states(values: Any, names: Sequence[str], own_units: Sequence[str], what: str) -> xr.DataArray:
    """States as (..., variable), in the order of `names`. Plain numbers go by position."""
    array = as_array(values.T if isinstance(values, pd.DataFrame) else values)
    if array is None:
        array = xr.DataArray(numbers(what, values, 1))
    if "variable" in array.coords and "variable" not in array.dims:
        array = array.expand_dims("variable")
    if "variable" not in array.dims and len(names) == 1 and array.name == names[0]:
        array = array.expand_dims(variable=list(names))
    fitting = [d for d in array.dims if d in array.coords and {*names} <= {*names_along(array, d)}]
    dim = next(iter(fitting), "variable" if "variable" in array.dims else (None, *array.dims)[-1])
    if dim in array.coords:
        array = array.isel({dim: order(names_along(array, dim), names, what)})
    elif dim is None or array.sizes[dim] != len(names):
        raise ValueError(f"{what} must have {len(names)} numbers, one for each of {list(names)}")
    array = array.rename({dim: "variable"} if dim != "variable" else {})
    require_units(array, names, own_units)
    return array.assign_coords(variable=list(names)).transpose(..., "variable")


def require_units(array: xr.DataArray, names: Sequence[str], own: Sequence[str]) -> None:
    """Refuse data, in the order of `names`, whose units are not the model's."""
    given = array[UNITS].values.ravel() if UNITS in array.coords else ()
    for name, ours, theirs in zip(names, own, given, strict=False):
        if not units.agree(ours, theirs):
            raise ValueError(
                f"{name!r} is in the unit {str(theirs)!r}, but the model was fitted to {ours!r}"
            )
