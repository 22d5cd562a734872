"""The regular 0.25° Zarr stores at ECMWF, of which only a region's chunks are read."""

import itertools
import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ...errors import DownloadError
from .. import boxes, cache, times
from ..boxes import Region
from . import credentials, layout
from .layout import Piece

URL = "https://arco.datastores.ecmwf.int/cadl-arco-geo-001/arco/reanalysis_oras5"
PACIFIC = Region(120, 280, -10, 5)
"""The smallest box that holds every named one."""


def pieces(years: range, region: Region, folder: Path) -> list[Piece]:
    reader = _Reader(region, years)
    edges = (region.west % 360, region.width, region.south, region.north)
    folder = folder / "_".join(f"{edge:g}" for edge in edges)
    megabytes = 12 * 4e-6 * (4 * region.width + 64) * (4 * (region.north - region.south) + 64) / 2
    return [
        Piece(folder / f"{name}_{year}.nc", partial(reader.write, name, year), megabytes)
        for name in layout.VARIABLES
        for year in years
    ]


def _guarded(url: str, action: Callable[[], Any]) -> Any:
    """Run a read. The client's own errors hold the token, so none of them is passed on."""
    import aiohttp

    failure: DownloadError
    try:
        return action()
    except aiohttp.ClientResponseError as error:
        remedies = {401: f"the token was refused: {credentials.HOW}"}
        remedies[403] = f"the token is wrong, or {credentials.LICENCE}"
        message = f"{url} answered {error.status}"
        failure = cache.Transient(message)
        if error.status < 500 and error.status not in (408, 429):
            failure = cache.Refused(
                f"{message}; {remedies.get(error.status, 'try another source')}", error.status
            )
    except aiohttp.ConnectionTimeoutError:
        failure = DownloadError(cache.unreachable(url))
    except aiohttp.ClientConnectorError:
        failure = cache.Transient(cache.unreachable(url))
    except FileNotFoundError:
        failure = cache.Refused(f"{url} holds no Zarr store; try another source", 404)
    except (aiohttp.ClientError, OSError, ValueError, RuntimeError, EOFError) as error:
        failure = cache.Transient(f"{url} sent a cut or corrupt answer ({type(error).__name__})")
    raise failure


def _open(url: str) -> xr.Dataset:
    token = credentials.require().token
    try:
        import aiohttp
        import zarr  # noqa: F401
    except ImportError:
        raise layout.needs("arco") from None
    timeout = aiohttp.ClientTimeout(sock_connect=cache.TIMEOUT[0], sock_read=cache.TIMEOUT[1])
    options = {
        "headers": {"Authorization": f"Bearer {token}"},
        "client_kwargs": {"timeout": timeout, "trust_env": _proxied()},
        "skip_instance_cache": True,
    }
    attempt = partial(xr.open_zarr, url, storage_options=options, consolidated=True, chunks=None)
    try:
        return _guarded(url, partial(attempt, zarr_format=2))
    except cache.Refused as error:  # Object stores answer 403 or 404 for a key that is absent.
        if error.status not in (403, 404):
            raise
    return _guarded(url, partial(attempt, zarr_format=3))


def _proxied() -> bool:
    """Trust the environment only for a proxy: a ~/.netrc would clash with the token."""
    return any(name.lower() in ("http_proxy", "https_proxy") for name in os.environ)


class _Reader:
    """Writes years in order. A chunk can span many of them, and is fetched once."""

    def __init__(self, region: Region, years: range) -> None:
        self.region, self.years = region, years
        self.stores: dict[str, xr.Dataset] = {}
        self.held: dict[tuple[str, str, int], xr.DataArray] = {}

    def write(self, name: str, year: int, target: Path) -> None:
        base = os.environ.get("ENSO_NLIM_ARCO_URL", URL).rstrip("/")
        url = f"{base}/{layout.product(year)}/geoChunked.zarr"
        if url not in self.stores:
            self.stores[url] = _open(url)
        if name not in self.stores[url]:
            raise DownloadError(f"{url} has no {name}; it has {list(self.stores[url])}")
        field = self.stores[url][name]
        size = field.encoding["preferred_chunks"]["time"]
        months = times.month_numbers(field["time"])
        rows = np.flatnonzero(months // 12 == year)
        if len(rows) != 12:
            span = " to ".join(times.month_names([m]) for m in months[[0, -1]])
            raise DownloadError(f"{url} has {len(rows)} months of {year}; it covers {span}")
        keys = [(url, name, int(chunk)) for chunk in np.unique(rows // size)]
        self.held = {key: block for key, block in self.held.items() if key in keys}
        end = int(np.flatnonzero(months // 12 <= self.years[-1])[-1]) + 1
        for key in keys:
            if key not in self.held:
                part = slice(max(key[2] * size, rows[0]), min((key[2] + 1) * size, end))
                self.held[key] = self._cut(url, field.isel(time=part))
        data = xr.concat([self.held[key] for key in keys], "time").sel(time=str(year))
        if data.isnull().all(["latitude", "longitude"]).any():
            raise DownloadError(f"{url} has no {name} in {self.region} for part of {year}")
        layout.write(
            data.drop_attrs(deep=False)
            .assign_attrs(units=field.attrs.get("units", ""))
            .to_dataset(),
            target,
        )

    def _cut(self, url: str, field: xr.DataArray) -> xr.DataArray:
        lat, lon = (field[name].values.astype(float) for name in ("latitude", "longitude"))
        inside = boxes.inside(self.region, lat[:, None], lon)
        if not inside.any():
            raise ValueError(f"the box {self.region} holds no cells of the grid")
        windows = itertools.product(*(boxes.windows(inside.sum(axis) > 0) for axis in (1, 0)))
        parts = [_guarded(url, field.isel(latitude=y, longitude=x).compute) for y, x in windows]
        data = xr.concat(parts, "longitude").reset_coords(drop=True)
        offsets = boxes.eastward(self.region, data["longitude"].values.astype(float))
        east = data["longitude"].copy(data=(self.region.west % 360 + offsets).round(6))
        data = data.assign_coords(longitude=east.variable)
        return data.isel(longitude=offsets <= self.region.width + boxes.EDGE).sortby("longitude")
