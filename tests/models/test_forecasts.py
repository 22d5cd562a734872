"""Forecasts, hindcasts, their scores and "auto", on the real indices and on known systems."""

import numpy as np
import pytest
import xarray as xr
from scatter import assert_below, assert_between, assert_near
from scipy import linalg
from support import dated, lenient
from systems import EXAMPLE, LORENZ, OCEAN

import enso_nlim as en

LINEAR = EXAMPLE.linear


def test_a_linear_forecast_is_the_matrix_exponential(raw):
    model = raw.nlim.fit("white-lim")
    forecast = model.forecast(raw)
    assert forecast.dims == ("init", "lead", "variable")
    assert str(forecast.valid_time.values[-1, -1])[:7] == "2026-06"
    mean = model.data.mean("time").values
    np.testing.assert_allclose(
        forecast.sel(lead=12),
        (model.data.values - mean) @ linalg.expm(model.A.values).T + mean,
        atol=1e-3,
    )


@pytest.mark.slow
@lenient
@pytest.mark.parametrize("members", [None, 3])
def test_nothing_after_a_start_affects_it(raw, members):
    model = raw.nlim.fit("colored-nlim", gamma=0.05, seasonal=1, method="integral")
    whole = model.forecast(raw, leads=6, members=members)[:200]
    for other in (raw.isel(time=slice(200)), raw.where(raw.time < raw.time[200], 0.5)):
        np.testing.assert_allclose(
            model.forecast(other, leads=6, members=members)[:200], whole, atol=1e-12
        )


def test_the_past_gives_the_noise_state_and_a_calibrated_spread(seed):
    model = LINEAR.model(gamma=0.5, interval=0.1)
    x = LINEAR.record(6000, 0.1, 0.5, dt=0.01, seed=seed)
    z = x.values / LINEAR.scale
    forecast = model.forecast(x, leads=4).values / LINEAR.scale
    members = model.forecast(x[:2000], leads=4, members=40, seed=seed)[12:] / LINEAR.scale
    # The best linear forecast is the regression on the last six samples.
    past = np.hstack([z[12 - k : -4 - k] for k in range(6)])
    past = np.column_stack([past, np.ones(len(past))])
    truth = z[16:]
    miss = np.sqrt(np.mean((forecast[12:-4, 3] - truth) ** 2))
    coefficients, *_ = np.linalg.lstsq(past, truth)
    best = np.sqrt(np.mean((truth - past @ coefficients) ** 2))
    spread = np.sqrt(members.sel(lead=4).var("member", ddof=1).mean())
    assert_near(miss / best, 1, 0.002)
    assert_near(spread / miss, 1, 0.025)


def test_a_quadratic_mean_is_the_mean_of_a_large_ensemble(raw, seed):
    """The mean's stated standard error is 0.03 standard deviations."""
    model = raw.nlim.fit("white-nlim", seasonal=1)
    starts = slice("1997-05", "1998-04")
    expected = model.forecast(raw, init=starts, members=10_000, seed=seed).mean("member").values
    seeds = range(30 * seed, 30 * (seed + 1))
    means = np.array([model.forecast(raw, init=starts, seed=own) for own in seeds])
    errors = (means - expected) / model.data.std("time").values
    assert_below(np.sqrt(np.mean(errors**2)), 0.028)


@pytest.mark.slow
def test_a_start_that_may_escape_gets_more_members(seed):
    """From the crest of dx/dt = x² − x, half the members run to the wall."""
    wall = en.Wall(radius=4, center=0, scale=1, rate=1)
    model = en.Model.from_coefficients(A=-1, B=[[1]], Q=0.1, wall=wall)
    record = xr.DataArray(
        np.linspace(0.8, 1.1, 4)[:, None], {"time": np.arange(4) / 4}, ["time", "variable"]
    )
    with pytest.warns(en.NlimWarning, match="of the members met the wall"):
        expected = model.forecast(record, leads=8, members=20_000, seed=seed).mean("member")
    seeds = range(30 * seed, 30 * (seed + 1))
    errors = [model.forecast(record, leads=8, seed=own) - expected for own in seeds]
    assert_below(np.sqrt(np.mean(np.square(errors))), 0.03)


