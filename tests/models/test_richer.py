"""Terms of any degree, state-dependent noise and outside forcing."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from scatter import assert_below, assert_near
from scipy import integrate, signal
from support import evaluated_terms, lenient, off_centre
from systems import OCEAN, relative_error

import enso_nlim as en

LINEAR = OCEAN.linear
S = np.array([[0.15, -0.2], [0, 0.1]])
YEARS = {"time_unit": "year", "interval": 1 / 12}
METHODS = pytest.mark.parametrize(
    ("method", "average"), [("integral", 0), ("means", 1), ("means", 3)]
)


def runs(model, years, seed, average=0, **options):
    return model.simulate(
        years, members=8, seed=seed, average=average or False, dt=1 / 144, **options
    )


def index(months, name="volcano", memory=0.9):
    values = signal.lfilter([1], [1, -memory], np.random.default_rng(1).normal(size=months))
    return xr.DataArray(
        5 + values, {"time": ("time", np.arange(months) / 12, {"units": "year"})}, name=name
    )


@METHODS
@pytest.mark.slow
def test_a_cubic(method, average, seed):
    """The cube is that of x1 itself, so x1 keeps a mean of zero."""
    system = replace(LINEAR, offset=np.array([0.0, -20.0]))
    cubic = -0.8 / system.scale[0] ** 2
    truth = system.monthly_model(coefficients={"x1": {"x1^3": cubic}})
    x = runs(truth, 12_000, seed, average)
    options = {"terms": {"x1": ["x1^3"]}, "method": method, "pool": "member"}
    model = x.nlim.fit("white-nlim", **options)
    drifts = (model.drift(x[0]) / system.scale, truth.drift(x[0]).values / system.scale)
    assert_below(relative_error(*drifts), 0.05)
    # x1 and its cube are much alike, so the cube is sharply determined only if A is known.
    known_A = {"A[x1, x1]": system.A[0, 0]}
    found = x.nlim.fit("white-nlim", constraints=known_A, **options).coefficients
    assert_near(found.sel(variable="x1", term="x1^3") / cubic, 1, 0.05)
    assert not model.B.any()
    assert "x1³" in repr(model)


@pytest.mark.parametrize("offset", [2, 300])
def test_a_term_is_a_product_of_the_values_as_they_are(raw, offset):
    x = (raw.sst + offset).rename("t")
    model = x.nlim.fit("white-nlim", terms="t^3", method="integral")
    found = model.coefficients.squeeze()
    assert found.term.values.tolist() == ["1", "t", "t^2", "t^3"] and found.sel(term="t^2") == 0
    states = xr.DataArray(offset + np.arange(-2.0, 3), dims="point", name="t")
    expected = np.polynomial.polynomial.polyval(states.values, found.values)
    np.testing.assert_allclose(model.drift(states).squeeze(), expected, atol=1e-9)


def test_a_degree_is_least_squares_on_its_monomials(raw):
    model = raw.nlim.fit("white-nlim", degree=3, wall=False)
    design = evaluated_terms(model.coefficients.term.values, raw)[:, :-1]
    expected = np.linalg.lstsq(design.T, 12 * np.diff(raw.sst))[0]
    np.testing.assert_allclose(model.coefficients[0], expected, rtol=1e-6)


@lenient
def test_constraints_and_shrinkage_reach_them(raw):
    def cubic(**options):
        return raw.nlim.fit("white-nlim", degree=3, **options).coefficients.sel(
            variable="sst", term="sst^3"
        )

    assert cubic(constraints="coefficients[sst, sst^3] = -0.25") == -0.25
    assert abs(cubic(shrink={"quadratic": 1e4})) < 0.01 * abs(cubic())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"terms": ["sst*d2O"]}, r"Did you mean 'sst\*d20'"),
        ({"terms": ["sst3"]}, r"Did you mean 'sst\^3'"),
        ({"terms": {"SST": "sst^2"}}, "Did you mean 'sst'"),
        ({"terms": ["sst"]}, "no product"),
        ({"degree": 500}, "the limit is 9"),
        ({"terms": "sst^2", "degree": 3}, "not both"),
        ({"constraints": "S[sst, sst] = 0"}, "noise='state'"),
        ({"constraints": "S[sst, sst] = 1", "noise": "state"}, "only be set to zero"),
        ({"constraints": "F[sst, co2] = 0"}, "with forcing"),
        ({"noise": "state", "gamma": 0.1}, "forward differences cannot"),
    ],
)
def test_refusals(raw, options, message):
    with pytest.raises(ValueError, match=message):
        raw.nlim.fit("colored-nlim", **options)


def test_the_stationary_density_is_itos(seed):
    """p ∝ exp(∫ f / (Q g²)) / g². Stratonovich's has one g fewer, and a mean of 0.09."""
    model = en.Model.from_coefficients(A=[[-1.0]], Q=[[0.3]], S=[[0.3]])
    x = np.linspace(-2.5, 25, 20001)
    g = 1 + 0.3 * x
    density = np.exp(integrate.cumulative_trapezoid(-x / (0.3 * g**2), x, initial=0)) / g**2
    density /= density.sum()
    variance = density @ x**2
    run = model.simulate(30_000, members=32, interval=1, dt=0.05, seed=seed).values
    assert_near(run.mean(), 0, 0.005)
    assert_near(np.mean(run**2) / variance, 1, 0.015)
    edges = np.array([-1, -0.5, 0, 0.5, 1, 2])
    below = [(run < edge).mean() for edge in edges]
    assert_near(below, np.interp(edges, x, density.cumsum() - density / 2), 0.003)


