"""The dates that the package makes are of the class that xarray has for their calendar."""

import cftime
import numpy as np
import pytest
import xarray as xr
from made_up import fitted, oscillating

import enso_nlim as en

CALENDARS = ["noleap", "360_day", "all_leap", "julian", "standard", "proleptic_gregorian"]


@pytest.mark.parametrize("calendar", CALENDARS)
def test_dated_runs_can_be_selected_by_text(calendar):
    time = xr.date_range("0401", periods=360, freq="MS", calendar=calendar, use_cftime=True)
    model = fitted(oscillating().assign_coords(time=time))
    for start in ("0501-01", cftime.datetime(501, 1, 1, calendar=calendar)):
        run = model.simulate(3, start=start, seed=0)
        assert run.indexes["time"].date_type is time.date_type
        assert run.sel(time="0502").sizes["time"] == 12
    fine = model.simulate(0.2, start="0501-01", interval=1 / 365, seed=0)
    assert set(fine.sel(time="0501-02").time.dt.month.values) == {2}


def test_dates_from_files_can_be_selected_by_text(tmp_path):
    days = 15 + 30 * np.arange(36)
    attrs = {"units": "days since 0401-01-01", "calendar": "360_day"}
    xr.Dataset({"sst": ("time", np.sin(days))}, {"time": ("time", days, attrs)}).to_netcdf(
        tmp_path / "sst.nc"
    )
    assert en.read_indices(tmp_path / "sst.nc").sel(time="0402").sizes["time"] == 12
