"""Intervals where features meet: scattered samples, products, priors, and unstable fits."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from scatter import assert_below, assert_between, assert_near
from support import fit_of, lenient
from systems import LORENZ, OCEAN

import enso_nlim as en
from enso_nlim.errors import DivergenceError
from enso_nlim.numerics.fit.equations import MomentEquations
from enso_nlim.numerics.fit.scan import geometric_grid, local_scan
from enso_nlim.numerics.simulate import driver
from enso_nlim.numerics.stats import gamma_interval, parametric, reselection, surrogate_records

pytestmark = lenient

LINEAR = OCEAN.linear


def width(bounds):
    return bounds.sel(bound="upper", drop=True) - bounds.sel(bound="lower", drop=True)


def assert_holds_its_gamma(model, bounds):
    lower, upper = bounds.gamma.values
    assert lower < model.gamma.item() < upper


def growing(raw):
    """Indices with an exponential trend, whose LIM is unstable."""
    trend = xr.DataArray(np.exp(np.arange(raw.sizes["time"]) / 85), {"time": raw.time})
    return raw + trend * raw.std("time")


@pytest.mark.parametrize("layout", ["members", "gaps"])
def test_a_long_record_in_short_pieces_is_worth_only_its_pairs(layout, seed, monkeypatch):
    """var Q_ii = 2 Q_ii² / N for N pairs, and a piece of two samples holds one pair."""
    monkeypatch.setattr(surrogate_records, "_SAMPLES_PER_DECORRELATION_LAG", 0)
    pairs = 9000
    x = LINEAR.record(3 * pairs * 0.04, 0.04, seed=seed)
    if layout == "gaps":
        model = x.where(xr.DataArray(np.arange(len(x)) % 3 < 2, dims="time")).nlim.fit("white-lim")
    else:
        pieces = x.values.reshape(pairs, 3, 2)[:, :2]
        members = xr.DataArray(pieces, {"time": [0, 0.04]}, ("member", "time", "variable"))
        model = members.nlim.fit("white-lim", pool="member")
    fit = fit_of(model)
    equations = MomentEquations(fit.record, fit.options)
    template, ratio = surrogate_records.template_for(equations, unknowns=0)
    assert template.count == 8000
    assert ratio == pytest.approx(4000 / pairs)
    if layout == "gaps":  # The members take long to spin up.
        draws, _ = parametric.resample(equations, fit.system, 150, seed, 0.9)
        relative_error = draws.sets_of_Q[0][:, 0, 0].std() / fit.system.noise.Q[0, 0]
        assert_near(relative_error / np.sqrt(2 / pairs), 1, 0.27)


def test_a_shortened_seasonal_record_has_every_season():
    values = np.random.default_rng(0).normal(size=(20_000, 1))
    x = xr.DataArray(values, {"time": np.arange(20_000.0)}, ("time", "variable"))
    fit = fit_of(x.nlim.fit("white-lim", seasonal=1, period=8760))
    template, _ = surrogate_records.template_for(MomentEquations(fit.record, fit.options), 0)
    assert template.length == 8760


@pytest.mark.parametrize("best, expected", [(0.7, 0.7), (0.013, 0.013), (1e-4, 0.01), (50, 10)])
def test_a_local_scan_walks_to_the_minimum_or_to_an_end(best, expected):
    grid = geometric_grid(0.01, 10, 6)
    gammas, misfits = local_scan(lambda gamma: np.log(gamma / best) ** 2, grid, 5, start=0.3)
    assert gammas[misfits.argmin()] == pytest.approx(expected, rel=0.007)
    assert grid[0] <= gammas[0] and gammas[-1] <= grid[-1]


def test_a_local_scan_looks_past_one_bump():
    misfits = {1: 5, 2: 4, 4: 2, 8: 3, 16: 1, 32: 6, 64: 7}
    grid = np.array(list(misfits), float)
    gammas, found = local_scan(lambda gamma: misfits[round(gamma)], grid, 0, start=4)
    assert gammas[found.argmin()] == 16


@pytest.mark.parametrize(
    "interval, gamma, expected",
    [([5, 6], 4, [2, 8]), ([1, 30], 4, [1, 30]), ([1, 1], 1, [0, 2]), ([2, 3], 16, [2, 16])],
)
def test_gammas_interval_reaches_halfway_to_the_neighbours_of_the_estimate(
    interval, gamma, expected
):
    tried = np.array([1.0, 4, 16])
    assert gamma_interval.including_estimate(interval, gamma, tried).tolist() == expected


def test_records_that_select_white_noise_are_not_mirrored_as_a_long_gamma():
    errors = np.log([0.1, 0.1, 0.5, 0.8, 1, 1, 1.2, 1.5, 2, 2.5])
    draws = -reselection._normal_draws(errors[:, None], 1000, 0)[:, 0]
    assert np.exp(draws).max() > 10
    assert reselection._scatter_of_gamma(draws, errors).max() == pytest.approx(2.5)


@pytest.mark.slow
def test_the_intervals_of_a_chaotic_system_are_its_own(seed):
    """In such records, Q scatters by about 10 % and γ by 5 %. Their LIM has a Q far larger."""
    x = LORENZ.record(30, 0.01, 0.1, seed=seed)
    model = x.nlim.fit("colored-nlim", method="integral", refine=False)
    bounds = model.uncertainty(samples=160, seed=seed)
    assert_holds_its_gamma(model, bounds)
    assert_between(np.log(bounds.Q[0, 0, 1] / bounds.Q[0, 0, 0]), 0.05, 1.2)
    assert_below(np.log(bounds.gamma[1] / bounds.gamma[0]), 0.7)


def test_simulated_records_are_refitted_with_the_options_of_the_fit(raw, monkeypatch):
    """A constraint is in the data's units, so it holds only if the records are in those too."""
    refits = []

    def spy(equations, shortcut):
        system = reselection.closed_form(equations, 0.05).system
        refits.append((equations, system))
        return system.noise

    monkeypatch.setattr(reselection, "_fit_noise", spy)
    options = {"seasonal": 1, "shrink": 0.1, "constraints": "A[sst, d20] = 0.2", "refine": False}
    model = raw.nlim.fit("colored-nlim", gamma=0.05, **options)
    fit = fit_of(model)
    given = MomentEquations(fit.record, fit.options, fit.system.wall)
    reselection.draws_of_Q_and_gamma(given, fit.system, 20, 0)
    assert len({equations.options.seed for equations, _ in refits}) == 20
    for equations, system in refits:
        assert system.terms == fit.system.terms
        assert system.wall is fit.system.wall
        assert equations.options.shrink == fit.options.shrink
        A = system.in_data_units(system.theta)[:, 0, system.terms.state_columns]
        assert A[0, 1] == pytest.approx(0.2)
        assert np.abs(system.standardize(equations.record.values)).max() < 30


