"""Measure the forecast error of a set of fit options by blocked cross-validation.

The record is cut into blocks of time. Each block is forecast by a model that was fitted without
it, and without a gap on either side, as Roberts et al. (2017, Ecography, 40, 913-929) recommend for
correlated data.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...errors import DivergenceError
from .. import Array
from ..estimators import Estimator
from ..estimators.moments import Moments
from ..fit import checks
from ..fit.closed_form import closed_form
from ..fit.equations import MomentEquations
from ..fit.options import FitOptions
from ..fit.restriction import touches_constant
from ..record import Record
from ..sde.system import ResolvedWall, System
from ..simulate import prediction
from ..simulate.forced_runs import with_extended_forcing
from ..simulate.starts import HISTORY_STEPS, Starts, infer_starts

FOLDS = 6
"""The number of blocks. Each must be at least as long as a forecast."""
PARTS_PER_FOLD = 2
"""A block's errors are summed in this many parts, whose scatter gives a standard error."""
MOST_STARTS_PER_FOLD = 500
"""A block with more samples than this is forecast from only some of them, to save time."""
_MOST_DECAY_TIMES_PER_STEP = 20
"""A fit fails if its fastest rate, times the sampling interval, is larger than this."""
_GOLDEN_FRACTION = 0.6180339887


class Fold(NamedTuple):
    """One block of time that is held out, and the record that is left to train on.

    Attributes
    ----------
    training
        The record, with NaN in the block and in the gaps on either side of it.
    starts
        The samples of the block that forecasts start from, as rows of (member, time).
    moments
        A cache of the moments of `training`, for each estimator that has measured them.
    """

    training: Record
    starts: Array
    moments: dict[Estimator, Moments]


class Gain(NamedTuple):
    """The relative decrease of the squared error from one model to another."""

    mean: float
    standard_error: float


