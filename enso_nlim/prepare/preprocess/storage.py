"""Stored preprocessors: a layout as JSON at the root, and a group for each learned array."""

import json
from typing import Any

import xarray as xr

from ...data import portable
from ...data.files import PathLike
from .fields import Field, FieldPreprocessor
from .preprocessor import Preprocessor
from .steps import Affine, Cycle, Smoothing, Trend

VERSION = 1
_SERIES = {
    "steps": "_steps",
    "description": "_description",
    "scaled": "_scaled",
    "like": "_like",
    "climatology": "_climatology",
}
PARTS: dict[str, tuple[type, dict[str, str]]] = {
    "series": (Preprocessor, _SERIES),
    "fields": (FieldPreprocessor, _SERIES | {"fields": "fields", "single": "_single"}),
} | {
    kind: (part, {name: name for name in names.split()})
    for kind, part, names in (
        ("field", Field, "steps area variance patterns"),
        ("trend", Trend, "coefficients span clock"),
        ("affine", Affine, "mean spread"),
        ("cycle", Cycle, "mean variance floor"),
        ("smoothing", Smoothing, "months center"),
    )
}
"""Format 1: each kind of part, with its stored names and the attributes that they fill."""


def write(steps: Preprocessor, path: PathLike) -> None:
    groups: dict[str, xr.Dataset] = {}

    def encoded(value: Any) -> Any:
        if isinstance(value, xr.DataArray):
            groups[name := f"array_{len(groups)}"] = portable.as_group(value.compute())
            return {"array": name}
        if isinstance(value, dict):
            return {"named": [[name, encoded(part)] for name, part in value.items()]}
        for kind, (part, names) in PARTS.items():
            if type(value) is part:
                return {"kind": kind} | {
                    k: encoded(getattr(value, own)) for k, own in names.items()
                }
        return [*map(encoded, value)] if isinstance(value, tuple) else value

    portable.write(
        path, "preprocessor", VERSION, {"layout": portable.as_json(encoded(steps))}, groups
    )


def open_preprocessor(path: PathLike) -> Preprocessor:
    """Read what ``Preprocessor.to_netcdf`` saved.

    Parameters
    ----------
    path : str or path-like

    Examples
    --------
    >>> raw = en.datasets.oras5_indices()
    >>> en.Preprocessor.learn(raw).to_netcdf("steps.nc")
    >>> en.open_preprocessor("steps.nc").apply(raw).equals(en.preprocess(raw))
    True
    """
    path, attrs = portable.root(path, "preprocessor", VERSION)

    def decoded(value: Any) -> Any:
        if not isinstance(value, dict):
            return tuple(map(decoded, value)) if isinstance(value, list) else value
        if "array" in value:
            return portable.from_group(path, value["array"])
        if "named" in value:
            return {name: decoded(part) for name, part in value["named"]}
        part, names = PARTS[value["kind"]]
        return part(**{own: decoded(value[k]) for k, own in names.items()})

    try:
        return decoded(json.loads(attrs["layout"]))
    except (OSError, LookupError, TypeError, ValueError) as error:
        raise ValueError(f"the preprocessor file {path} is damaged: {error!r}") from error
