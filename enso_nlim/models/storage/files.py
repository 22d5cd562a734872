"""Files of models: NetCDF-4, with a group for each model and one for each set of training data.

This module knows the parts of a model, and not the classes Model and ModelSet.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

import numpy as np
import xarray as xr

from ...data import portable
from ...data.files import PathLike
from ...numerics import Array
from ...prepare import history
from ...prepare.timeaxis import TimeAxis, read_axis
from .. import batch
from ..fitted import Fit, Labels
from ..making.records import as_records
from . import format_1, format_2, migration

CODECS: dict[int, ModuleType] = {1: format_1, 2: format_2, 3: format_2}
"""The module that reads each version of the format. Format 3 has the variables of format 2."""
MOST_VARIABLES_WITH_B = 40
"""Only a LIM can have more variables, and its B is zero."""


class StoredModel(NamedTuple):
    """The parts of one Model."""

    fits: xr.DataArray
    kind: str
    labels: Labels
    data: xr.DataArray | None
    pool: tuple[str, ...]
    tensors: Sequence[xr.DataArray] = ()
    """The `tensor_names`, which are written for readers without this package, and never read."""


class Contents(NamedTuple):
    """The models in a file, and whether they make a ModelSet."""

    models: Mapping[str, StoredModel]
    is_set: bool


def tensor_names(n: int) -> list[str]:
    """Return the names of the tensors that a file of n variables holds in plain form."""
    return ["A", "C", "Q", "B"] if n <= MOST_VARIABLES_WITH_B else ["A", "C", "Q"]


def write(contents: Contents, path: PathLike) -> None:
    """Write the models atomically. Data that several of them share are written once."""
    groups: dict[str, xr.Dataset] = {}
    group_of_data: dict[int, str] = {}
    for index, model in enumerate(contents.models.values()):
        group = _encode(model)
        groups[f"model_{index}"] = group
        if model.data is None:
            continue
        if id(model.data) not in group_of_data:
            name = f"data_{len(group_of_data)}"
            group_of_data[id(model.data)] = name
            groups[name] = portable.as_group(model.data.compute())
        group.attrs["data"] = group_of_data[id(model.data)]
    attrs = {"keys": portable.as_json(list(contents.models)), "is_set": int(contents.is_set)}
    portable.write(path, "model", max(CODECS), attrs, groups)


def _encode(model: StoredModel) -> xr.Dataset:
    """Return one model's group, in the newest format."""
    for fit in batch.successes(model.fits):
        if fit.record is not None:
            fit.require_record("saving")  # This refuses data that were changed after the fit.
    group = format_2.encode(list(model.fits.values.flat), dict(model.fits.sizes), model.labels)
    for tensor in model.tensors:
        group[tensor.name] = portable.as_storable(tensor).assign_attrs(tensor.attrs)
    return group.assign_attrs(kind=model.kind, pool=portable.as_json(model.pool))


def read(path: PathLike) -> Contents:
    """Read a file of any released format into memory."""
    path, attrs = portable.read_root_attrs(path, "model", max(CODECS))
    try:
        version = int(attrs["format_version"])
        data_by_group: dict[str, xr.DataArray] = {}
        models = {
            key: _read_model(path, f"model_{index}", version, data_by_group)
            for index, key in enumerate(json.loads(attrs["keys"]))
        }
        if not models:
            raise ValueError("it lists no model")
        return Contents(models, bool(attrs["is_set"]))
    except format_1.UnknownMethodError as error:
        raise ValueError(f"the model file {path} cannot be opened here: {error}") from None
    except (OSError, LookupError, TypeError, ValueError) as error:
        raise ValueError(f"the model file {path} is damaged: {error!r}") from error


def _read_model(
    path: Path, name: str, version: int, data_by_group: dict[str, xr.DataArray]
) -> StoredModel:
    """Read one model. Its data are taken from `data_by_group`, or read and added to that."""
    codec = CODECS[version]
    group = xr.load_dataset(path, group=name, engine="netcdf4", decode_timedelta=False)
    data = None
    labels = codec.read_labels(group)
    data_group = group.attrs.get("data")
    if data_group:
        if data_group not in data_by_group:
            data_by_group[data_group] = portable.from_group(path, data_group)
        data = data_by_group[data_group]
        axis = read_axis(data["time"], labels.time_unit)
        calendar_year = axis.year if axis.has_dates else None
        labels = replace(labels, calendar_year=calendar_year, histories=history.read(data))

    pool = tuple(json.loads(group.attrs["pool"]))
    template = group[codec.BATCH_VARIABLE].drop_encoding()
    fits = np.empty(template.shape, dtype=object)
    for index, outcome in zip(np.ndindex(fits.shape), codec.read_fits(group, labels), strict=True):
        fits[index] = outcome

    if data is not None:
        _attach_records(fits, as_records(data, pool, axis), axis, version)
    labelled_fits = xr.DataArray(fits, template.coords, template.dims)
    return StoredModel(labelled_fits, group.attrs["kind"], labels, data, pool)


def _attach_records(fits: np.ndarray, records: Array, axis: TimeAxis, version: int) -> None:
    """Give each fit in the array its own record, and bring that of an older format up to date."""
    for index, fit in np.ndenumerate(fits):
        if not isinstance(fit, Fit):
            continue
        if version < migration.CURRENT_MEANING:
            fit = migration.upgrade(fit, axis)
        labels = fit.labels
        interval = labels.interval or float(axis.interval)
        start = float(axis.start(means=bool(fit.options.observation)))
        forcing = fit.system.forcing
        record = fit.options.record_of(records[index], interval, start, labels.variables, forcing)
        fits[index] = replace(fit, record=record)
