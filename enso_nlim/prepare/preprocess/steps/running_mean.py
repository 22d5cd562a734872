"""Smooth monthly data with a running mean."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ...timeaxis import TimeAxis, read_axis


@dataclass(frozen=True)
class RunningMean:
    """The mean over a window of months, which is centred on each month or ends at it."""

    months: int
    center: bool

    def apply(self, data: xr.DataArray, dim: str) -> xr.DataArray:
        """Average the values that exist in each window. A missing value stays missing.

        The window counts calendar months and not samples. So it holds fewer values at the ends of
        the record, and beside missing values or missing stamps.
        """
        axis = require_monthly(data[dim])
        last_offset = self.months // 2 if self.center else 0
        first_offset = last_offset - self.months + 1

        values = data.variable
        total: Any = 0
        count: Any = 0
        # An offset that is longer than the record finds no value.
        for offset in range(max(first_offset, -axis.length), min(last_offset, axis.length) + 1):
            shifted = _shift(values, dim, axis.sample_numbers, offset)
            total = total + shifted.fillna(0)
            count = count + shifted.notnull()
        mean = total / count.where(values.notnull())
        return data.copy(data=mean.transpose(*data.dims).data)

    def undo(self, data: xr.DataArray, time: xr.DataArray) -> xr.DataArray:
        """Return the data unchanged, since a running mean cannot be undone."""
        return data

    def scale(self, time: xr.DataArray | None, like: xr.DataArray) -> Any:
        """Return 1, since `undo` changes nothing."""
        return 1.0


def require_monthly(time: xr.DataArray) -> TimeAxis:
    """Return the axis of a time coordinate, if a running mean over months can be taken along it."""
    axis = read_axis(time)
    if axis.months != 1:
        raise ValueError(
            "a running mean over months needs monthly data: resample it, or pass smooth=None"
        )
    return axis


def _shift(values: xr.Variable, dim: str, months: np.ndarray, offset: int) -> xr.Variable:
    """Return for each sample the value `offset` months later, or NaN if that month has no stamp.

    `months` has the number of each sample's month, in increasing order.
    """
    wanted = months + offset
    index = np.searchsorted(months, wanted).clip(max=len(months) - 1)
    exists = xr.Variable(dim, months[index] == wanted)
    return values.isel({dim: index}).where(exists)