def test_a_fit_that_only_shrinkage_makes_stable_has_intervals():
    x = en.datasets.oras5_indices(modes=True).sel(time=slice("1979", "1984"))
    model = x.nlim.fit("colored-lim", method="integral", shrink=0.1)
    bounds = model.uncertainty(samples=20)
    assert np.isfinite(bounds.A).all()
    assert_holds_its_gamma(model, bounds)
    assert (bounds.Q.values[..., 1].diagonal() < 1000 * model.Q.values.diagonal()).all()


@pytest.mark.parametrize("kind", ["white-lim", "colored-lim"])
def test_an_unstable_fit_to_means_gets_intervals_from_blocks(raw, kind):
    model = growing(raw).nlim.fit(kind, method="means")
    assert model.info.growth_rate > 0
    with pytest.warns(en.NlimWarning) as caught:
        bounds = model.uncertainty(samples=20)
    messages = " ".join(str(warning.message) for warning in caught)
    assert "come from blocks" in messages
    assert ("hold γ fixed" in messages) == (kind == "colored-lim")
    assert bounds.attrs["block"] > 0
    assert (width(bounds.A) > 0).all()
    if kind == "colored-lim":
        assert bounds.gamma.values.tolist() == model.gamma_curve.gamma.values[[0, -1]].tolist()


def test_without_records_the_intervals_are_those_of_a_given_gamma(raw, monkeypatch):
    model = raw.nlim.fit("colored-lim")
    given = raw.nlim.fit("colored-lim", gamma=model.gamma.item())
    monkeypatch.setattr(reselection, "_fit_noise", lambda *_: None)
    with pytest.warns(en.NlimWarning, match="hold γ fixed.*only 0 of 20 records"):
        bounds = model.uncertainty(samples=20)
    xr.testing.assert_allclose(bounds[["A", "Q"]], given.uncertainty(samples=20)[["A", "Q"]])


