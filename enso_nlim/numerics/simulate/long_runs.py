"""Long runs of a system, and the lagged moments of runs and records."""

import math
from dataclasses import dataclass

import numpy as np

from .. import Array
from ..record import Record
from ..sde.system import System
from . import driver, forced_runs

MEMBERS = 32
"""The members of a long run fill four vectors of the kernel, so up to four threads can share it."""
PARTS = 4
"""The members of every run split into this many like parts, whose scatter shows its error."""
_NOISE_COST = 30
"""Drawing one variable's noise takes about as long as this many terms of the drift."""
_TWO_VARIABLE_COST = 72
"""The cost of a step of two variables, in terms: 12 for a quadratic drift, and two noises."""
_COST_EXPONENT = 0.75
"""A run is shortened by this power of its step's cost, so a large system takes somewhat longer."""
_NEGLIGIBLE = 1e-12
"""A coefficient below this share of the largest is rounding error."""
_ROUNDING_SLACK = 1e-6
"""A count of samples that exceeds a whole number by less than this is not rounded up."""
_VALUES_PER_PIECE = 2_000_000
"""Moments are summed over pieces of a series, whose products have about this many values."""
_MIN_PIECE_LENGTH = 256


@dataclass(frozen=True, eq=False)
class Sampler:
    """A fixed design of runs. Every system that it samples gets the same random numbers."""

    interval: float
    """The time between samples."""
    steps_per_sample: int
    """The number of steps for each sample."""
    samples: int
    """The number of samples of each member."""
    spinup: float
    """The time that is skipped before the first sample."""
    seed: int
    members: int = MEMBERS
    gaps: Array | None = None
    """The samples (member, time) that a record lacks. The run's members take its rows in turn."""

    def __call__(self, system: System, start: float = 0.0) -> tuple[Array, float]:
        """Return standardised samples (member, time, n), and the share of time beyond the wall.

        The first sample is at the time `start`, or at the start of the forcing if there is one.
        The samples in `gaps` are NaN.
        """
        if system.forcing:
            start = system.forcing.start
            system = forced_runs.with_extended_forcing(system)
        dt = self.interval / self.steps_per_sample
        ensemble, skip = driver.spin_up(
            system, np.arange(self.members), self.seed, dt, self.spinup, start - self.interval
        )
        z, end = driver.run(system, ensemble, dt, self.steps_per_sample, self.samples, skip=skip)
        if self.gaps is not None:
            z[np.resize(self.gaps, z.shape[:2])] = np.nan
        return z, end.wall_share


def make_sampler(
    system: System,
    interval: float,
    seed: int,
    *,
    steps: float = 1e6,
    duration: float | None = None,
    min_samples: int = 1,
    record: Record | None = None,
) -> Sampler:
    """Design runs of a system that are sampled every `interval`.

    Together the members last `duration`. Without one, they cost about as much as so many `steps` of
    two variables. Each member has at least `min_samples` samples.

    With forcing, each member instead lasts as long as the forcing does, and their number gives the
    duration. Since it then matters when a sample was taken, they also have the gaps of any
    `record`, whose interval must be `interval`.
    """
    steps_per_sample = driver.count_steps(system, interval)
    spinup = driver.SPINUP_TIME_SCALES * system.slowest_time_scale
    limits_cost = duration is None
    if duration is None:
        affordable_steps = steps / max(1.0, _relative_step_cost(system)) ** _COST_EXPONENT
        duration = affordable_steps * interval / steps_per_sample

    forcing = system.varying_forcing
    if forcing is not None:
        first_to_last = (len(forcing.values) - 1) * forcing.interval
        samples = 1 + math.floor(first_to_last / interval + _ROUNDING_SLACK)
        counted_spinup = spinup if limits_cost else 0.0
        copies = forced_runs.count_copies(duration, samples * interval, counted_spinup, MEMBERS)
        gaps = None
        multiple = PARTS
        if record is not None and not record.complete:
            gaps = np.asarray(np.isnan(record.values).any(axis=2))
            multiple *= len(gaps)  # Each part has every member's gaps equally often.
        members = multiple * math.ceil(copies / multiple)
        return Sampler(interval, steps_per_sample, samples, spinup, seed, members, gaps)

    samples = max(min_samples, math.ceil(duration / interval / MEMBERS))
    if system.terms.harmonics:  # Take whole years, so that no season counts more than another.
        samples_per_year = system.terms.period / interval
        years = math.ceil(samples / samples_per_year)
        samples = math.ceil(years * samples_per_year - _ROUNDING_SLACK)
    return Sampler(interval, steps_per_sample, samples, spinup, seed)


