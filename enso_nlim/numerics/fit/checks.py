"""Reasons to refuse a fit, or to doubt it."""

from typing import Any

import numpy as np

from .. import Array
from ..sde.system import System
from ..sde.terms import Basis
from . import moments
from .moments import Moments, Stencil
from .record import Record
from .solve import Solver

MAX_FEATURES = 2600
SINGULAR, ILL_CONDITIONED = 1e12, 1e5
WALL_SHARE = 0.01
COPIES = 0.999
"""A series and its anomaly correlate at least this well once each is preprocessed."""
COARSE = {"forward": 0.35, "integral": 1.0}
"""The rate times Δt past which a method's bias is of the order of 10 to 20 %."""


def require_size(basis: Basis) -> None:
    if basis.size > MAX_FEATURES:
        raise ValueError(
            f"each equation would have {basis.size} coefficients, and the limit is "
            f"{MAX_FEATURES}: use fewer variables or harmonics, or constraints"
        )


def require_samples(measured: Moments, solver: Solver) -> list[str]:
    """Refuse a record that cannot determine the coefficients, and note one that barely can."""
    unknowns, count = solver.unknowns, measured.count
    shrunk = solver.penalty is not None
    needed = max(24, solver.basis.n + 10) if shrunk else max(unknowns * 3 // 2, unknowns + 10)
    if count < needed:
        raise ValueError(
            f"too few samples: {count} runs of {measured.stencil.span + 1} consecutive samples "
            f"for {unknowns} coefficients in each equation; at least {needed} are needed. Use a "
            "longer record, fewer variables, constraints or shrink"
        )
    if not shrunk and count < 5 * unknowns:
        return [
            f"only {count} lagged pairs determine {unknowns} coefficients in each equation, so "
            "the fit cannot be trusted: consider constraints or shrink"
        ]
    return []


def require_rank(condition: float) -> None:
    if not condition < SINGULAR:
        raise ValueError(
            f"the drift's terms are collinear (condition number {condition:.1e}): a variable is a "
            "product of others or takes only two values, or some seasons have no data"
        )


def wall_doubts(share: float) -> list[str]:
    if share <= WALL_SHARE:
        return []
    return [
        f"the model spends {share:.1%} of its time beyond the wall, so the wall shapes its "
        "statistics: consider another radius, constraints or shrink"
    ]


def variance_doubts(run: Array) -> list[str]:
    """A run in standardised variables should have variances near one. {i} names variable i."""
    ratios = run.reshape(-1, run.shape[2]).var(axis=0)
    worst = int(np.argmax(np.abs(np.log(ratios))))
    if 2 / 3 < ratios[worst] < 3 / 2:
        return []
    return [
        f"the model's variance of {{{worst}}} is {ratios[worst]:.2f} times the observed, so its "
        "distributions cannot be trusted: consider shrink, refine=True or another gamma"
    ]


def doubts(
    system: System, Q0: Array, stencil: Stencil, record: Record, facts: dict[str, Any], unit: str
) -> list[str]:
    """What a user must know before publishing this fit."""
    notes = []
    if facts["condition"] > ILL_CONDITIONED:
        notes.append(
            f"the moment equations are ill-conditioned (condition number "
            f"{facts['condition']:.1e}), so the coefficients cannot be trusted: try constraints"
        )
    if facts["growth_rate"] >= 0:
        what = "a Floquet exponent" if system.basis.harmonics else "an eigenvalue"
        notes.append(
            f"A is unstable about the data's mean: {what} has real part "
            f"{facts['growth_rate']:.3g} per {unit}"
        )
    if (values := np.linalg.eigvalsh(Q0))[0] <= 0:
        notes.append(
            f"the estimated Q is indefinite ({(values <= 0).sum()} of its {len(values)} "
            "eigenvalues are not positive); they were raised to just above zero, and Q0 keeps "
            "the estimate"
        )
    rate = float(np.abs(system.eigenvalues).max())
    speed = rate * stencil.interval
    # The second difference, which γ multiplies, has a first-order bias of its own.
    excess = 1 + system.gamma * rate * (stencil.method == "forward")
    if speed * excess > COARSE.get(stencil.method, np.inf):
        remedy = (
            "method='integral' is less biased" if stencil.method == "forward" else "sample finer"
        )
        notes.append(
            f"the sampling is too coarse for the fitted rates (the fastest times Δt is "
            f"{speed:.2f}): {remedy}"
        )
    return notes + (_nyquist(system, stencil, record) if stencil.method == "logm" else [])


def _nyquist(system: System, stencil: Stencil, record: Record) -> list[str]:
    """Aliasing leaves the logarithm real, so look for it with the shortest lag."""
    lag = stencil.lag * stencil.interval
    turn = float(np.abs(system.eigenvalues.imag).max()) * lag
    shortest = Stencil(stencil.basis, "logm", False, stencil.interval)
    if stencil.lag > 1 and (measured := moments.measure(shortest, record)).count > stencil.width:
        left, right = (side[: record.n, : record.n] for side in measured.equations(0))
        green = np.eye(record.n) + stencil.interval * np.linalg.solve(left, right.T).T
        turn = max(turn, float(np.abs(np.angle(np.linalg.eigvals(green))).max()) * stencil.lag)
    if turn < 0.9 * np.pi:
        return []
    return [
        f"Nyquist problem: a mode turns {turn / (2 * np.pi):.2f} cycles within the lag, so its "
        "frequency is aliased or nearly so; use a shorter lag"
    ]


def copies(record: Record) -> list[str]:
    """Two variables that are nearly one. {i} stands for the name of variable i."""
    pairs = np.argwhere(np.triu(np.abs(record.covariance) > COPIES, 1))
    return [
        f"{{{i}}} and {{{j}}} are nearly two copies of one series, such as a quantity and its "
        "anomaly: drop one"
        for i, j in pairs[:1]
    ]


def data_doubts(record: Record, quadratic: bool, harmonics: int, year: float | None) -> list[str]:
    """What is amiss in the data themselves. {i} stands for the name of variable i."""

    def named(flags: Array) -> str:
        return ", ".join(f"{{{i}}}" for i in np.flatnonzero(flags)[:5])

    notes, total = copies(record), record.values[..., 0].size
    if record.count < total:
        notes.append(
            f"{total - record.count} of {total} samples are missing; they were not filled, and "
            "the fit uses the lagged pairs that exist"
        )
    if not quadratic and (offset := np.abs(record.center) > 0.5 * record.scale).any():
        notes.append(
            f"the mean of {named(offset)} is far from zero, which a LIM cannot hold; it was fitted "
            "to the departures from the mean, and C = −A · mean puts that back"
        )
    if year and not (quadratic and harmonics) and (cyclic := _annual_cycle(record, year)).any():
        notes.append(
            f"{named(cyclic)} still has an annual cycle, which this model cannot hold: remove it "
            "with preprocess or anomalies"
        )
    return notes


def _annual_cycle(record: Record, year: float) -> Array:
    """Whether two annual harmonics explain more of each variable than chance would."""
    years = record.count * record.interval / year
    if record.interval > year / 4 or record.values.shape[1] * record.interval < 2 * year:
        return np.zeros(record.n, dtype=bool)
    basis, total = Basis(1, harmonics=2, period=year), np.zeros((record.n, 4))
    size = max(1, round(year / record.interval)) * 50  # Fifty years of each member are enough.
    length = min(size, record.values.shape[1])
    waves = basis.cycle(record.start + record.interval * np.arange(length))[1:]
    count = 0
    for member in range(len(record.values)):
        z = record.block(member, 0, length)
        present = ~np.isnan(z).any(axis=0)
        total, count = total + z[:, present] @ waves[:, present].T, count + int(present.sum())
    years = min(years, count * record.interval / year)
    return 2 * ((total / max(count, 1)) ** 2).sum(axis=1) > 0.05 + 2 / max(years, 1)
