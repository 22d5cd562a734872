"""The weight of each cell in a box mean, against the geometry of the grid."""

import numpy as np
import pytest
import xarray as xr
from outcomes import warns_if
from scipy.spatial import ConvexHull

import enso_nlim as en

WORLD = en.Region(0, 360, -90, 90)

pytestmark = pytest.mark.filterwarnings("ignore:the grid covers only part")


def weights_in_mean(grid, box=WORLD, **options):
    """Each cell's share of the mean, found from fields that are 1 in one cell and 0 elsewhere."""
    template = xr.broadcast(grid.lat, grid.lon)[0]
    probes = np.eye(template.size).reshape(-1, *template.shape)
    data = grid.assign(probes=(("probe", *template.dims), probes))
    return en.region_mean(data, box, **options).probes.values.reshape(template.shape)


def assert_proportional(weights, areas):
    np.testing.assert_allclose(weights, areas / np.sum(areas), rtol=1e-9, atol=1e-14)


def regular(lat, lon):
    return xr.Dataset(coords={"lat": lat, "lon": lon})


def curvilinear(lat, lon):
    return xr.Dataset(coords={"lat": (("j", "i"), lat), "lon": (("j", "i"), lon)})


def mesh(lat_corners, lon_corners):
    """Cells along one dimension, whose longitudes run from -180 to 180."""
    return xr.Dataset(
        {
            "lat_bnds": (("cell", "corner"), lat_corners),
            "lon_bnds": (("cell", "corner"), signed(lon_corners)),
        },
        {
            "lat": ("cell", lat_corners.mean(axis=1)),
            "lon": ("cell", signed(lon_corners.mean(axis=1))),
        },
    )


def signed(lon):
    return np.where(lon > 180, lon - 360, lon)


def cosine(lat):
    return np.cos(np.radians(lat))


def sine(lat):
    return np.sin(np.radians(lat))


LAT = np.array([20.0, 24, 30, 39, 50])
LON = np.array([170.0, 176, 184, 195])


def test_uneven_cells_reach_halfway_to_their_neighbours():
    areas = np.outer(np.gradient(LAT) * cosine(LAT), np.gradient(LON))
    assert_proportional(weights_in_mean(regular(LAT, signed(LON))), areas)


def test_cells_at_the_edge_of_a_box_know_their_neighbours_outside_it():
    areas = np.outer(np.gradient(LAT) * cosine(LAT), np.gradient(LON))
    inside = np.outer([0, 1, 1, 1, 0], [0, 1, 1, 0])
    weights = weights_in_mean(regular(LAT, LON), en.Region(175, 185, 22, 40))
    assert_proportional(weights, areas * inside)


def test_a_bent_and_sheared_grid_is_weighted_by_its_jacobian():
    j, i = np.mgrid[:9, :9]
    lat = 20 + 3 * j + 0.8 * i + 0.1 * j**2 + 0.05 * i * j
    lon = 165 + 4 * i + 0.9 * j + 0.1 * i**2
    jacobian = (3 + 0.2 * j + 0.05 * i) * (4 + 0.2 * i) - (0.8 + 0.05 * j) * 0.9
    # The box avoids the grid's rim, so all differences are centred and exact.
    inside = (lon >= 176) & (lon <= 198) & (lat >= 29) & (lat <= 48)
    weights = weights_in_mean(curvilinear(lat, signed(lon)), en.Region(176, 198, 29, 48))
    assert_proportional(weights, jacobian * cosine(lat) * inside)


@pytest.mark.parametrize("gap, width", [(5.9, (2 + 5.9) / 2), (6.1, 2)])
def test_a_neighbour_over_three_times_as_far_as_the_other_lies_across_a_hole(gap, width):
    lon = np.cumsum([100, 2, 2, gap, 2, 2])
    weights = weights_in_mean(regular([10.0, 12.0], lon))
    assert_proportional(weights, np.outer(cosine([10, 12]), [2, 2, width, width, 2, 2]))


@pytest.mark.parametrize("marker", [0.0, -1.0, 9.97e36])
def test_the_false_coordinates_of_land_do_not_stretch_its_neighbours(marker):
    lon, lat = np.meshgrid(np.arange(1.0, 9, 2), np.arange(1.0, 9, 2))
    areas = cosine(lat)
    lat[1, 1] = marker
    lon[1, 1] = marker
    areas[1, 1] = 0
    weights = weights_in_mean(curvilinear(lat, lon), en.Region(2, 8, 2, 8))
    assert_proportional(weights[1:, 1:], areas[1:, 1:])


