"""The equation averaged as the data were, for samples that are means over w intervals.

A method that takes such means for snapshots is biased, for two reasons. This method removes each.

1. A mean x̄_t overlaps the noise that drives the next difference. With the residual

       r_t = (x̄_{t+1} − x̄_t)/Δt − Θ (ψ(x̄_t) + ψ(x̄_{t+1}))/2,

   r_t is the noise over the windows of both samples. So it is correlated with x̄_t, but not with
   x̄_{t−w}, whose window ends before theirs begin. The instruments are therefore lagged by w. That
   removes most of the bias, and is done in this module. For coloured noise the innovation is
   r_{t+1} − ρ r_t, as in the integral method. Q follows from the variance of r, which the known
   averaging has reduced by a known factor.

2. A product of means is not the mean of a product, and two samples only approximate the path
   between them. `fit/averaging_bias.py` measures what that leaves in a simulation, and removes it.

With w = 0 the method serves snapshots too.
"""

from functools import cached_property

import numpy as np
from scipy import linalg

from .. import Array
from ..record import Record
from ..sde.observation import CELLS_PER_INTERVAL
from ..sde.system import System
from .base import Estimator, GammaCriterion, Request
from .moments import Moments

EARLIER_SAMPLES = 2
"""An instrument is extrapolated with this many earlier samples. More would gain under 1 %."""
SMOOTH_WEIGHTS = np.array([3, 2, 1]) / 6
LEAST_STRENGTH = 25
"""The least signal-to-noise ratio of an instrument. Below it, errors are far from normal."""
LONGEST_WINDOW = 0.75
"""A window that covers this share of a harmonic's period has averaged most of it away."""