@pytest.mark.slow
@off_centre
@METHODS
@pytest.mark.parametrize("gamma", [0, 0.1])
def test_state_dependent_noise(method, average, gamma, seed):
    x = runs(LINEAR.monthly_model(gamma, S=LINEAR.state_dependence(S)), 1500, seed, average)
    kind = "colored-lim" if gamma else "white-lim"
    model = x.nlim.fit(kind, noise="state", method=method, pool="member")
    assert_near(model.S * LINEAR.scale, S, 0.02)
    assert_below(LINEAR.error(model, "A"), 0.04)
    assert_below(LINEAR.error(model, "Q"), 0.07)
    assert_near(model.gamma, gamma, 0.01)


@pytest.mark.slow
def test_coloured_noise_adds_a_drift_that_is_not_the_systems(seed):
    truth = en.Model.from_coefficients(A=[[-1.0]], Q=[[0.5]], S=[[0.5]], gamma=0.15, **YEARS)
    options = {"noise": "state", "method": "integral", "gamma": 0.15, "pool": "member"}
    x = truth.simulate(12_000, members=32, seed=seed, dt=1 / 96)
    model = x.nlim.fit("colored-lim", **options)
    assert_near(model.A, -1, 0.03)
    assert_near(model.C, 0, 0.03)


def test_the_amplitude_of_given_numbers_is_about_zero(seed):
    """With a mean m, the variance is Q (1 + S m)² / (a − Q S²)."""
    model = en.Model.from_coefficients(A=[[-1.0]], C=[2.0], Q=[[0.3]], S=[[0.2]])
    variance = model.distribution(seed=seed).variance.sel(source="model")
    assert_near(variance / (0.3 * 1.4**2 / (1 - 0.3 * 0.2**2)), 1, 0.02)


@lenient
def test_state_noise_with_seasons_in_any_units(raw, seed):
    options = {"noise": "state", "seasonal": 1, "method": "integral"}
    truth = (raw + 300).nlim.fit("white-lim", constraints="S[d20, *] = 0", **options)
    assert not truth.S[1].any()
    np.testing.assert_allclose(truth.S.center, truth.data.mean("time"))
    model = runs(truth, 800, seed, start="1301-09").nlim.fit("white-lim", pool="member", **options)
    scale = raw.to_dataarray().std("time").values
    found, expected = (m.seasonal_cycle().Q.values[:, 0, 0] for m in (model, truth))
    assert_near(model.S * scale, truth.S * scale, 0.03)
    assert_below(relative_error(found, expected), 0.05)


