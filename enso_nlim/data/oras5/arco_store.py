"""Open one of ARCO's Zarr stores, and decide what its refusals and absent chunks mean."""

import json
import lzma
import math
import re
import warnings
import zlib
from collections.abc import Callable
from functools import partial
from http import HTTPStatus
from typing import Any

import numpy as np
import xarray as xr

from ...errors import DownloadError
from .. import boxes, transfer
from . import credentials, layout, validation

_CHUNK_KEY = re.compile(
    r"(?P<name>\w+)/(?P<prefix>(?:c[./])?)(?P<time_index>\d+)(?P<space_indices>(?:[./]\d+)*)"
)
"""The key of a chunk, such as "sosstsst/0.1.2" in Zarr format 2 or "sosstsst/c/0/1/2" in 3."""

_METADATA = {2: (".zmetadata", "metadata"), 3: ("zarr.json", "consolidated_metadata")}
"""For each Zarr format, the key of the consolidated metadata, and their entry in its JSON."""

_POINT_AT_SEA = (0, 220)
"""The latitude and the longitude of a place where both fields always have values."""


class OpenStore:
    """A store that has been opened. Its `data` are downloaded when they are passed to `read`."""

    def __init__(self, url: str, session: Any) -> None:
        try:
            import zarr  # noqa: F401

            from .store import HttpStore
        except ImportError:
            raise layout.missing_extra_error("arco") from None
        self.url = url
        self._store = HttpStore(url, session, on_absent=self._require_land)
        self.data = xr.Dataset()
        # Without a network, fail here, before each of the downloads below is tried again.
        session.get(f"{url}/.zgroup")
        zarr_format = self.read(self._find_format)
        options = {"consolidated": True, "chunks": None, "zarr_format": zarr_format}
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Consolidated metadata")
            self.data = self.read(partial(xr.open_zarr, self._store, **options))

    def read(self, read: Callable[[], Any]) -> Any:
        """Return the result of a read from the store, or raise an error that says what to do."""
        self._store.has_failed = False
        try:
            return read()
        except transfer.RefusedError as error:
            if error.status == HTTPStatus.UNAUTHORIZED:
                remedy = f"the token was refused: {credentials.TOKEN_INSTRUCTIONS}"
            elif error.status == HTTPStatus.FORBIDDEN:
                remedy = f"the token is wrong, or {credentials.LICENCE_INSTRUCTIONS}"
            else:
                remedy = "try another source"
            raise transfer.RefusedError(f"{error}; {remedy}", error.status) from None
        except DownloadError:
            raise
        except (
            OSError,
            ValueError,
            RuntimeError,
            EOFError,
            KeyError,
            zlib.error,
            lzma.LZMAError,
        ) as error:
            message = f"{self.url} sent a cut or corrupt answer ({type(error).__name__})"
            raise transfer.TransientError(message) from None

    def _find_format(self) -> int:
        """Return the first Zarr format whose consolidated metadata the store has.

        Servers say "absent" with many statuses, or with a page of their own. So only a refused
        token ends the search.
        """
        failures: list[DownloadError] = []
        for zarr_format, (key, entry) in _METADATA.items():
            try:
                content = json.loads(self._store.fetch(key))
            except transfer.RefusedError as error:
                if error.status == HTTPStatus.UNAUTHORIZED:
                    raise
                if error.status == HTTPStatus.FORBIDDEN:
                    failures.append(error)
            except (ValueError, transfer.TransientError):
                failures.append(transfer.TransientError(f"{self.url} sent an error page"))
            else:
                if isinstance(content, dict) and content.get(entry):
                    return zarr_format
        if failures:
            raise failures[-1]
        raise transfer.RefusedError(f"{self.url} holds no Zarr store with consolidated metadata")

    def _require_land(self, key: str, status: int) -> None:
        """Raise if a key that the server does not give is a chunk that should be there."""
        chunk = _CHUNK_KEY.fullmatch(key)
        if chunk is None:
            return  # Zarr asks for metadata that a store need not have.
        is_field = chunk["name"] in layout.VARIABLES and chunk["name"] in self.data
        is_land = is_field and self._is_land(chunk)
        # This comes last, because a token that is refused from now on makes all look like land.
        if status == HTTPStatus.FORBIDDEN and not (is_field and self._gives_the_sea(chunk)):
            raise transfer.RefusedError(f"{self.url} answered 403 for the chunk {key}", status)
        if not is_land:
            raise transfer.TransientError(
                f"{self.url} answered {status} for the chunk {key}, which is not land"
            )

    def _gives_the_sea(self, chunk: re.Match[str]) -> bool:
        """Return whether the token reads a chunk of the same field that is sure to be there."""
        field = self.data[chunk["name"]]
        separator = chunk["space_indices"][0]
        indices = ["0"]
        for dim, degrees in zip(field.dims[1:], _POINT_AT_SEA, strict=True):
            distance = abs((field[dim].values - degrees + 180) % 360 - 180)
            indices.append(str(distance.argmin() // _stored_sizes(field)[dim]))
        return self._store.has(f"{chunk['name']}/{chunk['prefix']}{separator.join(indices)}")

    def _is_land(self, chunk: re.Match[str]) -> bool:
        """Return whether an absent chunk of SST or D20 can be one that has no values.

        A store may leave out a chunk of land, and then both fields lack it at all times. Outside
        the tropics D20 may also be absent at sea, where there is no 20 °C isotherm.
        """
        field = self.data[chunk["name"]]
        lat, lon = _coordinates_of_chunk(field, chunk["space_indices"])
        if boxes.inside(validation.OPEN_OCEAN, lat[:, None], lon).any():
            return False
        is_tropical = boxes.inside(validation.TROPICS, lat[:, None], lon).any()
        if chunk["name"] == layout.D20 and not is_tropical:
            return True

        chunks_in_time = math.ceil(field.shape[0] / _stored_sizes(field)[field.dims[0]])
        return not any(
            self._store.has(f"{name}/{chunk['prefix']}{time_index}{chunk['space_indices']}")
            for name in layout.VARIABLES
            for time_index in range(chunks_in_time)
        )


def _stored_sizes(field: xr.DataArray) -> dict[Any, int]:
    """Return the size along each dimension of what one key holds: a shard, or else a chunk."""
    sizes = field.encoding.get("shards") or field.encoding["chunks"]
    return dict(zip(field.dims, sizes, strict=True))


def _coordinates_of_chunk(field: xr.DataArray, space_indices: str) -> list[np.ndarray]:
    """Return a chunk's latitudes and longitudes from the end of its key, such as '.1.2'."""
    indices = [int(digits) for digits in re.findall(r"\d+", space_indices)]
    coordinates = []
    for dim, index in zip(field.dims[1:], indices, strict=True):
        size = _stored_sizes(field)[dim]
        coordinates.append(field[dim].values[index * size : (index + 1) * size])
    return coordinates
