"""Atomic writes, and the expansion of paths that users give."""

import glob
import os
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

PathLike = str | os.PathLike[str]
NETCDF_SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path that replaces `path` only if the block succeeds."""
    target = Path(os.path.realpath(Path(path).expanduser()))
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


def expand(paths: PathLike | Iterable[PathLike]) -> list[Path]:
    """The files meant by a path, a glob, a folder of NetCDF files, or several of those."""
    found: list[Path] = []
    for entry in [paths] if isinstance(paths, str | os.PathLike) else paths:
        path = Path(entry).expanduser()
        if path.is_dir():
            matches = [p for p in path.rglob("*") if p.suffix in (".nc", ".nc4")]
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
