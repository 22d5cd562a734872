"""Labelled series of external forcing, which are aligned with a record or a run.

A forcing that has the same samples as the record or the run is aligned by their integer numbers.
One with another step is laid out in time, with each value at the middle of its own interval.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from ..data import cf_time
from ..errors import warn
from ..numerics import Array
from ..numerics.sde.forcing import Forcing
from ..numerics.sde.system import System
from ..prepare import history
from ..prepare.state import UNITS, as_state
from ..prepare.timeaxis import TimeAxis, read_axis
from . import labelled
from .fitted import Labels
from .making.records import as_xarray

ForcingLike: TypeAlias = xr.DataArray | xr.Dataset | pd.Series | pd.DataFrame

_POSITION_TOLERANCE = 1e-3
"""A time that is within this many steps of a sample needs no sample beyond that one."""
_MONTHS_BY_DAYS_TOLERANCE = 3 / 365
"""A model's months are twelfths of a year, and miss the calendar's by up to this share of it."""
_ROUNDING = 1e-12
"""A series is constant if its standard deviation is at most this share of its mean."""
_CYCLES_A_YEAR = (1, 2)
_NOTABLE_SHARE = 0.2
"""A trend or a cycle with more of a forcing's variance biases the response about as much."""
_ALIASED = 1e-9
"""A wave that is weaker than this at the samples is rounding error, as in annual data."""
_LATEST_NAMED = 100_000
"""A message gives the date of a needed sample only up to this number, since dates are slow."""


class Span(NamedTuple):
    """The samples of a run or a forecast that need forcing."""

    axis: TimeAxis
    first: int
    last: int
    """The numbers on `axis` of the first and the last sample."""
    start: float
    """The integrator's time at sample 0 of `axis`."""
    means: bool
    """Whether the samples are means over their intervals."""
    lead_in: float
    """The time before the first sample for which the forcing is used too, if it exists."""


class _Placement(NamedTuple):
    """The integrator's time at the forcing's sample 0, and the first and last sample in need."""

    start: float
    first: int
    last: int


