"""Each estimator's equations, written out in plain NumPy as the paper or the manual has them."""

import numpy as np
import pytest
import xarray as xr
from scipy import linalg
from support import fit_of, lenient
from theory import weights_for_a_random_walk

import enso_nlim as en
from enso_nlim.numerics.fit.equations import MomentEquations

pytestmark = lenient

DT = 1 / 12
UNREFINED = {"refine": False, "wall": False}


@pytest.fixture(scope="module")
def data():
    """Three standardised series that start in May."""
    indices = en.datasets.oras5_indices(modes=True)[["sst", "d20", "IOD"]]
    return en.rescale(indices.isel(time=slice(4, None))).to_dataarray().T.drop_attrs()


def terms(x):
    """φ = (x_j x_k for j ≤ k, x, 1) of states (time, variable)."""
    j, k = np.triu_indices(x.shape[1])
    return np.column_stack([x[:, j] * x[:, k], x, np.ones(len(x))])


def theta_of(model):
    j, k = np.triu_indices(len(model.variables))
    return np.column_stack([model.B.values[:, j, k], model.A, model.C])


def lagged_mean(later, now, lag):
    """⟨later(t + lag) now(t)ᵀ⟩ over the pairs that exist."""
    return np.nanmean(later[lag:, :, None] * now[: len(now) - lag, None], axis=0)


def instrumental_regression(target, regressors, instruments):
    """The Θ for which target − Θ regressors is orthogonal to the instruments."""
    return np.linalg.solve(instruments.T @ regressors, instruments.T @ target).T


def papers_moments(x):
    """G, G′, D′ and D″, in which the equation for φ = 1 is the mean balance."""
    n = x.shape[1]
    phi = terms(x)
    D0, D1, D2 = (lagged_mean(x, phi, lag) for lag in range(3))
    G_slope = np.zeros((phi.shape[1],) * 2)
    for row, (j, k) in enumerate(zip(*np.triu_indices(n), strict=True)):
        for moving, held in ((j, k), (k, j)):  # The paper's Sym(M′) and Sym(S′).
            ends = [lagged_mean(x[:, [moving]], x[:, [held]] * phi, lag)[0] for lag in (0, 1)]
            G_slope[row] += (ends[1] - ends[0]) / DT
    D_slope = (D1 - D0) / DT
    D_curvature = (D2 - 2 * D1 + D0) / DT**2
    G_slope[-n - 1 : -1] = D_slope
    for derivative in (G_slope, D_slope, D_curvature):
        derivative[:, -1] = 0
    return lagged_mean(phi, phi, 0), G_slope, D_slope, D_curvature


@pytest.mark.parametrize("gamma", [0, 0.07])
def test_the_papers_nlims(data, gamma):
    G, G_slope, D_slope, D_curvature = papers_moments(data.values)
    theta = (D_slope + gamma * D_curvature) @ np.linalg.inv(G + gamma * G_slope)
    Z = D_slope - theta @ G
    Q = Z[:, -4:-1] - gamma * Z @ theta.T if gamma else -D_slope[:, -4:-1]
    kind = "colored-nlim" if gamma else "white-nlim"
    model = data.nlim.fit(kind, gamma=gamma or None, **UNREFINED)
    np.testing.assert_allclose(theta_of(model), theta, atol=1e-9)
    np.testing.assert_allclose(model.Q0, (Q + Q.T) / 2, atol=1e-9)


@pytest.mark.parametrize("gamma", [0, 0.07])
def test_the_papers_lims_with_a_gap(data, gamma):
    gapped = data.where(data.time.dt.year != 2000)
    x = (gapped - gapped.mean("time")).values
    K0, K1, K2 = (lagged_mean(x, x, lag) for lag in range(3))
    slope = (K1 - K0) / DT
    curvature = (K2 - 2 * K1 + K0) / DT**2
    A = (slope + gamma * curvature) @ np.linalg.inv(K0 + gamma * slope)
    model = gapped.nlim.fit("colored-lim" if gamma else "white-lim", gamma=gamma or None)
    np.testing.assert_allclose(model.A, A, atol=1e-9)
    balance = A @ K0 + model.Q.values @ np.linalg.inv(np.eye(3) - gamma * A).T
    np.testing.assert_allclose(balance + balance.T, 0, atol=1e-9)


