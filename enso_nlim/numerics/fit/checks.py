"""The reasons to refuse a fit, and the warnings about one that was made.

The core does not know the variables' names. In a warning, {i} stands for the name of variable i.
"""

from dataclasses import replace

import numpy as np

from .. import Array
from ..record import Block, Record
from ..sde.system import System
from ..sde.terms import Terms
from .solve import Solver

MAX_FEATURES = 2600
"""This allows forty variables' products with one harmonic, whose Gram matrix takes 0.5 GB."""
SINGULAR = 1e12
"""At this condition number, rounding swamps the solution."""
ILL_CONDITIONED = 1e5
"""At this condition number, sampling error swamps the solution."""
WALL_SHARE = 0.01
"""A model that spends more of its time than this beyond the wall owes its tails to the wall."""
VARIANCE_RATIO = 3 / 2
"""A model's variance should be within this factor of the observed."""
NEAR_COPY = 0.999
"""A series and its anomaly correlate at least this well once each is preprocessed."""
LARGE_MEAN = 0.5
"""A mean of more standard deviations than this suggests that the data are not anomalies."""

_SPARE_SAMPLES = 10
_LEAST_SAMPLES_IF_SHRUNK = 24
_TRUSTED_SAMPLES_PER_UNKNOWN = 5
_MOST_VARIABLES_NAMED = 5
_YEARS_FOR_ANNUAL_CYCLE = 50
_ANNUAL_CYCLE_SHARE = 0.05
"""An annual cycle matters if it explains this share of the variance, beyond what chance gives."""


def require_size(terms: Terms) -> None:
    """Refuse a drift with too many coefficients."""
    if terms.n_features > MAX_FEATURES:
        raise ValueError(
            f"each equation would have {terms.n_features} coefficients, and the limit is "
            f"{MAX_FEATURES}: use fewer variables or harmonics, or constraints"
        )


