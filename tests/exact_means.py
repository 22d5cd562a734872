"""Dense covariance matrices of a LIM's samples, by quadrature of its covariance function."""

import numpy as np
from scipy import linalg

NODES, WEIGHTS = np.polynomial.legendre.leggauss(24)


def covariance_of_samples(model, length, window):
    """Return the covariance of `length` exact samples, as flattened from (time, variable).

    `window` is 0 for snapshots, 1 for means, or the length of a running mean of those.
    """
    A, Q, gamma, dt = model.A.values, model.Q.values, model.gamma.item(), model.interval
    n = len(A)
    drift, intensity = A, 2 * Q
    if gamma:
        drift = np.block([[A, np.eye(n)], [0 * A, -np.eye(n) / gamma]])
        intensity = linalg.block_diag(0 * Q, 2 * Q / gamma**2)
    stationary = linalg.solve_continuous_lyapunov(drift, -intensity)

    def at(lag):
        K = (linalg.expm(drift * abs(lag) * dt) @ stationary)[:n, :n]
        return K if lag >= 0 else K.T

    def of_means(lag):
        shifts = (NODES + 1) / 2  # Two means overlap in a triangle of shifts.
        return sum(
            w / 2 * (1 - s) * (at(lag + s) + at(lag - s))
            for s, w in zip(shifts, WEIGHTS, strict=True)
        )

    count = length + max(window - 1, 0)
    by_lag = [(of_means if window else at)(lag) for lag in range(count)]
    rows = [
        [by_lag[t - s] if t >= s else by_lag[s - t].T for s in range(count)] for t in range(count)
    ]
    smoothing = _smoothing(length, window, n)
    return smoothing @ np.block(rows) @ smoothing.T


def covariance_of_errors(model, length, window):
    """Return that of the samples' errors, which were added before any running mean."""
    variances = model.measurement_error.values**2
    smoothing = _smoothing(length, window, len(variances))
    return (smoothing * np.resize(variances, smoothing.shape[1])) @ smoothing.T


def _smoothing(length, window, n):
    window = max(window, 1)
    weights = sum(np.eye(length, length + window - 1, k) for k in range(window)) / window
    return np.kron(weights, np.eye(n))
