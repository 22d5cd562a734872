"""What the figures of forecasts share."""

from typing import Any

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ..data.times import Data
from ..errors import one_of
from ..models.cell import KINDS
from ..prepare.state import UNITS
from . import style


def one_variable(data: Data, variable: str | None) -> tuple[Data, str]:
    """One variable's part, the first by default, and its unit."""
    if "variable" in data.dims:
        names = data["variable"].values.tolist()
        data = data.sel(
            variable=names[0] if variable is None else one_of("variable", variable, names)
        )
    return data, str(data[UNITS].item() if UNITS in data.coords else data.attrs.get("units", ""))


def by_kind(score: xr.DataArray) -> list[tuple[str, xr.DataArray]]:
    if extra := set(score.dims) - {"kind", "source", "lead", "start_month", "target_month"}:
        raise ValueError(f"a figure shows one hindcast: pick one along {extra} with .sel")
    if "kind" not in score.dims:
        return [("Model", score)]
    return [(kind, score.sel(kind=kind)) for kind in score["kind"].values.tolist()]


def title(kind: str) -> str:
    return style.text(KINDS.get(kind, kind))


def lead_label(ax: Axes, data: Any) -> str:
    """Give the axis whole ticks, and return its label."""
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 3, 6, 10]))
    return style.with_unit("lead", data["lead"].attrs.get("units", "steps"))
