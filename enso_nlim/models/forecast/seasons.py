"""The chances of La Niña, neutral and El Niño conditions, by three-month season."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from ...data import times, units
from ...errors import one_of, positive_number, warn
from ...numerics import Array
from ...prepare import history
from ...prepare.state import UNITS, as_state
from ...prepare.timeaxis.dating import valid_time

CATEGORIES = {"la_nina": "La Niña", "neutral": "Neutral", "el_nino": "El Niño"}
"""The variables that `probabilities` returns, and their titles."""
USUAL_THRESHOLD = 0.5
"""The default threshold, which is meant for °C."""
_LARGEST_MEAN_DEGREES = 10
"""No ocean's temperature anomaly averages more than this many degrees."""
_LARGEST_MEAN_SPREADS = 12
"""An anomaly in another unit does not average more than this many times its own spread."""
_MONTH_INITIALS = "DJFMAMJJASONDJ"
"""From December to the January after next, so that letters k to k + 2 are centred on month k."""


class MonthlyEnsemble(NamedTuple):
    """Members (month, member), and the number of each month since January of the year 0."""

    members: Array
    months: Array


def probabilities(
    forecast: xr.DataArray,
    observed: xr.DataArray | xr.Dataset | None = None,
    *,
    variable: str | None = None,
    threshold: float = USUAL_THRESHOLD,
) -> xr.Dataset:
    """Return the shares of members whose three-month mean is cold, neutral or warm.

    Parameters
    ----------
    forecast : xarray.DataArray
        An ensemble of monthly anomalies from one start, as :meth:`Model.forecast` returns it with
        `init` and `members`. If they are three-month running means, each is a season as it is.
    observed : xarray.DataArray or xarray.Dataset, optional
        The same anomalies, up to the start at least. They add the two seasons that are partly
        observed and partly forecast.
    variable : str, optional
        The index to classify. By default it is the first variable.
    threshold : float, default 0.5
        In the forecast's unit. A mean of `threshold` or more is El Niño, and one of minus
        `threshold` or less is La Niña.

    Returns
    -------
    xarray.Dataset
        ``la_nina``, ``neutral`` and ``el_nino`` along ``season``, as fractions that sum to one. A
        season such as "DJF 1998" is dated by its middle month, which is its ``valid_time``.

    Raises
    ------
    ValueError
        If the forecast is not one start's ensemble of monthly anomalies, or if `observed` lacks
        the month of the start or the one before it.

    Warns
    -----
    NlimWarning
        If the default threshold is used for a unit other than °C or K, or if the observations and
        the forecast both record their preprocessing, and it differs.

    See Also
    --------
    enso_nlim.plots.plume : Draw the ensemble and these chances.

    Notes
    -----
    The default of ±0.5 °C in a three-month mean is the threshold of the Oceanic Niño Index of
    NOAA's Climate Prediction Center.

    Examples
    --------
    >>> raw = en.datasets.oras5_indices()
    >>> plume = raw.nlim.fit("auto").forecast(raw, init="1997-07", leads=8, members=200)
    >>> chances = en.probabilities(plume, raw)
    >>> chances.season.values[0]
    'JJA 1997'
    >>> bool(chances.el_nino.sel(season="NDJ 1997") > 0.95)
    True
    """
    plume, unit = select_variable(forecast, variable)
    threshold = positive_number("threshold", threshold)
    plume = _single_start(plume)
    members, middle_months = seasonal_means(plume, observed, threshold)
    if unit and not _is_temperature(unit) and threshold == USUAL_THRESHOLD:
        warn(f"the threshold of 0.5 is meant for °C, and the forecast has the unit {unit!r}")
    shares = {
        "la_nina": ("season", (members <= -threshold).mean(axis=1)),
        "neutral": ("season", (abs(members) < threshold).mean(axis=1)),
        "el_nino": ("season", (members >= threshold).mean(axis=1)),
    }
    calendar = times.calendar_of(valid_time(plume).values)
    coords = {
        "season": np.array([season_name(month) for month in middle_months], object),
        "valid_time": ("season", times.month_starts(middle_months, calendar)),
    }
    attrs = {
        "index": plume["variable"].item(),
        "threshold": threshold,
        "threshold_units": unit,
        "members": members.shape[1],
        history.TEXT: str(history.read(plume)),
    }
    return xr.Dataset(shares, coords, attrs)


def seasonal_means(
    forecast: xr.DataArray,
    observed: xr.DataArray | xr.Dataset | None,
    threshold: float = USUAL_THRESHOLD,
) -> MonthlyEnsemble:
    """Return the three-month means of the first variable from one start, by their middle months.

    The arguments are those of `probabilities`.
    """
    plume, unit = select_variable(forecast, None)
    plume = _single_start(plume)
    ensemble = _read_monthly_ensemble(plume)
    require_anomalies(ensemble.members, unit, threshold, "forecast")
    series = None if observed is None else matching_observations(observed, plume, unit)

    running_means = [step for own in history.read(plume) for step in own.running_means]
    if [(step.window, step.unit) for step in running_means] == [(3, "months")]:
        months_to_middle = running_means[0].ahead - 1
        return ensemble._replace(months=ensemble.months + months_to_middle)
    if running_means:
        raise ValueError("the forecast is of running means already: preprocess with smooth=None")
    if series is not None:
        ensemble = _prepend_observations(ensemble, series, first_lead=int(plume["lead"][0]))
    return _three_month_means(ensemble)


def is_of_running_means(series: xr.DataArray) -> bool:
    """Return whether a series has been through a running mean, and so is not averaged again."""
    return any(own.running_means for own in history.read(series))


