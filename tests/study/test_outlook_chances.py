"""The outlook's tables, and its skill."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose
from outlook_inputs import column, red_noise
from scatter import assert_near
from scipy import stats

from enso_nlim.models.forecast.seasons import MonthlyEnsemble
from enso_nlim.study.outlook import chances, skill
from enso_nlim.study.outlook.method import Method
from enso_nlim.study.outlook.record import make_record

JANUARY_1998 = np.array([12 * 1998])


def one_season(members):
    return MonthlyEnsemble(np.array([members], float), JANUARY_1998)


@pytest.mark.parametrize(
    "value, strength",
    [
        (0.46, "weak"),
        (0.94, "weak"),
        (0.96, "moderate"),
        (1.44, "moderate"),
        (1.46, "strong"),
        (1.94, "strong"),
        (1.96, "very_strong"),
    ],
)
def test_a_class_is_that_of_the_rounded_index(value, strength):
    shares = chances.by_strength(one_season([value, value, -value, 0.44, -0.44]))
    expected = {f"{strength}_la_nina": 0.2, "neutral": 0.4, f"{strength}_el_nino": 0.4}
    row = shares.loc["DJF 1998"]
    assert row[row > 0].to_dict() == expected
    by_category = chances.by_category(shares).loc["DJF 1998"].to_dict()
    assert by_category == {"la_nina": 0.2, "neutral": 0.4, "el_nino": 0.4}


def test_the_quantiles_of_a_uniform_ensemble():
    found = chances.quantiles(one_season(np.linspace(0, 1, 101))).iloc[0].to_dict()
    assert found == pytest.approx({f"q{q:02}": q / 100 for q in (5, 10, 25, 50, 75, 90, 95)})


def test_the_largest_remainder_is_rounded_up():
    assert chances.whole_percentages([0.333, 0.334, 0.333]).tolist() == [33, 34, 33]
    assert chances.whole_percentages([0.29, 0.57, 0.14]).tolist() == [29, 57, 14]


@given(arrays(float, st.integers(1, 70), elements=st.floats(-3, 3)))
def test_both_printed_tables_add_up_and_agree(members):
    ensemble = one_season(members)
    strengths = chances.by_strength(ensemble)
    summary, detail = chances.as_text(strengths, chances.quantiles(ensemble)).split("\n\n")
    cold, neutral, warm = map(int, summary.splitlines()[-1].split()[2:5])
    printed = np.array([int(line.split()[-1]) for line in detail.splitlines()[1:]])[::-1]
    assert cold + neutral + warm == 100
    assert [printed[:4].sum(), printed[4], printed[5:].sum()] == [cold, neutral, warm]
    assert (abs(printed - 100 * strengths.values[0]) <= 1).all()


def test_the_skill_is_of_means_of_three_months():
    assert_allclose(skill._of_seasons(np.array([[0.0, 3, 9, 0]])), [[4, 4]])


def record_and_anomalies(sst):
    """Return the record of an index with a seasonal cycle, and the anomalies that are classed."""
    cycle = 27 + 2 * np.cos(sst.index.month)
    record = make_record(column("sst", sst + cycle), [], None, False)
    return record, record.sst.copy(data=sst.to_numpy())


def test_a_method_that_knows_the_future_has_perfect_skill(monkeypatch):
    record, observed = record_and_anomalies(red_noise())
    future = np.append(record.sst, np.zeros(4))

    def hindcast(record, starts, leads, seed):
        return future[starts[:, None, None] + np.arange(1, 5)[:, None]].repeat(96, axis=2)

    monkeypatch.setattr(skill, "_hindcast", hindcast)
    table = skill.estimate_skill(record, observed, leads=4, seed=0)
    assert_allclose(table[["correlation", "rpss"]], 1)
    assert_allclose(table.rmse, 0, atol=1e-9)
    assert table.season.tolist() == ["JJA 2022", "JAS 2022", "ASO 2022", "SON 2022"]
    assert table.starts.tolist() == [37] * 4
    julys, octobers = observed.values[6:-1:12], observed.values[9::12]
    assert table.persistence[2] == pytest.approx(np.corrcoef(julys, octobers)[0, 1])


def test_each_fold_learns_nothing_of_the_months_that_it_forecasts(monkeypatch):
    record, observed = record_and_anomalies(red_noise())
    folds = []

    class Recording:
        def __init__(self, training, base, seed):
            self.known = training.sst.dropna("time").indexes["time"]

        def forecast(self, record, init, form, leads, members, seed):
            starts = record.indexes["time"].get_indexer(init)
            folds.append((record.indexes["time"].get_indexer(self.known), starts))
            values = np.random.default_rng(0).normal(size=(len(init), leads, members, 1))
            return xr.DataArray(values, dims=("init", "lead", "member", "variable"))

    monkeypatch.setattr(Method, "learn", Recording)
    skill.estimate_skill(record, observed, leads=4, seed=0)
    assert np.concatenate([starts for _, starts in folds]).tolist() == list(range(6, 450, 12))
    for known, starts in folds:
        assert np.abs(known[:, None] - starts).min() == 5


@pytest.mark.slow
def test_the_skill_of_red_noise_is_that_of_its_exact_chances(seed):
    sst = red_noise("1701-01", "2200-07", seed)
    table = skill.estimate_skill(*record_and_anomalies(sst), leads=3, seed=seed)
    assert_near(table.correlation, 0.85 ** np.arange(1, 4), 0.12)

    # The season of the third lead is wholly forecast. It is normal, given the start.
    julys = np.arange(6, len(sst) - 3, 12)
    values = sst.to_numpy()
    mean = values[julys] * (0.85 + 0.85**2 + 0.85**3) / 3
    spread = 0.42 * np.linalg.norm([1 + 0.85 + 0.85**2, 1 + 0.85, 1]) / 3
    truth = values[julys[:, None] + [1, 2, 3]].mean(axis=1)
    edges = np.array([-0.45, 0.45])
    is_below = truth[:, None] < edges
    score = ((stats.norm.cdf(edges, mean[:, None], spread) - is_below) ** 2).mean()
    reference = ((is_below.mean(axis=0) - is_below) ** 2).mean()
    assert_near(table.rpss[2], 1 - score / reference, 0.035)
