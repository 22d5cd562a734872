"""Atomic writes, and the expansion of paths that users give."""

import glob
import os
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import cast

import numpy as np

PathLike = str | os.PathLike[str]
NETCDF_SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")


def as_path(path: PathLike) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"expected the path of a file, not {type(path).__name__}")
    return Path(path).expanduser()


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path that replaces `path` only if the block succeeds."""
    target = Path(os.path.realpath(as_path(path)))
    if target.is_dir():
        raise IsADirectoryError(f"cannot write {path}: it is a folder, so name a file in it")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: the folder {target.parent} does not exist")
    temporary = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        yield temporary
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)


def is_netcdf(path: PathLike) -> bool:
    with open(path, "rb") as file:
        return file.read(4) in NETCDF_SIGNATURES


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zgroup", ".zmetadata"))


def expand(paths: PathLike | Iterable[PathLike]) -> list[Path]:
    """The files meant by a path, a glob, a folder of NetCDF files, or several of those.

    A Zarr store counts as one file.
    """
    found: list[Path] = []
    several = np.iterable(paths) and not isinstance(paths, str | Mapping)
    for entry in cast(list[PathLike], paths if several else [paths]):
        path = as_path(entry)
        if path.is_dir() and not is_zarr(path):
            matches = [p for p in path.rglob("*") if p.suffix in (".nc", ".nc4", ".zarr")]
            matches = [p for p in matches if not p.name.startswith(".")]
        else:
            matches = (
                [path] if path.exists() else list(map(Path, glob.glob(str(path), recursive=True)))
            )
        if not matches:
            raise FileNotFoundError(f"no file found at {entry}")
        found += sorted(matches)
    if not found:
        raise FileNotFoundError("no file was given")
    return list(dict.fromkeys(found))
