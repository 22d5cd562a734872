"""Tell white measurement error from the noise, by the autocovariance of the residuals.

Let each mean over an interval have an error e, which is white, with the diagonal covariance R. The
instruments of the means method lag, so they stay valid, and Θ needs no change. But the residual

    r_t = (x̄_{t+1} − x̄_t)/Δt − Θ (ψ(x̄_t) + ψ(x̄_{t+1}))/2

gains P ē_{t+1} − N ē_t, with P = I/Δt − A/2 and N = I/Δt + A/2. Here ē is the mean of the errors in
a sample's window. That adds to the variance of r, and takes from its covariance at the next lag,
where the noise adds to both. So error makes a record rougher, and hides the noise's colour.

For a given γ, the covariance of a run of residuals is linear in the entries a_k of Q and R:

    Σ = Σ_k a_k · basis_k.

They are chosen to maximise the Gaussian likelihood of each residual, given the few before it. That
is done by Fisher scoring, each step of which is a weighted least-squares fit of Σ (Anderson 1973).

References
----------
Anderson, T. W. (1973). Asymptotically efficient estimation of covariance matrices with linear
structure. Annals of Statistics, 1, 135-141.
"""

from typing import NamedTuple

import numpy as np

from .. import Array
from ..estimators import Estimator
from ..sde.matrices import matrix_function
from ..sde.system import System
from .equations import MomentEquations
from .table import RowTable

_EXTRA_PREDICTORS = (5, 28)
"""The least and the most past residuals, beyond a window's, from which one is predicted."""
_MOST_VALUES_IN_A_RUN = 100
_SHARE_OF_RUNS_KEPT = 0.7
"""Longer runs must leave this share of the shortest ones unbroken."""
_MOST_STEPS = 30
_TOLERANCE = 1e-10
"""The scoring stops when a step would add less than this to the log likelihood of one residual."""
_LEAST_NOISE = 1e-4
"""The eigenvalues of Q are kept above this share of what they would be without any error."""


class NoiseAndError(NamedTuple):
    """The standardised Q and R of one or more records, which are along any leading axes."""

    Q: Array
    """(..., n, n). It is indefinite if the errors leave no room for some of the noise."""
    error_variance: Array
    """The diagonal of R, as (..., n)."""
    standard_error: Array
    """That of each error variance at this γ, as (..., n). It is zero where R was given."""
    log_volume: Array
    """Half the log determinant of the error in predicting a residual, with any misfit added."""


def fit(
    equations: MomentEquations, table: RowTable, theta: Array, gamma: Array | float
) -> NoiseAndError:
    """Return Q and R for the records of `table`, given their Θ (..., n, wave, monomial) and γ."""
    estimator = equations.estimator
    n = equations.terms.n
    length, usable = _choose_runs(table)
    observed = _covariance_of_runs(table.residuals(theta), usable, length)

    A = theta[..., 0, equations.terms.state_columns]
    by_gamma = [estimator.residual_autocovariance(one, length) for one in np.ravel(gamma)]
    autocovariance_by_record = np.reshape(by_gamma, (*np.shape(gamma), length))
    of_noise = _basis_of_noise(autocovariance_by_record, n)
    of_error = _basis_of_error(estimator, A, length)
    of_noise = np.broadcast_to(of_noise, (*A.shape[:-2], *of_noise.shape[-3:]))
    basis = np.concatenate([of_noise, of_error], axis=-3)

    known = equations.options.known_error_variance(equations.record)
    Q_without_error = observed[..., :n, :n] / (2 * autocovariance_by_record[..., :1, None])
    return _maximize(observed, basis, Q_without_error, known, int(usable.sum()))


