"""Forcing and means whose steps or stamps differ from the model's, against exact responses."""

import numpy as np
import pytest
import xarray as xr
from made_up import fitted, monthly, oscillating
from numpy.testing import assert_allclose
from support import assert_same_fit

import enso_nlim as en

RATE = 6.0
YEAR_STAMPS = ["YS", "YS-JUL", "YE"]


def series(values, start, freq, name="f", **options):
    time = xr.date_range(start, periods=len(values), freq=freq, **options)
    return xr.DataArray(np.asarray(values, float), {"time": time}, name=name)


def follower(method="means", calendar="standard"):
    """A model of monthly data with dx/dt = RATE (f − x), and no noise."""
    data = oscillating().sel(variable=["sst"]).convert_calendar(calendar, align_on="date")
    forcing = (
        oscillating(seed=1)
        .sel(variable="sst", drop=True)
        .convert_calendar(calendar, align_on="date")
    )
    model = fitted(data, method=method, forcing=forcing.rename("f"))
    return model.replace(A=[[-RATE]], C=[0], F=[[RATE]], Q=[[0]])


def mean_response_to_a_step(begin, end):
    """The mean of 1 − exp(−RATE t) between two times after the step."""
    return 1 - (np.exp(-RATE * begin) - np.exp(-RATE * end)) / (RATE * (end - begin))


