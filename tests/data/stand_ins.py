"""What the tests of downloads share: the servers, their faults, and the check of a load."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import services
from services import Server

import enso_nlim as en

SOURCES = ["icdc", "arco", "cds"]

# conftest.py points the package at these, in each test's own empty folder.
CACHE = Path("cache")
CDSAPIRC = Path("cdsapirc")


@dataclass
class Network:
    """The stand-in servers, and the pauses in seconds that the package would have slept."""

    icdc: Server
    arco: Server
    cds: Server
    storage: Server
    """The host from which the results of CDS jobs are downloaded."""
    pauses: list[float]

    def server_of_fields(self, source):
        return self.storage if source == "cds" else getattr(self, source)

    def stop(self):
        for server in (self.icdc, self.arco, self.cds, self.storage):
            server.stop()


def write_login(network, key):
    CDSAPIRC.write_text(f"url: {network.cds.url}/api\nkey: {key}\n")


def assert_loads(first_year, last_year, *, last_month=12, **options):
    """Assert that `load` gives lazy fields whose box means are the servers' signal."""
    fields = en.oras5.load(first_year, last_year, **options)
    assert fields.sst.chunks

    indices = en.enso_indices(fields)
    assert indices.sst.units == "degC"
    assert indices.d20.units == "m"
    months = pd.date_range(f"{first_year}", f"{last_year}-{last_month}", freq="MS")
    np.testing.assert_array_equal(indices.time, months)
    member = options.get("member", 0)
    for oras5_name, name in zip(services.NAMES, ("sst", "d20"), strict=True):
        expected = services.signal(oras5_name, months.year, months.month, member)
        np.testing.assert_allclose(indices[name], expected, rtol=1e-6)


def cached_files():
    return [path for path in CACHE.rglob("*") if path.is_file()]


def asks_for_fields(request):
    """Return whether a request is for SST or D20, or for the result of a CDS job."""
    names_a_variable = any(f"/{name}" in request.path for name in services.NAMES)
    return names_a_variable or re.fullmatch(r"/\d{4}", request.path) is not None


def count_submitted_jobs(network):
    return sum("execution" in path for path, _ in network.cds.seen)


# Faults of a server


def error_page(request, body):
    return 200, b"<html>Try again later</html>", {}


def cut_at_the_start(request, body):
    return 200, body[:20], {"Content-Length": len(body)}


def dropped_after_100_kb(request, body):
    return None, body[:100_000], {"Content-Length": len(body)}


def corrupt(request, body):
    return 200, b"\x00" * 9 + body[9:-300] + b"\x01" * 300, {}


def busy(request, body):
    return 503, b"", {}


def not_found(request, body):
    return 404, b"", {}


def only_where(condition, fault):
    """Return a fault that strikes only the requests for which `condition(request)` holds."""
    return lambda request, body: fault(request, body) if condition(request) else None
