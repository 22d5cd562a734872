"""Maps of forecasts, patterns and skill."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps, colors, ticker
from matplotlib.axes import Axes

from ..data import coordinates, times
from ..prepare.state import UNITS
from . import style
from .style import Figure

MOST_PANELS, LAND = 24, "0.72"
"""Grey cells are those that the field lacks, so that no coastline has to be downloaded."""


def _fields(data: xr.DataArray | xr.Dataset) -> dict[str, xr.DataArray]:
    if isinstance(data, xr.Dataset):
        return {str(k): v for k, v in data.items() if coordinates.horizontal(v, data)}
    if not isinstance(data, xr.DataArray):
        raise TypeError(f"expected an xarray DataArray or Dataset, not {type(data).__name__}")
    if "variable" in data.dims and UNITS in data.coords and data.name in ("correlation", "rmse"):
        return {f"{data.name} of {k}": data.sel(variable=k) for k in data["variable"].values}
    return {str(data.name or ""): data}


def _draw(ax: Axes, field: xr.DataArray, names: tuple[Any, Any], **look: Any) -> Any:
    if field.ndim == 2 and field[names[1]].ndim == 1:
        field = field.assign_coords({names[1]: field[names[1]] % 360}).sortby(list(names))
        field = field.drop_duplicates(names[1]) if names[1] in field.dims else field
        north, east = (field[name] for name in names)
        drawn = ax.pcolormesh(east, north, field.transpose(*north.dims, *east.dims), **look)
    else:  # Each pixel takes its nearest cell, which no seam or fold of a model's grid upsets.
        from scipy.spatial import KDTree

        lat, lon = (field[name].broadcast_like(field).values.ravel() for name in names)
        real = (np.abs(lat) <= 90) & (np.abs(lon) <= 720)
        points = np.column_stack([lon[real] % 360, lat[real]])
        tree, (x, y) = KDTree(points), np.linspace(points.min(0), points.max(0), 400).T
        distance, cell = tree.query(np.stack(np.meshgrid(x, y), axis=-1))
        near = distance <= 2 * tree.query(points[cell], 4)[0][..., -1]
        drawn = ax.pcolormesh(
            x, y, np.where(near, field.values.ravel()[real][cell], np.nan), **look
        )
    ax.set(facecolor=LAND, aspect="equal")
    ax.xaxis.set_major_formatter(
        lambda x, _: f"{min(x, 360 - x):g}°{'E' * int(0 < x < 180)}{'W' * int(180 < x < 360)}"
    )
    ax.yaxis.set_major_formatter(lambda y, _: f"{abs(y):g}°{'N' * int(y > 0)}{'S' * int(y < 0)}")
    ax.locator_params(nbins=5, steps=[1, 2, 3, 6, 10])
    ax.tick_params(labelsize="small")
    return drawn


def _title(panel: xr.DataArray, dim: Any) -> str:
    def shown(coordinate: xr.DataArray) -> str:
        value = coordinate.values[()]
        if times.is_dates(coordinate):
            return str(value)[:10].removesuffix("-01")
        text = f"{value:.3g}" if coordinate.dtype.kind == "f" else str(value)
        return f"{text} {coordinate.attrs.get('units', '')}".strip()

    parts = [f"{dim} {shown(panel[dim])}"] if dim in panel.coords else []
    parts += [f"valid {shown(panel['valid_time'])}"] if "valid_time" in panel.coords else []
    return style.text(", ".join(parts))


def maps(data: xr.DataArray | xr.Dataset) -> Figure:
    """Pacific-centred maps: a column for each field, and a row for each step of one dimension.

    It draws a forecast, a mode, a precursor or a score. Colours diverge about zero, unless the
    field still has its climatology. Land is grey.

    Parameters
    ----------
    data : xarray.DataArray or xarray.Dataset
        With at most one dimension besides the grid's, such as ``lead``.

    Examples
    --------
    >>> figure = en.plots.maps(en.anomalies(field).isel(time=[0, 1]))
    """
    fields, columns = _fields(data), []
    for name, field in fields.items():
        if not (names := coordinates.horizontal(field, field.coords.to_dataset())):
            raise ValueError(
                f"{name!r} has no latitude and longitude: turn scores into maps with undo"
            )
        grid = {dim for coordinate in names for dim in field[coordinate].dims}
        field = field.squeeze([d for d in field.dims if d not in grid and field.sizes[d] == 1])
        extra = [dim for dim in field.dims if dim not in grid]
        if len(extra) > 1 or any(field.sizes[dim] > MOST_PANELS for dim in extra):
            sizes = {dim: field.sizes[dim] for dim in extra}
            raise ValueError(
                f"maps show up to {MOST_PANELS} steps of one dimension: select from {sizes}"
            )
        field = field.compute()
        columns.append(
            (name, names, extra, list(field.transpose(*extra, ...)) if extra else [field])
        )
    if not columns:
        raise ValueError("no variable has a latitude and a longitude")
    rows, first = max(len(column[3]) for column in columns), columns[0]
    lat, lon = (first[3][0][name].values for name in first[1])
    shape = np.clip(
        np.ptp(lat[np.abs(lat) <= 90]) / (np.ptp(lon[np.abs(lon) <= 720] % 360) or 1), 0.2, 1
    )
    figure, axes = style.panels(rows * len(columns), len(columns), (5.5, 0.85 + 4.8 * shape))
    figure.set_layout_engine("compressed")
    for index, (name, names, extra, panels) in enumerate(columns):
        values, own = np.array(panels), axes[index :: len(columns)]
        if np.isnan(values).all():
            raise ValueError(f"every value of {name!r} is missing")
        score = name.startswith("correlation")
        reach = 1 if score else np.nanquantile(np.abs(values), 0.998) or 1
        look = {"cmap": colormaps["RdBu_r"], "norm": colors.Normalize(-reach, reach)}
        if not score and np.nanmin(values) >= 0 and np.nanmax(values) > 0:
            look = {
                "cmap": colormaps["viridis"],
                "norm": colors.Normalize(np.nanmin(values), reach),
            }
        for ax, panel in zip(own, panels, strict=False):
            drawn = _draw(ax, panel, names, **look)
            ax.set_title(_title(panel, extra[0] if extra else None), loc="left", size="medium")
        unit = (
            ""
            if score
            else panel.attrs.get(
                "units", panel.coords[UNITS].item() if UNITS in panel.coords else ""
            )
        )
        label = style.with_unit(style.text(name), unit)
        figure.colorbar(
            drawn,
            ax=own,
            location="bottom",
            label=label,
            shrink=0.7,
            aspect=35,
            ticks=ticker.MaxNLocator(5, steps=[1, 2, 5, 10]),
        )
    return figure
