"""What the driver hands to an integrator, and what it gets back.

There are two integrators: `reference` in plain NumPy, and the compiled `kernel`.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .. import Array


@dataclass(frozen=True, eq=False)
class Ensemble:
    """All that is needed to continue a run, so that a run in pieces equals a run in one."""

    state: Array
    """The standardised state z, as (member, n)."""
    noise_state: Array
    """The state v that carries the noise's memory (see `reference`), as (member, n).

    It is stationary, and so holds neither the seasonal factor nor the state's amplitude.
    """
    start_time: Array
    """Each member's time before its first step."""
    streams: Array
    """The number of each member's stream of random numbers."""
    key: np.uint64
    """The key of the random number generator, which comes from the seed."""
    mirror: bool = False
    """Whether each odd member's noise is negated, to mirror an even member of the same stream."""
    steps_done: int = 0
    """The steps since `start_time`, which also give the position in each stream."""
    wall_share: float = 0.0
    """The share of the last run's time that was spent beyond the wall."""
    met_wall: Array | None = None
    """Whether each member was beyond the wall at some step of the last run."""
    recent_means: Array | None = None
    """The last intervals' means (member, window − 1, n), which the next running means include."""


class Schedule(NamedTuple):
    """Take `skip` steps of `dt`, and then a sample after every `steps_per_sample` steps."""

    dt: float
    steps_per_sample: int
    samples: int
    skip: int

    @property
    def steps(self) -> int:
        """The number of steps in all."""
        return self.skip + self.steps_per_sample * self.samples


class Integration(NamedTuple):
    """The samples of a run, and the members at its end."""

    samples: Array
    """(member, sample, n)."""
    state: Array
    """(member, n)."""
    noise_state: Array
    """(member, n)."""
    steps_beyond_wall: Array
    """For each member, the steps that ended beyond the wall. Skipped steps are not counted."""
