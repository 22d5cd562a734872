"""Say when a forecast rests on extrapolation, or on the wall, and not on the training data."""

from collections.abc import Sequence

import numpy as np

from ...errors import warn
from ...numerics import Array
from ...numerics.record import Record

_FAR_OUTSIDE = 5
"""Any start gets a warning if it is this many standard deviations beyond all the training data."""
_MARGIN = 0.25
"""A single start gets one if it is this many beyond them. Among many, a few records are usual."""
_SHAPED_BY_THE_WALL = 0.25
"""The wall shapes an ensemble if over this share of all its members meet it."""


def warn_of_starts(record: Record, z: Array, names: Sequence[str]) -> None:
    """Warn of complete, standardised starts z (start, n) that lie outside the training data."""
    if np.abs(z).max() > record.radius + _FAR_OUTSIDE:
        warn("some starts are far outside the training data: were they preprocessed alike?")
        return
    if len(z) > 1:
        return
    lowest = (np.nanmin(record.values, axis=(0, 1)) - record.center) / record.scale
    highest = (np.nanmax(record.values, axis=(0, 1)) - record.center) / record.scale
    beyond = np.flatnonzero((z[0] < lowest - _MARGIN) | (z[0] > highest + _MARGIN))
    if len(beyond):
        listed = ", ".join(repr(names[i]) for i in beyond.tolist())
        warn(f"the start lies outside the training data in {listed}, so the forecast extrapolates")


def warn_of_wall(met_wall: Array) -> None:
    """Warn if many members (start, member) were turned back by the wall."""
    if met_wall.mean() > _SHAPED_BY_THE_WALL:
        warn(
            f"{met_wall.mean():.0%} of the members met the wall, so that numerical guard shapes "
            "the forecast: check the start, or use a model whose products are absent or saturate"
        )