def test_the_origin_is_an_ordinary_cell_of_a_regular_grid():
    lat = np.array([-3.0, 0, 2, 5])
    lon = np.array([-4.0, 0, 3, 7])
    areas = np.outer(np.gradient(lat) * cosine(lat), np.gradient(lon))
    assert_proportional(weights_in_mean(regular(lat, lon)), areas)


@pytest.mark.parametrize("lon", [[200.0], 200.0], ids=["a dimension", "a scalar"])
def test_a_single_column_is_weighted_by_length_and_latitude(lon):
    assert_proportional(weights_in_mean(regular(LAT, lon)).ravel(), np.gradient(LAT) * cosine(LAT))


def test_a_single_row_is_weighted_by_length():
    assert_proportional(weights_in_mean(regular([30.0], LON)).ravel(), np.gradient(LON))


def test_coslat_ignores_the_spacing():
    weights = weights_in_mean(regular(LAT, LON), weights="coslat")
    assert_proportional(weights, np.outer(cosine(LAT), np.ones(4)))


@pytest.mark.parametrize("way", ["array", "name", "usual name", "reversed array"])
def test_given_areas_are_taken_from_the_cells_of_the_box(way):
    grid = regular(LAT, LON)
    areas = xr.DataArray(1.0 + np.arange(20).reshape(5, 4) ** 2, grid.coords, ("lat", "lon"))
    grid, weights = {
        "array": (grid, areas),
        "name": (grid.assign_coords(size=areas), "size"),
        "usual name": (grid.assign(areacello=areas), None),
        "reversed array": (grid, areas[::-1].T),
    }[way]
    found = weights_in_mean(grid, en.Region(175, 185, 22, 40), weights=weights)
    assert_proportional(found, areas.values * np.outer([0, 1, 1, 1, 0], [0, 1, 1, 0]))


@pytest.mark.parametrize(
    "weights, message",
    [
        (xr.DataArray([1.0, 1, -0.1, 1, 1], {"lat": LAT}), "must not be negative"),
        (xr.DataArray(np.ones(5), {"lat": LAT + 0.01}), "not on the field's grid"),
        (xr.DataArray(np.ones(5), dims="depth"), "weights must be"),
    ],
)
def test_unusable_weights_are_refused(weights, message):
    with pytest.raises(ValueError, match=message):
        weights_in_mean(regular(LAT, LON), weights=weights)


def test_bounds_of_rows_and_columns_give_areas_on_the_sphere():
    lat_edges = np.array([15, 21, 28, 33, 47, 52])
    lon_edges = np.array([168, 171, 183, 186, 205])
    grid = regular(LAT, LON).assign(
        lat_bnds=(("lat", "side"), np.c_[lat_edges[:-1], lat_edges[1:]]),
        lon_bnds=(("lon", "side"), signed(np.c_[lon_edges[:-1], lon_edges[1:]])),
    )
    areas = np.outer(np.diff(sine(lat_edges)), np.diff(lon_edges))
    assert_proportional(weights_in_mean(grid), areas)


LAT_CORNERS = np.array([[10.0, 11, 16, 14], [30, 28, 37, 39], [-50, -49, -45, -47]])
LON_CORNERS = np.array([[176.0, 183, 185, 177], [200, 204, 206, 199], [88, 97, 95, 90]])


@pytest.mark.parametrize("order", [[0, 1, 2, 3], [2, 1, 0, 3], [0, 1, 2]])
def test_corners_give_the_area_of_their_polygon(order):
    lat = LAT_CORNERS[:, order]
    lon = LON_CORNERS[:, order]
    # Longitude and the sine of latitude are an equal-area map.
    areas = [ConvexHull(points).volume for points in np.stack([lon, sine(lat)], axis=-1)]
    assert_proportional(weights_in_mean(mesh(lat, lon)), np.array(areas))


