"""The options of a fit: walls, terms, constraints and rates, each at its limits."""

import warnings

import numpy as np
import pytest
import xarray as xr
from made_up import DEVIATION, MEAN, fitted, monthly, oscillating
from numpy.testing import assert_allclose

import enso_nlim as en

DATA = oscillating(120)


def noise(samples, variables):
    values = np.random.default_rng(0).normal(size=(samples, variables))
    return monthly(values, names=[f"x{i}" for i in range(variables)])


def terms_in_use(model, variable):
    row = model.coefficients.sel(variable=variable)
    return row.term.values[row.values != 0].tolist()


@pytest.mark.parametrize("outlier", [0, 12])
def test_the_default_wall_is_a_quarter_or_one_deviation_beyond_the_data(outlier):
    data = DATA.copy()
    data[60] += outlier * DEVIATION
    farthest = np.linalg.norm((data - data.mean("time")) / data.std("time"), axis=1).max()
    wall = fitted(data, "white-nlim", time_unit="month").wall
    assert (farthest > 4) == bool(outlier)
    assert wall.radius == pytest.approx(1.25 * farthest if outlier else farthest + 1)
    assert_allclose(wall.center, data.mean("time"))
    assert_allclose(wall.scale, data.std("time"))


def test_the_default_wall_acts_once_in_twelve_samples():
    model = fitted(DATA.values, "white-nlim", interval=2.5)
    assert model.interval == 2.5
    assert model.wall.rate == pytest.approx(1 / 30)


def test_a_walls_scale_is_positive():
    assert en.Wall(scale=[1e-9, 2]).scale == (1e-9, 2)
    with pytest.raises(ValueError, match="scale cannot be"):
        en.Wall(scale=[0, 2])


def test_a_degree_gives_every_product_up_to_it():
    model = fitted(DATA, "white-nlim", degree=3, wall=False)
    assert len(terms_in_use(model, "sst")) == 10


def test_terms_are_for_the_nlims_of_a_set():
    models = fitted(DATA, ["white-lim", "white-nlim"], terms={"d20": "sst^2*d20"}, wall=False)
    assert terms_in_use(models["white-nlim"], "d20") == ["1", "sst", "d20", "sst^2*d20"]
    assert terms_in_use(models["white-nlim"], "sst") == ["1", "sst", "d20"]
    assert_allclose(models["white-lim"].Q, fitted(DATA).Q)
    assert_allclose(models.coefficients.sel(kind="white-lim", term="sst^2*d20"), 0)


def test_a_term_that_a_fit_lacks_is_zero_even_beside_a_zero():
    lim = fitted(DATA, constraints="A[sst, sst] = 0")
    models = en.ModelSet({"lim": lim, "nlim": fitted(DATA, "white-nlim", wall=False)})
    assert_allclose(models.coefficients.sel(kind="lim", term="sst^2"), 0)


def test_the_degree_ends_at_nine():
    lim = fitted(DATA)
    assert "sst^5*d20^4" in lim.replace({"coefficients[sst, sst^5*d20^4]": 1e-9}).coefficients.term
    with pytest.raises(ValueError, match="degree 10; the limit is 9"):
        lim.replace({"coefficients[sst, sst^5*d20^5]": 1e-9})
    with pytest.raises(ValueError, match="degree is 10, and the limit is 9"):
        fitted(DATA, "white-nlim", degree=10)


def test_a_degree_may_not_give_too_many_coefficients():
    with pytest.raises(ValueError, match="3003 coefficients"):
        fitted(noise(50, 6), "white-nlim", degree=8)


@pytest.mark.parametrize(
    "names, leading",
    [
        (["pc1", "pc2", "pc3", "pc4"], ["pc1", "pc2", "pc3"]),
        (["sst_1", "sst_2", "sst_3", "ssh_1"], ["sst_1", "sst_2", "ssh_1"]),
    ],
)
def test_only_the_leading_scores_get_products(names, leading):
    scores = noise(120, 4).assign_coords(variable=names).assign_attrs(preprocessing="eofs(sst=4)")
    B = fitted(scores, "white-nlim", wall=False).B
    assert [name for name in names if B.sel(variable_j=name, variable_k=name).any()] == leading


def test_an_nlim_ends_at_forty_variables():
    with pytest.raises(ValueError, match="too few samples"):
        fitted(noise(50, 40), "white-nlim")
    with pytest.raises(ValueError, match="too many variables: 41"):
        fitted(noise(50, 41), "white-nlim")


def test_both_sides_of_a_constraint_count_with_their_weights():
    rule = "3/4 * A[sst, sst] + 0.5 = 2 - 20 A[sst, d20] + 1e-1*A[d20, d20]"
    A = fitted(DATA, constraints=rule).A.values
    assert 0.75 * A[0, 0] + 0.5 == pytest.approx(2 - 20 * A[0, 1] + 0.1 * A[1, 1])


