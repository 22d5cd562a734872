import inspect
import re
import subprocess
import sys
import typing
from importlib import metadata

import enso_nlim as en


def test_importing_is_light():
    code = "import sys, enso_nlim; print(sorted({'numba', 'matplotlib'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_no_public_function_returns_any():
    owners = (en, en.plots, en.datasets, en.oras5, en.Model, en.ModelSet, en.Preprocessor)
    members = [(k, v) for owner in owners for k, v in inspect.getmembers(owner) if k[0] != "_"]
    functions = {k: getattr(v, "fget", v) for k, v in members}
    returned = {k: getattr(f, "__annotations__", {}).get("return") for k, f in functions.items()}
    assert returned["fit"] and not [k for k, kind in returned.items() if kind is typing.Any]


def test_the_description_of_the_installed_package_stands_alone():
    description = metadata.metadata("enso-nlim").json["description"]
    assert "## Limits" in description
    assert "`docs/forecasting.md`" in description
    assert not re.findall(r"\]\((?!https:)|<img", description)