def test_forecasts_return_to_degrees(raw):
    cycle = 27 + 1.5 * np.cos(raw.time.dt.month * np.pi / 6)
    absolute = raw.assign(sst=(raw.sst + cycle).assign_attrs(units="degC"))
    steps = en.Preprocessor.learn(absolute.sel(time=slice(None, "2005")), smooth=None, detrend=None)
    x = steps.apply(absolute)
    model = x.sel(time=slice(None, "2005")).nlim.fit("white-lim")
    forecast = steps.undo(model.forecast(x, leads=2))
    assert np.sqrt(np.mean((forecast.values[:-2, 1, 0] - absolute.sst.values[2:]) ** 2)) < 0.45


def test_a_centred_mean_warns(enso, models):
    with pytest.warns(en.NlimWarning, match="centred"):
        models["white-lim"].forecast(enso)


@pytest.mark.slow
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


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("step", ["mid-month", "2MS", "10D", "6h"])
def test_any_step_reaches_climpred(raw, step):
    if step == "mid-month":
        time = raw.indexes["time"] + np.timedelta64(14, "D")
    else:
        time = xr.date_range("1979", periods=552, freq=step)
    x = raw.assign_coords(time=time)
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
    from_raw = en.hindcast(raw, "white-lim", **options).forecast
    from_changed = en.hindcast(changed, "white-lim", **options).forecast
    before_change = {"init": slice(None, "1994")}
    xr.testing.assert_allclose(from_raw.sel(before_change), from_changed.sel(before_change))


@pytest.mark.slow
def test_scores_against_their_definitions(raw):
    runs = en.hindcast(raw, "white-lim", folds=3, leads=6, members=8)
    one = runs.sel(lead=6, variable="sst").dropna("init")
    scores = en.skill(runs).sel(lead=6, variable="sst")
    forecast = one.forecast.values
    observed = one.observed.values
    members = one.ensemble.values
    np.testing.assert_allclose(observed, raw.sst[6:], atol=0.2)
    correlations = [np.corrcoef(source, observed)[0, 1] for source in (forecast, one.persistence)]
    np.testing.assert_allclose(scores.correlation, correlations)
    np.testing.assert_allclose(scores.rmse[0], np.sqrt(np.mean((forecast - observed) ** 2)))

    # The factor 8 / 7 leaves out the pairs of a member with itself.
    distance = np.abs(members[:, :, None] - members[:, None]).mean() * 8 / 7
    crps = np.abs(members - observed[:, None]).mean() - distance / 2
    np.testing.assert_allclose(scores.crps.sel(source="model"), crps)

    may = one.valid_time.dt.month.values == 5
    in_may = en.skill(runs, by="target_month").sel(lead=6, variable="sst", target_month=5)
    expected = np.corrcoef(forecast[may], observed[may])[0, 1]
    np.testing.assert_allclose(in_may.correlation[0], expected)


@pytest.mark.slow
@lenient
def test_auto_finds_the_structure_that_is_there(raw, seed):
    truth = raw.nlim.fit("white-nlim", seasonal=1, method="integral")
    rich = dated(truth.simulate(400, seed=seed)[0].values).nlim.fit("auto")
    assert "nlim" in rich.kind
    assert rich.selection.harmonics[0] > 0
    assert "cross-validated" in repr(rich)


@pytest.mark.slow
@lenient
def test_auto_adds_little_that_is_not_there(raw, seed):
    """The ENSO fit's A[sst, sst] swings by about 1.5 through the year."""
    truth = raw.nlim.fit("white-lim")
    plain = dated(truth.simulate(1600, seed=seed)[0].values).nlim.fit("auto")
    assert_near(plain.seasonal_cycle().A[:, 0, 0], plain.A[0, 0], 0.25)
    assert_near(plain.B[0, 0, 0], 0, 0.05)


@pytest.mark.slow
@lenient
def test_auto_leaves_its_start_on_clear_evidence(seed):
    """The start has white noise, and this record's is plainly coloured."""
    model = LINEAR.record(300, 0.1, 0.2, dt=0.01, seed=seed).nlim.fit("auto")
    assert model.kind.startswith("colored")
    assert model.gamma.item() in (pytest.approx(0.1), pytest.approx(0.2))


@lenient
def test_auto_is_one_form_on_a_short_record_whatever_the_names():
    data = en.datasets.oras5_indices(modes=True)
    model = data.nlim.fit("auto")
    assert len(model.selection) == 1
    assert (model.B != 0).sum() == 30
    assert model.B[:, :2, :2].any()
    other = data[list(data)[::-1]].rename(sst="a", d20="b").nlim.fit("auto")
    np.testing.assert_allclose(other.A[::-1, ::-1], model.A, rtol=1e-6, atol=1e-9)
    assert data.nlim.fit("auto", target="IOB").B.sel(variable_j="IOB", variable_k="IOB").any()


