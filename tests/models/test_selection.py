"""The rules by which "auto" chooses a model.

Cross-validation is replaced by errors that each test sets, so that every choice is certain.
"""

import numpy as np
import pytest
from made_up import autoregression, fitted, monthly, oscillating
from numpy.testing import assert_allclose

from enso_nlim.numerics.stats import crossval


class FakeValidation:
    """A stand-in for cross-validation, in which candidates err as climatology does by default."""

    def __init__(self):
        self.rules = []
        self.leads = None

    def __call__(self, record, wall, leads, scored):
        self.leads = leads
        return self

    def set_gain(self, applies, gain, standard_error=0.0):
        """Set the gain of the options for which `applies` is true. With None, they fail."""
        self.rules.append((applies, gain, standard_error))

    def gain_of(self, options):
        """Return the gain and the standard error of the first rule that applies."""
        for applies, gain, standard_error in self.rules:
            if applies(options):
                return gain, standard_error
        return 0.0, 0.0

    def sums_of_squares(self, options):
        """Return the errors in two parts of the record, whose mean has that standard error."""
        gain, standard_error = self.gain_of(options)
        if gain is None:
            return None
        errors = [1 - gain - standard_error, 1 - gain + standard_error]
        return np.reshape([errors, [1, 1]], (2, 2, 1, 1))


@pytest.fixture(autouse=True)
def validation(monkeypatch):
    stand_in = FakeValidation()
    monkeypatch.setattr(crossval, "CrossValidation", stand_in)
    return stand_in


def named(values):
    return monthly(values, start="1801-05", names="abcdefghijkl"[: values.shape[1]])


def shocks(count, variables=2):
    return np.random.default_rng(0).normal(size=(count, variables))


def brief_memory(count, variables=2):
    """The autocorrelations are 1/2 and 0, so the decorrelation time is two samples."""
    noise = shocks(count + 1, variables)
    return named(noise[1:] + noise[:-1])


LONG = brief_memory(500)
"""250 decorrelation times."""


def candidates(data, kind="auto", **options):
    """The table of the selection, with the chosen candidate first."""
    return fitted(data, kind, wall=False, **options).selection


def tried(table, step):
    return table[table.step == step]


def fixed_form(data, **options):
    return tried(candidates(data, **options), "start").iloc[0]


def searches(data, **options):
    return len(candidates(data, **options)) > 1


def test_a_short_record_gets_the_fixed_form():
    (form,) = candidates(brief_memory(400)).itertuples()
    assert (form.kind, form.harmonics, form.step) == ("white-nlim", 1, "start")
    strengths = [form.shrink_cross, form.shrink_harmonics, form.shrink_quadratic]
    assert_allclose(strengths, np.array([2, 4 * 6 / 110, 15]) / 200, rtol=0.01)  # Two digits.


def test_the_search_begins_at_250_decorrelation_times():
    assert not searches(LONG[:499])
    assert searches(LONG)


@pytest.mark.parametrize("method", ["integral", "means"])
def test_a_method_that_explains_the_memory_needs_no_search(method):
    means = oscillating(1200).coarsen(time=3, coord_func="min").mean()
    assert not searches(named(means.values), method=method, seasonal=0)


@pytest.mark.parametrize("memory, expected", [(0.4, False), (0.6, True)])
def test_residuals_that_correlate_above_a_half_start_a_search(memory, expected):
    """If x[t] = p x[t − 1] − q x[t − 2] + noise, one lag leaves the memory q p / (1 + q)."""
    q = memory / 0.9
    step = np.array([[0.9 * (1 + q), -q], [1, 0]])
    series = autoregression(step, shocks(700) * [1, 0])[:, :1]
    assert searches(named(series)) == expected


def with_a_product_beyond_the_pair(count, share):
    """a and b are coupled, and the square of c is this share of the variance that drives a."""
    noise = shocks(count, 3)
    c = autoregression(np.array([[0.3]]), noise[:, 2:])[:, 0]
    square = np.roll(c**2 - np.mean(c**2), 1) / np.std(c**2)
    noise[:, 0] = np.sqrt(share) * square + np.sqrt(1 - share) * noise[:, 0]
    pair = autoregression(np.array([[0.8, 0.3], [-0.3, 0.8]]), noise[:, :2])
    return named(np.column_stack([pair, c]))


