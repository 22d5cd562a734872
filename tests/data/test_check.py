"""`enso-nlim check`, against the stand-in servers."""

import sys

import pytest
import services
import xarray as xr
from services import TOKEN, Server
from stand_ins import CACHE, CDSAPIRC, asks_for_fields, error_page, only_where, write_login

from enso_nlim import cli
from enso_nlim.data.oras5 import validation
from enso_nlim.study import check as checks

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")


@pytest.fixture
def check(network, monkeypatch, capsys):
    """Return a function that runs the command, and gives its exit status and line for each part."""
    noaa = Server(services.noaa)
    monkeypatch.setenv("ENSO_NLIM_NOAA_URL", noaa.url)

    def run(*left_out):
        for name in left_out:
            monkeypatch.setattr(checks, f"_check_{name}", lambda: "not tried")
        status = cli.main(["check"])
        lines = capsys.readouterr().out.splitlines()[-6:]
        return status, dict(line.split(maxsplit=1) for line in lines)

    yield run
    noaa.stop()


@pytest.mark.slow
def test_ok_comes_with_a_value_from_each_source(check, network):
    status, lines = check()
    assert status == 0
    assert all(line.startswith("ok: ") for line in lines.values())
    for name, year in {"ICDC": 2000, "ARCO": 2014, "CDS": 2000}.items():
        assert lines[name].endswith(f"is {services.signal('sosstsst', year, 1):.1f} °C")
    assert "2012-01 to 2014-12" in lines["ARCO"]
    assert TOKEN not in str(lines)


def test_a_source_that_is_not_set_up_is_skipped(check, network, monkeypatch):
    xr.backends.list_engines()  # xarray keeps its first list, which must have Zarr.
    monkeypatch.setitem(sys.modules, "zarr", None)
    monkeypatch.setitem(sys.modules, "cdsapi", None)
    for remedy in ("pip install", "cdsapirc"):
        status, lines = check("noaa", "icdc")
        assert status == 0
        for name in ("ARCO", "CDS"):
            assert lines[name].startswith("skipped: ")
            assert remedy in lines[name]
        CDSAPIRC.unlink(missing_ok=True)


def test_a_wrong_token_fails_and_is_not_shown(check, network):
    write_login(network, "wrong-secret")
    status, lines = check("noaa", "icdc")
    assert status == 1
    assert [name for name, line in lines.items() if line.startswith("FAILED")] == ["ARCO", "CDS"]
    assert "wrong-secret" not in str(lines)


@pytest.mark.slow
def test_a_source_that_answers_but_gives_no_fields_fails(check, network):
    for server in (network.icdc, network.arco, network.storage):
        server.fault = only_where(asks_for_fields, error_page)
    status, lines = check("noaa")
    assert status == 1
    assert all(lines[name].startswith("FAILED") for name in ("ICDC", "ARCO", "CDS"))


@pytest.mark.parametrize(
    "job, reason, word, exit_status",
    [
        ("failed", "No data.", "FAILED", 1),
        ("rejected", "No data.", "FAILED", 1),
        ("rejected", "Number queued requests for this dataset is limited.", "unconfirmed", 0),
        ("accepted", "", "unconfirmed", 0),
    ],
)
def test_a_job_that_gives_no_data_is_not_ok(check, network, job, reason, word, exit_status):
    withdrawn = []

    def fault(request, body):
        withdrawn.append(request.command == "DELETE")
        if "results" in request.path:
            return 400, {"title": f"The job has {job}", "traceback": reason}, {}
        return 200, {"status": job}, {}

    network.cds.fault = only_where(lambda request: "/jobs/" in request.path, fault)
    status, lines = check("noaa", "icdc", "arco")
    assert (status, lines["CDS"].split(":")[0]) == (exit_status, word)
    assert withdrawn[-1]


def test_a_month_that_a_load_would_refuse_fails(check, monkeypatch):
    monkeypatch.setitem(validation._RANGE_ANYWHERE, "so20chgt", (0, 50))
    status, lines = check("noaa", "icdc", "arco")
    assert status == 1
    assert "a load would be refused, because so20chgt is outside" in lines["CDS"]


def test_what_a_killed_download_leaves_is_no_damage(check):
    (CACHE / ".scratch").mkdir(parents=True)
    (CACHE / ".scratch/archive").write_bytes(bytes(2_000_000))
    status, lines = check("noaa", "icdc", "arco", "cds")
    assert status == 0
    assert "0 files" in lines["cache"]
    assert "2 MB in hidden files" in lines["cache"]
