"""Learn the preprocessing of each cell of some fields, and their EOFs.

A field is read slab by slab, and usually twice. The first pass learns the steps of each cell, and
collects the anomalies from which the scores are computed. The second pass regresses the anomalies
on the scores, which gives the patterns.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ...errors import one_of, warn, whole_number
from ..grids import regions
from ..history import score_names
from . import eofs
from .fields import JOINT_PREFIX, MAX_MISSING_SHARE, Field, FieldSteps, iter_anomalies, map_arrays
from .series import SeriesSteps, StepOptions
from .slabs import Rows, cell_areas, gather_fields, iter_slabs


class _Group(NamedTuple):
    """Fields that have joint EOFs."""

    prefix: str
    """How the names of their scores begin."""
    field_names: list[str]
    eof_count: int


class _Anomalies(NamedTuple):
    """What the first pass learns from a field. The first three are as in `Field`."""

    steps: SeriesSteps
    area: xr.DataArray
    variance: float
    matrix: np.ndarray
    """The weighted anomalies as `eofs.SnapshotMatrix` gives them, with a total variance of one."""


def learn_fields(
    data: Any, counts: int | Mapping[str, int], time_dim: str | None, options: StepOptions
) -> FieldSteps:
    """Learn the steps of each cell, and then the EOFs.

    `counts` is the number of joint EOFs of all the fields, or the number for each named field.
    """
    eofs.require_xeofs()
    from_data_array = isinstance(data, xr.DataArray)
    data = gather_fields(data, time_dim)
    names = [name for name in regions.field_names(data) if "time" in data[name].dims]
    if not names:
        raise ValueError("EOFs need fields along time, with a latitude and a longitude")

    cell_options = _options_of_cells(options)
    groups = _group_fields(names, counts)
    fields: dict[str, Field] = {}
    for group in groups:
        fields |= _learn_group(data, group, cell_options)

    return FieldSteps(fields, from_data_array)


def _options_of_cells(options: StepOptions) -> StepOptions:
    """Return the options for the series in each cell, whose mean must be removed for EOFs."""
    options = replace(options, rescale=False)  # A field is rescaled as a whole.
    if options.anomalies or options.zscore or options.trend_degree is not None:
        return options
    return replace(options, detrend=0)


def _group_fields(names: list[str], counts: int | Mapping[str, int]) -> list[_Group]:
    """Return one group of all the fields, or a group for each field that `counts` names."""
    if not isinstance(counts, Mapping):
        prefix = names[0] if len(names) == 1 else JOINT_PREFIX
        return [_Group(prefix, names, whole_number("eofs", counts))]
    if not counts:
        raise ValueError(f"eofs names no field: give a number of EOFs for some of {names}")
    return [
        _Group(one_of("field in eofs", name, names), [name], whole_number("eofs", count))
        for name, count in counts.items()
    ]


def _learn_group(data: xr.Dataset, group: _Group, options: StepOptions) -> dict[str, Field]:
    """Learn the joint EOFs of a group of fields, each of which is given a total variance of one."""
    learned = {name: _learn_anomalies(data, name, options) for name in group.field_names}
    matrices = [anomalies.matrix for anomalies in learned.values()]
    scores = eofs.leading_scores(matrices, group.eof_count)
    maps = {name: _regress_on_scores(data[name], learned[name], scores) for name in learned}
    signs = _choose_signs(maps[group.field_names[0]])

    fields = {}
    for name, anomalies in learned.items():
        area = anomalies.area
        signed_maps = (maps[name].T * signs).T
        coords = {"variable": score_names(group.prefix, group.eof_count), **area.coords}
        patterns = xr.DataArray(signed_maps, coords, ("variable", *area.dims))
        fields[name] = Field(anomalies.steps, area, anomalies.variance, patterns)
    return fields


def _choose_signs(maps: np.ndarray) -> np.ndarray:
    """Return for each of the maps (mode, grid) the sign that makes its strongest part positive.

    The sign of an EOF is arbitrary. This one makes the sum of the cubes of its values positive.
    """
    values = np.nan_to_num(maps.reshape(len(maps), -1))
    return np.where((values**3).sum(axis=1) < 0, -1.0, 1.0)


def _regress_on_scores(field: xr.DataArray, learned: _Anomalies, scores: np.ndarray) -> np.ndarray:
    """Return the regression of a field's anomalies on the scores (time, mode), as (mode, grid).

    The scores are orthogonal, so the map of each is Σₜ score · anomaly / Σₜ score². Cells that are
    not used have NaN.
    """
    area = learned.area
    weights = scores / (scores**2).sum(axis=0)
    maps = np.empty((scores.shape[1], *area.shape))
    for rows, anomalies in iter_anomalies(field, learned.steps, area):
        maps_of_slab = maps[:, rows[area.dims[0]]]
        coefficients = weights.T @ np.nan_to_num(anomalies, copy=False)
        maps_of_slab[:] = coefficients.reshape(maps_of_slab.shape)
    return np.where(area.notnull(), maps, np.nan)


def _learn_anomalies(data: xr.Dataset, name: str, options: StepOptions) -> _Anomalies:
    """Learn the steps of each cell of a field, and weight the anomalies by area for the EOFs."""
    scan = _FieldScan(data, name, options, full_count=0)
    if scan.was_too_lenient:
        scan = _FieldScan(data, name, options, full_count=scan.full_count)
    if not scan.time_has_values.any():
        raise ValueError(f"every value of {name!r} is missing")
    if scan.dropped_cells or scan.filled_cells:
        warn(
            f"{name!r} has cells that are missing at some times: {scan.dropped_cells} lack over "
            f"{MAX_MISSING_SHARE:.0%} of them and are left out, and the gaps in "
            f"{scan.filled_cells} count as no anomaly"
        )

    area = scan.area
    steps = map_arrays(lambda *arrays: xr.concat(arrays, area.dims[0]), *scan.steps_of_slabs)
    matrix = scan.snapshots.matrix() / np.sqrt(float(area.sum()))
    variance = float((matrix**2).sum() / scan.time_has_values.sum())
    if variance == 0:
        raise ValueError(f"{name!r} is constant, so it has no EOFs")
    return _Anomalies(steps, area / area.sum(), variance, matrix / np.sqrt(variance))


class _FieldScan:
    """The result of one pass over the slabs of a field.

    A cell is used if it has values at nearly as many times as the most complete cell has. That
    number of times is known only after the last slab. So if `was_too_lenient` is set, the pass
    must be repeated with the `full_count` that it found.

    Attributes
    ----------
    area : xarray.DataArray
        The area of each cell, or NaN if the cell is not used.
    steps_of_slabs : list of SeriesSteps
        The steps that were learned from each slab.
    snapshots : eofs.SnapshotMatrix
        The anomalies of the cells that are used, times the square roots of their areas.
    time_has_values : numpy.ndarray
        For each time, whether any cell has a value.
    full_count : int
        The most times at which any one cell is known to have values.
    was_too_lenient : bool
        Whether some cells were accepted before a later slab raised `full_count`.
    dropped_cells : int
        How many cells have values, but are not used.
    filled_cells : int
        How many cells are used although they have gaps.
    """

    def __init__(self, data: xr.Dataset, name: str, options: StepOptions, full_count: int) -> None:
        self.area = cell_areas(data, name)
        self.steps_of_slabs: list[SeriesSteps] = []
        self.snapshots = eofs.SnapshotMatrix()
        self.time_has_values = np.zeros(data.sizes["time"], bool)
        self.full_count = full_count
        self.was_too_lenient = False
        self.dropped_cells = 0
        self.filled_cells = 0
        self._has_used_cells = False

        for rows, slab in iter_slabs(data[name], self.area):
            steps = SeriesSteps.learn(slab, options)
            self.steps_of_slabs.append(steps)
            anomalies = steps.apply(slab).values
            self._add_slab(rows, anomalies.reshape(data.sizes["time"], -1))

    def _add_slab(self, rows: Rows, anomalies: np.ndarray) -> None:
        """Choose the cells to use among a slab's anomalies (time, cell), and collect those."""
        is_present = ~np.isnan(anomalies)
        self.time_has_values |= is_present.any(axis=1)
        counts = is_present.sum(axis=0)
        if counts.max() > self.full_count:
            self.full_count = int(counts.max())
            self.was_too_lenient = self._has_used_cells

        slab_area = self.area.isel(rows)
        areas = slab_area.values.ravel()
        required_count = max((1 - MAX_MISSING_SHARE) * self.full_count, 1)
        is_used = (counts >= required_count) & (areas > 0)
        self._has_used_cells |= bool(is_used.any())
        self.dropped_cells += int(np.count_nonzero(counts[~is_used]))
        self.filled_cells += int(np.count_nonzero(counts[is_used] < self.full_count))

        used_anomalies = np.nan_to_num(anomalies[:, is_used], copy=False)
        self.snapshots.add(used_anomalies * np.sqrt(areas[is_used]))
        self.area[rows] = np.where(is_used, areas, np.nan).reshape(slab_area.shape)
