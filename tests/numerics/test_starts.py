"""What the past implies about a forecast, against exact paths and Gaussian conditioning."""

import numpy as np
import pytest
from scatter import assert_near
from scipy import integrate, linalg
from support import lenient
from theory import covariance_of_means

import enso_nlim as en
from enso_nlim.numerics.sde import state_space
from enso_nlim.numerics.sde.forcing import Forcing
from enso_nlim.numerics.sde.noise import Noise
from enso_nlim.numerics.sde.observation import Observation
from enso_nlim.numerics.sde.system import System
from enso_nlim.numerics.sde.terms import Terms, of_degree
from enso_nlim.numerics.simulate import starts

pytestmark = lenient

DT = 1 / 12


def conditional_moments(model, window, past, leads):
    """Return the mean and covariance of the next samples, by conditioning the joint Gaussian."""
    count = len(past) + leads
    gamma = model.gamma.item()
    by_lag = {
        lag: covariance_of_means(model.A.values, model.Q.values, gamma, lag * DT, window * DT)
        for lag in range(1 - count, count)
    }
    joint = np.block([[by_lag[i - j] for j in range(count)] for i in range(count)])
    n_past = past.size
    mean = np.linalg.solve(model.A.values, -model.C.values)
    if window > 1:  # The forecast allows for so much error in a running mean.
        joint[:n_past, :n_past] += state_space.RUNNING_MEAN_ERROR * np.diag(np.diag(joint)[:n_past])
    weights = linalg.solve(joint[:n_past, :n_past], joint[:n_past, n_past:]).T
    expected = mean + (weights @ (past - mean).ravel()).reshape(leads, -1)
    return expected, joint[n_past:, n_past:] - weights @ joint[:n_past, n_past:]


def model_and_record(raw, window, gamma):
    """Return a LIM of means over `window` months, or of snapshots, and a run of it."""
    data = en.running_mean(raw + 5, months=max(window, 1), center=False)
    kind = "colored-lim" if gamma else "white-lim"
    model = data.nlim.fit(kind, gamma=gamma or None, method="means" if window else "integral")
    return model, model.simulate(4, seed=0, start="2001-08", dt=DT / 12)[0]


CASES = [(0, 0.1), (1, 0), (1, 0.05), (3, 0), (3, 0.05)]
"""Pairs of the window in months, which is 0 for snapshots, and γ."""


@pytest.mark.parametrize("window, gamma", CASES)
def test_a_linear_forecast_is_the_conditional_mean(raw, window, gamma):
    model, x = model_and_record(raw, window, gamma)
    scale = raw.to_dataarray().std("time").values
    forecast = model.forecast(x, leads=4).values
    for start in (20, 33, 47):
        past = x.values[start + 1 - starts.HISTORY_STEPS : start + 1]
        expected, _ = conditional_moments(model, window, past, 4)
        np.testing.assert_allclose(forecast[start] / scale, expected / scale, atol=0.03)


@pytest.mark.parametrize("window, gamma", [(0, 0.1), (1, 0), (1, 0.05)])
def test_only_the_samples_after_a_gap_count(raw, window, gamma):
    model, x = model_and_record(raw, window, gamma)
    scale = raw.to_dataarray().std("time").values
    gapped = x.copy()
    gapped[30] = np.nan
    forecast = model.forecast(gapped, leads=2).values
    np.testing.assert_allclose(forecast[31:], model.forecast(x[31:], leads=2), atol=1e-9)
    expected, _ = conditional_moments(model, window, x.values[31:34], 2)
    np.testing.assert_allclose(forecast[33] / scale, expected / scale, atol=0.03)


@pytest.mark.parametrize("window, gamma", CASES)
def test_a_linear_ensemble_has_the_conditional_covariance(raw, window, gamma, seed):
    model, x = model_and_record(raw, window, gamma)
    members = model.forecast(x, init=x.time[-1], leads=3, members=40_000, seed=seed)[0]
    found = np.cov(members.transpose("lead", "variable", "member").values.reshape(6, -1))
    _, expected = conditional_moments(model, window, x.values[-starts.HISTORY_STEPS :], 3)
    size = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    assert_near(found / size, expected / size, 0.08)


