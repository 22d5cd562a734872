"""Every count has a limit, which its message and the manual state."""

import ast
import math
import re
from pathlib import Path

import numpy as np
import pytest
from support import lenient

import enso_nlim as en
from enso_nlim import cli, limits
from enso_nlim.errors import whole_number

pytestmark = lenient
ROOT = Path(__file__).parents[1]
COUNTS = {name: most for name, most in limits.LARGEST_COUNT.items() if math.isfinite(most)}
HUGE = 10**13


def stated_limits():
    """Return the numbers in each row of the manual's table of sizes, by the row's subject."""
    section = (ROOT / "docs/limits.md").read_text(encoding="utf-8").split("## ")[1]
    rows = re.findall(r"^\| (.+?) \| (\d.*) \|$", section, re.MULTILINE)
    return {what: numbers_in(text) for what, text in rows}


def numbers_in(text):
    superscripts = "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"
    plain = re.sub(f"10(?=[{superscripts}])", "1e", text)
    plain = plain.translate(str.maketrans(superscripts, "-0123456789"))
    return [float(number) for number in re.findall(r"\d+(?:e-?\d+)?", plain)]


def test_the_manual_states_the_limit_of_each_count():
    stated = {
        name: numbers[0]
        for what, numbers in stated_limits().items()
        if what.startswith("`") and "(" not in what
        for name in re.findall("`(.+?)`", what)
    }
    assert stated == COUNTS


@pytest.mark.parametrize(
    "subject, expected",
    [
        ("values in a list", [limits.LONGEST_LIST]),
        ("a duration", list(limits.DURATION_RANGE)),
        ("max_lag", [limits.MOST_INTERVALS_IN_A_LAG]),
        ("seasonal optimal growth", [limits.MOST_SEASONAL_YEARS]),
        ("between two samples", [limits.MOST_STEPS_TO_A_SAMPLE]),
        ("steps of all members", [limits.MOST_STEPS]),
        ("chunks of a lazy run", [limits.MOST_CHUNKS]),
        ("in memory", [limits.MAX_BYTES / 1e9]),
    ],
)
def test_the_manual_states_the_other_limits(subject, expected):
    assert [numbers for what, numbers in stated_limits().items() if subject in what] == [expected]


def test_every_whole_number_has_an_entry():
    names = set()
    for path in Path(en.__file__).parent.rglob("*.py"):
        source = path.read_text(encoding="utf-8")
        if "whole_number(" in source:
            for node in ast.walk(ast.parse(source)):
                if isinstance(node, ast.Call) and ast.unparse(node.func).endswith("whole_number"):
                    names.add(ast.literal_eval(node.args[0]))
    assert names == set(limits.LARGEST_COUNT)


@pytest.mark.parametrize("name, most", COUNTS.items())
def test_a_limit_is_allowed_and_the_next_number_is_not(name, most):
    assert whole_number(name, np.int64(most)) == most
    with pytest.raises(ValueError, match=f"is {most + 1:,}, and the limit is {most:,}$"):
        whole_number(name, most + 1)


def test_a_number_too_large_for_a_float_is_refused_in_words():
    with pytest.raises(ValueError, match=r"about 10\^400, and the limit"):
        whole_number("samples", 10**400)
    assert whole_number("seed", 10**400) == 10**400


@pytest.fixture(scope="module")
def lim(raw):
    return raw.nlim.fit("white-lim")


@pytest.fixture(scope="module")
def runs(raw):
    return en.hindcast(raw, "white-lim", folds=2, leads=2)


