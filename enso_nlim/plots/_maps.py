"""Draw maps of forecasts, patterns and skill."""

import re
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib import ticker
from matplotlib.axes import Axes

from ..data import coordinates, missing, times
from ..models.forecast.scores import NEUTRAL_ATTR, SCORE_KINDS
from ..prepare.grids import regions
from ..prepare.grids.grid import Grid, wrap_degrees
from ..prepare.state import UNITS
from . import style, text
from .map_colors import color_scale
from .map_mesh import MapMesh, lay_out
from .style import Figure

_MAX_ROWS = 24
_FLATTEST = 0.12
"""A narrow band is stretched until its height is this share of its width."""
_LAND_COLOR = "0.72"
"""The cells that a field lacks show this grey, so that no coastline has to be downloaded."""


class _Column(NamedTuple):
    """One field as a column of maps, with a map for each step along `row_dim`."""

    label: str
    field: xr.DataArray
    """The values in memory, along any `row_dim` and then the dimensions of the grid."""
    row_dim: Hashable | None
    mesh: MapMesh

    @property
    def maps(self) -> list[xr.DataArray]:
        return [self.field] if self.row_dim is None else list(self.field)


def maps(data: xr.DataArray | xr.Dataset, *, ax: Axes | Sequence[Axes] | None = None) -> Figure:
    """Draw maps of a field, a forecast, a mode, a precursor or a score.

    A map covers its field's domain, and a global one is centred on the Pacific. Colours diverge
    about zero for anomalies and correlations, and about one for the ratio of spread to error. Full
    fields and errors get a scale of one direction. Cells without a value, such as land, are grey.

    Parameters
    ----------
    data : xarray.DataArray or xarray.Dataset
        Fields with a latitude and a longitude, on any grid. Each may have one more dimension,
        such as ``lead``, of up to 24 steps. The variables of a hindcast count as fields.
    ax : matplotlib.axes.Axes or sequence of Axes, optional
        Where to draw, with one for each map. They go row by row, with the fields side by side.
        They may be Cartopy's, in any projection. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        A column of maps for each field, and a row for each step of its extra dimension. With `ax`,
        it is their figure.

    Raises
    ------
    ValueError
        If there is no field, if a field has too many steps or only missing values, or if the
        number of axes is not that of the maps.

    Examples
    --------
    >>> figure = en.plots.maps(en.anomalies(field).isel(time=[0, 1]))
    """
    columns = _make_columns(data)
    places = [
        (row, index)
        for row in range(max(len(column.maps) for column in columns))
        for index, column in enumerate(columns)
        if row < len(column.maps)
    ]
    axes = _make_axes(columns, places) if ax is None else _check_axes(ax, len(places))
    for index, column in enumerate(columns):
        _draw_column([one for one, (_, i) in zip(axes, places, strict=True) if i == index], column)
    figure: Any = axes[0].figure
    return figure.figure  # That of a subfigure is the whole figure.


def _make_columns(data: xr.DataArray | xr.Dataset) -> list[_Column]:
    """Return a column for each field, and for each of its variables if those have units."""
    if isinstance(data, xr.Dataset):
        holder = data
        fields = [data[name] for name in regions.field_names(data)]
        if not fields:
            raise ValueError("no variable has a latitude and a longitude")
    elif isinstance(data, xr.DataArray):
        holder = data.coords.to_dataset()
        fields = [data]
    else:
        raise TypeError(f"expected an xarray DataArray or Dataset, not {type(data).__name__}")

    columns = []
    for field in fields:
        if not coordinates.horizontal(field, holder):
            raise ValueError(
                f"{field.name!r} has no latitude and longitude. Turn scores into maps with undo, "
                "and give a rotated or projected grid its true coordinates"
            )
        grid = Grid.read(field, holder)
        has_variables = "variable" in field.dims and UNITS in field.coords
        parts = field.transpose("variable", ...) if has_variables else [field]
        columns += [_make_column(part, grid) for part in parts]
    return columns


def _make_column(field: xr.DataArray, grid: Grid) -> _Column:
    """Check that a field can be drawn, and load it."""
    single_dims = [dim for dim in field.dims if dim not in grid.dims and field.sizes[dim] == 1]
    field = field.squeeze(single_dims)
    other_sizes = {dim: size for dim, size in field.sizes.items() if dim not in grid.dims}
    if len(other_sizes) > 1 or any(size > _MAX_ROWS for size in other_sizes.values()):
        raise ValueError(
            f"maps show up to {_MAX_ROWS} steps of one dimension: select from {other_sizes}"
        )
    if not field.size or not grid.has_centre.any():
        raise ValueError(f"{field.name!r} has no cell to draw: its sizes are {dict(field.sizes)}")
    field = field.compute().transpose(..., *grid.dims)
    values = missing.mask_missing(field.values.astype(float), repr(field.name))
    has_values = np.isfinite(values).reshape(-1, *grid.lat.shape).any(axis=0)
    row_dim = next(iter(other_sizes), None)
    return _Column(_label(field), field.copy(data=values), row_dim, lay_out(grid, has_values))