def _relative_step_cost(system: System) -> float:
    """Estimate the time that a step takes, relative to a step of two variables."""
    sizes = np.abs(system.theta[:, 0])
    # Rounding errors differ between machines, and must not change the length of a run.
    terms_in_use = int(np.count_nonzero(sizes > _NEGLIGIBLE * sizes.max()))
    return (terms_in_use + _NOISE_COST * system.terms.n) / _TWO_VARIABLE_COST


def coarse_interval(system: System, interval: float) -> float:
    """Return the longest multiple of `interval` within the integrator's step, or `interval`.

    A forced system keeps `interval`, as a longer one might meet the forcing in one phase only.
    """
    if system.varying_forcing:
        return interval
    return interval * max(1, int(driver.longest_step(system) / interval))


def lagged_moments(z: Array, lags: Array, *, third: bool = False) -> Array:
    """Return the moments K, or with `third` M, of series z (member, time, n) at `lags` in samples.

        K[lag, i, j] = ⟨zᵢ(t + lag) zⱼ(t)⟩        M[lag, i, j, k] = ⟨zᵢ(t + lag) zⱼ(t) zₖ(t)⟩

    No mean is removed. Each lag is averaged over its own pairs of samples in which no value is NaN,
    and is NaN if it has none.
    """
    _, length, n = z.shape
    moment_shape = (n, n, n) if third else (n, n)
    n_columns = n * n if third else n
    piece_length = max(_MIN_PIECE_LENGTH, _VALUES_PER_PIECE // n_columns)
    longest_lag = int(np.max(lags))

    sums = np.zeros((len(lags), n, n_columns))
    counts = np.zeros(len(lags))
    for series in z:
        for first in range(0, length, piece_length):
            piece = series[first : first + piece_length + longest_lag]
            _add_lagged_products(sums, counts, piece, piece_length, lags, third)
    means = sums / np.where(counts, counts, np.nan)[:, None, None]
    return means.reshape(len(lags), *moment_shape)


def _add_lagged_products(
    sums: Array, counts: Array, piece: Array, length: int, lags: Array, third: bool
) -> None:
    """Add the products of one piece (time, n) to `sums`, and their number to `counts`, in place.

    The earlier sample of each pair is among the first `length` of the piece.
    """
    complete: Array | None = None
    if np.isnan(piece).any():
        complete = np.asarray(~np.isnan(piece).any(axis=1))
        piece = np.where(complete[:, None], piece, 0)
    earlier = piece[:length]
    if third:
        earlier = (earlier[:, :, None] * earlier[:, None, :]).reshape(len(earlier), -1)

    for index, lag in enumerate(lags):
        later = piece[lag : lag + length]
        n_pairs = len(later)
        sums[index] += later.T @ earlier[:n_pairs]
        if complete is None:
            counts[index] += n_pairs
        else:
            counts[index] += np.count_nonzero(complete[lag : lag + length] & complete[:n_pairs])


def skewness(z: Array, axis: int | tuple[int, ...]) -> Array:
    """Return ⟨d³⟩ / ⟨d²⟩^(3/2) along `axis`, for the departures d from the mean, skipping NaN."""
    departure = z - np.nanmean(z, axis=axis, keepdims=True)
    square = departure * departure
    return np.nanmean(square * departure, axis=axis) / np.nanmean(square, axis=axis) ** 1.5
