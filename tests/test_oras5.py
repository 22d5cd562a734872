import logging
import os
import subprocess
import sys
import traceback
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import services
from services import TOKEN, Server

import enso_nlim as en
from enso_nlim import cli
from enso_nlim.data import cache

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")
SOURCES = ["icdc", "arco", "cds"]


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    folder = tmp_path_factory.mktemp("zarr")
    for version in (2, 3):
        services.write_arco(folder / str(version), version)
    return folder


@pytest.fixture
def net(stores, monkeypatch):
    storage = Server(services.storage)
    servers = {
        "icdc": Server(services.icdc),
        "arco": Server(partial(services.arco, stores)),
        "cds": Server(partial(services.cds, storage.url)),
        "storage": storage,
    }
    monkeypatch.setenv("ENSO_NLIM_ICDC_URL", servers["icdc"].url)
    monkeypatch.setenv("ENSO_NLIM_ARCO_URL", servers["arco"].url + "/2")
    monkeypatch.setattr(cache, "PAUSE", 0)
    Path("cdsapirc").write_text(f"url: {servers['cds'].url}/api\nkey: {TOKEN}\n")
    yield SimpleNamespace(**servers, data=servers | {"cds": storage}, all=servers.values())
    for server in servers.values():
        server.stop()


def check(fields, first, last, member=0):
    time, indices = pd.date_range(f"{first}", f"{last}-12", freq="MS"), en.enso_indices(fields)
    assert fields.sst.chunks and (indices.sst.units, indices.d20.units) == ("degC", "m")
    np.testing.assert_array_equal(indices.time, time)
    for name, own in zip(services.NAMES, ("sst", "d20"), strict=True):
        expected = services.signal(name, time.year, time.month, member)
        np.testing.assert_allclose(indices[own], expected, rtol=1e-6)


def cached():
    return sorted(p.name for p in Path("cache").rglob("*") if p.is_file() and p.suffix != ".lock")


def is_data(request):
    return "tmask" not in request.path and (
        "/so" in request.path or request.path[1:].isdigit() and len(request.path) == 5
    )


@pytest.mark.parametrize("source", SOURCES)
def test_the_signal_comes_out_and_the_cache_needs_no_network(net, source, capsys, caplog):
    caplog.set_level(logging.INFO)
    check(en.oras5.load(2014, 2015, source=source), 2014, 2015)
    said = capsys.readouterr().err
    assert "downloading about" in said and TOKEN not in said + caplog.text
    assert not any(
        TOKEN.encode() in p.read_bytes() for p in Path("cache").rglob("*.*") if p.is_file()
    )
    for server in net.all:
        server.stop()
    Path("cdsapirc").unlink()
    check(en.oras5.load(2015, 2015, source=source), 2015, 2015)


def test_members_recent_stamps_and_zarr_3(net, monkeypatch):
    check(en.oras5.load(2000, 2000, member=3), 2000, 2000, member=3)
    check(en.oras5.load(2018, 2019, source="cds"), 2018, 2019)
    monkeypatch.setenv("ENSO_NLIM_ARCO_URL", net.arco.url + "/3")
    check(en.oras5.load(2013, 2016, source="arco"), 2013, 2016)


def test_arco_reads_each_chunk_of_the_region_once(net):
    fields = en.oras5.load(2012, 2014, source="arco", region="nino34")
    chunks = [path.split("/")[-1] for path, _ in net.arco.seen if "sosstsst/" in path]
    assert sorted(chunks) == ["0.1.0", "0.1.1", "1.1.0", "1.1.1"]
    assert fields.longitude.values[[0, -1]].tolist() == [190, 240]


def test_auto_never_shortens_or_splices(net):
    assert "ARCO" in en.oras5.load(2015, 2015).source
    with pytest.raises(en.DownloadError, match="5 months of 2017"):
        en.oras5.load(2016, 2017)
    Path("cdsapirc").unlink()
    assert "ICDC" in en.oras5.load(2000, 2000).source
    with pytest.raises(en.DownloadError, match="(?s)choices.*cdsapirc.*1979-2018"):
        en.oras5.load(1979, 2021)
    with pytest.raises(ValueError, match="1979-2018 only"):
        en.oras5.load(2018, 2019, source="icdc")


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("fault", ["page", "cut", "corrupt", "busy"])
def test_bad_answers_never_enter_the_cache(net, source, fault):
    faults = {
        "page": lambda body: (200, b"<html>Try again later</html>", {}),
        "cut": lambda body: (200, body[:20], {"Content-Length": len(body)}),
        "corrupt": lambda body: (200, b"\x00" * 9 + body[9:-300] + b"\x01" * 300, {}),
        "busy": lambda body: (503, b"", {}),
    }
    server = net.data[source]
    server.fault = lambda request, body: is_data(request) and faults[fault](body)
    with pytest.raises(en.DownloadError, match="tried 4 times"):
        en.oras5.load(2014, 2014, source=source)
    assert [name for name in cached() if "tmask" not in name] == []
    server.fault = lambda request, body: None
    check(en.oras5.load(2014, 2014, source=source), 2014, 2014)


