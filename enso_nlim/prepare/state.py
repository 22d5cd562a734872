"""Arrange a Dataset or a DataArray as the state x of a model.

A state is a DataArray with the dimensions (..., time, variable). Its variables have distinct names,
and the coordinate `UNITS` gives the unit of each.
"""

import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from ..data import cf_time, coordinates, times
from ..errors import warn
from . import history
from .timeaxis import sort_by_time

UNITS = "variable_units"
"""The name of the coordinate along ``variable`` that holds each variable's unit."""

REAL_KINDS = "fiub"
"""The kinds of NumPy dtype that count as real numbers: float, integer, unsigned and boolean."""

_ENSEMBLE_DIMENSION = re.compile(
    r"(?i)(ens(emble)?_?)?(members?|mem|ens|ensemble|reali[sz]ations?|runs?|number|models?|source"
    r"|dataset|product|experiment|scenario|simulation|variant|sample|kind)(_id|_label|_name)?"
)
"""Names of dimensions that hold versions of one quantity, and seldom the variables of a system."""


def as_state(
    data: xr.DataArray | xr.Dataset,
    state_dim: str | None = None,
    time_dim: str | None = None,
    not_state: tuple[str, ...] = (),
) -> xr.DataArray:
    """Return data as a state: floats along (..., time, variable), sorted in time.

    Parameters
    ----------
    data : xarray.DataArray or xarray.Dataset
        The series. The data variables of a Dataset become the variables of the state.
    state_dim : str, optional
        The dimension of a DataArray that holds the variables. By default it is ``variable``, or
        else the only dimension besides time.
    time_dim : str, optional
        The time dimension, if it cannot be recognised.
    not_state : tuple of str
        Dimensions that must not be taken for the one that holds the variables.
    """
    time_dim = cf_time.time_dimension(data, time_dim)
    array = _as_sorted_array(load_units(data), state_dim, time_dim)
    has_default_dims = time_dim == "time" and state_dim in (None, "variable") and not not_state
    if has_default_dims and _is_state(array):
        return array
    if array.dtype.kind not in REAL_KINDS:
        raise ValueError(f"the data must be real numbers, not {array.dtype}")

    candidates = [str(dim) for dim in array.dims if dim != time_dim and dim not in not_state]
    if state_dim is not None and state_dim not in candidates:
        raise ValueError(f"state_dim={state_dim!r} is not among the dimensions {candidates}")
    if not candidates:
        array = _add_variable_dimension(array)
        state_dim = "variable"
    elif state_dim is None:
        state_dim = _guess_state_dim(array, candidates)

    if history.is_recorded(array.attrs) and "kind" in array.coords:
        # A scalar coordinate is about to be dropped, and this one says which history holds.
        array = array.copy(deep=False)
        array.attrs = history.with_histories(array.attrs, history.read(array))
    array = _label_state(array, state_dim, time_dim)
    if array.dtype not in (np.float32, np.float64):
        array = array.astype(float)
    return array.transpose(..., "time", "variable")


def _as_sorted_array(
    data: xr.DataArray | xr.Dataset, state_dim: str | None, time_dim: str
) -> xr.DataArray:
    """Return the series as one DataArray that is sorted in time. Refuse empty data and fields."""
    for dim, size in data.sizes.items():
        if size == 0 and dim != time_dim:
            raise ValueError(f"the data are empty along {dim!r}: check the selection")
    if isinstance(data, xr.Dataset) and state_dim not in (None, "variable"):
        raise ValueError("a Dataset's variables are the state; state_dim is for a DataArray")
    may_be_field = any(dim not in (time_dim, "variable") for dim in data.dims)

    if isinstance(data, xr.DataArray):
        array = sort_by_time(data, time_dim)
        if may_be_field:
            _refuse_field(array, state_dim)
        return array
    dataset = sort_by_time(data, time_dim)
    if may_be_field:
        _refuse_field(dataset[series_names(dataset, time_dim)], state_dim)
    return stack_series(dataset, time_dim)


