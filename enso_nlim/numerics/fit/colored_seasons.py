"""The seasons of coloured noise s(t) η, as the residuals show them.

A residual is the noise under a known kernel k, which is centred on the residual's time t:

    r_t = ∫ k(τ) s(t + τ) η(t + τ) dτ.

The seasons change the fit in three ways. Each follows from this integral, taken over short cells.

1. The memory. What η remembers of the past decays as exp(−τ/γ), and enters r_t in proportion to

       M_t = ∫ k(τ) exp(−τ/γ) s(t + τ) dτ.

   So the estimator's innovation (1 − b) r_t + b r_{t+1}, where b = c/Δt, cancels the memory only if
   each residual is first divided by its own M. Otherwise the growth of s is taken for drift.
   `seasonal_drift.py` solves for the drift with this innovation.

2. The variance. With u(τ) the innovation's weight on η, which includes s, its variance is

       V_t = ∫∫ u(τ) u(τ′) ⟨η(τ) η(τ′)⟩ dτ dτ′.

   The harmonics a of log s² solve ⟨h(t) (e²/V − 1)⟩ = 0, as in a gamma regression. V holds both
   the delay and the damping with which an innovation shows the seasons.

3. The annual mean. s changes within a residual, which lowers the mean of r² a little.

Each variable has its own s, and the correlations between the variables play no part.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from .. import Array
from ..estimators import Estimator
from ..sde.noise import covariance_of_step_means
from ..sde.observation import CELLS_PER_INTERVAL
from . import innovations

_DATES_PER_YEAR = 720
"""Times of year are rounded to this many dates, which include every half month."""
_MOST_SCORING_STEPS = 50
_SCORING_TOLERANCE = 1e-7


class Products(NamedTuple):
    """The sums, over the complete stencils of each date, that the seasons are fitted to."""

    sums: Array
    """The products of r_t and r_{t+1} with each other, as (2, 2, n, date)."""
    counts: Array
    """The number of stencils, as (date,)."""


class ColoredSeasons:
    """The equations at the top of this module, for stencils whose residuals lie at `times`.

    Stencils at the same time of year share their weights, which are computed once for each such
    date. In every method, `log_variance` holds the harmonics a (n, wave).
    """

    def __init__(self, estimator: Estimator, gamma: float, times: Array) -> None:
        terms = estimator.terms
        self._terms = terms
        date_length = terms.period / _DATES_PER_YEAR
        date_numbers = np.round(times / date_length).astype(int) % _DATES_PER_YEAR
        used_numbers, self._date_of_stencil = np.unique(date_numbers, return_inverse=True)
        dates = used_numbers * date_length

        cell = estimator.interval / CELLS_PER_INTERVAL
        kernel = _residual_kernel(estimator)
        self._kernels = _for_both_residuals(kernel)
        decay = np.exp(-cell / gamma) if gamma else 0.0
        memory = kernel * decay ** np.arange(len(kernel))
        self._memories = _for_both_residuals(memory / memory.sum())

        n_cells = len(kernel) + CELLS_PER_INTERVAL
        middle_cell = kernel @ np.arange(len(kernel))
        cell_times = dates[:, None] + cell * (np.arange(n_cells) - middle_cell)
        self._waves = terms.annual_waves(cell_times)  # (wave, date, cell)
        self._covariances = covariance_of_step_means(gamma, cell, n_cells)
        self._plain_weights = plain_weights(estimator, gamma)

        # For weak seasons, log V = a · (the mean of h over the cells, by their shares in V).
        plain = self._plain_weights @ self._kernels
        shares = plain * self._covariance_with_cells(plain)
        self._plain_variance = shares.sum()
        self._waves_in_variance = self._waves @ shares / shares.sum()  # (wave, date)

    def innovation_weights(self, log_variance: Array) -> Array:
        """Return the weights (2, n, stencil) of r_t and r_{t+1} that cancel the noise's memory."""
        return self._weights(self._amplitude(log_variance))[..., self._date_of_stencil]

    def innovation_amplitude(self, log_variance: Array) -> Array:
        """Return √V (n, stencil), relative to its value for noise without seasons."""
        s = self._amplitude(log_variance)
        return np.sqrt(self._innovation_variance(s, self._weights(s)))[:, self._date_of_stencil]

    def sum_products(self, residuals: Array) -> Products:
        """Sum the products of r_t and r_{t+1}, given as (2, n, stencil) with NaN in any gaps."""
        complete = ~np.isnan(residuals[0, 0])
        dates = self._date_of_stencil[complete]
        n_dates = self._waves.shape[1]
        values = residuals[..., complete]
        sums = np.empty((2, 2, self._terms.n, n_dates))
        for j, k, i in np.ndindex(sums.shape[:-1]):
            sums[j, k, i] = np.bincount(dates, values[j, i] * values[k, i], n_dates)
        return Products(sums, np.bincount(dates, minlength=n_dates))

    def fit(self, products: Products, start: Array | None = None) -> Array:
        """Return the harmonics a (n, wave), for which s² has an annual mean of one.

        Each step of Fisher's scoring adds the regression of e²/V − 1 on the waves as V shows them.
        """
        waves = self._waves_in_variance
        regression = waves.T @ np.linalg.pinv((waves * products.counts) @ waves.T, hermitian=True)
        log_variance = np.zeros((self._terms.n, self._terms.n_waves)) if start is None else start
        for _ in range(_MOST_SCORING_STEPS):
            s = self._amplitude(log_variance)
            weights = self._weights(s)
            squares = np.einsum("jid,kid,jkid->id", weights, weights, products.sums)
            squares /= self._innovation_variance(s, weights)
            squares *= products.counts.sum() / squares.sum(axis=1, keepdims=True)  # Divide by Q.
            step = (squares - products.counts) @ regression
            size = np.abs(step).max()
            log_variance = log_variance + step / max(1.0, size)  # A longer step could overshoot.
            if size < _SCORING_TOLERANCE:
                break
        return innovations.with_unit_mean(self._terms, log_variance)

    def annual_mean_Q(self, Q: Array, log_variance: Array, products: Products) -> Array:
        """Return Q (n, n) as an annual mean, given the Q that took s for one in the residuals."""
        kernel = self._kernels[0]
        relative = self._variance(kernel * self._amplitude(log_variance)) / self._variance(kernel)
        rms = np.sqrt(relative @ products.counts / products.counts.sum())
        return Q / np.outer(rms, rms)

    def extra_roughness(self, log_variance: Array) -> Array:
        """Return the factor (n,) by which the seasons raise ⟨(r_{t+1} − r_t)²⟩ / ⟨r_t²⟩."""
        s = self._amplitude(log_variance)
        first, second = self._kernels
        of_change, of_residual = (
            self._variance(kernel * s).mean(axis=1) / self._variance(kernel)
            for kernel in (second - first, first)
        )
        return of_change / of_residual

    def _amplitude(self, log_variance: Array) -> Array:
        """Return s as (n, date, cell)."""
        return np.exp(0.5 * np.tensordot(log_variance, self._waves, axes=1))

    def _weights(self, s: Array) -> Array:
        """Return the weights (2, n, date) of r_t and r_{t+1} in the innovation.

        Their common factor is free. It is chosen so that an innovation which is just one residual
        stays as it is, and so a short memory gives the same drift with seasons as without.
        """
        M = np.moveaxis(s @ self._memories.T, -1, 0)
        share_of_second = min(self._plain_weights[1], 1.0)
        common_factor = (1 - share_of_second) * M[0] + share_of_second * M[1]
        return self._plain_weights[:, None, None] * common_factor / M

    def _innovation_variance(self, s: Array, weights: Array) -> Array:
        """Return V (n, date), relative to its value for noise without seasons."""
        on_noise = np.tensordot(weights, self._kernels, axes=(0, 0))
        return self._variance(on_noise * s) / self._plain_variance

    def _variance(self, u: Array) -> Array:
        """Return the variance of Σ u η, for weights u (..., cell)."""
        return (u * self._covariance_with_cells(u)).sum(axis=-1)

    def _covariance_with_cells(self, u: Array) -> Array:
        """Return the covariance of Σ u η with the η of each cell, for weights u (..., cell)."""
        columns = u.reshape(-1, u.shape[-1]).T
        return linalg.matmul_toeplitz(self._covariances, columns).T.reshape(u.shape)


def plain_weights(estimator: Estimator, gamma: float) -> Array:
    """Return (1 − b, b), the weights of r_t and r_{t+1} in the innovation without seasons."""
    b = float(estimator.memory_weight(gamma)) / estimator.interval
    return np.array([1 - b, b])


def _residual_kernel(estimator: Estimator) -> Array:
    """Return k, the weight of each cell's noise in a residual. The weights sum to one."""
    step_weights = np.trim_zeros(estimator.step_weights)
    at_starts_of_steps = np.zeros((len(step_weights) - 1) * CELLS_PER_INTERVAL + 1)
    at_starts_of_steps[::CELLS_PER_INTERVAL] = step_weights
    return np.convolve(at_starts_of_steps, estimator.observation.kernel)


def _for_both_residuals(weights: Array) -> Array:
    """Return the weights (2, cell) of one residual, and the same weights one interval later."""
    one_interval = np.zeros(CELLS_PER_INTERVAL)
    return np.array([np.append(weights, one_interval), np.append(one_interval, weights)])
