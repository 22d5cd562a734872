"""Where maps put their cells, and which colours and labels they get."""

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import enso_nlim as en

LAT = np.arange(-18.0, 19, 4)
DOMAINS = {
    "Pacific": (np.arange(125.0, 290, 10), (120, 290)),
    "Atlantic": (np.arange(-65.0, 20, 10), (-70, 20)),
    "global": (np.arange(5.0, 360, 10), (0, 360)),
}


def field(lon=DOMAINS["Pacific"][0], values=None, name="sst"):
    """By default each cell has another value, from which its place can be told."""
    if values is None:
        values = 1000 * LAT[:, None] + lon % 360
    values = np.broadcast_to(values, (len(LAT), len(lon)))
    return xr.DataArray(values, {"lat": LAT, "lon": lon}, name=name, attrs={"units": "degC"})


def curvilinear(data):
    lon, lat = np.meshgrid(data.lon % 360, data.lat)
    coords = {"lat": (("j", "i"), lat), "lon": (("j", "i"), lon)}
    return xr.DataArray(data.values, coords, ("j", "i"), data.name, data.attrs)


def with_masked_halo(data):
    cells = curvilinear(data)
    return xr.concat([cells.isel(i=[3, 4]) * np.nan, cells], "i")


def mesh_in_radians(data):
    cells = curvilinear(data).stack(cell=("j", "i"), create_index=False)
    for name in ("lat", "lon"):
        cells[name] = np.radians(cells[name]).assign_attrs(units="radian")
    return cells


FORMS = {
    "from 0": lambda data: data.assign_coords(lon=data.lon % 360).sortby("lon"),
    "from -180": lambda data: data.assign_coords(lon=(data.lon + 180) % 360 - 180).sortby("lon").T,
    "halo": with_masked_halo,
    "mesh": mesh_in_radians,
}


def quads_of(data, **options):
    return en.plots.maps(data, **options).axes[0].collections[0]


def shown_at(quads, lon, lat):
    corners = quads.get_coordinates()
    rows = np.searchsorted(corners[:, 0, 1], lat) - 1
    columns = np.searchsorted(corners[0, :, 0], lon) - 1
    return quads.get_array().filled(np.nan)[np.ix_(rows, columns)]


def label_of(figure):
    return figure.axes[-1].get_xlabel()


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("domain", DOMAINS)
def test_each_cell_is_drawn_where_it_is(domain, form):
    lon, extent = DOMAINS[domain]
    quads = quads_of(FORMS[form](field(lon)))
    for east, north in ((-3, 1), (3, -1)):
        np.testing.assert_array_equal(shown_at(quads, lon + east, LAT + north), field(lon))
    np.testing.assert_allclose(quads.axes.get_xlim(), extent, atol=2)
    np.testing.assert_allclose(quads.axes.get_ylim(), (-20, 20), atol=3.5)


@pytest.mark.parametrize("junk", [0.0, 9.97e36])
def test_land_without_coordinates_is_grey_and_does_not_widen_the_map(junk):
    cells = curvilinear(field()).copy()
    for values, filler in ((cells.lat, junk), (cells.lon, junk), (cells, np.nan)):
        values.values[2:8, 5:9] = filler
    quads = quads_of(cells)
    assert np.isnan(shown_at(quads, [183, 197], [-4, 4])).all()
    np.testing.assert_allclose(quads.axes.get_xlim(), (120, 290), atol=2)


def test_a_mesh_of_long_thin_cells_is_drawn_without_stripes():
    lon = np.arange(120.0, 241, 20)
    quads = quads_of(mesh_in_radians(field(lon)))
    np.testing.assert_array_equal(shown_at(quads, lon[:-1] + 9.5, LAT), field(lon)[:, :-1])


def test_the_gap_between_two_regions_is_empty():
    quads = quads_of(field(np.r_[100:130:5, 200:230:5].astype(float)))
    assert np.isnan(shown_at(quads, [127, 128, 197, 198], [0])).tolist() == [[0, 1, 1, 0]]


def test_longitudes_west_of_greenwich_are_labelled_west():
    label = quads_of(field(DOMAINS["Atlantic"][0])).axes.xaxis.get_major_formatter()
    assert [label(lon) for lon in (-60, 0, 20, 180, 240)] == ["60°W", "0°", "20°E", "180°", "120°W"]


def test_any_spelling_of_celsius_is_shown_as_its_symbol():
    assert label_of(en.plots.maps(field().assign_attrs(units="degree_C"))) == "sst (°C)"


RAMP = np.linspace(0, 1, len(LAT))[:, None]


