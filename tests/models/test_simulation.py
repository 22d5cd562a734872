import dask
import numpy as np
import pytest
import xarray as xr
from scipy import integrate, linalg
from support import EXAMPLE, LINEAR, LORENZ, error, lenient, refuse_to_compute

import enso_nlim as en


@pytest.mark.parametrize("gamma", [0, 0.001, 0.1, 2])
def test_the_default_step_gives_the_exact_covariance(gamma):
    A, Q = LINEAR["A"], LINEAR["Q"]
    drift, shocks = A, 2 * Q
    if gamma:
        drift = np.block([[A, np.eye(2)], [0 * A, -np.eye(2) / gamma]])
        shocks = linalg.block_diag(0 * Q, 2 * Q / gamma**2)
    K = linalg.solve_continuous_lyapunov(drift, -shocks)
    model = en.Model.from_coefficients(**LINEAR, gamma=gamma, interval=0.5)
    x = model.simulate(30_000, members=32, seed=0).values
    exact = model.correlations(max_lag=0.5).K.sel(source="model")
    for lag in (0, 1):
        expected = (linalg.expm(drift * 0.5 * lag) @ K)[:2, :2]
        np.testing.assert_allclose(exact[lag], expected, atol=1e-9)
        found = np.einsum("mti,mtj->ij", x[:, lag:], x[:, : x.shape[1] - lag]) / x[:, lag:, 0].size
        assert np.abs(found - expected).max() < 0.008 * K[0, 0]


def test_a_quadratic_model_has_its_closed_form_density():
    wall = en.Wall(radius=3)
    model = en.Model.from_coefficients(A=[[-1.0]], B=[[[0.15]]], Q=[[0.5]], wall=wall)
    x = np.linspace(-3.9, 3.9, 4001)
    depth = np.maximum(np.abs(x) - 3, 1e-9)
    force = -x + 0.15 * x**2 - np.exp(10 * depth - 1 / depth) * x
    log = integrate.cumulative_trapezoid(force / 0.5, x, initial=0)
    density = np.exp(log - log.max()) / np.exp(log - log.max()).sum()
    for dt, tolerance in ((None, 0.01), (0.02, 0.004)):
        run = model.simulate(50_000, members=32, interval=1, dt=dt, seed=0).values
        for power in (1, 2, 3):
            assert np.mean(run**power) == pytest.approx(density @ x**power, abs=tolerance * power)


@pytest.mark.parametrize("system, start", [(EXAMPLE, [2, 1]), (LORENZ, [2, 1, 20])])
def test_the_drift_is_stepped_to_fourth_order(system, start):
    """Two variables have a step of their own in the kernel."""
    n = len(start)
    system = {"C": np.zeros(n)} | system | {"Q": np.zeros((n, n))}
    model, span = en.Model.from_coefficients(**system), 1 if n == 2 else 0.1

    def drift(_, x):
        return system["B"] @ x @ x + system["A"] @ x + system["C"]

    exact = integrate.solve_ivp(drift, (0, span), start, rtol=1e-13, atol=1e-13).y[:, -1]
    errors = [
        error(model.simulate(2 * span, interval=span, dt=dt * span, initial=start)[0, 1], exact)
        for dt in (0.05, 0.025)
    ]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(4, abs=0.3)


def test_the_default_step_is_accurate_for_enso(models):
    runs = [
        models["colored-nlim"].simulate(4000, members=32, seed=0, dt=dt) for dt in (None, 1 / 120)
    ]
    for power, tolerance in ((2, 0.02), (3, 0.06)):
        np.testing.assert_allclose(
            *((run**power).mean(["member", "time"]) for run in runs), atol=tolerance
        )


def test_a_seed_fixes_each_member_whatever_the_threads_or_chunks(models, monkeypatch):
    model = models["colored-nlim"]
    whole = model.simulate(200, members=50, seed=3)
    for threads in ("1", "3"):
        monkeypatch.setenv("ENSO_NLIM_THREADS", threads)
        np.testing.assert_array_equal(model.simulate(200, members=50, seed=3), whole)
    np.testing.assert_array_equal(model.simulate(100, members=3, seed=3), whole[:3, :1200])
    with dask.config.set(scheduler=refuse_to_compute):
        lazy = model.simulate(200, members=50, seed=3, chunks={"member": 7, "time": 1001})
    lazy.to_netcdf("run.nc")
    np.testing.assert_array_equal(xr.load_dataarray("run.nc", decode_times=False), whole)
    assert not np.allclose(model.simulate(200, seed=4), whole[:1])


def test_the_spin_up_forgets_the_start(models):
    np.testing.assert_allclose(
        models["colored-lim"].simulate(1 / 12, members=4000, seed=0).var("member"), 1, rtol=0.08
    )


@lenient
def test_divergence_is_an_error(enso):
    for model in (
        en.Model.from_coefficients(A=[[0.1]], Q=[[1.0]]),
        en.Model.from_coefficients(A=[[-1.0]], B=[[[1.0]]], Q=[[1.0]]),
    ):
        with pytest.raises(en.DivergenceError, match="diverge"):
            model.simulate(1000, interval=0.1, seed=0)
    walled = en.Model.from_coefficients(A=[[-1.0]], B=[[[1.0]]], Q=[[1.0]], wall=4)
    assert walled.simulate(1000, interval=0.1, seed=0).max() < 5


@pytest.mark.parametrize(
    "options, message",
    [
        ({"duration": 1e12}, "limit"),
        ({"duration": -1}, "positive"),
        ({"duration": 1, "members": 0}, "members"),
        ({"duration": 1, "dt": 0.03}, "multiple"),
    ],
)
def test_bad_arguments(models, options, message):
    with pytest.raises(ValueError, match=message):
        models["white-lim"].simulate(**options)
