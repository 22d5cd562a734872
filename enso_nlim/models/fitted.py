"""One fit with its labels. A Model is an array of these, usually of a single one."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np
import xarray as xr

from ..data.times import is_dates
from ..errors import positive_number
from ..numerics import Array
from ..numerics.fit.estimate import Estimate
from ..numerics.fit.options import FitOptions
from ..numerics.record import Record
from ..numerics.sde.system import System
from ..prepare.history import Histories
from ..prepare.state import UNITS
from ..prepare.timeaxis import (
    PER_YEAR,
    TimeAxis,
    axis_from,
    convert_duration,
    new_year_of_dates,
    whole_months,
)

STATE_DIMS = ("variable", "variable_j", "variable_k")
"""The dimensions of a tensor's indices i, j and k."""
SOURCES = ["observed", "model"]
Result = TypeVar("Result", xr.DataArray, xr.Dataset)

_SAMPLES_IN_FINGERPRINT = 100_000


class Kind(NamedTuple):
    """One of the paper's four models, which are two switches on one equation."""

    name: str
    title: str
    nonlinear: bool
    colored: bool

    @staticmethod
    def of(nonlinear: bool, colored: bool) -> "Kind":
        """Return the kind that has these switches."""
        by_switches = {(kind.nonlinear, kind.colored): kind for kind in KINDS.values()}
        return by_switches[nonlinear, colored]


KINDS = {
    "white-lim": Kind("white-lim", "White-LIM", nonlinear=False, colored=False),
    "colored-lim": Kind("colored-lim", "Colored-LIM", nonlinear=False, colored=True),
    "white-nlim": Kind("white-nlim", "White-nLIM", nonlinear=True, colored=False),
    "colored-nlim": Kind("colored-nlim", "Colored-nLIM", nonlinear=True, colored=True),
}
AUTO = Kind("auto", "auto", nonlinear=True, colored=True)
"""This stands for a kind that is yet to be selected, and so may be nonlinear and coloured."""


def title(name: str) -> str:
    """Return how a kind is written. Other text, such as a key of a ModelSet, stays as it is."""
    return KINDS[name].title if name in KINDS else name


@dataclass(frozen=True)
class Labels:
    """The names and units that all the fits of a batch share.

    Attributes
    ----------
    interval, year
        The sampling interval and the length of a year, in `time_unit`. Either may be unknown.
    calendar_year
        The length of a year in the calendar of the training data, or None if they had no dates.
        It differs from `year` only if a `period` was given.
    histories
        What was done to each variable of the training data.
    """

    variables: tuple[str, ...]
    units: tuple[str, ...]
    time_unit: str
    interval: float | None = None
    year: float | None = None
    calendar_year: float | None = None
    histories: Histories = Histories()
    forcings: tuple[str, ...] = ()
    forcing_units: tuple[str, ...] = ()

    @property
    def inputs(self) -> tuple[str, ...]:
        """The names of the variables, and then of the forcings."""
        return self.variables + self.forcings

    @property
    def are_eof_scores(self) -> bool:
        """Whether the variables are the scores of EOFs, whose plain norm is that of their field."""
        return all(history.eofs for history in self.histories)

    @property
    def months(self) -> int:
        """The interval in months, or 0 if it is not a whole number of them."""
        return whole_months(self.interval or 0, self.year)

    @property
    def new_year(self) -> float:
        """The model's time at the beginning of a year, which for dates is before mid-January."""
        return new_year_of_dates(self.calendar_year) if self.calendar_year else 0.0

    @property
    def monthly(self) -> bool:
        return self.months == 1

    def describe_same_data(self, other: "Labels") -> bool:
        """Return whether two models were fitted to data of one form, as far as both record it."""
        own = self.histories
        alike = own.has_steps_of(other.histories) and own.windows == other.histories.windows
        return alike and replace(other, histories=own) == self

    def axis_from(self, stamp: Any, interval: float, attrs: Mapping[Any, Any]) -> TimeAxis:
        """Return the axis, on this model's clock, whose first sample has this stamp."""
        if is_dates(np.array([stamp])):
            return axis_from(
                stamp, interval, self.time_unit, self.calendar_year or self.year, attrs
            )
        return self.on_own_clock(
            axis_from(stamp, interval, self.time_unit, PER_YEAR.get(self.time_unit), attrs)
        )

    def on_own_clock(self, axis: TimeAxis) -> TimeAxis:
        """Return an axis as this model reads it.

        To a model whose own samples are not months or years, numbers are only points in time.
        """
        return axis if axis.has_dates or self.months else replace(axis, year=None)

    def coords(self, rank: int = 1) -> dict[str, Any]:
        """Return the coordinates of an array that has `rank` dimensions over the variables."""
        coords: dict[str, Any] = {dim: list(self.variables) for dim in STATE_DIMS[:rank]}
        if rank > 0:
            coords[UNITS] = ("variable", list(self.units))
        return coords

    def time_coordinate(self, dim: str, values: Array) -> tuple[str, Array, dict[str, str]]:
        """Return a coordinate of durations, such as lags, labelled with the time unit."""
        return dim, values, {"units": self.time_unit}

    def duration(self, name: str, value: Any, *, zero: bool = False) -> float:
        """Check that an argument is a positive duration, and return it in the time unit."""
        return positive_number(name, convert_duration(name, value, self.time_unit), zero=zero)

    def index(self, variable: str | None) -> int:
        """Return a variable's position. None stands for the first variable."""
        if variable is None:
            return 0
        if variable not in self.variables:
            raise ValueError(f"unknown variable {variable!r}: the model has {list(self.variables)}")
        return self.variables.index(variable)


