import numpy as np
import pytest
import xarray as xr
from scipy import linalg
from support import LINEAR, LINEAR_OCEAN, LORENZ, dated, lenient, record

import enso_nlim as en


def test_a_linear_forecast_is_the_matrix_exponential(raw):
    model = raw.nlim.fit("white-lim")
    forecast = model.forecast(raw)
    assert (
        forecast.dims == ("init", "lead", "variable")
        and str(forecast.valid_time.values[-1, -1])[:7] == "2026-06"
    )
    mean = model.data.mean("time").values
    np.testing.assert_allclose(
        forecast.sel(lead=12),
        (model.data.values - mean) @ linalg.expm(model.A.values).T + mean,
        atol=1e-3,
    )


@lenient
@pytest.mark.parametrize("members", [None, 3])
def test_nothing_after_a_start_affects_it(raw, members):
    model = raw.nlim.fit("colored-nlim", gamma=0.05, seasonal=1, method="integral")
    whole = model.forecast(raw, leads=6, members=members)[:200]
    for other in (raw.isel(time=slice(200)), raw.where(raw.time < raw.time[200], 0.5)):
        np.testing.assert_allclose(
            model.forecast(other, leads=6, members=members)[:200], whole, atol=1e-12
        )


def test_the_past_gives_the_noise_state_and_a_calibrated_spread():
    model, x = (
        en.Model.from_coefficients(**LINEAR, gamma=0.5, interval=0.1),
        record(LINEAR, 1500, 0.1, 0.5, dt=0.01),
    )
    values, members = x.values, model.forecast(x, leads=4, members=40)
    miss = (model.forecast(x, leads=4).values[:-4, 3] - values[4:])[12:]
    past = np.hstack([values[12 - k : -4 - k] for k in range(6)])
    best = values[16:] - past @ np.linalg.lstsq(past, values[16:])[0]
    assert miss.std() == pytest.approx(best.std(), rel=0.01)
    assert np.sqrt(members.sel(lead=4).var("member", ddof=1).mean()) == pytest.approx(
        miss.std(), rel=0.05
    )


def test_a_quadratic_mean_is_the_mean_of_a_large_ensemble(raw):
    model = raw.nlim.fit("white-nlim", seasonal=1)
    starts = slice("1996", "1999")
    difference = model.forecast(raw, init=starts) - model.forecast(
        raw, init=starts, members=10_000
    ).mean("member")
    assert ((difference**2).mean(["init", "lead"]) ** 0.5 < 0.025 * model.data.std("time")).all()


def test_a_start_that_may_escape_gets_more_members():
    """From the crest of dx/dt = x² − x, half the members run to the wall."""
    wall = en.Wall(radius=4, center=0, scale=1, rate=1)
    model = en.Model.from_coefficients(A=-1, B=[[1]], Q=0.1, wall=wall)
    record = xr.DataArray(
        np.linspace(0.8, 1.1, 4)[:, None], {"time": np.arange(4) / 4}, ["time", "variable"]
    )
    expected = model.forecast(record, leads=8, members=10_000).mean("member")
    errors = [model.forecast(record, leads=8, seed=seed) - expected for seed in range(6)]
    assert np.sqrt(np.mean(np.square(errors))) < 0.04


def test_forecasts_return_to_degrees(raw):
    cycle = 27 + 1.5 * np.cos(raw.time.dt.month * np.pi / 6)
    absolute = raw.assign(sst=(raw.sst + cycle).assign_attrs(units="degC"))
    steps = en.Preprocessor.learn(absolute.sel(time=slice(None, "2005")), smooth=None, detrend=None)
    x = steps.apply(absolute)
    forecast = steps.undo(
        x.sel(time=slice(None, "2005")).nlim.fit("white-lim").forecast(x, leads=2)
    )
    assert np.sqrt(np.mean((forecast.values[:-2, 1, 0] - absolute.sst.values[2:]) ** 2)) < 0.45


def test_a_centred_mean_warns(enso, models):
    with pytest.warns(en.NlimWarning, match="centred"):
        models["white-lim"].forecast(enso)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("members", [None, 5])
