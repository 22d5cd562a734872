"""The errors of γ and Q that come from selecting γ by the paper's criterion.

Q depends strongly on γ, which the block bootstrap holds fixed. Selecting γ anew for an nLIM would
take many simulations for each resample. So the errors are measured in a few records from the
stationary LIM of the same data, in which the selection needs no simulation.
"""

from dataclasses import replace

import numpy as np

from .. import Array
from ..fit.closed_form import closed_form
from ..fit.equations import MomentEquations
from ..fit.gamma import misfit_curve
from ..fit.options import FitOptions
from ..record import Record
from ..sde import linear, matrices
from ..sde.noise import Noise
from ..sde.system import System
from .surrogate_records import STEPS_TO_RESOLVE_GAMMA, surrogates, template_for

_DRAWS_PER_RECORD = 8
"""One record is simulated for this many draws, within the next two limits."""
_FEWEST_RECORDS = 20
_MOST_RECORDS = 60
"""Sixty records give an interval's width to 9 %."""
_OUTLIER_LIMIT = 4.5
"""Errors are clipped at this many median absolute deviations, as a few records find a rival γ."""


def draws_of_Q_and_gamma(
    equations: MomentEquations, system: System, samples: int, seed: int
) -> tuple[Array, Array]:
    """Return draws of Q (sample, n, n) and of γ (sample) that allow for the selection of γ.

    The errors are factors. With Q = L Lᵀ, they are measured in each simulated record as

        E = log(L⁻¹ Q_fitted L⁻ᵀ),    e = log(γ_fitted / γ).

    A normal distribution of (E, e) smooths those few records. Each draw from it is then undone in
    the system's own noise, which gives L exp(−E) Lᵀ and γ exp(−e).
    """
    template, length_ratio = template_for(equations, unknowns=0)
    count = int(np.clip(samples // _DRAWS_PER_RECORD, _FEWEST_RECORDS, _MOST_RECORDS))
    errors = _log_errors(equations, system.noise.gamma, template, count, seed)
    to_full_length = np.sqrt(length_ratio)
    corrections = -_normal_draws(errors, samples, seed) * to_full_length

    L = matrices.cholesky_factor(system.noise.Q)
    log_factors_of_Q = corrections[:, :-1].reshape(samples, *L.shape)
    Q = L @ matrices.matrix_function(np.exp, log_factors_of_Q) @ L.T
    return Q, system.noise.gamma * np.exp(corrections[:, -1])


def _log_errors(
    equations: MomentEquations, gamma: float, template: Record, count: int, seed: int
) -> Array:
    """Return the entries of E, and then e, as (record, n² + 1), for `count` records of the LIM."""
    options = replace(equations.options.linear_model(gamma), gamma=None, harmonics=0)
    lim = closed_form(MomentEquations(equations.record, options), gamma).system
    if linear.growth_rate(lim) >= 0:
        raise ValueError(
            "the error of a selected γ is measured in records from the LIM of the same data, "
            "which is unstable: fit with gamma given"
        )
    L_inverse = np.linalg.inv(matrices.cholesky_factor(lim.noise.Q))
    errors = []
    for z in surrogates(lim, template, count, seed, STEPS_TO_RESOLVE_GAMMA):
        fitted = _fit_noise(z, template, options)
        error_of_Q = matrices.matrix_function(np.log, L_inverse @ fitted.Q @ L_inverse.T)
        error_of_gamma = np.log(fitted.gamma / gamma)
        errors.append(np.append(error_of_Q, error_of_gamma))
    return np.array(errors)


def _fit_noise(z: Array, template: Record, options: FitOptions) -> Noise:
    """Select γ for a standardised run z (member, time, n), and return the fitted noise."""
    record = replace(template, values=z, center=np.nanmean(z, (0, 1)), scale=np.ones(template.n))
    equations = MomentEquations(record, options)
    gammas, misfits = misfit_curve(equations)
    best_gamma = float(gammas[misfits.argmin()])
    return closed_form(equations, best_gamma).system.noise


def _normal_draws(errors: Array, samples: int, seed: int) -> Array:
    """Return normal draws (sample, k) with the median and the scatter of `errors` (record, k)."""
    median = np.median(errors, axis=0)
    departures = errors - median
    limit = _OUTLIER_LIMIT * np.median(np.abs(departures), axis=0)
    departures = np.clip(departures, -limit, limit)
    # A sum of the departures with normal weights has their covariance, even if that is singular.
    count = len(errors)
    weights = np.random.default_rng(seed).normal(size=(samples, count)) / np.sqrt(count - 1)
    return median + weights @ departures
