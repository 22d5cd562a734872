"""Downloading and caching ORAS5, against local stand-ins for its three sources."""

import datetime
import errno
import logging
import os
import re
import subprocess
import sys
import traceback
from functools import partial
from pathlib import Path

import pytest
import services
import xarray as xr
from services import TOKEN, no_fault
from stand_ins import (
    CACHE,
    CDSAPIRC,
    SOURCES,
    asks_for_fields,
    assert_loads,
    busy,
    cached_files,
    corrupt,
    count_submitted_jobs,
    cut_at_the_start,
    dropped_after_100_kb,
    error_page,
    not_found,
    only_where,
    write_login,
)

import enso_nlim as en
from enso_nlim import cli
from enso_nlim.data import cache
from enso_nlim.data.oras5 import credentials

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")


# Each source, and the choice between them


@pytest.mark.parametrize("source", SOURCES)
def test_the_signal_comes_out_and_the_cache_needs_no_network(network, source, capsys, caplog):
    caplog.set_level(logging.INFO)
    assert_loads(2014, 2015, source=source)
    printed = capsys.readouterr().err
    assert "downloading about" in printed
    assert TOKEN not in printed + caplog.text
    assert not any(TOKEN.encode() in path.read_bytes() for path in cached_files())

    network.stop()
    CDSAPIRC.unlink()
    assert_loads(2015, 2015, source=source)


@pytest.mark.slow
def test_members_recent_stamps_and_zarr_3(network, monkeypatch):
    assert_loads(2000, 2000, member=3)
    assert_loads(2018, 2019, source="cds")  # The files' time units change in 2019.
    monkeypatch.setenv("ENSO_NLIM_ARCO_URL", f"{network.arco.url}/3")
    assert_loads(2013, 2016, source="arco")


def test_arco_reads_each_chunk_of_the_region_once(network):
    fields = en.oras5.load(2012, 2014, source="arco", region="nino34")
    chunks = [path.split("/")[-1] for path, _ in network.arco.seen if "sosstsst/" in path]
    assert sorted(chunks) == ["0.1.0", "0.1.1", "1.1.0", "1.1.1"]
    assert fields.longitude.values[[0, -1]].tolist() == [190, 240]


def test_auto_never_shortens_the_period_or_mixes_sources(network):
    assert "ARCO" in en.oras5.load(2015, 2015).source
    with pytest.raises(en.DownloadError, match="5 months of 2017"):
        en.oras5.load(2016, 2017)

    CDSAPIRC.unlink()
    assert "ICDC" in en.oras5.load(2000, 2000).source
    with pytest.raises(en.DownloadError, match="(?s)choices.*cdsapirc.*1958-2018"):
        en.oras5.load(1979, 2021)
    with pytest.raises(ValueError, match="1958-2018 only"):
        en.oras5.load(2018, 2019, source="icdc")


def test_the_backward_extension_is_loaded_from_monthly_files(network, monkeypatch):
    def answer(request):
        """Serve the mask, and the backward extension without its archives."""
        folder, _, path = request.path.partition("/r1x1")
        if "tmask" in path:
            return 200, services.icdc_file(path), {}
        monthly = re.fullmatch(r"/(\w+)/opa0/\1_ORAS5_1m_(\d{4})(\d{2})_r1x1\.nc", path)
        if folder != "/oras5_backward_extension" or monthly is None:
            return 404, b"", {}
        name, year, month = monthly.groups()
        return 200, services.icdc_monthly_file(name, int(year), int(month)), {}

    network.icdc.answer = answer
    monkeypatch.setenv("ENSO_NLIM_ICDC_URL", f"{network.icdc.url}/oras5/r1x1")
    assert_loads(1978, 1978, source="icdc")


def test_a_folder_of_native_files():
    for name in services.NAMES:
        for month in range(1, 13):
            file_name, content = services.native_file(name, 1997, month)
            Path(file_name).write_bytes(content)
    assert_loads(1997, 1997, source=".")

    next(Path().glob("so20chgt_*_199712_*.nc")).unlink()
    with pytest.raises(ValueError, match="lack so20chgt for 1997-12"):
        en.oras5.load(1997, 1997, source="*.nc")


