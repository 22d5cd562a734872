"""Loading ORAS5: choosing a source, filling the cache from it, and opening the files."""

import datetime
import warnings
from dataclasses import replace
from http import HTTPStatus
from pathlib import Path

import numpy as np
import xarray as xr

from ...errors import DownloadError, NlimWarning, one_of, warn, whole_number
from .. import cache as download_cache
from .. import fields, netcdf, times, transfer
from ..boxes import Region, as_region
from ..files import PathLike, expand
from ..netcdf import Header
from . import arco, cds, cds_service, credentials, downloading, icdc, layout
from .downloading import Soundness
from .layout import YearFile

SOURCES = ("auto", "icdc", "arco", "cds")

_CREDIT = {
    "license": "CC-BY-4.0",
    "citation": "Zuo et al. (2019), doi:10.5194/os-15-779-2019; data doi:10.24381/cds.67e8eeb7.",
}


def load(
    first_year: int,
    last_year: int,
    *,
    source: PathLike = "auto",
    member: int = 0,
    region: Region | str | None = None,
    cache: PathLike | None = None,
    keep_unsound: bool = False,
) -> xr.Dataset:
    """Load monthly fields of SST and D20 from the ocean reanalysis ORAS5, for whole years.

    The files are downloaded once, and then read lazily from the cache. All the years come from
    one source, and a period that the source lacks is an error. Of the current year you get the
    months that exist, and later calls add the new ones.

    Parameters
    ----------
    first_year, last_year : int
        The first and the last year to load, from 1958 to the present.
    source : {"auto", "icdc", "arco", "cds"} or path-like, default "auto"
        Where the fields come from:

        - "icdc": a global 1° grid for 1958-2018, from the Integrated Climate Data Center. It
          needs no login.
        - "arco": a 0.25° grid for one region, from ECMWF's Zarr stores. It needs a token for the
          Copernicus Climate Data Store (CDS).
        - "cds": the global native grid, from the CDS. It needs a token too.
        - "auto": "arco" if there is a token or the cache has the years, and otherwise "icdc".
        - Anything else: a file, folder or glob of ORAS5 files that you have.
    member : int, default 0
        The ensemble member, from 0 (the control) to 4. Only "icdc" has the members 1 to 4, and
        only from 1979.
    region : Region or str, optional
        The region that you need. By default, it is 120°E–80°W, 10°S–5°N, which holds every named
        box. A download is refused if it has gaps or impossible values there, and only warned of if
        they lie elsewhere. "arco" downloads nothing but this region.
    cache : str or path-like, optional
        The folder for the downloads. By default, it is ``$ENSO_NLIM_CACHE``, or else a folder in
        the system's cache.
    keep_unsound : bool, default False
        Whether to keep a download that would be refused for its values. The cache remembers that,
        so later loads take the same file too. Each of them warns of its faults.

    Returns
    -------
    xarray.Dataset
        The dask arrays ``sst`` in °C and ``d20`` (the depth of the 20 °C isotherm) in metres,
        along ``time`` and the two dimensions of the source's grid. Each month is stamped on its
        first day.

    Raises
    ------
    DownloadError
        If the fields cannot be downloaded. The message says what to do.
    ValueError
        If ORAS5, ICDC or your files do not have the years or the member.
    ImportError
        If the optional packages for "arco" or "cds" are not installed.

    Warns
    -----
    NlimWarning
        If the last year is not complete yet, if an invalid file in the cache was replaced, if the
        fields have faults, or if "auto" has a token but cannot use ARCO.

    See Also
    --------
    enso_nlim.enso_indices : Average the fields over the paper's two boxes.
    enso_nlim.datasets.oras5_indices : Load ready-made indices, without a download.

    References
    ----------
    Zuo, H. et al. (2019). The ECMWF operational ensemble reanalysis-analysis system for ocean
    and sea ice: a description of the system and assessment. Ocean Science, 15, 779-808.
    doi:10.5194/os-15-779-2019

    Examples
    --------
    This example reads a file. With ``source="icdc"``, the fields would be downloaded.

    >>> xr.Dataset({"sosstsst": field, "so20chgt": 5 * field}).to_netcdf("oras5.nc")
    >>> fields = en.oras5.load(2000, 2001, source="oras5.nc")
    >>> list(fields), fields.sizes["time"]
    (['sst', 'd20'], 24)
    """
    years = _check_years(first_year, last_year)
    _check_member(member, source, years)
    box = arco.PACIFIC if region is None else as_region(region)
    if source not in SOURCES:
        return _open_files(_find_own_files(source), years, "ORAS5 files")

    folder = download_cache.folder(cache) / "oras5"
    soundness = Soundness(box, one_of("keep_unsound", keep_unsound, (True, False)))
    with arco.year_files(years, box, folder / "arco") as arco_files:
        chosen = _choose_source(years, member, arco_files) if source == "auto" else str(source)
        try:
            paths = _fetch(chosen, years, member, folder, arco_files, soundness)
        except (DownloadError, ImportError) as error:
            may_use_icdc = source == "auto" and chosen == "arco" and years[-1] in icdc.YEARS
            is_cached = icdc.is_cached(years, member, folder / "icdc")
            if not (may_use_icdc and (is_cached or _means_no_access(error))):
                raise
            warn(f"ICDC's 1° fields are used, because ARCO's cannot be: {error}")
            chosen = "icdc"
            paths = _fetch_from_icdc(years, member, folder / "icdc", soundness)

    description = f"ORAS5 from {chosen.upper()}"
    if chosen == "icdc":
        description += f", member opa{member}"
    return _open_files(paths, years, description)


