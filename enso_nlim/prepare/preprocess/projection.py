"""Turn fields into the scores of learned EOFs.

The scores s of a map are the least-squares fit of the patterns P to its anomalies a, over the cells
that have values. With W for the cells' areas over the field's variance, they solve

    (Pᵀ W P) s = Pᵀ W a.

Over all the cells, Pᵀ W P is the identity. So the matrix is I less the part of the missing cells.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from ...errors import warn
from ..grids.matching import ABSENT, match_cells
from .cell_steps import anomalies_of_cells
from .field import Field
from .field_input import Fields, GriddedField
from .slabs import Slabs, cells_with_values
from .survey import MAX_MISSING_SHARE

_LEAST_VISIBLE = 0.05
"""There are no scores if less than this share of some combination of the patterns has values."""

_WELL_VISIBLE = 0.5
"""If less than this share has values, the error of a score is at least half as large again."""

_FAR = 10
"""An anomaly of this many of the field's standard deviations is not of the training data's kind."""

_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class _Sums:
    """The sums over the cells of one field, for each sample."""

    right_side: np.ndarray
    """Pᵀ W a, as (sample, mode)."""
    missing_area: np.ndarray
    mean_square: np.ndarray
    """The area mean of the squared anomalies, over the variance."""
    missing_products: dict[int, np.ndarray]
    """The part (mode, mode) of Pᵀ W P in the missing cells, for the samples that have some."""
    absent_product: np.ndarray
    """The part in the cells that the grid lacks, which is the same for all samples."""


def project(group: Mapping[str, Field], fields: Fields) -> xr.DataArray:
    """Return the scores (..., time, variable) of fields that were learned as one `group`."""
    first, *others = (fields[name] for name in group)
    for other in others:
        if (other.extra_dims, other.sample_shape) != (first.extra_dims, first.sample_shape):
            raise ValueError(
                f"fields with joint EOFs need the same dimensions, but {first.name!r} has "
                f"{dict(first.values.sizes)} and {other.name!r} has {dict(other.values.sizes)}"
            )
    sums = {name: _sum_over_cells(learned, fields[name]) for name, learned in group.items()}
    scores = _solve(sums)
    for name, own in sums.items():
        if own.mean_square.max() > _FAR**2:
            warn(
                f"the anomalies of {name!r} reach {np.sqrt(own.mean_square.max()):.0f} times the "
                "size of those that were learned. Is it the same quantity, in the same unit?"
            )

    dims = (*first.extra_dims, "time")
    coords = {dim: first.values[dim].variable for dim in dims if dim in first.values.coords}
    names = list(group[first.name].score_names)
    scores = scores.reshape(*first.sample_shape, len(names))
    return xr.DataArray(scores, {**coords, "variable": names}, (*dims, "variable"))


def _sum_over_cells(learned: Field, field: GriddedField) -> _Sums:
    """Read a field slab by slab, and return the terms of the least-squares equations."""
    learned.steps.check_input(field.values, field.time)
    numbers = _find_learned_cells(learned, field)
    absent = learned.cells[numbers == ABSENT]
    # Cells are read in the order in which the field has them.
    order = np.argsort(numbers, kind="stable")[len(absent) :]
    cells = learned.cells[order]
    areas = learned.area.values.ravel()
    of_absent = _weighted_patterns(learned, absent)

    with Slabs(field, numbers[order]) as slabs:
        sums = _Sums(
            right_side=np.zeros((slabs.sample_count, len(learned.score_names))),
            missing_area=np.full(slabs.sample_count, areas[absent].sum()),
            mean_square=np.zeros(slabs.sample_count),
            missing_products={},
            absent_product=of_absent.T @ of_absent,
        )
        land_cells = 0
        for part, values in slabs:
            own = cells[part]
            anomalies = anomalies_of_cells(learned.steps, learned.area.dims, own, field, values)
            land_cells += _mask_land_stored_as_zero(anomalies, values, learned.variance)
            _add_slab(sums, anomalies, learned, own)
    if land_cells:
        warn(f"{land_cells} cells of {field.name!r} hold only zeros, and are taken to be missing")
    return sums


def _find_learned_cells(learned: Field, field: GriddedField) -> np.ndarray:
    """Return the number that each learned cell has in the field's grid, or `ABSENT`."""
    has_values = partial(cells_with_values, field)
    numbers = match_cells(learned.grid, learned.cells, field.grid, has_values)
    absent_area = learned.area.values.ravel()[learned.cells[numbers == ABSENT]].sum()
    if absent_area > MAX_MISSING_SHARE:
        raise ValueError(
            f"{field.name!r} is on another grid than was learned, and lacks the cells of "
            f"{absent_area:.0%} of the area. It has {field.grid.lat.size} cells, with the "
            f"{field.grid.extent}. The EOFs have {learned.area.size}, with the "
            f"{learned.grid.extent}. Regrid it first"
        )
    return numbers


