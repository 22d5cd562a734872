"""The download cache.

A file enters the cache only when it is complete and has been checked. Its SHA-256 hash is kept
beside it, in a checksum file, so that later damage is noticed.
"""

import hashlib
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from ..errors import DownloadError
from . import resuming, transfer
from .files import PathLike, atomic_write

_HASH_LENGTH = 64
"""The number of hexadecimal digits of a SHA-256 hash, with which a checksum file begins."""


def folder(cache: PathLike | None = None) -> Path:
    """Return the cache folder: `cache`, else $ENSO_NLIM_CACHE, else one in the system's cache."""
    import pooch

    chosen = cache or os.environ.get("ENSO_NLIM_CACHE") or pooch.os_cache("enso_nlim")
    return Path(chosen).expanduser().absolute()


def sha256(path: PathLike) -> str:
    """Return the SHA-256 hash of a file, in hexadecimal."""
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def is_intact(path: Path) -> bool:
    """Return whether a cached file exists, can be read, and still has its recorded hash.

    The permissions of an intact file are also set to those of its checksum file, if they differ.
    """
    checksum_file = _checksum_path(path)
    try:
        recorded_hash = checksum_file.read_text(errors="replace")[:_HASH_LENGTH]
        if recorded_hash != sha256(path):
            return False
    except OSError:
        return False
    _copy_permissions(checksum_file, path)
    return True


def _checksum_path(path: Path) -> Path:
    return path.with_name(path.name + ".sha256")


def _copy_permissions(checksum_file: Path, path: Path) -> None:
    """Give a file the permissions of its checksum file, where that is allowed.

    The checksum file follows the user's umask. A download may have pooch's mode 0600, with which
    colleagues who share the cache could not read it.
    """
    with suppress(OSError):
        mode = checksum_file.stat().st_mode
        if path.stat().st_mode != mode:
            path.chmod(mode)


def ensure(path: Path, make: Callable[[Path], None], *, renew: bool = False) -> Path:
    """Make sure that the cache holds `path`, and return it.

    ``make(temporary_path)`` must write the file, or raise. It is not called if the file is
    already cached, or if another process writes it while this one waits for the lock. With
    `renew` it is called in any case, and the old file stays if it fails.
    """
    if not renew and is_intact(path):
        return path
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with _lock(path):
            if renew or not is_intact(path):
                _write_with_checksum(path, make)
    except DownloadError:  # This is an OSError too, but it already says what to do.
        raise
    except OSError as error:
        raise DownloadError(
            f"cannot write {path.name} to the cache {path.parent} ({error.strerror or error}): "
            "make room there, or point ENSO_NLIM_CACHE at a folder that you can write"
        ) from None
    return path


def _write_with_checksum(path: Path, make: Callable[[Path], None]) -> None:
    """Write a file and its checksum file atomically, and try again after transient failures."""
    with atomic_write(path) as new_file, atomic_write(_checksum_path(path)) as checksum_file:
        checksum_file.touch()  # If the folder is read-only, fail before the download.
        transfer.retry(lambda: make(new_file))
        checksum_file.write_text(f"{sha256(new_file)}  {path.name}\n")
        _copy_permissions(checksum_file, new_file)


@contextmanager
def _lock(path: Path) -> Iterator[None]:
    """Hold a lock on `path` if possible, so that other processes do not download it too.

    NFS and Lustre may have no locks, and a colleague's lock file may not be ours to open. Then
    the block runs without a lock, which is safe because the writes are atomic.
    """
    from filelock import FileLock

    with ExitStack() as stack:
        with suppress(OSError, NotImplementedError):
            # On a file system without locks, an older filelock waits for ever. So first try a
            # lock that nobody else can hold, without waiting.
            with (
                TemporaryDirectory(prefix=".", dir=path.parent) as private_folder,
                FileLock(f"{private_folder}/lock", timeout=0),
            ):
                pass
            stack.enter_context(FileLock(path.with_name(f".{path.name}.lock")))
        yield


def download(url: str, target: Path, session: Any) -> Path:
    """Download one file to `target` through pooch and a `transfer` session, and return its path."""
    import pooch

    def downloader(url: str, output: str, _pooch: Any) -> None:
        with open(output, "w+b") as file:
            resuming.download_into(file, session, url)

    target.unlink(missing_ok=True)  # Pooch would keep what a failed attempt left.
    store = pooch.create(target.parent, "", registry={target.name: None}, urls={target.name: url})
    logger = pooch.get_logger()
    was_disabled = logger.disabled
    logger.disabled = True  # We report the progress ourselves.
    try:
        return Path(store.fetch(target.name, downloader=downloader))
    finally:
        logger.disabled = was_disabled


def download_with_known_hash(url: str, name: str, expected_hash: str) -> Path:
    """Return the cached file ``indices/<name>``. If it is absent, download it and check it."""

    def download_and_check(temporary: Path) -> None:
        if sha256(download(url, temporary, session)) != expected_hash:
            raise DownloadError(f"{url} does not have the expected SHA-256 hash")

    with transfer.open_session() as session:
        return ensure(folder() / "indices" / name, download_and_check)
