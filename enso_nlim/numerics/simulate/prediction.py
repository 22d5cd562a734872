"""Forecasts from given starts: ensemble members, and the mean. All are in standardised units."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .. import Array, threads
from ..sde.system import System
from . import driver, reference
from .ensemble import Ensemble
from .starts import Starts, at_center

TOLERANCE = 0.03
"""The standard error that a mean forecast aims for, in standard deviations."""
MAX_MEMBERS = 1024
"""The most members that a mean forecast runs from one start."""
_MEMBER_GROWTH = 4
"""A start that misses the tolerance gets this many times the members, which halves its error."""
_BATCHES = 8
"""A mean's members form this many batches, whose scatter gives the standard error."""
_MEAN_STRETCH = 3
"""A mean forecast takes steps this much longer. That moves it by up to 0.01 standard deviations."""
_MEAN_FINENESS = 2
"""The fewest steps for each interval of an averaged sample, in a mean forecast."""
_MEMBER_FINENESS = 4
"""The fewest steps for each interval of an averaged sample, in a single path."""
_MEMBERS_PER_TASK = 9000
"""About this many members are run at a time, which limits the memory of a thread."""
_MEMBER_BITS = 24
"""The low bits of a stream's number count the members, and the others tell the start's time."""
_START_ERROR_POSITION = 1 << 61
"""The position in each random stream that gives the error of the start. No run gets that far."""
_PHASE_DECIMALS = 9
"""Times of year, as shares of a year, are rounded so that equal seasons compare as equal."""


class Paths(NamedTuple):
    """The members of forecasts from several starts."""

    values: Array
    """The standardised samples (start, member, lead, n)."""
    met_wall: Array
    """Whether each member (start, member) went beyond the wall."""


def ensemble_forecast(
    systems: Sequence[System], starts: Starts, interval: float, leads: int, members: int, seed: int
) -> Paths:
    """Return ensemble forecasts, whose members take the systems in turn.

    A start's noise depends on its time, and not on the other starts.
    """
    # The quarter keeps whole and half intervals, where starts usually lie, clear of the rounding.
    time_index = np.floor(starts.time / interval + 0.25).astype(np.int64).astype(np.uint64)
    first_stream = time_index << np.uint64(_MEMBER_BITS)
    streams = first_stream[:, None] + np.arange(members, dtype=np.uint64)

    paths = np.empty((*streams.shape, leads, starts.state.shape[1]))
    met_wall = np.empty(streams.shape, bool)
    for k, system in enumerate(systems[:members]):
        own = slice(k, None, len(systems))
        result = _member_paths(system, starts, streams[:, own], interval, leads, seed)
        paths[:, own] = result.values
        met_wall[:, own] = result.met_wall
    return Paths(paths, met_wall)


def mean_forecast(
    system: System,
    starts: Starts,
    interval: float,
    leads: int,
    seed: int,
    tolerance: float = TOLERANCE,
) -> Array:
    """Return the expected path (start, lead, n).

    A quadratic drift rectifies the noise, so the noise-free path is not the mean. The mean of such
    a system is simulated, to a standard error of `tolerance` if `MAX_MEMBERS` allow it.
    """
    system = system.without_error()  # The starts have allowed for it, and its mean is zero.
    if not system.rectifies:
        return noise_free(system, starts, interval, leads)
    expected = _simulate_mean(system, starts, interval, leads, seed, tolerance)
    if system.terms.harmonics:
        # The mean's long steps hold the seasons fixed. A noise-free path measures that error.
        with_usual_steps = noise_free(system, starts, interval, leads)
        with_long_steps = noise_free(system, starts, interval, leads, _MEAN_STRETCH)
        expected += with_usual_steps - with_long_steps
    return expected


def noise_free(
    system: System, starts: Starts, interval: float, leads: int, stretch: float = 1
) -> Array:
    """Return the path (start, lead, n) with no new noise, which is a linear model's exact mean.

    Its steps may be `stretch` times as long as usual.
    """
    without_noise = system.without_error().with_noise(Q=np.zeros_like(system.noise.Q))
    streams = np.zeros((len(starts.time), 1), dtype=np.uint64)
    paths = _member_paths(without_noise, starts, streams, interval, leads, seed=0, stretch=stretch)
    return paths.values[:, 0]


