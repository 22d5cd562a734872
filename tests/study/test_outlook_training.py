"""A forecast's record against the data that its model was fitted to."""

import pytest
from outlook_inputs import column, red_noise

import enso_nlim as en
from enso_nlim.study.outlook.method import Method
from enso_nlim.study.outlook.record import make_record
from enso_nlim.study.outlook.training import records_at_start, require_same_series

SST = red_noise()
HEAT = red_noise(seed=1)


def record_of(sst=SST, heat=HEAT):
    return make_record(column("sst", sst), [column("heat", heat)], None, needs_all=True)


@pytest.fixture(scope="module")
def saved():
    return Method.learn(record_of(SST[:"2015"]), None, seed=0)


def test_a_revision_is_silent_and_another_product_is_named(saved):
    error = red_noise(seed=2)
    require_same_series(saved, record_of(SST + 0.05 * error))
    with pytest.warns(en.NlimWarning, match="'sst' differs from the model's by 0.[23]"):
        require_same_series(saved, record_of(SST + 0.3 * error))


@pytest.mark.parametrize("first", ["1985", "2016"])
@pytest.mark.parametrize("heat", [100 * HEAT, HEAT + 27])
def test_another_unit_or_climatology_is_refused(saved, first, heat):
    require_same_series(saved, record_of(SST[first:]))
    with pytest.raises(ValueError, match="'heat'.*check its unit"):
        require_same_series(saved, record_of(SST[first:], heat))


def test_seasons_do_not_serve_a_model_of_months(saved):
    seasons = make_record(column("ONI"), [column("heat", HEAT)], "2020-01", True)
    with pytest.raises(ValueError, match="needs monthly means of 'sst'"):
        require_same_series(saved, seasons.rename(ONI="sst"))


@pytest.mark.parametrize(
    "start, expected",
    [
        ((1.0, 1.5), []),
        ((1.5, 0), ["sst is +1.50, and the record for that month was +1.00"]),
        (
            (-2.5, 3),
            ["sst is -2.50, and the record was -2.00", "heat is +3.00, and the record was +2.00"],
        ),
    ],
)
def test_a_start_is_compared_with_other_years(start, expected):
    data = record_of().to_dataarray().T
    data = data.clip(-2, 2).where(data.time.dt.month != 7, data.clip(-1, 1))
    data.values[:2] = [[2, 2], [-2, -2]]
    data[-11:] = 9  # The start's own event does not count.
    data.values[-1] = start
    assert records_at_start(data, data) == expected