def _choose_runs(table: RowTable) -> tuple[int, Array]:
    """Return the number of residuals in a run, and which stencils begin an unbroken one.

    Large errors on a smooth signal take many residuals to predict. Too few would favour a short γ,
    which matters the more, the less the sampling error is. So runs grow with the record.
    """
    window = table.estimator.observation.window
    least, most = _EXTRA_PREDICTORS
    shortest = window + least + 1
    usable = table.unbroken_runs(shortest, "to tell measurement error from noise")
    extra = min(round(1.5 * usable.sum() ** (1 / 3)) - 7, most)
    longest = min(window + extra + 1, _MOST_VALUES_IN_A_RUN // table.estimator.terms.n)
    for length in range(longest, shortest, -1):
        longer = table.begin_runs(length)
        if longer.sum() >= _SHARE_OF_RUNS_KEPT * usable.sum():
            return length, longer
    return shortest, usable


def autocovariance(estimator: Estimator, system: System) -> Array:
    """Return what a system's errors add to each residual's autocovariance, as (lag, n).

    They add nothing at longer lags.
    """
    n = system.terms.n
    lags = estimator.observation.errors_per_sample + 1
    basis = _basis_of_error(estimator, system.jacobian(), lags)
    covariance = np.einsum("k,kij->ij", np.asarray(system.error_variance), basis)
    return np.diagonal(covariance[:, :n].reshape(lags, n, n), axis1=1, axis2=2)


def _covariance_of_runs(residuals: Array, usable: Array, length: int) -> Array:
    """Return the mean product of runs of residuals (..., n, stencil), each stacked oldest first."""
    shifted = [residuals[..., lag : lag + len(usable)] for lag in range(length)]
    runs = np.concatenate(shifted, axis=-2) * usable
    return np.asarray(runs @ runs.mT / usable.sum())


def _basis_of_noise(by_lag: Array, n: int) -> Array:
    """Return what each entry of Q's upper triangle adds to Σ, as (..., entry, run, run)."""
    length = by_lag.shape[-1]
    lags = np.abs(np.subtract.outer(np.arange(length), np.arange(length)))
    entries = _symmetric(np.eye(n * (n + 1) // 2), n)
    basis = np.einsum("...st,kij->...ksitj", 2 * by_lag[..., lags], entries)
    return np.asarray(basis.reshape(*basis.shape[:-4], length * n, length * n))


def _basis_of_error(estimator: Estimator, A: Array, length: int) -> Array:
    """Return what each variable's unit error variance adds to Σ, as (..., n, run, run).

    A is (..., n, n), and a run has `length` residuals.
    """
    n = A.shape[-1]
    window = estimator.observation.errors_per_sample
    # These are the weights (residual, error) of the errors in the earlier and the later sample.
    earlier = sum(np.eye(length, length + window, k) for k in range(window)) / window
    later = np.roll(earlier, 1, axis=1)
    P = np.eye(n) / estimator.interval - A / 2
    N = np.eye(n) / estimator.interval + A / 2
    response = np.einsum("te,...ik->...ktie", later, P) - np.einsum("te,...ik->...ktie", earlier, N)
    response = response.reshape(*A.shape[:-2], n, length * n, -1)
    return np.asarray(response @ response.mT)


def _symmetric(upper_triangle: Array, n: int) -> Array:
    """Return the symmetric matrices (..., n, n) that have these entries (..., entry)."""
    rows, columns = np.triu_indices(n)
    matrix = np.empty((*upper_triangle.shape[:-1], n, n))
    matrix[..., rows, columns] = upper_triangle
    matrix[..., columns, rows] = upper_triangle
    return matrix


def _maximize(
    observed: Array, basis: Array, start_Q: Array, known: Array, count: int
) -> NoiseAndError:
    """Maximise the likelihood of `count` runs, under R ≥ 0. `known` is NaN where R is sought."""
    n = len(known)
    rows, columns = np.triu_indices(n)
    floor = _LEAST_NOISE * np.linalg.eigvalsh(start_Q)[..., :1]
    is_given = np.append(np.zeros(len(rows), bool), ~np.isnan(known))
    is_error = np.arange(len(is_given)) >= len(rows)

    Q = start_Q
    R = np.broadcast_to(np.nan_to_num(known), start_Q.shape[:-1])
    for _ in range(_MOST_STEPS):
        positive_Q = matrix_function(lambda values: np.maximum(values, floor), Q)
        entries = np.concatenate([positive_Q[..., rows, columns], R], axis=-1)
        deviance, score, information = _conditional_deviance(observed, basis, entries, n)
        is_held = is_given | (is_error & (entries == 0) & (score <= 0))
        step = _solve_for_free(information, score[..., None], is_held)[..., 0]
        # An error that this step would make negative is held at zero, so that Q is not misled.
        is_held |= is_error & (entries == 0) & (step < 0)
        step = _solve_for_free(information, score[..., None], is_held)[..., 0]
        Q = _symmetric((entries + step)[..., : len(rows)], n)
        R = np.maximum((entries + step)[..., len(rows) :], 0)
        if np.max(np.sum(step * score, axis=-1)) < _TOLERANCE:
            break

    identity = np.broadcast_to(np.eye(len(is_given)), information.shape)
    covariance = _solve_for_free(information, identity, is_given) * 2 / count
    standard_error = np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1)[..., len(rows) :])
    return NoiseAndError(Q, R, standard_error, (deviance - n) / 2)


def _conditional_deviance(
    observed: Array, basis: Array, entries: Array, n: int
) -> tuple[Array, Array, Array]:
    """Return `_deviance` of a run's last residual: that of the run, less that of the others."""
    whole = _deviance(observed, basis, entries)
    past = _deviance(observed[..., :-n, :-n], basis[..., :-n, :-n], entries)
    return whole[0] - past[0], whole[1] - past[1], whole[2] - past[2]


def _deviance(observed: Array, basis: Array, entries: Array) -> tuple[Array, Array, Array]:
    """Return log det Σ + tr(Σ⁻¹ S), minus its gradient, and its expected Hessian.

    S is `observed`. With B_k = Σ⁻¹ · basis_k, the last two are tr(B_k (Σ⁻¹ S − I)) and tr(B_k B_l).
    """
    covariance = np.einsum("...k,...kij->...ij", entries, basis)
    inverse = np.linalg.inv(covariance)
    ratio = inverse @ observed
    weighted = inverse[..., None, :, :] @ basis
    deviance = np.linalg.slogdet(covariance).logabsdet + np.linalg.trace(ratio)
    score = np.einsum("...kij,...ji->...k", weighted, ratio - np.eye(ratio.shape[-1]))
    flat = (*weighted.shape[:-2], -1)
    return deviance, score, weighted.reshape(flat) @ weighted.mT.reshape(flat).mT


def _solve_for_free(information: Array, right: Array, is_held: Array) -> Array:
    """Solve information · x = right (..., entry, k), with x = 0 for the entries that are held."""
    is_free = ~is_held[..., None]
    matrix = np.where(is_free & is_free.mT, information, np.eye(is_held.shape[-1]))
    return np.linalg.solve(matrix, right * is_free)
