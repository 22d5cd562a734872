"""The tour of the code in CONTRIBUTING.md names only what exists."""

import re
from importlib import import_module
from operator import attrgetter

import pytest
from support import ROOT

GUIDE = (ROOT / "CONTRIBUTING.md").read_text(encoding="utf-8")
PLACES = sorted(set(re.findall(r"`([\w/]+)\.py`: `([\w.]+)`", GUIDE)))


def test_the_places_are_found():
    assert ("numerics/fit/estimate", "estimate") in PLACES and ("fit/refine", "refine") in PLACES


@pytest.mark.parametrize("path, name", PLACES)
def test_a_function_is_where_the_guide_says(path, name):
    if not path.startswith(("models/", "numerics/", "prepare/")):
        path = f"numerics/{path}"
    module = import_module("enso_nlim." + path.replace("/", "."))
    assert attrgetter(name)(module).__module__ == module.__name__
