"""Time as files and datasets hold it: decoding its numbers, and finding it among the variables."""

import datetime
import re
import warnings
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from ..errors import warn
from . import coverage
from .times import (
    NUMERIC_KINDS,
    REAL_CALENDARS,
    SHORTEST_MONTH_DAYS,
    Data,
    as_index,
    calendar_date,
    calendar_of,
    fit_in_nanoseconds,
    in_calendar,
    is_age,
    is_dates,
    load_coordinate,
    median_step_days,
    month_starts,
    years_from_age,
)

TIME_NAMES = ("time", "time_centered", "time_counter", "valid_time", "t", "date", "time_instant")

BOUNDS_SUFFIXES = ("bnds", "bounds", "bound")
"""The usual endings of the name of a coordinate's bounds, as in ``time_bnds``."""


# Decoding the numbers of a time variable

_CALENDAR_ALIASES = {"360": "360_day", "365": "365_day"}

_YEAR_ZERO = re.compile(r"since +0+-")
_CALENDARS_WITHOUT_YEAR_ZERO = ("standard", "gregorian", "julian")

_LARGEST_TIME_VALUE = 1e30
"""A larger number on a time axis is a fill value."""

_MONTH_TOLERANCE = 0.01
"""The share of a month by which a rounded time may fall short of the month that it means."""

_MINUTES_PER_DAY = 24 * 60


def decode(values: Any, attrs: dict[Hashable, Any]) -> np.ndarray | None:
    """Return the dates that numbers stand for, or None if their units name no date.

    The units in `attrs` may be CF's, such as "days since 1900-01-01" and "months since 1960-01",
    or those of CDO's absolute time axis, such as "day as %Y%m%d.%f".
    """
    units = str(attrs.get("units", "")).strip()
    calendar = attrs.get("calendar", "standard")
    calendar = _CALENDAR_ALIASES.get(calendar, str(calendar).lower())

    absolute = re.match(r"(?P<step>day|month|year) as %Y", units)
    if absolute:
        return _decode_absolute_times(np.asarray(values, float), absolute["step"], calendar)
    if not re.search(r"\bsince\b", units):
        return None
    if not np.all(np.abs(values) < _LARGEST_TIME_VALUE):
        raise ValueError("some times are missing")
    in_months = re.match(
        r"(?i)(?P<step>month|year)s? +since +(?P<year>\d+)(?:-(?P<month>\d+))?(?:-(?P<day>\d+))?",
        units,
    )
    if in_months:
        return _decode_months_since(np.asarray(values, float), in_months)
    if _YEAR_ZERO.search(units) and calendar in _CALENDARS_WITHOUT_YEAR_ZERO:
        return _decode_from_year_zero(np.asarray(values, float), units, calendar)
    return _decode_with_xarray(values, units, calendar)


def _decode_absolute_times(values: np.ndarray, step: str, calendar: str) -> np.ndarray:
    """Decode times whose digits are YYYY, YYYYMM, or YYYYMMDD with a fraction of the day."""
    digits = np.floor(values.ravel()).astype(np.int64)
    if step == "year":
        return month_starts(12 * digits).reshape(values.shape)
    if step == "month":
        years, months = np.divmod(digits, 100)
        return month_starts(12 * years + months - 1).reshape(values.shape)

    dates = []
    for yyyymmdd, value in zip(digits.tolist(), values.flat, strict=True):
        year, mmdd = divmod(yyyymmdd, 10_000)
        month, day = divmod(mmdd, 100)
        time_of_day = datetime.timedelta(minutes=round(_MINUTES_PER_DAY * (value - yyyymmdd)))
        dates.append(calendar_date(calendar, year, month, day) + time_of_day)
    return _as_numpy_if_possible(np.array(dates)).reshape(values.shape)


def _decode_months_since(values: np.ndarray, units: re.Match[str]) -> np.ndarray:
    """Decode counts of months or years since a date, to the first of the month they fall in."""
    months_per_step = 1 if units["step"].lower() == "month" else 12
    origin_month = int(units["year"]) * 12 + int(units["month"] or 1) - 1
    origin = origin_month + (int(units["day"] or 1) - 1) / 31
    months = np.floor(origin + values * months_per_step + _MONTH_TOLERANCE)
    return month_starts(months.ravel()).reshape(months.shape)


