"""Run `enso-nlim check`: report what is installed, what is cached, and what each source answers.

Each `_check_*` function returns a description of what it found, or raises an error. A source is
"ok" only if real data from it were read, in the way that a load reads them.
"""

import os
import platform
import shutil
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from importlib import metadata
from pathlib import Path

import xarray as xr

from ..data import boxes, cache, datasets, fields, oras5, transfer
from ..data.files import PathLike
from ..data.oras5 import archives, arco, cds, cds_service, credentials, layout, validation
from ..errors import DownloadError
from ..prepare.grids.regions import region_mean
from ..version import __version__
from .advice import for_command_line

_PACKAGES = "numpy scipy pandas xarray dask numba llvmlite netCDF4 requests pythonCRO zarr cdsapi"
_TEST_YEAR = 2000
_TEST_REGION = boxes.Region(210, 215, -2.5, 2.5)
"""A part of Niño3.4 that needs few of ARCO's chunks."""
_PLAUSIBLE_SST = (15, 35)
_CDS_PATIENCE_SECONDS = 120
_MAX_FILES_NAMED = 5


class _NotSetUpError(Exception):
    """A source lacks its token or its packages. The user may not want it, so nothing has failed."""


class _UnconfirmedError(Exception):
    """A source answers, but gave no data in the time that a check may take."""


def run(cache_folder: PathLike | None) -> bool:
    """Print the environment and a line for each check, and return whether no check failed."""
    login = credentials.find()
    _print_environment(has_token=login is not None)
    checks: dict[str, Callable[[], str]] = {
        "cache": partial(_check_cache, cache_folder),
        "indices": _check_installed_indices,
        "NOAA": _check_noaa,
        "ICDC": _check_icdc,
        "ARCO": _check_arco,
        "CDS": _check_cds,
    }
    all_passed = True
    for name, check in checks.items():
        try:
            line = f"ok: {check()}"
        except (_NotSetUpError, ImportError) as error:
            line = f"skipped: {for_command_line(error)}"
        except _UnconfirmedError as error:
            line = f"unconfirmed: {error}"
        except (OSError, ValueError) as error:
            line = f"FAILED: {for_command_line(error)}"
            all_passed = False
        if login:
            line = line.replace(login.token, "<token>")  # Users may share this output.
        print(f"{name:8}", line, flush=True)
    return all_passed


def _print_environment(has_token: bool) -> None:
    """Print the versions, and which settings are present, without the values of the settings."""
    print(f"enso-nlim {__version__}, Python {platform.python_version()}, {platform.platform()}")
    print(", ".join(_describe_package(name) for name in _PACKAGES.split()))
    print("CDS token:", "found" if has_token else "none")
    proxies = [name for name in os.environ if name.lower().endswith("_proxy")]
    print("proxy settings:", ", ".join(proxies) or "none")


def _describe_package(name: str) -> str:
    """Return the name of a package with its version."""
    try:
        return f"{name} {metadata.version(name)}"
    except metadata.PackageNotFoundError:
        return f"{name} (not installed)"


def _month_at(data: xr.DataArray | xr.Dataset, position: int) -> str:
    """Return the date at a position along time, as YYYY-MM."""
    return str(data["time"].values[position])[:7]


def _check_cache(cache_folder: PathLike | None) -> str:
    """Describe the cache, and verify the checksum of each of its files."""
    folder = cache.folder(cache_folder)
    sizes = _file_sizes(folder)
    hidden = [path for path in sizes if _is_hidden(path.relative_to(folder))]
    files = [path for path in sizes.keys() - hidden if path.suffix != ".sha256"]
    damaged = sorted(path.name for path in files if not cache.is_intact(path))
    megabytes = sum(sizes[path] for path in files) / 1e6
    hidden_megabytes = sum(sizes[path] for path in hidden) / 1e6
    n_jobs = len(list(folder.rglob(".*.job")))

    # The folder does not exist before the first download.
    nearest_existing = next(path for path in (folder, *folder.parents) if path.exists())
    free_gigabytes = shutil.disk_usage(nearest_existing).free / 1e9
    access = "writable" if os.access(nearest_existing, os.W_OK) else "read-only"
    summary = (
        f"{folder}: {len(files)} files, {megabytes:.0f} MB; {free_gigabytes:.0f} GB free; "
        f"{access}; {n_jobs} CDS jobs waiting; {hidden_megabytes:.0f} MB in hidden files of "
        "unfinished or refused downloads"
    )
    if damaged:
        raise OSError(
            f"{summary}. {damaged[:_MAX_FILES_NAMED]} are damaged: `enso-nlim fetch` replaces them"
        )
    return summary


