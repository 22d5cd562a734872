"""What must not matter to a result, for every method and every kind of term."""

import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from support import lenient, refuse_to_compute

import enso_nlim as en

pytestmark = lenient

MONTHS = 360
STARTS = [100, 233]
"""The positions of the forecasts' starts."""
FITS = {
    "forward": {"kind": "colored-nlim", "gamma": 0.05, "refine": False, "wall": False},
    "logm": {"kind": "white-lim", "method": "logm", "lag": 2},
    "means": {"kind": "colored-lim", "method": "means"},
    "errors": {"kind": "white-lim", "method": "means", "measurement_error": True},
    "state noise": {"kind": "white-lim", "method": "integral", "noise": "state", "seasonal": 1},
    "cubic": {"kind": "white-nlim", "method": "integral", "degree": 3, "shrink": 0.05},
    "forced": {"kind": "white-lim", "method": "means", "forcing": "TNA"},
    "seasonal means": {"kind": "white-nlim", "method": "means", "seasonal": 1, "shrink": 0.05},
    "refined": {"kind": "colored-nlim", "method": "integral", "gamma": 0.05, "shrink": 0.05},
}
SIMULATED = ["seasonal means", "refined"]
"""These fits rest on long runs. They take longer, and have a Monte Carlo error."""
EXACT = [name for name in FITS if name not in SIMULATED]

each_fit = pytest.mark.parametrize(
    "name", [*EXACT, *(pytest.param(name, marks=pytest.mark.slow) for name in SIMULATED)]
)
few_examples = settings(max_examples=2, phases=[Phase.generate])
"""Each example takes a fit, so shrinking a failure would take minutes."""


@pytest.fixture(scope="module")
def data():
    """Two variables and a forcing, from May. The forcing goes on after the variables."""
    indices = en.datasets.oras5_indices(modes=True).isel(time=slice(4, 4 + MONTHS + 24))
    return (indices[["sst", "d20", "TNA"]] + 1).drop_attrs()


@pytest.fixture(scope="module")
def known():
    return {}


@pytest.fixture
def expected(data, name, known):
    """The results for the data as they are, which are made once for each fit."""
    if name not in known:
        known[name] = results(fit(data, name), data)
    return known[name]


def state_of(data):
    return data.drop_vars("TNA").isel(time=slice(MONTHS))


def fit(data, name, **changes):
    options = FITS[name] | changes
    if "forcing" in options:
        options["forcing"] = data[options["forcing"]]
    return state_of(data).nlim.fit(**options)


def results(model, data):
    """What a model says, as arrays (..., variable) in the data's standard deviations."""
    x = state_of(data)
    order = np.argsort(list(x))
    states = x.to_dataarray().T
    mean = np.nanmean(states.values, axis=0)
    scale = np.nanstd(states.values, axis=0)
    options = {"init": x.time.values[STARTS], "leads": 3}
    if model.F.size:
        options["forcing"] = data.TNA
    Q = model.seasonal_cycle(points=3).Q.values
    found = {
        "drift": model.drift(states[:5]).values / scale,
        "Q": np.diagonal(Q, axis1=1, axis2=2) / scale**2,
        "gamma": np.full(2, model.gamma.item()),
        "memory of the residuals": model.residuals(lags=1).autocorrelation.values,
        "mean forecast": (model.forecast(x, **options).values - mean) / scale,
        "members": (model.forecast(x, members=2, **options).values - mean) / scale,
    }
    return {name: values[..., order] for name, values in found.items()}


def assert_same(found, expected, tolerance=1e-6, apart_from=()):
    for name in expected.keys() - set(apart_from):
        np.testing.assert_allclose(found[name], expected[name], tolerance, tolerance, err_msg=name)


@each_fit
@few_examples
@given(
    exponents=st.lists(st.floats(-3, 3), min_size=3, max_size=3, unique=True),
    offsets=st.lists(st.floats(-300, 300), min_size=3, max_size=3, unique=True),
)
def test_units_and_offsets(data, expected, name, exponents, offsets):
    changes = zip(data, exponents, offsets, strict=True)
    changed = xr.Dataset({k: 10**power * (data[k] + offset) for k, power, offset in changes})
    assert_same(results(fit(changed, name), changed), expected)


