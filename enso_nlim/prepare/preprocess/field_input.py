"""Take the fields that a user gives, read their grids, and put them on common times."""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from ...data import coordinates, coverage, times
from ...errors import warn
from .. import history
from ..grids import regions
from ..grids.grid import Grid
from ..timeaxis import PER_YEAR, TimeAxis, axis_from, read_axis, sort_by_time

_NAMED_STEPS = {"daily": 1, "weekly": 7, "monthly": 30.4, "annual": PER_YEAR["day"]}
"""The days in the time steps that a message calls by name."""

_STEP_TOLERANCE = 0.05
"""Time steps that differ by less than this share are the same, as are months of any length."""


@dataclass(frozen=True, eq=False)
class GriddedField:
    """A field whose grid and times have been read."""

    values: xr.DataArray
    """The field as it is stored, which may be lazy. It is sorted along ``time``."""
    grid: Grid
    histories: history.Histories
    suffix: str = ""
    """What its maps append to the names of their grid, so that they differ from the first's."""
    is_kept: np.ndarray | None = None
    """Which samples count, along ``time`` or as (..., time). The rest are read as missing."""

    @property
    def name(self) -> str:
        return str(self.values.name)

    @property
    def time(self) -> xr.DataArray:
        return self.values["time"]

    @property
    def extra_dims(self) -> tuple[Hashable, ...]:
        """The dimensions beside time and the grid, such as an ensemble's members."""
        return tuple(dim for dim in self.values.dims if dim not in ("time", *self.grid.dims))

    @property
    def sample_shape(self) -> tuple[int, ...]:
        """The sizes of the `extra_dims` and of time. A *sample* is one map."""
        return tuple(self.values.sizes[dim] for dim in (*self.extra_dims, "time"))


Fields = dict[str, GriddedField]
"""Fields by name, which all have the same times."""


def gather_fields(data: Any, time_dim: str | None, wanted: Collection[str] = ()) -> Fields:
    """Return the fields of a DataArray, a Dataset, or a dict of either whose grids may differ.

    Of a Dataset that has all the `wanted` fields, only those are read.
    """
    if isinstance(data, dict) and data:
        if all(isinstance(field, GriddedField) for field in data.values()):
            return data
        fields = {name: _read_entry(name, entry, time_dim) for name, entry in data.items()}
        return _with_suffixes(_on_common_times(fields), have_own_coords=True)
    if isinstance(data, xr.DataArray):
        data = data.to_dataset(name=data.name or "field")
    if not isinstance(data, xr.Dataset):
        raise TypeError(f"expected an xarray DataArray or Dataset, not {type(data).__name__}")
    return _with_suffixes(_read_dataset(data, time_dim, wanted), have_own_coords=False)


def _read_entry(name: str, entry: Any, time_dim: str | None) -> GriddedField:
    """Return the field in one entry of a dict. A Dataset there can bring its areas or bounds."""
    if isinstance(entry, xr.DataArray):
        entry = entry.to_dataset(name=name)
    if not isinstance(entry, xr.Dataset):
        raise TypeError(f"{name!r} must be a DataArray or a Dataset, not {type(entry).__name__}")
    fields = _read_dataset(entry, time_dim, [name])
    if len(fields) > 1:
        raise ValueError(f"the Dataset for {name!r} has the fields {list(fields)}: keep one")
    (field,) = fields.values()
    histories = field.histories.labelled(variable=name)
    return replace(field, values=field.values.rename(name), histories=histories)


def _read_dataset(data: xr.Dataset, time_dim: str | None, wanted: Collection[str]) -> Fields:
    data = _sorted_along_time(data, time_dim)
    names = [name for name in regions.field_names(data) if "time" in data[name].dims]
    if not names:
        raise ValueError("EOFs need fields along time, with a latitude and a longitude")
    if wanted and set(wanted) <= set(names):
        names = [name for name in names if name in wanted]

    histories = history.read_series(data, names)
    fields = {}
    for name in names:
        values = coordinates.without_single_level(data[name])
        grid = Grid.read(values, data)
        fields[name] = GriddedField(values.reset_coords(drop=True), grid, histories.of(name))
    return fields


def _sorted_along_time(data: xr.Dataset, time_dim: str | None) -> xr.Dataset:
    """Return the data sorted along a dimension named ``time``, which a single map gets too."""
    if time_dim not in (None, "time"):
        data = data.rename({time_dim: "time"})
    if "time" in data.coords and data["time"].ndim == 0:
        data = data.expand_dims("time")
    data = regions.standardize_time(data)
    if "time" not in data.dims:
        raise ValueError("the fields have no time dimension: name it 'time', or pass time_dim")
    return sort_by_time(data, "time")


def _with_suffixes(fields: Fields, have_own_coords: bool) -> Fields:
    """Give a suffix to each field whose maps could not share a Dataset with the first's.

    In a Dataset, that happens only to a staggered grid, which has the same dimensions.
    """
    first_name, *other_names = fields
    first = fields[first_name].grid
    result = dict(fields)
    for name in other_names:
        grid = fields[name].grid
        may_clash = have_own_coords or (set(grid.dims) == set(first.dims))
        if may_clash and not xr.Dataset(coords=grid.coords).equals(xr.Dataset(coords=first.coords)):
            result[name] = replace(fields[name], suffix=f"_{name}")
    return result