def test_a_wildcard_sets_each_entry_to_a_number():
    assert_allclose(fitted(DATA, constraints="4 A[d20, *] = -2").A[1], -0.5)
    with pytest.raises(ValueError, match="can only be set to a number"):
        fitted(DATA, constraints="A[d20, *] = A[sst, sst]")


def test_entries_of_s_can_only_be_zero():
    S = fitted(DATA, noise="state", constraints="S[d20, sst] = 0").S
    assert (S != 0).values.tolist() == [[True, True], [False, True]]
    with pytest.raises(ValueError, match="only be set to zero"):
        fitted(DATA, noise="state", constraints="S[d20, sst] = S[sst, sst]")


def test_energy_conserving_products_do_no_work():
    B = fitted(noise(120, 3), "white-nlim", constraints="energy-conserving", wall=False).B.values
    x = np.random.default_rng(1).normal(size=(20, 3))
    assert_allclose(np.einsum("ijk,pi,pj,pk->p", B, x, x, x), 0, atol=1e-9)
    assert np.count_nonzero(B) == 15  # Only the three of the form B[i, i, i] must vanish.


def test_the_recharge_oscillator_finds_its_variables_by_name():
    data = noise(120, 3).assign_coords(variable=["wind", "d20", "sst"])
    model = fitted(data, "white-nlim", constraints="recharge-oscillator", wall=False)
    assert terms_in_use(model, "sst")[4:] == ["d20*sst", "sst^2"]
    assert np.count_nonzero(model.B) == 2


def period_is_doubted(data, period):
    with warnings.catch_warnings(record=True, action="always") as caught:
        en.fit(data, "white-lim", period=period)
    return any("period=" in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    "period, doubted", [(11.7, True), (11.8, False), (12.2, False), (12.3, True)]
)
def test_a_period_more_than_two_percent_from_a_known_year_is_doubted(period, doubted):
    data = DATA.assign_coords(time=("time", np.arange(120), {"units": "month"}))
    assert period_is_doubted(data, period) == doubted


@pytest.mark.parametrize("period, doubted", [(0.9, True), (1.1, False), (29, False), (31, True)])
def test_a_period_should_lie_between_two_samples_and_half_the_record(period, doubted):
    assert period_is_doubted(DATA.assign_coords(time=0.5 * np.arange(120)), period) == doubted


@pytest.mark.parametrize("step, doubted", [(1 / 12, True), (1 / 11, False)])
def test_monthly_decimal_years_have_a_year_of_one(step, doubted):
    assert period_is_doubted(DATA.assign_coords(time=1981 + step * np.arange(120)), 2) == doubted


def test_monthly_data_resolve_five_harmonics():
    fitted(DATA, seasonal=5)
    with pytest.raises(ValueError, match="at most 5 harmonics"):
        fitted(DATA, seasonal=6)


@pytest.mark.parametrize("center, averaging", [(True, "centred"), (False, "trailing")])
def test_the_means_method_reads_a_running_mean_from_the_data(center, averaging):
    smooth = en.running_mean(DATA, months=5, center=center)
    assert f"{averaging} means over 5 intervals" in repr(fitted(smooth, method="means"))
    with pytest.raises(ValueError, match="2 running means"):
        fitted(en.running_mean(smooth, months=3), method="means")


def test_rates_have_a_unit_only_if_the_variables_have_none():
    data = DATA.to_dataset("variable")
    assert fitted(data).A.units == "year-1"
    data["d20"].attrs["units"] = "m"
    assert "units" not in fitted(data).A.attrs
    assert fitted(data).gamma.units == "year"


def test_a_model_keeps_its_own_copy_of_the_data():
    data = DATA.copy()
    model = fitted(data)
    data += 1
    assert_allclose(model.distribution()["mean"].sel(source="observed"), MEAN)


def test_a_code_for_missing_values_is_noted():
    data = DATA.copy()
    data[7, 1] = -9999
    assert any("-9999 looks like a code" in note for note in fitted(data).notes)


@pytest.mark.parametrize("lazy", [False, True])
def test_each_place_of_a_batch_holds_the_fit_of_its_own_pooled_records(lazy):
    values = [oscillating(60, seed=seed).values for seed in range(12)]
    coords = {"model": ["a", "b"], "run": [5, 6, 7], "member": [0, 1], **DATA[:60].coords}
    dims = ("model", "run", "member", "time", "variable")
    data = xr.DataArray(np.reshape(values, (2, 3, 2, 60, 2)), coords, dims).drop_isel(time=30)
    with warnings.catch_warnings(action="ignore", category=en.NlimWarning):
        batch = en.fit(data.chunk(run=2) if lazy else data, "white-lim", pool="member")
        A = batch.A.compute()
        rates = batch.modes().growth_rate
    assert A.dims == ("model", "run", "variable", "variable_j")
    for place in ({"model": "a", "run": 7}, {"model": "b", "run": 6}):
        own = fitted(data.sel(place), pool="member")
        assert_allclose(A.sel(place), own.A)
        assert_allclose(rates.sel(place), own.modes().growth_rate)
