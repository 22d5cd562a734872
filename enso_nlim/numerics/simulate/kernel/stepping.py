"""The compiled time loop, which steps WIDTH members at once.

`reference` states the equations of a step, and its symbols are used here. `arguments` gives the
shape of each array.

Every `inlined` function adds to the time of the first compilation, which a user waits for. So each
part of a step is one function, and the longer ones are not split further.
"""

import math

import numpy as np

from ... import Array
from ..reference import WALL_BISECTIONS, WALL_MAX_EXPONENT
from .arguments import (
    Clock,
    Drift,
    DriftLayout,
    ForcingTable,
    Group,
    Members,
    NoiseUpdate,
    Normals,
    Output,
    Season,
    StateNoise,
    Wall,
    Workspace,
)
from .compilation import inlined, kernel
from .generator import draw_normals
from .runge_kutta import step_any_system, step_two_variables
from .vectors import WIDTH, any_above, load, splat, store

_MAX_NEWTON_STEPS = 40
"""A limit on the iterations of the wall's implicit step, in case they do not converge."""
_NEWTON_TOLERANCE = 1e-7
"""The iterations stop when the depth beyond the wall changes by less than this share."""
_BISECTION_CELLS = 2**WALL_BISECTIONS
"""The number of equal cells among which the reference's bisection chooses."""


@kernel
def advance(
    group_edges: Array,
    workspace: Workspace,
    members: Members,
    output: Output,
    clock: Clock,
    drift: Drift,
    noise: NoiseUpdate,
    wall: Wall,
    two_variables: bool | None,
    layout: DriftLayout | None,
    state_noise: StateNoise | None,
    forcing: ForcingTable | None,
) -> None:
    """Step the members, update `members` in place, and write the samples to `output`.

    The members from group_edges[g] up to group_edges[g + 1] are stepped together. They are at most
    WIDTH, and share a start time if the system depends on time.

    Numba drops the code for each of the last four arguments that is None, so that it costs no
    time. Exactly one of `two_variables` and `layout` is given, and selects the Runge-Kutta step.
    """
    group, normals, stages, season = workspace
    state = group.state
    dt, steps_done, skip, steps_per_sample, steps_per_year = clock
    end_step = steps_done + skip + steps_per_sample * output.samples.shape[1]
    pairs_per_step = (len(state) + 1) // 2
    steps_per_draw = len(normals.even) // pairs_per_step

    for index in range(len(group_edges) - 1):
        first = group_edges[index]
        lanes = group_edges[index + 1] - first
        start_time = members.start_time[first]
        _read_members(members, first, lanes, group, normals.counters)
        steps_since_draw = steps_per_draw
        steps_to_sample = skip + steps_per_sample
        sample = np.intp(0)  # For a bare 0, Numba would compile `_write_sample` twice.
        table_row = steps_done % len(season.table)

        for step in range(steps_done, end_step):
            if len(season.waves) > 1:  # The system has seasons.
                _set_season(season, table_row, start_time, step, clock, drift, noise.log_variance)
                table_row = table_row + 1 if table_row + 1 < steps_per_year else 0

            # The noise. Its normals are drawn for several steps at a time.
            if steps_since_draw == steps_per_draw:
                steps_since_draw = 0
                if noise.shock_weight > 0:
                    pairs = pairs_per_step * np.minimum(steps_per_draw, end_step - step)
                    draw_normals(normals, pairs, noise.key, step * pairs_per_step)
            first_pair = steps_since_draw * pairs_per_step
            _update_noise(group, noise, season.noise_factor, normals, first_pair)
            steps_since_draw += 1

            if output.averaged:
                _add_to_path_sum(group.path_sum, state, steps_to_sample == steps_per_sample)

            # The drift, and then the wall.
            if forcing is not None:
                _set_forcing(stages.phi, forcing, start_time + (step + 0.5) * dt)
            if two_variables is not None:
                step_two_variables(state, group.step_noise, season.theta, dt)
            if layout is not None:
                step_any_system(group, season, layout, state_noise, dt, stages)
            counted = step >= steps_done + skip
            _apply_wall(
                state, group.spare, wall, dt, first, lanes, members.steps_beyond_wall, counted
            )

            steps_to_sample -= 1
            if steps_to_sample == 0:
                _write_sample(group, first, lanes, output, sample, steps_per_sample)
                steps_to_sample = steps_per_sample
                sample += 1

        # Copy the vectors back to the members.
        for lane in range(lanes):
            for i in range(len(state)):
                members.state[first + lane, i] = state[i, lane]
                members.noise_state[first + lane, i] = group.noise_state[i, lane]


