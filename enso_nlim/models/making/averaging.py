"""How the data were averaged, from their attributes or from `smoothing`."""

from collections.abc import Mapping
from typing import Any

from ...errors import warn, whole
from ...numerics.sde.observation import Observation
from ...prepare import history
from ...prepare.timeaxis import TimeAxis


def observation(
    attrs: Mapping[Any, Any], axis: TimeAxis, smoothing: int | None, allowed_for: bool
) -> Observation:
    """For a method that does not allow for averaging, only what is known of it."""
    if smoothing is not None and not allowed_for:
        raise ValueError("smoothing is an option of method='means' only")
    found, interval = history.running_means(attrs), float(axis.interval)
    if not (allowed_for or found or history.is_time_mean(attrs)):
        return Observation()
    unit, window, center = found[-1] if found else ("samples", 1, False)
    if smoothing is not None:
        if whole("smoothing", smoothing) != window:
            if found:
                warn(f"smoothing={smoothing} overrides the data's running mean of {window} {unit}")
            window, center = smoothing, smoothing % 2 == 1
    elif len(found) > 1 and allowed_for:
        raise ValueError(
            f"the data went through {len(found)} running means, and method='means' allows for one: "
            "smooth them once, or not at all"
        )
    elif unit == "months" and axis.months != 1:
        if allowed_for and window != axis.months:
            warn(
                f"the data were resampled after a running mean of {window} months, and are taken "
                "for plain means over each interval: resample the unsmoothed data"
            )
        window = 1
    return Observation(interval, int(window), int(window) // 2 * center)
