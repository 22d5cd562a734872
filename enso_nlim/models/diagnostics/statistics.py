"""The statistics of a model beside the observed ones: correlations, distributions and variances."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.special import ndtr

from ... import limits
from ...errors import warn, whole_number
from ...numerics import Array
from ...numerics.record import Record
from ...numerics.sde import linear
from ...numerics.simulate import long_runs
from ..fitted import SOURCES, STATE_DIMS, Fit, ModelLike
from .comparison import (
    Gaussian,
    exact_gaussian,
    has_unit_deviations,
    long_run,
    model_distribution,
    observed_samples,
    sampling_interval,
    sorted_values,
    stack_with_observed,
    wasserstein_orders,
)

_MOST_VARIABLES_FOR_M = 40
"""M has n³ entries at each lag, so it is left out for more variables than this."""
_MOST_LAGS = 60
"""Lags are skipped so that at most this many follow lag zero."""
_DEFAULT_LAGS = 24
"""Two years of monthly data. Other data get at least as many lags."""
_DEFAULT_TIME_SCALES = 4
"""For data that are not monthly, the lags span this many decorrelation times."""
_RUN_LENGTH_IN_LAGS = 4
"""However short the simulation, each member has this many samples for each lag."""
_LEAST_SAMPLES_PER_YEAR = 6
"""With fewer samples a year, the seasons of a moment would not average out."""
_HISTOGRAM_DEVIATIONS = 5
"""The bins reach this many standard deviations to either side of the mean."""


def correlations(
    self: ModelLike, *, max_lag: float | None = None, duration: float | None = None, seed: int = 0
) -> xr.Dataset:
    """Compare the lagged second and third moments of the data and of the model.

    With x the departure from the data's mean, these are

        K_ij(τ) = ⟨x_i(t + τ) x_j(t)⟩,    M_ijk(τ) = ⟨x_i(t + τ) x_j(t) x_k(t)⟩.

    The model's values are exact for a LIM with additive noise and no seasons, forcing or wall.
    Otherwise they are simulated, and averaged over the seasons. A forced model simulates copies of
    its record, with the same times, forcing and gaps.

    Parameters
    ----------
    max_lag : float, optional
        The longest lag, in the model's time unit. By default it is two years for monthly data, and
        otherwise about four decorrelation times. Lags are skipped so that at most 60 follow zero.
    duration : float, optional
        The total length of the simulation, in the model's time unit. For ENSO the default is some
        tens of thousands of years.
    seed : int, default 0
        The seed of the simulation.

    Returns
    -------
    xarray.Dataset
        The coordinate ``source`` is "observed" or "model", and ``lag`` is in the time unit. Each
        moment is in the product of its variables' units. The observed values are NaN for a model
        without data. A batch or a ModelSet adds its own dimensions in front.

        - ``K`` (source, lag, variable, variable_j).
        - ``M`` (source, lag, variable, variable_j, variable_k), for up to 40 variables.

    Raises
    ------
    DivergenceError
        If the model is unstable, and so has no stationary correlations.

    Warns
    -----
    NlimWarning
        If `max_lag` reaches past the record.

    References
    ----------
    Lien, J. and Ando, H. (2025). Beyond Gaussian assumptions: A nonlinear generalization of linear
    inverse modeling. arXiv:2503.24234.

    Examples
    --------
    >>> x = en.preprocess(en.datasets.oras5_indices())
    >>> K = x.nlim.fit("white-lim").correlations().K
    >>> K.sel(variable="sst", variable_j="sst", lag=0).values.round(3)
    array([1., 1.])
    """
    return self._map(partial(_correlations_of_fit, max_lag=max_lag, duration=duration, seed=seed))


def _correlations_of_fit(
    fit: Fit, *, max_lag: float | None, duration: float | None, seed: int
) -> xr.Dataset:
    """Return the result of `correlations` for one fit."""
    dt = sampling_interval(fit)
    longest_lag = _longest_lag(fit, max_lag)
    stride = max(1, math.ceil(longest_lag / _MOST_LAGS))
    lags = np.arange(0, longest_lag + 1, stride)
    with_M = fit.system.terms.n <= _MOST_VARIABLES_FOR_M

    gaussian = exact_gaussian(fit)
    if gaussian is not None:
        covariances = linear.covariances(fit.system, stride * dt, len(lags))
        K, M = _gaussian_moments(gaussian.mean, covariances, with_M)
    else:
        run_stride = stride if _may_skip_samples(fit, stride * dt) else 1
        lags_in_run = lags // run_stride
        min_samples = _RUN_LENGTH_IN_LAGS * (lags_in_run[-1] + 1)
        z = long_run(fit, seed, duration, run_stride * dt, min_samples, with_gaps=True)
        K = long_runs.lagged_moments(z, lags_in_run)
        M = long_runs.lagged_moments(z, lags_in_run, third=True) if with_M else None

    scale = fit.system.scale
    unit_of_K = np.multiply.outer(scale, scale)
    both_K = stack_with_observed(fit, partial(long_runs.lagged_moments, lags=lags), K)
    variables: dict[str, Any] = {"K": (("source", "lag", *STATE_DIMS[:2]), both_K * unit_of_K)}
    if M is not None:
        unit_of_M = np.multiply.outer(unit_of_K, scale)
        measure_M = partial(long_runs.lagged_moments, lags=lags, third=True)
        both_M = stack_with_observed(fit, measure_M, M)
        variables["M"] = (("source", "lag", *STATE_DIMS), both_M * unit_of_M)
    coords = {"source": SOURCES, "lag": fit.labels.time_coordinate("lag", lags * dt)}
    return xr.Dataset(variables, coords | fit.labels.coords(3 if with_M else 2))


def _may_skip_samples(fit: Fit, interval: float) -> bool:
    """Return whether samples that are `interval` apart still meet all seasons and all forcing."""
    terms = fit.system.terms
    if fit.system.varying_forcing:
        return False
    return not terms.harmonics or round(terms.period / interval) >= _LEAST_SAMPLES_PER_YEAR


def _longest_lag(fit: Fit, max_lag: float | None) -> int:
    """Return `max_lag`, or its default, as a number of samples."""
    dt = sampling_interval(fit)
    if max_lag is not None:
        samples = round(fit.labels.duration("max_lag", max_lag, zero=True) / dt)
        limits.require_count("max_lag, in intervals,", samples, limits.MOST_INTERVALS_IN_A_LAG)
        if fit.record and samples >= fit.record.length:
            warn(f"max_lag is in the unit {fit.labels.time_unit!r}, and reaches past the record")
        return samples
    if fit.record is None:
        return math.ceil(_DEFAULT_TIME_SCALES * fit.system.slowest_time_scale / dt)
    if fit.labels.monthly:
        return _DEFAULT_LAGS
    return max(_DEFAULT_LAGS, _DEFAULT_TIME_SCALES * fit.record.decorrelation_lag)


def _gaussian_moments(mean: Array, covariances: Array, with_M: bool) -> tuple[Array, Array | None]:
    """Return K (lag, n, n) and M (lag, n, n, n) of a Gaussian process, about zero.

    With the mean m and the lagged `covariances` c, which start at lag zero,

        K_ij(τ) = c_ij(τ) + m_i m_j,    M_ijk(τ) = c_ij(τ) m_k + c_ik(τ) m_j + m_i K_jk(0).
    """
    K = covariances + np.outer(mean, mean)
    if not with_M:
        return K, None
    m_i = mean[:, None, None]
    m_j = mean[:, None]
    m_k = mean
    M = covariances[:, :, :, None] * m_k + covariances[:, :, None, :] * m_j + m_i * K[0]
    return K, M


def distribution(
    self: ModelLike, *, bins: int = 100, duration: float | None = None, seed: int = 0
) -> xr.Dataset:
    """Compare each variable's observed distribution with the model's stationary one.

    The model's distribution is exact for a LIM with additive noise and no seasons, forcing or wall.
    Otherwise it is simulated. A forced model has no stationary distribution, and shows that of
    records with the observed times, forcing and gaps.

    Parameters
    ----------
    bins : int, default 100
        The number of equal bins. They cover five standard deviations of the data on either side of
        its mean. For a model without data, they follow the model's own distribution.
    duration : float, optional
        The total length of the simulation, in the model's time unit.
    seed : int, default 0
        The seed of the simulation.

    Returns
    -------
    xarray.Dataset
        The coordinate ``source`` is "observed" or "model", and ``value`` (variable, bin) has the
        centres of the bins in each variable's unit. The observed values are NaN for a model
        without data. A batch or a ModelSet adds its own dimensions in front.

        - ``density`` (source, variable, bin): the probability per unit of the variable.
        - ``mean`` (source, variable), in the variable's unit.
        - ``variance`` (source, variable), in the square of that unit.
        - ``skewness`` (source, variable), which has no unit.

    Raises
    ------
    ValueError
        If the distribution would be exact, but the model has no noise.
    DivergenceError
        If the model is unstable, and so has no stationary distribution.

    Examples
    --------
    >>> x = en.preprocess(en.datasets.oras5_indices())
    >>> skewness = x.nlim.fit("white-nlim").distribution().skewness
    >>> np.sign(skewness.sel(source="model")).values
    array([ 1., -1.])
    """
    bins = whole_number("bins", bins)
    # The edges, the shares and the densities of both sources are held at once.
    limits.require_memory(10 * bins * len(self._labels.variables), "take fewer bins")
    return self._map(partial(_distribution_of_fit, bins=bins, duration=duration, seed=seed))


class _Histogram(NamedTuple):
    """The share of the probability in each bin, as (n, bin), and each variable's moments."""

    shares: Array
    mean: Array
    variance: Array
    skewness: Array


