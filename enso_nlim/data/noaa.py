"""NOAA's current indices. The files change in place, so each reply is checked by its content."""

import os
import time
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from ..errors import DownloadError, one_of, warn
from . import cache, indices, times
from .cache import folder as cache_folder
from .files import PathLike

URL = "https://www.cpc.ncep.noaa.gov"
_BOXES = {"sst": "3.4", "nino12": "1+2", "nino3": "3", "nino4": "4"}
FILES = {
    "data/indices/sstoi.indices": {
        f"NINO{box}_ANOM": (name, f"Niño{box} SST anomaly (OISST, base 1991-2020)")
        for name, box in _BOXES.items()
    },
    "products/analysis_monitoring/ocean/index/heat_content_index.txt": {
        "130E-80W": ("heat_content", "equatorial upper 300 m temperature anomaly (130°E–80°W)")
    },
}
"""Each file's columns, with their names and descriptions here."""
STALE_DAYS, LATE_MONTHS = 1, 2
"""NOAA adds a month within ten days and revises it later, so a copy is renewed daily."""


def _read(path: Path, address: str) -> xr.Dataset:
    """The wanted columns, if the file is a whole table."""
    lines = path.read_bytes().replace(b"\0", b"").split(b"\n")[-2:]
    if lines[-1].strip() and len(lines[-1].rstrip()) < len(lines[0].rstrip()):
        raise ValueError("its last line is cut short")
    table, columns = indices.read_indices(path), FILES[address]
    if not set(columns) <= set(table) or not times.is_dates(table["time"]):
        raise ValueError(f"it lacks the dates or the columns {list(columns)}")
    attrs = {"units": "degC", "cell_methods": "time: mean"}
    return xr.Dataset(
        {k: table[c].assign_attrs(attrs, long_name=text) for c, (k, text) in columns.items()}
    )


def _fetch(address: str, kept: Path, target: Path) -> None:
    url = f"{os.environ.get('ENSO_NLIM_NOAA_URL', URL).rstrip('/')}/{address}"
    cache.download(url, target)
    try:
        new = _read(target, address)
    except ValueError as error:
        cause = str(error).removeprefix(f"cannot read {target}: ")
        raise DownloadError(f"{url} did not send the table: {cause[:200]}") from None
    if cache.holds(kept) and new["time"][-1] < _read(kept, address)["time"][-1]:
        raise DownloadError(f"{url} sent a table that ends earlier than it did before")


def _copy(address: str, folder: Path, refresh: bool | None) -> xr.Dataset:
    path = folder / "noaa" / Path(address).name
    days = (time.time() - path.stat().st_mtime) / 86400 if cache.holds(path) else None
    renew = days is not None and (days > STALE_DAYS if refresh is None else refresh)
    try:
        cache.ensure(path, partial(_fetch, address, path), renew=renew)
    except DownloadError as error:
        cause = str(error).partition(". On a machine without")[0]
        if days is None:
            raise DownloadError(f"{cause}. No earlier copy is in {path.parent}") from None
        warn(f"{cause}. The last good copy of {path.name} is used, which is {days:.0f} days old")
    return _read(path, address)


def noaa_indices(*, refresh: bool | None = None, cache: PathLike | None = None) -> xr.Dataset:
    """NOAA CPC's monthly Niño SST indices and equatorial heat content, from 1982 to last month.

    No login is needed. If a download fails, is an error page or is cut short, the last good copy
    is used, with a warning that gives its age. This has not been tried against the live service.

    Parameters
    ----------
    refresh : bool, optional
        By default a copy that is over a day old is fetched anew.
    cache : str or path-like, optional
        By default $ENSO_NLIM_CACHE, or the system's cache folder.

    Returns
    -------
    xarray.Dataset
        Anomalies in °C, with their trends: ``sst`` (Niño3.4), ``heat_content``, ``nino12``,
        ``nino3`` and ``nino4``. A series that ends before the others ends in NaN.

    Examples
    --------
    >>> list(en.datasets.noaa_indices())
    ['sst', 'heat_content', 'nino12', 'nino3', 'nino4']
    """
    one_of("refresh", refresh, (None, True, False))
    sst, heat = (_copy(address, cache_folder(cache), refresh) for address in FILES)
    data = xr.merge([sst, heat], join="outer", combine_attrs="drop_conflicts")
    data = data[["sst", *heat, *list(sst)[1:]]].sel(time=slice(sst["time"][0], None))
    now = times.month_numbers(np.array([np.datetime64("today")], "datetime64[ns]"))[0]
    for name in ("sst", "heat_content"):
        last = times.month_numbers(data[name].dropna("time")["time"])[-1]
        if now - last > LATE_MONTHS:
            warn(f"NOAA's {name} ends in {times.month_names([last])}, {now - last} months ago")
    return data.drop_attrs(deep=False).assign_attrs(source="NOAA Climate Prediction Center")
