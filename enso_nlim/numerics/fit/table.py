"""The rows of every stencil of a record, for the steps that need more than their moments."""

from functools import cached_property

import numpy as np

from .. import Array
from ..estimators import Estimator
from ..estimators.moments import Moments
from ..record import Record
from ..sde.forcing import with_forcing

MAX_BYTES = 2e9
_SPARE_RUNS = 10
"""A record needs this many more unbroken runs of residuals than it has variables."""


class RowTable:
    """An estimator's rows for a record, or for simulated records that have its shape and gaps.

    The members are joined end to end, with a missing sample between each and the next.

    Parameters
    ----------
    z
        Standardised runs (..., member, time, n) to use in place of the record's own values.

    Attributes
    ----------
    rows
        The rows as (..., row, stencil). They are zero where a stencil is not complete.
    complete
        Whether each stencil has all of its samples.
    time
        The time of each stencil's residual.
    """

    def __init__(self, estimator: Estimator, record: Record, z: Array | None = None) -> None:
        samples = len(record.values) * record.length
        if 8 * samples * estimator.width > MAX_BYTES:
            raise ValueError(
                f"selecting γ, or fitting S or errors, would take over {MAX_BYTES / 1e9:.0f} GB: "
                "set gamma, or use fewer terms or samples"
            )
        series, time = _join_members(record.standardized() if z is None else z, record)
        rows = estimator.rows(with_forcing(series, record.forcing, time), time)
        stencils = rows.shape[-1]
        self.estimator = estimator
        self.complete = ~np.asarray(np.isnan(rows).reshape(-1, stencils).any(axis=0))
        rows[..., ~self.complete] = 0
        self.rows = np.moveaxis(rows, 0, -2)
        self.time = time[:stencils] + estimator.delay

    @cached_property
    def moments(self) -> Moments:
        """The moments, with every lag averaged over the same stencils."""
        return self.estimator.moments_from(self.rows @ self.rows.mT)

    def begin_runs(self, length: int) -> Array:
        """Return which stencils begin a run of `length` complete ones."""
        return np.convolve(self.complete, np.ones(length), "valid") >= length

    def unbroken_runs(self, length: int, purpose: str) -> Array:
        """Return `begin_runs`, or raise an error if there are too few for this `purpose`."""
        usable = self.begin_runs(length)
        if usable.sum() < self.estimator.terms.n + _SPARE_RUNS:
            samples = length + self.estimator.span
            raise ValueError(
                f"too few unbroken runs of {samples} samples {purpose}. For a LIM, "
                "method='likelihood' needs none"
            )
        return usable

    def residuals(self, theta: Array, weight: Array | float = 0.0) -> Array:
        """Return (y₀ + c y₁) − Θ (F₀ + c F₁) as (..., n, stencil), where c is `weight`."""
        return self.estimator.residual_matrix(theta, weight) @ self.rows

    def state(self, group: slice) -> Array:
        """Return the rows of x itself within one group of features, as (..., n, stencil)."""
        return self.rows[..., group, :][..., self.estimator.terms.state_columns, :]


def _join_members(z: Array, record: Record) -> tuple[Array, Array]:
    """Return runs z (..., member, time, n) as one series (n, ..., sample), and its times."""
    *batch, members, length, n = z.shape
    padded_length = length + 1 if members > 1 else length
    series = np.full((n, *batch, members, padded_length), np.nan)
    series[..., :length] = np.moveaxis(z, -1, 0)
    time = np.tile(record.start + record.interval * np.arange(padded_length), members)
    return series.reshape(n, *batch, -1), time
