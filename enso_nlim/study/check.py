"""Run `enso-nlim check`: report what is installed, what is cached, and what each source answers.

Each `_check_*` function returns a description of what it found, or raises an error.
"""

import os
import platform
import shutil
import tempfile
from collections.abc import Callable
from functools import partial
from importlib import metadata
from pathlib import Path

import xarray as xr

from ..data import boxes, cache, datasets, transfer
from ..data.files import PathLike
from ..data.oras5 import arco, cds, cds_service, credentials, icdc, layout
from ..version import __version__
from .advice import for_command_line

_PACKAGES = "numpy scipy pandas xarray dask numba llvmlite netCDF4 requests pythonCRO zarr cdsapi"
_TEST_YEAR = 2000
_FUTURE_YEAR = 2100
"""Asking ARCO for this year opens its store of the latest years."""
_MAX_FILES_NAMED = 5


def run(cache_folder: PathLike | None) -> bool:
    """Print the environment and a line for each check, and return whether all checks passed."""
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
        except (OSError, ImportError, ValueError) as error:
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
    files = [path for path in folder.rglob("[!.]*") if path.is_file() and path.suffix != ".sha256"]
    damaged = [path.name for path in files if not cache.is_intact(path)]
    megabytes = sum(path.stat().st_size for path in files) / 1e6
    n_jobs = len(list(folder.rglob(".*.job")))

    # The folder does not exist before the first download.
    nearest_existing = next(path for path in (folder, *folder.parents) if path.exists())
    free_gigabytes = shutil.disk_usage(nearest_existing).free / 1e9
    access = "writable" if os.access(nearest_existing, os.W_OK) else "read-only"
    summary = (
        f"{folder}: {len(files)} files, {megabytes:.0f} MB; {free_gigabytes:.0f} GB free; "
        f"{access}; {n_jobs} CDS jobs waiting"
    )
    if damaged:
        raise OSError(
            f"{summary}. {damaged[:_MAX_FILES_NAMED]} are damaged: `enso-nlim fetch` replaces them"
        )
    return summary


def _check_installed_indices() -> str:
    """Read the indices that come with the package."""
    return f"they end in {_month_at(datasets.oras5_indices(), -1)}"


def _check_noaa() -> str:
    """Download NOAA's indices into an empty cache."""
    with tempfile.TemporaryDirectory() as folder:
        data = datasets.noaa_indices(cache=folder).dropna("time")
    return f"its indices end in {_month_at(data, -1)}"


def _check_icdc() -> str:
    """Download ICDC's land mask into an empty cache."""
    with tempfile.TemporaryDirectory() as folder, transfer.open_session() as session:
        is_ocean = icdc.read_ocean_mask(icdc.fetch_mask(Path(folder), session))
        return f"its land mask has {int(is_ocean.sum())} ocean cells"


def _check_arco() -> str:
    """Open the SST in both of ARCO's stores, and read their dates."""
    spans = []
    with arco.Reader(boxes.NAMED_REGIONS["nino34"], range(_TEST_YEAR, _TEST_YEAR + 1)) as reader:
        for year in (_TEST_YEAR, _FUTURE_YEAR):
            field = transfer.retry(partial(reader.field, layout.SST, year)).field
            spans.append(f"{_month_at(field, 0)} to {_month_at(field, -1)}")
    return f"its stores cover {' and '.join(spans)}"


def _check_cds() -> str:
    """Submit a request for one month to the CDS, read its status, and withdraw it."""
    request = cds.request(_TEST_YEAR, range(1, 2))
    with cds_service.Service() as service:
        job = service.submit(request)
        service.withdraw(job)
    return "a request for one month was accepted, and then withdrawn"
