"""Measurement errors in the means method, in runs and in forecasts."""

import numpy as np
import pytest
import xarray as xr
from exact_means import covariance_of_errors, covariance_of_samples
from numpy.testing import assert_allclose
from scatter import assert_above, assert_below, assert_between, assert_near
from scipy import optimize
from support import fit_of, lenient
from systems import OCEAN

import enso_nlim as en
from enso_nlim.numerics.fit import measurement_error
from enso_nlim.numerics.fit.equations import MomentEquations
from enso_nlim.numerics.record import make_record

pytestmark = lenient

ERRORS = np.array([0.2, 0.1])
KNOWN = dict(zip(["x1", "x2"], ERRORS * OCEAN.scale, strict=True))


def with_errors(means, errors, seed, window=1):
    """Add errors, in the system's own units, and then take any running mean."""
    draws = np.random.default_rng(seed).normal(size=means.shape)
    x = means.copy(data=means.values + errors * OCEAN.scale * draws)
    return x.rolling(time=window, center=True).mean().dropna("time")


def record(system, years, gamma, seed, errors=ERRORS, window=1, members=1):
    options = {"members": members, "seed": seed, "dt": 1 / 288, "average": True}
    return with_errors(system.monthly_model(gamma).simulate(years, **options), errors, seed, window)


def fit(x, kind, **options):
    return x.nlim.fit(kind, method="means", **{"measurement_error": True} | options)


@pytest.mark.parametrize(
    "kind, window",
    [
        ("white-lim", 3),
        ("colored-lim", 1),
        ("white-nlim", 1),
        pytest.param("colored-nlim", 1, marks=pytest.mark.slow),
        pytest.param("colored-nlim", 3, marks=pytest.mark.slow),
    ],
)
def test_a_long_record_gives_the_system_and_its_errors(kind, window, seed):
    system = OCEAN if "nlim" in kind else OCEAN.linear
    gamma = 0.05 * ("colored" in kind)
    x = record(system, 2000, gamma, seed, window=window, members=8)
    model = fit(x, kind, smoothing=window, pool="member")
    assert_below(system.error(model, "A"), 0.035)
    assert_below(system.error(model, "Q"), 0.05)
    assert_near(model.gamma, gamma, 0.008)
    assert_near(model.measurement_error / OCEAN.scale, ERRORS, 0.006)


@pytest.mark.slow
def test_exact_data_give_about_no_error(seed):
    x = record(OCEAN.linear, 2000, 0.05, seed, errors=0, members=8)
    model = fit(x, "colored-lim", pool="member")
    assert_below((model.measurement_error / OCEAN.scale).max(), 0.03)
    assert_near(model.gamma, 0.05, 0.007)


@pytest.mark.slow
def test_known_errors_are_kept_and_bring_back_the_colour(seed):
    x = record(OCEAN.linear, 1000, 0.05, seed, members=8)
    assert fit(x, "colored-lim", pool="member", measurement_error=False).gamma == 0
    model = fit(x, "colored-lim", pool="member", measurement_error=KNOWN | {"x2": True})
    assert model.measurement_error[0] == pytest.approx(KNOWN["x1"])
    assert_near(model.measurement_error[1] / OCEAN.scale[1], ERRORS[1], 0.006)
    assert_near(model.gamma, 0.05, 0.009)


@pytest.mark.slow
def test_the_squares_of_large_errors_do_not_bias_the_drift(seed):
    """They would change the drift's mean slope by 3 · 0.3 · 0.4² = 0.14, through the cubic term."""
    truth = en.Model.from_coefficients(
        A=-1, Q=1.0, coefficients={"x1": {"x1^3": -0.3}}, time_unit="year"
    )
    means = truth.simulate(4000, members=32, interval=1 / 12, average=True, seed=seed)
    x = means.copy(data=means.values + np.random.default_rng(seed).normal(0, 0.4, means.shape))
    model = fit(x, "white-nlim", terms=["x1^3"], pool="member")
    states = means[0]
    miss = ((model.drift(states) - truth.drift(states)) * states).mean() / states.var()
    assert_near(miss, 0, 0.07)


@pytest.mark.slow
def test_errors_do_not_flatten_the_seasons_of_the_noise(seed):
    generator = np.random.default_rng(seed)
    time = (np.arange(12 * 12 * 60) + 0.5) / 144
    shocks = generator.normal(size=(len(time), 150)) * np.sqrt(2 / 144)
    path = shocks * np.exp(0.3 * np.cos(2 * np.pi * time))[:, None]
    for step in range(1, len(time)):
        path[step] += (1 - 2 / 144) * path[step - 1]
    means = path.reshape(-1, 12, 150, 1).mean(axis=1)
    dates = xr.date_range("1901", periods=len(means), freq="MS")
    x = xr.DataArray(means, {"time": dates}, ("time", "member", "variable"))
    x = x + generator.normal(0, 0.2, x.shape)
    Q = fit(x, "white-lim", seasonal=1, pool="member").seasonal_cycle(points=48).Q
    assert_near(np.log(Q.max() / Q.min()) / 2, 0.6, 0.13)


