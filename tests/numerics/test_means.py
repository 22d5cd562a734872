"""The estimator for time means, and models that know how they were observed."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scatter import assert_above, assert_below, assert_near
from support import lenient, off_centre
from systems import OCEAN, relative_error
from theory import covariance_of_means

import enso_nlim as en
from enso_nlim.numerics.sde.observation import Observation

LINEAR = OCEAN.linear


@pytest.mark.parametrize("window", [1, 3])
@pytest.mark.parametrize("gamma", [0, 0.1])
def test_a_known_system(gamma, window, seed):
    x = OCEAN.monthly_means(4000, gamma, window, seed=seed, members=8)
    options = {"method": "means", "smoothing": window, "pool": "member"}
    model = x.nlim.fit("colored-nlim" if gamma else "white-nlim", gamma=gamma or None, **options)
    assert_below(OCEAN.error(model, "A"), 0.02)
    assert_below(OCEAN.error(model, "Q"), 0.015)
    assert_below(OCEAN.error(model, "B"), 0.1)
    selected = x[0].nlim.fit("colored-nlim", method="means", smoothing=window)
    assert_near(selected.gamma, gamma, 0.01)


@lenient
def test_many_terms_do_not_hide_a_short_memory(seed):
    runs = OCEAN.monthly_model(0.025).simulate(43, members=32, average=True, dt=1 / 240, seed=seed)
    gammas = runs.nlim.fit("colored-nlim", method="means", wall=False, degree=3).gamma
    assert_above(gammas.quantile(0.25), 0.01)
    assert_near(gammas.median(), 0.025, 0.005)


@pytest.mark.slow
def test_the_mean_of_a_product_leaves_no_bias(seed):
    """Uncorrected, B errs by 7 % here and C by 10 %."""
    runs = OCEAN.monthly_model().simulate(12_000, members=32, average=5, seed=seed)
    model = runs.nlim.fit("white-nlim", method="means", pool="member")
    assert_below(OCEAN.error(model, "B"), 0.04)
    assert_below(OCEAN.error(model, "C"), 0.04)


@lenient
@pytest.mark.parametrize(("step", "speed"), [(0.25, 1), (1, 0.5)])
def test_seasonal_and_annual_means(step, speed, seed):
    system = replace(LINEAR, A=speed * LINEAR.A, Q=speed * LINEAR.Q)
    runs = system.runs(20_000 * step, step, average=True, dt=step / 20, seed=seed)
    model = runs.nlim.fit("white-lim", method="means", pool="member")
    assert_below(system.error(model, "A"), 0.02)
    assert_below(system.error(model, "Q"), 0.02)


@lenient
def test_annual_means_of_a_fast_system_warn(seed):
    fast = en.Model.from_coefficients(A=[[-5.0]], Q=[[1.0]], time_unit="year")
    x = fast.simulate(150, interval=1, average=True, seed=seed)[0]
    notes = x.nlim.fit("white-lim", method="means").notes
    assert any("instruments are weak" in note for note in notes)


@given(st.integers(1, 5), st.floats(0.05, 5), st.integers(0, 4))
def test_the_residuals_memory_is_its_integral(window, gamma, lag):
    step = 0.01
    time = np.arange(0, window + 1, step) + step / 2
    kernel = np.minimum(np.minimum(time, window + 1 - time), 1) / window
    covariance = np.exp(-np.abs(time[:, None] - time + lag) / gamma) / (2 * gamma)
    expected = kernel @ covariance @ kernel * step**2
    found = Observation(1.0, window).noise_autocovariance(gamma, lag + 1)[lag]
    assert found == pytest.approx(expected, rel=0.01, abs=1e-4)


@pytest.mark.parametrize("window", [1, 3])
@pytest.mark.parametrize("gamma", [0, 0.05])
@pytest.mark.parametrize("max_lag", [0.5, 8])
def test_exact_correlations_are_averaged(raw, window, gamma, max_lag):
    """With the longer `max_lag`, the lags are two months apart."""
    kind = "colored-lim" if gamma else "white-lim"
    x = en.running_mean(raw, months=window)
    model = x.nlim.fit(kind, method="means", gamma=gamma or None)
    K = model.correlations(max_lag=max_lag).K.sel(source="model")
    expected = [
        covariance_of_means(model.A.values, model.Q.values, gamma, lag, window / 12)
        for lag in K.lag.values
    ]
    size = np.sqrt(np.outer(np.diag(expected[0]), np.diag(expected[0])))
    np.testing.assert_allclose(K / size, expected / size, atol=1e-4)


@pytest.mark.parametrize("window", [1, 2, 3])
def test_a_run_of_means_does_not_depend_on_its_chunks(window, raw):
    model = raw.nlim.fit("white-nlim", seasonal=1, method="means")
    options = {"seed": 0, "dt": 1 / 96, "members": 3, "average": window}
    pieces = model.simulate(4, chunks={"time": 5, "member": 2}, **options)
    np.testing.assert_allclose(model.simulate(4, **options), pieces, atol=1e-9)


@pytest.mark.parametrize("window", [1, 2, 3])
def test_a_run_of_means_is_the_mean_of_its_snapshots(window):
    model = OCEAN.monthly_model()
    options = {"seed": 0, "dt": 1 / 96, "members": 3, "initial": [4, -10]}
    path = model.simulate(2, interval=1 / 96, **options).values
    steps = (path[:, 1:] + path[:, :-1]) / 2
    means = steps[:, :184].reshape(3, 23, 8, 2).mean(axis=2)
    expected = np.mean([means[:, k : k + 24 - window] for k in range(window)], axis=0)
    np.testing.assert_allclose(model.simulate(2, average=window, **options)[:, window:], expected)


@pytest.mark.parametrize("months", [1, 2, 4])
def test_a_spin_up_gives_a_running_mean_its_past(months):
    """Without a whole window of it, the path is taken to have been at rest before its start."""
    model = OCEAN.monthly_model()
    options = {"seed": 0, "dt": 1 / 96, "initial": [4, -10], "average": 3}
    whole = model.simulate(1, **options)
    later = model.simulate(0.5, spinup=months / 12, **options)
    np.testing.assert_allclose(later, whole[:, months : months + 6])


def test_the_window_comes_from_the_history(raw):
    for center, word in ((True, "centred"), (False, "trailing")):
        x = en.preprocess(raw, center=center)
        model = x.nlim.fit("white-lim", method="means")
        assert f"{word} means over 3" in repr(model) and not model.notes
        assert "method='means'" in x.nlim.fit("white-lim").notes[0]
    bare = xr.DataArray(x.values, x.coords, x.dims)
    assert bare.nlim.fit("white-lim").notes == ()
    given = bare.nlim.fit("white-lim", method="means", smoothing=3)
    assert relative_error(given.A, model.A.values) < 0.01
    with pytest.raises(ValueError, match="2 running means"):
        en.running_mean(x).nlim.fit("white-lim", method="means")
    with pytest.raises(ValueError, match="smoothing is an option"):
        x.nlim.fit("white-lim", smoothing=3)


@pytest.mark.parametrize(
    "average, described", [(None, "centred means over 3"), (True, "means over each interval")]
)
def test_a_run_has_only_its_own_averaging(enso, average, described, seed):
    model = enso.nlim.fit("white-lim", method="means")
    runs = model.simulate(2000, members=8, average=average, seed=seed)
    again = runs.nlim.fit("white-lim", method="means", pool="member")
    assert described in repr(again)
    assert_below(relative_error(again.Q, model.Q.values), 0.02)
    assert model.simulate(500, average=False, seed=seed)[0].nlim.fit("white-lim").notes == ()


@pytest.mark.parametrize("center", [True, False])
def test_seasons_gaps_and_members(raw, center, seed):
    truth = raw.nlim.fit("white-lim", method="means", seasonal=1)
    runs = truth.simulate(500, members=32, seed=seed, start="1701-08")
    runs[:, 50::97] = np.nan
    smoothed = en.running_mean(runs, center=center)
    with pytest.warns(en.NlimWarning, match="missing"):
        model = smoothed.nlim.fit("white-lim", method="means", seasonal=1, pool="member")
    found = model.seasonal_cycle()
    expected = truth.seasonal_cycle()
    scale = raw.to_dataarray().std("time").values
    standardize = scale / scale[:, None]
    assert_below(relative_error(found.A * standardize, expected.A.values * standardize), 0.05)
    assert_below(relative_error(found.Q[:, 0, 0], expected.Q[:, 0, 0].values), 0.05)


@off_centre
@pytest.mark.filterwarnings("ignore:the data were smoothed with a centred window")
@pytest.mark.parametrize(("gamma", "window"), [(0, 1), (0, 3), (0.1, 1), (0.1, 3)])
def test_a_forecast_is_as_good_as_a_regression_on_the_past(gamma, window, seed):
    x = LINEAR.monthly_means(1500, gamma, window, seed=seed)[0]
    kind = "colored-lim" if gamma else "white-lim"
    model = x.nlim.fit(kind, method="means", smoothing=window, gamma=gamma or None)
    z = x.values / LINEAR.scale
    forecast = model.forecast(x, leads=4).values / LINEAR.scale
    members = model.forecast(x[:400], leads=4, members=100, seed=seed)[20:] / LINEAR.scale
    past = np.hstack([z[20 - k : -4 - k] for k in range(10)])
    past = np.column_stack([past, np.ones(len(past))])
    for lead in (1, 2, 4):
        truth = z[20 + lead : len(z) - 4 + lead]
        best = np.sqrt(np.mean((truth - past @ np.linalg.lstsq(past, truth)[0]) ** 2))
        miss = np.sqrt(np.mean((forecast[20:-4, lead - 1] - truth) ** 2))
        spread = np.sqrt(members.sel(lead=lead).var("member", ddof=1).mean())
        assert_below(miss / best, 1.005)
        assert_near(spread / miss, 1, 0.1 if gamma else 0.035)


def test_diagnostics_compare_like_with_like(seed):
    x = OCEAN.monthly_means(1000, 0, 3, seed=seed, members=8)
    model = x.nlim.fit("white-nlim", method="means", smoothing=3, pool="member")
    observed, modelled = model.distribution(seed=seed).variance
    assert_near(modelled / observed, 1, 0.05)
    observed, modelled = model.residuals().autocorrelation
    assert_near(modelled, observed, 0.03)
    observed, modelled = model.spectra(segment=48, seed=seed)[:, :12]
    assert_near(np.log(modelled / observed), 0, 0.12)
