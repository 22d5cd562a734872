"""NOAA's current indices.

NOAA changes these files in place, so their hashes cannot be known in advance. Each download is
checked by its content instead.
"""

import os
import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..errors import DownloadError, one_of, warn
from . import cache as download_cache
from . import indices, times, transfer
from .files import PathLike

URL = "https://www.cpc.ncep.noaa.gov"

STALE_DAYS = 1
"""An older copy is renewed. NOAA adds a month within ten days, and revises it later."""

LATE_MONTHS = 2
"""A series that ends more than this many months ago gets a warning."""

_SECONDS_PER_DAY = 86400

_LONGEST_CAUSE = 200
"""The characters of the reader's error that are shown, because it may quote a whole web page."""


@dataclass(frozen=True)
class _Column:
    """A column of one of NOAA's tables, with the name and the description that we give it.

    A table of years by months has no `heading`, and is known by the end of the name that it gets.
    """

    heading: str
    name: str
    long_name: str
    units: str = "degC"


@dataclass(frozen=True)
class _Table:
    """One of NOAA's text files: its path on the server, and the columns that we take from it."""

    address: str
    columns: tuple[_Column, ...]
    is_optional: bool = False
    """Whether the other indices are still returned if this table cannot be had."""


_SST_TABLE = _Table(
    "data/indices/sstoi.indices",
    (
        _Column("NINO3.4_ANOM", "sst", "Niño3.4 SST anomaly (OISST, base 1991-2020)"),
        _Column("NINO1+2_ANOM", "nino12", "Niño1+2 SST anomaly (OISST, base 1991-2020)"),
        _Column("NINO3_ANOM", "nino3", "Niño3 SST anomaly (OISST, base 1991-2020)"),
        _Column("NINO4_ANOM", "nino4", "Niño4 SST anomaly (OISST, base 1991-2020)"),
    ),
)
_HEAT_CONTENT_TABLE = _Table(
    "products/analysis_monitoring/ocean/index/heat_content_index.txt",
    (
        _Column(
            "130E-80W", "heat_content", "equatorial upper 300 m temperature anomaly (130°E–80°W)"
        ),
        _Column(
            "180W-100W",
            "heat_content_east",
            "equatorial upper 300 m temperature anomaly (180°–100°W)",
        ),
    ),
)
_SOI_TABLE = _Table(
    "data/indices/soi",
    (_Column("_anomaly", "soi", "Southern Oscillation Index (Tahiti less Darwin)", "1"),),
    is_optional=True,
)
_OLR_TABLE = _Table(
    "data/indices/olr",
    (_Column("_anomaly", "olr", "outgoing longwave radiation anomaly (160°E–160°W)", "W m-2"),),
    is_optional=True,
)
_RELATIVE_TABLE = _Table(
    "data/indices/Rnino34.ascii.txt",
    (_Column("ANOM", "relative", "relative Niño3.4 SST anomaly (ERSST, base 1991-2020)"),),
    is_optional=True,
)
_TABLES = (_SST_TABLE, _HEAT_CONTENT_TABLE, _SOI_TABLE, _OLR_TABLE, _RELATIVE_TABLE)

_USUAL_NAMES = ("sst", "heat_content", "nino12", "nino3", "nino4")
_MORE_NAMES = ("heat_content_east", "soi", "olr", "relative")
FOR_FORECASTS = ("sst", "heat_content", "nino12", "nino4", "heat_content_east", "soi", "olr")
"""The indices that forecast best in 1982-2011."""


def noaa_indices(
    *, extended: bool = False, refresh: bool | None = None, cache: PathLike | None = None
) -> xr.Dataset:
    """Load NOAA's monthly Niño SST indices and equatorial heat content, from 1982 to last month.

    The tables come from NOAA's Climate Prediction Center (CPC), and no login is needed. If a
    download fails, is an error page or is cut short, the last good copy is used. This function
    has not been tried against the live service.

    Parameters
    ----------
    extended : bool, default False
        Whether to add ``heat_content_east`` (180°–100°W), the Southern Oscillation Index ``soi``,
        the outgoing longwave radiation ``olr`` in W m⁻², and the ``relative`` Niño3.4. One of the
        last three that cannot be downloaded is left out, with a warning.
    refresh : bool, optional
        Whether to download tables that are already in the cache. By default, they are downloaded
        again when the copy is over a day old.
    cache : str or path-like, optional
        The folder for the downloads. By default, it is ``$ENSO_NLIM_CACHE``, or else a folder in
        the system's cache.

    Returns
    -------
    xarray.Dataset
        Anomalies in °C along ``time``, not detrended: ``sst`` (Niño3.4), ``heat_content`` (the
        temperature of the upper 300 m, 130°E–80°W), ``nino12``, ``nino3`` and ``nino4``. A series
        that ends before the others ends in NaN.

    Raises
    ------
    DownloadError
        If a table cannot be downloaded and the cache has no earlier copy.

    Warns
    -----
    NlimWarning
        If the last good copy is used, with its age. Also if ``sst`` or ``heat_content`` ends more
        than two months ago.

    References
    ----------
    NOAA Climate Prediction Center. Monthly Niño SST indices.
    https://www.cpc.ncep.noaa.gov/data/indices/sstoi.indices

    NOAA Climate Prediction Center. Equatorial upper-ocean heat content.
    https://www.cpc.ncep.noaa.gov/products/analysis_monitoring/ocean/index/heat_content_index.txt

    Examples
    --------
    >>> list(en.datasets.noaa_indices())
    ['sst', 'heat_content', 'nino12', 'nino3', 'nino4']
    """
    names = _USUAL_NAMES + _MORE_NAMES if extended else _USUAL_NAMES
    return load(names, refresh=refresh, cache=cache)


