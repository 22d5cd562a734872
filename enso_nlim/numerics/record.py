"""The data of one fit: a regularly sampled record, which is read in blocks and never copied."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from . import Array
from .sde.forcing import Forcing

BLOCK = 8192
"""The number of samples that are read at once."""
COLLINEAR = 1e-8
"""Variables are collinear if their correlation matrix has an eigenvalue below this."""
_NEGLIGIBLE_MEAN = 1e-7
"""Anomalies that were stored as float32 keep a mean of up to this many standard deviations."""
_MEMBERS_FOR_DECORRELATION = 20
_SAMPLES_FOR_DECORRELATION = 200_000
_SAMPLES_TO_SHOW_COLLINEARITY = 10
_MOST_NAMES_LISTED = 8


class Block(NamedTuple):
    """The samples of one member from `first` up to, but not including, `last`."""

    member: int
    first: int
    last: int


@dataclass(frozen=True, eq=False)
class Record:
    """Regular time series of n variables, in one or more independent members.

    Attributes
    ----------
    values
        The data in their own units, as (member, time, n), with NaN where they are missing. Sample
        k is at the time start + k · interval.
    center, scale
        The mean and the standard deviation of each variable.
    covariance
        The covariance (n, n) of the standardised variables, which is their correlation.
    count
        The number of samples at which every variable is present.
    """

    values: Array
    interval: float
    start: float
    center: Array
    scale: Array
    covariance: Array
    count: int
    forcing: Forcing | None = None

    @property
    def n(self) -> int:
        return self.values.shape[2]

    @property
    def length(self) -> int:
        """The number of times in each member."""
        return self.values.shape[1]

    @property
    def missing(self) -> int:
        """The number of samples that lack at least one variable."""
        return len(self.values) * self.length - self.count

    @property
    def complete(self) -> bool:
        return self.missing == 0

    def standardized(self) -> Array:
        """Return z (member, time, n) as float64. A sample that lacks one variable is all NaN."""
        z = (self.values - self.center) / self.scale
        if not self.complete:
            z[np.isnan(z).any(axis=2)] = np.nan
        return z

    def standardized_block(self, block: Block) -> Array:
        """Return z in one block, as (n, time)."""
        z = _departures(self.values[block.member, block.first : block.last], self.center)
        z *= 1 / self.scale[:, None]
        return z

    def blocks(self, overlap: int = 0, size: int = BLOCK) -> Iterator[Block]:
        """Yield blocks that start `size` samples apart, and share `overlap` with the next."""
        for member in range(len(self.values)):
            for first in range(0, self.length - overlap, size):
                yield Block(member, first, min(first + size + overlap, self.length))

    @cached_property
    def stretches(self) -> Array:
        """The unbroken runs of complete samples, as rows of (member, first, last)."""
        if self.complete:
            return np.array([(member, 0, self.length) for member in range(len(self.values))])
        present = ~np.isnan(self.values).any(axis=2)
        padded = np.pad(present, ((0, 0), (1, 1)))
        members, edges = np.nonzero(np.diff(padded, axis=1))  # Starts and ends alternate.
        return np.column_stack([members[::2], edges[::2], edges[1::2]])

    @cached_property
    def radius(self) -> float:
        """The largest distance ‖z‖ of a sample from the centre."""
        largest_squares = []
        for block in self.blocks():
            z = self.standardized_block(block)
            largest_squares.append(np.fmax.reduce((z * z).sum(axis=0)))
        return float(np.sqrt(np.nanmax(largest_squares)))

    @cached_property
    def decorrelation_lag(self) -> int:
        """The longest of `decorrelation_lags`."""
        return int(self.decorrelation_lags.max())

    @cached_property
    def decorrelation_lags(self) -> Array:
        """The lag, in samples, at which each variable's autocorrelation falls below 1/e.

        It is approximate: the lags that are tried grow by 30 % at a time, up to about a tenth of
        the record. What a forcing explains is left out, as a trend would never decorrelate.
        """
        departures = self._unforced_departures()
        variance = self.scale**2 * self.unforced_share
        still_correlated = np.ones(self.n, dtype=bool)
        lags = np.ones(self.n, int)
        lag = 1
        while lag < departures.shape[1] // 10:
            products = departures[:, lag:] * departures[:, :-lag]
            pairs = np.maximum((~np.isnan(products)).sum(axis=(0, 1)), 1)
            autocovariance = np.nansum(products, axis=(0, 1)) / pairs
            still_correlated &= autocovariance > variance / np.e
            if not still_correlated.any():
                break
            lag = max(lag + 1, int(lag * 1.3))
            lags[still_correlated] = lag
        return lags

    @cached_property
    def unforced_share(self) -> Array:
        """The share of each variable's variance that a regression on the forcing leaves."""
        if self.forcing is None:
            return np.ones(self.n)
        return np.nanmean(self._unforced_departures() ** 2, axis=(0, 1)) / self.scale**2

    def _unforced_departures(self) -> Array:
        """Return the record's beginning (member, time, n), less its regression on any forcing."""
        part = self.values[:_MEMBERS_FOR_DECORRELATION, :_SAMPLES_FOR_DECORRELATION]
        departures = part - self.center
        if self.forcing is None:
            return departures
        length = part.shape[1]
        predictors = np.column_stack([self.forcing.values[:length], np.ones(length)])
        members, times = np.nonzero(~np.isnan(departures).any(axis=2))
        coefficients, *_ = np.linalg.lstsq(predictors[times], departures[members, times])
        return departures - predictors @ coefficients


