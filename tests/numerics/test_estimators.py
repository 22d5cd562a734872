"""Each estimator against known systems, closed forms and a peer."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg
from support import EXAMPLE, KINDS, LINEAR, LORENZ, error, lenient, record

import enso_nlim as en


def test_the_papers_white_equations_written_out(enso, models):
    x = enso.values
    phi = np.column_stack([x[:, 0] ** 2, x[:, 0] * x[:, 1], x[:, 1] ** 2, x, np.ones(len(x))])
    slope = 12 * (x[1:].T @ phi[:-1] / (len(x) - 1) - x.T @ phi / len(x))
    slope[:, -1] = 0
    theta = slope @ np.linalg.inv(phi.T @ phi / len(x))
    np.testing.assert_allclose(models["white-nlim"].drift(enso), phi @ theta.T, atol=1e-9)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("method, interval", [("forward", 0.005), ("integral", 0.05)])
def test_known_systems_are_recovered(kind, method, interval):
    system, gamma = EXAMPLE if "nlim" in kind else LINEAR, 0.5 * ("colored" in kind)
    x = record(system, 10_000, interval, gamma)
    model = x.nlim.fit(kind, gamma=gamma or None, method=method)
    for name, truth in system.items():
        assert error(getattr(model, name), truth) < {"B": 0.1, "C": 0.1}.get(name, 0.05), name


@pytest.mark.parametrize("gamma", [0, 0.5])
def test_the_integral_method_at_coarse_sampling(gamma):
    x = record(EXAMPLE, 50_000, 0.1, gamma)
    model = x.nlim.fit(
        "colored-nlim" if gamma else "white-nlim", gamma=gamma or None, method="integral"
    )
    errors = [error(getattr(model, name), EXAMPLE[name]) for name in "BAQ"]
    assert np.all(np.less(errors, [0.06, 0.03, 0.04])), errors


@pytest.mark.parametrize("kind, system", [("colored-lim", LINEAR), ("colored-nlim", EXAMPLE)])
def test_the_integral_method_finds_gamma(kind, system):
    model = record(system, 20_000, 0.1, 0.5, dt=0.005).nlim.fit(kind, method="integral")
    assert float(model.gamma) == pytest.approx(0.5, rel=0.1)


@pytest.mark.slow
@lenient
@settings(max_examples=8)
@given(seed=st.integers(0, 1000), n=st.integers(2, 4), gamma=st.sampled_from([0, 0.2, 0.6]))
def test_random_stable_systems(seed, n, gamma):
    rng = np.random.default_rng(seed)
    turn, mix, B = rng.normal(size=(n, n)), rng.normal(size=(n, n)), rng.normal(0, 0.3, (n, n, n))
    B = B - B.transpose(1, 0, 2)  # It conserves energy, so the system is bounded.
    A, Q = (turn - turn.T) / 2 - np.diag(rng.uniform(1, 2, n)), mix @ mix.T / n + np.eye(n)
    truth = en.Model.from_coefficients(A=A, B=B, Q=Q, gamma=gamma)
    x = truth.simulate(30_000, interval=0.08, dt=0.01, seed=seed)[0]
    model = x.nlim.fit(
        "colored-nlim" if gamma else "white-nlim", gamma=gamma or None, method="integral"
    )
    assert error(model.drift(x), truth.drift(x)) < 0.05 and error(model.Q, Q) < 0.05


@lenient
@pytest.mark.parametrize(
    "method, gamma, least, most",
    [
        ("forward", 0, 0.8, 1.2),
        ("forward", 0.5, 0.6, 1.3),
        ("integral", 0, 1.7, 2.3),
        ("integral", 0.5, 2.5, 5),
    ],
)
def test_order_of_convergence(method, gamma, least, most):
    """Short pieces whose sample covariances are exact leave only the stencil's error."""
    A, Q, errors = LINEAR["A"], LINEAR["Q"], []
    drift, shocks = A, 2 * Q
    if gamma:
        drift = np.block([[A, np.eye(2)], [0 * A, -np.eye(2) / gamma]])
        shocks = linalg.block_diag(0 * Q, 2 * Q / gamma**2)
    K = linalg.solve_continuous_lyapunov(drift, -shocks)
    for dt in (0.04, 0.02):
        lagged = [(linalg.expm(drift * dt * k) @ K)[:2, :2] for k in range(4)]
        joint = np.block(
            [[lagged[i - j] if i >= j else lagged[j - i].T for j in range(4)] for i in range(4)]
        )
        pieces = np.tile(np.linalg.cholesky(joint).T.reshape(8, 4, 2) * 8**0.5, (2, 1, 1))
        x = xr.DataArray(
            np.r_[pieces, -pieces], {"time": dt * np.arange(4)}, ("member", "time", "variable")
        )
        model = x.nlim.fit(
            "colored-lim" if gamma else "white-lim",
            gamma=gamma or None,
            method=method,
            pool="member",
        )
        errors.append(error(model.A, A))
    assert least < np.log2(errors[0] / errors[1]) < most


@pytest.mark.parametrize("lag", [1, 3])
def test_logm_agrees_with_linear_inverse_model(enso, lag):
    from linear_inverse_model import STLIM

    model = enso.nlim.fit("white-lim", method="logm", lag=lag)
    np.testing.assert_allclose(
        model.A / 12, STLIM(enso.values.T, lag).dynamical_operator_L(), atol=1e-10
    )


