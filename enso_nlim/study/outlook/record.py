"""Make the record that a forecast starts from: the index and its predictors, month by month.

The index alone sets the start and the base period. A predictor that cannot serve is named and left
out. Each month holds only what was known at its end, so a three-month mean is dated by its last.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from ...data import fields, times
from ...errors import warn
from ...prepare import history
from ...prepare.reading import with_running_mean
from ...prepare.timeaxis import read_axis
from .indices import Column

MIN_YEARS = 15
"""The shortest record from which a model is fitted and its skill is estimated."""

_MOST_MONTHS_LATE = 2
"""A predictor may end this long before the index, as NOAA's may. The start then waits for it."""
_NOTABLE_LOSS_YEARS = 5
"""A predictor is named if it lacks more of the index's years than this."""
_CORRELATION_OF_COPIES = 0.995
"""Anomalies that correlate this well are one quantity, as an SOI and its standardised form are."""
_IMPOSSIBLE_STEP = 8
"""A change in one month of this many usual changes is a slip, if it is also twice any other."""
_DOUBTFUL_STEP = 5
"""A last change of this many usual changes is named, if it is also the largest in the record."""
_MEMORY_OF_SMOOTHED_STEPS = 0.68
"""Successive changes of observed indices correlate by up to 0.5, or by 0.7 after a running mean."""
_FAHRENHEIT_MEANS = (45, 200)
"""An SST whose mean is within this range is neither in °C nor in kelvin."""
_SST_SPREADS = (0.1, 3.0)
"""The standard deviation of the anomalies of any ENSO index lies within this range, in °C."""


@dataclass(frozen=True, eq=False)
class _Series:
    """A column by month numbers, without its missing values."""

    name: str
    values: pd.Series
    attrs: dict
    is_running_mean: bool

    @property
    def first(self) -> int:
        return int(self.values.index[0])

    @property
    def last(self) -> int:
        return int(self.values.index[-1])

    @property
    def anomalies(self) -> pd.Series:
        return self.values - self.values.groupby(self.values.index % 12).transform("mean")


def make_record(
    index: Column, predictors: Sequence[Column], init: str | None, needs_all: bool
) -> xr.Dataset:
    """Return the index and then its predictors, from the index's first month up to the start.

    `init` is the start as YYYY-MM. `needs_all` is for a saved model, which can do without no
    predictor, but needs no long record.
    """
    series = [_by_month(column) for column in (index, *predictors)]
    if series[0].values.empty:
        raise ValueError(f"every value of {index.name!r} is missing")
    start = _latest_start(series) if init is None else _parse_month(init)
    _require_start(series[0], start)
    target, *others = (_until(one, start) for one in series)
    if needs_all:
        for other in series[1:]:
            _require_start(other, start)
    else:
        if len(target.values) < 12 * MIN_YEARS:
            raise ValueError(
                f"a forecast and its skill need {MIN_YEARS} years of data before the start"
            )
        _require_unit_of_an_sst(target)
        others = _usable_predictors(target, series[1:], start)
    for one in (target, *others):
        _check_steps(one)
        _warn_if_smoothed(one)

    months = np.arange(target.first, start + 1)
    variables = {
        one.name: ("time", one.values.reindex(months).to_numpy(), one.attrs)
        for one in (target, *others)
    }
    return xr.Dataset(variables, {"time": times.month_starts(months)})


def _by_month(column: Column) -> _Series:
    """Return a column's monthly means, or its three-month means at their last months."""
    values = column.values
    if values.dims != ("time",):
        raise ValueError(f"{column.name!r} is along {values.dims}: forecast it in Python")
    if not times.is_dates(values["time"]):
        raise ValueError("a forecast by seasons needs monthly indices with dates")
    step_days = times.median_step_days(values["time"])
    if step_days < times.SHORTEST_MONTH_DAYS:
        values = _monthly_means(values.dropna("time"), step_days)
    elif read_axis(values["time"]).months != 1:
        raise ValueError(f"a forecast by seasons needs monthly indices, and {column.name!r} is not")

    months = times.month_numbers(values["time"])
    attrs = dict(values.attrs)
    running_means = [step for own in history.read(values) for step in own.running_means]
    is_running_mean = bool(running_means) or column.is_named_as_seasons
    if is_running_mean:
        step = running_means[-1] if running_means else history.Smoothed(3, center=True)
        months = months + step.ahead
        attrs = with_running_mean(attrs, step.window, center=False)
    return _Series(column.name, pd.Series(values.values, months).dropna(), attrs, is_running_mean)


def _monthly_means(values: xr.DataArray, step_days: float) -> xr.DataArray:
    """Average weeks or days to months, without a month that has only begun at either end."""
    if not len(values):
        return values
    months = times.month_numbers(values["time"])
    dates = values["time"].dt
    if int(dates.day[0]) > step_days:
        values = values[months > months[0]]
    if int(dates.days_in_month[-1] - dates.day[-1]) >= step_days:
        values = values[times.month_numbers(values["time"]) < months[-1]]
    return fields.monthly_means(values, step_days)


def _parse_month(init: str) -> int:
    """Return YYYY-MM as the number of months since January of year 0."""
    match = re.fullmatch(r"(?P<year>\d{4})-(?P<month>0?[1-9]|1[0-2])", init)
    if not match:
        raise ValueError(f"--init must be a month such as 2015-05, not {init!r}")
    return 12 * int(match["year"]) + int(match["month"]) - 1


def _name(month: int) -> str:
    return times.month_names([month])


