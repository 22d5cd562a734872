"""What the past implies about the start of a forecast: the state, and that of the noise."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from .. import Array
from ..sde.noise import averaged_covariance
from ..sde.system import System
from . import kalman

HISTORY_STEPS = 12
"""The number of past steps that inform a start.

For snapshots, each step's weight is at least 3.7 times smaller than that of the step after it.
"""


@dataclass(frozen=True, eq=False)
class Starts:
    """The initial conditions of forecasts, in standardised units.

    The last three fields are given only if the samples are means or have errors, which leave the
    state uncertain.
    """

    state: Array
    """(start, n)."""
    time: Array
    """(start,). For means, this is the end of the last sample's window."""
    noise: Array
    """The expected noise given the past, without its state-dependent amplitude, as (start, n)."""
    noise_variance: Array
    """The noise's variance given the past, as a share of its stationary variance: (start,).

    It is 0 for means, where `error_factors` holds the noise's uncertainty.
    """
    recent_means: Array | None = None
    """The means of the last single intervals, oldest first, as (start, window − 1, n)."""
    error_index: Array | None = None
    """The entry of `error_factors` that belongs to each start."""
    error_factors: Array | None = None
    """Symmetric matrices that turn standard normals into the joint error of a start.

    That error has blocks of n values for `state`, `noise` and `recent_means`, the latest first.
    """

    def __getitem__(self, rows: Array) -> "Starts":
        """Return the starts at `rows`, which may repeat."""
        return Starts(
            state=self.state[rows],
            time=self.time[rows],
            noise=self.noise[rows],
            noise_variance=self.noise_variance[rows],
            recent_means=None if self.recent_means is None else self.recent_means[rows],
            error_index=None if self.error_index is None else self.error_index[rows],
            error_factors=self.error_factors,
        )


def infer_starts(
    system: System, z: Array, time: Array, index: Array, interval: float, lacking: Array | int = 0
) -> Starts:
    """Return the starts at the rows `index` of a standardised series z (time, n).

    Nothing after a start is used for it, and nothing before a gap, which is a row with NaN.
    `lacking` counts the last intervals that the centred window of each start lacks.
    """
    if system.observation or system.error_variance is not None:
        lacking = np.broadcast_to(lacking, index.shape)
        return _filtered_starts(system, z, time, index, lacking, interval)
    if system.noise.colored:
        noise, noise_variance = _noise_from_snapshots(system, z, time, index, interval)
    else:  # The past says nothing about white noise.
        noise = np.zeros((len(index), system.terms.n))
        noise_variance = np.ones(len(index))
    return Starts(z[index], time[index], noise, noise_variance)


def at_center(system: System, time: Array, interval: float) -> Starts:
    """Return starts at the centre at each `time`, as uncertain as after a long record."""
    length = HISTORY_STEPS + 1 + system.observation.window
    z = np.zeros((length, system.terms.n))
    one_start = infer_starts(system, z, np.zeros(length), np.array([length - 1]), interval)
    copies = one_start[np.zeros(len(time), int)]
    return replace(copies, time=time, noise=np.zeros_like(copies.noise))


def _noise_from_snapshots(
    system: System, z: Array, time: Array, index: Array, interval: float
) -> tuple[Array, Array]:
    """Return the coloured noise's mean (start, n) and relative variance (start,), given the past.

    The residuals r of the last steps are the noise's means over those steps. In units of 2Q, let C
    be their covariance matrix, and c their covariance with the noise at the start, whose own
    variance is 1/(2γ). For the residual of k steps before the last,

        cₖ = (1 − exp(−Δt/γ)) exp(−k Δt/γ) / (2 Δt)

    Conditioning a Gaussian gives the weights w = C⁻¹ c, the mean wᵀ r, and the share 1 − 2γ wᵀ c of
    the variance.
    """
    gamma = system.noise.gamma
    residuals, counts = _past_values(
        _residuals(system, z, time, interval), index - 1, HISTORY_STEPS
    )
    autocovariance = [averaged_covariance(gamma, interval, lag) for lag in range(HISTORY_STEPS)]
    decay = interval / gamma
    c = -math.expm1(-decay) / (2 * interval) * np.exp(-decay * np.arange(HISTORY_STEPS))

    mean = np.zeros((len(index), system.terms.n))
    variance = np.ones(len(index))
    for count in np.unique(counts[counts > 0]):
        rows = counts == count
        weights = np.linalg.solve(linalg.toeplitz(autocovariance[:count]), c[:count])
        mean[rows] = np.einsum("k,skn->sn", weights, residuals[rows, :count])
        variance[rows] = 1 - (2 * gamma * weights) @ c[:count]
    return mean, variance


def _residuals(system: System, z: Array, time: Array, interval: float) -> Array:
    """Return (Δz/Δt − drift)/g for each step, as (time − 1, n).

    The drift is the mean of its values at both ends, and the amplitude g is that of the midpoint.
    """
    drift = system.drift_at(z.T, time).T
    residuals = np.diff(z, axis=0) / interval - (drift[1:] + drift[:-1]) / 2
    amplitude, _ = system.noise.state_factor((z[1:] + z[:-1]).T / 2)
    residuals /= amplitude.T
    return residuals


def _filtered_starts(
    system: System, z: Array, time: Array, index: Array, lacking: Array, interval: float
) -> Starts:
    """Return the starts that a Kalman filter estimates at the end of each sample's window."""
    window = system.observation.errors_per_sample
    past, unbroken = _past_values(z, index, HISTORY_STEPS + window - 1)
    # The first window − 1 values of a running mean may have short windows, so they are left out.
    counts = np.maximum(unbroken - (window - 1), 1)
    end_time = time[index] + system.observation.to_window_end
    blocks, error_factors, error_index = kalman.estimate(
        system, past[:, :HISTORY_STEPS], counts, end_time, lacking, interval
    )

    state = blocks[:, 0]
    amplitude, _ = system.noise.state_factor(state.T)
    means_latest_first = blocks[:, 2:-1]
    return Starts(
        state=state,
        time=end_time,
        noise=blocks[:, 1] / amplitude.T,
        noise_variance=np.zeros(len(index)),
        recent_means=means_latest_first[:, ::-1],
        error_index=error_index,
        error_factors=error_factors,
    )


def _past_values(series: Array, index: Array, length: int) -> tuple[Array, Array]:
    """Return the last `length` rows of a series (time, n) up to each `index`, and their counts.

    The rows are (start, length, n), latest first, with NaN before the series begins. A start's
    count is the number of its rows before the first that has a NaN.
    """
    padded = np.vstack([np.full((length, series.shape[1]), np.nan), series])
    past = padded[index[:, None] + length - np.arange(length)]
    complete = ~np.isnan(past).any(axis=2)
    unbroken = np.logical_and.accumulate(complete, axis=1)
    return past, np.count_nonzero(unbroken, axis=1)