def _simulate_mean(
    system: System, starts: Starts, interval: float, leads: int, seed: int, tolerance: float
) -> Array:
    """Return the mean (start, lead, n) of mirrored members, corrected by a control variate.

    All starts share their noise, so most of the sampling error of a few members is the same from
    every start. A control run, which starts at the centre in the same season, measures it:

        mean = few members from the start + (many from the centre − the same few from the centre)

    A start whose standard error exceeds `tolerance` is run again with more members.
    """

    def batch_means(system: System, starts: Starts, members: int) -> Array:
        return _batch_means(system, starts, members, interval, leads, seed)

    members, control_members = _ensemble_sizes(system)
    unforced = system.unforced()
    phases, season_of_start = np.unique(_phase(unforced, starts.time), return_inverse=True)
    centers = at_center(unforced, phases, interval)
    control = batch_means(unforced, centers, control_members).mean(axis=1, keepdims=True)

    expected = np.empty((len(starts.time), leads, system.terms.n))
    pending = np.arange(len(starts.time))
    while len(pending) and members <= MAX_MEMBERS:
        batches = batch_means(system, starts[pending], members)
        if members < control_members:
            seasons, season_of_pending = np.unique(season_of_start[pending], return_inverse=True)
            correction = control[seasons] - batch_means(unforced, centers[seasons], members)
            batches += correction[season_of_pending]
        expected[pending] = batches.mean(axis=1)
        batches -= expected[pending, None]
        pending = pending[_standard_error(batches) > tolerance]
        members *= _MEMBER_GROWTH
    return expected


def _ensemble_sizes(system: System) -> tuple[int, int]:
    """Return the members that a start gets at first, and those of each control run."""
    if system.terms.n <= 3:
        members = 64
        control_members = 1024
    else:  # Each member costs more.
        members = 16
        control_members = 256
    if not system.terms.harmonics:  # One control run serves all starts, so it can be larger.
        control_members *= 8
    return members, control_members


def _standard_error(departures: Array) -> Array:
    """Return each start's standard error, as the r.m.s. over leads for its worst variable.

    `departures` (start, batch, lead, n) are those of the batches from their mean.
    """
    _, n_batches, leads, _ = departures.shape
    sum_of_squares = np.einsum("sbln,sbln->sn", departures, departures).max(axis=1)
    return np.sqrt(sum_of_squares / (leads * n_batches * (n_batches - 1)))


def _batch_means(
    system: System, starts: Starts, members: int, interval: float, leads: int, seed: int
) -> Array:
    """Return the means (start, batch, lead, n) of mirrored members. All starts share the noise."""
    steps_per_lead = driver.count_steps(system, interval, _MEAN_FINENESS, _MEAN_STRETCH)
    dt = interval / steps_per_lead
    starts = replace(starts, time=_phase(system, starts.time))
    path_shape = (leads, system.terms.n)
    means = np.empty((len(starts.time), _BATCHES, *path_shape))

    def mirrored_paths(by_season: list[Array]) -> Array:
        """Return the members' paths. Their starts are freed on return, which saves memory."""
        member_rows, streams = _arrange_mirrored_members(by_season, members)
        launched = _launch(system, starts[member_rows], streams, seed, dt, mirror=True)
        paths, _ = driver.run(system, launched, dt, steps_per_lead, leads)
        return paths

    def run_starts(rows: Array) -> None:
        """Fill in `means` for these starts."""
        by_season = np.split(rows, np.flatnonzero(np.diff(starts.time[rows])) + 1)
        paths = mirrored_paths(by_season)
        season_ends = np.cumsum([members * len(season_rows) for season_rows in by_season])
        for season_rows, block in zip(by_season, np.split(paths, season_ends[:-1]), strict=True):
            # The axes are batch, stream within the batch, start, sign of the noise, lead and n.
            by_sign = block.reshape(_BATCHES, -1, len(season_rows), 2, *path_shape).sum(axis=1)
            totals = by_sign[:, :, 0] + by_sign[:, :, 1]
            means[season_rows] = totals.swapaxes(0, 1) * (_BATCHES / members)

    _run_on_threads(run_starts, starts.time, members)
    return means


def _arrange_mirrored_members(by_season: list[Array], members: int) -> tuple[Array, Array]:
    """Return the start and the stream of each member, given the starts of each season.

    The order is by season, then stream, then start, then the sign of the noise. Members with one
    season and one stream are thus side by side, where the kernel draws their noise once for all.
    """
    n_streams = members // 2
    member_rows = [np.tile(rows.repeat(2), n_streams) for rows in by_season]
    streams = [np.arange(n_streams).repeat(2 * len(rows)) for rows in by_season]
    return np.concatenate(member_rows), np.concatenate(streams)


