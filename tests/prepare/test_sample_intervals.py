"""Which interval a sample covers, and the alignment of two axes by their sample numbers."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import enso_nlim as en
from enso_nlim.prepare.state import as_state
from enso_nlim.prepare.timeaxis import read_axis

JANUARY_1990 = 12 * 1990


def axis_of(start, freq, shift_days=0, periods=6, **options):
    time = xr.date_range(start, periods=periods, freq=freq, **options).shift(shift_days, "D")
    return read_axis(xr.DataArray(time, dims="time"))


def first_month_of(data):
    return read_axis(as_state(data)["time"]).first_month - JANUARY_1990


@pytest.mark.parametrize("calendar", ["standard", "noleap", "360_day"])
@pytest.mark.parametrize(
    ("freq", "days", "first_month", "months"),
    [
        ("MS", 15, 0, 1),
        ("ME", 0, 0, 1),
        ("YS", 0, 0, 12),
        ("YS-JUN", 15, 0, 12),
        ("YS-JUL", 0, 0, 12),
        ("YS-DEC", 0, 0, 12),
        ("YE", 0, 0, 12),
        ("YS-APR", 0, 3, 12),
        ("YE-SEP", 0, -3, 12),
        ("QS", 0, 0, 3),
        ("QE", 0, 0, 3),
        ("QS-FEB", 14, 0, 3),
        ("QS-DEC", 0, 2, 3),
        ("QE-FEB", 0, -1, 3),
        ("10YS", 0, 0, 120),
    ],
)
def test_the_months_that_a_stamp_stands_for(freq, days, first_month, months, calendar):
    axis = axis_of("1990-01-01", freq, days, calendar=calendar)
    assert (axis.first_month - JANUARY_1990, axis.months) == (first_month, months)
    # The clock is at a whole year in the middle of January.
    middle = 1990 + (first_month + months / 2 - 0.5) / 12
    assert axis.start(means=True) == pytest.approx(middle, abs=1e-9)


def test_a_snapshot_lies_in_the_month_of_its_stamp():
    assert axis_of("1990-01-01", "QE").start(means=False) == pytest.approx(1990 + 2 / 12)


@pytest.mark.parametrize(
    ("start", "freq", "middle_day"),
    [
        ("1990-01-03", "D", 2.5),
        ("1990-01-03 09:00", "D", 2.5),
        ("1990-01-01", "5D", 2.5),
        ("1990-01-03 12:00", "5D", 2.5),
        ("1990-01-03 12:00", "6h", 2.625),
    ],
)
def test_the_middle_of_a_mean_that_is_shorter_than_a_month(start, freq, middle_day):
    axis = axis_of(start, freq, calendar="360_day")
    assert axis.start(means=True) == pytest.approx(1990 + (middle_day - 15) / 360, abs=1e-9)


@given(
    first=st.integers(1, 3000),
    apart=st.integers(-900, 900),
    lengths=st.tuples(st.integers(2, 400), st.integers(2, 400)),
    parts=st.tuples(*[st.sampled_from([0, 0.5, 0.96])] * 2),
)
def test_years_are_aligned_exactly(first, apart, lengths, parts):
    own, other = (
        read_axis(xr.DataArray(year + part + np.arange(length), attrs={"units": "year"}))
        for year, part, length in zip((first, first + apart), parts, lengths, strict=True)
    )
    assert own.sample_number_of(other) == apart


@pytest.mark.parametrize(
    ("own", "other", "number"),
    [
        (("1990-01-01", "YS"), ("1993-01-01", "YE"), 3),
        (("1990-01-01", "QE"), ("1989-07-01", "QS"), -2),
        (("1990-01-01", "QS"), ("1990-01-01", "QS-DEC"), None),
        (("1990-01-01", "MS"), ("1990-01-01", "QS"), None),
        (("1890-01-01", "D"), ("1990-01-01 12:00", "D"), 36524),
        (("1990-01-01", "5D"), ("1990-01-13 12:00", "5D"), 2),
        (("1990-01-01", "5D"), ("1990-01-12", "5D"), None),
    ],
)
def test_the_number_of_a_sample_on_another_axis(own, other, number):
    assert axis_of(*own).sample_number_of(axis_of(*other)) == number


@pytest.fixture
def july_to_june():
    """Annual means with bounds, stamped in their middle."""
    edges = xr.date_range("1990-07-01", periods=7, freq="YS-JUL").values
    coords = {
        "time": ("time", xr.date_range("1991", periods=6, freq="YS"), {"bounds": "time_bnds"}),
        "lat": [-1.0, 1.0],
        "lon": [200.0, 210.0],
    }
    variables = {
        "sst": (("time", "lat", "lon"), np.sin(np.arange(24.0)).reshape(6, 2, 2)),
        "time_bnds": (("time", "bound"), np.c_[edges[:-1], edges[1:]]),
    }
    data = xr.Dataset(variables, coords)
    data.time.encoding["units"] = "days since 1990-01-01"
    return data


@pytest.mark.filterwarnings("ignore:the grid covers")
def test_bounds_overrule_the_stamp_through_every_reader(july_to_june):
    series = july_to_june.isel(lat=0, lon=0, drop=True)
    series.to_netcdf("series.nc")
    july_to_june.to_netcdf("field.nc")
    field = en.open_fields("field.nc")
    box = en.Region(195, 215, -2, 2)
    en.detrend(series).to_netcdf("detrended.nc")
    forms = (series, en.read_indices("series.nc"), en.region_mean(field.sst, box))
    for data in (*forms, xr.load_dataset("detrended.nc")):
        assert first_month_of(data) == 6
    assert first_month_of(series.drop_vars("time_bnds").drop_attrs()) == 12


@pytest.mark.parametrize(
    ("header", "labels", "first_month"),
    [
        ("date", ["1990-03-31", "1990-06-30", "1990-09-30", "1990-12-31"], 0),
        ("date", ["1990-02-15", "1990-05-15", "1990-08-15", "1990-11-15"], 0),
        ("date", ["1990-03-01", "1990-06-01", "1990-09-01", "1990-12-01"], 2),
        ("year,season", ["1990,DJF", "1990,MAM", "1990,JJA", "1990,SON"], -1),
    ],
)
def test_a_table_keeps_what_its_stamps_meant(tmp_path, header, labels, first_month):
    rows = [f"{label},{k + 0.5}" for k, label in enumerate(labels)]
    (tmp_path / "table.csv").write_text("\n".join([f"{header},sst", *rows]))
    table = en.read_indices(tmp_path / "table.csv")
    assert (table.time.dt.day == 1).all()
    assert first_month_of(table) == first_month


@pytest.mark.parametrize("other", ["YS", "YS-JUL", "decimal"])
def test_learned_steps_know_a_year_however_it_is_stamped(raw, other):
    years = raw.resample(time="YE").mean()
    if other == "decimal":
        years = years.assign_coords(time=("time", years.time.dt.year.values, {"units": "year"}))
        time = ("time", years.time.values + 0.5, {"units": "year"})
    else:
        time = xr.date_range("1979", periods=years.sizes["time"], freq=other)
    en.Preprocessor.learn(years, smooth=None).to_netcdf("steps.nc")
    steps = en.open_preprocessor("steps.nc")
    restamped = years.assign_coords(time=time)
    x = steps.apply(restamped)
    np.testing.assert_array_equal(x.time, restamped.time)
    np.testing.assert_allclose(x, steps.apply(years), atol=1e-9)
    np.testing.assert_allclose(steps.undo(x).sel(variable="sst"), years.sst, atol=1e-9)


def test_annual_means_do_not_silently_get_the_climatology_of_january(raw):
    steps = en.Preprocessor.learn(raw, smooth=None)
    with pytest.warns(en.NlimWarning, match="average afterwards"):
        steps.undo(steps.apply(raw).resample(time="YS").mean())
    with pytest.warns(en.NlimWarning, match="average afterwards"):
        steps.apply(raw.resample(time="QS").mean())


@pytest.mark.parametrize(("part_of_year", "first_month"), [(3 / 12, 3), (3.5 / 12, -2), (0.5, 0)])
def test_a_decimal_year_begins_its_sample_only_on_the_first_of_a_month(part_of_year, first_month):
    time = xr.DataArray(1990 + part_of_year + np.arange(4), dims="time", attrs={"units": "year"})
    assert read_axis(time).first_month - JANUARY_1990 == first_month


def test_steps_warn_of_samples_of_another_season_or_length(raw):
    unlabelled = raw.drop_attrs()
    seasons = unlabelled.resample(time="QS-DEC").mean()
    winters = seasons.isel(time=slice(4, -1, 4))
    for training, other, message in (
        (unlabelled, unlabelled.resample(time="YS").mean(), "average afterwards"),
        (winters, seasons.isel(time=slice(2, None, 4)), "another season"),
        (winters, unlabelled, "one sample in 12 months"),
    ):
        with pytest.warns(en.NlimWarning, match=message):
            en.Preprocessor.learn(training, smooth=None).apply(other)