@pytest.mark.parametrize("source, module", [("arco", "zarr"), ("cds", "cdsapi")])
def test_a_missing_extra_names_its_command(network, source, module, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf"pip install .*\[{source}\]"):
        en.oras5.load(2014, 2014, source=source)


def test_the_ready_made_indices_are_downloaded_if_they_are_not_installed(network, monkeypatch, raw):
    content = en.datasets._installed_copy(en.datasets._ORAS5_FILE).read_bytes()
    monkeypatch.setattr(en.datasets, "_installed_copy", lambda file: None)
    monkeypatch.setattr(en.datasets, "_PUBLISHER_URL", network.storage.url)

    network.storage.answer = lambda request: (200, content[:-1], {})
    with pytest.raises(en.DownloadError, match="hash"):
        en.datasets.oras5_indices()

    # Only the second of the two repositories has the file.
    network.storage.answer = lambda request: (200 if "/CRO/" in request.path else 404, content, {})
    assert en.datasets.oras5_indices().identical(raw)


# Failures of the network and the servers


@pytest.mark.slow
@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("fault", [error_page, cut_at_the_start, corrupt, busy])
def test_bad_answers_never_enter_the_cache(network, source, fault):
    server = network.server_of_fields(source)
    server.fault = only_where(asks_for_fields, fault)
    with pytest.raises(en.DownloadError, match="tried 4 times"):
        en.oras5.load(2014, 2014, source=source)
    for path in cached_files():
        assert path.suffix in (".lock", ".job") or "tmask" in path.name

    server.fault = no_fault
    assert_loads(2014, 2014, source=source)


def test_dropped_transfers_resume_and_a_changed_file_is_fetched_again(network):
    network.icdc.fault = dropped_after_100_kb
    assert_loads(2000, 2000, source="icdc")
    assert any("Range" in headers for _, headers in network.icdc.seen)

    network.icdc.seen.clear()
    next(CACHE.rglob("sosstsst_2000.nc")).write_bytes(b"damaged")
    assert_loads(2000, 2000, source="icdc")
    variables_fetched = {path.split("/")[1] for path, _ in network.icdc.seen}
    assert variables_fetched == {"sosstsst"}


def test_a_partial_download_is_kept_while_the_server_is_busy(network):
    def busy_for_7_seconds(request, body):
        return 503, b"", {"Retry-After": "7"}

    faults = iter([dropped_after_100_kb, busy_for_7_seconds, busy])

    def next_fault(request, body):
        fault = next(faults, no_fault)
        return fault(request, body)

    network.icdc.fault = only_where(asks_for_fields, next_fault)
    assert_loads(1958, 1958, source="icdc")
    assert network.pauses == [7, 8]
    # The first two requests are for the mask and the whole archive.
    ranges = [headers.get("Range") for _, headers in network.icdc.seen[2:5]]
    # Some versions of urllib3 lose what follows the last whole chunk of 16 KiB.
    assert ranges in (["bytes=100000-"] * 3, ["bytes=98304-"] * 3)


@pytest.mark.parametrize("source", SOURCES)
def test_without_a_network_the_error_comes_quickly(network, source):
    network.stop()
    with pytest.raises(en.DownloadError, match="cannot reach.*enso-nlim fetch"):
        en.oras5.load(2014, 2014, source=source)
    assert sum(network.pauses) < 2


def test_a_tls_failure_is_named(network, monkeypatch):
    monkeypatch.setenv("ENSO_NLIM_ICDC_URL", network.icdc.url.replace("http", "https"))
    with pytest.raises(en.DownloadError, match="TLS"):
        en.oras5.load(2014, 2014, source="icdc")


@pytest.mark.parametrize("source", SOURCES)
def test_each_source_goes_through_the_proxy(network, source, monkeypatch):
    proxy = network.storage
    proxy.answer = lambda request: (502, b"", {})
    monkeypatch.setenv("http_proxy", proxy.url)
    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.delenv(name, raising=False)
    with pytest.raises(en.DownloadError, match="502"):
        en.oras5.load(2015, 2015, source=source)
    requested_url, _ = proxy.seen[-1]
    assert requested_url.startswith(getattr(network, source).url)


