"""Download one resource whole, and resume the transfer wherever it is interrupted.

A server may compress a body although we ask it not to. Its ranges then count the compressed bytes.
So the bytes are written as they arrive, and decompressed only when all are there.
"""

import re
import shutil
import tempfile
import zlib
from http import HTTPStatus
from typing import Any, BinaryIO

from .transfer import RefusedError, TransientError, describe_answer, retry, without_query

_CHUNK_BYTES = 16384

_COMPRESSIONS = ("gzip", "x-gzip", "deflate")
"""Any other Content-Encoding is taken for a stray label, as requests takes it."""

_GZIP_OR_ZLIB = 32 + zlib.MAX_WBITS
"""With this, zlib reads the header of either format."""
_NO_HEADER = -zlib.MAX_WBITS
"""Some servers send deflate without its header."""

_CONTENT_RANGE = re.compile(r"bytes (?P<first>\d+)-\d+/(?P<total>\d+)?")


def download_into(file: BinaryIO, session: Any, url: str) -> None:
    """Write a resource to an empty file that is open for writing and reading.

    An attempt that gets further than any before does not count against the limit on attempts.
    """
    download = _ResumableDownload(file, session, url)
    is_complete = False
    while not is_complete:
        is_complete = retry(download.resume)


def request_part(session: Any, url: str, headers: dict[str, str]) -> Any:
    """Return the streamed response to a GET, or raise a RefusedError with the server's status."""
    response = session.get(url, headers={"Accept-Encoding": "identity"} | headers, stream=True)
    if response.status_code >= HTTPStatus.BAD_REQUEST:
        response.close()
        raise RefusedError(describe_answer(url, response), response.status_code)
    return response


def is_compressed(response: Any) -> bool:
    """Return whether the server has compressed a response's body."""
    return response.headers.get("Content-Encoding", "").strip().lower() in _COMPRESSIONS


class _ResumableDownload:
    """The transfer of one resource to an open file, which may take several requests."""

    def __init__(self, file: BinaryIO, session: Any, url: str) -> None:
        self.file = file
        self.session = session
        self.url = url
        # The resource's ETag or date. If it has changed, the server sends everything anew.
        self.version: str | None = None
        self.is_compressed = False
        self.total_bytes: int | None = None
        self.most_bytes = 0

    def resume(self) -> bool:
        """Fetch the bytes that the file lacks, and return whether it is now complete.

        Raise a TransientError if the connection breaks before the file is longer than ever.
        """
        with self._request_rest() as response:
            is_complete = self._write_body(response)
        if is_complete:
            if self.is_compressed:
                self._decompress()
            return True
        if self.file.tell() <= self.most_bytes:
            raise TransientError(f"the transfer of {without_query(self.url)} was cut short")
        self.most_bytes = self.file.tell()
        return False

    def _request_rest(self) -> Any:
        """Return a response whose body belongs at the file's end, after cutting the file to fit."""
        received = self.file.tell()
        response = self._request_range(received) if received else None
        if response is None:
            response = request_part(self.session, self.url, {})
        self.file.seek(_start_of_body(response, received))
        self.file.truncate()
        self.is_compressed = is_compressed(response)
        version = response.headers.get("ETag") or response.headers.get("Last-Modified")
        if version and not version.startswith("W/"):  # If-Range does not take a weak ETag.
            self.version = version
        return response

    def _request_range(self, received: int) -> Any | None:
        """Ask for the bytes after those received. Return None if the answer does not join on."""
        headers = {"Range": f"bytes={received}-"}
        if self.version:
            headers["If-Range"] = self.version
        try:
            response = request_part(self.session, self.url, headers)
        except RefusedError as error:
            if error.status != HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:
                raise
            return None
        start = _start_of_body(response, received)
        if start == 0 or (start <= received and is_compressed(response) == self.is_compressed):
            return response
        response.close()
        return None

    def _write_body(self, response: Any) -> bool:
        """Append a response's bytes as they are, and return whether they end the resource."""
        from urllib3.exceptions import HTTPError

        start = self.file.tell()
        if start == 0 or self.total_bytes is None:
            self.total_bytes = _total_bytes(response, start)
        try:
            for chunk in response.raw.stream(_CHUNK_BYTES, decode_content=False):
                self.file.write(chunk)
        except HTTPError:
            return False
        if self.total_bytes is not None:
            return self.file.tell() >= self.total_bytes
        if self.is_compressed or response.raw.chunked:  # Both mark their own end.
            return True
        # Here a broken connection looks like the end. So two whole answers must end alike.
        return start == 0 and 0 < self.file.tell() == self.most_bytes

    def _decompress(self) -> None:
        """Replace the file's content by its decompressed form. If it is damaged, empty the file."""
        with tempfile.TemporaryFile() as compressed:
            self.file.seek(0)
            shutil.copyfileobj(self.file, compressed)
            if any(_inflate(compressed, self.file, form) for form in (_GZIP_OR_ZLIB, _NO_HEADER)):
                return
        self.file.seek(0)
        self.file.truncate()
        raise TransientError(f"{without_query(self.url)} sent compressed data that are damaged")


def _inflate(source: BinaryIO, target: BinaryIO, form: int) -> bool:
    """Decompress one or more streams in a row, and return whether each was whole and sound."""
    source.seek(0)
    target.seek(0)
    target.truncate()
    stream = zlib.decompressobj(form)
    while chunk := stream.unused_data or source.read(_CHUNK_BYTES):
        if stream.eof:
            stream = zlib.decompressobj(form)
        try:
            target.write(stream.decompress(chunk))
        except zlib.error:
            return False
    return stream.eof


def _start_of_body(response: Any, received: int) -> int:
    """Return where a response's body belongs in a file that has `received` bytes so far."""
    if response.status_code != HTTPStatus.PARTIAL_CONTENT:
        return 0  # The server sends the whole resource.
    content_range = _CONTENT_RANGE.match(response.headers.get("Content-Range", ""))
    return int(content_range["first"]) if content_range else received


def _total_bytes(response: Any, start: int) -> int | None:
    """Return the size of the whole resource, if a response whose body is at `start` shows it."""
    content_range = _CONTENT_RANGE.match(response.headers.get("Content-Range", ""))
    if content_range and content_range["total"]:
        return int(content_range["total"])
    length = response.headers.get("Content-Length", "")
    return start + int(length) if length.isdecimal() else None
