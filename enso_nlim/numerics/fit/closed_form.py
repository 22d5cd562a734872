"""The system that the moment equations give for one γ, without any simulation."""

from typing import NamedTuple

import numpy as np

from .. import Array
from ..sde.matrices import clip_eigenvalues
from ..sde.noise import Noise
from ..sde.system import System
from . import innovations, measurement_error, seasonal_drift, state_noise
from .equations import MomentEquations


class ClosedForm(NamedTuple):
    """A system, whose Q is positive definite, and Q₀ (n, n) as it was estimated."""

    system: System
    Q0: Array


def closed_form(
    equations: MomentEquations, gamma: float, *, seasonal_noise: bool = True
) -> ClosedForm:
    """Solve for the drift, and then estimate the noise from it.

    With `seasonal_noise=False`, the noise's amplitude is left constant even in a seasonal model.
    """
    record = equations.record
    seasonal = seasonal_noise and equations.terms.harmonics > 0
    if equations.options.state_noise:
        theta, Q0, S, log_variance = state_noise.fit_record(equations, gamma, seasonal)
    elif seasonal and innovations.spans_two_residuals(equations.estimator, gamma):
        theta, Q0, log_variance = seasonal_drift.fit_record(equations, gamma)
        S = None
    else:
        theta = equations.solve(gamma)
        Q0 = equations.estimator.noise_matrix(equations.moments, theta, gamma)
        S = None
        log_variance = np.zeros((record.n, equations.terms.n_waves))
        if seasonal:
            log_variance = _seasons_of_white_noise(equations, theta)

    error_variance = None
    if equations.options.measurement_error:
        Q0, error_variance, *_ = measurement_error.fit(equations, equations.table, theta, gamma)

    positive_definite = np.linalg.eigvalsh(Q0)[0] > 0
    Q = Q0 if positive_definite else clip_eigenvalues(Q0)
    system = System(
        terms=equations.terms,
        theta=theta,
        noise=Noise(Q, gamma, log_variance, S),
        center=record.center,
        scale=record.scale,
        wall=equations.wall,
        observation=equations.averaging,
        forcing=record.forcing,
        error_variance=error_variance,
    )
    return ClosedForm(system, Q0)


def _seasons_of_white_noise(equations: MomentEquations, theta: Array) -> Array:
    """Return the harmonics (n, wave) of the log of the residuals' variance."""
    estimator = equations.estimator
    values = innovations.series(estimator, equations.record, estimator.residual_matrix(theta))
    times = innovations.residual_times(estimator, equations.record)
    return innovations.seasonal_log_variance(estimator, times, values)
