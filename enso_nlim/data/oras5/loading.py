"""Choosing a source, filling the cache, and opening the result."""

import datetime
import sys
import warnings
from pathlib import Path

import numpy as np
import xarray as xr
from tqdm import tqdm

from ...errors import DownloadError, NlimWarning, warn, whole
from .. import cache as caching
from .. import fields, netcdf, times
from ..boxes import Region, as_region
from ..files import PathLike, expand
from . import arco, cds, credentials, icdc, layout
from .layout import Piece

SOURCES = ("auto", "icdc", "arco", "cds")


def load(
    first_year: int,
    last_year: int,
    *,
    source: PathLike = "auto",
    member: int = 0,
    region: Region | str | None = None,
    cache: PathLike | None = None,
) -> xr.Dataset:
    """Monthly ORAS5 SST and D20 for whole years, downloaded once and then read lazily.

    Sources are never spliced, and a period that a source lacks is an error.

    Parameters
    ----------
    first_year, last_year : int
    source : {"auto", "icdc", "arco", "cds"}, or a folder or glob
        "icdc" is 1°, 1979-2018, without a login. "arco" is 0.25°, for one region, and "cds" is
        the global native grid; both need a CDS token. "auto" takes "arco" if there is a token or
        the cache has it, and else "icdc". Anything else names ORAS5 files that you have.
    member : int
        0 to 4, from "icdc" only; 0 is the control.
    region : Region or str, optional
        What "arco" fetches; by default 120°E–80°W, 10°S–5°N, which holds every named box.
        The other sources are global.
    cache : path, optional
        By default ``$ENSO_NLIM_CACHE``, or else the system's cache folder.

    Returns
    -------
    xarray.Dataset
        ``sst`` in °C and ``d20`` in metres, stamped on the first of each month.

    Raises
    ------
    DownloadError
        With the remedy.

    Examples
    --------
    From files; ``source="icdc"`` would download them.

    >>> xr.Dataset({"sosstsst": field, "so20chgt": 5 * field}).to_netcdf("oras5.nc")
    >>> fields = en.oras5.load(2000, 2001, source="oras5.nc")
    >>> list(fields), fields.sizes["time"]
    (['sst', 'd20'], 24)
    """
    first, last = whole("first_year", first_year), whole("last_year", last_year)
    if not layout.FIRST_YEAR <= first <= last <= datetime.date.today().year:
        raise ValueError(
            f"ORAS5 runs from {layout.FIRST_YEAR} to the present, so it has no {first}-{last}"
        )
    if whole("member", member, 0) > 4 or (member and source not in ("auto", "icdc")):
        raise ValueError('member must be 0, or up to 4 with source="icdc"')
    years, box = range(first, last + 1), arco.PACIFIC if region is None else as_region(region)
    if source not in SOURCES:
        return _open(_own_files(source), years, "ORAS5 files")

    folder = caching.folder(cache) / "oras5"
    options = {
        "icdc": icdc.pieces(years, member, folder / "icdc"),
        "arco": arco.pieces(years, box, folder / "arco"),
        "cds": cds.pieces(years, folder / "cds"),
    }
    name = _choose(years, member, options["arco"]) if source == "auto" else str(source)
    if name == "icdc" and not set(years) <= set(icdc.YEARS):
        raise ValueError(
            f"ICDC has ORAS5 for {icdc.YEARS[0]}-{icdc.YEARS[-1]} only, not {first}-{last}: "
            'shorten the period, or use source="arco" with a CDS token'
        )
    _fill(name, options[name], folder)
    about = f"ORAS5 from {name.upper()}" + f", member opa{member}" * (name == "icdc")
    return _open([piece.path for piece in options[name]], years, about)


def _choose(years: range, member: int, regional: list[Piece]) -> str:
    if not member and (credentials.find() or all(piece.path.is_file() for piece in regional)):
        return "arco"
    if member or set(years) <= set(icdc.YEARS):
        return "icdc"
    raise DownloadError(
        f"no source without a login covers {years[0]}-{years[-1]}. The choices:\n"
        f"- for ARCO (about {_size(regional)}) or the CDS, {credentials.HOW};\n"
        f"- keep within {icdc.YEARS[0]}-{icdc.YEARS[-1]}, which ICDC serves to anyone;\n"
        "- pass a folder of ORAS5 files as source;\n"
        "- use the ready-made indices, datasets.oras5_indices()."
    )


def _size(pieces: list[Piece]) -> str:
    total = sum(piece.megabytes for piece in pieces)
    return f"{total / 1000:.1f} GB" if total >= 1000 else f"{max(total, 1):.0f} MB"


def _fill(name: str, pieces: list[Piece], folder: Path) -> None:
    if absent := [piece for piece in pieces if not caching.holds(piece.path)]:
        if name != "icdc":
            credentials.require()
        print(
            f"ORAS5 from {name.upper()}: downloading about {_size(absent)} to {folder}",
            file=sys.stderr,
        )
        for piece in tqdm(absent, desc=name.upper(), unit="file"):
            caching.ensure(piece.path, piece.make)


def _own_files(source: PathLike) -> list[Path]:
    try:
        return expand(source)
    except FileNotFoundError:
        raise FileNotFoundError(
            f"source {str(source)!r} is none of {SOURCES}, and matches no NetCDF file"
        ) from None


def _open(paths: list[Path], years: range, about: str) -> xr.Dataset:
    masks = [
        p for p in [*paths, *(p.with_name(icdc.MASK) for p in paths[:1])] if p.name == icdc.MASK
    ]
    headers = [netcdf.header(path.absolute()) for path in paths if path.name != icdc.MASK]
    wanted = np.arange(12 * years[0], 12 * years[-1] + 12)
    months = {h: times.month_numbers(h.stamps) for h in headers if times.is_dates(h.stamps)}
    headers = [h for h, own in months.items() if np.isin(own, wanted).any()]
    for name in layout.VARIABLES:
        held = [m for h in headers if name in h.fields for m in months[h]]
        if len(absent := np.setdiff1d(wanted, held)):
            raise ValueError(f"the files lack {name} for {times.month_names(absent)}")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NlimWarning)  # Any gaps lie outside the period.
        data = fields.assemble(headers, list(layout.VARIABLES))
    data = data[list(layout.VARIABLES)].rename(layout.VARIABLES)
    data = data.sel(time=slice(f"{years[0]}", f"{years[-1]}"))
    data = data.assign_coords(time=times.month_starts(wanted))
    if masks and masks[0].is_file():
        data = icdc.masked(data, masks[0])
    elif "r1x1" in headers[0].path.name:
        warn(f"the 1° files have wrong values near coasts: put ICDC's {icdc.MASK} beside them")
    for name, attrs in layout.ATTRS.items():
        data[name].attrs = dict(attrs)
    citation = "Zuo et al. (2019), doi:10.5194/os-15-779-2019; data doi:10.24381/cds.67e8eeb7."
    data.attrs = {"source": about, "license": "CC-BY-4.0", "citation": citation}
    return data
