"""The stored format: NetCDF-4, with a group for each model and one for its data.

A model's group has its coefficients as ordinary variables, for other tools to read. The variable
`fit` holds each fit's whole state as JSON, which is exact and lets the fits of a batch differ.
"""

import json
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...data import times
from ...data.files import PathLike, atomic
from ...numerics import Array
from ...numerics.fit.estimate import Estimate, Recipe
from ...numerics.fit.record import describe
from ...numerics.fit.restriction import Relation
from ...numerics.sde.system import Barrier, System
from ...numerics.sde.terms import Basis
from ...version import __version__
from ..fitted import Failure, Fit, Labels

FORMAT, VERSION = "enso_nlim model", 1


def _json(value: Any) -> str:
    return json.dumps(value, default=lambda v: v.tolist() if hasattr(v, "tolist") else str(v))


def encode(cell: Fit | Failure) -> str:
    if isinstance(cell, Failure):
        return _json({"failure": cell.reason})
    if cell.record is not None:
        cell.observed("saving")
    start = cell.record.start if cell.record else None
    parts = {"recipe": asdict(cell.recipe), "estimate": asdict(cell.estimate)}
    return _json(parts | {"candidates": cell.candidates, "start": start})


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value


def _arrays(fields: dict[str, Any]) -> dict[str, Any]:
    return {
        k: np.array(v, float) if isinstance(v, list) and k != "notes" else v
        for k, v in fields.items()
    }


def _frozen(fields: dict[str, Any]) -> dict[str, Any]:
    return {name: _tuples(value) for name, value in fields.items()}


def decode_labels(text: str) -> Labels:
    return Labels(**_frozen(json.loads(text)))


def decode(text: str, labels: Labels, values: Array | None) -> Fit | Failure:
    stored = json.loads(text)
    if "failure" in stored:
        return Failure(stored["failure"])
    recipe, estimate = stored["recipe"], _arrays(stored["estimate"])
    recipe["relations"] = tuple(Relation(**_frozen(r)) for r in recipe["relations"])
    system = _arrays(estimate["system"])
    system["basis"] = Basis(**_frozen(system["basis"]))
    system["wall"] = system["wall"] and Barrier(**_arrays(system["wall"]))
    estimate["system"] = System(**system)
    record = None
    if values is not None:
        record = describe(values, labels.interval or 1.0, stored["start"], labels.variables)
    candidates = tuple(stored["candidates"])
    return Fit(labels, Recipe(**recipe), Estimate(**estimate), record, None, candidates)


def _portable(array: xr.DataArray) -> xr.DataArray:
    """Without what NetCDF cannot hold: stacked indexes, and attributes of arbitrary types."""
    stacked = [dim for dim in array.dims if dim in array.indexes and array.indexes[dim].nlevels > 1]
    array = array.reset_index(stacked).drop_encoding()
    for name, coordinate in array.coords.items():
        if not isinstance(coordinate.dtype, np.dtype):  # Categories, zones and pandas' own text.
            labels = pd.Index(coordinate.to_pandas().array)
            labels = labels.tz_convert(None) if getattr(labels, "tz", None) else labels
            values = np.asarray(labels.tolist() if labels.dtype.kind != "M" else labels)
            values = values.astype(str) if values.dtype == object else values
            array = array.assign_coords({name: (coordinate.dims, values)})
    for coordinate in array.coords.values():
        coordinate.attrs = {
            k: v for k, v in coordinate.attrs.items() if k == "units" and isinstance(v, str)
        }
    return array.drop_attrs(deep=False)


def _data_group(data: xr.DataArray) -> xr.Dataset:
    dates = (
        "numpy"
        if data["time"].dtype.kind == "M"
        else "cftime"
        if times.is_dates(data["time"])
        else ""
    )
    about = {"name": data.name, "attrs": {str(k): v for k, v in data.attrs.items()}, "dates": dates}
    about["timedelta"] = data["time"].dtype.kind == "m"
    return _portable(data).to_dataset(name="values").assign_attrs(about=_json(about))


def _model_group(model: Any) -> xr.Dataset:
    cells = model._computed()
    texts = np.array([encode(cell) for cell in cells.values.flat], dtype=object)
    names = ["A", "C", "Q", "gamma", *(["B"] if len(model.variables) <= 40 else [])]
    group = xr.Dataset(
        {
            name: _portable(getattr(model, name)).assign_attrs(getattr(model, name).attrs)
            for name in names
        }
    )
    group["fit"] = (cells.dims, texts.reshape(cells.shape))
    return group.assign_attrs(
        kind=model._kind, labels=_json(asdict(model._labels)), pool=_json(model._pool)
    )


def write(models: Mapping[str, Any], is_set: bool, path: PathLike) -> None:
    groups: dict[str, xr.Dataset] = {}
    saved: dict[int, str] = {}
    for index, model in enumerate(models.values()):
        group = groups[f"model_{index}"] = _model_group(model)
        if model._data is not None:
            group.attrs["data"] = name = saved.setdefault(id(model._data), f"data_{len(saved)}")
            if name not in groups:
                groups[name] = _data_group(model._data.compute())
    attrs = {"format": FORMAT, "format_version": VERSION, "written_by": f"enso_nlim {__version__}"}
    attrs |= {"keys": _json(list(models)), "is_set": int(is_set)}
    with atomic(path) as temporary:
        xr.Dataset(attrs=attrs).to_netcdf(temporary, engine="netcdf4")
        for name, group in groups.items():
            group.to_netcdf(temporary, mode="a", group=name, engine="netcdf4")


def read_data(path: PathLike, group: str) -> xr.DataArray:
    """The training data, with the kind of dates that they had."""
    raw = xr.load_dataset(
        path, group=group, engine="netcdf4", decode_times=False, decode_timedelta=False
    )
    about = json.loads(raw.attrs["about"])
    coder = xr.coders.CFDatetimeCoder(use_cftime=about["dates"] == "cftime" or None)
    data = xr.decode_cf(raw, decode_times=coder, decode_timedelta=about["timedelta"])["values"]
    data.name, data.attrs = about["name"], about["attrs"]
    return data.drop_encoding()
