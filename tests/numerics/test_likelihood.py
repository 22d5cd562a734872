"""The exact likelihood and the smoother, against dense multivariate normal distributions."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from exact_means import covariance_of_errors, covariance_of_samples
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scatter import assert_below, assert_between, assert_near
from scipy import stats
from support import fit_of, lenient
from systems import OCEAN

import enso_nlim as en
from enso_nlim.numerics.fit import maximum_likelihood
from enso_nlim.numerics.fit.likelihood_surface import Surface
from enso_nlim.numerics.sde.state_space import RUNNING_MEAN_ERROR

pytestmark = lenient

LIM = OCEAN.linear
ERRORS = np.array([0.15, 0.1]) * LIM.scale
KNOWN = {"x1": ERRORS[0], "x2": ERRORS[1]}


def measured(years, gamma=0.05, window=1, *, seed, members=1):
    """Return monthly samples (member, time, variable) without their errors, and with them."""
    options = {"members": members, "seed": seed, "dt": 1 / 288, "average": window > 0}
    exact = LIM.monthly_model(gamma).simulate(years, **options)
    noisy = exact + ERRORS * np.random.default_rng(seed).normal(size=exact.shape)
    if window > 1:
        exact, noisy = (
            x.rolling(time=window, center=True, min_periods=1).mean() for x in (exact, noisy)
        )
    return exact, noisy


def short_record(window):
    x = measured(6, window=window, seed=1)[1][0].copy()
    x[:15, 1] = x[30:33, 0] = x[50] = np.nan
    return x


def usable_values(x, window):
    """Return the flattened values, without those of a running mean that touch a gap or an end."""
    if window > 1:
        x = x.where(x.rolling(time=window, center=True).count() == window)
    return x.values.ravel()


def dense_covariances(model, x, window):
    """Return the covariance of the exact samples, and that of the measured ones."""
    exact = covariance_of_samples(model, len(x), window)
    nugget = RUNNING_MEAN_ERROR * (window > 1) * np.tile(x.var("time"), len(x))
    return exact, exact + covariance_of_errors(model, len(x), window) + np.diag(nugget)


@pytest.mark.parametrize("window", [0, 1, 3])
@pytest.mark.parametrize("gamma", [0, 0.07])
def test_the_likelihood_and_the_smoother_are_those_of_a_dense_normal(window, gamma):
    x = short_record(window)
    options = {"gamma": gamma or None, "smoothing": window, "measurement_error": KNOWN}
    model = x.nlim.fit("colored-lim" if gamma else "white-lim", method="likelihood", **options)
    values = usable_values(x, window)
    seen = ~np.isnan(values)
    mean = np.tile(x.mean("time"), len(x))
    exact, covariance = dense_covariances(model, x, window)
    covariance = covariance[np.ix_(seen, seen)]

    expected = stats.multivariate_normal(mean[seen], covariance).logpdf(values[seen])
    assert model.info.log_likelihood.item() == pytest.approx(expected, abs=1e-5)
    assert model.info.aic.item() == pytest.approx(2 * (4 + 3 + 2) - 2 * expected, abs=1e-4)

    gain = np.linalg.solve(covariance, exact[seen]).T
    found = model.reconstruct(x)
    assert_allclose(found["mean"].values.ravel(), mean + gain @ (values - mean)[seen], atol=1e-5)
    assert_allclose(
        found["std"].values.ravel() ** 2, np.diag(exact - gain @ exact[seen]), rtol=1e-5
    )


@settings(max_examples=6)
@given(st.sampled_from([0, 1, 3]), st.sampled_from([0.0, None]), st.integers(0, 99))
def test_the_gradient_is_the_slope_of_the_likelihood(window, gamma, draw):
    x = short_record(window)
    fit = fit_of(
        x.nlim.fit("white-lim", method="likelihood", smoothing=window, measurement_error=KNOWN)
    )
    options = replace(fit.options, gamma=gamma, measurement_error=(None, None))
    surface = Surface(fit.record, options, fit.system.with_noise(gamma=0.0 if gamma == 0 else 0.03))
    point, direction = np.random.default_rng(draw).uniform(0.01, 0.3, (2, surface.size))
    change = surface(point + 1e-4 * direction)[0] - surface(point - 1e-4 * direction)[0]
    assert surface(point)[1] @ direction == pytest.approx(change / 2e-4, rel=1e-5, abs=1e-5)


def test_the_fit_is_the_maximum_of_an_autoregression():
    """One variable's snapshots are an AR(1), whose exact likelihood has a closed form."""
    x = measured(30, gamma=0, window=0, seed=2)[0][0, :, :1]
    model = x.nlim.fit("white-lim", method="likelihood")
    y = (x - x.mean()).values[:, 0]
    memory = np.linspace(0.5, 0.999, 100_000)
    squares = (1 - memory**2) * y[0] ** 2 + y[1:] @ y[1:]
    squares += memory**2 * (y[:-1] @ y[:-1]) - 2 * memory * (y[1:] @ y[:-1])
    best = memory[np.argmax(np.log(1 - memory**2) - len(y) * np.log(squares))]
    assert model.A.item() == pytest.approx(12 * np.log(best), abs=0.005)


