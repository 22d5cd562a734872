"""Read a field that may be larger than memory, in slabs.

A *slab* has all the samples of some cells, which is what a trend or a climatology needs. Files
usually hold whole maps instead, and would be read once for every slab. So a large field is first
copied, slab by slab, into a temporary file.
"""

import math
import shutil
import tempfile
from collections.abc import Iterator
from typing import IO, Self

import numpy as np

from ...data import missing
from ..state import REAL_KINDS
from .field_input import GriddedField

SLAB_VALUES = 4_000_000
"""The values in a slab, unless one cell has more. Preprocessing makes several copies of them."""

_SLABS_IN_MEMORY = 4
"""A field of up to this many slabs is kept in memory. A larger one is read so much at a time."""

_SHARE_OF_FREE_DISK = 0.8
"""A temporary file may take at most this share of the free space."""


def fits_in_memory(values: int) -> bool:
    """Return whether so many values are few enough to be held at once."""
    return values <= _SLABS_IN_MEMORY * SLAB_VALUES


class Slabs:
    """Some numbered `cells` of a field, which can be read any number of times.

    Use it in a ``with`` statement, which removes any temporary file. Iterating gives for each slab
    its slice of `cells`, and its values as floats (sample, cell) with NaN where they are missing.
    The caller must not change those. The samples are the field's (..., time), flattened.
    """

    def __init__(self, field: GriddedField, cells: np.ndarray) -> None:
        if field.values.dtype.kind not in REAL_KINDS:
            raise ValueError(f"{field.name!r} must hold real numbers, not {field.values.dtype}")
        self.field = field
        self.cells = cells
        self.sample_count = math.prod(field.sample_shape)
        self.is_kept = np.ones(self.sample_count, bool)
        if field.is_kept is not None:
            self.is_kept &= np.broadcast_to(field.is_kept, field.sample_shape).ravel()

        width = max(1, SLAB_VALUES // self.sample_count)
        starts = range(0, len(cells), width)
        self._parts = [slice(start, min(start + width, len(cells))) for start in starts]
        self._dtype = np.result_type(field.values.dtype, np.float32)
        self._in_memory: np.ndarray | None = None
        self._file: IO[bytes] | None = None

    def __enter__(self) -> Self:
        size = self.sample_count * len(self.cells)
        if fits_in_memory(size):
            self._in_memory = self._read_cells(self.cells)
        elif self._is_stored_by_maps():
            self._file = self._copy_to_temporary_file(size * self._dtype.itemsize)
        return self

    def __exit__(self, *_: object) -> None:
        self._in_memory = None
        if self._file is not None:
            self._file.close()

    def __iter__(self) -> Iterator[tuple[slice, np.ndarray]]:
        for part in self._parts:
            values = self._read_slab(part)
            if not self.is_kept.all():
                values = np.where(self.is_kept[:, None], values, np.nan)
            yield part, values

    def _read_slab(self, part: slice) -> np.ndarray:
        if self._in_memory is not None:
            return self._in_memory[:, part]
        if self._file is None:
            return self._read_cells(self.cells[part])
        values = np.empty((self.sample_count, part.stop - part.start), self._dtype)
        self._file.seek(self._place_in_file(part, 0))
        self._file.readinto(values.data)  # type: ignore[attr-defined]
        return values

    def _place_in_file(self, part: slice, sample: int) -> int:
        """Return the byte at which a sample of a slab begins. The slabs follow one another."""
        earlier_values = self.sample_count * part.start + sample * (part.stop - part.start)
        return earlier_values * self._dtype.itemsize

    def _copy_to_temporary_file(self, size: int) -> IO[bytes] | None:
        """Return a file of all the slabs, which takes `size` bytes, if the disk has room for it."""
        import dask

        folder = dask.config.get("temporary-directory", None) or tempfile.gettempdir()
        if size > _SHARE_OF_FREE_DISK * shutil.disk_usage(folder).free:
            return None
        file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115  (__exit__ closes it.)
        try:
            for samples, block in self._read_blocks(self.cells):
                for part in self._parts:
                    file.seek(self._place_in_file(part, samples.start))
                    file.write(np.ascontiguousarray(block[:, part]).data)
        except BaseException:
            file.close()
            raise
        return file

    def _chunk_sizes(self) -> dict[object, int]:
        """Return the sizes of the chunks in which dask or a file holds the field, if any does."""
        values = self.field.values
        if values.chunks:
            return {dim: max(sizes) for dim, sizes in values.variable.chunksizes.items()}
        return dict(values.encoding.get("preferred_chunks", {}))

    def _is_stored_by_maps(self) -> bool:
        """Return whether a chunk has at least as large a share of the grid as it has of time."""
        chunks = self._chunk_sizes()
        if not chunks:
            return False
        sizes = self.field.values.sizes
        shares = {dim: min(1, chunks.get(dim, size) / size) for dim, size in sizes.items()}
        return math.prod(shares[dim] for dim in self.field.grid.dims) >= shares["time"]

    def _read_cells(self, cells: np.ndarray) -> np.ndarray:
        """Return all the samples of some cells, from the field itself."""
        values = np.empty((self.sample_count, len(cells)), self._dtype)
        for samples, block in self._read_blocks(cells):
            values[samples] = block
        return values

    def _read_blocks(self, cells: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield consecutive samples, and their values (sample, cell), in blocks that fit in memory.

        Only the rows of the grid that hold the cells are read.
        """
        grid = self.field.grid
        row_length = math.prod(grid.lat.shape[1:])
        rows = slice(cells.min() // row_length, cells.max() // row_length + 1)
        map_size = (rows.stop - rows.start) * row_length
        cells_in_rows = cells - rows.start * row_length

        first = 0
        for selection in self._select_samples(map_size):
            stored = self.field.values.variable.isel({grid.dims[0]: rows, **selection}).compute()
            maps = stored.transpose(..., "time", *grid.dims).values.reshape(-1, map_size)
            block = maps.take(cells_in_rows, axis=1).astype(self._dtype, copy=False)
            yield slice(first, first + len(block)), self._mark_missing_values(block)
            first += len(block)

    def _select_samples(self, map_size: int) -> Iterator[dict[object, object]]:
        """Yield arguments for ``isel``, which take the samples in order and a few at a time."""
        if fits_in_memory(self.sample_count * map_size):
            yield {}
            return
        length = max(1, _SLABS_IN_MEMORY * SLAB_VALUES // map_size)
        chunk_length = self._chunk_sizes().get("time", 1)
        if chunk_length <= length:
            length -= length % chunk_length  # So no chunk is read twice.
        *extra_shape, time_count = self.field.sample_shape
        for index in np.ndindex(*extra_shape):
            member = dict(zip(self.field.extra_dims, index, strict=True))
            for start in range(0, time_count, length):
                yield {**member, "time": slice(start, start + length)}

    def _mark_missing_values(self, block: np.ndarray) -> np.ndarray:
        """Return a block with NaN for fill values and for codes such as -999."""
        if np.isinf(block).any():
            raise ValueError(
                f"{self.field.name!r} has infinite values; mark missing values with NaN"
            )
        return missing.mask_missing(block, repr(self.field.name))


def cells_with_values(field: GriddedField) -> np.ndarray:
    """Return a mask of the grid's cells that have a value in its first, middle or last map."""
    last = len(field.time) - 1
    few_maps = field.values.isel(time=sorted({0, last // 2, last}))
    few_maps = few_maps.isel(dict.fromkeys(field.extra_dims, 0)).compute()
    values = missing.mask_missing(few_maps.transpose("time", *field.grid.dims).values, field.name)
    return np.asarray(np.isfinite(values).any(axis=0))
