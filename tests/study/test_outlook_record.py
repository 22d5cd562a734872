"""The months and the series that `enso-nlim forecast` starts from."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from outlook_inputs import column, red_noise, write_seasons

import enso_nlim as en
from enso_nlim.study.outlook.indices import Column
from enso_nlim.study.outlook.method import Method, choose_base_period
from enso_nlim.study.outlook.record import make_record

SST = red_noise()
HEAT = red_noise(seed=1)


def record_of(sst=SST, heat=HEAT, init=None, needs_all=False):
    return make_record(column("sst", sst), [column("heat", heat)], init, needs_all)


def last_month(record):
    return str(record.time.values[-1])[:7]


def test_the_record_runs_from_the_first_month_of_the_index_to_the_start():
    record = record_of(SST["1987-03":], init="2019-05")
    assert list(record) == ["sst", "heat"]
    assert_allclose(record.sst, SST["1987-03":"2019-05"])
    assert_allclose(record.heat, HEAT["1987-03":"2019-05"])


def test_the_start_waits_two_months_for_a_predictor_and_says_so():
    with pytest.warns(en.NlimWarning, match="starts in 2022-05.*'heat' in 2022-05.*--init 2022-07"):
        record = record_of(heat=HEAT[:"2022-05"])
    assert (last_month(record), list(record)) == ("2022-05", ["sst", "heat"])


@pytest.mark.parametrize(
    "heat, reason",
    [
        (HEAT[:"2022-04"], "ends in 2022-04"),
        (HEAT["2007-09":], "would leave only"),
        (HEAT * np.nan, "has no values"),
        (HEAT * 0 + HEAT.index.month, "is constant"),
        (5 - 2 * SST, "repeats 'sst'"),
    ],
)
def test_a_predictor_that_cannot_serve_is_named_and_moves_nothing(heat, reason):
    with pytest.warns(en.NlimWarning, match=f"'heat' is left out, because it {reason}"):
        record = record_of(heat=heat)
    assert list(record) == ["sst"]
    assert_allclose(record.sst, SST)


def test_a_short_predictor_is_named_and_leaves_the_base_period():
    with pytest.warns(en.NlimWarning, match="'heat' lacks 23 of the years.*from 2007-08"):
        record = record_of(heat=HEAT["2007-08":])
    assert choose_base_period(record) == (1991, 2020)
    assert list(record_of(heat=HEAT["1990":])) == ["sst", "heat"]


def test_a_predictor_with_a_gap_at_the_start_is_left_out():
    with pytest.warns(en.NlimWarning, match="has no value at the start in 2019-05"):
        assert list(record_of(heat=HEAT.drop("2019-05-01"), init="2019-05")) == ["sst"]


def test_a_saved_model_needs_every_series_but_no_long_record():
    assert record_of(SST["2022-06":], needs_all=True).sizes["time"] == 2
    with pytest.raises(ValueError, match="needs 'heat' in 2022-06, 2022-07"):
        record_of(heat=HEAT[:"2021"], needs_all=True)


@pytest.mark.parametrize(
    "first, last, base",
    [
        ("1991-01", "2020-12", (1991, 2020)),
        ("1991-02", "2022-07", (1992, 2021)),
        ("1950-01", "2020-11", (1990, 2019)),
        ("2001-03", "2022-12", (2002, 2022)),
    ],
)
def test_the_base_period_is_of_whole_years(first, last, base):
    assert (
        choose_base_period(make_record(column("sst", red_noise(first, last)), [], None, False))
        == base
    )


def with_slip(month):
    return SST.mask(SST.index == month, 9.5)


@pytest.mark.parametrize("month, before", [("2022-07", "2022-06"), ("2022-06", "2022-05")])
def test_an_impossible_value_at_the_end_is_refused(month, before):
    with pytest.raises(ValueError, match=f"'sst' is 9.5 in {month}.*--init {before}"):
        record_of(with_slip(month))
    assert last_month(record_of(with_slip(month), init=before)) == before


@pytest.mark.parametrize("month", ["2022-05", "1999-02"])
def test_an_earlier_impossible_value_is_named(month):
    with pytest.warns(en.NlimWarning, match=f"'sst' is 9.5 in {month}"):
        record_of(with_slip(month))


def test_a_record_that_is_reached_in_usual_steps_is_kept():
    sst = SST.copy()
    sst.iloc[-7:] = np.linspace(sst.iloc[-8], 5, 8)[1:]
    assert record_of(sst).sst[-1] == 5


def test_a_lost_sign_at_the_start_is_named():
    sst = SST.copy()
    sst.iloc[-3:] = [-1.0, -1.3, 1.3]
    with pytest.warns(en.NlimWarning, match="'sst' is 1.3 in 2022-07.*check that value"):
        record_of(sst)


@pytest.mark.parametrize("months", [3, 5])
def test_a_running_mean_with_the_dates_of_months_is_named(raw, months):
    smooth = raw.sst.to_series().rolling(months, center=True).mean()
    with pytest.warns(en.NlimWarning, match="'sst' is as smooth as a running mean"):
        make_record(column("sst", smooth), [], None, False)
    assert make_record(column("ONI", smooth), [], None, False).ONI.notnull().all()


def test_fifteen_years_are_needed():
    assert record_of(SST["2007-08":]).sizes["time"] == 180
    with pytest.raises(ValueError, match="need 15 years"):
        record_of(SST["2007-09":])


def test_kelvin_is_taken_and_fahrenheit_refused():
    assert_allclose(record_of(SST + 300, 1e-12 * HEAT).heat, 1e-12 * HEAT)
    with pytest.raises(ValueError, match="if it is in °F"):
        record_of(1.8 * SST + 80)


@pytest.mark.parametrize("factor", [0.1, 10])
def test_an_index_in_another_unit_is_refused(factor):
    with pytest.raises(ValueError, match="standard deviation"):
        record_of(factor * SST)


def test_a_season_is_dated_by_its_last_month():
    write_seasons("oni.txt", SST)
    seasons = Column("ANOM", en.read_indices("oni.txt").ANOM, "oni.txt")
    record = make_record(seasons, [column("heat", HEAT)], "2019-05", False)
    assert record.ANOM[-1] == pytest.approx(SST["2019-03":"2019-05"].mean(), abs=0.005)
    assert record.heat[-1] == HEAT["2019-05-01"]


@pytest.mark.parametrize("last_week, start", [("2022-07-20", "2022-06"), ("2022-07-27", "2022-07")])
def test_weeks_give_only_whole_months(last_week, start):
    weeks = pd.date_range("1990-01-17", last_week, freq="7D")
    weekly = pd.Series(SST.reindex(weeks, method="ffill").to_numpy(), weeks)
    record = make_record(column("sst", weekly), [], None, False)
    assert_allclose(record.sst, SST["1990-02":start])


@pytest.mark.parametrize("t_value, is_removed", [(1.9, False), (2.1, True), (-2.1, True)])
def test_only_a_trend_of_two_standard_errors_is_removed(t_value, is_removed):
    sst = SST["1990":"2019"]
    years = np.arange(30) - 14.5
    means = sst.to_numpy().reshape(30, 12).mean(axis=1)
    slope = years @ means / (years @ years)
    standard_error = np.sqrt((means - slope * years).var() * 30 / 28 / (years @ years))
    sst = sst + (t_value * standard_error - slope) * years.repeat(12)

    record = record_of(sst)
    prepared = Method.learn(record, None, seed=0).steps.apply(record).sel(variable="sst")
    left = np.polyfit(years.repeat(12), prepared, 1)[0] / standard_error
    assert left == pytest.approx(0 if is_removed else t_value, abs=0.2)
