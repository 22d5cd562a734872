"""Bringing the cache up to date: downloading the years that are absent, invalid or incomplete."""

import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from tqdm import tqdm

from ...errors import DownloadError, warn
from .. import cache, transfer
from ..boxes import Region
from ..files import atomic_write
from . import validation
from .layout import YearFile
from .validation import Findings, Summary

_HOLE = "there are fewer ocean cells than in the other files"

_REFUSED_COPY_SECONDS = 86400
"""A refused download is used for this long. After that, the source may have mended it."""

_CHOICES = "try another source or a smaller region, or take it as it is with keep_unsound=True"


def describe_size(files: list[YearFile]) -> str:
    """Return the estimated size of a download as text, such as '240 MB' or '1.3 GB'."""
    megabytes = sum(file.megabytes for file in files)
    if megabytes >= 1000:
        return f"{megabytes / 1000:.1f} GB"
    return f"{max(megabytes, 1):.0f} MB"


@dataclass(frozen=True)
class Soundness:
    """Where the fields must be sound, and whether to keep them if they are not."""

    region: Region
    keep_unsound: bool = False
    ocean_mask: np.ndarray | None = None
    """It is true over the ocean, and is needed for fields whose land is not NaN."""


def update_cache(source: str, files: list[YearFile], soundness: Soundness) -> None:
    """Make sure that the cache has a valid copy of each file, or raise a DownloadError.

    Files that are absent or invalid are downloaded, and an incomplete year gets its new months.
    `source` is a name for messages.
    """
    updater = _Updater(soundness)
    absent = []
    for file in files:
        if cache.is_intact(file.path):
            updater.check_cached(file)
            updater.add_new_months(file)
        else:
            absent.append(file)

    if absent:
        size = describe_size(absent)
        folder = absent[0].path.parent
        print(f"ORAS5 from {source}: downloading about {size} to {folder}", file=sys.stderr)
        for file in tqdm(absent, desc=source, unit="file"):
            updater.download(file, renew=False)

    # A hole that lasts all year looks like land. Only a comparison of the files can show it.
    for file in files:
        if file.path in updater.files_with_holes() and not updater.may_keep(file, file.path):
            updater.replace(file, _HOLE)
            if file.path in updater.files_with_holes():
                raise DownloadError(f"{source} delivers {file.path.name} with a hole: {_CHOICES}")

    region = soundness.region
    _warn_of_faults(
        {path: summary.inside for path, summary in updater.summaries.items()},
        f"unsound files are kept as you asked, until you delete them, and results in {region} may "
        "be wrong",
    )
    _warn_of_faults(
        {path: summary.outside for path, summary in updater.summaries.items()},
        f"the fields are sound in {region}, but not outside it",
    )


def _warn_of_faults(findings: dict[Path, Findings], problem: str) -> None:
    """Give one warning for all the files that have faults, with the first fault as an example."""
    with_holes = validation.files_with_holes(findings)
    faults = {path: found.faults[0] for path, found in findings.items() if found.faults}
    faults = dict.fromkeys(with_holes, _HOLE) | faults
    if faults:
        path, fault = next(iter(faults.items()))
        warn(f"{problem} ({len(faults)} of {len(findings)} files). In {path}, {fault}")


