"""Quick access to many NetCDF files: their headers, and slices of their variables."""

import mmap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

from . import coordinates, times


def _mapped(path: Path) -> mmap.mmap | None:
    """A large NetCDF-4 file as memory, which spares the 4 MB that the library reads to open it."""
    with open(path, "rb") as file, suppress(OSError):  # Not every file system can map.
        if file.read(4) == b"\x89HDF" and 4e6 < path.stat().st_size < 2e8:
            return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    return None


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    """The raw file, under the lock that xarray uses, since the C library is not thread-safe."""
    import netCDF4

    with NETCDF4_PYTHON_LOCK:
        try:
            file = netCDF4.Dataset(path, memory=_mapped(path))
        except OSError as error:
            raise ValueError(f"{path} is not a NetCDF file, or is damaged: {error}") from None
        with file:
            file.set_auto_maskandscale(False)
            yield file


def require_whole(file: Any, path: Path) -> None:
    """The library reads zeros past the end of a classic file that was cut short."""
    if file.disk_format == "NETCDF3":
        needed = sum(v.size * v.dtype.itemsize for v in file.variables.values())
        # Names and attributes are a lower bound on the header.
        for owner in (file, *file.variables.values()):
            needed += sum(12 + len(k) + _stored_size(v) for k, v in vars(owner).items())
        if path.stat().st_size < needed:
            raise ValueError(f"{path} is cut short: copy or download it again")


def _stored_size(value: Any) -> int:
    return len(value) if isinstance(value, str | bytes) else np.asarray(value).nbytes


@dataclass(frozen=True, eq=False)
class Header:
    path: Path
    dim: str | None
    """The time dimension, which a file of one step may lack."""
    stamps: np.ndarray
    fields: dict[str, tuple[dict[str, int], str]]
    """The other dimensions, and the units, of each variable that depends on time."""
    grid: dict[str, np.ndarray]
    """Enough of each coordinate to tell grids apart."""


def _sample(coordinate: Any) -> np.ndarray:
    """A 1-D coordinate, or the middle row of another, without the junk that marks land."""
    middle = tuple(size // 2 for size in coordinate.shape[:-1])
    values = np.asarray(coordinate[middle or ...], float)
    return np.where(
        (np.abs(values) > 1e9) | np.isin(values, (0, -1) if middle else ()), np.nan, values
    )


def header(path: Path) -> Header:
    with opened(path) as file:
        require_whole(file, path)
        attrs = {name: vars(v) for name, v in file.variables.items()}
        clocks = [
            name
            for name, v in file.variables.items()
            if v.ndim <= 1
            and (name.lower() in times.TIME_NAMES or attrs[name].get("axis") == "T")
            or (v.dimensions == (name,) and " since " in str(attrs[name].get("units")))
        ]
        bounds = {str(a["bounds"]) for a in attrs.values() if "bounds" in a}
        bounds |= {f"{name}_{end}" for name in clocks for end in times.BOUNDS_SUFFIXES}
        clocks.sort(key=lambda name: -file[name].ndim)
        dim = file[clocks[0]].dimensions[0] if clocks and file[clocks[0]].ndim else None
        small, fields, grid = {}, {}, {}
        for name, v in file.variables.items():
            others = {d: size for d, size in zip(v.dimensions, v.shape, strict=True) if d != dim}
            if name in clocks or (name in bounds and list(others.values()) == [2]):
                lifted = () if dim else ("time",)
                values = np.asarray(v[...])[(None,) * len(lifted)]
                small[name] = xr.Variable((*lifted, *v.dimensions), values, attrs[name])
            elif coordinates.is_horizontal(name, attrs[name]) or v.dimensions == (name,):
                if v.ndim and v.size and np.dtype(v.dtype).kind in "fiu" and name not in bounds:
                    grid[name] = _sample(v)
            elif name not in bounds and np.dtype(v.dtype).kind in "fiu":
                timed = dim in v.dimensions if dim else bool(clocks) and v.ndim >= 2
                if timed and " since " not in str(attrs[name].get("units")):
                    fields[name] = (others, str(attrs[name].get("units", "")))
    if not clocks:
        return Header(path, None, np.empty(0), {}, grid)
    try:
        stamps = times.find_dates(small, dim or "time")[0]
    except (ValueError, OverflowError) as error:
        raise ValueError(f"cannot read the dates of {path}: {error}") from None
    return Header(path, dim, small[clocks[0]].values if stamps is None else stamps, fields, grid)


@dataclass(frozen=True, eq=False)
class Stack:
    """One variable of many files, as an array (time, ...) that reads only what is asked for."""

    name: str
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: Any
    steps: list[tuple[Path, int] | None]
    """The file and position of each time step; None where it is missing."""

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, key: tuple[Any, ...]) -> np.ndarray:
        """Read the smallest block that holds the selection, and select from that."""
        box, within, sizes = [], list[Any](), iter(self.shape)
        for part in key:
            if part is None:
                within.append(None)
                continue
            index = np.arange(next(sizes))[part]
            low, high = (int(index.min()), int(index.max()) + 1) if index.size else (0, 0)
            box.append(slice(low, high))
            within.append(slice(None, None, part.step) if isinstance(part, slice) else index - low)
        return self._block([*box, *(slice(0, size) for size in sizes)])[tuple(within)]

    def _block(self, box: list[slice]) -> np.ndarray:
        out = np.full([part.stop - part.start for part in box], np.nan, self.dtype)
        by_file: dict[Path, list[tuple[int, int]]] = {}
        for row, step in enumerate(self.steps[box[0]] if out.size else ()):
            if step:
                by_file.setdefault(step[0], []).append((row, step[1]))
        where = dict(zip(self.dims, box[1:], strict=True))
        for path, pairs in by_file.items():
            rows, positions = np.transpose(pairs)
            span = slice(positions.min(), positions.max() + 1)
            out[rows] = self._read(path, span, where)[positions - span.start]
        return out

    def _read(self, path: Path, span: slice, where: dict[str, slice]) -> np.ndarray:
        with opened(path) as file:
            v = file[self.name]
            dims = [dim if dim in where else "time" for dim in v.dimensions]
            raw = xr.Variable(dims, v[tuple(where.get(dim, span) for dim in dims)], vars(v))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", xr.SerializationWarning)  # About two fill values.
            decoded = xr.conventions.decode_cf_variable(
                self.name, raw, decode_times=False, decode_timedelta=False
            )
        return decoded.set_dims(("time", *self.dims)).values
