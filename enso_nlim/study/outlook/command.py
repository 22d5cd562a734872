"""Run `enso-nlim forecast`: from monthly indices to a plume, seasonal probabilities and skill."""

import math
import re
import textwrap
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...data import times, units
from ...data.files import atomic_write
from ...errors import warn
from ...models import fitting, hindcasts
from ...models.forecast import scores, seasons
from ...prepare.preprocess.functions import anomalies
from ...prepare.preprocess.preprocessor import Preprocessor
from ...prepare.timeaxis import read_axis
from .. import output
from . import netcdf

_STANDARD_BASE_PERIOD = (1991, 2020)
_BASE_PERIOD_YEARS = 30
_MIN_YEARS = 15
"""The shortest record from which a model is fitted and its skill is estimated."""
_PREPROCESSING: dict[str, Any] = {"detrend": 1, "zscore": False, "smooth": None, "rescale": False}
"""The forecast and its hindcasts remove only the climatology and a linear trend."""
_HINDCAST_FOLDS = 5
_BOOTSTRAP_SAMPLES = 1000
_QUOTED_LEADS = (3, 6, 9, 12)
"""The caption gives the skill at these leads, and at the last one."""
_CAPTION_WIDTH = 135
_DISCLAIMER = "This is a statistical forecast for research, and no official outlook."


def select_until_start(data: xr.Dataset, init: str | None) -> xr.Dataset:
    """Return the record from its first complete month up to the start of the forecast.

    A month is complete if it has every index. `init` is the start as YYYY-MM, and is by default
    the last complete month.
    """
    if not times.is_dates(data["time"]) or read_axis(data["time"]).months != 1:
        raise ValueError("a forecast by seasons needs monthly indices with dates")
    months = times.month_numbers(data["time"])
    complete = months[data.to_dataarray().notnull().all("variable").values]
    if not len(complete):
        raise ValueError(f"no month has all of {list(data)}")
    start = complete[-1] if init is None else _parse_month(init)

    # The first three-month season is made of two observed months and one forecast month.
    needed = [start - 1, start]
    if not np.isin(needed, complete).all():
        raise ValueError(
            f"a start needs every index in {times.month_names(needed)}; they run from "
            f"{times.month_names(complete[:1])} to {times.month_names(complete[-1:])}"
        )
    if np.count_nonzero(complete <= start) < 12 * _MIN_YEARS:
        raise ValueError(
            f"a forecast and its skill need {_MIN_YEARS} years of data before the start"
        )
    return data.isel(time=(months >= complete[0]) & (months <= start))


def _parse_month(init: str) -> int:
    """Return YYYY-MM as the number of months since January of year 0."""
    match = re.fullmatch(r"(?P<year>\d{4})-(?P<month>0?[1-9]|1[0-2])", init)
    if not match:
        raise ValueError(f"--init must be a month such as 2015-05, not {init!r}")
    return 12 * int(match["year"]) + int(match["month"]) - 1


def run(
    data: xr.Dataset,
    out: Path,
    description: str,
    *,
    leads: int,
    members: int,
    seed: int,
    is_detrended: bool,
) -> None:
    """Forecast from the last month of `data`, write the results to the folder `out`, and print.

    The first variable is the SST index, whose probabilities and skill are reported.
    `description` names the data in the caption, and `is_detrended` says whether their publisher
    removed the trend.
    """
    data = _require_sst_first(data)
    base = _choose_base_period(data)
    preprocessor = Preprocessor.learn(data, base=base, **_PREPROCESSING)
    x = preprocessor.apply(data)
    observed = anomalies(data, base=base)
    model = fitting.fit(x, "auto", seed=seed)
    forecast = model.forecast(x, init=x.time[-1], leads=leads, members=members, seed=seed)
    forecast = preprocessor.undo(forecast, to="anomalies")

    probabilities = seasons.probabilities(forecast, observed).drop_vars("valid_time").to_dataframe()
    skill = _estimate_skill(data, leads, seed)
    notes = {
        "source": description,
        "index": _describe_index(data, base, is_detrended),
        "skill": _describe_skill(data, skill, leads),
        "comment": _DISCLAIMER,
    }

    _save_plume(forecast, observed, notes, out / "plume.png")
    output.save_csv(probabilities.reset_index(), out / "probabilities.csv")
    output.save_csv(skill, out / "skill.csv")
    with atomic_write(out / "forecast.nc") as temporary:
        netcdf.to_cf_dataset(forecast, data, notes).to_netcdf(temporary, engine="netcdf4")
    output.save_text("\n".join(notes.values()) + "\n", out / "README.txt")
    model.to_netcdf(out / "model.nc")
    preprocessor.to_netcdf(out / "preprocessor.nc")
    _print_summary(probabilities, notes, out)


