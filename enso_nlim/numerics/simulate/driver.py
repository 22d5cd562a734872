"""The integrator's driver: the length of a step, the start of a run, and its samples."""

import math
import os
from dataclasses import replace
from fractions import Fraction

import numpy as np

from ... import limits
from ...errors import DivergenceError
from .. import Array
from ..sde import linear
from ..sde.system import System
from . import errors, reference
from .ensemble import Ensemble, Schedule

STEP_FRACTION = 0.2
"""The default step times the fastest rate. Variances are then right to about 0.3 %."""
SPINUP_TIME_SCALES = 8
"""A spin-up lasts this many of the slowest time scale, so a run remembers exp(−8) of its start."""
_SEASONAL_STEP_RATIO = 3
"""The highest annual harmonic limits the step as a rate of a third of its angular frequency."""
_LARGEST_DENOMINATOR = 12
"""Two intervals are commensurate if their ratio is a fraction with at most this denominator."""
_RATIO_TOLERANCE = 1e-6
"""A ratio of intervals may differ from its fraction by this share, as intervals are rounded."""
_STEPS_PER_FORCING_SAMPLE = 4
"""Where steps cannot line up with the forcing, each of its samples is felt by this many."""
_ROUNDING_SLACK = 1e-9
"""A count of steps that exceeds a whole number by less than this is not rounded up."""
_INITIAL_NOISE_POSITION = 1 << 62
"""The position in each random stream that gives the first noise state. No run gets that far."""
_DIVERGED = 1e100
"""A standardised state of this size has diverged."""


def longest_step(system: System) -> float:
    """Return the longest step that keeps the integrator accurate."""
    highest_frequency = 2 * np.pi * system.terms.harmonics / system.terms.period
    rate = max(system.fastest_rate, highest_frequency / _SEASONAL_STEP_RATIO)
    return STEP_FRACTION / (rate or 1.0)


def count_steps(system: System, interval: float, min_steps: int = 6, stretch: float = 1) -> int:
    """Return the number of steps for each output `interval`.

    A step may be `stretch` times as long as `longest_step`. If the system is observed as means,
    each interval of a mean takes at least `min_steps` steps. A mean lacks the noise within a step,
    and at the default that is 0.7 % of the variance of the difference of two samples. The steps
    also resolve the system's forcing, which must therefore be that of the run.
    """
    step = stretch * longest_step(system)
    observation = system.observation
    if not observation:
        # Short steps keep the joint error of the state and the noise at an uncertain start.
        least = min_steps if system.error_variance is not None and system.noise.colored else 1
        return _resolve_forcing(system, interval, max(least, _round_up(interval / step)))
    steps_per_mean = _round_up(max(min_steps, observation.interval / step))
    steps_per_mean = _resolve_forcing(system, observation.interval, steps_per_mean)
    return round(interval / observation.interval) * steps_per_mean


def _resolve_forcing(system: System, interval: float, steps: int) -> int:
    """Return a number of steps for each `interval` that is at least `steps`, and suits the forcing.

    A step feels the forcing at its middle. That is the forcing's mean over the step, unless the
    step straddles a jump or a corner.
    """
    forcing = system.varying_forcing
    if forcing is None:
        return steps
    ratio = interval / forcing.interval
    is_finer = ratio > 1 + _RATIO_TOLERANCE
    if not (is_finer or forcing.stepwise):
        return steps  # Corners are few, and straddling one is an error of second order.
    if system.observation and math.isclose(ratio, 1, rel_tol=_RATIO_TOLERANCE):
        return steps  # The jumps are where one mean ends and the next begins.

    fraction = Fraction(ratio).limit_denominator(_LARGEST_DENOMINATOR)
    if not math.isclose(ratio, fraction, rel_tol=_RATIO_TOLERANCE):
        return max(steps, _round_up(_STEPS_PER_FORCING_SAMPLE * ratio))
    # A run may start at the middle of a forcing's sample or at its edge. Halves suit both.
    multiple = 2 * fraction.numerator
    return multiple * math.ceil(steps / multiple)


def _round_up(steps: float) -> int:
    return math.ceil(steps - _ROUNDING_SLACK)


def launch(
    system: System,
    state: Array,
    streams: Array,
    seed: int,
    *,
    start: Array | float = 0.0,
    noise_state: Array | float = 0.0,
    spread: Array | float = 1.0,
    mirror: bool = False,
) -> Ensemble:
    """Return one member for each of `streams`, at the standardised `state` and the time `start`.

    Coloured noise starts at `noise_state` plus `spread` times a draw from its stationary
    distribution. `state`, `noise_state` and `spread` broadcast to (member, n).
    """
    key = np.random.SeedSequence(seed).generate_state(1, np.uint64)[0]
    streams = np.ascontiguousarray(streams, dtype=np.uint64)
    n = system.terms.n
    states = np.full((len(streams), n), state, dtype=float)
    noise_states = np.full((len(streams), n), noise_state, dtype=float)
    start_times = np.full(len(streams), start, dtype=float)
    if system.noise.colored and np.any(spread):
        draws = reference.normals_of_members(key, streams, _INITIAL_NOISE_POSITION, n, mirror)
        noise_states += spread * (draws @ system.noise.cholesky().T)
    return Ensemble(states, noise_states, start_times, streams, key, mirror)