def _on_common_times(fields: Fields) -> Fields:
    """Keep the samples that all the fields have, however each stamps them."""
    first = next(iter(fields.values()))
    numbers = _sample_numbers(fields)
    common = numbers[first.name]
    for own in numbers.values():
        common = np.intersect1d(common, own)
    if not len(common):
        raise ValueError(f"the fields {list(fields)} have no time in common")

    time = first.time.variable
    if times.is_dates(first.time):
        time = coverage.on_month_starts(first.time, first.time.attrs)
    time = time[np.isin(numbers[first.name], common)]
    result = {}
    for name, field in fields.items():
        values = field.values.isel(time=_as_slice(np.flatnonzero(np.isin(numbers[name], common))))
        result[name] = replace(field, values=values.assign_coords(time=time))
    return result


def _as_slice(positions: np.ndarray) -> Any:
    """Return increasing positions as a slice if they have no gap, since files read that faster."""
    has_gaps = positions[-1] - positions[0] >= len(positions)
    return positions if has_gaps else slice(positions[0], positions[-1] + 1)


def _sample_numbers(fields: Fields) -> dict[str, np.ndarray]:
    """Return the number that each sample of each field has on the first field's time axis."""
    first = next(iter(fields.values()))
    if all(field.time.variable.identical(first.time.variable) for field in fields.values()):
        return {name: np.arange(len(first.time)) for name in fields}
    if len({times.is_dates(field.time) for field in fields.values()}) > 1:
        raise ValueError(f"only some of the fields {list(fields)} have dates: give them to all")
    require_one_time_step({name: field.time for name, field in fields.items()})

    longest = max((field.time for field in fields.values()), key=len)
    axes = {name: _read_axis(field.time, longest) for name, field in fields.items()}
    numbers = {}
    for name, axis in axes.items():
        offset = axes[first.name].sample_number_of(axis.with_year(axes[first.name].year))
        if offset is None:
            raise ValueError(
                f"the samples of {name!r} cover other intervals than those of {first.name!r}, so "
                "the fields have no time in common: average them over the same intervals"
            )
        if axis.has_dates and axis.months == 12:
            offset = _offset_of_years(first, fields[name], offset)
        numbers[name] = offset + axis.sample_numbers
    return numbers


def _offset_of_years(first: GriddedField, other: GriddedField, by_calendar_year: int) -> int:
    """Return the number of a yearly field's first sample on the first field's axis.

    The stamps of one winter may lie in different years. So bounds count, and a guess warns.
    """
    pair = (first.time, other.time)
    begins = [coverage.known_beginning(time, time.attrs) for time in pair]
    if begins[0] is not None and begins[1] is not None and (begins[1] - begins[0]) % 12 == 0:
        return (begins[1] - begins[0]) // 12
    own_month, other_month = (int(times.month_numbers(time)[0]) for time in pair)
    if (other_month - own_month) % 12 and not all(map(coverage.plainly_labels_a_year, pair)):
        warn(
            f"the sample of {other.name!r} in {times.month_names([other_month])} is paired with "
            f"that of {first.name!r} in {times.month_names([own_month + 12 * by_calendar_year])}. "
            "If they are not of the same year or season, give both fields the same stamps"
        )
    return by_calendar_year


def _read_axis(time: xr.DataArray, longest: xr.DataArray) -> TimeAxis:
    """Return a field's time axis. One map has the step of the `longest` field, or is a month's."""
    if len(time) > 1:
        return read_axis(time)
    if len(longest) == 1:
        return axis_from(time.values[0], 1 / 12, "year", 1, time.attrs)
    like = read_axis(longest)
    return axis_from(time.values[0], like.interval, like.unit, like.year, time.attrs)


def require_one_time_step(stamps: Mapping[str, xr.DataArray]) -> None:
    """Refuse fields whose usual time steps differ, since a day cannot stand for its month."""
    steps = {name: _usual_step(time) for name, time in stamps.items() if len(time) > 1}
    if not steps or max(steps.values()) <= (1 + _STEP_TOLERANCE) * min(steps.values()):
        return
    described = [f"{name!r} is {_describe_step(stamps[name])}" for name in steps]
    raise ValueError(
        f"the fields have different time steps ({', '.join(described)}): average the finer ones "
        "first, as with resample(time='MS').mean()"
    )


def _usual_step(time: xr.DataArray) -> float:
    """Return the median time step: in days for dates, where a month has its mean length."""
    if not times.is_dates(time):
        return float(np.median(np.diff(time.values.astype(float))))
    days = times.median_step_days(time.values)
    if days < times.SHORTEST_MONTH_DAYS:
        return days
    return _NAMED_STEPS["monthly"] * coverage.months_per_step(times.month_numbers(time))


def _describe_step(time: xr.DataArray) -> str:
    step = _usual_step(time)
    if not times.is_dates(time):
        return f"sampled every {step:.3g}"
    for name, days in _NAMED_STEPS.items():
        if abs(step / days - 1) < _STEP_TOLERANCE:
            return name
    return f"sampled every {step:.3g} days"
