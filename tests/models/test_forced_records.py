"""Fits to forced records, and the runs that imitate those records.

The records obey dx/dt = −rate · x + push(t) + √(2Q) ξ, and are made here by an exact recursion.
"""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scatter import assert_near
from scipy import signal
from support import system_of

from enso_nlim.numerics.fit import averaging_bias, refine
from enso_nlim.numerics.simulate import long_runs
from enso_nlim.numerics.simulate.forced_runs import with_extended_forcing

pytestmark = pytest.mark.filterwarnings("ignore::enso_nlim.NlimWarning")

CELLS = 20
"""The recursion takes this many steps for each sample."""
EARLIER = 360
"""The samples that are simulated before each record, and then dropped."""


def sample_numbers(length):
    return np.arange(-EARLIER, length)


def simulate(push, rate, Q, seed, *, interval=1 / 12, means=True, members=1):
    """Return records (member, time) for a `push` at the `sample_numbers`."""
    cell = interval / CELLS
    if means:
        fine = np.repeat(push, CELLS)
    else:
        middles = (np.arange(len(push) * CELLS) + 0.5) / CELLS - 1
        fine = np.interp(middles, np.arange(len(push)), push)
    decay = np.exp(-rate * cell)
    shocks = np.random.default_rng(seed).normal(size=(members, len(fine)))
    steps = (1 - decay) / rate * fine + np.sqrt(Q / rate * (1 - decay**2)) * shocks
    after = signal.lfilter([1], [1, -decay], steps)
    if not means:
        return after[:, CELLS - 1 :: CELLS][:, EARLIER:]
    middle = (after + np.roll(after, 1, axis=1)) / 2
    return middle.reshape(members, -1, CELLS).mean(axis=2)[:, EARLIER:]


def dated(values, name, freq="MS"):
    time = xr.date_range("1803-04", periods=len(values), freq=freq, use_cftime=True)
    return xr.DataArray(values, {"time": time}, name=name)


def fit(x, push, kind="white-lim", method="means", freq="MS", **options):
    forcing = dated(push[EARLIER:], "push", freq)
    return dated(x, "x", freq).nlim.fit(kind, method=method, forcing=forcing, **options)


def true_model(x, push, rate, Q, **options):
    return fit(x, push, **options).replace(A=[[-rate]], F=[[1]], C=[0], Q=[[Q]])


def modelled(statistic):
    return statistic.sel(source="model").values.squeeze()


def annual_cycle(length):
    return 12 * np.cos(2 * np.pi * sample_numbers(length) / 12)


# Runs


@pytest.mark.parametrize("length, duration", [(3000, 100), (100, 5000)])
def test_a_run_of_any_duration_has_the_mean_and_variance_of_the_whole_record(length, duration):
    share = sample_numbers(length) / length
    push = 5 * share + 80 * np.maximum(share - 0.5, 0) ** 2
    x = simulate(push, 3, 0.01, seed=0)[0]
    response = simulate(push, 3, 0, seed=0)[0]
    found = true_model(x, push, 3, 0.0).distribution(duration=duration)
    assert modelled(found["mean"]) == pytest.approx(response.mean(), rel=2e-3)
    assert modelled(found["variance"]) == pytest.approx(response.var(), rel=5e-3)


@pytest.mark.parametrize("freq, interval", [("YS", 1), ("D", 1 / 365.2425)])
def test_a_run_follows_a_trend_on_other_time_axes(freq, interval):
    rate = 0.1 / interval
    push = rate * sample_numbers(900) / 100
    x = simulate(push, rate, 0.01 * rate, seed=0, interval=interval)[0]
    model = true_model(x, push, rate, 0.0, freq=freq, time_unit="year")
    response = simulate(push, rate, 0, seed=0, interval=interval)[0]
    assert modelled(model.distribution(duration=1)["mean"]) == pytest.approx(response.mean(), 1e-3)


@pytest.mark.parametrize("smoothing", [1, 3])
def test_a_run_is_on_its_trend_and_cycle_from_the_first_sample_to_the_last(smoothing):
    push = annual_cycle(127) + 0.1 * sample_numbers(127)
    x = simulate(push, 1.5, 0.1, seed=0)[0]
    system = system_of(true_model(x, push, 1.5, 0.0, smoothing=smoothing))
    run, _ = long_runs.make_sampler(system, 1 / 12, seed=0, duration=1)(system)

    longer_push = annual_cycle(129) + 0.1 * np.arange(-EARLIER, 129)
    response = simulate(np.append(0, longer_push[:-1]), 1.5, 0, seed=0)[0]  # A sample to each side
    expected = np.convolve(response, np.ones(3) / 3, "valid") if smoothing == 3 else response[1:-1]
    found = system.unstandardize(run)[0, :, 0]
    assert_allclose(found[:-1], expected[:-1], atol=0.01)
    assert found[-1] == pytest.approx(expected[-1], abs=0.1)  # Its window passes the forcing's end.