@dataclass(frozen=True, eq=False)
class ForcingSeries:
    """Forcing as the user gave it.

    Attributes
    ----------
    state
        The series in their own units, as (time, variable).
    axis
        Their time axis, in the model's time unit.
    """

    state: xr.DataArray
    axis: TimeAxis

    @classmethod
    def read(cls, series: ForcingLike, time_unit: str) -> "ForcingSeries":
        """Read the argument ``forcing``. A single series without a name is called "forcing"."""
        if not isinstance(series, ForcingLike):
            raise TypeError(
                f"forcing must be xarray or pandas series with times, not {type(series).__name__}"
            )
        data = as_xarray(series, None, None)
        if isinstance(data, xr.DataArray):
            data = data.rename(data.name or "forcing")
            if "forcing" in data.dims:
                data = data.rename(forcing="variable")
        state = as_state(data).compute()
        if state.ndim != 2:
            raise ValueError(
                f"forcing must be one set of series: it is also along {state.dims[:-2]}"
            )
        lost_bounds = cf_time.lost_bounds(data)
        if lost_bounds:
            warn(
                f"the forcing lacks its time bounds {lost_bounds!r}. If its stamps end their "
                "intervals, it is taken a step late: pass a Dataset of the forcing and its bounds"
            )
        if any(own.running_means for own in history.read(state)):
            warn("the forcing was smoothed, and is taken for the one that the system feels")
        return cls(state, read_axis(state["time"], time_unit))

    @classmethod
    def read_for_run(cls, series: ForcingLike | None, labels: Labels) -> "ForcingSeries | None":
        """Read the forcing of a simulation or a forecast, or return None for an unforced model.

        The result has the model's forcings, under their names. Those of a set are those of all
        its models.
        """
        if series is None:
            if labels.forcings:
                raise ValueError(
                    f"the model is forced by {list(labels.forcings)}: pass forcing=, with their "
                    "values over the whole run"
                )
            return None
        if not labels.forcings:
            raise ValueError("forcing was given, but the model has none: fit it with forcing=")
        given = cls.read(series, labels.time_unit)
        order = labelled.order(given.names, labels.forcings, "the forcing")
        state = given.state.isel(variable=order).assign_coords(variable=list(labels.forcings))
        return replace(given, state=state, axis=labels.on_own_clock(given.axis))

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.state["variable"].values.tolist())

    @property
    def units(self) -> tuple[str, ...]:
        return tuple(self.state[UNITS].values.tolist())

    @cached_property
    def _values(self) -> Array:
        """The series on their regular axis, as (sample, series)."""
        return np.asarray(self.axis.with_nan_in_gaps(self.state.values), float)

    @cached_property
    def _present(self) -> Array:
        return np.asarray(np.isfinite(self._values).all(axis=1))

    # For a fit

    def standardize_for_fit(self, axis: TimeAxis, start: float, stepwise: bool) -> Forcing:
        """Return the forcing at the samples of a record, standardised over those samples.

        `axis` is the record's, and `start` the model's time at its first sample. With `stepwise`,
        each value holds over its whole interval.
        """
        first = self._number_of_first_sample(axis)
        last = first + axis.length - 1
        self._require(first, last, axis)
        values = self._values[first : last + 1]

        center = values.mean(axis=0)
        scale = values.std(axis=0)
        constant = scale <= _ROUNDING * np.abs(center)
        if constant.any():
            name = self.names[constant.argmax()]
            raise ValueError(f"the forcing {name!r} is constant over the record: drop it")
        z = (values - center) / scale
        return Forcing(z, start, float(axis.interval), center, scale, stepwise)

    def warn_of_parts_that_data_lack(
        self, forcing: Forcing, histories: history.Histories, has_seasons: bool
    ) -> None:
        """Warn if the forcing of a fit has a trend or an annual cycle that the data have lost.

        The data then seem not to respond to that part, which biases both F and A. The constant
        term of a model that `has_seasons` takes up an annual cycle.
        """
        steps = [step for own in histories for step in own.steps]
        time = forcing.interval * np.arange(len(forcing.values))
        bases = {}
        if any(isinstance(step, history.Detrended) and step.degree for step in steps):
            bases["trend"] = time[:, None]
        lacks_cycle = any(isinstance(step, history.Anomalies) for step in steps)
        if lacks_cycle and not has_seasons and self.axis.year:
            waves = np.exp(2j * np.pi * np.outer(time / self.axis.year, _CYCLES_A_YEAR))
            bases["annual cycle"] = np.hstack([waves.real, waves.imag])

        for part, basis in bases.items():
            shares = _share_of_variance(forcing.values, basis)
            if shares.max() > _NOTABLE_SHARE:
                warn(
                    f"the {part} was removed from the data, but has {shares.max():.0%} of the "
                    f"variance of the forcing {self.names[shares.argmax()]!r}. That biases F and "
                    "A: remove it from both, or from neither"
                )

    def _number_of_first_sample(self, axis: TimeAxis) -> int:
        """Return the forcing's number for the first sample of a record with the same samples."""
        number = self.axis.sample_number_of(axis)
        if number is None:
            raise ValueError(
                f"the forcing's samples (every {self.axis.interval:.4g} {axis.unit}) are not at "
                f"the data's times (every {axis.interval:.4g}): interpolate or average it onto "
                "them. If only one of the two has time bounds, give them to both"
            )
        return number

    def held_after(self, axis: TimeAxis, samples: int) -> tuple[xr.DataArray, int]:
        """Return series that reach `samples` past the end of a record, and how many are real.

        Where the forcing ends or has a gap sooner than that, it keeps its last value.
        """
        first = self._number_of_first_sample(axis)
        end = first + axis.length
        self._require(first, end - 1, axis)
        real = int(np.logical_and.accumulate(self._present[end : end + samples]).sum())

        rows = np.minimum(np.arange(end + samples), end + real - 1)
        stamps = self.axis.extended_stamps(samples)[: len(rows)]
        coords = {
            "time": ("time", stamps, self.state["time"].attrs),
            "variable": list(self.names),
            UNITS: self.state[UNITS].variable,
        }
        return xr.DataArray(self._values[rows], coords, self.state.dims), real

    # For a run or a forecast

    def attach_to(self, system: System, labels: Labels, span: Span) -> System:
        """Return the system with this forcing in place of the one that it was fitted to.

        The series are matched by name, and standardised as those of the fit were. A system that has
        no forcing is returned unchanged.
        """
        fitted = system.forcing
        if fitted is None:
            return system
        own = replace(self, state=self.state.sel(variable=list(labels.forcings)))
        labelled.require_units(own.state, labels.forcings, labels.forcing_units)
        own = replace(own, axis=own.axis.with_year(span.axis.year))

        placement = own._place(span, labels, fitted.stepwise)
        own._require(placement.first, placement.last, span.axis)
        rows = own._rows_around(placement, span.lead_in)
        forcing = replace(
            fitted,
            values=(own._values[rows] - fitted.center) / fitted.scale,
            start=placement.start + rows[0] * own.axis.interval,
            interval=own.axis.interval,
        )
        return replace(system, forcing=forcing)

    def _place(self, span: Span, labels: Labels, stepwise: bool) -> _Placement:
        """Return where the forcing lies on a run's clock, and which of its samples are needed."""
        axis = span.axis
        number = self.axis.sample_number_of(axis)
        # Snapshots at another interval than the model's are instants within a forcing's sample.
        at_own_interval = math.isclose(
            labels.interval or axis.interval, axis.interval, rel_tol=0.02
        )
        if number is not None and (span.means or at_own_interval):
            start = span.start - number * self.axis.interval
            return _Placement(start, number + span.first, number + span.last)

        is_mean = stepwise or any(own.is_mean for own in history.read(self.state))
        covers_intervals = self.axis.first_month is not None or (self.axis.has_dates and is_mean)
        run_begins = span.start + _time_to_beginning(axis, span.means)
        forcing_begins = run_begins - self.axis.time_until(axis)
        start = forcing_begins - _time_to_beginning(self.axis, covers_intervals)

        earliest = span.start + span.first * axis.interval - start
        latest = span.start + span.last * axis.interval - start
        margin = _POSITION_TOLERANCE * self.axis.interval
        if covers_intervals:
            # Each sample of the forcing serves its whole interval, and a mean needs all of its own.
            margin += self.axis.interval / 2
            if span.means:
                margin -= axis.interval / 2
        if axis.has_dates and axis.year and bool(axis.months) != bool(self.axis.months):
            margin += _MONTHS_BY_DAYS_TOLERANCE * axis.year
        first = math.floor((earliest + margin) / self.axis.interval)
        last = math.ceil((latest - margin) / self.axis.interval)
        return _Placement(start, min(first, last), max(first, last))

    def _rows_around(self, placement: _Placement, lead_in: float) -> list[int]:
        """Return the needed samples, and those beside them that exist, up to the nearest gaps.

        The last is repeated, because a run may end up to half a step or a few days after it.
        """
        spare = 1
        if self.axis.has_dates and self.axis.year:
            spare += 2 * math.ceil(_MONTHS_BY_DAYS_TOLERANCE * self.axis.year / self.axis.interval)
        first = placement.first
        earliest = max(first - max(spare, lead_in / self.axis.interval), 0)
        while first > earliest and self._present[first - 1]:
            first -= 1
        following = self._present[placement.last + 1 : placement.last + 1 + spare]
        last = placement.last + int(np.logical_and.accumulate(following).sum())
        return [*range(first, last + 1), *[last] * spare]

    def _require(self, first: int, last: int, axis: TimeAxis) -> None:
        """Raise unless the samples from `first` to `last` all exist. `axis` is the one in need."""
        present = self._present
        if first >= 0 and last < len(present) and present[first : last + 1].all():
            return

        stamps = self.axis.extended_stamps(max(min(last, _LATEST_NAMED) + 1 - len(present), 0))
        gaps = [k for k in np.flatnonzero(~present) if first <= k <= last]
        problem = f"is missing at {_as_text(stamps[gaps[0]])}" if gaps else "is too short"
        covered = "no date"
        if present.any():
            present_stamps = stamps[np.flatnonzero(present)]
            covered = f"{_as_text(present_stamps[0])} to {_as_text(present_stamps[-1])}"
        needed_from = stamps[first] if 0 <= first < len(stamps) else axis.first_stamp
        needed = f"from {_as_text(needed_from)}"
        if 0 <= last < len(stamps):
            needed += f" to {_as_text(stamps[last])}"
        raise ValueError(f"the forcing {problem}: it runs from {covered}, and is needed {needed}")


def _share_of_variance(z: Array, basis: Array) -> Array:
    """Return the R² of each standardised series (sample, series) on a basis (sample, function)."""
    design = np.column_stack([np.ones(len(z)), basis])
    coefficients, *_ = np.linalg.lstsq(design, z, rcond=_ALIASED)
    return np.asarray((design @ coefficients).var(axis=0))


def _time_to_beginning(axis: TimeAxis, means: bool) -> float:
    """Return the time from the first sample to the beginning of its interval, which is negative."""
    return axis.start(means=True) - axis.interval / 2 - axis.start(means)


def _as_text(stamp: Any) -> str:
    """Return a stamp for a message. A date loses its time of day."""
    return str(stamp)[: len("YYYY-MM-DD")]
