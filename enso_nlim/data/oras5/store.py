"""A read-only Zarr store over our own HTTP session, which reports the keys that a server lacks."""

import asyncio
import io
from collections.abc import Callable
from http import HTTPStatus
from typing import Any

from zarr.core.buffer import default_buffer_prototype
from zarr.storage import MemoryStore

from .. import resuming, transfer


class HttpStore(MemoryStore):
    """The Zarr store at a URL.

    Zarr silently reads an absent chunk as fill values. This store first calls ``on_absent(key)``,
    which can raise if the chunk should have been there.
    """

    def __init__(self, url: str, session: Any, on_absent: Callable[[str], None]) -> None:
        super().__init__(read_only=True)
        self.url = url
        self.session = session
        self.on_absent = on_absent

    def fetch(self, key: str) -> bytes | None:
        """Download the content of a key, or return None if the server answers 404."""
        content = io.BytesIO()
        try:
            resuming.download_into(content, self.session, f"{self.url}/{key}")
        except transfer.RefusedError as error:
            if error.status != HTTPStatus.NOT_FOUND:
                raise
            return None
        return content.getvalue()

    async def get(self, key: str, prototype: Any = None, byte_range: Any = None) -> Any:
        """Return the content of a key as a Zarr buffer, or None if it is absent."""
        prototype = prototype or default_buffer_prototype()
        content = await asyncio.to_thread(self.fetch, key)
        if content is None:
            await asyncio.to_thread(self.on_absent, key)
            return None
        # A store of this one key can cut out any kind of byte range that Zarr asks for.
        downloaded = MemoryStore({key: prototype.buffer.from_bytes(content)})
        return await downloaded.get(key, prototype, byte_range)
