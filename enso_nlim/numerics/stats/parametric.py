"""A parametric bootstrap: records are simulated from the fit, and each is fitted as the data were.

The method is described by Davison and Hinkley (1997). Many records are refitted at once, along the
first axis of each array. The refits leave out the correction of the averaging bias, which is the
same for all.
"""

from contextlib import suppress
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from .. import Array, threads
from ..fit import gamma_prediction, measurement_error, state_noise
from ..fit.equations import MomentEquations
from ..fit.gamma import equations_for_selection
from ..fit.table import RowTable
from ..record import Record
from ..sde import matrices
from ..sde.system import System
from . import gamma_interval
from .surrogate_records import (
    STEPS_TO_RESOLVE_GAMMA,
    require_enough_refits,
    surrogates,
    template_for,
)

_VALUES_AT_ONCE = 1_000_000
"""The rows of the records that are refitted together hold about this many numbers."""


class Estimates(NamedTuple):
    """The standardised coefficients of several records, each with a first axis over the records."""

    theta: Array
    Q: Array
    S: Array
    gamma: Array
    error_variance: Array
    prediction_errors: Array
    """The error in predicting the next sample, as (record, candidate γ). It has no columns if γ
    was given."""


class Refits(NamedTuple):
    """The same estimates, from the observed record and from simulated ones."""

    observed: Estimates
    """Its first axis has one entry."""
    simulated: Estimates
    length_ratio: float
    """The length of a simulated record, over that of the observed one."""


class Draws(NamedTuple):
    """Standardised coefficients that the true system may have, each with a first axis of draws."""

    theta: Array
    sets_of_Q: list[Array]
    """One or two sets of draws. Q's interval spans those of all the sets."""
    S: Array
    gamma: Array
    error_variance: Array


def resample(
    equations: MomentEquations, system: System, samples: int, seed: int, level: float
) -> tuple[Draws, Array]:
    """Return draws of Θ, Q, S and γ, and the two ends of γ's interval of this `level`.

    Θ, S, γ and the errors scatter about the system's values as the refits do about their median.
    Where the simulated records are shorter than the observed one, the scatter is scaled to match.

    A record that diverges or cannot be fitted is left out, so there may be fewer draws than
    `samples`. If too few are left, or the system has no stationary state, this raises
    DivergenceError.
    """
    refits = simulate_and_refit(equations, system, samples, seed, skip_failures=True)
    simulated = refits.simulated
    to_full_length = np.sqrt(refits.length_ratio)

    def scatter(values: Array) -> Array:
        return to_full_length * (values - np.median(values, axis=0))

    S = scatter(simulated.S)
    if system.noise.S is not None:
        S += system.noise.S
    error_variance = scatter(simulated.error_variance)
    if system.error_variance is not None:
        error_variance += system.error_variance
    sets_of_Q = [_draws_of_Q(system.noise.Q, refits, refits.observed.Q[0])]
    if equations.options.refines(equations.terms):
        # The refits are not refined, so that set lies about the unrefined Q. This one does not.
        sets_of_Q.append(_draws_of_Q(system.noise.Q, refits, simulated.Q.mean(axis=0)))
    draws = Draws(
        theta=system.theta + scatter(simulated.theta),
        sets_of_Q=sets_of_Q,
        S=S,
        gamma=(system.noise.gamma + scatter(simulated.gamma)).clip(min=0),
        error_variance=error_variance.clip(min=0),
    )
    return draws, _interval_of_gamma(equations, system.noise.gamma, refits, level)


def _draws_of_Q(Q: Array, refits: Refits, target: Array) -> Array:
    """Return the draws T Q Tᵀ as (sample, n, n).

    The error of Q is a factor. Each T undoes one such error: it turns the Q of a simulated record
    into `target`. If the simulated records are shorter, T is moved towards I.
    """
    T = np.array([matrices.congruence(refitted, target) for refitted in refits.simulated.Q])
    to_full_length = np.sqrt(refits.length_ratio)
    T = np.eye(len(Q)) * (1 - to_full_length) + to_full_length * T
    return T @ Q @ T.mT


