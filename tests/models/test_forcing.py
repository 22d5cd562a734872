"""Outside forcing: its units, and its place in time.

A system that relaxes to a ramp follows it a decay time behind, which shows any shift in time.
The ramp here rises by 0.5 a month, so a tolerance of 0.01 is less than a day.
"""

import numpy as np
import pytest
import xarray as xr
from made_up import fitted, oscillating
from numpy.testing import assert_allclose

import enso_nlim as en

DATA = oscillating(120)
"""From May 1981 to April 1991."""
RATE = 6.0


def monthly_forcing(values, start="1975-02", **options):
    time = xr.date_range(start, periods=len(values), **{"freq": "MS"} | options)
    return xr.DataArray(values, {"time": time}, name="wind")


WIND = monthly_forcing(np.random.default_rng(1).normal(40, 7, 300))
RAMP = monthly_forcing(25 + 0.5 * np.arange(300))


def follower(**options):
    """A fit whose sst relaxes to the wind. The wind that it was fitted to is not standardised."""
    model = fitted(DATA, forcing=WIND, **options)
    return model.replace(A=-RATE * np.eye(2), F=[[RATE], [0]], C=[0, 0], Q=np.zeros((2, 2)))


def behind_the_ramp(dates):
    """The ramp rises by six a year, so the state is 6 / RATE below it."""
    return RAMP.sel(time=dates).values - 6 / RATE


@pytest.mark.parametrize("freq", ["MS", "3MS", "5D"])
def test_f_is_the_regression_on_the_forcing_of_the_same_dates(freq):
    wind = monthly_forcing(WIND.values, freq=freq)
    data = DATA.assign_coords(time=wind.time[75:195])
    model = fitted(data, forcing=wind)
    felt = wind.values[75:195]
    predictors = np.column_stack([data.values, felt, np.ones(len(felt))])[:-1]
    solution = np.linalg.lstsq(predictors, np.diff(data.values, axis=0) / model.interval)[0]
    assert_allclose(model.A, solution[:2].T)
    assert_allclose(model.F, solution[2:3].T)
    assert_allclose(model.C, solution[3])
    assert model.coefficients.term.values.tolist() == ["1", "sst", "d20", "wind"]


def test_a_run_feels_the_forcing_in_its_own_units_and_at_its_dates():
    run = follower().simulate(1, start="1993-08", forcing=RAMP, spinup=3)[0]
    assert_allclose(run.sel(variable="sst"), behind_the_ramp(run.time), atol=0.01)


@pytest.mark.parametrize("average, late", [(True, 0), (2, 0.5), (3, 0)])
def test_means_of_a_ramp_are_its_values_at_the_middle_of_their_windows(average, late):
    run = follower().simulate(1, start="1993-08", forcing=RAMP, average=average, spinup=3)[0]
    expected = behind_the_ramp(run.time) - 0.5 * late
    # The ramp levels off in the last half month.
    assert_allclose(run.sel(variable="sst")[:-1], expected[:-1], atol=0.01)


def test_each_of_several_forcings_has_its_own_units_in_any_order():
    sun = monthly_forcing(np.random.default_rng(2).normal(-3, 0.2, 300))
    model = fitted(DATA, forcing=xr.Dataset({"wind": WIND, "sun": sun}))
    model = model.replace(A=-RATE * np.eye(2), F=RATE * np.eye(2), C=[0, 0], Q=np.zeros((2, 2)))
    steady = xr.Dataset({"sun": 0 * sun - 2.5, "wind": 0 * WIND + 50})
    run = model.simulate(0.25, forcing=steady, spinup=4)[0]
    assert_allclose(run, [[50, -2.5]] * 3)


def test_a_forcing_that_starts_with_the_run_held_its_first_value_before():
    run = follower().simulate(0.5, forcing=RAMP)[0]
    years = np.arange(6) / 12
    assert (run.time == RAMP.time[:6]).all()
    expected = 25 + 6 * years - 6 / RATE * (1 - np.exp(-RATE * years))
    assert_allclose(run.sel(variable="sst"), expected, atol=0.01)


def test_the_spin_up_uses_the_forcing_back_to_its_last_gap():
    with_gap = RAMP.where(RAMP.time != RAMP.time[98])
    options = {"start": "1983-08", "duration": 0.5}  # This is sample 102.
    expected = follower().simulate(forcing=RAMP[99:], **options)
    assert_allclose(follower().simulate(forcing=with_gap, **options), expected, atol=1e-9)


