"""Work out the times of a simulation's samples: their number, their season and their dates.

The time of the first sample comes from the first of these that there is: the argument ``start``,
the date or time of ``initial``, the first sample of the forcing, and otherwise zero.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from ...data import coverage, times
from ...errors import warn
from ...numerics import Array
from ...numerics.sde.system import System
from ...prepare.timeaxis import PER_YEAR, TimeAxis, days_per_year, make_dates, parse_date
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
    elapsed
        The time from the first sample to each sample.
    axes
        The axis of the run, or one for each member if they start at different times.
    stamps
        The coordinate ``time``, if the run has dates or keeps to its forcing's own times.
    """

    elapsed: Array
    axes: tuple[TimeAxis, ...]
    stamps: xr.Variable | None = None

    @property
    def samples(self) -> int:
        return len(self.elapsed)

    @property
    def interval(self) -> float:
        return self.axes[0].interval

    def time_of_year(self, system: System, labels: Labels, members: int, means: bool) -> Array:
        """Return the time of year of the first sample, as one value or one for each member.

        It is zero if the drift has no seasons. `means` lie at the middles of their intervals.
        """
        if not system.terms.harmonics:
            return np.zeros(1)
        if len(self.axes) not in (1, members):
            raise ValueError(f"initial has {len(self.axes)} dates, for {members} members")
        axes = [axis.with_year(labels.calendar_year) for axis in self.axes]
        starts = [axis.start(means) for axis in axes]
        return np.array(starts) % system.terms.period

    def coordinate(self, system: System, time_of_year: Array) -> xr.Variable:
        """Return the coordinate ``time`` of a run of `system` from this time of year."""
        if self.stamps is not None:
            return self.stamps
        axis = self.axes[0]
        offset = 0.0
        if system.terms.harmonics and np.ptp(time_of_year) == 0:
            offset = time_of_year[0] if axis.has_dates else axis.start(False) % system.terms.period
        time = self.elapsed + offset if offset else self.elapsed
        return xr.Variable("time", time, {"units": axis.unit, "long_name": ELAPSED})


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
    elapsed = _elapsed_times(samples, interval)
    initial_axes = _axes_of_states(initial, interval, labels)
    if start is None and forcing is None:
        return Clock(elapsed, initial_axes or (labels.axis_from(0.0, interval, {}),))

    if start is not None:
        attrs = coverage.kept_attrs(getattr(start, "attrs", {}))
        axis = _dated_axis(model, start, interval, attrs)
        _check_same_season(initial_axes, axis)
    elif forcing is not None:
        axis = _start_of_forced_run(forcing.axis, initial_axes, interval, labels)
        if not axis.has_dates:
            attrs = {"units": axis.unit} | axis.attrs
            return Clock(elapsed, (axis,), xr.Variable("time", elapsed + axis.first_value, attrs))
        axis = _dated_axis(model, axis.first_stamp, interval, axis.attrs)
    return Clock(elapsed, (axis,), _dates(axis, samples))


def _dated_axis(model: ModelLike, start: Any, interval: float, attrs: dict[Any, Any]) -> TimeAxis:
    """Return the axis that has its first sample at a date, in the training data's calendar."""
    labels = model._labels
    if labels.time_unit not in PER_YEAR or not labels.year:
        raise ValueError("a dated run needs a model whose time unit is known, such as 'year'")
    date = parse_date(start, _calendar_of_training_data(model))
    return labels.axis_from(getattr(date, "asm8", date), interval, attrs)


def _dates(axis: TimeAxis, samples: int) -> xr.Variable:
    """Return the coordinate of a dated run. Steps of whole months are stamped on a first day."""
    assert axis.year is not None
    days = axis.interval / axis.year * days_per_year(times.calendar_of(axis.stamps))
    dates = make_dates(axis.stamps[0], samples, axis.months, days)
    if axis.first_month is None:
        return xr.Variable("time", dates)
    if coverage.needed_attrs(dates, axis.months, axis.first_month):
        # Attributes are easily lost, so prefer the stamps at which the samples begin.
        months = axis.first_month + axis.months * np.arange(samples)
        dates = times.month_starts(months, times.calendar_of(dates))
    return xr.Variable("time", dates, coverage.needed_attrs(dates, axis.months, axis.first_month))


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


def _axes_of_states(
    states: xr.DataArray | None, interval: float, labels: Labels
) -> tuple[TimeAxis, ...]:
    """Return an axis from the date or time of each state, if the model can read those."""
    stamps = _stamps_of(states)
    if stamps is None:
        return ()
    is_readable = bool(labels.year) if times.is_dates(stamps) else stamps.dtype.kind in "fium"
    if not is_readable:
        return ()
    values = stamps.values.ravel()
    axes = {stamp: labels.axis_from(stamp, interval, stamps.attrs) for stamp in np.unique(values)}
    return tuple(axes[stamp] for stamp in values)


def _start_of_forced_run(
    forcing: TimeAxis, initial_axes: tuple[TimeAxis, ...], interval: float, labels: Labels
) -> TimeAxis:
    """Return the axis of the initial state, or else one that begins where the forcing does."""
    if len(set(initial_axes)) > 1:
        raise ValueError("a forced run has one start, but initial has several dates: pass start")
    if initial_axes:
        return initial_axes[0]

    stamp = forcing.first_stamp if forcing.has_dates else forcing.first_value
    axis = labels.axis_from(stamp, interval, {})
    if forcing.first_month is None:
        return axis
    if axis.months != forcing.months:
        axis = labels.axis_from(forcing.beginning, interval, {})
    if axis.first_month in (None, forcing.first_month):
        return axis
    return replace(axis, attrs=coverage.as_attrs(axis.months, forcing.first_month))


def _calendar_of_training_data(model: ModelLike) -> str | None:
    data = getattr(model, "data", None)
    return None if data is None else times.calendar_of(data["time"])


def _check_same_season(initial_axes: tuple[TimeAxis, ...], axis: TimeAxis) -> None:
    """Warn if any initial state is dated at another time of year than the start of the run."""
    assert axis.year is not None
    covers_years = axis.months > 0 and axis.months % 12 == 0
    apart = np.array([own.start(covers_years) for own in initial_axes]) - axis.start(covers_years)
    if (np.abs(np.sin(np.pi * apart / axis.year)) > _SAME_SEASON).any():
        warn("initial is dated in another season than start, and start sets the season")
