"""Starts whose centred running mean was cut short, by the end of the record or by a gap.

The history knows where the record ended when it was smoothed, and a model of means allows for
that. It does not know whether a gap was there then, or was made afterwards.
"""

from typing import NamedTuple

import numpy as np
import xarray as xr

from ...numerics import Array
from ...prepare import history
from ...prepare.timeaxis import TimeAxis
from ..fitted import Fit


class ShortWindows(NamedTuple):
    """What is known of the windows at the starts of a forecast."""

    lacking: Array
    """The number of later months that each start's window surely lacks."""
    in_doubt: bool
    """Whether the window of some start may lack others."""
    shape: tuple[int, int] | None = None
    """The running mean's `Smoothed.shape`."""

    def lacking_for(self, fit: Fit) -> Array:
        """Return `lacking` if a fit allows for this running mean, and otherwise zeros."""
        averaging = fit.system.observation
        if self.shape == (averaging.window, averaging.ahead):
            return self.lacking
        return np.zeros_like(self.lacking)

    def warnings(self, fit: Fit) -> list[str]:
        """Warn if a fit will take a short window for a whole one."""
        if not self.in_doubt and np.array_equal(self.lacking, self.lacking_for(fit)):
            return []
        return [
            "the running mean is shortened at the end of a record and beside its gaps, and a "
            "forecast from there takes it for a whole one"
        ]


def find(state: xr.DataArray, axis: TimeAxis, starts: Array) -> ShortWindows:
    """Return which windows are short at the sample numbers `starts` of a record."""
    last_steps = {own.running_means[-1] for own in history.read(state) if own.running_means}
    centred = [step for step in last_steps if step.ahead and step.short_ends]
    none_lacking = np.zeros(len(starts), int)
    if not centred or axis.months != 1 or axis.first_month is None:
        return ShortWindows(none_lacking, in_doubt=False)

    step = centred[0]
    ahead = max(step.ahead for step in centred)
    last_sample = axis.length - 1
    # Data that go on after the month which their history names were joined from several pieces.
    last_smoothed = -1 if step.last_month is None else step.last_month - axis.first_month
    end_is_known = len(last_steps) == 1 and last_smoothed >= last_sample

    in_doubt = _gap_follows(state, axis, starts, ahead)
    if not end_is_known:
        return ShortWindows(none_lacking, in_doubt or bool((starts + ahead > last_sample).any()))
    return ShortWindows(np.maximum(starts + ahead - last_smoothed, 0), in_doubt, step.shape)


def _gap_follows(state: xr.DataArray, axis: TimeAxis, starts: Array, ahead: int) -> bool:
    """Return whether a sample is missing within `ahead` steps after some complete start."""
    is_missing = np.isnan(axis.with_nan_in_gaps(state.values)).any(axis=-1)
    following = np.minimum(starts[:, None] + np.arange(1, ahead + 1), axis.length - 1)
    return bool((~is_missing[..., starts] & is_missing[..., following].any(axis=-1)).any())
