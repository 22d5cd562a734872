"""Transfers over connections that break, are compressed, or have certificates."""

import gzip
import io
import ssl
import zlib
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import services
import trustme
from hypothesis import given
from hypothesis import strategies as st
from services import TOKEN, Server
from stand_ins import CDSAPIRC, SOURCES, assert_loads

import enso_nlim as en
from enso_nlim.data import resuming, transfer

pytestmark = pytest.mark.filterwarnings("ignore:Unverified HTTPS request")

CONTENT = np.random.default_rng(0).integers(0, 40, 200_000, dtype=np.uint8).tobytes()
ZIPPED = gzip.compress(CONTENT)
GZIP = {"Content-Encoding": "gzip"}


def downloaded(server):
    file = io.BytesIO()
    with transfer.open_session() as session:
        resuming.download_into(file, session, f"{server.url}/file?signature=secret")
    return file.getvalue()


def serving(network, body, headers):
    """Return a server of one body, which honours Range."""
    network.storage.answer = lambda request: (200, body, headers)
    return network.storage


def dropping(headers, sizes):
    """Return a fault that breaks off each transfer after the next of some numbers of bytes."""
    sizes = iter(sizes)

    def fault(request, body):
        return None, body[: next(sizes, None)], headers | {"Content-Length": len(body)}

    return fault


@given(sizes=st.lists(st.integers(1, 90_000), max_size=3), is_zipped=st.booleans())
def test_a_file_comes_out_whole_wherever_its_transfer_breaks(network, sizes, is_zipped):
    body, headers = (ZIPPED, GZIP) if is_zipped else (CONTENT, {})
    server = serving(network, body, headers)
    server.fault = dropping(headers, sizes)
    assert downloaded(server) == CONTENT


def test_a_compressed_transfer_that_always_breaks_is_resumed(network):
    server = serving(network, ZIPPED, GZIP)
    server.fault = dropping(GZIP, [20_000] * 99)
    assert downloaded(server) == CONTENT
    assert network.pauses == []


@pytest.mark.parametrize("first_is_zipped", [True, False])
def test_a_range_of_other_bytes_is_not_joined_on(network, first_is_zipped):
    forms = [(CONTENT, {}), (ZIPPED, GZIP)]
    first, later = forms[first_is_zipped], forms[not first_is_zipped]
    server = network.storage
    server.answer = lambda request: (200, *(first if len(server.seen) == 1 else later))
    once = dropping(first[1], [50_000])
    server.fault = lambda request, body: once(request, body) if len(server.seen) == 1 else None
    assert downloaded(server) == CONTENT


@pytest.mark.parametrize(
    "body, encoding",
    [
        (zlib.compress(CONTENT), "deflate"),
        (zlib.compress(CONTENT, wbits=-15), "deflate"),
        (gzip.compress(CONTENT[:999]) + gzip.compress(CONTENT[999:]), "x-gzip"),
        (CONTENT, "UTF-8"),
    ],
    ids=["deflate", "without a header", "two members", "a stray label"],
)
def test_other_encodings(network, body, encoding):
    assert downloaded(serving(network, body, {"Content-Encoding": encoding})) == CONTENT


@pytest.mark.parametrize("body", [ZIPPED[:-9], ZIPPED[:-8] + bytes(8)], ids=["cut", "changed"])
def test_damaged_compressed_data_are_refused_without_showing_the_query(network, body):
    with pytest.raises(en.DownloadError, match="/file sent compressed data that are damaged"):
        downloaded(serving(network, body, GZIP))


def test_a_server_that_caps_its_ranges_is_asked_until_the_end(network):
    def capped(request, body):
        start = len(CONTENT) - len(body)
        part = body[:60_000]
        return 206, part, {"Content-Range": f"bytes {start}-{start + len(part) - 1}/{len(CONTENT)}"}

    server = serving(network, CONTENT, {})
    server.fault = capped
    assert downloaded(server) == CONTENT


def test_a_server_that_never_gets_further_is_given_up(network):
    server = serving(network, CONTENT, {})
    server.fault = lambda *_: (200, CONTENT[:50_000], {"Content-Length": len(CONTENT)})
    with pytest.raises(en.DownloadError, match="cut short .tried 4 times"):
        downloaded(server)


def test_an_archive_that_is_labelled_as_compressed_is_read(network):
    def answer(request):
        status, body, _ = services.icdc(request)
        return status, body, GZIP if request.path.endswith(".gz") else {}

    network.icdc.answer = answer
    assert_loads(2000, 2000, source="icdc")


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.slow
def test_an_outage_between_two_files_is_waited_out(network, source, monkeypatch):
    import urllib3

    connect = urllib3.util.connection.create_connection

    def connect_unless_down(*args, **options):
        has_a_year = any(Path("cache").rglob("*_2014.nc"))
        if has_a_year and sum(network.pauses) < 30:
            raise ConnectionRefusedError
        return connect(*args, **options)

    monkeypatch.setattr(urllib3.util.connection, "create_connection", connect_unless_down)
    assert_loads(2014, 2015, source=source)
    assert sum(network.pauses) > 30


