"""Read where the cells of a field are.

A grid is regular (latitude and longitude each have a dimension), curvilinear (both are 2-D),
unstructured (both lie along one dimension), or a transect (one of the two is a single value).
"""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from ...data import cf_time, coordinates, times
from ...errors import warn

AREA_NAMES = ("areacello", "areacella", "cell_area", "areacell", "tarea", "area_t", "area")
"""The usual names of cell areas, in lower case and in order of preference."""

MAX_LATITUDE = 90.001
"""The pole, with room for rounding. Larger values are fill values, such as 1e36 on land."""

_MAX_LONGITUDE = 720
"""Longitudes may run on past 360°, but values beyond two turns are fill values."""

_LOCATIONS_PER_DEGREE = 1009
"""Centres are rounded to about a thousandth of a degree, to tell which cells are repeats."""

_ROUND_FRACTIONS_OF_A_DEGREE = 240
"""The usual spacings of grids, such as 1/4°, 1/10° and 1/12°, are multiples of 1/240°."""


@dataclass(frozen=True, eq=False)
class Grid:
    """The horizontal grid of a field.

    Where cells are numbered, they are in the order of ``lat.ravel()``.
    """

    variables: xr.Dataset
    """A Dataset with the variables that describe the grid: coordinates, bounds and areas."""
    names: tuple[Hashable, Hashable]
    """The names of the latitude and the longitude in `variables`."""
    area_name: str | None
    """The name of the data's own cell areas in `variables`, if there are any."""
    dims: tuple[Hashable, ...]
    """The horizontal dimensions, in the order in which the field has them."""
    lat: np.ndarray
    """The latitude of each centre along `dims`, in degrees. It is NaN for a cell without one."""
    lon: np.ndarray
    """The longitude of each centre, in the same form as `lat`."""
    degrees_per_unit: float
    """The factor that converts the coordinates and bounds in `variables` to degrees."""

    @classmethod
    def read(cls, field: xr.DataArray, holder: xr.Dataset | None = None) -> "Grid":
        """Return the grid of a field. The Dataset that holds it may have its bounds and areas."""
        variables = field.coords.to_dataset() if holder is None else holder
        names = coordinates.horizontal(field, variables)
        if names is None:
            raise ValueError(
                f"cannot find the latitude and longitude of {field.name!r}: name them 'lat' and "
                "'lon', or pass the Dataset if they are its data variables. A rotated or "
                "projected grid needs the true ones"
            )
        lat_name, lon_name = names
        lat = times.load_coordinate(without_time(variables[lat_name])).astype(float)
        lon = times.load_coordinate(without_time(variables[lon_name])).astype(float)
        units = [str(variables[name].attrs.get("units", "")).lower() for name in names]
        degrees_per_unit = 180 / np.pi if _are_radians(lat.values, lon.values, units) else 1.0

        sizes = {dim: size for dim, size in field.sizes.items() if dim in (*lat.dims, *lon.dims)}
        if not sizes:
            raise ValueError(f"{field.name!r} is a single point, not a field")
        lat_values = (lat * degrees_per_unit).set_dims(sizes).values
        lon_values = (lon * degrees_per_unit).set_dims(sizes).values
        is_valid = (np.abs(lat_values) <= MAX_LATITUDE) & (np.abs(lon_values) <= _MAX_LONGITUDE)
        if lat.ndim == 2:
            is_valid &= ~_has_coordinates_of_land(lat_values, lon_values, is_valid)
        return cls(
            variables=variables,
            names=names,
            area_name=_find_area_name(field, variables, set(sizes)),
            dims=tuple(sizes),
            lat=np.where(is_valid, lat_values, np.nan),
            lon=np.where(is_valid, lon_values, np.nan),
            degrees_per_unit=degrees_per_unit,
        )

    @property
    def sizes(self) -> dict[Hashable, int]:
        return dict(zip(self.dims, self.lat.shape, strict=True))

    @property
    def has_centre(self) -> np.ndarray:
        """Whether the position of each cell is known. Some models give none to their land."""
        return np.asarray(~np.isnan(self.lat))

    @property
    def is_regular(self) -> bool:
        """Whether latitude and longitude each have a dimension of their own."""
        return len(self.dims) == 2 and self._ranks == (1, 1)

    @property
    def is_transect(self) -> bool:
        """Whether the latitude or the longitude is a single value, so that the cells are a line."""
        return 0 in self._ranks

    @property
    def _ranks(self) -> tuple[int, ...]:
        return tuple(without_time(self.variables[name]).ndim for name in self.names)

    @property
    def coords(self) -> dict[Hashable, xr.Variable]:
        """The coordinates that put another array on this grid, as the data had them."""
        names = [*self.names, *(dim for dim in self.dims if dim in self.variables.coords)]
        return {name: times.load_coordinate(without_time(self.variables[name])) for name in names}

    @property
    def extent(self) -> str:
        """The ranges of the coordinates, as a message gives them."""
        return f"latitudes {_describe_range(self.lat)} and longitudes {_describe_range(self.lon)}"

    @cached_property
    def locations(self) -> np.ndarray:
        """A label for each numbered cell, which those at the same location share."""
        has_centre = self.has_centre.ravel()
        labels = np.empty(len(has_centre), int)
        centres = (self.lat.ravel()[has_centre], self.lon.ravel()[has_centre])
        labels[has_centre] = location_labels(*centres)
        labels[~has_centre] = np.arange(np.count_nonzero(has_centre), len(labels))
        return labels

    def copies(self, among: np.ndarray) -> np.ndarray:
        """Return for each cell how many of those that the mask `among` marks share its location."""
        counts = np.bincount(self.locations, among.ravel())
        return counts[self.locations].reshape(among.shape)

    def distinct_cells(self, preferred: np.ndarray) -> np.ndarray:
        """Return the number of one cell at each location, from the mask `preferred` if possible."""
        cells = np.flatnonzero(self.has_centre)
        preferred_first = cells[np.argsort(~preferred.ravel()[cells], kind="stable")]
        _, firsts = np.unique(self.locations[preferred_first], return_index=True)
        return np.sort(preferred_first[firsts])


