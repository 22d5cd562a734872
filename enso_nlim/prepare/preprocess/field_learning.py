"""Learn the preprocessing of each cell of some fields, and their EOFs.

Each of these steps is a pass over a field's slabs:

1. `survey` chooses the samples and the cells to use.
2. `learn_cell_steps` learns each cell's trend and climatology.
3. `eofs.leading_modes` finds the scores. For a very long record it takes several passes.
4. `_regress_on_scores` gives the patterns.
"""

import numbers
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ...data import coordinates
from ...errors import one_of, warn, whole_number
from ..grids.weights import grid_areas
from ..history import Detrended, score_names
from . import eofs
from .cell_steps import ROUNDING_ERROR, anomalies_of_cells, learn_cell_steps
from .field import Field
from .field_input import GriddedField, gather_fields
from .fields import JOINT_PREFIX, FieldSteps
from .series import SeriesSteps, StepOptions
from .slabs import Slabs, fits_in_memory
from .survey import survey

Wanted = int | float | Mapping[str, int | float]
"""The argument ``eofs``: a number of EOFs or a share of the variance, for all fields or by name."""

_MOSTLY_BETWEEN_MEMBERS = 0.5
"""A pooled score gets a warning if more of its variance than this is in the members' means."""
_MOSTLY_TREND = 0.5
"""A score of detrended data gets a warning if a line in time has more of its variance than this."""


class _Group(NamedTuple):
    """Fields that have joint EOFs."""

    prefix: str
    """How the names of their scores begin."""
    field_names: list[str]
    wanted: int | float


def learn_fields(
    data: Any, wanted: Wanted, time_dim: str | None, options: StepOptions
) -> FieldSteps:
    """Learn the steps of each cell, and then the EOFs."""
    given = gather_fields(data, time_dim, list(wanted) if isinstance(wanted, Mapping) else ())
    groups = _group_fields(list(given), wanted)
    used = {name: given[name] for group in groups for name in group.field_names}
    options = _options_of_cells(options, list(used.values()))
    areas = {name: grid_areas(field.grid, name) for name, field in used.items()}

    fields: dict[str, Field] = {}
    shares: list[float] = []
    with ExitStack() as stack:
        slabs = {}
        for name, field in used.items():
            if not np.any(areas[name] > 0):
                raise ValueError(f"the cell areas of {name!r} are all zero or missing")
            slabs[name] = stack.enter_context(Slabs(field, np.flatnonzero(areas[name] > 0)))
        is_used = survey([[slabs[name] for name in group.field_names] for group in groups])
        for group in groups:
            anomalies = [
                _Anomalies.learn(slabs[name], is_used[name], areas[name], options)
                for name in group.field_names
            ]
            modes = eofs.leading_modes([own.matrix for own in anomalies], group.wanted)
            fields |= _with_patterns(anomalies, modes, group.prefix)
            shares += (modes.values / len(anomalies)).tolist()
    return FieldSteps(fields, isinstance(data, xr.DataArray), tuple(shares))


def _options_of_cells(options: StepOptions, fields: list[GriddedField]) -> StepOptions:
    """Return the options for the series in each cell, whose mean must be removed for EOFs."""
    first = fields[0]
    for field in fields:
        options.check_pool(list(field.extra_dims))
        sizes = field.values.sizes
        unpooled = [dim for dim in field.extra_dims if dim not in options.pool and sizes[dim] > 1]
        if unpooled:
            raise ValueError(
                f"{field.name!r} is also along {unpooled}: select one, or learn from all with "
                f"pool={unpooled[0]!r}"
            )
        if options.pool and field.sample_shape != first.sample_shape:
            raise ValueError(f"{field.name!r} and {first.name!r} have different members to pool")

    options = replace(options, rescale=False)  # A field is rescaled as a whole.
    if options.anomalies or options.zscore or options.trend_degree is not None:
        return options
    return replace(options, detrend=0)