@lenient
def test_logm_detects_the_nyquist_problem():
    x = record({"A": [[-0.1, 2], [-2, -0.1]], "Q": np.eye(2)}, 4000, 0.25)
    assert error(x.nlim.fit("white-lim", method="logm", lag=4).A, [[-0.1, 2], [-2, -0.1]]) < 0.02
    assert "Nyquist" in " ".join(x.nlim.fit("white-lim", method="logm", lag=9).notes)
    with pytest.raises(ValueError, match="Nyquist"):
        x[:, 0].nlim.fit("white-lim", method="logm", lag=6)


def seasonal_record(gamma, steps=24, years=60, members=96):
    """Euler steps of a seasonal system, written out, starting in April."""
    rng, dt, out = np.random.default_rng(0), 1 / steps / 25, []
    x, eta = np.zeros((members, 2)), np.zeros((members, 2))
    for k in range(-3 * steps * 25, years * steps * 25):
        angle = 2 * np.pi * (0.25 + (k + 0.5) * dt)
        if k >= 0 and k % 25 == 0:
            out.append(x)
        A = LINEAR["A"] + [[np.cos(angle), 0], [0.5 * np.sin(angle), 0]]
        shock = rng.normal(size=x.shape) / np.sqrt(dt) * [np.exp(0.3 * np.cos(angle)), 1]
        eta = eta + (shock - eta) * dt / gamma if gamma else shock
        x = x + dt * (x @ A.T + 0.4 * x[:, :1] * x[:, ::-1] * [-1, 1] + eta)
    time = ("time", 0.25 + np.arange(years * steps) / steps, {"units": "year"})
    return xr.DataArray(np.array(out), {"time": time}, ("time", "member", "variable"))


@pytest.mark.parametrize("gamma", [0, 0.1])
def test_a_seasonal_system_is_recovered(gamma):
    x, angle = seasonal_record(gamma), np.arange(12) * np.pi / 6
    A = LINEAR["A"] + np.moveaxis(
        [[np.cos(angle), 0 * angle], [0.5 * np.sin(angle), 0 * angle]], 2, 0
    )
    for method, tolerance in (("integral", 0.05), ("forward", 0.12)):
        kind = "colored-nlim" if gamma else "white-nlim"
        model = x.nlim.fit(kind, gamma=gamma or None, seasonal=1, method=method, pool="member")
        cycle = model.seasonal_cycle()
        assert error(cycle.A, A) < tolerance
        assert error(cycle.Q[:, 0, 0], 0.5 * np.exp(0.6 * np.cos(angle))) < 1.5 * tolerance
        assert model.B.values[[0, 1], 0, [1, 0]] == pytest.approx([-0.4, 0.4], abs=0.12)
        np.testing.assert_allclose(*model.seasonal_variance(), rtol=1.5 * tolerance)
        assert model.modes().growth_rate.sum() == pytest.approx(-3, rel=2 * tolerance)


def test_the_season_comes_from_the_dates(raw):
    x = raw.isel(time=slice(4, None))
    later = x.assign_coords(
        time=xr.date_range("0050-08", periods=x.sizes["time"], freq="MS", calendar="noleap")
    )
    a, b = (y.nlim.fit("white-nlim", seasonal=2).seasonal_cycle() for y in (x, later))
    xr.testing.assert_allclose(a.roll(month=3), b, rtol=1e-6)


def test_shrinkage_is_ridge_regression(enso):
    x, model = enso.values, enso.nlim.fit("white-lim", shrink=0.3)
    K, slope = x.T @ x / len(x), enso.nlim.fit("white-lim").A.values @ (x.T @ x / len(x))
    rows = [np.linalg.solve(K + 0.3 * np.diag(np.arange(2) != i), slope[i]) for i in range(2)]
    np.testing.assert_allclose(model.A, rows, atol=1e-9)


@pytest.fixture(scope="module")
def lorenz():
    return record(LORENZ, 2000, 0.002, 0.5, dt=0.001)


@lenient
@pytest.mark.parametrize("stride", [1, 5])
def test_the_integral_method_on_lorenz_63(lorenz, stride):
    model = lorenz[::stride].nlim.fit("colored-nlim", gamma=0.5, method="integral")
    errors = [error(getattr(model, name), LORENZ[name]) for name in "BAQ"]
    assert np.all(np.less(errors, [0.03, 0.015, 0.1])), errors


@lenient
def test_the_papers_restriction_rescues_coarse_lorenz_63(lorenz):
    rules = [
        "only B[x2, x1, x3], B[x3, x1, x2]",
        "only A[x1, x1], A[x1, x2], A[x2, x1], A[x2, x2], A[x3, x3]",
        "A[x1, x1] = -A[x1, x2]; C[*] = 0",
    ]
    free, restricted = (
        lorenz[::5].nlim.fit("colored-nlim", gamma=0.5, refine=False, constraints=c)
        for c in (None, rules)
    )
    assert error(free.A, LORENZ["A"]) > 0.4 and "too coarse" in " ".join(free.notes)
    assert error(restricted.A, LORENZ["A"]) < 0.06 and error(restricted.B, LORENZ["B"]) < 0.05
