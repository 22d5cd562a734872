"""Dates in any calendar: decoding them, and counting their months."""

import re
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, TypeVar

import cftime
import numpy as np
import pandas as pd
import xarray as xr

Data = TypeVar("Data", xr.DataArray, xr.Dataset)
TIME_NAMES = ("time", "time_centered", "time_counter", "valid_time", "t", "date", "time_instant")
BOUNDS_SUFFIXES = ("bnds", "bounds", "bound")


def here(variable: xr.Variable) -> xr.Variable:
    """Load a small label that ``chunk()`` made lazy, without a trip to the user's scheduler."""
    return variable.compute(scheduler="synchronous") if variable.chunks else variable


def is_dates(values: Any) -> bool:
    """Whether an array or index holds NumPy or cftime dates."""
    if values.dtype.kind == "M":
        return True
    filled = values.dtype == object and values.size > 0
    return filled and isinstance(np.asarray(values).flat[0], cftime.datetime)


def as_index(dates: Any) -> Any:
    """A DatetimeIndex or a CFTimeIndex."""
    dates = np.asarray(dates).ravel()
    return pd.DatetimeIndex(dates) if dates.dtype.kind == "M" else xr.CFTimeIndex(dates)


def as_cftime(dates: np.ndarray) -> np.ndarray:
    if dates.dtype.kind != "M":
        return dates
    return np.array([cftime.DatetimeGregorian(*d.timetuple()[:6]) for d in as_index(dates)])


def usual_days(dates: Any) -> float:
    """The median step between distinct dates; infinite for a single date."""
    index = as_index(dates).unique().sort_values()
    elapsed = elapsed_days(index)
    return float(np.median(np.diff(elapsed))) if len(index) > 1 else np.inf


def elapsed_days(stamps: Any) -> np.ndarray:
    """Days since the first stamp. Subtracting indexes would overflow after 292 years."""
    values = np.asarray(stamps.values)
    if values.dtype.kind == "M":
        values = values.astype("datetime64[us]")
    return (values - values[0]).astype("timedelta64[us]") / np.timedelta64(1, "D")


def month_numbers(dates: Any) -> np.ndarray:
    """Months since January of year 0, in the shape of `dates`."""
    dates = np.asarray(dates)
    if dates.dtype.kind == "M":
        return dates.astype("datetime64[M]").astype(np.int64) + 1970 * 12
    return np.array([d.year * 12 + d.month - 1 for d in dates.ravel()], int).reshape(dates.shape)


