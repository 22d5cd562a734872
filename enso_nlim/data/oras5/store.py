"""A read-only Zarr store over our own HTTP session, which reports the keys that a server lacks."""

import asyncio
import io
from collections.abc import AsyncIterator, Callable, Iterable
from functools import partial
from http import HTTPStatus
from typing import Any, NoReturn

from zarr.abc.store import OffsetByteRequest, RangeByteRequest, Store

from .. import resuming, transfer

ABSENT = (HTTPStatus.NOT_FOUND, HTTPStatus.GONE, HTTPStatus.FORBIDDEN)
"""An object store answers 403 for an absent key if the user may not list its keys."""


class HttpStore(Store):
    """The Zarr store at a URL. It cannot list its keys, so its metadata must be consolidated.

    Zarr silently reads an absent chunk as fill values. This store first calls
    ``on_absent(key, status)``, which can raise if the chunk should have been there.
    """

    supports_writes = False
    supports_partial_writes = False
    supports_deletes = False
    supports_listing = False

    def __init__(self, url: str, session: Any, on_absent: Callable[[str, int], None]) -> None:
        super().__init__(read_only=True)
        self.url = url
        self.session = session
        self.on_absent = on_absent
        # Zarr does not cancel the other chunks of a read that has failed. With this, they stop.
        self.has_failed = False

    def __eq__(self, other: object) -> bool:
        return isinstance(other, HttpStore) and other.url == self.url

    def __repr__(self) -> str:
        return self.url

    def fetch(self, key: str) -> bytes:
        """Download the content of a key. Raise a RefusedError if the server does not give it."""
        content = io.BytesIO()
        resuming.download_into(content, self.session, f"{self.url}/{key}")
        if not content.tell():  # Zarr would take an empty shard for an absent one.
            raise transfer.TransientError(f"{self.url} sent nothing for {key}")
        return content.getvalue()

    def has(self, key: str) -> bool:
        """Return whether the server gives a key, without downloading it."""
        request = partial(resuming.request_part, self.session, f"{self.url}/{key}")
        try:
            transfer.retry(partial(request, {"Range": "bytes=0-0"})).close()
        except transfer.RefusedError as error:
            if error.status not in ABSENT:
                raise
            return False
        return True

    def _fetch_part(self, key: str, byte_range: Any) -> bytes:
        """Download some bytes of a key, as Zarr asks for those of a shard."""
        header, part = _as_header_and_slice(byte_range)
        response = self.session.get(
            f"{self.url}/{key}", headers={"Range": header, "Accept-Encoding": "identity"}
        )
        is_part = response.status_code == HTTPStatus.PARTIAL_CONTENT
        has_length = response.headers.get("Content-Length", "0") != "0"  # Else a cut is unseen.
        if is_part and has_length and not resuming.is_compressed(response):
            return bytes(response.content)
        return self.fetch(key)[part]

    def _read(self, key: str, byte_range: Any) -> bytes | None:
        try:
            if byte_range is None:
                return self.fetch(key)
            return transfer.retry(partial(self._fetch_part, key, byte_range))
        except transfer.RefusedError as error:
            if error.status not in ABSENT:
                raise
            status = error.status
        self.on_absent(key, status)
        return None

    # The interface of a Zarr store

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        """Return the content of a key as a Zarr buffer, or None if it is absent."""
        if self.has_failed:
            raise transfer.TransientError(f"another chunk of {self.url} has failed")
        try:
            content = await asyncio.to_thread(self._read, key, byte_range)
        except OSError:
            self.has_failed = True
            raise
        return None if content is None else prototype.buffer.from_bytes(content)

    async def get_partial_values(
        self, prototype: Any, key_ranges: Iterable[tuple[str, Any]]
    ) -> Any:
        return [await self.get(key, prototype, byte_range) for key, byte_range in key_ranges]

    async def exists(self, key: str) -> bool:
        return await asyncio.to_thread(self.has, key)

    async def set(self, key: str, value: Any) -> None:
        self._refuse("written to")

    async def set_partial_values(self, key_start_values: Any) -> None:
        self._refuse("written to")

    async def delete(self, key: str) -> None:
        self._refuse("written to")

    def list(self) -> AsyncIterator[str]:
        self._refuse("listed")

    def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        self._refuse("listed")

    def list_dir(self, prefix: str) -> AsyncIterator[str]:
        self._refuse("listed")

    def _refuse(self, action: str) -> NoReturn:
        raise transfer.RefusedError(f"the Zarr store {self.url} cannot be {action}")


def _as_header_and_slice(byte_range: Any) -> tuple[str, slice]:
    """Return one of Zarr's three kinds of byte range as HTTP's Range, and as a slice."""
    if isinstance(byte_range, RangeByteRequest):
        start, end = byte_range.start, byte_range.end
        return f"bytes={start}-{end - 1}", slice(start, end)
    if isinstance(byte_range, OffsetByteRequest):
        return f"bytes={byte_range.offset}-", slice(byte_range.offset, None)
    return f"bytes=-{byte_range.suffix}", slice(-byte_range.suffix, None)
