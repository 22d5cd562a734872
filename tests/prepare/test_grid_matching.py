"""New data meet learned EOFs by where their cells are, and scores go back only to their own."""

import numpy as np
import pytest
import xarray as xr
from definitions import cosine_of_latitude, detrended_anomalies, joint_eofs, on_curvilinear_grid
from grid_forms import FORMS, LAT, LON, PLAIN, ocean, with_areas
from hypothesis import given
from hypothesis import strategies as st
from support import lenient

import enso_nlim as en
from enso_nlim.prepare.grids.grid import Grid

SST = ocean()
SCORES, _ = joint_eofs([detrended_anomalies(SST.fillna(0).values)], [cosine_of_latitude(SST)], 3)


@pytest.fixture(scope="module")
def steps():
    return en.Preprocessor.learn(SST, eofs=3, **PLAIN)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_grid_has_the_same_scores(steps, form):
    other = FORMS[form](SST)
    np.testing.assert_allclose(steps.apply(other), SCORES, atol=1e-9)
    learned_from_other = en.Preprocessor.learn(other, eofs=3, **PLAIN)
    x = learned_from_other.apply(SST)
    np.testing.assert_allclose(x, SCORES, atol=1e-9)
    steps.undo(x)  # They are the same EOFs, so this does not refuse.


@given(st.permutations(range(len(LAT))), st.permutations(range(len(LON))), st.integers(-2, 1))
def test_the_order_of_cells_and_turns_of_longitude_do_not_matter(steps, rows, columns, turns):
    shuffled = on_curvilinear_grid(SST).isel(j=rows, i=columns)
    shuffled["lon"] = (shuffled.lon + 360 * turns + 0.004).astype("f4")
    np.testing.assert_allclose(steps.apply(shuffled), SCORES, atol=1e-9)


def test_a_larger_domain_is_cut_to_the_learned_one(steps):
    globe = SST.reindex(lat=np.arange(-80.0, 81, 10), lon=np.arange(0.0, 360, 20), fill_value=5)
    np.testing.assert_allclose(steps.apply(globe), SCORES, atol=1e-9)


def test_cells_are_matched_across_greenwich():
    atlantic = SST.assign_coords(lon=SST.lon - 200)
    steps = en.Preprocessor.learn(atlantic, eofs=3, **PLAIN)
    rounded = atlantic.assign_coords(lon=atlantic.lon - 0.001).isel(lat=slice(None, None, -1))
    np.testing.assert_allclose(steps.apply(rounded), SCORES, atol=1e-9)


@pytest.mark.parametrize("form", ["regular", "curvilinear", "mesh"])
@pytest.mark.parametrize(
    "change",
    [
        lambda field: field.assign_coords(lon=field.lon - 120),
        lambda field: field.assign_coords(lat=field.lat + 0.02),
        lambda field: field.isel(lon=slice(1, None)),
        lambda field: field.interp(lat=np.arange(-20.0, 41, 5), lon=np.arange(140.0, 281, 10)),
    ],
    ids=["another ocean", "shifted", "an eighth smaller", "finer"],
)
def test_other_cells_are_refused(steps, form, change):
    with pytest.raises(ValueError, match="another grid than was learned"):
        steps.apply(FORMS[form](change(SST)))


def test_a_single_map_has_scores(steps):
    np.testing.assert_allclose(steps.apply(SST[17]), SCORES[[17]], atol=1e-9)


def test_a_true_cell_at_zero_is_told_from_land_that_is_put_there():
    field = on_curvilinear_grid(SST.assign_coords(lon=SST.lon - 200))
    for name in ("lat", "lon"):
        field[name].values[-2:, -2:] = 0
    assert np.argwhere(~Grid.read(field).has_centre).tolist() == [[5, 6], [5, 7], [6, 6], [6, 7]]


def test_stored_coordinates_that_lost_their_marks_are_still_found(steps):
    unusual = SST.rename(lat="row", lon="column")
    unusual["row"].attrs = {"_CoordinateAxisType": "Lat"}
    unusual["column"].attrs = {"_CoordinateAxisType": "Lon"}
    learned = en.Preprocessor.learn(unusual.transpose("time", "column", "row"), eofs=3, **PLAIN)
    learned.to_netcdf("new.nc")
    for name in ("row", "column"):  # An earlier release stored them so.
        learned.fields["sst"].area[name].attrs = {}
    learned.to_netcdf("old.nc")
    for path in ("new.nc", "old.nc"):
        np.testing.assert_allclose(en.open_preprocessor(path).apply(SST), SCORES, atol=1e-9)


@pytest.mark.parametrize(
    "other",
    [
        SST[:47],
        SST.copy(data=np.roll(SST.values, 1, axis=2)),
        SST.assign_coords(lon=SST.lon - 120),
        SST.assign_coords(lat=-SST.lat),
    ],
    ids=["other years", "rolled", "another ocean", "mirrored"],
)
def test_undo_refuses_the_scores_of_other_eofs(steps, other):
    x = en.preprocess(other, eofs=3, **PLAIN)
    with pytest.raises(ValueError, match="scores of other EOFs"):
        steps.undo(x)


@lenient
def test_all_that_a_model_makes_remembers_its_eofs(steps):
    own_steps = en.Preprocessor.learn(SST[:47], eofs=3, **PLAIN)
    own_steps.to_netcdf("steps.nc")
    own_steps.apply(SST).to_netcdf("x.nc")
    x = xr.load_dataarray("x.nc")
    x.nlim.fit("white-lim").to_netcdf("model.nc")
    model = en.open_model("model.nc")
    results = [
        x,
        model.forecast(x, leads=1),
        model.simulate(1, start="1995-01", seed=0),
        model.modes().pattern,
        model.optimal_growth([0.5]).initial,
        model.components(x),
    ]
    for result in results:
        en.open_preprocessor("steps.nc").undo(result)
        with pytest.raises(ValueError, match="scores of other EOFs"):
            steps.undo(result)
    model.optimal_growth([0.5], aim=en.region_mean(own_steps.patterns.sst, "nino34"))
    with pytest.raises(ValueError, match="aim is made of other EOFs"):
        model.optimal_growth([0.5], aim=en.region_mean(steps.patterns.sst, "nino34"))
    with pytest.warns(en.NlimWarning, match="scores of other EOFs than those of the model"):
        model.forecast(steps.apply(SST), leads=1)


def test_a_staggered_field_keeps_its_own_cells():
    sst = with_areas(on_curvilinear_grid(SST))
    wind = on_curvilinear_grid(SST.assign_coords(lon=SST.lon + 10) ** 2).drop_attrs()
    wind = wind.rename(lat="ULAT", lon="ULONG")
    wind["ULAT"].attrs = {"units": "degrees_north"}
    wind["ULONG"].attrs = {"units": "degrees_east"}
    data = xr.Dataset({"sst": sst, "u": wind.assign_attrs(coordinates="ULONG ULAT")})
    steps = en.Preprocessor.learn(data, eofs={"sst": 2, "u": 36}, **PLAIN)
    rebuilt = steps.undo(steps.apply(data))
    box = en.Region(165, 215, -15, 15)
    np.testing.assert_allclose(en.region_mean(rebuilt.u, box), en.region_mean(data.u, box))
