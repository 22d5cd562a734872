"""HTTP for every data source: proxies, retries, and errors in plain words."""

import email.utils
import ssl
import time
from collections.abc import Callable, Iterator, Mapping
from http import HTTPStatus
from typing import Any, TypeVar
from urllib.parse import SplitResult, urlsplit

from ..errors import DownloadError

Result = TypeVar("Result")

ATTEMPTS = 4
"""The most times that something is tried when its failures are transient."""

PAUSE = 2.0
"""Seconds before a busy server is asked again. Each later pause is four times as long, so four
attempts take 42 s."""

LONGEST_WAIT = 300
"""A server that asks for a wait of more seconds is reported, because it would look like a hang."""

CONNECT_TIMEOUT = 4
"""Seconds to wait for a connection."""

READ_TIMEOUT = 120
"""Seconds to wait for the next byte of an answer."""

OFFLINE_ADVICE = (
    "On a machine without a network, run `enso-nlim fetch` where there is one, and point "
    "ENSO_NLIM_CACHE at that cache"
)


class TransientError(DownloadError):
    """A failure that may not recur, so that another attempt is worthwhile.

    `busy` says that the server is there but in trouble, which earns it longer pauses. `wait` is
    the pause in seconds that the server asked for, or 0.
    """

    def __init__(self, message: str, busy: bool = False, wait: float = 0.0) -> None:
        super().__init__(message)
        self.busy = busy
        self.wait = wait


class RefusedError(DownloadError):
    """An answer that another attempt will not change. `status` is its HTTP status, or 0."""

    def __init__(self, message: str, status: int = 0) -> None:
        super().__init__(message)
        self.status = status


def retry(action: Callable[[], Result]) -> Result:
    """Return the result of `action`, which is tried up to `ATTEMPTS` times.

    Only a TransientError leads to another attempt. The final error is a plain DownloadError, so
    that nested calls do not multiply the attempts.
    """
    for attempt in range(ATTEMPTS):
        try:
            return action()
        except TransientError as error:
            failure = error
        if failure.wait > LONGEST_WAIT:
            raise DownloadError(f"{failure}, and asks for a pause of {failure.wait:.0f} s")
        if attempt < ATTEMPTS - 1:
            time.sleep(_pause_after(failure, attempt))
    raise DownloadError(f"{failure} (tried {ATTEMPTS} times)")


def _pause_after(failure: TransientError, attempt: int) -> float:
    """Return the seconds to wait after a failed attempt. The first attempt is number 0."""
    if failure.wait:
        return failure.wait
    if failure.busy:
        return PAUSE * 4**attempt
    # These pauses are short, so that a machine without a network fails within seconds.
    return PAUSE / 8 * 2**attempt


def open_session(
    service_url: str = "", secret_headers: Mapping[str, str] | None = None, verify: bool = True
) -> Any:
    """Return a requests Session that sends `secret_headers` to the host of `service_url` alone.

    Use one session for a whole load: once it has had an answer, it waits out a short outage. It
    takes proxies and certificates from the environment, and checks none without `verify`. It raises
    DownloadError in place of the errors of requests, which hold the request and so its token.
    """
    import requests

    class GuardedSession(requests.Session):
        has_had_answer = False

        def prepare_request(self, request: Any) -> Any:
            try:
                return super().prepare_request(request)
            except requests.RequestException:
                failure = DownloadError(f"{without_query(request.url)!r} is no valid web address")
            raise failure

        def send(self, request: Any, **options: Any) -> Any:
            """Send a request, or a redirection of one, and raise if it gets no proper answer."""
            options["timeout"] = (CONNECT_TIMEOUT, READ_TIMEOUT)
            if not verify:  # REQUESTS_CA_BUNDLE would override the session's own setting.
                options["verify"] = False
            try:
                # This is the last step before sending, so ~/.netrc cannot replace the headers.
                _set_secret_headers(request, service_url, secret_headers or {})
                response = super().send(request, **options)
            except requests.RequestException as error:
                failure = _explain_failure(error, without_query(request.url), self.has_had_answer)
            except DownloadError:  # A redirection has failed.
                raise
            except ValueError:
                url = without_query(request.url)
                failure = DownloadError(f"{url}, or where it redirects to, is no valid web address")
            except OSError as error:  # requests could not read the certificates.
                failure = DownloadError(f"{error}: check REQUESTS_CA_BUNDLE")
            else:
                self.has_had_answer = True
                if not _means_busy(response.status_code):
                    return response
                response.close()
                failure = TransientError(
                    describe_answer(request.url, response),
                    busy=True,
                    wait=_requested_wait(response.headers),
                )
            # Raised outside the except block, it keeps no reference to the original error.
            raise failure

    return GuardedSession()