@inlined
def _read_members(members: Members, first: int, lanes: int, group: Group, counters: Array) -> None:
    """Copy `lanes` members, from `first` on, into the vectors. Spare lanes repeat the last.

    This also sets the `counters` from which `draw_normals` draws.
    """
    for i in range(len(group.state)):
        for lane in range(WIDTH):
            member = first + np.minimum(lane, lanes - 1)
            group.state[i, lane] = members.state[member, i]
            group.noise_state[i, lane] = members.noise_state[member, i]
    # Joining these loops to the one above would add a tenth to the time of compilation.
    one_stream = True
    for lane in range(WIDTH):
        counters[0, lane] = members.streams[first + np.minimum(lane, lanes - 1)]
        one_stream &= counters[0, lane] == counters[0, 0]
    for lane in range(WIDTH):
        counters[1, lane] = lane if one_stream else 0


@inlined
def _set_season(
    season: Season,
    row: int,
    start_time: float,
    step: int,
    clock: Clock,
    drift: Drift,
    log_variance: Array,
) -> None:
    """Set the step's coefficients from a row of the table, which is computed first if need be.

    With h the mean of the harmonics over the step, Θ = Σₘ hₘ Θₘ and s = exp(`log_variance` h / 2).
    """
    current, _, _, waves, damping, table, table_start_time = season
    coefficients, angular_frequency = drift
    if clock.steps_per_year == 0 or table_start_time[row] != start_time:
        steps_from_start = row if clock.steps_per_year else step
        angle = angular_frequency * (start_time + (steps_from_start + 0.5) * clock.dt)

        # The harmonics h are the real and imaginary parts of the powers of exp(i · angle).
        cos = math.cos(angle)
        sin = math.sin(angle)
        real = 1.0
        imag = 0.0
        for m in range(len(damping)):
            real, imag = real * cos - imag * sin, real * sin + imag * cos
            waves[2 * m + 1] = damping[m] * real
            waves[2 * m + 2] = damping[m] * imag

        # The row holds Θ, and then s.
        n_coefficients = coefficients.shape[1]
        for k in range(n_coefficients):
            total = coefficients[0, k]
            for m in range(1, len(waves)):
                total += waves[m] * coefficients[m, k]
            table[row, k] = total
        for i in range(len(log_variance)):
            total = 0.0
            for m in range(len(waves)):
                total += log_variance[i, m] * waves[m]
            table[row, n_coefficients + i] = math.exp(0.5 * total)
        table_start_time[row] = start_time

    for k in range(len(current)):
        current[k] = table[row, k]


@inlined
def _update_noise(
    group: Group, noise: NoiseUpdate, noise_factor: Array, normals: Normals, first_pair: int
) -> None:
    """Step the noise state, v′ = ρ v + √(1 − ρ²) L ξ, and set the step's noise s (a v + b v′).

    The normals ξ are the pairs from `first_pair` on.
    """
    noise_state = group.noise_state
    for i in range(len(noise_state)):
        shock = splat(0.0)
        for j in range(i + 1):
            # Variable j takes one half of pair j // 2. Bit operations save a branch.
            normal = load(normals.values, (j & 1) * len(normals.even) + first_pair + (j >> 1))
            shock = shock + noise.cholesky[i, j] * normal
        old = load(noise_state, i)
        sign = load(group.noise_sign, 0)
        new = noise.decay * old + noise.shock_weight * sign * shock
        store(noise_state, i, new)
        # Scaling the two weights, which are scalars, saves a product of vectors.
        old_weight = noise_factor[i] * noise.old_weight
        new_weight = noise_factor[i] * noise.new_weight
        store(group.step_noise, i, old_weight * old + new_weight * new)


