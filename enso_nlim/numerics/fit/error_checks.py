"""Say when a record cannot tell measurement error from the signal."""

import numpy as np

from .. import Array
from ..sde.system import System
from . import measurement_error
from .equations import MomentEquations

_LOG_LIKELIHOOD_RATIO = 1.353
"""Values within this of the greatest log likelihood make a 90 % interval."""
WIDEST_RANGE = 0.1
"""An error is not determined if its interval is wider than this, in standard deviations."""
_LARGEST_SHARE_OF_ERROR = 0.8
"""If errors make more of a residual's variance, the means method finds too short a γ."""


def plausible_variances(equations: MomentEquations, system: System, gamma_curve: Array) -> Array:
    """Return the ends (2, n) of a 90 % interval of the error variances, over every plausible γ.

    Colour smooths a record and error roughens it, so more of both can fit as well as less of both.
    """
    gammas = np.array([system.noise.gamma])
    deficits = np.zeros(1)
    if gamma_curve.size:
        gammas, errors = gamma_curve
        deficits = equations.record.n * equations.moments.count * np.log(errors / errors.min())
    is_plausible = deficits < _LOG_LIKELIHOOD_RATIO

    ends = []
    for gamma, deficit in zip(gammas[is_plausible], deficits[is_plausible], strict=True):
        found = measurement_error.fit(equations, equations.table, equations.solve(gamma), gamma)
        reach = found.standard_error * np.sqrt(2 * (_LOG_LIKELIHOOD_RATIO - deficit))
        ends += [found.error_variance - reach, found.error_variance + reach]
    return np.array([np.min(ends, axis=0), np.max(ends, axis=0)]).clip(min=0)


def bias_warnings(equations: MomentEquations, system: System) -> list[str]:
    """Warn if the errors swamp the residuals from which γ was selected."""
    if equations.options.gamma is not None:
        return []
    estimator = equations.estimator
    of_error = measurement_error.autocovariance(estimator, system)[0]
    of_noise = (
        2 * np.diag(system.noise.Q) * estimator.residual_autocovariance(system.noise.gamma, 1)
    )
    share = (of_error / (of_error + of_noise)).max()
    if share <= _LARGEST_SHARE_OF_ERROR:
        return []
    return [
        f"measurement errors make up to {share:.0%} of the variance of the residuals, so γ and Q "
        "are probably too small: set gamma, or for a LIM use method='likelihood'"
    ]


def warnings(variances: Array, scale: Array, is_smoothed: bool) -> list[str]:
    """Warn of each variable whose interval of the error variance (2, n) is too wide."""
    remedy = "fit the data without their running mean" if is_smoothed else "use a longer record"
    return [
        f"the measurement error of {{{i}}} cannot be told from its signal: anything from "
        f"{low * scale[i]:.2g} to {high * scale[i]:.2g} fits, and Q and γ depend on it. Give its "
        f"size, or {remedy}"
        for i, (low, high) in enumerate(np.sqrt(variances).T)
        if high - low > WIDEST_RANGE
    ]
