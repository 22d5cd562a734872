"""The steps that a series can have been through. As text, each is a note such as "rescale()"."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeAlias

NOTE_SEPARATOR = "; "

_CHECKSUM_TOLERANCE = 1e-6
"""The checksums of the same EOFs agree to this share on any machine."""


@dataclass(frozen=True)
class Detrended:
    """A polynomial trend was removed."""

    degree: int

    def __str__(self) -> str:
        return f"detrend(degree={self.degree})"


@dataclass(frozen=True)
class Anomalies:
    """The climatology was removed."""

    base: str
    """The base period, as the user wrote it."""
    standardized: bool
    """Whether each season was also divided by its standard deviation."""

    def __str__(self) -> str:
        name = "zscore" if self.standardized else "anomalies"
        return f"{name}(base={self.base})"


@dataclass(frozen=True)
class Smoothed:
    """A running mean was taken.

    Attributes
    ----------
    window, unit
        The length of the window, and what it counts: "months" or "samples".
    center
        Whether the window is centred on its sample. Otherwise it ends there.
    short_ends
        Whether the windows at the ends of the record and beside its gaps hold fewer values. Those
        of a simulation or a forecast are all whole.
    last_month
        The month number of the last sample that was smoothed, if it is known. It tells a short end
        from an end that was cut off afterwards.
    imitated
        Whether only a model's training data were smoothed. Its run then imitates smoothed data,
        and has been through no running mean itself.
    interval, time_unit
        The length of a sample, if the window counts samples and that is known.
    """

    window: int
    center: bool
    unit: str = "months"
    short_ends: bool = True
    last_month: int | None = None
    imitated: bool = False
    interval: float | None = None
    time_unit: str | None = None

    @property
    def ahead(self) -> int:
        """The number of later samples in a whole window."""
        return self.window // 2 if self.center else 0

    @property
    def shape(self) -> tuple[int, int]:
        """The length of the window, and how far it looks ahead. Running means compare by this."""
        return self.window, self.ahead

    def __str__(self) -> str:
        return f"running_mean({self.unit}={self.window}, center={self.center})"


@dataclass(frozen=True)
class Rescaled:
    """The series was given mean 0 and variance 1."""

    def __str__(self) -> str:
        return "rescale()"


@dataclass(frozen=True)
class Projected:
    """Fields were projected on their EOFs, and the series is one of the scores."""

    counts: tuple[tuple[str, int], ...]
    """The name of each field, or of a group with joint EOFs, and its number of EOFs."""
    checksum: float | None = None
    """A number that tells these EOFs from others, if it is known."""

    @property
    def modes(self) -> dict[str, tuple[str, int]]:
        """The field of each score and the number of its EOF, counted from 1, by its name."""
        return {
            name: (prefix, mode)
            for prefix, count in self.counts
            for mode, name in enumerate(score_names(prefix, count), 1)
        }

    def agrees_with(self, other: "Projected") -> bool:
        """Return whether two projections are on the same EOFs, as far as is known."""
        if dict(self.counts) != dict(other.counts):
            return False
        if self.checksum is None or other.checksum is None:
            return True
        return math.isclose(self.checksum, other.checksum, rel_tol=_CHECKSUM_TOLERANCE)

    def __str__(self) -> str:
        sizes = ", ".join(f"{prefix}={count}" for prefix, count in self.counts)
        return f"eofs({sizes})"


@dataclass(frozen=True)
class Remark:
    """Something else was done, of which only a description is known."""

    text: str
    looks_ahead: bool = False
    """Whether the values depend on later values."""

    def __str__(self) -> str:
        return self.text


Step: TypeAlias = Detrended | Anomalies | Smoothed | Rescaled | Projected | Remark


def describe(steps: Iterable[Step]) -> str:
    """Return the notes of some steps as one text."""
    return NOTE_SEPARATOR.join(str(step) for step in steps)


def score_names(prefix: str, count: int) -> list[str]:
    """Return names such as "sst1" and "sst2", or "d20_1" if the prefix ends in a digit."""
    separator = "_" if prefix[-1].isdigit() else ""
    return [f"{prefix}{separator}{mode}" for mode in range(1, count + 1)]
