"""NOAA's current indices, from a local stand-in for its server."""

import os
import time

import numpy as np
import pandas as pd
import pytest
import services

import enso_nlim as en
from enso_nlim.data import cache, transfer


@pytest.fixture
def server(monkeypatch):
    """Start the stand-in, and point the package at it, without pauses between attempts."""
    server = services.Server(services.noaa)
    monkeypatch.setenv("ENSO_NLIM_NOAA_URL", server.url)
    monkeypatch.setattr(transfer, "PAUSE", 0)
    yield server
    server.stop()


def make_cache_older(days):
    """Set the modification time of the cached tables to so many days ago."""
    then = time.time() - 86400 * days
    for path in (cache.folder() / "noaa").iterdir():
        os.utime(path, (then, then))


@pytest.mark.slow
def test_the_indices_reach_last_month_and_are_renewed_when_stale(server, raw):
    data = en.datasets.noaa_indices()
    assert pd.Period(data.time.values[-1], "M") == pd.Period.now("M") - 1
    assert data.sst.units == "degC"
    np.testing.assert_allclose(data.sst[:500], raw.sst[:500], atol=0.006)
    months_without_heat_content = np.flatnonzero(data.heat_content.isnull())
    assert months_without_heat_content.tolist() == [len(data.time) - 1]

    en.datasets.noaa_indices()
    assert len(server.seen) == 2  # Each of the two tables was fetched once.

    make_cache_older(days=2)
    en.datasets.noaa_indices(refresh=False)
    assert len(server.seen) == 2
    assert en.datasets.noaa_indices().identical(data)
    assert len(server.seen) == 4


def test_the_extended_indices_are_the_anomalies_of_their_tables(server):
    data = en.datasets.noaa_indices(extended=True)
    expected = {
        "nino12": services.noaa_series("SPMM"),
        "nino4": services.noaa_series("NPMM"),
        "heat_content_east": np.append(services.noaa_series("IOB")[:-1], np.nan),
        "soi": 2 * services.noaa_series("IOD"),
        "olr": 15 * services.noaa_series("ATL3"),
        "relative": services.noaa_series("sst") - 0.3,
    }
    for name, values in expected.items():
        np.testing.assert_allclose(data[name], values, atol=0.0501, err_msg=name)


def test_an_optional_table_that_is_absent_is_left_out(server):
    server.fault = lambda request, _: (404, b"", {}) if request.path.endswith("olr") else None
    with pytest.warns(en.NlimWarning, match="'olr' is left out"):
        data = en.datasets.noaa_indices(extended=True)
    assert "olr" not in data
    assert "soi" in data


def error_page(request, body):
    return 200, b"<html><body>Down for maintenance</body></html>\n", {}


def empty(request, body):
    return 200, b"", {}


def busy(request, body):
    return 503, b"", {}


def cut_within_a_number(request, body):
    return 200, body[:-2], {}


def without_the_last_nine_lines(request, body):
    return 200, b"".join(body.splitlines(keepends=True)[:-9]), {}


@pytest.mark.slow
@pytest.mark.parametrize(
    "fault", [error_page, empty, busy, cut_within_a_number, without_the_last_nine_lines, "offline"]
)
def test_the_last_good_copy_is_kept(server, fault):
    good = en.datasets.noaa_indices()
    make_cache_older(days=40)
    if fault == "offline":
        server.stop()
    else:
        server.fault = fault
    with pytest.warns(en.NlimWarning, match="last good copy .* 40 days old"):
        assert en.datasets.noaa_indices().identical(good)


def test_without_a_copy_an_error_page_fails_and_a_short_table_warns(server):
    server.fault = error_page
    with pytest.raises(en.DownloadError, match="did not send the table.*No earlier copy"):
        en.datasets.noaa_indices()

    server.fault = without_the_last_nine_lines
    with pytest.warns(en.NlimWarning, match="ends in .* months ago"):
        en.datasets.noaa_indices()
