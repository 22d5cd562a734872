"""A model meets data that may have been prepared otherwise than its own."""

import numpy as np
import pytest
import xarray as xr
from made_up import fitted, oscillating
from numpy.testing import assert_allclose
from scatter import assert_near
from systems import OCEAN

import enso_nlim as en

DATA = oscillating()
TRAILING = en.running_mean(DATA, center=False)
looks_ahead = pytest.mark.filterwarnings("ignore:the data were smoothed with a centred window")


@pytest.mark.parametrize("method", ["forward", "means"])
@pytest.mark.parametrize(
    ("training", "given"),
    [
        (TRAILING, DATA),
        (DATA, TRAILING),
        (TRAILING, en.running_mean(DATA, months=2, center=False)),
        (en.detrend(DATA), DATA),
        (DATA, en.anomalies(DATA)),
        (
            TRAILING,
            TRAILING.to_dataset("variable").assign(
                d20=en.detrend(DATA[:, 1].drop_vars("variable"))
            ),
        ),
    ],
)
def test_other_steps_are_reported(training, given, method):
    model = fitted(training, method=method)
    model.forecast(training, leads=1)
    with pytest.warns(
        en.NlimWarning, match="the data went through .*, but those of the model through"
    ):
        model.forecast(given, leads=1)


def test_the_order_of_a_running_mean_and_the_years_of_the_data_do_not_matter():
    model = fitted(en.detrend(TRAILING), method="means")
    later = en.running_mean(en.detrend(DATA[100:300]), center=False)
    assert model.forecast(later, leads=1).notnull().all()


def test_a_declared_running_mean_looks_ahead_and_is_handed_on():
    smooth = DATA.rolling(time=3, center=True).mean()
    model = fitted(smooth, method="means", smoothing=3)
    with pytest.warns(en.NlimWarning, match="knows part of its future"):
        plume = model.forecast(smooth, leads=4, init="1990-01", members=4)
    seasons = en.probabilities(plume).season.values  # Each lead is a season already.
    assert seasons.tolist() == ["JFM 1990", "FMA 1990", "MAM 1990", "AMJ 1990"]


def test_each_model_of_a_set_is_compared():
    def with_second(data):
        return en.ModelSet({"first": fitted(DATA), "second": fitted(data)})

    with pytest.warns(en.NlimWarning, match="those of the model 'second' through 'running_mean"):
        with_second(TRAILING).forecast(DATA, leads=1)
    with pytest.raises(ValueError, match="but the model 'second' was fitted to a step of 0.25"):
        with_second(DATA[::3]).forecast(DATA, leads=1)

    in_units = {
        unit: DATA.assign_coords(variable_units=("variable", ["K", unit])) for unit in ("m", "cm")
    }
    models = en.ModelSet({unit: fitted(data) for unit, data in in_units.items()})
    state = in_units["m"][-1]
    for use in (models.drift, lambda x: models.simulate(1, initial=x), models.forecast):
        with pytest.raises(ValueError, match="but the model 'cm' was fitted to 'cm'"):
            use(state)
    assert models.simulate(1).variable_units.sel(variable="d20").values.tolist() == ["m", "cm"]


def test_an_initial_state_from_other_steps_is_reported():
    model = fitted(en.anomalies(DATA))
    model.simulate(1, initial=DATA[-1])  # A single state need not have a history.
    with pytest.warns(en.NlimWarning, match="the data went through 'detrend"):
        model.simulate(1, initial=en.detrend(DATA)[-1])


@pytest.mark.slow
@looks_ahead
@pytest.mark.parametrize("window", [3, 5])
def test_the_spread_from_a_short_window_is_its_error(window, seed):
    """The last windows of many records are short, and the truth is the whole running mean."""
    records = OCEAN.linear.monthly_means(3, seed=seed, members=1500)
    model = fitted(en.running_mean(records, months=window), method="means", pool="member")
    truth = en.running_mean(records, months=window)[:, :, 0]
    known = en.running_mean(records[:300, :30], months=window)
    starts = known.time[-(window // 2) :]
    plumes = model.forecast(known, init=starts, leads=1, members=40).isel(lead=0, variable=0)
    errors = plumes.mean("realization") - truth[:300, 31 - len(starts) : 31].values
    ratios = (errors**2).mean("member") / plumes.var("realization", ddof=1).mean("member")
    assert_near(np.sqrt(ratios), 1, 0.25)


@looks_ahead
def test_an_end_that_was_cut_off_afterwards_is_whole():
    smooth = en.running_mean(DATA)
    model = fitted(smooth, method="means")
    options = {"leads": 2, "init": smooth.time[199]}
    assert_allclose(model.forecast(smooth[:200], **options), model.forecast(smooth, **options))


@pytest.mark.parametrize("case", ["snapshots", "gap", "text alone", "joined"])
def test_a_short_window_that_cannot_be_allowed_for_is_reported(case):
    smooth = en.running_mean(DATA)
    model = fitted(smooth, method="forward" if case == "snapshots" else "means")
    data, start = {
        "snapshots": (smooth, -1),
        "gap": (en.running_mean(DATA.drop_isel(time=100)), 99),
        "text alone": (smooth.drop_attrs().assign_attrs(preprocessing=smooth.preprocessing), -1),
        "joined": (xr.concat([en.running_mean(DATA[:200]), smooth[200:]], "time"), -1),
    }[case]
    with pytest.warns(en.NlimWarning, match="the running mean is shortened"):
        model.forecast(data, leads=1, init=data.time[start])
    with pytest.warns(en.NlimWarning, match="center=False$"):
        model.forecast(data, leads=1, init=data.time[start - 1])
