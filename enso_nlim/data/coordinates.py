"""Finding latitude, longitude and depth, by CF attributes and by the usual names."""

import warnings
from collections.abc import Hashable

import xarray as xr

_USUAL = {
    "latitude": "lat latitude nav_lat tlat lat_rho geolat geolat_t yt_ocean gphit yh lats "
    "latcell clat",
    "longitude": "lon longitude nav_lon tlong tlon lon_rho geolon geolon_t xt_ocean glamt xh lons "
    "loncell clon",
    "vertical": "depth lev level deptht olevel z_t st_ocean z_l zlev z nav_lev",
}
NAMES = {role: names.split() for role, names in _USUAL.items()}


def candidates(field: xr.DataArray, holder: xr.Dataset, role: str) -> list[Hashable]:
    """The variables of `holder` that could be this coordinate of `field`, best first."""
    import cf_xarray  # noqa: F401  (registers .cf)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About absent variables that attributes name.
        marked = holder.set_coords(list(holder.data_vars)).cf.coordinates.get(role, [])
    usual = [k for name in NAMES[role] for k in holder.variables if str(k).lower() == name]
    declared = str(field.attrs.get("coordinates") or field.encoding.get("coordinates")).split()
    found = [k for k in dict.fromkeys([*usual, *marked]) if {*holder[k].dims} <= {*field.dims}]
    found = [k for k in found if k != field.name]
    # On a curvilinear grid the 1-D axes are only nominal, or plain indices.
    return sorted(found, key=lambda k: (-holder[k].ndim, k not in declared))


def horizontal(field: xr.DataArray, holder: xr.Dataset) -> tuple[Hashable, Hashable] | None:
    lat, lon = (candidates(field, holder, role) for role in ("latitude", "longitude"))
    return (lat[0], lon[0]) if lat and lon else None


def vertical(field: xr.DataArray) -> str | None:
    """The depth dimension, if there is one."""
    holder = field.coords.to_dataset()
    dims = [holder[k].dims[0] for k in candidates(field, holder, "vertical") if holder[k].ndim == 1]
    dims += [dim for dim in field.dims if str(dim).lower() in NAMES["vertical"]]
    return str(dims[0]) if dims else None


def is_horizontal(name: Hashable, attrs: dict[Hashable, object]) -> bool:
    """Whether a variable looks like a latitude or a longitude."""
    units = str(attrs.get("units", "")).lower()
    named = str(name).lower() in NAMES["latitude"] + NAMES["longitude"]
    named |= attrs.get("standard_name") in ("latitude", "longitude")
    return named or units.startswith(("degrees_n", "degrees_e", "degree_n", "degree_e"))
