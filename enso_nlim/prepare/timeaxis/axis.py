"""A regular time axis: the number of each sample, the interval that it covers, and its time.

A model counts time from January of the year 0, and that sets its seasons. For dates, the count
begins in the middle of that January, so that a monthly sample lies at a whole twelfth of a year.
Numbers are taken for the model's time as they are, except that monthly and annual ones stand for
their calendar month or year.
"""

import datetime
import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ...data import coverage, times
from .units import MONTH_ROUNDING, days_per_year, whole_months

_STAMPS_THAT_SET_THE_STYLE = 3
"""If this many of the latest stamps are all at the ends of their months, new stamps are too."""
_INTERVAL_TOLERANCE = 1e-3
"""Two axes have the same interval if theirs differ by at most this share."""
_OFFSET_TOLERANCE = 0.016
"""Stamps that are not in months belong to the same sample if within this share of a step."""
_SECONDS_PER_DAY = 86400


def new_year_of_dates(year: float) -> float:
    """Return the model's time on 1 January of the year 0, which is half a month before zero."""
    return -year / 24


@dataclass(frozen=True, eq=False)
class TimeAxis:
    """A regular time axis, whose sample k is at the model's time ``start(...) + k * interval``."""

    stamps: Any
    """The index of the dates or numbers that the data have."""
    interval: float
    first_value: float
    """The first stamp in `unit`. For a date, it is counted from 1 January of the year 0."""
    unit: str
    year: float | None
    """The length of a year in `unit`, if known."""
    positions: np.ndarray | None = None
    """The sample number k of each stamp, or None if no stamp is missing."""
    attrs: dict[Any, Any] = field(default_factory=dict)
    """The attributes of the coordinate that say which months each sample covers."""

    @property
    def sample_numbers(self) -> np.ndarray:
        """The sample number k of each stamp, whether or not any stamp is missing."""
        return np.arange(len(self.stamps)) if self.positions is None else self.positions

    @property
    def length(self) -> int:
        """The number of samples on the regular axis, including the missing ones."""
        return len(self.stamps) if self.positions is None else int(self.positions[-1]) + 1

    @property
    def months(self) -> int:
        """The time step in months, or 0 if it is not a whole number of them."""
        return whole_months(self.interval, self.year)

    @cached_property
    def has_dates(self) -> bool:
        return times.is_dates(self.stamps)

    @property
    def first_stamp(self) -> Any:
        return self.stamps.values[0]

    def with_year(self, year: float | None) -> "TimeAxis":
        """Return an axis of dates as a model counts them whose year has another length."""
        if not (self.has_dates and self.year and year) or year == self.year:
            return self
        factor = year / self.year
        return replace(
            self, interval=factor * self.interval, first_value=factor * self.first_value, year=year
        )

    # When the first sample is

    @cached_property
    def first_month(self) -> int | None:
        """The month number in which the first sample begins, if samples are calendar months.

        Of plain numbers only monthly and annual ones are. Quarters in decimal years are more
        likely to be a model's own time.
        """
        if self.months == 1:
            return self._month_of_stamp
        if self.has_dates and self.months:
            return coverage.first_month_of_dates(self.stamps[:1], self.months, self.attrs)
        if self.has_dates or self.months != 12:
            return None
        part_of_month = 12 * self.first_value / self._year - self._month_of_stamp
        day = 1 if part_of_month < MONTH_ROUNDING else 15
        return coverage.first_month(self._month_of_stamp, day, self.months, self.attrs)

    def start(self, means: bool) -> float:
        """Return the model's time at the first sample.

        A snapshot is at its stamp, or in the middle of its month if the step is whole months. With
        `means`, the sample is at the middle of the interval that it covers.
        """
        if self.first_month is not None:
            month = self.first_month + (self.months - 1) / 2 if means else self._month_of_stamp
            return month / 12 * self._year
        if not self.has_dates:
            return self.first_value

        at_stamp = self.first_value + new_year_of_dates(self._year)
        if not means:
            return at_stamp
        return at_stamp + self._time_between(self.first_stamp, self.beginning) + self.interval / 2

    @property
    def beginning(self) -> Any:
        """The date at which the first sample's interval begins, or the number that labels that.

        A daily sample covers its calendar day. Other steps of a fixed length begin at their stamp,
        as pandas labels them, but a stamp at noon is the middle of a step of several days.
        """
        if not self.has_dates:
            if self.first_month is None:
                return self.first_value
            return self.first_month / 12 * self._year
        calendar = times.calendar_of(self.stamps[:1])
        if self.first_month is not None:
            return times.month_starts([self.first_month], calendar)[0]

        stamp = self.stamps[0]
        seconds = round(_SECONDS_PER_DAY * self.interval / self._day)
        if seconds == _SECONDS_PER_DAY:
            stamp = stamp.replace(hour=0, minute=0, second=0)
        elif seconds > _SECONDS_PER_DAY and stamp.hour == 12:
            stamp = stamp - datetime.timedelta(seconds=seconds // 2)
        return stamp if calendar else stamp.to_datetime64()

    # Alignment with another axis

    def time_until(self, other: "TimeAxis") -> float:
        """Return the time from the beginning of the first sample to that of another axis.

        Raises
        ------
        ValueError
            If only one of the axes has dates, or days of different calendars must be counted.
        """
        if self.has_dates != other.has_dates:
            raise ValueError("either both the forcing and the data or run have dates, or neither")
        if self.has_dates and not self.months:
            return self._time_between(self.beginning, other.beginning)
        other = other.with_year(self.year)
        own = self.start(means=True) - self.interval / 2
        return other.start(means=True) - other.interval / 2 - own

    def sample_number_of(self, other: "TimeAxis") -> int | None:
        """Return the number, on this axis, of the first sample of another. It may lie outside.

        The result is None unless the two axes have the same samples, wherever they are stamped.
        """
        steps = self.time_until(other) / self.interval
        same_months = self.months > 0 and self.months == other.months
        if not same_months and abs(other.interval / self.interval - 1) > _INTERVAL_TOLERANCE:
            return None
        if self.first_month is not None and other.first_month is not None:
            number, remainder = divmod(other.first_month - self.first_month, self.months)
            return None if remainder else number
        return round(steps) if abs(steps - round(steps)) <= _OFFSET_TOLERANCE else None

    @property
    def _year(self) -> float:
        """`year`, where dates or whole months show that it is known."""
        assert self.year is not None
        return self.year

    @property
    def _day(self) -> float:
        return self._year / days_per_year(times.calendar_of(self.stamps[:1]))

    @cached_property
    def _month_of_stamp(self) -> int:
        if self.has_dates:
            return int(times.month_numbers(self.first_stamp))
        return math.floor(12 * self.first_value / self._year + MONTH_ROUNDING)

    def _time_between(self, earlier: Any, later: Any) -> float:
        """Return the time from one date to another, in `unit`."""
        return self._day * times.days_between(earlier, later)

    # The samples

    def with_nan_in_gaps(self, values: np.ndarray) -> np.ndarray:
        """Put values (..., stamp, variable) on the regular axis, with NaN for missing stamps."""
        if self.positions is None:
            return values
        shape = (*values.shape[:-2], self.length, values.shape[-1])
        regular = np.full(shape, np.nan, values.dtype)
        regular[..., self.positions, :] = values
        return regular

    def extended_stamps(self, steps: int) -> np.ndarray:
        """Return a stamp for each sample of the regular axis, and for `steps` more after its end.

        Each new stamp is counted on from the last existing stamp before it. So it keeps the style
        of that stamp, such as its day of the month.
        """
        stamps = np.asarray(self.stamps)
        if stamps.dtype.kind == "M":
            last_year = self.stamps[-1].year + 1 + steps * self.interval / self._year
            if (
                np.datetime_data(stamps.dtype)[0] == "ns"
                and last_year >= times.NANOSECOND_YEARS.stop
            ):
                stamps = stamps.astype("datetime64[us]")  # Nanoseconds end in the year 2262.
        places = self.sample_numbers
        samples = np.arange(self.length + steps)
        previous = np.searchsorted(places, samples, side="right") - 1
        steps_ahead = samples - places[previous]
        extended = stamps[previous]
        if not self.has_dates:
            step = (stamps[-1] - stamps[0]) / places[-1]
            return extended + steps_ahead * step

        months = self.months
        if months:
            latest = self.stamps[-_STAMPS_THAT_SET_THE_STYLE:]
            at_month_end = bool(np.all(latest.day == latest.days_in_month))
            for i in np.flatnonzero(steps_ahead):
                extended[i] = _add_months(extended[i], int(steps_ahead[i]) * months, at_month_end)
        else:
            for i in np.flatnonzero(steps_ahead):
                step = (stamps[-1] - stamps[0]) / int(places[-1])
                extended[i] = extended[i] + step * int(steps_ahead[i])
        return extended


def _add_months(stamp: Any, months: int, at_month_end: bool) -> Any:
    """Return the NumPy or cftime date that is `months` after `stamp`.

    It has the same day of the month. If the month is too short for that, or with `at_month_end`,
    it is the last day of the month.
    """
    if isinstance(stamp, np.datetime64):
        later = pd.Timestamp(stamp) + pd.DateOffset(months=months)
        if at_month_end:
            later = later.replace(day=later.days_in_month)
        return later.to_datetime64()
    year, month_index = divmod(stamp.year * 12 + stamp.month - 1 + months, 12)
    later = stamp.replace(year=year, month=month_index + 1, day=1)
    day = later.daysinmonth if at_month_end else min(stamp.day, later.daysinmonth)
    return later.replace(day=day)