def test_dropped_transfers_resume_and_a_changed_file_is_fetched_again(net):
    net.icdc.fault = lambda request, body: (0, body[:100_000], {"Content-Length": len(body)})
    check(en.oras5.load(2000, 2000, source="icdc"), 2000, 2000)
    assert any("Range" in headers for _, headers in net.icdc.seen)
    net.icdc.seen.clear()
    next(Path("cache").rglob("sosstsst_2000.nc")).write_bytes(b"spoilt")
    check(en.oras5.load(2000, 2000, source="icdc"), 2000, 2000)
    assert {path.split("/")[1] for path, _ in net.icdc.seen} == {"sosstsst"}


def test_two_processes_share_a_cache(net):
    command = [
        sys.executable,
        "-m",
        "enso_nlim",
        "fetch",
        "--source",
        "icdc",
        "--years",
        "2000",
        "2001",
    ]
    assert [p.wait() for p in [subprocess.Popen(command) for _ in range(2)]] == [0, 0]
    assert len(net.icdc.seen) == 5
    check(en.oras5.load(2000, 2001, source="icdc"), 2000, 2001)


@pytest.mark.parametrize("source", SOURCES)
def test_offline(net, source):
    for server in net.all:
        server.stop()
    with pytest.raises(en.DownloadError, match="cannot reach.*enso-nlim fetch"):
        en.oras5.load(2014, 2014, source=source)


@pytest.mark.parametrize("source", ["arco", "cds"])
@pytest.mark.parametrize(
    "key, message", [("", "no CDS token"), ("1:old", "retired"), ("wrong-secret", "refused")]
)
def test_bad_tokens(net, source, key, message):
    Path("cdsapirc").write_text(f"url: {net.cds.url}/api\nkey: {key}\n")
    with pytest.raises(en.DownloadError, match=f"{message}.*cdsapirc") as caught:
        en.oras5.load(2014, 2014, source=source)
    assert "wrong-secret" not in "".join(traceback.format_exception(caught.value))


@pytest.mark.parametrize(
    "title, remedy",
    [
        ("required licences not accepted", "manage-licences"),
        ("cost limits exceeded", "too large.*arco"),
    ],
)
def test_refusals_of_the_cds(net, title, remedy):
    net.cds.fault = lambda request, body: request.command == "POST" and (403, {"title": title}, {})
    with pytest.raises(en.DownloadError, match=remedy):
        en.oras5.load(2014, 2014, source="cds")
    assert sum("execution" in path for path, _ in net.cds.seen) == 1


@pytest.mark.parametrize("source", ["arco", "cds"])
def test_the_token_goes_to_no_other_host(net, source):
    en.oras5.load(2014, 2014, source=source)
    net.storage.answer = lambda request: (404, {"title": "not here"}, {})
    getattr(net, source).fault = lambda request, body: (302, b"", {"Location": net.storage.url})
    with pytest.raises(en.DownloadError):
        en.oras5.load(2015, 2015, source=source)
    assert net.storage.seen and TOKEN not in str(net.storage.seen)


@pytest.mark.parametrize("source, module", [("arco", "zarr"), ("cds", "cdsapi")])
def test_a_missing_extra_names_its_command(net, source, module, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf"pip install .*\[{source}\]"):
        en.oras5.load(2014, 2014, source=source)


def test_a_folder_of_native_files():
    for name in services.NAMES:
        for month in range(1, 13):
            file, content = services.native(name, 1997, month)
            Path(file).write_bytes(content)
    check(en.oras5.load(1997, 1997, source="."), 1997, 1997)
    Path(file).unlink()
    with pytest.raises(ValueError, match="lack so20chgt for 1997-12"):
        en.oras5.load(1997, 1997, source="*.nc")


def test_fetch_reports_a_failure_in_one_line(net, capsys):
    assert cli.main(["fetch", "--source", "icdc"]) == 1
    assert "1979-2018 only" in capsys.readouterr().err


def test_the_sample_falls_back_to_its_pinned_url(net, monkeypatch, raw):
    content = en.datasets._installed(en.datasets._ORAS5).read_bytes()
    monkeypatch.setattr(en.datasets, "_installed", lambda name: None)
    monkeypatch.setattr(en.datasets, "_ORAS5_URL", net.storage.url + "/indices.nc")
    net.storage.answer = lambda request: (200, content[:-1], {})
    with pytest.raises(en.DownloadError, match="hash"):
        en.datasets.oras5_indices()
    net.storage.answer = lambda request: (200, content, {})
    assert en.datasets.oras5_indices().identical(raw)


@pytest.mark.live
@pytest.mark.skipif(os.environ.get("ENSO_NLIM_LIVE") != "1", reason="set ENSO_NLIM_LIVE=1")
@pytest.mark.parametrize("source", SOURCES)
def test_live_services_show_the_1997_el_nino(source):
    indices = en.enso_indices(en.oras5.load(1997, 1997, source=source))
    assert 28.5 < indices.sst[-1] < 29.6 and 100 < indices.d20[-1] < 140