class Means(Estimator):
    """The estimator for time means, such as monthly data, whether smoothed or not."""

    name = "means"
    gamma_criterion = GammaCriterion.PREDICTION
    allows_for_averaging = True
    stiffness_limit = 1.5
    remedy_if_coarse = "use means over shorter intervals"

    @classmethod
    def check(cls, options: Request) -> None:
        """Refuse harmonics that the averaging has removed from the data."""
        super().check(options)
        cycles_in_window = options.observation.length * options.harmonics / options.period
        if cycles_in_window > LONGEST_WINDOW * 1.001:  # The margin is for rounded intervals.
            raise ValueError(
                f"{options.observation} hide the seasons that seasonal={options.harmonics} asks "
                "for: use fewer harmonics, or data that are not smoothed"
            )

    @cached_property
    def instrument_weights(self) -> Array:
        """The weights, latest first, of the past samples that make the state in an instrument.

        The latest sample that may be used is a mean, and so lags behind the state at the end of
        its window. These weights give the best estimate of that state for a random walk: the
        latest sample, plus a regression on the differences before it. The estimate is closer to
        the terms that it serves as an instrument for, and still free of their noise.

        Extrapolation amplifies measurement errors, and the second differences of coloured noise
        amplify them again. With both, the instrument is a smooth average instead.
        """
        if self.has_errors and self.colored:
            return SMOOTH_WEIGHTS
        window = self.observation.window
        if window == 0:
            return np.ones(1)
        kernel = self.observation.kernel
        # For each difference, this is how long before the window's end each cell of noise lies.
        ages = np.arange(len(kernel)) + 0.5 + CELLS_PER_INTERVAL * np.c_[:EARLIER_SAMPLES]
        share_missed_by_mean = np.clip(1 - ages / (window * CELLS_PER_INTERVAL), 0, 1)
        covariance_with_target = share_missed_by_mean @ kernel
        autocovariance = self.step_autocovariance(0.0, EARLIER_SAMPLES) * self.interval
        regression = np.linalg.solve(linalg.toeplitz(autocovariance), covariance_with_target)
        weights = np.convolve(regression, [1, -1])
        weights[0] += 1
        return weights

    @property
    def offset(self) -> int:
        """The samples of the instrument come first, and y₀ starts a window after the last."""
        gap = self.observation.window
        if self.has_errors:  # Even a snapshot would share its error with the difference after it.
            gap = self.observation.errors_per_sample
        return len(self.instrument_weights) - 1 + gap

    @property
    def span(self) -> int:
        """The stencil reaches `ahead` samples further than its differences do.

        A centred running mean is shortened before a gap or the end, and so must not be used there.
        """
        steps = 2 if self.colored else 1
        return self.offset + steps + self.observation.ahead

    @property
    def delay(self) -> float:
        return super().delay + self.observation.to_window_middle

    def memory_weight(self, gamma: Array | float) -> Array | float:
        """Return c = Δt / (1 − ρ) as in the integral method, but zero wherever γ = 0."""
        return np.where(np.greater(gamma, 0), self.interval / self.one_minus_rho(gamma), 0.0)

    def rows(self, z: Array, time: Array) -> Array:
        """Return the rows, with F₀ = (ψ_t + ψ_{t+1})/2 and F₁ = (ψ_{t+2} − ψ_t)/2Δt.

        Here t is the sample at `offset`. The seasons in ψ_t are averaged over that sample's window.
        """
        terms = self.terms
        layout = self.layout
        averaging = self.observation
        rows = self.differences(z)
        stencils = rows.shape[-1]
        t = self.offset

        inputs = self._with_smoothed_forcing(z)
        middle = time + averaging.to_window_middle
        psi = terms.modulate(terms.features(inputs), middle, over=averaging.length)
        rows[layout.F0] = (_sample(psi, t, stencils) + _sample(psi, t + 1, stencils)) / 2
        if self.colored:
            change = _sample(psi, t + 2, stencils) - _sample(psi, t, stencils)
            rows[layout.F1] = change / (2 * self.interval)
        rows[layout.psi] = self._instruments(inputs, time, stencils)

        # The rows do not use every sample of a stencil, so a gap need not show in them.
        present = np.asarray(~np.isnan(z).any(axis=0))
        if not present.all():
            by_sample = [_sample(present, k, stencils) for k in range(self.span + 1)]
            rows[:, ~np.all(by_sample, axis=0)] = np.nan
        return rows

    def _with_smoothed_forcing(self, z: Array) -> Array:
        """Return the inputs with the data's running mean applied to the forcing too."""
        averaging = self.observation
        if not self.terms.forcings or averaging.window < 2:
            return z
        smoothed = averaging.running_mean(z[self.terms.n :])
        first = averaging.window - 1 - averaging.ahead
        inputs = z.copy()
        inputs[self.terms.n :, ..., first : first + smoothed.shape[-1]] = smoothed
        return inputs

    def _instruments(self, inputs: Array, time: Array, stencils: int) -> Array:
        """Return ψ (feature, ..., stencil) of the lagged state, and of the forcing with no lag.

        The noise does not affect the forcing, which can therefore be its own instrument.
        """
        terms = self.terms
        x = inputs[: terms.n]
        forcing = inputs[terms.n :]
        earliest_first = self.instrument_weights[::-1]
        state = sum(weight * _sample(x, k, stencils) for k, weight in enumerate(earliest_first))
        last_step = self.offset + 1 if self.colored else self.offset
        before = _sample(forcing, last_step, stencils)
        after = _sample(forcing, last_step + 1, stencils)
        phi = terms.features(np.concatenate([state, (before + after) / 2]))
        return terms.modulate(phi, time[:stencils])

    def step_autocovariance(self, gamma: float, lags: int) -> Array:
        """Return the autocovariance, in units of 2Q, of the noise over two samples' windows."""
        return self.observation.noise_autocovariance(gamma, lags)

    def harmonic_damping(self) -> Array:
        """Return the mean of each harmonic's cosine, weighted by the square of the kernel."""
        weights = self.observation.kernel**2
        cells_from_middle = np.arange(len(weights)) - (len(weights) - 1) / 2
        time = cells_from_middle * self.interval / CELLS_PER_INTERVAL
        means = self.terms.annual_waves(time) @ weights / weights.sum()
        cosines = means[1::2]
        return np.append(1, np.repeat(cosines, 2))  # A sine is damped as much as its cosine.

    def noise_matrix(self, moments: Moments, theta: Array, gamma: float) -> Array:
        """Return Q from the residuals, also for a LIM: the covariance of means is not K(0)."""
        return self.noise_from_residuals(moments, theta, gamma)

    def warnings(self, system: System, record: Record, moments: Moments) -> list[str]:
        """Warn of weak instruments."""
        messages = []
        strength = self._instrument_strength(moments)
        if strength < LEAST_STRENGTH:
            messages.append(
                f"the instruments are weak (signal to noise {strength:.1f}, and {LEAST_STRENGTH} "
                "is needed): the state forgets too much within a window, so the coefficients "
                "cannot be trusted. Use shorter means, a longer record or fewer variables"
            )
        return messages

    def _instrument_strength(self, moments: Moments) -> float:
        """Return (N / w) · R² / (1 − R²), for the direction of the state that is least remembered.

        R is the least canonical correlation between the lagged state and the present one, and N is
        the number of stencils. What a forcing explains is taken out first, since a trend in both
        states would pass for memory.
        """
        row_numbers = np.arange(self.width)
        gram = moments.gram
        if self.terms.forcings:
            forcing_and_constant = slice(self.terms.state_columns.stop, self.terms.n_monomials)
            known = row_numbers[self.layout.psi][forcing_and_constant]
            regression, *_ = np.linalg.lstsq(gram[np.ix_(known, known)], gram[known])
            gram = gram - gram[:, known] @ regression
        past = row_numbers[self.layout.psi][self.terms.state_columns]
        present = row_numbers[self.layout.F0][self.terms.state_columns]
        past_covariance = gram[np.ix_(past, past)]
        present_covariance = gram[np.ix_(present, present)]
        cross_covariance = gram[np.ix_(present, past)]
        explained = cross_covariance @ np.linalg.solve(past_covariance, cross_covariance.T)
        R2 = linalg.eigvalsh(explained, present_covariance)[0]
        return float(moments.count * R2 / (1 - R2) / max(self.observation.window, 1))


def _sample(series: Array, k: int, stencils: int) -> Array:
    """Return sample k of every stencil, as (..., stencil), from a series (..., time)."""
    return series[..., k : k + stencils]