def test_climpred_takes_the_forecast_as_it_is(raw, members):
    import climpred

    model = raw.nlim.fit("white-lim")
    forecast = model.forecast(raw, leads=6, members=members)
    ensemble = climpred.HindcastEnsemble(forecast).add_observations(model.data)
    skill = ensemble.verify(metric="acc", comparison="e2o", dim="init", alignment="maximize")
    mean = forecast.mean("member") if members else forecast
    assert skill.indices.sel(lead=6, variable="sst").item() == pytest.approx(
        np.corrcoef(mean.values[:-6, 5, 0], raw.sst[6:])[0, 1]
    )


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("step", ["mid-month", "2MS", "10D", "6h"])
def test_any_step_reaches_climpred(raw, step):
    time = raw.indexes["time"] + np.timedelta64(14, "D")
    x = raw.assign_coords(
        time=time if "mid" in step else xr.date_range("1979", periods=552, freq=step)
    )
    forecast = x.nlim.fit("white-lim").forecast(x, leads=2)
    runs = en.to_climpred(forecast, x)
    skill = runs.verify(metric="acc", comparison="e2o", dim="init", alignment="maximize")
    assert skill.indices.isel(lead=1).sel(variable="sst").item() == pytest.approx(
        np.corrcoef(forecast.values[:-2, 1, 0], raw.sst[2:])[0, 1]
    )


def test_a_fold_learns_nothing_from_itself_or_its_gap(raw):
    options = {
        "folds": [(1990, 1999)],
        "leads": 12,
        "preprocessing": {"detrend": 1, "zscore": True},
    }
    changed = raw.where(
        (raw.time < np.datetime64("1995-01")) | (raw.time > np.datetime64("2000-12-31")), 0.5
    )
    a, b = (
        en.hindcast(x, "white-lim", **options).forecast.sel(init=slice(None, "1994"))
        for x in (raw, changed)
    )
    xr.testing.assert_allclose(a, b)


def test_scores_against_their_definitions(raw):
    runs = en.hindcast(raw, "white-lim", folds=3, leads=6, members=8)
    one = runs.sel(lead=6, variable="sst").dropna("init")
    scores, (f, o, e) = (
        en.skill(runs).sel(lead=6, variable="sst"),
        (one[k].values for k in ("forecast", "observed", "ensemble")),
    )
    np.testing.assert_allclose(o, raw.sst[6:], atol=0.2)
    np.testing.assert_allclose(
        scores.correlation, [np.corrcoef(v, o)[0, 1] for v in (f, one.persistence)]
    )
    np.testing.assert_allclose(scores.rmse[0], np.sqrt(np.mean((f - o) ** 2)))
    crps = np.abs(e - o[:, None]).mean() - np.abs(e[:, :, None] - e[:, None]).mean() * 8 / 7 / 2
    np.testing.assert_allclose(scores.crps.sel(source="model"), crps)
    may = one.valid_time.dt.month.values == 5
    by_month = en.skill(runs, by="target_month").sel(lead=6, variable="sst", target_month=5)
    np.testing.assert_allclose(by_month.correlation[0], np.corrcoef(f[may], o[may])[0, 1])


@pytest.mark.slow
@lenient
def test_auto_finds_the_structure_that_is_there(raw):
    truth = raw.nlim.fit("white-nlim", seasonal=1, method="integral")
    rich = dated(truth.simulate(400, seed=0)[0].values).nlim.fit("auto")
    assert (
        "nlim" in rich.kind and rich.selection.harmonics[0] > 0 and "cross-validated" in repr(rich)
    )
    plain = dated(raw.nlim.fit("white-lim").simulate(400, seed=0)[0].values).nlim.fit("auto")
    assert np.abs(plain.seasonal_cycle().A[:, 0, 0] - plain.A[0, 0]).max() < 0.25
    assert np.abs(plain.B[0, 0, 0]) < 0.05


@lenient
def test_auto_leaves_its_start_on_clear_evidence():
    """The start has white noise, and this record's is plainly coloured."""
    model = record(LINEAR, 300, 0.1, 0.2, dt=0.01).nlim.fit("auto")
    assert model.kind.startswith("colored") and 0.1 <= model.gamma <= 0.3


