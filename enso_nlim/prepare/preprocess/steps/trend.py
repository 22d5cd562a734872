"""Remove a polynomial trend."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ....data import times
from ....errors import warn
from ...timeaxis.dating import ELAPSED, month_count
from .regression import Pool, evaluate_fit, least_squares

MAX_REACH = 3.5
"""A trend is trusted up to this many lengths of its training period from that period's middle."""


@dataclass(frozen=True, eq=False)
class Trend:
    """A least-squares polynomial in time, Σₖ cₖ Pₖ(s).

    Pₖ are the Legendre polynomials, and s is the time, scaled to run from -1 to 1 over the
    training period. In this basis the fit stays well conditioned at any degree.
    """

    coefficients: xr.DataArray
    """The coefficients c of each series, along ``term``."""
    span: tuple[float, float]
    """The first and the last time of the training data, as the `clock` counts."""
    clock: str
    """How time is counted.

    - "months": in whole months, for dates of which no two are in the same month.
    - "days": in months with their fractions, for any other dates.
    - "own": in the numbers that the time coordinate holds.
    """

    @classmethod
    def learn(cls, data: xr.DataArray, dim: str, degree: int, pool: Pool = ()) -> "Trend":
        """Fit a polynomial of `degree` to each series along the time dimension `dim`."""
        time = data[dim]
        if len(time) <= degree + 1:
            raise ValueError(f"too few samples ({len(time)}) for a trend of degree {degree}")
        clock = _choose_clock(time)
        counts = _count_time(time, clock)
        span = (counts.values[0], counts.values[-1])
        basis = _legendre_basis(counts, span, degree)
        return cls(least_squares(data, basis, dim, pool), span, clock)

    def apply(self, data: xr.DataArray, dim: str) -> xr.DataArray:
        """Subtract the trend."""
        return data - self._evaluate(data[dim], data)

    def undo(self, data: xr.DataArray, time: xr.DataArray) -> xr.DataArray:
        """Add the trend back."""
        return data + self._evaluate(time, data)

    def scale(self, time: xr.DataArray | None, like: xr.DataArray) -> Any:
        """Return 1, since removing a trend scales nothing."""
        return 1.0

    def _evaluate(self, time: xr.DataArray, like: xr.DataArray) -> xr.DataArray:
        """Return the trend at `time`. It is lazy if `like` is."""
        degree = self.coefficients.sizes["term"] - 1
        if degree > 0:  # A constant holds at any time.
            self._check_reach(time)
        basis = _legendre_basis(_count_time(time, self.clock), self.span, degree)
        return evaluate_fit(self.coefficients, basis, like)

    def _check_reach(self, time: xr.DataArray) -> None:
        """Refuse times that are counted in another way, and warn of a far extrapolation."""
        has_dates = times.is_dates(time)
        if self.clock == "own" and has_dates:
            raise ValueError("the trend was learned on plain numbers, but the data have dates")
        first, last = self.span
        length = last - first
        middle = (first + last) / 2
        reach = np.abs(_count_time(time, self.clock).values - middle) / length

        # A simulation without dates counts from 0. That matches only a record that starts near 0.
        record_starts_late = first > length / 10
        is_undated_run = time.attrs.get("long_name") == ELAPSED and record_starts_late
        lacks_dates = self.clock != "own" and not has_dates
        if is_undated_run or (lacks_dates and reach.min() > MAX_REACH):
            raise ValueError(
                "the trend needs dates, and these data count time from 0: give the run a date, as "
                "in simulate(..., start='2001-01'), or learn the steps with detrend=None"
            )
        if reach.max() > MAX_REACH:
            beyond_the_end = reach.max() - 0.5
            warn(
                f"the trend is extrapolated by {beyond_the_end:.1f} times the period that it "
                "was learned on: consider detrend=None"
            )


def _choose_clock(time: xr.DataArray) -> str:
    """Return the `Trend.clock` for training data with this time coordinate."""
    if not times.is_dates(time):
        return "own"
    months_are_distinct = np.diff(times.month_numbers(time)).min() > 0
    return "months" if months_are_distinct else "days"


def _count_time(time: xr.DataArray, clock: str) -> xr.DataArray:
    """Return the times as the numbers that a `Trend.clock` counts."""
    if clock == "own":
        return xr.DataArray(time.values.astype(float), dims=time.dims)
    return month_count(time, fractional=clock == "days")


def _legendre_basis(counts: xr.DataArray, span: tuple[float, float], degree: int) -> xr.DataArray:
    """Return the Legendre polynomials up to `degree` at the times `counts`, as (..., term)."""
    first, last = span
    scaled_time = 2 * (counts.values - first) / (last - first) - 1
    polynomials = np.polynomial.legendre.legvander(scaled_time, degree)
    # The reshape removes the axis that legvander adds to a single time.
    return xr.DataArray(polynomials.reshape(*counts.shape, -1), dims=(*counts.dims, "term"))