def _distribution_of_fit(fit: Fit, *, bins: int, duration: float | None, seed: int) -> xr.Dataset:
    """Return the result of `distribution` for one fit."""
    system = fit.system
    gaussian = exact_gaussian(fit)
    if gaussian is not None:
        deviation = np.ones(system.terms.n) if has_unit_deviations(fit) else gaussian.deviation
        edges = _bin_edges(bins, deviation)
        modelled = _histogram_of_gaussian(gaussian, edges)
    else:
        run = long_run(fit, seed, duration, with_gaps=True)
        deviation = np.ones(system.terms.n) if has_unit_deviations(fit) else run.std(axis=(0, 1))
        edges = _bin_edges(bins, deviation)
        modelled = _histogram_of_samples(run, edges)
    if fit.record is None:
        observed = _Histogram._make(np.full_like(field, np.nan) for field in modelled)
    else:
        observed = _histogram_of_samples(observed_samples(fit, "a comparison"), edges)
    both = _Histogram._make(np.stack(pair) for pair in zip(observed, modelled, strict=True))

    edges_of_x = system.unstandardize(edges.T).T
    centres = (edges_of_x[:, 1:] + edges_of_x[:, :-1]) / 2
    dims = ("source", "variable")
    variables = {
        "density": ((*dims, "bin"), both.shares / np.diff(edges_of_x)),
        "mean": (dims, system.unstandardize(both.mean)),
        "variance": (dims, both.variance * system.scale**2),
        "skewness": (dims, both.skewness),
    }
    coords = {"source": SOURCES, "value": (("variable", "bin"), centres)}
    return xr.Dataset(variables, coords | fit.labels.coords())


