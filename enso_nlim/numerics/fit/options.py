"""The choices that define one fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from .. import Array
from ..estimators import Estimator, Forward
from ..estimators.base import GammaCriterion
from ..record import Record, make_ragged_record, make_record
from ..sde.forcing import Forcing
from ..sde.observation import Observation
from ..sde.terms import Monomial, Terms, of_degree
from .restriction import Relation


@dataclass(frozen=True)
class FitOptions:
    """The options of one fit, already checked. `enso_nlim.fit` has the users' forms of them.

    Attributes
    ----------
    nonlinear
        Whether the drift has products and a constant, as an nLIM does.
    gamma
        The noise's correlation time: 0 for white noise, or None to select it.
    method, lag
        The estimator, and the number of samples that its first difference spans.
    harmonics, period
        The number of annual harmonics, and the length of a year.
    relations
        The linear constraints on the coefficients.
    shrink
        The ridge penalty on each of the "harmonics", "cross" and "quadratic" terms.
    refine
        Whether to minimise over Q by simulation. With None, `refines` decides.
    window
        The longest γ and the longest lag in the selection of γ. None follows the data.
    seed
        The seed of every simulation within the fit.
    unit
        The name of the time unit, for messages.
    observation
        What is known of the data's averaging, whether or not the method allows for it.
    products
        The products that an nLIM may have. None means every pair.
    state_noise
        Whether the noise's amplitude depends on the state.
    forcings
        The number of forcing series.
    automatic
        Whether "auto" chose the model for forecasts. Its ensembles are then calibrated by default.
    saturation
        The standard deviations at which the factors of a product are clipped, if they are.
    measurement_error
        Each variable's standard deviation of error in the data's units, or None where it is to be
        fitted. It is empty if the samples are taken as exact.
    """

    nonlinear: bool
    gamma: float | None
    method: type[Estimator] = Forward
    lag: int = 1
    harmonics: int = 0
    period: float = 1.0
    relations: tuple[Relation, ...] = ()
    shrink: Mapping[str, float] = field(default_factory=dict)
    refine: bool | None = None
    window: float | None = None
    seed: int = 0
    unit: str = "time unit"
    observation: Observation = Observation()
    products: tuple[Monomial, ...] | None = None
    state_noise: bool = False
    forcings: int = 0
    automatic: bool = False
    saturation: float | None = None
    measurement_error: tuple[float | None, ...] = ()

    @property
    def colored(self) -> bool:
        return self.gamma != 0

    @property
    def classical_lim(self) -> bool:
        """Whether this is a stationary White-LIM, with nothing added and nothing constrained."""
        if self.nonlinear or self.colored or self.beyond_paper:
            return False
        return not (self.harmonics or self.relations or any(self.shrink.values()))

    @property
    def extensions(self) -> list[str]:
        """The keywords by which the model or its fit goes beyond the plain one."""
        is_used = {
            "seasonal": self.harmonics > 0,
            "constraints": bool(self.relations),
            "shrink": any(self.shrink.values()),
            "forcing": self.forcings > 0,
            "noise='state'": self.state_noise,
            "refine": bool(self.refine),
        }
        return [keyword for keyword, used in is_used.items() if used]

    @property
    def averaging(self) -> Observation:
        """The averaging that the method allows for: none, if it takes samples for snapshots."""
        return self.observation if self.method.allows_for_averaging else Observation()

    @property
    def beyond_paper(self) -> bool:
        """Whether the paper's selection of γ and its refinement of Q do not apply.

        γ is then selected by the prediction error, and intervals come from simulated records.
        """
        if self.state_noise or self.forcings or self.method.allows_for_averaging:
            return True
        return self.method.gamma_criterion is GammaCriterion.PREDICTION

    def candidate_products(self, n: int) -> tuple[Monomial, ...]:
        """Return the products of n variables that the drift may have, before any constraint."""
        if not self.nonlinear:
            return ()
        return of_degree(n, 2) if self.products is None else self.products

    def terms(self, n: int, products: tuple[Monomial, ...]) -> Terms:
        """Return the terms of a drift in n variables that has these products."""
        saturation = self.saturation if products else None
        return Terms(n, products, self.harmonics, self.period, self.forcings, saturation)

    def record_of(
        self,
        values: Array,
        interval: float,
        start: float,
        names: Sequence[str],
        forcing: Forcing | None,
    ) -> Record:
        """Return the record of `values` (member, time, n), as this method takes it."""
        if self.method.maximizes_likelihood:
            return make_ragged_record(values, interval, start, names)
        return make_record(values, interval, start, names, forcing)

    def known_error_variance(self, record: Record) -> Array:
        """Return the standardised variances (n) of the errors, with NaN for those to be fitted."""
        deviations = np.array(self.measurement_error or [0.0] * record.n, float)
        return np.asarray((deviations / record.scale) ** 2)

    def gamma_window(self, record: Record) -> float:
        """Return the longest γ, and the longest lag, that the selection of γ considers.

        By default that is twelve samples or two decorrelation times, whichever is longer.
        """
        return self.window or max(12, 2 * record.decorrelation_lag) * record.interval

    def refines(self, terms: Terms) -> bool:
        """Return whether Q is refined by simulation, for a drift with these terms.

        A stationary LIM never needs it, as its fluctuation-dissipation relation fixes the variance.
        Otherwise the default is the paper's, which refines where the noise is coloured.
        """
        if not (terms.nonlinear or terms.harmonics or terms.forcings):
            return False
        if self.refine is not None:
            return self.refine
        return self.colored and not self.beyond_paper

    def linear_model(self, gamma: float) -> "FitOptions":
        """Return the options of the LIM that this model extends: no products, and no priors."""
        return replace(self, nonlinear=False, gamma=gamma, relations=(), shrink={}, saturation=None)
