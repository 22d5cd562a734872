"""Subtract a mean and divide by a standard deviation, either of which may follow the seasons.

Nothing may be divided by a standard deviation that is only rounding error. So a step that has just
been learned goes through `without_constant_series` or, in a field, through `with_least_spread`.
The `magnitude` of a series, which is its largest absolute value, tells what rounding error is.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
import xarray as xr

from ....data import times
from ....errors import warn
from ...timeaxis.dating import is_finer_than_months, month_count
from .base_period import select_base_period
from .regression import Pool, evaluate_fit, least_squares

HARMONICS = 4
"""The harmonics of a smooth annual cycle: enough for monsoons, too few to follow the weather."""

_MIN_CYCLE_MONTHS = 18
"""A record that spans fewer months cannot tell a smooth annual cycle from its anomalies."""

_MAX_SPREAD_REDUCTION = 10
"""In its quietest season, a smooth standard deviation is at least the overall one over this."""

_ROUNDING_ERROR = 1e-12
"""A standard deviation of at most this share of a series' magnitude is only rounding error."""

Values = TypeVar("Values", xr.DataArray, xr.Variable)


class _Moments(NamedTuple):
    """The mean and the standard deviation that hold at some times."""

    mean: xr.DataArray
    spread: xr.DataArray | float


@dataclass(frozen=True, eq=False)
class Standardization:
    """The step x → (x − mean) / spread, for each calendar month or for the whole record."""

    mean: xr.DataArray
    """The mean of each series. If it is monthly, it has the dimension ``calendar_month``."""
    spread: xr.DataArray | None
    """The standard deviation in the same form, or None if only the mean is removed."""

    @classmethod
    def monthly(
        cls, data: xr.DataArray, dim: str, base: Any, scaled: bool, pool: Pool = ()
    ) -> "Standardization":
        """Learn each calendar month's mean and, if it is to be `scaled`, standard deviation."""
        data = select_base_period(data, dim, base)
        mean = _monthly_mean(data, dim, pool)
        if not scaled:
            return cls(mean, None)
        anomalies = data - _look_up_months(mean, data[dim], data)
        return cls(mean, _monthly_mean(anomalies**2, dim, pool) ** 0.5)

    @classmethod
    def overall(cls, data: xr.DataArray, dim: str, pool: Pool = ()) -> "Standardization":
        """Learn the mean and the standard deviation of the whole record."""
        mean = _time_mean(data, dim, pool)
        return cls(mean, _time_mean((data - mean) ** 2, dim, pool) ** 0.5)

    def without_constant_series(self, magnitude: xr.DataArray) -> "Standardization":
        """Return the step with NaN for the series that cannot be scaled."""
        if self.spread is None:
            return self
        reason = "constant"
        if self.is_monthly:
            reason = "constant in a calendar month, or has only one such month"
        return replace(self, spread=_reject_constant_series(self.spread, magnitude, reason))

    def by_season(self) -> tuple[xr.DataArray, xr.DataArray | None]:
        """Return the mean and any standard deviation, along ``calendar_month``."""
        return self.mean, self.spread

    def with_least_spread(self, least: xr.DataArray, instead: float) -> "Standardization":
        """Return the step with `instead` in place of each standard deviation below `least`."""
        assert self.spread is not None
        return replace(self, spread=self.spread.where(~(self.spread < least), instead))

    @property
    def is_monthly(self) -> bool:
        """Whether each calendar month has its own mean."""
        return "calendar_month" in self.mean.dims

    def apply(self, data: xr.DataArray, dim: str) -> xr.DataArray:
        """Subtract the mean, and divide by the standard deviation."""
        mean, spread = self._moments(data[dim], data)
        return _standardize(data, mean, spread)

    def undo(self, data: xr.DataArray, time: xr.DataArray) -> xr.DataArray:
        """Multiply by the standard deviation, and add the mean."""
        mean, spread = self._moments(time, data)
        return data * spread + mean

    def scale(self, time: xr.DataArray | None, like: xr.DataArray) -> Any:
        """Return the standard deviation at `time`, or else its root mean square over the year."""
        if self.spread is None:
            return 1.0
        if not self.is_monthly:
            return self.spread
        if time is None:
            return (self.spread**2).mean("calendar_month") ** 0.5
        return self._moments(time, like).spread

    def _moments(self, time: xr.DataArray, like: xr.DataArray) -> _Moments:
        """Return the mean and the standard deviation at `time`."""
        if not self.is_monthly:
            return _Moments(self.mean, 1.0 if self.spread is None else self.spread)
        if time.ndim == 1 and is_finer_than_months(time):
            warn("the climatology is monthly, and leaves a sawtooth in finer data: learn it anew")
        mean = _look_up_months(self.mean, time, like)
        spread = 1.0 if self.spread is None else _look_up_months(self.spread, time, like)
        return _Moments(mean, spread)


