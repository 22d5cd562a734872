"""Compare a model with the data that it is given: their units, time step and history.

The models of a set may have been fitted to data in different forms, so each is compared.
"""

import xarray as xr

from ..errors import warn
from ..prepare import history
from ..prepare.history import Histories
from ..prepare.timeaxis import TimeAxis
from . import labelled
from .fitted import Fit, ModelLike

_STEP_TOLERANCE = 0.02
"""The data's time step may differ from the model's by this share."""


def compare(
    model: ModelLike, state: xr.DataArray, axis: TimeAxis | None = None, to_forecast: bool = True
) -> list[str]:
    """Refuse data that a model cannot take, and return warnings of any other difference.

    `state` has the model's variables, or some. With an `axis` it is a record, which must not
    look ahead if it is `to_forecast` from. Without one it holds single states, which need not have
    a history.
    """
    histories = history.read(state)
    names = state["variable"].values.tolist()
    problems: list[str] = []
    for owner, fit in model._members().items():
        labels = fit.labels
        units = [labels.units[labels.index(name)] for name in names]
        labelled.require_units(state, names, units, owner)
        if axis is None:
            if any(own.steps for own in histories):
                problems += _other_steps(fit, owner, histories, names, with_running_means=False)
            continue
        if labels.interval and abs(axis.interval / labels.interval - 1) > _STEP_TOLERANCE:
            raise ValueError(
                f"the data's step is {axis.interval:.4g} {axis.unit}, but {owner} was fitted to a "
                f"step of {labels.interval:.4g} {labels.time_unit}"
            )
        if to_forecast:
            problems += _look_ahead(fit, histories)
        problems += _other_steps(fit, owner, histories, names, with_running_means=True)
    return problems


def report(problems: list[str]) -> None:
    """Give one warning for all that is amiss with the same data."""
    if problems:
        warn(". Besides, ".join(dict.fromkeys(problems)))


def _look_ahead(fit: Fit, histories: Histories) -> list[str]:
    """Warn if the samples depend on later ones, as their history or the fit's `smoothing` says."""
    is_declared = fit.options.averaging.ahead and histories.windows == fit.labels.histories.windows
    if not (is_declared or any(own.looks_ahead for own in histories)):
        return []
    return [
        "the data were smoothed with a centred window, so each start already knows part of its "
        "future and the skill is too high: preprocess with smooth=None or center=False"
    ]


def _other_steps(
    fit: Fit, owner: str, histories: Histories, names: list[str], with_running_means: bool
) -> list[str]:
    """Warn if any variable went through other steps than it did in the training data."""
    training = fit.labels.histories
    if fit.record is None or histories == training:
        return []
    averaging = fit.options.averaging
    for name in names:
        given = histories.of(name)
        learned = training.of(name)
        agree = given.has_steps_of(learned)
        if with_running_means:
            # The keyword `smoothing` may have declared a running mean that the history lacked.
            declared = {((averaging.window, averaging.ahead),)}
            agree = agree and given.windows <= learned.windows | declared
        if not given.has_steps_of(learned) and str(given) == str(learned):
            return [
                f"the data are scores of other EOFs than those of {owner} (variable {name!r}): "
                "make them with the steps that made its training data"
            ]
        if not agree:
            return [
                f"the data went through {given.quoted}, but those of {owner} through "
                f"{learned.quoted} (variable {name!r}): preprocess them alike, and keep their "
                "attributes"
            ]
    return []
