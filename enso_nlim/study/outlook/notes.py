"""The sentences that say what an outlook is of, and how far to trust it."""

import pandas as pd
import xarray as xr

from ...data import times
from ...models.forecast import seasons
from ...models.forecast.forecasting import WALL_ATTR
from .indices import Column, Quantity
from .training import records_at_start

DISCLAIMER = "This is a statistical forecast for research, and no official outlook."
NO_SKILL = "No skill was estimated for this model."

_QUOTED_LEADS = (3, 6, 9, 12)
"""The caption gives the skill at these leads, and at the last one."""


def describe_index(
    index: Column, observed: xr.DataArray, base: str | None, is_detrended: bool
) -> str:
    """Define the index, its anomalies and the events. Without a `base` it is as published."""
    name = str(index.values.attrs.get("long_name", index.name))
    if index.quantity is Quantity.OTHER_SST or index.quantity is Quantity.UNKNOWN:
        name += " (which is not known to be Niño3.4, for which the thresholds are meant)"
    elif "long_name" not in index.values.attrs:
        source = f" in {index.file_name}" if index.file_name else ""
        name += f"{source}, taken for {index.quantity.value}"

    anomalies = "as published" if base is None else f"relative to {base}"
    if is_detrended:
        trend = "without the trend, which its publisher removed"
    elif index.quantity is Quantity.RELATIVE_NINO34:
        trend = "without the warming of the tropics as a whole"
    else:
        trend = "with the data's trend left in"
    text = (
        f"Index: {name}, {anomalies}, {trend}. El Niño and La Niña are three-month means that "
        "round to ±0.5 °C or beyond."
    )
    if seasons.is_of_running_means(observed):
        text += " The data are three-month means already, and are dated by their last month."
    return text


def describe_start(observed: xr.DataArray, training: xr.DataArray, forecast: xr.DataArray) -> str:
    """Say whether the start is beyond the training data, and how many members met the wall."""
    records = records_at_start(observed, training)
    text = "The start lies within the range of the training data."
    if records:
        text = (
            f"The start lies outside the training data of other years ({'; '.join(records)}). So "
            "the model extrapolates, and its past skill says less than usual."
        )
    if times.month_numbers(training["time"])[-1] > times.month_numbers(observed["time"])[-1]:
        text += " The model was fitted to later months too, so this is no true forecast."
    if WALL_ATTR not in forecast.attrs:
        return text
    members = forecast.sizes["member"]
    at_wall = round(forecast.attrs[WALL_ATTR] * members)
    return f"{text} {at_wall} of {members} members met the wall, which is a numerical guard."


def describe_skill(record: xr.Dataset, skill: pd.DataFrame) -> str:
    """Give the hindcasts' correlation and ranked probability skill score at a few leads."""
    start_month = times.month_numbers(record["time"])[-1] % 12 + 1
    month_name = pd.Timestamp(year=2000, month=start_month, day=1).month_name()
    quoted = skill[skill["lead"].isin([*_QUOTED_LEADS, skill["lead"].max()])]
    correlations = ", ".join(f"{row.correlation:.2f} at {row.lead}" for row in quoted.itertuples())
    scores = ", ".join(f"{rpss:.2f}" for rpss in quoted["rpss"])
    return (
        f"Hindcasts from {month_name} correlate with the index by {correlations} months. For the "
        f"seasons that end then, their ranked probability skill scores are {scores}."
    )
