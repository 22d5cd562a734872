"""The chances of La Niña, neutral and El Niño, by three-month season."""

import numpy as np
import xarray as xr

from ...data import times, units
from ...errors import one_of, positive, warn
from ...prepare import history
from ...prepare.preprocess.dating import valid_time
from ...prepare.state import UNITS, as_state

CATEGORIES = {"la_nina": "La Niña", "neutral": "Neutral", "el_nino": "El Niño"}


def one_variable(data: times.Data, variable: str | None) -> tuple[times.Data, str]:
    """One variable's part of a forecast or a hindcast, the first by default, and its unit."""
    if not isinstance(data, xr.DataArray | xr.Dataset) or not data.sizes.get("lead"):
        raise ValueError("this needs the result of forecast or hindcast, with its leads")
    if isinstance(data, xr.Dataset) and "forecast" not in data:
        raise ValueError("expected a forecast as a DataArray, or the Dataset that hindcast returns")
    if "variable" not in data.coords:
        data = data.assign_coords(variable=variable or getattr(data, "name", None) or "index")
    if "variable" not in data.dims:
        one_of("variable", variable or data["variable"].item(), [data["variable"].item()])
    else:
        names = data["variable"].values.tolist()
        data = data.sel(
            variable=names[0] if variable is None else one_of("variable", variable, names)
        )
    return data, str(data[UNITS].item() if UNITS in data.coords else data.attrs.get("units", ""))


def require_anomalies(values: np.ndarray, unit: str, threshold: float, what: str) -> None:
    """No ocean's anomaly averages 10 °C, or twelve times its own spread."""
    level, spread = abs(np.nanmean(values)), np.nanstd(values, axis=-1).max()
    if level > (10 if units.canonical(unit) in ("degC", "K") else 12 * max(threshold, spread)):
        raise ValueError(
            f"this needs anomalies, and the {what} still has its climatology: its mean is "
            f"{np.nanmean(values):.3g}. Use undo(..., to='anomalies')"
        )


def observed_like(
    data: xr.DataArray | xr.Dataset, forecast: xr.DataArray, unit: str
) -> xr.DataArray:
    """The series of a forecast's one variable, if it can be set beside it."""
    state, name = as_state(data), forecast["variable"].item()
    if name not in state["variable"]:
        raise ValueError(f"the observations lack {name!r}: they have {state['variable'].values}")
    series = state.sel(variable=name)
    if series.ndim != 1:
        raise ValueError(f"the observations must be one series, not along {series.dims}")
    if not units.agree_as_differences(own := series[UNITS].item(), unit):
        raise ValueError(f"the forecast has the unit {unit!r}, but the observations {own!r}")
    require_anomalies(series.values, own, 0, "observed series")
    histories = [array.attrs.get("preprocessing") for array in (forecast, series)]
    if all(histories) and histories[0] != histories[1]:
        warn(f"the forecast went through {histories[0]!r}, but the observations {histories[1]!r}")
    return series


def probabilities(
    forecast: xr.DataArray,
    observed: xr.DataArray | xr.Dataset | None = None,
    *,
    variable: str | None = None,
    threshold: float = 0.5,
) -> xr.Dataset:
    """The share of members whose three-month mean is cold, neutral or warm.

    Parameters
    ----------
    forecast : xarray.DataArray
        An ensemble of monthly anomalies from one start.
    observed : xarray.DataArray or xarray.Dataset, optional
        The same anomalies up to the start. They add the two seasons that straddle it.
    variable : str, optional
        By default the first.
    threshold : float
        In the forecast's unit. A mean that reaches it is El Niño.

    Returns
    -------
    xarray.Dataset
        ``la_nina``, ``neutral`` and ``el_nino`` along ``season``. A season such as "DJF 1998" is
        dated by its middle month, which is its ``valid_time``.

    Examples
    --------
    >>> raw = en.datasets.oras5_indices()
    >>> plume = raw.nlim.fit("auto").forecast(raw, init="1997-07", leads=8, members=200)
    >>> chances = en.probabilities(plume, raw)
    >>> chances.season.values[0], bool(chances.el_nino.sel(season="NDJ 1997") > 0.95)
    ('JJA 1997', True)
    """
    (one, unit), threshold = one_variable(forecast, variable), positive("threshold", threshold)
    one = one.squeeze("init") if one.sizes.get("init") == 1 else one
    if not isinstance(one, xr.DataArray) or one.ndim != 2 or "init" in one.dims:
        raise ValueError(
            f"probabilities need one start's ensemble, and these are along {tuple(one.dims)}: "
            "pass init= and members= to forecast"
        )
    dates, members = valid_time(one).values, one.transpose("lead", ...).values
    if not times.is_dates(dates) or (np.diff(months := times.month_numbers(dates)) != 1).any():
        raise ValueError("seasons need a dated forecast of consecutive months")
    if history.running_means(one.attrs):
        raise ValueError("the forecast is of running means already: preprocess with smooth=None")
    if np.isnan(members).any():
        raise ValueError("the forecast from this start is missing: select another init")
    require_anomalies(members, unit, threshold, "forecast")
    if unit and units.canonical(unit) not in ("degC", "K") and threshold == 0.5:
        warn(f"the threshold of 0.5 is meant for °C, and the forecast has the unit {unit!r}")
    if observed is not None:
        series = observed_like(observed, one, unit).dropna("time")
        known = dict(zip(times.month_numbers(series["time"]), series.values, strict=True))
        last = months[0] - int(one["lead"][0])
        if len(known) < len(series) or not {last - 1, last} <= known.keys():
            raise ValueError(
                f"the observations need monthly values for {times.month_names([last - 1, last])}"
            )
        if last == months[0] - 1:
            past = np.outer([known[last - 1], known[last]], np.ones(members.shape[1]))
            members, months = np.vstack([past, members]), np.append([last - 1, last], months)
    if len(months) < 3:
        raise ValueError("a season needs three months: forecast more leads, or pass observed")
    means, middle = (members[:-2] + members[1:-1] + members[2:]) / 3, months[1:-1]
    cold, warm = ((sign * means >= threshold).mean(axis=1) for sign in (-1, 1))
    shares = zip(CATEGORIES, (cold, (abs(means) < threshold).mean(axis=1), warm), strict=True)
    names = [f"{'DJFMAMJJASONDJ'[m % 12 : m % 12 + 3]} {m // 12}" for m in middle]
    coords = {
        "season": np.array(names, object),
        "valid_time": ("season", times.month_starts(middle, times.calendar_of(dates))),
    }
    attrs = {"index": one["variable"].item(), "threshold": threshold, "threshold_units": unit}
    attrs |= {"members": members.shape[1], "preprocessing": one.attrs.get("preprocessing", "")}
    return xr.Dataset({name: ("season", share) for name, share in shares}, coords, attrs)
