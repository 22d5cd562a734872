"""Add measurement errors to the samples of a run."""

import numpy as np

from .. import Array
from . import reference
from .ensemble import Ensemble, Schedule

_FIRST_POSITION = 1 << 63
"""The errors come from this position on in each random stream. The noise never gets that far."""
_VALUES_AT_ONCE = 100_000


def add_errors(samples: Array, deviation: Array, ensemble: Ensemble, schedule: Schedule) -> None:
    """Add white errors to the samples (member, time, n) of a run from `ensemble`, in place.

    An error depends only on its member and its step, so a run in pieces equals a run in one.
    """
    members, length, n = samples.shape
    steps = ensemble.steps_done + schedule.skip + schedule.steps_per_sample * np.arange(length)
    positions = np.uint64(_FIRST_POSITION) + np.uint64(n) * steps.astype(np.uint64)
    at_once = max(1, _VALUES_AT_ONCE // (members * n))
    for first in range(0, length, at_once):
        part = slice(first, first + at_once)
        draws = reference.normals_at(ensemble.key, ensemble.streams, positions[part], n)
        samples[:, part] += deviation * draws
