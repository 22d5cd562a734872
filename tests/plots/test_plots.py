import io

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from support import lenient
from systems import EXAMPLE

import enso_nlim as en

NAME = r"$\notacommand$"
OF_RESULTS = {"reconstruction", "maps", "plume", "reliability", "skill", "spring_barrier"}


@pytest.fixture(scope="module")
def named(raw):
    return raw.rename(sst=NAME)


@pytest.fixture(scope="module")
def pair(named):
    return named.nlim.fit(["colored-lim", "white-nlim"])


def labels(figure):
    assert isinstance(figure, Figure)
    figure.savefig(io.BytesIO(), dpi=30)  # This fails if a name is read as mathematics.
    return [(ax.get_xlabel(), ax.get_ylabel()) for ax in figure.axes]


@pytest.mark.slow
@lenient
@pytest.mark.parametrize("name", sorted(set(en.plots.__all__) - OF_RESULTS))
def test_every_figure_draws_with_labels(pair, name):
    assert all(x or y for x, y in labels(getattr(en.plots, name)(pair)))


@pytest.mark.slow
@lenient
def test_figures_of_forecasts(named):
    runs = en.hindcast(named, ["white-lim", "white-nlim"], folds=2, leads=6, members=10)
    assert ("lead (months)", "RMSE (°C)") in labels(en.plots.skill(runs))
    assert ("lead (months)", "start month") in labels(en.plots.spring_barrier(runs))
    forecast = named.nlim.fit("white-lim").forecast(named, init="1997-10", members=200, leads=9)
    figure = en.plots.plume(forecast, named)
    cold, neutral, warm = (
        np.array([bar.get_height() for bar in bars]) for bars in figure.axes[1].containers
    )
    np.testing.assert_allclose(warm, 100 * (forecast[0, :, :, 0] >= 0.5).mean("member"), atol=1e-9)
    np.testing.assert_allclose(cold + neutral + warm, 100)
    assert labels(figure)[0][1].endswith("(°C)")


@pytest.mark.parametrize(
    "unit, squared", [("m/s", "(m/s)²"), ("m s-1", "(m s-1)²"), ("degC", "°C²"), ("m", "m²")]
)
def test_the_square_of_a_compound_unit_has_brackets(raw, unit, squared):
    model = raw.assign(sst=raw.sst.assign_attrs(units=unit)).nlim.fit("white-lim")
    _, label = labels(en.plots.seasonal_variance(model))[0]
    assert label.endswith(f"({squared})")


def test_the_correlation_figure_shows_every_distinct_entry(models):
    figure = en.plots.correlations(models)
    assert len({ax.get_title() for ax in figure.axes}) == 10
    np.testing.assert_allclose(
        figure.axes[1].lines[2].get_ydata(), models["colored-lim"].correlations().K[1, :, 0, 1]
    )


@pytest.mark.slow
@lenient
def test_one_variable_no_data_and_batches(raw):
    assert len(labels(en.plots.distributions(raw.sst.nlim.fit("white-lim")))) == 2
    known = EXAMPLE.model()
    for plot in (en.plots.distributions, en.plots.phase_portrait, en.plots.correlations):
        assert labels(plot(known))
    with pytest.raises(ValueError, match="pick one"):
        en.plots.modes(raw.expand_dims(member=2).nlim.fit("white-lim"))


def test_maps_and_reliability_keep_names_as_text(named):
    runs = en.hindcast(named, "white-lim", folds=2, leads=3, members=30)
    figure = en.plots.reliability(runs)
    assert labels(figure)[0] == ("forecast chance", "observed frequency")
    verified = runs.isel(variable=0).stack(case=["init", "lead"]).dropna("case")
    forecast_chance = (verified.ensemble >= 0.5).mean("member")
    chance, frequency = figure.axes[0].lines[1].get_data()
    assert chance[0] == pytest.approx(0.05)
    assert frequency[0] == pytest.approx((verified.observed >= 0.5)[forecast_chance < 0.1].mean())
    coords = {"lat": [-5.0, 0, 5], "lon": [-170.0, -160, 160, 170, 180]}
    field = xr.DataArray(np.arange(-3.0, 12).reshape(3, 5), coords, name=NAME)
    figure = en.plots.maps(field)
    assert labels(figure) and figure.axes[0].get_xlim() == (155, 205)
    assert sum(figure.axes[0].collections[0].get_clim()) == 0