def _refuse_field(data: xr.DataArray | xr.Dataset, state_dim: str | None) -> None:
    """Raise a ValueError if the data still have two horizontal dimensions."""
    horizontal_dims: set[Hashable] = set()
    for name in [*data.coords, *data.dims]:
        if coordinates.is_horizontal(name, data[name].attrs) or name in ("nlat", "nlon"):
            horizontal_dims.update(dim for dim in data[name].dims if data.sizes[dim] > 1)
    horizontal_dims -= {state_dim, "variable"}
    if "x" in data.dims and "y" in data.dims:
        horizontal_dims |= {"x", "y"}
    if len(horizontal_dims) >= 2:
        raise ValueError(
            f"this is a gridded field (dimensions {sorted(map(str, horizontal_dims))}), and a "
            "model needs indices: reduce it with enso_indices or region_mean, or to principal "
            "components with eofs=, which for a hindcast is an option of its preprocessing"
        )


def _is_state(array: xr.DataArray) -> bool:
    """Return whether an array is a plain (time, variable) state already, and needs no more work."""
    coords = array.coords.variables
    if array.dims != ("time", "variable") or coords.keys() != {"time", "variable", UNITS}:
        return False
    if array.dtype != float:
        return False
    has_units = coords[UNITS].dims == ("variable",) and coords[UNITS].dtype.kind == "U"
    distinct_names = {name for name in coords["variable"].values if isinstance(name, str)}
    return has_units and len(distinct_names) == array.sizes["variable"]


def _add_variable_dimension(series: xr.DataArray) -> xr.DataArray:
    """Return a single series with a dimension ``variable`` of length one."""
    label = series.coords["variable"].item() if "variable" in series.coords else series.name
    return series.drop_vars("variable", errors="ignore").expand_dims(variable=[label or "x"])


def _guess_state_dim(array: xr.DataArray, candidates: list[str]) -> str:
    """Return the one among the dimensions `candidates` that holds the variables."""
    if "variable" in candidates:
        return "variable"
    if len(candidates) > 1:
        raise ValueError(f"which of {candidates} holds the variables? Pass state_dim")
    dim = candidates[0]
    if _ENSEMBLE_DIMENSION.fullmatch(dim) and array.sizes[dim] > 1:
        warn(
            f"the dimension {dim!r} was taken for the variables of one system. For a fit "
            f"of each {dim}, call .to_dataset(name=...) first; for one fit of all, pass "
            f"pool={dim!r}; to keep this reading, pass state_dim={dim!r}"
        )
    return dim


def _label_state(array: xr.DataArray, state_dim: str, time_dim: str) -> xr.DataArray:
    """Rename two dimensions to ``variable`` and ``time``, and give the variables names and units.

    Of the other coordinates, only those that lie along the remaining dimensions are kept.
    """
    names = names_along(array, state_dim)
    if len(set(names)) < len(names) or not names:
        raise ValueError(f"the variables need distinct names, not {names}")
    units = array[UNITS].values if UNITS in array.coords else str(array.attrs.get("units", ""))

    batch_dims = set(array.dims) - {time_dim, state_dim}
    unwanted = []
    for name, coordinate in array.coords.items():
        labels_a_batch = coordinate.ndim > 0 and set(coordinate.dims) <= batch_dims
        if name != time_dim and not labels_a_batch:
            unwanted.append(name)
    array = array.drop_vars(unwanted)

    new_names = {time_dim: "time", state_dim: "variable"}
    array = array.rename({old: new for old, new in new_names.items() if old != new})
    units = np.broadcast_to(units, len(names)).astype(str)
    return array.assign_coords({"variable": names, UNITS: ("variable", units)})


