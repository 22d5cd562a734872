"""Labels win over position, results carry their dates and units, and slips are named."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scatter import assert_below, assert_near
from support import assert_same_fit, lenient

import enso_nlim as en
from enso_nlim import cli

BACKWARD = {"variable": ["d20", "sst"]}


@pytest.fixture(scope="module")
def nlim(raw):
    return raw.nlim.fit("white-nlim")


@pytest.fixture(scope="module")
def seasonal(raw):
    return raw.nlim.fit("white-lim", seasonal=2, method="integral")


@pytest.fixture(scope="module")
def absolute(raw):
    years = np.arange(552) / 12
    return raw.assign(
        sst=raw.sst.copy(data=raw.sst + 27 + 2 * np.sin(2 * np.pi * years) + 0.02 * years)
    )


@given(st.permutations(range(3)), st.booleans(), st.booleans())
def test_coefficients_go_by_their_labels(nlim, axes, flip, rename):
    B = nlim.B.transpose(*np.take(nlim.B.dims, axes)).sel(BACKWARD if flip else {})
    again = en.Model.from_coefficients(
        A=nlim.A.T,
        B=B,
        C=nlim.C.to_series()[::-1],
        Q=nlim.Q.sel(BACKWARD).to_pandas(),
        wall=nlim.wall,
        variables=BACKWARD["variable"] if rename else None,
    )
    xr.testing.assert_allclose(
        again.drift(nlim.data).sel(variable=["sst", "d20"]), nlim.drift(nlim.data)
    )
    np.testing.assert_allclose(again.Q.sel(variable="d20", variable_j="d20"), nlim.Q[1, 1])
    assert again.wall.scale[again.variables.index("d20")] == nlim.wall.scale[1]


def test_coefficients_that_lose_something_say_so(nlim, seasonal):
    with pytest.warns(en.NlimWarning, match="no seasons"):
        en.Model.from_coefficients(A=seasonal.A, Q=seasonal.Q)
    with pytest.warns(en.NlimWarning, match="labelled as per"):
        en.Model.from_coefficients(A=nlim.A, Q=nlim.Q, time_unit="month")
    with pytest.raises(ValueError, match="labels of A"):
        en.Model.from_coefficients(A=nlim.A, Q=nlim.Q, variables=["d20", "wind"])


def test_states_and_durations_go_by_their_labels(raw, nlim):
    state = {"d20": 9.0, "sst": 1.0}
    for given_state in (
        state,
        pd.Series(state),
        xr.Dataset(state),
        xr.Dataset(state).to_dataarray("index"),
    ):
        assert nlim.simulate(1, initial=given_state)[0, 0].values.tolist() == [1, 9]
    xr.testing.assert_allclose(
        nlim.drift(raw[["d20", "sst"]]).variable, nlim.drift(nlim.data).variable
    )
    gamma = xr.DataArray(0.1, attrs={"units": "year"})
    assert raw.nlim.fit("colored-lim", gamma=gamma, time_unit="month").gamma == pytest.approx(1.2)


@lenient
def test_a_batch_meets_its_data_by_label():
    data = en.datasets.cmip6_indices().isel(model=[0, 1, 2], time=slice(300))
    batch, shuffled = data.nlim.fit("white-lim"), data.isel(model=[2, 0, 1])
    xr.testing.assert_allclose(batch.forecast(shuffled, leads=2), batch.forecast(data, leads=2))
    first = batch.simulate(1, initial=shuffled.isel(time=0)).isel(time=0, member=0)
    np.testing.assert_allclose(first.sel(variable="sst"), data.sst[:, 0])


def test_a_dated_state_or_a_start_sets_the_season(raw, seasonal):
    quiet = seasonal.replace(Q=0 * seasonal.Q)
    state = raw.sel(time="1997-06")
    ahead = quiet.forecast(raw, init="1997-06", leads=11)[0]
    for options in (
        {"initial": state},
        {"initial": state.to_dataarray().values.T, "start": "1997-06"},
    ):
        run = quiet.simulate(1, **options)
        np.testing.assert_allclose(run[0, 1:], ahead, atol=1e-9)
    np.testing.assert_array_equal(run.time[1:], ahead.valid_time)


def test_a_run_that_starts_in_july_peaks_in_winter(seasonal, seed):
    variance = seasonal.simulate(1, members=20_000, seed=seed, start="2001-07")[..., 0].var(
        "member"
    )
    assert variance.idxmax().dt.month in (11, 12, 1)


def test_undo_takes_the_valid_time_or_refuses(absolute, seed):
    steps = en.Preprocessor.learn(absolute, smooth=None)
    x = steps.apply(absolute)
    model = x.nlim.fit("white-lim")
    ahead = model.forecast(x, init="1997-06", leads=9)
    np.testing.assert_allclose(steps.undo(ahead.drop_vars("valid_time")), steps.undo(ahead))
    for undated in (ahead.mean("lead"), model.simulate(5)):
        with pytest.raises(ValueError, match="date"):
            steps.undo(undated)
    pattern = model.optimal_growth([0.5]).initial  # It needs no date, and is only scaled.
    spread = en.anomalies(en.detrend(absolute)).to_dataarray().std("time")
    np.testing.assert_allclose(steps.undo(pattern), pattern * spread, rtol=0.01)
    run = steps.undo(model.simulate(46, members=200, start="1979-01", seed=seed))
    assert_near(run[..., 0].mean(), absolute.sst.mean(), 0.05)
    np.testing.assert_allclose(steps.undo(x[100]), absolute.to_dataarray()[:, 100])
    back = steps.undo(x.to_dataset("variable"))
    xr.testing.assert_allclose(back, absolute)
    assert back.d20.units == "m"
    with pytest.warns(en.NlimWarning, match="not been through"):
        steps.undo(steps.undo(ahead))


@pytest.mark.slow
@pytest.mark.parametrize("calendar, step", [("standard", "D"), ("360_day", "5D"), ("noleap", "7D")])
def test_finer_data_lose_a_smooth_cycle(calendar, step, seed):
    time = xr.DataArray(
        xr.date_range("1941", "2020-12-30", freq=step, calendar=calendar), dims="time"
    )
    angle = 2 * np.pi * time.dt.decimal_year.values
    noise = np.random.default_rng(seed).normal(size=len(time))
    x = xr.DataArray(
        12 * np.sin(angle) + 3 * np.cos(2 * angle) + noise * (2 + np.cos(angle)), {"time": time}
    )
    assert_below(np.std(en.anomalies(x) - noise * (2 + np.cos(angle))), 0.2)
    assert_below(np.std(en.zscore(x.chunk()).compute() - noise), 0.12)


def test_axes_that_mislead(raw):
    plain, years = raw.nlim.fit("white-lim"), 1979 + (np.arange(552) + 0.5) / 12
    assert_same_fit(raw.assign_coords(time=years.round(2)).nlim.fit("white-lim"), plain)
    with pytest.warns(en.NlimWarning, match="before present"):
        old = raw.assign_coords(time=("time", (3000 - years) / 1000, {"units": "ka BP"}))
        assert_same_fit(old.nlim.fit("white-lim"), plain, 1e-6)
    for data, options, message in (
        (raw, {"seasonal": 1, "period": 12}, "period=12 is 144 samples"),
        (raw.assign_coords(time=-years), {}, "decreases"),
        (raw.to_dataarray("member"), {}, "'member' was taken for the variables"),
        (raw.where(raw.time != raw.time[5], -999), {}, "-999 looks like a code"),
    ):
        with pytest.warns(en.NlimWarning) as caught:
            data.nlim.fit("white-lim", **options)
        assert any(message in str(w.message) for w in caught)


@lenient
def test_annual_means_and_a_kind_are_selected_as_in_xarray(raw, models):
    annual = (raw.groupby("time.year").mean(), raw.resample(time="YS").mean())
    assert_same_fit(*(x.nlim.fit("white-lim") for x in annual))
    assert_same_fit(models.sel(kind="white-nlim"), models["white-nlim"])
    assert list(models.isel(kind=slice(2))) == ["white-lim", "colored-lim"]


def test_figures_neither_drop_nor_mix(raw, absolute, nlim):
    many = en.datasets.oras5_indices(modes=True).nlim.fit("white-lim", method="integral")
    with pytest.warns(en.NlimWarning, match="leaves out 4 variables"):
        en.plots.spectra(many)
    assert "standard deviations" in en.plots.modes(nlim).axes[1].get_ylabel()
    standard = en.preprocess(raw, smooth=None).nlim.fit("white-lim")
    with pytest.raises(ValueError, match="mix the units"):
        en.plots.modes(en.ModelSet({"a": nlim, "b": standard}))
    plume = nlim.forecast(raw, init="1997-06", members=20)
    for arguments, message in (
        ((plume + 27,), "anomalies"),
        ((plume, absolute), "anomalies"),
        ((plume, standard.data), "unit"),
    ):
        with pytest.raises(ValueError, match=message):
            en.plots.plume(*arguments)
    assert "Jan\n1998" in [
        t.get_text() for t in en.plots.plume(plume, raw).axes[1].get_xticklabels()
    ]


@pytest.mark.parametrize(
    "slip, message",
    [
        (lambda raw, m: en.preprocess(raw.sst[0]), "no time dimension"),
        (lambda raw, m: en.anomalies(raw.sel(time=slice("1800", "1801"))), "empty"),
        (lambda raw, m: m.forecast(raw.isel(time=[])), "empty"),
        (lambda raw, m: m.drift(1.0), "2 numbers"),
        (lambda raw, m: m.tau_test([]), "empty"),
        (lambda raw, m: m.sel(model="a"), "selects no fit"),
        (lambda raw, m: m.simulate(1, start="soon"), "must be a date"),
        (lambda raw, m: en.plots.skill(raw), "hindcast"),
        (lambda raw, m: en.hindcast(raw, fit={"season": 1}), "unknown option"),
    ],
)
def test_slips_get_the_packages_own_message(raw, nlim, slip, message):
    with pytest.raises(ValueError, match=message):
        slip(raw, nlim)


@lenient
def test_an_unstable_model_has_no_statistics(raw):
    model = raw.nlim.fit("white-lim", constraints="A[sst, sst] = 2")
    for method in (model.tau_test, model.correlations, model.wasserstein):
        with pytest.raises(en.DivergenceError, match="unstable"):
            method()


def test_the_command_speaks_of_its_own_flags(raw, capsys):
    cycle = np.cos(raw.time.dt.month * np.pi / 6)
    xr.Dataset({"Volume": raw.d20 + 130 + 3 * cycle, "Anomaly": raw.d20}).to_pandas().to_csv(
        "wwv.csv"
    )
    raw.assign_coords(time=pd.date_range("2000", periods=552)).to_pandas().to_csv("days.csv")
    Path("open.csv").write_text("date,a\n01/02/2000,1\n01/03/2000,2\n")
    for name, advice in {
        "wwv": "two copies.*--columns",
        "days": "--smooth 1",
        "open": "--no-dayfirst",
    }.items():
        assert cli.main(["fit", f"{name}.csv"]) == 1
        assert pd.Series([capsys.readouterr().err]).str.contains(advice).all()


def test_the_command_takes_two_products(raw):
    from enso_nlim.study import inputs

    for name, shift, calendar in (("sst", 0, "noleap"), ("d20", 0.5, "standard")):
        grid = {"lat": np.arange(-6, 7, 2) + shift, "lon": np.arange(118, 284, 2)}
        raw[name].convert_calendar(calendar).expand_dims(grid).to_netcdf(f"{name}.nc")
    xr.testing.assert_allclose(
        inputs.from_files(["sst.nc", "d20.nc"], None).reset_coords(drop=True), raw
    )


def test_a_table_of_states_has_one_row_for_each_state(nlim):
    table = pd.DataFrame({"d20": [4.0, -9.0, 1.0], "sst": [0.5, 1.5, -2.0]})
    states = table[["sst", "d20"]].values
    quadratic = np.einsum("ijk,sj,sk->si", nlim.B.values, states, states)
    expected = states @ nlim.A.values.T + quadratic + nlim.C.values
    np.testing.assert_allclose(nlim.drift(table).transpose(..., "variable"), expected)
