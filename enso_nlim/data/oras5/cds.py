"""ORAS5 on its native grid from the Copernicus Climate Data Store (CDS).

Each year is one request, which the CDS queues as a job. The job's ID is kept in a file until the
result has arrived, so that a later call can pick the job up again.
"""

import re
import sys
import time
from collections.abc import Callable
from functools import cached_property, partial
from http import HTTPStatus
from pathlib import Path
from typing import Any

from tqdm import tqdm

from ...errors import DownloadError
from .. import cache, transfer
from ..files import atomic_write
from . import archives, credentials, layout
from .layout import YearFile

DATASET = "reanalysis-oras5"

_FIRST_POLL_SECONDS = 1.0
"""The first pause between two requests for a job's status."""

_POLL_GROWTH = 1.5
"""Each pause is this many times the last, as in the CDS's own client."""

_LONGEST_POLL_SECONDS = 120.0

_LONGEST_OUTAGE_SECONDS = 1800
"""How long the service may fail to answer about a job that it has queued."""

_REFRESH_SECONDS = 86400
"""An incomplete year is requested again when its copy is a day old."""

_MEGABYTES_PER_YEAR = 420


def year_files(years: range, folder: Path, service: "Service") -> list[YearFile]:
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


def _download_year(service: "Service", year: int, folder: Path, target: Path) -> None:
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


class Service:
    """The CDS, through one session. Nothing is asked of it, or of the user, before it is used."""

    def __init__(self) -> None:
        self._session: Any = None

    def __enter__(self) -> "Service":
        return self

    def __exit__(self, *_: Any) -> None:
        if self._session is not None:
            self._session.close()

    @cached_property
    def client(self) -> Any:
        """The CDS's own client. It tries each call only once, because we do the retrying."""
        try:
            import cdsapi
        except ImportError:
            raise layout.missing_extra_error("cds") from None
        login = credentials.require()
        if self._session is None:
            headers = {"PRIVATE-TOKEN": login.token}
            self._session = transfer.open_session(login.url, headers, login.verify)
        # Without a network, this first request fails with a clear message.
        transfer.retry(partial(self._session.get, f"{login.url}/catalogue/v1/messages"))
        wrapper = cdsapi.Client(
            login.url, login.token, quiet=True, retry_max=1, session=self._session, verify=True
        )
        return wrapper.client

    def download(self, results: Any, archive: Path) -> None:
        """Download the results of a job. Their host gets no token, unless it is the CDS's own."""
        cache.download(results.location, archive, self._session)
        if archive.stat().st_size != results.content_length:
            raise transfer.TransientError("the CDS's archive is cut short or corrupt")


def call_client(call: Callable[[], Any], year: int) -> Any:
    """Return the result of a call to the CDS's client, and raise its errors as DownloadError.

    The client's own errors hold the token, so ours are raised outside the except blocks, where
    they keep no reference to them. `year` is only for messages.
    """
    import requests

    failure: DownloadError
    try:
        return call()
    except (requests.JSONDecodeError, KeyError):
        failure = transfer.TransientError("the CDS sent an error page", busy=True)
    except (requests.RequestException, RuntimeError) as error:
        failure = _explain_refusal(error, year)
    raise failure


def _explain_refusal(error: Exception, year: int) -> DownloadError:
    """Return an error that says why the CDS refused a request, without showing the token."""
    response = getattr(error, "response", None)
    status = getattr(response, "status_code", 0)
    text = str(error).replace(credentials.require().token, "<token>")
    text = " ".join(text.split())

    if status == HTTPStatus.UNAUTHORIZED:
        message = f"the CDS refused the token: {credentials.TOKEN_INSTRUCTIONS}"
    elif "licence" in text.lower():
        message = credentials.LICENCE_INSTRUCTIONS
    elif "cost limit" in text.lower() or "too large" in text.lower():
        message = (
            'the request is too large for the CDS (cost limits exceeded): use source="arco", '
            f"or download {year} month by month and pass the folder as source"
        )
    else:
        message = f"the CDS did not deliver {year}: {text}"
    return transfer.RefusedError(message, status)


def _retrieve_archive(service: Service, year: int, job_file: Path, archive: Path) -> None:
    """Queue the request for a year, wait for the job, and download its archive."""
    client = service.client
    job = _find_earlier_job(client, year, job_file) or _submit_job(client, year, job_file)
    try:
        service.download(_wait_for_results(job, year), archive)
    except transfer.RefusedError:  # The job has failed, or its result has expired.
        job_file.unlink(missing_ok=True)
        raise
    job_file.unlink(missing_ok=True)


def _find_earlier_job(client: Any, year: int, job_file: Path) -> Any | None:
    """Return the job that an earlier call left in the queue, or None if it is of no use."""
    from ecmwf.datastores import Remote

    if not job_file.is_file():
        return None
    job_id = job_file.read_text(errors="replace").strip()
    if not re.fullmatch(r"[\w-]+", job_id):
        return None
    try:
        # Client.get_remote would need a link that the job's page is not known to have.
        job = Remote(f"{client.url}/retrieve/v1/jobs/{job_id}", **client._get_request_kwargs())
        status = _call_with_retries(lambda: job.status, year)
    except transfer.RefusedError:  # The job has expired, or is a colleague's.
        return None
    return job if status in ("accepted", "running", "successful") else None


def _submit_job(client: Any, year: int, job_file: Path) -> Any:
    """Queue the request for a year, write the job's ID to `job_file`, and return the job."""
    job = _call_with_retries(lambda: client.submit(DATASET, request(year)), year)
    with atomic_write(job_file) as temporary:
        temporary.write_text(job.request_id)
    return job


def _call_with_retries(call: Callable[[], Any], year: int) -> Any:
    return transfer.retry(partial(call_client, call, year))


def _wait_for_results(job: Any, year: int) -> Any:
    """Poll a job until it is done, print each change of its status, and return its results."""
    poll_seconds = _FIRST_POLL_SECONDS
    outage_seconds = 0.0
    shown_status = None
    while True:
        try:
            if call_client(lambda: job.results_ready, year):
                return call_client(job.get_results, year)
            status = job.last_status
            wait_seconds = poll_seconds
            outage_seconds = 0.0
        except transfer.TransientError as error:
            status = "not answering"
            requested_seconds = min(error.wait, _LONGEST_OUTAGE_SECONDS)
            wait_seconds = max(poll_seconds, requested_seconds)
            outage_seconds += wait_seconds
            if outage_seconds > _LONGEST_OUTAGE_SECONDS:
                raise DownloadError(
                    f"{error}. The job {job.request_id} stays queued, and the next call picks it up"
                ) from None

        if status != shown_status:
            tqdm.write(f"CDS job {job.request_id} for {year}: {status}", file=sys.stderr)
            shown_status = status
        time.sleep(wait_seconds)
        poll_seconds = min(_POLL_GROWTH * poll_seconds, _LONGEST_POLL_SECONDS)