@pytest.mark.parametrize("share, expected", [(0.25, False), (0.55, True)])
def test_other_products_that_explain_an_eighth_of_all_noise_start_a_search(share, expected):
    """With three variables, that is 0.375 of the noise of one."""
    assert searches(with_a_product_beyond_the_pair(600, share)) == expected


def test_products_that_the_form_has_start_no_search():
    assert not searches(with_a_product_beyond_the_pair(400, 0.55), target="c")


def test_other_products_are_judged_only_with_twenty_samples_for_each():
    data = with_a_product_beyond_the_pair(120, 0.9)
    assert searches(data)
    assert not searches(data[:119])


def three_pairs():
    """a drives b hard, but one way. The fast c and d form a loop, as do the slow e and f."""
    step = np.diag([0.5, 0.5, 0.3, 0.3, 0.95, 0.95])
    step[1, 0] = 1.0
    step[2, 3] = 0.3
    step[3, 2] = -0.3
    step[4, 5] = 0.15
    step[5, 4] = -0.15
    return named(autoregression(step, shocks(900, 6)))


def test_the_products_are_those_of_the_strongest_loop_for_its_damping():
    assert fixed_form(three_pairs()).constraints == "only B[*, e, e], B[*, e, f], B[*, f, f]"


def test_a_target_must_be_in_the_pair_whose_memory_sets_the_strengths():
    form = fixed_form(three_pairs(), target="d")
    assert form.constraints == "only B[*, c, c], B[*, c, d], B[*, d, d]"
    # c and d forget within two samples, and e and f take seven.
    assert form.shrink_cross <= 1.05 * 2 * 2 / 900


@pytest.mark.parametrize("order", ["abcd", "bacd"])
def test_a_one_way_coupling_is_no_loop(order):
    assert "B[*, c, d]" in fixed_form(three_pairs().sel(variable=list(order))).constraints


@pytest.fixture
def simpler_forms_are_worse(validation):
    """Otherwise they would be chosen, as they drop terms at no cost."""
    validation.set_gain(lambda options: not (options.nonlinear and options.harmonics), -0.5)


def test_the_search_varies_one_thing_at_a_time(simpler_forms_are_worse):
    table = candidates(LONG, time_unit="day")
    start = table.iloc[0]
    assert start.step == "start"
    for part in ("cross", "harmonics", "quadratic"):
        strengths = tried(table, f"shrink {part}")[f"shrink_{part}"]
        assert_allclose(strengths, start[f"shrink_{part}"] * np.array([0, 0.25, 4, 16]))
    assert tried(table, "harmonics").harmonics.tolist() == [0, 2]
    assert tried(table, "products").kind.tolist() == ["white-lim", "white-nlim", "white-nlim"]
    forms = ["", "only B[a, a, a], B[a, a, b]", "only B[b, b, b], B[b, a, b]"]
    assert tried(table, "products").constraints.tolist() == forms
    assert_allclose(tried(table, "noise").gamma, 365.25 / 12 * np.array([0.25, 0.5, 1, 2]))


@pytest.mark.parametrize("variables, strengths", [(3, [6 / 3]), (11, [66 / 3]), (12, [])])
def test_all_products_are_tried_if_they_are_few_and_are_shrunk_by_their_number(
    simpler_forms_are_worse, variables, strengths
):
    """With one harmonic, eleven variables' products have 198 coefficients. The limit is 200."""
    rows = tried(candidates(brief_memory(600, variables)), "products")
    every = rows[(rows.kind == "white-nlim") & (rows.constraints == "")]
    assert_allclose(every.shrink_quadratic, np.array(strengths) * 15 / 300)


def test_more_harmonics_leave_room_for_fewer_products(simpler_forms_are_worse):
    """With two harmonics, nine variables' products have 225 coefficients."""
    rows = tried(candidates(brief_memory(600, 9), seasonal=2), "products")
    assert (rows[rows.kind == "white-nlim"].constraints != "").all()


