"""Fields through EOFs, and back to maps."""

import dask
import numpy as np
import pytest
import xarray as xr
from definitions import by_calendar_month, detrended_anomalies, irregular
from support import lenient, refuse_to_compute

import enso_nlim as en
from enso_nlim.prepare.preprocess import slabs

PLAIN = {"zscore": False, "smooth": None}


@pytest.fixture(scope="module")
def fields(raw):
    """SST and sea level on their own grids, each two patterns and a little noise."""
    out = {}
    time = raw.time.dt
    for name, unit, size, lat, lon in (
        ("sst", "degC", 1, np.arange(-60.0, 61, 10), np.arange(120.0, 281, 20)),
        ("ssh", "m", 0.05, np.arange(-10.0, 11, 5), np.arange(130.0, 281, 30)),
    ):
        y = xr.DataArray(lat, {f"y_{name}": (f"y_{name}", lat, {"units": "degrees_north"})})
        x = xr.DataArray(lon, {f"x_{name}": (f"x_{name}", lon, {"units": "degrees_east"})})
        signal = raw.sst * np.exp(-(y**2) / 900) * (x - 150) / 70 + raw.d20 / 20 * np.cos(
            y / 30 + x / 50
        )
        values = (
            signal + 0.04 * irregular(*signal.shape) + 25 + np.cos(time.month) + time.year / 100
        )
        out[name] = (size * values).where((y < 10) | (x > 150)).assign_attrs(units=unit)
    return xr.Dataset(out)


@pytest.fixture(scope="module")
def steps(fields):
    return en.Preprocessor.learn(fields, eofs={"sst": 2, "ssh": 2}, **PLAIN)


def share_of_variance(part, field, zscore):
    """The area mean of a part's squares, over that of the anomalies or z-scores of its field."""
    ocean = field[0].notnull().values
    cosine = np.cos(np.radians(field[field.dims[1]].values))
    weights = np.broadcast_to(cosine[:, None], ocean.shape)[ocean]
    anomalies = detrended_anomalies(field.values[:, ocean])
    spread = by_calendar_month(np.std, anomalies) if zscore else 1
    squares = weights * (part.values[:, ocean] / spread) ** 2
    return squares.sum() / (weights * (anomalies / spread) ** 2).sum()