@pytest.mark.parametrize("chunk", ["so20chgt/1.1.5", "so20chgt/1.1.1", "sosstsst/1.1.0", "time/0"])
def test_a_chunk_that_answers_404_is_not_land(network, chunk):
    network.arco.fault = only_where(lambda request: request.path.endswith(chunk), not_found)
    with pytest.raises(en.DownloadError, match="404 for the chunk"):
        en.oras5.load(2014, 2014, source="arco")

    network.arco.fault = no_fault
    assert_loads(2014, 2014, source="arco")


def test_a_chunk_of_land_may_be_absent(network):
    # Both variables lack the chunk that starts at 60°W, at all times.
    network.arco.fault = only_where(lambda request: request.path.endswith(".1.2"), not_found)
    fields = en.oras5.load(2014, 2014, source="arco", region=en.Region(190, 320, -5, 5))
    assert fields.sst.sel(longitude=310).isnull().all()
    assert fields.sst.sel(longitude=200).notnull().all()


# Tokens, and the queue of the CDS


@pytest.mark.parametrize("source", ["arco", "cds"])
@pytest.mark.parametrize(
    "key, message", [("", "no CDS token"), ("1:old", "retired"), ("wrong-secret", "refused")]
)
def test_a_bad_token_is_explained_and_not_shown(network, source, key, message):
    write_login(network, key)
    with pytest.raises(en.DownloadError, match=f"{message}.*cdsapirc") as caught:
        en.oras5.load(2014, 2014, source=source)
    assert "wrong-secret" not in "".join(traceback.format_exception(caught.value))


def test_the_last_key_in_the_settings_file_counts(network):
    CDSAPIRC.write_text(f"key: 1:old\nurl: {network.cds.url}/api\nkey: {TOKEN}\nverify: 0\n")
    login = credentials.require()
    assert login.token == TOKEN
    assert login.verify is False


@pytest.mark.parametrize("key, reason", [("1:old", "retired"), ("wrong", "refused")])
def test_auto_falls_back_to_icdc_if_the_key_is_bad(network, key, reason):
    write_login(network, key)
    with pytest.warns(en.NlimWarning, match=reason):
        assert "ICDC" in en.oras5.load(2014, 2014).source


def test_auto_needs_no_network_for_a_cache_of_icdc(network):
    en.oras5.load(2014, 2014, source="icdc")
    network.stop()
    with pytest.warns(en.NlimWarning, match="ICDC's 1° fields are used.*cannot reach"):
        assert_loads(2014, 2014)


@pytest.mark.parametrize("source", ["arco", "cds"])
def test_the_token_goes_to_no_other_host(network, source):
    en.oras5.load(2014, 2014, source=source)
    other_host = network.storage
    other_host.answer = lambda request: (404, {"title": "not here"}, {})
    getattr(network, source).fault = lambda request, body: (302, b"", {"Location": other_host.url})
    with pytest.raises(en.DownloadError):
        en.oras5.load(2015, 2015, source=source)
    assert other_host.seen
    assert TOKEN not in str(other_host.seen)


def test_a_netrc_file_does_not_replace_the_token(network, monkeypatch):
    Path("netrc").write_text("default login someone password other")
    monkeypatch.setenv("NETRC", "netrc")
    assert_loads(2014, 2014, source="arco")


@pytest.mark.parametrize(
    "title, remedy",
    [
        ("required licences not accepted", "manage-licences"),
        ("cost limits exceeded", "too large.*arco"),
    ],
)
def test_a_refusal_of_the_cds_is_explained_and_not_retried(network, title, remedy):
    def refuse(request, body):
        return 403, {"title": title}, {}

    network.cds.fault = only_where(lambda request: request.command == "POST", refuse)
    with pytest.raises(en.DownloadError, match=remedy):
        en.oras5.load(2014, 2014, source="cds")
    assert count_submitted_jobs(network) == 1


def test_a_queued_job_is_polled_ever_less_often_and_picked_up_again(network, capsys):
    queued_replies = iter([(200, {"status": "accepted"}, {})] * 20)

    def queued_and_then_down(request, body):
        return next(queued_replies, (502, b"", {}))

    network.cds.fault = only_where(lambda request: "/jobs/" in request.path, queued_and_then_down)
    with pytest.raises(en.DownloadError, match="stays queued"):
        en.oras5.load(2014, 2014, source="cds")
    assert network.pauses[:3] == [1, 1.5, 2.25]
    assert network.pauses[-1] == 120
    assert "job 2014 for 2014: accepted" in capsys.readouterr().err

    network.cds.fault = no_fault
    assert_loads(2014, 2014, source="cds")
    assert count_submitted_jobs(network) == 1


