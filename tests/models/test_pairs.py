"""Any two features together recover a known system, or say clearly that they cannot.

Each pair goes from an independent simulation to a fit, from the fit to forecasts, and from the fit
to its own run and a second fit. The usual tests draw a few pairs, and the slow ones take all.
"""

import warnings

import numpy as np
import pairs
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from pairs import MEMBERS, PAIRS, YEARS
from scatter import assert_below, assert_near
from support import evaluated_terms

import enso_nlim as en

pytestmark = [
    pytest.mark.filterwarnings("ignore:.*samples are missing"),
    pytest.mark.filterwarnings("ignore:.*is far from zero, which a LIM cannot hold"),
    pytest.mark.filterwarnings("ignore:the data were smoothed with a centred window"),
]

COLOURED_FORWARD_BIAS = 0.25
"""The paper's second difference finds this much less damping and noise if γ is under a step."""
MIDDLES_OF_MONTHS = (np.arange(12) + 0.5) / 12


def smoothed(records, setup):
    """The records with their running mean, and the keywords that a fit then needs."""
    center = setup.window % 2 == 1
    if setup.window == 1:
        return records, {}
    if setup.freq == "MS":
        return en.running_mean(records, months=setup.window, center=center), {}
    return records.rolling(time=setup.window, center=center).mean(), {"smoothing": setup.window}


def fit(records, setup, forcing, **options):
    kind = ("colored" if setup.gamma else "white") + ("-nlim" if setup.cubic else "-lim")
    return records.nlim.fit(
        kind,
        method=setup.method,
        gamma=setup.gamma,
        seasonal=int(setup.seasons),
        forcing=forcing,
        noise="state" if setup.state_noise else "additive",
        terms={"sst": ["sst^2", "sst^3"]} if setup.cubic else None,
        pool="member",
        measurement_error=setup.error > 0,
        **options,
    )


def drift_and_noise(model, states, f):
    """A model's drift, and the variance of its noise, as (month, state, variable)."""
    cycle = model.seasonal_cycle()
    inputs = xr.Dataset({"sst": ("time", states[:, 0]), "d20": ("time", states[:, 1])})
    terms = evaluated_terms(cycle.term.values, inputs.assign(f=("time", f)))
    g = 1 + (states - model.S.center.values) @ model.S.values.T
    variance = np.einsum("mii->mi", cycle.Q.values)[:, None] * g**2
    return (cycle.coefficients.values @ terms).swapaxes(1, 2), variance


def true_drift_and_noise(setup, states, f):
    x = np.tile(states, (12, 1, 1))
    time = MIDDLES_OF_MONTHS[:, None]
    variance = np.diag(pairs.Q) * pairs.amplitude(setup, x, time) ** 2
    return pairs.drift(setup, x, time, f), variance


def errors(found, expected):
    """The relative r.m.s. errors of the drift, and of the noise's variance."""
    of_drift = np.linalg.norm(found[0] - expected[0]) / np.linalg.norm(expected[0])
    return of_drift, np.sqrt(np.mean(np.log(found[1] / expected[1]) ** 2))


def tolerances(setup):
    """Bounds on those errors: sampling error, and the bias that each method is known to have."""
    coefficients = (3 + setup.forced + 2 * setup.cubic) * (1 + 2 * setup.seasons)
    # The error of the drift averages 0.012 √coefficients, and scatters by 0.004 √coefficients.
    of_drift = 0.038 * np.sqrt(coefficients)
    of_noise = 0.06
    if setup.freq == "QE":  # Longer means hold less information.
        of_drift *= 1.5
        of_noise *= 1.6
    if setup.error and setup.seasons:  # A short run measures how far errors flatten the seasons.
        of_noise *= 2
    if setup.method == "forward":  # Its bias is of first order in the step.
        bias = setup.interval + (COLOURED_FORWARD_BIAS if setup.gamma else 0)
        of_drift += bias
        of_noise += bias
    return of_drift, of_noise


def through_a_file(model_or_run):
    model_or_run.to_netcdf("saved.nc")
    is_run = isinstance(model_or_run, xr.DataArray)
    return xr.load_dataarray("saved.nc") if is_run else en.open_model("saved.nc")


def check_forecasts(models, record, forcing):
    """The errors at lead two, from every start, are as large as the members' spread."""
    plumes = models.forecast(record, leads=2, members=16, forcing=forcing).sel(lead=2)
    if "kind" in plumes.dims:
        plumes = plumes.sel(kind="ours")
    members = plumes.values[4:-4]
    error = np.mean((members.mean(axis=1) - record.values[6:-2]) ** 2)
    spread = (1 + 1 / 16) * members.var(axis=1, ddof=1).mean()
    assert_near(np.log(error / spread) / 2, 0, 6 / np.sqrt(len(members)))


def check(setup, seed):
    plain, forcing = pairs.simulate(setup, seed)
    forcing = forcing if setup.forced else None
    records, declared = smoothed(plain, setup)

    if setup.error and (setup.method != "means" or setup.state_noise):
        with pytest.raises(ValueError, match="measurement_error"):
            fit(records, setup, forcing)
        return
    is_classical = not (setup.gamma or setup.seasons or setup.forced or setup.state_noise)
    if setup.method == "logm" and (setup.cubic or not is_classical):
        with pytest.raises(ValueError, match="logm"):
            fit(records, setup, forcing)
        return
    if setup.method == "forward" and setup.forced:
        with pytest.warns(en.NlimWarning, match="forcing changes too much .* biases A and F"):
            fit(records, setup, forcing)
        return
    model = fit(records, setup, forcing, **declared)
    if setup.has_means and setup.method != "means":
        assert "which this method takes for snapshots" in model.notes[-1]
        return

    models = model
    if setup.in_a_set:
        with warnings.catch_warnings(action="ignore", category=en.NlimWarning):
            other = records.nlim.fit("white-lim", pool="member")
        models = en.ModelSet({"other": other, "ours": model})
    if setup.saved:
        models = through_a_file(models)
    model = models["ours"] if setup.in_a_set else models

    states = np.clip(plain.values[:, -1], -2, 2)
    f = np.linspace(-1.5, 1.5, MEMBERS) * setup.forced
    fitted = drift_and_noise(model, states, f)
    bounds = tolerances(setup)
    of_drift, of_noise = errors(fitted, true_drift_and_noise(setup, states, f))
    assert_below(of_drift / bounds[0], 1)
    assert_below(of_noise / bounds[1], 1)

    check_forecasts(models, records.isel(member=0, drop=True), forcing)

    start = records.time[0]
    run = models.simulate(YEARS, members=MEMBERS, start=start, forcing=forcing, seed=seed)
    if setup.saved:
        run = through_a_file(run)
    refitted = fit(run.sel(kind="ours") if setup.in_a_set else run, setup, forcing)
    of_drift, of_noise = errors(drift_and_noise(refitted, states, f), fitted)
    assert_below(of_drift / bounds[0], 1)
    assert_below(of_noise / bounds[1], 1)


@settings(max_examples=4)
@given(name=st.sampled_from(sorted(PAIRS)), seed=st.integers(0, 2**32))
def test_a_sample_of_the_pairs(name, seed):
    check(PAIRS[name], seed)


@pytest.mark.slow
@pytest.mark.parametrize("name", PAIRS)
def test_every_pair(name, seed):
    check(PAIRS[name], seed)
