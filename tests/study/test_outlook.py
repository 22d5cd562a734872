"""`enso-nlim forecast`, and the chances by season."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import services
import xarray as xr
from numpy.testing import assert_allclose
from outlook_inputs import red_noise, write_seasons

import enso_nlim as en
from enso_nlim.cli import main

pytestmark = pytest.mark.filterwarnings("default::enso_nlim.errors.NlimWarning")


def test_seasons_use_the_observed_months(raw):
    plume = raw.nlim.fit("white-lim").forecast(raw, init="2009-04", leads=4, members=300)
    chances = en.probabilities(plume, raw)
    members = plume.sel(variable="sst").values[0]
    assert chances.season.values.tolist() == ["MAM 2009", "AMJ 2009", "MJJ 2009", "JJA 2009"]
    mean = (raw.sst.sel(time="2009-04").item() + members[0] + members[1]) / 3
    assert chances.la_nina[1] == (mean <= -0.5).mean()
    assert chances.el_nino[1] == (mean >= 0.5).mean()
    np.testing.assert_allclose(chances.to_dataarray().sum("variable"), 1)
    xr.testing.assert_equal(en.probabilities(plume), chances.isel(season=[2, 3]))
    for bad, message in (
        (plume + 27, "climatology"),
        (plume.mean("member"), "ensemble"),
        (plume[:, ::2], "consecutive"),
    ):
        with pytest.raises(ValueError, match=message):
            en.probabilities(bad)


@pytest.mark.slow
def test_from_files_it_knows_nothing_after_the_start(raw, capsys):
    cycle = 27 + np.cos(raw.time.dt.month) + 0.05 * (raw.time.dt.year - 2000)
    data = raw.assign(sst=raw.sst + cycle).rename(sst="=Niño/3.4")
    data.to_dataframe().to_csv("all.csv")
    data.sel(time=slice(None, "2021-05")).to_dataframe().to_csv("part.csv")
    small = ["--members", "100", "--leads", "4"]
    assert main(["forecast", "all.csv", "--init", "2021-05", "--out", "a", *small]) == 0
    assert main(["forecast", "part.csv", "--out", "b", *small]) == 0
    from_all = pd.read_csv("a/probabilities.csv")
    from_part = pd.read_csv("b/probabilities.csv")
    assert from_all.equals(from_part)
    assert list(from_all) == ["season", "la_nina", "neutral", "el_nino"]
    printed = capsys.readouterr().out
    for words in ("1991-2020", "trend left in", "from May", "no official"):
        assert words in printed
    stored = xr.load_dataset("a/forecast.nc")
    first = next(iter(stored.values())).isel(lead=0).mean()
    last = en.anomalies(data, base=(1991, 2020))["=Niño/3.4"].sel(time="2021-05").item()
    assert abs(first - last) < 0.3
    assert last > raw.sst.sel(time="2021-05") + 0.6  # The trend is in.

    steps = en.open_preprocessor("a/preprocessor.nc")
    model = en.open_model("a/model.nc")
    again = steps.undo(
        model.forecast(steps.apply(data), init="2021-05", leads=4, members=100), to="anomalies"
    )
    np.testing.assert_allclose(again[0, :, :, 1].T, stored.d20, atol=1e-6)


@pytest.mark.slow
def test_from_noaa_it_starts_at_the_last_complete_month(monkeypatch):
    server = services.Server(services.noaa)
    monkeypatch.setenv("ENSO_NLIM_NOAA_URL", server.url)
    try:
        assert main(["forecast", "--source", "noaa", "--members", "50", "--leads", "3"]) == 0
    finally:
        server.stop()
    init = xr.load_dataset("forecast/forecast.nc").init.values[()]
    assert pd.Period(init, "M") == pd.Period.now("M") - 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--init 2030-01", "run from 1979-01 to 2024-12"),
        ("--init May", "such as 2015-05"),
        ("--init 1985-01", "15 years"),
        ("--columns d20", "must be an SST"),
    ],
)
def test_refusals(arguments, message, capsys):
    assert main(["forecast", *arguments.split()]) == 1
    assert message in capsys.readouterr().err


SMALL = ["--members", "200", "--leads", "4"]


def forecast(*arguments, out="forecast"):
    """Run the command, and return its chances."""
    assert main(["forecast", *map(str, arguments), *SMALL, "--out", str(out)]) == 0
    return pd.read_csv(Path(out, "probabilities.csv"), index_col="season")


@pytest.fixture(scope="module")
def folder(raw, tmp_path_factory):
    """The outputs of a forecast from May 2015, and its input, in which the index is not first."""
    folder = tmp_path_factory.mktemp("outlook")
    table = raw.rename(sst="Niño3.4 (°C)", d20="D20 (m)").to_dataframe().iloc[:, ::-1]
    table.to_csv(folder / "indices.csv")
    forecast(folder / "indices.csv", "--init", "2015-05", out=folder)
    return folder


def test_the_tables_are_those_of_the_members(folder, raw):
    stored = xr.load_dataset(folder / "forecast.nc")
    members = next(iter(stored.values())).values
    observed = en.anomalies(raw.sst, base=(1985, 2014)).sel(time=slice("2015-04", "2015-05"))
    months = np.hstack([np.tile(observed, (200, 1)), members])
    seasons = (months[:, :-2] + months[:, 1:-1] + months[:, 2:]) / 3

    def table(name):
        return pd.read_csv(folder / f"{name}.csv", index_col="season")

    assert table("quantiles").index.tolist() == ["AMJ 2015", "MJJ 2015", "JJA 2015", "JAS 2015"]
    assert_allclose(table("quantiles").q10, np.quantile(seasons, 0.1, axis=0), atol=1e-3)
    assert_allclose(table("probabilities").el_nino, (seasons.round(1) >= 0.5).mean(axis=0))
    assert_allclose(table("strengths").very_strong_el_nino, (seasons.round(1) >= 2).mean(axis=0))
    assert table("skill").index.equals(table("quantiles").index)
    notes = (folder / "README.txt").read_text(encoding="utf-8")
    for words in ("Index: Niño3.4", "relative to 1985-2014", "0 of 200 members met the wall"):
        assert words in notes


@pytest.mark.slow
def test_a_saved_model_gives_the_same_forecast_and_serves_a_later_start(folder):
    saved = [folder / "indices.csv", "--model", folder]
    again = forecast(*saved, "--init", "2015-05")
    assert again.equals(pd.read_csv(folder / "probabilities.csv", index_col="season"))

    forecast(*saved, "--init", "1997-05")
    assert "no true forecast" in Path("forecast/README.txt").read_text(encoding="utf-8")

    later = forecast(*saved, "--init", "2020-10")
    assert later.la_nina["SON 2020"] == 1
    assert not Path("forecast/skill.csv").exists()
    assert "relative to 1985-2014" in Path("forecast/README.txt").read_text(encoding="utf-8")
    assert_allclose(en.open_model("forecast/model.nc").A, en.open_model(folder / "model.nc").A)


def test_a_saved_model_refuses_other_series(folder, capsys):
    for arguments, message in (
        (["--model", str(folder)], "the model needs"),
        (["--model", str(folder), "--index", "sst"], "leave out --columns and --index"),
        (["--model", "."], "has no model.nc"),
    ):
        assert main(["forecast", *arguments]) == 1
        assert message in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize("name", ["forecast.nc", "forecast_climpred.nc"])
def test_the_netcdf_files_pass_the_compliance_checker(folder, name):
    from compliance_checker.runner import CheckSuite, ComplianceChecker

    CheckSuite.load_all_available_checkers()
    passed, had_errors = ComplianceChecker.run_checker(
        str(folder / name), ["cf:1.8"], 0, "strict", output_filename="report.txt"
    )
    assert passed, Path("report.txt").read_text()
    assert not had_errors


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_climpred_finds_the_valid_times_of_the_file(folder):
    import climpred

    stored = xr.load_dataset(folder / "forecast_climpred.nc")
    found = climpred.HindcastEnsemble(stored.drop_vars("valid_time")).get_initialized()
    expected = ["2015-06", "2015-07", "2015-08", "2015-09"]
    for dataset in (stored, found, climpred.HindcastEnsemble(stored).get_initialized()):
        assert dataset.valid_time.dt.strftime("%Y-%m").values.ravel().tolist() == expected
    assert stored.init.standard_name == "forecast_reference_time"


@pytest.mark.slow
def test_seasons_are_forecast_as_published_and_not_averaged_again(capsys):
    means = write_seasons("oni.txt", red_noise() + 0.4)
    chances = forecast("oni.txt", "--init", "2019-05")
    assert chances.index.tolist() == ["AMJ 2019", "MJJ 2019", "JJA 2019", "JAS 2019"]
    members = xr.load_dataset("forecast/forecast.nc").ANOM
    assert_allclose(chances.el_nino, (members.round(1) >= 0.5).mean("member"))
    assert members[:, 0].mean() == pytest.approx(means["2019-04-01"], abs=0.3)
    assert "as published" in capsys.readouterr().out


@pytest.mark.slow
def test_a_record_start_is_named_and_stays_clear_of_the_wall(raw, capsys):
    table = raw.to_dataframe()[:"2024-07"].copy()
    table.iloc[-6:] = np.linspace(table.iloc[-7], [3.0, 1.6 * table.d20.max()], 7)[1:]
    table.to_csv("indices.csv")
    assert (forecast("indices.csv").el_nino == 1).all()
    printed = capsys.readouterr().out
    assert "The start lies outside the training data" in printed
    assert "0 of 200 members met the wall" in printed


@pytest.mark.slow
def test_the_relative_index_of_noaa_is_classed_as_published(monkeypatch, capsys):
    server = services.Server(services.noaa)
    monkeypatch.setenv("ENSO_NLIM_NOAA_URL", server.url)
    try:
        forecast("--source", "noaa", "--index", "relative", "--init", "2015-05")
    finally:
        server.stop()
    assert "Index: relative Niño3.4" in capsys.readouterr().out
    observed = services.noaa_series("sst")["2015-04":"2015-05"] - 0.3
    june = xr.load_dataset("forecast/forecast.nc").relative[:, 0].median().item()
    median = pd.read_csv("forecast/quantiles.csv").q50[0]
    assert median == pytest.approx((observed.sum() + june) / 3, abs=0.005)