# The cache


DAMAGE = {
    "a hole all year": lambda data: data.where(data.longitude > 150),
    "a hole in April": lambda data: data.where(
        (data.longitude > 125) | (data.time != data.time[3])
    ),
    "zeros in April": lambda data: data.where(data.time != data.time[3], 0),
    "centimetres": lambda data: data * 100,
    "no December": lambda data: data.isel(time=slice(11)),
}


@pytest.mark.slow
@pytest.mark.parametrize("damage", DAMAGE)
def test_an_invalid_file_in_the_cache_is_replaced(network, damage):
    en.oras5.load(2013, 2014, source="arco")
    path = next(CACHE.rglob("so20chgt_2014.nc"))
    damaged = DAMAGE[damage](xr.load_dataset(path))
    damaged.to_netcdf(path)
    Path(f"{path}.sha256").write_text(cache.sha256(path))  # Only its content shows the damage.

    network.arco.fault = busy
    with pytest.raises(en.DownloadError, match="is invalid"):
        en.oras5.load(2013, 2014, source="arco")

    network.arco.fault = no_fault
    with pytest.warns(en.NlimWarning, match="fetched again"):
        assert_loads(2013, 2014, source="arco")


def publish_months(network, folder, year, months):
    """Make ARCO and the CDS serve the first months of a year."""
    services.write_arco(folder / "2", 2, operational_start=str(year), operational_months=months)
    network.arco.answer = partial(services.arco, folder)

    archive = services.cds_archive(year, months)
    results = {"asset": {"value": {"href": network.storage.url, "file:size": len(archive)}}}
    network.storage.answer = lambda request: (200, archive, {})
    network.cds.fault = only_where(
        lambda request: "results" in request.path, lambda request, body: (200, results, {})
    )


@pytest.mark.slow
@pytest.mark.parametrize("source", ["arco", "cds"])
def test_the_current_year_grows(network, source, tmp_path):
    year = datetime.date.today().year
    for months in (2, 3):
        publish_months(network, tmp_path, year, months)
        with pytest.warns(en.NlimWarning, match=f"end in {year}-{months:02d}"):
            assert_loads(year, year, last_month=months, source=source)
        for path in CACHE.rglob("*.nc"):
            os.utime(path, (0, 0))  # The CDS is asked again only if the copy is old.


@pytest.mark.slow
def test_two_processes_share_a_cache(network):
    arguments = ["fetch", "--source", "icdc", "--years", "2000", "2001"]
    command = [sys.executable, "-m", "enso_nlim", *arguments]
    processes = [subprocess.Popen(command) for _ in range(2)]
    assert [process.wait() for process in processes] == [0, 0]
    assert len(network.icdc.seen) == 5  # The mask, and two years of two variables.
    assert_loads(2000, 2001, source="icdc")


def test_a_shared_cache_needs_no_locks_and_has_the_usual_permissions(network, monkeypatch):
    def no_locks(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("fcntl.flock", no_locks)
    assert_loads(2000, 2000, source="icdc")

    usual_file = Path("usual")
    usual_file.touch()
    assert {path.stat().st_mode for path in CACHE.rglob("*.nc")} == {usual_file.stat().st_mode}


# The command line, and the live services


def test_fetch_reports_a_failure_in_one_line(network, capsys):
    assert cli.main(["fetch", "--source", "icdc"]) == 1
    assert "1958-2018 only" in capsys.readouterr().err


@pytest.mark.live
@pytest.mark.skipif(os.environ.get("ENSO_NLIM_LIVE") != "1", reason="set ENSO_NLIM_LIVE=1")
@pytest.mark.parametrize("source", SOURCES)
def test_live_services_show_the_1997_el_nino(source):
    december = en.enso_indices(en.oras5.load(1997, 1997, source=source)).isel(time=-1)
    assert 28.5 < december.sst < 29.6
    assert 100 < december.d20 < 140
