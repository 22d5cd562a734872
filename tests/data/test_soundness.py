"""Downloads with bad cells, within the user's region and outside it."""

import os
from functools import partial

import numpy as np
import pytest
import services
from stand_ins import CACHE, assert_loads

import enso_nlim as en
from enso_nlim import cli


@pytest.fixture
def spoil(network, monkeypatch):
    """Return a function that gives ICDC's SST of 2001 another value in some cells and months."""
    make_field = services.monthly_field

    def spoil(value, lat, lon, months=(4,)):
        def spoilt(name, year, month, lats, lons, **options):
            field = make_field(name, year, month, lats, lons, **options)
            if (name, year) == ("sosstsst", 2001) and month in months:
                field[np.isin(lats, lat) & np.isin(lons, lon)] = value
            return field

        monkeypatch.setattr(services, "monthly_field", spoilt)

    monkeypatch.setattr(services, "icdc_file", services.icdc_file.__wrapped__)  # Without its cache.
    return spoil


FAULTS = [(np.nan, "lacks some months in the cell"), (60, "is outside -5 to 45 in the cell")]


@pytest.mark.parametrize("value, words", FAULTS)
def test_a_bad_cell_matters_only_in_the_region(network, spoil, value, words):
    spoil(value, lat=0.5, lon=340)
    expected = f"not outside it .1 of 2 files.*sosstsst {words} at latitude 0.5 and longitude 340"
    with pytest.warns(en.NlimWarning, match=expected):
        assert_loads(2001, 2001, source="icdc")
    assert len(network.icdc.seen) == 3

    with pytest.raises(en.DownloadError, match=f"{words}.*keep_unsound=True"):
        en.oras5.load(2001, 2001, source="icdc", region=en.Region(330, 350, -3, 3))
    assert len(network.icdc.seen) == 4  # The same fault in one more download is the source's own.
    with pytest.warns(en.NlimWarning, match=expected):
        assert_loads(2001, 2001, source="icdc")


def test_a_refused_download_can_be_kept_without_fetching_it_again(network, spoil, capsys):
    spoil(60, lat=-8.5, lon=150)
    fetch = ["fetch", "--source", "icdc", "--years", "2001", "2001"]
    assert cli.main(fetch) == 1
    assert "`enso-nlim fetch --keep-unsound`" in capsys.readouterr().err
    assert not list(CACHE.rglob("sosstsst_2001.nc"))

    network.icdc.seen.clear()
    with pytest.warns(en.NlimWarning, match="kept as you asked.*where it is 60"):
        fields = en.oras5.load(2001, 2001, source="icdc", keep_unsound=True)
    assert fields.sst.max() == 60
    assert not any("sosstsst" in path for path, _ in network.icdc.seen)

    network.stop()
    with pytest.warns(en.NlimWarning, match="kept as you asked"):
        assert_loads(2001, 2001, source="icdc")


def test_a_fault_that_does_not_recur_leaves_nothing_behind(network, spoil):
    spoil(60, lat=-8.5, lon=150)
    path = "/sosstsst/opa0/sosstsst_ORAS5_1m_2001_r1x1.tar.gz"
    replies = {path: (200, services.icdc_file(path), {})}
    spoil(services.VALUE_OUTSIDE_BOX, lat=-8.5, lon=150)
    network.icdc.fault = lambda request, body: replies.pop(request.path, None)
    assert_loads(2001, 2001, source="icdc")
    assert not replies
    assert not list(CACHE.rglob("*.refused"))


@pytest.mark.filterwarnings("default::enso_nlim.errors.NlimWarning")
@pytest.mark.slow
def test_a_hole_all_year_is_found_by_comparing_files(network, spoil):
    spoil(np.nan, lat=np.arange(-9.5, 10), lon=np.arange(300, 340, 2), months=range(1, 13))
    with pytest.warns(en.NlimWarning, match="not outside it.*sosstsst_2001.nc, there are fewer"):
        assert_loads(2000, 2001, source="icdc")

    options = {"source": "icdc", "region": en.Region(290, 350, -5, 5)}
    with pytest.raises(en.DownloadError, match="sosstsst_2001.nc with a hole.*keep_unsound"):
        en.oras5.load(2000, 2001, **options)
    with pytest.warns(en.NlimWarning, match="kept as you asked"):
        en.oras5.load(2000, 2001, **options, keep_unsound=True)


def test_only_the_control_has_the_years_before_1979(network):
    with pytest.raises(ValueError, match="before 1979, ORAS5 has only member 0"):
        en.oras5.load(1978, 1980, member=2)
    assert network.icdc.seen == []
    assert_loads(1979, 1979, member=2)


@pytest.mark.slow
def test_a_hole_all_year_is_found_outside_the_tropics_too(network, spoil):
    spoil(np.nan, lat=[15.5, 16.5], lon=np.arange(200, 220, 2), months=range(1, 13))
    with pytest.raises(en.DownloadError, match="sosstsst_2001.nc with a hole"):
        en.oras5.load(2000, 2001, source="icdc", region=en.Region(200, 240, 12, 19))


@pytest.mark.slow
def test_cold_water_may_lack_the_isotherm(network, tmp_path, monkeypatch):
    fields = services._arco_fields
    monkeypatch.setattr(
        services,
        "_arco_fields",
        lambda time: fields(time).assign(so20chgt=lambda d: d.so20chgt.where(abs(d.latitude) < 30)),
    )
    services.write_arco(tmp_path / "2", 2)
    network.arco.answer = partial(services.arco, tmp_path)
    loaded = en.oras5.load(2014, 2014, source="arco", region=en.Region(200, 240, 32, 40))
    assert loaded.d20.isnull().all()
    assert loaded.sst.notnull().all()


@pytest.mark.slow
def test_an_old_refused_copy_is_not_kept_in_place_of_a_sound_one(network, spoil):
    spoil(60, lat=-8.5, lon=150)
    with pytest.raises(en.DownloadError):
        en.oras5.load(2001, 2001, source="icdc")
    os.utime(next(CACHE.rglob("*.refused")), (0, 0))
    spoil(services.VALUE_OUTSIDE_BOX, lat=-8.5, lon=150)
    assert en.oras5.load(2001, 2001, source="icdc", keep_unsound=True).sst.max() < 30
    assert not list(CACHE.rglob("*.refused"))