def without_query(url: str) -> str:
    """Return a URL for a message. Its query may hold a signature, which is as good as a token."""
    return url.partition("?")[0]


def describe_answer(url: str, response: Any) -> str:
    """Return a clause such as "https://host/file answered 404 Not Found"."""
    return f"{without_query(url)} answered {response.status_code} {response.reason}"


def _set_secret_headers(request: Any, service_url: str, secret_headers: Mapping[str, str]) -> None:
    """Add the headers if the request goes to the service, and remove them if it does not."""
    destination = urlsplit(request.url)
    service = urlsplit(service_url)
    is_for_service = _origin(destination) == _origin(service)
    for name, value in secret_headers.items():
        request.headers.pop(name, None)
        if is_for_service:
            request.headers[name] = value


def _origin(url: SplitResult) -> tuple[str, str | None, int | None]:
    """Return the scheme, the host and the port, however they are written."""
    return url.scheme, url.hostname, url.port or {"http": 80, "https": 443}.get(url.scheme)


def _means_busy(status: int) -> bool:
    """Return whether an HTTP status says that the same request may succeed later."""
    is_server_error = status >= HTTPStatus.INTERNAL_SERVER_ERROR
    return is_server_error or status in (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS)


def _explain_failure(error: Exception, url: str, has_had_answer: bool) -> DownloadError:
    """Return an error that says why a request got no answer, and what to do.

    If the session has had an answer before, the network works, so the server counts as busy.
    """
    from requests import exceptions
    from urllib3.util.ssl_match_hostname import CertificateError

    causes = list(_causes(error))
    for cause in causes:
        if isinstance(cause, ssl.SSLCertVerificationError | CertificateError):
            return DownloadError(
                f"the TLS certificate of {url} is not trusted "
                f"({getattr(cause, 'verify_message', 'it is for another host')}). If a proxy signs "
                "its certificates, point REQUESTS_CA_BUNDLE at your institute's bundle"
            )
    if isinstance(error, exceptions.SSLError):
        reasons = [cause.reason for cause in causes if isinstance(cause, ssl.SSLError)]
        reason = next(filter(None, reasons), "no reason was given")
        return TransientError(f"the TLS connection to {url} broke ({reason})", busy=True)
    if isinstance(error, exceptions.TooManyRedirects):
        return DownloadError(f"{url} redirects without end")
    if isinstance(error, exceptions.InvalidSchema | exceptions.InvalidURL):
        return DownloadError(f"the address {url} or the proxy in HTTPS_PROXY cannot be used")
    if isinstance(error, exceptions.ProxyError):
        message = f"cannot reach {url} through the proxy: check HTTPS_PROXY"
        return TransientError(message, busy=has_had_answer)
    is_cut_short = isinstance(error, exceptions.ReadTimeout | exceptions.ChunkedEncodingError)
    was_dropped = any(isinstance(cause, ConnectionResetError) for cause in causes)
    if has_had_answer or is_cut_short or was_dropped:
        return TransientError(f"{url} stopped answering", busy=True)
    message = f"cannot reach {url}. {OFFLINE_ADVICE}"
    if isinstance(error, exceptions.ConnectTimeout):
        return DownloadError(message)
    return TransientError(message)


def _causes(error: BaseException) -> Iterator[BaseException]:
    """Yield an error, and those that led to it. requests and urllib3 each wrap the one before."""
    yield error
    wrapped = [error.__cause__, getattr(error, "reason", None), *error.args]
    for inner in wrapped:
        if isinstance(inner, BaseException):
            yield from _causes(inner)


def _requested_wait(headers: Mapping[str, str]) -> float:
    """Return the seconds to wait that Retry-After gives, as a number or a date, or else 0."""
    text = headers.get("Retry-After", "").strip()
    if text.isdecimal():
        return float(text)
    date = email.utils.parsedate_tz(text)
    if date is None:
        return 0.0
    return max(0.0, email.utils.mktime_tz(date) - time.time())
