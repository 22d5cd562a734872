"""The history of each variable: how it is written, and what it survives."""

import numpy as np
import pytest
import xarray as xr
from definitions import made_up_field, months_from_may
from hypothesis import given
from hypothesis import strategies as st

import enso_nlim as en
from enso_nlim.prepare import history
from enso_nlim.prepare.history import (
    Anomalies,
    Detrended,
    Entry,
    Histories,
    History,
    Projected,
    Remark,
    Rescaled,
    Smoothed,
)
from enso_nlim.prepare.state import as_state

DECEMBER_2024 = 12 * 2024 + 11
CENTRED = Smoothed(3, True, last_month=DECEMBER_2024)

_names = st.text(min_size=1, max_size=6)
_steps = st.one_of(
    st.builds(Detrended, st.integers(0, 3)),
    st.builds(Anomalies, _names, st.booleans()),
    st.builds(Smoothed, st.integers(2, 9), st.booleans(), last_month=st.integers(0, 30_000)),
    st.just(Rescaled()),
    st.builds(Projected, st.tuples(st.tuples(_names, st.integers(1, 9))), st.floats(0, 9)),
    st.builds(Remark, _names, st.booleans()),
)
_histories = st.builds(History, st.lists(_steps, max_size=3).map(tuple), st.booleans())


def steps_of(data, variable):
    (own,) = history.read(as_state(data)).of(variable)
    return own.steps


@pytest.fixture(scope="module")
def mixed(raw):
    return raw.assign(sst=en.running_mean(raw.sst))


@given(st.dictionaries(_names, _histories, min_size=1, max_size=3))
def test_any_histories_come_back_from_their_attributes(by_name):
    written = Histories(tuple(Entry(own, name) for name, own in by_name.items()))
    array = xr.DataArray(np.zeros(len(by_name)), {"variable": np.array(list(by_name), object)})
    array.attrs = history.with_histories({}, written)
    assert history.read(array) == written


def test_each_variable_keeps_its_own_history(mixed):
    x = en.preprocess(mixed, zscore=False, smooth=None, rescale=False)
    common = (Detrended(1), Anomalies("None", False))
    for data in (x, x.isel(variable=[1, 0]), x.to_dataset("variable"), 2 * x):
        assert steps_of(data, "sst") == (CENTRED, *common)
        assert steps_of(data, "d20") == common
    assert steps_of(x.sel(variable="d20"), "d20") == common
    assert steps_of(x.assign_coords(variable=["T", "d20"]), "T") == (CENTRED, *common)
    assert steps_of(en.rescale(x.to_dataset("variable")).d20, "d20") == (*common, Rescaled())


def test_the_text_names_the_variables_only_if_they_differ(raw, mixed):
    note = "running_mean(months=3, center=True)"
    assert en.running_mean(raw).attrs["preprocessing"] == note
    assert as_state(mixed).attrs["preprocessing"] == f"sst: {note} | d20: nothing"


def test_a_history_survives_netcdf(mixed, tmp_path):
    x = en.preprocess(mixed, smooth=None)
    x.to_netcdf(tmp_path / "array.nc")
    assert history.read(xr.load_dataarray(tmp_path / "array.nc")) == history.read(x)
    mixed.to_netcdf(tmp_path / "dataset.nc")
    assert steps_of(en.read_indices(tmp_path / "dataset.nc"), "sst") == (CENTRED,)
    assert steps_of(en.read_indices(tmp_path / "dataset.nc"), "d20") == ()


def test_a_variable_that_replaces_a_smoothed_one_is_not_smoothed(raw):
    assert steps_of(en.running_mean(raw).assign(d20=raw.d20), "d20") == ()


def test_a_series_that_is_joined_to_a_smoothed_one_is_in_doubt(raw):
    joined = xr.concat([en.running_mean(raw.sst), raw.d20], "variable")
    with pytest.warns(en.NlimWarning, match="'d20' was added to data that went through a running"):
        history.read(joined.assign_coords(variable=["sst", "d20"]))


def test_text_alone_is_understood():
    text = (
        "my filter(center=True); detrend(degree=2); zscore(base=(1991, 2020)); "
        "running_mean(months=5, center=False); eofs(sst=3, d20=2); rescale()"
    )
    (own,) = history.read(xr.DataArray([1.0], attrs={"preprocessing": text}))
    assert own.steps == (
        Remark("my filter(center=True)", looks_ahead=True),
        Detrended(2),
        Anomalies("(1991, 2020)", standardized=True),
        Smoothed(5, center=False),
        Projected((("sst", 3), ("d20", 2))),
        Rescaled(),
    )
    assert str(own) == text
    assert own.looks_ahead
    assert list(own.eofs.modes) == ["sst1", "sst2", "sst3", "d20_1", "d20_2"]
    assert own.eofs.modes["d20_2"] == ("d20", 2)


def test_a_run_of_an_earlier_release_has_only_its_own_running_mean():
    training = "running_mean(months=3, center=True); rescale()"
    attrs = {
        "preprocessing": f"{training}; running_mean(samples=2, center=False)",
        "preprocessing_of_the_training_data": training,
    }
    (own,) = history.read(xr.DataArray([1.0], attrs=attrs))
    assert own.running_means == (Smoothed(2, False, "samples"),)
    assert not own.looks_ahead


