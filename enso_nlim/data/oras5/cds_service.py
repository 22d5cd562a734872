"""Talk to the Copernicus Climate Data Store (CDS) through its own client, and explain refusals."""

import sys
import time
from collections.abc import Callable
from functools import cached_property, partial
from http import HTTPStatus
from pathlib import Path
from typing import Any, NamedTuple

from tqdm import tqdm

from ...errors import DownloadError
from .. import cache, transfer
from . import credentials, layout

DATASET = "reanalysis-oras5"

_FIRST_POLL_SECONDS = 1.0
"""The first pause between two requests for a job's status."""

_POLL_GROWTH = 1.5
"""Each pause is this many times the last, as in the CDS's own client."""

_LONGEST_POLL_SECONDS = 120.0

_LONGEST_OUTAGE_SECONDS = 1800
"""How long the service may fail to answer about a job that it has queued."""

_GONE = (HTTPStatus.NOT_FOUND, HTTPStatus.GONE)


class Result(NamedTuple):
    """The archive of a finished job, and its size in bytes."""

    url: str
    size: int


class QueueFullError(transfer.RefusedError):
    """The user has too many jobs in the queue. That passes when some of them are done."""


class ExpiredError(transfer.RefusedError):
    """A job or its result is no longer there, so that only a new job can deliver it."""


class Service:
    """The CDS, through one session. Nothing is asked of it, or of the user, before it is used.

    Each method raises a DownloadError that says what to do.
    """

    def __init__(self) -> None:
        self._session: Any = None

    def __enter__(self) -> "Service":
        return self

    def __exit__(self, *_: Any) -> None:
        if self._session is not None:
            self._session.close()

    @cached_property
    def _client(self) -> Any:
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
        options = {"quiet": True, "retry_max": 1, "session": self._session, "verify": login.verify}
        return cdsapi.Client(login.url, login.token, **options).client

    def submit(self, request: dict[str, Any]) -> Any:
        """Queue a request, and return its job."""
        try:
            return _call_with_retries(partial(self._client.submit, DATASET, request))
        except transfer.RefusedError as error:
            if error.status != HTTPStatus.NOT_FOUND:
                raise
            raise DownloadError(
                f"{error}. Your settings have the url {self._client.url}, and the CDS is at "
                f"{credentials.DEFAULT_URL}"
            ) from None

    def find_job(self, job_id: str) -> Any | None:
        """Return a job that is queued, running or done, or None if it is of no use."""
        client = self._client
        from ecmwf.datastores import Remote

        # Client.get_remote would need a link that the job's page is not known to have.
        job = Remote(f"{client.url}/retrieve/v1/jobs/{job_id}", **client._get_request_kwargs())
        try:
            status = _call_with_retries(lambda: job.status)
        except transfer.RefusedError:  # The job has expired, or is a colleague's.
            return None
        return job if status in ("accepted", "running", "successful") else None

    def wait(self, job: Any, label: str, patience: float | None = None) -> Result | None:
        """Poll a job, print each change of its status, and return its result.

        Return None if it is not done after `patience` seconds. `label` says what the job is for.
        """
        poll_seconds = _FIRST_POLL_SECONDS
        waited_seconds = 0.0
        outage_seconds = 0.0
        shown_status = None
        while patience is None or waited_seconds < patience:
            try:
                if _call(lambda: job.results_ready):
                    return _call(partial(_read_result, job))
                status = job.last_status
                wait_seconds = poll_seconds
                outage_seconds = 0.0
            except transfer.TransientError as error:
                status = "not answering"
                wait_seconds = max(poll_seconds, min(error.wait, _LONGEST_OUTAGE_SECONDS))
                outage_seconds += wait_seconds
                if outage_seconds > _LONGEST_OUTAGE_SECONDS:
                    raise DownloadError(
                        f"{error}. The job {job.request_id} stays queued, and the next call picks "
                        "it up"
                    ) from None
            except transfer.RefusedError as error:
                if error.status in _GONE:
                    raise ExpiredError(str(error), error.status) from None
                raise

            if status != shown_status:
                tqdm.write(f"CDS job {job.request_id} for {label}: {status}", file=sys.stderr)
                shown_status = status
            time.sleep(wait_seconds)
            waited_seconds += wait_seconds
            poll_seconds = min(_POLL_GROWTH * poll_seconds, _LONGEST_POLL_SECONDS)
        return None

    def download(self, result: Result, archive: Path) -> None:
        """Download a job's archive. Its host gets no token, unless it is the CDS's own."""
        try:
            cache.download(result.url, archive, self._session)
        except transfer.RefusedError as error:
            if error.status in (*_GONE, HTTPStatus.FORBIDDEN):  # Object stores also say 403.
                raise ExpiredError(f"the job's result is gone: {error}", error.status) from None
            raise
        if archive.stat().st_size != result.size:
            raise transfer.TransientError("the CDS's archive is cut short or corrupt")

    def withdraw(self, job: Any) -> None:
        """Take a job out of the queue, or delete its results."""
        _call_with_retries(job.delete)


def _read_result(job: Any) -> Result:
    results = job.get_results()
    return Result(results.location, results.content_length)


def _call_with_retries(call: Callable[[], Any]) -> Any:
    return transfer.retry(partial(_call, call))


def _call(call: Callable[[], Any]) -> Any:
    """Return the result of a call to the CDS's client, and raise its errors as DownloadError.

    The client's own errors hold the token, so ours are raised outside the except blocks, where
    they keep no reference to them.
    """
    import requests
    from ecmwf.datastores.processing import LinkError

    failure: DownloadError
    try:
        return call()
    except (requests.JSONDecodeError, KeyError, AssertionError, LinkError):
        failure = transfer.TransientError("the CDS sent an error page", busy=True)
    except (requests.RequestException, RuntimeError) as error:
        failure = _explain_refusal(error)
    raise failure


def _explain_refusal(error: Exception) -> DownloadError:
    """Return an error with the CDS's own reason and links, and without the token."""
    response = getattr(error, "response", None)
    status = getattr(response, "status_code", 0)
    reason = _reason_in(response) or str(error)
    reason = " ".join(reason.replace(credentials.require().token, "<token>").split())
    words = reason.lower()

    if status == HTTPStatus.UNAUTHORIZED:
        message = f"the CDS refused the token: {credentials.TOKEN_INSTRUCTIONS}"
    elif "queued requests" in words:
        return QueueFullError(f"the CDS's queue is full for your account: {reason}", status)
    elif "cost limit" in words or "too large" in words:
        message = (
            'the request is too large for the CDS (cost limits exceeded): use source="arco", '
            "or download the year month by month and pass the folder as source"
        )
    elif "licence" in words and "://" not in words:
        message = f"the CDS refused the request ({reason}), so {credentials.LICENCE_INSTRUCTIONS}"
    else:
        message = f"the CDS refused the request: {reason}"
    return transfer.RefusedError(message, status)


def _reason_in(response: Any) -> str:
    """Return the explanation in the JSON of a refusal, or "" if there is none."""
    try:
        problem = response.json()
        parts = [problem.get(key) for key in ("title", "detail", "traceback")]
    except (AttributeError, ValueError):
        return ""
    return ". ".join(str(part).rstrip(".") for part in parts if part)