@pytest.mark.parametrize(
    "count, length, matched", [(4, 95, True), (2, 95, True), (4, 110, False), (1, 95, False)]
)
def test_short_pieces_use_the_same_samples_at_each_lag(data, count, length, matched):
    """One unbroken record keeps the paper's definition, however short it is."""
    pieces = data.values[: count * length].reshape(count, length, 3)
    pieces = pieces - pieces.mean(axis=(0, 1))
    x = xr.DataArray(pieces, {"time": DT * np.arange(length)}, ("member", "time", "variable"))
    now = pieces[:, :-1].reshape(-1, 3)
    later = pieces[:, 1:].reshape(-1, 3)
    counted = now if matched else pieces.reshape(-1, 3)
    green = later.T @ now / len(now) @ np.linalg.inv(counted.T @ counted / len(counted))
    np.testing.assert_allclose(x.nlim.fit("white-lim", pool="member").A, (green - np.eye(3)) / DT)


def test_forward_differences_with_seasons_and_colour(data):
    """ψ = h(t) φ(x) is taken at the middle of each step, and its change by the product rule."""
    x = data.values[:, :1]
    gamma = 0.06
    velocity = np.diff(x, axis=0) / DT

    def with_seasons(phi, steps):
        angle = 2 * np.pi * DT * (4 + steps + np.arange(len(phi)))[:, None]
        return np.hstack([phi, phi * np.cos(angle), phi * np.sin(angle)])

    phi = terms(x)[:-2]
    change = np.column_stack([2 * x[:-1] * velocity, velocity, 0 * velocity])[:-1]
    psi = with_seasons(phi, 0.5)
    psi_slope = (with_seasons(phi + DT * change, 1.5) - psi) / DT
    target = velocity[:-1] + gamma * np.diff(velocity, axis=0) / DT
    theta = instrumental_regression(target, psi + gamma * psi_slope, psi).reshape(3, 3)
    model = data[:, :1].nlim.fit("colored-nlim", gamma=gamma, seasonal=1, **UNREFINED)
    # The fit goes on from this solution, to allow for the seasons of the noise.
    fit = fit_of(model)
    solution = MomentEquations(fit.record, fit.options).solve(gamma)
    np.testing.assert_allclose(solution[0], theta)


def test_the_white_integral_method(data):
    x = data.values
    phi = terms(x)
    velocity = np.diff(x, axis=0) / DT
    average = (phi[1:] + phi[:-1]) / 2
    theta = instrumental_regression(velocity, average, phi[:-1])
    residuals = velocity - average @ theta.T
    model = data.nlim.fit("white-nlim", method="integral", **UNREFINED)
    np.testing.assert_allclose(theta_of(model), theta, atol=1e-9)
    np.testing.assert_allclose(model.Q, residuals.T @ residuals / len(residuals) * DT / 2)


def test_the_coloured_integral_method(data):
    x = data.values
    gamma = 0.07
    u = DT / gamma
    rho = np.exp(-u)
    stencils = np.lib.stride_tricks.sliding_window_view(terms(x), 4, axis=0)
    first = stencils @ np.array([9, 19, -5, 1]) / 24
    second = stencils @ np.array([-1, 13, 13, -1]) / 24
    velocity = np.diff(x, axis=0)[:-1] / DT
    target = velocity[1:] - rho * velocity[:-1]
    theta = instrumental_regression(target, second - rho * first, stencils[..., 0])
    residuals = velocity[:-1] - first @ theta.T
    Q = residuals.T @ residuals / len(residuals) * gamma * u**2 / (2 * (u - 1 + rho))
    model = data.nlim.fit("colored-nlim", gamma=gamma, method="integral", **UNREFINED)
    np.testing.assert_allclose(theta_of(model), theta, atol=1e-9)
    np.testing.assert_allclose(model.Q0, Q)