def location_labels(lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    """Return a label 0, 1, 2, ... for each centre, which those at the same location share.

    Grids repeat cells in their halos, and in a column at 360° as well as at 0°.
    """
    row = np.round(lat * _LOCATIONS_PER_DEGREE)
    column = np.round(lon * _LOCATIONS_PER_DEGREE) % (360 * _LOCATIONS_PER_DEGREE)
    # A column is below a million, so each pair of row and column gives another number.
    _, labels = np.unique(row * 1e6 + column, return_inverse=True)
    return labels


def area_name_of(field_name: Hashable) -> str:
    """Return the name of the coordinate with which a rebuilt map carries its cell areas."""
    return f"area_of_{field_name}"


def wrap_degrees(degrees: np.ndarray) -> np.ndarray:
    """Return angles in the range from -180° to 180°."""
    return (degrees + 180) % 360 - 180


def without_time(array: xr.DataArray) -> xr.Variable:
    """Return a grid variable at its first time, if it has a time dimension.

    ``xarray.open_mfdataset`` gives that dimension to coordinates that differ from file to file.
    """
    time_dims = [dim for dim in array.dims if str(dim).lower() in cf_time.TIME_NAMES]
    return array.variable.isel(dict.fromkeys(time_dims, 0))


def _find_area_name(field: xr.DataArray, holder: xr.Dataset, dims: set[Hashable]) -> str | None:
    """Return the name of the data's own cell areas along `dims`, if there are any.

    The variable that the CF attribute ``cell_measures`` names comes before the usual names. Last
    comes any variable with the CF standard name of an area.
    """
    _, _, after_keyword = str(field.attrs.get("cell_measures", "")).partition("area:")
    candidates = [*after_keyword.split()[:1], area_name_of(field.name)]
    for usual_name in AREA_NAMES:
        candidates += [str(name) for name in holder.variables if str(name).lower() == usual_name]
    candidates += [str(name) for name, other in holder.variables.items() if is_area(other)]
    for name in candidates:
        if name in holder.variables and set(without_time(holder[name]).dims) == dims:
            return name
    return None


def is_area(variable: xr.Variable | xr.DataArray) -> bool:
    """Return whether a variable has the CF standard name of cell areas."""
    return variable.attrs.get("standard_name") == "cell_area"


def _are_radians(lat: np.ndarray, lon: np.ndarray, units: list[str]) -> bool:
    """Return whether coordinates are in radians, by their `units` or else by their values."""
    if any(units):
        return any(unit.startswith("rad") for unit in units)
    lat_fits = np.abs(lat).max() <= np.pi / 2 + 1e-6
    lon_fits = np.abs(lon).max() <= 2 * np.pi + 1e-6
    if not (lat_fits and lon_fits and lon.size > 1):
        return False
    # In degrees, these values would be a small grid in the Gulf of Guinea, with round numbers.
    fractions = lon * _ROUND_FRACTIONS_OF_A_DEGREE
    if np.allclose(fractions, np.round(fractions), rtol=0, atol=1e-2):
        return False
    warn("latitude and longitude have no units, and their range shows that they are radians")
    return True


def _has_coordinates_of_land(lat: np.ndarray, lon: np.ndarray, is_valid: np.ndarray) -> np.ndarray:
    """Return which cells of a curvilinear grid have the coordinates that NEMO gives to land.

    One cell may truly lie there, in the Gulf of Guinea. It is where the two cells before it lead.
    """
    is_marked = (lat == lon) & np.isin(lat, coordinates.OF_LAND)
    if not is_marked.any() or max(lat.shape) < 3:
        return np.zeros_like(is_marked)
    centres = np.where(is_valid, wrap_degrees(np.where(is_valid, lon, 0)) + 1j * lat, np.nan)
    ordinary = np.where(is_marked, np.nan, centres)
    is_land = is_marked.copy()
    for quarter_turns in range(4):  # Look along each axis in both directions.
        before = np.rot90(ordinary, quarter_turns)
        step = before[1:-1] - before[:-2]
        miss = np.rot90(centres, quarter_turns)[2:] - (before[1:-1] + step)
        np.rot90(is_land, quarter_turns)[2:] &= ~(np.abs(miss) < np.abs(step) / 4)
    return is_land


def _describe_range(degrees: np.ndarray) -> str:
    """Return the range of a coordinate as text, such as "-20 to 20"."""
    if np.isnan(degrees).all():
        return "none"
    return f"{np.nanmin(degrees):g} to {np.nanmax(degrees):g}"