def _weighted_patterns(learned: Field, cells: np.ndarray) -> np.ndarray:
    """Return √W P (cell, mode) at some numbered cells."""
    patterns = learned.patterns.values.reshape(len(learned.score_names), -1)[:, cells]
    return (patterns * np.sqrt(learned.area.values.ravel()[cells] / learned.variance)).T


def _mask_land_stored_as_zero(anomalies: np.ndarray, values: np.ndarray, variance: float) -> int:
    """Blank the cells that are always zero although that is absurd there, and return how many."""
    candidates = np.flatnonzero(~(np.abs(values) > 0).any(axis=0))
    is_absurd = np.abs(anomalies[:, candidates]) > _FAR * np.sqrt(variance)
    land = candidates[is_absurd.any(axis=0)]
    anomalies[:, land] = np.nan
    return len(land)


def _add_slab(sums: _Sums, anomalies: np.ndarray, learned: Field, cells: np.ndarray) -> None:
    """Add the terms of the `anomalies` (sample, cell) of some cells. This overwrites them."""
    areas = learned.area.values.ravel()[cells]
    patterns = _weighted_patterns(learned, cells)
    is_missing = np.isnan(anomalies)
    anomalies[is_missing] = 0
    anomalies *= np.sqrt(areas / learned.variance)
    sums.right_side[:] += anomalies @ patterns
    sums.mean_square[:] += np.einsum("sc,sc->s", anomalies, anomalies)

    for sample in np.flatnonzero(is_missing.any(axis=1)).tolist():
        sums.missing_area[sample] += areas[is_missing[sample]].sum()
        if sums.missing_area[sample] <= MAX_MISSING_SHARE:
            hidden = patterns[is_missing[sample]]
            sums.missing_products[sample] = sums.missing_products.get(sample, 0) + hidden.T @ hidden


def _solve(sums: Mapping[str, _Sums]) -> np.ndarray:
    """Return the scores (sample, mode) of a group, with NaN where too much is missing."""
    scores = np.sum([own.right_side for own in sums.values()], axis=0)
    missing_area = np.max([own.missing_area for own in sums.values()], axis=0)
    is_lost = missing_area > MAX_MISSING_SHARE
    visible = np.ones(len(scores))
    for sample in np.flatnonzero((missing_area > 0) & ~is_lost).tolist():
        matrix = np.eye(scores.shape[1])
        for own in sums.values():
            matrix -= own.absent_product + own.missing_products.get(sample, 0)
        visible[sample] = np.linalg.eigvalsh(matrix)[0]
        is_lost[sample] = visible[sample] < _LEAST_VISIBLE
        if not is_lost[sample]:
            scores[sample] = np.linalg.solve(matrix, scores[sample])
    scores[is_lost] = np.nan

    names = ", ".join(map(repr, sums))
    has_hole = is_lost & (missing_area < 1 - _ROUNDING)  # A map that is wholly missing is plain.
    if has_hole.any():
        warn(
            f"the scores of {names} are NaN at {has_hole.sum()} times, where over "
            f"{MAX_MISSING_SHARE:.0%} of the area or nearly all of an EOF is missing"
        )
    is_uncertain = ~is_lost & (visible < _WELL_VISIBLE)
    if is_uncertain.any():
        warn(
            f"at {is_uncertain.sum()} times, up to {1 - visible[is_uncertain].min():.0%} of an EOF "
            f"of {names} is missing. The scores are fitted to the rest, and are less certain"
        )
    return scores
