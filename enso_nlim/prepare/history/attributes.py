"""Read and write the attributes in which histories travel. All of them survive NetCDF.

- ``preprocessing`` is the text that people read.
- ``preprocessing_steps`` is JSON, with the steps of each variable and all their details.
- ``cell_methods`` is the CF attribute that says whether samples are time means.

Users may edit the first and the last. So the JSON repeats the text that it was written with, and
counts only while ``preprocessing`` still begins with that.
"""

import json
import math
import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import xarray as xr

from ...errors import warn
from .histories import NO_STEPS, SERIES_SEPARATOR, Entry, Histories, History
from .notes import read_notes
from .steps import Anomalies, Detrended, Projected, Remark, Rescaled, Smoothed, Step

TEXT = "preprocessing"
_STEPS = "preprocessing_steps"
_INHERITED = "preprocessing_of_the_training_data"
"""In a run of an earlier release, the part of the text that only its training data underwent."""

_IS_SUMMARY = "is_summary"
"""The key that marks the JSON of a Dataset whose variables have attributes of their own."""

_LABELLED_TEXT = re.compile(r"(?s)(?P<labels>.+?): (?P<notes>.+)")

TIME_MEAN = {"cell_methods": "time: mean"}
"""The CF attribute of samples that are means over their time step, and not snapshots."""

_SNAPSHOT_INTERVAL = "snapshot_interval"
"""The time step of a run of snapshots. xarray keeps attributes in a mean, but not the step."""

# CF lets several axes share one method, as in "time: lat: mean".
_TIME_MEAN_METHOD = re.compile(r"\btime\w*:\s*(?:\w+:\s*)*(?:mean|average|sum)")

_CLASSES: dict[str, Any] = {
    "detrend": Detrended,
    "anomalies": Anomalies,
    "running_mean": Smoothed,
    "rescale": Rescaled,
    "eofs": Projected,
    "remark": Remark,
}
"""The name of each step in the JSON. Users' files hold these, and the names of their fields."""
_NAMES = {cls: name for name, cls in _CLASSES.items()}


# Reading


def is_recorded(attrs: Mapping[Any, Any]) -> bool:
    """Return whether attributes have a history at all, even one of no steps."""
    return bool(attrs.get(TEXT)) or _STEPS in attrs


def read(array: xr.DataArray) -> Histories:
    """Return the histories of the series that an array has now, after any selection."""
    histories = _of_kinds(_read_attrs(array.attrs), array)
    if "variable" in array.coords:
        return _of_variables(histories, _labels(array, "variable"))
    name = array.name if isinstance(array.name, str) else None
    own = tuple(entry for entry in histories.entries if entry.variable == name)
    return Histories(own or histories.entries).labelled(variable=name)


def read_series(data: xr.Dataset, names: Sequence[Hashable]) -> Histories:
    """Return the histories of some variables of a Dataset.

    A variable's own history counts. After `to_dataset`, only the Dataset's attributes have them.
    """
    own_attrs = [data.variables[name].attrs for name in names]
    of_dataset = _of_kinds(_read_attrs(data.attrs), data)
    if any(is_recorded(attrs) for attrs in own_attrs):
        parts = []
        for name, attrs in zip(names, own_attrs, strict=True):
            if not is_recorded(attrs) and _holds_history_for(data, name):
                own = of_dataset.of(str(name))
            else:
                own = read(data[name].drop_vars("variable", errors="ignore"))
            parts.append(own.labelled(variable=str(name)))
        histories = Histories.join(parts)
    else:
        histories = _of_variables(of_dataset, [str(name) for name in names])

    # The series of one Dataset share their times. So if one is labelled as means, all are.
    if any(_is_time_mean(attrs) for attrs in (data.attrs, *own_attrs)):
        return histories.map(lambda history: replace(history, is_mean=True))
    return histories


def _holds_history_for(data: xr.Dataset, name: Hashable) -> bool:
    """Return whether a Dataset's attributes stand in for those of one of its variables.

    They do not if they only sum up those of the variables. One that has none was then replaced.
    """
    try:
        is_summary = json.loads(str(data.attrs[_STEPS])).get(_IS_SUMMARY)
    except (AttributeError, KeyError, ValueError):
        return False
    names = {entry.variable for entry in _read_attrs(data.attrs).entries}
    return not is_summary and str(name) in names


