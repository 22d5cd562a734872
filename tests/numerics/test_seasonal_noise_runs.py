"""In runs and forecasts, the seasonal factor multiplies a stationary noise."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

from enso_nlim.numerics.sde.noise import Noise, log_variance_from_driving_noise
from enso_nlim.numerics.sde.observation import Observation
from enso_nlim.numerics.sde.system import System
from enso_nlim.numerics.sde.terms import Terms
from enso_nlim.numerics.simulate import driver, prediction, starts

DT = 1 / 12
LOG_VARIANCE = np.array([[-0.2, 0.3, 0.8, -0.4, 0.2], [0.1, -0.9, 0.2, 0.0, 0.5]])


def variance_factor(time, log_variance=LOG_VARIANCE):
    """Return s² as (n, ...) at times in years."""
    angle = 2 * np.pi * np.asarray(time)
    waves = [1 + 0 * angle, np.cos(angle), np.sin(angle), np.cos(2 * angle), np.sin(2 * angle)]
    return np.exp(log_variance @ np.array(waves))


def without_drift(gamma, window=0):
    """Return a system whose state is the integral of its noise."""
    terms = Terms(2, (), harmonics=2)
    noise = Noise(np.array([[0.9, 0.2], [0.2, 0.5]]), gamma, LOG_VARIANCE)
    theta = np.zeros((2, terms.n_waves, terms.n_monomials))
    return System(terms, theta, noise, np.zeros(2), np.ones(2), None, Observation(DT, window))


def without_seasons(system):
    return system.with_noise(log_variance=0 * LOG_VARIANCE)


@pytest.mark.parametrize("jit_is_off", ["0", "1"])
@pytest.mark.parametrize("gamma", [0, 0.002, 0.3])
def test_the_seasons_scale_the_same_noise_from_the_first_step(gamma, jit_is_off, monkeypatch):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", jit_is_off)
    dt = 0.01
    start = 0.3

    def noise_of_each_step(system):
        ensemble = driver.launch(system, np.zeros(2), np.arange(3), seed=5, start=start)
        path, _ = driver.run(system, ensemble, dt, 1, 60)
        return np.diff(path, axis=1, prepend=0)

    system = without_drift(gamma)
    s = np.sqrt(variance_factor(start + dt * (np.arange(60) + 0.5))).T
    expected = s * noise_of_each_step(without_seasons(system))
    assert_allclose(noise_of_each_step(system), expected, rtol=1e-3)


def test_the_expected_noise_decays_under_the_seasons_that_follow():
    gamma = 0.25
    system = without_drift(gamma)
    time = np.array([0.1, 0.55])
    noise = np.array([[1.0, -2.0], [0.5, 1.5]])
    known = replace(starts.at_center(system, time, DT), noise=noise)
    found = prediction.noise_free(system, known, DT / 4, leads=24)[:, -1]

    ahead = np.linspace(0, 0.5, 1001)
    for row, start in enumerate(time):
        growth = np.sqrt(variance_factor(start + ahead) / variance_factor([start]))
        expected = noise[row] * np.trapezoid(growth * np.exp(-ahead / gamma), ahead)
        assert_allclose(found[row], expected, rtol=0.01)


@pytest.mark.parametrize("window", [0, 1, 3])
def test_the_spread_of_a_forecast_has_the_seasonal_factor_once(window):
    def members(system):
        uncertain = starts.at_center(system, np.array([0.3]), DT)
        return prediction.ensemble_forecast([system], uncertain, DT, 3, members=4, seed=1).values

    # With the constant alone, s is 2 for one variable and 1/3 for the other.
    s = np.array([2, 1 / 3])
    constant = np.zeros_like(LOG_VARIANCE)
    constant[:, 0] = np.log(s**2)
    plain = without_seasons(without_drift(0.2, window)).with_noise(Q=np.diag([0.9, 0.5]))
    assert_allclose(members(plain.with_noise(log_variance=constant)), s * members(plain), rtol=0.02)


@pytest.mark.parametrize("gamma, period", [(0.01, 1), (0.08, 12), (0.5, 1)])
def test_converted_harmonics_keep_the_variance_of_driven_noise(gamma, period):
    def slope(time, variance):
        return 2 / gamma * (variance_factor(time) - variance)

    last_year = 4 + np.arange(48) / 48
    options = {"t_eval": last_year, "method": "LSODA", "rtol": 1e-7, "atol": 1e-9}
    driven = integrate.solve_ivp(slope, (0, 5), np.ones(2), **options).y
    converted = log_variance_from_driving_noise(LOG_VARIANCE, gamma * period, period)
    found = variance_factor(last_year, converted)

    assert_allclose(found.mean(axis=1), driven.mean(axis=1), rtol=1e-5)
    misfit = np.log(found / driven)
    assert np.abs(misfit).max() < 0.06  # This is all in harmonics that the model does not have.
    assert_allclose(np.fft.rfft(misfit)[:, 1:3] / 48, 0, atol=1e-5)


def test_white_or_constant_noise_needs_no_conversion():
    assert log_variance_from_driving_noise(LOG_VARIANCE, 0.0, 1.0) is LOG_VARIANCE
    constant = LOG_VARIANCE[:, :1]
    assert log_variance_from_driving_noise(constant, 0.3, 1.0) is constant
