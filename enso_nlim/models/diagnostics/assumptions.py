"""Checks of a fit's assumptions: the tau test, spectra and residuals."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from ... import limits
from ...errors import as_list, whole_number
from ...numerics import Array
from ...numerics.estimators import Estimator
from ...numerics.fit import innovations, measurement_error
from ...numerics.record import Record
from ...numerics.sde import linear
from ...numerics.sde.observation import CELLS_PER_INTERVAL
from ...numerics.sde.system import System
from ...numerics.simulate import long_runs
from ...numerics.stats import welch
from ..fitted import SOURCES, STATE_DIMS, Fit, ModelLike
from .comparison import long_run, sorted_values, stack_with_observed

_RUN_LENGTH_FACTOR = 4
"""Each member of a simulation is at least this many times as long as a lag or a segment."""
_SHORTEST_SEGMENT = 8
_SEGMENTS_PER_STRETCH = 4
"""The default segment fits this many times into the longest unbroken stretch."""
_MOST_DECORRELATION_TIMES = 60
"""The default segment lasts at most this many decorrelation times."""


def tau_test(self: ModelLike, lags: Sequence[int] = range(1, 13)) -> xr.Dataset:
    """Apply Penland's tau test, which estimates A from each of several lags τ.

    For a linear system with white noise, the estimate

        A(τ) = log(K(τ) K(0)⁻¹) / τ

    does not depend on τ. The model's own correlations go through the same formula, which shows how
    much of the observed dependence its noise colour or its nonlinearity explains.

    Parameters
    ----------
    lags : sequence of int, default 1 to 12
        The lags, in samples.

    Returns
    -------
    xarray.Dataset
        The coordinate ``source`` is "observed" or "model", and ``lag`` is in the model's time unit.
        A batch or a ModelSet adds its own dimensions in front.

        - ``A`` (source, lag, variable, variable_j), in the same units as the model's A.
        - ``norm`` (source, lag): the Frobenius norm of A for standardised variables, per time unit.
        - ``nyquist`` (source, lag): whether the logarithm is complex or aliased. Where it is,
          ``A`` and ``norm`` are NaN.

    Raises
    ------
    ValueError
        If the model is seasonal, or has no data.

    References
    ----------
    Penland, C. (1989). Random forcing and forecasting using principal oscillation pattern
    analysis. Monthly Weather Review, 117, 2165-2185.

    Penland, C. and Sardeshmukh, P. D. (1995). The optimal growth of tropical sea surface
    temperature anomalies. Journal of Climate, 8, 1999-2024.

    Examples
    --------
    >>> test = en.datasets.oras5_indices().nlim.fit("white-lim").tau_test([1, 3, 6])
    >>> bool(np.ptp(test.norm.sel(source="model").values) < 1e-9)
    True
    """
    checked_lags = np.array([whole_number("lag", lag) for lag in as_list("lags", lags)])
    return self._map(partial(_tau_test_of_fit, lags=checked_lags))


def _tau_test_of_fit(fit: Fit, *, lags: Array) -> xr.Dataset:
    """Return the result of `tau_test` for one fit."""
    system = fit.require_stationary("the tau test")
    record = fit.require_record("the tau test")
    every_lag = np.arange(lags.max() + 1)
    limits.require_memory(4 * len(every_lag) * record.n**2, "take shorter lags")
    if system.gaussian:
        modelled = linear.covariances(system, record.interval, len(every_lag))
    else:
        min_samples = _RUN_LENGTH_FACTOR * lags.max()
        z = long_run(fit, seed=0, interval=record.interval, min_samples=min_samples, with_gaps=True)
        modelled = long_runs.lagged_moments(z - np.nanmean(z, axis=(0, 1)), every_lag)
    observed = long_runs.lagged_moments(record.standardized(), every_lag)
    A = np.stack([_drift_at_each_lag(K, lags, record.interval) for K in (observed, modelled)])

    dims = ("source", "lag")
    variables = {
        "A": ((*dims, *STATE_DIMS[:2]), A * system.scale[:, None] / system.scale),
        "norm": (dims, np.linalg.norm(A, axis=(2, 3)), {"units": f"{fit.labels.time_unit}-1"}),
        "nyquist": (dims, np.isnan(A[..., 0, 0])),
    }
    coords = {"source": SOURCES, "lag": fit.labels.time_coordinate("lag", lags * record.interval)}
    return xr.Dataset(variables, coords | fit.labels.coords(2))


def _drift_at_each_lag(K: Array, lags: Array, interval: float) -> Array:
    """Return log(K(τ) K(0)⁻¹) / τ as (lag, n, n). `K` has every lag from zero, in samples.

    The result is NaN where there is no real logarithm. It is also NaN from the lag at which the
    fastest mode has turned half a cycle, as the logarithm would give that mode a wrong frequency.
    """
    green = K @ np.linalg.inv(K[0])
    one_step_eigenvalues = np.linalg.eigvals(np.nan_to_num(green[1]))
    angle_per_sample = np.abs(np.angle(one_step_eigenvalues)).max()
    A = np.full((len(lags), *K.shape[1:]), np.nan)
    for i, lag in enumerate(lags):
        if angle_per_sample * lag < np.pi:
            with suppress(ValueError, np.linalg.LinAlgError):
                A[i] = linear.logarithm(green[lag], lag * interval)
    return A


def spectra(self: ModelLike, *, segment: int | None = None, seed: int = 0) -> xr.DataArray:
    """Compare the power spectra of the data and of a long run of the model, by Welch's method.

    Both go through the same estimator, so they share its smoothing and its aliasing. The segments
    have a Hann window and overlap by half. Those with a gap are left out.

    Parameters
    ----------
    segment : int, optional
        The number of samples in a segment, at least 8. By default it is a quarter of the longest
        unbroken stretch, and at most 60 decorrelation times.
    seed : int, default 0
        The seed of the simulation.

    Returns
    -------
    xarray.DataArray
        The one-sided spectral density (source, frequency, variable), in the square of each
        variable's unit times the time unit. ``source`` is "observed" or "model". ``frequency`` is
        in cycles per time unit, and leaves out zero. A batch or a ModelSet adds its own dimensions
        in front.

    Raises
    ------
    ValueError
        If the model has no data, or a segment is longer than any unbroken stretch of them.

    References
    ----------
    Welch, P. D. (1967). The use of fast Fourier transform for the estimation of power spectra: A
    method based on time averaging over short, modified periodograms. IEEE Transactions on Audio
    and Electroacoustics, 15, 70-73. doi:10.1109/TAU.1967.1161901

    Examples
    --------
    >>> power = en.datasets.oras5_indices().nlim.fit("white-lim").spectra(segment=144)
    >>> power.sel(variable="sst", source="model").idxmax().round(2).item()
    0.25
    """
    return self._map(partial(_spectra_of_fit, segment=segment, seed=seed))


def _spectra_of_fit(fit: Fit, *, segment: int | None, seed: int) -> xr.DataArray:
    """Return the result of `spectra` for one fit."""
    record = fit.require_record("a spectrum")
    length = _segment_length(record, segment)
    min_samples = _RUN_LENGTH_FACTOR * length
    run = long_run(fit, seed, interval=record.interval, min_samples=min_samples, with_gaps=True)
    spectrum = partial(welch.power_spectrum, segment=length, interval=record.interval)
    power = stack_with_observed(fit, spectrum, spectrum(run)) * fit.system.scale**2

    frequencies = welch.frequencies(length, record.interval)
    frequency = ("frequency", frequencies, {"units": f"{fit.labels.time_unit}-1"})
    coords = {"source": SOURCES, "frequency": frequency} | fit.labels.coords()
    return xr.DataArray(power, coords, ("source", "frequency", "variable"), name="power")


def _segment_length(record: Record, segment: int | None) -> int:
    """Return the argument `segment`, or its default, if the record has room for it."""
    _, starts, stops = record.stretches.T
    longest_stretch = int((stops - starts).max())
    if segment is None:
        preferred = min(
            longest_stretch // _SEGMENTS_PER_STRETCH,
            _MOST_DECORRELATION_TIMES * record.decorrelation_lag,
        )
        length = max(_SHORTEST_SEGMENT, preferred)
    else:
        length = whole_number("segment", segment, _SHORTEST_SEGMENT)
    if length > longest_stretch:
        raise ValueError(
            f"a segment of {length} is longer than any unbroken stretch ({longest_stretch})"
        )
    return length


def residuals(self: ModelLike, *, lags: int = 12) -> xr.Dataset:
    """Examine the tendency that the drift leaves unexplained, which is the noise over each step.

    If its autocorrelation at lag 1 is clearly positive under a white model, try a coloured one.

    The innovations are the residuals without the memory of coloured noise. Before any statistic is
    taken, both are divided by the noise's seasonal and state-dependent amplitude.

    Parameters
    ----------
    lags : int, default 12
        The longest lag of the autocorrelation, in samples.

    Returns
    -------
    xarray.Dataset
        Only ``residual`` has a unit. A batch or a ModelSet adds its own dimensions in front.

        - ``residual`` (sample, variable), in the variable's unit per time unit. Each belongs to
          the sample that starts its step, and is NaN where the method lacks a sample for it.
          Pooled members follow one another.
        - ``autocorrelation`` (source, lag, variable) of the residuals, as "observed" and as the
          noise of the "model" would have it. ``lag`` is in the model's time unit.
        - ``skewness`` (variable) of the innovations.
        - ``kurtosis`` (variable): their excess kurtosis.
        - ``normality`` (variable): their p-value in the Jarque-Bera test.

    Raises
    ------
    ValueError
        If the model has no data.

    References
    ----------
    Jarque, C. M. and Bera, A. K. (1987). A test for normality of observations and regression
    residuals. International Statistical Review, 55, 163-172. doi:10.2307/1403192

    Examples
    --------
    >>> smoothed = en.preprocess(en.datasets.oras5_indices())
    >>> memory = smoothed.nlim.fit("white-lim").residuals().autocorrelation
    >>> bool((memory.sel(source="observed").isel(lag=1) > 0.4).all())
    True
    """
    every_lag = np.arange(whole_number("lags", lags) + 1)
    return self._map(partial(_residuals_of_fit, lags=every_lag))


def _residuals_of_fit(fit: Fit, *, lags: Array) -> xr.Dataset:
    """Return the result of `residuals` for one fit. `lags` counts up from zero."""
    system = fit.system
    record = fit.require_record("a residual")
    # Each lag has a matrix of moments, and for means a sum over the cells of two windows.
    cells = 2 * CELLS_PER_INTERVAL * (system.observation.window + 1)
    limits.require_memory(len(lags) * (2 * record.n**2 + 3 * cells), "take fewer lags")
    method = fit.options.method.general_method()
    estimator = method(
        system.terms, fit.options.colored, record.interval, observation=system.observation
    )
    residual = innovations.series(estimator, record, estimator.residual_matrix(system.theta))
    amplitude = _noise_amplitude(system, estimator, record)
    autocorrelation = _autocorrelations(residual / amplitude, estimator, system, lags)
    normality = _jarque_bera(_independent_innovations(system, estimator, record, amplitude))

    # There are fewer stencils than samples. This puts each at the sample that starts its step.
    padding = (estimator.offset, estimator.span - estimator.offset)
    by_sample = np.pad(residual, ((0, 0), padding, (0, 0)), constant_values=np.nan)
    variables = {
        "residual": (("sample", "variable"), by_sample.reshape(-1, record.n) * system.scale),
        "autocorrelation": (("source", "lag", "variable"), autocorrelation),
        "skewness": ("variable", normality.skewness),
        "kurtosis": ("variable", normality.excess_kurtosis),
        "normality": ("variable", normality.p_value),
    }
    coords = {"source": SOURCES, "lag": fit.labels.time_coordinate("lag", lags * record.interval)}
    return xr.Dataset(variables, coords | fit.labels.coords())


def _noise_amplitude(system: System, estimator: Estimator, record: Record) -> Array:
    """Return the factor by which season and state multiply the noise, as (..., stencil, n)."""
    seasonal = system.seasonal_factor(innovations.residual_times(estimator, record)).T
    if system.noise.S is None:
        return seasonal
    # These rows are the states at which the estimator evaluates the drift.
    pick_states = np.eye(estimator.width)[estimator.layout.F0][system.terms.state_columns]
    z = innovations.series(estimator, record, pick_states)
    by_state, _ = system.noise.state_factor(z.reshape(-1, record.n).T)
    return seasonal * by_state.T.reshape(z.shape)


def _autocorrelations(residual: Array, estimator: Estimator, system: System, lags: Array) -> Array:
    """Return the observed and the expected autocorrelation of residuals (member, stencil, n).

    The result is (source, lag, n).
    """
    departures = residual - np.nanmean(residual, axis=(0, 1))
    observed = np.diagonal(long_runs.lagged_moments(departures, lags), axis1=1, axis2=2)
    of_noise = estimator.residual_autocovariance(system.noise.gamma, len(lags))
    expected = np.outer(of_noise, np.ones(system.terms.n))
    if system.error_variance is not None:
        expected *= 2 * np.diag(system.noise.Q)
        of_error = measurement_error.autocovariance(estimator, system)[: len(lags)]
        expected[: len(of_error)] += of_error
    autocovariances = np.stack([observed, expected])
    return autocovariances / autocovariances[:, :1]


def _independent_innovations(
    system: System, estimator: Estimator, record: Record, amplitude: Array
) -> Array:
    """Return innovations over `amplitude`, as (n, sample), far enough apart to share no noise."""
    memory_weight = estimator.memory_weight(system.noise.gamma)
    to_innovation = estimator.residual_matrix(system.theta, memory_weight)
    values = innovations.series(estimator, record, to_innovation) / amplitude
    # An innovation spans more steps than a residual if the samples are means or the noise coloured.
    steps_spanned = estimator.steps_in_residual + system.observation.window
    if estimator.colored:
        steps_spanned += 1
    return sorted_values(values[:, ::steps_spanned])


class _NormalityTest(NamedTuple):
    """Arrays with one entry for each variable."""

    skewness: Array
    excess_kurtosis: Array
    p_value: Array


def _jarque_bera(values: Array) -> _NormalityTest:
    """Test whether each row of independent `values` (n, N) is normal (Jarque and Bera 1987).

    The statistic is N/6 · (skewness² + excess kurtosis² / 4). For many normal values it follows χ²
    with two degrees of freedom, whose tail beyond s is exp(−s/2).
    """
    z = (values - values.mean(axis=1, keepdims=True)) / values.std(axis=1, keepdims=True)
    skewness = (z**3).mean(axis=1)
    excess_kurtosis = (z**4).mean(axis=1) - 3
    statistic = z.shape[1] / 6 * (skewness**2 + excess_kurtosis**2 / 4)
    return _NormalityTest(skewness, excess_kurtosis, np.exp(-statistic / 2))