def month_starts(months: Any, calendar: str | None = None) -> np.ndarray:
    """First-of-month dates: NumPy's where they can be, else cftime's."""
    months = np.asarray(months, dtype=np.int64)
    if calendar is None and months.min() >= 1678 * 12 and months.max() < 2262 * 12:
        return (months - 1970 * 12).astype("datetime64[M]").astype("datetime64[ns]")
    calendar = calendar or "proleptic_gregorian"
    return np.array([cftime.datetime(m // 12, m % 12 + 1, 1, calendar=calendar) for m in months])


def month_names(months: Iterable[int], most: int = 6) -> str:
    """'1997-12, 1998-01 and 3 more'."""
    names = [f"{m // 12:04d}-{m % 12 + 1:02d}" for m in months]
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def decode(values: Any, attrs: dict[Hashable, Any]) -> np.ndarray | None:
    """Dates from numbers with CF units, or None if the units name no date."""
    units, calendar = str(attrs.get("units", "")).strip(), attrs.get("calendar", "standard")
    calendar = {"360": "360_day", "365": "365_day"}.get(calendar, str(calendar).lower())
    if not re.search(r"\bsince\b", units):
        return None
    if not np.all(np.abs(values) < 1e30):
        raise ValueError("some times are missing")
    if monthly := re.match(r"(?i)(month|year)s? +since +(\d+)(?:-(\d+))?(?:-(\d+))?", units):
        step, year, month, day = monthly.groups()
        elapsed = np.asarray(values, dtype=float) * (1 if step.lower() == "month" else 12)
        origin = int(year) * 12 + int(month or 1) - 1 + (int(day or 1) - 1) / 31
        months = np.floor(origin + elapsed + 0.01)
        return month_starts(months.ravel()).reshape(months.shape)
    numbers = np.asarray(values, dtype=float) if values.dtype.kind == "f" else np.asarray(values)
    variable = xr.Variable("n", numbers.ravel(), {"units": units, "calendar": calendar})
    try:
        dates = xr.coders.CFDatetimeCoder(use_cftime=False).decode(variable).values
    except (ValueError, OverflowError):
        dates = xr.coders.CFDatetimeCoder(use_cftime=True).decode(variable).values
    return dates.reshape(numbers.shape)


def time_dimension(data: xr.DataArray | xr.Dataset, time_dim: str | None = None) -> str:
    """The name of the time dimension."""
    dims = [str(dim) for dim in data.dims]
    if time_dim is not None:
        if time_dim not in dims:
            raise ValueError(f"time_dim={time_dim!r} is not among the dimensions {dims}")
        return time_dim
    found = (
        [dim for dim in dims if dim == "time"]
        or [dim for dim in dims if dim in data.coords and is_dates(data[dim])]
        or [dim for dim in dims if dim.lower() in TIME_NAMES or data[dim].attrs.get("axis") == "T"]
    )
    if len(found) != 1:
        raise ValueError(f"cannot tell which of {dims} is time: name it 'time', or pass time_dim")
    return found[0]


def _bounds(variables: Mapping[Any, xr.Variable], name: Hashable) -> str | None:
    named = variables[name].attrs.get("bounds") or variables[name].encoding.get("bounds")
    options = [named, *(f"{name}_{suffix}" for suffix in BOUNDS_SUFFIXES)]
    return next((option for option in options if option in variables), None)


def bounds_name(data: xr.Dataset, name: Hashable) -> str | None:
    """The variable that holds the bounds of a coordinate, if it is there."""
    return _bounds(data.variables, name)


def find_dates(
    variables: Mapping[Any, xr.Variable], dim: str
) -> tuple[np.ndarray | None, list[str]]:
    """The dates along `dim`, if any, and the other variables that they replace.

    A stamp on the upper bound of its interval, like CESM's January on 1 February, moves to the
    interval's middle.
    """
    for name in dict.fromkeys(("time_centered", dim, *TIME_NAMES)):
        clock = variables.get(name)
        if clock is None or clock.dims != (dim,) or (stamps := _dates(clock, clock.attrs)) is None:
            continue
        spent = [name] if name != dim else []
        if (bounds := _bounds(variables, name)) and dim in variables[bounds].dims:
            edges = _dates(
                variables[bounds].transpose(dim, ...), clock.attrs | variables[bounds].attrs
            )
            if (
                edges is not None
                and edges.dtype.kind == stamps.dtype.kind
                and edges.shape[1:] == (2,)
            ):
                middle = edges[:, 0] + (edges[:, 1] - edges[:, 0]) / 2
                stamps = np.where(stamps >= edges[:, 1], middle, stamps)
            spent.append(bounds)
        return stamps, spent
    return None, []


def dated(data: Data, dim: str) -> Data:
    """Put real dates on `dim`, and drop the time bounds. A plain numeric axis passes unchanged."""
    holder = data if isinstance(data, xr.Dataset) else data.coords
    stamps, spent = find_dates(holder.variables, dim)
    if stamps is None or (not spent and is_dates(data[dim])):
        return data
    return data.drop_vars(spent).assign_coords({dim: stamps})


def _dates(variable: xr.Variable, attrs: dict[Hashable, Any]) -> np.ndarray | None:
    if isinstance(variable, xr.IndexVariable) and isinstance(
        index := variable.to_index(), pd.PeriodIndex
    ):
        return index.to_timestamp().values
    variable = here(variable)
    if is_dates(variable):
        return variable.values
    return decode(variable.values, attrs) if variable.dtype.kind in "fiu" else None
