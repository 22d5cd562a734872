"""What the drift leaves unexplained, as time series, and the seasons of its variance."""

import numpy as np

from .. import Array
from ..estimators import Estimator
from ..record import Record
from ..sde.terms import Terms

_MOST_SCORING_STEPS = 50
_SCORING_TOLERANCE = 1e-9
_POINTS_PER_YEAR = 96
"""An annual mean is taken over this many equally spaced times."""


def series(estimator: Estimator, record: Record, combination: Array) -> Array:
    """Return combination · rows as (member, stencil, k), for a `combination` (k, row).

    With `estimator.residual_matrix` these are the residuals or the innovations. A stencil that is
    not complete gives NaN.
    """
    stencils = record.length - estimator.span
    result = np.empty((len(record.values), stencils, len(combination)))
    for block in record.blocks(estimator.span):
        rows = estimator.rows_of_block(record, block)
        values = np.where(np.isnan(rows).any(axis=0), np.nan, combination @ rows)
        result[block.member, block.first : block.last - estimator.span] = values.T
    return result


def residual_times(estimator: Estimator, record: Record) -> Array:
    """Return the time of each stencil's residual."""
    first_samples = np.arange(record.length - estimator.span)
    return record.start + estimator.interval * first_samples + estimator.delay


def spans_two_residuals(estimator: Estimator, gamma: float) -> bool:
    """Return whether an innovation holds the next residual too, as it does for coloured noise."""
    return bool(estimator.colored and estimator.memory_weight(gamma) != 0)


def seasonal_log_variance(estimator: Estimator, times: Array, innovations: Array) -> Array:
    """Return the harmonics a (n, wave) of white noise's variance, s² = exp(a · h(t)).

    The squared `innovations` (member, stencil, n) at `times` (stencil) are regressed on the waves
    h(t), by a gamma regression with a logarithmic link. Each step of its Fisher scoring adds the
    least-squares regression of e²/s² − 1 on h. The annual mean of s² is one.

    `colored_seasons.py` does the same for innovations that span two residuals.
    """
    terms = estimator.terms
    present = ~np.isnan(innovations[..., 0])
    _, stencils = np.nonzero(present)
    waves = terms.annual_waves(times[stencils])
    squares = innovations[present].T ** 2
    squares /= squares.mean(axis=1, keepdims=True)

    regression = np.linalg.pinv(waves)
    harmonics = np.zeros((terms.n, terms.n_waves))
    for _ in range(_MOST_SCORING_STEPS):
        step = (squares * np.exp(-harmonics @ waves) - 1) @ regression
        size = np.abs(step).max()
        harmonics += step / max(1.0, size)  # A longer step could overshoot.
        if size < _SCORING_TOLERANCE:
            break
    return with_unit_mean(terms, harmonics / estimator.harmonic_damping())


def with_unit_mean(terms: Terms, harmonics: Array) -> Array:
    """Return the harmonics a (n, wave), shifted so that exp(a · h(t)) has an annual mean of one."""
    one_year = np.arange(_POINTS_PER_YEAR) / _POINTS_PER_YEAR * terms.period
    annual_mean = np.exp(harmonics @ terms.annual_waves(one_year)).mean(axis=1)
    shifted = harmonics.copy()
    shifted[:, 0] -= np.log(annual_mean)
    return shifted
