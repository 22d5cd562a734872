"""ORAS5 on a regular 0.25° grid from ECMWF's analysis-ready, cloud-optimised (ARCO) Zarr stores.

There is one store for each product, with the dimensions (time, latitude, longitude). Only the
chunks that a region needs are downloaded.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ...errors import DownloadError
from .. import boxes, times, transfer
from ..boxes import Region
from . import credentials, layout
from .arco_store import OpenStore
from .layout import YearFile

URL = "https://arco.datastores.ecmwf.int/cadl-arco-geo-001/arco/reanalysis_oras5"

PACIFIC = Region(120, 280, -10, 5)
"""The default region: the smallest box that holds every named one."""

_REFRESH_SECONDS = 3600
"""A younger copy is not renewed. The time axis may have room for months that have no values yet."""

_CELLS_PER_DEGREE = 4

_EXTRA_CELLS = 64
"""An allowance along each axis for the parts of the chunks that lie outside the region."""

_MEGABYTES_PER_VALUE = 2e-6
"""An estimate for a value of four bytes that is compressed to half its size."""


@contextmanager
def year_files(years: range, region: Region, folder: Path) -> Iterator[list[YearFile]]:
    """Yield the cache's files for these years: one for each variable and year.

    Their downloads share one Reader, whose connections are closed when the block ends. Each
    region has its own subfolder.
    """
    extent = (region.west % 360, region.width, region.south, region.north)
    region_folder = folder / "_".join(f"{degrees:g}" for degrees in extent)
    with Reader(region, years) as reader:
        yield [
            YearFile(
                path=region_folder / f"{name}_{year}.nc",
                year=year,
                names=(name,),
                download=partial(reader.write_year, name, year),
                megabytes=_megabytes_per_year(region),
                may_have_grown=partial(reader.has_more_months, name, year),
            )
            for name in layout.VARIABLES
            for year in years
        ]


def _megabytes_per_year(region: Region) -> float:
    """Estimate the size of the download for one variable and year."""
    columns = _CELLS_PER_DEGREE * region.width + _EXTRA_CELLS
    rows = _CELLS_PER_DEGREE * (region.north - region.south) + _EXTRA_CELLS
    return 12 * _MEGABYTES_PER_VALUE * columns * rows


class RemoteField(NamedTuple):
    """A variable that has not been downloaded, and the URL of its store."""

    url: str
    field: xr.DataArray


class _TimeChunk(NamedTuple):
    """The key of the months of a variable that share a chunk along time."""

    url: str
    name: str
    number: int


class Reader:
    """Downloads a region of the stores, one variable and year at a time.

    A chunk can span many years. The months downloaded for one year are therefore kept in memory
    for the next, so that each chunk is fetched once if the years are written in order.
    """

    def __init__(self, region: Region, years: range) -> None:
        self.region = region
        self.years = years
        self.base_url = os.environ.get("ENSO_NLIM_ARCO_URL", URL).rstrip("/")
        self._session: Any = None
        self._stores: dict[str, OpenStore] = {}  # By URL.
        self._downloaded: dict[_TimeChunk, xr.DataArray] = {}
        self._last_written: tuple[str, int] | None = None  # A variable's name, and a year.

    def __enter__(self) -> "Reader":
        return self

    def __exit__(self, *_: Any) -> None:
        if self._session is not None:
            self._session.close()

    def field(self, name: str, year: int) -> RemoteField:
        """Return a variable, for all times, of the store whose product covers `year`."""
        url = f"{self.base_url}/{layout.product(year)}/geoChunked.zarr"
        if url not in self._stores:
            self._stores[url] = self._open_store(url)
        data = self._stores[url].data
        if name not in data:
            raise DownloadError(f"{url} has no {name}; it has {list(data)}")
        return RemoteField(url, data[name].reset_coords(drop=True))

    def has_more_months(self, name: str, year: int, months: int, age_seconds: float) -> bool:
        """Return whether the store's time axis has more than `months` months of a year."""
        if age_seconds < _REFRESH_SECONDS:
            return False
        remote = transfer.retry(partial(self.field, name, year))
        years = times.month_numbers(remote.field["time"]) // 12
        return int(np.count_nonzero(years == year)) > months

    def write_year(self, name: str, year: int, target: Path) -> None:
        """Download a year of one variable in the region, and write it to `target`."""
        if self._last_written != (name, year - 1):
            # What is in memory may have failed its checks, or may start after this year.
            self._downloaded = {}
        remote = self.field(name, year)
        data = self._download_year(remote, year)
        if layout.may_be_incomplete(year):
            data = _drop_empty_months_at_end(data)
        data = data.drop_attrs(deep=False).assign_attrs(units=remote.field.attrs.get("units", ""))
        layout.write(data.to_dataset(), target)
        self._last_written = (name, year)

    def _download_year(self, remote: RemoteField, year: int) -> xr.DataArray:
        """Return a year in the region, and keep the later months of its chunks in memory."""
        url, field = remote
        steps = _time_steps_of_year(remote, year)
        steps_per_chunk = field.encoding["preferred_chunks"]["time"]
        chunks = [
            _TimeChunk(url, str(field.name), int(number))
            for number in np.unique(steps // steps_per_chunk)
        ]
        self._downloaded = {
            chunk: values for chunk, values in self._downloaded.items() if chunk in chunks
        }

        year_of_step = times.month_numbers(field["time"]) // 12
        last_wanted_step = int(np.flatnonzero(year_of_step <= self.years[-1])[-1])
        for chunk in chunks:
            if chunk in self._downloaded:
                continue
            start = max(chunk.number * steps_per_chunk, steps[0])
            stop = min((chunk.number + 1) * steps_per_chunk, last_wanted_step + 1)
            months = field.isel(time=slice(start, stop))
            self._downloaded[chunk] = _download_region(self._stores[url], months, self.region)
        return xr.concat([self._downloaded[chunk] for chunk in chunks], "time").sel(time=str(year))

    def _open_store(self, url: str) -> OpenStore:
        if self._session is None:
            login = credentials.require()
            headers = {"Authorization": f"Bearer {login.token}"}
            self._session = transfer.open_session(url, headers, login.verify)
        return OpenStore(url, self._session)


def _time_steps_of_year(remote: RemoteField, year: int) -> np.ndarray:
    """Return the positions of a year's months in a store. Only a recent year may lack some."""
    months = times.month_numbers(remote.field["time"])
    steps = np.flatnonzero(months // 12 == year)
    if len(steps) == 12 or (len(steps) > 0 and layout.may_be_incomplete(year)):
        return steps
    first = times.month_names([months[0]])
    last = times.month_names([months[-1]])
    raise DownloadError(
        f"{remote.url} has {len(steps)} months of {year}; it covers {first} to {last}"
    )


def _drop_empty_months_at_end(data: xr.DataArray) -> xr.DataArray:
    """Drop the months for which a store has room but no values yet. The first month is kept."""
    has_values = data.notnull().any(["latitude", "longitude"])
    last_with_values = np.flatnonzero(has_values).max(initial=0)
    return data[: last_with_values + 1]


def _download_region(store: OpenStore, field: xr.DataArray, region: Region) -> xr.DataArray:
    """Download the cells of a field that lie in a region.

    The result's longitudes start at the western edge, taken from 0 to 360, and increase eastward
    without a jump.
    """
    lat = field["latitude"].values.astype(float)
    lon = field["longitude"].values.astype(float)
    is_inside = boxes.inside(region, lat[:, None], lon)
    if not is_inside.any():
        raise ValueError(f"the box {region} holds no cells of the grid")
    row_windows = boxes.covering_slices(np.asarray(is_inside.any(axis=1)))
    column_windows = boxes.covering_slices(np.asarray(is_inside.any(axis=0)))
    parts = [
        store.read(field.isel(latitude=rows, longitude=columns).compute)
        for rows in row_windows
        for columns in column_windows
    ]
    data = xr.concat(parts, "longitude")

    east_of_edge = boxes.degrees_east_of_edge(region, data["longitude"].values.astype(float))
    longitudes = (region.west % 360 + east_of_edge).round(6)
    data = data.assign_coords(longitude=data["longitude"].variable.copy(data=longitudes))
    # A window may span a narrow gap, whose cells lie outside the region.
    return data.isel(longitude=east_of_edge <= region.width + boxes.EDGE_TOLERANCE).sortby(
        "longitude"
    )
