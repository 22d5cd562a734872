"""The steps that were learned from fields: from fields to scores, and from scores to maps."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from ...errors import warn
from .. import history
from ..grids.grid import area_name_of
from ..grids.weights import area_coordinate, spacing_gives_areas
from ..state import UNITS
from .field import Field
from .field_input import Fields, gather_fields
from .projection import project
from .provenance import ends_with, with_steps_applied
from .series import form_of

JOINT_PREFIX = "pc"
"""How the names of the scores begin if several fields have joint EOFs."""


@dataclass(frozen=True, eq=False)
class FieldSteps:
    """The steps that were learned from fields: those of each cell, and then the EOFs."""

    fields: Mapping[str, Field]
    from_data_array: bool
    """Whether the training data were one DataArray. If so, the maps are one too."""
    shares: tuple[float, ...] | None = None
    """Each score's share of its fields' variance. Files of an earlier release lack these."""

    @cached_property
    def notes(self) -> tuple[history.Step, ...]:
        """What the steps add to a field's history: those of each cell, and then the EOFs."""
        return (*next(iter(self.fields.values())).steps.notes, self._projected)

    @cached_property
    def _projected(self) -> history.Projected:
        counts = {}
        for name, field in self.fields.items():
            names = list(field.score_names)
            has_own_eofs = names == history.score_names(name, len(names))
            counts[name if has_own_eofs else JOINT_PREFIX] = len(names)
        checksum = sum(field.checksum() for field in self.fields.values())
        return history.Projected(tuple(counts.items()), checksum)

    @property
    def description(self) -> str:
        return history.describe(self.notes)

    @property
    def _groups(self) -> dict[tuple[str, ...], dict[str, Field]]:
        """The fields that have joint EOFs, by the names of their scores."""
        groups: dict[tuple[str, ...], dict[str, Field]] = {}
        for name, field in self.fields.items():
            groups.setdefault(field.score_names, {})[name] = field
        return groups

    @property
    def score_names(self) -> list[str]:
        return [name for names in self._groups for name in names]

    @property
    def explained_variance(self) -> xr.DataArray:
        """Each score's share of its fields' variance, along ``variable``."""
        names = self.score_names
        shares = self.shares
        if shares is None:
            warn("an earlier release saved these steps without their variances: learn them again")
            shares = (np.nan,) * len(names)
        attrs = {"long_name": "share of the variance", "units": "1"}
        return xr.DataArray(list(shares), {"variable": names}, None, "explained_variance", attrs)

    @property
    def patterns(self) -> xr.Dataset:
        """The maps that go with one unit of each score, along ``variable``."""
        names = self.score_names
        unit_scores = xr.DataArray(np.eye(len(names)), {"score": names, "variable": names})
        maps = self._reconstruct(unit_scores, "patterns").rename(score="variable").compute()
        for field in maps.values():  # Its box mean is an aim, and must be known by its EOFs.
            steps = next(iter(history.read(field))).without(history.Smoothed).then(self._projected)
            field.attrs = history.with_histories(
                field.attrs, history.Histories().then(*steps.steps)
            )
        return maps

    def apply(
        self, data: xr.DataArray | xr.Dataset, *, time_dim: str | None = None
    ) -> xr.DataArray:
        """Return the scores of fields, as (..., time, variable)."""
        first_name = next(iter(self.fields))
        if isinstance(data, xr.DataArray) and len(self.fields) == 1:
            data = data.rename(first_name)
        fields = gather_fields(data, time_dim, list(self.fields))
        absent = [name for name in self.fields if name not in fields]
        if absent:
            raise ValueError(f"the data lack the fields {absent}; they have {list(fields)}")

        parts = [project(group, fields) for group in self._groups.values()]
        alike = xr.broadcast(*parts, exclude=["variable"])  # Only some may have members.
        scores = xr.concat(alike, "variable", join="exact").transpose(..., "time", "variable")
        scores.attrs = history.with_histories({}, self._histories_of_scores(fields, scores))
        units = ["1"] * len(self.score_names)
        return scores.rename("scores").assign_coords({UNITS: ("variable", units)})

    def _histories_of_scores(self, fields: Fields, scores: xr.DataArray) -> history.Histories:
        """Give each score the history of its field. A joint score has those of all the fields."""
        histories = history.Histories.join(
            fields[name].histories.labelled(variable=score)
            for name, field in self.fields.items()
            for score in field.score_names
        )
        if any(own.is_mean for own in histories):  # The fields share their samples.
            histories = histories.map(lambda own: replace(own, is_mean=True))
        return with_steps_applied(histories, self.notes, scores, "time")

    def undo(self, data: Any, *, to: str | None = None) -> Any:
        """Return scores as lazy maps: a Dataset of fields, or one field if it was a DataArray."""
        if not isinstance(data, xr.DataArray) or "variable" not in data.dims:
            raise ValueError("maps need scores as a DataArray along 'variable', such as a forecast")
        given = data["variable"].values.tolist()
        if sorted(given) != sorted(self.score_names):
            raise ValueError(f"the scores are {self.score_names}, and these are {given}")
        self._check_history(history.read(data))
        maps = self._reconstruct(data, form_of(data, to))
        return maps[next(iter(self.fields))] if self.from_data_array else maps

    def _check_history(self, histories: history.Histories) -> None:
        """Refuse the scores of other EOFs, and warn of scores that went through other steps."""
        if any(own.eofs and not own.eofs.agrees_with(self._projected) for own in histories):
            raise ValueError(
                "these are scores of other EOFs than these steps have learned, so their maps would "
                "be wrong: undo them with the steps that made them"
            )
        for own in histories:
            if own.steps and not ends_with(own, self.notes):
                warn(
                    f"these scores went through {str(own)!r}. They are not plain scores of these "
                    "EOFs, so their maps are wrong: use the steps that made them, and undo any "
                    "later step first"
                )
                return

    def _reconstruct(self, scores: xr.DataArray, form: str) -> xr.Dataset:
        """Return the lazy maps of every field."""
        scores = scores.drop_vars(UNITS, errors="ignore")
        maps = {name: field.reconstruct(scores, name, form) for name, field in self.fields.items()}
        for name in self._areas:
            maps[name].attrs["cell_measures"] = f"area: {area_name_of(name)}"
        return xr.Dataset(maps, {area_name_of(name): area for name, area in self._areas.items()})

    @cached_property
    def _areas(self) -> dict[str, xr.Variable]:
        """The cell areas that the maps of each field must carry, if their spacing is not enough.

        A map also gets the coordinates of the other fields on its grid, and may be averaged with
        one of those once it has lost its name. So each is filled in where the others have cells.
        """
        areas = {name: field.whole_areas for name, field in self.fields.items()}
        grids_in_need = [
            set(area.dims)
            for name, area in areas.items()
            if not spacing_gives_areas(self.fields[name].grid, area.values)
        ]
        result = {}
        for name, area in areas.items():
            if set(area.dims) in grids_in_need:
                for other in areas.values():
                    area = _filled_from(area, other)
                result[name] = area_coordinate(area)
        return result


def _filled_from(area: xr.Variable, other: xr.Variable) -> xr.Variable:
    """Return areas whose gaps are filled from others, in another unit, if those share the grid."""
    if set(other.dims) != set(area.dims):
        return area
    ratios = (area / other).values
    in_both = ratios[np.isfinite(ratios)]
    return area.fillna(other * (np.median(in_both) if in_both.size else 1))
