"""Which column `enso-nlim forecast` takes for the index."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from outlook_inputs import column

import enso_nlim as en
from enso_nlim.study.outlook.indices import Quantity, choose_index, without_repeats

HEADINGS = {
    Quantity.NINO34: ["NINO3.4", "Niño 3.4 (°C)", "nino34_anom", "N34", "ONI", "sst", "Nino3_4"],
    Quantity.RELATIVE_NINO34: ["RONI", "Rnino34", "relative Niño3.4", "relative"],
    Quantity.OTHER_SST: ["NINO3", "NINO1+2", "Nino4", "nino12_ANOM", "atlantic_sst"],
    Quantity.PRESSURE: ["SOI", "eqsoi", "Darwin", "olr", "MEI", "zonal wind"],
    Quantity.HEAT_CONTENT: ["T300 (°C)", "wwv", "d20", "130E-80W", "Nino3.4 heat content"],
    Quantity.UNKNOWN: ["IOD", "monsoon", "soil", "colonies", "ANOM"],
}


def chosen(names, wanted=None, are_chosen=False):
    columns = [column(name, units="degC") for name in names]
    return choose_index(columns, wanted, are_chosen).name


@pytest.mark.parametrize("quantity", HEADINGS)
def test_a_column_is_known_by_its_heading(quantity):
    found = {heading: column(heading).quantity for heading in HEADINGS[quantity]}
    assert found == dict.fromkeys(HEADINGS[quantity], quantity)


@pytest.mark.parametrize(
    "heading, file_name, quantity",
    [
        ("ANOM", "oni.ascii.txt", Quantity.NINO34),
        ("ANOM", "Rnino34.ascii.txt", Quantity.RELATIVE_NINO34),
        ("SSTA", "nino3.csv", Quantity.OTHER_SST),
        ("value", "soi.csv", Quantity.PRESSURE),
        ("Anomaly", "wwv.dat", Quantity.HEAT_CONTENT),
        ("IOD", "nino34.csv", Quantity.UNKNOWN),
    ],
)
def test_the_file_speaks_only_for_a_heading_that_says_nothing(heading, file_name, quantity):
    assert column(heading, file_name=file_name).quantity is quantity


@given(st.permutations(["NINO1+2", "SOI", "T300", "RONI", "IOD", "NINO3.4"]))
def test_the_order_of_the_columns_does_not_matter(names):
    assert chosen(names) == "NINO3.4"
    assert chosen(names, "relative") == "RONI"
    assert chosen(names, "NINO1+2") == "NINO1+2"


def test_months_come_before_seasons_and_a_named_box_before_a_plain_sst():
    assert chosen(["ONI", "Nino34"]) == "Nino34"
    assert chosen(["sst", "Nino34"]) == "Nino34"
    assert chosen(["SOI", "RONI"]) == "RONI"


def test_an_sst_that_leads_the_chosen_columns_is_the_index():
    assert chosen(["NINO3", "NINO3.4"], are_chosen=True) == "NINO3"
    assert chosen(["T300", "NINO3.4"], are_chosen=True) == "NINO3.4"
    assert chosen(["mine", "T300"], are_chosen=True) == "mine"


@pytest.mark.parametrize(
    "names, wanted, message",
    [
        (["NINO3", "IOD"], None, "no column is clearly Niño3.4.*--index"),
        (["nino34_oisst", "nino34_ersst"], None, "choose one with --index"),
        (["NINO3.4"], "relative", "is the relative Niño3.4"),
        (["nino34_degF"], None, "must be in °C"),
        (["Nino34 (standardized)"], None, "must be in °C"),
        (["NINO3.4"], "NINO3", "one of the columns"),
        (["NINO3.4", "SOI"], "SOI", "must be an SST.*sign"),
        (["NINO3.4", "T300"], "T300", "must be an SST.*heat content"),
    ],
)
def test_refusals(names, wanted, message):
    with pytest.raises(ValueError, match=message):
        chosen(names, wanted)


def test_the_index_is_in_celsius_or_is_refused():
    assert choose_index([column("N34", units="K")], None, False).values.units == "degC"
    with pytest.raises(ValueError, match="is in 'degF'"):
        choose_index([column("N34", units="degF")], None, False)
    with pytest.warns(en.NlimWarning, match="'mine' has no unit"):
        choose_index([column("mine")], "mine", False)


def test_a_box_is_used_once_and_as_its_anomaly():
    columns = [column(name) for name in ("NINO3", "NINO3_ANOM", "NINO3.4", "NINO3.4_ANOM", "IOD")]

    def kept(name):
        return [one.name for one in without_repeats(columns, keep=name)]

    assert kept(None) == ["NINO3_ANOM", "NINO3.4_ANOM", "IOD"]
    assert kept("NINO3.4") == ["NINO3_ANOM", "NINO3.4", "IOD"]
