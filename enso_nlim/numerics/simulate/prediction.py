"""Forecasts from given starts: members, and their mean."""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from .. import Array, threads
from ..sde.system import System
from . import driver, reference
from .driver import Ensemble
from .starts import Starts, at_rest

_STREAM_BITS = 24
_START_DRAWS = 1 << 61
"""The place in each stream of the start's own error."""
_MEMBERS_AT_ONCE, _BATCHES = 9000, 8
TOLERANCE, MOST_MEMBERS = 0.03, 1024
"""The standard error that a mean aims for, in standard deviations, and what it may spend."""


def _launch(
    system: System, at: Starts, streams: Array, seed: int, dt: float, mirror: bool
) -> Ensemble:
    """One member at each start."""
    gain, gamma, n = 0.0, system.noise.gamma, system.terms.n
    if gamma:  # The integrator's state that gives the next step the right mean noise.
        decay, _, a, b = system.noise.step_weights(dt)
        gain = (1 - decay) * gamma / dt / (a + b * decay)
    spread = np.sqrt(np.clip(1 - gain**2 * (1 - at.doubt) / (2 * gamma or 1), 0, 1))[:, None]
    color = gain * at.noise
    out = driver.launch(
        system, at.state, streams, seed, start=at.time, color=color, spread=spread, mirror=mirror
    )
    if at.roots is None or not system.noise.Q.any():
        return replace(out, recent=at.recent)
    draws = reference.drawn_once(out.key, out.streams, _START_DRAWS, at.roots.shape[1], mirror)
    for count in np.unique(np.asarray(at.known)):
        draws[at.known == count] = draws[at.known == count] @ at.roots[count]
    errors = draws.reshape(len(draws), -1, n) * system.noise_scale(at.time).T[:, None]
    sized = errors * system.noise.gain(at.state.T)[0].T[:, None]
    return replace(
        out,
        state=out.state + sized[:, 0],
        color=out.color + gain * errors[:, 1],
        recent=at.recent + sized[:, 2:][:, ::-1],
    )


def _paths(
    system: System,
    at: Starts,
    streams: Array,
    interval: float,
    leads: int,
    seed: int,
    mirror: bool,
) -> Array:
    """Paths (start, member, lead, n) for streams (start, member); batch means if mirrored."""
    every = driver.substeps(system, interval, fineness=2 if mirror else 4)
    dt, members, phase = interval / every, streams.shape[1], _phase(system, at.time)
    at = replace(at, time=phase)
    order = np.argsort(phase, kind="stable")
    out = np.empty((len(order), _BATCHES if mirror else members, leads, system.terms.n))

    def fill(part: Array) -> None:
        # Members with one season and one noise go side by side, where it is drawn once for all.
        rows, own = np.repeat(part, members), streams[part].ravel()
        layout = np.lexsort([own, phase[rows]])
        rows = rows[layout]
        ensemble = _launch(system, at[rows], own[layout], seed, dt, mirror)
        paths = driver.run(system, ensemble, dt, every, leads)[0]
        if mirror:
            places = (layout // (members // _BATCHES), np.arange(len(rows)))
            averaging = sparse.csr_array((np.full(len(rows), _BATCHES / members), places))
            out[part] = (averaging @ paths.reshape(len(rows), -1)).reshape(out[part].shape)
        else:
            out[rows, layout % members] = paths

    parts = min(math.ceil(streams.size / _MEMBERS_AT_ONCE), len(order))
    threads.spread(fill, np.array_split(order, parts))
    return out


def _phase(system: System, time: Array) -> Array:
    if system.forcing:
        return time
    if not system.terms.harmonics:
        return np.zeros(len(time))
    return np.round(time / system.terms.period % 1, 9) % 1 * system.terms.period


def ensemble(
    system: System, at: Starts, interval: float, leads: int, members: int, seed: int
) -> Array:
    """Members (start, member, lead, n). A start's noise depends on its time, not on the others."""
    ticks = np.floor(at.time / interval + 0.25).astype(np.int64).astype(np.uint64)
    streams = (ticks[:, None] << np.uint64(_STREAM_BITS)) + np.arange(members, dtype=np.uint64)
    return _paths(system, at, streams, interval, leads, seed, False)


def noise_free(system: System, at: Starts, interval: float, leads: int) -> Array:
    """The path (start, lead, n) with no new noise, which is a linear model's exact mean."""
    quiet = system.with_noise(Q=0 * system.noise.Q)
    streams = np.zeros((len(at.time), 1), dtype=np.uint64)
    return _paths(quiet, at, streams, interval, leads, 0, False)[:, 0]


def mean(
    system: System, at: Starts, interval: float, leads: int, seed: int, tolerance: float = TOLERANCE
) -> Array:
    """The expected path (start, lead, n).

    A quadratic drift rectifies the noise, so the noise-free path is not the mean. A few mirrored
    members measure that. Most of their sampling error is the same from every start, and is
    removed by comparing them with many members that start at the centre. A start whose standard
    error exceeds `tolerance` gets more members.
    """
    if not system.rectifies:
        return noise_free(system, at, interval, leads)
    few, many = (64, 1024) if system.terms.n <= 3 else (16, 256)
    many *= 1 if system.terms.harmonics else 8

    def batches(system: System, where: Starts, members: int) -> Array:
        streams = np.tile(np.arange(members) // 2, (len(where.time), 1))
        return _paths(system, where, streams, interval, leads, seed, True)

    out, pending = np.empty((len(at.time), leads, system.terms.n)), np.arange(len(at.time))
    free = system.unforced()
    while len(pending) and few <= MOST_MEMBERS:
        phases, which = np.unique(_phase(free, at.time[pending]), return_inverse=True)
        centre = at_rest(free, phases, interval)
        control = batches(free, centre, max(many, 8 * few)).mean(axis=1, keepdims=True)
        means = batches(system, at[pending], few)
        means += (control - batches(free, centre, few))[which]
        out[pending] = means.mean(axis=1)
        means -= out[pending, None]
        squares = np.einsum("sbln,sbln->sn", means, means).max(axis=1)
        error = np.sqrt(squares / (leads * _BATCHES * (_BATCHES - 1)))
        pending, few = pending[error > tolerance], 4 * few
    return out
