"""What the figures of forecasts share."""

import calendar
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, MultipleLocator

from ..models import fitted
from ..prepare.timeaxis import time_of
from . import style


def by_kind(score: xr.DataArray) -> list[tuple[str, xr.DataArray]]:
    if extra := set(score.dims) - {"kind", "source", "lead", "start_month", "target_month"}:
        raise ValueError(f"a figure shows one hindcast: pick one along {extra} with .sel")
    if "kind" not in score.dims:
        return [("Model", score)]
    return [(kind, score.sel(kind=kind)) for kind in score["kind"].values.tolist()]


def title(kind: str) -> str:
    return style.text(fitted.title(kind))


def calendar_axis(ax: Axes, dates: np.ndarray) -> None:
    """Label an axis that counts months since year 0, as `in_months` does, in any calendar."""
    span = np.ptp(ax.get_xlim())
    if span < 3:
        shown = dates[:: 1 + len(dates) // 7]
        ax.set_xticks(in_months(shown), [str(date)[:10] for date in shown])
        return
    step = next(k for k in (1, 2, 3, 6, 12, 24, 60, 120, 600, 1200, span) if span / k <= 13)
    ax.xaxis.set_major_locator(MultipleLocator(step))
    ax.xaxis.set_major_formatter(
        lambda m, _: calendar.month_abbr[round(m) % 12 + 1] + f"\n{round(m) // 12}"
    )


def in_months(dates: np.ndarray, monthly: bool = False) -> np.ndarray:
    return time_of(dates, 12, monthly)


def lead_label(ax: Axes, data: Any) -> str:
    """Give the axis whole ticks, and return its label."""
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 3, 6, 10]))
    return style.with_unit("lead", data["lead"].attrs.get("units", "steps"))
