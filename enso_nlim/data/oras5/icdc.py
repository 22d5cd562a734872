"""ORAS5 on a 1° grid from the Integrated Climate Data Center (ICDC), which needs no login.

ICDC, in Hamburg, serves one archive for each variable, ensemble member and year. The fields have
zeros over land and wrong values near coasts, so they need the land mask that it also serves.
"""

import os
from functools import partial
from http import HTTPStatus
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from .. import cache, netcdf, transfer
from . import archives, layout
from .layout import YearFile

URL = "https://icdc.cen.uni-hamburg.de/thredds/fileServer/ftpthredds/EASYInit/oras5/r1x1"

YEARS = range(1958, 2019)

LAST_MEMBER = 4
"""The ensemble members are numbered from 0, which is the control."""

MASK_NAME = "tmask2D_r1x1.nc"

FIRST_MAIN_YEAR = 1979
"""Earlier years are ORAS5's backward extension, which has its own folder and only member 0."""

_MEGABYTES_PER_ARCHIVE = 3

_GRID_TOLERANCE = 0.01
"""Degrees by which the coordinates of the mask may differ from those of the fields."""


def year_files(years: range, member: int, folder: Path, session: Any) -> list[YearFile]:
    """Return the cache's files for these years: one for each year and variable."""
    return [
        YearFile(
            path=folder / f"opa{member}" / f"{name}_{year}.nc",
            year=year,
            names=(name,),
            download=partial(_download_year, session, name, member, year),
            megabytes=_MEGABYTES_PER_ARCHIVE,
        )
        for year in years
        for name in layout.VARIABLES
    ]


def is_cached(years: range, member: int, folder: Path) -> bool:
    """Return whether the cache has every file of these years."""
    return all(file.path.is_file() for file in year_files(years, member, folder, session=None))


def _main_url() -> str:
    return os.environ.get("ENSO_NLIM_ICDC_URL", URL).rstrip("/")


def _url_for_year(year: int) -> str:
    """Return the URL of the server's folder that holds a year."""
    if year >= FIRST_MAIN_YEAR:
        return _main_url()
    # Replace the last "/oras5/" in the URL. A mirror's URL may have none.
    return "/oras5_backward_extension/".join(_main_url().rsplit("/oras5/", maxsplit=1))


def _download_year(session: Any, name: str, member: int, year: int, target: Path) -> None:
    """Download a year of one variable, and write it to `target`."""
    url_stem = f"{_url_for_year(year)}/{name}/opa{member}/{name}_ORAS5_1m_{year}"
    archive_url = f"{url_stem}_r1x1.tar.gz"
    download = partial(cache.download, archive_url, session=session)
    try:
        archives.year_from_archive(archive_url, download, [name], year, target)
        return
    except transfer.RefusedError as error:
        # The backward extension is known to have monthly files, but may have no archives.
        if error.status != HTTPStatus.NOT_FOUND or year >= FIRST_MAIN_YEAR:
            raise
    _download_monthly_files(session, url_stem, name, year, target)


def _download_monthly_files(
    session: Any, url_stem: str, name: str, year: int, target: Path
) -> None:
    """Download the twelve monthly files of one variable, and write them to `target` as one."""
    with archives.scratch_folder(target) as folder:
        paths = [
            cache.download(f"{url_stem}{month:02d}_r1x1.nc", folder / f"{month}.nc", session)
            for month in range(1, 13)
        ]
        try:
            headers = [netcdf.read_header(path) for path in paths]
        except ValueError:
            raise transfer.TransientError(
                f"{url_stem} sent an error page or a damaged file"
            ) from None
        archives.write_year(url_stem, headers, [name], year, target)


def fetch_mask(folder: Path, session: Any) -> Path:
    """Return the path of the land mask in `folder`, after downloading it if it is not there."""
    return cache.ensure(folder / MASK_NAME, partial(_download_mask, session))


def _download_mask(session: Any, target: Path) -> None:
    """Download the land mask, and check that it is complete and has some ocean."""
    url = f"{_main_url()}/LSM_r1x1/{MASK_NAME}"
    try:
        with netcdf.open_raw(cache.download(url, target, session)) as file:
            netcdf.require_complete(file, target)
            is_valid = "tmask" in file.variables and (file["tmask"][...] > 0).any()
    except ValueError:
        is_valid = False
    if not is_valid:
        raise transfer.TransientError(f"{url} sent an error page or a damaged file")


def read_ocean_mask(mask_path: Path) -> xr.DataArray:
    """Read the land mask, as an array (y, x) that is true over the ocean."""
    return xr.load_dataset(mask_path, decode_times=False)["tmask"].squeeze(drop=True) > 0


def apply_land_mask(fields: xr.Dataset, mask_path: Path) -> xr.Dataset:
    """Return the fields with NaN over land, where the files have zeros and wrong coastal values."""
    is_ocean = read_ocean_mask(mask_path)
    grid_dims = fields["sst"].dims[1:]
    grid_shape = fields["sst"].shape[1:]
    new_names = {old: new for old, new in zip(is_ocean.dims, grid_dims, strict=False) if old != new}
    is_ocean = is_ocean.rename(new_names)

    is_on_same_grid = is_ocean.shape == grid_shape and all(
        np.allclose(is_ocean[dim], fields[dim], atol=_GRID_TOLERANCE)
        for dim in grid_dims
        if dim in is_ocean.coords
    )
    if not is_on_same_grid:
        raise ValueError(f"the land mask {mask_path} is not on the grid of the fields")
    # Without its coordinates, the mask is matched by position, despite small differences.
    return fields.where(xr.DataArray(is_ocean.values, dims=grid_dims))
