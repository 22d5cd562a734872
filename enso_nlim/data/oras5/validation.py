"""Checking that a year of fields is complete and physical. A hole would bias every box mean.

The cells in the user's region and the other cells are checked apart, because only the first matter.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from .. import boxes, coordinates, fields, netcdf, times
from ..boxes import Region
from .layout import D20, SST, may_be_incomplete

OPEN_OCEAN = Region(165, 265, -5, 5)
"""All of this is sea, but for atolls, and has a 20 °C isotherm in every month."""

TROPICS = Region(0, 360, -10, 10)

_RANGE_ANYWHERE = {SST: (-5, 45), D20: (-1, 3000)}
"""The limits of any value, in °C and metres. The Red Sea is above 20 °C down to its floor."""

_RANGE_OF_OPEN_OCEAN_MEAN = {SST: (5, 40), D20: (1, 500)}
"""The limits of each month's mean over `OPEN_OCEAN`, in °C and metres."""

_TOLERATED_MISSING_SHARE = 0.02
"""The share of the ocean that atolls may take, or by which two products' coasts may differ."""

_LEAST_SHARE_WITH_ISOTHERM = 0.85
"""The share of the tropical cells with an SST that must have a D20. Shelves may have none."""


@dataclass(frozen=True)
class Findings:
    """What the check of some of a file's cells found."""

    faults: list[str]
    ocean_cells: dict[str, int]
    """The number of tropical cells that have values, for each variable."""
    sst_cells: int | None
    """The number of cells at any latitude that have an SST, if the file is of that variable."""


@dataclass(frozen=True)
class Summary:
    """The months that a file holds, and the findings in the user's region and outside it."""

    months: int
    inside: Findings
    outside: Findings


def check_year_file(
    path: Path, names: Sequence[str], year: int, region: Region, ocean_mask: np.ndarray | None
) -> Summary:
    """Return the summary of a year's file. Raise a ValueError if it is not that of the year.

    `ocean_mask` (y, x) is true over the ocean. It is needed for fields whose land is not NaN.
    """
    header = netcdf.read_header(path)
    absent = [name for name in names if name not in header.fields]
    if absent:
        raise ValueError(f"it lacks {absent}")
    month_count = _check_months(header.stamps, year)

    data = fields.assemble([header], list(names))
    inside, outside = check_fields(data, names, region, ocean_mask)
    return Summary(month_count, inside, outside)


def check_fields(
    data: xr.Dataset, names: Sequence[str], region: Region, ocean_mask: np.ndarray | None = None
) -> tuple[Findings, Findings]:
    """Return the findings in a region, and those outside it."""
    lat, lon = _cell_centres(data, names[0])
    values = {name: data[name].compute(scheduler="synchronous").values for name in names}
    if ocean_mask is not None and ocean_mask.shape == lat.shape:
        values = {name: np.where(ocean_mask, field, np.nan) for name, field in values.items()}

    def findings(cells: np.ndarray) -> Findings:
        is_tropical = boxes.inside(TROPICS, lat[cells], lon[cells])
        faults: list[str] = []
        is_ocean = {}
        for name, field in values.items():
            faults += _faults(name, field[:, cells], lat[cells], lon[cells])
            is_ocean[name] = ~np.isnan(field[:, cells]).all(axis=0)
        counts = {name: int((ocean & is_tropical).sum()) for name, ocean in is_ocean.items()}
        return Findings(faults, counts, int(is_ocean[SST].sum()) if SST in values else None)

    in_region = boxes.inside(region, lat, lon)
    inside = findings(in_region)
    reaches_tropics = boxes.inside(TROPICS, lat, lon).any()
    for name, field in values.items():
        may_be_empty = name == D20 and not reaches_tropics  # Cold water has no 20 °C isotherm.
        if np.isnan(field).all(axis=(1, 2)).any() and not may_be_empty:
            inside.faults.insert(0, f"a month of {name} is empty")
    return inside, findings(~in_region)


