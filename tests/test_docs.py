"""The manual builds, and its examples and the tutorial run."""

import re
import shutil
import subprocess
import sys
from contextlib import nullcontext

import matplotlib.pyplot as plt
import nbclient
import nbformat
import numpy as np
import pytest
import services
import xarray as xr
from support import ROOT, lenient, real_file

import enso_nlim as en

BLOCK = re.compile(r"(<!-- not run.*\n)?```python\n((?s:.*?))```")
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
EXAMPLES = {
    page.stem: blocks
    for page in PAGES
    if (blocks := [code for skip, code in BLOCK.findall(page.read_text("utf-8")) if not skip])
}


def run(blocks):
    names = {"en": en}
    for code in blocks:
        exec(code, names)
    plt.close("all")
    return names


pytestmark = pytest.mark.slow


@pytest.mark.parametrize("page", sorted(EXAMPLES.keys() - {"fields", "oras5", "your-own-data"}))
def test_examples_run(page):
    """Only the CMIP6 and CESM examples warn, as their page says."""
    known = "of 6 White-nLIM fits|beyond the wall|variance of 'd20'"
    expected = pytest.warns(en.NlimWarning, match=known)
    with expected if page == "clusters" else nullcontext():
        names = run(EXAMPLES[page])
    assert any(isinstance(value, en.Model | en.ModelSet) for value in names.values())


def test_the_oras5_example(monkeypatch):
    server = services.Server(services.icdc)
    monkeypatch.setenv("ENSO_NLIM_ICDC_URL", server.url)
    try:
        names = run(code.replace("1979", "2015") for code in EXAMPLES["oras5"])
    finally:
        server.stop()
    assert names["x"].shape == (48, 2)


def test_the_way_from_tables_and_cmip6_fields(raw):
    raw.rename(sst="nino34").to_dataframe().to_csv("indices.csv")
    coords = {"lat": np.arange(-10, 11, 5), "lon": np.arange(110, 300, 10)}
    ones = xr.DataArray(np.ones((5, 19)), coords)
    levels = np.arange(0, 301, 50)
    depth = xr.DataArray(levels, {"lev": ("lev", levels, {"units": "m"})})
    thetao = 20 + (130 + raw.d20 - depth) / 20
    for name, values in {"tos": 27 + raw.sst, "thetao": thetao}.items():
        (values * ones).assign_attrs(units="degC").rename(name).to_netcdf(f"{name}_Omon_1.nc")
    indices = run(EXAMPLES["your-own-data"])["indices"]
    in_one_step = en.enso_indices(en.open_fields(["tos_Omon_*.nc", "thetao_Omon_*.nc"]))
    for found in (indices, in_one_step):
        np.testing.assert_allclose(found.sst, 27 + raw.sst, rtol=1e-6)
        np.testing.assert_allclose(found.d20, 130 + raw.d20, rtol=1e-6)


@lenient
def test_the_way_through_eofs():
    shutil.copy(real_file("gridded/pacific_sst_ssh*"), "pacific.nc")
    maps = run(EXAMPLES["fields"])["maps"]
    assert en.region_mean(maps.sst.sel(lead=6), "nino34").compute() > 1  # The El Niño of 1997.


def test_the_tutorial_runs_in_a_kernel(monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(ROOT / "docs/tutorial.ipynb", 4)
    nbclient.execute(notebook, kernel_name="python3", timeout=300)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 6
    assert not [output for output in outputs if "NlimWarning" in output.get("text", "")]


def test_the_manual_builds(tmp_path):
    command = [sys.executable, "-m", "sphinx", "-W", "-q", ROOT / "docs", "html"]
    subprocess.run(command, check=True)
    api = (tmp_path / "html/api.html").read_text("utf-8")
    assert all(name in api for name in en.__all__ + en.plots.__all__ if name != "__version__")