def _check_years(first_year: int, last_year: int) -> range:
    """Return the years as a range. Raise a ValueError if ORAS5 cannot have them."""
    first = whole_number("first_year", first_year)
    last = whole_number("last_year", last_year)
    if not layout.FIRST_YEAR <= first <= last <= datetime.date.today().year:
        raise ValueError(
            f"ORAS5 runs from {layout.FIRST_YEAR} to the present, so it has no {first}-{last}"
        )
    return range(first, last + 1)


def _check_member(member: int, source: PathLike, years: range) -> None:
    """Raise a ValueError if the source does not have this ensemble member in all the years."""
    last_member = icdc.LAST_MEMBER if source in ("auto", "icdc") else 0
    if whole_number("member", member, 0) > last_member:
        raise ValueError(f'member must be 0, or up to {icdc.LAST_MEMBER} with source="icdc"')
    if member > 0 and years[0] < icdc.FIRST_MAIN_YEAR:
        raise ValueError(
            f"before {icdc.FIRST_MAIN_YEAR}, ORAS5 has only member 0: start in that year, or take "
            "that member"
        )


def _find_own_files(source: PathLike) -> list[Path]:
    """Return the user's files. If there are none, `source` may be a misspelt name of a source."""
    try:
        return expand(source)
    except FileNotFoundError:
        raise FileNotFoundError(
            f"source {str(source)!r} is none of {SOURCES}, and matches no NetCDF file"
        ) from None


def _choose_source(years: range, member: int, arco_files: list[YearFile]) -> str:
    """Return the source that "auto" stands for, or raise an error that lists the choices."""
    if member != 0:
        return "icdc"
    if all(file.path.is_file() for file in arco_files):
        return "arco"
    if credentials.find():
        try:
            credentials.require()
            return "arco"
        except DownloadError as error:
            warn(f"a source without a login is needed, because {error}")
    if years[-1] in icdc.YEARS:
        return "icdc"
    size = downloading.describe_size(arco_files)
    raise DownloadError(
        f"no source without a login covers {years[0]}-{years[-1]}. The choices:\n"
        f"- for ARCO (about {size}) or the CDS, {credentials.TOKEN_INSTRUCTIONS};\n"
        f"- keep within {icdc.YEARS[0]}-{icdc.YEARS[-1]}, which ICDC serves to anyone;\n"
        "- pass a folder of ORAS5 files as source;\n"
        "- use the ready-made indices, datasets.oras5_indices()."
    )


def _means_no_access(error: DownloadError | ImportError) -> bool:
    """Return whether a source failed for lack of its packages, a valid token or the licence."""
    if isinstance(error, ImportError):
        return True
    status = error.status if isinstance(error, transfer.RefusedError) else 0
    return status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN)


