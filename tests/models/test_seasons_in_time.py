"""The seasons of a model stay in their months, whatever the step, the stamps and the calendar."""

import numpy as np
import pytest
import xarray as xr
from made_up import fitted, oscillating
from scatter import assert_near
from scipy.signal import lfilter

PEAK_MONTH = 4.0
"""The noise is strongest in the middle of April."""


def daily_means(years, seed):
    """dx/dt = −2 x + s(t) ξ with log s² = cos 2π(t − peak), in a calendar of 360 days."""
    middles = (np.arange(360 * years) + 0.5) / 360
    strength = np.exp(np.cos(2 * np.pi * (middles - (PEAK_MONTH - 0.5) / 12)) / 2)
    shocks = strength * np.random.default_rng(seed).normal(size=len(middles))
    ends = lfilter([1], [1, -np.exp(-2 / 360)], np.append(0, shocks))
    time = xr.date_range("1001", periods=len(middles), freq="D", calendar="360_day")
    return xr.DataArray((ends[1:] + ends[:-1]) / 2, {"time": time}, name="x")


def means_over(daily, days, stamp_day):
    values = daily.values.reshape(-1, days).mean(axis=1)
    return xr.DataArray(values, {"time": daily.time.values[stamp_day::days]}, name="x")


def peak_month(by_month):
    """The month of the maximum of the first harmonic of twelve values."""
    return 1 + -np.angle(np.fft.rfft(np.ravel(by_month))[1]) % (2 * np.pi) * 12 / (2 * np.pi)


def peak_of_noise(data):
    return peak_month(np.log(fitted(data, method="means", seasonal=1).seasonal_cycle().Q))


@pytest.mark.slow
def test_the_noise_peaks_in_april_in_means_of_any_length(seed):
    daily = daily_means(1500, seed)
    assert_near(peak_of_noise(means_over(daily, 10, 0)), PEAK_MONTH, 0.12)
    assert_near(peak_of_noise(means_over(daily, 30, 29)), PEAK_MONTH, 0.2)
    quarters = [peak_of_noise(means_over(daily, 90, stamp_day)) for stamp_day in (0, 45, 89)]
    assert np.ptp(quarters) < 1e-6
    assert_near(quarters[0], PEAK_MONTH, 0.45)


@pytest.fixture(scope="module")
def seasonal():
    data = oscillating().convert_calendar("360_day", align_on="date")
    data = data * (1 + 0.5 * np.cos(data.time.dt.month * np.pi / 6))
    return fitted(data, method="means", seasonal=1)


@pytest.mark.parametrize("days", [10, 90, 360])
def test_means_of_any_length_follow_the_same_seasons(seasonal, days):
    """Without noise, a seasonal damping and a constant push give one periodic path."""
    model = seasonal.replace(A=-3 * np.eye(2) + 1e-9, C=[9, 0], Q=np.zeros((2, 2)))
    options = {"start": "2001-01", "dt": 1 / 1080, "seed": 0, "spinup": 6}
    daily = model.simulate(2, interval=1 / 360, **options).values[0]
    longer = model.simulate(2, interval=days / 360, **options).values[0]
    assert np.ptp(daily[:, 0]) > 0.5
    np.testing.assert_allclose(longer, daily.reshape(-1, days, 2).mean(axis=1), atol=1e-5)


def test_the_observed_variance_of_daily_data_is_that_of_each_calendar_month():
    daily = daily_means(12, seed=0)
    variance = fitted(daily, method="means").seasonal_variance(duration=32).sel(source="observed")
    np.testing.assert_allclose(variance.values.ravel(), daily.groupby("time.month").var())


@pytest.mark.parametrize("calendar", ["noleap", "360_day"])
def test_a_forecast_keeps_its_seasons_in_another_calendar(calendar):
    data = oscillating()
    model = fitted(data, seasonal=1, time_unit="day")
    other = data.convert_calendar("noleap").convert_calendar(calendar, align_on="date")
    expected = model.forecast(data, leads=3)
    np.testing.assert_allclose(model.forecast(other, leads=3), expected, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize(("leads", "year"), [(3020, 2262), (3600, 2311)])
def test_a_forecast_may_reach_past_april_2262(leads, year):
    data = oscillating()
    data = data.assign_coords(time=data.time.values.astype("datetime64[ns]"))
    forecast = fitted(data).forecast(data, init="2011-04", leads=leads)
    assert forecast.valid_time.dt.year.values[0, -1] == year