def test_the_scoring_finds_the_maximum_that_scipy_finds():
    x = record(OCEAN.linear, 45, 0.05, seed=1, errors=np.array([0.2, 0.0]))[0]
    own = fit_of(fit(x, "white-lim"))
    equations = MomentEquations(own.record, own.options)
    theta = equations.solve(0.0)
    found = measurement_error.fit(equations, equations.table, theta, 0.0)

    runs = np.lib.stride_tricks.sliding_window_view(equations.table.residuals(theta), 7, axis=1)
    runs = runs.transpose(1, 2, 0).reshape(-1, 14)
    A = theta[:, 0, :2]
    later, earlier = np.eye(7, 8, 1), np.eye(7, 8)
    G = np.kron(later, 12 * np.eye(2) - A / 2) - np.kron(earlier, 12 * np.eye(2) + A / 2)
    of_white_noise = 12 * (2 / 3 * np.eye(7) + (np.eye(7, k=1) + np.eye(7, k=-1)) / 6)

    def log_volume(entries):
        Q = entries[[0, 1, 1, 2]].reshape(2, 2)
        covariance = np.kron(of_white_noise, 2 * Q) + (G * np.tile(entries[3:], 8) / 100) @ G.T
        weights = np.linalg.solve(covariance[:12, :12], covariance[:12, 12:])
        errors = runs[:, 12:] - runs[:, :12] @ weights
        of_errors = covariance[12:, 12:] - covariance[12:, :12] @ weights
        misfit = np.trace(np.linalg.solve(of_errors, errors.T @ errors / len(errors))) - 2
        return (np.log(np.linalg.det(of_errors)) + misfit) / 2

    bounds = [(0.1, 9), (-0.3, 0.3), (0.1, 9), (0, 99), (0, 99)]
    best = optimize.minimize(log_volume, [1, 0, 1, 1, 1], bounds=bounds, tol=1e-14)
    assert found.log_volume == pytest.approx(best.fun, abs=1e-4)
    assert_allclose(found.Q[np.triu_indices(2)], best.x[:3], rtol=0.005, atol=1e-3)
    assert_allclose(found.error_variance, best.x[3:] / 100, rtol=0.01, atol=1e-9)
    assert found.error_variance[1] == 0  # The colour leaves this one less than no error.


@pytest.mark.parametrize("method", ["means", "likelihood"])
def test_an_error_that_cannot_be_told_from_the_signal_is_named(method):
    """The first variable forgets so fast that it looks like white error."""
    truth = en.Model.from_coefficients(
        A=np.diag([-20.0, -1]), Q=np.diag([20.0, 1]), time_unit="year"
    )
    x = truth.simulate(25, interval=1 / 12, average=3, seed=0)[0]
    notes = " ".join(x.nlim.fit("white-lim", method=method, measurement_error=True).notes)
    assert "'x1' cannot be told from its signal" in notes
    assert "without their running mean" in notes


@pytest.mark.parametrize("method", ["means", "likelihood"])
def test_a_clear_error_is_not_warned_of(method):
    x = record(OCEAN.linear, 100, 0, seed=0)[0]
    notes = x.nlim.fit("white-lim", method=method, measurement_error=True).notes
    assert "cannot be told" not in " ".join(notes)


@pytest.fixture(scope="module", params=[0, 1, 3])
def inexact(request):
    """A Colored-LIM with known errors, its record, and the window of its samples."""
    window = request.param
    x = record(OCEAN.linear, 30, 0.05, seed=1, window=max(window, 1))[0].drop_attrs(deep=False)
    options = {"gamma": 0.05, "smoothing": window, "measurement_error": KNOWN}
    return x.nlim.fit("colored-lim", method="likelihood", **options), x, window


def test_runs_have_the_errors_unless_an_averaging_is_asked_for(inexact, seed):
    model, _, window = inexact
    options = {"members": 50, "seed": seed, "dt": 1 / 72}
    errors = model.simulate(40, **options) - model.simulate(40, average=window or False, **options)
    for lag in range(4):
        shared = max(max(window, 1) - lag, 0) / max(window, 1) ** 2
        products = (errors * errors.shift(time=lag)).mean(["member", "time"])
        assert_near(products / model.measurement_error**2, shared, 0.05)
    assert_near(xr.corr(errors[..., 0], errors[..., 1]), 0, 0.05)


