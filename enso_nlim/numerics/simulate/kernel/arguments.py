"""The arguments of the compiled time loop, as named tuples of plain arrays and numbers.

Numba cannot read a `System` or an `Ensemble`, so `packing` copies them into these. States are in
standardised units. An array of shape (rows, WIDTH) holds one vector in each row, whose lanes are
the members that are being stepped together.
"""

from typing import NamedTuple

import numpy as np

from ... import Array

BUNDLE = 4
"""The number of equations that are summed together.

They share the load of each term, and the processor can work on one while it waits for another.
"""


class Members(NamedTuple):
    """The members of an ensemble. The time loop updates the first three fields in place."""

    state: Array
    """(member, n)."""
    noise_state: Array
    """(member, n)."""
    steps_beyond_wall: Array
    """(member,). Skipped steps are not counted."""
    start_time: Array
    """(member,)."""
    streams: Array
    """(member,)."""


class Clock(NamedTuple):
    """Which steps to take, and after which of them to take a sample."""

    dt: float
    steps_done: int
    """The steps that the members have taken in earlier calls."""
    skip: int
    steps_per_sample: int
    steps_per_year: int
    """0 if the coefficients of each step are computed anew, and not kept for the next year."""


class Drift(NamedTuple):
    """The coefficients of the drift."""

    coefficients: Array
    """(waves, entries · BUNDLE). An entry is one term's coefficients in one bundle of equations."""
    angular_frequency: float
    """2π over the length of the year."""


class DriftLayout(NamedTuple):
    """The bundle of equations and the term to which each entry of `Drift.coefficients` belongs."""

    bundle_edges: Array
    """Bundle b has the entries from bundle_edges[b] up to bundle_edges[b + 1]."""
    columns: Array
    """(entries,): the index of each entry's term in φ."""
    factors: Array
    """(2, products): the indices in φ of the two factors of each product."""
    saturation: float
    """The limit to which a variable is clipped as a factor. It is infinite if there is none."""


class NoiseUpdate(NamedTuple):
    """The constants of the noise's update, in the symbols of `reference`."""

    cholesky: Array
    """L = √(2Q), lower triangular, as (n, n)."""
    log_variance: Array
    """(n, waves): the harmonics of log s²."""
    decay: float
    """ρ."""
    shock_weight: float
    """√(1 − ρ²), or 0 if there is no noise, so that no random numbers are drawn."""
    old_weight: float
    """a."""
    new_weight: float
    """b."""
    key: np.uint64


class StateNoise(NamedTuple):
    """The noise's amplitude g = `intercept` + S z, before it is floored.

    The arrays have no rows if the noise does not depend on the state.
    """

    S: Array
    intercept: Array
    ito_matrix: Array
    floor: float
    softness: float


class ForcingTable(NamedTuple):
    """The fields of a `Forcing`. `values` (time, series) has no series if there is no forcing."""

    values: Array
    start: float
    interval: float
    stepwise: bool


class Wall(NamedTuple):
    """The wall, from whose centre a state has the distance ‖weight · (z − center)‖."""

    center: Array
    weight: Array
    radius: float
    steepness: float
    rate: float


class Output(NamedTuple):
    """Where and how to write the samples."""

    samples: Array
    """(member, sample, n), to be filled with z · `scale` + `center`."""
    center: Array
    scale: Array
    averaged: bool
    """Whether a sample is the mean of the path since the last sample, and not a snapshot."""


class Group(NamedTuple):
    """Working arrays for the members that are being stepped, each as (rows, WIDTH)."""

    state: Array
    noise_state: Array
    path_sum: Array
    """The sum of the states since the last sample, for a mean."""
    step_noise: Array
    """The noise's mean over the step. Rows of zeros follow, to fill the last bundle."""
    noise_sign: Array
    """One row, which is −1 for mirrored members and otherwise 1."""
    spare: Array
    """One row, to which a vector is written so that its lanes can be read one by one."""


class Normals(NamedTuple):
    """Normal deviates that are drawn some steps ahead, each array as (rows, WIDTH)."""

    values: Array
    """`even` and then `odd`, in the same memory."""
    even: Array
    """The first of each pair, which serves a variable with an even index."""
    odd: Array
    """The second of each pair."""
    counters: Array
    """Two rows of integers: each lane's stream, and an offset to its position in that stream."""


class Stages(NamedTuple):
    """Working arrays for the stages of a Runge-Kutta step, each as (rows, WIDTH)."""

    phi: Array
    """The terms at this stage: the products, the state, the forcing and the constant 1."""
    slope: Array
    total: Array
    """The old state plus the weighted slopes of the stages so far."""
    amplitudes: Array
    """For state-dependent noise: n rows of s g, and then n rows of s g′."""


class Season(NamedTuple):
    """The coefficients of the current step, and a table of them for each step of the year."""

    current: Array
    """`theta` and then `noise_factor`, in the same memory."""
    theta: Array
    """(entries, BUNDLE)."""
    noise_factor: Array
    """s, as (n,)."""
    waves: Array
    """The mean of h(t) over a step."""
    damping: Array
    """For each harmonic, its mean over a step as a share of its value in the step's middle."""
    table: Array
    """One row like `current` for each step of the year, or a single row if none are kept."""
    table_start_time: Array
    """The start time of the members for which each row was computed. It is NaN at first."""


class Workspace(NamedTuple):
    """The working arrays of one thread."""

    group: Group
    normals: Normals
    stages: Stages
    season: Season
