"""Integrate one system, at once or in chunks."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ... import limits
from ...errors import warn, whole_number
from ...numerics import Array
from ...numerics.fit import checks
from ...numerics.sde.system import System
from ...numerics.simulate import driver
from ...numerics.simulate.ensemble import Ensemble

_CHUNK_BYTES = 32e6
"""The default size of a chunk."""
_CHUNK_MEMBERS = 16
"""The default number of members in a chunk."""
_ROUNDING = 1e-9
"""A spin-up that is this many steps longer than a whole number of them needs no further step."""
_LARGE_WALL_SHARE = 0.1
"""A run that spends more than this share of its time beyond the wall is always warned of."""
_LONGEST_EXCURSION = 5
"""One chance excursion beyond the wall may last this many of the system's slowest time scales."""


@dataclass(frozen=True, eq=False)
class Run:
    """A simulation that can be cut into any pieces of members and of time, with the same result.

    Attributes
    ----------
    system
        The system to integrate, with the averaging and the forcing of this run.
    dt
        The integrator's time step.
    steps_per_sample
        The number of those steps in a sampling interval.
    seed
        The seed. Member k draws its noise from stream k of it.
    spinup
        The time to discard before the first sample, or None for the default.
    initial
        The states (member, n) to start from, in the data's units, or None for the centre.
    start
        The model's time at each member's first sample, which sets the season.
    """

    system: System
    dt: float
    steps_per_sample: int
    seed: int
    spinup: float | None
    initial: Array | None
    start: Array

    def begin(self, members: range, samples: int) -> tuple[Array, Ensemble]:
        """Return the first samples (member, time, n) of some members, and their state after those.

        The samples are in the data's units. `resume` takes the state on.
        """
        streams = np.arange(members.start, members.stop)
        if self.initial is not None:
            first_sample, ensemble = self._sample_initial_state(self.initial[streams], streams)
            later_samples, ensemble = self.resume(ensemble, samples - 1)
            return np.concatenate([first_sample, later_samples], axis=1), ensemble

        # A sample is taken at the end of its steps, so the spin-up ends an interval before it.
        end_of_spinup = self.start[streams] - self.dt * self.steps_per_sample
        ensemble, spinup_steps = driver.spin_up(
            self.system, streams, self.seed, self.dt, self.spinup, end_of_spinup
        )
        return self.resume(ensemble, samples, spinup_steps)

    def _sample_initial_state(self, initial: Array, streams: Array) -> tuple[Array, Ensemble]:
        """Return the first sample (member, 1, n) of members that start at `initial` (member, n).

        Without a spin-up, that is `initial` itself. The members' state is returned with it.
        """
        system = self.system
        steps = math.ceil((self.spinup or 0) / self.dt - _ROUNDING)
        if steps and system.observation:
            steps = max(steps, self.steps_per_sample)  # A mean needs a whole interval.
        start = self.start[streams] + system.observation.to_window_end - steps * self.dt
        ensemble = driver.launch(
            system, system.standardize(initial), streams, self.seed, start=start
        )
        if not steps:
            return initial[:, None], ensemble

        sampled_steps = self.steps_per_sample if system.observation else steps
        skip = steps - sampled_steps
        return driver.run(
            system, ensemble, self.dt, sampled_steps, 1, skip=skip, standardized=False
        )

    def resume(self, ensemble: Ensemble, samples: int, skip: int = 0) -> tuple[Array, Ensemble]:
        """Discard `skip` steps, and return the next samples and the members' state after those."""
        values, ensemble = driver.run(
            self.system,
            ensemble,
            self.dt,
            self.steps_per_sample,
            samples,
            skip=skip,
            standardized=False,
        )
        self._check_wall(ensemble.wall_share, len(values) * samples)
        return values, ensemble

    def _check_wall(self, wall_share: float, samples_of_all_members: int) -> None:
        """Warn if the members spent longer beyond the wall than one chance excursion explains."""
        time_beyond = wall_share * samples_of_all_members * self.dt * self.steps_per_sample
        if (
            wall_share > _LARGE_WALL_SHARE
            or time_beyond > _LONGEST_EXCURSION * self.system.slowest_time_scale
        ):
            for message in checks.wall_warnings(wall_share):
                warn(message)

    def as_dask_array(self, members: int, samples: int, chunks: Any) -> Any:
        """Return the whole run (member, time, n) as a dask array, without computing any of it.

        Groups of members are independent. Within a group, each chunk of time resumes from the last.
        """
        import dask
        import dask.array as da

        n = self.system.terms.n
        chunk_members, chunk_samples = _chunk_sizes(chunks, members, samples, n)
        limits.require_few_chunks(members, samples, n, chunk_members, chunk_samples)
        groups = []
        for first_member in range(0, members, chunk_members):
            group = range(first_member, min(first_member + chunk_members, members))
            pieces = []
            ensemble = None
            for first_sample in range(0, samples, chunk_samples):
                length = min(chunk_samples, samples - first_sample)
                if ensemble is None:
                    values, ensemble = dask.delayed(self.begin, nout=2)(group, length)
                else:
                    values, ensemble = dask.delayed(self.resume, nout=2)(ensemble, length)
                pieces.append(da.from_delayed(values, (len(group), length, n), float))
            groups.append(da.concatenate(pieces, axis=1))
        return da.concatenate(groups)


def _chunk_sizes(chunks: Any, members: int, samples: int, n: int) -> tuple[int, int]:
    """Return the number of members and of samples in a chunk, from the argument ``chunks``."""
    sizes = {} if chunks == "auto" else chunks
    if not isinstance(sizes, Mapping) or sizes.keys() - {"member", "time"}:
        raise ValueError(f"chunks must be 'auto' or sizes for 'member' and 'time', not {chunks}")
    chunk_members = whole_number(
        "chunks['member']", sizes.get("member", min(members, _CHUNK_MEMBERS))
    )
    default_samples = max(1, int(_CHUNK_BYTES / limits.BYTES_PER_VALUE / n / chunk_members))
    chunk_samples = sizes.get("time", default_samples)
    if chunk_samples == -1:  # As in dask, this means the whole axis.
        return chunk_members, samples
    return chunk_members, whole_number("chunks['time']", chunk_samples)