def test_records_that_diverge_are_left_out_and_counted(raw):
    model = raw.nlim.fit("colored-nlim", method="means", wall=False)
    fit = fit_of(model)
    options = {"seed": 0, "min_steps": surrogate_records.STEPS_TO_RESOLVE_GAMMA}
    with pytest.raises(DivergenceError):
        list(surrogate_records.surrogates(fit.system, fit.record, 100, **options))
    kept = surrogate_records.surrogates(fit.system, fit.record, 100, **options, skip_diverged=True)
    lost = 100 - len(list(kept))
    with pytest.warns(en.NlimWarning, match=f"^{lost}% of the records"):
        bounds = model.uncertainty(samples=100)
    assert bounds.attrs["block"] == 0
    assert (width(bounds.A) > 0).all()


def test_a_record_that_cannot_be_refitted_does_not_spoil_its_batch(raw):
    fit = fit_of(raw.nlim.fit("white-lim", method="means"))
    equations = MomentEquations(fit.record, fit.options)
    z = np.array(list(surrogate_records.surrogates(fit.system, fit.record, 5, 0)))
    expected = parametric._refit(equations, fit.system, fit.record, z[[0, 1, 3, 4]])
    z[2] = 0
    parts = parametric._refit_where_possible(equations, fit.system, fit.record, z)
    np.testing.assert_allclose(np.concatenate([part.theta for part in parts]), expected.theta)


def test_the_interval_of_a_q_that_was_refined_from_means_holds_it(raw):
    """The refinement is imitated by a Q far from that of the residuals."""
    fit = fit_of(raw.nlim.fit("white-lim", method="means", seasonal=1, refine=True))
    system = fit.system.with_noise(Q=3 * fit.system.noise.Q)
    draws, _ = parametric.resample(MomentEquations(fit.record, fit.options), system, 40, 0, 0.9)
    unrefined, refined = (np.median(Q[:, 0, 0]) / system.noise.Q[0, 0] for Q in draws.sets_of_Q)
    assert unrefined < 0.5
    assert refined == pytest.approx(1, abs=0.1)


@pytest.mark.slow
@pytest.mark.filterwarnings("error:.*hold γ fixed")
def test_a_gamma_from_cross_validation_is_not_shown_as_exact(raw):
    x = growing(raw)
    model = x.nlim.fit("auto")
    assert model.gamma > 0
    with pytest.warns(en.NlimWarning, match="cross-validation chose γ"):
        assert width(model.uncertainty(samples=20).gamma) > 0
    assert width(x.nlim.fit("auto", gamma=0.05).uncertainty(samples=20).gamma) == 0


def test_the_runs_of_a_refit_are_twenty_times_as_long_as_its_record(raw):
    fit = fit_of(raw.nlim.fit("colored-lim"))
    record = replace(fit.record, count=10 * fit.record.count)
    _, steps = reselection._shortcut_for(fit.system, record, 0)
    assert steps * driver.longest_step(fit.system) == pytest.approx(20 * 10 * 46)


def test_a_weak_noise_is_not_taken_for_a_singular_one(raw, monkeypatch):
    """Each refit here finds a half and a fiftieth of the noises, so the draws undo those."""
    fit = fit_of(raw.nlim.fit("colored-lim"))
    system = fit.system.with_noise(Q=np.diag([1, 1e-3]))
    fitted = replace(system.noise, Q=np.diag([0.5, 2e-5]))
    monkeypatch.setattr(reselection, "_refit_records", lambda *_: [fitted] * 20)
    equations = MomentEquations(fit.record, fit.options, fit.system.wall)
    for scale in (1, 1e4):
        scaled = system.with_noise(Q=scale * system.noise.Q)
        fitted = replace(fitted, Q=scale * np.diag([0.5, 2e-5]))
        draws = reselection.draws_of_Q_and_gamma(equations, scaled, 20, 0)
        np.testing.assert_allclose(np.diag(draws.Q[0]), scale * np.array([2, 0.05]), rtol=1e-6)