def _file_sizes(folder: Path) -> dict[Path, int]:
    sizes = {}
    for path in folder.rglob("*"):
        with suppress(FileNotFoundError):  # Another process may be downloading.
            if path.is_file():
                sizes[path] = path.stat().st_size
    return sizes


def _is_hidden(path: Path) -> bool:
    return any(part.startswith(".") for part in path.parts)


def _check_installed_indices() -> str:
    """Read the indices that come with the package."""
    return f"they end in {_month_at(datasets.oras5_indices(), -1)}"


def _check_noaa() -> str:
    """Download NOAA's indices into an empty cache."""
    with tempfile.TemporaryDirectory() as folder:
        data = datasets.noaa_indices(extended=True, cache=folder).dropna("time")
    return f"its indices end in {_month_at(data, -1)}"


def _require_token() -> None:
    if credentials.find() is None:
        raise _NotSetUpError(
            f"it needs a CDS token. To set it up, {credentials.TOKEN_INSTRUCTIONS}"
        )


def _describe_sst(sst: xr.DataArray) -> str:
    """Give the mean of a field's first month in the test region. Raise if it has no values."""
    mean = float(region_mean(sst.isel(time=[0]), _TEST_REGION)[0])
    if not _PLAUSIBLE_SST[0] < mean < _PLAUSIBLE_SST[1]:
        raise ValueError(f"the SST in {_TEST_REGION} is {mean:.3g}, which cannot be")
    return f"the SST of {_month_at(sst, 0)} in {_TEST_REGION} is {mean:.1f} °C"


def _load_into_empty_cache(source: str, first: int, last: int, region: boxes.Region | None) -> str:
    with tempfile.TemporaryDirectory() as folder:
        loaded = oras5.load(first, last, source=source, region=region, cache=folder)
        return _describe_sst(loaded["sst"])


def _check_icdc() -> str:
    """Load one year, which is about 6 MB."""
    return _load_into_empty_cache("icdc", _TEST_YEAR, _TEST_YEAR, None)


def _check_arco() -> str:
    """Read the dates of both of ARCO's stores, and load a small region of one year from each."""
    _require_token()
    first, last = layout.FIRST_OPERATIONAL_YEAR - 1, layout.FIRST_OPERATIONAL_YEAR
    spans = []
    with arco.Reader(_TEST_REGION, range(first, last + 1)) as reader:
        for year in (first, last):
            field = transfer.retry(partial(reader.field, layout.SST, year)).field
            spans.append(f"{_month_at(field, 0)} to {_month_at(field, -1)}")
    sst = _load_into_empty_cache("arco", first, last, _TEST_REGION)
    return f"its stores cover {' and '.join(spans)}; only one box was read, and {sst}"


def _check_cds() -> str:
    """Request one month from the CDS, and read it if the queue is short. Then withdraw the job."""
    _require_token()
    with cds_service.Service() as service, tempfile.TemporaryDirectory() as folder:
        archive = Path(folder, "archive")
        try:
            _download_one_month(service, archive)
        except cds_service.QueueFullError as error:
            raise _UnconfirmedError(f"{error}. A load would wait for room") from None
        month = fields.assemble(archives.unpack("the CDS", archive), list(layout.VARIABLES))
        findings, _ = validation.check_fields(month, list(layout.VARIABLES), arco.PACIFIC)
        if findings.faults:
            raise ValueError(f"a load would be refused, because {findings.faults[0]}")
        return _describe_sst(month[layout.SST])


def _download_one_month(service: cds_service.Service, archive: Path) -> None:
    job = service.submit(cds.request(_TEST_YEAR, range(1, 2)))
    try:
        result = service.wait(job, "one month", patience=_CDS_PATIENCE_SECONDS)
        if result is None:
            raise _UnconfirmedError(
                f"the CDS took a request, but had not finished it after {_CDS_PATIENCE_SECONDS} s"
            )
        service.download(result, archive)
    finally:
        with suppress(DownloadError):  # The job's own outcome is the one to report.
            service.withdraw(job)
