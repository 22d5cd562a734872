"""Scores, patterns and rebuilt maps, against a weighted SVD that is written out."""

import numpy as np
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
    on_curvilinear_grid,
)
from outcomes import refused_if

import enso_nlim as en
from enso_nlim.prepare.preprocess import slabs

TIME = months_from_may(40)
SST = made_up_field(TIME, [-10.0, 15, 40, 65], [150.0, 180, 210, 240, 270])
AREAS = 1.2 + irregular(4, 5)
"""Areas that the spacing of the grid does not give, as on a coast."""
PLAIN = {"zscore": False, "smooth": None}
CENTRED = {"detrend": None, "anomalies": False} | PLAIN


def with_areas(field, areas):
    return on_curvilinear_grid(field).to_dataset().assign(areacello=(("j", "i"), areas))


def centred(field):
    return field.values - field.values.mean(axis=0)


@pytest.fixture(scope="module")
def steps():
    return en.Preprocessor.learn(SST, eofs=3, **PLAIN)


@pytest.fixture(scope="module")
def expected():
    """The scores and the patterns that `steps` should have."""
    scores, (patterns,) = joint_eofs(
        [detrended_anomalies(SST.values)], [cosine_of_latitude(SST)], 3
    )
    return scores, patterns


def test_scores_and_patterns_with_their_signs(steps, expected):
    scores, patterns = expected
    found = steps.apply(SST)
    np.testing.assert_allclose(found, scores, atol=1e-9)
    np.testing.assert_allclose(steps.patterns.sst, patterns, atol=1e-9)
    assert found["variable"].values.tolist() == ["sst1", "sst2", "sst3"]


@pytest.mark.parametrize("form", ["data", "anomalies", "patterns"])
def test_maps_are_the_sum_of_patterns_and_what_their_form_keeps(steps, expected, form):
    scores, patterns = expected
    expectation = SST.values - detrended_anomalies(SST.values)
    kept = {
        "data": expectation,
        "anomalies": expectation - by_calendar_month(np.mean, SST.values),
        "patterns": 0,
    }[form]
    labelled = xr.DataArray(scores, {"time": TIME, "variable": ["sst1", "sst2", "sst3"]})
    maps = steps.undo(labelled, to=form)
    np.testing.assert_allclose(maps, np.tensordot(scores, patterns, 1) + kept, atol=1e-9)
    assert set(maps.coords) == {"time", "lat", "lon"}


def test_each_member_of_an_ensemble_is_projected(steps, expected):
    scores, patterns = expected
    members = xr.concat([SST, SST + 0.5 * patterns[1]], "member")
    found = steps.apply(members).transpose("member", "time", "variable")
    np.testing.assert_allclose(found, [scores, scores + [0, 0.5, 0]], atol=1e-9)


def test_joint_eofs_give_each_field_the_same_variance():
    ssh = 0.03 * made_up_field(TIME, [-30.0, 0, 30], [100.0, 160, 220], "ssh", "m") ** 2
    scores, patterns = joint_eofs(
        [centred(SST), centred(ssh)], [cosine_of_latitude(SST), cosine_of_latitude(ssh)], 3
    )
    fields = {"sst": SST, "ssh": ssh}
    steps = en.Preprocessor.learn(fields, eofs=3, **CENTRED)
    np.testing.assert_allclose(steps.apply(fields), scores, atol=1e-9)
    np.testing.assert_allclose(steps.patterns.ssh, patterns[1], atol=1e-9)


def test_more_cells_than_times_in_several_slabs(monkeypatch):
    monkeypatch.setattr(slabs, "SLAB_VALUES", 60)  # Twelve times of one row of five cells.
    short = SST[:12]
    scores, _ = joint_eofs([centred(short)], [cosine_of_latitude(SST)], 2)
    np.testing.assert_allclose(en.preprocess(short, eofs=2, **CENTRED), scores, atol=1e-7)


def test_repeated_halo_cells_count_once():
    scores, _ = joint_eofs([centred(SST)], [AREAS], 2)
    columns = [4, 0, 1, 2, 3, 4, 0, 0]
    with_halo = with_areas(SST.isel(lon=columns), AREAS[:, columns])
    np.testing.assert_allclose(en.preprocess(with_halo, eofs=2, **CENTRED), scores, atol=1e-9)


