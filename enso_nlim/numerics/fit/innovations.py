"""Estimates of the noise: its covariance Q, and its seasonal amplitude."""

import numpy as np
from scipy import linalg

from .. import Array
from ..sde import linear, noise
from .moments import Moments, Stencil
from .record import Record


def from_residuals(moments: Moments, theta: Array, gamma: float) -> Array:
    """Q from the residuals, which are the noise averaged over a step."""
    stencil = moments.stencil
    step = stencil.interval * stencil.lag
    if stencil.method == "logm":  # Over the lag the noise builds up ∫ exp(As) 2Q exp(Aᵀs) ds.
        A, slopes = theta[:, 0, :-1], np.zeros_like(theta)
        green = linalg.expm(A * step)
        slopes[:, 0, :-1] = (green - np.eye(len(A))) / step
        loss = A @ moments.residual_covariance(slopes) * step**2
        return linalg.solve_discrete_lyapunov(green, -(loss + loss.T) / 2)
    if stencil.method == "forward" and not gamma:
        theta = np.zeros_like(theta)  # −Sym(K')/2 is the variance of the bare increments.
    return moments.residual_covariance(theta) / (2 * noise.averaged_covariance(gamma, step))


def from_changes(moments: Moments, theta: Array, gamma: float) -> Array:
    """A second estimate of a coloured Q, from r(t + 1) − r(t). It agrees at the true γ."""
    stencil, dt = moments.stencil, moments.stencil.interval
    same, following = (noise.averaged_covariance(gamma, dt, lag) for lag in (0, 1))
    change = stencil.mixture(theta, dt) - stencil.mixture(theta, 0)
    return change @ moments.products @ change.T / (4 * (same - following))


def covariance(moments: Moments, theta: Array, gamma: float) -> Array:
    """Q in closed form; for a Colored-nLIM, the paper's Q₀."""
    basis, means = moments.stencil.basis, moments.means
    x = basis.linear
    if not (basis.pairs or basis.harmonics):
        return linear.balancing_noise(theta[:, 0, x], means["psi"][x, x], gamma)
    if not moments.per_lag:
        return from_residuals(moments, theta, gamma)
    if gamma:
        Z = means["y0"] - theta[:, 0] @ means["psi"]
        Q = Z[:, x] - gamma * Z @ theta[:, 0].T
    else:
        Q = -means["y0"][:, x]
    return (Q + Q.T) / 2


def innovations(stencil: Stencil, record: Record, theta: Array, weight: float) -> Array:
    """The series (member, stencil, n) of residuals (weight 0) or innovations; NaN at gaps."""
    members, length, n = record.values.shape
    out, mixture = np.empty((members, length - stencil.span, n)), stencil.mixture(theta, weight)
    for member, first, last in record.spans(stencil.span):
        rows = stencil.of(record, member, first, last)
        values = np.where(np.isnan(rows).any(axis=0), np.nan, mixture @ rows)
        out[member, first : last - stencil.span] = values.T
    return out


def amplitude(stencil: Stencil, record: Record, theta: Array, gamma: float) -> Array:
    """Harmonics (n, waves) of the log of the noise variance, whose annual mean is one."""
    basis = stencil.basis
    out = np.zeros((basis.n, basis.waves))
    squares = innovations(stencil, record, theta, stencil.weight(gamma)) ** 2
    present = ~np.isnan(squares[..., 0])
    middle = np.nonzero(present)[1] + (1.0 if stencil.colored else 0.5)
    waves = basis.cycle(record.start + stencil.interval * middle)
    squares = squares[present].T / squares[present].mean(axis=0)[:, None]
    regression = np.linalg.pinv(waves)
    for _ in range(50):  # Fisher scoring of a gamma regression with a log link
        step = (squares * np.exp(-out @ waves) - 1) @ regression
        out += step / max(1.0, np.abs(step).max())
        if np.abs(step).max() < 1e-9:
            break
    year = basis.cycle(np.arange(96) / 96 * basis.period)
    out[:, 0] -= np.log(np.exp(out @ year).mean(axis=1))
    return out
