"""What an estimator is, and the moment equations that every estimator shares.

The model says that dx/dt − Θ · features is noise. The features are the monomials φ = (x x, x, 1),
each multiplied by any annual harmonics (see `sde/terms.py`). An estimator writes this with samples.
From each stencil, which is a short run of consecutive samples, it makes a column of these rows:

    y₀   the first difference of the state, which stands for dx/dt       (n rows)
    F₀   the features, at or averaged over the same time                 (a row for each feature)
    y₁   the second difference of the state                              (coloured noise only)
    F₁   the rate of change of the features                              (coloured noise only)
    ψ    the instruments: the features at a time that the stencil's noise cannot affect

The residual r = y₀ − Θ F₀ is the noise. White noise is uncorrelated with the instruments. Coloured
noise is not, because it remembers its past. Adding c times its rate of change cancels that memory,
and leaves the innovation

    e = (y₀ + c y₁) − Θ (F₀ + c F₁).

The moment equations are ⟨e ψᵀ⟩ = 0, which are linear in Θ. `Estimator.equations` builds them.

A new estimator subclasses `Estimator`. It sets `name`, and defines `span`, `rows` and
`memory_weight`. `integral.py` is the shortest example. The rest has defaults, which hold if y₀ is a
weighted sum of one-step differences, and F₀ stands for the features over those same steps.

Test a new estimator on a known nLIM, and look at Q as well as the drift. A stationary LIM takes its
Q from the data's covariance, and so would hide a fault in the residuals.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from typing import ClassVar, Protocol

import numpy as np

from .. import Array, threads
from ..record import BLOCK, Block, Record
from ..sde import linear
from ..sde.forcing import with_forcing
from ..sde.noise import averaged_covariance
from ..sde.observation import Observation
from ..sde.system import System
from ..sde.terms import Monomial, Terms
from .moments import InstrumentMeans, Moments, RowLayout

_VALUES_AT_ONCE = 4_000_000
"""The rows of one block hold at most about this many numbers."""
_SHORTEST_BLOCK = 256
_LONG_RECORD = 20 * BLOCK
_PARTIAL_SUMS = 8
"""A long record is summed in this many parts whatever the threads, so that it rounds alike."""


class GammaCriterion(Enum):
    """What the selection of γ minimises. `fit/gamma.py` computes each of them."""

    CORRELATIONS = auto()
    """The paper's misfit of the correlation function K(τ)."""
    CORRELATIONS_AND_RESIDUALS = auto()
    """That misfit, combined with the disagreement of two estimates of Q from the residuals."""
    PREDICTION = auto()
    """The error in predicting the next sample. It tries γ = 0 too."""


class Request(Protocol):
    """The options of a fit that an estimator may refuse. `fit/options.py` explains each."""

    @property
    def lag(self) -> int: ...
    @property
    def colored(self) -> bool: ...
    @property
    def state_noise(self) -> bool: ...
    @property
    def harmonics(self) -> int: ...
    @property
    def period(self) -> float: ...
    @property
    def observation(self) -> Observation: ...
    @property
    def classical_lim(self) -> bool: ...
    @property
    def nonlinear(self) -> bool: ...
    @property
    def extensions(self) -> list[str]: ...