@pytest.mark.parametrize(
    ("name", "values", "limits"),
    [
        ("sst", -1.8 + 31 * RAMP, (-1.8, 29.2)),
        ("sst", 275 + 25 * RAMP, (275, 300)),
        ("sst", -1 + 3 * RAMP, (-2, 2)),
        ("sst", -0.3 + 4.3 * RAMP**4, (-4, 4)),
        ("depth", -200 + 150 * RAMP, (-200, -50)),
        ("sst", 0 * RAMP, (-1, 1)),
        ("correlation", 0.5 * RAMP, (-1, 1)),
        ("rpss", 0.1 + 0.3 * RAMP, (-0.4, 0.4)),
        ("spread_ratio", 0.7 + 0.4 * RAMP, (0.7, 1.3)),
        ("rmse", 0.2 + RAMP, (0.2, 1.2)),
    ],
)
def test_the_colour_scale_suits_what_the_field_is(name, values, limits):
    norm = quads_of(field(values=values, name=name)).norm
    np.testing.assert_allclose((norm.vmin, norm.vmax), limits)


def test_anomalies_of_one_sign_diverge_but_their_standard_deviation_does_not():
    time = xr.date_range("1990", periods=24, freq="MS")
    years = xr.DataArray(np.repeat([-1, 1], 12), {"time": time})
    anomalies = en.anomalies(years * field(values=1 + RAMP))
    assert quads_of(anomalies[-1]).norm.vmin == pytest.approx(-2)
    assert quads_of(anomalies.std("time", keep_attrs=True)).norm.vmin == pytest.approx(1)


@pytest.fixture(scope="module")
def runs():
    """A hindcast of two fields in different units."""
    random = np.random.default_rng(0)
    sizes = {"init": 9, "lead": 1, "variable": 2, "lat": 3, "lon": 4}
    arrays = {
        name: (list(sizes), random.normal(size=list(sizes.values())))
        for name in ("forecast", "observed", "persistence")
    }
    arrays["ensemble"] = (["member", *sizes], random.normal(size=(4, *sizes.values())))
    coords = {"variable": ["sst", "ssh"], "variable_units": ("variable", ["degC", "m"])}
    return xr.Dataset(arrays, coords | {"init": range(9), "lat": LAT[:3], "lon": [1, 5, 9, 13]})


def test_only_errors_have_the_unit_of_their_field(runs):
    scores = en.skill(runs).sel(source="model")
    labels = {name: label_of(en.plots.maps(scores[name])) for name in scores}
    assert labels == {
        "correlation": "correlation of ssh",
        "count": "count of ssh",
        "rpss": "rpss of ssh",
        "spread_ratio": "spread_ratio of ssh",
        "rmse": "rmse of ssh (m)",
        "crps": "crps of ssh (m)",
        "spread": "spread of ssh (m)",
    }
    figure = en.plots.maps(runs.forecast.isel(init=0))
    assert [ax.get_xlabel() for ax in figure.axes[2:]] == [
        "forecast of sst (°C)",
        "forecast of ssh (m)",
    ]


@pytest.mark.parametrize("name", ["rmse", "spread_ratio", "correlation"])
def test_a_difference_of_scores_diverges_about_zero(runs, name):
    worse = runs.assign(forecast=runs.forecast + 9 + 0.01 * runs.persistence)
    gain = en.skill(worse, versus=runs).sel(source="model", variable="sst")[name]
    assert label_of(en.plots.maps(gain)).startswith(f"difference in {name} of sst")
    norm = quads_of(gain).norm
    assert -norm.vmin == norm.vmax == pytest.approx(abs(gain).max().item(), rel=0.05)


def test_given_axes_are_filled_row_by_row():
    data = xr.Dataset({"a": field(), "b": field() + 1}) + xr.DataArray([0, 10], {"lead": [3, 6]})
    figure = Figure()
    axes = figure.subplots(2, 2)
    assert en.plots.maps(data, ax=axes) is figure
    corners = [ax.collections[0].get_array()[0, 0] - field()[0, 0] for ax in axes.flat]
    assert corners == [0, 1, 10, 11]
    with pytest.raises(ValueError, match="make 4 maps, and ax has 1"):
        en.plots.maps(data, ax=axes[0, 0])
    with pytest.raises(TypeError, match="ax must be"):
        en.plots.maps(data, ax=figure)


@pytest.mark.parametrize("centre", [0, 180])
@pytest.mark.parametrize("domain", DOMAINS)
def test_a_cartopy_axis_shows_a_cell_at_its_place(domain, centre):
    from cartopy import crs
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    lon, _ = DOMAINS[domain]
    values = np.zeros((len(LAT), len(lon)))
    values[7, -2] = 1
    figure = Figure()
    ax = figure.add_subplot(projection=crs.Robinson(centre))
    en.plots.maps(field(lon, values), ax=ax)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()

    def colour_at(east, north):
        x, y = ax.transData.transform(ax.projection.transform_point(east, north, crs.PlateCarree()))
        return np.asarray(canvas.buffer_rgba())[-int(y) - 1, int(x)] / 255

    colour_of = ax.collections[0].to_rgba
    np.testing.assert_allclose(colour_at(lon[-2], LAT[7]), colour_of(1), atol=0.01)
    np.testing.assert_allclose(colour_at(lon[-2], LAT[2]), colour_of(0), atol=0.01)
