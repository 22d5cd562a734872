"""Choose the samples and the cells of some fields from which EOFs are learned.

Each choice is made from counts over a whole field, so none depends on its slabs or chunks.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...errors import warn
from .field_input import require_one_time_step
from .slabs import Slabs

MAX_MISSING_SHARE = 0.1
"""A cell that lacks more of its times is left out, and a time that lacks more area has no score."""

_LEAST_COVER = 0.5
"""A map is left out if it has values in fewer cells than this share of those of a usual map."""

_OFTEN_ZERO = 0.1
_CELLS_OFTEN_ZERO = 0.01
"""Zero is an ordinary value, as for rain, if over 1 % of the cells have it 10 % of the time."""


@dataclass(frozen=True, eq=False)
class _Counts:
    """How many values a field has, over the samples that are kept."""

    of_samples: np.ndarray
    of_cells: np.ndarray
    zeros_of_cells: np.ndarray

    @classmethod
    def take(cls, slabs: Slabs) -> "_Counts":
        of_samples = np.zeros(slabs.sample_count, int)
        of_cells = np.empty(len(slabs.cells), int)
        zeros_of_cells = np.empty_like(of_cells)
        for part, values in slabs:
            is_present = ~np.isnan(values)
            of_samples += is_present.sum(axis=1, dtype=np.int32)
            of_cells[part] = is_present.sum(axis=0, dtype=np.int32)
            zeros_of_cells[part] = (values == 0).sum(axis=0, dtype=np.int32)
        return cls(of_samples, of_cells, zeros_of_cells)


def survey(groups: Sequence[Sequence[Slabs]]) -> dict[str, np.ndarray]:
    """Narrow each field's ``is_kept`` to its usable samples, and return a mask of its usable cells.

    The fields of a group have joint EOFs, and so keep the same samples.
    """
    fields = [slabs for group in groups for slabs in group]
    counts = {slabs: _Counts.take(slabs) for slabs in fields}
    for slabs in fields:
        slabs.is_kept = _usable_samples(counts[slabs], slabs.field.name)
    _require_shared_times(fields)
    for group in groups:
        _keep_common_samples(group)

    is_used = {}
    for slabs, own in counts.items():
        if own.of_samples[~slabs.is_kept].any():
            own = _Counts.take(slabs)
        is_used[slabs.field.name] = _usable_cells(own, slabs.field.name)
    return is_used


def _usable_samples(counts: _Counts, name: str) -> np.ndarray:
    """Return which samples have values in enough cells."""
    has_values = counts.of_samples > 0
    if not has_values.any():
        raise ValueError(f"every value of {name!r} is missing")
    is_usable = counts.of_samples >= _LEAST_COVER * np.median(counts.of_samples[has_values])
    sparse = np.count_nonzero(has_values & ~is_usable)
    if sparse:
        warn(f"most of {name!r} is missing at {sparse} times, which are left out")
    return is_usable


def _require_shared_times(fields: Sequence[Slabs]) -> None:
    """Refuse fields that share a time axis only because ``merge`` padded them with NaN."""
    if len(fields) == 1:
        return
    time = fields[0].field.time
    has_time = {
        slabs.field.name: slabs.is_kept.reshape(-1, len(time)).any(axis=0) for slabs in fields
    }
    require_one_time_step({name: time[mask] for name, mask in has_time.items()})
    if not np.all(list(has_time.values()), axis=0).any():
        raise ValueError(
            f"there is no time at which all of {list(has_time)} have values. If only their stamps "
            "differ, pass them as a dict, and not merged"
        )


def _keep_common_samples(group: Sequence[Slabs]) -> None:
    """Keep only the samples that all the fields have, so that none counts as without anomaly."""
    names = [slabs.field.name for slabs in group]
    is_common = np.all([slabs.is_kept for slabs in group], axis=0)
    if not is_common.any():
        raise ValueError(f"there is no member in which all of {names} have values at one time")
    has_any = np.any([slabs.is_kept for slabs in group], axis=0)
    if np.any(has_any & ~is_common):
        warn(
            f"some of {names} are missing at {np.count_nonzero(has_any & ~is_common)} times. "
            f"Their climatologies and joint EOFs come from the {is_common.sum()} that all have"
        )
    for slabs in group:
        slabs.is_kept = is_common


def _usable_cells(counts: _Counts, name: str) -> np.ndarray:
    """Return which cells have values at nearly as many times as the most complete cell has."""
    present = np.where(_is_land_stored_as_zero(counts, name), 0, counts.of_cells)
    full_count = present.max()
    is_used = present >= (1 - MAX_MISSING_SHARE) * full_count
    dropped = np.count_nonzero(present[~is_used])
    filled = np.count_nonzero(present[is_used] < full_count)
    if dropped or filled:
        warn(
            f"{name!r} has cells that are missing at some times: {dropped} lack over "
            f"{MAX_MISSING_SHARE:.0%} of them and are left out, and the gaps in {filled} count as "
            "no anomaly"
        )
    return is_used


def _is_land_stored_as_zero(counts: _Counts, name: str) -> np.ndarray:
    """Return which cells hold nothing but zeros, unless zero is an ordinary value of the field."""
    is_other = counts.zeros_of_cells < counts.of_cells
    is_always_zero = (counts.of_cells > 0) & ~is_other
    if not is_other.any():
        raise ValueError(f"{name!r} is constant, so it has no EOFs")
    is_often_zero = counts.zeros_of_cells > _OFTEN_ZERO * counts.of_cells
    if not is_always_zero.any() or is_often_zero[is_other].mean() > _CELLS_OFTEN_ZERO:
        return np.zeros_like(is_always_zero)
    warn(
        f"{is_always_zero.sum()} cells of {name!r} hold only zeros. They are taken for land, and "
        "left out"
    )
    return is_always_zero
