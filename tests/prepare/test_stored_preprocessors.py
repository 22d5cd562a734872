"""Preprocessors of format 1 stand for what users have stored, so they are never rewritten.

The docstring of each test has the call that learned its file.
"""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from definitions import (
    annual_cycle,
    by_calendar_month,
    cosine_of_latitude,
    detrended_anomalies,
    joint_eofs,
    made_up_field,
    made_up_series,
    months_from_may,
    trend,
)

import enso_nlim as en

STORED = Path(__file__).parents[1] / "stored"
MONTHLY = made_up_series(months_from_may(84))
PENTADS = made_up_series(pd.date_range("1990-05-03 12:00", periods=300, freq="5D"))
SST = made_up_field(months_from_may(60), [-10.0, 15, 40], [150.0, 190, 230, 270])
SST[:, 2, 0] = np.nan
SSH = 0.002 * made_up_field(months_from_may(60), [-30.0, 20], [100.0, 160, 220]) ** 2
FIELDS = {"sst": SST, "ssh": SSH.assign_attrs(units="m")}


def stored(name):
    return en.open_preprocessor(STORED / f"preprocessor_1_{name}.nc")


def test_monthly_series():
    """learn(MONTHLY[:60], detrend=2, base=(1991, 1994), smooth=3, center=False)"""
    steps = stored("monthly")
    training = slice(60)
    base = slice(8, 56)
    parabola = trend(MONTHLY.values, 2, training)
    residuals = MONTHLY.values - parabola
    climatology = by_calendar_month(np.mean, residuals, base)
    spread = by_calendar_month(np.std, residuals, base)
    zscores = pd.DataFrame((residuals - climatology) / spread)
    smoothed = zscores.rolling(3, min_periods=1).mean().values
    expected = (smoothed - smoothed[training].mean(axis=0)) / smoothed[training].std(axis=0)

    x = steps.apply(MONTHLY)
    np.testing.assert_allclose(x, expected, atol=1e-8)

    restored = parabola + climatology + spread * smoothed
    np.testing.assert_allclose(steps.undo(x), restored, atol=1e-8)
    anomalies = restored - by_calendar_month(np.mean, MONTHLY.values, base)
    np.testing.assert_allclose(steps.undo(x, to="anomalies"), anomalies, atol=1e-8)
    assert steps.undo(x).variable_units.values.tolist() == ["degC", "m"]


def test_series_finer_than_months():
    """learn(PENTADS[:220], smooth=None, rescale=False)"""
    steps = stored("pentads")
    training = slice(220)
    time = PENTADS.indexes["time"]
    # The trend counts months and the cycle counts years. Every stamp is at noon.
    months = 12 * time.year + time.month + (time.day - 0.5) / time.days_in_month
    years = (time.day_of_year - 0.5) / (365 + time.is_leap_year)
    residuals = PENTADS.values - trend(PENTADS.values, 1, training, months)
    departures = residuals - annual_cycle(residuals, years, training)
    expected = departures / np.sqrt(annual_cycle(departures**2, years, training))

    x = steps.apply(PENTADS)
    np.testing.assert_allclose(x, expected, atol=1e-8)

    np.testing.assert_allclose(steps.undo(x), PENTADS, atol=1e-8)
    anomalies = PENTADS.values - annual_cycle(PENTADS.values, years, training)
    np.testing.assert_allclose(steps.undo(x, to="anomalies"), anomalies, atol=1e-8)


def test_joint_eofs_of_two_grids():
    """learn(FIELDS, eofs=2, zscore=False, smooth=None)"""
    steps = stored("fields")
    anomalies = [detrended_anomalies(field.fillna(0).values) for field in FIELDS.values()]
    areas = [cosine_of_latitude(field) for field in FIELDS.values()]
    scores, patterns = joint_eofs(anomalies, areas, 2)

    x = steps.apply(FIELDS)
    np.testing.assert_allclose(x, scores, atol=1e-8)

    maps = steps.undo(x)
    for name, anomaly, pattern in zip(FIELDS, anomalies, patterns, strict=True):
        expected = FIELDS[name].values - anomaly + np.tensordot(scores, pattern, 1)
        np.testing.assert_allclose(maps[name], expected, atol=1e-8)
        assert maps[name].units == FIELDS[name].units
    xr.testing.assert_equal(maps.sst.lat, SST.lat)


@pytest.mark.parametrize("name", ["monthly", "pentads", "fields"])
def test_a_stored_preprocessor_is_written_back_unchanged(name):
    stored(name).to_netcdf("again.nc")

    original = xr.load_datatree(STORED / f"preprocessor_1_{name}.nc")
    again = xr.load_datatree("again.nc")
    again.attrs["written_by"] = original.attrs["written_by"]
    xr.testing.assert_identical(again, original)


@pytest.mark.parametrize(("name", "data"), [("monthly", MONTHLY), ("fields", FIELDS)])
def test_a_preprocessor_can_be_pickled(name, data):
    steps = stored(name)

    again = pickle.loads(pickle.dumps(steps))

    assert isinstance(again, en.Preprocessor)
    assert repr(again) == repr(steps)
    xr.testing.assert_identical(again.apply(data), steps.apply(data))


def test_only_a_preprocessor_of_fields_has_fields_and_patterns():
    assert not hasattr(stored("monthly"), "fields")
    assert not hasattr(stored("monthly"), "patterns")

    sst = stored("fields").fields["sst"]
    assert isinstance(sst.steps, en.Preprocessor)
    assert repr(sst.steps) == "Preprocessor: detrend(degree=1); anomalies(base=None)"
    assert sst.area.sum().item() == pytest.approx(1)


def test_a_file_without_explained_variances_says_so():
    with pytest.warns(en.NlimWarning, match="without their variances"):
        assert stored("fields").explained_variance.isnull().all()
