"""Ornstein-Uhlenbeck noise averaged over steps, and repairs of its covariance."""

import math

import numpy as np

from .. import Array


def averaged_covariance(gamma: float, step: float, lag: int = 0) -> float:
    """The covariance of two step means of η, `lag` steps apart."""
    if gamma == 0:
        return 0.0 if lag else 1 / step
    u = step / gamma
    if lag:
        return math.expm1(-u) ** 2 * math.exp(-u * (lag - 1)) / (2 * gamma * u * u)
    if u < 1e-3:
        return (1 / 2 - u / 6 + u * u / 24 - u**3 / 120) / gamma
    return (u + math.expm1(-u)) / (gamma * u * u)


def step_weights(gamma: float, step: float) -> Array:
    """(ρ, √(1 − ρ²), a, b) for the exact update s' = ρ s + √(1 − ρ²) z.

    The step mean of η is an ARMA(1, 1) process, so a s + b s' has exactly its law for any
    step/γ, from one normal a step.
    """
    u = step / gamma if gamma else math.inf
    total = math.tanh(u / 2) / step
    product = (total - averaged_covariance(gamma, step)) / (-2 * math.expm1(-u))
    gap = math.sqrt(max(total - 4 * product, 0))
    a, b = (math.sqrt(total) - gap) / 2, (math.sqrt(total) + gap) / 2
    return np.array([math.exp(-u), math.sqrt(-math.expm1(-2 * u)), a, b])


def factor(Q: Array) -> Array:
    """A lower-triangular L with L Lᵀ = Q, also where Q is singular."""
    size = np.sqrt(np.diag(Q))
    unit = np.where(size > 0, size, 1)
    correlation = Q / np.outer(unit, unit) + np.diag(np.where(size > 0, 1e-11, 1))
    return size[:, None] * np.linalg.cholesky(correlation)


def clipped(Q: Array, floor: float = 1e-6) -> Array:
    """The nearest matrix whose eigenvalues are at least `floor` times the largest."""
    values, vectors = np.linalg.eigh((Q + Q.T) / 2)
    return (vectors * np.maximum(values, floor * np.abs(values).max())) @ vectors.T


def congruence(source: Array, target: Array) -> Array:
    """T with T · source · Tᵀ = target, for positive definite matrices."""

    def power(matrix: Array, exponent: float) -> Array:
        values, vectors = np.linalg.eigh(clipped(matrix, 1e-12))
        return (vectors * values**exponent) @ vectors.T

    return power(target, 0.5) @ power(source, -0.5)
