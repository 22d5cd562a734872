"""What the diagnostics need to set a model beside its data: long runs, and exact distributions."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ... import limits
from ...errors import as_list, positive_number, warn, whole_number
from ...numerics import Array
from ...numerics.fit import checks
from ...numerics.sde import linear
from ...numerics.simulate import driver, long_runs
from ...numerics.stats import distances
from ..fitted import Fit

_MOST_OF_THE_VALUES = 0.9
LONG_RUN_STEPS = 1.5e6
"""By default a long run costs about as much as this many steps of a model with two variables."""


def sampling_interval(fit: Fit) -> float:
    """Return the data's sampling interval, or the integrator's step if the model has none."""
    return fit.labels.interval or driver.longest_step(fit.system)


def has_unit_deviations(fit: Fit) -> bool:
    """Return whether z is measured in standard deviations: the data's, or else the model's own.

    The exception is a linear model without data, whose z keeps the units of x.
    """
    return fit.record is not None or fit.system.terms.nonlinear


def long_run(
    fit: Fit,
    seed: int,
    duration: float | None = None,
    interval: float | None = None,
    min_samples: int = 1,
    *,
    with_gaps: bool = False,
) -> Array:
    """Return standardised runs (member, time, n), which start in the same season as the data.

    The members last `duration` in all, and each has at least `min_samples` samples. By default
    `interval` is the data's, or a multiple of it where the integrator's step is longer. A run that
    spends much time beyond the wall warns.

    The members of a forced model have the times of its record, whatever `min_samples` is. With
    `with_gaps`, they are also NaN where the record is, so that both meet the same forcing.
    """
    if not interval:
        interval = long_runs.coarse_interval(fit.system, sampling_interval(fit))
    if duration is not None:
        duration = fit.labels.duration("duration", duration)
    sampler = long_runs.make_sampler(
        fit.system,
        interval,
        whole_number("seed", seed, 0),
        steps=LONG_RUN_STEPS,
        duration=duration,
        min_samples=min_samples,
        record=fit.record if with_gaps else None,
    )
    values = sampler.members * sampler.samples * fit.system.terms.n
    # The statistics of a run make up to three copies of it.
    limits.require_memory(4 * values, "take a shorter duration, or shorter lags")
    start = fit.record.start if fit.record else 0.0
    z, wall_share = sampler(fit.system, start)
    for message in checks.wall_warnings(wall_share):
        warn(message)
    return z


def sorted_values(z: Array) -> Array:
    """Return each variable's values in z (..., n) in increasing order, as (n, sample).

    Missing samples, in which every variable is NaN, are left out.
    """
    samples = z.reshape(-1, z.shape[-1])
    present = samples[~np.isnan(samples[:, 0])]
    return np.sort(np.ascontiguousarray(present.T), axis=1)


def observed_samples(fit: Fit, purpose: str) -> Array:
    """Return the complete samples z (member, time, n). Warn if the fit used many more values."""
    record = fit.require_record(purpose)
    if fit.options.method.maximizes_likelihood:
        share = record.count * record.n / np.count_nonzero(~np.isnan(record.values))
        if share < _MOST_OF_THE_VALUES:
            warn(
                f"the observed statistics are of the {record.count} times that have every "
                f"variable, which hold only {share:.0%} of the values that were fitted"
            )
    return record.standardized()


def stack_with_observed(fit: Fit, statistic: Callable[[Array], Array], modelled: Array) -> Array:
    """Return the `statistic` of the standardised record and its `modelled` value, as (source, ...).

    The observed value is NaN for a model that has no data.
    """
    if fit.record is None:
        observed = np.full_like(modelled, np.nan)
    else:
        observed = statistic(observed_samples(fit, "a comparison"))
    return np.stack([observed, modelled])


class Gaussian(NamedTuple):
    """The mean and the standard deviation of each standardised variable."""

    mean: Array
    deviation: Array


def exact_gaussian(fit: Fit) -> Gaussian | None:
    """Return the stationary distribution of a stable, stationary LIM, and None for other models."""
    system = fit.system
    if not system.gaussian or linear.growth_rate(system) >= 0:
        return None
    if not system.noise.Q.any():
        raise ValueError("the model has no noise, so it comes to rest and has no distribution")
    covariance = linear.covariances(system, step=0, count=1)[0]
    return Gaussian(linear.mean(system), np.sqrt(np.diag(covariance)))


def wasserstein_orders(p: float | Sequence[float]) -> list[float]:
    """Return the argument `p` as a list, if each order in it is at least 1."""
    orders = as_list("p", p)
    if any(positive_number("p", order) < 1 for order in orders):
        raise ValueError(f"the order p of a Wasserstein distance must be at least 1, not {p!r}")
    return orders


class ModelDistribution(NamedTuple):
    """The stationary distribution of each standardised variable of a model."""

    mean: Array
    deviation: Array
    values: Array | None
    """The sorted values (n, sample) of a long run, or None if the distribution is Gaussian."""

    def distances_from(self, z: Array, orders: list[float]) -> Array:
        """Return the Wasserstein distances (n, order) of the samples z (..., n), standardised."""
        samples = sorted_values(z)
        table = np.empty((len(samples), len(orders)))
        for i, sample in enumerate(samples):
            for j, p in enumerate(orders):
                if self.values is None:
                    table[i, j] = distances.to_gaussian(sample, self.mean[i], self.deviation[i], p)
                else:
                    table[i, j] = distances.between_samples(sample, self.values[i], p)
        return table


def model_distribution(
    fit: Fit, seed: int, duration: float | None = None, max_values: int | None = None
) -> ModelDistribution:
    """Return the model's exact Gaussian if it has one, and otherwise the values of a long run.

    With `max_values`, the run is thinned to at most that many equally spaced quantiles, which makes
    each distance cheaper.
    """
    gaussian = exact_gaussian(fit)
    if gaussian is not None:
        return ModelDistribution(gaussian.mean, gaussian.deviation, None)
    values = sorted_values(long_run(fit, seed, duration, with_gaps=True))
    stride = math.ceil(values.shape[1] / max_values) if max_values else 1
    quantiles = values[:, stride // 2 :: stride]
    return ModelDistribution(values.mean(axis=1), values.std(axis=1), quantiles)
