"""A block bootstrap of the coefficients, from Gram matrices that are summed once."""

import math

import numpy as np

from .. import Array
from ..fit import moments
from ..fit.estimate import Problem
from ..sde import noise
from ..sde.system import System

MAX_BLOCKS, MIN_BLOCKS = 400, 8
"""More blocks would only cost memory, and fewer have too few distinct resamples."""
MEMORY = 1e9


def default_block(problem: Problem) -> int:
    """Twice the decorrelation time, in whole years if seasonal, but leaving enough blocks."""
    record, terms = problem.record, problem.terms
    length = max(2 * record.decorrelation, round(record.count ** (1 / 3)))
    length = max(min(length, record.count // 20), math.ceil(record.count / MAX_BLOCKS), 2)
    year = terms.period / record.interval
    return round(math.ceil(length / year - 1e-9) * year) if terms.harmonics else length


def _block_sums(problem: Problem, length: int) -> Array:
    estimator, record = problem.estimator, problem.record
    spans = list(record.spans(estimator.span, length))
    if len(spans) * estimator.width**2 * 8 > MEMORY:
        raise ValueError(
            f"the sums of {len(spans)} blocks would need more than {MEMORY / 1e9:.0f} GB: "
            "pass a longer block"
        )
    sums, size = (
        np.zeros((len(spans), estimator.width, estimator.width)),
        moments.block_size(estimator),
    )
    for total, (member, first, last) in zip(sums, spans, strict=True):
        for at in range(first, last - estimator.span, size):
            total += moments.gram(
                estimator, record, (member, at, min(at + size + estimator.span, last))
            )
    sums = sums[[moments.count(estimator, total) > 0 for total in sums]]
    if len(sums) < MIN_BLOCKS:
        raise ValueError(
            f"the record holds {len(sums)} blocks of {length} samples, and the bootstrap needs "
            f"{MIN_BLOCKS}: pass a shorter block"
        )
    return sums


def resample(
    problem: Problem, system: System, samples: int, length: int, seed: int
) -> tuple[Array, Array]:
    """Standardised Θ of each resample, and two sets of Q: (2, samples, n, n).

    Q varies as the residuals' covariance does. The closed forms would not serve: they contain
    sums that telescope in the record, but not in shuffled blocks. One set is centred on the
    system's Q. That may come from a balance or a refinement, whose own sampling error the
    residuals do not show, so the other set stays on the residuals' estimate.
    """
    sums, gamma = _block_sums(problem, length), system.noise.gamma
    flat = sums.reshape(len(sums), -1)

    def fitted(counts: Array) -> tuple[Array, Array]:
        measured = moments.matched(problem.estimator, (counts @ flat).reshape(sums.shape[1:]))
        theta = problem.solver.solve(measured, gamma)
        return theta, problem.estimator.residual_noise(measured, theta, gamma)

    theta, Q = fitted(np.ones(len(sums)))
    scaling = noise.congruence(Q, system.noise.Q)
    equal = np.full(len(sums), 1 / len(sums))
    draws = [fitted(c) for c in np.random.default_rng(seed).multinomial(len(sums), equal, samples)]
    thetas, noises = (np.array(part) for part in zip(*draws, strict=True))
    return thetas + (system.theta - theta), np.array([scaling @ noises @ scaling.T, noises])