def _interval_of_gamma(
    equations: MomentEquations, gamma: float, refits: Refits, level: float
) -> Array:
    """Return the ends of the range of γ that a likelihood-ratio test does not reject.

    The test's critical value comes from the simulated records, whose true γ is `gamma`. A γ that
    was given has no error, so both ends are then that value.
    """
    if equations.options.gamma is not None:
        return np.full(2, gamma)
    candidates = gamma_prediction.candidates(equations)
    at_truth = gamma_interval.log_ratio_at(candidates, refits.simulated.prediction_errors, gamma)
    # The ratio is per value, so it falls in proportion to a record's length.
    critical_value = np.quantile(at_truth, level) * refits.length_ratio
    observed_errors = refits.observed.prediction_errors[0]
    return gamma_interval.accepted_range(candidates, observed_errors, critical_value)


def simulate_and_refit(
    equations: MomentEquations,
    system: System,
    samples: int,
    seed: int,
    *,
    skip_failures: bool = False,
) -> Refits:
    """Fit the observed record and `samples` records from `system`, all in the same way.

    With `skip_failures`, a simulated record that diverges or cannot be fitted is left out.
    """
    record = equations.record
    template, length_ratio = template_for(equations, equations.terms.n_features)
    values_per_record = len(template.values) * template.length * equations.estimator.width
    batch_size = max(1, _VALUES_AT_ONCE // values_per_record)
    runs = surrogates(
        system, template, samples, seed, STEPS_TO_RESOLVE_GAMMA, skip_diverged=skip_failures
    )
    batches: list[Estimates] = []
    with threads.single_blas():
        observed = _refit(equations, system, record, record.standardized()[None])
        while batch := list(islice(runs, batch_size)):
            if skip_failures:
                batches += _refit_where_possible(equations, system, template, np.array(batch))
            else:
                batches.append(_refit(equations, system, template, np.array(batch)))
    require_enough_refits(sum(len(batch.theta) for batch in batches), samples)
    joined_fields = [np.concatenate(parts) for parts in zip(*batches, strict=True)]
    return Refits(observed, Estimates(*joined_fields), length_ratio)


def _refit_where_possible(
    equations: MomentEquations, system: System, template: Record, z: Array
) -> list[Estimates]:
    """Return the fits of the records z in one or more parts, without the records that have none."""
    # A record on its way to diverging can overflow, which the test for finite values then finds.
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        estimates = _refit(equations, system, template, z)
        if all(np.isfinite(values).all() for values in (estimates.theta, estimates.Q, estimates.S)):
            return [estimates]
    if len(z) == 1:
        return []
    first, second = np.array_split(z, 2)
    refit = partial(_refit_where_possible, equations, system, template)
    return refit(first) + refit(second)


def _refit(equations: MomentEquations, system: System, template: Record, z: Array) -> Estimates:
    """Fit the records z (record, member, time, n), which have the times and gaps of `template`.

    The noise's seasonal shape is held at the system's, and so is γ unless the fit selected it.
    """
    count = len(z)
    n = equations.terms.n
    if not equations.solver.has_constant:  # Such a model is fitted about each record's own mean.
        z = z - np.nanmean(z, axis=(1, 2), keepdims=True)
    table = RowTable(equations.estimator, template, z)

    if equations.options.gamma is None:
        candidates = gamma_prediction.candidates(equations)
        errors = _prediction_errors(equations, table, template, z, candidates)
        gamma, _ = gamma_prediction.refined_minimum(candidates, errors)
    else:
        errors = np.empty((count, 0))
        gamma = np.full(count, system.noise.gamma)

    error_variance = np.zeros((count, n))
    if equations.options.state_noise:
        fit = state_noise.fit(equations, table, gamma, system.seasonal_factor(table.time))
        return Estimates(fit.theta, fit.Q, fit.S, gamma, error_variance, errors)
    theta = equations.solve(gamma, table.moments)
    if equations.options.measurement_error:
        Q, error_variance, *_ = measurement_error.fit(equations, table, theta, gamma)
    else:
        Q = equations.estimator.noise_from_residuals(table.moments, theta, gamma)
    return Estimates(theta, Q, np.zeros((count, n, n)), gamma, error_variance, errors)


def _prediction_errors(
    equations: MomentEquations, table: RowTable, template: Record, z: Array, candidates: Array
) -> Array:
    """Return the errors (record, candidate) by which γ is selected. `table` has the rows of z."""
    selecting = equations_for_selection(equations)
    if selecting is not equations:  # Another estimator selects γ, and needs rows of its own.
        table = RowTable(selecting.estimator, template, z)
    return gamma_prediction.prediction_errors(selecting, table, candidates)