@pytest.mark.parametrize("name", EXACT)
@few_examples
@given(order=st.sampled_from([[2, 0, 1], [1, 0, 2], [1, 2, 0], [2, 1, 0], [0, 2, 1]]))
def test_the_order_of_the_variables(data, name, order):
    """Random numbers go to the variables by position, so only the fits themselves are the same."""
    three = data.assign(slow=data.sst.roll(time=50) + 0.05 * data.d20.roll(time=90))
    names = ["sst", "d20", "slow"]
    first = fit(three, name, wall=False)
    second = fit(three[[*np.take(names, order), "TNA"]], name, wall=False)
    labels = {"variable": names, "variable_j": names}
    states = state_of(three).isel(time=slice(30))
    xr.testing.assert_allclose(second.drift(states).sel(variable=names), first.drift(states))
    np.testing.assert_allclose(second.Q.sel(labels), first.Q)
    np.testing.assert_allclose(second.S.sel(labels), first.S, atol=1e-9)
    np.testing.assert_allclose(second.gamma, first.gamma)


@each_fit
@few_examples
@given(
    calendar=st.sampled_from(["360_day", "noleap", "julian", "all_leap", "standard"]),
    day=st.sampled_from([15, 28, 1]),
    hour=st.sampled_from([12, 0]),
)
def test_the_calendar_and_the_place_of_a_stamp(data, expected, name, calendar, day, hour):
    firsts = xr.date_range("1979-05", periods=MONTHS + 24, freq="MS", calendar=calendar)
    changed = data.assign_coords(time=firsts.shift(24 * (day - 1) + hour, "h"))
    assert_same(results(fit(changed, name), changed), expected)


@each_fit
@few_examples
@given(year=st.sampled_from([2140, 1, 850, 1701]))
def test_a_shift_by_whole_years(data, expected, name, year):
    """A start's random numbers follow from its date, so the members differ."""
    stamps = xr.date_range(f"{year:04d}-05", periods=MONTHS + 24, freq="MS", use_cftime=True)
    changed = data.assign_coords(time=stamps)
    assert_same(results(fit(changed, name), changed), expected, apart_from=["members"])


@each_fit
def test_the_unit_of_time(data, expected, name):
    gamma = {"gamma": 12 * FITS[name]["gamma"]} if "gamma" in FITS[name] else {}
    found = results(fit(data, name, time_unit="month", **gamma), data)
    found["drift"] *= 12
    found["Q"] *= 12
    found["gamma"] /= 12
    # The noise has the unit of a rate, which changes how random numbers make a start's error.
    assert_same(found, expected, apart_from=["members"] if name == "means" else [])


@each_fit
@few_examples
@given(chunk=st.integers(20, 200))
def test_chunks(data, expected, name, chunk):
    assert_same(results(fit(data.chunk(time=chunk), name), data), expected, 1e-9)


@pytest.mark.slow
@each_fit
@few_examples
@given(first=st.integers(0, 11), gap=st.integers(20, 80))
def test_saving_and_opening(data, name, first, gap):
    later = data.isel(time=slice(first, None))
    gapped = later.assign(sst=later.sst.where(later.time != later.time[gap]))
    model = fit(gapped, name)
    model.to_netcdf("model.nc")
    opened = en.open_model("model.nc")
    assert repr(opened) == repr(model)
    assert_same(results(opened, gapped), results(model, gapped), 1e-12)


@each_fit
@few_examples
@given(shift=st.integers(1, 300), lazy=st.booleans())
def test_a_batch_is_its_single_fits(data, expected, name, shift, lazy):
    both = xr.concat([2 * data.roll(time=shift), data], "member")
    both = both.chunk(member=1) if lazy else both
    with dask.config.set(scheduler=refuse_to_compute):
        batch = fit(both.assign(TNA=data.TNA), name)
    assert_same(results(batch.isel(member=1), data), expected, 1e-9)
