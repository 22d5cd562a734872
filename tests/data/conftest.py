"""The stand-in servers, for the tests of downloads."""

import time
from functools import partial
from types import SimpleNamespace

import pytest
import services
from services import TOKEN, Server
from stand_ins import Network, write_login

from enso_nlim.data import transfer
from enso_nlim.data.oras5 import cds, cds_service


@pytest.fixture(scope="module")
def zarr_stores(tmp_path_factory):
    """Return a folder with ARCO's stores, in a subfolder for each Zarr format."""
    folder = tmp_path_factory.mktemp("zarr")
    for zarr_format in (2, 3):
        services.write_arco(folder / str(zarr_format), zarr_format)
    return folder


@pytest.fixture
def network(zarr_stores, monkeypatch):
    """Start the servers, point the package at them with a valid token, and skip its pauses."""
    storage = Server(services.storage)
    network = Network(
        icdc=Server(services.icdc),
        arco=Server(partial(services.arco, zarr_stores)),
        cds=Server(partial(services.cds, storage.url)),
        storage=storage,
        pauses=[],
    )
    monkeypatch.setenv("ENSO_NLIM_ICDC_URL", network.icdc.url)
    monkeypatch.setenv("ENSO_NLIM_ARCO_URL", f"{network.arco.url}/2")
    write_login(network, TOKEN)
    time_without_sleep = SimpleNamespace(sleep=network.pauses.append, time=time.time)
    for module in (transfer, cds, cds_service):
        monkeypatch.setattr(module, "time", time_without_sleep)
    yield network
    network.stop()