def test_a_passing_extreme_at_the_start_does_not_hold_through_the_spin_up(seed):
    push = 0.4 * np.random.default_rng(seed).normal(size=EARLIER + 480)
    push[EARLIER] = 4
    x = simulate(push, 0.25, 1e-4, seed)[0]
    system = system_of(true_model(x, push, 0.25, 0.0))
    run, _ = long_runs.make_sampler(system, 1 / 12, seed=0, duration=1)(system)
    # The response has a standard deviation of 0.16, and that to a lasting 4 would be 16.
    assert_near(system.unstandardize(run)[0, 0], 0, 2.5)


def test_a_forcing_is_extended_without_moving():
    push = annual_cycle(50)
    system = system_of(fit(simulate(push, 2, 0.1, seed=0)[0], push))
    time = system.forcing.start + np.arange(50) / 12
    assert_allclose(with_extended_forcing(system).forcing.at(time), system.forcing.at(time))


def test_a_forced_cycle_adds_no_variance_to_any_month(seed):
    push = annual_cycle(246)
    model = true_model(
        simulate(push, 2, 0.2, seed, means=False)[0], push, 2, 0.2, method="integral"
    )
    assert_near(modelled(model.seasonal_variance(duration=20_000, seed=seed)), 0.1, 0.008)


def test_long_lags_meet_a_forced_cycle_in_every_phase():
    push = annual_cycle(1200)
    model = true_model(simulate(push, 2, 0.2, seed=0)[0], push, 2, 0.0)
    K = modelled(model.correlations(max_lag=60, duration=1).K)
    assert_allclose(K, simulate(push, 2, 0, seed=0).var(), rtol=0.01)


@pytest.mark.slow
def test_long_lags_meet_every_season_of_a_seasonal_model(raw, seed):
    model = raw.nlim.fit("white-lim", method="integral", seasonal=1)
    variances = [
        model.correlations(max_lag=lag, seed=seed).K.sel(source="model")[0, 0, 0] for lag in (1, 60)
    ]
    assert_near(variances[1] / variances[0], 1, 0.02)


def test_a_run_has_the_gaps_of_each_pooled_member():
    push = sample_numbers(600) / 30
    x = simulate(push, 2, 0.001, seed=0, members=3)
    x[0, 100:] = np.nan
    x[1, 300:] = np.nan
    pooled = xr.concat([dated(member, "x") for member in x], "member")
    forcing = dated(push[EARLIER:], "push")
    model = pooled.nlim.fit("white-lim", method="means", forcing=forcing, pool="member")
    found = model.distribution(duration=1)
    assert modelled(found["mean"]) == pytest.approx(np.nanmean(x), rel=0.01)
    assert modelled(found["variance"]) == pytest.approx(np.nanvar(x), rel=0.01)
    assert_allclose(*model.correlations(duration=1).K, rtol=0.01)
    assert_allclose(*model.tau_test([6]).A, rtol=0.1)


def test_the_fit_does_not_doubt_the_variance_of_a_long_trend_with_a_gap(seed):
    push = sample_numbers(6000) / 300
    x = simulate(push, 2, 0.2, seed)[0]
    x[1500:4500] = np.nan
    model = fit(x, push, "white-nlim")
    assert not [note for note in model.notes if "variance" in note]


# Fits


@pytest.mark.parametrize(
    "method, options",
    [
        ("forward", {}),
        ("integral", {"kind": "colored-lim", "gamma": 0.02}),
        ("means", {"constraints": "F[x, push] = 1"}),
        ("means", {"seasonal": 1, "shrink": 0.01}),
    ],
)
def test_a_forced_lim_does_not_lag_behind_a_trend(method, options, seed):
    """Without a constant, x would settle 0.24 too low: its rise per year over the rate."""
    push = sample_numbers(1200) / 200
    x = simulate(push, 0.5, 0.002, seed, means=method == "means")[0]
    model = fit(x, push, method=method, **options)
    data = dated(x, "x")
    forcing = dated(push[EARLIER:], "push")
    forecast = model.forecast(data, leads=48, init=data.time.values[12:-48:6], forcing=forcing)
    assert_near(np.mean(forecast.values[:, -1, 0] - x[60::6]), 0, 0.02)
    assert not model.notes


@pytest.mark.parametrize("options", [{}, {"shrink": 1e-6}, {"constraints": "F[x, trend] = 1"}])
def test_a_seasonal_lim_leaves_the_annual_cycle_to_a_forcing_that_is_one(options, seed):
    cycle = annual_cycle(1200)
    trend = sample_numbers(1200) / 200
    x = dated(simulate(cycle + trend, 0.5, 0.002, seed)[0], "x")
    series = {"cycle": dated(cycle[EARLIER:], "cycle"), "trend": dated(trend[EARLIER:], "trend")}
    forcing = xr.Dataset(series)
    model = x.nlim.fit("white-lim", method="means", seasonal=1, forcing=forcing, **options)
    forecast = model.forecast(x, leads=48, init=x.time.values[12:-48:7], forcing=forcing)
    assert_near(np.mean(forecast.values[:, -1, 0] - x.values[60::7]), 0, 0.03)


