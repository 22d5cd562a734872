"""Write learned steps to a NetCDF file, and read them back.

In format 1, each learned array has a group of its own. The root's attribute ``layout`` holds all
the rest as JSON, in which:

- ``{"kind": ..., ...}`` is an object of one of the `KINDS`, with its entries;
- ``{"array": name}`` is the DataArray in the group of that name;
- ``{"named": [[name, value], ...]}`` is a dict;
- a list is a tuple.
"""

import json
from typing import Any, NamedTuple

import xarray as xr

from ...data import portable
from ...data.files import PathLike
from .. import history
from ..timeaxis.dating import Sampling
from .field import Field
from .fields import FieldSteps
from .series import SeriesSteps
from .steps import AnnualCycle, RunningMean, Standardization, Trend

VERSION = 1


class _Kind(NamedTuple):
    """A kind of object that a file can hold."""

    cls: type
    keys: tuple[str, ...]
    """The names under which its attributes are stored."""


KINDS = {
    "series": _Kind(SeriesSteps, ("steps", "description", "scaled", "like", "climatology")),
    "fields": _Kind(FieldSteps, ("fields", "single")),
    "field": _Kind(Field, ("steps", "area", "variance", "patterns")),
    "trend": _Kind(Trend, ("coefficients", "span", "clock")),
    "affine": _Kind(Standardization, ("mean", "spread")),
    "cycle": _Kind(AnnualCycle, ("mean", "variance", "floor")),
    "smoothing": _Kind(RunningMean, ("months", "center")),
}
"""The kinds of object in format 1. Stored files depend on these names and keys."""

_ATTRIBUTE_OF_KEY = {"like": "template", "single": "from_data_array"}
"""The attributes whose names differ from the keys under which they are stored."""


def write(steps: SeriesSteps | FieldSteps, path: PathLike) -> None:
    """Write learned steps to a file, atomically. Lazy arrays are computed for it."""
    groups: dict[str, xr.Dataset] = {}
    layout = _encode(steps, groups)
    portable.write(path, "preprocessor", VERSION, {"layout": portable.as_json(layout)}, groups)


def _encode(value: Any, groups: dict[str, xr.Dataset]) -> Any:
    """Return the layout of a value, and add the arrays in it to `groups`."""
    if isinstance(value, xr.DataArray):
        group_name = f"array_{len(groups)}"
        groups[group_name] = portable.as_group(value.compute())
        return {"array": group_name}
    if isinstance(value, dict):
        return {"named": [[name, _encode(item, groups)] for name, item in value.items()]}
    if isinstance(value, tuple):
        return [_encode(item, groups) for item in value]
    for name, kind in KINDS.items():
        if type(value) is kind.cls:
            entries = _stored_entries(value, kind)
            return {"kind": name} | {key: _encode(item, groups) for key, item in entries.items()}
    return value


def _stored_entries(value: Any, kind: _Kind) -> dict[str, Any]:
    """Return what format 1 stores of an object, in the order of the file."""
    entries = {key: getattr(value, _ATTRIBUTE_OF_KEY.get(key, key)) for key in kind.keys}
    if isinstance(value, SeriesSteps) and value.sampling:
        # This key is optional. Earlier releases neither write nor read it.
        return entries | {"sampling": value.sampling}
    if not isinstance(value, FieldSteps):
        return entries
    # In format 1, the kind "fields" also has the keys of "series". They are not read back.
    as_series = {
        "steps": (),
        "description": value.description,
        "scaled": True,
        "like": xr.DataArray(),
        "climatology": None,
    }
    if value.shares is not None:  # This key is optional too.
        entries["explained_variance"] = value.shares
    return as_series | entries


def read(path: PathLike) -> SeriesSteps | FieldSteps:
    """Read the steps that `write` saved."""
    path, attrs = portable.read_root_attrs(path, "preprocessor", VERSION)
    try:
        return _decode(json.loads(attrs["layout"]), path)
    except (OSError, LookupError, TypeError, ValueError) as error:
        raise ValueError(f"the preprocessor file {path} is damaged: {error!r}") from error


def _decode(layout: Any, path: PathLike) -> Any:
    """Return the value that a layout describes, with its arrays from the file at `path`."""
    if isinstance(layout, list):
        return tuple(_decode(item, path) for item in layout)
    if not isinstance(layout, dict):
        return layout
    if "array" in layout:
        return portable.from_group(path, layout["array"])
    if "named" in layout:
        return {name: _decode(item, path) for name, item in layout["named"]}
    kind = KINDS[layout["kind"]]
    attributes = {_ATTRIBUTE_OF_KEY.get(key, key): _decode(layout[key], path) for key in kind.keys}
    if kind.cls is SeriesSteps:  # Format 1 holds the notes as text.
        attributes["notes"] = history.read_notes(attributes.pop("description"))
        sampling = layout.get("sampling")
        attributes["sampling"] = Sampling(*sampling) if sampling else None
    if kind.cls is FieldSteps:
        attributes["shares"] = _decode(layout.get("explained_variance"), path)
    return kind.cls(**attributes)
