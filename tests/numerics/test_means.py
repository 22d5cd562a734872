"""The estimator for time means, and models that know how they were observed."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate
from support import LINEAR_OCEAN, OCEAN, assert_same_fit, dated, error, lenient, monthly_means

import enso_nlim as en
from enso_nlim.numerics.sde.observation import Observation


def known(system, gamma=0.0):
    return en.Model.from_coefficients(**system, gamma=gamma, time_unit="year", interval=1 / 12)


@pytest.mark.parametrize("window", [1, 3])
@pytest.mark.parametrize("gamma", [0, 0.1])
def test_a_known_system(gamma, window):
    x = monthly_means(OCEAN, 8000, gamma, window)
    model = x.nlim.fit("colored-nlim", method="means", smoothing=window)
    errors = [error(getattr(model, name), OCEAN[name]) for name in "AQB"]
    assert np.all(np.array(errors) < [0.03, 0.04, 0.1]) and abs(model.gamma - gamma) < 0.01


@lenient
def test_many_terms_do_not_hide_a_short_memory():
    runs = known(OCEAN, 0.025).simulate(43, members=12, average=True, dt=1 / 240, seed=0)
    gammas = runs.nlim.fit("colored-nlim", method="means", wall=False, degree=3).gamma
    assert (gammas > 0).all() and gammas.median() == pytest.approx(0.025, abs=0.005)


def test_the_mean_of_a_product_leaves_no_bias():
    """Uncorrected, B errs by 7 % here and C by 10 %. Sampling alone gives about 2.5 %."""
    runs = known(OCEAN).simulate(3000, members=32, average=5, seed=0)
    model = runs.nlim.fit("white-nlim", method="means", pool="member")
    assert error(model.B, OCEAN["B"]) < 0.04 and error(model.C, OCEAN["C"]) < 0.04


@lenient
@pytest.mark.parametrize(("step", "rates"), [(0.25, 1), (1, 0.5)])
def test_seasonal_and_annual_means(step, rates):
    system = {name: rates * values for name, values in LINEAR_OCEAN.items()}
    x = known(system).simulate(30_000 * step, interval=step, average=True, dt=step / 20, seed=0)[0]
    model = x.nlim.fit("white-lim", method="means")
    assert error(model.A, system["A"]) < 0.03 and error(model.Q, system["Q"]) < 0.04


def test_annual_means_of_a_fast_system_warn():
    x = known({"A": [[-5.0]], "Q": [[1.0]]}).simulate(150, interval=1, average=True, seed=0)[0]
    with pytest.warns(en.NlimWarning) as caught:
        x.nlim.fit("white-lim", method="means")
    assert any("instruments are weak" in str(warning.message) for warning in caught)


@given(st.integers(1, 5), st.floats(0.05, 5), st.integers(0, 4))
def test_the_residuals_memory_is_its_integral(window, gamma, lag):
    step = 0.01
    time = np.arange(0, window + 1, step) + step / 2
    kernel = np.minimum(np.minimum(time, window + 1 - time), 1) / window
    covariance = np.exp(-np.abs(time[:, None] - time + lag) / gamma) / (2 * gamma)
    expected = kernel @ covariance @ kernel * step**2
    found = Observation(1.0, window).noise_memory(gamma, lag + 1)[lag]
    assert found == pytest.approx(expected, rel=0.01, abs=1e-4)


def test_exact_correlations_are_averaged():
    x = known({"A": [[-3.0]], "Q": [[3.0]]}).simulate(200, average=3, seed=0)[0]
    model = x.nlim.fit("white-lim", method="means")
    a, q, span = -model.A.item(), model.Q.item(), 0.25
    K = model.correlations(max_lag=0.5).K.sel(source="model").squeeze()

    def weighted(s, lag):
        return (span - abs(s)) / span**2 * q / a * np.exp(-a * abs(lag + s))

    expected = [integrate.quad(weighted, -span, span, (lag,))[0] for lag in K.lag.values]
    np.testing.assert_allclose(K, expected, rtol=1e-3)


@pytest.mark.parametrize("window", [1, 2, 3])
def test_a_run_of_means_is_the_mean_of_its_snapshots(window, raw):
    model = raw.nlim.fit("white-nlim", seasonal=1, method="means")
    options = {"seed": 0, "dt": 1 / 96, "members": 3}
    whole = model.simulate(4, average=window, **options)
    pieces = model.simulate(4, average=window, chunks={"time": 5, "member": 2}, **options)
    np.testing.assert_allclose(whole, pieces, atol=1e-9)
    model, options["initial"] = known(OCEAN), [1, 0]
    path = model.simulate(2, interval=1 / 96, **options).values
    means = ((path[:, 1:] + path[:, :-1]) / 2)[:, :184].reshape(3, 23, 8, 2).mean(axis=2)
    expected = np.mean([means[:, k : k + 24 - window] for k in range(window)], axis=0)
    np.testing.assert_allclose(model.simulate(2, average=window, **options)[:, window:], expected)


def test_the_window_comes_from_the_history(raw):
    for center, word in ((True, "centred"), (False, "trailing")):
        x = en.preprocess(raw, center=center)
        model = x.nlim.fit("white-lim", method="means")
        assert f"{word} means over 3" in repr(model) and not model.notes
        assert "method='means'" in x.nlim.fit("white-lim").notes[0]
    bare = xr.DataArray(x.values, x.coords, x.dims)
    assert bare.nlim.fit("white-lim").notes == ()
    given = bare.nlim.fit("white-lim", method="means", smoothing=3)
    assert error(given.A, model.A.values) < 0.01
    with pytest.raises(ValueError, match="2 running means"):
        en.running_mean(x).nlim.fit("white-lim", method="means")
    with pytest.raises(ValueError, match="smoothing is an option"):
        x.nlim.fit("white-lim", smoothing=3)


def test_a_run_has_only_its_own_averaging(enso):
    model = enso.nlim.fit("white-lim", method="means")
    for average, seen in ((None, "centred means over 3"), (True, "means over each interval")):
        run = model.simulate(2000, average=average, seed=0)[0]
        again = run.nlim.fit("white-lim", method="means")
        assert seen in repr(again) and error(again.Q, model.Q.values) < 0.05
    assert model.simulate(50, average=False, seed=0)[0].nlim.fit("white-lim").notes == ()


@pytest.mark.parametrize("center", [True, False])
def test_seasons_gaps_and_members(raw, center):
    truth = raw.nlim.fit("white-lim", method="means", seasonal=1)
    runs = truth.simulate(500, members=12, seed=0, start="1701-01")
    runs[:, 50::97] = np.nan
    model = en.running_mean(runs, center=center).nlim.fit
    with pytest.warns(en.NlimWarning, match="missing"):
        found = model("white-lim", method="means", seasonal=1, pool="member").seasonal_cycle()
    expected, scale = truth.seasonal_cycle(), raw.to_dataarray().std("time").values
    assert (
        error(found.A * scale / scale[:, None], (expected.A * scale / scale[:, None]).values) < 0.05
    )
    assert error(found.Q[:, 0, 0], expected.Q[:, 0, 0].values) < 0.05


def test_units_and_offsets_do_not_matter(raw):
    a, b = (x.nlim.fit("colored-nlim", method="means") for x in (raw, 100 * raw + 273))
    assert b.gamma == pytest.approx(a.gamma.item(), rel=1e-6)
    np.testing.assert_allclose(100 * b.B, a.B, rtol=1e-4, atol=1e-8)


@lenient
def test_a_batch_is_its_fits():
    data = en.datasets.cmip6_indices().isel(model=[0, 1])
    options = {"method": "means", "constraints": "A[d20, d20] = -1", "shrink": 0.01}
    batch = data.chunk(model=1).nlim.fit("colored-lim", **options)
    assert_same_fit(batch.isel(model=1), data.isel(model=1).nlim.fit("colored-lim", **options))


@pytest.mark.parametrize(("gamma", "window"), [(0, 1), (0, 3), (0.1, 1), (0.1, 3)])
def test_a_forecast_is_as_good_as_a_regression_on_the_past(gamma, window):
    x = monthly_means(LINEAR_OCEAN, 1500, gamma, window)
    kind = "colored-lim" if gamma else "white-lim"
    model = x.nlim.fit(kind, method="means", smoothing=window, gamma=gamma or None)
    forecast, values = model.forecast(x, leads=4).values, x.values
    members = model.forecast(x[:400], leads=4, members=100)[20:]
    past = np.hstack([values[20 - k : -4 - k] for k in range(10)])
    for lead in (1, 2, 4):
        truth = values[20 + lead : len(values) - 4 + lead]
        best = (truth - past @ np.linalg.lstsq(past, truth)[0]).std()
        miss = (forecast[20:-4, lead - 1] - truth).std()
        spread = np.sqrt(members.sel(lead=lead).var("member", ddof=1).mean())
        assert miss < 1.04 * best and spread == pytest.approx(miss, rel=0.1)


def test_diagnostics_compare_like_with_like():
    model = monthly_means(OCEAN, 2000, 0, 3).nlim.fit("white-nlim", method="means", smoothing=3)
    for both in (model.distribution().variance, model.residuals().autocorrelation):
        np.testing.assert_allclose(*both, rtol=0.05, atol=0.03)
    assert abs(np.log(np.divide(*model.spectra(segment=48)[:, :12].values))).max() < 0.25


@pytest.mark.slow
@lenient
@pytest.mark.parametrize("method", ["means", "integral"])
def test_intervals_cover_when_gamma_is_selected(method):
    truth = known(LINEAR_OCEAN, 0.1)
    runs = truth.simulate(43, members=60, seed=0, average=method == "means", dt=1 / 144)
    bounds = runs.nlim.fit("colored-lim", method=method).uncertainty(samples=100)
    for name in ("A", "Q", "gamma"):
        true = getattr(truth, name)
        assert 0.8 < ((bounds[name][..., 0] <= true) & (true <= bounds[name][..., 1])).mean() < 0.98


def test_the_noise_test_has_its_size_and_its_power():
    def p_values(gamma, count):
        runs = known(LINEAR_OCEAN, gamma).simulate(
            30, members=count, average=True, dt=1 / 240, seed=0
        )
        runs = xr.concat([dated(run.values) for run in runs], "member").assign_attrs(runs.attrs)
        return runs.nlim.fit("white-lim", method="means").noise_test(samples=19).p_value

    assert (p_values(0, 30) <= 0.1).mean() < 0.25 and (p_values(0.04, 5) <= 0.05).all()
