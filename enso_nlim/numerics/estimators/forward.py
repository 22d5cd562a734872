"""The method of Lien & Ando: forward differences of the correlation functions at τ = 0⁺.

With φ = (x x, x, 1) and Θ = [B | A | C], gather the paper's correlation functions in two matrices:

    G(τ) = ⟨φ(t + τ) φ(t)ᵀ⟩,    which holds E, K, M and S;
    D(τ) = ⟨x(t + τ) φ(t)ᵀ⟩,    which holds E, K and M.

The White-nLIM's Eqs. (17) to (19), for E, K′ and M′, are the columns of

    Θ G = D′.

Coloured noise adds Z = √(2Q) ⟨η φᵀ⟩ to the equations for K′ and M′, Eqs. (23) and (25). It adds
−Z/γ to those for K″ and M″, Eqs. (24) and (26). So the unknown Z cancels in

    Θ (G + γ G′) = D′ + γ D″.

A LIM keeps only the columns of x. That leaves K′ = A K for white noise, Eq. (4), and
K″ = A K′ − (K′ − A K)/γ for coloured noise, Eq. (12).

In the terms of `base.py`: c = γ, and the means of F₀, F₁, y₀ and y₁ against ψ = φ(x_t) are G, G′,
D′ and D″.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import linalg

from .. import Array
from ..record import Block, Record
from ..sde.system import System
from ..sde.terms import Monomial, of_degree, with_divisors
from .base import Estimator, Request
from .moments import InstrumentMeans, Moments, RowLayout

LONG_STRETCH = 100
"""Each lag uses all of its own pairs only if the unbroken stretches average this many samples.

In shorter ones, two lags would differ more by their samples than by the lag itself.
"""
FEW_VARIABLES = 4
"""With more variables in the products, surplus equations would fit the noise of a short record."""
FAST_FORCING = 0.2
"""A fit warns if the forcing's change within a step may bias A by more than this share."""
ROUGH_FORCING = 0.1
"""It also warns if that change may take more than this share off F."""