def _check_months(stamps: np.ndarray, year: int) -> int:
    """Return the number of months. They must run from January to December, if that is published."""
    months_since_january = times.month_numbers(stamps) - 12 * year
    count = len(months_since_january)
    expected_count = count if count > 0 and may_be_incomplete(year) else 12
    if months_since_january.tolist() != list(range(expected_count)):
        raise ValueError(f"it has {count} months of {year}")
    return count


def _cell_centres(data: xr.Dataset, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the latitude and the longitude of each cell of a field, both of shape (y, x)."""
    field = data[name]
    names = coordinates.horizontal(field, data)
    if names is None:
        raise ValueError(f"{name} has no latitude and longitude")
    lat_name, lon_name = names
    sizes = {dim: size for dim, size in field.sizes.items() if dim != "time"}
    lat = data[lat_name].variable.set_dims(sizes).values
    lon = data[lon_name].variable.set_dims(sizes).values
    return lat, lon


def _faults(name: str, values: np.ndarray, lat: np.ndarray, lon: np.ndarray) -> Iterator[str]:
    """Yield what is wrong with the values (month, cell) of a variable."""
    low, high = _RANGE_ANYWHERE[name]
    is_unphysical = (values < low) | (values > high)
    if is_unphysical.any():
        example = values[is_unphysical][0]
        place = _describe_cells(np.asarray(is_unphysical.any(axis=0)), lat, lon)
        yield f"{name} is outside {low} to {high} in {place}, where it is {example:g}"

    has_value = ~np.isnan(values)
    has_gaps = has_value.any(axis=0) & ~has_value.all(axis=0)
    if name == D20:  # Toward the poles, the isotherm comes and goes with the seasons.
        has_gaps &= boxes.inside(boxes.NAMED_REGIONS["d20"], lat, lon)
    if has_gaps.any():
        yield f"{name} lacks some months in {_describe_cells(has_gaps, lat, lon)}"

    at_sea = values[:, boxes.inside(OPEN_OCEAN, lat, lon)]
    if at_sea.size == 0:
        return
    missing_share = np.isnan(at_sea).mean()
    if missing_share > _TOLERATED_MISSING_SHARE:
        yield f"{name} is missing in {missing_share:.0%} of its cells in {OPEN_OCEAN}"
        return
    low, high = _RANGE_OF_OPEN_OCEAN_MEAN[name]
    monthly_means = np.nanmean(at_sea, axis=1)
    if monthly_means.min() < low or monthly_means.max() > high:
        yield f"the mean of {name} in {OPEN_OCEAN} is outside {low} to {high}"


def _describe_cells(is_meant: np.ndarray, lat: np.ndarray, lon: np.ndarray) -> str:
    """Return the number of some cells and the place of the first."""
    first = is_meant.argmax()
    place = f"at latitude {lat[first]:g} and longitude {lon[first]:g}"
    return f"the cell {place}" if is_meant.sum() == 1 else f"{is_meant.sum()} cells, one {place}"


def files_with_holes(findings: dict[Path, Findings]) -> list[Path]:
    """Return the files that have clearly less ocean than another year, or the other variable."""
    most_cells = {SST: 0, D20: 0}
    for found in findings.values():
        for name, count in found.ocean_cells.items():
            most_cells[name] = max(most_cells[name], count)

    needed_share = 1 - _TOLERATED_MISSING_SHARE
    needed_cells = {
        SST: needed_share * max(most_cells[SST], most_cells[D20]),
        D20: max(needed_share * most_cells[D20], _LEAST_SHARE_WITH_ISOTHERM * most_cells[SST]),
    }
    most_sst_cells = max((found.sst_cells or 0 for found in findings.values()), default=0)
    return [
        path
        for path, found in findings.items()
        if any(count < needed_cells[name] for name, count in found.ocean_cells.items())
        or (found.sst_cells is not None and found.sst_cells < needed_share * most_sst_cells)
    ]