def load(
    names: Sequence[str], *, refresh: bool | None = None, cache: PathLike | None = None
) -> xr.Dataset:
    """Return some of the indices of `noaa_indices`, from only the tables that hold them."""
    one_of("refresh", refresh, (None, True, False))
    for name in names:
        one_of("column", name, _USUAL_NAMES + _MORE_NAMES)
    folder = download_cache.folder(cache) / "noaa"
    tables = []
    with transfer.open_session() as session:
        for table in _TABLES:
            wanted = [column.name for column in table.columns if column.name in names]
            if not wanted:
                continue
            try:
                tables.append(_load_table(table, folder, refresh, session)[wanted])
            except DownloadError as error:
                if not table.is_optional or wanted[0] == names[0]:
                    raise
                warn(f"{wanted[0]!r} is left out: {error}")

    data = xr.merge(tables, join="outer", combine_attrs="drop_conflicts")
    data = data[[name for name in dict.fromkeys(names) if name in data]]
    data = data.sel(time=slice(tables[0]["time"][0], None))
    for name in ("sst", "heat_content"):
        if name in data:
            _warn_if_late(data[name])
    return data.drop_attrs(deep=False).assign_attrs(source="NOAA Climate Prediction Center")


def _load_table(table: _Table, folder: Path, refresh: bool | None, session: Any) -> xr.Dataset:
    """Update the cached copy of a table if that is due and possible, and read it."""
    path = folder / Path(table.address).name
    download = partial(_download_table, session, table, path)
    if not download_cache.is_intact(path):
        try:
            download_cache.ensure(path, download)
        except DownloadError as error:
            raise DownloadError(f"{_cause_of(error)}. No earlier copy is in {folder}") from None
        return _read_table(table, path)

    age_days = (time.time() - path.stat().st_mtime) / _SECONDS_PER_DAY
    if refresh is None:
        refresh = age_days > STALE_DAYS
    if not refresh:
        return _read_table(table, path)
    try:
        download_cache.ensure(path, download, renew=True)
    except DownloadError as error:
        warn(
            f"{_cause_of(error)}. The last good copy of {path.name} is used, which is "
            f"{age_days:.0f} days old"
        )
    return _read_table(table, path)


def _cause_of(error: DownloadError) -> str:
    """Return an error's message without the advice to run `fetch`, which only gets ORAS5."""
    cause, _, _ = str(error).partition(f". {transfer.OFFLINE_ADVICE}")
    return cause


def _download_table(session: Any, table: _Table, cached_path: Path, target: Path) -> None:
    """Download a table to `target`. Raise if it is unreadable, or ends before the cached copy."""
    server = os.environ.get("ENSO_NLIM_NOAA_URL", URL).rstrip("/")
    url = f"{server}/{table.address}"
    download_cache.download(url, target, session)
    try:
        downloaded = _read_table(table, target)
    except ValueError as error:
        cause = str(error).removeprefix(f"cannot read {target}: ")
        raise DownloadError(f"{url} did not send the table: {cause[:_LONGEST_CAUSE]}") from None
    if download_cache.is_intact(cached_path):
        cached = _read_table(table, cached_path)
        if downloaded["time"][-1] < cached["time"][-1]:
            raise DownloadError(f"{url} sent a table that ends earlier than it did before")


def _read_table(table: _Table, path: Path) -> xr.Dataset:
    """Return the wanted columns of a file. Raise a ValueError if it is not the whole table."""
    if _ends_within_a_line(path):
        raise ValueError("its last line is cut short")
    data = indices.read_series(path)
    series = {}
    for column in table.columns:
        found = [name for name in data if _is_heading_of(column, str(name))]
        if len(found) != 1 or not times.is_dates(data["time"]):
            raise ValueError(f"it lacks the dates or the column {column.heading!r}")
        attrs = {"units": column.units, "cell_methods": "time: mean", "long_name": column.long_name}
        series[column.name] = data[found[0]].assign_attrs(attrs)
    # A table of years by months has rows for years to come.
    has_values = np.flatnonzero(xr.Dataset(series).to_dataarray().notnull().any("variable"))
    if not len(has_values):
        raise ValueError("it has no values")
    return xr.Dataset(series).isel(time=slice(has_values[-1] + 1))


def _is_heading_of(column: _Column, name: str) -> bool:
    is_suffix = column.heading.startswith("_")
    return name.endswith(column.heading) if is_suffix else name == column.heading


def _ends_within_a_line(path: Path) -> bool:
    """Return whether a file's last line has no line break, and is shorter than the one before."""
    lines = path.read_bytes().replace(b"\0", b"").split(b"\n")
    if len(lines) < 2:
        return False
    return 0 < len(lines[-1].rstrip()) < len(lines[-2].rstrip())


def _warn_if_late(series: xr.DataArray) -> None:
    """Warn if the last value of a series is more than `LATE_MONTHS` months old."""
    this_month = times.month_numbers(np.datetime64("today"))
    last_month = times.month_numbers(series.dropna("time")["time"])[-1]
    months_ago = this_month - last_month
    if months_ago > LATE_MONTHS:
        end = times.month_names([last_month])
        warn(f"NOAA's {series.name} ends in {end}, {months_ago} months ago")
