"""Draw an ensemble forecast, and the probabilities of El Niño and La Niña."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ..data import times
from ..errors import positive_number
from ..models.forecast.seasons import (
    matching_observations,
    probabilities,
    require_anomalies,
    select_variable,
)
from ..prepare.timeaxis.dating import MONTHS_PER_LEAD, valid_time
from . import forecasts, style, text
from .style import Figure

_OPACITY_OF_RANGE = {0.9: 0.2, 0.5: 0.35}
"""The central shares of the ensemble that are shaded, and the opacity of each."""
_MAX_HORIZONTAL_SEASONS = 14
"""The names of more seasons than this are rotated, so that they do not overlap."""


class _TimeAxis(NamedTuple):
    """The x axis: the times that a forecast is valid for, which are dates or plain numbers."""

    valid_times: np.ndarray
    is_dated: bool
    is_monthly: bool
    """Whether the leads are whole months, so that the day of a date does not matter."""

    def position_of(self, time: np.ndarray) -> np.ndarray:
        """Return the x values of any times of this axis's kind."""
        return forecasts.months_since_year_zero(time, self.is_monthly) if self.is_dated else time

    @property
    def positions(self) -> np.ndarray:
        """The x value of each lead."""
        return self.position_of(self.valid_times)

    @property
    def step(self) -> float:
        """The smallest distance in x between two leads."""
        return np.diff(self.positions).min() if len(self.valid_times) > 1 else 1.0


def plume(
    forecast: xr.DataArray,
    observed: xr.DataArray | xr.Dataset | None = None,
    *,
    variable: str | None = None,
    threshold: float = 0.5,
    seasons: bool = False,
) -> Figure:
    """Draw an ensemble's plume, and the probabilities of El Niño, neutral and La Niña.

    Parameters
    ----------
    forecast : xarray.DataArray
        An ensemble of anomalies, from ``forecast(..., members=N)``. If it has several starts,
        the last is drawn.
    observed : xarray.DataArray or xarray.Dataset, optional
        Anomalies in the same units, to draw before and after the start.
    variable : str, optional
        The variable to draw. The default is the first.
    threshold : float, default 0.5
        The edge of the neutral range, in the forecast's unit.
    seasons : bool, default False
        Whether to give the probabilities of three-month means, as
        :func:`enso_nlim.probabilities` does, instead of those of single months.

    Returns
    -------
    matplotlib.figure.Figure
        A panel with the ensemble's mean and its central 50 and 90 % ranges, above a panel with the
        three probabilities as stacked bars.

    Raises
    ------
    ValueError
        If the forecast is not one model's ensemble of anomalies, or if the observations do not
        match its unit or times.

    Examples
    --------
    >>> raw = en.datasets.oras5_indices()
    >>> forecast = raw.nlim.fit("white-lim").forecast(raw, init="2024-12", members=200)
    >>> figure = en.plots.plume(forecast, raw)
    """
    ensemble, unit = _select_ensemble(forecast, variable)
    threshold = positive_number("threshold", threshold)
    members = ensemble.transpose("lead", ...).values
    if np.isnan(members).any():
        raise ValueError("the forecast from the last start is missing: select another init")
    require_anomalies(members, unit, threshold, "forecast")
    axis = _make_time_axis(ensemble)

    figure, (plume_ax, probability_ax) = style.make_panels(
        2, columns=1, size=(8, 2.7), sharex=True, height_ratios=[2, 1]
    )
    _draw_ensemble(plume_ax, axis, members)
    if observed is not None:
        _draw_observations(plume_ax, axis, matching_observations(observed, ensemble, unit))
    plume_ax.axhline(threshold, color=style.WARM, lw=0.8, ls=":")
    plume_ax.axhline(-threshold, color=style.COLD, lw=0.8, ls=":")
    plume_ax.set_title(_describe_start(ensemble, axis))
    plume_ax.set_ylabel(text.with_unit(text.escape(ensemble["variable"].item()), unit))

    if seasons:
        by_season = probabilities(ensemble, observed, threshold=threshold)
        _draw_seasonal_probabilities(probability_ax, axis, by_season)
    else:
        la_nina = (members <= -threshold).mean(axis=1)
        el_nino = (members >= threshold).mean(axis=1)
        _draw_probabilities(probability_ax, axis.positions, axis.step, la_nina, el_nino)
    probability_ax.set(xlabel="valid time", ylabel="probability (%)", ylim=(0, 100))
    if axis.is_dated:
        forecasts.format_date_axis(probability_ax, axis.valid_times)
    return style.add_legend(figure)


