"""The histories of what a model makes: its runs, its forecasts and its patterns."""

from dataclasses import replace
from typing import Any

from ..numerics.sde.observation import Observation
from ..prepare.history import Histories, History, Smoothed, with_known_histories
from ..prepare.preprocess.series import PATTERN_ATTRS
from .fitted import Fit, Labels


def of_run(fit: Fit, averaging: Observation, is_mean: bool) -> Histories:
    """Return what a run with this averaging has been through.

    It is in the units of its training data, and so takes over their steps. Of running means it has
    only its own. But a method that took smoothed samples for snapshots has learned the smoothed
    series itself, and its run imitates that.
    """
    own_means = _running_means(averaging, fit.labels)

    def averaged(training: History) -> History:
        learned = training.all_running_means
        if fit.options.method.allows_for_averaging:
            learned = tuple(step for step in learned if step.imitated)
        imitated = tuple(replace(step, imitated=True) for step in learned)
        return replace(training.with_running_means(imitated + own_means), is_mean=is_mean)

    return fit.labels.histories.map(averaged)


def of_forecast(fit: Fit, of_record: Histories) -> Histories:
    """Return what a forecast from a record has been through.

    It continues the record. A model of means forecasts the means that it was fitted to, whatever
    the record's history says.
    """
    averaging = fit.system.observation

    def continued(record: History) -> History:
        if not averaging:
            whole = tuple(replace(step, short_ends=False) for step in record.all_running_means)
            return record.with_running_means(whole)
        imitated = tuple(step for step in record.all_running_means if step.imitated)
        own_means = _running_means(averaging, fit.labels)
        return replace(record.with_running_means(imitated + own_means), is_mean=True)

    return of_record.map(continued)


def pattern_attrs(fit: Fit) -> dict[Any, Any]:
    """Return the attributes of a mode or a precursor, which is a departure like the data's.

    It has no running mean, but it is of the same EOFs as they are.
    """
    histories = fit.labels.histories.map(lambda own: History(own.without(Smoothed).steps))
    return with_known_histories(PATTERN_ATTRS, histories)


def _running_means(averaging: Observation, labels: Labels) -> tuple[Smoothed, ...]:
    """Return the running mean of a model's own samples, if they have one."""
    if averaging.window < 2:
        return ()
    step = Smoothed(averaging.window, averaging.ahead > 0, short_ends=False)
    if replace(labels, interval=averaging.interval).monthly:
        return (step,)
    interval = float(averaging.interval)
    return (replace(step, unit="samples", interval=interval, time_unit=labels.time_unit),)
