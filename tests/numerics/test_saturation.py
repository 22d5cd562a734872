"""Products whose factors are clipped, from the terms to a saved model."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose
from scipy import integrate
from support import lenient, system_of

import enso_nlim as en
from enso_nlim.numerics.sde.terms import Terms
from enso_nlim.numerics.simulate import prediction
from enso_nlim.numerics.simulate.starts import infer_starts

LIMIT = 1.5
TERMS = Terms(2, ((0, 0), (0, 1), (0, 0, 1)), saturation=LIMIT)
STATES = arrays(float, 2, elements=st.floats(-5, 5))


@pytest.fixture(scope="module")
def auto(raw):
    return (raw + 3).nlim.fit("auto")


@given(STATES)
def test_only_the_factors_of_products_are_clipped(z):
    a, b = np.clip(z, -LIMIT, LIMIT)
    assert_allclose(TERMS.features(z[:, None])[:, 0], [a * a, a * b, a * a * b, *z, 1])


@given(STATES.filter(lambda z: (abs(abs(z) - LIMIT) > 0.01).all()), STATES)
def test_the_derivative_is_the_slope_of_the_terms(z, velocity):
    z, velocity = z[:, None], velocity[:, None]
    change = TERMS.features(z + 1e-6 * velocity) - TERMS.features(z - 1e-6 * velocity)
    assert_allclose(TERMS.derivative(z, velocity), change / 2e-6, atol=1e-6)


def test_auto_has_the_polynomial_of_its_coefficients_only_within_two_deviations(auto, raw):
    system = system_of(auto)
    polynomial = replace(system, terms=replace(system.terms, saturation=None))
    inside = np.array([[1.99], [-1.99]])
    assert_allclose(system.drift(inside), polynomial.drift(inside))
    # Beyond, only the linear terms still grow.
    far, edge = np.array([[5.0], [-3.0]]), np.array([[2.0], [-2.0]])
    assert_allclose(system.drift(far), polynomial.drift(edge) + system.jacobian() @ (far - edge))
    assert_allclose(system.scale, raw.to_dataarray().std("time"), rtol=0.01)
    assert "clipped at 2 standard deviations" in repr(auto)


def test_a_path_from_beyond_the_limit_is_that_of_scipy(auto):
    system = system_of(auto)
    start = np.array([3.5, 2.8])
    starts = infer_starts(system, start[None], np.zeros(1), np.array([0]), 1 / 12, np.array([0]))

    def drift(time, z):
        a, b = np.clip(z, -2, 2)
        return system.theta_at(time) @ [a * a, a * b, b * b, *z, 1]

    times = np.arange(1, 13) / 12
    expected = integrate.solve_ivp(drift, (0, 1), start, t_eval=times, rtol=1e-9).y.T
    # The integrator loses its order at the kinks of the drift.
    assert_allclose(prediction.noise_free(system, starts, 1 / 12, 12)[0], expected, atol=0.02)


@lenient
@pytest.mark.parametrize("n", [2, 3])
def test_the_kernel_clips_as_the_reference_does(n, monkeypatch):
    data = en.datasets.oras5_indices(modes=True).to_dataarray("variable")[:n].T
    model = data.nlim.fit("auto")
    starts = 2.5 * data.sel(time=slice("1997-09", "1998-12"))
    options = {"leads": 3, "members": 3, "calibrate": False}
    from_kernel = model.forecast(starts, **options)
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    assert_allclose(from_kernel, model.forecast(starts, **options), rtol=1e-6, atol=1e-6)


@lenient
def test_a_saved_or_edited_model_still_saturates(auto, raw):
    start = 3 + 1.6 * raw.sel(time=["1997-11-01"])
    expected = auto.forecast(start, leads=6)
    auto.to_netcdf("auto.nc")
    xr.testing.assert_allclose(en.open_model("auto.nc").forecast(start, leads=6), expected)
    xr.testing.assert_allclose(auto.replace(Q=auto.Q).forecast(start, leads=6), expected)


@lenient
def test_the_wall_of_auto_is_twice_as_far_out(auto, raw):
    polynomial = (raw + 3).nlim.fit("white-nlim")
    assert auto.wall.radius == pytest.approx(2 * polynomial.wall.radius)
    assert raw.nlim.fit("auto", wall=4.0).wall.radius == 4


@lenient
@pytest.mark.parametrize(
    "options",
    [
        {"kind": "auto", "constraints": "recharge-oscillator"},
        {"kind": "white-nlim", "shrink": "auto"},
    ],
)
def test_products_that_the_user_chose_stay_polynomials(raw, options):
    assert system_of(raw.nlim.fit(**options)).terms.saturation is None
