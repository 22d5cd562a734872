"""Pack a system and its members into the kernel's arguments, and run the kernel on threads."""

import math
from itertools import pairwise

import numpy as np

from ... import Array, threads
from ...sde.noise import FLOOR, SOFTNESS
from ...sde.system import System
from ...sde.terms import Terms, of_degree
from ..ensemble import Ensemble, Integration, Schedule
from .arguments import (
    BUNDLE,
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
    Stages,
    StateNoise,
    Wall,
    Workspace,
)
from .stepping import advance
from .vectors import WIDTH

_PAIRS_PER_DRAW = 32
"""About this many pairs of normals are drawn at a time for each member."""
_MIN_WORK_FOR_THREADS = 100_000
"""With fewer steps times members times variables, a run takes less time than starting a thread."""
_MAX_SEASON_TABLE = 100_000
"""A table of more coefficients than this for a year would not fit in the processor's cache."""
_CACHE_LINE_BYTES = 64
_FLOAT_BYTES = 8
_TWO_VARIABLE_TERMS = Terms(2, of_degree(2, 2))
"""u², uv, v², u, v and 1, which are the terms of `step_two_variables`."""


def integrate(
    system: System, ensemble: Ensemble, schedule: Schedule, center: Array, scale: Array
) -> Integration:
    """Do what `reference.integrate` does, with the compiled kernel."""
    n_members, n = ensemble.state.shape
    members = Members(
        state=ensemble.state.copy(),
        noise_state=ensemble.noise_state.copy(),
        steps_beyond_wall=np.zeros(n_members),
        start_time=ensemble.start_time,
        streams=ensemble.streams,
    )
    output = Output(
        samples=np.empty((n_members, schedule.samples, n)),
        center=np.array(center, dtype=float),
        scale=np.array(scale, dtype=float),
        averaged=bool(system.observation),
    )
    clock = _pack_clock(system, ensemble, schedule)
    drift, layout = _pack_drift(system)
    noise = _pack_noise(system, schedule.dt, ensemble.key)
    wall = _pack_wall(system)
    variant = _kernel_variant(system, layout)

    def advance_groups(group_edges: Array) -> None:
        workspace = _make_workspace(system, drift, clock, schedule.steps, ensemble.mirror)
        advance(group_edges, workspace, members, output, clock, drift, noise, wall, *variant)

    work = n_members * schedule.steps * n
    n_threads = threads.available_threads() if work > _MIN_WORK_FOR_THREADS else 1
    threads.parallel_map(advance_groups, _split_groups(_group_edges(system, ensemble), n_threads))
    return Integration(
        output.samples, members.state, members.noise_state, members.steps_beyond_wall
    )


def _group_edges(system: System, ensemble: Ensemble) -> Array:
    """Return the first member of each group that shares a vector, and then the number of members.

    A group shares its coefficients, so with seasons or forcing it must also share its start time.
    """
    n_members = len(ensemble.state)
    edges = [0, n_members]
    if system.terms.harmonics or system.forcing:
        time_changes = np.flatnonzero(np.diff(ensemble.start_time)) + 1
        edges = [0, *time_changes, n_members]
    firsts = [np.arange(first, end, WIDTH) for first, end in pairwise(edges)]
    return np.append(np.concatenate(firsts), n_members)


def _split_groups(group_edges: Array, n_threads: int) -> list[Array]:
    """Share the groups evenly among at most `n_threads`, and return the edges for each thread."""
    n_groups = len(group_edges) - 1
    cuts = np.unique(np.linspace(0, n_groups, n_threads + 1).round().astype(int))
    return [group_edges[first : end + 1] for first, end in pairwise(cuts)]


def _pack_clock(system: System, ensemble: Ensemble, schedule: Schedule) -> Clock:
    """Return the schedule in fixed types, since Numba would compile anew for any others."""
    return Clock(
        dt=float(schedule.dt),
        steps_done=int(ensemble.steps_done),
        skip=int(schedule.skip),
        steps_per_sample=int(schedule.steps_per_sample),
        steps_per_year=_steps_per_year(system, schedule.dt),
    )