@pytest.mark.parametrize(
    "call",
    [
        lambda x, _: x.nlim.fit("white-lim", method="means", smoothing=10**7),
        lambda x, _: x.nlim.fit("white-lim", lag=HUGE),
        lambda x, _: x.nlim.fit("white-lim", seasonal=HUGE),
        lambda x, _: x.nlim.fit("white-nlim", degree=HUGE),
        lambda x, _: x.nlim.fit("colored-lim", window=1e300),
        lambda x, _: en.running_mean(x, months=HUGE),
        lambda x, _: en.detrend(x, degree=HUGE),
        lambda x, _: en.preprocess(x, smooth=HUGE),
        lambda x, _: en.preprocess(x, detrend=HUGE),
        lambda x, _: en.hindcast(x, "white-lim", folds=HUGE),
        lambda x, _: en.hindcast(x, "white-lim", gap=HUGE),
        lambda x, model: model.forecast(x, leads=HUGE),
        lambda x, model: model.forecast(x, members=HUGE),
        lambda _, model: model.simulate(1, average=HUGE),
        lambda _, model: model.simulate(1, dt=1e-320),
        lambda _, model: model.simulate(1, spinup=1e308),
        lambda _, model: model.simulate(10, dt=1e-9),
        lambda _, model: model.simulate(10, spinup=1e9),
        lambda _, model: model.simulate(1e4, chunks={"member": 1, "time": 1}, members=10),
        lambda _, model: model.correlations(max_lag=1e9),
        lambda _, model: model.uncertainty(samples=10**9),
        lambda _, model: model.uncertainty(block=HUGE),
        lambda _, model: model.sampling_bands(samples=10**9),
        lambda _, model: model.nonlinearity_test(samples=10**9),
        lambda _, model: model.distribution(bins=HUGE),
        lambda _, model: model.seasonal_cycle(points=HUGE),
        lambda _, model: model.residuals(lags=HUGE),
        lambda _, model: model.tau_test([HUGE]),
        lambda _, model: model.tau_test(range(1, HUGE)),
        lambda _, model: model.optimal_growth(range(HUGE)),
        lambda _, model: model.optimal_growth(np.ones(10**5 + 1)),
    ],
)
def test_absurd_arguments_are_refused(raw, lim, call):
    with pytest.raises(ValueError, match="and the limits? (is|are) "):
        call(raw, lim)


@pytest.mark.slow
def test_the_bootstrap_of_scores_must_fit_in_memory(runs):
    with pytest.raises(ValueError, match="limit in memory is 8 GB: take fewer samples"):
        en.skill(runs, samples=10**6)


def test_optimal_growth_must_be_affordable(raw):
    seasonal = raw.nlim.fit("white-lim", seasonal=1)
    with pytest.raises(ValueError, match="in years, is 12,000, and the limit is 10,000"):
        seasonal.optimal_growth([5000, 7000], month=1)
    large = en.Model.from_coefficients(A=-np.eye(200), Q=np.eye(200))
    with pytest.raises(ValueError, match="take 10 GB.*fewer leads"):
        large.optimal_growth(np.ones(30_000))


@pytest.mark.parametrize(
    "command, option", [("fit", "--smooth"), ("forecast", "--leads"), ("forecast", "--members")]
)
def test_the_command_line_refuses_before_it_reads(command, option, tmp_path, capsys):
    arguments = [command, str(tmp_path / "absent.csv"), option, str(HUGE), "--out", str(tmp_path)]
    assert cli.main(arguments) == 1
    assert f"{option} is 10,000,000,000,000, and the limit is" in capsys.readouterr().err


def test_the_limits_on_steps():
    limits.require_few_steps(members=500, spinup_steps=10**9, steps_per_sample=10**9, samples=1)
    for spinup_steps, steps_per_sample in [(10**9 + 1, 1), (0, 10**9 + 1)]:
        with pytest.raises(ValueError, match="spin-up or one sample"):
            limits.require_few_steps(1, spinup_steps, steps_per_sample, samples=1)
    with pytest.raises(ValueError, match="1,000,000,001,000 steps over all its members"):
        limits.require_few_steps(members=1000, spinup_steps=1, steps_per_sample=1000, samples=10**6)


def test_the_limits_on_chunks():
    limits.require_few_chunks(1000, 1000, 2, chunk_members=1, chunk_samples=1)
    limits.require_few_chunks(5, 10**8, 2, chunk_members=10**12, chunk_samples=10**12)
    with pytest.raises(ValueError, match="number of chunks is 1,001,000"):
        limits.require_few_chunks(2001, 2000, 2, chunk_members=2, chunk_samples=2)
    with pytest.raises(ValueError, match="smaller chunks"):
        limits.require_few_chunks(6, 10**8, 2, chunk_members=16, chunk_samples=10**8)
