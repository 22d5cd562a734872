"""A constraint that a model lists holds in its coefficients, whatever the fit's other options."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import assert_same_fit, evaluated_terms, lenient

import enso_nlim as en

pytestmark = lenient
CUBE = "coefficients[sst, sst^3]"
QUICK = {"method": "integral", "wall": False}


def nlim(data, constraints, **options):
    return data.nlim.fit("white-nlim", constraints=constraints, **QUICK | options)


def products_of(model):
    """Return the products whose coefficient is not zero, as "equation: term"."""
    table = model.coefficients.to_series()
    return {f"{name}: {term}" for name, term in table[table != 0].index if set(term) & set("*^")}


def listed(model):
    (line,) = [line for line in repr(model).splitlines() if "constraints:" in line]
    return line.split("constraints: ")[1]


PAIRS = {f"{name}: {term}" for name in ("sst", "d20") for term in ("sst^2", "sst*d20", "d20^2")}
RECHARGE = {"sst: sst^2", "sst: sst*d20"}


@pytest.mark.parametrize(
    "constraints, options, expected",
    [
        (f"only {CUBE}", {}, {"sst: sst^3"}),
        (f"only {CUBE}", {"degree": 3}, {"sst: sst^3"}),
        ("only coefficients[*, sst^4]", {}, {"sst: sst^4", "d20: sst^4"}),
        (f"only {CUBE}, B[d20, sst, sst]", {}, {"sst: sst^3", "d20: sst^2"}),
        (f"only {CUBE}; only B[d20, sst, sst]", {"degree": 3}, {"sst: sst^3", "d20: sst^2"}),
        (f"{CUBE} = -0.1", {}, PAIRS | {"sst: sst^3"}),
        (f"{CUBE} = 0", {}, PAIRS),
        ("B[d20, sst, sst] = 0.1", {"terms": {"sst": "sst^3"}}, {"sst: sst^3", "d20: sst^2"}),
        ("only B[sst, *, *]", {"terms": "sst*d20"}, {"sst: sst*d20"}),
        ("only B[sst, sst, sst]", {"terms": {"d20": "d20^3"}}, {"sst: sst^2", "d20: d20^3"}),
        ("only B[sst, *, *]; only B[*, sst, sst]", {}, {"sst: sst^2"}),
        ("recharge-oscillator", {"degree": 3}, RECHARGE),
        (f"recharge-oscillator; only {CUBE}", {}, RECHARGE | {"sst: sst^3"}),
        (f"recharge-oscillator; {CUBE} = -0.1", {"degree": 3}, RECHARGE | {"sst: sst^3"}),
    ],
)
def test_which_products_a_constraint_leaves(raw, constraints, options, expected):
    model = nlim(raw + 2, constraints, **options)
    assert products_of(model) == expected


def test_only_a_cube_is_the_model_with_that_term(raw):
    assert_same_fit(nlim(raw, f"only {CUBE}"), nlim(raw, None, terms={"sst": "sst^3"}), 1e-9)


@pytest.mark.parametrize("kind", ["white-nlim", pytest.param("auto", marks=pytest.mark.slow)])
def test_a_tie_keeps_both_of_its_sides(raw, kind):
    model = raw.nlim.fit(kind, constraints=f"{CUBE} = 2 A[sst, sst]", **QUICK)
    cube, damping = model.coefficients.sel(term=["sst^3", "sst"]).values[0]
    assert cube == pytest.approx(2 * damping) and abs(cube) > 0.01


@pytest.mark.slow
def test_auto_tries_no_lim_if_a_product_has_a_value(raw):
    long = nlim(raw, "B[*, *, *] = 0").simulate(400, seed=0)[0]
    model = long.nlim.fit("auto", constraints="B[sst, sst, sst] = 0.001", seasonal=0)
    assert model.B[0, 0, 0] == 0.001
    assert len(model.selection) > 1 and not model.selection.kind.str.endswith("-lim").any()


@pytest.mark.parametrize("options", [{"degree": 4}, {"terms": ["sst^3", "sst^2*d20", "sst*d20"]}])
def test_products_of_every_degree_conserve_energy(raw, options):
    coefficients = nlim(raw, "energy-conserving", **options).coefficients
    products = [term for term in coefficients.term.values if set(term) & set("*^")]
    tendency = coefficients.sel(term=products).values @ evaluated_terms(products, raw)
    power = tendency * raw.to_dataarray().values
    assert abs(power).max() > 0.01
    assert_allclose(power.sum(axis=0), 0, atol=1e-9 * abs(power).max())


@pytest.mark.parametrize("preset", ["recharge-oscillator", "energy-conserving"])
def test_a_preset_warns_if_it_removes_a_term_that_was_asked_for(raw, preset):
    with pytest.warns(en.NlimWarning, match=r"every product of degree 3 to zero, such as sst\^3"):
        model = nlim(raw, preset, terms={"sst": ["sst*d20", "sst^3"], "d20": "sst^2"})
    assert "sst: sst^3" not in products_of(model)


@pytest.mark.parametrize(
    "constraint", ["B[sst, sst, sst] = A[sst, sst]", f"{CUBE} = -0.1", "energy-conserving"]
)
def test_a_lim_beside_an_nlim_ignores_constraints_on_products(raw, constraint):
    lim = raw.nlim.fit(["white-lim", "white-nlim"], constraints=constraint, **QUICK)["white-lim"]
    assert_allclose(lim.A, raw.nlim.fit("white-lim", **QUICK).A, rtol=1e-9)
    assert listed(lim) == f"{constraint} (no effect: a LIM has no products)"


def test_the_printout_marks_what_does_not_shape_the_model(raw):
    model = nlim(raw, f"{CUBE} = 0; A[sst, sst] = -1")
    assert listed(model) == f"{CUBE} = 0 (no effect: the model has no such term); A[sst, sst] = -1"
    assert listed(model.replace(A=2 * model.A)).endswith("(in the fit, before it was edited)")
    lim = raw.nlim.fit("white-lim", constraints="only A[sst, *], A[d20, d20], B[sst, sst, sst]")
    assert listed(lim).endswith("(in part: a LIM has no products)")


@pytest.mark.parametrize(
    "kind, constraints, message",
    [
        ("white-lim", "B[sst, sst, sst] = A[sst, sst]", "a LIM has no products"),
        ("white-lim", f"{CUBE} = 1", "a LIM has no products"),
        ("white-lim", "only A[sst, sst]; only A[d20, d20]", "after one 'only'"),
        ("white-nlim", "recharge-oscillator; only B[d20, d20, d20]", "after one 'only'"),
        ("white-nlim", f"energy-conserving; {CUBE} = -1", "contradict"),
        ("white-nlim", "0 A[sst, *] = 1", "restricts no coefficient"),
        ("white-nlim", "only S[*, *]", "noise='state'"),
    ],
)
def test_what_cannot_hold_is_refused(raw, kind, constraints, message):
    with pytest.raises(ValueError, match=message):
        raw.nlim.fit(kind, constraints=constraints)


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind, options",
    [
        ("colored-nlim", {"method": "forward", "gamma": 0.05, "refine": False}),
        ("white-nlim", {"method": "means", "shrink": 0.1}),
        ("white-nlim", {"method": "integral", "noise": "state"}),
    ],
)
def test_ties_hold_in_every_season(raw, kind, options):
    rules = f"only {CUBE}; {CUBE} = 0.1 A[sst, sst]; A[d20, d20] = -1; C[sst] = A[sst, d20] + 1"
    cycle = (raw + 0.5).nlim.fit(kind, seasonal=1, constraints=rules, **options).seasonal_cycle()
    A = cycle.A.values
    assert np.ptp(A[:, 0, 0]) > 0.1
    assert_allclose(cycle.coefficients.sel(variable="sst", term="sst^3"), 0.1 * A[:, 0, 0])
    assert_allclose(cycle.C[:, 0], A[:, 0, 1] + 1)
    assert_allclose(A[:, 1, 1], -1)
    assert not cycle.B.any()
