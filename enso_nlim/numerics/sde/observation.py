"""How a sample is made from the continuous path: as a snapshot, or as a mean over a window."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .. import Array
from .noise import covariance_of_step_means

CELLS_PER_INTERVAL = 32
"""Integrals over a window cut each interval into this many cells, and err by under 0.1 %."""


@dataclass(frozen=True)
class Observation:
    """The averaging that the samples went through. It is false in an `if` for snapshots.

    Attributes
    ----------
    interval
        The sampling interval Δt. A sample's own interval is centred on its time.
    window
        The number of intervals that a sample is the mean over: 0 for snapshots, 1 for monthly
        means, and 3 for their three-month running mean.
    ahead
        How many of those intervals follow the sample's own: 1 for a centred window of 3, and 0
        for a trailing one.
    """

    interval: float = 0.0
    window: int = 0
    ahead: int = 0

    def __bool__(self) -> bool:
        return self.window > 0

    def __str__(self) -> str:
        if self.window == 0:
            return "snapshots"
        if self.window == 1:
            return "means over each interval"
        alignment = "centred" if self.ahead else "trailing"
        return f"{alignment} means over {self.window} intervals"

    @property
    def errors_per_sample(self) -> int:
        """The number of independent measurement errors that a sample is the mean of."""
        return max(self.window, 1)

    @property
    def length(self) -> float:
        """The duration of the window."""
        return self.window * self.interval

    @property
    def to_window_end(self) -> float:
        """The time from a sample to the end of its window."""
        return (self.ahead + 0.5) * self.interval if self else 0.0

    @property
    def to_window_middle(self) -> float:
        """The time from a sample to the middle of its window."""
        return self.to_window_end - self.length / 2

    def running_mean(self, means: Array, axis: int = -1) -> Array:
        """Return the samples, from the means over single intervals along `axis`.

        Only whole windows count, so the result is window − 1 shorter.
        """
        if self.window < 2:
            return means
        means = np.moveaxis(means, axis, 0)
        count = len(means) - self.window + 1
        total = means[:count].copy()
        for k in range(1, self.window):  # In place, as a stack of the shifted copies can be huge.
            total += means[k : k + count]
        return np.moveaxis(total / self.window, 0, axis)

    def samples_of(self, path: Array, steps_per_interval: int) -> Array:
        """Return the samples (..., sample) of a finely stepped path (..., step).

        The mean over each interval is taken by the trapezoid rule.
        """
        step_means = (path[..., 1:] + path[..., :-1]) / 2
        by_interval = step_means.reshape(*path.shape[:-1], -1, steps_per_interval)
        return self.running_mean(by_interval.mean(axis=-1))

    @property
    def kernel(self) -> Array:
        """The weight that each cell's noise has in the difference of two successive samples.

        Two snapshots differ by the noise over the one interval between them. For means, that box
        is convolved with the window, and so is window + 1 intervals long. The weights sum to one.
        """
        weights = np.ones(CELLS_PER_INTERVAL)
        if self:
            weights = np.convolve(weights, np.ones(self.window * CELLS_PER_INTERVAL))
            # Those are the weights at the cells' edges. A cell takes the mean of its two.
            weights = np.convolve(weights, [1, 1])
        return weights / weights.sum()

    def noise_autocovariance(self, gamma: float, lags: int) -> Array:
        """Return the autocovariance of η weighted by `kernel`, at 0 to lags − 1 intervals.

        At lag l it is Σ_ij k_i k_j c(|i − j + l · cells|), where k is the kernel, and c(m) is the
        covariance of the means of η over two cells that are m apart.
        """
        overlap = _kernel_autocorrelation(self)
        shifts = np.arange(len(overlap)) - len(overlap) // 2
        cells_apart = np.abs(shifts + CELLS_PER_INTERVAL * np.arange(lags)[:, None])

        cell = self.interval / CELLS_PER_INTERVAL
        covariances = covariance_of_step_means(gamma, cell, cells_apart.max() + 1)
        return covariances[cells_apart] @ overlap


@lru_cache(16)
def _kernel_autocorrelation(observation: Observation) -> Array:
    return np.correlate(observation.kernel, observation.kernel, "full")
