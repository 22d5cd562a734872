"""Control runs whose time units begin in the year 0."""

import warnings

import cftime
import numpy as np
import pytest
import xarray as xr

import enso_nlim as en

UNITS = "days since 0000-01-01 00:00:00"


def control_run(calendar, first_year, day, declared):
    with warnings.catch_warnings(action="ignore"):
        dates = [
            cftime.datetime(
                first_year + k // 12, k % 12 + 1, day, calendar=calendar, has_year_zero=True
            )
            for k in range(36)
        ]
        days = cftime.date2num(dates, UNITS, calendar, has_year_zero=True)
    attrs = {"units": UNITS} | ({"calendar": declared} if declared else {})
    values = np.sin(np.arange(36.0 * 4)).reshape(36, 2, 2)
    coords = {"time": ("time", days, attrs), "lat": [-1.0, 1.0], "lon": [200.0, 210.0]}
    return xr.Dataset({"tos": (("time", "lat", "lon"), values)}, coords)


@pytest.mark.parametrize("first_year", [0, 1, 850, 1990])
@pytest.mark.parametrize(
    ("calendar", "day", "declared"),
    [
        ("noleap", 16, "noleap"),
        ("julian", 1, "julian"),
        ("standard", 1, "gregorian"),
        ("standard", 16, None),
        ("proleptic_gregorian", 1, "standard"),
    ],
)
def test_every_reader_finds_the_months(tmp_path, calendar, day, declared, first_year):
    run = control_run(calendar, first_year, day, declared)
    series = run.isel(lat=0, lon=0, drop=True)
    run.to_netcdf(tmp_path / "field.nc")
    series.to_netcdf(tmp_path / "series.nc")
    for data in (
        en.open_fields(tmp_path / "field.nc"),
        en.read_indices(tmp_path / "series.nc"),
        en.detrend(series),
    ):
        months = 12 * (data.time.dt.year - first_year) + data.time.dt.month
        assert months.values.tolist() == list(range(1, 37))
        assert data.sel(time=f"{first_year + 1:04d}").sizes["time"] == 12
