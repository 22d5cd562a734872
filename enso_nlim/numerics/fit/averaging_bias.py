"""The removal of the bias that is left in a fit to time means, by indirect inference.

The means estimator (`estimators/means.py`) evaluates the drift at the means of the state. The true
change between two samples is the mean of the drift along the path. The two differ, because a
product of means is not the mean of a product, and because two samples only approximate the path
between them. Call their difference the discretisation error d:

    residual r = averaged noise + d.

The noise is uncorrelated with the instruments, but d is not, so it biases Θ. It also adds to the
variance of r, which biases Q.

The data cannot show d, since the path between their samples is unknown. A simulation can, since it
has the true drift at every step. It shows d apart from the noise, so a short run is enough:

1. Simulate the current system with fine steps, and average the run as the data were averaged.
2. Regress d on the instruments. Take that part out of the data's moments, and solve them again.
3. Rescale Q by the share of the residuals' covariance that is truly noise.

Measurement error biases Θ too, through the squares of the errors in the products, and it flattens
the seasons of the noise. The run measures both in the same way.

d depends on the system, so these steps are repeated until the system stops changing. The result is
the system whose simulated means would give the uncorrected fit (Gouriéroux et al. 1993).

References
----------
Anderson, D. G. (1965). Iterative procedures for nonlinear integral equations. Journal of the ACM,
12, 547-560.

Gouriéroux, C., Monfort, A. and Renault, E. (1993). Indirect inference. Journal of Applied
Econometrics, 8, S85-S118. doi:10.1002/jae.3950080507
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...errors import DivergenceError
from .. import Array
from ..estimators import Estimator
from ..sde.forcing import with_forcing
from ..sde.matrices import congruence
from ..sde.observation import Observation
from ..sde.system import System
from ..simulate import driver, forced_runs, long_runs
from . import innovations
from .colored_seasons import ColoredSeasons
from .equations import MomentEquations

NEGLIGIBLE_STIFFNESS = 0.3
"""Below this rate times Δt, the bias of a stationary linear drift is under 1 %."""
_NEGLIGIBLE_BEND = 0.25
"""The bias that a forcing causes is left if it is below this share of the sampling error."""
TOLERANCE = 0.02
"""The iteration stops when Θ and Q both change by less than this share."""
_MOST_ROUNDS = 12
_ROUNDS_MIXED = 4
"""Anderson's acceleration combines this many of the latest rounds."""
_MOST_STEPS_PER_INTERVAL = 200
_VALUES_IN_A_RUN = 1.2e6
"""A run's steps times the estimator's rows come to about this, which bounds its cost."""
_LEAST_STENCILS_PER_ROW = 40
_LEAST_YEARS = 3
"""Each member of a seasonal run lasts this long, so that the run has every season."""


class _Piece(NamedTuple):
    """Members of a run that share their times."""

    start: float
    """The time of the first sample."""
    intervals: int
    """The length of each member, in sampling intervals."""
    streams: Array
    """Each member's stream of random numbers."""


class _Bias(NamedTuple):
    """What the discretisation error d does to a fit."""

    regression: Array
    """The regression (n, feature) of d on the instruments."""
    noise_scaling: Array
    """The matrix T (n, n) for which T Q Tᵀ is free of the variance that d adds."""
    log_variance: Array
    """The harmonics (n, wave) to add to those of the noise's log variance."""


