"""Bring the fits of formats 1 and 2 up to date, so that they behave as they did.

Those formats differ in what two of their numbers mean:

- They put every sample at its stamp, and counted dates that are finer than months from 1 January.
  Now a mean lies at the middle of its interval, and all dates share one clock (see
  `prepare/timeaxis/axis.py`). For monthly data, that is no change.
- Their seasonal factor scaled the white noise that drives coloured noise. Now it scales the
  coloured noise itself.

A model without data has neither seasons nor a record of forcing, and needs no conversion.
"""

from dataclasses import replace

import numpy as np

from ...numerics import Array
from ...numerics.sde.noise import log_variance_from_driving_noise
from ...numerics.sde.terms import Terms
from ...prepare.timeaxis import TimeAxis
from ..fitted import Fit

CURRENT_MEANING = 3
"""From this format on, the stored numbers need no conversion."""


def upgrade(fit: Fit, axis: TimeAxis) -> Fit:
    """Return a fit of format 1 or 2 with today's meanings. `axis` is that of its data."""
    system = fit.system
    noise = system.noise
    if noise.colored and system.terms.harmonics:
        converted = log_variance_from_driving_noise(
            noise.log_variance, noise.gamma, system.terms.period
        )
        estimate = replace(fit.estimate, system=system.with_noise(log_variance=converted))
        fit = replace(fit, estimate=estimate)
    return _on_todays_clock(fit, axis)


def _on_todays_clock(fit: Fit, axis: TimeAxis) -> Fit:
    """Delay the seasons and the forcing of a fit by as much as its samples have moved."""
    is_in_months = axis.first_month is not None and (axis.has_dates or axis.months == 1)
    old_start = axis.start(means=False) if is_in_months else axis.first_value
    shift = axis.start(means=bool(fit.options.observation)) - old_start
    if shift == 0:
        return fit

    system = fit.system
    rotation = _delay_of_waves(system.terms, shift)
    system = replace(system, theta=rotation @ system.theta)
    system = system.with_noise(log_variance=system.noise.log_variance @ rotation.T)
    if system.forcing is not None:
        forcing = replace(system.forcing, start=system.forcing.start + shift)
        system = replace(system, forcing=forcing)
    estimate = replace(fit.estimate, system=system, theta=rotation @ fit.estimate.theta)
    return replace(fit, estimate=estimate)


def _delay_of_waves(terms: Terms, delay: float) -> Array:
    """Return the matrix R (wave, wave) for which (R a) · h(t) = a · h(t − delay)."""
    rotation = np.eye(terms.n_waves)
    for harmonic in range(1, terms.harmonics + 1):
        angle = 2 * np.pi * harmonic * delay / terms.period
        pair = slice(2 * harmonic - 1, 2 * harmonic + 1)
        rotation[pair, pair] = [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
    return rotation
