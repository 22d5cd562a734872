"""The integrator's steps resolve a forcing whose interval is not that of the run."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import system_of

import enso_nlim as en
from enso_nlim.numerics.sde.forcing import Forcing
from enso_nlim.numerics.sde.observation import Observation
from enso_nlim.numerics.simulate import driver

RATE = 0.1
UNDRIVEN = system_of(en.Model.from_coefficients(A=[[-RATE]], F=[[1]], Q=[[0]]))


def driven(interval, start=0.0, stepwise=True):
    values = np.random.default_rng(0).normal(size=(400, 1))
    forcing = Forcing(values, start, interval, np.zeros(1), np.ones(1), stepwise)
    return replace(UNDRIVEN, forcing=forcing)


def by_quadrature(forcing, ends):
    """Return x(t) = ∫ exp(−RATE (t − s)) f(s) ds from 0 to each of the `ends`."""
    cell = 1 / 24_000
    time = (np.arange(round(ends[-1] / cell)) + 0.5) * cell
    samples = forcing.start + forcing.interval * np.arange(len(forcing.values))
    if forcing.stepwise:
        f = forcing.values[np.searchsorted(samples + forcing.interval / 2, time), 0]
    else:
        f = np.interp(time, samples, forcing.values[:, 0])
    return [cell * np.sum((np.exp(-RATE * (end - time)) * f)[time < end]) for end in ends]


@pytest.mark.parametrize("stepwise", [True, False])
@pytest.mark.parametrize(
    "interval, start, tolerance",
    [(1 / 12, 0, 1e-3), (1 / 12, -1 / 24, 1e-3), (0.4, 0, 1e-3), (1 / 30.4375, 0, 0.02)],
)
def test_a_run_feels_every_sample_of_a_finer_forcing(interval, start, tolerance, stepwise):
    system = driven(interval, start, stepwise)
    steps = driver.count_steps(system, 1.0)
    ensemble = driver.launch(system, np.zeros(1), np.arange(1), seed=0)
    run, _ = driver.run(system, ensemble, 1 / steps, steps, 5)
    assert_allclose(run.ravel(), by_quadrature(system.forcing, np.arange(1, 6)), atol=tolerance)


def test_the_steps_of_means_line_up_with_the_jumps_of_the_forcing():
    annual = Observation(1.0, 1)
    assert driver.count_steps(replace(driven(1 / 12), observation=annual), 2.0) == 48
    assert driver.count_steps(replace(driven(1.0), observation=annual), 1.0, min_steps=7) == 7


def test_snapshots_take_an_even_number_of_steps_only_if_the_forcing_jumps():
    assert driver.count_steps(driven(1.0), 1.0) == 2
    assert driver.count_steps(driven(1.0, stepwise=False), 1.0) == 1


def test_a_model_without_series_of_forcing_keeps_its_long_steps():
    assert driver.count_steps(UNDRIVEN, 9.0) == 5