def _steps_per_year(system: System, dt: float) -> int:
    """Return the steps in a year, or 0 if their coefficients are not to be kept in a table.

    Where a year is a whole number of steps, one table serves every year, and every group that has
    the same start time.
    """
    steps = system.terms.period / dt
    if not system.terms.harmonics or steps * system.theta[:, 0].size > _MAX_SEASON_TABLE:
        return 0
    return round(steps) if math.isclose(steps, round(steps), rel_tol=1e-14) else 0


def _has_state_noise_or_forcing(system: System) -> bool:
    return system.noise.S is not None or system.forcing is not None


def _fits_two_variable_step(system: System) -> bool:
    """Return whether `step_two_variables`, which is faster, can step this system."""
    if system.terms.n != 2 or system.terms.saturation or _has_state_noise_or_forcing(system):
        return False
    return set(system.terms.monomials) <= set(_TWO_VARIABLE_TERMS.monomials)


def _pack_drift(system: System) -> tuple[Drift, DriftLayout | None]:
    """Return the drift's coefficients and their layout, which is None for `step_two_variables`.

    A bundle of equations keeps only the terms that it uses, so that constraints save work.
    """
    terms = system.terms
    angular_frequency = 2 * np.pi / terms.period
    if _fits_two_variable_step(system):
        # That step takes all six terms, so those that the system lacks get zeros.
        all_six = _TWO_VARIABLE_TERMS.monomials
        placement = np.array([[own == other for other in all_six] for own in terms.monomials])
        theta = _bundle_equations(system.theta @ placement)
        return Drift(
            np.ascontiguousarray(theta.reshape(terms.n_waves, -1)), angular_frequency
        ), None

    theta = _bundle_equations(system.theta)
    bundles, columns = np.nonzero(theta.any(axis=(0, 3)))
    coefficients = np.ascontiguousarray(theta[:, bundles, columns].reshape(terms.n_waves, -1))
    layout = DriftLayout(
        bundle_edges=np.searchsorted(bundles, np.arange(theta.shape[1] + 1)).astype(np.uint64),
        columns=columns.astype(np.uint64),
        factors=terms.factors.copy(),
        saturation=float(terms.saturation or math.inf),
    )
    return Drift(coefficients, angular_frequency), layout


def _bundle_equations(theta: Array) -> Array:
    """Return Θ (n, waves, terms) as (waves, bundles, terms, BUNDLE), padded with zeros."""
    n, n_waves, n_terms = theta.shape
    n_bundles = math.ceil(n / BUNDLE)
    padded = np.zeros((n_bundles * BUNDLE, n_waves, n_terms))
    padded[:n] = theta
    return padded.reshape(n_bundles, BUNDLE, n_waves, n_terms).transpose(2, 0, 3, 1)


def _pack_noise(system: System, dt: float, key: np.uint64) -> NoiseUpdate:
    """Return the constants of the noise's update over a step of `dt`."""
    noise = system.noise
    decay, shock_weight, old_weight, new_weight = noise.step_weights(dt)
    return NoiseUpdate(
        cholesky=noise.cholesky(),
        log_variance=np.array(noise.log_variance, order="C"),
        decay=float(decay),
        shock_weight=float(shock_weight) if noise.Q.any() else 0.0,
        old_weight=float(old_weight),
        new_weight=float(new_weight),
        key=key,
    )


def _pack_wall(system: System) -> Wall:
    """Return the wall in standardised units. A system without one gets an infinite radius."""
    wall = system.wall
    if wall is None:
        n = system.terms.n
        return Wall(np.zeros(n), np.zeros(n), radius=math.inf, steepness=1.0, rate=0.0)
    return Wall(
        center=system.standardize(wall.center),
        weight=system.scale / wall.scale,
        radius=float(wall.radius),
        steepness=float(wall.steepness),
        rate=float(wall.rate),
    )


