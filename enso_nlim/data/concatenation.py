"""Joining one variable of many files along time."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..errors import warn
from . import coverage, netcdf, times, units
from .netcdf import Header
from .stack import Stack, StoredStep

CHUNK_BYTES = 64e6
"""A dask chunk has as many whole time steps as fit in this size, and at least one."""

_DAYS_OF_MONTHLY_STAMPS = (1, 14, 15, 16, 17)
"""A monthly mean is usually stamped at the start or in the middle of its month."""

_MONTHS_OF_LONGER_STEPS = (3, 12)
"""Stamps at multiples of these steps are seasonal or annual data, not monthly data with gaps."""

_MOST_TIMES_IN_MESSAGES = 6


class JoinedField(NamedTuple):
    """A variable of many files, as one lazy array."""

    field: xr.DataArray
    sample_days: float
    """The days that one sample stands for. It is infinite if the times are not dates."""


class _TimeAxis(NamedTuple):
    """The stamps of a variable in order, and where each step is stored, if it is."""

    stamps: np.ndarray
    steps: list[StoredStep | None]


def concatenate(name: str, headers: list[Header], template: xr.DataArray) -> JoinedField:
    """Join the variable `name` of several files in order of time, without reading its values.

    `template` is the variable at one time, and gives the other dimensions, the type and the
    attributes. Monthly and longer steps are stamped on the first of the month, and their gaps
    are filled with NaN.
    """
    _require_joinable(name, headers)
    stamps = _concatenate_stamps(name, headers)
    steps = [
        StoredStep(header.path, position)
        for header in headers
        for position in range(len(header.stamps))
    ]
    sample_days = _days_per_sample(stamps, headers[0])

    if times.is_dates(stamps) and sample_days >= times.SHORTEST_MONTH_DAYS:
        axis = _monthly_axis(name, stamps, steps)
    else:
        _require_no_duplicates(name, stamps, stamps, steps)
        order = np.argsort(stamps)
        axis = _TimeAxis(stamps[order], [steps[i] for i in order])
    field = _lazy_field(name, axis, headers, template)
    if times.is_dates(stamps):
        field["time"].attrs = coverage.on_month_starts(stamps, headers[0].time_attrs or {}).attrs
    return JoinedField(field, sample_days)


def describe_times(stamps: np.ndarray) -> str:
    """List the first few times for a message. Dates are listed by their months."""
    if times.is_dates(stamps):
        months = np.unique(times.month_numbers(stamps))
        return times.month_names(months, _MOST_TIMES_IN_MESSAGES)
    return str(stamps[:_MOST_TIMES_IN_MESSAGES])


def _require_joinable(name: str, headers: list[Header]) -> None:
    """Raise a ValueError if the files differ in a variable's sizes or units, or lack dates.

    A single file may have plain numbers for its times.
    """
    first = headers[0]
    expected = first.fields[name]
    for header in headers:
        layout = header.fields[name]
        if layout.sizes != expected.sizes or not units.agree(layout.units, expected.units):
            raise ValueError(
                f"{name!r} has the sizes {expected.sizes} and the units {expected.units!r} in "
                f"{first.path}, but {layout.sizes} and {layout.units!r} in {header.path}: open "
                "them one by one"
            )
        needs_dates = len(headers) > 1
        if len(header.stamps) == 0 or (needs_dates and not times.is_dates(header.stamps)):
            raise ValueError(
                f"{header.path} has no dates: its time needs units such as 'days since 1900-01-01'"
            )


def _concatenate_stamps(name: str, headers: list[Header]) -> np.ndarray:
    """Return the stamps of all the files, in the order of the files and as dates of one type.

    Files in different calendars are joined by month, if no month occurs twice.
    """
    parts = [header.stamps for header in headers]
    calendars = {times.calendar_of(part) or "standard" for part in parts}
    if len(calendars) > 1:
        problem = f"the files of {name!r} mix the calendars {sorted(calendars)}"
        months = np.concatenate([times.month_numbers(part) for part in parts])
        if len(np.unique(months)) < len(months):
            raise ValueError(problem)
        # ERSST mixes the real calendar with one of 360 days, so such a mix gets no warning.
        if calendars.isdisjoint(times.REAL_CALENDARS):
            warn(f"{problem}: are they one run?")
        return times.month_starts(months)
    if len({part.dtype.kind for part in parts}) > 1:  # Only some of the years fit NumPy's dates.
        parts = [times.as_cftime(part) for part in parts]
    return np.concatenate(parts)


def _days_per_sample(stamps: np.ndarray, first_file: Header) -> float:
    """Return the days that one sample stands for, or infinity if the stamps are not dates.

    If there is only one date and the file does not say, a date at the start or in the middle of
    a month stands for that month, and any other for a day.
    """
    if not times.is_dates(stamps):
        return np.inf
    if len(np.unique(stamps)) > 1:
        return times.median_step_days(stamps)
    if first_file.sample_days:
        return first_file.sample_days
    day_of_month = times.as_index(stamps).day[0]
    return 30 if day_of_month in _DAYS_OF_MONTHLY_STAMPS else 1


def _require_no_duplicates(
    name: str, labels: np.ndarray, stamps: np.ndarray, steps: list[StoredStep]
) -> None:
    """Raise a ValueError if two steps have the same label: their stamp or their month number.

    The message lists the repeated times, and the files that hold the first of them.
    """
    is_repeated = pd.Index(labels).duplicated(keep=False)
    if not is_repeated.any():
        return
    first_repeated = labels[is_repeated][0]
    paths = dict.fromkeys(str(steps[i].path) for i in np.flatnonzero(labels == first_repeated))
    raise ValueError(
        f"duplicate times of {name!r}: {describe_times(stamps[is_repeated])}; "
        f"see {' and '.join(paths)}"
    )


def _monthly_axis(name: str, stamps: np.ndarray, steps: list[StoredStep]) -> _TimeAxis:
    """Put monthly, seasonal or annual steps on a regular axis, and warn of any that are missing."""
    months = times.month_numbers(stamps)
    _require_no_duplicates(name, months, stamps, steps)
    step_of_month = dict(zip(months, steps, strict=True))

    present = np.sort(months)
    all_months = np.arange(present[0], present[-1] + 1, _months_per_step(present))
    absent = np.setdiff1d(all_months, present)
    if len(absent) > 0:
        warn(f"{name!r} is missing, and NaN, at {times.month_names(absent)}")
    return _TimeAxis(
        stamps=times.month_starts(all_months, times.calendar_of(stamps)),
        steps=[step_of_month.get(month) for month in all_months],
    )


def _months_per_step(sorted_months: np.ndarray) -> int:
    """Return 3 or 12 if three or more months are spaced as seasons or years are, and else 1."""
    if len(sorted_months) < 3:
        return 1
    common_step = coverage.months_per_step(sorted_months)
    return common_step if common_step in _MONTHS_OF_LONGER_STEPS else 1


def _lazy_field(
    name: str, axis: _TimeAxis, headers: list[Header], template: xr.DataArray
) -> xr.DataArray:
    """Return a variable as a DataArray on dask, chunked along time, whose coordinate is time."""
    import dask.array as da
    from dask.base import tokenize

    dims = tuple(map(str, template.dims))
    dtype = np.result_type(template.dtype, np.float32)
    stack = Stack(name, dims, (len(axis.steps), *template.shape), dtype, axis.steps)

    bytes_per_step = max(template.size * dtype.itemsize, 1)
    steps_per_chunk = int(max(1, CHUNK_BYTES // bytes_per_step))
    # With the times of modification in its name, dask does not reuse values of a rewritten file.
    modification_times = [header.path.stat().st_mtime_ns for header in headers]
    values = da.from_array(
        stack,
        chunks=(steps_per_chunk, *template.shape),
        name=f"open-fields-{tokenize(name, axis.steps, modification_times)}",
        meta=np.empty((0,) * stack.ndim, dtype),
    )

    field = xr.DataArray(
        values,
        coords={"time": axis.stamps},
        dims=("time", *dims),
        name=name,
        attrs=netcdf.without_packing_attrs(template.attrs),
    )
    if "coordinates" in template.encoding:
        field.encoding["coordinates"] = template.encoding["coordinates"]
    return field
