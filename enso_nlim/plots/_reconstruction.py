"""Draw a reconstruction."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ..data import times
from ..prepare.state import UNITS, as_state
from . import forecasts, style, text
from .style import Figure

_NORMAL_QUANTILE = 1.645
"""So many standard deviations on either side of the mean hold 90 % of a normal distribution."""
_MOST_PANELS = 10


def reconstruction(result: xr.Dataset, observed: xr.DataArray | xr.Dataset | None = None) -> Figure:
    """Draw each variable's reconstructed mean and its 90 % range against time.

    Parameters
    ----------
    result : xarray.Dataset
        What :meth:`Model.reconstruct` returned for one model, with up to ten variables.
    observed : xarray.DataArray or xarray.Dataset, optional
        Values to draw as dots, such as those that were withheld. They may be of some variables
        and times only.

    Returns
    -------
    matplotlib.figure.Figure
        One panel for each variable.

    Raises
    ------
    ValueError
        If `result` is not one model's reconstruction, or if `observed` has none of its variables.

    Examples
    --------
    >>> x = en.datasets.oras5_indices()
    >>> result = x.nlim.fit("colored-lim", method="means").reconstruct(x[["sst"]])
    >>> figure = en.plots.reconstruction(result, x)
    """
    if not isinstance(result, xr.Dataset) or not {"mean", "std"} <= set(result):
        raise ValueError("pass the Dataset that reconstruct returns, with its 'mean' and 'std'")
    if set(result.dims) != {"time", "variable"} or result.sizes["variable"] > _MOST_PANELS:
        raise ValueError(
            f"a figure shows one model's reconstruction of up to {_MOST_PANELS} variables, and "
            f"this has {dict(result.sizes)}: pick a part with .sel"
        )
    names = result["variable"].values.tolist()
    series = {} if observed is None else _series_by_name(observed, result)

    figure, panels = style.make_panels(len(names), columns=1, size=(9, 2.2), sharex=True)
    for ax, name in zip(panels, names, strict=True):
        own = result.sel(variable=name)
        _draw_range(ax, _positions(own), own["mean"].values, own["std"].values)
        if name in series:
            dots: dict[str, Any] = {"color": "black", "ms": 2, "label": "Observed", "scalex": False}
            ax.plot(_positions(series[name]), series[name].values, ".", **dots)
        unit = own[UNITS].item() if UNITS in own.coords else ""
        ax.set_ylabel(text.with_unit(text.escape(name), unit))
    panels[-1].set_xlabel("year" if times.is_dates(result["time"]) else "time")
    return style.add_legend(figure)


def _series_by_name(
    observed: xr.DataArray | xr.Dataset, result: xr.Dataset
) -> dict[str, xr.DataArray]:
    """Return the observed series of the result's variables."""
    state = as_state(observed)
    names = [name for name in state["variable"].values.tolist() if name in result["variable"]]
    if not names or state.ndim != 2:
        raise ValueError("observed must be one record of some of the reconstructed variables")
    if times.is_dates(state["time"]) != times.is_dates(result["time"]):
        raise ValueError("either both the result and the observations have dates, or neither")
    return {name: state.sel(variable=name) for name in names}


def _positions(data: xr.DataArray | xr.Dataset) -> np.ndarray:
    """Return the times as numbers. Dates of any calendar become years."""
    time = data["time"].values
    return forecasts.months_since_year_zero(time) / 12 if times.is_dates(time) else time


def _draw_range(ax: Axes, positions: np.ndarray, mean: np.ndarray, deviation: np.ndarray) -> None:
    color = style.OTHER_COLORS[0]
    reach = _NORMAL_QUANTILE * deviation
    shading: dict[str, Any] = {
        "color": color,
        "alpha": 0.25,
        "lw": 0,
        "label": "90% range of the true value",
    }
    ax.fill_between(positions, mean - reach, mean + reach, **shading)
    ax.plot(positions, mean, color=color, lw=1.2, label="Reconstructed")
    ax.set_xlim(positions.min(), positions.max())
