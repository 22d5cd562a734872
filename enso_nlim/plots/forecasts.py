"""Lay out the axes of lead and of date that the figures of forecasts share."""

import calendar

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, MultipleLocator

from ..data import times
from . import text

_SCORE_DIMS = {"kind", "source", "lead", "start_month", "target_month"}
_MIN_MONTHS_FOR_MONTH_TICKS = 3
"""A shorter axis is labelled with whole dates."""
_MAX_DATE_TICKS = 7
_MONTHS_BETWEEN_TICKS = (1, 2, 3, 6, 12, 24, 60, 120, 600, 1200)
_MAX_TICK_INTERVALS = 13


def split_by_kind(score: xr.DataArray) -> dict[str, xr.DataArray]:
    """Return the score of each kind of model. A score without kinds is named "Model"."""
    extra_dims = set(score.dims) - _SCORE_DIMS
    if extra_dims:
        raise ValueError(f"a figure shows one hindcast: pick one along {extra_dims} with .sel")
    if "kind" not in score.dims:
        return {"Model": score}
    return {kind: score.sel(kind=kind) for kind in score["kind"].values.tolist()}


def format_lead_axis(ax: Axes, runs: xr.Dataset) -> None:
    """Give the x axis whole-numbered ticks, and label it with the unit of the leads."""
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 3, 6, 10]))
    ax.set_xlabel(text.with_unit("lead", runs["lead"].attrs.get("units", "steps")))


def months_since_year_zero(dates: np.ndarray, monthly: bool = False) -> np.ndarray:
    """Return the positions of dates on an axis, in any calendar. `monthly` ignores their days."""
    months = times.month_numbers(dates)
    if monthly:
        return months.astype(float)
    return 12 * (months // 12 + times.year_fraction(dates))


def format_date_axis(ax: Axes, dates: np.ndarray) -> None:
    """Label with dates an x axis whose values come from `months_since_year_zero`."""
    span = np.ptp(ax.get_xlim())
    if span < _MIN_MONTHS_FOR_MONTH_TICKS:
        shown = dates[:: 1 + len(dates) // _MAX_DATE_TICKS]
        ax.set_xticks(months_since_year_zero(shown), [str(date)[:10] for date in shown])
        return
    wide_enough = [step for step in _MONTHS_BETWEEN_TICKS if span / step <= _MAX_TICK_INTERVALS]
    ax.xaxis.set_major_locator(MultipleLocator(min(wide_enough, default=span)))
    ax.xaxis.set_major_formatter(_format_month)


def _format_month(months: float, _tick_number: float) -> str:
    year, month = divmod(round(months), 12)
    return f"{calendar.month_abbr[month + 1]}\n{year}"