@dataclass(frozen=True, eq=False)
class AnnualCycle:
    """The step x → (x − mean) / √variance, where both are smooth annual cycles.

    This is for data finer than months, in which monthly means would leave a sawtooth. With t in
    years, each cycle is the least-squares fit of a₀ + Σₖ (aₖ cos 2πkt + bₖ sin 2πkt), where k runs
    from 1 to `HARMONICS`. The mean is fitted to the data, and the variance to the squares of their
    anomalies.
    """

    mean: xr.DataArray
    """The coefficients of the mean along ``term``: first those of a, and then those of b."""
    variance: xr.DataArray | None
    """The coefficients of the variance, or None if only the mean is removed."""
    floor: xr.DataArray | None
    """The least variance that is used, as harmonics can dip below zero in a very quiet season."""

    @classmethod
    def learn(
        cls, data: xr.DataArray, dim: str, base: Any, scaled: bool, pool: Pool = ()
    ) -> "AnnualCycle":
        """Learn the annual cycle of the mean and, if it is to be `scaled`, of the variance."""
        data = select_base_period(data, dim, base)
        if np.ptp(month_count(data[dim]).values) < _MIN_CYCLE_MONTHS:
            warn("the record is too short to tell its annual cycle from its anomalies")
        basis = _harmonic_basis(data[dim])
        mean = least_squares(data, basis, dim, pool)
        if not scaled:
            return cls(mean, None, None)
        squares = (data - evaluate_fit(mean, basis, data)) ** 2
        floor = _time_mean(squares, dim, pool) / _MAX_SPREAD_REDUCTION**2
        return cls(mean, least_squares(squares, basis, dim, pool), floor)

    def without_constant_series(self, magnitude: xr.DataArray) -> "AnnualCycle":
        """Return the step with NaN for the series that cannot be scaled."""
        if self.floor is None:
            return self
        spread = _reject_constant_series(_MAX_SPREAD_REDUCTION * self.floor**0.5, magnitude)
        return replace(self, floor=self.floor.where(spread.notnull()))

    def by_season(self) -> tuple[xr.DataArray, xr.DataArray | None]:
        """Return the mean and any standard deviation amid each ``calendar_month``."""
        middles = (np.arange(12) + 0.5) / 12
        basis = _harmonic_basis(
            xr.DataArray(middles, dims="calendar_month", attrs={"units": "year"})
        )
        mean = evaluate_fit(self.mean, basis, self.mean)
        if self.variance is None:
            return mean, None
        return mean, evaluate_fit(self.variance, basis, self.mean).clip(min=self.floor) ** 0.5

    def with_least_spread(self, least: xr.DataArray, instead: float) -> "AnnualCycle":
        """Return the step with no standard deviation below `least`.

        A series that is below it over the year as a whole gets the standard deviation `instead`.
        """
        assert self.floor is not None
        is_quiet = _MAX_SPREAD_REDUCTION**2 * self.floor < least**2
        return replace(self, floor=self.floor.clip(min=least**2).where(~is_quiet, instead**2))

    def apply(self, data: xr.DataArray, dim: str) -> xr.DataArray:
        """Subtract the mean, and divide by the standard deviation."""
        mean, spread = self._moments(data[dim], data)
        return _standardize(data, mean, spread)

    def undo(self, data: xr.DataArray, time: xr.DataArray) -> xr.DataArray:
        """Multiply by the standard deviation, and add the mean."""
        mean, spread = self._moments(time, data)
        return data * spread + mean

    def scale(self, time: xr.DataArray | None, like: xr.DataArray) -> Any:
        """Return the standard deviation at `time`, or else its root mean square over the year."""
        if self.variance is None:
            return 1.0
        if time is None:
            return self.variance.isel(term=0) ** 0.5  # The constant a₀ is the annual mean.
        return self._moments(time, like).spread

    def _moments(self, time: xr.DataArray, like: xr.DataArray) -> _Moments:
        """Return the mean and the standard deviation at `time`."""
        if time.ndim == 1 and len(time) > 2 and not is_finer_than_months(time):
            warn("the annual cycle was learned on finer data, and is taken at each stamp's own day")
        basis = _harmonic_basis(time)
        mean = evaluate_fit(self.mean, basis, like)
        if self.variance is None:
            return _Moments(mean, 1.0)
        variance = evaluate_fit(self.variance, basis, like).clip(min=self.floor)
        return _Moments(mean, variance**0.5)


