"""The history of series after learned steps have been applied to them, or undone."""

from dataclasses import replace

import numpy as np
import xarray as xr

from .. import history
from ..history import Anomalies, Detrended, Histories, History, Smoothed, Step
from ..timeaxis.dating import month_count


def with_steps_applied(
    histories: Histories, notes: tuple[Step, ...], series: xr.DataArray, dim: str
) -> Histories:
    """Return the histories with the `notes` added. A running mean records where `series` end."""
    steps = []
    for note in notes:
        if isinstance(note, Smoothed):
            note = replace(note, last_month=_last_month(series, dim))
        steps.append(note)
    return histories.then(*steps)


def _last_month(series: xr.DataArray, dim: str) -> int | None:
    """Return the month number of the series' last values, or None if they end at different times.

    Lazy series are taken to end at their last stamp.
    """
    months = month_count(series[dim]).values
    if series.chunks:
        return int(months[-1])
    is_present = ~np.isnan(series.transpose(..., dim).values.reshape(-1, len(months)))
    missing_at_end = is_present[is_present.any(axis=1), ::-1].argmax(axis=1)
    distinct = np.unique(missing_at_end)
    return int(months[-1 - distinct[0]]) if len(distinct) == 1 else None


def ends_with(given: History, notes: tuple[Step, ...]) -> bool:
    """Return whether the last steps of a history are `notes`, apart from any running means."""
    wanted = History(notes).without(Smoothed)
    steps = given.without(Smoothed).steps
    count = min(len(wanted.steps), len(steps))
    return History(steps[len(steps) - count :]).has_steps_of(wanted)


def remaining_histories(
    array: xr.DataArray, training: Histories, notes: tuple[Step, ...], form: str
) -> Histories:
    """Return the histories of an array after the steps `notes` have been undone to a `form`.

    The array keeps its own running means, which need not be those of the steps: a run may have
    others. An array without a history is taken to be like the preprocessed training data, whose
    histories before the steps were `training`.
    """
    entries = []
    for entry in history.read(array).entries:
        earlier = next(iter(training.of(entry.variable) if entry.variable else training))
        given = entry.history
        if not history.is_recorded(array.attrs):
            given = given.then(*earlier.steps, *notes)

        if ends_with(given, notes):
            steps = given.without(Smoothed).steps
            earlier = History(steps[: len(steps) - len(History(notes).without(Smoothed).steps)])
        remaining = earlier.without(Smoothed).then(*_not_undone(notes, form))
        remaining = History(remaining.steps + given.all_running_means, given.is_mean)
        entries.append(entry._replace(history=remaining))
    return Histories(tuple(entries))


def _not_undone(notes: tuple[Step, ...], form: str) -> list[Step]:
    """Return the trend and the climatology that values of a `form` still lack."""
    remaining: list[Step] = []
    for note in notes:
        if isinstance(note, Detrended) and form == "patterns":
            remaining.append(note)
        if isinstance(note, Anomalies) and form != "data":
            remaining.append(replace(note, standardized=False))  # Every form undoes the scaling.
    return remaining
