"""The compiled time loop: Runge-Kutta steps of WIDTH members at once."""

import math
from typing import Any

import numpy as np

from . import Array
from .compiled import WIDTH, any_above, fma, inlined, kernel, load, mul, splat, store
from .generator import fill

_PAIRS_AHEAD = 64


@inlined
def _vectors(rows: int) -> Array:
    """Zeroed (rows, WIDTH) storage that starts on a cache line."""
    raw = np.zeros(rows * WIDTH + 8)
    skip = (8 - np.int64(raw.ctypes.data) // 8 % 8) % 8
    return raw[skip : skip + rows * WIDTH].reshape(rows, WIDTH)


@inlined
def _draw(
    z: Array, even: Array, odd: Array, key: Any, streams: Array, position: int, mirror: bool
) -> None:
    for lane in range(len(streams)):
        sign = -1.0 if mirror and lane % 2 else 1.0
        if sign > 0:
            fill(even, odd, key, streams[lane], position)
        for i in range(len(even)):
            z[2 * i, lane] = sign * even[i]
            z[2 * i + 1, lane] = sign * odd[i]


@inlined
def _season(time: float, dt: float, omega: float, waves: Array) -> None:
    """The mean of h over the step that is centred on `time`."""
    for m in range(1, len(waves) // 2 + 1):
        damping = math.sin(0.5 * m * omega * dt) / (0.5 * m * omega * dt)
        waves[2 * m - 1] = damping * math.cos(m * omega * time)
        waves[2 * m] = damping * math.sin(m * omega * time)


@inlined
def _pulled_back(distance: float, radius: float, steepness: float, strength: float) -> float:
    """Solve d (1 + strength · w(d − radius)) = distance: an implicit step, as w is stiff."""
    low, high = radius, min(distance, radius + 600 / steepness)
    for _ in range(24):
        middle = 0.5 * (low + high)
        depth = middle - radius
        if middle * (1 + strength * math.exp(steepness * depth - 1 / depth)) > distance:
            high = middle
        else:
            low = middle
    return low


@kernel
def advance(
    state: Array,
    color: Array,
    beyond: Array,
    out: Array,
    groups: Array,
    start: Array,
    streams: Array,
    clock: tuple[int, int, int, float],
    drift: tuple[Array, Array, Array, Array, float],
    noise: tuple[Array, Array, Array, Any, bool],
    wall: tuple[Array, Array, float, float, float],
    units: tuple[Array, Array],
) -> None:
    """Step members groups[g]:groups[g + 1] together, for each g, and write samples to `out`.

    `state`, `color` (the noise state) and `beyond` (steps spent past the wall) are updated.
    """
    done, skip, every, dt = clock
    coefficients, row_ends, columns, factors, omega = drift
    mix, amplitude, weights, key, mirror = noise
    wall_center, wall_weight, radius, steepness, wall_rate = wall
    center, scale = units
    n, quadratic, pairs = state.shape[1], factors.shape[1], (state.shape[1] + 1) // 2
    ahead = max(1, _PAIRS_AHEAD // pairs)
    x, v, total = _vectors(n), _vectors(n), _vectors(n)
    force, slope = _vectors(2 * pairs), _vectors(2 * pairs)
    phi, z, reach = _vectors(quadratic + n + 1), _vectors(2 * pairs * ahead), _vectors(1)
    even, odd = np.empty(pairs * ahead), np.empty(pairs * ahead)
    waves, gain, flat = np.ones(len(coefficients)), np.ones(n), coefficients[0].copy()
    theta = flat.reshape(len(columns), 2)
    store(phi, quadratic + n, splat(1.0))
    decay, kick, old_weight, new_weight = weights[0], weights[1], weights[2], weights[3]

    for group in range(len(groups) - 1):
        first, lanes = groups[group], groups[group + 1] - groups[group]
        for i in range(n):
            for lane in range(WIDTH):
                member = first + min(lane, lanes - 1)
                x[i, lane], v[i, lane] = state[member, i], color[member, i]
        slot, wait, sample = ahead, skip + every, 0
        for step in range(done, done + skip + every * out.shape[1]):
            if len(waves) > 1:
                _season(start[first] + (step + 0.5) * dt, dt, omega, waves)
                for entry in range(len(flat)):
                    flat[entry] = coefficients[0, entry]
                for wave in range(1, len(waves)):
                    for entry in range(len(flat)):
                        flat[entry] += waves[wave] * coefficients[wave, entry]
                for i in range(n):
                    level = 0.0
                    for wave in range(len(waves)):
                        level += amplitude[i, wave] * waves[wave]
                    gain[i] = math.exp(0.5 * level)

            if slot == ahead:
                slot = 0
                if kick > 0:
                    _draw(z, even, odd, key, streams[first : first + lanes], step * pairs, mirror)
            for i in range(n):
                shock = splat(0.0)
                for j in range(i + 1):
                    shock = fma(splat(mix[i, j]), load(z, 2 * pairs * slot + j), shock)
                old = load(v, i)
                new = fma(splat(decay), old, mul(splat(kick * gain[i]), shock))
                store(v, i, new)
                store(force, i, fma(splat(old_weight), old, mul(splat(new_weight), new)))
                store(phi, quadratic + i, load(x, i))
                store(total, i, load(x, i))
            slot += 1

            for stage in range(4):
                for pair in range(quadratic):
                    left = load(phi, quadratic + factors[0, pair])
                    store(phi, pair, mul(left, load(phi, quadratic + factors[1, pair])))
                # Two equations at a time share each feature's load and hide each other's latency.
                for pair in range(pairs):
                    upper, lower = load(force, 2 * pair), load(force, 2 * pair + 1)
                    for entry in range(row_ends[pair], row_ends[pair + 1]):
                        feature = load(phi, columns[entry])
                        upper = fma(splat(theta[entry, 0]), feature, upper)
                        lower = fma(splat(theta[entry, 1]), feature, lower)
                    store(slope, 2 * pair, upper)
                    store(slope, 2 * pair + 1, lower)
                share = splat(dt / 6 if stage == 0 or stage == 3 else dt / 3)
                stride = splat(dt if stage == 2 else dt / 2)
                for i in range(n):
                    store(total, i, fma(share, load(slope, i), load(total, i)))
                    store(phi, quadratic + i, fma(stride, load(slope, i), load(x, i)))

            squared = splat(0.0)
            for i in range(n):
                store(x, i, load(total, i))
                weight = wall_weight[i]
                offset = fma(splat(weight), load(total, i), splat(-weight * wall_center[i]))
                squared = fma(offset, offset, squared)
            if any_above(squared, splat(radius * radius)):
                store(reach, 0, squared)
                for lane in range(WIDTH):
                    distance = math.sqrt(reach[0, lane])
                    if lane < lanes and radius < distance < np.inf:
                        beyond[first + lane] += step >= done + skip
                        pull = _pulled_back(distance, radius, steepness, wall_rate * dt) / distance
                        for i in range(n):
                            x[i, lane] = wall_center[i] + pull * (x[i, lane] - wall_center[i])

            wait -= 1
            if wait == 0:
                for lane in range(lanes):
                    for i in range(n):
                        out[first + lane, sample, i] = x[i, lane] * scale[i] + center[i]
                wait, sample = every, sample + 1

        for lane in range(lanes):
            for i in range(n):
                state[first + lane, i], color[first + lane, i] = x[i, lane], v[i, lane]
