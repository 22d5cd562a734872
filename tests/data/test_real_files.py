"""Files as their publishers wrote them, against values that were computed independently."""

import numpy as np
import pytest
import xarray as xr
from support import real_file

import enso_nlim as en


@pytest.mark.parametrize(
    "pattern, name, expected, cells",
    [
        ("HadISST*", "sst", 27.293, 33),
        ("ostia*", "surface_temperature", 300.452, 1098),
        ("nemo*", "tos", 27.084, 1450),
        ("tos_Omon_CESM2*", "tos", 28.026, 1710),
        ("tos_Omon_CNRM*", "tos", 25.961, 1450),
        ("geocat*", "sst", 26.444, 130),
    ],
)
def test_nino34_of_gridded_files(pattern, name, expected, cells):
    paths = real_file(f"gridded/{pattern}")
    first = paths[0] if isinstance(paths, list) else paths
    for fields in (en.open_fields(paths), xr.load_dataset(first)):
        mean = en.region_mean(fields, "nino34", weights="coslat")[name]
        assert float(mean[0]) == pytest.approx(expected, abs=6e-4)
        assert (mean.dims, mean.attrs["cells"]) == (("time",), cells)
        with pytest.warns(en.NlimWarning, match="d20"):
            sst = en.enso_indices(fields).sst
        assert float(sst[0]) == pytest.approx(expected % 273.15, abs=0.11)


@pytest.mark.parametrize("pattern", ["nemo_1m_201501*", "tos_Omon_CESM2*", "tos_Omon_CNRM*"])
@pytest.mark.parametrize("box", ["nino34", "d20", "nino12"])
def test_areas_from_spacing_agree_with_those_from_bounds(pattern, box):
    fields = en.open_fields(real_file(f"gridded/{pattern}"))
    bounded, spaced = en.region_mean(fields, box).tos, en.region_mean(fields.tos, box)
    assert "bounds" in bounded.attrs["weights"] and "spacing" in spaced.attrs["weights"]
    np.testing.assert_allclose(bounded, spaced, atol=0.004)


def test_nemo_is_dated_by_time_centered():
    time = en.open_fields(real_file("gridded/nemo*")[::-1]).time
    assert (time.dt.calendar, time.dt.month.values.tolist()) == ("360_day", [1, 2, 3])


def test_an_antarctic_cut_out_has_no_nino_cells():
    with pytest.raises(ValueError, match="holds no cells"):
        en.region_mean(en.open_fields(real_file("gridded/esmvalcore*")), "nino34")


@pytest.mark.parametrize(
    "name, expected",
    [
        ("sstoi.indices", {"NINO3.4": 28.74, "NINO3.4_ANOM": 2.10}),
        ("ersst5*", {"NINO3.4": 28.89, "NINO3.4_ANOM": 2.29}),
        ("oni.ascii.txt", {"TOTAL": 28.97, "ANOM": 2.39}),
        ("heat_content*", {"130E-80W": 0.56, "160E-80W": 1.15, "180W-100W": 1.02}),
        ("nina34.data", {"nina34": 28.89}),
        ("pythia*", {"Nino34": 29.26, "Nino34anom": 2.69}),
    ],
)
def test_december_1997_in_tables(name, expected):
    data = en.read_indices(real_file(f"tables/{name}"))
    assert {k: data[k].sel(time="1997-12").item() for k in expected} == expected
    assert data.to_dataarray().min() > -10


def test_plain_box_means_give_nearly_the_same_models(models):
    x = en.preprocess(en.read_indices(real_file("tables/oras5_box_means.csv")))
    np.testing.assert_allclose(x.nlim.fit().A, models.A, atol=0.25)
