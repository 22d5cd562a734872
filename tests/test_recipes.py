import runpy
import subprocess
import sys
from unittest import mock

import matplotlib.pyplot as plt
import pandas as pd
import pytest
import xarray as xr
from packaged import packaged_file
from support import ROOT, lenient, real_file

pytestmark = [pytest.mark.slow, lenient]


def command_line(recipe, *arguments):
    return [str(ROOT / f"recipes/{recipe}.py"), "--quick", "--out", ".", *map(str, arguments)]


def quick(recipe, table, *arguments):
    """Run a recipe in this process, which has compiled the integrator, and read its table."""
    words = command_line(recipe, *arguments)
    with (
        mock.patch.object(sys, "argv", words),
        mock.patch.object(sys, "path", [str(ROOT / "recipes"), *sys.path]),
    ):
        runpy.run_path(words[0], run_name="__main__")
    plt.close("all")
    return pd.read_csv(f"{table}-quick.csv")


def test_example_2d():
    table = quick("example_2d", "example_2d")
    assert len(table) == 32 and table.ratio[table.quantity.str.contains("%")].median() < 1.5


def test_lorenz63():
    """The run is chaotic, so each processor has its own. Over 20, the ratio is 0.06 ± 0.02."""
    errors = quick("lorenz63", "lorenz63").set_index(["Δt", "restricted", "fit"])["error of B (%)"]
    assert errors[0.01, "no", "integral"] < errors[0.01, "no", "forward"] / 4


def test_convergence():
    errors = quick("convergence", "convergence").set_index(["γ", "Δt", "method"]).A
    assert errors[0.5, 0.1, "integral"] < errors[0.5, 0.1, "PySINDy"] / 3


def test_cmip6():
    """This recipe starts processes that import it, so it runs as a script."""
    subprocess.run([sys.executable, *command_line("cmip6")], check=True)
    table = pd.read_csv("cmip6-quick.csv")
    assert len(table) == 2 and table.notna().all(axis=None)


def test_forecast():
    table = quick("forecast", "skill").set_index("lead").loc[3:12]
    assert (table.correlation > table["correlation of persistence"]).all()


def test_means():
    table = quick("means", "means").set_index(["quantity", "fit", "data"]).value.sort_index()
    assert (
        table["γ (year)", "Colored-LIM, means"].max()
        < 0.05
        < table["γ (year)", "the same, in white records", "smoothed"]
    )


def test_rivals():
    skewness = quick("rivals", "rivals").set_index(["quantity", "fit"]).model["skewness of d20"]
    assert skewness["nLIM"] < -0.2 < skewness["LIM"]


def test_fields_of_sst():
    table = quick("fields", "fields", packaged_file("HadISST*.nc"), "--eofs", "sst=10")
    assert len(table) == 4
    assert (table["3 months"] > 0.7).all()


def test_fields_of_sst_and_sea_level():
    pacific = xr.load_dataset(real_file("gridded/pacific_sst_ssh*"))
    pacific.thin(lat=2, lon=3).drop_encoding().to_netcdf("coarse.nc")
    table = quick("fields", "fields", "coarse.nc", "--eofs", "sst=10", "ssh=6")
    assert len(table) == 4
    assert (table["3 months"] > 0.8).all()


def test_products():
    table = quick("products", "products", real_file("tables/sstoi.indices").parent)
    assert table["γ"].between(10, 14).all()
    assert table["γ, taken as exact"].min() < 5
