"""Project fields on their learned EOFs to get scores, and turn scores back into maps."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from ...errors import one_of, warn
from .. import history
from ..state import UNITS
from .provenance import ends_with, with_steps_applied
from .series import FORMS, SeriesSteps
from .slabs import Rows, gather_fields, iter_slabs, undivided_areas

MAX_MISSING_SHARE = 0.1
"""A cell that lacks more of its times is left out, and a time that lacks more area has no score."""

PATTERN_ATTRS = {"form": "patterns"}
"""The attribute of a mode or a precursor, which is undone without climatology or trend."""

JOINT_PREFIX = "pc"
"""How the names of the scores begin if several fields have joint EOFs."""

_MAP_CHUNK_VALUES = 4_000_000
"""A chunk of lazy maps has at most this many values, unless a single map has more."""


@dataclass(frozen=True, eq=False)
class Field:
    """What was learned from one field.

    With k for the EOFs, anomalies and scores are related by

        anomaly[cell] = Σₖ score[k] · patterns[k, cell]
        score[k] = Σ_cell area[cell] · patterns[k, cell] · anomaly[cell] / variance

    The first holds up to the EOFs that were left out. For joint EOFs, the second is also summed
    over the fields.
    """

    steps: SeriesSteps
    """The steps that turn the series in each cell into anomalies."""
    area: xr.DataArray
    """Each cell's share of the total area, or NaN if the cell is not used."""
    variance: float
    """The area mean of the variance of the anomalies."""
    patterns: xr.DataArray
    """The anomalies that go with one unit of each score, as (variable, grid)."""

    def project(self, data: xr.DataArray) -> xr.DataArray:
        """Return this field's contribution to the scores, as (..., time, variable).

        Missing values count as no anomaly. If they take up too much of the area, the result is NaN.
        """
        scores: Any = 0
        covered_area: Any = 0
        for rows, anomalies in iter_anomalies(data, self.steps, self.area):
            area = np.nan_to_num(self.area.isel(rows).values.ravel())
            patterns = np.nan_to_num(self.patterns.isel(rows).values).reshape(-1, len(area))
            projection = (patterns * area / self.variance).T  # (cell, variable)
            covered_area = covered_area + ~np.isnan(anomalies) @ area
            scores = scores + np.nan_to_num(anomalies, copy=False) @ projection
        scores[covered_area < 1 - MAX_MISSING_SHARE] = np.nan

        batch_dims = [dim for dim in data.dims if dim not in (*self.area.dims, "time")]
        dims = [*batch_dims, "time"]
        coords = {dim: data[dim].variable for dim in dims if dim in data.coords}
        coords["variable"] = self.patterns["variable"].variable
        return xr.DataArray(scores, coords, (*dims, "variable"))

    def checksum(self) -> float:
        """Return the area mean of the patterns' absolute cubes, which differs between EOFs."""
        area = self.area.values
        return float(
            sum(np.nansum(area * np.abs(pattern) ** 3) for pattern in self.patterns.values)
        )

    def reconstruct(self, scores: xr.DataArray, name: str, form: str) -> xr.DataArray:
        """Return the lazy maps of scores, in one of the `FORMS`. `name` is the field's name."""
        own_scores = scores.sel(variable=self.patterns["variable"]).chunk(self._chunks(scores))
        # The steps were learned with an index on each dimension of the grid, and nothing else.
        grid_indexes = {dim: self.area[dim].variable for dim in self.area.dims}
        patterns = self.patterns.reset_coords(drop=True).assign_coords(grid_indexes)
        anomalies = xr.dot(own_scores, patterns.chunk(), dim="variable")
        anomalies = anomalies.rename(name)
        anomalies.attrs = self._history_of_anomalies(own_scores)
        return self._restore_grid(self.steps.undo(anomalies, to=form), name)

    def _history_of_anomalies(self, scores: xr.DataArray) -> dict[Any, Any]:
        """Return the attributes of this field's anomalies, averaged in time as the scores are."""
        if not history.is_recorded(scores.attrs):
            return {}
        of_field = next(iter(history.read(self.steps.template))).then(*self.steps.notes)

        def averaged_like(of_score: history.History) -> history.History:
            smoothed = of_field.with_running_means(of_score.all_running_means)
            return dataclasses.replace(smoothed, is_mean=of_score.is_mean)

        histories = history.read(scores).map(averaged_like).labelled(variable=None)
        return history.with_histories({}, histories)

    def _chunks(self, scores: xr.DataArray) -> dict[str, int]:
        """Return chunks for the scores that give chunks of maps of about `_MAP_CHUNK_VALUES`."""
        chunks = {"variable": -1}
        maps_per_chunk = max(1, _MAP_CHUNK_VALUES // self.area.size)
        for dim in reversed(scores.dims):
            if dim != "variable":
                length = min(maps_per_chunk, scores.sizes[dim])
                chunks[str(dim)] = length
                maps_per_chunk //= length
        return chunks

    def _restore_grid(self, maps: xr.DataArray, name: str) -> xr.DataArray:
        """Give maps the coordinates of the training data and, on an irregular grid, its areas."""
        added_indexes = [dim for dim in self.area.dims if dim not in self.area.coords]
        maps = maps.drop_vars(added_indexes).assign_coords(self.area.coords)
        is_curvilinear = any(coordinate.ndim > 1 for coordinate in self.area.coords.values())
        if is_curvilinear or self.area.ndim == 1:
            # With these areas, region_mean weights the cells as they were weighted for the EOFs.
            area_name = f"area_of_{name}"
            maps = maps.assign_coords({area_name: undivided_areas(self.area)})
            maps = maps.assign_attrs(cell_measures=f"area: {area_name}")
        return maps


@dataclass(frozen=True, eq=False)
class FieldSteps:
    """The steps that were learned from fields: those of each cell, and then the EOFs."""

    fields: Mapping[str, Field]
    from_data_array: bool
    """Whether the training data were one DataArray. If so, the maps are one too."""

    @cached_property
    def notes(self) -> tuple[history.Step, ...]:
        """What the steps add to a field's history: those of each cell, and then the EOFs."""
        counts = {}
        for name, field in self.fields.items():
            names = field.patterns["variable"].values.tolist()
            has_own_eofs = names == history.score_names(name, len(names))
            counts[name if has_own_eofs else JOINT_PREFIX] = len(names)
        checksum = sum(field.checksum() for field in self.fields.values())
        cell_notes = next(iter(self.fields.values())).steps.notes
        return (*cell_notes, history.Projected(tuple(counts.items()), checksum))

    @property
    def description(self) -> str:
        return history.describe(self.notes)

    @property
    def score_names(self) -> list[str]:
        """The names of all the scores. Fields with joint EOFs share theirs."""
        names: list[str] = []
        for field in self.fields.values():
            names += field.patterns["variable"].values.tolist()
        return list(dict.fromkeys(names))

    @property
    def patterns(self) -> xr.Dataset:
        """The maps that go with one unit of each score, along ``variable``."""
        names = self.score_names
        unit_scores = xr.DataArray(np.eye(len(names)), {"score": names, "variable": names})
        return self._reconstruct(unit_scores, "patterns").rename(score="variable").compute()

    def apply(
        self, data: xr.DataArray | xr.Dataset, *, time_dim: str | None = None
    ) -> xr.DataArray:
        """Return the scores of fields, as (..., time, variable)."""
        first_name = next(iter(self.fields))
        if isinstance(data, xr.DataArray) and len(self.fields) == 1:
            data = data.rename(first_name)
        data = gather_fields(data, time_dim)
        absent = [name for name in self.fields if name not in data]
        if absent:
            raise ValueError(f"the data lack the fields {absent}; they have {list(data)}")

        names = self.score_names
        total = sum(
            field.project(data[name]).reindex(variable=names, fill_value=0)
            for name, field in self.fields.items()
        )
        attrs = history.with_histories({}, self._histories_of_scores(data, xr.DataArray(total)))
        scores = xr.DataArray(total, name="scores", attrs=attrs)
        return scores.assign_coords({UNITS: ("variable", ["1"] * len(names))})

    def _histories_of_scores(self, data: xr.Dataset, scores: xr.DataArray) -> history.Histories:
        """Give each score the history of its field. A joint score has those of all the fields."""
        of_fields = history.read_series(data, list(self.fields))
        parts = [
            of_fields.of(name).labelled(variable=score)
            for name, field in self.fields.items()
            for score in field.patterns["variable"].values.tolist()
        ]
        return with_steps_applied(history.Histories.join(parts), self.notes, scores, "time")

    def undo(self, data: Any, *, to: str | None = None) -> Any:
        """Return scores as lazy maps: a Dataset of fields, or one field if it was a DataArray."""
        if not isinstance(data, xr.DataArray) or "variable" not in data.dims:
            raise ValueError("maps need scores as a DataArray along 'variable', such as a forecast")
        given = data["variable"].values.tolist()
        if sorted(given) != sorted(self.score_names):
            raise ValueError(f"the scores are {self.score_names}, and these are {given}")
        for own in history.read(data):
            if own.steps and not ends_with(own, self.notes):
                warn(
                    f"these scores went through {str(own)!r}. They are not plain scores of these "
                    "EOFs, so their maps are wrong: use the steps that made them, and undo any "
                    "later step first"
                )
                break
        form = one_of("form", to or data.attrs.get("form", "data"), FORMS)
        maps = self._reconstruct(data, form)
        return maps[next(iter(self.fields))] if self.from_data_array else maps

    def _reconstruct(self, scores: xr.DataArray, form: str) -> xr.Dataset:
        """Return the lazy maps of every field."""
        scores = scores.drop_vars(UNITS, errors="ignore")
        maps = {name: field.reconstruct(scores, name, form) for name, field in self.fields.items()}
        return xr.Dataset(maps)


def iter_anomalies(
    field: xr.DataArray, steps: SeriesSteps, area: xr.DataArray
) -> Iterator[tuple[Rows, np.ndarray]]:
    """Yield the rows of each slab of a field, and its anomalies as (..., time, cell)."""
    for rows, slab in iter_slabs(field, area):
        anomalies = _select_rows(steps, rows).apply(slab).values
        leading_shape = anomalies.shape[: -area.ndim]
        yield rows, anomalies.reshape(*leading_shape, -1)


def _select_rows(steps: SeriesSteps, rows: Rows) -> SeriesSteps:
    """Return the steps of the cells in some rows of the grid."""
    return map_arrays(lambda array: array.isel(rows), steps)


def map_arrays(function: Callable[..., xr.DataArray], *objects: Any) -> Any:
    """Return a copy of the first object in which `function` has replaced every DataArray.

    The objects are learned steps of the same structure, which are nested dataclasses and tuples.
    `function` is called with the corresponding array of each object. Anything that is not an array
    is taken from the first.
    """
    first = objects[0]
    if isinstance(first, xr.DataArray):
        return function(*objects)
    if type(first) is tuple:  # A NamedTuple holds no arrays.
        return tuple(map_arrays(function, *items) for items in zip(*objects, strict=True))
    if not dataclasses.is_dataclass(type(first)):
        return first
    changes = {}
    for name in vars(first):
        changes[name] = map_arrays(function, *(getattr(one, name) for one in objects))
    return dataclasses.replace(first, **changes)