def _standardize(data: xr.DataArray, mean: xr.DataArray, spread: Any) -> xr.DataArray:
    """Return (data − mean) / spread. A large field is not divided just by the number 1."""
    return (data - mean) / spread if isinstance(spread, xr.DataArray) else data - mean


def _harmonic_basis(time: xr.DataArray) -> xr.DataArray:
    """Return 1, then the cosines and then the sines of the annual harmonics, as (..., term)."""
    if times.is_dates(time):
        years = times.year_fraction(time.values)
    else:
        years = month_count(time, fractional=True).values / 12
    angles = 2 * np.pi * np.multiply.outer(years, np.arange(HARMONICS + 1))
    basis = np.concatenate([np.cos(angles), np.sin(angles[..., 1:])], axis=-1)
    return xr.DataArray(basis, dims=(*time.dims, "term"))


def _time_mean(data: Values, dim: str, pool: Pool) -> Values:
    """Return the mean of the values that are present, or NaN without a warning if none is."""
    if data.chunks is None and data.sizes[dim]:
        mean = data.mean([dim, *pool], skipna=False)  # This is far quicker, where it will do.
        if not np.isnan(mean.values).any():
            return mean
    count = data.count([dim, *pool])
    return data.sum([dim, *pool]) / count.where(count > 0)


def _monthly_mean(data: xr.DataArray, dim: str, pool: Pool) -> xr.DataArray:
    """Return the mean of each calendar month along ``calendar_month``, with January first."""
    calendar_months = month_count(data[dim]).values % 12
    values = data.variable  # This has no coordinates, which xarray would align in each month.
    means = []
    for month in range(12):
        samples = values.isel({dim: np.flatnonzero(calendar_months == month)})
        means.append(_time_mean(samples, dim, pool))
    coords = data.coords.to_dataset().drop_dims([dim, *pool], errors="ignore").coords
    return xr.DataArray(xr.Variable.concat(means, "calendar_month"), coords, name=data.name)


def _look_up_months(table: xr.DataArray, time: xr.DataArray, like: xr.DataArray) -> xr.DataArray:
    """Return for each `time` the entry of its month in a `table` along ``calendar_month``."""
    months = (month_count(time) % 12).astype(int)
    if table.chunks is None and like.chunks is None:
        return table.isel(calendar_month=months)
    # On dask, indexing would make a chunk of each month. This keeps the chunks of `like`.
    return xr.apply_ufunc(
        _take_months,
        table.chunk(calendar_month=-1),
        months.chunk({dim: like.variable.chunksizes.get(dim, -1) for dim in months.dims}),
        input_core_dims=[["calendar_month"], []],
        dask="parallelized",
        output_dtypes=[table.dtype],
    )


def _take_months(table: np.ndarray, months: np.ndarray) -> np.ndarray:
    """Return the entries `months` (...) of a `table` (..., 12), broadcasting the leading axes."""
    # take_along_axis broadcasts only between arrays that have equally many axes.
    months = months[..., None]
    ndim = max(table.ndim, months.ndim)
    table = table.reshape((1,) * (ndim - table.ndim) + table.shape)
    months = months.reshape((1,) * (ndim - months.ndim) + months.shape)
    return np.take_along_axis(table, months, -1)[..., 0]


def _reject_constant_series(
    spread: xr.DataArray, magnitude: xr.DataArray, reason: str = "constant"
) -> xr.DataArray:
    """Return a standard deviation with NaN where it is only rounding error, and warn of those.

    Dividing by it would scale the error up to look like a signal. If the series are just the
    variables of one system, and are in memory, a constant one is an error instead.
    """
    is_constant = spread <= _ROUNDING_ERROR * magnitude
    problem = f"{reason}, so it cannot be scaled"
    is_one_system = set(spread.dims) <= {"variable", "calendar_month"}
    if is_one_system and spread.chunks is None and is_constant.any():
        names = [magnitude.name]
        if "variable" in is_constant.dims:
            by_variable = is_constant.any([dim for dim in is_constant.dims if dim != "variable"])
            names = is_constant["variable"].values[by_variable].tolist()
        raise ValueError(f"variable {', '.join(map(repr, names))} is {problem}")

    def mask_and_warn(values: np.ndarray, mask: np.ndarray) -> np.ndarray:
        if mask.any():
            warn(f"a series is {problem}; it becomes NaN")
        return np.where(mask, np.nan, values)

    return xr.apply_ufunc(
        mask_and_warn, spread, is_constant, dask="parallelized", output_dtypes=[float]
    )