@lenient
def test_auto_is_one_form_on_a_short_record_whatever_the_names():
    data = en.datasets.oras5_indices(modes=True)
    model = data.nlim.fit("auto")
    assert len(model.selection) == 1 and (model.B != 0).sum() == 30 and model.B[:, :2, :2].any()
    other = data[list(data)[::-1]].rename(sst="a", d20="b").nlim.fit("auto")
    np.testing.assert_allclose(other.A[::-1, ::-1], model.A, rtol=1e-6, atol=1e-9)
    assert data.nlim.fit("auto", target="IOB").B.sel(variable_j="IOB", variable_k="IOB").any()


@pytest.mark.slow
@lenient
def test_auto_finds_products_beyond_one_pair():
    model = record(LORENZ, 40, 0.01).nlim.fit("auto")
    assert not model.selection.constraints[0] and model.B[1, 0, 2] < -0.5 and model.B[2, 0, 1] > 0.5


@pytest.mark.slow
@lenient
def test_a_calibrated_ensemble_is_as_wide_as_its_errors():
    truth = en.Model.from_coefficients(**LINEAR_OCEAN, time_unit="year", interval=1 / 12)
    errors, spreads = [], {True: [], False: []}
    for run in truth.simulate(60, members=10, average=True, seed=0, start="1901-01"):
        model, test = run[:300].nlim.fit("auto"), run[300:]
        errors.append((model.forecast(test, leads=6).values[:-3, 2] - test.values[3:]) ** 2)
        for calibrate, found in spreads.items():
            members = model.forecast(
                test, leads=6, members=32, init=test.time[::9], calibrate=calibrate
            )
            found.append(members.sel(lead=3).var("member", ddof=1).values)
    wide, plain = (np.sqrt(np.mean(spreads[k]) / np.mean(errors)) for k in (True, False))
    assert 0.92 < wide < 1.08 and plain < 0.9


def test_an_expanding_window_trains_on_the_past_alone(raw):
    changed = raw.where(raw.time.dt.year < 2010, 0.5)
    a, b = (
        en.hindcast(x, "white-lim", folds=[(2005, 2009)], expanding=True) for x in (raw, changed)
    )
    xr.testing.assert_allclose(a.forecast, b.forecast)
    runs = en.hindcast(raw, "white-lim", folds=3, expanding=True)
    assert runs.init[0].dt.year == 2002 and runs.observed[:-18].notnull().all()
    assert en.hindcast(raw, "white-lim", folds=3).observed[:-18].notnull().all()


def test_ranked_scores_and_intervals(raw):
    import xskillscore as xs

    runs = en.hindcast(raw, "white-lim", folds=3, leads=6, members=20).sel(
        variable="sst", lead=[3, 6]
    )
    one, edges = runs.sel(lead=6).dropna("init"), np.array([-0.5, 0.5])
    climate = (
        one.observed.rename(init="member")
        .reset_coords(drop=True)
        .drop_vars("member")
        .expand_dims(init=one.init)
    )
    ours, theirs = (
        xs.rps(one.observed, e, edges, "init", fair=f)
        for e, f in ((one.ensemble, True), (climate, False))
    )
    scores = en.skill(runs, edges=edges, samples=300).sel(source="model", lead=6)
    assert scores.rpss == pytest.approx(1 - ours.item() / theirs.item())
    assert scores.correlation == pytest.approx(
        xs.pearson_r(one.forecast, one.observed, "init").item()
    )
    for name in ("correlation", "rmse", "crps", "rpss"):
        assert scores[f"{name}_bounds"][0] < scores[name] < scores[f"{name}_bounds"][1]
    worse = runs.assign(forecast=runs.persistence)
    gain = en.skill(runs, versus=worse, samples=300, mean_over="lead").sel(source="model")
    both = en.skill(runs).correlation.mean("lead").values
    assert gain.correlation == pytest.approx(both[0] - both[1]) and gain.correlation_bounds[0] > 0


def test_the_interval_of_a_correlation_is_fishers():
    rng, time = np.random.default_rng(0), xr.date_range("1801", periods=4000, freq="MS")
    f, noise = (xr.DataArray(rng.normal(size=4000), {"init": time}) for _ in range(2))
    runs = xr.Dataset({"forecast": f, "persistence": f, "observed": f + noise})
    bounds = en.skill(runs, samples=1000).correlation_bounds[0].values
    assert np.ptp(bounds) == pytest.approx(2 * 1.645 * 0.5 / np.sqrt(4000), rel=0.2)