def _label(field: xr.DataArray) -> str:
    """Return the label of a colour bar, such as "sst (°C)" or "correlation of sst"."""
    name = str(field.name or "")
    unit = field.attrs.get("units", "")
    if UNITS in field.coords and field[UNITS].ndim == 0:
        unit = unit or field[UNITS].item()
        if "variable" in field.coords:
            variable = field["variable"].item()
            name = variable if name in ("", variable) else f"{name} of {variable}"
    if NEUTRAL_ATTR in field.attrs:
        name = f"difference in {name}"
    if field.name in SCORE_KINDS and not SCORE_KINDS[field.name].has_unit:
        unit = ""
    return text.with_unit(text.escape(name), unit)


def _make_axes(columns: list[_Column], places: list[tuple[int, int]]) -> list[Axes]:
    """Return the axes of a new figure at some `places`, each of which is a row and a column."""
    row_count = places[-1][0] + 1
    shape = np.clip(max(column.mesh.height_over_width for column in columns), 0.2, 1)
    panel_height = 0.85 + 4.8 * shape  # Inches for text, and for the map.
    figure, axes = style.make_panels(row_count * len(columns), len(columns), (5.5, panel_height))
    figure.set_layout_engine("compressed")
    for number, ax in enumerate(axes):
        if divmod(number, len(columns)) not in places:
            ax.remove()
    return [axes[row * len(columns) + index] for row, index in places]


def _check_axes(given: Any, count: int) -> list[Axes]:
    axes = list(np.ravel(given))
    if not all(isinstance(ax, Axes) for ax in axes):
        raise TypeError(f"ax must be Matplotlib's or Cartopy's axes, not {type(given).__name__}")
    if len(axes) != count:
        raise ValueError(f"the data make {count} maps, and ax has {len(axes)}: pass one for each")
    return axes


def _draw_column(axes: list[Axes], column: _Column) -> None:
    """Draw the maps of one field, with one colour bar below them."""
    mesh = column.mesh
    colors = color_scale(column.field)
    for ax, field in zip(axes, column.maps, strict=True):
        values = mesh.arrange(field.values)
        drawn = ax.pcolormesh(mesh.lon_edges, mesh.lat_edges, values, **colors, **_transform(ax))
        ax.set_facecolor(_LAND_COLOR)
        if not _is_projected(ax):
            _label_degrees(ax, mesh)
        title = _map_title(field, column.row_dim)
        if title:
            ax.set_title(title, loc="left", size="medium")
    axes[0].figure.colorbar(
        drawn,
        ax=axes,
        location="bottom",
        label=column.label,
        shrink=0.7,
        aspect=35,
        ticks=ticker.MaxNLocator(5, steps=[1, 2, 5, 10]),
    )


def _is_projected(ax: Axes) -> bool:
    """Return whether an axis is one of Cartopy's, without importing that."""
    return hasattr(ax, "projection")


def _transform(ax: Axes) -> dict[str, Any]:
    """Return the option that tells an axis of Cartopy that the coordinates are in degrees."""
    if not _is_projected(ax):
        return {}
    from cartopy.crs import PlateCarree

    return {"transform": PlateCarree()}


def _label_degrees(ax: Axes, mesh: MapMesh) -> None:
    """Label the axes in degrees east, west, north and south."""
    ax.set_aspect(max(1, _FLATTEST / mesh.height_over_width))
    ax.xaxis.set_major_formatter(_format_longitude)
    ax.yaxis.set_major_formatter(_format_latitude)
    ax.locator_params(nbins="auto", steps=[1, 2, 3, 6, 10])
    ax.tick_params(labelsize="small")


def _format_longitude(lon: float, _tick_number: float) -> str:
    """Return 120°E for 120, 180° for 180, and 120°W for 240 or for -120."""
    east = float(wrap_degrees(np.array(lon)))
    degrees = f"{abs(east):g}°"
    if east in (0, -180):
        return degrees
    return f"{degrees}E" if east > 0 else f"{degrees}W"


def _format_latitude(lat: float, _tick_number: float) -> str:
    """Return 10°N for 10, 0° for 0, and 10°S for -10."""
    degrees = f"{abs(lat):g}°"
    if lat > 0:
        return f"{degrees}N"
    if lat < 0:
        return f"{degrees}S"
    return degrees


def _map_title(field: xr.DataArray, row_dim: Hashable | None) -> str:
    """Return a title such as "lead 3 months, valid 1998-01"."""
    parts = []
    if row_dim in field.coords:
        parts.append(f"{row_dim} {_format_coordinate(field[row_dim])}")
    if "valid_time" in field.coords and row_dim != "valid_time":
        parts.append(f"valid {_format_coordinate(field['valid_time'])}")
    return text.escape(", ".join(parts))


def _format_coordinate(coordinate: xr.DataArray) -> str:
    """Return a scalar coordinate with its unit. The first of a month is written as the month."""
    value = coordinate.values[()]
    if times.is_dates(coordinate):
        return re.split("[ T]", str(value))[0].removesuffix("-01")
    number = f"{value:.3g}" if coordinate.dtype.kind == "f" else str(value)
    return f"{number} {coordinate.attrs.get('units', '')}".strip()