def _member_paths(
    system: System,
    starts: Starts,
    streams: Array,
    interval: float,
    leads: int,
    seed: int,
    stretch: float = 1,
) -> Paths:
    """Return the paths for the random `streams` (start, member)."""
    steps_per_lead = driver.count_steps(system, interval, _MEMBER_FINENESS, stretch)
    dt = interval / steps_per_lead
    starts = replace(starts, time=_phase(system, starts.time))
    members = streams.shape[1]
    paths = np.empty((*streams.shape, leads, system.terms.n))
    met_wall = np.empty(streams.shape, bool)

    def run_starts(rows: Array) -> None:
        """Fill in `paths` for these starts."""
        member_starts = starts[rows.repeat(members)]
        launched = _launch(system, member_starts, streams[rows].ravel(), seed, dt, mirror=False)
        samples, end = driver.run(system, launched, dt, steps_per_lead, leads)
        paths[rows] = samples.reshape(-1, *paths.shape[1:])
        met_wall[rows] = np.reshape(end.met_wall, (-1, members))  # type: ignore[arg-type]

    _run_on_threads(run_starts, starts.time, members)
    return Paths(paths, met_wall)


def _run_on_threads(run_starts: Callable[[Array], None], phase: Array, members: int) -> None:
    """Call `run_starts` on threads, each time with the rows of some starts, in order of `phase`."""
    n_starts = len(phase)
    n_tasks = min(math.ceil(n_starts * members / _MEMBERS_PER_TASK), n_starts)
    threads.parallel_map(run_starts, np.array_split(np.argsort(phase, kind="stable"), n_tasks))


def _phase(system: System, time: Array) -> Array:
    """Reduce times to what matters to the system, so that more starts share their coefficients.

    That is the time itself with forcing, the time of year with seasons, and otherwise nothing.
    """
    if system.forcing:
        return time
    if not system.terms.harmonics:
        return np.zeros(len(time))
    share_of_year = np.round((time / system.terms.period) % 1, _PHASE_DECIMALS)
    return (share_of_year % 1) * system.terms.period  # Rounding may have given a whole year.


def _launch(
    system: System, starts: Starts, streams: Array, seed: int, dt: float, *, mirror: bool
) -> Ensemble:
    """Return one member at each start, with a random draw of what the past leaves unknown."""
    gain = 0.0
    spread = np.ones(len(starts.time))
    if system.noise.colored:
        gain = _noise_state_gain(system, dt)
        # In units of 2Q, the noise has the variance 1/(2γ), and the noise state has 1. The past
        # explains a share of that, and the rest is drawn.
        explained = gain**2 * (1 - starts.noise_variance) / (2 * system.noise.gamma)
        spread = np.sqrt(np.clip(1 - explained, 0, 1))
    season = system.seasonal_factor(starts.time).T
    launched = driver.launch(
        system,
        starts.state,
        streams,
        seed,
        start=starts.time,
        noise_state=gain * starts.noise / season,  # The noise state has no seasons.
        spread=spread[:, None],
        mirror=mirror,
    )
    if starts.error_factors is None or not system.noise.Q.any():
        return replace(launched, recent_means=starts.recent_means)

    errors = _draw_start_errors(system, starts, starts.error_factors, launched)
    # The errors of the state and its means scale with g and s, which the noise state leaves out.
    amplitude, _ = system.noise.state_factor(starts.state.T)
    scaled_errors = errors * season[:, None] * amplitude.T[:, None]
    errors_of_means = scaled_errors[:, 2:]
    return replace(
        launched,
        state=launched.state + scaled_errors[:, 0],
        noise_state=launched.noise_state + gain * errors[:, 1],
        recent_means=starts.recent_means + errors_of_means[:, ::-1],
    )


def _noise_state_gain(system: System, dt: float) -> float:
    """Return the factor that turns the coloured noise η into the integrator's noise state v.

    Given η, the noise's expected mean over the next step is η (1 − ρ) γ/dt. Given v, the integrator
    expects (a + b ρ) v, in the symbols of `reference`. The factor makes the two equal.
    """
    decay, _, a, b = system.noise.step_weights(dt)
    return (1 - decay) * system.noise.gamma / dt / (a + b * decay)


def _draw_start_errors(
    system: System, starts: Starts, error_factors: Array, launched: Ensemble
) -> Array:
    """Draw the errors (member, block, n) of starts from means, for noise with g = s = 1.

    The blocks are the state, the noise, and the recent means, latest first.
    """
    size = error_factors.shape[1]
    draws = reference.normals_of_members(
        launched.key, launched.streams, _START_ERROR_POSITION, size, launched.mirror
    )
    for index in np.unique(np.asarray(starts.error_index)):
        rows = starts.error_index == index
        draws[rows] = draws[rows] @ error_factors[index]
    return draws.reshape(len(draws), -1, system.terms.n)