@dataclass(frozen=True)
class Estimator(ABC):
    """One way to turn samples into moment equations.

    In every method, γ is one number, or an array over the leading axes of the moments.

    Attributes
    ----------
    terms
        The terms of the drift.
    colored
        Whether the noise is coloured, so that y₁ and F₁ are needed.
    interval
        The sampling interval Δt.
    lag
        The number of samples that the first difference spans.
    observation
        The averaging to allow for. It is "snapshots" unless `allows_for_averaging` is true.
    has_errors
        Whether the samples have white measurement errors, which only such a method allows for.
    """

    terms: Terms
    colored: bool
    interval: float
    lag: int = 1
    observation: Observation = Observation()
    has_errors: bool = False

    name: ClassVar[str]
    """What users pass as `method=`, and what a stored model records."""
    gamma_criterion: ClassVar[GammaCriterion] = GammaCriterion.CORRELATIONS
    """How γ is selected. With forcing or state-dependent noise it is always by PREDICTION, for
    which the means estimator stands in unless this one names that criterion itself."""
    allows_for_averaging: ClassVar[bool] = False
    """If true, the estimator is told how the data were averaged, and `fit/averaging_bias.py`
    corrects its result. If false, every sample is taken for a snapshot."""
    maximizes_likelihood: ClassVar[bool] = False
    """If true, `fit/maximum_likelihood.py` fits the model, and the moment equations do not."""
    has_lag: ClassVar[bool] = False
    """Whether users may choose `lag`."""
    stiffness_limit: ClassVar[float] = np.inf
    """Past this value of `stiffness`, the method's bias reaches 10 to 20 %, and a fit warns."""
    remedy_if_coarse: ClassVar[str] = "use data with a shorter time step"
    """The advice in that warning."""

    # What each estimator must define

    @property
    @abstractmethod
    def span(self) -> int:
        """The number of samples in a stencil after its first."""

    @abstractmethod
    def rows(self, z: Array, time: Array) -> Array:
        """Return the rows (row, ..., stencil) of the standardised samples z (input, ..., time).

        The inputs are the n variables, and then any forcings. Any middle axes are separate records.
        Stencil k starts at sample k, so there are `span` fewer stencils than samples.

        Start from `rows = self.differences(z)`, whose y0 and y1 you may keep or overwrite. Fill the
        groups psi, F0 and, for coloured noise, F1 of `layout`. The features at every sample, with
        their seasons, are `self.terms.modulate(self.terms.features(z), time)`. The constant
        instrument must be 1, and a stencil with a missing sample must hold some NaN.
        """

    @abstractmethod
    def memory_weight(self, gamma: Array | float) -> Array | float:
        """Return c, the multiple of y₁ and F₁ that cancels the memory of coloured noise."""

    # What an estimator can be asked to fit

    @classmethod
    def check(cls, options: Request) -> None:
        """Raise a ValueError if the method cannot fit a model with these options."""
        if options.lag != 1 and not cls.has_lag:
            raise ValueError("lag is an option of method='logm' only")

    @classmethod
    def products_to_solve(cls, used: tuple[Monomial, ...], colored: bool) -> tuple[Monomial, ...]:
        """Return the products that serve as instruments, given those that the drift has."""
        return used

    @classmethod
    def general_method(cls) -> type["Estimator"]:
        """Return the method that replaces this one for what it cannot do, such as products."""
        return cls

    # From samples to rows

    @property
    def offset(self) -> int:
        """The sample of a stencil at which y₀ starts."""
        return 0

    @cached_property
    def step_weights(self) -> Array:
        """The weight w_k in y₀ of each of a stencil's steps, y₀ = Σ w_k (x_{k+1} − x_k)/Δt.

        The residual holds each step's noise with that same weight. So the weights are read from
        `rows` itself, as its response to a jump of the state in each step.
        """
        jump = np.repeat([0.0, 1.0], self.span)
        z = np.tile(jump, (self.terms.n_inputs, 1))
        y0 = self.rows(z, np.zeros(len(jump)))[self.layout.y0]
        response = y0[0, ::-1]  # The first stencil has the jump in its last step.
        return response / response.sum()

    @cached_property
    def steps_in_residual(self) -> int:
        """The number of consecutive steps that y₀ spans, which is usually one."""
        return len(np.trim_zeros(self.step_weights))

    @property
    def delay(self) -> float:
        """The time from a stencil's first sample to the middle of its residual."""
        middles_of_steps = np.arange(self.span) + 0.5
        return float(self.step_weights @ middles_of_steps) * self.interval

    @cached_property
    def layout(self) -> RowLayout:
        """Where each group lies among the rows."""
        return self._layout(F0_is_psi=False)

    def _layout(self, F0_is_psi: bool) -> RowLayout:
        """Lay the groups end to end. If F₀ is the same as ψ, the two share their rows."""
        n = self.terms.n
        features = self.terms.n_features
        psi = slice(0, features)
        F0 = psi if F0_is_psi else _next_rows(psi, features)
        y0 = _next_rows(F0, n)
        F1 = _next_rows(y0, features if self.colored else 0)
        y1 = _next_rows(F1, n if self.colored else 0)
        return RowLayout(psi, F0, y0, F1, y1)

    @property
    def width(self) -> int:
        """The number of rows."""
        return self.layout.y1.stop

    def differences(self, z: Array) -> Array:
        """Return new rows (row, ..., stencil) in which only y₀ and y₁ are filled.

        With t the sample at `offset`,

            y₀ = (x_{t+lag} − x_t) / (lag · Δt),    y₁ = (x_{t+2} − 2 x_{t+1} + x_t) / Δt².
        """
        stencils = z.shape[-1] - self.span
        x = z[: self.terms.n, ..., self.offset :]
        rows = np.empty((self.width, *z.shape[1:-1], stencils))
        rows[..., :1] = np.nan  # This reveals a group that is never filled.
        y0 = rows[self.layout.y0]
        np.subtract(x[..., self.lag : self.lag + stencils], x[..., :stencils], out=y0)
        y0 *= 1 / (self.interval * self.lag)
        if self.colored:
            rows[self.layout.y1] = np.diff(x[..., : stencils + 2], 2) / self.interval**2
        return rows

    def rows_of_block(self, record: Record, block: Block) -> Array:
        """Return the rows (row, stencil) of one block of a record."""
        time = record.start + self.interval * np.arange(block.first, block.last)
        z = record.standardized_block(block)
        return self.rows(with_forcing(z, record.forcing, time), time)

    # From rows to moments

    def measure(self, record: Record) -> Moments:
        """Return the moments of a whole record, which is read a block at a time."""
        blocks = list(record.blocks(self.span, self.block_size))
        zero = np.zeros((self.width, self.width))

        def partial_sum(some_blocks: list[Block]) -> Array:
            return sum((self.gram_matrix(record, block) for block in some_blocks), zero)

        parts = _PARTIAL_SUMS if record.count > _LONG_RECORD else 1
        with threads.single_blas():
            sums = threads.parallel_map(partial_sum, [blocks[i::parts] for i in range(parts)])
        return self.moments_from(sum(sums, zero))

    @property
    def block_size(self) -> int:
        """The number of stencils whose rows are made at once."""
        return int(np.clip(_VALUES_AT_ONCE // self.width, _SHORTEST_BLOCK, BLOCK))

    def gram_matrix(self, record: Record, block: Block) -> Array:
        """Return Σ rows · rowsᵀ (row, row) over the complete stencils of a block."""
        rows = self.rows_of_block(record, block)
        if not record.complete:
            rows = rows[:, ~np.isnan(rows).any(axis=0)]
        return rows @ rows.T

    def stencil_count(self, sums: Array) -> int:
        """Return the number of stencils in a summed Gram matrix: the constant instrument's Σ 1²."""
        constant = self.terms.n_monomials - 1
        return round(sums[..., constant, constant].flat[0])

    def moments_from(self, sums: Array) -> Moments:
        """Return the moments from summed Gram matrices (..., row, row)."""
        count = self.stencil_count(sums)
        gram = sums / max(count, 1)
        means = InstrumentMeans(*(gram[..., group, self.layout.psi] for group in self.layout))
        return Moments(gram, count, means)

    # From moments to the drift

    def equations(self, moments: Moments, gamma: Array | float) -> tuple[Array, Array]:
        """Return the two sides of the moment equations, Θ · left = right.

            white noise:      Θ ⟨F₀ ψᵀ⟩          = ⟨y₀ ψᵀ⟩
            coloured noise:   Θ ⟨(F₀ + c F₁) ψᵀ⟩ = ⟨(y₀ + c y₁) ψᵀ⟩

        `left` is (..., feature, feature) and `right` is (..., n, feature). With the forward method
        c = γ, and these are the paper's Eqs. (4), (12), (17) to (19) and (22) to (26).
        """
        means = moments.means
        if not self.colored:
            return means.F0, means.y0
        c = np.asarray(self.memory_weight(gamma))[..., None, None]
        left = means.F0 + c * means.F1
        right = means.y0 + c * means.y1
        return left, right

    def drift(self, solution: Array) -> Array:
        """Return Θ, given the solution of the moment equations. Usually the two are the same."""
        return solution

    def one_minus_rho(self, gamma: Array | float) -> Array:
        """Return 1 − ρ, where ρ = exp(−Δt/γ) is the noise's correlation over one interval."""
        positive_gamma = np.maximum(gamma, 1e-9 * self.interval)
        return -np.expm1(-self.interval / positive_gamma)

    # From residuals to the noise

    def residual_matrix(self, theta: Array, weight: Array | float = 0.0) -> Array:
        """Return the matrix (..., n, row) that turns rows into (y₀ + c y₁) − Θ (F₀ + c F₁).

        `theta` is (..., n, wave, monomial), and c is `weight`. Zero gives the residual r, and
        `memory_weight` gives the innovation e.
        """
        layout = self.layout
        identity = np.eye(self.terms.n)
        by_feature = theta.reshape(*theta.shape[:-2], -1)
        matrix = np.zeros((*theta.shape[:-2], self.width))
        matrix[..., layout.y0] = identity
        matrix[..., layout.F0] = -by_feature
        if self.colored and np.any(weight):
            c = np.asarray(weight)[..., None, None]
            matrix[..., layout.y1] = c * identity
            matrix[..., layout.F1] = -c * by_feature
        return matrix

    def residual_autocovariance(self, gamma: float, lags: int) -> Array:
        """Return ⟨r_{t+k} r_tᵀ⟩ in units of 2Q, for k = 0, ..., lags − 1.

        That is Σ_ij w_i w_j c(k + i − j), with the `step_weights` w and `step_autocovariance` c.
        """
        steps = self.steps_in_residual
        if steps == 1:
            return self.step_autocovariance(gamma, lags)
        weights = np.trim_zeros(self.step_weights)
        steps_apart = np.abs(np.arange(lags)[:, None] + np.arange(1 - steps, steps))
        covariances = self.step_autocovariance(gamma, lags + steps - 1)
        return covariances[steps_apart] @ np.correlate(weights, weights, "full")

    def step_autocovariance(self, gamma: float, lags: int) -> Array:
        """Return the autocovariance of the noise in a difference over one step, in units of 2Q.

        Between snapshots, that noise is the mean of η over the step.
        """
        return np.array([averaged_covariance(gamma, self.interval, k) for k in range(lags)])

    def harmonic_damping(self) -> Array:
        """Return the share of each wave of white noise's seasonal variance that r still shows."""
        return np.ones(self.terms.n_waves)

    def noise_from_residuals(self, moments: Moments, theta: Array, gamma: Array | float) -> Array:
        """Return Q (..., n, n) from ⟨r rᵀ⟩ = 2Q · `residual_autocovariance` at lag 0."""
        variances = [self.residual_autocovariance(value, 1)[0] for value in np.ravel(gamma)]
        variance = np.reshape(variances, (*np.shape(gamma), 1, 1))
        return moments.covariance(self.residual_matrix(theta)) / (2 * variance)

    def noise_matrix(self, moments: Moments, theta: Array, gamma: float) -> Array:
        """Return Q (n, n) in closed form.

        A stationary LIM takes it from the fluctuation-dissipation relation, so that it has the
        observed covariance. Any other model takes it from its residuals.
        """
        terms = self.terms
        if terms.nonlinear or terms.harmonics or terms.forcings:
            return self.noise_from_residuals(moments, theta, gamma)
        x = terms.state_columns
        A = theta[:, 0, x]
        K = moments.means.psi[x, x]
        return linear.balancing_noise(A, K, gamma)

    # Warnings about the result

    def stiffness(self, system: System) -> float:
        """Return what the method's bias grows with: by default the fastest rate times Δt."""
        return self._rate_times_interval(system)

    def _rate_times_interval(self, system: System) -> float:
        return float(np.abs(system.eigenvalues).max()) * self.interval

    def warnings(self, system: System, record: Record, moments: Moments) -> list[str]:
        """Return the method's own warnings about a system that was fitted to these moments."""
        return []

    def sampling_warnings(self, system: System, allowance: float = 1) -> list[str]:
        """Return a warning if the `stiffness` is over `allowance` times the method's limit."""
        if self.stiffness(system) <= allowance * self.stiffness_limit:
            return []
        return [
            "the sampling is too coarse for the fitted rates (the fastest times Δt is "
            f"{self._rate_times_interval(system):.2f}): {self.remedy_if_coarse}"
        ]


def _next_rows(previous: slice, count: int) -> slice:
    return slice(previous.stop, previous.stop + count)