class CrossValidation:
    """The folds of one record, in which any number of fit options can be scored.

    A fold's training data leave out its block, the `leads` samples after it, which its forecasts
    are verified against, and a third as many samples before it. The mean, the scales and the
    constant terms are those of the whole record.

    Parameters
    ----------
    record
        The whole record.
    wall
        The wall that each nonlinear model gets, if any.
    leads
        The forecasts run from 1 to this many samples ahead.
    scored
        The positions of the variables whose errors count.
    """

    def __init__(
        self, record: Record, wall: ResolvedWall | None, leads: int, scored: Array
    ) -> None:
        if record.length < FOLDS * leads:
            raise ValueError(
                f"too few samples to cross-validate: {record.length}, and at least "
                f"{FOLDS * leads} are needed"
            )
        self.record = record
        self.wall = wall
        self.leads = leads
        self.scored = scored
        self.z = record.standardized()
        self._whole_record_moments: dict[Estimator, Moments] = {}

        self.folds: list[Fold] = []
        for block in np.array_split(np.arange(record.length), FOLDS):
            starts = self._choose_starts(block)
            if len(starts):
                self.folds.append(Fold(self._record_without(block), starts, {}))

    def _choose_starts(self, block: Array) -> Array:
        """Return complete samples of a block of times, as rows of (member, time)."""
        complete = ~np.isnan(self.z[:, block, 0])
        starts = np.argwhere(complete) + [0, block[0]]
        if len(starts) > MOST_STARTS_PER_FOLD:
            return starts[np.unique(spread_positions(MOST_STARTS_PER_FOLD, len(starts)))]
        return starts

    def _record_without(self, block: Array) -> Record:
        """Return the record with NaN in a block of times, and in the gaps on either side of it."""
        first = max(0, block[0] - self.leads // 3)
        last = block[-1] + self.leads
        values = self.record.values.copy()
        values[:, first : last + 1] = np.nan
        complete = ~np.isnan(values).any(axis=2)
        return replace(self.record, values=values, count=int(complete.sum()))

    def sums_of_squares(self, options: FitOptions) -> Array | None:
        """Fit and forecast each fold, and return two sums of squares over the starts.

        The result is (2, part, lead, scored variable), with `PARTS_PER_FOLD` parts for each fold.
        Its first entry is Σ (forecast − z)², and its second is Σ z², which is the error of always
        forecasting the mean state. It is None if the fit or the forecast fails in any fold.
        """
        try:
            by_fold = [self._score_fold(options, fold) for fold in self.folds]
            sums = np.concatenate(by_fold, axis=1)
        except (ValueError, DivergenceError, np.linalg.LinAlgError):
            return None
        return sums[..., self.scored]

    def _score_fold(self, options: FitOptions, fold: Fold) -> Array:
        """Return one fold's sums of squares, as (2, part, lead, n)."""
        system = with_extended_forcing(self._fit_fold(options, fold))
        starts, truth = self.read_starts(system, fold.starts)
        # The infinite tolerance gives no start more than the first few members. Only very poor
        # candidates would need more, and they are rejected anyway.
        forecast = prediction.mean_forecast(
            system, starts, self.record.interval, self.leads, options.seed, math.inf
        )
        in_order_of_time = np.argsort(fold.starts[:, 1], kind="stable")
        squares = np.square([forecast - truth, truth])[:, in_order_of_time]
        parts = np.array_split(squares, PARTS_PER_FOLD, axis=1)
        return np.stack([np.nansum(part, axis=1) for part in parts], axis=1)

    def _fit_fold(self, options: FitOptions, fold: Fold) -> System:
        """Fit a system to a fold's training data, in closed form."""
        wall = self.wall if options.nonlinear else None
        equations = MomentEquations(fold.training, options, wall)
        estimator = equations.estimator
        if estimator not in fold.moments:
            fold.moments[estimator] = equations.moments
        equations.moments = fold.moments[estimator]
        checks.require_samples(equations.moments.count, estimator.span, equations.solver)

        system = closed_form(equations, options.gamma or 0.0, seasonal_noise=False).system
        if (options.nonlinear or options.forcings) and not touches_constant(options.relations):
            system = self._with_whole_record_constants(system, equations)
        if system.fastest_rate * self.record.interval > _MOST_DECAY_TIMES_PER_STEP:
            raise DivergenceError("the fitted drift is too fast to integrate")
        return system

    def _with_whole_record_constants(self, system: System, equations: MomentEquations) -> System:
        """Take the constant terms from the whole record, as a LIM takes its mean.

        Anomalies sum to zero, so a constant that is fitted without a block errs against that
        block. That would count against every quadratic or forced model.

        With c the features that are constant in z (one for each wave), this changes Θ[:, c] so that
        the whole record's equations (Θ · left)[:, c] = right[:, c] hold.
        """
        estimator = equations.estimator
        if estimator not in self._whole_record_moments:
            self._whole_record_moments[estimator] = estimator.measure(self.record)
        moments = self._whole_record_moments[estimator]
        left, right = estimator.equations(moments, system.noise.gamma)

        n_monomials = estimator.terms.n_monomials
        active = equations.solver.active_features
        constants = active[active % n_monomials == n_monomials - 1]  # The last monomial is 1.
        theta = system.theta.copy()
        moment_residual = (right - theta.reshape(len(theta), -1) @ left)[:, constants]
        change = np.linalg.solve(left[np.ix_(constants, constants)].T, moment_residual.T).T
        theta[:, : len(constants), -1] += change
        return replace(system, theta=theta)

    def read_starts(self, system: System, places: Array) -> tuple[Starts, Array]:
        """Return the starts at `places`, which are rows of (member, time), and what follows them.

        What follows is z (start, lead, n). It is NaN beyond the end of the record.
        """
        record = self.record
        members = places[:, :1]
        history = HISTORY_STEPS + system.observation.window

        # Each start gets a short series of its own, and these are laid end to end. So starts from
        # any members and times can be forecast in one call.
        samples = places[:, 1:] + np.arange(-history, self.leads + 1)
        inside = (samples >= 0) & (samples < record.length)
        z = self.z[members, np.where(inside, samples, 0)]
        z[~inside] = np.nan
        time = record.start + record.interval * samples.ravel()
        positions = np.arange(len(places)) * samples.shape[1] + history

        starts = infer_starts(system, z.reshape(-1, record.n), time, positions, record.interval)
        return starts, z[:, history + 1 :]


def spread_positions(count: int, among: int) -> Array:
    """Return `count` positions that are spread evenly over range(among). Some may repeat.

    They step by the golden ratio, and so visit every season, which a fixed stride might not.
    """
    fractions = np.arange(count) * _GOLDEN_FRACTION % 1
    return (fractions * among).astype(int)


def relative_error(squares: Array | None) -> float:
    """Return the mean squared error, relative to that of forecasting the mean state.

    `squares` is from `CrossValidation.sums_of_squares`. The ratio is taken for each scored
    variable, over all leads, and then averaged. Options that failed have an infinite error.
    """
    if squares is None:
        return math.inf
    error, reference = squares.sum(axis=(1, 2))
    return float(np.mean(error / reference))


def gain(current: Array, candidate: Array) -> Gain:
    """Return by how much `candidate` errs less than `current`, and the standard error of that.

    Both are from `CrossValidation.sums_of_squares`. With E the squared errors, and Ē their mean
    over the parts, the gain in one part of the record is

        Σ_variables mean_leads (E_current − E_candidate) / Ē_current.

    So each lead counts by its relative change. Variables add, so that those which a change leaves
    alone do not dilute it. The standard error treats the parts as independent.
    """
    current_errors, _ = current
    candidate_errors, _ = candidate
    typical = current_errors.mean(axis=0)
    relative_changes = (current_errors - candidate_errors) / np.where(typical > 0, typical, 1)
    gains = relative_changes.mean(axis=1).sum(axis=1)
    return Gain(float(gains.mean()), float(gains.std(ddof=1) / np.sqrt(len(gains))))