@lenient
@METHODS
def test_forcing(method, average, seed):
    F = np.array([[0.8], [-0.5]])
    series = 3 * index(18_010, "f1", 0.3 if average else 0.9)
    felt = series
    if average:  # A mean holds over its month.
        fine = ("time", np.arange(12 * len(series)) / 144 - 11 / 288, {"units": "year"})
        felt = xr.DataArray(series.values.repeat(12), {"time": fine}, name="f1")
    truth = LINEAR.monthly_model(F=F * LINEAR.scale[:, None])
    initial = xr.DataArray(LINEAR.offset, {"time": 0.0}, ["variable"])
    x = runs(truth, 1500, seed, average, forcing=felt, initial=initial)
    model = x.nlim.fit("white-lim", forcing=series, method=method, pool="member")
    assert_below(relative_error(model.F / LINEAR.scale[:, None], F), 0.03)
    assert_below(LINEAR.error(model, "A"), 0.03)


def test_a_forced_run_is_scipys():
    model = en.Model.from_coefficients(A=[[-2.0]], F=[[3.0]], Q=[[0.0]], **YEARS)
    series = index(48, "f1")
    expected = signal.lsim(
        ([[-2.0]], [[3.0]], [[1.0]], [[0.0]]), series.values, series.time.values
    )[1]
    found = model.simulate(4, forcing=series, initial=[0], dt=1 / 120)
    np.testing.assert_allclose(found.squeeze(), expected, atol=1e-3)
    forecast = model.forecast(found[0], leads=6, init=1.0, forcing=series)
    np.testing.assert_allclose(forecast.squeeze(), expected[13:19], atol=0.05)


@lenient
def test_forcing_is_aligned_by_date_and_by_name(raw):
    time = xr.date_range("1970", "2030-12", freq="MS", calendar="noleap").shift(14, "D")
    series = xr.Dataset(
        {k: ("time", index(len(time) + i).values[i:]) for i, k in enumerate("ab")}, {"time": time}
    )
    model = raw.nlim.fit("white-lim", forcing=series)
    same = series.isel(time=slice(108, 660)).assign_coords(time=raw.time)
    xr.testing.assert_allclose(model.F, raw.nlim.fit("white-lim", forcing=same.to_dataframe()).F)
    a, b = (model.forecast(raw, forcing=f) for f in (series, series[["b", "a"]]))
    xr.testing.assert_allclose(a, b)
    assert str(model.simulate(5, forcing=series, seed=0).time.values[0])[:7] == "1970-01"
    for call, message in (
        (lambda: model.simulate(5), "pass forcing="),
        (lambda: model.simulate(100, forcing=series), "too short"),
        (lambda: model.forecast(raw, forcing=same), "too short.*2026-06"),
        (lambda: raw.nlim.fit(forcing=series.drop_isel(time=200)), "missing at 1986-09"),
        (lambda: raw.nlim.fit(forcing=series.isel(time=slice(0, None, 12))), "interpolate"),
        (lambda: raw.nlim.fit("white-lim").simulate(5, forcing=series), "has none"),
    ):
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.slow
@lenient
@pytest.mark.parametrize("method", ["integral", "means"])
@pytest.mark.parametrize("kind", ["white-nlim", "colored-nlim"])
def test_everything_at_once(raw, method, kind, monkeypatch):
    """On dask, through a file, and in the kernel as in the reference integrator."""
    series = index(700).assign_coords(time=xr.date_range("1975", periods=700, freq="MS"))
    data = xr.concat([raw, raw.roll(time=24)], "copy").chunk(copy=1)
    options = {"terms": ["sst^3", "sst*d20"], "noise": "state", "seasonal": 1, "shrink": 0.05}
    batch = data.nlim.fit(kind, method=method, forcing=series, **options).compute()
    batch.to_netcdf("model.nc")
    model, again = batch.isel(copy=0), en.open_model("model.nc").isel(copy=0)
    assert repr(model) == repr(again) and "volcano" in model._repr_html_()
    xr.testing.assert_allclose(again.uncertainty(samples=20), model.uncertainty(samples=20))

    def results(model):
        forecast = model.forecast(raw, init="1997", leads=2, members=3, forcing=series)
        return model.simulate(2, members=9, seed=0, spinup=1, forcing=series), forecast

    fast = results(model)
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    for ours, plain in zip(fast, results(again), strict=True):
        np.testing.assert_allclose(ours, plain, rtol=1e-6, atol=1e-6)
