"""The values, dates and limits of a forecast, and its form for climpred."""

import numpy as np
import pytest
import xarray as xr
from made_up import DEVIATION, MEAN, fitted, oscillating
from numpy.testing import assert_allclose
from scipy import linalg

import enso_nlim as en
from enso_nlim.numerics.stats import calibration

DATA = oscillating(120)


@pytest.fixture(scope="module")
def model():
    return fitted(DATA)


def test_a_linear_forecast_decays_to_the_mean(model):
    found = model.forecast(DATA, leads=3, init=["1983-11", "1981-05"])
    for lead in (1, 2, 3):
        propagator = linalg.expm(model.A.values * lead / 12)
        expected = (DATA.values[[30, 0]] - MEAN) @ propagator.T
        assert_allclose((found.sel(lead=lead) - MEAN) / DEVIATION, expected / DEVIATION, atol=1e-4)
    assert (found.valid_time == DATA.time.values[[[31, 32, 33], [1, 2, 3]]]).all()


def test_other_series_of_a_dataset_are_ignored(model):
    data = DATA.to_dataset("variable").assign(wind=(("time", "station"), np.ones((120, 3))))
    assert_allclose(model.forecast(data, leads=1), model.forecast(DATA, leads=1))


@pytest.mark.parametrize("time_unit", ["year", "month"])
def test_a_start_has_its_own_season_in_any_part_of_the_record(time_unit):
    model = fitted(DATA, seasonal=1, time_unit=time_unit)
    calm = model.replace(Q=np.zeros((2, 2)))
    start = DATA.isel(time=28)
    # A run takes its season from the date by other means.
    expected = calm.simulate(5 * model.interval, initial=start)[0, 1:] / DEVIATION
    for record in (DATA, DATA[25:], start):
        found = model.forecast(record, leads=4, init="1983-09")
        assert_allclose(found[0] / DEVIATION, expected, atol=1e-6)


@pytest.mark.parametrize(
    "freq, unit",
    [
        ("h", "hours"),
        ("D", "days"),
        ("5D", "pentads"),
        ("7D", "weeks"),
        ("2D", "steps"),
        ("MS", "months"),
        ("3MS", "seasons"),
        ("12MS", "years"),
    ],
)
def test_leads_are_named_for_their_step_even_after_a_gap(freq, unit):
    data = oscillating(60, freq=freq).drop_isel(time=1)
    assert fitted(data).forecast(data, leads=1).lead.units == unit


@pytest.mark.parametrize("sign", [-1, 1])
def test_the_datas_step_may_differ_from_the_models_by_two_percent(sign):
    model = en.Model.from_coefficients(
        A=-np.eye(2), Q=np.eye(2), variables=["sst", "d20"], interval=0.25
    )

    def sampled(share):
        return DATA.assign_coords(time=np.arange(120) * 0.25 * (1 + sign * share))

    model.forecast(sampled(0.019), leads=1)
    with pytest.raises(ValueError, match="the data's step"):
        model.forecast(sampled(0.021), leads=1)


def test_a_start_five_deviations_beyond_the_training_data_is_warned_of(model):
    farthest = np.linalg.norm((DATA.values - MEAN) / DEVIATION, axis=1).max()

    def start(beyond):
        return DATA[0].copy(data=MEAN - DEVIATION * [0, farthest + beyond])

    with pytest.warns(en.NlimWarning, match="outside the training data in 'd20'"):
        model.forecast(start(4.9), leads=1)
    with pytest.warns(en.NlimWarning, match="far outside"):
        model.forecast(start(5.1), leads=1)


def test_a_forecast_too_large_for_memory_says_its_size(model):
    # 120 starts, 25 leads, a billion members and 2 variables take 8 bytes each.
    with pytest.raises(ValueError, match="would take 480 GB"):
        model.forecast(DATA, leads=25, members=10**7)


def test_calibration_stretches_the_members_about_the_mean(model, monkeypatch):
    factors = xr.DataArray([[1.5, 0.8], [1.1, 1.3]], dims=("lead", "variable"))
    monkeypatch.setattr(calibration, "spread_factors", lambda *_: factors.values)
    monkeypatch.setattr(
        calibration, "draw_perturbations", lambda *_: [0.0]
    )  # The coefficients are certain.
    options = {"leads": 2, "init": "1983-11"}
    mean = model.forecast(DATA, **options)
    plain = model.forecast(DATA, members=4, **options)
    calibrated = model.forecast(DATA, members=4, calibrate=True, **options)
    assert_allclose(calibrated - mean, (plain - mean) * factors)


def test_one_model_forecasts_each_of_several_records(model):
    records = xr.concat([DATA, oscillating(120, seed=1)], "run")
    found = model.forecast(records, leads=2)
    assert_allclose(found.isel(run=1), model.forecast(records[1], leads=2))


@pytest.mark.slow
@pytest.mark.parametrize(
    "freq, leads, unit",
    [("2MS", [2, 4], "months"), ("2D", [2, 4], "days"), ("6h", [6, 12], "hours")],
)
def test_climpred_gets_leads_in_a_unit_of_time(freq, leads, unit):
    data = oscillating(60, freq=freq)
    found = en.to_climpred(fitted(data).forecast(data, leads=2), data).get_initialized().lead
    assert found.values.tolist() == leads
    assert found.units == unit
