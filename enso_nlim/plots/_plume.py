"""An ensemble forecast."""

import numpy as np
import xarray as xr

from ..data import times
from ..errors import positive
from ..prepare.state import as_state
from ..prepare.timeaxis import read_axis
from . import forecasts, style
from .style import Figure


def plume(
    forecast: xr.DataArray,
    observed: xr.DataArray | xr.Dataset | None = None,
    *,
    variable: str | None = None,
    threshold: float = 0.5,
) -> Figure:
    """The plume from the last start of an ensemble, with El Niño, neutral and La Niña odds.

    Parameters
    ----------
    forecast : xarray.DataArray
        An ensemble of anomalies, from ``forecast(..., members=N)``.
    observed : xarray.DataArray or xarray.Dataset, optional
        Anomalies in the same units, to draw around the start.
    variable : str, optional
        By default the first.
    threshold : float
        The edge of the neutral range, in the forecast's unit.

    Examples
    --------
    >>> raw = en.datasets.oras5_indices()
    >>> forecast = raw.nlim.fit("white-lim").forecast(raw, init="2024-12", members=200)
    >>> figure = en.plots.plume(forecast, raw)
    """
    one, unit = forecasts.one_variable(forecast, variable)
    one, name = one.isel(init=-1) if "init" in one.dims else one, one["variable"].item()
    if one.ndim != 2:
        raise ValueError(
            f"a plume needs one model's ensemble, along lead and member: not {one.dims}"
        )
    members, threshold = one.transpose("lead", ...).values, positive("threshold", threshold)
    if np.isnan(members).any():
        raise ValueError("the forecast from the last start is missing: select another init")
    if abs(members.mean()) > 20 * max(threshold, members.std()):
        raise ValueError("a plume needs anomalies, and this forecast still has its climatology")
    figure, (top, odds) = style.panels(2, 1, (8, 2.7), sharex=True, height_ratios=[2, 1])
    lead, color = one.lead.values, style.SPARE[0]
    for share, alpha in ((0.9, 0.2), (0.5, 0.35)):
        band = np.quantile(members, [0.5 - share / 2, 0.5 + share / 2], axis=1)
        top.fill_between(lead, *band, color=color, alpha=alpha, lw=0, label=f"{share:.0%} range")
    top.plot(lead, members.mean(axis=1), color=color, lw=2, label="Mean")
    if observed is not None:
        series = as_state(observed).sel(variable=name)
        axis = read_axis(series["time"])
        here = np.flatnonzero(series["time"].values == one["init"].values)
        if not len(here):
            raise ValueError(f"the observations lack the start date, {one['init'].values}")
        steps = axis.places - axis.places[here[0]]
        near = np.abs(steps) <= lead[-1]
        top.plot(steps[near], series.values[near], **style.OBSERVED)
    for sign, shade in ((1, style.WARM), (-1, style.COLD)):
        top.axhline(sign * threshold, color=shade, lw=0.8, ls=":")
    cold, warm = (100 * (sign * members >= threshold).mean(axis=1) for sign in (-1, 1))
    odds.bar(lead, cold, color=style.COLD, label="La Niña")
    odds.bar(lead, 100 - cold - warm, bottom=cold, color="0.8", label="Neutral")
    odds.bar(lead, warm, bottom=100 - warm, color=style.WARM, label="El Niño")
    start = str(one["init"].values)
    if times.is_dates(one["init"]):
        start = start[: 7 if one.lead.attrs.get("units") == "months" else 10]
    top.set(title=f"Start {start}", ylabel=style.with_unit(style.text(name), unit))
    odds.set(xlabel=forecasts.lead_label(odds, one), ylabel="probability (%)", ylim=(0, 100))
    return style.finish(figure)
