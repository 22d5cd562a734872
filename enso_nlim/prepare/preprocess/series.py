"""Learn a chain of preprocessing steps from series, and apply or undo it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ...data import cf_time, coverage, times, units
from ...data.times import Data
from ...errors import one_of, warn, whole_number
from .. import history
from ..state import REAL_KINDS, UNITS, load_units
from ..timeaxis.dating import (
    ELAPSED,
    Sampling,
    is_finer_than_months,
    sampling_of,
    stamped_like,
    valid_time,
)
from .matching import match_labels, restore_dims, restore_units, unit_pairs
from .provenance import ends_with, remaining_histories, with_steps_applied
from .series_input import as_float_series
from .steps import AnnualCycle, RunningMean, Standardization, Step, Trend, needs_dates
from .steps.regression import Pool
from .steps.running_mean import require_monthly

FORMS = ("data", "anomalies", "patterns")
"""What `undo` can return values to. See `Preprocessor.undo`."""

PATTERN_ATTRS = {"form": "patterns"}
"""The attribute of a mode or a precursor, which is undone without climatology or trend."""


def form_of(data: Any, to: str | None) -> str:
    """Return the form that the argument ``to`` names, or else the one that suits the data."""
    is_pattern = getattr(data, "attrs", {}).get("form") == "patterns"
    return one_of("form", to or ("patterns" if is_pattern else "data"), FORMS)


@dataclass(frozen=True)
class StepOptions:
    """Which steps to learn. These are options of `preprocess`, which describes them."""

    detrend: int | None
    anomalies: bool
    base: Any
    zscore: bool
    smooth: int | None
    center: bool
    rescale: bool
    pool: Pool = ()

    def check_pool(self, extra_dims: list[Any]) -> None:
        """Refuse to pool over anything but the data's `extra_dims`, each named once."""
        for dim in self.pool:
            if dim not in extra_dims or self.pool.count(dim) > 1:
                raise ValueError(
                    f"cannot pool over {dim!r}: the data's extra dimensions are {extra_dims}"
                )

    @property
    def trend_degree(self) -> int | None:
        """The degree of the trend, or None if none is removed. True means a linear trend."""
        if self.detrend is None or self.detrend is False:
            return None
        return 1 if self.detrend is True else whole_number("detrend", self.detrend, 0)

    @property
    def window_months(self) -> int:
        """The months in the running mean, or 1 if there is none. True means the paper's three."""
        if not self.smooth:
            return 1
        months = 3 if self.smooth is True else whole_number("smooth", self.smooth)
        if self.center and months % 2 == 0:
            raise ValueError(f"a centred mean needs an odd number of months, not {months}")
        return months