@pytest.mark.parametrize("share, usable", [(0.8e-3, False), (1.25e-3, True)])
def test_corners_that_enclose_next_to_nothing_are_not_trusted(share, usable):
    """Each cell is a slanted sliver that fills `share` of the rectangle around it."""
    lon = np.array([[100], [120]]) + 5 * np.array([0, share, 1, 1 - share])
    lat = np.array([[10], [30]]) + np.array([0.0, 0, 4, 4])
    if usable:
        assert_proportional(weights_in_mean(mesh(lat, lon)), np.ptp(sine(lat), axis=1))
    else:
        with pytest.raises(ValueError, match="needs cell areas or bounds"):
            weights_in_mean(mesh(lat, lon))


def test_corners_far_from_their_cell_are_not_trusted():
    grid = mesh(LAT_CORNERS, LON_CORNERS)
    with pytest.raises(ValueError, match="needs cell areas or bounds"):
        weights_in_mean(grid.assign(lon_bnds=grid.lon_bnds + 70))


def test_repeated_cells_share_one_weight():
    lon = np.array([270.0, 0, 90, 180, 270, 360])
    grid = curvilinear(*np.meshgrid([10.0, 40.0], lon, indexing="ij"))
    assert_proportional(weights_in_mean(grid), np.outer(cosine([10, 40]), [1, 1, 2, 2, 1, 1]))


def test_close_cells_are_not_taken_for_repeats():
    grid = regular(10 + 0.002 * np.arange(3), 200 + 0.002 * np.arange(4))
    field = xr.DataArray(np.ones((3, 4)), grid.coords, ("lat", "lon"))
    assert en.region_mean(field, WORLD).attrs["cells"] == 12


def test_no_two_cells_of_a_whole_globe_are_taken_for_repeats():
    grid = regular(np.arange(-85.0, 90, 10), np.arange(0.0, 360, 0.25))
    field = xr.DataArray(np.ones((18, 1440)), grid.coords, ("lat", "lon"))
    assert en.region_mean(field, WORLD).attrs["cells"] == field.size


def test_radians_without_units_are_recognised_up_to_the_pole_and_the_full_circle():
    lat = np.array([30.0, 60, 90])
    lon = np.array([120.0, 240, 360])
    with pytest.warns(en.NlimWarning, match="they are radians"):
        weights = weights_in_mean(
            regular(np.radians(lat), np.radians(lon)), en.Region(100, 250, 0, 70)
        )
    assert_proportional(weights, np.outer(cosine(lat) * [1, 1, 0], [1, 1, 0]))


@pytest.mark.parametrize(
    "lat, lon, radians",
    [
        ([0.5, 1.5], [1.2345, 6.2345], True),
        ([0.5, 1.6], [1.2345, 6.2345], False),
        ([0.5, 1.5], [1.2345, 6.3456], False),
        ([0.5, 1.5], [1.25, 6.25], False),
    ],
)
def test_degrees_are_told_from_radians_by_their_range_or_by_round_numbers(lat, lon, radians):
    with warns_if(radians, "they are radians"):
        weights = weights_in_mean(regular(lat, lon), weights="coslat")
    assert_proportional(weights, np.outer(np.cos(lat) if radians else cosine(lat), [1, 1]))


def test_corners_in_radians_give_the_weights_of_degrees():
    grid = mesh(LAT_CORNERS, LON_CORNERS)
    converted = np.radians(grid.reset_coords()).set_coords(["lat", "lon"])
    converted.lat.attrs["units"] = "radians"
    converted.lon.attrs["units"] = "radians"
    assert_proportional(weights_in_mean(converted), weights_in_mean(grid))


def test_a_cell_over_the_pole_has_its_true_area():
    """A square about the pole, with corners 1° from it, and a cell of 1° × 1° on the equator."""
    data = xr.Dataset(
        {
            "sst": ("cell", [1.0, 0.0]),
            "lat_bnds": (("cell", "corner"), [[89, 89, 89, 89], [-0.5, -0.5, 0.5, 0.5]]),
            "lon_bnds": (("cell", "corner"), [[0, 90, 180, 270], [9.5, 10.5, 10.5, 9.5]]),
        },
        {"lat": ("cell", [90.0, 0]), "lon": ("cell", [45.0, 10])},
    )
    mean = en.region_mean(data, en.Region(0, 360, -90, 90)).sst
    assert mean.item() == pytest.approx(2 / 3, rel=1e-4)
