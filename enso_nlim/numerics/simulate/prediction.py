"""Forecasts from given states, with the noise state inferred from the past."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from .. import Array, threads
from ..sde import noise
from ..sde.system import System
from . import driver

HISTORY = 12
"""Past steps that inform the noise state. Their weights fall by at least 3.7 times each."""
_STREAM_BITS = 24
_MEMBERS_AT_ONCE, _BATCHES = 9000, 8
TOLERANCE, MOST_MEMBERS = 0.03, 1024
"""The standard error that a mean aims for, in standard deviations, and what it may spend."""


@dataclass(frozen=True, eq=False)
class Starts:
    """Standardised states, their times, and the mean and variance of the forcing at each."""

    state: Array
    time: Array
    forcing: Array
    doubt: Array
    """The forcing's variance given the past, as a share of its stationary variance."""

    def __getitem__(self, rows: Array) -> "Starts":
        return Starts(self.state[rows], self.time[rows], self.forcing[rows], self.doubt[rows])


def starts(system: System, z: Array, time: Array, index: Array, interval: float) -> Starts:
    """Read the states at `index` of a series z (time, n), and nothing after each."""
    forcing, doubt = np.zeros((len(index), system.terms.n)), np.ones(len(index))
    if system.noise.gamma:
        terms, u = system.terms, interval / system.noise.gamma
        psi = terms.modulate(terms.features(z.T), time)
        drift = (system.theta.reshape(terms.n, -1) @ psi).T
        residual = np.diff(z, axis=0) / interval - (drift[1:] + drift[:-1]) / 2
        padded = np.vstack([np.full((HISTORY, terms.n), np.nan), residual])
        past = padded[index[:, None] + HISTORY - 1 - np.arange(HISTORY)]
        known = np.cumprod(~np.isnan(past).any(axis=2), axis=1).sum(axis=1)
        memory = [
            noise.averaged_covariance(system.noise.gamma, interval, k) for k in range(HISTORY)
        ]
        with_now = -math.expm1(-u) / (2 * interval) * np.exp(-u * np.arange(HISTORY))
        for count in np.unique(known[known > 0]):
            weights = np.linalg.solve(linalg.toeplitz(memory[:count]), with_now[:count])
            forcing[known == count] = np.einsum("k,skn->sn", weights, past[known == count, :count])
            doubt[known == count] = 1 - 2 * system.noise.gamma * weights @ with_now[:count]
    return Starts(z[index], time[index], forcing, doubt)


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
    every = driver.substeps(system, interval)
    dt, members = interval / every, streams.shape[1]
    gain = 0.0
    if (
        system.noise.gamma
    ):  # The integrator's state that gives the next step the right mean forcing.
        decay, _, a, b = system.noise.step_weights(dt)
        gain = (1 - decay) * system.noise.gamma / dt / (a + b * decay)
    spread = np.sqrt(np.clip(1 - gain**2 * (1 - at.doubt) / (2 * system.noise.gamma or 1), 0, 1))
    phase = _phase(system, at.time)
    order = np.argsort(phase, kind="stable")
    out = np.empty((len(order), _BATCHES if mirror else members, leads, system.terms.n))

    def fill(part: Array) -> None:
        # Members with one season and one noise go side by side, where it is drawn once for all.
        rows, own = np.repeat(part, members), streams[part].ravel()
        layout = np.lexsort([own, phase[rows]])
        rows = rows[layout]
        ensemble = driver.launch(
            system,
            at.state[rows],
            own[layout],
            seed,
            start=phase[rows],
            color=gain * at.forcing[rows],
            spread=spread[rows, None],
            mirror=mirror,
        )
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
    if not system.terms.nonlinear:
        return noise_free(system, at, interval, leads)
    few, many = (64, 1024) if system.terms.n <= 3 else (16, 256)
    many *= 1 if system.terms.harmonics else 8

    def batches(where: Starts, members: int) -> Array:
        streams = np.tile(np.arange(members) // 2, (len(where.time), 1))
        return _paths(system, where, streams, interval, leads, seed, True)

    out, pending = np.empty((len(at.time), leads, system.terms.n)), np.arange(len(at.time))
    settled = _settled_doubt(system, interval)
    while len(pending) and few <= MOST_MEMBERS:
        phases, which = np.unique(_phase(system, at.time[pending]), return_inverse=True)
        zeros = np.zeros((len(phases), system.terms.n))
        centre = Starts(zeros, phases, zeros, np.full(len(phases), settled))
        control = batches(centre, max(many, 8 * few)).mean(axis=1, keepdims=True)
        means = batches(at[pending], few)
        means += (control - batches(centre, few))[which]
        out[pending] = means.mean(axis=1)
        means -= out[pending, None]
        squares = np.einsum("sbln,sbln->sn", means, means).max(axis=1)
        error = np.sqrt(squares / (leads * _BATCHES * (_BATCHES - 1)))
        pending, few = pending[error > tolerance], 4 * few
    return out


def _settled_doubt(system: System, interval: float) -> float:
    z, time = np.zeros((HISTORY + 1, system.terms.n)), np.zeros(HISTORY + 1)
    return float(starts(system, z, time, np.array([HISTORY]), interval).doubt[0])
