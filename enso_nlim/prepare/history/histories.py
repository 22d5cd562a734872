"""The history of one series, and the histories of all the series in an array."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from .steps import Projected, Remark, Smoothed, Step, describe

SERIES_SEPARATOR = " | "
NO_STEPS = "nothing"
"""In the text of series whose histories differ, these part them and stand for an empty one."""


@dataclass(frozen=True)
class History:
    """What was done to one series."""

    steps: tuple[Step, ...] = ()
    is_mean: bool = False
    """Whether each sample is known to be a mean over its interval, and not a snapshot."""

    def then(self, *steps: Step) -> "History":
        """Return the history with more steps at its end."""
        return replace(self, steps=self.steps + steps)

    def without(self, kind: type) -> "History":
        """Return the history without the steps of one class."""
        return replace(self, steps=tuple(step for step in self.steps if type(step) is not kind))

    def with_running_means(self, running_means: tuple[Smoothed, ...]) -> "History":
        """Return the history with other running means. Those of the same shape keep their place."""
        shapes = [step.shape for step in self.all_running_means]
        if shapes != [step.shape for step in running_means]:
            return self.without(Smoothed).then(*running_means)
        new = iter(running_means)
        steps = [next(new) if isinstance(step, Smoothed) else step for step in self.steps]
        return replace(self, steps=tuple(steps))

    @property
    def running_means(self) -> tuple[Smoothed, ...]:
        """The running means that the series itself has been through, in order."""
        return tuple(step for step in self.all_running_means if not step.imitated)

    @property
    def all_running_means(self) -> tuple[Smoothed, ...]:
        """The series' own running means, and those that it imitates."""
        return tuple(step for step in self.steps if isinstance(step, Smoothed))

    @property
    def looks_ahead(self) -> bool:
        """Whether a value depends on later values, through a centred window."""
        if any(step.ahead for step in self.running_means):
            return True
        return any(isinstance(step, Remark) and step.looks_ahead for step in self.steps)

    @property
    def eofs(self) -> Projected | None:
        """The EOFs of which the series is a score, whatever has been done to it since."""
        projections = [step for step in self.steps if isinstance(step, Projected)]
        return projections[-1] if projections else None

    def has_steps_of(self, other: "History") -> bool:
        """Return whether two histories have the same steps, apart from any running means."""
        own_steps = self.without(Smoothed).steps
        other_steps = other.without(Smoothed).steps
        return len(own_steps) == len(other_steps) and all(map(_agree, own_steps, other_steps))

    def __str__(self) -> str:
        return describe(self.steps)


def _agree(first: Step, second: Step) -> bool:
    """Return whether two steps are the same, as far as is known."""
    if isinstance(first, Projected) and isinstance(second, Projected):
        return first.agrees_with(second)
    return first == second


class Entry(NamedTuple):
    """The history of the series that have these labels. None stands for any label."""

    history: History
    variable: str | None = None
    kind: str | None = None
    """The key of a model in a ModelSet, whose runs need not be averaged alike."""


@dataclass(frozen=True)
class Histories:
    """The histories of the series in an array, which may differ along ``variable`` and ``kind``.

    Iterating gives the distinct histories.
    """

    entries: tuple[Entry, ...] = (Entry(History()),)

    def __iter__(self) -> Iterator[History]:
        return iter(dict.fromkeys(entry.history for entry in self.entries))

    def of(self, variable: str) -> "Histories":
        """Return the histories of one variable. It has several only if its kinds differ."""
        own = tuple(entry for entry in self.entries if entry.variable in (None, variable))
        return Histories(own) if own else Histories()

    def map(self, change: Callable[[History], History]) -> "Histories":
        """Return the histories with change(history) in place of each."""
        changed = {history: change(history) for history in self}
        return Histories(
            tuple(entry._replace(history=changed[entry.history]) for entry in self.entries)
        )

    def then(self, *steps: Step) -> "Histories":
        """Return the histories with more steps at the end of each."""
        return self.map(lambda history: history.then(*steps))

    def labelled(self, **labels: Any) -> "Histories":
        """Return the histories as those of one ``variable`` or one ``kind``, without repeats."""
        return Histories(tuple(dict.fromkeys(entry._replace(**labels) for entry in self.entries)))

    @staticmethod
    def join(parts: Iterable["Histories"]) -> "Histories":
        """Return the histories of arrays that are stacked, each of which has its own labels."""
        return Histories(tuple(dict.fromkeys(entry for part in parts for entry in part.entries)))

    def has_steps_of(self, other: "Histories") -> bool:
        """Return whether each history has the steps of one of `other`, apart from running means."""
        return all(any(own.has_steps_of(history) for history in other) for own in self)

    @property
    def windows(self) -> set[tuple[tuple[int, int], ...]]:
        """The distinct sequences of running means, each of which is given by its shape."""
        return {tuple(step.shape for step in history.all_running_means) for history in self}

    @property
    def quoted(self) -> str:
        """The steps as a message quotes them."""
        return repr(str(self)) if str(self) else "no recorded step"

    def __str__(self) -> str:
        """Return the steps as text. If they differ, each history follows its labels."""
        labels_by_text: dict[str, list[str]] = {}
        for history, variable, kind in self.entries:
            label = " ".join(part for part in (kind, variable) if part) or "some series"
            labels_by_text.setdefault(str(history), []).append(label)
        if len(labels_by_text) == 1:
            return next(iter(labels_by_text))
        return SERIES_SEPARATOR.join(
            f"{', '.join(labels)}: {text or NO_STEPS}" for text, labels in labels_by_text.items()
        )
