"""Skill against lead."""

import xarray as xr

from ..models.forecast import scores
from ..models.forecast.seasons import one_variable
from . import forecasts, style
from .style import Figure


def skill(runs: xr.Dataset, variable: str | None = None) -> Figure:
    """Correlation, error, and for an ensemble CRPS and spread, beside persistence.

    Parameters
    ----------
    runs : xarray.Dataset
        From :func:`enso_nlim.hindcast`.
    variable : str, optional
        By default the first.

    Examples
    --------
    >>> runs = en.hindcast(en.datasets.oras5_indices(), "white-lim", folds=3, members=20)
    >>> figure = en.plots.skill(runs)
    """
    one, unit = one_variable(runs, variable)
    result = scores.skill(one)
    shown = {"correlation": "correlation", "rmse": style.with_unit("RMSE", unit)}
    if "crps" in result:
        shown |= {"crps": style.with_unit("CRPS", unit), "spread_ratio": "spread / RMSE"}
    figure, axes = style.panels(len(shown), 2, (4.6, 3.1))
    for ax, (name, label) in zip(axes, shown.items(), strict=True):
        for index, (kind, part) in enumerate(forecasts.by_kind(result[name])):
            color = style.COLORS.get(kind, style.SPARE[index % len(style.SPARE)])
            values = part.sel(source="model") if "source" in part.dims else part
            ax.plot(part.lead, values, color=color, lw=1.8, label=forecasts.title(kind))
        if "source" in part.dims:
            ax.plot(part.lead, part.sel(source="persistence"), ":", c="black", label="Persistence")
        ax.set(xlabel=forecasts.lead_label(ax, runs), ylabel=label)
    axes[0].set_title(style.text(one["variable"].item()), loc="left")
    style.zero_line(axes[0])
    if "crps" in result:
        axes[3].axhspan(0.9, 1.1, color="0.92", zorder=0)
        style.zero_line(axes[3], 1)
    return style.finish(figure)