def test_pooled_members_add_their_likelihoods():
    x = measured(8, seed=3)[1]
    options = {"method": "likelihood", "smoothing": 1, "measurement_error": True}
    single = x[0].nlim.fit("colored-lim", **options)
    double = xr.concat([x, x], "member").nlim.fit("colored-lim", pool="member", **options)
    assert double.info.log_likelihood == pytest.approx(
        2 * single.info.log_likelihood.item(), abs=1e-3
    )
    assert single.info.aic + 2 * single.info.log_likelihood == pytest.approx(
        2 * (4 + 3 + 2 + 1 + 2)
    )


@pytest.mark.slow
def test_a_long_and_a_short_record_give_the_system_and_fill_each_other(seed):
    exact, x = (run[0].copy() for run in measured(1200, seed=seed))
    x[: 12 * 400, 1] = np.nan
    x.values[np.random.default_rng(seed).random(x.shape) < 0.1] = np.nan
    model = x.nlim.fit("colored-lim", method="likelihood", smoothing=1, measurement_error=True)
    assert_below(LIM.error(model, "A"), 0.13)
    assert_below(LIM.error(model, "Q"), 0.13)
    assert_near(model.gamma, 0.05, 0.018)
    assert_near(model.measurement_error / LIM.scale, ERRORS / LIM.scale, 0.017)

    found = model.reconstruct(x)
    is_covered = abs(found["mean"] - exact) < 1.645 * found["std"]
    assert_near(is_covered[: 12 * 400, 1].mean(), 0.9, 0.05)
    assert_near(is_covered[12 * 400 :].mean(), 0.9, 0.025)


def test_white_noise_gives_a_gamma_of_exactly_zero():
    x = measured(40, gamma=0, seed=4)[1][0]  # Its errors make it rougher than any white noise.
    options = {"method": "likelihood", "smoothing": 1}
    white, colored = (x.nlim.fit(kind, **options) for kind in ("white-lim", "colored-lim"))
    assert colored.gamma == 0
    assert colored.info.aic.item() == pytest.approx(white.info.aic.item() + 2, abs=1e-3)


def test_a_fit_that_has_not_converged_says_so(monkeypatch):
    monkeypatch.setattr(maximum_likelihood, "_ITERATIONS_BY_ROUND", (2,))
    with pytest.warns(en.NlimWarning, match="has not converged"):
        short_record(1).nlim.fit("colored-lim", method="likelihood", smoothing=1)


def test_a_gamma_at_the_end_of_its_range_says_so():
    x = measured(40, gamma=0.3, seed=5)[0][0]
    with pytest.warns(en.NlimWarning, match="end of the searched range"):
        model = x.nlim.fit("colored-lim", method="likelihood", smoothing=1, window=0.05)
    assert model.gamma == pytest.approx(0.05)


@pytest.mark.slow
def test_the_interval_of_gamma_ends_where_the_likelihood_ratio_says():
    x = measured(150, seed=6)[1][0]
    options = {"method": "likelihood", "smoothing": 1, "measurement_error": True}
    model = x.nlim.fit("colored-lim", **options)
    for gamma in model.uncertainty(samples=100).gamma.values:
        at_end = x.nlim.fit("colored-lim", gamma=gamma, **options)
        ratio = 2 * (model.info.log_likelihood - at_end.info.log_likelihood).item()
        assert ratio == pytest.approx(stats.chi2.ppf(0.9, 1), rel=0.12)


def test_the_intervals_of_an_autoregression_are_those_of_theory(seed):
    x = measured(400, gamma=0, window=0, seed=seed)[0][0, :, :1]
    model = x.nlim.fit("white-lim", method="likelihood")
    bounds = model.uncertainty(samples=2000, seed=seed)
    memory = np.exp(model.A.item() / 12)
    error_of_A = 12 * np.sqrt((1 - memory**2) / len(x)) / memory
    assert_near(np.ptp(bounds.A.values) / (2 * 1.645 * error_of_A), 1, 0.11)
    assert_near(np.ptp(np.log(bounds.Q.values)) / (2 * 1.645 * np.sqrt(2 / len(x))), 1.02, 0.11)


@pytest.mark.slow
def test_the_intervals_are_as_wide_as_the_scatter_of_the_fits(seed):
    x = measured(60, seed=seed, members=40)[1]
    fits = x.nlim.fit("colored-lim", method="likelihood", smoothing=1, measurement_error=True)
    bounds = fits.isel(member=slice(6)).uncertainty(samples=300)
    for name in ("A", "Q", "measurement_error"):
        half_width = bounds[name].diff("bound").mean(["member", "bound"]) / 2
        assert_between((half_width / 1.645 / getattr(fits, name).std("member")).mean(), 0.55, 1.7)
