"""What a forecast says, and how it widens, when its start is beyond the training data."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from made_up import DEVIATION, MEAN, fitted, oscillating
from numpy.testing import assert_allclose
from scatter import assert_near
from scipy import stats
from support import fit_of, lenient

import enso_nlim as en
from enso_nlim.numerics.fit.estimate import estimate
from enso_nlim.numerics.stats import calibration

DATA = oscillating(120)


@pytest.fixture(scope="module")
def model():
    return fitted(DATA)


@pytest.mark.parametrize("side", [1, -1])
def test_one_start_is_named_a_quarter_of_a_deviation_beyond_the_data(model, side):
    extreme = side * (side * DATA.values[:, 1]).max()

    def start(beyond):
        return DATA[0].copy(data=[MEAN[0], extreme + side * beyond * DEVIATION[1]])

    model.forecast(start(0.24), leads=1)
    with pytest.warns(en.NlimWarning, match="outside the training data in 'd20', so"):
        model.forecast(start(0.26), leads=1)


def test_a_record_among_many_starts_is_usual(model):
    assert model.forecast(1.2 * DATA, leads=1).notnull().all()


def diffusing(radius):
    """Return an ensemble of nearly free Brownian motions of unit variance, within a weak wall."""
    wall = en.Wall(radius=radius, center=0, scale=1, rate=1e-6)
    model = en.Model.from_coefficients(A=-1e-3, B=[[1e-9]], Q=0.5, wall=wall)
    record = xr.DataArray(np.zeros((2, 1)), {"time": [0, 0.01]}, ["time", "variable"])
    return model, record


def test_the_share_at_the_wall_is_that_of_the_reflection_principle(seed):
    model, record = diffusing(radius=2)
    plume = model.forecast(record, init=0, leads=100, members=10_000, seed=seed)
    # A path that is seen only at steps of 0.01 misses crossings, as if the wall were 0.058 further.
    expected = 4 * stats.norm.sf(2.058)
    assert_near(plume.attrs["wall_share"], expected, 0.02)


def test_an_ensemble_that_the_wall_shapes_is_warned_of():
    model, record = diffusing(radius=0.5)
    with pytest.warns(en.NlimWarning, match=r"\d\d% of the members met the wall"):
        model.forecast(record, init=0, leads=100, members=100)


def test_a_model_without_a_wall_has_no_share(model):
    assert "wall_share" not in model.forecast(DATA, leads=1, members=2).attrs


@lenient
@pytest.mark.parametrize("z, excess", [([0.5, -1.0], 0), ([3.0, -1.0], 4)])
def test_only_a_start_that_is_larger_than_usual_is_widened(model, monkeypatch, z, excess):
    monkeypatch.setattr(calibration, "spread_factors", lambda *_: 1.0)
    monkeypatch.setattr(calibration, "draw_perturbations", lambda *_: [0.0])
    start = DATA[0].copy(data=MEAN + DEVIATION * z)
    plain = model.forecast(start, leads=2, members=5).std("member")
    widened = model.forecast(start, leads=2, members=5, calibrate=True).std("member")
    decorrelation_times = len(DATA) / fit_of(model).record.decorrelation_lag
    assert_allclose(widened / plain, np.sqrt(1 + 6 * excess / decorrelation_times))


@pytest.mark.parametrize("rate, warns", [(1.25, False), (1.75, True)])
def test_auto_allows_a_mode_that_is_gone_in_two_steps(rate, warns, seed):
    memory = (1 - rate / 2) / (1 + rate / 2)  # The trapezoidal rule finds `rate` from this.
    values = np.random.default_rng(seed).normal(size=20_000)
    for t in range(1, len(values)):
        values[t] += memory * values[t - 1]
    data = xr.DataArray(values[:, None], {"time": np.arange(len(values))}, ["time", "variable"])

    fit = fit_of(fitted(data, method="integral"))
    of_auto = estimate(fit.record, replace(fit.options, automatic=True))
    assert any("too coarse" in note for note in fit.notes)
    assert any("too coarse" in note for note in of_auto.notes) == warns
