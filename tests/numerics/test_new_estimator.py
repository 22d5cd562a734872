"""A new estimator, or a variant of one, is one file and one registration."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scatter import assert_below, assert_near
from systems import OCEAN

import enso_nlim as en
from enso_nlim.numerics import estimators
from enso_nlim.numerics.sde.terms import Terms

VARIANT = '''
"""The means method, with the latest usable sample alone as its instrument."""

import numpy as np

from .means import Means


class PlainMeans(Means):
    name = "plain-means"
    instrument_weights = np.ones(1)
'''

USE_OF_VARIANT = """
import json
import enso_nlim as en
from enso_nlim import cli

x = en.datasets.oras5_indices()
x.nlim.fit("white-lim", method="plain-means").to_netcdf("model.nc")
colored = x.nlim.fit("colored-lim", method="plain-means")
reopened = en.open_model("model.nc")
print(json.dumps({"A": reopened.A.values.tolist(), "text": repr(colored), "file": en.__file__}))
cli.main(["fit", "--help"])
"""


def package_with_variant(folder):
    """Copy the package, add the variant's file, and register it."""
    source = Path(en.__file__).parent
    shutil.copytree(source, folder / "enso_nlim", ignore=shutil.ignore_patterns("__pycache__"))
    package = folder / "enso_nlim/numerics/estimators"
    (package / "plain_means.py").write_text(VARIANT, encoding="utf-8")
    table = (package / "__init__.py").read_text(encoding="utf-8")
    table = table.replace("import Means\n", "import Means\nfrom .plain_means import PlainMeans\n")
    table = table.replace("    Means,\n", "    Means,\n    PlainMeans,\n")
    (package / "__init__.py").write_text(table, encoding="utf-8")


@pytest.mark.slow
def test_a_variant_of_the_means_method_is_one_file_and_one_registration(raw, tmp_path):
    package_with_variant(tmp_path)
    environment = os.environ | {"PYTHONPATH": str(tmp_path), "PYTHONUTF8": "1"}
    output = subprocess.check_output(
        [sys.executable, "-c", USE_OF_VARIANT], cwd=tmp_path, env=environment, encoding="utf-8"
    )
    first_line, help_text = output.split("\n", 1)
    result = json.loads(first_line)
    assert Path(result["file"]).is_relative_to(tmp_path)

    # The instrumental-variable estimate, with the sample before each difference as instrument
    x = raw.to_dataarray().values.T.astype(float)
    x = x - x.mean(axis=0)
    instrument, now, following = x[:-2], x[1:-1], x[2:]
    tendency = 12 * (following - now)
    middle = (now + following) / 2
    expected = tendency.T @ instrument @ np.linalg.inv(middle.T @ instrument)
    assert_allclose(result["A"], expected, rtol=1e-6)
    assert "plain-means method" in result["text"] and "(selected)" in result["text"]
    assert "plain-means" in help_text

    with pytest.raises(ValueError, match="cannot be opened here.*method='plain-means'"):
        en.open_model(tmp_path / "model.nc")


class Euler(estimators.Estimator):
    """Only what an estimator must define: here, a regression of the differences on the state."""

    name = "euler"

    @property
    def span(self):
        return 2 if self.colored else 1

    def memory_weight(self, gamma):
        return gamma

    def rows(self, z, time):
        rows = self.differences(z)
        stencils = rows.shape[-1]
        psi = self.terms.modulate(self.terms.features(z), time)
        rows[self.layout.psi] = psi[..., :stencils]
        rows[self.layout.F0] = psi[..., :stencils]
        if self.colored:
            rows[self.layout.F1] = np.diff(psi)[..., :stencils] / self.interval
        return rows


@pytest.fixture
def with_euler(monkeypatch):
    monkeypatch.setitem(estimators.ESTIMATORS, "euler", Euler)


def test_a_minimal_estimator_solves_its_own_equations(enso, with_euler):
    sst, d20 = enso.values.T
    phi = np.array([np.ones_like(sst), sst, d20, sst**2, sst * d20, d20**2]).T
    expected = np.linalg.lstsq(phi[:-1], 12 * np.diff(enso.values, axis=0))[0].T
    model = enso.nlim.fit("white-nlim", method="euler", wall=False)
    assert_allclose(model.coefficients, expected, atol=1e-10)


