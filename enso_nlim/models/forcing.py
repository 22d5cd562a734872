"""Labelled series of external forcing, which are aligned by date with a record or a run.

Two kinds of time appear here. A *stamp* is a label on a time axis: a date, or a number. The
*model's time* is the number that the integrator counts, and that sets the season.
"""

from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from ..data import times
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
_INTERVAL_TOLERANCE = 1e-3
"""In a fit, the forcing's interval may differ from the record's by this share."""
_OFFSET_TOLERANCE = 0.05
"""In a fit, |sin(π · offset in steps)| may be this large, which allows 1.6 % of a step."""
_ROUNDING = 1e-12
"""A series is constant if its standard deviation is at most this share of its mean."""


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
        if any(own.running_means for own in history.read(state)):
            warn("the forcing was smoothed, and is taken for the one that the system feels")
        return cls(state, read_axis(state["time"], time_unit))

    @classmethod
    def read_for_run(cls, series: ForcingLike | None, labels: Labels) -> "ForcingSeries | None":
        """Read the forcing of a simulation or a forecast, or return None for an unforced model."""
        if series is None:
            if labels.forcings:
                raise ValueError(
                    f"the model is forced by {list(labels.forcings)}: pass forcing=, with their "
                    "values over the whole run"
                )
            return None
        if not labels.forcings:
            raise ValueError("forcing was given, but the model has none: fit it with forcing=")
        return cls.read(series, labels.time_unit)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.state["variable"].values.tolist())

    @property
    def units(self) -> tuple[str, ...]:
        return tuple(self.state[UNITS].values.tolist())

    def standardize_for_fit(self, axis: TimeAxis, stepwise: bool) -> Forcing:
        """Return the forcing at the times of a record, standardised over those times.

        `axis` is the record's. With `stepwise`, each value holds over its whole interval.
        """
        stamp = np.asarray(axis.stamps[:1])[0]
        same_interval = abs(self.axis.interval / axis.interval - 1) <= _INTERVAL_TOLERANCE
        if not (same_interval and self._has_sample_at(stamp)):
            raise ValueError(
                f"the forcing's samples (every {self.axis.interval:.4g} {axis.unit}) are not at "
                f"the data's times (every {axis.interval:.4g}): interpolate or average it onto them"
            )
        position = round(self._position_of(stamp))
        if 0 <= position < self.axis.length:
            # The forcing's own stamp has no offset, which would bring in one sample too many.
            stamp = np.asarray(self.axis.extended_stamps(0))[position]

        duration = (axis.length - 1) * self.axis.interval
        values = self._extract(stamp, axis.start, duration).values[:-1]  # The last is a repeat.
        center = values.mean(axis=0)
        scale = values.std(axis=0)
        constant = scale <= _ROUNDING * np.abs(center)
        if constant.any():
            name = self.names[constant.argmax()]
            raise ValueError(f"the forcing {name!r} is constant over the record: drop it")
        z = (values - center) / scale
        return Forcing(z, float(axis.start), float(axis.interval), center, scale, stepwise)

    def attach_to(
        self,
        system: System,
        labels: Labels,
        stamp: Any,
        start: float,
        duration: float,
        lead_in: float,
    ) -> System:
        """Return the system with this forcing in place of the one that it was fitted to.

        The series are matched by name, and standardised as those of the fit were. A system that has
        no forcing is returned unchanged. `_extract` describes the last four arguments.
        """
        fitted = system.forcing
        if fitted is None:
            return system
        order = labelled.order(self.names, labels.forcings, "the forcing")
        ordered = replace(self, state=self.state.isel(variable=order))
        labelled.require_units(ordered.state, labels.forcings, labels.forcing_units)

        raw = ordered._extract(stamp, start, duration, lead_in)
        z = (raw.values - fitted.center) / fitted.scale
        forcing = replace(fitted, values=z, start=raw.start, interval=raw.interval)
        return replace(system, forcing=forcing)

    def _extract(self, stamp: Any, start: float, duration: float, lead_in: float = 0.0) -> Forcing:
        """Return the part of the forcing that a record or a run needs, in its own units.

        The last value is repeated once, because the window of the last mean ends half a step after
        its sample.

        Parameters
        ----------
        stamp
            The date or time at which the forcing is first needed.
        start
            The model's time at `stamp`.
        duration
            The time after `stamp` for which the forcing must have every value.
        lead_in
            The time before `stamp` for which values are kept as well, back to the latest gap.
        """
        values = self.axis.with_nan_in_gaps(self.state.values)
        present = np.isfinite(values).all(axis=1)
        interval = self.axis.interval
        position = self._position_of(stamp)
        first = int(np.floor(position + _POSITION_TOLERANCE))
        last = int(np.ceil(position + duration / interval - _POSITION_TOLERANCE))
        if first < 0 or last >= len(values) or not present[first : last + 1].all():
            raise ValueError(self._describe_missing(present, stamp, first, last))

        earliest = max(position - lead_in / interval, 0)
        while first > earliest and present[first - 1]:
            first -= 1
        samples = [*range(first, last + 1), last]
        count = values.shape[1]
        return Forcing(
            values=np.asarray(values[samples], float),
            start=start + (first - position) * interval,
            interval=interval,
            center=np.zeros(count),
            scale=np.ones(count),
        )

    def _describe_missing(self, present: Array, stamp: Any, first: int, last: int) -> str:
        """Return the message for a forcing that lacks some of the samples `first` to `last`."""
        stamps = self.axis.extended_stamps(max(last + 1 - len(present), 0))
        gaps = [k for k in np.flatnonzero(~present) if first <= k <= last]
        problem = f"is missing at {_as_text(stamps[gaps[0]])}" if gaps else "is too short"
        covered = "no date"
        if present.any():
            present_stamps = stamps[np.flatnonzero(present)]
            covered = f"{_as_text(present_stamps[0])} to {_as_text(present_stamps[-1])}"
        return (
            f"the forcing {problem}: it runs from {covered}, and is needed from "
            f"{_as_text(stamp)} to {_as_text(stamps[max(last, 0)])}"
        )

    def _has_sample_at(self, stamp: Any) -> bool:
        """Return whether a stamp is a whole number of steps from the forcing's first sample."""
        return abs(np.sin(np.pi * self._position_of(stamp))) <= _OFFSET_TOLERANCE

    def _position_of(self, stamp: Any) -> float:
        """Return the number of steps, whole or not, from the forcing's first sample to a stamp."""
        stamps = np.asarray(self.axis.stamps)
        wanted = np.array([stamp])
        steps = self.axis.length - 1
        if times.is_dates(stamps) != times.is_dates(wanted):
            raise ValueError("either both the forcing and the data or run have dates, or neither")
        if not times.is_dates(stamps):
            return float((wanted[0] - stamps[0]) / (stamps[-1] - stamps[0]) * steps)
        if self.axis.months:
            months = times.month_numbers(wanted)[0] - times.month_numbers(stamps[:1])[0]
            return float(months) / self.axis.months
        if times.calendar_of(stamps) != times.calendar_of(wanted):
            raise ValueError("the forcing has another calendar: convert it with convert_calendar")
        dates = times.as_index([stamps[0], wanted[0], stamps[-1]])
        _, days_to_stamp, days_to_end = times.elapsed_days(dates)
        return float(days_to_stamp / days_to_end * steps)


def _as_text(stamp: Any) -> str:
    """Return a stamp for a message. A date loses its time of day."""
    return str(stamp)[: len("YYYY-MM-DD")]