@pytest.mark.parametrize("freq", [*YEAR_STAMPS, "QS", "QE", "MS", "ME", "D"])
@pytest.mark.parametrize("months", [1, 3, 12])
def test_a_step_on_new_year_is_felt_from_new_year(freq, months):
    time = xr.date_range("2027-01-01", "2031-12-31", freq=freq)
    step = xr.DataArray(1.0 * (time.year >= 2030), {"time": time}, name="f")
    run = follower().simulate(3, start="2029-01", interval=months / 12, forcing=step, seed=0)
    edges = np.arange(0, 25, months) / 12
    expected = np.append(np.zeros(12 // months), mean_response_to_a_step(edges[:-1], edges[1:]))
    # A day of the calendar is up to 1.6 % of the response.
    assert_allclose(run.values.ravel(), expected, atol=0.02 if freq == "D" else 2e-3)


def test_daily_means_of_a_monthly_model_meet_the_step_on_its_day():
    step = series(np.arange(36) >= 24, "2028", "MS", calendar="360_day")
    model = follower(calendar="360_day")
    run = model.simulate(0.2, start="2029-12-01", interval=1 / 360, forcing=step, seed=0)
    edges = np.arange(43) / 360
    expected = np.append(np.zeros(30), mean_response_to_a_step(edges[:-1], edges[1:]))
    assert_allclose(run.values.ravel(), expected, atol=2e-4)  # The spin-up leaves a trace.


@pytest.mark.parametrize("freq", YEAR_STAMPS)
def test_lines_join_the_middles_of_annual_forcing(freq):
    """The annual means of f = t − 2020 give that line, which x follows after 1 / RATE."""
    ramp = series(np.arange(12) + 0.5, "2020", freq)
    run = follower("integral").simulate(2, start="2026-01", forcing=ramp, seed=0)
    assert_allclose(run.values.ravel(), 6 + (np.arange(24) + 0.5) / 12 - 1 / RATE, atol=5e-3)


@pytest.mark.parametrize("start", ["2030-01", "2030-07-01", "2030-12-31"])
def test_an_annual_mean_is_that_of_its_calendar_year(start):
    wave = series(np.sin(np.arange(72) / 5), "2027", "MS")
    months = follower().simulate(2, start="2030-01", forcing=wave, seed=0)
    years = follower().simulate(2, start=start, interval=1, forcing=wave, seed=0)
    assert years.time.dt.year.values.tolist() == [2030, 2031]
    assert_allclose(years.values.ravel(), months.values.reshape(2, 12).mean(axis=1), atol=1e-3)


@pytest.mark.parametrize("freq", [*YEAR_STAMPS, "QE"])
def test_a_run_starts_where_its_forcing_begins_and_may_end_with_it(freq):
    forcing = series(np.arange(4), "2020", freq)
    years = 4 if freq.startswith("Y") else 1
    run = follower().simulate(years, forcing=forcing, seed=0)
    assert run.time.values[0] == np.datetime64("2020-01-01")
    with pytest.raises(ValueError, match="the forcing is too short"):
        follower().simulate(years + 1 / 12, forcing=forcing, seed=0)


def test_a_long_mean_needs_the_forcing_of_all_its_months():
    for forcing in (series(np.ones(11), "2030-02", "MS"), series(np.ones(11), "2030-01", "MS")):
        with pytest.raises(ValueError, match="the forcing is too short"):
            follower().simulate(1, start="2030-01", interval=1, forcing=forcing)


def test_means_that_begin_with_their_forcing_say_which_months_they_cover():
    forcing = series(np.sin(np.arange(12 * 40) / 7), "2020-07", "MS")
    run = follower().replace(Q=[[1e-3]]).simulate(40, interval=1, forcing=forcing, seed=0)
    with pytest.raises(ValueError, match="not at the data's times"):
        fitted(run[0], forcing=forcing.resample(time="YS").mean())


@pytest.mark.parametrize("method", ["forward", "means"])
@pytest.mark.parametrize("data_freq", YEAR_STAMPS)
@pytest.mark.parametrize("forcing_freq", YEAR_STAMPS)
def test_a_fit_does_not_depend_on_how_years_are_stamped(method, data_freq, forcing_freq):
    values = np.sin(np.arange(240) ** 1.5)
    data = oscillating(120, start="1861", freq=data_freq)
    forcing = series(values, "1750", forcing_freq)
    model = fitted(data, method=method, forcing=forcing)
    plain = fitted(
        data.assign_coords(time=np.arange(120.0)),
        method=method,
        forcing=xr.DataArray(values[111:], {"time": np.arange(129.0)}, name="f"),
    )
    assert_same_fit(model, plain)
    assert_allclose(model.F, plain.F)


@pytest.mark.parametrize("first_year", range(1750, 1760))
def test_a_forcing_may_begin_any_number_of_years_before_the_data(first_year):
    years = np.arange(first_year, 2101)
    forcing = xr.DataArray(np.sin(years**1.5), {"year": years}, name="f")
    data = oscillating(160).rename(time="year").assign_coords(year=np.arange(1861, 2021))
    cut = fitted(data, forcing=forcing.sel(year=slice(1861, 2020)))
    assert_allclose(fitted(data, forcing=forcing).F, cut.F)


def test_each_model_of_a_set_has_its_own_forcing():
    data = oscillating(120)
    forcings = monthly(np.sin(np.c_[:130] ** [1.5, 1.3]), names=["wind", "sun"]).to_dataset(
        "variable"
    )
    models = {name: fitted(data, forcing=forcings[name]) for name in forcings}
    both = en.ModelSet(models)
    for name, other in (("wind", "sun"), ("sun", "wind")):
        assert_allclose(both.F.sel(kind=name, forcing=[name]), models[name].F)
        assert not both.F.sel(kind=name, forcing=other).any()
        alone = models[name].forecast(data, leads=2, forcing=forcings[name])
        assert_allclose(both.forecast(data, leads=2, forcing=forcings).sel(kind=name), alone)
    with pytest.raises(ValueError, match="the labels of the forcing are"):
        both.simulate(1, forcing=forcings.wind)


@pytest.mark.parametrize("spare", [0, 2])
def test_a_hindcast_is_missing_only_where_its_forcing_is(spare):
    data = oscillating(240)
    forcing = series(np.sin(np.arange(250) ** 1.5), "1981-05", "MS")
    long, short = (
        en.hindcast(
            data,
            "white-lim",
            folds=2,
            leads=4,
            members=2,
            fit={"forcing": part, "method": "integral"},
        )
        for part in (forcing, forcing[: 240 + spare])
    )
    is_forced = short.valid_time <= forcing.time[239 + spare].values
    xr.testing.assert_allclose(short.forecast, long.forecast.where(is_forced))
    xr.testing.assert_allclose(short.ensemble, long.ensemble.where(is_forced))


def test_a_step_that_skips_samples_of_the_forcing_is_reported():
    daily = series(np.sin(np.arange(400)), "2030", "D")
    with pytest.warns(en.NlimWarning, match="dt is longer than the forcing's step"):
        follower().simulate(1, dt=1 / 72, forcing=daily)


@pytest.mark.parametrize("freq", YEAR_STAMPS)
def test_a_snapshot_method_runs_annual_means_at_midyear_however_they_are_stamped(freq):
    data = oscillating(80, start="1901", freq=freq).sel(variable=["sst"])
    forcing = series(oscillating(80, seed=1)[:, 0], "1901", freq)
    model = fitted(data.assign_attrs(cell_methods="time: mean"), forcing=forcing)
    model = model.replace(A=[[-RATE]], C=[0], F=[[RATE]], Q=[[0]])
    years_since_2000 = series((np.arange(240) + 0.5) / 12, "2000", "MS")
    start = xr.date_range("2010", periods=1, freq=freq)[0]
    run = model.simulate(3, start=start, forcing=years_since_2000, seed=0)
    assert_allclose(run.values.ravel(), np.array([10.5, 11.5, 12.5]) - 1 / RATE, atol=0.01)
    assert run.attrs["cell_methods"] == "time: mean"


def test_quarters_of_a_run_are_dated_by_their_stamps_alone():
    model = fitted(oscillating(), method="means")
    run = model.simulate(1, start="2030-03-31", interval=0.25, seed=0)
    assert run.time.dt.month.values.tolist() == [1, 4, 7, 10]


def stamped_at_their_ends():
    """Monthly means with bounds, from May 1981, of which the first is stamped on 1 June."""
    data = oscillating().to_dataset("variable")
    edges = xr.date_range("1981-05", periods=361, freq="MS")
    data = data.assign_coords(time=("time", edges[1:], {"bounds": "time_bnds"}))
    return data.assign(time_bnds=(("time", "edge"), np.column_stack([edges[:-1], edges[1:]])))


def test_a_forcing_that_has_lost_its_bounds_warns():
    data = stamped_at_their_ends()
    training = data[["sst", "time_bnds"]].isel(time=slice(10, None))
    with pytest.warns(en.NlimWarning, match="the forcing lacks its time bounds"):
        en.fit(training, "white-lim", forcing=data.d20)
    en.fit(training, "white-lim", forcing=data[["d20", "time_bnds"]])


@pytest.mark.parametrize("as_coordinate", [False, True])
def test_an_initial_state_is_dated_by_its_bounds(as_coordinate):
    data = stamped_at_their_ends()
    if as_coordinate:
        data = data.set_coords("time_bnds")
    model = fitted(oscillating(), seasonal=1)
    run = model.simulate(1, initial=data.isel(time=-1), seed=0)
    assert_allclose(run, model.simulate(1, initial=oscillating()[-1], seed=0))


@pytest.mark.parametrize(
    ("part", "step", "pattern"),
    [
        ("trend", en.detrend, np.linspace(-np.sqrt(3), np.sqrt(3), 360)),
        ("annual cycle", en.anomalies, np.sqrt(2) * np.cos(2 * np.pi * np.arange(360) / 12 + 1)),
    ],
)
def test_a_part_of_the_forcing_that_the_data_have_lost_warns(part, step, pattern):
    rest = en.rescale(step(series(oscillating(seed=1)[:, 0], "1981-05", "MS"))).drop_attrs()
    with pytest.warns(en.NlimWarning, match=f"the {part} was removed from the data, but has 50%"):
        en.fit(step(oscillating()), "white-lim", method="integral", forcing=rest + pattern)
    en.fit(step(oscillating()), "white-lim", method="integral", forcing=rest + 0.3 * pattern)
    en.fit(oscillating(), "white-lim", method="integral", forcing=rest + pattern)


def test_a_late_forecast_needs_a_daily_forcing_only_from_its_start():
    data = 0 * oscillating().sel(variable=["sst"])
    forcing = series(np.ones(200), "2005-03-01", "D")
    model = follower("forward")
    forecast = model.forecast(data, init="2005-03", leads=3, forcing=forcing)
    assert_allclose(forecast.values.ravel(), 1 - np.exp(-RATE * np.arange(1, 4) / 12), atol=1e-3)
    with pytest.raises(ValueError, match="the forcing is too short"):
        model.forecast(data, init="2005-01", leads=3, forcing=forcing)