def _decode_from_year_zero(values: np.ndarray, units: str, calendar: str) -> np.ndarray:
    """Decode counts since the year 0 in a calendar that has none, as some control runs give them.

    The year 0 is taken for the one before the year 1. The standard calendar is Julian until 1582,
    but many programs count Gregorian days throughout. That count is used if only it puts every
    date on the first of a month.
    """
    with warnings.catch_warnings(action="ignore", category=cftime.CFWarning):
        dates = cftime.num2date(values.ravel(), units, calendar, has_year_zero=True)
    if calendar != "julian" and any(date.day != 1 for date in dates):
        gregorian = cftime.num2date(values.ravel(), units, "proleptic_gregorian")
        if len(gregorian) > 1 and all(date.day == 1 for date in gregorian):
            dates = gregorian
            calendar = "proleptic_gregorian"
    if any(date.year < 1 for date in dates):
        calendar = "proleptic_gregorian"  # It has a year 0, and the same months.
    dates = np.array([in_calendar(date, calendar) for date in dates])
    return _as_numpy_if_possible(dates).reshape(values.shape)


def _decode_with_xarray(values: Any, units: str, calendar: str) -> np.ndarray:
    """Decode counts of days or of shorter steps since a date."""
    numbers = np.asarray(values)
    if numbers.dtype.kind == "f":
        numbers = numbers.astype(float)  # They are decoded in double precision.
    variable = xr.Variable("time", numbers.ravel(), {"units": units, "calendar": calendar})
    try:
        dates = xr.coders.CFDatetimeCoder(use_cftime=False).decode(variable).values
    except (ValueError, OverflowError):
        dates = xr.coders.CFDatetimeCoder(use_cftime=True).decode(variable).values
    return _as_numpy_if_possible(dates).reshape(numbers.shape)


def _as_numpy_if_possible(dates: np.ndarray) -> np.ndarray:
    """Convert cftime dates of the real calendar to NumPy dates, if their years allow it.

    Recent dates arrive as cftime's when the origin of their units is old, such as the year 1.
    """
    if dates.dtype != object or dates.size == 0 or calendar_of(dates) not in REAL_CALENDARS:
        return dates
    if not fit_in_nanoseconds(dates.min().year, dates.max().year):
        return dates
    return np.array([date.isoformat() for date in dates], "datetime64[ns]")


# Finding the time axis of a dataset

_YEAR_NAMES = ("year", "years", "yr")

_SHORTEST_DAY = 0.9
"""Steps of fewer days than this are shorter than daily."""


class FoundDates(NamedTuple):
    """The dates along a dimension."""

    stamps: np.ndarray
    replaced: list[str]
    """The other variables that these dates make redundant, such as the time bounds."""
    attrs: dict[Any, Any]
    """The attributes that say which months each sample covers, if that is known."""


def time_dimension(data: xr.DataArray | xr.Dataset, time_dim: str | None = None) -> str:
    """Return the name of the time dimension: `time_dim` if it is given, or else the one found."""
    if not isinstance(data, xr.DataArray | xr.Dataset):
        raise TypeError(f"expected an xarray DataArray or Dataset, not {type(data).__name__}")
    dims = [str(dim) for dim in data.dims]
    if time_dim is not None:
        if time_dim not in dims:
            raise ValueError(f"time_dim={time_dim!r} is not among the dimensions {dims}")
        return time_dim

    found = _possible_time_dimensions(data, dims)
    has_scalar_time = "time" in data.coords and data["time"].ndim == 0
    if not found and (not dims or has_scalar_time):
        raise ValueError("the data have no time dimension: pass a series, not one time or value")
    if len(found) != 1:
        raise ValueError(f"cannot tell which of {dims} is time: name it 'time', or pass time_dim")
    return found[0]


def _possible_time_dimensions(data: xr.DataArray | xr.Dataset, dims: list[str]) -> list[str]:
    """Return the dimensions that show the strongest sign of being time."""
    if "time" in dims:
        return ["time"]
    with_dates = [dim for dim in dims if dim in data.coords and is_dates(data[dim])]
    if with_dates:
        return with_dates
    marked_as_time = [
        dim for dim in dims if dim.lower() in TIME_NAMES or data[dim].attrs.get("axis") == "T"
    ]
    if marked_as_time:
        return marked_as_time
    return [dim for dim in dims if dim.lower() in _YEAR_NAMES or is_age(dim)]


