"""Distances, diagnostics and error bars, against SciPy and closed forms."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, signal, stats
from support import EXAMPLE, LINEAR, lenient, record

import enso_nlim as en
from enso_nlim.numerics.stats import distances, events

samples = st.lists(st.floats(-50, 50), min_size=1, max_size=40).map(np.sort)


@given(samples, samples, st.floats(1, 6))
def test_distances_between_samples(a, b, p):
    assert distances.between_samples(a, b, 1) == pytest.approx(
        stats.wasserstein_distance(a, b), abs=1e-9
    )
    expected = np.mean(np.abs(np.repeat(a, len(b)) - np.repeat(b, len(a))) ** p) ** (1 / p)
    assert distances.between_samples(a, b, p) == pytest.approx(expected, abs=1e-9)


@given(samples, st.floats(1, 3))
def test_distance_to_a_gaussian(a, p):
    dense = stats.norm(2, 3).ppf((np.arange(400_000) + 0.5) / 400_000)
    assert distances.to_gaussian(a, 2, 3, p) == pytest.approx(
        distances.between_samples(a, dense, p), rel=1e-3
    )


def test_observed_and_simulated_correlations(enso, models):
    x, result = enso.values, models["white-nlim"].correlations()
    np.testing.assert_allclose(
        result.M[0, 5], np.einsum("ti,tj,tk->ijk", x[5:], x[:-5], x[:-5]) / 511, atol=1e-12
    )
    run = models["white-nlim"].simulate(3000, members=16, seed=9).values
    now, later = run[:, :-5].reshape(-1, 2), run[:, 5:].reshape(-1, 2)
    np.testing.assert_allclose(result.K[1, 5], later.T @ now / len(now), atol=0.03)
    np.testing.assert_allclose(
        result.M[1, 5], np.einsum("ti,tj,tk->ijk", later, now, now) / len(now), atol=0.08
    )


def test_modes_and_optimal_growth():
    A = np.array([[-0.5, 8], [-0.5, -0.5]])
    model = en.Model.from_coefficients(A=A, Q=np.eye(2))
    np.testing.assert_allclose(
        [model.modes().period, model.modes().decay_time], [[np.pi] * 2, [2] * 2]
    )
    best = model.optimal_growth([0.6], norm="euclidean").isel(lead=0)
    np.testing.assert_allclose(best.growth, linalg.norm(linalg.expm(0.6 * A), 2) ** 2)
    np.testing.assert_allclose(best.final, linalg.expm(0.6 * A) @ best.initial.values)
    np.testing.assert_allclose((best.final**2).sum(), best.growth)


def test_the_fixed_points_of_lorenz():
    B = np.zeros((3, 3, 3))
    B[1, 0, 2], B[2, 0, 1] = -1, 1
    points = en.Model.from_coefficients(
        A=[[-10, 10, 0], [28, -1, 0], [0, 0, -8 / 3]], B=B, Q=np.eye(3)
    ).fixed_points()
    side = np.sqrt(72)
    np.testing.assert_allclose(
        sorted(points.state.values.tolist()),
        [[-side, -side, 27], [0, 0, 0], [side, side, 27]],
        atol=1e-6,
    )
    assert not points.stable.any()


def test_spectra_against_scipy(enso, models):
    power = models["colored-lim"].spectra(segment=120)
    np.testing.assert_allclose(
        power[0],
        signal.welch(enso.values, 12, nperseg=120, detrend=False, axis=0)[1][1:],
        rtol=1e-8,
    )
    np.testing.assert_allclose(power[1].sum("frequency") * 0.1, 1, rtol=0.08)


@pytest.mark.parametrize("gamma", [0, 0.3])
def test_the_tau_test_and_the_residuals_tell_white_from_coloured(gamma):
    x = record(LINEAR, 5000, 0.05, gamma)
    white = x.nlim.fit("white-lim", method="integral")
    drifts = white.tau_test([1, 8]).A.sel(source="observed")
    assert (np.abs(drifts[0] - drifts[1]).max() > 0.3) == bool(gamma)
    assert (white.residuals().autocorrelation[0, 1].min() > 0.3) == bool(gamma)
    right = x.nlim.fit("colored-lim", gamma=gamma, method="integral") if gamma else white
    np.testing.assert_allclose(*right.residuals().autocorrelation, atol=0.02)
    assert (right.residuals().normality > 0.001).all()


def test_events():
    peaks, lengths, whole = events.events(
        np.array([[1, 1, 0, 1, 3, 1, 0, 2, 0, 1, 2, np.nan]]), 0.5, 2
    )
    assert (peaks.tolist(), lengths.tolist(), whole.tolist()) == (
        [1, 3, 2],
        [2, 3, 2],
        [False, True, False],
    )


def test_only_the_quadratic_models_are_asymmetric(models):
    amplitude = models.asymmetry().amplitude.sel(source="model")
    ratio = amplitude.sel(phase="El Niño") / amplitude.sel(phase="La Niña")
    assert (abs(ratio[:2] - 1) < 0.03).all() and (ratio[2:] > 1.1).all()


def test_sampling_bands(models):
    band = models["white-nlim"].sampling_bands(p=1).wasserstein.values[:, 0]
    np.testing.assert_allclose(band, [[0.042, 0.066, 0.10], [0.044, 0.072, 0.14]], rtol=0.2)


def coverage(truth, fits, names):
    bounds = fits.uncertainty(samples=200)[list(names)]
    lower, upper = bounds.sel(bound="lower"), bounds.sel(bound="upper")
    true = xr.Dataset({name: getattr(truth, name) for name in names})
    return ((lower <= true) & (true <= upper)).where(upper > lower).mean()


@pytest.mark.slow
@lenient
@pytest.mark.parametrize("kind, gamma", [("white-nlim", 0), ("colored-nlim", 0.5)])
def test_intervals_cover_the_truth(kind, gamma):
    truth = en.Model.from_coefficients(**EXAMPLE, gamma=gamma)
    runs = truth.simulate(200, members=60, interval=0.05, dt=0.005, seed=0)
    fits = runs.nlim.fit(kind, gamma=gamma or None, method="integral", refine=False, wall=False)
    for name, share in coverage(truth, fits, "BACQ").items():
        assert 0.8 <= share <= 0.98, name


@pytest.mark.slow
@lenient
@pytest.mark.parametrize(
    "kind, options",
    [
        ("white-lim", {"method": "integral"}),
        ("white-lim", {"method": "logm", "lag": 3}),
        ("colored-lim", {"method": "integral", "gamma": 0.1}),
    ],
)
def test_intervals_cover_a_q_that_balances_the_variance(enso, kind, options):
    """Such a Q also varies with the record's first and last states."""
    truth = enso.nlim.fit(kind, gamma=options.get("gamma"))
    runs = truth.simulate(43, members=100, dt=1 / 120, seed=0)
    assert 0.83 <= coverage(truth, runs.nlim.fit(kind, **options), "Q")["Q"] <= 0.97


