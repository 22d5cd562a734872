"""Where a record lies on a model's clock, on which whole years are the middle of January.

This sets the phase of seasonal terms and of forcings. No public attribute shows it.
"""

import numpy as np
import pytest
import xarray as xr
from outcomes import refused_if

from enso_nlim.prepare.timeaxis import axis_from, read_axis

MAY_1990 = 1990 + 4 / 12
PER_YEAR = {"year": 1, "month": 12, "day": 365.25}


def axis_of(time, units=None, time_unit=None):
    coordinate = xr.DataArray(time, [("time", time, {"units": units} if units else {})]).time
    return read_axis(coordinate, time_unit)


@pytest.mark.parametrize("time_unit", PER_YEAR)
@pytest.mark.parametrize("day", [1, 16, 28])
def test_monthly_dates_start_with_their_month(day, time_unit):
    time = xr.date_range("1990-05", periods=6, freq="MS").shift(day - 1, "D")
    start = axis_of(time, time_unit=time_unit).start(means=True)
    assert start == pytest.approx(MAY_1990 * PER_YEAR[time_unit], rel=1e-12)


@pytest.mark.parametrize("time_unit", PER_YEAR)
@pytest.mark.parametrize("part_of_month", [0, 0.25, 0.5])
@pytest.mark.parametrize("digits", [2, 10])
def test_decimal_years_start_with_their_month(digits, part_of_month, time_unit):
    years = np.round(MAY_1990 + (part_of_month + np.arange(20)) / 12, digits)
    start = axis_of(years, "year", time_unit).start(means=False)
    assert start == pytest.approx(MAY_1990 * PER_YEAR[time_unit], rel=1e-12)


@pytest.mark.parametrize(
    "calendar, time_unit, expected",
    [
        ("noleap", "year", 1990 + 63.25 / 365 - 1 / 24),
        ("360_day", "month", 12 * 1990 + 64.25 / 30 - 1 / 2),
        ("all_leap", "day", 366 * 1990 + 64.25 - 366 / 24),
    ],
)
def test_finer_dates_start_at_their_day_and_hour(calendar, time_unit, expected):
    time = xr.date_range("1990-03-05 06:00", periods=6, freq="5D", calendar=calendar)
    assert axis_of(time, time_unit=time_unit).start(means=False) == pytest.approx(
        expected, rel=1e-12
    )


def test_numbers_start_at_their_first_value():
    assert axis_of([2.5, 3.0, 3.5], "days", "hour").start(means=True) == pytest.approx(60)


@pytest.mark.parametrize(
    "interval, expected", [(1, 12 * 1990 + 2), (0.1, 12 * (1990 + 73 / 365.25) - 1 / 2)]
)
def test_the_time_of_one_date_in_months(interval, expected):
    axis = axis_from(np.datetime64("1990-03-15", "ns"), interval, "month", 12, {})
    assert axis.start(means=False) == pytest.approx(expected, rel=1e-12)


def test_only_an_axis_with_gaps_lists_its_positions():
    """For a run of millions of samples, such a list would be as large as the data."""
    assert axis_of([10.0, 12.5, 15.0, 17.5]).positions is None
    assert axis_of([10.0, 12.5, 20.0, 22.5]).positions.tolist() == [0, 1, 4, 5]


def test_a_misplaced_stamp_is_found_late_in_a_long_record():
    time = 2.0 * np.arange(300_000)
    time[-5] += 0.5
    with pytest.raises(ValueError, match="irregular times"):
        axis_of(time)


@pytest.mark.parametrize("last, refused", [(100_500, False), (100_501, True)])
def test_a_gap_that_would_fill_the_memory_is_refused(last, refused):
    """The limit is 100,000 steps, and fifty more for each sample."""
    with refused_if(refused, "a huge gap follows 8"):
        assert axis_of([*range(9), last]).length == last + 1
