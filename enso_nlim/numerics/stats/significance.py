"""The statistics that test B = 0 and γ = 0, and their values in records where the null is true."""

from typing import NamedTuple

import numpy as np

from .. import Array
from ..fit import checks, gamma_prediction
from ..fit.equations import MomentEquations, forcing_holds_annual_cycle
from ..fit.options import FitOptions
from ..fit.solve import Solver
from ..record import Record, make_record
from ..sde.system import System
from . import parametric
from .surrogate_records import surrogates


class NonlinearityStatistic:
    """A score statistic for B = 0: the share of the innovations that B explains, times N.

    The moment equations Θ · left = right of an nLIM are solved without its products. That leaves
    the residual R = right − Θ · left, of shape (n, feature), in the products' equations. With N
    stencils, the innovations e and the instruments ψ, the statistic is

        N · tr(⟨e eᵀ⟩⁻¹ R ⟨ψ ψᵀ⟩⁻¹ Rᵀ).

    These weights make it independent of units and offsets. `options` are those of the nLIM, with
    γ given. An instance is called with `record`, or with another of the same design.
    """

    def __init__(self, record: Record, options: FitOptions) -> None:
        equations = MomentEquations(record, options)
        steady_constant = forcing_holds_annual_cycle(equations.terms, record.forcing)
        unconstrained = Solver(equations.terms, has_constant=True, steady_constant=steady_constant)
        checks.require_samples(equations.moments.count, equations.estimator.span, unconstrained)
        self.features = unconstrained.active_features
        self.record = record
        self.estimator = equations.estimator
        self.gamma = options.gamma or 0.0

    def __call__(self, record: Record) -> float:
        """Return the statistic of one record."""
        estimator = self.estimator
        moments = estimator.measure(record)
        left, right = estimator.equations(moments, self.gamma)
        theta = self._solve_without_products(left, right)
        R = (right - theta @ left)[:, self.features]
        psi = moments.means.psi[np.ix_(self.features, self.features)]
        explained = R @ np.linalg.solve(psi, R.T)

        memory_weight = estimator.memory_weight(self.gamma)
        to_innovation = estimator.residual_matrix(theta[:, None], memory_weight)
        innovation_covariance = moments.covariance(to_innovation)
        return moments.count * float(np.trace(np.linalg.solve(innovation_covariance, explained)))

    def _solve_without_products(self, left: Array, right: Array) -> Array:
        """Return the Θ (n, feature) that has no products, and meets the other terms' equations."""
        terms = self.estimator.terms
        # The features run through the monomials once for each wave, and the products come first.
        linear = self.features[self.features % terms.n_monomials >= len(terms.products)]
        theta = np.zeros((terms.n, terms.n_features))
        theta[:, linear] = np.linalg.solve(left[np.ix_(linear, linear)].T, right[:, linear].T).T
        return theta

    def null_distribution(self, lim: System, count: int, seed: int) -> Array:
        """Return the statistic in `count` records from a LIM, which have the observed design."""
        observed = self.record
        names = [str(i) for i in range(observed.n)]
        statistics = []
        for z in surrogates(lim, observed, count, seed):
            simulated = make_record(z, observed.interval, observed.start, names, observed.forcing)
            statistics.append(self(simulated))
        return np.array(statistics)


class ColorTest(NamedTuple):
    """The evidence against γ = 0."""

    statistic: float
    null_distribution: Array
    """The statistic in each record from the white system."""
    best_gamma: float


def color_test(
    equations: MomentEquations, white_system: System, samples: int, seed: int
) -> ColorTest:
    """Compare the best γ with γ = 0, in the record and in `samples` records from `white_system`.

    `equations` must select γ. The statistic is twice the log likelihood ratio. For N samples of n
    variables, that is

        2 n N log(error at γ = 0 / least error),

    where the errors are those of predicting the next sample.
    """
    refits = parametric.simulate_and_refit(equations, white_system, samples, seed)
    candidates = gamma_prediction.candidates(equations)
    value_count = equations.record.n * equations.record.count

    def statistics(errors: Array) -> Array:
        _, least_errors = gamma_prediction.refined_minimum(candidates, errors)
        return 2 * value_count * np.log(errors[:, 0] / least_errors)

    return ColorTest(
        statistic=statistics(refits.observed.prediction_errors).item(),
        # The N of a simulated record is its own, which may be less than the observed.
        null_distribution=refits.length_ratio * statistics(refits.simulated.prediction_errors),
        best_gamma=refits.observed.gamma.item(),
    )
