"""Read a history that exists only as text, as in "detrend(degree=1); rescale()".

Earlier releases wrote nothing else, and users may write or extend that text themselves.
"""

import re

from .steps import (
    NOTE_SEPARATOR,
    Anomalies,
    Detrended,
    Projected,
    Remark,
    Rescaled,
    Smoothed,
    Step,
)

_DETREND = re.compile(r"detrend\(degree=(\d+)\)")
_ANOMALIES = re.compile(r"(?s)(anomalies|zscore)\(base=(.*)\)")
_RUNNING_MEAN = re.compile(r"running_mean\((months|samples)=([1-9]\d*), center=(True|False)\)")
_EOFS = re.compile(r"(?s)eofs\((.+=\d+)\)")
_EOF_COUNT = re.compile(r"(?s)(.+?)=(\d+)(?:, |$)")
_CENTRED = "center=True"
"""In a user's own note, such as "rolling(time=5, center=True)", this marks a centred window."""


def read_notes(text: str) -> tuple[Step, ...]:
    """Return the steps that a text lists. A note that names none of them becomes a `Remark`."""
    steps: list[Step] = []
    for note in text.split(NOTE_SEPARATOR):
        # A running mean counts even if a user has written other words around it.
        running_means = _RUNNING_MEAN.findall(note)
        for unit, window, center in running_means:
            steps.append(Smoothed(int(window), center == "True", unit))
        if note and not running_means:
            steps.append(_read_note(note))
    return tuple(steps)


def _read_note(note: str) -> Step:
    """Return the step of one note that is not about a running mean."""
    if note == str(Rescaled()):
        return Rescaled()
    trend = _DETREND.fullmatch(note)
    if trend:
        return Detrended(int(trend[1]))
    anomalies = _ANOMALIES.fullmatch(note)
    if anomalies:
        return Anomalies(base=anomalies[2], standardized=anomalies[1] == "zscore")
    eofs = _EOFS.fullmatch(note)
    if eofs:
        return Projected(tuple((name, int(count)) for name, count in _EOF_COUNT.findall(eofs[1])))
    return Remark(note, looks_ahead=_CENTRED in note)
