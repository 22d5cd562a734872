"""Make ensembles as wide as the model's real errors.

Members differ in their coefficients as well as in their noise. What that still misses, such as
the averaging of the samples, shows in cross-validation, and is made up by a factor for each lead.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from .. import Array
from ..fit.equations import MomentEquations
from ..fit.options import FitOptions
from ..record import Record
from ..sde.system import System
from ..simulate import prediction
from . import bootstrap, crossval

PERTURBATIONS = 16
"""The number of sets of coefficients in an ensemble. They come in pairs of opposite sign."""
LEVERAGE = 6.0
"""How fast the spread grows with the distance of a start from the mean: see `leverage_factors`."""
FACTOR_RANGE = (0.8, 1.6)
"""The limits of a spread factor. A value beyond them is the luck of a short record."""
_STARTS_FOR_SPREAD = 120
"""The ensemble's spread is averaged over this many starts."""
_MEMBERS_FOR_SPREAD = 2 * PERTURBATIONS
_LONGEST_LEAD = 36
"""Leads are cross-validated up to this many samples. Later ones get the last factor."""
_SAMPLES_PER_LEAD = 12
"""A record must be this many times as long as a lead that is cross-validated."""
_SMOOTHED_LEADS = 3
"""The factors are a running mean over this many leads, which lessens their sampling error."""


def draw_perturbations(
    record: Record, options: FitOptions, system: System, seed: int
) -> list[Array]:
    """Return changes of Θ (n, wave, monomial) that the record cannot rule out.

    They come from a block bootstrap at the system's γ. Each is followed by its negative, so that
    the perturbed coefficients average to the system's own.
    """
    equations = MomentEquations(record, replace(options, gamma=system.noise.gamma))
    block_length = bootstrap.default_block_length(equations)
    resamples = bootstrap.resample_blocks(equations, system, PERTURBATIONS // 2, block_length, seed)
    perturbations = []
    for change in resamples.theta - system.theta:
        perturbations += [change, -change]
    return perturbations


def perturb(system: System, perturbations: list[Array], factor: float = 1) -> list[System]:
    """Return one system for each perturbation of Θ, which is multiplied by `factor`."""
    return [replace(system, theta=system.theta + factor * change) for change in perturbations]


def spread_factors(
    record: Record,
    options: FitOptions,
    system: System,
    perturbations: list[Array],
    leads: int,
    seed: int,
) -> Array:
    """Return the factors (lead, n) by which the members' departures from the mean are multiplied.

    A factor is √(cross-validated mean squared error / variance of the perturbed ensemble). It is
    smoothed over neighbouring leads, and then kept within `FACTOR_RANGE`.
    """
    validated_leads = max(1, min(leads, _LONGEST_LEAD, record.length // _SAMPLES_PER_LEAD))
    validation = crossval.CrossValidation(record, system.wall, validated_leads, np.arange(record.n))
    squares = validation.sums_of_squares(replace(options, gamma=system.noise.gamma))
    if squares is None:
        raise ValueError("the record is too short to cross-validate: pass calibrate=False")

    # The standardised truth has a mean square of one, so its sum of squares counts the forecasts.
    error, truth = squares.sum(axis=1)
    mean_squared_error = error / truth
    variance = _ensemble_variance(validation, system, perturbations, seed)
    factors = np.sqrt(mean_squared_error / variance)
    factors = ndimage.uniform_filter1d(factors, _SMOOTHED_LEADS, axis=0, mode="nearest")
    factors = factors.clip(*FACTOR_RANGE)
    return factors[np.minimum(np.arange(leads), validated_leads - 1)]


def leverage_factors(record: Record, starts: Array) -> Array:
    """Return for each standardised start z (start, n) how much wider its ensemble must be.

    The factor is √(1 + `LEVERAGE` · (⟨z²⟩ − 1) / N), and at least one. ⟨z²⟩ is the mean over the
    variables, and N the number of decorrelation times in the record. Cross-validation measures the
    errors of usual starts, which have ⟨z²⟩ = 1. In CMIP6 runs, larger anomalies err by more.
    """
    decorrelation_times = record.count / record.decorrelation_lag
    excess = np.maximum((starts**2).mean(axis=1) - 1, 0)
    return np.asarray(np.sqrt(1 + LEVERAGE * excess / decorrelation_times))


def _ensemble_variance(
    validation: crossval.CrossValidation, system: System, perturbations: list[Array], seed: int
) -> Array:
    """Return the variance (lead, n) of perturbed members, averaged over starts from the folds."""
    record = validation.record
    places = np.concatenate([fold.starts for fold in validation.folds])
    places = places[crossval.spread_positions(_STARTS_FOR_SPREAD, len(places))]
    starts, _ = validation.read_starts(system, places)

    # The folds train on less than the whole record, so their coefficients err more.
    training_share = np.mean([fold.training.count for fold in validation.folds]) / record.count
    systems = perturb(system, perturbations, 1 / np.sqrt(training_share))
    members = prediction.ensemble_forecast(
        systems, starts, record.interval, validation.leads, _MEMBERS_FOR_SPREAD, seed
    )
    return members.values.var(axis=1, ddof=1).mean(axis=0)