class Forward(Estimator):
    """The paper's estimator. Its bias is of first order in Δt."""

    name = "forward"
    stiffness_limit = 0.35
    remedy_if_coarse = "method='integral' is less biased"

    @classmethod
    def check(cls, options: Request) -> None:
        """Refuse coloured noise whose amplitude depends on the state."""
        super().check(options)
        if options.state_noise and options.colored:
            raise ValueError(
                "forward differences cannot tell coloured, state-dependent noise from the drift: "
                "use method='integral' or method='means', or a white kind"
            )

    @classmethod
    def products_to_solve(cls, used: tuple[Monomial, ...], colored: bool) -> tuple[Monomial, ...]:
        """For coloured noise, add every pair of the variables that the drift's products involve.

        The coefficients of the added products stay zero. Their surplus equations offset much of
        the bias of the second difference.
        """
        involved = sorted({j for product in used for j in product})
        if not colored or len(involved) > FEW_VARIABLES:
            return used
        pairs = [(involved[j], involved[k]) for j, k in of_degree(len(involved), 2)]
        return with_divisors([*used, *pairs])

    @property
    def span(self) -> int:
        return 2 if self.colored else self.lag

    @cached_property
    def layout(self) -> RowLayout:
        return self._layout(F0_is_psi=True)

    def memory_weight(self, gamma: Array | float) -> Array | float:
        return gamma

    def rows(self, z: Array, time: Array) -> Array:
        """Return the rows, with ψ = F₀ = φ(x_t) and F₁ = dφ/dt.

        F₁ follows from y₀ by the product rule, which gives the paper's Sym(M′) and Sym(S′). Any
        seasons are those of the middle of the step.
        """
        terms = self.terms
        layout = self.layout
        dt = self.interval
        rows = self.differences(z)
        stencils = rows.shape[-1]
        now = z[..., :stencils]
        middle = time[:stencils] + dt / 2

        if terms.harmonics:
            phi = terms.features(now)
            rows[layout.psi] = terms.modulate(phi, middle)
        else:
            phi = terms.features(now, out=rows[layout.psi])

        if self.colored:
            velocity = (z[..., 1 : stencils + 1] - now) / dt
            phi_rate = terms.derivative(now, velocity)
            if terms.harmonics:
                next_psi = terms.modulate(phi + dt * phi_rate, middle + dt)
                rows[layout.F1] = (next_psi - rows[layout.psi]) / dt
            else:
                rows[layout.F1] = phi_rate
        return rows

    def measure(self, record: Record) -> Moments:
        """Return the moments with each lag over all of its own pairs, as in the paper's Eq. (6).

        That applies to the paper's own models in long stretches of data. Otherwise every lag is
        averaged over the same stencils.
        """
        moments = super().measure(record)
        stretches = [Block(*row) for row in record.stretches]
        stretches = [block for block in stretches if block.last - block.first > self.span]
        fragmented = len(stretches) > 1 and moments.count < LONG_STRETCH * len(stretches)
        if fragmented or moments.count == 0 or not self._has_the_papers_terms():
            return moments
        ends = [record.standardized_block(s._replace(first=s.last - 2)) for s in stretches]
        means = self._means_per_lag(moments, np.stack(ends, axis=2))
        return replace(moments, means=means, per_lag=True)

    def _has_the_papers_terms(self) -> bool:
        if self.terms.harmonics or self.terms.forcings:
            return False
        return all(len(product) == 2 for product in self.terms.products)

    def _means_per_lag(self, moments: Moments, ends: Array) -> InstrumentMeans:
        """Return G, D′, G′ and D″ from correlation functions whose lags each use every pair.

        The stencils leave out the end of each stretch: a short lag can use samples there that a
        long lag cannot. `ends` (n, 2, stretch) holds the last two samples of each stretch. With
        D_k = D(k Δt),

            D′ = (D₁ − D₀) / Δt,    D″ = (D₂ − 2 D₁ + D₀) / Δt².
        """
        terms = self.terms
        x = terms.state_columns
        dt = self.interval
        over_stencils = moments.means
        over_pairs, pairs = self._means_over_pairs(moments, ends)
        last_phi = terms.features(ends[:, 1])
        G = _extended_mean(over_pairs.psi, pairs, last_phi, last_phi)

        D0 = G[x]
        D1 = over_pairs.psi[x] + dt * over_pairs.y0
        D_slope = (D1 - D0) / dt
        if self.colored:
            D2 = over_stencils.psi[x] + 2 * dt * over_stencils.y0 + dt**2 * over_stencils.y1
            D_curvature = (D2 - 2 * D1 + D0) / dt**2
            # By the product rule, each factor of a monomial brings in one difference of lags.
            degrees = np.array([len(monomial) for monomial in terms.monomials])
            G_slope = over_pairs.F1 + degrees[:, None] * (over_pairs.psi - G) / dt
        else:
            D_curvature = over_stencils.y1.copy()  # These two have no rows for white noise.
            G_slope = over_stencils.F1.copy()

        # The column of φ = 1 is the mean balance 0 = B K + A E + C, Eqs. (17) and (22).
        for derivative in (D_slope, G_slope, D_curvature):
            derivative[:, -1] = 0
        return InstrumentMeans(psi=G, F0=G, y0=D_slope, F1=G_slope, y1=D_curvature)

    def _means_over_pairs(self, moments: Moments, ends: Array) -> tuple[InstrumentMeans, int]:
        """Return the means over every pair of successive samples, and the number of pairs.

        For white noise the stencils are those pairs. For coloured noise they are triples, and the
        last pair of each stretch is added here.
        """
        means = moments.means
        count = moments.count
        if not self.colored:
            return means, count
        phi = self.terms.features(ends[:, 0])
        velocity = (ends[:, 1] - ends[:, 0]) / self.interval
        phi_rate = self.terms.derivative(ends[:, 0], velocity)
        extended = means._replace(
            psi=_extended_mean(means.psi, count, phi, phi),
            y0=_extended_mean(means.y0, count, velocity, phi),
            F1=_extended_mean(means.F1, count, phi_rate, phi),
        )
        return extended, count + phi.shape[1]

    def noise_matrix(self, moments: Moments, theta: Array, gamma: float) -> Array:
        """Return Q (n, n), from the paper's closed forms where they apply."""
        if not (moments.per_lag and self.terms.nonlinear):
            return super().noise_matrix(moments, theta, gamma)
        Q = self.colored_Q0(moments, theta[:, 0], gamma) if gamma else self.white_Q(moments)
        return (Q + Q.T) / 2

    def white_Q(self, moments: Moments) -> Array:
        """Return −K′, whose symmetric part is Q by the White-nLIM's balance equation, Eq. (20)."""
        return -moments.means.y0[:, self.terms.state_columns]

    def colored_Q0(self, moments: Moments, theta: Array, gamma: float) -> Array:
        """Return Z_x − γ Z Θᵀ, whose symmetric part is the Colored-nLIM's Q₀ by Eq. (27).

        Eqs. (23) and (25) give Z = √(2Q) ⟨η φᵀ⟩ as D′ − Θ G, and Z_x is its columns for x.
        `theta` is (n, monomial).
        """
        Z = moments.means.y0 - theta @ moments.means.psi
        return Z[:, self.terms.state_columns] - gamma * Z @ theta.T

    def noise_from_residuals(self, moments: Moments, theta: Array, gamma: Array | float) -> Array:
        """Return Q from the residuals, or for white noise from the increments y₀ alone.

        The variance of the increments, without the drift, is what the paper's −Sym(K′) measures.
        """
        if self.colored:
            return super().noise_from_residuals(moments, theta, gamma)
        from_increments = super().noise_from_residuals(moments, np.zeros_like(theta), gamma)
        if not self.terms.forcings:
            return from_increments

        from_residuals = super().noise_from_residuals(moments, theta, gamma)
        A = theta[..., 0, self.terms.state_columns]
        Q = np.empty_like(from_increments)
        for index in np.ndindex(Q.shape[:-2]):
            Q[index] = self._unforced_Q(A[index], from_residuals[index], from_increments[index])
        return Q

    def _unforced_Q(self, A: Array, from_residuals: Array, from_increments: Array) -> Array:
        """Return the Q (n, n) that the increments would give if the forcing did not add to them.

        With G = I + A Δt, the residuals alone sustain the covariance K = G K Gᵀ + 2 Δt Q_r. Its
        increments give Q = Q_r + A K Aᵀ Δt / 2. Where A is unstable or nearly so, products rather
        than A confine the state, and the observed increments are kept.
        """
        dt = self.interval
        G = np.eye(len(A)) + A * dt
        if not np.isfinite(G).all() or np.abs(np.linalg.eigvals(G)).max() >= 1:
            return from_increments
        K = linalg.solve_discrete_lyapunov(G, 2 * dt * from_residuals)
        Q = from_residuals + A @ K @ A.T * dt / 2
        return (Q + Q.T) / 2 if np.trace(Q) < np.trace(from_increments) else from_increments

    def stiffness(self, system: System) -> float:
        """Return λ Δt (1 + γ λ), where λ is the fastest rate.

        The second difference, which γ multiplies, has a first-order bias of its own.
        """
        rate_times_interval = super().stiffness(system)
        return rate_times_interval * (1 + system.noise.gamma * rate_times_interval / self.interval)

    def warnings(self, system: System, record: Record, moments: Moments) -> list[str]:
        """Warn of a forcing that changes much within a step.

        The rows have the forcing at the start of each step, and so leave out the tendency F Δf / 2.
        That is compared with A z, which takes it up. It also shrinks F by the share var(Δf) / 4,
        for a forcing of unit variance.
        """
        messages: list[str] = []
        if system.forcing is None:
            return messages
        F = system.theta[:, 0, self.terms.state_columns.stop : -1]
        changes = np.diff(system.forcing.values, axis=0)
        left_out = changes @ F.T / 2
        A = system.jacobian()
        variance_of_Az = np.trace(A @ record.covariance @ A.T)
        biases_A = left_out.var(axis=0).sum() > FAST_FORCING**2 * variance_of_Az
        biases_F = changes.var(axis=0).max() / 4 > ROUGH_FORCING
        if biases_A or biases_F:
            messages.append(
                "the forcing changes too much from one sample to the next for forward differences, "
                f"which biases A and F: {self.remedy_if_coarse}"
            )
        return messages


def _extended_mean(mean: Array, count: int, rows: Array, phi: Array) -> Array:
    """Return ⟨rows φᵀ⟩ with more samples (the columns) added to a mean over `count` samples."""
    return (mean * count + rows @ phi.T) / (count + phi.shape[1])
