"""Stored models whose samples are not months, and whose seasons must move to today's clock."""

import json

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from older_clock import MAKERS, results
from support import ROOT, lenient

import enso_nlim as en
from enso_nlim.models.storage import migration
from enso_nlim.numerics.sde.terms import Terms

pytestmark = lenient

STORED = ROOT / "tests" / "stored"


@pytest.mark.parametrize("name", MAKERS)
def test_it_forecasts_as_it_did_also_after_saving_it_again(name):
    expected = json.loads((STORED / "older_clock_results.json").read_text())[name]
    # With the seasons moved, the integrator happens to take three steps in place of four here.
    rtol = 1e-3 if name == "format_1_pentads" else 1e-6
    model = en.open_model(STORED / f"{name}.nc")
    model.to_netcdf("converted.nc")
    with xr.open_dataset("converted.nc") as file:
        assert file.attrs["format_version"] == 3
    for opened in (model, en.open_model("converted.nc")):
        for key, values in results(opened, name).items():
            assert_allclose(values.values.ravel(), expected[key], rtol=rtol, err_msg=key)


def test_its_seasons_are_those_of_a_new_fit():
    stored = en.open_model(STORED / "format_1_pentads.nc").seasonal_cycle()
    new = MAKERS["format_1_pentads"]().seasonal_cycle()
    assert_allclose(stored.A, new.A, rtol=1e-6)
    assert_allclose(stored.Q, new.Q, rtol=0.02)


def test_seasons_that_scaled_the_driving_noise_reach_the_noise_later():
    """Through γ du/dt = −u + s ξ, the variance of u lags s² by arctan(ωγ/2) / ω."""
    path = STORED / "format_2_coloured.nc"
    stored = xr.load_dataset(path, group="model_0").noise_cycle.values
    stored_phase = np.arctan2(stored[:, 2], stored[:, 1])
    model = en.open_model(path)
    model.to_netcdf("converted.nc")
    for opened in (model, en.open_model("converted.nc")):
        log_variance = np.log(np.einsum("mii->im", opened.seasonal_cycle().Q.values))
        phase = -np.angle(np.fft.rfft(log_variance)[:, 1])
        assert_allclose(phase - stored_phase, np.arctan(np.pi * 0.1), atol=0.02)


def test_seasons_are_delayed_in_a_unit_other_than_years():
    terms = Terms(1, harmonics=2, period=365.0)
    amplitudes = np.array([0.3, 1.0, -2.0, 0.5, 0.7])
    days = np.array([0.0, 40, 200])
    delayed = migration._delay_of_waves(terms, 15) @ amplitudes
    assert_allclose(delayed @ terms.annual_waves(days), amplitudes @ terms.annual_waves(days - 15))