def spin_up(
    system: System,
    streams: Array,
    seed: int,
    dt: float,
    spinup: float | None,
    start: Array | float = 0.0,
) -> tuple[Ensemble, int]:
    """Return members at the centre, and the steps that `run` must skip for them to forget it.

    The skipped steps last `spinup`, by default `SPINUP_TIME_SCALES` of the slowest time scale, plus
    the window of a mean. They end when the sample that is dated `start` is complete.
    """
    unconfined = not (system.terms.nonlinear or system.wall)
    if unconfined and linear.growth_rate(system) >= 0:
        raise DivergenceError(
            "the model is linear and unstable, so every run diverges and there is no stationary "
            "state. Fit a longer or detrended record, or give `initial` for a short run"
        )
    if spinup is None:
        spinup = SPINUP_TIME_SCALES * system.slowest_time_scale
    skip = _round_up(spinup / dt) + round(system.observation.length / dt)
    launch_time = start + system.observation.to_window_end - skip * dt
    return launch(system, np.zeros(system.terms.n), streams, seed, start=launch_time), skip


def run(
    system: System,
    ensemble: Ensemble,
    dt: float,
    steps_per_sample: int,
    samples: int,
    *,
    skip: int = 0,
    standardized: bool = True,
) -> tuple[Array, Ensemble]:
    """Take `skip` steps of `dt`, and then a sample after every `steps_per_sample` steps.

    Each sample is the system's observation of the path up to that step: a snapshot or a mean,
    with any measurement error.
    Return the samples (member, samples, n), and the ensemble from which the run can continue.
    Raise DivergenceError if a member diverges.
    """
    limits.require_few_steps(len(ensemble.state), skip, steps_per_sample, samples)
    values = ensemble.state.size * (samples + max(system.observation.window - 1, 0))
    limits.require_memory(values, "take fewer members, or a shorter run")
    schedule = Schedule(dt, steps_per_sample, samples, skip)
    observation = system.observation
    if observation:
        intervals_per_sample = round(dt * steps_per_sample / observation.interval)
        if observation.window != 1 or intervals_per_sample != 1:
            z, end = _sample_running_means(system, ensemble, schedule, intervals_per_sample)
            return (z if standardized else system.unstandardize(z)), end
    return _integrate(system, ensemble, schedule, standardized=standardized)


def _sample_running_means(
    system: System, ensemble: Ensemble, schedule: Schedule, intervals_per_sample: int
) -> tuple[Array, Ensemble]:
    """Run with means whose window is not simply the time between two samples.

    The integrator gives the mean of each single interval, and the standardised samples are made
    from those. The first window may need up to window − 1 intervals from before the run.
    """
    overlap = system.observation.window - 1
    steps_per_interval = schedule.steps_per_sample // intervals_per_sample
    if schedule.skip or ensemble.recent_means is None:
        # The earlier intervals come from the skipped steps. Where those are too few, the path is
        # taken to have been at rest before its start.
        from_skipped = min(overlap, schedule.skip // steps_per_interval)
        earlier_means = np.repeat(ensemble.state[:, None], overlap - from_skipped, axis=1)
    else:
        from_skipped = 0
        earlier_means = ensemble.recent_means

    by_interval = Schedule(
        dt=schedule.dt,
        steps_per_sample=steps_per_interval,
        samples=from_skipped + schedule.samples * intervals_per_sample,
        skip=schedule.skip - from_skipped * steps_per_interval,
    )
    means, end = _integrate(system, ensemble, by_interval, standardized=True)
    if from_skipped < overlap:
        means = np.concatenate([earlier_means, means], axis=1)

    running_means = system.observation.running_mean(means, axis=1)
    z = running_means[:, intervals_per_sample - 1 :: intervals_per_sample]
    recent_means = means[:, means.shape[1] - overlap :].copy()
    return z, replace(end, recent_means=recent_means)


def _integrate(
    system: System, ensemble: Ensemble, schedule: Schedule, *, standardized: bool
) -> tuple[Array, Ensemble]:
    """Run the kernel, or without JIT the reference, and return the samples and the new ensemble."""
    n_members, n = ensemble.state.shape
    center = np.zeros(n) if standardized else system.center
    scale = np.ones(n) if standardized else system.scale
    if os.environ.get("NUMBA_DISABLE_JIT", "0") in ("", "0"):
        from .kernel import packing  # Only now, so that importing the package does not load Numba.

        result = packing.integrate(system, ensemble, schedule, center, scale)
    else:
        result = reference.integrate(system, ensemble, schedule, center, scale)
    _require_no_divergence(system, result.state, schedule.dt)
    if system.error_variance is not None:
        errors.add_errors(
            result.samples, scale * np.sqrt(system.error_variance), ensemble, schedule
        )

    sampled_steps = n_members * schedule.steps_per_sample * schedule.samples
    end = replace(
        ensemble,
        state=result.state,
        noise_state=result.noise_state,
        steps_done=ensemble.steps_done + schedule.steps,
        wall_share=float(result.steps_beyond_wall.sum()) / max(sampled_steps, 1),
        met_wall=result.steps_beyond_wall > 0,
    )
    return result.samples, end


def _require_no_divergence(system: System, state: Array, dt: float) -> None:
    """Raise DivergenceError if any of the states (member, n) is huge or NaN."""
    bounded = np.abs(state) < _DIVERGED
    if bounded.all():
        return
    n_diverged = np.count_nonzero(~bounded.all(axis=1))
    remedy = "a smaller wall radius" if system.wall else "a wall"
    raise DivergenceError(
        f"the simulation diverged in {n_diverged} of {len(state)} members: the drift is unstable "
        f"or the step ({dt:.3g}) is too long. Try {remedy}, a smaller dt, or a constrained fit"
    )