def with_decoded_dates(data: Data, dim: str) -> Data:
    """Return the data with decoded dates along `dim`, and without their time bounds.

    If there are no dates, ages become years of the common era, and other numbers stay.
    """
    data = _remove_time_zone(data, dim)
    variables = data.variables if isinstance(data, xr.Dataset) else data.coords.variables
    found = find_dates(variables, dim)
    if found is None:
        return _label_as_years(data, dim)
    is_unchanged = (
        not found.replaced
        and is_dates(data[dim])
        and np.array_equal(found.stamps, data[dim].values)
    )
    if is_unchanged:
        return data
    return data.drop_vars(found.replaced).assign_coords({dim: (dim, found.stamps, found.attrs)})


def _remove_time_zone(data: Data, dim: str) -> Data:
    """Replace dates that have a time zone with dates that have none.

    Daily and longer steps keep their local days and months. Shorter steps are converted to UTC,
    which has no summer time.
    """
    index: Any = data.indexes.get(dim)
    if not getattr(index, "tz", None):
        return data
    local_times = index.tz_localize(None)
    if median_step_days(local_times) < _SHORTEST_DAY:
        return data.assign_coords({dim: index.tz_convert(None)})
    return data.assign_coords({dim: local_times})


def _label_as_years(data: Data, dim: str) -> Data:
    """Give a numeric axis the unit "year", if it holds ages or is named as years without a unit."""
    if dim not in data.coords or data[dim].dtype.kind not in NUMERIC_KINDS:
        return data
    values = data[dim].values
    attrs = data[dim].attrs
    description = " ".join(str(attrs[key]) for key in ("long_name", "units") if key in attrs)
    full_description = f"{dim} {description}".strip()
    # An axis that was converted before keeps its name, such as "age", and has the unit "year".
    may_be_converted = attrs.get("units") == "year"
    if is_age(description) or (is_age(full_description) and not may_be_converted):
        values = years_from_age(values, full_description)
    elif dim.lower() not in _YEAR_NAMES or "units" in attrs:
        return data
    return data.assign_coords({dim: (dim, values, {"units": "year"})})


def find_dates(variables: Mapping[Any, xr.Variable], dim: str) -> FoundDates | None:
    """Return the dates along `dim`, or None if no variable holds any.

    NEMO's ``time_centered`` is preferred, then the coordinate of `dim`, then the other usual
    names. A stamp at the end of its interval, like CESM's January on 1 February, is moved to the
    middle of the interval.
    """
    for name in dict.fromkeys(("time_centered", dim, *TIME_NAMES)):
        time = variables.get(name)
        if time is None or time.dims != (dim,):
            continue
        stamps = _dates_of_variable(time, time.attrs)
        if stamps is None:
            continue

        replaced = [] if name == dim else [name]
        name_of_bounds = _find_bounds(variables, name)
        if name_of_bounds and dim in variables[name_of_bounds].dims:
            replaced.append(name_of_bounds)
        bounds = sample_bounds(variables, name)
        if bounds is None:
            attrs = coverage.kept_attrs(time.attrs)
            return FoundDates(_allow_for_lost_bounds(stamps, time), replaced, attrs)
        attrs = coverage.attrs_from_bounds(bounds)
        return FoundDates(_move_end_stamps_to_middle(stamps, bounds), replaced, attrs)
    return None


def _dates_of_variable(variable: xr.Variable, attrs: dict[Hashable, Any]) -> np.ndarray | None:
    """Return the dates of a variable that holds periods, dates or encoded dates, or else None."""
    if isinstance(variable, xr.IndexVariable):
        index = variable.to_index()
        if isinstance(index, pd.PeriodIndex):
            return index.to_timestamp().values
    variable = load_coordinate(variable)
    if is_dates(variable):
        return variable.values
    if variable.dtype.kind in NUMERIC_KINDS:
        return decode(variable.values, attrs)
    return None


def bounds_name(data: xr.Dataset, name: Hashable) -> str | None:
    """Return the name of the variable that holds a coordinate's bounds, or None if it is absent."""
    return _find_bounds(data.variables, name)


