"""The download cache. A file enters it whole and checked, under a lock, with its hash beside it."""

import hashlib
import os
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from ..errors import DownloadError
from .files import PathLike, atomic

ATTEMPTS = 4
PAUSE = 0.25
"""Seconds before the second attempt; doubled for each later one."""
TIMEOUT = (4, 120)

Downloader = Callable[[str, str, Any], None]
"""Pooch's protocol: (url, output file, pooch)."""


class Transient(DownloadError):
    """A failure that another attempt may not meet."""


class Refused(DownloadError):
    """A server's answer that no retry will change."""

    def __init__(self, message: str, status: int = 0) -> None:
        super().__init__(message)
        self.status = status


def folder(cache: PathLike | None = None) -> Path:
    """`cache`, else $ENSO_NLIM_CACHE, else the system's cache folder."""
    import pooch

    chosen = cache or os.environ.get("ENSO_NLIM_CACHE") or pooch.os_cache("enso_nlim")
    return Path(chosen).expanduser().absolute()


def sha256(path: PathLike) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _receipt(path: Path) -> Path:
    return path.with_name(path.name + ".sha256")


def holds(path: Path) -> bool:
    """Whether the file is there and still has its recorded hash."""
    receipt = _receipt(path)
    return path.is_file() and receipt.is_file() and receipt.read_text()[:64] == sha256(path)


def ensure(path: Path, make: Callable[[Path], None]) -> Path:
    """Have `make` write the file, unless it is cached or another process writes it meanwhile."""
    from filelock import FileLock

    if holds(path):
        return path
    path.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(path.with_name(f".{path.name}.lock")):
        if not holds(path):
            with atomic(path) as temporary:
                retried(lambda: make(temporary))
            with atomic(_receipt(path)) as temporary:
                temporary.write_text(f"{sha256(path)}  {path.name}\n")
    return path


def retried(action: Callable[[], Any]) -> Any:
    """Repeat an action after transient failures, a bounded number of times."""
    for attempt in range(ATTEMPTS):
        try:
            return action()
        except Transient as error:
            failure = error
            time.sleep(PAUSE * 2**attempt * (attempt < ATTEMPTS - 1))
    raise DownloadError(f"{failure} (tried {ATTEMPTS} times)")


def unreachable(url: str) -> str:
    return (
        f"cannot reach {url}. On a machine without a network, run `enso-nlim fetch` where there "
        "is one, and point ENSO_NLIM_CACHE at that cache"
    )


def get(url: str, headers: Mapping[str, str], session: Any = None) -> Any:
    """Start a streamed GET, and sort its failures into transient and final ones."""
    import requests

    try:
        response = (session or requests).get(url, headers=headers, stream=True, timeout=TIMEOUT)
    except requests.ConnectTimeout:
        raise DownloadError(unreachable(url)) from None
    except requests.RequestException:
        raise Transient(unreachable(url)) from None
    if response.status_code >= 400:
        response.close()
        message = f"{url} answered {response.status_code} {response.reason}"
        if response.status_code >= 500 or response.status_code in (408, 429):
            raise Transient(message)
        raise Refused(message, response.status_code)
    return response


def resuming(url: str, output: str, _: Any = None) -> None:
    """A pooch downloader that carries on from where a dropped transfer stopped."""
    import requests

    with open(output, "wb") as file:
        for _attempt in range(50):
            had = file.tell()
            headers = {"Accept-Encoding": "identity"} | ({"Range": f"bytes={had}-"} if had else {})
            with get(url, headers) as response:
                if response.status_code != 206:
                    file.seek(0)
                    file.truncate()
                try:
                    for chunk in response.iter_content(1 << 14):
                        file.write(chunk)
                    return
                except requests.RequestException:
                    if file.tell() <= had:
                        break
    raise Transient(f"the transfer of {url} was cut short")


def download(url: str, target: Path, downloader: Downloader = resuming) -> Path:
    """Fetch one file through pooch."""
    import pooch

    store = pooch.create(target.parent, "", registry={target.name: None}, urls={target.name: url})
    logger = pooch.get_logger()
    level, logger.disabled = logger.disabled, True  # Our own progress replaces its messages.
    try:
        return Path(store.fetch(target.name, downloader=downloader))
    finally:
        logger.disabled = level


def pinned(url: str, name: str, digest: str) -> Path:
    """A cached file whose hash is known beforehand."""

    def make(temporary: Path) -> None:
        if sha256(download(url, temporary)) != digest:
            raise DownloadError(f"{url} does not have the expected SHA-256 hash")

    return ensure(folder() / "indices" / name, make)