def require_samples(stencils: int, span: int, solver: Solver) -> list[str]:
    """Refuse a record that cannot determine the coefficients, and warn of one that barely can.

    The record has `stencils` complete runs of `span` + 1 samples.
    """
    unknowns = solver.unknowns
    shrunk = solver.penalty is not None
    if shrunk:
        needed = max(_LEAST_SAMPLES_IF_SHRUNK, solver.terms.n + _SPARE_SAMPLES)
    else:
        needed = max(unknowns * 3 // 2, unknowns + _SPARE_SAMPLES)
    if stencils < needed:
        raise ValueError(
            f"too few samples: {stencils} runs of {span + 1} consecutive samples "
            f"for {unknowns} coefficients in each equation; at least {needed} are needed. Use a "
            "longer record, fewer variables, constraints or shrink"
        )
    if not shrunk and stencils < _TRUSTED_SAMPLES_PER_UNKNOWN * unknowns:
        return [
            f"only {stencils} lagged pairs determine {unknowns} coefficients in each equation, so "
            "the fit cannot be trusted: consider constraints or shrink"
        ]
    return []


def require_rank(condition: float) -> None:
    """Refuse moment equations that are singular."""
    if not condition < SINGULAR:
        raise ValueError(
            f"the drift's terms are collinear (condition number {condition:.1e}): a variable is a "
            "product of others or takes only two values, two forcings are alike, a forcing is an "
            "annual cycle that the model's seasons already hold, or some seasons have no data"
        )


def fit_warnings(
    system: System, Q0: Array, condition: float, growth_rate: float, unit: str
) -> list[str]:
    """Warn of ill-conditioned equations, an unstable A, and an indefinite Q₀."""
    warnings = []
    if condition > ILL_CONDITIONED:
        warnings.append(
            f"the moment equations are ill-conditioned (condition number {condition:.1e}), so "
            "the coefficients cannot be trusted: try constraints"
        )
    if growth_rate >= 0:
        what = "a Floquet exponent" if system.terms.harmonics else "an eigenvalue"
        warnings.append(
            f"A is unstable about the data's mean: {what} has real part {growth_rate:.3g} per "
            f"{unit}"
        )
    not_positive = np.count_nonzero(np.linalg.eigvalsh(Q0) <= 0)
    if not_positive:
        warnings.append(
            f"the estimated Q is indefinite ({not_positive} of its {len(Q0)} eigenvalues are not "
            "positive); they were raised to just above zero, and Q0 keeps the estimate"
        )
    return warnings


def wall_warnings(share: float) -> list[str]:
    """Warn if a run spent too large a share of its time beyond the wall."""
    if share <= WALL_SHARE:
        return []
    return [
        f"the model spends {share:.1%} of its time beyond the wall, so the wall shapes its "
        "statistics. Its products are probably too many for the record: keep a few with terms=, "
        "add shrink='auto', or for forecasts use fit('auto')"
    ]


def variance_warnings(run: Array) -> list[str]:
    """Warn if a standardised run (member, time, n) has a variance that is far from one."""
    ratios = np.nanvar(run.reshape(-1, run.shape[2]), axis=0)
    worst = int(np.argmax(np.abs(np.log(ratios))))
    if 1 / VARIANCE_RATIO < ratios[worst] < VARIANCE_RATIO:
        return []
    return [
        f"the model's variance of {_placeholder(worst)} is {ratios[worst]:.2f} times the observed, "
        "so its distributions cannot be trusted: consider shrink, refine=True or another gamma"
    ]


def near_copy_warnings(record: Record) -> list[str]:
    """Warn of the first two variables that are almost perfectly correlated."""
    pairs = np.argwhere(np.triu(np.abs(record.covariance) > NEAR_COPY, 1))
    if not len(pairs):
        return []
    first, second = pairs[0]
    return [
        f"{_placeholder(first)} and {_placeholder(second)} are nearly two copies of one series, "
        "such as a quantity and its anomaly: drop one"
    ]


def gap_warnings(record: Record) -> list[str]:
    """Warn if samples are missing."""
    if not record.missing:
        return []
    return [
        f"{record.missing} of {record.missing + record.count} samples are missing; they were "
        "not filled, and the fit uses the lagged pairs that exist"
    ]


def data_warnings(record: Record, nonlinear: bool, harmonics: int, year: float | None) -> list[str]:
    """Warn of a mean or an annual cycle that a model of this form cannot hold."""
    warnings = []
    has_large_mean = np.abs(record.center) > LARGE_MEAN * record.scale
    is_forced = record.forcing is not None  # A forced LIM has a constant, as an nLIM does.
    if not (nonlinear or is_forced) and has_large_mean.any():
        warnings.append(
            f"the mean of {_placeholders(has_large_mean)} is far from zero, which a LIM cannot "
            "hold; it was fitted to the departures from the mean, and C = −A · mean puts that back"
        )
    can_hold_annual_cycle = (nonlinear or is_forced) and harmonics > 0
    if year and not (can_hold_annual_cycle or _forcing_has_annual_cycle(record, year)):
        has_cycle = _has_annual_cycle(record, year)
        if has_cycle.any():
            warnings.append(
                f"{_placeholders(has_cycle)} still has an annual cycle, which this model cannot "
                "hold: remove it with preprocess or anomalies"
            )
    return warnings


def _forcing_has_annual_cycle(record: Record, year: float) -> bool:
    """Return whether the record has a forcing with an annual cycle, which can explain its own."""
    if record.forcing is None:
        return False
    values = record.forcing.values[None]
    count = values.shape[2]
    as_record = replace(record, values=values, center=np.zeros(count), scale=np.ones(count))
    return bool(_has_annual_cycle(as_record, year).any())


def _has_annual_cycle(record: Record, year: float) -> Array:
    """Return whether two annual harmonics explain more of each variable than chance would.

    Their share of the variance is 2 Σ ⟨z h⟩² over the four waves h. Chance is allowed a share of 2
    over the number of years. This needs two years of data, with at least four samples in each.
    """
    if record.interval > year / 4 or record.length * record.interval < 2 * year:
        return np.zeros(record.n, dtype=bool)
    samples_per_year = max(1, round(year / record.interval))
    length = min(_YEARS_FOR_ANNUAL_CYCLE * samples_per_year, record.length)
    time = record.start + record.interval * np.arange(length)
    waves = Terms(1, harmonics=2, period=year).annual_waves(time)[1:]

    sums = np.zeros((record.n, len(waves)))
    count = 0
    for member in range(len(record.values)):
        z = record.standardized_block(Block(member, 0, length))
        present = ~np.isnan(z).any(axis=0)
        sums += z[:, present] @ waves[:, present].T
        count += int(present.sum())
    explained = 2 * ((sums / max(count, 1)) ** 2).sum(axis=1)
    years = count * record.interval / year
    return explained > _ANNUAL_CYCLE_SHARE + 2 / max(years, 1)


def _placeholder(variable: int) -> str:
    return f"{{{variable}}}"


def _placeholders(flags: Array) -> str:
    variables = np.flatnonzero(flags).tolist()
    return ", ".join(_placeholder(variable) for variable in variables[:_MOST_VARIABLES_NAMED])