def _bin_edges(bins: int, deviation: Array) -> Array:
    """Return the edges (n, bin + 1) of the bins of z, whose standard deviation is given."""
    grid = np.linspace(-_HISTOGRAM_DEVIATIONS, _HISTOGRAM_DEVIATIONS, bins + 1)
    # A variable that no noise reaches has no spread, and still needs bins of some width.
    return np.outer(np.where(deviation > 0, deviation, 1), grid)


def _histogram_of_samples(z: Array, edges: Array) -> _Histogram:
    """Return the histogram of the samples z (..., n) between the `edges` (n, bin + 1)."""
    values = sorted_values(z)
    counts_below = np.array([np.searchsorted(values[i], edges[i]) for i in range(len(values))])
    return _Histogram(
        shares=np.diff(counts_below) / values.shape[1],
        mean=values.mean(axis=1),
        variance=values.var(axis=1),
        skewness=long_runs.skewness(values, axis=1),
    )


def _histogram_of_gaussian(gaussian: Gaussian, edges: Array) -> _Histogram:
    """Return the exact histogram of a Gaussian between the `edges` (n, bin + 1)."""
    mean, deviation = gaussian
    shares_below = ndtr((edges - mean[:, None]) / deviation[:, None])
    return _Histogram(np.diff(shares_below), mean, deviation**2, skewness=np.zeros_like(mean))


