"""Skill by season."""

import xarray as xr

from ..errors import one_of
from ..models.forecast import scores
from ..models.forecast.seasons import one_variable
from . import forecasts, style
from .style import Figure


def spring_barrier(
    runs: xr.Dataset, variable: str | None = None, *, by: str = "start_month"
) -> Figure:
    """The correlation by lead and calendar month, beside that of persistence.

    Parameters
    ----------
    runs : xarray.Dataset
        From :func:`enso_nlim.hindcast`.
    variable : str, optional
        By default the first.
    by : {"start_month", "target_month"}

    Examples
    --------
    >>> runs = en.hindcast(en.datasets.oras5_indices(), "white-lim", folds=3, members=20)
    >>> figure = en.plots.spring_barrier(runs)
    """
    one_of("grouping", by, ("start_month", "target_month"))
    one, _ = one_variable(runs, variable)
    one = one.drop_vars("ensemble", errors="ignore")
    kinds = forecasts.by_kind(scores.skill(one, by=by).correlation)
    maps = [(forecasts.title(kind), part.sel(source="model")) for kind, part in kinds]
    maps.append(("Persistence", kinds[0][1].sel(source="persistence")))
    figure, axes = style.panels(len(maps), 3, (4.6, 3.5))
    for ax, (title, part) in zip(axes, maps, strict=True):
        values = part.transpose(by, "lead")
        mesh = ax.pcolormesh(part.lead, part[by], values, cmap="RdBu_r", vmin=-1, vmax=1)
        if min(values.shape) > 1 and values.min() < 0.5 < values.max():
            ax.clabel(ax.contour(part.lead, part[by], values, [0.5], colors="black"), fmt="%g")
        ax.set_yticks(range(1, 13), list("JFMAMJJASOND"))
        ax.set(title=title, xlabel=forecasts.lead_label(ax, runs), ylabel=by.replace("_", " "))
    figure.colorbar(mesh, ax=axes, label=f"correlation of {style.text(one['variable'].item())}")
    return figure