@inlined
def _set_forcing(phi: Array, forcing: ForcingTable, time: float) -> None:
    """Write the forcing at `time` to the rows of `phi` before the constant's, as `Forcing.at`."""
    values, start, interval, stepwise = forcing
    position = max((time - start) / interval, 0.0)
    index = int(position)
    share = np.floor(position - index + 0.5) if stepwise else position - index
    n_series = values.shape[1]
    for j in range(n_series):
        before = values[index % len(values), j]
        after = values[(index + 1) % len(values), j]
        store(phi, len(phi) - 1 - n_series + j, splat(before + share * (after - before)))


@inlined
def _apply_wall(
    state: Array,
    spare: Array,
    wall: Wall,
    dt: float,
    first: int,
    lanes: int,
    steps_beyond_wall: Array,
    counted: bool,
) -> None:
    """Move each member that is beyond the wall towards its centre, and count that if `counted`."""
    center, weight, radius, steepness, rate = wall
    squared_distance = splat(0.0)
    for i in range(len(state)):
        offset = weight[i] * (load(state, i) - center[i])
        squared_distance = squared_distance + offset * offset
    if any_above(squared_distance, splat(radius * radius)):
        store(spare, 0, squared_distance)
        for lane in range(lanes):
            distance = math.sqrt(spare[0, lane])
            if radius < distance < np.inf:
                if counted:
                    steps_beyond_wall[first + lane] += 1
                shrinkage = _distance_after_wall(distance, radius, steepness, rate * dt) / distance
                for i in range(len(state)):
                    state[i, lane] = center[i] + shrinkage * (state[i, lane] - center[i])


@inlined
def _distance_after_wall(
    distance: float, radius: float, steepness: float, strength: float
) -> float:
    """Return the distance r from the wall's centre after an implicit Euler step of the wall.

    With `strength` = rate · dt, the steepness m and the depth d = r − radius, this solves

        r (1 + strength · exp(m d − 1/d)) = distance

    Newton's method starts from the depth at which the wall alone would undo the whole excess,
    which is too deep. The root is then rounded as the reference's bisection rounds it.
    """
    excess = distance - radius
    exponent = math.log(excess / (strength * radius))
    too_deep = (exponent + math.sqrt(exponent**2 + 4 * steepness)) / (2 * steepness)
    depth = np.minimum(excess, too_deep)
    for _ in range(_MAX_NEWTON_STEPS):
        push = strength * math.exp(steepness * depth - 1 / depth)
        derivative = 1 + push * (1 + (radius + depth) * (steepness + 1 / depth**2))
        change = (depth + (radius + depth) * push - excess) / derivative
        depth = np.maximum(depth - change, depth / 4)  # The depth must stay positive.
        if abs(change) < _NEWTON_TOLERANCE * depth:
            break
    cell = np.minimum(excess, WALL_MAX_EXPONENT / steepness) / _BISECTION_CELLS
    return radius + cell * np.minimum(np.floor(depth / cell), _BISECTION_CELLS - 1)


@inlined
def _add_to_path_sum(path_sum: Array, state: Array, first_of_sample: bool) -> None:
    """Add the state before a step to the trapezoid rule's sum, where the first counts half."""
    for i in range(len(state)):
        value = load(state, i)
        store(path_sum, i, 0.5 * value if first_of_sample else load(path_sum, i) + value)


@inlined
def _write_sample(
    group: Group, first: int, lanes: int, output: Output, sample: np.intp, steps_per_sample: int
) -> None:
    """Write each member's state, or its mean since the last sample, to `output`."""
    for i in range(len(group.state)):
        value = load(group.state, i)
        if output.averaged:  # In the trapezoid rule, the last state counts half.
            value = (load(group.path_sum, i) + 0.5 * value) / steps_per_sample
        store(group.spare, 0, value * output.scale[i] + output.center[i])
        for lane in range(lanes):
            output.samples[first + lane, sample, i] = group.spare[0, lane]