def _kernel_variant(
    system: System, layout: DriftLayout | None
) -> tuple[bool | None, DriftLayout | None, StateNoise | None, ForcingTable | None]:
    """Return the last four arguments of `advance`.

    Numba compiles once for each pattern of None among them. State-dependent noise and forcing are
    given together, so that there are only three patterns.
    """
    if layout is None:
        return True, None, None, None
    if not _has_state_noise_or_forcing(system):
        return None, layout, None, None
    return None, layout, _pack_state_noise(system), _pack_forcing(system)


def _pack_state_noise(system: System) -> StateNoise:
    """Return the amplitude 1 + S (z − origin) as an intercept and S."""
    noise = system.noise
    S = np.zeros((0, system.terms.n)) if noise.S is None else np.array(noise.S, order="C")
    return StateNoise(
        S=S,
        intercept=1 - (S * noise.origin).sum(axis=1),
        ito_matrix=np.array(noise.ito_matrix(), order="C"),
        floor=FLOOR,
        softness=SOFTNESS,
    )


def _pack_forcing(system: System) -> ForcingTable:
    """Return the forcing, or a table without series if there is none."""
    forcing = system.forcing
    if forcing is None:
        return ForcingTable(np.zeros((1, 0)), start=0.0, interval=1.0, stepwise=False)
    return ForcingTable(
        values=np.array(forcing.values, float, order="C"),
        start=float(forcing.start),
        interval=float(forcing.interval),
        stepwise=bool(forcing.stepwise),
    )


def _make_workspace(
    system: System, drift: Drift, clock: Clock, steps: int, mirror: bool
) -> Workspace:
    """Return one thread's working arrays for a run of so many `steps`.

    Allocating them here, and not in the kernel, saves a third of its compilation time.
    """
    n = system.terms.n
    pairs_per_step = (n + 1) // 2
    steps_per_draw = max(1, min(_PAIRS_PER_DRAW // pairs_per_step, steps))
    pairs = pairs_per_step * steps_per_draw
    arrays = _allocate_vectors(
        state=n,
        noise_state=n,
        path_sum=n,
        step_noise=n + BUNDLE,
        normals=2 * pairs,
        spare=1,
        noise_sign=1,
        phi=system.terms.n_monomials,
        slope=n + BUNDLE,
        total=n,
        amplitudes=2 * n,
    )
    group = Group._make(arrays[name] for name in Group._fields)
    group.noise_sign[0] = 1
    if mirror:
        group.noise_sign[0, 1::2] = -1

    stages = Stages._make(arrays[name] for name in Stages._fields)
    stages.phi[-1] = 1  # The constant term.

    values = arrays["normals"]
    normals = Normals(values, values[:pairs], values[pairs:], np.empty((2, WIDTH), np.uint64))
    return Workspace(group, normals, stages, _make_season(system.terms, drift, clock))


def _allocate_vectors(**rows: int) -> dict[str, Array]:
    """Return zeros (rows, WIDTH) for each name, in one block whose vectors start on cache lines."""
    size = sum(rows.values()) * WIDTH
    memory = np.zeros(size + _CACHE_LINE_BYTES // _FLOAT_BYTES)
    to_next_line = (-memory.ctypes.data % _CACHE_LINE_BYTES) // _FLOAT_BYTES
    block = memory[to_next_line : to_next_line + size].reshape(-1, WIDTH)
    arrays = {}
    first = 0
    for name, count in rows.items():
        arrays[name] = block[first : first + count]
        first += count
    return arrays


def _make_season(terms: Terms, drift: Drift, clock: Clock) -> Season:
    """Return an empty table of the year, and the coefficients that hold without seasons."""
    annual_mean = drift.coefficients[0]
    current = np.append(annual_mean, np.ones(terms.n))
    table_rows = max(clock.steps_per_year, 1)
    return Season(
        current=current,
        theta=current[: len(annual_mean)].reshape(-1, BUNDLE),
        noise_factor=current[len(annual_mean) :],
        waves=np.ones(terms.n_waves),
        damping=np.sinc(np.arange(1, terms.harmonics + 1) * clock.dt / terms.period),
        table=np.empty((table_rows, len(current))),
        table_start_time=np.full(table_rows, np.nan),
    )