def test_the_text_counts_if_a_user_edits_it(raw):
    smooth = en.running_mean(raw.sst)
    extended = smooth.assign_attrs(preprocessing=smooth.attrs["preprocessing"] + "; doubled")
    assert steps_of(extended, "sst") == (CENTRED, Remark("doubled"))
    assert steps_of(smooth.assign_attrs(preprocessing="rescale()"), "sst") == (Rescaled(),)
    del smooth.attrs["preprocessing"]
    assert steps_of(smooth, "sst") == ()


def test_damaged_steps_give_way_to_the_text(raw):
    damaged = en.running_mean(raw.sst).assign_attrs(preprocessing_steps='{"text": ')
    with pytest.warns(en.NlimWarning, match="damaged"):
        assert steps_of(damaged, "sst") == (Smoothed(3, True),)


def test_a_mean_over_a_region_and_scores_keep_the_history_of_their_field():
    time = months_from_may(60)
    sst = made_up_field(time, np.arange(-4.0, 5, 2), np.arange(191.0, 240, 2))
    fields = xr.Dataset({"sst": en.running_mean(sst), "ssh": np.sin(sst)})
    (own,) = history.read(en.region_mean(fields.sst, "nino34"))
    assert [step.shape for step in own.steps] == [(3, 1)]

    scores = history.read(en.preprocess(fields, eofs={"sst": 1, "ssh": 1}, smooth=None))
    assert scores.of("sst1").windows == {((3, 1),)}
    assert scores.of("ssh1").windows == {()}


@pytest.mark.parametrize(
    ("form", "remaining"),
    [
        ("data", ()),
        ("anomalies", (Anomalies("None", False),)),
        ("patterns", (Detrended(1), Anomalies("None", False))),
    ],
)
def test_undo_leaves_earlier_steps_and_running_means(raw, form, remaining):
    earlier = en.detrend(raw, degree=0)
    steps = en.Preprocessor.learn(earlier)
    x = steps.apply(earlier)
    expected = (Detrended(0), *remaining, CENTRED)
    assert steps_of(steps.undo(x, to=form), "sst") == expected
    assert steps_of(steps.undo(x.to_dataset("variable"), to=form), "d20") == expected
    bare = steps.undo(x.drop_attrs(), to=form)
    assert steps_of(bare, "sst") == (Detrended(0), *remaining, Smoothed(3, True))


def test_undo_warns_of_values_from_other_steps(raw):
    steps = en.Preprocessor.learn(raw)
    with pytest.warns(en.NlimWarning, match="these values went through"):
        steps.undo(en.preprocess(raw, detrend=None))


def test_undo_warns_of_scores_that_went_through_a_later_step():
    field = made_up_field(months_from_may(60), np.arange(-4.0, 5, 2), np.arange(190.0, 241, 10))
    steps = en.Preprocessor.learn(field, eofs=2, smooth=None)
    steps.undo(en.running_mean(steps.apply(field)))
    with pytest.warns(en.NlimWarning, match="not plain scores of these EOFs"):
        steps.undo(en.rescale(steps.apply(field)))


def test_a_split_array_keeps_the_histories_of_the_variables_that_were_not_replaced(raw):
    split = en.preprocess(raw).to_dataset("variable")
    changed = split.assign(d20=en.rescale(split.d20))
    assert CENTRED in steps_of(changed, "sst")
    assert CENTRED in steps_of(en.detrend(changed), "sst")


def test_a_raw_series_does_not_inherit_the_history_of_the_one_that_it_replaces(raw):
    changed = en.running_mean(raw).assign(d20=raw.d20)
    assert steps_of(changed, "sst") == (CENTRED,)
    assert steps_of(changed, "d20") == ()


def test_the_text_alone_gives_each_variable_its_own_steps(mixed):
    x = as_state(mixed)
    x.attrs = {"preprocessing": x.attrs["preprocessing"]}
    assert steps_of(x, "sst") == (Smoothed(3, True),)
    assert steps_of(x, "d20") == ()


def test_a_window_of_no_months_is_only_a_remark():
    text = "running_mean(months=0, center=False)"
    assert history.read_notes(text) == (Remark(text),)


def test_a_running_mean_ends_with_the_last_value_and_not_the_last_stamp(raw):
    padded = raw.where(raw.time.dt.year < 2024)
    expected = Smoothed(3, True, last_month=DECEMBER_2024 - 12)
    assert expected in steps_of(en.preprocess(padded).dropna("time"), "sst")
    uneven = raw.assign(d20=padded.d20)
    assert Smoothed(3, True, last_month=None) in steps_of(en.preprocess(uneven), "sst")


def test_undoing_twice_warns_although_the_unit_is_right(raw):
    steps = en.Preprocessor.learn(raw, zscore=False, rescale=False, smooth=None)
    with pytest.warns(en.NlimWarning, match="went through no step"):
        steps.undo(steps.undo(steps.apply(raw)))