def test_a_run_in_chunks_has_the_same_errors(inexact):
    model, *_ = inexact
    chunked = model.simulate(3, members=3, seed=1, chunks={"time": 7, "member": 2})
    assert_allclose(chunked, model.simulate(3, members=3, seed=1))


def test_the_model_covariances_include_the_errors(inexact):
    model, _, window = inexact
    dense = covariance_of_samples(model, 5, window) + covariance_of_errors(model, 5, window)
    found = model.correlations(max_lag=4 / 12).K.sel(source="model")
    assert_allclose(found, dense[:, :2].reshape(5, 2, 2), rtol=2e-3)


def test_a_forecast_is_the_conditional_normal_of_the_measured_samples(inexact, seed):
    model, x, window = inexact
    past, leads = 12, 3
    dense = sum(
        part(model, past + leads, window) for part in (covariance_of_samples, covariance_of_errors)
    )
    known, future = slice(2 * past), slice(2 * past, None)
    gain = np.linalg.solve(dense[known, known], dense[known, future]).T
    departures = (x - x.mean("time"))[100 - past : 100].values.ravel()
    mean = x.mean("time").values + (gain @ departures).reshape(leads, 2)
    spread = np.sqrt(np.diag(dense[future, future] - gain @ dense[known, future])).reshape(leads, 2)

    options = {"init": x.time.values[99], "leads": leads}
    assert_allclose((model.forecast(x, **options)[0] - mean) / spread, 0, atol=0.05)
    members = model.forecast(x, members=40_000, seed=seed, **options)[0]
    assert_near(members.std("member") / spread, 1, 0.05)


def test_the_residuals_are_expected_to_be_as_rough_as_they_are(seed):
    x = record(OCEAN.linear, 1500, 0.05, seed)[0]
    observed, expected = fit(x, "colored-lim").residuals(lags=3).autocorrelation
    assert_near(observed - expected, 0, 0.035)


@pytest.mark.slow
def test_the_intervals_are_as_wide_as_the_scatter_of_the_fits(seed):
    fits = fit(record(OCEAN.linear, 60, 0, seed, members=80), "white-lim")
    bounds = fits.isel(member=slice(8)).uncertainty(samples=200)
    for name in ("Q", "measurement_error"):
        half_width = bounds[name].diff("bound").mean(["member", "bound"]) / 2
        assert_between((half_width / 1.645 / getattr(fits, name).std("member")).mean(), 0.7, 1.4)
    middle = bounds.measurement_error.mean("bound") / fits.measurement_error[:8]
    assert_near(middle.mean(), 1, 0.08)


@pytest.mark.slow
def test_the_test_of_colour_sees_through_the_errors(seed):
    x = record(OCEAN.linear, 1500, 0.06, seed)[0]
    assert_above(fit(x, "white-lim").noise_test(samples=19).statistic, 10)
    assert fit(x, "white-lim", measurement_error=False).noise_test(samples=19).statistic < 1


@pytest.mark.slow
def test_errors_that_swamp_a_smooth_signal_are_named(seed):
    x = record(OCEAN.linear, 500, 0.4, seed, errors=np.array([0.35, 0.35]), members=4)
    model = fit(x, "colored-lim", pool="member")
    assert "γ and Q are probably too small" in " ".join(model.notes)
    assert_near(model.gamma / 0.4, 0.92, 0.25)


def test_the_moment_equations_of_inexact_snapshots_are_unbiased(seed):
    run = OCEAN.linear.monthly_model().simulate(3000, members=8, seed=seed)
    x = with_errors(run, np.array([0.3, 0.3]), seed)
    own = fit_of(x[0, :300].nlim.fit("white-lim", method="likelihood", measurement_error=True))
    whole = make_record(x.values, 1 / 12, 0, ["x1", "x2"])
    A = MomentEquations(whole, own.options).solve(0.0)[:, 0, :2]
    assert_near(np.trace(A), np.trace(OCEAN.A), 0.1)


@pytest.mark.parametrize("stretch, length", [(None, 30), (40, 15)])
def test_runs_grow_with_the_record_unless_gaps_would_break_too_many(stretch, length):
    """A stretch of 39 samples has 35 stencils, and so 29 runs of 7 and 21 runs of 15."""
    x = record(OCEAN.linear, 2000, 0, seed=0)[0].copy()
    if stretch:
        x[::stretch] = np.nan
    own = fit_of(fit(x, "white-lim"))
    assert (
        measurement_error._choose_runs(MomentEquations(own.record, own.options).table)[0] == length
    )
