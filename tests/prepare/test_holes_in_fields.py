"""Holes, land stored as zero, sea ice, and fields whose times differ."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from definitions import (
    by_calendar_month,
    cosine_of_latitude,
    detrended_anomalies,
    irregular,
    joint_eofs,
    made_up_field,
    months_from_may,
)
from grid_forms import PLAIN, ocean, with_halo
from outcomes import warns_if
from support import lenient

import enso_nlim as en
from enso_nlim.prepare.preprocess import slabs

SST = ocean()
SSH = 0.002 * made_up_field(SST.time, [-30.0, 0, 30], np.arange(100.0, 300, 15), "ssh", "m") ** 2
CENTRED = {"detrend": None, "anomalies": False} | PLAIN


def reference(fields, count=2):
    anomalies = [detrended_anomalies(field.fillna(0).values) for field in fields]
    return joint_eofs(anomalies, [cosine_of_latitude(field) for field in fields], count)


@pytest.fixture(scope="module")
def steps():
    return en.Preprocessor.learn(SST, eofs=2, **PLAIN)


# Holes in new data


@pytest.mark.parametrize("slab_values", [100, 10**6])
def test_joint_scores_of_maps_with_holes_are_weighted_least_squares(monkeypatch, slab_values):
    steps = en.Preprocessor.learn({"sst": SST, "ssh": SSH}, eofs=3, **PLAIN)
    _, patterns = reference([SST, SSH], 3)
    gappy = [SST.copy(), SSH.copy()]
    gappy[0][5, 2, 4:] = np.nan
    gappy[1][5, 0, :2] = np.nan
    design, target = [], []
    for field, holed, pattern in zip([SST, SSH], gappy, patterns, strict=True):
        anomalies = detrended_anomalies(field.fillna(0).values)
        weights = cosine_of_latitude(field)
        weights = np.sqrt(weights / (weights * anomalies**2).sum())
        present = holed[5].notnull().values
        design.append((weights * pattern)[:, present].T)
        target.append((weights * anomalies[5])[present])
    expected = np.linalg.lstsq(np.vstack(design), np.concatenate(target))[0]

    monkeypatch.setattr(slabs, "SLAB_VALUES", slab_values)
    found = steps.apply({"ssh": gappy[1], "sst": gappy[0]})
    np.testing.assert_allclose(found[5], expected, atol=1e-9)


def test_a_few_cells_that_a_grid_lacks_are_a_hole(steps):
    exact = steps.undo(steps.apply(SST)).compute()
    found = steps.apply(exact.isel(lat=slice(-1)))
    np.testing.assert_allclose(found, steps.apply(SST), atol=1e-9)


@pytest.mark.parametrize(
    ("hidden", "message"),
    [(0.45, None), (0.55, "up to 55% of an EOF"), (0.94, "up to 94%"), (0.96, "NaN at 48 times")],
)
def test_a_small_hole_that_hides_an_eof(hidden, message):
    pattern = np.full(SST.shape[1:], np.sqrt((1 - hidden) / 55))
    pattern[2, 3] = np.sqrt(hidden)
    series = irregular(48) - irregular(48).mean()
    field = SST.copy(data=20 + series[:, None, None] * pattern / np.sqrt(cosine_of_latitude(SST)))
    steps = en.Preprocessor.learn(field, eofs=1, **CENTRED)
    field[:, 2, 3] = np.nan
    with warns_if(message, message):
        found = steps.apply(field)
    expected = series / series.std() if hidden < 0.95 else np.nan
    np.testing.assert_allclose(found[:, 0], expected, atol=1e-8)


def test_a_hole_in_one_field_leaves_the_scores_of_another():
    steps = en.Preprocessor.learn({"sst": SST, "ssh": SSH}, eofs={"sst": 2, "ssh": 2}, **PLAIN)
    found = steps.apply({"sst": SST.where(SST.time != SST.time[3]), "ssh": SSH})
    assert found[3].isnull().values.tolist() == [True, True, False, False]


@pytest.mark.parametrize(("size", "warns"), [(9.5, False), (10.5, True)])
def test_anomalies_far_beyond_those_that_were_learned_warn(steps, size, warns):
    usual = steps.undo(0 * steps.apply(SST)).compute()
    with warns_if(warns, "Is it the same quantity"):
        steps.apply(usual + size * np.sqrt(steps.fields["sst"].variance))


# Zeros and ice


@pytest.mark.parametrize("zscore", [False, True])
def test_land_stored_as_zero_is_land(zscore):
    options = {"eofs": 2, "zscore": zscore, "smooth": None}
    clean = en.Preprocessor.learn(SST, **options)
    with pytest.warns(en.NlimWarning, match="4 cells of 'sst' hold only zeros"):
        steps = en.Preprocessor.learn(SST.fillna(0), **options)
    xr.testing.assert_allclose(steps.undo(steps.apply(SST.fillna(0))), clean.undo(clean.apply(SST)))


def test_land_stored_as_zero_in_new_data_is_a_hole(steps):
    is_sea = (SST.lat != 0) | (SST.lon != 140)
    with pytest.warns(en.NlimWarning, match="1 cells of 'sst' hold only zeros"):
        found = steps.apply(SST.where(is_sea, 0))
    np.testing.assert_allclose(found, steps.apply(SST.where(is_sea)))


def test_a_desert_is_not_land_and_has_no_warning():
    rain = (SST - 20).clip(min=0).fillna(0)
    steps = en.Preprocessor.learn(rain, eofs=2, **PLAIN)
    assert (steps.undo(steps.apply(rain))[:, -1, -1] == 0).all()


@pytest.mark.parametrize("wobble", [0, 0.03])
def test_frozen_sea_is_scaled_by_the_standard_deviation_of_the_field(wobble):
    sst = ocean(months_from_may(240)).fillna(20 + xr.DataArray(irregular(240), dims="time"))
    is_winter = sst.time.dt.month.values <= 3
    sst[is_winter, 0] = -1.8 + wobble * irregular(60, 8)
    anomalies = sst.values - by_calendar_month(np.mean, sst.values)
    spread = by_calendar_month(np.std, sst.values)
    areas = cosine_of_latitude(sst)
    spread[is_winter, 0] = np.sqrt((areas * spread**2).sum() / areas.sum() / 240)
    with pytest.warns(en.NlimWarning, match="8 cells of 'sst' hardly vary"):
        found = en.preprocess(sst, eofs=2, detrend=None, smooth=None)
    np.testing.assert_allclose(found, joint_eofs([anomalies / spread], [areas], 2)[0], atol=1e-8)


@pytest.mark.parametrize(("size", "warns"), [(0.06, False), (0.003, True)])
def test_a_calm_cell_keeps_its_own_scale_unless_it_is_nearly_constant(size, warns):
    sst = ocean(months_from_may(240))
    sst[:, 0, 0] = 20 + size * irregular(240)
    with warns_if(warns, "1 cells of 'sst' hardly vary"):
        en.preprocess(sst, eofs=2)


def test_a_thaw_in_daily_data_does_not_swamp_the_scores():
    sst = ocean(pd.date_range("1990", periods=400, freq="5D"))
    sst[:, 0] = -1.8 + 1e-3 * irregular(400, 8)
    with pytest.warns(en.NlimWarning, match="hardly vary"):
        steps = en.Preprocessor.learn(sst, eofs=2, smooth=None)
    thawed = sst.where(sst.lat > -15, sst + 1)
    assert abs(steps.apply(thawed) - steps.apply(sst)).max() < 0.01


@pytest.mark.parametrize("zscore", [False, True])
@pytest.mark.parametrize("value", [0, 20.1])
def test_a_constant_field_is_refused(zscore, value):
    with pytest.raises(ValueError, match="is constant"):
        en.preprocess(xr.full_like(SST, value), eofs=1, zscore=zscore)


def test_a_map_that_is_mostly_missing_is_left_out():
    gappy = SST.copy()
    gappy[-1, 1:] = np.nan
    with pytest.warns(en.NlimWarning, match="most of 'sst' is missing at 1 times"):
        steps = en.Preprocessor.learn(gappy, eofs=2, **PLAIN)
    np.testing.assert_allclose(steps.apply(SST[:-1]), reference([SST[:-1]])[0], atol=1e-9)


# Times


@pytest.mark.parametrize("merged", [False, True])
def test_joint_eofs_come_from_the_times_that_all_fields_have(merged):
    fields = {"sst": SST[:-3], "ssh": SSH[9:]}
    if merged:
        ssh = fields["ssh"].rename("ssh").rename(lat="latitude", lon="longitude")
        fields = xr.merge([fields["sst"], ssh], join="outer")
    with warns_if(merged, "missing at 12 times.* the 36 that all have"):
        found = en.preprocess(fields, eofs=2, **PLAIN).dropna("time")
    np.testing.assert_allclose(found, reference([SST[9:-3], SSH[9:-3]])[0], atol=1e-9)


@pytest.mark.parametrize(
    ("own", "other"),
    [
        ({"freq": "MS"}, {"freq": "ME", "calendar": "360_day"}),
        ({"freq": "YS"}, {"freq": "YE"}),
        ({"freq": "QS"}, {"freq": "QE", "calendar": "noleap"}),
    ],
)
def test_fields_are_aligned_by_sample_however_they_are_stamped(own, other):
    sst = SST.assign_coords(time=xr.date_range("1990-01-01", periods=48, **own))
    ssh = SSH.assign_coords(time=xr.date_range("1990-01-01", periods=48, **other))
    found = en.preprocess({"sst": sst[2:], "ssh": ssh.drop_isel(time=7)}, eofs=2, **CENTRED)
    shared = np.delete(np.arange(48), [0, 1, 7])
    anomalies = [np.nan_to_num(one[shared] - one[shared].mean("time")) for one in (SST, SSH)]
    expected, _ = joint_eofs(anomalies, [cosine_of_latitude(SST), cosine_of_latitude(SSH)], 2)
    np.testing.assert_allclose(found, expected, atol=1e-9)
    assert found.indexes["time"].equals(sst.indexes["time"][shared])


def test_single_maps_of_one_month_are_aligned():
    steps = en.Preprocessor.learn({"sst": SST, "ssh": SSH}, eofs=2, **PLAIN)
    late = SSH.assign_coords(time=SSH.time + np.timedelta64(14, "D"))
    for ssh in (late[5], late):
        found = steps.apply({"sst": SST[5], "ssh": ssh})
        np.testing.assert_allclose(found, reference([SST, SSH])[0][[5]], atol=1e-9)


@pytest.mark.parametrize("merged", [False, True])
@pytest.mark.parametrize(("freq", "name"), [("D", "daily"), ("YS", "annual")])
def test_fields_with_different_time_steps_are_refused(merged, freq, name):
    other = ocean(xr.date_range("1990", "1994", freq=freq)).rename("u")
    fields = xr.merge([SST, other], join="outer") if merged else {"sst": SST, "u": other}
    with pytest.raises(ValueError, match=f"'sst' is monthly, 'u' is {name}"):
        en.preprocess(fields, eofs={"sst": 1, "u": 1}, **PLAIN)


def test_fields_whose_samples_never_coincide_are_refused():
    years = SST.assign_coords(time=xr.date_range("1990", periods=48, freq="YS"))
    from_april = SST.assign_coords(time=xr.date_range("1990", periods=48, freq="YS-APR"))
    with pytest.raises(ValueError, match="cover other intervals"):
        en.preprocess({"sst": years, "u": from_april}, eofs=1, **PLAIN)
    mid_month = SST.assign_coords(time=SST.time + np.timedelta64(14, "D")).rename("u")
    with pytest.raises(ValueError, match="pass them as a dict"):
        en.preprocess(xr.merge([SST, mid_month], join="outer"), eofs=1, **PLAIN)


@lenient
def test_a_dict_may_hold_datasets_with_their_areas():
    curvilinear = with_halo(SST).reset_coords("area")
    found = en.preprocess({"tos": curvilinear, "ssh": SSH}, eofs=2, **PLAIN)
    np.testing.assert_allclose(found, reference([SST, SSH])[0], atol=1e-9)


def test_winters_are_paired_by_their_bounds_or_with_a_warning():
    begins = xr.date_range("1960-12", periods=48, freq="12MS")
    bounds = (("time", "edge"), np.column_stack([begins, begins.shift(3, "MS")]))
    stamps = {"sst": begins.shift(45, "D"), "u": begins}
    fields = {name: SST.assign_coords(time=time).rename(name) for name, time in stamps.items()}
    options = {"eofs": {"sst": 1, "u": 1}} | PLAIN
    with pytest.warns(
        en.NlimWarning, match="'u' in 1960-12 is paired with that of 'sst' in 1960-01"
    ):
        en.preprocess(fields, **options)

    for name, field in fields.items():
        field["time"].attrs["bounds"] = "time_bnds"
        fields[name] = field.to_dataset().assign(time_bnds=bounds)
    x = en.preprocess(fields, **options)
    assert len(x) == 48
    np.testing.assert_allclose(x[:, 0], x[:, 1], atol=1e-9)


def test_a_seasonal_cycle_that_leaks_into_the_trend_is_reported():
    noise = SST.copy(data=0.1 * irregular(*SST.shape))
    field = 20 + noise + 5 * np.sin((SST.time.dt.month - 4.5) * np.pi / 6)
    with pytest.warns(en.NlimWarning, match="'field1' is mainly a false trend"):
        en.preprocess(field.rename("field"), eofs=2, **PLAIN)
    en.preprocess(en.anomalies(field), eofs=2, **PLAIN)