@pytest.mark.slow
@lenient
def test_auto_finds_products_beyond_one_pair(seed):
    """A LIM misses 80 % of this drift. The shrinkage that is left differs from path to path."""
    x = LORENZ.record(40, 0.01, seed=seed)
    model = x.nlim.fit("auto")
    assert not model.selection.constraints[0]
    assert model.B[1, 0, 2] < 0 < model.B[2, 0, 1]
    assert_below(LORENZ.drift_error(model, x), 0.35)


@pytest.mark.slow
@lenient
def test_a_calibrated_ensemble_is_as_wide_as_its_errors(seed):
    system = OCEAN.linear
    runs = system.monthly_model().simulate(
        100, members=16, average=True, seed=seed, start="1901-06"
    )
    squared_errors = []
    variances = {True: [], False: []}
    for run in runs:
        model = run[:300].nlim.fit("auto")
        test = run[300:]
        miss = model.forecast(test, leads=6).values[:-3, 2] - test.values[3:]
        squared_errors.append((miss / system.scale) ** 2)
        for calibrate, found in variances.items():
            options = {"members": 32, "init": slice(None, None, 19), "calibrate": calibrate}
            members = model.forecast(test, leads=6, seed=seed, **options) / system.scale
            found.append(members.sel(lead=3).var("member", ddof=1).values)
    calibrated = np.sqrt(np.mean(variances[True]) / np.mean(squared_errors))
    plain = np.sqrt(np.mean(variances[False]) / np.mean(squared_errors))
    assert_between(calibrated, 0.89, 1.04)
    assert_below(plain, 0.87)


def test_an_expanding_window_trains_on_the_past_alone(raw):
    changed = raw.where(raw.time.dt.year < 2010, 0.5)
    from_raw = en.hindcast(raw, "white-lim", folds=[(2005, 2009)], expanding=True)
    from_changed = en.hindcast(changed, "white-lim", folds=[(2005, 2009)], expanding=True)
    xr.testing.assert_allclose(from_raw.forecast, from_changed.forecast)
    runs = en.hindcast(raw, "white-lim", folds=3, expanding=True)
    assert runs.init[0].dt.year == 2002
    assert runs.observed[:-18].notnull().all()
    assert en.hindcast(raw, "white-lim", folds=3).observed[:-18].notnull().all()


def test_ranked_scores_and_intervals(raw):
    import xskillscore as xs

    runs = en.hindcast(raw, "white-lim", folds=3, leads=6, members=20)
    runs = runs.sel(variable="sst", lead=[3, 6])
    one = runs.sel(lead=6).dropna("init")
    edges = np.array([-0.5, 0.5])
    # Climatology is the ensemble whose members are all the observations.
    climate = (
        one.observed.rename(init="member")
        .reset_coords(drop=True)
        .drop_vars("member")
        .expand_dims(init=one.init)
    )
    model_rps = xs.rps(one.observed, one.ensemble, edges, "init", fair=True)
    climate_rps = xs.rps(one.observed, climate, edges, "init", fair=False)
    scores = en.skill(runs, edges=edges).sel(source="model", lead=6)
    assert scores.rpss == pytest.approx(1 - model_rps.item() / climate_rps.item())
    assert scores.correlation == pytest.approx(
        xs.pearson_r(one.forecast, one.observed, "init").item()
    )
    worse = runs.assign(forecast=runs.persistence)
    gain = en.skill(runs, versus=worse, samples=300, mean_over="lead").sel(source="model")
    of_model, of_persistence = en.skill(runs).correlation.mean("lead").values
    assert gain.correlation == pytest.approx(of_model - of_persistence)
    assert gain.correlation_bounds[0] > 0


def test_the_intervals_of_scores_have_their_closed_forms(seed):
    """The errors are independent and normal, and the correlation is 1/√2."""
    rng = np.random.default_rng(seed)
    count = 20_000
    forecast = xr.DataArray(2 + 3 * rng.normal(size=count), {"init": np.arange(count)})
    observed = forecast + 3 * rng.normal(size=count)
    runs = xr.Dataset({"forecast": forecast, "persistence": forecast, "observed": observed})
    scores = en.skill(runs, samples=1000, seed=seed).sel(source="model")
    width = 2 * 1.645 / np.sqrt(count)
    assert_near(np.ptp(scores.correlation_bounds.values) / (0.5 * width), 1, 0.2)
    assert_near(np.ptp(scores.rmse_bounds.values) / (3 / np.sqrt(2) * width), 1, 0.2)