def test_an_undated_run_keeps_the_clock_of_its_forcing():
    model = en.Model.from_coefficients(A=[[-2]], F=[[6]], C=[1], Q=[[0]], interval=0.5)
    time = 100 + 0.25 * np.arange(80)
    ramp = xr.DataArray(time - 90, {"time": time}, name="f1")

    def path(time):
        return 0.5 + 3 * (time - 90 - 1 / 2)

    initial = xr.DataArray([path(107.25)], {"variable": ["x1"]}).assign_coords(time=107.25)
    run = model.simulate(2, initial=initial, forcing=ramp).squeeze()
    assert_allclose(run.time, [107.25, 107.75, 108.25, 108.75])
    assert_allclose(run, path(run.time), rtol=1e-4)


@pytest.mark.parametrize("average, last", [(False, "1994-07"), (3, "1994-08")])
def test_a_run_needs_the_forcing_to_its_last_window(average, last):
    enough = RAMP.sel(time=slice(None, last))
    options = {"duration": 1, "start": "1993-08", "average": average}
    follower().simulate(forcing=enough, **options)
    with pytest.raises(ValueError, match=f"too short.*needed from 1993-08-01 to {last}-01"):
        follower().simulate(forcing=enough[:-1], **options)


def test_a_gap_at_the_last_date_is_named():
    forcing = RAMP.where(RAMP.time != np.datetime64("1994-07-01"))
    with pytest.raises(ValueError, match="missing at 1994-07-01"):
        follower().simulate(1, start="1993-08", forcing=forcing)


def test_a_forced_run_has_one_start():
    with pytest.raises(ValueError, match="several dates"):
        follower().simulate(1, members=2, initial=DATA[:2], forcing=RAMP)


def on_the_ramp():
    """Return the record of a `follower` that has settled behind the ramp."""
    record = DATA.copy()
    record.loc[:, "sst"] = behind_the_ramp(DATA.time)
    record.loc[:, "d20"] = 0
    return record


@pytest.mark.filterwarnings("ignore:some starts are far outside")
@pytest.mark.parametrize(
    "options, tolerance",
    [({}, 0.01), ({"kind": "colored-lim", "gamma": 0.2}, 0.01), ({"method": "means"}, 0.03)],
)
def test_a_forecast_from_the_ramp_stays_on_it(options, tolerance):
    model = follower(**options).replace(Q=np.eye(2))
    found = model.forecast(on_the_ramp(), leads=3, init=["1989-02", "1986-11"], forcing=RAMP)
    assert_allclose(found.sel(variable="sst"), behind_the_ramp(found.valid_time), atol=tolerance)


@pytest.mark.parametrize("smoothing, time_unit", [(1, "year"), (3, "day")])
@pytest.mark.filterwarnings("ignore:the data were smoothed with a centred window")
def test_a_forecast_does_not_depend_on_the_other_starts(smoothing, time_unit):
    """The state is inferred from the past, and so needs the forcing from before the first start."""
    model = fitted(DATA, forcing=WIND, method="means", smoothing=smoothing, time_unit=time_unit)
    together = model.forecast(DATA, leads=2, init=["1982-01", "1986-11"], forcing=WIND)
    alone = model.forecast(DATA, leads=2, init="1986-11", forcing=WIND)
    assert_allclose(alone[0], together[1], rtol=1e-9)


@pytest.mark.parametrize("smoothing, last", [(1, "1989-05"), (3, "1989-06")])
@pytest.mark.filterwarnings("ignore:the data were smoothed with a centred window")
def test_a_forecast_needs_the_forcing_to_its_last_window(smoothing, last):
    model = fitted(DATA, forcing=WIND, method="means", smoothing=smoothing)
    enough = WIND.sel(time=slice(None, last))
    options = {"leads": 3, "init": ["1989-02", "1986-11"]}
    model.forecast(DATA, forcing=enough, **options)
    with pytest.raises(ValueError, match="too short"):
        model.forecast(DATA, forcing=enough[:-1], **options)


def test_a_forcing_that_is_constant_but_for_rounding_is_refused():
    with pytest.raises(ValueError, match="'wind' is constant"):
        fitted(DATA, forcing=1e6 + 1e-9 * WIND)
    fitted(DATA, forcing=1e-15 * WIND)


def test_constraints_name_each_forcing():
    forcing = xr.Dataset({"wind": WIND, "sun": WIND.copy(data=WIND.values[::-1])})
    fixed = fitted(DATA, forcing=forcing, constraints="F[d20, sun] = 0.25")
    assert fixed.F.sel(variable="d20", forcing="sun") == pytest.approx(0.25)
    only = fitted(DATA, forcing=forcing, constraints="only F[d20, sun]")
    assert (only.F != 0).values.tolist() == [[False, False], [False, True]]
    assert (only.A != 0).all()


def test_products_come_before_the_forcing_among_the_terms():
    model = fitted(DATA, "white-nlim", forcing=WIND, terms=["sst^2"], wall=False)
    assert model.coefficients.term.values.tolist() == ["1", "sst", "d20", "sst^2", "wind"]