def make_record(
    values: Array,
    interval: float,
    start: float,
    names: Sequence[str],
    forcing: Forcing | None = None,
) -> Record:
    """Return the record of `values` (member, time, n), with its mean and covariance measured.

    Raises
    ------
    ValueError
        If no model can be fitted: a variable is infinite, constant or a combination of others, or
        too few samples are complete. `names` are the variables' names in these messages.
    """
    count, center, covariance = _mean_and_covariance(values, names)
    scale = np.sqrt(np.maximum(np.diag(covariance), 0))
    _refuse_constant_variables(center, scale, values.dtype, names)
    correlation = covariance / np.outer(scale, scale)
    _refuse_collinear_variables(correlation, names)
    center[np.abs(center) < _NEGLIGIBLE_MEAN * scale] = 0
    return Record(values, interval, start, center, scale, correlation, count, forcing)


def make_ragged_record(
    values: Array, interval: float, start: float, names: Sequence[str]
) -> Record:
    """Return a record as `make_record` does, in which every value of each variable counts.

    The variables need never be present together. Their correlations are measured pair by pair, and
    so are only approximate.
    """
    is_present = ~np.isnan(values)
    count = np.count_nonzero(is_present.all(axis=2))
    if count > _SAMPLES_TO_SHOW_COLLINEARITY * len(names):
        make_record(values, interval, start, names)  # Only for its refusals.
    each = [make_record(values[..., [i]], interval, start, [name]) for i, name in enumerate(names)]
    center = np.concatenate([one.center for one in each])
    scale = np.concatenate([one.scale for one in each])

    z = np.where(is_present, (values - center) / scale, 0).reshape(-1, len(names))
    lengths = np.sqrt((z**2).sum(axis=0))
    correlation = z.T @ z / np.outer(lengths, lengths)  # Zeros in the gaps keep it positive.
    return Record(values, interval, start, center, scale, correlation, int(count))


def _departures(values: Array, center: Array) -> Array:
    """Return values (time, n) less `center`, as a contiguous float64 array (n, time)."""
    return np.subtract(values.T, center[:, None], order="C", dtype=float)


def _complete_samples(values: Array, names: Sequence[str]) -> Iterator[Array]:
    """Yield the samples that have every variable, in pieces (time, n) that are not empty."""
    for series in values:
        for first in range(0, len(series), BLOCK):
            piece = series[first : first + BLOCK]
            if not np.isfinite(piece).all():
                _refuse_infinity(piece, first, names)
                piece = piece[~np.isnan(piece).any(axis=1)]
            if len(piece):
                yield piece


def _mean_and_covariance(values: Array, names: Sequence[str]) -> tuple[int, Array, Array]:
    """Return the number of complete samples, and their mean (n) and covariance (n, n)."""
    n = values.shape[2]
    origin = None
    count = 0
    sums = np.zeros(n)
    sums_of_products = np.zeros((n, n))
    for piece in _complete_samples(values, names):
        if origin is None:
            # Sums about a sample of the data keep their precision, whatever the data's offset.
            origin = piece[0].astype(float)
        departures = _departures(piece, origin)
        count += len(piece)
        sums += departures.sum(axis=1)
        sums_of_products += departures @ departures.T

    if origin is None:
        empty = [name for i, name in enumerate(names) if np.isnan(values[..., i]).all()]
        if empty:
            raise ValueError(
                f"no time has a value for every variable ({_listed(empty)}: every value is missing)"
            )
        raise ValueError(
            f"there is no time at which all of {_listed(names)} have values: select variables "
            "whose records overlap"
        )
    if count <= n + 1:
        raise ValueError(f"too few samples: {count} complete ones for {n} variables")
    mean = sums / count
    return count, origin + mean, sums_of_products / count - np.outer(mean, mean)


def _refuse_infinity(piece: Array, first: int, names: Sequence[str]) -> None:
    """Raise if `piece` (time, n), which starts at sample `first`, has an infinite value."""
    places = np.argwhere(np.isinf(piece))
    if len(places):
        sample, variable = places[0]
        raise ValueError(
            f"variable {names[variable]!r} is infinite at sample {first + sample} of the time "
            "axis; mark missing values with NaN"
        )


def _refuse_constant_variables(
    center: Array, scale: Array, dtype: np.dtype, names: Sequence[str]
) -> None:
    """Raise if a variable varies by no more than the rounding of its values."""
    rounding = 4 * np.finfo(dtype).eps * np.abs(center)
    constant = [names[i] for i in np.flatnonzero(scale <= rounding).tolist()]
    if constant:
        raise ValueError(f"constant variable {_listed(constant)}: drop it before fitting")


def _refuse_collinear_variables(correlation: Array, names: Sequence[str]) -> None:
    """Raise if some combination of the variables is constant, and name those that are in it."""
    variances, directions = np.linalg.eigh(correlation)
    if variances[0] < COLLINEAR:
        involved = [names[i] for i in np.flatnonzero(np.abs(directions[:, 0]) > 1e-3).tolist()]
        raise ValueError(
            f"collinear variables {_listed(involved)}: one is a combination of the others; drop it"
        )


def _listed(names: Sequence[str]) -> str:
    text = ", ".join(repr(name) for name in names[:_MOST_NAMES_LISTED])
    return f"{text}, ..." if len(names) > _MOST_NAMES_LISTED else text