def _fetch(
    source: str,
    years: range,
    member: int,
    folder: Path,
    arco_files: list[YearFile],
    soundness: Soundness,
) -> list[Path]:
    """Bring the cache up to date from one source, and return the paths of that source's files."""
    if source == "icdc":
        return _fetch_from_icdc(years, member, folder / "icdc", soundness)
    with cds_service.Service() as service:
        files = arco_files if source == "arco" else cds.year_files(years, folder / "cds", service)
        downloading.update_cache(source.upper(), files, soundness)
    return [file.path for file in files]


def _fetch_from_icdc(years: range, member: int, folder: Path, soundness: Soundness) -> list[Path]:
    """Bring the cache up to date from ICDC, and return the paths of the mask and the fields."""
    if years[-1] not in icdc.YEARS:
        raise ValueError(
            f"ICDC has ORAS5 for {icdc.YEARS[0]}-{icdc.YEARS[-1]} only, not {years[-1]}: "
            'shorten the period, or use source="arco" with a CDS token'
        )
    with transfer.open_session() as session:
        mask_path = icdc.fetch_mask(folder, session)
        files = icdc.year_files(years, member, folder, session)
        is_ocean = icdc.read_ocean_mask(mask_path).values
        downloading.update_cache("ICDC", files, replace(soundness, ocean_mask=is_ocean))
    return [mask_path, *(file.path for file in files)]


def _open_files(paths: list[Path], years: range, description: str) -> xr.Dataset:
    """Open the years from files with ORAS5's names, and give them our names and attributes."""
    months = np.arange(12 * years[0], 12 * (years[-1] + 1))
    headers = [netcdf.read_header(path.absolute()) for path in paths if path.name != icdc.MASK_NAME]
    headers = [header for header in headers if _has_any_of(header, months)]
    months = _require_months(headers, months)

    names = list(layout.VARIABLES)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NlimWarning)  # Any gaps lie outside the period.
        data = fields.assemble(headers, names)
    data = data[names].rename(layout.VARIABLES)
    data = data.isel(time=np.isin(times.month_numbers(data["time"]), months))
    data = data.assign_coords(time=times.month_starts(months))

    mask_path = _find_land_mask(paths)
    if mask_path is not None:
        data = icdc.apply_land_mask(data, mask_path)
    elif "r1x1" in headers[0].path.name:  # ICDC's files are named so.
        warn(f"the 1° files have wrong values near coasts: put ICDC's {icdc.MASK_NAME} beside them")

    for name, attrs in layout.ATTRS.items():
        data[name].attrs = dict(attrs)
    data.attrs = {"source": description} | _CREDIT
    return data


def _has_any_of(header: Header, months: np.ndarray) -> bool:
    """Return whether a file has a date in any of the months, given as month numbers."""
    if not times.is_dates(header.stamps):
        return False
    return bool(np.isin(times.month_numbers(header.stamps), months).any())


def _require_months(headers: list[Header], months: np.ndarray) -> np.ndarray:
    """Return the month numbers to load, and raise a ValueError if a variable lacks any of them.

    They are all of `months`, unless the last year is recent and incomplete. Then they end where
    the first of the two variables ends, with a warning.
    """
    months_of: dict[str, list[int]] = {name: [] for name in layout.VARIABLES}
    for header in headers:
        for name in months_of.keys() & header.fields.keys():
            months_of[name].extend(times.month_numbers(header.stamps))

    last_common = min(max(present, default=0) for present in months_of.values())
    last_year = months[-1] // 12
    ends_within_last_year = 12 * last_year <= last_common < months[-1]
    if ends_within_last_year and layout.may_be_incomplete(last_year):
        warn(f"{last_year} is not complete: the fields end in {times.month_names([last_common])}")
        months = months[months <= last_common]

    for name, present in months_of.items():
        absent = np.setdiff1d(months, present)
        if len(absent) > 0:
            raise ValueError(f"the files lack {name} for {times.month_names(absent)}")
    return months


def _find_land_mask(paths: list[Path]) -> Path | None:
    """Return the path of ICDC's land mask, if it is among the files or beside the first one."""
    for path in [*paths, paths[0].with_name(icdc.MASK_NAME)]:
        if path.name == icdc.MASK_NAME and path.is_file():
            return path
    return None
