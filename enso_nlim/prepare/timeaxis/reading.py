"""Find the regular time axis on which the stamps of a time coordinate lie."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ...data import coverage, times
from ...errors import one_of
from .axis import TimeAxis
from .units import MONTH_ROUNDING, PER_YEAR, UNNAMED, days_per_year, unit_name

_SECONDS_PER_DAY = 86400


_MONTHLY_STEP_TOLERANCE = 1e-3
"""A numeric time step that is within this share of a month is exactly one month."""

_MAX_DRIFT_OF_DAY = 4
"""The day of the month can vary by this much among monthly stamps, as months differ in length."""

_MOSTLY = 0.9
"""Stamps advance month by month if more than this share of their steps go to the next month."""

_STAMP_TOLERANCE = 0.02
"""A stamp may miss the regular axis by this share of a step, plus its floating-point error."""

_MAX_STAMP_TOLERANCE = 0.2
"""However large its floating-point error, a stamp may not miss by more than this share."""

_SINGLE_STEP_TOLERANCE = 0.3
"""Differences of stamps within this share of the usual one are averaged to estimate the step."""

_MAX_SAMPLES_PER_STAMP = 50
"""Gaps may make the regular axis this many times as long as the data, plus `_MAX_EXTRA_SAMPLES`."""

_MAX_EXTRA_SAMPLES = 100_000

_BLOCK_LENGTH = 2**18
"""Stamps are checked in blocks of this many, so that a long axis needs no long temporary arrays."""


class _Spacing(NamedTuple):
    """How values lie on a regular axis."""

    step: float
    positions: np.ndarray | None
    """The sample number of each value, or None if there are no gaps."""


def read_axis(coordinate: xr.DataArray, time_unit: str | None = None) -> TimeAxis:
    """Return the regular axis of a sorted time coordinate. Whole steps may be missing from it.

    The axis is in `time_unit`. By default that is years for dates, days for timedeltas, and the
    coordinate's own unit for numbers.
    """
    stamps = coordinate.to_index()
    if len(stamps) < 2:
        raise ValueError(f"too few samples: the time axis has {len(stamps)}")
    if time_unit == UNNAMED:
        time_unit = None
    if times.is_dates(stamps):
        unit = one_of("time_unit", unit_name(time_unit or "year"), PER_YEAR)
        axis = _read_dates(stamps, unit)
    else:
        axis = _read_numbers(coordinate, stamps, time_unit)
    return replace(axis, attrs=coverage.kept_attrs(coordinate.attrs))


def axis_from(
    stamp: Any, interval: float, unit: str, year: float | None, attrs: Mapping[Any, Any]
) -> TimeAxis:
    """Return the axis of one stamp, which takes its `interval`, `unit` and `year` from a model.

    `attrs` are those of the stamp's coordinate. A date needs a `year`.
    """
    values = np.array([stamp])
    if times.is_dates(values):
        if not year:
            raise ValueError("dates need a model whose time unit is known, such as 'year'")
        stamps = times.as_index(values)
        first_value = year * _decimal_year(stamps[0], days_per_year(times.calendar_of(values)))
    else:
        stamps = pd.Index(values)
        values, own_unit = _numbers_and_unit(values, attrs)
        first_value = float(values[0])
        if own_unit in PER_YEAR and unit in PER_YEAR:
            first_value *= _conversion_factor(own_unit, unit)
    return TimeAxis(stamps, interval, first_value, unit, year, attrs=coverage.kept_attrs(attrs))


def _numbers_and_unit(values: np.ndarray, attrs: Mapping[Any, Any]) -> tuple[np.ndarray, str]:
    """Return times that are not dates as numbers, with their unit. Timedeltas become days."""
    if values.dtype.kind == "m":
        return values / np.timedelta64(1, "D"), "day"
    return values, unit_name(attrs.get("units", UNNAMED))


def _read_numbers(coordinate: xr.DataArray, stamps: Any, time_unit: str | None) -> TimeAxis:
    """Return the regular axis of a coordinate of numbers or timedeltas."""
    values, own_unit = _numbers_and_unit(coordinate.values, coordinate.attrs)
    may_be_years = own_unit in ("year", UNNAMED)
    step, positions = _find_spacing(_undo_rounding(values) if may_be_years else values, stamps)

    unit = unit_name(time_unit or own_unit)
    factor = _conversion_factor(own_unit, unit)
    year = PER_YEAR.get(unit)
    if year and abs(12 * step * factor / year - 1) < _MONTHLY_STEP_TOLERANCE:
        step = year / 12 / factor  # These are months, such as decimal years give.
    return TimeAxis(stamps, step * factor, float(values[0]) * factor, unit, year, positions)


def _conversion_factor(own_unit: str, unit: str) -> float:
    """Return how many of `unit` make one `own_unit`. Numbers without a unit are not converted."""
    if own_unit in (UNNAMED, unit):
        return 1.0
    if own_unit not in PER_YEAR or unit not in PER_YEAR:
        raise ValueError(f"cannot convert the time axis from {own_unit!r} to {unit!r}")
    return PER_YEAR[unit] / PER_YEAR[own_unit]


def _undo_rounding(values: np.ndarray) -> np.ndarray:
    """Space monthly decimal years by exact twelfths, if they were rounded to two or three decimals.

    For example, 1990.04, 1990.12 and 1990.21 are not evenly spaced. Any other values are returned
    unchanged.
    """
    if values.dtype.kind != "f":
        return values
    usual_step = np.median(np.diff(values[:99]))  # The first few years are enough to tell.
    if abs(12 * usual_step - 1) > MONTH_ROUNDING:
        return values
    months = np.round(12 * (values - values[0]).astype(float))
    offsets = values - months / 12
    # Rounding spreads the offsets over about 0.01 years with two decimals, and 0.001 with three.
    is_rounded = 1e-4 < np.ptp(offsets) < 0.015
    return offsets.mean() + months / 12 if is_rounded else values


def _read_dates(stamps: Any, unit: str) -> TimeAxis:
    """Return the regular axis of an index of dates.

    If the dates are whole months apart, each month counts as a twelfth of a year. Other dates are
    measured in days.
    """
    year_days = days_per_year(getattr(stamps, "calendar", None))
    year = PER_YEAR[unit]
    if unit not in ("year", "month"):
        year *= year_days / PER_YEAR["day"]

    first_value = year * _decimal_year(stamps[0], year_days)
    months = times.month_numbers(stamps)
    if _are_whole_months_apart(stamps, months):
        step, positions = _find_spacing(months, stamps)
        return TimeAxis(stamps, step / 12 * year, first_value, unit, year, positions)

    elapsed_days = times.elapsed_days(stamps)
    _check_no_month_repeats(months, elapsed_days)
    step, positions = _find_spacing(elapsed_days, stamps)
    return TimeAxis(stamps, step / year_days * year, first_value, unit, year, positions)


def _are_whole_months_apart(stamps: Any, months: np.ndarray) -> bool:
    """Return whether dates step by calendar months. `months` has their month numbers."""
    month_steps = np.diff(months)
    if month_steps.min() <= 0:
        return False
    if np.ptp(np.asarray(stamps.day)) <= _MAX_DRIFT_OF_DAY:
        return True
    # The day of the month varies widely. Either monthly stamps change their style, as from the
    # first of the month to its middle, or the step is a fixed number of days, such as 35. A fixed
    # step is always equally long, and skips a month now and then.
    if np.mean(month_steps == 1) <= _MOSTLY:
        return False
    steps_differ = np.ptp(np.diff(times.elapsed_days(stamps))) > 0.5
    return bool(steps_differ or month_steps.max() == 1)


def _check_no_month_repeats(months: np.ndarray, elapsed_days: np.ndarray) -> None:
    """Raise a ValueError if dates are monthly, except that a month has two stamps."""
    month_steps = np.diff(months)
    if np.mean(month_steps == 1) <= _MOSTLY or month_steps.min() != 0:
        return
    # A fixed step, such as 30 days, also falls twice in some months. That is no error.
    steps_differ = np.ptp(np.diff(elapsed_days)) > 1.5
    if steps_differ:
        repeated = times.month_names(months[1:][month_steps == 0])
        raise ValueError(f"duplicate times: the data are monthly, but {repeated} occurs twice")


def _decimal_year(date: Any, year_days: float) -> float:
    """Return a date as a decimal year, to the hour, in a calendar of `year_days` days a year."""
    new_year = date.replace(month=1, day=1, hour=0)
    return date.year + (date - new_year).total_seconds() / _SECONDS_PER_DAY / year_days


def _find_spacing(values: np.ndarray, stamps: Any) -> _Spacing:
    """Return the step of increasing values that lie on a regular axis, and their positions on it.

    Values that lie on no regular axis are an error, whose message quotes their `stamps`.
    """
    span = float(values[-1]) - float(values[0])
    step = span / (len(values) - 1)
    if _lie_on_axis(values, step):
        return _Spacing(step, None)

    differences = np.diff(values.astype(float))
    multiples = differences / _single_step(differences)
    whole_multiples = np.maximum(np.round(multiples), 1)
    positions = np.concatenate([[0], np.cumsum(whole_multiples)]).astype(np.int64)
    step = span / positions[-1]
    if not _lie_on_axis(values, step, positions):
        worst = int(np.argmax(np.abs(multiples - whole_multiples)))
        raise ValueError(
            f"irregular times: the step from {stamps[worst]} to {stamps[worst + 1]} is "
            f"{multiples[worst]:.3g} times the usual one. Resample to a regular axis; whole "
            "steps may be missing"
        )
    if positions[-1] > _MAX_SAMPLES_PER_STAMP * len(values) + _MAX_EXTRA_SAMPLES:
        before_gap = stamps[int(np.argmax(differences))]
        raise ValueError(f"irregular times: a huge gap follows {before_gap}")
    return _Spacing(step, positions)


def _single_step(differences: np.ndarray) -> float:
    """Estimate the time step from differences of stamps, some of which span several steps."""
    # The lower quartile is a single step even if most of the differences span gaps.
    usual = float(np.quantile(differences, 0.25, method="lower"))
    is_single = np.abs(differences - usual) < _SINGLE_STEP_TOLERANCE * usual
    return differences[is_single].mean()


def _lie_on_axis(values: np.ndarray, step: float, positions: np.ndarray | None = None) -> bool:
    """Return whether ``values[i] ≈ values[0] + step * positions[i]`` for every i.

    By default the positions are 0, 1, 2, and so on.
    """
    rounding_error = 0.0
    if values.dtype.kind == "f":
        rounding_error = 2 * float(np.spacing(max(abs(values[0]), abs(values[-1]))))
    tolerance = min(_STAMP_TOLERANCE * step + rounding_error, _MAX_STAMP_TOLERANCE * step)

    origin = float(values[0])
    for start in range(0, len(values), _BLOCK_LENGTH):
        stop = min(start + _BLOCK_LENGTH, len(values))
        samples = np.arange(start, stop) if positions is None else positions[start:stop]
        errors = np.abs(values[start:stop] - (origin + step * samples))
        if (errors > tolerance).any():
            return False
    return True
