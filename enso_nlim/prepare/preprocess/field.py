"""What was learned from one field, and the maps that it makes of scores."""

import dataclasses
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import xarray as xr

from ...data import coordinates
from .. import history
from ..grids.grid import MAX_LATITUDE, Grid
from .field_input import GriddedField
from .series import SeriesSteps

_MAP_CHUNK_VALUES = 2_000_000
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
    """Each cell's share of the total area, or NaN if the cell is not used.

    Cells at the same location divide its area among them. One that leaves it to the others has 0.
    """
    variance: float
    """The area mean of the variance of the anomalies."""
    patterns: xr.DataArray
    """The anomalies that go with one unit of each score, as (variable, grid)."""

    @cached_property
    def grid(self) -> Grid:
        return Grid.read(_with_recognisable_coords(self.area))

    @cached_property
    def cells(self) -> np.ndarray:
        """The numbers of the cells that are used."""
        return np.flatnonzero((self.area.values > 0) & self.grid.has_centre)

    @property
    def score_names(self) -> tuple[str, ...]:
        return tuple(self.patterns["variable"].values.tolist())

    def checksum(self) -> float:
        """Return a number that changes with the shape, place, sign and order of the patterns.

        It does not depend on the order in which the cells are stored.
        """
        lat = np.radians(self.grid.lat.ravel()[self.cells])
        lon = np.radians(self.grid.lon.ravel()[self.cells])
        landmark = 1 + np.cos(lon + 2 * lat) + np.sin(11 * lon + 17 * lat)  # It has no symmetry.
        area = self.area.values.ravel()[self.cells]
        total = 0.0
        for number, pattern in enumerate(self.patterns.values, 1):
            shifted = pattern.ravel()[self.cells] / np.sqrt(self.variance) + landmark
            total += np.sqrt(number) * (area @ (np.abs(shifted) * shifted**2))
        return float(total)

    def reconstruct(self, scores: xr.DataArray, name: str, form: str) -> xr.DataArray:
        """Return the lazy maps of scores, in one of the `FORMS`. `name` is the field's name."""
        own_scores = scores.sel(variable=self.patterns["variable"])
        own_scores = _lazy(own_scores, self._chunks(scores))
        patterns = _lazy(self._with_plain_indexes(self.patterns), {})
        anomalies = xr.apply_ufunc(
            partial(np.tensordot, axes=1),
            own_scores,
            patterns,
            input_core_dims=[["variable"], patterns.dims],
            output_core_dims=[self.area.dims],
            dask="parallelized",
            output_dtypes=[float],
        ).rename(name)
        anomalies.attrs = self._history_of_anomalies(own_scores)
        return self._restore_grid(self.steps.undo(anomalies, to=form))

    def anomalies_of(self, field: GriddedField) -> xr.DataArray:
        """Return the lazy anomalies of the field that was learned from, in its own unit.

        They have neither climatology nor trend, as maps of the form "patterns" have not. Cells
        that the EOFs leave out are missing here too.
        """
        values = _lazy(field.values, {}).transpose(..., "time", *field.grid.dims)
        values = values.drop_vars(field.grid.dims, errors="ignore")
        values = values.rename(dict(zip(field.grid.dims, self.area.dims, strict=True)))
        values.attrs = history.with_known_histories(values.attrs, field.histories)
        standardized = self.steps.apply(self._with_plain_indexes(values))
        return self._restore_grid(self.steps.undo(standardized, to="patterns"))

    def _with_plain_indexes(self, array: xr.DataArray) -> xr.DataArray:
        """Return an array as the steps know the grid: by an index on each of its dimensions."""
        indexes = {dim: self.area[dim].variable for dim in self.area.dims}
        return array.reset_coords(drop=True).assign_coords(indexes)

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

    def _chunks(self, scores: xr.DataArray) -> dict[Hashable, int]:
        """Return chunks for the scores that give chunks of maps of about `_MAP_CHUNK_VALUES`."""
        chunks: dict[Hashable, int] = {"variable": -1}
        maps_per_chunk = max(1, _MAP_CHUNK_VALUES // self.area.size)
        for dim in reversed(scores.dims):
            if dim != "variable":
                length = max(1, min(maps_per_chunk, scores.sizes[dim]))
                chunks[dim] = length
                maps_per_chunk //= length
        return chunks

    def _restore_grid(self, maps: xr.DataArray) -> xr.DataArray:
        """Give maps the coordinates of the training data."""
        added_indexes = [dim for dim in self.area.dims if dim not in self.area.coords]
        maps = maps.drop_vars(added_indexes).assign_coords(self.area.coords)
        maps.attrs.pop("cell_measures", None)
        return maps

    @property
    def whole_areas(self) -> xr.Variable:
        """The areas that `region_mean` takes, in which each copy of a cell has the whole area."""
        shares = self.area.variable
        return shares.where(shares > 0) * self.grid.copies(shares.values != 0)


def _lazy(array: xr.DataArray, chunks: dict[Hashable, int]) -> xr.DataArray:
    """Return an array with its values on dask. Its coordinates stay as they are."""
    return array.copy(deep=False, data=array.variable.chunk(chunks).data)


def _with_recognisable_coords(area: xr.DataArray) -> xr.DataArray:
    """Return areas whose latitude and longitude can be found.

    Files of an earlier release lack any unusual attribute by which the two were known. They are
    then the two coordinates with the most dimensions, and only a latitude ends at the poles.
    """
    if coordinates.horizontal(area, area.coords.to_dataset()):
        return area
    by_rank = sorted(area.coords, key=lambda name: (-area[name].ndim, name in area.dims))
    lat, lon = sorted(by_rank[:2], key=lambda name: abs(area[name]).median() > MAX_LATITUDE)
    return area.assign_coords(coordinates.marked_as_horizontal(area[lat], area[lon]))