@pytest.fixture
def secure(request):
    """Return a function that starts an HTTPS server, whose authority is in ca.pem."""
    authority = trustme.CA()
    authority.cert_pem.write_to_path("ca.pem")

    def start(answer, host="127.0.0.1"):
        context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        authority.issue_cert(host).configure_cert(context)
        server = Server(answer, context)
        request.addfinalizer(server.stop)
        return server

    return start


def test_a_dropped_handshake_is_tried_again(network, secure, monkeypatch):
    server = secure(services.icdc)
    monkeypatch.setenv("ENSO_NLIM_ICDC_URL", server.url)
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", "ca.pem")
    server.drops = 99
    with pytest.raises(en.DownloadError, match="TLS connection.*broke") as caught:
        en.oras5.load(2000, 2000, source="icdc")
    assert "proxy" not in str(caught.value)

    server.drops = 2
    assert_loads(2000, 2000, source="icdc")


@pytest.mark.parametrize("host, is_known", [("127.0.0.1", False), ("example.org", True)])
def test_a_bad_certificate_is_named_at_once(network, secure, monkeypatch, host, is_known):
    monkeypatch.setenv("ENSO_NLIM_ICDC_URL", secure(services.icdc, host).url)
    if is_known:
        monkeypatch.setenv("REQUESTS_CA_BUNDLE", "ca.pem")
    with pytest.raises(en.DownloadError, match="certificate.*not trusted.*REQUESTS_CA_BUNDLE"):
        en.oras5.load(2000, 2000, source="icdc")
    assert network.pauses == []


@pytest.mark.parametrize("source", ["arco", "cds"])
@pytest.mark.slow
def test_verify_0_holds_for_both_sources_of_the_token(network, secure, monkeypatch, source):
    cds = secure(partial(services.cds, secure(services.storage).url))
    monkeypatch.setenv("ENSO_NLIM_ARCO_URL", f"{secure(network.arco.answer).url}/2")
    trustme.CA().cert_pem.write_to_path("other.pem")
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", "other.pem")
    CDSAPIRC.write_text(f"url: {cds.url}/api\nkey: {TOKEN}\n")
    with pytest.raises(en.DownloadError, match="not trusted"):
        en.oras5.load(2014, 2014, source=source)

    CDSAPIRC.write_text(f"url: {cds.url}/api\nkey: {TOKEN}\nverify: 0\n")
    assert_loads(2014, 2014, source=source)


def test_a_wrong_setting_is_not_blamed_on_the_cache(network, secure, monkeypatch):
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", "absent.pem")
    for url, message in (
        (secure(services.icdc).url, "^Could not find.*check REQUESTS_CA_BUNDLE"),
        ("mirror/oras5", "^'mirror/oras5.*is no valid web address"),
    ):
        monkeypatch.setenv("ENSO_NLIM_ICDC_URL", url)
        with pytest.raises(en.DownloadError, match=message):
            en.oras5.load(2000, 2000, source="icdc")


@pytest.mark.parametrize(
    "replies",
    [
        [(200, CONTENT[:-4], {"Content-Length": None})],
        [(200, b"", {"Content-Length": None})],
        [
            (200, CONTENT[:999], {"Content-Length": len(CONTENT)}),
            (206, b"", {"Content-Length": None}),
        ],
        [],
    ],
    ids=["cut", "cut in its headers", "resumed and cut in its headers", "whole"],
)
def test_an_answer_without_a_length_is_not_taken_for_whole(network, replies):
    server = serving(network, CONTENT, {"Content-Length": None})
    remaining = iter(replies)
    server.fault = lambda *_: next(remaining, None)
    assert downloaded(server) == CONTENT


@pytest.mark.parametrize(
    "location, message", [("/file", "redirects without end"), ("http://[bad/", "no valid web")]
)
def test_a_bad_redirection_is_named_at_once(network, location, message):
    network.storage.answer = lambda request: (302, b"", {"Location": location})
    with pytest.raises(en.DownloadError, match=message):
        downloaded(network.storage)
    assert network.pauses == []


def test_the_token_reaches_a_host_that_is_written_in_capitals(network, monkeypatch):
    monkeypatch.setenv("no_proxy", "localhost")
    monkeypatch.setenv("ENSO_NLIM_ARCO_URL", f"http://LOCALHOST:{network.arco.server_port}/2")
    assert_loads(2014, 2014, source="arco")
