"""What a series' attributes say of how it was averaged in time."""

import re
from collections.abc import Mapping
from typing import Any

TIME_MEAN = {"cell_methods": "time: mean"}
INHERITED = "preprocessing_of_the_training_data"
"""The part of a simulation's history that the simulation itself did not go through."""


def is_time_mean(attrs: Mapping[Any, Any]) -> bool:
    """Whether CF's `cell_methods` calls the samples means."""
    methods = str(attrs.get("cell_methods", ""))
    return bool(re.search(r"\btime\w*:\s*(?:\w+:\s*)*(?:mean|average|sum)", methods))


def running_mean_note(window: int, center: bool, unit: str = "months") -> str:
    return f"running_mean({unit}={window}, center={center})"


def running_means(attrs: Mapping[Any, Any]) -> list[tuple[str, int, bool]]:
    """The unit, the window and the centring of each running mean in the history."""
    history = str(attrs.get("preprocessing", "")).removeprefix(str(attrs.get(INHERITED, "")))
    found = re.findall(r"running_mean\((months|samples)=(\d+), center=(True|False)\)", history)
    return [(unit, int(window), center == "True") for unit, window, center in found]