@dataclass(frozen=True, eq=False)
class SeriesSteps:
    """The steps that were learned from series, each from the result of the one before it."""

    steps: tuple[Step, ...]
    notes: tuple[history.Step, ...]
    """What the steps add to a series' history."""
    scaled: bool
    """Whether the steps divide by a standard deviation, so that the result has no unit."""
    template: xr.DataArray
    """The training data without their time dimension, for their labels, units and attributes."""
    climatology: Standardization | AnnualCycle | None
    """The climatology of the training data as they were, with their trend."""
    sampling: Sampling | None = None
    """How the training data were stamped, if that is known."""

    @classmethod
    def learn(
        cls, data: xr.DataArray | xr.Dataset, options: StepOptions, time_dim: str | None = None
    ) -> "SeriesSteps":
        """Learn the trend, the climatology, the running mean and the scale, in this order."""
        dim = cf_time.time_dimension(data, time_dim)
        raw = as_float_series(data, dim)
        options.check_pool([other for other in raw.dims if other not in (dim, "variable")])
        return cls.learn_from_floats(raw, dim, options, reject_constants=True)

    @classmethod
    def learn_from_floats(
        cls, raw: xr.DataArray, dim: str, options: StepOptions, reject_constants: bool
    ) -> "SeriesSteps":
        """Learn the steps from series as `as_float_series` gives them.

        Without `reject_constants`, the caller must deal with standard deviations of zero.
        """
        pool = options.pool
        magnitude = abs(raw).fillna(0).max([dim, *pool]).assign_attrs(raw.attrs).rename(raw.name)
        processed = raw
        steps: list[Step] = []
        notes: list[history.Step] = []
        climatology = None

        degree = options.trend_degree
        if degree is not None:
            steps.append(Trend.learn(processed, dim, degree, pool))
            notes.append(history.Detrended(degree))
            processed = steps[-1].apply(processed, dim)

        if options.zscore or options.anomalies:
            step = _learn_climatology(processed, dim, options, scaled=bool(options.zscore))
            if reject_constants:
                step = step.without_constant_series(magnitude)
            climatology = step
            if degree is not None or options.zscore:  # The step's mean is not just the data's.
                climatology = _learn_climatology(raw, dim, options, scaled=False)
            steps.append(step)
            notes.append(history.Anomalies(str(options.base), standardized=bool(options.zscore)))
            if options.rescale:
                processed = step.apply(processed, dim)

        months = options.window_months
        if months > 1:
            require_monthly(raw[dim])
            steps.append(RunningMean(months, bool(options.center)))
            notes.append(history.Smoothed(months, bool(options.center)))
            if options.rescale:
                processed = steps[-1].apply(processed, dim)

        if options.rescale:
            current_magnitude = xr.ones_like(magnitude) if options.zscore else magnitude
            rescaling = Standardization.overall(processed, dim, pool)
            steps.append(rescaling.without_constant_series(current_magnitude))
            notes.append(history.Rescaled())

        scaled = bool(options.zscore or options.rescale)
        return cls(
            tuple(steps), tuple(notes), scaled, magnitude, climatology, sampling_of(raw[dim])
        )

    @property
    def description(self) -> str:
        return history.describe(self.notes)

    def apply(
        self, data: xr.DataArray | xr.Dataset, *, time_dim: str | None = None
    ) -> xr.DataArray:
        """Apply the steps in order to series that have the units of the training data."""
        dim = cf_time.time_dimension(data, time_dim)
        series = match_labels(as_float_series(data, dim), self.template)
        self.check_input(series, series[dim])
        return self._label_result(self.apply_to_floats(series, dim), series, dim)

    def check_input(self, series: xr.DataArray, time: xr.DataArray) -> None:
        """Refuse series in other units than the training data, and warn of other intervals."""
        for given, learned in unit_pairs(series, self.template):
            if not units.agree(given, learned):
                raise ValueError(f"the units were {learned!r}, and are now {given!r}")
        self._warn_of_other_samples(time, may_be_means=True)

    def apply_to_floats(self, series: xr.DataArray, dim: str) -> xr.DataArray:
        """Return the bare values of `apply`, for series that have been checked and matched."""
        time = series[dim]
        restamped = stamped_like(time, self.sampling)
        result = series if restamped is time else series.assign_coords({dim: restamped.variable})
        for step in self.steps:
            result = step.apply(result, dim)
        return result if restamped is time else result.assign_coords({dim: time.variable})

    def _label_result(self, result: xr.DataArray, series: xr.DataArray, dim: str) -> xr.DataArray:
        """Give preprocessed `series` their name and order of dimensions, history and units."""
        result = result.transpose(*series.dims, ...).rename(series.name)
        # Attributes such as valid_range and actual_range no longer describe the values.
        attrs = {
            key: value for key, value in series.attrs.items() if not str(key).endswith("_range")
        }
        histories = with_steps_applied(history.read(series), self.notes, series, dim)
        result.attrs = {history.TEXT: ""} | history.with_histories(attrs, histories)
        if UNITS in series.coords:
            result_units = series[UNITS].variable
            if self.scaled:
                result_units = result_units.copy(data=np.full(result_units.shape, "1"))
            return result.assign_coords({UNITS: result_units})
        if self.scaled:
            result.attrs["units"] = "1"
        return result

    def undo(self, data: Data, *, to: str | None = None) -> Data:
        """Return preprocessed values to one of the `FORMS`."""
        form = form_of(data, to)
        if form == "anomalies" and self.climatology is None:
            raise ValueError("no climatology was learned, so there are no anomalies from it")
        if isinstance(data, xr.Dataset):
            return self._undo_dataset(data, form)
        if not isinstance(data, xr.DataArray):
            raise TypeError(f"expected an xarray DataArray or Dataset, not {type(data).__name__}")
        return self._undo_array(data, form)

    def _undo_dataset(self, data: xr.Dataset, form: str) -> xr.Dataset:
        """Undo each data variable. It is either a whole state, or the one variable of its name."""
        if any("variable" in array.dims for array in data.values()):
            return data.assign({name: self._undo_array(data[name], form) for name in data})
        restored = {}
        for name, array in history.each_series(data, list(data)).items():
            labelled = array.drop_vars(UNITS, errors="ignore").assign_coords(variable=name)
            result = self._undo_array(labelled, form)
            restored[name] = result.drop_vars(["variable", UNITS], errors="ignore")
        return history.with_summary(xr.Dataset(restored), data.attrs, list(restored))

    def _undo_array(self, data: xr.DataArray, form: str) -> xr.DataArray:
        """Undo one array, and give it the units and the history of the training data."""
        if not data.size or data.dtype.kind not in REAL_KINDS:
            raise ValueError(f"there are no numbers to undo: the sizes are {dict(data.sizes)}")
        time = None
        if any(needs_dates(step) for step in self.steps):
            time = _time_of_patterns(data) if form == "patterns" else valid_time(data)
        if time is not None:
            are_means = any(own.is_mean for own in history.read(data))
            self._warn_of_other_samples(time, are_means)
            time = stamped_like(time, self.sampling)
        matched = match_labels(load_units(data), self.template)
        self._warn_of_unprocessed_values(matched)

        result = self._undo_steps(matched, time, form)
        result = result.transpose(*matched.dims, ...).rename(matched.name)
        result.attrs = self._restore_attrs(matched, form)
        result = restore_units(result, matched, self.template)
        result = restore_dims(result, data)
        if UNITS in result.coords and result[UNITS].ndim == 0:
            result.attrs["units"] = result[UNITS].item()
        return result

    def _undo_steps(self, values: xr.DataArray, time: Any, form: str) -> xr.DataArray:
        """Undo the steps in reverse order. `time` can be None if no step will use it."""
        for step in reversed(self.steps):
            if form == "patterns":
                values = values * step.scale(time, values)
            else:
                values = step.undo(values, time)
        if form == "anomalies" and self.climatology is not None:
            # An anomaly of zero, undone, is the climatological mean.
            values = values - self.climatology.undo(xr.zeros_like(values), time)
        return values

    def _warn_of_other_samples(self, time: xr.DataArray, may_be_means: bool) -> None:
        """Warn if samples cover other intervals than those that the climatology is of."""
        learned = self.sampling
        if learned is None or self.climatology is None or time.dims != ("time",) or len(time) <= 2:
            return
        sampling = sampling_of(time)
        if sampling is None:
            return
        is_restamped_year = sampling != learned and learned.months == 12 and times.is_dates(time)
        if sampling.months > learned.months and may_be_means:
            warn(
                "these samples are further apart than those that the steps were learned from, and "
                "each gets the climatology at its stamp. That is wrong if they are longer means: "
                "apply or undo the steps first, and average afterwards"
            )
        elif sampling.months < learned.months:
            warn(
                f"the steps were learned from one sample in {learned.months} months, so they do "
                "not know the seasons of these data: learn them from data of the same kind"
            )
        elif is_restamped_year and not coverage.plainly_labels_a_year(time):
            warn(
                "these yearly samples are stamped in another month than the learned ones. If they "
                "are of another season, they get the wrong climatology"
            )

    def _warn_of_unprocessed_values(self, array: xr.DataArray) -> None:
        """Warn if values that are to be undone lack the units or the history that `apply` gives."""
        for given, learned in unit_pairs(array, self.template):
            expected = "1" if self.scaled else learned
            if not units.agree_as_differences(given, expected):
                warn(f"these values are in {given!r}, so they have not been through these steps")
                return
        for own in history.read(array):
            # The unit cannot show that steps which do not scale have been undone already.
            is_known = own.steps or (history.is_recorded(array.attrs) and not self.scaled)
            if is_known and not ends_with(own, self.notes):
                steps = repr(str(own)) if own.steps else "no step"
                warn(f"these values went through {steps}, but {self.description!r} is undone")
                return

    def _restore_attrs(self, array: xr.DataArray, form: str) -> dict[Any, Any]:
        """Return the attributes of an undone array: the training data's unit, and what remains."""
        attrs = {key: value for key, value in array.attrs.items() if key not in ("units", "form")}
        if "units" in self.template.attrs:
            attrs["units"] = self.template.attrs["units"]
        training = history.read(self.template)
        histories = remaining_histories(array, training, self.notes, form)
        return history.with_histories(attrs, histories)


def _learn_climatology(
    data: xr.DataArray, dim: str, options: StepOptions, scaled: bool
) -> Standardization | AnnualCycle:
    """Learn a monthly climatology, or a smooth annual cycle from data that are finer than months.

    If the data are to be `scaled`, the standard deviation is learned as well.
    """
    if is_finer_than_months(data[dim]):
        return AnnualCycle.learn(data, dim, options.base, scaled, options.pool)
    return Standardization.monthly(data, dim, options.base, scaled, options.pool)


def _time_of_patterns(data: xr.DataArray) -> xr.DataArray | None:
    """Return the times that set the season of patterns, or None if the patterns have no season.

    A ``time`` of plain numbers counts only if it is that of a simulation.
    """
    try:
        time = valid_time(data)
    except ValueError:
        return None
    is_plain_numbers = time.dims == ("time",) and not times.is_dates(time)
    if is_plain_numbers and time.attrs.get("long_name") != ELAPSED:
        return None
    return time
