"""Simulated records that have the shape, the seasons and the gaps of an observed one."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...errors import DivergenceError
from .. import Array
from ..fit.equations import MomentEquations
from ..record import Record
from ..sde.system import System
from ..simulate import driver, forced_runs, long_runs

STEPS_TO_RESOLVE_GAMMA = 12
"""The steps per sample in records whose γ is estimated. With fewer, the steps pass for colour."""

_VALUES_AT_ONCE = 20_000_000
"""Records are simulated in batches of about this many numbers, which bounds the memory."""
_FEWEST_REFITS = 10
"""Fewer records than this would not give the width of an interval to within a quarter."""
_SHORTEST_TEMPLATE = 4000
"""A shortened template has at least this many usable samples, or more if the next two ask."""
_SAMPLES_PER_DECORRELATION_LAG = 300
_SAMPLES_PER_UNKNOWN = 20
_SAMPLES_FOR_SEED = 64
"""About this many samples, spread over the whole record, decide its seed."""
_LEAST_RISE = 1e-3
"""A rise is at least this many standard deviations, so that rounding errors do not make one."""


def surrogates(
    system: System,
    record: Record,
    count: int,
    seed: int,
    min_steps: int = 1,
    *,
    skip_diverged: bool = False,
) -> Iterator[Array]:
    """Yield `count` standardised runs (member, time, n) with the record's seasons and gaps.

    The integrator takes at least `min_steps` steps from one sample to the next. A run that diverges
    raises DivergenceError, or with `skip_diverged` is left out.
    """
    system = forced_runs.with_extended_forcing(system)
    members = len(record.values)
    steps_per_sample = max(driver.count_steps(system, record.interval), min_steps)
    dt = record.interval / steps_per_sample
    start = record.start - record.interval  # A run's first sample comes one interval later.
    gaps = np.isnan(record.values).any(axis=2)

    def simulate(first: int, last: int) -> Iterator[Array]:
        # The first streams of random numbers are those of the model's long run with this seed.
        streams = long_runs.MEMBERS + np.arange(first * members, last * members)
        ensemble, skip = driver.spin_up(system, streams, seed, dt, None, start)
        try:
            runs, _ = driver.run(system, ensemble, dt, steps_per_sample, record.length, skip=skip)
        except DivergenceError:
            if not skip_diverged:
                raise
            if last - first > 1:  # Each run keeps its own random numbers in a smaller batch.
                middle = (first + last) // 2
                yield from simulate(first, middle)
                yield from simulate(middle, last)
            return
        runs = runs.reshape(-1, *record.values.shape)
        runs[:, gaps] = np.nan
        yield from runs

    batch_size = max(1, _VALUES_AT_ONCE // record.values.size)
    for first in range(0, count, batch_size):
        yield from simulate(first, min(first + batch_size, count))


def require_enough_refits(refitted: int, simulated: int) -> None:
    """Raise DivergenceError if too few of the simulated records are left to show a scatter."""
    if refitted < _FEWEST_REFITS:
        raise DivergenceError(
            f"only {refitted} of {simulated} records from the model stayed finite and could be "
            "fitted"
        )


class Template(NamedTuple):
    """The record whose shape the surrogates take, and how it compares with the observed one."""

    record: Record
    length_ratio: float
    """Its number of complete stencils, over that in the observed record."""


def template_for(equations: MomentEquations, unknowns: int) -> Template:
    """Return the shape that the surrogates take: the whole record, or its first part.

    The errors of a fit to a long record fall as the square root of its length. So they can be
    measured in shorter records, at less cost, and scaled down. The part keeps its gaps and its
    members, and length is counted in complete stencils, as only those inform a fit. `unknowns` is
    the number of coefficients in each equation.

    A record is not shortened if it has forcing, or if that would not halve it.
    """
    record = equations.record
    span = equations.estimator.span
    wanted = max(
        _SHORTEST_TEMPLATE,
        _SAMPLES_PER_DECORRELATION_LAG * record.decorrelation_lag,
        _SAMPLES_PER_UNKNOWN * unknowns,
    )
    members, _, lasts = record.stretches.T
    stencils_so_far = np.cumsum(_stencils_by_stretch(record, span))
    if stencils_so_far[-1] <= 2 * wanted or record.forcing:
        return Template(record, 1.0)

    final = np.searchsorted(stencils_so_far, wanted)  # This stretch completes the template.
    if members[final] > 0:
        values = record.values[: members[final] + 1]
    else:
        length = lasts[final] - (stencils_so_far[final] - wanted)
        values = record.values[:1, : _in_whole_years(length, equations)]
    count = np.count_nonzero(~np.isnan(values).any(axis=2))
    part = replace(record, values=values, count=int(count))
    return Template(part, float(_stencils_by_stretch(part, span).sum() / stencils_so_far[-1]))


def _stencils_by_stretch(record: Record, span: int) -> Array:
    """Return the number of runs of span + 1 samples in each unbroken stretch of the record."""
    _, firsts, lasts = record.stretches.T
    return np.maximum(lasts - firsts - span, 0)


def _in_whole_years(length: int, equations: MomentEquations) -> int:
    """Round a number of samples up to whole years, if the model has seasons to be determined."""
    if not equations.terms.harmonics:
        return length
    samples_per_year = equations.terms.period / equations.record.interval
    return round(math.ceil(length / samples_per_year) * samples_per_year)


def seed_for(record: Record, seed: int) -> int:
    """Return a seed that follows from `seed` and from the record's own rises and falls.

    A test's critical value comes from a finite number of simulated records, and so has an error.
    If every record were tested with the same random numbers, that error would be common to all,
    and the share of rejections in a batch could be far from the nominal level. Units, offsets,
    dates and the order of the variables do not change this seed.
    """
    complete = record.values[~np.isnan(record.values).any(axis=2)]
    stride = max(1, len(complete) // _SAMPLES_FOR_SEED)
    rises = np.diff(complete[::stride], axis=0) > _LEAST_RISE * record.scale
    rising_variables = rises.sum(axis=1).tolist()
    sequence = np.random.SeedSequence([seed, *rising_variables])
    return sequence.generate_state(1, np.uint64).item()
