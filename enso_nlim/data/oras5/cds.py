"""ORAS5 on its native grid from the Copernicus Climate Data Store (CDS).

Each year is one request, which the CDS queues as a job. The job's ID is kept in a file until the
result has arrived, so that a later call can pick the job up again.
"""

import re
import sys
import time
from functools import partial
from http import HTTPStatus
from pathlib import Path
from typing import Any

from tqdm import tqdm

from ...errors import DownloadError
from .. import transfer
from ..files import atomic_write
from . import archives, layout
from .cds_service import ExpiredError, QueueFullError, Service
from .layout import YearFile

_QUEUE_PAUSES = (60, 120, 240, 480, 900, 900, 900)
"""The seconds before each new submission to a full queue. They add up to an hour."""

_REFRESH_SECONDS = 86400
"""An incomplete year is requested again when its copy is a day old."""

_MEGABYTES_PER_YEAR = 420


def year_files(years: range, folder: Path, service: Service) -> list[YearFile]:
    """Return the cache's files for these years: one for each year, with both variables."""
    return [
        YearFile(
            path=folder / f"oras5_{year}.nc",
            year=year,
            names=tuple(layout.VARIABLES),
            download=partial(_download_year, service, year, folder),
            megabytes=_MEGABYTES_PER_YEAR,
            may_have_grown=_is_due_for_refresh,
        )
        for year in years
    ]


def _is_due_for_refresh(months: int, age_seconds: float) -> bool:
    """Go by the copy's age, because only a new job can show new months, and a job is costly."""
    return age_seconds > _REFRESH_SECONDS


def _download_year(service: Service, year: int, folder: Path, target: Path) -> None:
    """Download a year of both variables, and write it to `target`."""
    download = partial(_retrieve_archive, service, year, folder / f".oras5_{year}.job")
    archives.year_from_archive("the CDS", download, list(layout.VARIABLES), year, target)


def request(year: int, months: range = range(1, 13)) -> dict[str, Any]:
    """Return the CDS request for the SST and D20 of some months of a year."""
    return {
        "product_type": [layout.product(year)],
        "vertical_resolution": "single_level",
        "variable": ["sea_surface_temperature", "depth_of_20_c_isotherm"],
        "year": [str(year)],
        "month": [f"{month:02d}" for month in months],
    }


def _retrieve_archive(service: Service, year: int, job_file: Path, archive: Path) -> None:
    """Download a year's archive, from the job that an earlier call left or else from a new one."""
    earlier_job = _find_earlier_job(service, job_file)
    if earlier_job is not None:
        try:
            _collect(service, earlier_job, year, job_file, archive)
            return
        except transfer.RefusedError as error:
            _report(f"The earlier CDS job for {year} is replaced, because {error}")
    try:
        _run_new_job(service, year, job_file, archive)
    except ExpiredError as error:
        _report(f"The CDS job for {year} is submitted again, because {error}")
        _run_new_job(service, year, job_file, archive)


def _find_earlier_job(service: Service, job_file: Path) -> Any | None:
    if not job_file.is_file():
        return None
    job_id = job_file.read_text(errors="replace").strip()
    return service.find_job(job_id) if re.fullmatch(r"[\w-]+", job_id) else None


def _run_new_job(service: Service, year: int, job_file: Path, archive: Path) -> None:
    """Submit the request for a year and collect its archive. Wait while the queue is full."""
    for pause in (*_QUEUE_PAUSES, None):
        try:
            job = service.submit(request(year))
            with atomic_write(job_file) as temporary:
                temporary.write_text(job.request_id)
            _collect(service, job, year, job_file, archive)
            return
        except QueueFullError as error:
            if pause is None:
                raise DownloadError(
                    f"{error}. It stayed so for an hour: let your other jobs end, or delete them"
                ) from None
            _report(f"The CDS's queue is full, so {year} is submitted again in {pause} s")
            time.sleep(pause)


def _collect(service: Service, job: Any, year: int, job_file: Path, archive: Path) -> None:
    """Wait for a job and download its archive. Its ID is kept only while it may still deliver."""
    try:
        result = service.wait(job, str(year))
        assert result is not None
        service.download(result, archive)
    except transfer.RefusedError as error:
        if error.status != HTTPStatus.UNAUTHORIZED:  # A new token can still collect the job.
            job_file.unlink(missing_ok=True)
        raise
    job_file.unlink(missing_ok=True)


def _report(message: str) -> None:
    tqdm.write(message, file=sys.stderr)