@pytest.mark.slow
@lenient
@pytest.mark.parametrize("kind, gamma", [("white-lim", 0), ("colored-lim", 0.5)])
def test_the_test_of_b_has_its_level_and_power(kind, gamma):
    p_values = []
    for system, members in ((LINEAR, 100), (EXAMPLE, 5)):
        runs = en.Model.from_coefficients(**system, gamma=gamma).simulate(
            100, members=members, interval=0.1, seed=1
        )
        fits = runs.nlim.fit(kind, gamma=gamma or None, method="integral")
        tests = [fits.isel(member=i).nonlinearity_test(samples=19, seed=i) for i in range(members)]
        p_values.append(xr.concat(tests, "member").p_value)
    assert 0.03 <= (p_values[0] <= 0.1).mean() <= 0.19 and p_values[1].median() == 0.05


def test_a_seasonal_model_refuses_what_has_no_meaning(raw):
    model = raw.nlim.fit("white-nlim", seasonal=1)
    for method in (model.fixed_points, model.tau_test, model.optimal_growth):
        with pytest.raises(ValueError, match="seasonal"):
            method()
    bounds = model.uncertainty(samples=100).A_seasonal
    A = model.seasonal_cycle().A
    assert ((bounds[..., 0] < A) & (bounds[..., 1] > A)).all()
