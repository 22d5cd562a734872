"""Turning a year's monthly files, as ICDC and the CDS deliver them, into one file of the cache."""

import shutil
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import Any

from .. import fields, netcdf, times, transfer
from . import layout

_LARGEST_MEMBER_BYTES = 500e6
"""A larger member of an archive is not a monthly field, and is not extracted."""

_READ_BYTES = 65536

_ERRORS_OF_DAMAGED_FILES = (
    tarfile.TarError,
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    OSError,
    ValueError,
)


@contextmanager
def scratch_folder(beside: Path) -> Iterator[Path]:
    """Yield a hidden temporary folder next to the path `beside`."""
    with tempfile.TemporaryDirectory(prefix=".", dir=beside.parent) as folder:
        yield Path(folder)


def year_from_archive(
    url: str, download: Callable[[Path], Any], names: list[str], year: int, target: Path
) -> None:
    """Write the variables of an archive of monthly files to `target`.

    ``download(path)`` must write the archive. `url` is only for messages.
    """
    with scratch_folder(target) as folder:
        download(folder / "archive")
        write_year(url, unpack(url, folder / "archive"), names, year, target)


def unpack(url: str, archive: Path) -> list[netcdf.Header]:
    """Write an archive's NetCDF files beside it, and return their headers."""
    try:
        return [netcdf.read_header(path) for path in _extract_netcdf_files(archive)]
    except _ERRORS_OF_DAMAGED_FILES as error:
        if getattr(error, "errno", None):  # The fault is on this machine, such as a full disk.
            raise
        raise transfer.TransientError(f"{url} sent an error page or a corrupt archive") from None


def _extract_netcdf_files(archive: Path) -> list[Path]:
    """Write the NetCDF members of a zip or tar.gz file beside it, and return their paths.

    The files get names of our own, so that no name in the archive decides where they go.
    """
    paths: list[Path] = []

    def extract_if_netcdf(member_name: str, size: int, content: Any) -> None:
        """Copy a member to the next numbered file, unless it is hidden, huge or not NetCDF."""
        name = PurePosixPath(member_name).name
        if not name.endswith(".nc") or name.startswith(".") or size >= _LARGEST_MEMBER_BYTES:
            return
        path = archive.with_name(f"member{len(paths)}.nc")
        with open(path, "wb") as file:
            shutil.copyfileobj(content, file)
        paths.append(path)

    if zipfile.is_zipfile(archive):
        with zipfile.ZipFile(archive) as zip_file:
            for entry in zip_file.infolist():
                extract_if_netcdf(entry.filename, entry.file_size, zip_file.open(entry))
        return paths

    # A server that labels a tar.gz as Content-Encoding: gzip delivers a plain tar file.
    with tarfile.open(archive, "r:*") as tar_file:
        for member in tar_file:
            if member.isfile():
                extract_if_netcdf(member.name, member.size, tar_file.extractfile(member))
        # Read on to the end, because only there does gzip compare its checksum.
        while tar_file.fileobj and tar_file.fileobj.read(_READ_BYTES):
            pass
    return paths


def write_year(
    url: str, headers: list[netcdf.Header], names: list[str], year: int, target: Path
) -> None:
    """Write the variables `names` of a year's monthly files to one file.

    Of an incomplete year, the months that all the variables have are written. `url` is only for
    messages.
    """
    month_count = min(_count_months(url, headers, name, year) for name in names)
    wanted = [
        header
        for header in headers
        if not header.fields or times.month_numbers(header.stamps)[0] % 12 < month_count
    ]
    layout.write(fields.assemble(wanted, names)[names], target)


def _count_months(url: str, headers: list[netcdf.Header], name: str, year: int) -> int:
    """Return how many months of a variable the files have, and raise if they are the wrong ones.

    The months must run from January without a gap. Only a recent year may end before December.
    """
    months: list[int] = []
    for header in headers:
        if name in header.fields and times.is_dates(header.stamps):
            months.extend(times.month_numbers(header.stamps))
    months.sort()

    count = len(months) if months and layout.may_be_incomplete(year) else 12
    january = 12 * year
    if months != list(range(january, january + count)):
        listed = times.month_names(months, most=12) or "none"
        raise transfer.RefusedError(
            f"{url} does not have the 12 months of {name} in {year}; it has {listed}"
        )
    return count