@pytest.mark.filterwarnings("ignore:the data were smoothed with a centred window")
def test_a_minimal_estimator_has_every_feature_of_a_model(enso, with_euler):
    """It differs from the forward method only in the last samples that each lag uses."""
    model = enso.nlim.fit("colored-lim", method="euler")
    paper = enso.nlim.fit("colored-lim")
    assert_allclose(model.gamma, paper.gamma, rtol=0.1)
    assert_allclose(model.A, paper.A, atol=0.15)
    bounds = model.uncertainty(samples=20).A
    assert (bounds.sel(bound="lower") < model.A).all()
    assert_allclose(model.forecast(enso, leads=2), paper.forecast(enso, leads=2), atol=0.1)


def over_two_steps(estimator, rows):
    """Replace the rows of each step by their mean with those of the next step."""
    layout = estimator.layout
    for group in (layout.y0, layout.F0):
        rows[group, ..., :-1] = (rows[group, ..., :-1] + rows[group, ..., 1:]) / 2
    return rows[..., :-1]


class TwoSteps(estimators.Integral):
    """The trapezoid rule over two steps, for white noise."""

    name = "two-steps"
    span = 2

    def rows(self, z, time):
        one_step = estimators.Integral(self.terms, self.colored, self.interval)
        return over_two_steps(self, one_step.rows(z, time))


class TwoStepMeans(estimators.Means):
    name = "two-step-means"

    @property
    def span(self):
        return super().span + 1

    def rows(self, z, time):
        one_step = estimators.Means(self.terms, self.colored, self.interval, 1, self.observation)
        return over_two_steps(self, one_step.rows(z, time))


def test_the_noise_of_a_longer_difference_follows_from_its_rows(monkeypatch, seed):
    """Its residuals have half the variance, and share half their noise with the next."""
    monkeypatch.setitem(estimators.ESTIMATORS, "two-steps", TwoSteps)
    x = OCEAN.record(2000, 0.02, seed=seed)
    model = x.nlim.fit("white-nlim", method="two-steps")
    assert_below(OCEAN.error(model, "Q"), 0.03)
    autocorrelation = model.residuals(lags=2).autocorrelation.isel(variable=0)
    assert_allclose(autocorrelation.sel(source="model"), [1, 0.5, 0])
    assert_near(autocorrelation.sel(source="observed")[1], 0.5, 0.02)
    assert TwoSteps(Terms(2), False, 0.1).delay == pytest.approx(0.1)


def test_the_bias_of_averaging_is_removed_from_a_variant_with_its_own_difference(monkeypatch, seed):
    monkeypatch.setitem(estimators.ESTIMATORS, "two-step-means", TwoStepMeans)
    means = OCEAN.monthly_means(8000, 0, seed=seed)[0]
    model = means.nlim.fit("white-nlim", method="two-step-means")
    assert_below(OCEAN.error(model, "A"), 0.035)
    assert_below(OCEAN.error(model, "Q"), 0.03)


def test_a_variant_cannot_hide_its_parent():
    class Variant(estimators.Means):
        pass

    with pytest.raises(TypeError, match="Variant needs a `name` of its own.*'means'"):
        estimators._by_name(estimators.Means, Variant)


def test_an_estimator_needs_a_name():
    class Nameless(estimators.Estimator):
        pass

    with pytest.raises(TypeError, match="Nameless needs a `name`"):
        estimators._by_name(Nameless)


def only_instruments(self, z, time):
    rows = self.differences(z)
    rows[self.layout.psi] = self.terms.features(z)[..., : rows.shape[-1]]
    return rows


@pytest.mark.parametrize(
    "mistake, message",
    [
        ({"span": lambda self: 2}, "Mine.span must be an integer"),
        ({"span": 1}, "Mine.span is 1, but coloured noise needs at least 2"),
        ({"rows": lambda self, z, time: None}, "Mine.rows must return the array"),
        ({"rows": only_instruments}, "Mine.rows did not fill the rows `layout.F0`"),
        ({"rows": lambda self, z, time: 2 * Euler.rows(self, z, time)}, "instrument .* must be 1"),
    ],
)
def test_a_mistake_in_an_estimator_is_named(enso, monkeypatch, mistake, message):
    monkeypatch.setitem(estimators.ESTIMATORS, "mine", type("Mine", (Euler,), mistake))
    with pytest.raises(TypeError, match=message):
        enso.nlim.fit("colored-lim", method="mine")