@pytest.mark.slow
def test_forward_differences_do_not_take_the_forced_tendency_for_noise(seed):
    """Without forcing, the increments give Q (1 − exp(−rate Δt)) / (rate Δt)."""
    push = 30 * np.cos(2 * np.pi * sample_numbers(40_000) / 200)
    model = fit(simulate(push, 3, 0.1, seed, means=False)[0], push, method="forward")
    assert_near(model.Q.item(), 0.1 * -np.expm1(-0.25) / 0.25, 0.004)


def test_forward_differences_warn_of_a_forcing_that_is_too_fast_for_them(seed):
    push = annual_cycle(600)
    x = simulate(push, 1, 0.01, seed, means=False)[0]
    assert any("forcing changes too much" in note for note in fit(x, push, method="forward").notes)
    assert_near(fit(x, push, method="integral").A.item(), -1, 0.25)


def test_a_trend_does_not_hide_weak_instruments(seed):
    push = sample_numbers(600) / 2
    model = fit(simulate(push, 60, 1, seed)[0], push)
    assert any("instruments are weak" in note for note in model.notes)


def test_a_seasonal_model_that_an_annual_cycle_forces_can_be_tested_for_products(seed):
    push = annual_cycle(300)
    model = fit(simulate(push, 1, 0.1, seed)[0], push, seasonal=1)
    test = model.nonlinearity_test(samples=99, seed=seed)
    assert_near(test.null.mean(), 3, 1.6)  # It is about χ², with one product in three waves.


def test_the_bend_that_a_forcing_gives_the_path_is_not_taken_for_noise(seed):
    push = 20 * np.random.default_rng(seed).normal(size=EARLIER + 6000)
    assert_near(fit(simulate(push, 3, 0.1, seed)[0], push).Q.item(), 0.1, 0.015)


@pytest.mark.slow
def test_the_bias_of_averaging_is_measured_all_along_a_long_record(monkeypatch, seed):
    """Only the last half has the rough forcing, which would raise Q by a half."""
    monkeypatch.setattr(averaging_bias, "_VALUES_IN_A_RUN", 2e5)
    push = 30 * np.random.default_rng(seed).normal(size=EARLIER + 8000)
    push[:4000] = 0
    assert_near(fit(simulate(push, 3, 0.1, seed)[0], push).Q.item(), 0.1, 0.015)


# The refinement of Q


def test_the_balance_residual_has_the_forcing_among_its_terms():
    push = np.random.default_rng(0).normal(size=EARLIER + 5000)
    x = simulate(push, 2, 0.2, seed=1, members=2)
    system = system_of(fit(x[0], push, "white-nlim", degree=3))
    observed = system.standardize(x[..., None])
    observed[0, 7] = np.nan
    sampler = long_runs.make_sampler(system, 1 / 12, seed=0, duration=1)
    run, _ = sampler(system)
    moments = refine.statistics(system.terms, observed, system.forcing)
    search = refine.Search(system, moments, sampler, 1.0, run)

    time = system.forcing.start + np.arange(5000) / 12
    by_source = [np.moveaxis(z, 2, 0) for z in (run, observed)]
    of_run, of_data = (np.nanmean(2 * z * system.drift_at(z, time)) for z in by_source)
    misfits = search.misfits(search.excess)
    assert misfits.R.item() == pytest.approx(of_run - of_data)
    assert misfits.K.item() == pytest.approx(np.mean(run**2) - np.nanmean(observed**2))
    assert misfits.M.item() == pytest.approx(np.mean(run**3) - np.nanmean(observed**3))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["white-lim", "white-nlim"])
def test_refinement_restores_the_noise_of_a_forced_model(kind, seed):
    push = 2 * (sample_numbers(12_000) / 12_000) + annual_cycle(12_000) / 6
    x = simulate(push, 2, 0.5, seed)[0]
    system = system_of(fit(x, push, kind))
    too_noisy = replace(system, noise=replace(system.noise, Q=2 * system.noise.Q))
    sampler = long_runs.make_sampler(too_noisy, 1 / 12, seed)
    observed = refine.statistics(system.terms, system.standardize(x[:, None]), system.forcing)
    search = refine.refine(too_noisy, observed, sampler, 1.0, sampler(too_noisy)[0])
    assert_near(search.system.noise.Q / system.noise.Q, 1, 0.1)

    model = fit(x, push, kind, refine=True)
    assert model.info["cost_of_Q"] <= model.info["cost_of_Q0"]
    assert_near(model.Q.item(), 0.5, 0.07)
