"""Rebuilt maps and hindcasts keep the areas and the mask of any grid, in any calendar."""

import warnings

import numpy as np
import pytest
import xarray as xr
from definitions import irregular, months_from_may
from grid_forms import FORMS, PLAIN, ocean
from support import lenient

import enso_nlim as en

BOX = en.Region(150, 290, -15, 45)
SST = ocean()
AREAS = xr.DataArray(1.2 + irregular(7, 8), dims=("lat", "lon"))


def hindcast(data, **options):
    options = {"folds": 2, "leads": 2, "preprocessing": {"eofs": 2}} | options
    return en.hindcast(data, "white-lim", **options)


@pytest.mark.parametrize("form", FORMS)
def test_a_rebuilt_map_has_the_box_mean_and_the_mask_of_its_field(form):
    field = FORMS[form](SST)
    steps = en.Preprocessor.learn(field, eofs=36, **PLAIN)
    rebuilt = steps.undo(steps.apply(field)).compute()
    np.testing.assert_allclose(en.region_mean(rebuilt, BOX), en.region_mean(SST, BOX))
    xr.testing.assert_equal(
        *(
            one.isnull().squeeze(drop=True).variable.transpose(*rebuilt.dims)
            for one in (rebuilt, field)
        )
    )


def test_own_areas_survive_saving_arithmetic_and_renaming():
    data = xr.Dataset({"sst": SST, "tas": SST.fillna(3) ** 2, "areacello": AREAS})
    data["tas"] += xr.DataArray(irregular(48), dims="time")
    en.Preprocessor.learn(data, eofs={"sst": 36, "tas": 36}, **PLAIN).to_netcdf("steps.nc")
    steps = en.open_preprocessor("steps.nc")
    steps.undo(steps.apply(data)).to_netcdf("maps.nc")
    maps = xr.load_dataset("maps.nc")
    np.testing.assert_allclose(maps.area_of_sst, AREAS / AREAS.sum())
    expected = en.region_mean(data, BOX)
    xr.testing.assert_allclose(en.region_mean(maps, BOX), expected)
    for name in ("sst", "tas"):
        bare = maps[name].drop_attrs(deep=False).rename("other")
        np.testing.assert_allclose(en.region_mean(bare, BOX), expected[name])


@pytest.fixture(scope="module")
def plain_skill():
    with warnings.catch_warnings(action="ignore", category=en.NlimWarning):
        return en.skill(en.region_mean(hindcast(ocean(months_from_may(96))), BOX))


@lenient
@pytest.mark.parametrize(
    ("form", "calendar"),
    [
        ("masked halo", "360_day"),
        ("mesh", "noleap"),
        pytest.param("POP land", "noleap", marks=pytest.mark.slow),
        pytest.param("NEMO land", "360_day", marks=pytest.mark.slow),
        pytest.param("one depth", "standard", marks=pytest.mark.slow),
        pytest.param("transposed", "julian", marks=pytest.mark.slow),
    ],
)
def test_skill_is_the_same_on_every_grid_and_calendar(plain_skill, form, calendar):
    field = ocean(months_from_may(96)).assign_coords(time=months_from_may(96, calendar))
    runs = hindcast(FORMS[form](field))
    np.testing.assert_allclose(en.skill(en.region_mean(runs, BOX)).rmse, plain_skill.rmse)
    maps = en.skill(runs).correlation.sel(source="model")
    assert len(en.plots.maps(maps).axes) == 3


@lenient
def test_a_hindcast_has_the_areas_of_its_fields_and_one_mask():
    field = ocean(months_from_may(96))
    field[::2, 1, 1] = np.nan
    runs = hindcast(xr.Dataset({"sst": field, "areacello": AREAS})).compute()
    assert runs.observed.isel(lat=1, lon=1).isnull().all()
    inside = {"lat": slice(1, None), "lon": slice(1, None)}
    expected = runs.isel(inside).weighted(AREAS.isel(inside)).mean(["lat", "lon"])
    found = en.region_mean(runs, BOX)
    for name in runs:
        np.testing.assert_allclose(found[name], expected[name])


@lenient
@pytest.mark.parametrize(("freq", "calendar"), [("YE", "standard"), ("YS-DEC", "360_day")])
def test_a_hindcast_of_one_map_a_year(freq, calendar):
    field = SST.assign_coords(time=xr.date_range("1950", periods=48, freq=freq, calendar=calendar))
    runs = hindcast(field, folds=[(1980, 1997)])
    expected = field[31:47] - field[:28].mean("time")
    np.testing.assert_allclose(runs.observed.sel(lead=1, variable="sst")[:16], expected, atol=1e-9)
    assert runs.valid_time.dt.year[0].values.tolist() == [1981, 1982]
    assert en.skill(runs)["count"].max() == 17


@lenient
@pytest.mark.slow
def test_a_hindcast_of_a_pooled_ensemble():
    field = ocean(months_from_may(96))
    options = {
        "preprocessing": {"eofs": 0.9, "pool": "member"},
        "fit": {"pool": "member", "method": "integral"},
    }
    runs = hindcast(xr.concat([field, field], "member"), **options)
    expected = hindcast(field, preprocessing={"eofs": 0.9}, fit={"method": "integral"})
    np.testing.assert_allclose(runs.forecast[1], expected.forecast, atol=1e-8)
