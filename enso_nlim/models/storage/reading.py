"""Reading a stored Model or ModelSet."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ...data.files import PathLike, as_path
from ...prepare.timeaxis import read_axis
from ..making.records import as_records
from ..model import Model
from ..modelset import ModelSet
from . import format_1


def open_model(path: PathLike) -> Any:
    """Read what ``to_netcdf`` saved.

    Parameters
    ----------
    path : str or path-like

    Returns
    -------
    Model or ModelSet
        In memory, with every method working as before.

    Examples
    --------
    >>> en.datasets.oras5_indices().nlim.fit(["white-lim", "white-nlim"]).to_netcdf("models.nc")
    >>> list(en.open_model("models.nc"))
    ['white-lim', 'white-nlim']
    """
    path = as_path(path)
    if not path.is_file():
        raise FileNotFoundError(f"no file at {path}")
    try:
        with xr.open_dataset(path, engine="netcdf4", decode_cf=False) as root:
            attrs = dict(root.attrs)
    except (OSError, ValueError) as error:
        raise ValueError(f"{path} is not an enso_nlim model file, or is damaged: {error}") from None
    if str(attrs.get("format")) != format_1.FORMAT:
        raise ValueError(f"{path} is not an enso_nlim model file; for indices, use read_indices")
    try:
        version = int(attrs["format_version"])
        data: dict[str, xr.DataArray] = {}
        keys = json.loads(attrs["keys"]) if version <= format_1.VERSION else []
        models = {key: _model(path, f"model_{i}", data) for i, key in enumerate(keys)}
    except (OSError, KeyError, TypeError, ValueError) as error:
        raise ValueError(f"the model file {path} is damaged: {error!r}") from error
    if version > format_1.VERSION:
        raise ValueError(
            f"{path} has format version {version}, which is newer than this release reads "
            f"({format_1.VERSION}): upgrade enso-nlim"
        )
    return ModelSet(models) if attrs["is_set"] else next(iter(models.values()))


def _model(path: Path, name: str, known: dict[str, xr.DataArray]) -> Model:
    group = xr.load_dataset(path, group=name, engine="netcdf4", decode_timedelta=False)
    labels, pool = (
        format_1.decode_labels(group.attrs["labels"]),
        tuple(json.loads(group.attrs["pool"])),
    )
    data = records = None
    if source := group.attrs.get("data"):
        data = known[source] = (
            known[source] if source in known else format_1.read_data(path, source)
        )
        axis = read_axis(data["time"], labels.time_unit)
        records = as_records(data, pool, axis)
    texts = group["fit"].drop_encoding()
    cells = np.empty(texts.shape, dtype=object)
    for index, text in np.ndenumerate(texts.values):
        cells[index] = format_1.decode(
            str(text), labels, None if records is None else records[index]
        )
    return Model(
        xr.DataArray(cells, texts.coords, texts.dims), group.attrs["kind"], labels, data, pool
    )
