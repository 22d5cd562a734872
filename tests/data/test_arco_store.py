"""ARCO's stores, on servers that say "absent" in different ways. `.ci/run` repeats these with
the oldest Zarr that the package allows."""

import asyncio
from functools import partial

import pytest
import services
from services import TOKEN
from stand_ins import assert_loads, only_where
from zarr.abc.store import OffsetByteRequest, RangeByteRequest, SuffixByteRequest
from zarr.core.buffer import default_buffer_prototype

import enso_nlim as en
from enso_nlim.data import transfer
from enso_nlim.data.oras5.store import HttpStore

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")

WITH_LAND = en.Region(190, 320, -5, 5)
"""Its part east of 60°W lies in the chunks whose keys end in 1 and 2."""


def say_absent_with(server, status, body=b""):
    answer = server.answer

    def changed(request):
        reply = answer(request)
        return (status, body, {}) if reply[0] == 404 else reply

    server.answer = changed


@pytest.mark.parametrize("status", [400, 403, 404, 410, 200])
@pytest.mark.slow
def test_format_3_is_found_however_format_2_is_absent(network, monkeypatch, status):
    monkeypatch.setenv("ENSO_NLIM_ARCO_URL", f"{network.arco.url}/3")
    say_absent_with(network.arco, status, b"<Error>NoSuchKey</Error>")
    assert_loads(2014, 2014, source="arco")


@pytest.mark.parametrize("status", [403, 404])
def test_format_2_needs_no_attributes_of_its_own(network, status):
    absent = only_where(lambda r: r.path.endswith(".zattrs"), lambda *_: (status, b"", {}))
    network.arco.fault = absent
    assert_loads(2014, 2014, source="arco")


@pytest.mark.parametrize("status, message", [(404, "holds no Zarr store"), (403, "token is wrong")])
def test_a_store_without_any_metadata(network, status, message):
    network.arco.fault = lambda *_: (status, b"", {})
    with pytest.raises(en.DownloadError, match=message):
        en.oras5.load(2014, 2014, source="arco")


def forbidding(*endings):
    return only_where(lambda request: request.path.endswith(endings), lambda *_: (403, b"", {}))


@pytest.mark.parametrize("zarr_format, ending", [(2, ".1.2"), (3, "/1/2")])
def test_a_403_for_a_chunk_of_land_is_land(network, monkeypatch, zarr_format, ending):
    monkeypatch.setenv("ENSO_NLIM_ARCO_URL", f"{network.arco.url}/{zarr_format}")
    network.arco.fault = forbidding(ending)
    fields = en.oras5.load(2014, 2014, source="arco", region=WITH_LAND)
    assert fields.sst.sel(longitude=310).isnull().all()
    assert fields.sst.sel(longitude=200).notnull().all()


def test_a_403_for_one_chunk_at_sea_does_not_blame_the_token(network):
    network.arco.fault = forbidding("sosstsst/1.1.1")
    with pytest.raises(
        en.DownloadError, match="403 for the chunk sosstsst/1.1.1, which is not land"
    ):
        en.oras5.load(2014, 2014, source="arco")


def test_a_token_that_reads_only_metadata_does_not_make_land(network):
    def is_chunk_of_a_field(request):
        return any(f"/{name}/" in request.path for name in services.NAMES)

    network.arco.fault = only_where(is_chunk_of_a_field, lambda *_: (403, b"", {}))
    with pytest.raises(en.DownloadError, match="token is wrong"):
        en.oras5.load(2014, 2014, source="arco", region=en.Region(305, 320, -5, 5))


def test_a_store_of_shards_is_read_by_ranges(network, tmp_path):
    services.write_arco(tmp_path / "2", 3, shards=(40, 33, 48))
    network.arco.answer = partial(services.arco, tmp_path)
    assert_loads(2014, 2014, source="arco", region=en.Region(120, 280, -5, 5))
    assert all("Range" in headers for path, headers in network.arco.seen if "sosstsst/" in path)


@pytest.mark.parametrize("honours_ranges", [True, False])
def test_every_method_of_the_store_asks_the_server(network, zarr_stores, honours_ranges):
    path = "2/consolidated/geoChunked.zarr"
    content = (zarr_stores / path / ".zmetadata").read_bytes()
    if not honours_ranges:
        network.arco.fault = only_where(
            lambda request: request.path.endswith(".zmetadata"), lambda *_: (200, content, {})
        )
    absent = []
    session = transfer.open_session(network.arco.url, {"Authorization": f"Bearer {TOKEN}"})
    store = HttpStore(f"{network.arco.url}/{path}", session, lambda *key: absent.append(key))

    ranges = [None, RangeByteRequest(3, 9), OffsetByteRequest(7), SuffixByteRequest(5)]
    wanted = [(".zmetadata", byte_range) for byte_range in ranges] + [("other", None)]
    *parts, other = asyncio.run(store.get_partial_values(default_buffer_prototype(), wanted))
    assert [part.to_bytes() for part in parts] == [content, content[3:9], content[7:], content[-5:]]
    assert (other, absent) == (None, [("other", 404)])
    assert asyncio.run(store.exists(".zmetadata"))
    assert not asyncio.run(store.exists("other"))
    assert asyncio.run(store.getsize(".zmetadata")) == len(content)
    with pytest.raises(en.DownloadError, match="cannot be listed"):
        store.list_dir("")


def test_an_empty_shard_is_not_read_as_land(network, tmp_path):
    services.write_arco(tmp_path / "2", 3, shards=(40, 33, 48))
    network.arco.answer = partial(services.arco, tmp_path)
    network.arco.fault = only_where(lambda r: "sosstsst/c" in r.path, lambda *_: (200, b"", {}))
    with pytest.raises(en.DownloadError, match="sent nothing for sosstsst/c"):
        en.oras5.load(2014, 2014, source="arco")