@pytest.mark.parametrize("constraint, forms", [("A[a, b] = 0", 3), ("B[a, b, b] = 0", 1)])
def test_products_that_the_user_constrained_are_not_searched(
    simpler_forms_are_worse, constraint, forms
):
    rows = tried(candidates(LONG, constraints=constraint), "products")
    assert len(rows) == forms
    assert rows.constraints.str.startswith(constraint).all()


def test_one_variable_has_no_cross_terms_to_shrink():
    assert tried(candidates(LONG[:, :1]), "shrink cross").empty


@pytest.mark.parametrize("gain, harmonics", [(0.059, 1), (0.061, 2)])
def test_a_candidate_needs_two_standard_errors(
    validation, simpler_forms_are_worse, gain, harmonics
):
    validation.set_gain(lambda options: options.harmonics == 2, gain, standard_error=0.03)
    table = candidates(LONG)
    assert table.harmonics[0] == harmonics
    assert table.chosen.tolist() == [True] + [False] * (len(table) - 1)
    row = tried(table, "harmonics").query("harmonics == 2")
    assert_allclose(row[["error", "gain", "standard_error"]], [[1 - gain, gain, 0.03]])


@pytest.mark.parametrize("gain, harmonics", [(-0.007, 1), (-0.005, 0)])
def test_seasons_go_if_that_surely_costs_under_one_percent(validation, gain, harmonics):
    validation.set_gain(lambda options: not options.harmonics, gain, standard_error=0.002)
    assert candidates(LONG).harmonics[0] == harmonics


@pytest.mark.parametrize("gain, kind", [(-0.007, "white-nlim"), (-0.005, "white-lim")])
def test_products_go_if_that_surely_costs_under_one_percent(validation, gain, kind):
    validation.set_gain(lambda options: not options.nonlinear, gain, standard_error=0.002)
    assert fitted(LONG, "auto", wall=False).kind == kind


def test_the_surest_of_several_gains_is_chosen(validation, simpler_forms_are_worse):
    validation.set_gain(lambda options: np.isclose(options.gamma, 0.25 / 12), 0.1)
    validation.set_gain(lambda options: np.isclose(options.gamma, 0.5 / 12), 0.2)
    validation.set_gain(lambda options: np.isclose(options.gamma, 1 / 12), 0.3, standard_error=0.07)
    model = fitted(LONG, "auto", wall=False)
    assert model.gamma == pytest.approx(0.5 / 12)
    assert model.selection.gamma[0] == pytest.approx(0.5 / 12)


def test_if_the_form_fails_the_least_error_is_chosen(validation):
    validation.set_gain(lambda options: options.harmonics == 1, None)
    validation.set_gain(lambda options: options.harmonics == 0, 0.1)
    validation.set_gain(lambda options: options.harmonics == 2, 0.2)
    assert candidates(brief_memory(400)).harmonics[0] == 2


def test_if_every_candidate_fails_so_does_the_fit(validation):
    validation.set_gain(lambda options: True, None)
    with pytest.raises(ValueError, match="no candidate could be fitted"):
        candidates(LONG)


def test_automatic_shrinkage_searches_the_strengths_alone():
    table = candidates(brief_memory(400), "white-lim", shrink="auto")
    assert set(table.step) == {"start", "shrink cross"}
    assert set(table.kind) == {"white-lim"}


@pytest.mark.parametrize("freq, harmonics", [("2MS", {0, 1, 2}), ("3MS", {0, 1}), ("6MS", {0})])
def test_only_harmonics_below_the_nyquist_frequency_are_tried(freq, harmonics):
    data = monthly(LONG.values, start="1701-05", freq=freq)
    assert set(candidates(data, time_unit="month").harmonics) == harmonics


@pytest.mark.parametrize("freq, leads", [("MS", 18), ("2MS", 4)])
def test_forecasts_are_scored_over_18_months_or_two_decorrelation_times(validation, freq, leads):
    candidates(monthly(LONG.values[:400], freq=freq))
    assert validation.leads == leads
