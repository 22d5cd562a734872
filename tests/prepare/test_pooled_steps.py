"""One trend, climatology and scale for all the members of an ensemble."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from definitions import annual_cycle, irregular, made_up_series, months_from_may

import enso_nlim as en


def ensemble(time):
    series = made_up_series(time)
    offsets = xr.DataArray([0.0, 0.4, -0.1], {"member": ["a", "b", "c"]})
    noise = xr.DataArray(irregular(3, len(time), 2), dims=("member", "time", "variable"))
    return (series + offsets + noise).transpose("member", ...)


@pytest.mark.parametrize("lazy", [False, True])
def test_members_share_the_steps_of_one_long_record(lazy):
    data = ensemble(months_from_may(60))
    data[0, 7] = np.nan
    table = data.sel(variable="d20").drop_vars(["variable", "variable_units"]).to_series().dropna()
    time = table.index.get_level_values("time")
    months = 12 * time.year + time.month
    residuals = table - np.polyval(np.polyfit(months, table, 1), months)
    by_month = residuals.groupby(time.month)
    expected = (residuals - by_month.transform("mean")) / by_month.transform("std", ddof=0)

    found = en.preprocess(data.chunk(member=1) if lazy else data, smooth=None, pool="member")
    np.testing.assert_allclose(found.sel(variable="d20").to_series().dropna(), expected, atol=1e-7)


def test_a_smooth_annual_cycle_is_that_of_the_ensemble_mean():
    time = pd.date_range("1990-05-03 12:00", periods=200, freq="5D")
    data = ensemble(time)
    years = (time.day_of_year - 0.5) / (365 + time.is_leap_year)
    only_anomalies = {"detrend": None, "zscore": False, "smooth": None, "rescale": False}
    found = en.preprocess(data, pool="member", **only_anomalies)
    expected = data.values - annual_cycle(data.values.mean(axis=0), years)
    np.testing.assert_allclose(found, expected, atol=1e-8)


def test_pooled_steps_take_and_restore_a_record_without_members():
    steps = en.Preprocessor.learn(ensemble(months_from_may(60)), smooth=None, pool=["member"])
    observed = made_up_series(months_from_may(72))
    np.testing.assert_allclose(steps.undo(steps.apply(observed)), observed)


@pytest.mark.parametrize("pool", ["run", "time", "variable", ["member", "member"]])
def test_only_an_extra_dimension_can_be_pooled(pool):
    with pytest.raises(ValueError, match=r"cannot pool over .* are \['member'\]"):
        en.preprocess(ensemble(months_from_may(60)), pool=pool)
