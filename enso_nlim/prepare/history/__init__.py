"""What was done to each variable: its steps of preprocessing, and its averaging in time.

- `steps`: one class for each kind of step.
- `histories`: the `History` of one series, and the `Histories` of all the series in an array.
- `attributes`: how those travel in attributes. No other module reads or writes these.
- `notes`: the reader of data that have only the text ``attrs["preprocessing"]``.

Every operation that makes a result derives the result's history from that of its input.
"""

from .attributes import (
    TEXT,
    TIME_MEAN,
    copied_attrs,
    each_series,
    find_label_of_snapshots,
    is_recorded,
    label_of_snapshots,
    read,
    read_series,
    were_resampled,
    with_histories,
    with_known_histories,
    with_summary,
)
from .histories import Entry, Histories, History
from .notes import read_notes
from .steps import (
    Anomalies,
    Detrended,
    Projected,
    Remark,
    Rescaled,
    Smoothed,
    Step,
    describe,
    score_names,
)

__all__ = [
    "TEXT",
    "TIME_MEAN",
    "Anomalies",
    "Detrended",
    "Entry",
    "Histories",
    "History",
    "Projected",
    "Remark",
    "Rescaled",
    "Smoothed",
    "Step",
    "copied_attrs",
    "describe",
    "each_series",
    "find_label_of_snapshots",
    "is_recorded",
    "label_of_snapshots",
    "read",
    "read_notes",
    "read_series",
    "score_names",
    "were_resampled",
    "with_histories",
    "with_known_histories",
    "with_summary",
]
