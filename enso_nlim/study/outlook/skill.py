"""Estimate the skill of the outlook's method, out of sample and from the forecast's own month."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...data import times
from ...errors import NlimWarning
from ...models.forecast import scores, seasons
from .chances import THRESHOLD
from .method import Method

_FOLDS = 5
_MEMBERS = 96
"""The members of each hindcast. The score is fair, so more would only make it a little steadier."""
_BOOTSTRAP_SAMPLES = 1000
_LONGEST_GAP = 24
"""A fold's training data keep clear of its forecasts by their leads, up to this many months."""


def estimate_skill(
    record: xr.Dataset, observed: xr.DataArray, leads: int, seed: int
) -> pd.DataFrame:
    """Return the index's skill by lead. `observed` is the index as the outlook classifies it.

    The correlation and the error are of the month at that lead. The ranked probability skill score
    is of the season that ends there, against the observed frequencies of its three classes.
    """
    starts = _starts_in_the_same_month(record)
    folds = np.array_split(starts, _FOLDS)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NlimWarning)  # They would repeat those of the forecast.
        members = np.concatenate([_hindcast(record, fold, leads, seed) for fold in folds])

    # Each fold forecasts the data as they are. All are then made anomalies in the same way.
    index = next(iter(record.values())).values
    truth = _around(observed.values, starts, leads)
    climatology = pd.Series(index - observed.values).groupby(np.arange(len(index)) % 12).mean()
    valid = starts[:, None] + np.arange(1, leads + 1)
    members -= climatology.to_numpy()[valid % 12, None]
    paths = np.concatenate([truth[:, :2, None].repeat(_MEMBERS, axis=2), members], axis=1)

    init = record["time"].values[starts]
    monthly = _as_hindcast(init, members, truth[:, 2:], truth[:, 1])
    seasonal = monthly
    if not seasons.is_of_running_means(observed):
        seasonal = _as_hindcast(init, _of_seasons(paths), _of_seasons(truth), truth[:, 1])
    options: dict[str, Any] = {"samples": _BOOTSTRAP_SAMPLES, "seed": seed}
    of_months = scores.skill(monthly.drop_vars("ensemble"), **options)
    of_seasons = scores.skill(seasonal, edges=[-THRESHOLD, THRESHOLD], **options)
    last_month = int(times.month_numbers(record["time"])[-1])
    return _as_table(of_months, of_seasons, last_month)


def _starts_in_the_same_month(record: xr.Dataset) -> np.ndarray:
    """Return the earlier positions in the last month's season at which every series has a value."""
    is_complete = record.to_dataarray().notnull().all("variable").values
    positions = np.arange(len(is_complete) - 13, 0, -12)[::-1]
    return positions[is_complete[positions]]


def _hindcast(record: xr.Dataset, starts: np.ndarray, leads: int, seed: int) -> np.ndarray:
    """Return members (start, lead, member) of the index, from a method fitted to other years."""
    positions = xr.DataArray(np.arange(record.sizes["time"]), dims="time")
    gap = min(leads, _LONGEST_GAP)
    is_held_out = (positions >= starts[0] - gap) & (positions <= starts[-1] + gap)
    method = Method.learn(record.where(~is_held_out), None, seed)
    init = record["time"].values[starts]
    forecast = method.forecast(record, init, "data", leads=leads, members=_MEMBERS, seed=seed)
    was_trained_on = starts[:, None] + np.arange(1, leads + 1) > starts[-1] + gap
    return np.where(was_trained_on[..., None], np.nan, forecast.isel(variable=0).values)


def _around(series: np.ndarray, starts: np.ndarray, leads: int) -> np.ndarray:
    """Return a series (start, leads + 2), from the month before each start up to its last lead."""
    padded = np.append(series, np.full(leads, np.nan))
    return padded[starts[:, None] + np.arange(-1, leads + 1)]


def _of_seasons(months: np.ndarray) -> np.ndarray:
    """Return the mean of every three months along the second axis."""
    return (months[:, :-2] + months[:, 1:-1] + months[:, 2:]) / 3


def _as_hindcast(
    init: np.ndarray, members: np.ndarray, truth: np.ndarray, at_start: np.ndarray
) -> xr.Dataset:
    dims = ("init", "lead")
    variables = {
        "ensemble": ((*dims, "member"), members),
        "forecast": (dims, members.mean(axis=2)),
        "observed": (dims, truth),
        "persistence": (dims, np.broadcast_to(at_start[:, None], truth.shape)),
    }
    return xr.Dataset(variables, {"init": init, "lead": np.arange(1, truth.shape[1] + 1)})


def _as_table(of_months: xr.Dataset, of_seasons: xr.Dataset, last_month: int) -> pd.DataFrame:
    months = of_months.sel(source="model")
    rpss = of_seasons.sel(source="model")
    leads = months["lead"].values
    columns = {
        "lead": leads,
        "correlation": months.correlation,
        "correlation_lower": months.correlation_bounds.sel(bound="lower"),
        "correlation_upper": months.correlation_bounds.sel(bound="upper"),
        "rmse": months.rmse,
        "persistence": of_months.correlation.sel(source="persistence"),
        "starts": months["count"],
        "season": [seasons.season_name(last_month + lead - 1) for lead in leads],
        "rpss": rpss.rpss,
        "rpss_lower": rpss.rpss_bounds.sel(bound="lower"),
        "rpss_upper": rpss.rpss_bounds.sel(bound="upper"),
    }
    return pd.DataFrame({heading: np.asarray(column) for heading, column in columns.items()})
