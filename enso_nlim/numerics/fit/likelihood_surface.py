"""The log likelihood near one LIM, in coordinates in which it is about equally curved every way.

An optimiser is quick in such coordinates, and one unit of each is roughly a standard error. With
Q = L Lᵀ for the reference system, the data's covariance K, and N samples that span a duration D,

    A = A₀ + L X K^(−1/2) √(2/D)        Q = L M Mᵀ Lᵀ

X has n² coordinates. M is lower triangular, and its coordinates over √N are its entries, or on the
diagonal their logarithms. Each error variance that is fitted, and γ, has a coordinate too.
"""

from dataclasses import replace

import numpy as np

from .. import Array
from ..record import Record
from ..sde import linear
from ..sde.matrices import matrix_function
from ..sde.system import System
from ..simulate import smoother
from . import likelihood_gradient
from .options import FitOptions

LEAST_GAMMA = 0.005
"""A shorter γ, in sampling intervals, cannot be told from white noise."""
_IMPOSSIBLE = 1e10
"""This stands for minus the log likelihood of an unstable system."""
_DIFFERENCE_STEP = 0.01


class Surface:
    """Minus the log likelihood of a record, as a function of coordinates that are 0 at `reference`.

    γ has the last coordinate if `options` leave it open.
    """

    def __init__(self, record: Record, options: FitOptions, reference: System) -> None:
        n = record.n
        self.reference = reference
        self.interval = record.interval
        self.z = samples_of(record, options)
        self._root_count = np.sqrt(np.count_nonzero(~np.isnan(self.z)) / n)
        self._L = np.linalg.cholesky(reference.noise.Q)
        whitening = matrix_function(lambda values: values**-0.5, record.covariance)
        self._whitening = whitening * np.sqrt(2 / record.interval) / self._root_count

        self.fitted_errors = np.flatnonzero(np.isnan(options.known_error_variance(record)))
        self._R = np.zeros(n) if reference.error_variance is None else reference.error_variance
        step_variance = 2 * np.diag(reference.noise.Q) * record.interval + 2 * self._R
        self._error_unit = step_variance[self.fitted_errors] / self._root_count
        self.fits_gamma = options.gamma is None
        self.gamma_unit = (reference.noise.gamma + record.interval / 2) / self._root_count
        self._longest_gamma = options.gamma_window(record)

        sizes = [n * n, n * (n + 1) // 2, len(self.fitted_errors), int(self.fits_gamma)]
        self.size = sum(sizes)
        self.of_A, self.of_Q, self.of_errors, self.of_gamma = np.split(
            np.arange(self.size), np.cumsum(sizes[:-1])
        )

    def bounds(self) -> Array:
        """Return the least and the greatest value of each coordinate, as (coordinate, 2)."""
        bounds = np.tile([-np.inf, np.inf], (self.size, 1))
        bounds[self.of_errors, 0] = -self._R[self.fitted_errors] / self._error_unit
        gammas = np.array([LEAST_GAMMA * self.interval, self._longest_gamma])
        bounds[self.of_gamma] = (gammas - self.reference.noise.gamma) / self.gamma_unit
        return bounds

    def system(self, x: Array) -> System:
        """Return the system at some coordinates."""
        reference = self.reference
        theta = reference.theta.copy()
        X = x[self.of_A].reshape(self._L.shape)
        theta[:, 0, reference.terms.state_columns] += self._L @ X @ self._whitening
        factor = self._L @ self._M(x)
        gamma = reference.noise.gamma + self.gamma_unit * x[self.of_gamma].sum()
        noise = replace(reference.noise, Q=factor @ factor.T, gamma=float(gamma))
        R = None if reference.error_variance is None else self.error_variance(x).clip(min=0)
        return replace(reference, theta=theta, noise=noise, error_variance=R)

    def error_variance(self, x: Array) -> Array:
        """Return the error variances (n) at some coordinates, even if they are negative."""
        R = self._R.copy()
        R[self.fitted_errors] += self._error_unit * x[self.of_errors]
        return R

    def _M(self, x: Array) -> Array:
        M = np.zeros_like(self._L)
        M[np.tril_indices(len(M))] = x[self.of_Q] / self._root_count
        np.fill_diagonal(M, np.exp(np.diag(M)))
        return M

    def __call__(self, x: Array) -> tuple[float, Array]:
        """Return minus the log likelihood of the standardised samples, and its gradient."""
        slope = np.zeros(self.size)
        with np.errstate(all="ignore"):  # An optimiser may try a step that overflows.
            system = self.system(x)
            if not np.isfinite(system.noise.Q).all() or linear.growth_rate(system) >= 0:
                return _IMPOSSIBLE, slope
            try:
                found = likelihood_gradient.evaluate(system, self.z, self.interval)
            except np.linalg.LinAlgError:
                return _IMPOSSIBLE, slope
        M = self._M(x)
        by_M = 2 * self._L.T @ found.by_Q @ self._L @ M
        np.fill_diagonal(by_M, np.diag(by_M) * np.diag(M))
        slope[self.of_A] = (self._L.T @ found.by_A @ self._whitening.T).ravel()
        slope[self.of_Q] = by_M[np.tril_indices(len(M))] / self._root_count
        slope[self.of_errors] = found.by_error_variance[self.fitted_errors] * self._error_unit
        slope[self.of_gamma] = found.by_gamma * self.gamma_unit
        if not np.isfinite([found.log_likelihood, *slope]).all():
            return _IMPOSSIBLE, np.zeros(self.size)
        return -found.log_likelihood, -slope

    def curvature(self, coordinates: Array) -> Array:
        """Return the Hessian at the reference, along some of the coordinates."""
        _, slope = self(np.zeros(self.size))
        steps = _DIFFERENCE_STEP * np.eye(self.size)[coordinates]
        hessian = np.array([self(step)[1] - slope for step in steps])[:, coordinates]
        return np.asarray(hessian + hessian.T) / (2 * _DIFFERENCE_STEP)


def samples_of(record: Record, options: FitOptions) -> Array:
    """Return z (member, time, n) with each variable's own gaps, as the likelihood takes it."""
    z = (record.values - record.center) / record.scale
    return smoother.without_short_windows(z, options.averaging)