def remove_bias(equations: MomentEquations, uncorrected: System) -> System:
    """Return the system whose simulated means give the `uncorrected` fit.

    Raises
    ------
    DivergenceError
        If the system cannot be simulated, or the iteration does not converge.
    """
    estimator = equations.estimator
    if _bias_is_negligible(estimator, uncorrected):
        return uncorrected
    steps_per_interval = driver.count_steps(uncorrected, estimator.interval)
    if steps_per_interval > _MOST_STEPS_PER_INTERVAL:
        raise DivergenceError("the fitted rates are far beyond what the sampling resolves")

    # With long intervals, whole steps would overshoot.
    step_share = 1 / max(1, estimator.stiffness(uncorrected)) ** 2
    pieces = _plan_run(equations, uncorrected, steps_per_interval)
    system = uncorrected
    steps = []
    proposals = []
    for _ in range(_MOST_ROUNDS):
        bias = _measure_bias(equations, system, pieces, steps_per_interval)
        step = _corrected_drift(equations, uncorrected, bias) - system.theta
        steps.append(step)
        proposals.append(system.theta + step_share * step)
        theta = _anderson_mix(steps[-_ROUNDS_MIXED:], proposals[-_ROUNDS_MIXED:])

        previous_Q = system.noise.Q
        previous_seasons = system.noise.log_variance
        system = _with_corrected_noise(equations, uncorrected, theta, bias)
        change_of_Q = np.linalg.norm(system.noise.Q - previous_Q) / np.linalg.norm(system.noise.Q)
        change_of_theta = np.linalg.norm(step) / np.linalg.norm(theta)
        change_of_seasons = 0.0
        if system.error_variance is not None:  # Without errors, their bias is small from the start.
            change_of_seasons = np.abs(system.noise.log_variance - previous_seasons).max()
        if np.max([change_of_Q, change_of_theta, change_of_seasons]) < TOLERANCE:
            return system
    raise DivergenceError("its correction did not settle")


def _bias_is_negligible(estimator: Estimator, system: System) -> bool:
    """Return True for snapshots, and for a LIM whose samples follow its path closely."""
    if not system.observation:
        return True
    if system.terms.nonlinear or system.terms.harmonics:
        return False
    if _forcing_bends_path(estimator, system):
        return False
    return estimator.stiffness(system) < NEGLIGIBLE_STIFFNESS


def _forcing_bends_path(estimator: Estimator, system: System) -> bool:
    """Return whether a LIM's forcing changes so fast that d is not small beside the noise.

    A change Δf from one sample to the next bends the path, which gives d ≈ A F Δf Δt / 12. The
    noise averages out over the N samples, and d need not. So d is compared with the noise over √N.
    """
    if system.forcing is None:
        return False
    F = system.theta[:, 0, system.terms.state_columns.stop : -1]
    changes = np.diff(system.forcing.values, axis=0)
    error = changes @ (system.jacobian() @ F).T * estimator.interval / 12
    noise = system.noise
    noise_variance = 2 * np.diag(noise.Q) * estimator.residual_autocovariance(noise.gamma, 1)[0]
    return bool(np.any(np.sum(error**2, axis=0) > _NEGLIGIBLE_BEND**2 * noise_variance))


def _corrected_drift(equations: MomentEquations, uncorrected: System, bias: _Bias) -> Array:
    """Return the uncorrected Θ, plus its change when ⟨d ψᵀ⟩ is taken out of the data's moments."""
    gamma = uncorrected.noise.gamma
    moments = equations.moments
    corrected_moments = moments.without(bias.regression @ moments.means.psi)
    return uncorrected.theta + equations.solve(gamma, corrected_moments) - equations.solve(gamma)


def _anderson_mix(steps: list[Array], proposals: list[Array]) -> Array:
    """Return the combination of the proposals whose steps come closest to cancelling.

    This is the acceleration of Anderson (1965). Round k had the step `steps[k]`, and would have
    gone on to `proposals[k]`.
    """
    step_changes = np.diff(np.reshape(steps, (len(steps), -1)), axis=0).T
    proposal_changes = np.diff(np.reshape(proposals, (len(steps), -1)), axis=0).T
    weights, *_ = np.linalg.lstsq(step_changes, steps[-1].ravel())
    return proposals[-1] - (proposal_changes @ weights).reshape(proposals[-1].shape)


def _with_corrected_noise(
    equations: MomentEquations, uncorrected: System, theta: Array, bias: _Bias
) -> System:
    """Return the system with the drift `theta`, and the noise that goes with it.

    Q is scaled twice: as the data's residuals change with the drift, and to take out d.
    """
    estimator = equations.estimator
    noise = uncorrected.noise
    before = estimator.noise_from_residuals(equations.moments, uncorrected.theta, noise.gamma)
    after = estimator.noise_from_residuals(equations.moments, theta, noise.gamma)
    scaling = bias.noise_scaling @ congruence(before, after)
    Q = scaling @ noise.Q @ scaling.T
    log_variance = innovations.with_unit_mean(
        uncorrected.terms, noise.log_variance + bias.log_variance
    )
    return replace(uncorrected, theta=theta).with_noise(Q=Q, log_variance=log_variance)


