"""Download one resource whole, and resume the transfer wherever it is interrupted."""

import re
from http import HTTPStatus
from typing import Any, BinaryIO

from .transfer import RefusedError, TransientError, retry

_CHUNK_BYTES = 16384


def download_into(file: BinaryIO, session: Any, url: str) -> None:
    """Write a resource to an open file, and resume the transfer if it is interrupted.

    An attempt that brings new bytes does not count against the limit on attempts.
    """
    download = _ResumableDownload(file, session, url)
    is_complete = False
    while not is_complete:
        is_complete = retry(download.resume)


class _ResumableDownload:
    """The transfer of one resource to an open file, which may take several requests."""

    def __init__(self, file: BinaryIO, session: Any, url: str) -> None:
        self.file = file
        self.session = session
        self.url = url
        # The resource's ETag or date. If it has changed, the server sends everything anew.
        self.version: str | None = None

    def resume(self) -> bool:
        """Fetch the bytes that the file lacks, and return whether it is now complete.

        Raise a TransientError if the connection breaks before the file has grown.
        """
        import requests

        received = self.file.tell()
        with self._request_from(received) as response:
            version = response.headers.get("ETag") or response.headers.get("Last-Modified")
            if version and not version.startswith("W/"):  # If-Range does not take a weak ETag.
                self.version = version
            self.file.seek(_start_of_body(response, received))
            self.file.truncate()
            try:
                for chunk in response.iter_content(_CHUNK_BYTES):
                    self.file.write(chunk)
            except requests.RequestException:
                if self.file.tell() <= received:
                    raise TransientError(f"the transfer of {self.url} was cut short") from None
                return False
        return True

    def _request_from(self, first_byte: int) -> Any:
        """Ask for the resource from `first_byte` on, and return the streamed response."""
        headers = {"Accept-Encoding": "identity"}  # Compression would shift the byte positions.
        if first_byte:
            headers["Range"] = f"bytes={first_byte}-"
            if self.version:
                headers["If-Range"] = self.version
        response = self.session.get(self.url, headers=headers, stream=True)
        status = response.status_code
        if status >= HTTPStatus.BAD_REQUEST:
            response.close()
            raise RefusedError(f"{self.url} answered {status} {response.reason}", status)
        return response


def _start_of_body(response: Any, received: int) -> int:
    """Return where a response's body belongs in a file that has `received` bytes so far."""
    if response.status_code != HTTPStatus.PARTIAL_CONTENT:
        return 0  # The server sends the whole resource.
    content_range = re.match(r"bytes (\d+)", response.headers.get("Content-Range", ""))
    if content_range is None:
        return received
    return min(int(content_range[1]), received)