def _latest_start(series: Sequence[_Series]) -> int:
    """Return the index's last month, or a month or two before it if a predictor ends there."""
    index, *predictors = series
    earliest = index.last - _MOST_MONTHS_LATE
    late = [one for one in predictors if len(one.values) and earliest <= one.last < index.last]
    start = min((one.last for one in late), default=index.last)
    if late:
        ends = ", ".join(f"{one.name!r} in {_name(one.last)}" for one in late)
        warn(
            f"the forecast starts in {_name(start)}, where every series has a value: "
            f"{index.name!r} ends in {_name(index.last)}, but {ends}. To go on without them, pass "
            f"--init {_name(index.last)}"
        )
    return start


def _require_start(series: _Series, start: int) -> None:
    """Refuse a series without the start and the month before it, which the first season needs."""
    needed = [start - 1, start]
    absent = np.setdiff1d(needed, series.values.index)
    if len(absent):
        present = f"{_name(series.first)} to {_name(series.last)}" if len(series.values) else "none"
        raise ValueError(
            f"a start in {_name(start)} needs {series.name!r} in {times.month_names(absent)}; its "
            f"values run from {present}"
        )


def _until(series: _Series, start: int) -> _Series:
    return replace(series, values=series.values.loc[:start])


def _require_unit_of_an_sst(index: _Series) -> None:
    mean = index.values.mean()
    if _FAHRENHEIT_MEANS[0] < mean < _FAHRENHEIT_MEANS[1]:
        raise ValueError(
            f"the index must be an SST in °C or kelvin, but {index.name!r} has a mean of "
            f"{mean:.3g}: convert it, if it is in °F"
        )
    spread = index.anomalies.std()
    if not _SST_SPREADS[0] < spread < _SST_SPREADS[1]:
        raise ValueError(
            f"the index must be an SST in °C, but the anomalies of {index.name!r} have a standard "
            f"deviation of {spread:.3g}: check its unit, and any code for gaps with --missing"
        )


def _usable_predictors(index: _Series, predictors: Sequence[_Series], start: int) -> list[_Series]:
    """Return the predictors that can serve, up to the start, and name those that cannot."""
    kept: list[_Series] = []
    complete = index.values.index
    for whole in predictors:
        predictor = _until(whole, start)
        shared = complete.intersection(predictor.values.index)
        problem = _problem_of_predictor(whole, start, len(shared))
        problem = problem or _copy_among(predictor, [index, *kept])
        if problem:
            warn(f"{whole.name!r} is left out, because it {problem}")
            continue
        lost_years = (len(complete) - len(shared)) / 12
        if lost_years > _NOTABLE_LOSS_YEARS:
            warn(
                f"{whole.name!r} lacks {lost_years:.0f} of the years that {index.name!r} has, so "
                f"the model is fitted to {len(shared) / 12:.0f} years, from {_name(shared[0])}"
            )
        complete = shared
        kept.append(predictor)
    return kept


def _problem_of_predictor(predictor: _Series, start: int, shared_months: int) -> str:
    if predictor.values.empty:
        return "has no values"
    if predictor.last < start:
        last = _name(predictor.last)
        return f"ends in {last}, before the start. To forecast from there, pass --init {last}"
    if start not in predictor.values.index:
        return f"has no value at the start in {_name(start)}"
    if shared_months < 12 * MIN_YEARS:
        return f"would leave only {shared_months / 12:.0f} years to fit, and {MIN_YEARS} are needed"
    if predictor.anomalies.std() <= 1e-9 * predictor.values.abs().max():
        return "is constant, apart from its climatology"
    return ""


def _copy_among(predictor: _Series, earlier: Sequence[_Series]) -> str:
    for other in earlier:
        if abs(predictor.anomalies.corr(other.anomalies)) > _CORRELATION_OF_COPIES:
            return f"repeats {other.name!r}"
    return ""


def _check_steps(series: _Series) -> None:
    """Refuse an impossible value in the last two months. Warn of a doubtful or an earlier one."""
    anomalies = series.anomalies.reindex(np.arange(series.first, series.last + 1))
    steps = anomalies.diff().abs().dropna()
    if len(steps) < 12 * 5:
        return
    month = int(steps.idxmax())
    usual = steps.median() / 0.6745  # This is the standard deviation of normal steps.
    # One wrong value makes two steps: to it and from it.
    others = steps.drop([month - 1, month, month + 1], errors="ignore")
    is_impossible = steps[month] > max(_IMPOSSIBLE_STEP * usual, 2 * others.max())
    is_doubtful = month >= series.last - 1 and steps[month] > _DOUBTFUL_STEP * usual
    if not (is_impossible or is_doubtful):
        return
    if abs(anomalies[month - 1]) > abs(anomalies[month]) and steps.get(month - 1, 0) > others.max():
        month -= 1
    problem = (
        f"{series.name!r} is {series.values[month]:g} in {_name(month)}, after a change of "
        f"{steps.max():.3g} that is outside the range of all others in the record"
    )
    if month < series.last - 1 or not is_impossible:
        warn(f"{problem}: check that value")
        return
    raise ValueError(f"{problem}: correct it, or start before it with --init {_name(month - 1)}")


def _warn_if_smoothed(series: _Series) -> None:
    """Warn of a series that is taken for monthly means, but is as smooth as a running mean."""
    if series.is_running_mean or len(series.values) < 12 * MIN_YEARS:
        return
    steps = series.anomalies.reindex(np.arange(series.first, series.last + 1)).diff()
    if steps.autocorr() > _MEMORY_OF_SMOOTHED_STEPS:
        warn(
            f"{series.name!r} is as smooth as a running mean, but is taken for monthly means. If "
            "it is one, the chances and the skill are wrong: give the monthly values, or date "
            "three-month means by seasons such as DJF"
        )