def _group_fields(names: list[str], wanted: Wanted) -> list[_Group]:
    """Return one group of all the fields, or a group for each field that `wanted` names."""
    if not isinstance(wanted, Mapping):
        prefix = names[0] if len(names) == 1 else JOINT_PREFIX
        return [_Group(prefix, names, _count_or_share(wanted))]
    if not wanted:
        raise ValueError(f"eofs names no field: give a number of EOFs for some of {names}")
    return [
        _Group(one_of("field in eofs", name, names), [name], _count_or_share(value))
        for name, value in wanted.items()
    ]


def _count_or_share(value: Any) -> int | float:
    if getattr(value, "shape", None) == ():
        value = value.item()
    if not isinstance(value, numbers.Real) or isinstance(value, numbers.Integral):
        return whole_number("eofs", value)
    if not 0 < float(value) < 1:
        raise ValueError(
            "eofs must be a whole number such as 4, or a share of the variance such as 0.8, "
            f"not {value}"
        )
    return float(value)


@dataclass(frozen=True, eq=False)
class _Anomalies:
    """The anomalies of a field's usable samples and cells. `steps` and `area` are as in `Field`."""

    slabs: Slabs
    is_used: np.ndarray
    """Which of the cells of the slabs are used."""
    steps: SeriesSteps
    area: xr.DataArray

    @classmethod
    def learn(
        cls, slabs: Slabs, is_used: np.ndarray, areas: np.ndarray, options: StepOptions
    ) -> "_Anomalies":
        area = _shares_of_area(slabs.field, slabs.cells[is_used], areas)
        options = replace(options, pool=tuple(map(str, slabs.field.extra_dims)))
        return cls(slabs, is_used, learn_cell_steps(slabs, is_used, area, options), area)

    @property
    def matrix(self) -> eofs.Matrix:
        shape = (int(self.slabs.is_kept.sum()), int(self.is_used.sum()))
        return eofs.Matrix(shape, lambda: (weighted for _, weighted in self.iter_weighted()))

    def iter_weighted(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield some numbered cells at a time, and their anomalies (sample, cell) times √area."""
        if fits_in_memory(self.slabs.sample_count * len(self.slabs.cells)):
            return iter(self._all_weighted)
        return self._compute_weighted()

    @cached_property
    def _all_weighted(self) -> list[tuple[np.ndarray, np.ndarray]]:
        return list(self._compute_weighted())

    def _compute_weighted(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        slabs = self.slabs
        for part, values in slabs:
            cells = slabs.cells[part][self.is_used[part]]
            if not len(cells):
                continue
            values = values.compress(self.is_used[part], axis=1)
            anomalies = anomalies_of_cells(self.steps, self.area.dims, cells, slabs.field, values)
            if not slabs.is_kept.all():
                anomalies = anomalies[slabs.is_kept]
            anomalies[np.isnan(anomalies)] = 0
            anomalies *= np.sqrt(self.area.values.ravel()[cells])
            yield cells, anomalies


def _shares_of_area(field: GriddedField, cells: np.ndarray, areas: np.ndarray) -> xr.DataArray:
    """Return `Field.area`, from the `areas` of the whole grid and the numbered `cells` to use."""
    grid = field.grid
    is_used = np.zeros(areas.shape, bool)
    is_used.ravel()[cells] = True
    copies = grid.copies(is_used)
    shares = np.where(is_used, areas, 0) / np.where(copies > 0, copies, np.nan)
    area = xr.DataArray(shares / np.nansum(shares), grid.coords, grid.dims)

    lat, lon = (area[name] for name in grid.names)
    is_plain = all(coordinates.is_horizontal(one.name, one.attrs) for one in (lat, lon))
    if field.suffix or not is_plain:  # A stored file keeps few attributes.
        area = area.assign_coords(coordinates.marked_as_horizontal(lat, lon))
    if grid.degrees_per_unit != 1:
        for name in grid.names:
            area[name].attrs = {"units": "radians"} | area[name].attrs
    if not field.suffix:
        return area
    return area.rename({old: f"{old}{field.suffix}" for old in {*area.coords, *area.dims}})


def _with_patterns(group: list[_Anomalies], modes: eofs.Modes, prefix: str) -> dict[str, Field]:
    """Return what was learned from the fields of a group, each of which has a variance of one."""
    scores = modes.vectors * np.sqrt(modes.values * len(modes.vectors))
    signs = None
    fields = {}
    for anomalies in group:
        area = anomalies.area
        maps, variance = _regress_on_scores(anomalies, scores)
        if signs is None:
            copies = anomalies.slabs.field.grid.copies(area.values > 0).ravel().clip(min=1)
            signs = _choose_signs(maps, copies)
        maps *= signs[:, None]
        coords = {"variable": score_names(prefix, len(maps)), **area.coords}
        patterns = xr.DataArray(maps.reshape(-1, *area.shape), coords, ("variable", *area.dims))
        fields[anomalies.slabs.field.name] = Field(anomalies.steps, area, variance, patterns)
    _warn_if_members_differ(scores, group[0].slabs, prefix)
    _warn_of_a_false_trend(scores, group[0], prefix)
    return fields


def _regress_on_scores(anomalies: _Anomalies, scores: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the maps (mode, cell) that go with the scores (sample, mode), and `Field.variance`.

    The scores are orthogonal, so the map of each is Σ score · anomaly / Σ score², over the samples.
    Cells that are not used have NaN.
    """
    weights = scores / (scores**2).sum(axis=0)
    areas = anomalies.area.values.ravel()
    maps = np.full((scores.shape[1], len(areas)), np.nan)
    variance = 0.0
    for cells, weighted in anomalies.iter_weighted():
        maps[:, cells] = weights.T @ weighted / np.sqrt(areas[cells])
        variance += float(np.linalg.norm(weighted)) ** 2 / len(scores)

    steps = anomalies.steps
    magnitude = 1 if steps.scaled else float(steps.template.max())
    if np.sqrt(variance) <= ROUNDING_ERROR * magnitude:
        raise ValueError(
            f"{anomalies.slabs.field.name!r} is constant apart from its climatology and trend, or "
            "has no values in the base period, so it has no EOFs"
        )
    return maps, variance


def _choose_signs(maps: np.ndarray, copies: np.ndarray) -> np.ndarray:
    """Return for each of the maps (mode, cell) the sign that makes its strongest part positive.

    The sign of an EOF is arbitrary. This one makes the sum of the cubes of its values positive.
    A location with several `copies` in a halo counts once.
    """
    cubes = np.array([np.nansum(pattern**2 * pattern / copies) for pattern in maps])
    return np.where(cubes < 0, -1.0, 1.0)


def _warn_if_members_differ(scores: np.ndarray, slabs: Slabs, prefix: str) -> None:
    """Warn of a pooled score (sample, mode) that mainly tells the members' climates apart."""
    member_of_sample = np.flatnonzero(slabs.is_kept) // len(slabs.field.time)
    counts = np.bincount(member_of_sample)
    if np.count_nonzero(counts) < 2:
        return
    for name, score in zip(score_names(prefix, scores.shape[1]), scores.T, strict=True):
        means = np.bincount(member_of_sample, score) / np.maximum(counts, 1)
        share = means[member_of_sample].var() / score.var()
        if share > _MOSTLY_BETWEEN_MEMBERS:
            warn(
                f"{share:.0%} of the variance of {name!r} is in the members' different means. If "
                "they are different models, remove each one's own climatology first, with anomalies"
            )
            return


def _warn_of_a_false_trend(scores: np.ndarray, anomalies: _Anomalies, prefix: str) -> None:
    """Warn of a score (sample, mode) that is a trend, although the trend was removed.

    The trend is fitted before the climatology, and so takes up some of the seasonal cycle. Where
    that cycle is strong and the record short, what this leaves behind is an EOF of its own.
    """
    if not any(isinstance(note, Detrended) and note.degree for note in anomalies.steps.notes):
        return
    time = np.flatnonzero(anomalies.slabs.is_kept) % len(anomalies.slabs.field.time)
    for name, score in zip(score_names(prefix, scores.shape[1]), scores.T, strict=True):
        if np.corrcoef(time, score)[0, 1] ** 2 > _MOSTLY_TREND:
            warn(
                f"{name!r} is mainly a false trend, because part of the seasonal cycle was taken "
                "for a trend. Remove the climatology first with anomalies, or pass detrend=None"
            )
            return
