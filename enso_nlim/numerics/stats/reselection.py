"""The errors of γ and Q that come from selecting γ by the paper's criterion.

Q depends strongly on γ, which the block bootstrap holds fixed. So a few records are simulated from
the fitted system, and each is fitted as the data were: with the same terms, seasons, constraints,
shrinkage and wall, with γ selected anew, and with Q refined if the fit's was.

The selection for a stationary LIM needs no runs, and is repeated in full. For any other model it
takes dozens of runs, and is made cheaper in two ways:

- The runs are shorter than the fit's, though still far longer than the record. The runs for one
  record share their random numbers, and each record has its own.
- The search starts near the system's γ and goes downhill, so it can miss a distant rival.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...errors import DivergenceError
from .. import Array, threads
from ..fit import gamma_correlations, refine
from ..fit.closed_form import closed_form
from ..fit.equations import MomentEquations
from ..fit.gamma import misfit_curve
from ..record import Record
from ..sde import matrices
from ..sde.noise import Noise
from ..sde.system import System
from ..simulate import driver, long_runs
from .surrogate_records import (
    STEPS_TO_RESOLVE_GAMMA,
    require_enough_refits,
    surrogates,
    template_for,
)

_DRAWS_PER_RECORD = 8
"""One record is simulated for this many draws, within the next two limits."""
_FEWEST_RECORDS = 20
_MOST_RECORDS = 60
"""Sixty records give an interval's width to 9 %."""
_RUN_OVER_RECORD = 20
"""A run is this many times as long as a record, so its own error adds 5 % to the variance."""
_OUTLIER_LIMIT = 4.5
"""Errors are clipped at this many median absolute deviations, as a few records find a rival γ."""
_NEVER_CLIPPED = 0.8
"""This share of the errors stays as it is, even if half of the records select the very same γ."""
_WIDEST_NORMAL_SCATTER = 0.5
"""Beyond this standard deviation of log γ, a normal tail reaches far past every selected γ."""
_EIGENVALUE_FLOOR = 0.01
"""A direction with less than this share of the strongest noise counts as having this share.

A short record can give an indefinite Q, which is then repaired to be almost singular. As a factor
that error is a million, though it hardly changes an entry of Q.
"""


class Reselections(NamedTuple):
    """Draws of Q (sample, n, n) and of γ (sample) that allow for the selection of γ."""

    Q: Array
    gamma: Array
    centred_gamma: Array
    """Draws of γ that scatter about the system's, without the correction of the method's bias."""
    share_lost: float
    """The share of the simulated records that diverged, or could not be fitted."""


