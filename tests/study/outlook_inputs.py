"""Series and files for the tests of `enso-nlim forecast`."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from enso_nlim.study.outlook.indices import Column

SEASONS = ["DJFMAMJJASONDJ"[month : month + 3] for month in range(12)]


def red_noise(first="1985-01", last="2022-07", seed=0):
    """Return a monthly series with a standard deviation near 0.8, and a memory of half a year."""
    time = pd.date_range(first, last, freq="MS", name="time")
    values = np.random.default_rng(seed).normal(0, 0.42, len(time))
    for t in range(1, len(values)):
        values[t] += 0.85 * values[t - 1]
    return pd.Series(values, time)


def column(name, series=None, file_name="", **attrs):
    """Return a pandas Series as a column of a file."""
    series = red_noise() if series is None else series
    values = xr.DataArray(series.to_numpy(), {"time": series.index.values}, "time", name, attrs)
    return Column(name, values, file_name)


def write_seasons(path, monthly):
    """Write the three-month means of a series as the ONI is written, and return them."""
    means = monthly.rolling(3, center=True).mean().dropna().round(2)
    rows = [f"{SEASONS[date.month - 1]} {date.year} {value}" for date, value in means.items()]
    Path(path).write_text("\n".join(["SEAS YR ANOM", *rows, ""]))
    return means