def _measure_bias(
    equations: MomentEquations, system: System, pieces: list[_Piece], steps_per_interval: int
) -> _Bias:
    """Measure the discretisation error d in a run of `system`."""
    estimator = equations.estimator
    terms = system.terms
    extended = forced_runs.with_extended_forcing(system)
    by_piece = [_simulate_rows(equations, extended, piece, steps_per_interval) for piece in pieces]
    rows, noise_free_rows, measured_rows, time = (
        _end_to_end(parts) for parts in zip(*by_piece, strict=True)
    )
    unforced_theta = system.theta.copy()
    unforced_theta[..., terms.state_columns.stop : -1] = 0

    # Without the noise in y₀ and y₁, all that is left of a residual is d.
    residuals = estimator.residual_matrix(system.theta) @ rows
    error = estimator.residual_matrix(unforced_theta) @ noise_free_rows
    noise = residuals - error
    noise_scaling = congruence(residuals @ residuals.T, noise @ noise.T)

    # The moment equations concern the innovations, which differ from these for coloured noise.
    weight = estimator.memory_weight(system.noise.gamma)
    error_of_innovation = estimator.residual_matrix(unforced_theta, weight) @ noise_free_rows
    psi = rows[estimator.layout.psi]
    regression = error_of_innovation @ psi.T @ np.linalg.pinv(psi @ psi.T, hermitian=True)

    log_variance = np.zeros((terms.n, terms.n_waves))
    if terms.harmonics:
        next_residuals = estimator.residual_matrix(system.theta, estimator.interval) @ rows
        next_error = estimator.residual_matrix(unforced_theta, estimator.interval) @ noise_free_rows
        gamma = system.noise.gamma
        measured = estimator.residual_matrix(system.theta) @ measured_rows
        next_measured = estimator.residual_matrix(system.theta, estimator.interval) @ measured_rows
        with_error = _seasons_of(estimator, gamma, time, measured, next_measured)
        without_error = _seasons_of(estimator, gamma, time, noise, next_residuals - next_error)
        log_variance = without_error - with_error
    return _Bias(regression, noise_scaling, log_variance)


def _seasons_of(
    estimator: Estimator, gamma: float, time: Array, residuals: Array, next_residuals: Array
) -> Array:
    """Return the harmonics (n, wave) of log s² that r_t and r_{t+1}, each (n, stencil), show."""
    if not innovations.spans_two_residuals(estimator, gamma):
        return innovations.seasonal_log_variance(estimator, time, residuals.T[None])
    seasons = ColoredSeasons(estimator, gamma, time)
    return seasons.fit(seasons.sum_products(np.array([residuals, next_residuals])))


def _end_to_end(parts: tuple[Array, ...]) -> Array:
    """Join arrays along their last axis. A single one is not copied."""
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)


