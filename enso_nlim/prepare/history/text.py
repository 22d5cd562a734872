"""Read and write the attributes that say how a series was processed and averaged in time.

The attribute ``preprocessing`` is a series' history. It has one note for each step, as in
"detrend(degree=1); running_mean(months=3, center=True)".
"""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

TIME_MEAN = {"cell_methods": "time: mean"}
"""The CF attribute of samples that are means over their time step, and not snapshots."""

INHERITED = "preprocessing_of_the_training_data"
"""The attribute with the part of a simulation's history that only its training data underwent."""

NOTE_SEPARATOR = "; "

LOOKS_AHEAD = "center=True"
"""In the attribute ``preprocessing``, this text marks values that depend on later values."""

# CF lets several axes share one method, as in "time: lat: mean".
_TIME_MEAN_METHOD = re.compile(r"\btime\w*:\s*(?:\w+:\s*)*(?:mean|average|sum)")
_RUNNING_MEAN_NOTE = re.compile(r"running_mean\((months|samples)=(\d+), center=(True|False)\)")


class RunningMeanNote(NamedTuple):
    """A running mean that a history mentions."""

    unit: str
    """What the window counts: "months" or "samples"."""
    window: int
    center: bool


def join_notes(*notes: str | None) -> str:
    """Join notes into one history, leaving out those that are empty or None."""
    return NOTE_SEPARATOR.join(note for note in notes if note)


def is_time_mean(attrs: Mapping[Any, Any]) -> bool:
    """Return whether the CF attribute ``cell_methods`` calls the samples time means or sums."""
    methods = str(attrs.get("cell_methods", ""))
    return _TIME_MEAN_METHOD.search(methods) is not None


def running_mean_note(window: int, center: bool, unit: str = "months") -> str:
    """Return the note that records a running mean in a history."""
    return f"running_mean({unit}={window}, center={center})"


def running_means(attrs: Mapping[Any, Any]) -> list[RunningMeanNote]:
    """Return the running means that a series has been through, in order.

    Those that a simulation only inherited from its training data are left out.
    """
    history = str(attrs.get("preprocessing", ""))
    own_history = history.removeprefix(str(attrs.get(INHERITED, "")))
    return [
        RunningMeanNote(unit, int(window), center == "True")
        for unit, window, center in _RUNNING_MEAN_NOTE.findall(own_history)
    ]