@dataclass(frozen=True, eq=False)
class Fit:
    """One fitted system, with all that is known of how it was made.

    Attributes
    ----------
    record
        The training data, or None for a model that was made from numbers.
    fingerprint
        A checksum of a record that was too large to copy, and so shares the caller's memory.
    candidates
        The models that cross-validation compared, with the chosen one first.
    edits
        What `replace` and `decouple` have done since the fit.
    """

    labels: Labels
    options: FitOptions
    estimate: Estimate
    record: Record | None = None
    fingerprint: float | None = None
    candidates: tuple[Mapping[str, Any], ...] = ()
    edits: tuple[str, ...] = ()

    @property
    def system(self) -> System:
        return self.estimate.system

    @property
    def kind(self) -> Kind:
        return Kind.of(self.options.nonlinear, self.options.colored)

    @property
    def method_notes(self) -> list[str]:
        """What a user should know of the method's bias on these data. These are not warnings."""
        averaging = self.options.observation
        if not averaging or self.options.method.allows_for_averaging:
            return []
        return [
            f"the samples are {averaging}, which this method takes for snapshots, so its "
            "damping, Q and γ are biased: method='means' allows for the averaging"
        ]

    @property
    def notes(self) -> list[str]:
        """The fit's warnings, and then its `method_notes`."""
        return self.estimate.notes + self.method_notes

    def require_record(self, purpose: str) -> Record:
        """Return the training record, or raise an error that says `purpose` needs one."""
        if self.record is None:
            raise ValueError(f"{purpose} needs the data of a fit; this model was made from numbers")
        if self.fingerprint is not None and self.fingerprint != fingerprint(self.record.values):
            raise ValueError("the array that this model was fitted to has been changed in place")
        return self.record

    def require_unedited(self, purpose: str) -> "Fit":
        """Return this fit, or raise an error if it has been edited."""
        if self.edits:
            raise ValueError(
                f"{purpose} describes a fit to data, and this model was edited afterwards "
                f"({'; '.join(self.edits)}): use the original, or fit with constraints"
            )
        return self

    def require_stationary(self, purpose: str) -> System:
        """Return the system, or raise an error if it is seasonal."""
        if self.system.terms.harmonics:
            raise ValueError(
                f"{purpose} has no meaning for a seasonal model: refit with seasonal=0"
            )
        return self.system


@dataclass(frozen=True)
class Failure:
    """What a batch holds in place of a fit that could not be made."""

    reason: str


def fingerprint(values: Array) -> float:
    """Return a cheap checksum of a record (member, time, n): the sum of evenly spaced samples."""
    stride = max(1, values.shape[1] // _SAMPLES_IN_FINGERPRINT)
    return float(np.nansum(values[:, ::stride], dtype=float))


class ModelLike(Protocol):
    """A Model or a ModelSet, as the modules that implement their methods see it."""

    @property
    def _labels(self) -> Labels: ...

    @property
    def dims(self) -> tuple[str, ...]: ...

    def _members(self) -> dict[str, Fit]:
        """Return one fit of each model, under the name that messages give that model."""
        ...

    def _map(self, function: Callable[..., Result], data: xr.DataArray | None = None) -> Result:
        """Call function(fit), or function(fit, its part of data), and stack the results."""
        ...


def member_dimension(model: ModelLike, *other_dims: Any) -> str:
    """Return the name for an ensemble's dimension: 'member', unless that is already in use."""
    return "realization" if "member" in (*model.dims, *other_dims) else "member"