class _Updater:
    """Checks and downloads the files of one source, and keeps the summary of each accepted file."""

    def __init__(self, soundness: Soundness) -> None:
        self.soundness = soundness
        self.summaries: dict[Path, Summary] = {}
        self._last_fault: tuple[Path, str] | None = None

    def files_with_holes(self) -> list[Path]:
        inside = {path: summary.inside for path, summary in self.summaries.items()}
        return validation.files_with_holes(inside)

    def may_keep(self, file: YearFile, copy: Path) -> bool:
        """Return whether the user wants a file in spite of its faults, and remember that.

        The marker holds the hash of the `copy`. A newer download of a kept file is kept too.
        """
        marker = _hidden_beside(file.path, "kept")
        kept_hash = marker.read_text(errors="replace") if marker.is_file() else None
        was_kept = file.path.is_file() and kept_hash == cache.sha256(file.path)
        if not (was_kept or self.soundness.keep_unsound):
            return False
        if not was_kept or copy != file.path:
            with suppress(OSError), atomic_write(marker) as temporary:  # It may be read-only.
                temporary.write_text(cache.sha256(copy))
                _hidden_beside(file.path, "refused").unlink(missing_ok=True)
        return True

    def check_cached(self, file: YearFile) -> None:
        """Check the cached copy of a file, and replace it if it is invalid."""
        try:
            summary = self._check(file, file.path)
        except ValueError as error:
            self.replace(file, str(error))
            return
        if summary.inside.faults:
            self._last_fault = (file.path, summary.inside.faults[0])
            if not self.may_keep(file, file.path):
                self.replace(file, summary.inside.faults[0])
                return
        self.summaries[file.path] = summary

    def add_new_months(self, file: YearFile) -> None:
        """Download an incomplete year again if it may have grown. A failure is only a warning."""
        months = self.summaries[file.path].months
        age_seconds = time.time() - file.path.stat().st_mtime
        try:
            if months < 12 and file.may_have_grown(months, age_seconds):
                self.download(file, renew=True)
        except (DownloadError, ImportError) as error:
            warn(f"{file.year} could not be refreshed, and keeps its {months} months: {error}")

    def replace(self, file: YearFile, reason: str) -> None:
        """Download an invalid file again. If that mends it, warn that it may have been used."""
        problem = f"the cached {file.path} is invalid: {reason}"
        try:
            self.download(file, renew=True)
        except DownloadError as error:
            raise DownloadError(f"{problem}. It could not be fetched again: {error}") from None
        if reason != _HOLE or file.path not in self.files_with_holes():
            warn(f"{problem}. It was fetched again: redo any results that rest on it")

    def download(self, file: YearFile, *, renew: bool) -> None:
        """Put a checked copy of a file in the cache. With `renew`, replace the one it has."""
        cache.ensure(file.path, partial(self._download_and_check, file), renew=renew)
        if file.path not in self.summaries:  # Another process has downloaded it meanwhile.
            self.check_cached(file)

    def _download_and_check(self, file: YearFile, temporary: Path) -> None:
        """Download a file to a temporary path. If it is invalid, ask for another attempt.

        A fault that comes twice is the source's own. That copy is kept if the user wants it, and
        otherwise set aside for a later call with `keep_unsound`.
        """
        refused_copy = _hidden_beside(file.path, "refused")
        is_reused = self.soundness.keep_unsound and _is_recent(refused_copy)
        if is_reused:
            refused_copy.replace(temporary)
        else:
            file.download(temporary)
        problem = f"the download of {file.path.name} is invalid"
        try:
            summary = self._check(file, temporary)
        except ValueError as error:
            raise transfer.TransientError(f"{problem}: {error}") from None

        if summary.inside.faults:
            fault = summary.inside.faults[0]
            if not is_reused and self._last_fault != (file.path, fault):
                self._last_fault = (file.path, fault)
                raise transfer.TransientError(f"{problem}: {fault}")
            if not self.may_keep(file, temporary):
                temporary.replace(refused_copy)
                raise DownloadError(f"{problem}, because {fault}: {_CHOICES}")
        refused_copy.unlink(missing_ok=True)
        self.summaries[file.path] = summary

    def _check(self, file: YearFile, copy: Path) -> Summary:
        """Return the summary of a copy of a file. Raise a ValueError if it is of no use at all."""
        region, mask = self.soundness.region, self.soundness.ocean_mask
        return validation.check_year_file(copy, file.names, file.year, region, mask)


def _is_recent(path: Path) -> bool:
    return path.is_file() and time.time() - path.stat().st_mtime < _REFUSED_COPY_SECONDS


def _hidden_beside(path: Path, suffix: str) -> Path:
    return path.with_name(f".{path.name}.{suffix}")