def _simulate_rows(
    equations: MomentEquations, system: System, piece: _Piece, steps_per_interval: int
) -> tuple[Array, Array, Array, Array]:
    """Return three sets of the estimator's rows (row, stencil) for a run, and their times.

    1. The rows with only that part of any measurement error that does not change with its sign.
    2. The same without noise: y₀ and y₁ are the differences of ∫ drift dt in place of those of the
       state. That drift leaves out any external forcing, whose mean the estimator has exactly.
    3. The rows as they would be measured.
    """
    estimator = equations.estimator
    averaging = system.observation
    path, step_times = _simulate_path(equations, system, piece, steps_per_interval)
    samples = averaging.samples_of(path, steps_per_interval)
    time = piece.start + averaging.interval * np.arange(samples.shape[-1])
    errors = _draw_errors(system, piece, equations.options.seed)
    rows = measured_rows = estimator.rows(
        with_forcing(samples + errors, system.forcing, time), time
    )
    if system.error_variance is not None:
        rows = (
            rows + estimator.rows(with_forcing(samples - errors, system.forcing, time), time)
        ) / 2
        rows[estimator.layout.psi] = measured_rows[estimator.layout.psi]

    dt = averaging.interval / steps_per_interval
    drift = system.unforced().drift_at(path, step_times)
    integral_of_drift = (np.cumsum(drift, axis=-1) - drift / 2) * dt  # The trapezoid rule
    moved_by_drift = averaging.samples_of(integral_of_drift, steps_per_interval)
    rows_of_drift = estimator.rows(with_forcing(moved_by_drift, system.forcing, time), time)
    noise_free_rows = rows.copy()
    for group in (estimator.layout.y0, estimator.layout.y1):
        noise_free_rows[group] = rows_of_drift[group]

    width, members, stencils = rows.shape
    residual_times = np.tile(time[:stencils] + estimator.delay, members)
    return (
        rows.reshape(width, -1),
        noise_free_rows.reshape(width, -1),
        measured_rows.reshape(width, -1),
        residual_times,
    )


def _draw_errors(system: System, piece: _Piece, seed: int) -> Array | float:
    """Return the errors (n, member, sample) of a piece's samples, the same in every round."""
    if system.error_variance is None:
        return 0.0
    generator = np.random.default_rng([seed, *piece.streams.tolist()])
    draws = generator.standard_normal((system.terms.n, len(piece.streams), piece.intervals))
    return system.observation.running_mean(np.sqrt(system.error_variance)[:, None, None] * draws)


def _simulate_path(
    equations: MomentEquations, system: System, piece: _Piece, steps_per_interval: int
) -> tuple[Array, Array]:
    """Return a run's state at every step, as (n, member, step), and the time of each step.

    The run begins with the window of the piece's first sample. Every round has the same seed.
    """
    averaging = system.observation
    dt = averaging.interval / steps_per_interval
    steps = piece.intervals * steps_per_interval + 1
    first_time = piece.start + averaging.to_window_end - averaging.length
    unaveraged = replace(system, observation=Observation(), error_variance=None)
    seed = equations.options.seed
    ensemble, skip = driver.spin_up(unaveraged, piece.streams, seed, dt, None, first_time - dt)
    run, _ = driver.run(unaveraged, ensemble, dt, 1, steps, skip=skip)
    return np.moveaxis(run, 2, 0), first_time + dt * np.arange(steps)


def _plan_run(equations: MomentEquations, system: System, steps_per_interval: int) -> list[_Piece]:
    """Return the pieces of a run that is like the record, and so feels the whole of any forcing.

    A forced run is copies of the record. If even one would cost too much, the members are spread
    evenly over the record instead.
    """
    record = equations.record
    members = long_runs.MEMBERS
    intervals = _intervals_per_member(equations.estimator, steps_per_interval)
    if record.forcing is None:
        return [_Piece(record.start, intervals, np.arange(members))]

    whole_record = record.length + system.observation.window - 1
    if whole_record <= members * intervals:
        spinup = driver.SPINUP_TIME_SCALES * system.slowest_time_scale / record.interval
        copies = forced_runs.count_copies(members * intervals, whole_record, spinup, members)
        return [_Piece(record.start, whole_record, np.arange(copies))]
    first_samples = np.linspace(0, whole_record - intervals, members).round()
    return [
        _Piece(record.start + first * record.interval, intervals, np.array([member]))
        for member, first in enumerate(first_samples)
    ]


def _intervals_per_member(estimator: Estimator, steps_per_interval: int) -> int:
    """Return the length of a run: cheap, but long enough for the regression and the seasons."""
    width = estimator.width
    values = max(_VALUES_IN_A_RUN / steps_per_interval, _LEAST_STENCILS_PER_ROW * width**2)
    affordable = int(values / width / long_runs.MEMBERS)
    needed = estimator.span + estimator.observation.window
    if estimator.terms.harmonics:
        needed += round(_LEAST_YEARS * estimator.terms.period / estimator.interval)
    return max(affordable, needed, 4 * estimator.span)
