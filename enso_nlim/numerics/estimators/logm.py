"""The White-LIM of Penland (1989): A = log(K(τ) K(0)⁻¹)/τ, which is exact at any lag τ.

K(τ) K(0)⁻¹ is the Green function. Forward differences over the lag estimate (Green − I)/τ, so this
method solves the forward method's equations, and then takes the logarithm.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg

from .. import Array
from ..record import Record
from ..sde import linear
from ..sde.system import System
from .base import Estimator, Request
from .forward import Forward
from .integral import Integral
from .moments import Moments

NEARLY_ALIASED = 0.9 * np.pi
"""If a mode turns this far within the lag, sampling error may carry it past the Nyquist limit."""


class Logarithm(Forward):
    """The classical estimator of a stationary LIM with white noise."""

    name = "logm"
    has_lag = True
    stiffness_limit = np.inf  # The logarithm is exact for any step.

    @classmethod
    def check(cls, options: Request) -> None:
        """Refuse every model but the classical LIM."""
        if not options.classical_lim:
            raise ValueError(
                "method='logm' is for a plain 'white-lim': no constraints, seasons, shrink, "
                "forcing or state-dependent noise"
            )

    @classmethod
    def general_method(cls) -> type[Estimator]:
        return Integral

    def measure(self, record: Record) -> Moments:
        """Return K(0) and K(τ) over the same pairs, unlike the forward method."""
        return Estimator.measure(self, record)

    def drift(self, solution: Array) -> Array:
        """Return Θ with A = log(I + τ · solution)/τ."""
        tau = self.lag * self.interval
        x = self.terms.state_columns
        green = np.eye(self.terms.n) + tau * solution[:, 0, x]
        theta = solution.copy()
        theta[:, 0, x] = linear.logarithm(green, tau)
        return theta

    def noise_from_residuals(self, moments: Moments, theta: Array, gamma: Array | float) -> Array:
        """Return Q (n, n) from the covariance Σ of the errors x_{t+τ} − Green · x_t.

        Over the lag the noise builds up Σ = ∫ exp(As) 2Q exp(Aᵀs) ds. Integration by parts gives
        A Σ + Σ Aᵀ = Green 2Q Greenᵀ − 2Q, which is a discrete Lyapunov equation for Q.
        """
        tau = self.lag * self.interval
        x = self.terms.state_columns
        A = theta[:, 0, x]
        green = linalg.expm(A * tau)
        difference_quotient = np.zeros_like(theta)
        difference_quotient[:, 0, x] = (green - np.eye(len(A))) / tau
        A_Sigma = A @ moments.covariance(self.residual_matrix(difference_quotient)) * tau**2
        return linalg.solve_discrete_lyapunov(green, -(A_Sigma + A_Sigma.T) / 2)

    def warnings(self, system: System, record: Record, moments: Moments) -> list[str]:
        """Warn if a mode turns by nearly half a cycle, or more, within the lag."""
        angle = float(np.abs(system.eigenvalues.imag).max()) * self.lag * self.interval
        if self.lag > 1:
            # An aliased mode still has a real logarithm, so only a shorter lag can reveal it.
            angle = max(angle, self._largest_angle_in_one_sample(record) * self.lag)
        if angle < NEARLY_ALIASED:
            return []
        return [
            f"Nyquist problem: a mode turns {angle / (2 * np.pi):.2f} cycles within the lag, so "
            "its frequency is aliased or nearly so; use a shorter lag"
        ]

    def _largest_angle_in_one_sample(self, record: Record) -> float:
        """Return how far the fastest mode turns at lag 1, or zero if too few pairs exist."""
        moments = replace(self, lag=1).measure(record)
        if moments.count <= self.width:
            return 0.0
        x = self.terms.state_columns
        left, right = self.equations(moments, 0.0)
        difference_quotient = np.linalg.solve(left[x, x], right[:, x].T).T
        green = np.eye(record.n) + self.interval * difference_quotient
        return float(np.abs(np.angle(np.linalg.eigvals(green))).max())