def wasserstein(
    self: ModelLike,
    p: float | Sequence[float] = (1, 2),
    *,
    duration: float | None = None,
    seed: int = 0,
) -> xr.DataArray:
    """Measure the Wasserstein distance between each variable's observed and model distributions.

    With F⁻¹ and G⁻¹ the two quantile functions, the distance of order p is

        (∫₀¹ abs(F⁻¹(u) − G⁻¹(u))ᵖ du)^(1/p).

    A LIM with additive noise and no seasons, forcing or wall has an exact Gaussian distribution.
    Other models are simulated.

    Parameters
    ----------
    p : float or sequence of float, default (1, 2)
        The orders of the distance, each at least 1.
    duration : float, optional
        The total length of the simulation, in the model's time unit.
    seed : int, default 0
        The seed of the simulation.

    Returns
    -------
    xarray.DataArray
        The distances (variable, p), in each variable's unit. A batch or a ModelSet adds its own
        dimensions in front.

    Raises
    ------
    ValueError
        If the model has no data.

    See Also
    --------
    sampling_bands : The distances that a record from the model itself would show.

    References
    ----------
    Panaretos, V. M. and Zemel, Y. (2019). Statistical aspects of Wasserstein distances. Annual
    Review of Statistics and Its Application, 6, 405-431.

    Examples
    --------
    >>> x = en.preprocess(en.datasets.oras5_indices().sel(time=slice("1979", "2021")))
    >>> x.nlim.fit("white-lim").wasserstein(p=1).values.round(3).ravel()
    array([0.089, 0.184])
    """
    orders = wasserstein_orders(p)
    return self._map(partial(_wasserstein_of_fit, orders=orders, duration=duration, seed=seed))


def _wasserstein_of_fit(
    fit: Fit, *, orders: list[float], duration: float | None, seed: int
) -> xr.DataArray:
    """Return the result of `wasserstein` for one fit."""
    z = observed_samples(fit, "a Wasserstein distance")
    standardized = model_distribution(fit, seed, duration).distances_from(z, orders)
    distances = standardized * fit.system.scale[:, None]
    coords = fit.labels.coords() | {"p": orders}
    return xr.DataArray(distances, coords, ("variable", "p"), name="wasserstein")


def seasonal_variance(
    self: ModelLike, *, duration: float | None = None, seed: int = 0
) -> xr.DataArray:
    """Compare the observed and the simulated variance in each calendar month.

    Each variance is taken about that month's own mean.

    Parameters
    ----------
    duration : float, optional
        The total length of the simulation, in the model's time unit.
    seed : int, default 0
        The seed of the simulation.

    Returns
    -------
    xarray.DataArray
        The variances (source, month, variable), in the square of each variable's unit. ``source``
        is "observed" or "model", and ``month`` runs from 1 to 12. A month without samples is NaN.
        A batch or a ModelSet adds its own dimensions in front.

    Raises
    ------
    ValueError
        If the model has no data, the length of a year is unknown, or the samples are more than a
        month apart.

    Examples
    --------
    >>> model = en.datasets.oras5_indices().nlim.fit("white-lim", seasonal=2, method="integral")
    >>> model.seasonal_variance().sel(variable="sst").idxmax("month").values
    array([12., 12.])
    """
    return self._map(partial(_seasonal_variance_of_fit, duration=duration, seed=seed))


def _seasonal_variance_of_fit(fit: Fit, *, duration: float | None, seed: int) -> xr.DataArray:
    """Return the result of `seasonal_variance` for one fit."""
    record = fit.require_record("the seasonal variance")
    year = fit.labels.year
    if not year or record.interval > 1.001 * year / 12:
        raise ValueError("the seasonal variance needs dates, and monthly or finer data")

    samples_per_year = math.ceil(year / record.interval)
    run = long_run(fit, seed, duration, record.interval, samples_per_year, with_gaps=True)
    by_month = partial(_variance_by_month, record=record, year=year, new_year=fit.labels.new_year)
    variances = stack_with_observed(fit, by_month, by_month(run)) * fit.system.scale**2
    coords = {"source": SOURCES, "month": np.arange(1, 13)} | fit.labels.coords()
    return xr.DataArray(variances, coords, ("source", "month", "variable"), name="variance")


def _variance_by_month(z: Array, record: Record, year: float, new_year: float) -> Array:
    """Return the variances (month, n) of z (member, time, n), which is timed as `record` is."""
    time = record.start - new_year + record.interval * np.arange(z.shape[1])
    months = np.floor(12 * time / year + 1e-6) % 12
    variances = np.full((12, record.n), np.nan)
    for month in range(12):
        values = sorted_values(z[:, months == month])
        if values.size:
            variances[month] = values.var(axis=1)
    return variances