def _find_bounds(variables: Mapping[Any, xr.Variable], name: Hashable) -> str | None:
    """Look for a coordinate's bounds under the name that it declares, then the usual names."""
    usual_names = [f"{name}_{suffix}" for suffix in BOUNDS_SUFFIXES]
    for candidate in [_declared_bounds_name(variables[name]), *usual_names]:
        if candidate in variables:
            return candidate
    return None


def _declared_bounds_name(variable: xr.Variable) -> str | None:
    return variable.attrs.get("bounds") or variable.encoding.get("bounds")


def sample_bounds(variables: Mapping[Any, xr.Variable], name: Hashable) -> np.ndarray | None:
    """Return the dates at which each sample of a time variable starts and ends, as (time, 2).

    Return None if the bounds are absent or unusable, as they are when they hold only fill values.
    """
    time = variables[name]
    name_of_bounds = _find_bounds(variables, name)
    if not name_of_bounds or time.dims[0] not in variables[name_of_bounds].dims:
        return None
    stored = variables[name_of_bounds]
    try:
        # Bounds without units or a calendar of their own take those of the time variable.
        bounds = _dates_of_variable(stored.transpose(*time.dims, ...), time.attrs | stored.attrs)
    except (ValueError, OverflowError):
        return None
    if bounds is None or bounds.shape[1:] != (2,) or len(bounds) == 0:
        return None
    starts, ends = bounds.T
    return bounds if (starts < ends).all() else None


def _move_end_stamps_to_middle(stamps: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """Move each stamp at or after the end of its interval to the middle of that interval."""
    if calendar_of(bounds) != calendar_of(stamps):  # Such dates cannot be compared.
        return stamps
    starts, ends = bounds.T
    middles = starts + (ends - starts) / 2
    return np.where(stamps >= ends, middles, stamps)


def lost_bounds(data: xr.DataArray | xr.Dataset) -> str | None:
    """Return the name of time bounds that are declared and absent, if the stamps need them.

    Stamps at midnight need them, as they may be the beginnings or the ends of their intervals.
    """
    variables = data.variables if isinstance(data, xr.Dataset) else data.coords.variables
    dim = time_dimension(data)
    time = variables.get(dim)
    if time is None or not is_dates(time) or _find_bounds(variables, dim):
        return None
    index = as_index(time.values)
    is_in_months = len(index) > 1 and median_step_days(time.values) >= SHORTEST_MONTH_DAYS
    if np.any(index.hour) or (is_in_months and np.any(index.day != 1)):
        return None
    return _declared_bounds_name(time)


def _allow_for_lost_bounds(stamps: np.ndarray, time: xr.Variable) -> np.ndarray:
    """Return the stamps of a time variable that has no usable bounds.

    If it declares bounds and all its stamps are at midnight, they may mark the ends of their
    intervals. Stamps that look like CESM's are moved back by half a day, into their intervals,
    with a warning. Stamps that show only some of the signs stay, with a warning.
    """
    name_of_bounds = _declared_bounds_name(time)
    index = as_index(stamps)
    if not name_of_bounds or len(index) == 0 or np.any(index.hour) or np.any(index.minute):
        return stamps

    on_first_of_month = bool(np.all(index.day == 1))
    is_noleap = calendar_of(stamps) == "noleap"
    february_to_january = len(index) >= 12 and index.month[0] == 2 and index.month[-1] == 1
    has_cesm_name = name_of_bounds == "time_bound"
    looks_like_cesm = is_noleap and (has_cesm_name or (on_first_of_month and february_to_january))

    problem = f"the time bounds {name_of_bounds!r} are absent"
    remedy = "To be sure, pass the whole Dataset, or a file that has them"
    if looks_like_cesm:
        warn(
            f"{problem}, and the stamps look like CESM's, which end their intervals: 1 February "
            f"was taken to mean January. {remedy}"
        )
        return stamps - datetime.timedelta(hours=12)
    if on_first_of_month and (is_noleap or february_to_january):
        warn(
            f"{problem}. If each stamp marks the end of its month, as CESM's do, the data are "
            f"dated a month late. {remedy}"
        )
    return stamps
