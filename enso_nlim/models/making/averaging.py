"""How the data were averaged, as their history or the keyword `smoothing` says."""

import math

import xarray as xr

from ...errors import warn, whole_number
from ...numerics.sde.observation import Observation
from ...prepare import history
from ...prepare.history import Histories, History, Smoothed
from ...prepare.timeaxis import TimeAxis

_NOT_SMOOTHED = Smoothed(window=1, center=False)
_STEP_TOLERANCE = 0.02
"""Two intervals are the same if they differ by this share, as in two calendars."""


def are_snapshots(state: xr.DataArray, axis: TimeAxis, smoothing: int | None) -> bool:
    """Return whether the likelihood is to take the samples for snapshots, and not for means."""
    if smoothing is not None:
        return whole_number("smoothing", smoothing, 0) == 0
    histories = history.read(state)
    label = history.find_label_of_snapshots(state.attrs)
    is_stale = bool(label) and history.were_resampled(label, axis.interval)
    if any(own.is_mean for own in histories):
        return False
    if any(own.running_means for own in histories):
        if label and not is_stale:
            raise ValueError(
                "the likelihood cannot take a running mean of snapshots: fit them unsmoothed"
            )
        return False
    if label and not is_stale:
        return True
    if is_stale or not axis.has_dates:
        warn(
            "nothing says whether the samples are means, so they are taken for "
            f"{'means' if axis.has_dates else 'snapshots'}: pass smoothing=1 for means over each "
            "interval, or smoothing=0 for snapshots"
        )
    return not axis.has_dates


def warn_of_snapshots(state: xr.DataArray, axis: TimeAxis) -> None:
    """Warn that the means method would mistake the roughness of snapshots for their error."""
    label = history.find_label_of_snapshots(state.attrs)
    if label and not history.were_resampled(label, axis.interval):
        warn(
            "the samples are labelled as snapshots, which method='means' takes for means, so the "
            "errors and γ are biased: use method='likelihood', or smoothing=1 if they are means"
        )


def observation(
    histories: Histories, axis: TimeAxis, smoothing: int | None, allowed_for: bool
) -> Observation:
    """Return the averaging that the samples went through.

    `allowed_for` says whether the fit's method allows for averaging. Such a method takes the data
    for means even if nothing says so. For any other, the result only serves to tell the user of a
    bias, and so is "snapshots" unless the history shows otherwise.
    """
    if smoothing is not None and not allowed_for:
        raise ValueError("smoothing is an option of method='means' and method='likelihood' only")
    if not (allowed_for or any(own.running_means or own.is_mean for own in histories)):
        return Observation()

    if smoothing is not None:
        smoothing = whole_number("smoothing", smoothing)
        if smoothing > axis.length:
            raise ValueError(f"smoothing={smoothing} is longer than the {axis.length} samples")
        running_mean = _from_keyword(smoothing, histories)
    else:
        running_mean = _from_histories(histories, axis, allowed_for)
    return Observation(float(axis.interval), running_mean.window, running_mean.ahead)


def _from_keyword(smoothing: int, histories: Histories) -> Smoothed:
    """Return a running mean of this length. It is centred as in the history, or else if odd."""
    recorded = [own.running_means[-1] for own in histories if own.running_means]
    for other in recorded:
        if other.window != smoothing:
            warn(
                f"smoothing={smoothing} overrides the data's running mean of {other.window} "
                f"{other.unit}"
            )
            break
    else:
        if recorded and any(len(own.running_means) != 1 for own in histories):
            warn(
                f"smoothing={smoothing} overrides the data's history, in which not every series "
                f"has one running mean: {histories.quoted}"
            )
    same = [step for step in recorded if step.window == smoothing]
    if len({step.shape for step in same}) > 1:
        raise _different_running_means(histories)
    return same[0] if same else Smoothed(smoothing, center=smoothing % 2 == 1)


def _from_histories(histories: Histories, axis: TimeAxis, allowed_for: bool) -> Smoothed:
    """Return the running mean of all the series, or the longest if the method can do with that."""
    running_means = [_from_history(own, axis, allowed_for) for own in histories]
    if allowed_for and len({step.shape for step in running_means}) > 1:
        raise _different_running_means(histories)
    return max(running_means, key=lambda step: step.window)


def _different_running_means(histories: Histories) -> ValueError:
    only_means = histories.map(lambda own: History(own.running_means))
    return ValueError(
        f"the series did not all go through the same running mean ({only_means}), and "
        "method='means' allows for one: smooth them all alike, or none"
    )


def _from_history(own: History, axis: TimeAxis, allowed_for: bool) -> Smoothed:
    """Return the last running mean of one series, if it is still one over its samples."""
    running_means = own.running_means
    if not running_means:
        return _NOT_SMOOTHED
    if len(running_means) > 1 and allowed_for:
        raise ValueError(
            f"the data went through {len(running_means)} running means, and method='means' allows "
            "for one: smooth them once, or not at all"
        )
    last = running_means[-1]
    if not _was_resampled_since(last, axis):
        return last
    if allowed_for:
        warn(
            f"the data were resampled after a running mean of {last.window} {last.unit}, and are "
            "taken for plain means over the intervals that their stamps give: resample the "
            "unsmoothed data"
        )
    return _NOT_SMOOTHED


def _was_resampled_since(running_mean: Smoothed, axis: TimeAxis) -> bool:
    """Return whether the samples have another interval than those of a running mean had."""
    if running_mean.unit == "months":
        return axis.months != 1
    if running_mean.interval is None or running_mean.time_unit != axis.unit:
        return False
    return not math.isclose(running_mean.interval, axis.interval, rel_tol=_STEP_TOLERANCE)
