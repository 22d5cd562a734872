"""A record split into a model's modes, against systems whose modes are known."""

import numpy as np
import pytest
import xarray as xr
from made_up import fitted, monthly, oscillating, with_mean
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import enso_nlim as en

NAMES = ["a", "b", "c"]
BASIS = np.array([[1.0, 2.0, 0.5], [30.0, -10.0, 20.0], [0.2, 0.1, -0.4]])
RATES = np.array([[-1.0, 2.0, 0.0], [-2.0, -1.0, 0.0], [0.0, 0.0, -0.1]])
"""In the `BASIS`, an oscillation in the first two directions, and a slow decay in the third."""
MEAN = np.array([3.0, -40.0, 0.5])


def test_a_trend_is_told_from_an_oscillation():
    A = BASIS @ RATES @ np.linalg.inv(BASIS)
    model = en.Model.from_coefficients(A=A, C=-A @ MEAN, Q=np.eye(3), variables=NAMES)
    time = np.arange(40) / 12
    oscillation = np.column_stack([np.cos(3 * time), np.sin(time)]) @ BASIS[:, :2].T
    trend = np.outer(time, BASIS[:, 2])
    x = monthly(MEAN + oscillation + trend, names=NAMES)
    parts = model.components(x.sel(variable=["c", "a", "b"]))
    assert parts.mode.equals(model.modes().mode)
    assert parts.time.equals(x.time)
    assert_allclose(parts, np.stack([trend, oscillation / 2, oscillation / 2], 1), atol=1e-9)


@pytest.mark.parametrize("kind", ["white-lim", "colored-lim", "white-nlim"])
def test_components_sum_to_the_record_less_the_mean(kind):
    x = oscillating()
    parts = fitted(x, kind).components(x)
    assert_allclose(parts.sum("mode"), x - x.mean("time"), atol=1e-9)


def test_the_mean_is_the_models_own_and_a_gap_stays_a_gap():
    x = oscillating()
    model = with_mean(fitted(x), np.array([1.0, 7.0]))
    x = x.drop_isel(time=3)
    x[5, 0] = np.nan
    expected = (x - [1.0, 7.0]).where(x.notnull().all("variable"))
    assert_allclose(model.components(x).sum("mode", skipna=False), expected, atol=1e-9)


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_a_seasonal_component_stays_in_its_mode_as_it_decays(calendar):
    """Without noise, what is in one Floquet mode now is carried into that mode's later part."""
    random = np.random.default_rng(0)
    values = np.zeros((1200, 2))
    for t in range(1, len(values)):
        step = [[0.95, 0.1 * np.cos(t * np.pi / 6)], [0.2 * np.sin(t * np.pi / 6), 0.7]]
        values[t] = step @ values[t - 1] + random.normal(size=2)
    x = monthly(values * [1, 20]).convert_calendar(calendar, align_on="date")
    model = fitted(x, seasonal=1)
    wave = np.fft.rfft(model.seasonal_cycle().A.transpose("month", ...).values, axis=0) / 12

    def tendency(t, y):
        return (wave[0] + 2 * wave[1] * np.exp(2j * np.pi * t)).real @ y

    months = np.arange(4, 14)  # The record begins in May.
    first = model.components(x)[0, 1].values
    path = solve_ivp(tendency, months[[0, -1]] / 12, first, t_eval=months / 12, rtol=1e-9).y.T
    parts = model.components(x[:10].copy(data=path + x.mean("time").values))
    assert abs(parts[:, 0] / x.std("time")).max() < 2e-3 * abs(first / x.std("time")).max()


def test_sets_and_ensembles_keep_their_dimensions():
    x = oscillating()
    members = xr.concat([x, oscillating(seed=1)], "member")
    models = fitted(x, ["white-lim", "colored-lim"])
    parts = models.components(members)
    assert parts.dims == ("kind", "member", "time", "mode", "variable")
    assert_allclose(parts[1, 1], models["colored-lim"].components(members[1]))


def test_undo_restores_the_unit_of_components_but_no_climatology(raw):
    steps = en.Preprocessor.learn(raw, smooth=None)
    x = steps.apply(raw)
    total = steps.undo(fitted(x).components(x)).sum("mode")
    assert_allclose(total, en.anomalies(en.detrend(raw)).to_dataarray().T, atol=1e-8)


def test_modes_that_coincide_are_refused():
    model = en.Model.from_coefficients(A=[[-1, 1], [0, -1]], Q=np.eye(2), variables=["sst", "d20"])
    with pytest.raises(ValueError, match="two of the model's modes are the same"):
        model.components(oscillating())