def driven_system(observation, gamma=0.0, S=None):
    """Return a quadratic, seasonal and forced system, whose drift is far from its linear part."""
    terms = Terms(2, of_degree(2, 2), harmonics=1, forcings=1)
    theta = np.zeros((2, 3, terms.n_monomials))
    theta[:, 0] = [[0.1, 0.5, 0, -1.2, 1.7, 2.0, 0.6], [-0.5, 0, 0.1, -1.5, -0.6, -1.0, -0.9]]
    theta[0, 1, 3] = 0.9
    theta[1, 2, -1] = 2.0
    values = np.sin(np.arange(60) / 5)[:, None]
    forcing = Forcing(values, 0.0, DT, np.zeros(1), np.ones(1))
    noise = Noise(np.array([[0.9, 0.2], [0.2, 0.5]]), gamma, np.zeros((2, 3)), S)
    return System(terms, theta, noise, np.zeros(2), np.ones(2), None, observation, forcing)


def path_of(system, push=lambda time, z: 0):
    """Return the path from t = 0 under the drift and a `push`, as a function of time."""

    def slope(time, z):
        return system.drift_at(z[:, None], np.array([time]))[:, 0] + push(time, z)

    options = {"dense_output": True, "rtol": 1e-7, "atol": 1e-9}
    return integrate.solve_ivp(slope, (0, 3.5), [1.0, -0.5], **options).sol


def mean_over(path, first, last):
    return path(first + (last - first) * (np.arange(100) + 0.5) / 100).mean(axis=1)


@pytest.mark.parametrize("window, ahead", [(1, 0), (3, 0), (3, 1)])
def test_means_of_a_noise_free_path_give_its_state(window, ahead):
    """The filter must add the products, the seasons and the forcing at their own times.

    It holds them fixed over each interval, which leaves an error of the order of 2 Δt².
    """
    system = driven_system(Observation(DT, window, ahead))
    path = path_of(system)
    time = 0.3 + DT * np.arange(32)
    ends = time + (ahead + 0.5) * DT
    z = np.array([mean_over(path, end - window * DT, end) for end in ends])
    index = np.array([20, 25, 31])
    found = starts.infer_starts(system, z, time, index, DT)
    np.testing.assert_allclose(found.time, ends[index])
    np.testing.assert_allclose(found.state, path(ends[index]).T, atol=0.015)
    if window > 1:
        latest = [mean_over(path, end - DT, end) for end in ends[index]]
        np.testing.assert_allclose(found.recent_means[:, -1], latest, atol=0.015)


@pytest.mark.parametrize("window", [0, 1])
def test_a_steady_noise_is_found_under_its_amplitude(window):
    """With so long a memory, the noise hardly changes, and the last residuals give it."""
    S = np.array([[0.2, -0.1], [0.1, 0.1]])
    system = driven_system(Observation(DT, window), gamma=20.0, S=S)
    noise = np.array([2.5, -1.5])
    path = path_of(system, lambda time, z: (1 + S @ z) * noise)
    time = 0.3 + DT * np.arange(32)
    z = np.array([mean_over(path, t - window * DT / 2, t + window * DT / 2) for t in time])
    found = starts.infer_starts(system, z, time, np.array([20, 25, 31]), DT)
    np.testing.assert_allclose(found.noise, [noise] * 3, rtol=0.1)


def test_a_memory_far_shorter_than_a_long_interval_does_not_overflow(raw):
    by_year = raw.nlim.fit("colored-lim", method="means", gamma=1e-4)
    by_day = raw.nlim.fit("colored-lim", method="means", gamma=365.25e-4, time_unit="day")
    forecasts = [model.forecast(raw, init="1997", leads=2) for model in (by_day, by_year)]
    np.testing.assert_allclose(*forecasts, atol=1e-6)


def test_one_sample_says_nothing_of_the_noise(raw):
    model = raw.nlim.fit("colored-lim", gamma=0.1, method="integral")
    last = raw.isel(time=[-1])
    mean = model.data.mean("time").values
    expected = mean + linalg.expm(model.A.values * DT) @ (last.to_dataarray().values[:, 0] - mean)
    forecast = model.forecast(last, leads=1)
    np.testing.assert_allclose(forecast.squeeze(), expected, rtol=1e-4)


@pytest.mark.parametrize("window", [0, 1, 3])
def test_a_start_at_the_center_is_as_uncertain_as_one_in_a_long_record(window):
    system = driven_system(Observation(DT, window), gamma=0.3).unforced()
    time = DT * np.arange(100)
    in_record = starts.infer_starts(system, np.zeros((100, 2)), time, np.array([99]), DT)
    at_center = starts.at_center(system, np.zeros(1), DT)
    np.testing.assert_array_equal(at_center.noise_variance, in_record.noise_variance)
    np.testing.assert_array_equal(at_center.error_index, in_record.error_index)
