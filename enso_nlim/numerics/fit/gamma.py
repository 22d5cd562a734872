"""The selection of the noise's correlation time γ: a curve of misfits, and the best γ on it."""

from dataclasses import replace

import numpy as np

from .. import Array
from ..estimators import Means
from ..estimators.base import GammaCriterion
from . import gamma_correlations, gamma_prediction
from .equations import MomentEquations
from .scan import local_minima

RIVAL_MISFIT = 0.2
"""Another minimum is a rival if its misfit of correlations is within this share of the least."""
RIVAL_LOG_LIKELIHOOD = 3
"""By the prediction error, it is a rival within this many units of log likelihood."""
RIDGE = 2.5
"""A rival must lie beyond a ridge, which rises above it by this multiple of that margin."""


def misfit_curve(
    equations: MomentEquations, shortcut: gamma_correlations.Shortcut | None = None
) -> Array:
    """Return two rows: each γ that was tried, in increasing order, and its misfit."""
    equations = equations_for_selection(equations)
    criterion = equations.estimator.gamma_criterion
    if criterion is GammaCriterion.PREDICTION:
        return gamma_prediction.curve(equations)
    use_residuals = criterion is GammaCriterion.CORRELATIONS_AND_RESIDUALS
    return gamma_correlations.curve(equations, use_residuals, shortcut)


def equations_for_selection(equations: MomentEquations) -> MomentEquations:
    """Return the equations that select γ, which are usually the fit's own.

    Where the paper's criterion does not apply, as with forcing or state-dependent noise, γ is
    selected by the prediction error. If the fit's estimator does not use that criterion, the means
    estimator stands in for it.
    """
    options = equations.options
    if options.beyond_paper and options.method.gamma_criterion is not GammaCriterion.PREDICTION:
        options = replace(options, method=Means, observation=options.averaging)
        return MomentEquations(equations.record, options)
    return equations


def choose_gamma(equations: MomentEquations, curve: Array) -> tuple[float, list[str]]:
    """Return the γ with the least misfit on a curve, and warnings if it is poorly determined."""
    gammas, misfits = curve
    if not np.isfinite(misfits).any():
        raise ValueError(
            "no γ gives a stable model, so none can be selected: detrend the data, or set gamma"
        )
    unit = equations.options.unit
    best = int(np.argmin(misfits))
    warnings = []

    at_an_end = best in (0, len(gammas) - 1)
    if at_an_end and gammas[best] > 0:
        advice = "white noise may fit as well" if best == 0 else "set gamma or a longer window"
        warnings.append(
            f"the misfit is least at an end of the searched range (γ = {gammas[best]:.3g} "
            f"{unit}), so γ is not determined: {advice}"
        )

    rival = _find_rival(misfits, best, _rival_margin(equations))
    if rival is not None:
        warnings.append(
            f"γ = {gammas[rival]:.3g} {unit} fits almost as well as the selected "
            f"{gammas[best]:.3g}: look at gamma_curve, and set gamma if you know it"
        )
    return float(gammas[best]), warnings


def _rival_margin(equations: MomentEquations) -> float:
    """Return the share by which a rival's misfit may exceed the least."""
    if not equations.options.beyond_paper:
        return RIVAL_MISFIT
    # The log likelihood is minus the number of values, times the log of the prediction error.
    return RIVAL_LOG_LIKELIHOOD / (equations.record.n * equations.record.count)


def _find_rival(misfits: Array, best: int, margin: float) -> int | None:
    """Return the position of the second deepest minimum, if it is distinct and nearly as deep."""
    minima = local_minima(misfits)
    if len(minima) < 2:
        return None
    second = int(minima[1])
    ridge = misfits[min(best, second) : max(best, second)].max()
    nearly_as_deep = misfits[second] < (1 + margin) * misfits[best]
    distinct = ridge > (1 + RIDGE * margin) * misfits[second]
    return second if nearly_as_deep and distinct else None
