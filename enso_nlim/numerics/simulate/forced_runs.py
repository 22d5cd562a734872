"""What it takes to simulate records like a forced one, at its own times and with its own forcing.

A forced system has no stationary state, and its forcing cannot simply be repeated: a trend would
jump back, and an annual cycle would slip unless the record is whole years long. So a long run is
many copies of the record, which differ only in their noise.
"""

import math
from dataclasses import replace

import numpy as np

from .. import Array
from ..sde.forcing import Forcing
from ..sde.system import System
from ..sde.terms import Terms
from . import driver

_LEAST_YEARS = 2
"""It takes this many years to tell an annual cycle from a trend."""
_MOST_HARMONICS = 3
"""The response to a higher harmonic of the forcing is too small to matter in a spin-up."""
_SAMPLES_PER_WAVE = 3
"""A harmonic is continued only if its period holds at least this many samples."""


def with_extended_forcing(system: System) -> System:
    """Return the system with its forcing continued past both ends of the record.

    A spin-up needs the forcing from before the record, which is unknown. To hold the first value
    would drive the state far from any that the record shows, if that value is a passing extreme or
    the peak of a cycle. So the trend and the annual cycle of the record's beginning are continued
    backwards. After the record, the last value holds for as long as a running mean reaches.
    """
    forcing = system.varying_forcing
    if forcing is None:
        return system
    spinup = driver.SPINUP_TIME_SCALES * system.slowest_time_scale
    before = _lead_in(forcing, spinup, system.terms.period)
    after = np.repeat(forcing.values[-1:], system.observation.ahead + 1, axis=0)
    values = np.concatenate([before, forcing.values, after])
    start = forcing.start - len(before) * forcing.interval
    return replace(system, forcing=replace(forcing, values=values, start=start))


def _lead_in(forcing: Forcing, duration: float, year: float) -> Array:
    """Return values (time, series) that precede the forcing, from a regression on its beginning.

    The regression covers `duration`, as far as the forcing allows, and the result is equally long.
    """
    samples_per_year = year / forcing.interval
    harmonics = min(_MOST_HARMONICS, int(round(samples_per_year) / _SAMPLES_PER_WAVE))
    samples_for_cycle = round(_LEAST_YEARS * samples_per_year)
    if len(forcing.values) < samples_for_cycle:
        harmonics = 0
    wanted = max(2, math.ceil(duration / forcing.interval), samples_for_cycle if harmonics else 0)
    count = min(wanted, len(forcing.values))

    samples = np.arange(-count, count)
    waves = Terms(1, harmonics=harmonics, period=samples_per_year).annual_waves(samples)
    predictors = np.column_stack([samples / count, *waves])  # A slope, 1, and then the cycle
    coefficients, *_ = np.linalg.lstsq(predictors[count:], forcing.values[:count])
    predictors[0, 2:] = 0  # The earliest value holds at all earlier times, so it has no season.
    return predictors[:count] @ coefficients


def count_copies(duration: float, record_duration: float, spinup: float, usual: int) -> int:
    """Return how many copies of a record cost as much as `usual` members that last `duration`.

    `duration` is that of all the members together. Each member and each copy also has a spin-up.
    """
    return math.ceil((duration + usual * spinup) / (record_duration + spinup))
