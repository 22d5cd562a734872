"""Finding latitude, longitude and depth, by their CF attributes and by their usual names."""

import warnings
from collections.abc import Hashable

import xarray as xr

_USUAL_NAMES = {
    "latitude": (
        "lat latitude nav_lat tlat lat_rho geolat geolat_t yt_ocean gphit yh lats latcell clat"
    ),
    "longitude": (
        "lon longitude nav_lon tlong tlon lon_rho geolon geolon_t xt_ocean glamt xh lons "
        "loncell clon"
    ),
    "vertical": "depth lev level deptht olevel z_t st_ocean z_l zlev z nav_lev",
}
NAMES = {role: names.split() for role, names in _USUAL_NAMES.items()}
"""The usual names of each kind of coordinate, in lower case and in order of preference."""

OF_LAND = (0, -1)
"""NEMO gives land cells the latitude and longitude (0, 0) or (-1, -1)."""


def candidates(field: xr.DataArray, holder: xr.Dataset, role: str) -> list[Hashable]:
    """Return the names of the variables that could be a coordinate of `field`, best first.

    `holder` is the Dataset to search, and `role` is "latitude", "longitude" or "vertical".
    Variables with more dimensions come first, because the 1-D axes of a curvilinear grid are
    only nominal, or plain indices. Among equals, those that the field's ``coordinates``
    attribute lists come first.
    """
    by_name = [
        name for usual in NAMES[role] for name in holder.variables if str(name).lower() == usual
    ]
    by_attributes = _marked_by_cf_attributes(holder, role)
    found = [
        name
        for name in dict.fromkeys([*by_name, *by_attributes])
        if name != field.name and set(holder[name].dims) <= set(field.dims)
    ]
    listed = str(field.attrs.get("coordinates") or field.encoding.get("coordinates")).split()
    return sorted(found, key=lambda name: (-holder[name].ndim, name not in listed))


def _marked_by_cf_attributes(holder: xr.Dataset, role: str) -> list[Hashable]:
    """Return the names of the variables whose CF attributes give them this role."""
    import cf_xarray  # noqa: F401  (registers .cf)

    with warnings.catch_warnings():
        # cf_xarray warns when an attribute names a variable that is absent.
        warnings.simplefilter("ignore")
        return holder.set_coords(list(holder.data_vars)).cf.coordinates.get(role, [])


def horizontal(field: xr.DataArray, holder: xr.Dataset) -> tuple[Hashable, Hashable] | None:
    """Return the names of the field's latitude and longitude, or None if either is absent."""
    latitudes = candidates(field, holder, "latitude")
    longitudes = candidates(field, holder, "longitude")
    if not latitudes or not longitudes:
        return None
    return latitudes[0], longitudes[0]


def vertical(field: xr.DataArray) -> str | None:
    """Return the name of the field's depth dimension, or None if it has none."""
    holder = field.coords.to_dataset()
    for name in candidates(field, holder, "vertical"):
        if holder[name].ndim == 1:
            return str(holder[name].dims[0])
    for dim in field.dims:
        if str(dim).lower() in NAMES["vertical"]:
            return str(dim)
    return None


def without_single_level(field: xr.DataArray) -> xr.DataArray:
    """Return a field without its depth dimension, if that has only one level."""
    depth_dim = vertical(field)
    if depth_dim and field.sizes[depth_dim] == 1:
        return field.squeeze(depth_dim, drop=True)
    return field


def marked_as_horizontal(lat: xr.DataArray, lon: xr.DataArray) -> dict[Hashable, xr.Variable]:
    """Return two coordinates with attributes by which they are found under any name."""
    return {
        lat.name: lat.assign_attrs(standard_name="latitude").variable,
        lon.name: lon.assign_attrs(standard_name="longitude").variable,
    }


def is_horizontal(name: Hashable, attrs: dict[Hashable, object]) -> bool:
    """Return whether a variable's name or attributes mark it as a latitude or a longitude."""
    units = str(attrs.get("units", "")).lower()
    return (
        str(name).lower() in NAMES["latitude"] + NAMES["longitude"]
        or attrs.get("standard_name") in ("latitude", "longitude")
        or units.startswith(("degrees_n", "degrees_e", "degree_n", "degree_e"))
    )
