"""The fit of coloured noise with seasons, against quadrature and a simulation in NumPy."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scatter import assert_near
from support import lenient

import enso_nlim as en
from enso_nlim.numerics.estimators import Forward, Integral, Means
from enso_nlim.numerics.fit.colored_seasons import ColoredSeasons, Products
from enso_nlim.numerics.fit.table import RowTable
from enso_nlim.numerics.sde.observation import Observation
from enso_nlim.numerics.sde.terms import Terms

pytestmark = lenient

DT = 1 / 12
HARMONICS = np.array([[0.3, 0.9, -0.3, 0.3], [-0.7, 0.4, 0.0, -0.4]])
"""The coefficients in log s² of cos ωt, sin ωt, cos 2ωt and sin 2ωt, for two variables."""
A = np.array([[-2.0, 1.0], [-1.2, -1.5]])
Q = np.diag([1.0, 0.4])


def waves(time):
    angle = 2 * np.pi * np.asarray(time)
    return np.array([np.cos(angle), np.sin(angle), np.cos(2 * angle), np.sin(2 * angle)])


def amplitude(time):
    """Return s (n, time), whose square has an annual mean of one."""
    annual_mean = np.exp(HARMONICS @ waves(np.arange(100) / 100)).mean(axis=1, keepdims=True)
    return np.sqrt(np.exp(HARMONICS @ waves(time)) / annual_mean)


def weights_on_noise(window, time):
    """Return the times around a residual, and the weights (2, n, time) on η of it and the next."""
    step = DT / 60
    reach = (window + 1) * DT / 2
    offsets = np.arange(-reach + step / 2, reach + DT, step)
    kernels = []
    for middle in (0, DT):
        inside = reach - np.abs(offsets - middle)
        kernel = np.clip(inside, 0, DT) if window else 1.0 * (inside > 0)
        kernels.append(kernel / kernel.sum())
    return offsets, np.array(kernels)[:, None] * amplitude(time + offsets)


def exact_products(window, gamma, times):
    """Return the mean products of the two residuals at each time, for 2Q = 1."""
    sums = []
    for time in times:
        offsets, u = weights_on_noise(window, time)
        covariance = np.exp(-np.abs(offsets[:, None] - offsets) / gamma) / (2 * gamma)
        sums.append(np.einsum("jia,kia->jki", u @ covariance, u))
    return Products(np.stack(sums, axis=-1), np.ones(len(times)))


def estimator_for(method, window):
    return method(Terms(2, (), harmonics=2), True, DT, observation=Observation(DT, window))


MONTHS = (np.arange(12) + 0.5) * DT
SAMPLINGS = [(Forward, 0), (Integral, 0), (Means, 0), (Means, 1), (Means, 3)]


@pytest.mark.parametrize("gamma", [0.004, 0.05, 0.4])
@pytest.mark.parametrize("method, window", SAMPLINGS)
def test_exact_products_give_the_true_seasons(method, window, gamma):
    seasons = ColoredSeasons(estimator_for(method, window), gamma, MONTHS)
    found = seasons.fit(exact_products(window, gamma, MONTHS))
    assert_allclose(found[:, 1:], HARMONICS, atol=0.002)
    assert_allclose(
        np.exp(found[:, :1] + found[:, 1:] @ waves(MONTHS)), amplitude(MONTHS) ** 2, 0.01
    )


@pytest.mark.parametrize("method, window", SAMPLINGS[1:])
def test_the_innovation_is_uncorrelated_with_earlier_noise(method, window):
    gamma = 0.15
    seasons = ColoredSeasons(estimator_for(method, window), gamma, MONTHS)
    weights = seasons.innovation_weights(np.column_stack([np.zeros(2), HARMONICS]))
    for month, time in enumerate(MONTHS):
        offsets, u = weights_on_noise(window, time)
        first, second = weights[..., month] * (u @ np.exp(-offsets / gamma))
        assert_allclose(first, -second, rtol=1e-3)


def test_q_allows_for_the_change_of_the_seasons_within_a_residual():
    gamma = 0.3
    estimator = estimator_for(Means, 3)
    seasons = ColoredSeasons(estimator, gamma, MONTHS)
    products = exact_products(3, gamma, MONTHS)
    plain = products.sums[0, 0].mean(axis=1) / estimator.residual_autocovariance(gamma, 1)
    assert (plain < 0.98).all()
    found = seasons.annual_mean_Q(np.diag(plain), seasons.fit(products), products)
    assert_allclose(found, np.eye(2), atol=0.002)


def simulate(gamma, seed, S=0.0, members=120, years=40):
    """Return snapshots and monthly means of dx/dt = A x + g s √(2Q) η, by Heun's method."""
    steps_per_month = 16
    spinup_months = 36
    dt = DT / steps_per_month
    rng = np.random.default_rng(seed)
    decay = np.exp(-dt / gamma)
    steps = (spinup_months + 12 * years) * steps_per_month
    s = amplitude((np.arange(steps) + 0.5) * dt - DT / 2).T  # t = 0 is the middle of January.

    def slope(x, noise):
        return x @ A.T + np.maximum(1 + S * x, 0.1) * noise

    path = np.zeros((steps + 1, members, 2))
    eta = np.zeros((members, 2))
    for k in range(steps):
        previous = eta
        eta = decay * eta + np.sqrt((1 - decay**2) / (2 * gamma)) * rng.normal(size=eta.shape)
        noise = s[k] * np.sqrt(2 * np.diag(Q)) * (previous + eta) / 2
        first = slope(path[k], noise)
        path[k + 1] = path[k] + dt * (first + slope(path[k] + dt * first, noise)) / 2

    snapshots = path[steps_per_month // 2 :: steps_per_month]
    means = ((path[1:] + path[:-1]) / 2).reshape(-1, steps_per_month, members, 2).mean(axis=1)
    coords = {"time": xr.date_range("1901", periods=12 * years, freq="MS"), "variable": ["u", "v"]}
    dims = ("time", "member", "variable")
    return [xr.DataArray(x[spinup_months:], coords, dims) for x in (snapshots, means)]


def fit(data, method, gamma, **options):
    options |= {"method": method, "gamma": gamma, "seasonal": 2, "pool": "member"}
    return data.nlim.fit("colored-lim", **options)


def harmonics_of(values):
    """Return the coefficients (..., 4) of the waves, from twelve months along the first axis."""
    return np.moveaxis(values, 0, -1) @ waves(np.arange(12) * DT).T / 6


def noise_harmonics(model):
    return harmonics_of(np.log(np.einsum("tii->ti", model.seasonal_cycle().Q.values)))


def assert_recovered(model, g=1.0):
    assert_near(noise_harmonics(model), HARMONICS, 0.07)
    assert_near(harmonics_of(model.seasonal_cycle().A.values)[..., :2], 0, 0.25)
    assert_near(np.diag(model.Q) / np.diag(Q), g**2, 0.1)


def test_the_seasons_of_the_noise_are_not_taken_for_drift(seed):
    snapshots, _ = simulate(0.25, seed)
    snapshots[40:45, ::3] = np.nan
    assert_recovered(fit(snapshots, "integral", 0.25))


@pytest.mark.parametrize("method, gamma", [(Forward, 0.05), (Integral, 0.25)])
def test_a_fit_solves_the_seasonal_equations(method, gamma):
    snapshots, _ = simulate(gamma, 0, members=2, years=15)
    snapshots[50:53, 0] = np.nan
    one_fit = fit(snapshots, method.name, gamma, refine=False)._fit("a test")
    system = one_fit.system
    estimator = estimator_for(method, 0)
    table = RowTable(estimator, one_fit.require_record("this test"))
    seasons = ColoredSeasons(estimator, gamma, table.time)
    residuals = np.array([table.residuals(system.theta, weight) for weight in (0, DT)])

    innovations = (seasons.innovation_weights(system.noise.log_variance) * residuals).sum(axis=0)
    psi = table.rows[estimator.layout.psi]
    moments = (innovations @ psi.T).reshape(system.theta.shape) / table.moments.count
    assert_allclose(moments[..., system.terms.state_columns], 0, atol=1e-7)

    products = seasons.sum_products(np.where(table.complete, residuals, np.nan))
    plain_Q = estimator.noise_from_residuals(table.moments, system.theta, gamma)
    assert_allclose(
        system.noise.Q, seasons.annual_mean_Q(plain_Q, system.noise.log_variance, products)
    )


@pytest.mark.slow
@pytest.mark.parametrize("gamma, members", [(0.02, 450), (0.25, 200)])
def test_means_and_running_means_give_the_seasons(gamma, members, seed):
    _, means = simulate(gamma, seed, members=members)
    assert_recovered(fit(means, "means", gamma))
    for center in (True, False):
        assert_recovered(fit(en.running_mean(means, months=3, center=center), "means", gamma))


@pytest.mark.slow
def test_state_dependent_noise_has_its_seasons_too(seed):
    snapshots, means = simulate(0.25, seed, S=0.3)
    for data, method in [(snapshots, "integral"), (means, "means")]:
        model = fit(data, method, 0.25, noise="state")
        g = 1 + 0.3 * data.mean(["time", "member"]).values  # A fitted g is one at the mean.
        assert_recovered(model, g)
        assert_near(model.S, np.diag(0.3 / g), 0.05)


@pytest.mark.slow
@pytest.mark.parametrize("gamma", [0.004, 0.25])
def test_a_model_refitted_to_its_own_run_keeps_its_seasons(gamma, seed):
    _, means = simulate(0.05, seed, members=12)
    model = fit(means, "means", gamma)
    run = model.simulate(100, members=60, seed=seed)
    assert_near(noise_harmonics(fit(run, "means", gamma)), noise_harmonics(model), 0.07)


def test_constraints_hold_with_a_memory_as_long_as_the_drift(raw):
    model = en.running_mean(raw).nlim.fit(
        "colored-nlim",
        gamma=1.0,
        seasonal=2,
        constraints="A[sst, d20] = 0.02",
        refine=False,
        wall=False,
    )
    cycle = model.seasonal_cycle()
    assert np.isfinite(cycle.A).all()
    assert_allclose(cycle.A.sel(variable="sst", variable_j="d20"), 0.02)


def test_the_seasons_make_the_residuals_rougher():
    gamma = 0.3
    estimator = estimator_for(Integral, 0)
    (first, cross), (_, second) = exact_products(0, gamma, MONTHS).sums.mean(axis=-1)
    c0, c1 = estimator.residual_autocovariance(gamma, 2)
    expected = (first - 2 * cross + second) / first / (2 * (c0 - c1) / c0)
    log_variance = np.column_stack([np.zeros(2), HARMONICS])
    found = ColoredSeasons(estimator, gamma, MONTHS).extra_roughness(log_variance)
    assert_allclose(found, expected, rtol=0.002)