def _select_ensemble(forecast: xr.DataArray, variable: str | None) -> tuple[xr.DataArray, str]:
    """Return one variable's ensemble from the last start, along lead and member, and its unit."""
    ensemble, unit = select_variable(forecast, variable)
    if not isinstance(ensemble, xr.DataArray) or not ensemble.size:
        raise ValueError("a plume needs an ensemble forecast, as a DataArray that is not empty")
    if "init" in ensemble.dims:
        ensemble = ensemble.isel(init=-1)
    if ensemble.ndim != 2:
        raise ValueError(
            f"a plume needs one model's ensemble, along lead and member: not {ensemble.dims}"
        )
    return ensemble, unit


def _make_time_axis(ensemble: xr.DataArray) -> _TimeAxis:
    """Use the valid times of a forecast if it has them or a start date, and otherwise its leads."""
    is_dated = any(
        name in ensemble.coords and times.is_dates(ensemble[name])
        for name in ("init", "valid_time")
    )
    is_monthly = ensemble.lead.attrs.get("units") in MONTHS_PER_LEAD
    if is_dated or "valid_time" in ensemble.coords:
        return _TimeAxis(valid_time(ensemble).values, is_dated, is_monthly)
    return _TimeAxis(ensemble.lead.values, is_dated, is_monthly)


def _describe_start(ensemble: xr.DataArray, axis: _TimeAxis) -> str:
    """Return a title such as "Start 1997-10", or nothing if the start is unknown."""
    if "init" not in ensemble.coords:
        return ""
    start = str(ensemble["init"].values)
    if axis.is_dated:
        date_format = "YYYY-MM" if axis.is_monthly else "YYYY-MM-DD"
        start = start[: len(date_format)]
    return f"Start {start}"


def _draw_ensemble(ax: Axes, axis: _TimeAxis, members: np.ndarray) -> None:
    """Draw the central ranges and the mean of `members`, which has the shape (lead, member)."""
    color = style.OTHER_COLORS[0]
    for share, opacity in _OPACITY_OF_RANGE.items():
        low, high = np.quantile(members, [0.5 - share / 2, 0.5 + share / 2], axis=1)
        label = f"{share:.0%} range"
        ax.fill_between(axis.positions, low, high, color=color, alpha=opacity, lw=0, label=label)
    ax.plot(axis.positions, members.mean(axis=1), color=color, lw=2, label="Mean")


def _draw_observations(ax: Axes, axis: _TimeAxis, series: xr.DataArray) -> None:
    """Draw the observations during the forecast, and for about as long before its start."""
    if times.is_dates(series["time"]) != axis.is_dated:
        raise ValueError("either both the forecast and the observations have dates, or neither")
    leads = axis.positions
    # The extra half step at each end keeps rounding from dropping a sample.
    earliest = leads[0] - (len(leads) + 1.5) * axis.step
    latest = leads[-1] + axis.step / 2
    positions = axis.position_of(series["time"].values)
    shown = (positions >= earliest) & (positions <= latest)
    if not shown.any():
        raise ValueError(f"the observations lack the start date, just before {axis.valid_times[0]}")
    ax.plot(positions[shown], series.values[shown], **style.OBSERVED)


def _draw_seasonal_probabilities(ax: Axes, axis: _TimeAxis, by_season: xr.Dataset) -> None:
    """Draw the result of `probabilities`, with the season's three letters above each bar."""
    positions = axis.position_of(by_season.valid_time.values)
    rotation = 90 if len(positions) > _MAX_HORIZONTAL_SEASONS else 0
    for position, season in zip(positions, by_season.season.values, strict=True):
        ax.text(position, 102, season[:3], ha="center", va="bottom", size=6.5, rotation=rotation)
    _draw_probabilities(
        ax, positions, axis.step, by_season.la_nina.values, by_season.el_nino.values
    )


def _draw_probabilities(
    ax: Axes, positions: np.ndarray, step: float, la_nina: np.ndarray, el_nino: np.ndarray
) -> None:
    """Stack bars of La Niña, neutral and El Niño to 100 %, from probabilities between 0 and 1."""
    cold = 100 * la_nina
    warm = 100 * el_nino
    width = 0.8 * step
    ax.bar(positions, cold, width, color=style.COLD, label="La Niña")
    ax.bar(positions, 100 - cold - warm, width, bottom=cold, color="0.8", label="Neutral")
    ax.bar(positions, warm, width, bottom=100 - warm, color=style.WARM, label="El Niño")