@pytest.mark.parametrize("grid", ["curvilinear", "halo", "mesh"])
def test_box_means_of_rebuilt_maps_use_the_areas_of_the_field(grid):
    columns = [0, 1, 2, 3, 4, 1] if grid == "halo" else [0, 1, 2, 3, 4]
    data = with_areas(SST.isel(lon=columns), AREAS[:, columns])
    if grid == "mesh":
        data = data.stack(cell=("j", "i"), create_index=False)
    steps = en.Preprocessor.learn(data, eofs=20, **CENTRED)  # So many EOFs lose nothing.
    rebuilt = steps.undo(steps.apply(data))
    inside = np.s_[..., 1:3, 1:4]
    expected = (SST.values * AREAS)[inside].sum(axis=(1, 2)) / AREAS[inside].sum()
    mean = en.region_mean(rebuilt.sst, en.Region(180, 240, 15, 40))
    np.testing.assert_allclose(mean, expected, atol=1e-9)


def test_cells_that_lack_over_a_tenth_of_their_times_are_left_out():
    gappy = SST.copy()
    gappy[:5, 0, :2] = np.nan
    gappy[:4, 1, :3] = np.nan
    gappy[:, 3, 4] = np.nan  # Land is left out without a word.
    anomalies = np.nan_to_num(gappy - gappy.mean("time"))
    areas = AREAS.copy()
    areas[1, :3] = 0.1  # Their gaps are too small to leave a month without scores.
    data = with_areas(gappy, areas)
    with pytest.warns(en.NlimWarning, match=": 2 lack over 10% .* the gaps in 3 count"):
        found = en.preprocess(data, eofs=2, **CENTRED)
    anomalies[:, 0, :2] = 0
    np.testing.assert_allclose(found[4:], joint_eofs([anomalies], [areas], 2)[0][4:], atol=1e-9)


@pytest.mark.parametrize("row", [0, 3])
def test_a_slab_of_patchy_cells_is_judged_against_the_whole_field(monkeypatch, row):
    monkeypatch.setattr(slabs, "SLAB_VALUES", 200)  # Forty times of one row of five cells.
    gappy = SST.copy()
    gappy[:20, row] = np.nan
    rest = SST.drop_isel(lat=row)
    scores, _ = joint_eofs([centred(rest)], [cosine_of_latitude(rest)], 2)
    with pytest.warns(en.NlimWarning, match=": 5 lack over 10%"):
        np.testing.assert_allclose(en.preprocess(gappy, eofs=2, **CENTRED), scores, atol=1e-9)


def test_a_month_that_lacks_over_a_tenth_of_the_area_has_no_scores():
    areas = np.full((4, 5), 80 / 18)
    areas[0, :2] = [9.9, 10.1]
    steps = en.Preprocessor.learn(with_areas(SST, areas), eofs=1, **CENTRED)
    gappy = SST.copy()
    gappy[3, 0, 0] = np.nan
    gappy[7, 0, 1] = np.nan
    with pytest.warns(en.NlimWarning, match="NaN at 1 times, where over 10% of the area"):
        scores = steps.apply(with_areas(gappy, areas))
    assert np.flatnonzero(scores.isnull()).tolist() == [7]


def test_months_that_are_wholly_missing_do_not_count_in_the_variance():
    present = np.arange(40) % 9 != 4
    scores, _ = joint_eofs([centred(SST[present])], [cosine_of_latitude(SST)], 2)
    found = en.preprocess(SST.where(xr.DataArray(present, dims="time")), eofs=2, **CENTRED)
    np.testing.assert_allclose(found[present], scores, atol=1e-9)


@pytest.mark.parametrize("size, refused", [(0.8e-6, True), (1.25e-6, False)])
def test_an_eof_under_a_millionth_of_the_first_is_refused(size, refused):
    angles = 2 * np.pi * np.arange(40) / 40
    field = xr.ones_like(SST)
    field[:, 0, 0] = np.cos(angles)
    field[:, 0, 1] = size * np.sin(angles)
    with refused_if(refused, "has only 1 EOFs, not 2"):
        en.preprocess(field, eofs=2, **CENTRED)


def test_more_eofs_than_cells_are_refused():
    with pytest.raises(ValueError, match="21 EOFs need as many times and cells, and there are 20"):
        en.preprocess(SST, eofs=21, **CENTRED)