def names_along(array: xr.DataArray, dim: Hashable) -> list[str]:
    """Return the labels along a dimension as names of variables.

    A number is put after the name of its dimension, as in "mode1" and "mode2". Along ``variable``
    the names are "x1", "x2", and so on, which count from 1 if there is no coordinate.
    """
    labels = np.asarray(array[dim])
    if dim == "variable" and dim not in array.coords:
        labels = labels + 1
    prefix = ""
    if labels.dtype.kind in times.NUMERIC_KINDS:
        prefix = "x" if dim == "variable" else str(dim)
    return [label.decode() if isinstance(label, bytes) else f"{prefix}{label}" for label in labels]


def load_units(data: xr.DataArray | xr.Dataset) -> Any:
    """Return the data with their coordinate of units in memory, if ``chunk()`` made it lazy."""
    units = data.coords.variables.get(UNITS)
    if units is None or not units.chunks:
        return data
    return data.assign_coords({UNITS: times.load_coordinate(units)})


def series_names(data: xr.Dataset, dim: str) -> list[Hashable]:
    """Return the names of the data variables that are numeric and lie along the time `dim`."""
    names = []
    for name in data.data_vars:
        variable = data.variables[name]
        if dim in variable.dims and variable.dtype.kind in "fiubc":
            names.append(name)
    if not names:
        raise ValueError(f"the Dataset has no numeric variable along {dim!r}")
    return names


def stack_series(data: xr.Dataset, dim: str) -> xr.DataArray:
    """Stack the series of a Dataset along ``variable``, with their units as a coordinate.

    `dim` is the time dimension. A lone series that has the dimension ``variable`` already is
    returned as it is.
    """
    names = series_names(data, dim)
    variables = [data.variables[name] for name in names]
    if len({frozenset(variable.dims) for variable in variables}) > 1:
        dims_by_name = {name: data[name].dims for name in names}
        warn(f"the variables have different dimensions, so some are repeated: {dims_by_name}")
    if any("variable" in variable.dims for variable in variables):
        if len(names) > 1:
            raise ValueError(f"select one of {names}: each already has a dimension 'variable'")
        return data[names[0]]

    units = _units_of_series(data, variables)
    attrs = _attrs_of_stack(data, names)
    are_vectors = all(variable.ndim == 1 and not variable.chunks for variable in variables)
    have_text_names = all(isinstance(name, str) for name in names)
    if are_vectors and have_text_names and set(data.coords) == {dim}:
        # In this usual case, NumPy is ten times as fast as xarray's to_dataarray.
        coords = {
            dim: data.variables[dim],
            "variable": np.array(names, object),
            UNITS: ("variable", units),
        }
        values = np.stack([variable.values for variable in variables]).T
        return xr.DataArray(values, coords, (dim, "variable"), name="indices", attrs=attrs)
    stacked = data[names].to_dataarray("variable", name="indices")
    stacked.attrs = attrs
    return stacked.assign_coords({UNITS: ("variable", units)}).transpose(..., dim, "variable")


def _units_of_series(data: xr.Dataset, variables: list[xr.Variable]) -> list[str]:
    """Return the unit of each of a Dataset's series, or "" where it is unknown."""
    units = [str(variable.attrs.get("units", "")) for variable in variables]
    if UNITS in data.coords and data[UNITS].size == len(variables):
        # The Dataset was made from a state, whose to_dataset("variable") keeps this coordinate.
        kept_units = data[UNITS].values.flat
        units = [own or str(kept) for own, kept in zip(units, kept_units, strict=True)]
    return units


def _attrs_of_stack(data: xr.Dataset, names: list[Hashable]) -> dict[Any, Any]:
    """Return a Dataset's attributes, with the history of each of the series `names`."""
    histories = history.read_series(data, names)
    sources = [data.attrs, *(data.variables[name].attrs for name in names)]
    labels = [history.find_label_of_snapshots(attrs) for attrs in sources[1:]]
    shared = data.attrs | (labels[0] if all(labels) else {})
    if any(history.is_recorded(attrs) for attrs in sources):
        return history.with_histories(shared, histories)
    are_means = all(own.is_mean for own in histories)
    return shared | history.TIME_MEAN if are_means else shared