def _single_start(plume: xr.DataArray) -> xr.DataArray:
    """Return one variable's ensemble along only its leads and members, if it has one start."""
    if plume.sizes.get("init") == 1:
        plume = plume.squeeze("init")
    if not isinstance(plume, xr.DataArray) or plume.ndim != 2 or "init" in plume.dims:
        raise ValueError(
            f"probabilities need one start's ensemble, and these are along {tuple(plume.dims)}: "
            "pass init= and members= to forecast"
        )
    return plume


def _read_monthly_ensemble(plume: xr.DataArray) -> MonthlyEnsemble:
    """Return the members and their months, which must be consecutive and complete."""
    dates = valid_time(plume).values
    if not times.is_dates(dates) or (np.diff(times.month_numbers(dates)) != 1).any():
        raise ValueError("seasons need a dated forecast of consecutive months")
    members = plume.transpose("lead", ...).values
    if np.isnan(members).any():
        raise ValueError("the forecast from this start is missing: select another init")
    return MonthlyEnsemble(members, times.month_numbers(dates))


def _prepend_observations(
    ensemble: MonthlyEnsemble, series: xr.DataArray, first_lead: int
) -> MonthlyEnsemble:
    """Begin every member with the observations of the month before the start, and of the start.

    An ensemble whose first lead is not 1 does not join on to them, and is returned unchanged.
    """
    series = series.dropna("time")
    by_month = dict(zip(times.month_numbers(series["time"]), series.values, strict=True))
    start = ensemble.months[0] - first_lead
    needed = [start - 1, start]
    repeats_months = len(by_month) < len(series)
    if repeats_months or any(month not in by_month for month in needed):
        raise ValueError(f"the observations need monthly values for {times.month_names(needed)}")
    if first_lead != 1:
        return ensemble

    past = np.outer([by_month[month] for month in needed], np.ones(ensemble.members.shape[1]))
    return MonthlyEnsemble(np.vstack([past, ensemble.members]), np.append(needed, ensemble.months))


def _three_month_means(ensemble: MonthlyEnsemble) -> MonthlyEnsemble:
    """Return the mean of every three consecutive months, at the middle one."""
    members, months = ensemble
    if len(months) < 3:
        raise ValueError("a season needs three months: forecast more leads, or pass observed")
    return MonthlyEnsemble((members[:-2] + members[1:-1] + members[2:]) / 3, months[1:-1])


def season_name(middle_month: int) -> str:
    """Return a name such as "DJF 1998", from the month number of the season's middle."""
    year, month = divmod(middle_month, 12)
    return f"{_MONTH_INITIALS[month : month + 3]} {year}"


def select_variable(data: times.Data, variable: str | None) -> tuple[times.Data, str]:
    """Return one variable of a forecast or a hindcast, by default the first, and its unit.

    The result has the variable's name as the scalar coordinate ``variable``.
    """
    if not isinstance(data, xr.DataArray | xr.Dataset) or not data.sizes.get("lead"):
        raise ValueError("this needs the result of forecast or hindcast, with its leads")
    if isinstance(data, xr.Dataset) and "forecast" not in data:
        raise ValueError("expected a forecast as a DataArray, or the Dataset that hindcast returns")

    if "variable" not in data.coords:
        data = data.assign_coords(variable=variable or getattr(data, "name", None) or "index")
    if "variable" in data.dims:
        names = data["variable"].values.tolist()
        name = names[0] if variable is None else one_of("variable", variable, names)
        data = data.sel(variable=name)
    elif variable:
        one_of("variable", variable, [data["variable"].item()])

    unit = data[UNITS].item() if UNITS in data.coords else data.attrs.get("units", "")
    return data, str(unit)


def matching_observations(
    data: xr.DataArray | xr.Dataset, forecast: xr.DataArray, unit: str
) -> xr.DataArray:
    """Return the observed series of a forecast's one variable, which has the unit `unit`.

    The two must be comparable: the series must be of anomalies, in the same unit. If it was
    preprocessed otherwise, there is a warning.
    """
    state = as_state(data)
    name = forecast["variable"].item()
    if name not in state["variable"]:
        raise ValueError(f"the observations lack {name!r}: they have {state['variable'].values}")
    series = state.sel(variable=name)
    if series.ndim != 1:
        raise ValueError(f"the observations must be one series, not along {series.dims}")

    observed_unit = series[UNITS].item()
    if not units.agree_as_differences(observed_unit, unit):
        raise ValueError(
            f"the forecast has the unit {unit!r}, but the observations {observed_unit!r}"
        )
    require_anomalies(series.values, observed_unit, 0, "observed series")

    of_forecast = history.read(forecast)
    of_series = history.read(series)
    both_have_steps = all(own.steps for own in (*of_forecast, *of_series))
    same_steps = of_forecast.has_steps_of(of_series) or not both_have_steps
    if not (same_steps and of_forecast.windows == of_series.windows):
        warn(
            f"the forecast went through {of_forecast.quoted}, but the observations "
            f"{of_series.quoted}"
        )
    return series


def require_anomalies(values: np.ndarray, unit: str, threshold: float, what: str) -> None:
    """Raise if the mean of `values` is too far from zero for them to be anomalies.

    The limit for a temperature is 10 °C. Otherwise it is twelve times the larger of `threshold` and
    the largest standard deviation along the last axis. `what` names the values in the message.
    """
    mean = np.nanmean(values)
    if _is_temperature(unit):
        limit: float = _LARGEST_MEAN_DEGREES
    else:
        limit = _LARGEST_MEAN_SPREADS * max(threshold, np.nanstd(values, axis=-1).max())
    if abs(mean) > limit:
        raise ValueError(
            f"this needs anomalies, and the {what} still has its climatology: its mean is "
            f"{mean:.3g}. Use undo(..., to='anomalies')"
        )


def _is_temperature(unit: str) -> bool:
    return units.canonical(unit) in ("degC", "K")