def draws_of_Q_and_gamma(
    equations: MomentEquations, system: System, samples: int, seed: int
) -> Reselections:
    """Return draws of Q and γ, from the errors of refits to records from `system`.

    The errors are factors. With Q = L Lᵀ, they are measured in each simulated record as

        E = log(L⁻¹ Q_fitted L⁻ᵀ),    e = log(γ_fitted / γ).

    A normal distribution of (E, e) smooths those few records. Each draw from it is then undone in
    the system's own noise, which gives L exp(−E) Lᵀ and γ exp(−e).

    Raises
    ------
    DivergenceError
        If the system gives too few records that can be fitted.
    """
    template, length_ratio = template_for(equations, unknowns=0)
    count = int(np.clip(samples // _DRAWS_PER_RECORD, _FEWEST_RECORDS, _MOST_RECORDS))
    noises = _refit_records(equations, system, template, count, seed)
    require_enough_refits(len(noises), count)

    deviations = np.sqrt(np.diag(system.noise.Q))
    regular_Q = _away_from_singular(system.noise.Q, deviations)
    L = matrices.cholesky_factor(regular_Q)
    L_inverse = np.linalg.inv(L)
    errors = []
    for fitted in noises:
        ratio = L_inverse @ _away_from_singular(fitted.Q, deviations) @ L_inverse.T
        error_of_Q = matrices.matrix_function(np.log, ratio)
        errors.append(np.append(error_of_Q, np.log(fitted.gamma / system.noise.gamma)))
    scaled_errors = np.array(errors) * np.sqrt(length_ratio)
    corrections = -_normal_draws(scaled_errors, samples, seed)

    log_factors_of_Q = corrections[:, :-1].reshape(samples, *L.shape)
    changes_of_Q = L @ matrices.matrix_function(np.exp, log_factors_of_Q) @ L.T - regular_Q
    return Reselections(
        Q=system.noise.Q + changes_of_Q,
        gamma=system.noise.gamma * np.exp(corrections[:, -1]),
        centred_gamma=system.noise.gamma
        * _scatter_of_gamma(corrections[:, -1], scaled_errors[:, -1]),
        share_lost=1 - len(noises) / count,
    )


def _scatter_of_gamma(normal_draws: Array, errors: Array) -> Array:
    """Return a factor for each draw of log γ. Their median is one.

    A poorly determined γ has skewed errors, as some records select almost white noise. The normal
    draws would mirror those as very long γ, which give wild drifts. So the `errors` of the records
    themselves then serve. They are centred by a shift, as the drift is nearly linear in γ.
    """
    if normal_draws.std() <= _WIDEST_NORMAL_SCATTER:
        factors = np.exp(normal_draws)
        return factors / np.median(factors)
    factors = np.exp(np.resize(errors, len(normal_draws)))
    return (1 + factors - np.median(factors)).clip(min=0)


def _away_from_singular(Q: Array, deviations: Array) -> Array:
    """Return Q with its least eigenvalues raised, as measured in units of `deviations` (n)."""
    units = np.outer(deviations, deviations)
    return matrices.clip_eigenvalues(Q / units, _EIGENVALUE_FLOOR) * units


def _refit_records(
    equations: MomentEquations, system: System, template: Record, count: int, seed: int
) -> list[Noise]:
    """Simulate `count` records, and return the noise of each that could be fitted."""
    runs = surrogates(system, template, count, seed, STEPS_TO_RESOLVE_GAMMA, skip_diverged=True)
    seeds = np.random.SeedSequence(seed).generate_state(count).tolist()
    refit = partial(_refit, equations, system, template)
    # Without runs, threads gain nothing, as small matrices hold Python's lock.
    with threads.serial() if system.gaussian else threads.single_blas():
        noises = threads.parallel_map(lambda job: refit(*job), list(zip(runs, seeds, strict=False)))
    return [noise for noise in noises if noise is not None]


def _refit(
    equations: MomentEquations, system: System, template: Record, z: Array, seed: int
) -> Noise | None:
    """Return the noise that is fitted to a standardised run z (member, time, n), if there is one.

    The run is put in the data's units, in which the constraints and the wall are written. It keeps
    the data's scale, so that the two Q are comparable.
    """
    values = system.unstandardize(z)
    record = replace(template, values=values, center=np.nanmean(values, axis=(0, 1)))
    shortcut = _shortcut_for(system, record, seed)
    try:
        with np.errstate(all="ignore"):  # A record on its way to diverging can overflow.
            refitted = MomentEquations(record, replace(equations.options, seed=seed), system.wall)
            return _fit_noise(refitted, shortcut)
    except (ValueError, DivergenceError):
        return None


def _shortcut_for(system: System, record: Record, seed: int) -> gamma_correlations.Shortcut:
    """Return where the search starts in one simulated record, and the length of its runs."""
    # The data's true γ is not a node of their search, so that of a simulated record must not be.
    shift_in_nodes = np.random.default_rng(seed).uniform(-0.5, 0.5)
    start = system.noise.gamma * 10 ** (shift_in_nodes / gamma_correlations.GAMMAS_PER_DECADE)
    steps_in_record = record.count * record.interval / driver.longest_step(system)
    steps = np.clip(
        _RUN_OVER_RECORD * steps_in_record,
        gamma_correlations.ROUGH_STEPS,
        gamma_correlations.SCAN_STEPS,
    )
    return gamma_correlations.Shortcut(start, float(steps))


def _fit_noise(equations: MomentEquations, shortcut: gamma_correlations.Shortcut) -> Noise | None:
    """Select γ, solve for Q, and refine it if the options ask. Return None if no γ is stable."""
    gammas, misfits = misfit_curve(equations, shortcut)
    if not np.isfinite(misfits).any():
        return None
    system = closed_form(equations, float(gammas[np.nanargmin(misfits)])).system
    if not equations.options.refines(equations.terms):
        return system.noise

    record = equations.record
    interval = long_runs.coarse_interval(system, record.interval)
    sampler = long_runs.make_sampler(system, interval, equations.options.seed, steps=shortcut.steps)
    try:
        run, _ = sampler(system)
    except DivergenceError:  # A fit, too, then leaves Q in closed form.
        return system.noise
    observed = equations.observed_statistics
    return refine.refine(system, observed, sampler, refine.time_unit_of_R(record), run).system.noise


def _normal_draws(errors: Array, samples: int, seed: int) -> Array:
    """Return normal draws (sample, k) with the median and the scatter of `errors` (record, k)."""
    median = np.median(errors, axis=0)
    departures = errors - median
    sizes = np.abs(departures)
    limit = np.maximum(
        _OUTLIER_LIMIT * np.median(sizes, axis=0), np.quantile(sizes, _NEVER_CLIPPED, axis=0)
    )
    departures = np.clip(departures, -limit, limit)
    # A sum of the departures with normal weights has their covariance, even if that is singular.
    count = len(errors)
    weights = np.random.default_rng(seed).normal(size=(samples, count)) / np.sqrt(count - 1)
    return median + weights @ departures
