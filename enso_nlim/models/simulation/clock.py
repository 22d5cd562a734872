"""Work out the times of a simulation's samples: their number, their season and their dates.

The time of the first sample comes from the first of these that there is: the argument ``start``,
the date or time of ``initial``, the first sample of the forcing, and otherwise zero.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from ...data import times
from ...errors import warn
from ...numerics import Array
from ...numerics.sde.terms import Terms
from ...prepare.timeaxis import PER_YEAR, YEAR_DAYS, dates_to_model_time, make_dates
from ...prepare.timeaxis.dating import ELAPSED
from ..fitted import Labels, ModelLike
from ..forcing import ForcingSeries

_MULTIPLE_TOLERANCE = 1e-6
"""A length counts as a whole multiple of a step if it is within this share of one."""
_SAME_SEASON = 0.2
"""Two times are in the same season if |sin(π · years apart)| is at most this: about 23 days."""


@dataclass(frozen=True, eq=False)
class Clock:
    """The times of a simulation's samples.

    Attributes
    ----------
    interval, unit
        The sampling interval, and the name of the model's time unit.
    elapsed
        The time from the first sample to each sample.
    start
        The model's time at the first sample, as one value or one for each member. It is None if
        nothing sets it.
    dates
        The date of each sample, or None for a run without dates.
    forcing_stamp
        The date or time of the first sample on the forcing's axis, or None without forcing.
    """

    interval: float
    unit: str
    elapsed: Array
    start: Array | None
    dates: Array | None = None
    forcing_stamp: Any = None

    @property
    def samples(self) -> int:
        return len(self.elapsed)

    def time_of_year(self, terms: Terms, members: int) -> Array:
        """Return the time of year of the first sample, as one value or one for each member.

        It is zero if the drift has no seasons.
        """
        if self.start is None or not terms.harmonics:
            return np.zeros(1)
        if len(self.start) not in (1, members):
            raise ValueError(f"initial has {len(self.start)} dates, for {members} members")
        return self.start % terms.period

    def coordinate(self, time_of_year: Array) -> Any:
        """Return the coordinate ``time`` of a run that starts at this time of year."""
        if self.dates is not None:
            return self.dates
        if self.forcing_stamp is not None:  # The run keeps to the forcing's own times.
            return "time", self.elapsed + float(self.forcing_stamp), {"units": self.unit}
        time = self.elapsed
        same_for_all_members = np.ptp(time_of_year) == 0
        if same_for_all_members and time_of_year[0] != 0:
            time = time + time_of_year[0]
        return "time", time, {"units": self.unit, "long_name": ELAPSED}


def whole_multiple(length: float, step: float) -> int | None:
    """Return length / step if that is a whole number above zero, but for rounding; else None."""
    count = round(length / step)
    if count and abs(count * step - length) <= _MULTIPLE_TOLERANCE * length:
        return count
    return None


def count_samples(duration: float, interval: float) -> int:
    """Return the number of whole intervals in a duration, which must be at least one."""
    samples = whole_multiple(duration, interval) or int(duration / interval)
    if not samples:
        raise ValueError(f"duration ({duration:g}) is shorter than the interval ({interval:g})")
    return samples


def make_clock(
    model: ModelLike,
    interval: float,
    samples: int,
    start: Any,
    initial: xr.DataArray | None,
    forcing: ForcingSeries | None,
) -> Clock:
    """Return the clock of a run, from the arguments ``start``, ``initial`` and ``forcing``."""
    labels = model._labels
    initial_stamps = _stamps_of(initial)
    initial_time = _model_time(initial_stamps, labels)
    clock = Clock(interval, labels.time_unit, _elapsed_times(samples, interval), start=initial_time)

    if start is None and forcing is not None:
        start = _start_of_forced_run(forcing, initial_stamps)
        if not times.is_dates(np.array([start])):
            return replace(clock, start=np.array([float(start)]), forcing_stamp=start)
    if start is None:
        return clock

    return _with_dates(clock, model, start, is_forced=forcing is not None)


def _with_dates(clock: Clock, model: ModelLike, start: Any, is_forced: bool) -> Clock:
    """Return the clock with dates from `start`, in the calendar of the training data.

    The date takes the place of any start that the clock has from the initial state.
    """
    labels = replace(model._labels, interval=clock.interval)
    if labels.time_unit not in PER_YEAR or not labels.year:
        raise ValueError("a dated run needs a model whose time unit is known, such as 'year'")
    calendar = _calendar_of_training_data(model)
    days = clock.interval / labels.year * YEAR_DAYS.get(calendar or "", PER_YEAR["day"])
    dates = make_dates(start, clock.samples, labels.months, days, calendar)

    start_time = dates_to_model_time(dates[:1], labels.year, bool(labels.months))
    if clock.start is not None:
        _check_same_season(clock.start, start_time, labels.year)
    forcing_stamp = dates[0] if is_forced else None
    return replace(clock, start=start_time, dates=dates, forcing_stamp=forcing_stamp)


def _elapsed_times(samples: int, interval: float) -> Array:
    """Return k · interval for each sample k. It is computed in place, as a run may be very long."""
    elapsed = np.arange(samples, dtype=float)
    samples_per_unit = whole_multiple(1, interval)
    if samples_per_unit:
        elapsed /= samples_per_unit  # So whole units, such as years, are exact.
    else:
        elapsed *= interval
    return elapsed


def _stamps_of(states: xr.DataArray | None) -> xr.DataArray | None:
    """Return the dates or times of states from a forecast or a record, if they have any."""
    if states is not None:
        for name in ("valid_time", "time"):
            if name in states.coords:
                return states[name]
    return None


def _model_time(stamps: xr.DataArray | None, labels: Labels) -> Array | None:
    """Return dates or times as a flat array of the model's time, or None if that is unknown."""
    if stamps is None:
        return None
    if times.is_dates(stamps) and labels.year:
        return dates_to_model_time(stamps.values.ravel(), labels.year, bool(labels.months))
    if stamps.dtype.kind in times.NUMERIC_KINDS:
        return np.ravel(stamps).astype(float)
    return None


def _start_of_forced_run(forcing: ForcingSeries, initial_stamps: xr.DataArray | None) -> Any:
    """Return the date or time of the initial state, or else the first one of the forcing."""
    if initial_stamps is None:
        return np.ravel(forcing.state["time"])[0]
    if len(np.unique(initial_stamps)) > 1:
        raise ValueError("a forced run has one start, but initial has several dates: pass start")
    return np.ravel(initial_stamps)[0]


def _calendar_of_training_data(model: ModelLike) -> str | None:
    data = getattr(model, "data", None)
    return None if data is None else times.calendar_of(data["time"])


def _check_same_season(initial_time: Array, start_time: Array, year: float) -> None:
    """Warn if any initial state is dated at another time of year than the start of the run."""
    if np.abs(np.sin(np.pi * (initial_time - start_time) / year)).max() > _SAME_SEASON:
        warn("initial is dated in another season than start, and start sets the season")
