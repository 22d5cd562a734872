import ast
import inspect
import subprocess
import sys
import typing

import pytest
from support import ROOT

import enso_nlim as en

LAYERS = [
    "__main__",
    "cli",
    "accessor",
    "study",
    "plots",
    "models",
    "numerics",
    "prepare",
    "data",
    "errors",
    "version",
]


def imports(path):
    package = path.relative_to(ROOT).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = list(package[: len(package) + 1 - node.level]) if node.level else []
            yield from (
                base + (node.module.split(".") if node.module else []) + [a.name]
                for a in node.names
            )


def test_imports_point_down():
    paths = [p for p in (ROOT / "enso_nlim").rglob("*.py") if p != ROOT / "enso_nlim/__init__.py"]
    assert len(paths) > 50
    for path in paths:
        own = path.relative_to(ROOT).parts[1].removesuffix(".py")
        for name in imports(path):
            if name[0] == "enso_nlim":
                assert LAYERS.index(name[1]) >= LAYERS.index(own), (path, name)
            if own == "numerics":
                assert name[0] not in ("xarray", "pandas") and name[1:2] not in (
                    ["prepare"],
                    ["data"],
                ), path


def test_importing_is_light():
    code = "import sys, enso_nlim; print(sorted({'numba', 'matplotlib'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


@pytest.mark.parametrize("module", [en, en.plots, en.datasets, en.oras5])
def test_public_functions_have_an_example(module):
    functions = [f for name in module.__all__ if inspect.isfunction(f := getattr(module, name))]
    assert functions and all(">>>" in f.__doc__ for f in functions)


def test_no_public_function_returns_any():
    owners = (en, en.plots, en.datasets, en.oras5, en.Model, en.ModelSet, en.Preprocessor)
    members = [(k, v) for owner in owners for k, v in inspect.getmembers(owner) if k[0] != "_"]
    functions = {k: getattr(v, "fget", v) for k, v in members}
    returned = {k: getattr(f, "__annotations__", {}).get("return") for k, f in functions.items()}
    assert returned["fit"] and not [k for k, kind in returned.items() if kind is typing.Any]