@pytest.mark.parametrize("window", [1, 2])
@pytest.mark.parametrize("gamma", [0, 0.07])
def test_the_means_method(data, window, gamma):
    """A LIM this slow needs no correction, so its drift is the plain instrumental regression."""
    smoothed = data[:, :2].rolling(time=window).mean()[window - 1 :]
    y = (smoothed - smoothed.mean("time")).values
    a, b, c = weights_for_a_random_walk(window)
    instruments = a * y[2:] + b * y[1:-1] + c * y[:-2]
    velocity = np.diff(y, axis=0)[window + 2 :] / DT
    average = (y[1:] + y[:-1])[window + 2 :] / 2
    if gamma:
        rho = np.exp(-DT / gamma)
        velocity = velocity[1:] - rho * velocity[:-1]
        average = average[1:] - rho * average[:-1]
    A = instrumental_regression(velocity, average, instruments[: len(velocity)])
    assert abs(np.linalg.eigvals(A)).max() * DT < 0.3
    kind = "colored-lim" if gamma else "white-lim"
    model = smoothed.nlim.fit(kind, gamma=gamma or None, method="means", smoothing=window)
    np.testing.assert_allclose(model.A, A, atol=2e-3)


def test_the_short_windows_beside_a_gap_are_not_used(raw):
    """A centred mean lacks a month there. The instruments may have it, but the residuals not."""
    smoothed = en.running_mean(raw.where(raw.time != raw.time[200]))
    spoiled = smoothed.copy(deep=True)
    spoiled.sst[[199, -1]] += [3, -3]  # The mean stays.
    first, second = (x.nlim.fit("white-lim", method="means") for x in (smoothed, spoiled))
    np.testing.assert_allclose(second.A, first.A)
    np.testing.assert_allclose(second.Q, first.Q)


def test_trailing_and_centred_means_have_the_same_seasons(raw):
    """They are the same numbers, with stamps a month apart."""
    centred = en.running_mean(raw).isel(time=slice(1, -1))
    trailing = en.running_mean(raw, center=False).isel(time=slice(2, -1))
    first, second = (
        x.nlim.fit("white-lim", method="means", seasonal=1).seasonal_cycle()
        for x in (centred, trailing)
    )
    scale = raw.to_dataarray().std("time").values
    np.testing.assert_allclose((second.A - first.A) * scale / scale[:, None], 0, atol=0.1)
    np.testing.assert_allclose(second.Q[:, 0, 0], first.Q[:, 0, 0], rtol=0.05)


def test_few_variables_keep_the_equations_of_the_products_that_are_left_out(data):
    """With colour, the forward method then solves more equations than it has unknowns."""
    gamma = 0.07
    x = data[:, :2]
    G, G_slope, D_slope, D_curvature = papers_moments(x.values)
    whiten = linalg.inv(linalg.sqrtm(G))
    kept = [1, 3, 4, 5]
    left = (G + gamma * G_slope)[kept] @ whiten
    theta = np.linalg.lstsq(left.T, ((D_slope + gamma * D_curvature) @ whiten).T)[0].T
    model = x.nlim.fit("colored-nlim", gamma=gamma, terms="sst*d20", **UNREFINED)
    np.testing.assert_allclose(theta_of(model)[:, kept], theta)


def test_the_noise_of_logm_builds_up_its_residuals(data):
    """Over the lag τ, the residuals' covariance is K − exp(Aτ) K exp(Aτ)ᵀ for the K of that Q."""
    x = data.values
    bounds = data.nlim.fit("white-lim", method="logm", lag=3).uncertainty(samples=200, level=0.01)
    green = np.linalg.lstsq(x[:-3], x[3:])[0].T
    residuals = x[3:] - x[:-3] @ green.T
    K = linalg.solve_discrete_lyapunov(green, residuals.T @ residuals / len(residuals))
    loss = linalg.logm(green) / (3 * DT) @ K
    np.testing.assert_allclose(bounds.Q.mean("bound"), -(loss + loss.T) / 2, atol=0.05)