def label_of_snapshots(interval: float) -> dict[str, Any]:
    """Return the attributes of a run whose samples are instantaneous."""
    return {"cell_methods": "time: point", _SNAPSHOT_INTERVAL: interval}


def find_label_of_snapshots(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """Return the attributes that call the samples instantaneous, if there are any."""
    if not re.search(r"\btime\w*:\s*point", str(attrs.get("cell_methods", ""))):
        return {}
    return {name: attrs[name] for name in ("cell_methods", _SNAPSHOT_INTERVAL) if name in attrs}


def were_resampled(label: Mapping[str, Any], interval: float) -> bool:
    """Return whether snapshots with this label had another time step than they have now."""
    return not math.isclose(label.get(_SNAPSHOT_INTERVAL, interval), interval, rel_tol=0.02)


def _is_time_mean(attrs: Mapping[Any, Any]) -> bool:
    """Return whether the CF attribute ``cell_methods`` calls the samples time means or sums."""
    return _TIME_MEAN_METHOD.search(str(attrs.get("cell_methods", ""))) is not None


def _read_attrs(attrs: Mapping[Any, Any]) -> Histories:
    """Return all the histories in some attributes, with the labels that they were written with."""
    text = str(attrs.get(TEXT, ""))
    inherited = str(attrs.get(_INHERITED, ""))
    is_mean = _is_time_mean(attrs)
    try:
        return _read_values(text, str(attrs.get(_STEPS, "")), inherited, is_mean)
    except (LookupError, TypeError, ValueError):
        warn(f"the attribute {_STEPS!r} is damaged or too new, so only {TEXT!r} was read")
        return _read_values(text, "", inherited, is_mean)


@lru_cache(64)  # The same attributes are read several times in each fit and each forecast.
def _read_values(text: str, stored: str, inherited: str, is_mean: bool) -> Histories:
    """Return the histories that the values of the attributes describe. Any may be empty."""
    histories = _read_labelled_text(text) or Histories().then(*_steps_of_text(text, inherited))
    if stored:
        decoded, stored_text = _decode(stored)
        if text.startswith(stored_text):
            histories = decoded.then(*read_notes(text.removeprefix(stored_text)))

    if len({history.is_mean for history in histories}) > 1:
        return histories  # The one attribute ``cell_methods`` cannot describe these.
    return histories.map(lambda history: replace(history, is_mean=is_mean))


def _read_labelled_text(text: str) -> Histories | None:
    """Return the histories in a text such as "a, b: rescale() | c: nothing", if it is one."""
    parts = text.split(SERIES_SEPARATOR)
    matches = [match for part in parts if (match := _LABELLED_TEXT.fullmatch(part))]
    if len(parts) < 2 or len(matches) < len(parts):
        return None
    entries = []
    for match in matches:
        steps = () if match["notes"] == NO_STEPS else read_notes(match["notes"])
        entries += [Entry(History(steps), name) for name in match["labels"].split(", ")]
    return Histories(tuple(entries))


def _steps_of_text(text: str, inherited: str) -> list[Step]:
    """Return the steps of a text, of which `inherited` may be the beginning."""
    if not text.startswith(inherited):
        inherited = ""
    steps = [
        replace(step, imitated=True) if isinstance(step, Smoothed) else step
        for step in read_notes(inherited)
    ]
    return [*steps, *read_notes(text.removeprefix(inherited))]


def _decode(stored: str) -> tuple[Histories, str]:
    """Return the histories in the JSON, and the text that they were written with."""
    content = json.loads(stored)
    entries = []
    for group in content["histories"]:
        steps = tuple(_decode_step(**fields) for fields in group["steps"])
        history = History(steps, group["is_mean"])
        entries += [Entry(history, name, group["kind"]) for name in group["variables"]]
    return Histories(tuple(entries)), str(content["text"])


def _decode_step(step: str, **fields: Any) -> Step:
    if "counts" in fields:  # JSON has no tuples.
        fields["counts"] = tuple((name, count) for name, count in fields["counts"])
    return _CLASSES[step](**fields)


def _labels(data: xr.DataArray | xr.Dataset, name: str) -> list[str]:
    return [str(label) for label in data.coords.variables[name].values.ravel().tolist()]


def _of_kinds(histories: Histories, data: xr.DataArray | xr.Dataset) -> Histories:
    """Keep the histories of the kinds of model that are left in the data, if those are known."""
    if "kind" not in data.coords:
        return histories
    kinds = _labels(data, "kind")
    kept = tuple(entry for entry in histories.entries if entry.kind in kinds)
    if {entry.kind for entry in kept} != set(kinds):
        return histories
    return Histories(kept) if len(kinds) > 1 else Histories(kept).labelled(kind=None)


def _of_variables(histories: Histories, names: list[str]) -> Histories:
    """Return the histories of these variables, some of which may be renamed or new."""
    recorded = list(dict.fromkeys(entry.variable for entry in histories.entries))
    by_variable: dict[str | None, list[Entry]] = {name: [] for name in recorded}
    for entry in histories.entries:
        by_variable[entry.variable].append(entry)
    gone = [name for name in recorded if name not in names]

    parts = []
    for name in names:
        if name in by_variable:
            own = Histories(tuple(by_variable[name]))
        elif gone:  # It is one of those under another name.
            own = Histories(tuple(entry for old in gone for entry in by_variable[old]))
        else:
            own = _of_added_variable(histories, name)
        parts.append(own.labelled(variable=name))
    return Histories.join(parts) if parts else Histories()


def _of_added_variable(histories: Histories, name: str) -> Histories:
    """Guess the history of a variable that joined an array, which kept its own attributes."""
    if any(history.running_means for history in histories):
        warn(
            f"{name!r} was added to data that went through a running mean, and is taken to have "
            "been through it too. To give each its own history, pass a Dataset of the series"
        )
    return histories.map(lambda history: history.without(Projected))


# Writing


def with_histories(attrs: Mapping[Any, Any], histories: Histories) -> dict[Any, Any]:
    """Return `attrs` with these histories in place of any that they had."""
    result = {key: value for key, value in attrs.items() if key not in (TEXT, _STEPS, _INHERITED)}
    text = str(histories)
    if text:
        result[TEXT] = text
    result[_STEPS] = _encode(histories)

    are_means = [history.is_mean for history in histories]
    if all(are_means) and not _is_time_mean(result):
        result |= TIME_MEAN
    if not all(are_means) and _is_time_mean(result):
        del result["cell_methods"]
    return result


def with_known_histories(attrs: Mapping[Any, Any], histories: Histories) -> dict[Any, Any]:
    """Return `attrs` with these histories, where one of no steps may only have been lost.

    So it is with a model's output. It must not claim that its values went through no step.
    """
    result = with_histories(attrs, histories)
    if TEXT not in result and len({history.is_mean for history in histories}) == 1:
        del result[_STEPS]
    return result


def with_summary(
    data: xr.Dataset, attrs: Mapping[Any, Any], names: Sequence[Hashable]
) -> xr.Dataset:
    """Return a Dataset with `attrs`, in which the history sums up those of its series `names`."""
    summary = with_histories(attrs, read_series(data, names))
    summary[_STEPS] = json.dumps(json.loads(summary[_STEPS]) | {_IS_SUMMARY: True})
    return data.drop_attrs(deep=False).assign_attrs(summary)


def each_series(data: xr.Dataset, names: Sequence[Hashable]) -> dict[Hashable, xr.DataArray]:
    """Return some variables of a Dataset, with any history that only the Dataset's attrs hold."""
    series = {name: data[name] for name in names}
    if not is_recorded(data.attrs) or all(is_recorded(own.attrs) for own in series.values()):
        return series
    histories = read_series(data, names)
    return {
        name: own.drop_attrs(deep=False).assign_attrs(
            with_histories(own.attrs, histories.of(str(name)))
        )
        for name, own in series.items()
    }


def copied_attrs(source: xr.DataArray) -> dict[Any, Any]:
    """Return the attributes that hand on the history of `source`, as to its mean over a region."""
    histories = read(source)
    if is_recorded(source.attrs):
        return with_histories({}, histories)
    return dict(TIME_MEAN) if all(history.is_mean for history in histories) else {}


def _encode(histories: Histories) -> str:
    """Return the JSON of some histories. Variables that share a history are listed together."""
    variables: dict[tuple[History, str | None], list[str | None]] = {}
    for history, variable, kind in histories.entries:
        variables.setdefault((history, kind), []).append(variable)
    groups = [
        {
            "variables": names,
            "kind": kind,
            "is_mean": history.is_mean,
            "steps": [{"step": _NAMES[type(step)], **vars(step)} for step in history.steps],
        }
        for (history, kind), names in variables.items()
    ]
    return json.dumps({"text": str(histories), "histories": groups})
