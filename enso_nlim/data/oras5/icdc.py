"""The 1° fields at the Integrated Climate Data Center, Hamburg, which need no login."""

import os
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from .. import cache, netcdf
from . import layout
from .layout import Piece

URL = "https://icdc.cen.uni-hamburg.de/thredds/fileServer/ftpthredds/EASYInit/oras5/r1x1"
YEARS = range(1979, 2019)
MASK = "tmask2D_r1x1.nc"


def pieces(years: range, member: int, folder: Path) -> list[Piece]:
    """The land mask, then each year of each variable."""
    base = os.environ.get("ENSO_NLIM_ICDC_URL", URL).rstrip("/")
    out = [Piece(folder / MASK, partial(_fetch_mask, f"{base}/LSM_r1x1/{MASK}"), 0.3)]
    for year in years:
        for name in layout.VARIABLES:
            url = f"{base}/{name}/opa{member}/{name}_ORAS5_1m_{year}_r1x1.tar.gz"
            make = partial(layout.year_from_archive, url, cache.resuming, [name], year)
            out.append(Piece(folder / f"opa{member}" / f"{name}_{year}.nc", make, 3))
    return out


def _fetch_mask(url: str, target: Path) -> None:
    try:
        with netcdf.opened(cache.download(url, target)) as file:
            netcdf.require_whole(file, target)
            ocean = "tmask" in file.variables and (file["tmask"][...] > 0).any()
    except ValueError:
        ocean = False
    if not ocean:
        raise cache.Transient(f"{url} sent an error page or a damaged file")


def masked(fields: xr.Dataset, path: Path) -> xr.Dataset:
    """Blank the land, where the 1° files have zeros and wrong coastal values."""
    mask = xr.load_dataset(path, decode_times=False)["tmask"].squeeze(drop=True)
    dims = fields["sst"].dims[1:]
    mask = mask.rename({a: b for a, b in zip(mask.dims, dims, strict=False) if a != b})
    same = mask.shape == fields["sst"].shape[1:] and all(
        np.allclose(mask[dim], fields[dim], atol=0.01) for dim in dims if dim in mask.coords
    )
    if not same:
        raise ValueError(f"the land mask {path} is not on the grid of the fields")
    return fields.where(xr.DataArray(mask.values > 0, dims=dims))