def test_scores_are_those_of_a_weighted_svd(fields):
    anomalies = en.anomalies(en.detrend(fields.sst)).fillna(0)
    weighted = anomalies * np.cos(np.radians(fields.y_sst)) ** 0.5
    u, s, _ = np.linalg.svd(weighted.values.reshape(552, -1), full_matrices=False)
    x = en.preprocess(fields.sst, eofs=3, **PLAIN)
    np.testing.assert_allclose(abs(x), abs(u * s)[:, :3] / np.sqrt((s**2).sum() / 552), atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("eofs", [2, {"sst": 2, "ssh": 2}])
@pytest.mark.parametrize("zscore", [False, True])
def test_maps_come_back_lazily_in_their_units(fields, eofs, zscore):
    steps = en.Preprocessor.learn(fields, eofs=eofs, zscore=zscore, smooth=None)
    x = steps.apply(fields)
    with dask.config.set(scheduler=refuse_to_compute):
        back = steps.undo(x)
    back = back.compute()
    assert back.ssh.units == "m"
    assert back.sst.isnull().equals(fields.sst.isnull())
    # Each of the two fields has a variance of one. The maps lack what the scores do not hold.
    lost = sum(
        share_of_variance(back[name] - field, field, zscore) for name, field in fields.items()
    )
    assert lost == pytest.approx(2 - (x**2).mean("time").sum().item())
    centimetres = fields.assign(ssh=100 * fields.ssh)
    np.testing.assert_allclose(
        en.preprocess(centimetres, eofs=eofs, zscore=zscore, smooth=None), x, atol=1e-8
    )


@pytest.mark.slow
def test_slabs_dask_and_other_grids_change_nothing(fields, monkeypatch):
    sst = fields.sst.rename(y_sst="lat", x_sst="lon").isel(time=slice(60))
    plain = en.Preprocessor.learn(sst, eofs=2, **PLAIN)
    expected = plain.apply(sst)
    box = en.Region(120, 280, -60, 0)
    box_mean = en.region_mean(plain.undo(expected), box).compute()
    area = np.cos(np.radians(sst.lat)) + 0 * sst.lon
    lat, lon = xr.broadcast(sst.lat, sst.lon)
    curvilinear = xr.DataArray(
        sst.values,
        {"time": sst.time, "lat": (("j", "i"), lat.values), "lon": (("j", "i"), lon.values)},
        ("time", "j", "i"),
        "sst",
    )
    unstructured = curvilinear.assign_coords(area=(("j", "i"), area.values)).stack(
        cell=["j", "i"], create_index=False
    )
    monkeypatch.setattr(slabs, "SLAB_VALUES", 2000)
    for other in (
        sst.chunk(time=7),
        sst.transpose("lon", "time", "lat"),
        curvilinear,
        unstructured,
    ):
        steps = en.Preprocessor.learn(other, eofs=2, **PLAIN)
        x = steps.apply(other)
        np.testing.assert_allclose(x, expected, atol=1e-7)
        np.testing.assert_allclose(en.region_mean(steps.undo(x), box), box_mean, atol=1e-6)
        assert en.plots.maps(steps.patterns).axes
    steps = en.Preprocessor.learn(sst, eofs=2, **PLAIN)
    np.testing.assert_allclose(steps.apply(sst.sortby("lat", ascending=False)), expected, atol=1e-7)
    with pytest.raises(ValueError, match="another grid"):
        steps.apply(sst.assign_coords(lon=sst.lon + 1))


def test_cells_that_come_and_go(fields):
    sst = fields.sst.copy()
    sst[:200, 0, 0] = np.nan
    sst[5, 1, 1] = np.nan
    sst[9] = np.nan
    with pytest.warns(en.NlimWarning, match="1 lack over 10% .* gaps in 1 "):
        steps = en.Preprocessor.learn(sst, eofs=2, **PLAIN)
    x = steps.apply(sst)
    assert np.flatnonzero(x.isnull().any("variable")).tolist() == [9]
    assert steps.undo(x)[0, 0, 0].isnull()
    sst[:, 0, 0] = np.nan  # The cell that was left out might as well be land.
    with pytest.warns(en.NlimWarning, match="0 lack over 10% .* gaps in 1 "):
        np.testing.assert_allclose(en.preprocess(sst, eofs=2, **PLAIN), x, atol=1e-9)


def test_a_dict_of_fields_whose_grids_share_names(steps, fields):
    own = {k: v.rename({f"y_{k}": "lat", f"x_{k}": "lon"}).drop_attrs() for k, v in fields.items()}
    own["ssh"] = own["ssh"].assign_coords(time=fields.time + np.timedelta64(14, "D"))
    other = en.Preprocessor.learn(own, eofs={"sst": 2, "ssh": 2}, **PLAIN)
    x = other.apply(own)
    np.testing.assert_allclose(x, steps.apply(fields), atol=1e-9)
    assert en.region_mean(other.undo(x), en.Region(160, 280, -10, 10)).ssh.dims == ("time",)


def test_saved_eofs(steps, fields):
    steps.to_netcdf("steps.nc")
    again = en.open_preprocessor("steps.nc")
    x = again.apply(fields)
    xr.testing.assert_identical(x, steps.apply(fields))
    xr.testing.assert_identical(again.undo(x, to="anomalies"), steps.undo(x, to="anomalies"))


@lenient
def test_modes_and_precursors_as_maps(fields):
    steps = en.Preprocessor.learn(fields.sst, eofs=2, **PLAIN)
    model = steps.apply(fields).nlim.fit("white-lim")
    box = en.Region(200, 240, -10, 10)
    weights = np.cos(np.radians(fields.y_sst))
    growth = model.optimal_growth([0, 0.5]).isel(lead=1)
    norms = (steps.undo(growth.evolution) ** 2).weighted(weights).mean(["y_sst", "x_sst"])
    assert norms[1] / norms[0] == pytest.approx(growth.growth.item())
    aimed = model.optimal_growth([0.5], aim=en.region_mean(steps.patterns.sst, box))
    reached = en.region_mean(steps.undo(aimed.final), box).compute().item()
    other = en.region_mean(steps.undo(growth.final), box).compute().item()
    assert reached**2 == pytest.approx(aimed.growth.item()) and reached >= abs(other)
    mode = model.modes().isel(mode=0)
    quiet = model.replace(Q=0 * model.Q)
    later = quiet.simulate(
        mode.period.item() / 2,
        interval=mode.period.item() / 4,
        initial=mode.pattern.sel(stage="before"),
    )
    decay = np.exp(mode.growth_rate.item() * mode.period.item() / 4)
    np.testing.assert_allclose(later[0, 1], decay * mode.pattern.sel(stage="peak"), atol=1e-4)
    without_climatology = xr.dot(mode.pattern, steps.patterns.sst, dim="variable")
    np.testing.assert_allclose(steps.undo(mode.pattern), without_climatology, atol=1e-9)


@lenient
def test_an_nlim_has_the_leading_products(fields):
    x = en.preprocess(fields, eofs={"sst": 4, "ssh": 3}, **PLAIN)
    products = [
        t
        for t in x.nlim.fit("white-nlim", wall=False).coefficients.term.values
        if t not in x["variable"]
    ]
    assert len(products) == 11 and "sst2*ssh1" in products and not any("3" in t for t in products)


@pytest.mark.slow
@lenient
def test_a_hindcast_learns_in_each_fold_and_verifies_the_full_field(fields):
    options = {"folds": [(1990, 1999)], "leads": 3, "members": 4, "preprocessing": {"eofs": 1}}
    sst = fields[["sst"]]
    runs = en.hindcast(sst, "white-lim", **options)
    training = sst.where(
        (sst.time.dt.strftime("%Y-%m") < "1989-10") | (sst.time.dt.strftime("%Y-%m") > "2000-03")
    )
    truth = sst.sst.groupby("time.month") - training.sst.groupby("time.month").mean()
    np.testing.assert_allclose(
        runs.observed.sel(lead=2, variable="sst"),
        truth.sel(time=slice("1990-03", "2000-02")),
        atol=1e-9,
    )
    changed = en.hindcast(sst.where(sst.time.dt.year != 1999, 2 * sst), "white-lim", **options)
    xr.testing.assert_allclose(*(r.forecast.sel(init="1995") for r in (runs, changed)))
    scores = en.skill(runs)
    cell = runs.isel(lead=0, variable=0, y_sst=6, x_sst=6).compute()
    assert scores.correlation[0, 0, 0, 6, 6] == pytest.approx(
        np.corrcoef(cell.forecast, cell.observed)[0, 1]
    )
    assert len(en.plots.maps(scores.correlation.sel(source="model")).axes) == 4


def test_unusable_fields_and_scores_are_refused(fields, steps, raw):
    for call, message in (
        (lambda: en.preprocess(raw, eofs=2), "need fields"),
        (lambda: en.preprocess(fields, eofs={"tos": 2}), "unknown field"),
        (lambda: en.preprocess(fields, eofs={}), "eofs names no field"),
        (lambda: en.preprocess(fields.ssh, eofs=99), "99 EOFs need"),
        (lambda: en.preprocess(fields.sst.expand_dims(member=2), eofs=2), "also along"),
        (lambda: steps.apply(fields[["sst"]]), "lack the fields"),
        (lambda: steps.undo(raw.to_dataarray()), "the scores are"),
    ):
        with pytest.raises(ValueError, match=message):
            call()