def _index_name(data: xr.Dataset) -> str:
    """Return the name of the first variable, which is the index to forecast."""
    return str(next(iter(data)))


def _require_sst_first(data: xr.Dataset) -> xr.Dataset:
    """Check that the first variable is a temperature, and set its unit to °C.

    Its values need no conversion, because anomalies are the same in kelvins and in °C.
    """
    name = _index_name(data)
    unit = data[name].attrs.get("units", "")
    if not unit:
        warn(f"{name!r} has no unit, and is taken for an SST in °C")
    elif units.canonical(unit) not in ("degC", "K"):
        raise ValueError(
            f"the first index must be an SST, but {name!r} is in {unit!r}: "
            "order them with --columns"
        )
    return data.assign({name: data[name].assign_attrs(units="degC")})


def _choose_base_period(data: xr.Dataset) -> tuple[int, int]:
    """Return 1991-2020 if the data cover it, and otherwise up to thirty last whole years."""
    months = times.month_numbers(data["time"])
    first_whole_year = math.ceil(months[0] / 12)
    last_whole_year = int(months[-1] + 1) // 12 - 1
    standard_first, standard_last = _STANDARD_BASE_PERIOD
    if first_whole_year <= standard_first and standard_last <= last_whole_year:
        return _STANDARD_BASE_PERIOD
    return max(first_whole_year, last_whole_year - _BASE_PERIOD_YEARS + 1), last_whole_year


def _estimate_skill(data: xr.Dataset, leads: int, seed: int) -> pd.DataFrame:
    """Return the index's skill by lead, from cross-validated hindcasts with the same method.

    Only the hindcasts that start in the same calendar month as the forecast are scored.
    """
    runs = hindcasts.hindcast(
        data, folds=_HINDCAST_FOLDS, leads=leads, preprocessing=_PREPROCESSING, seed=seed
    )
    start_month = times.month_numbers(runs["init"]) % 12
    runs = runs.isel(variable=0, drop=True).isel(init=start_month == start_month[-1])
    skill = scores.skill(runs, samples=_BOOTSTRAP_SAMPLES, seed=seed)
    of_model = skill.sel(source="model")
    columns = {
        "lead": skill["lead"],
        "correlation": of_model.correlation,
        "correlation_lower": of_model.correlation_bounds.sel(bound="lower"),
        "correlation_upper": of_model.correlation_bounds.sel(bound="upper"),
        "rmse": of_model.rmse,
        "persistence": skill.correlation.sel(source="persistence"),
        "starts": skill["count"],
    }
    return pd.DataFrame({heading: column.values for heading, column in columns.items()})


def _describe_index(data: xr.Dataset, base: tuple[int, int], is_detrended: bool) -> str:
    """Return sentences that define the index, its anomalies and the events."""
    name = _index_name(data)
    long_name = data[name].attrs.get("long_name", name)
    if is_detrended:
        trend = "without the trend, which its publisher removed"
    else:
        trend = "with the data's trend left in"
    first, last = base
    return (
        f"Index: {long_name}, relative to {first}-{last}, {trend}. "
        "El Niño and La Niña are three-month means beyond ±0.5 °C."
    )


def _describe_skill(data: xr.Dataset, skill: pd.DataFrame, last_lead: int) -> str:
    """Return a sentence that gives the hindcasts' correlation at a few leads."""
    start_month = times.month_numbers(data["time"])[-1] % 12 + 1
    month_name = pd.Timestamp(year=2000, month=start_month, day=1).month_name()
    quoted = skill[skill["lead"].isin([*_QUOTED_LEADS, last_lead])]
    correlations = ", ".join(f"{row.correlation:.2f} at {row.lead}" for row in quoted.itertuples())
    return f"Hindcasts from {month_name} correlate with the index by {correlations} months."


def _save_plume(
    forecast: xr.DataArray, observed: xr.Dataset, notes: dict[str, str], path: Path
) -> None:
    """Draw the plume and the seasonal probabilities, with the notes as a caption."""
    from ...plots import plume, text  # Matplotlib is loaded only when a figure is drawn.

    figure = plume(forecast, observed, seasons=True)
    caption = "\n".join(textwrap.fill(note, _CAPTION_WIDTH) for note in notes.values())
    figure.supxlabel(text.escape(caption), size=7.5, x=0.01, ha="left", color="0.25")
    output.save_figure(figure, path)


def _print_summary(probabilities: pd.DataFrame, notes: dict[str, str], out: Path) -> None:
    """Print each season's probabilities in per cent, and the notes other than the source."""
    percentages = (100 * probabilities).round().astype(int)
    table = percentages.rename(columns=seasons.CATEGORIES).rename_axis("chance (%)")
    print(f"\n{table.to_string()}\n")
    for key in ("index", "skill", "comment"):
        print(notes[key])
    print(f"The plume, the tables and the model are in {out}")
