"""One field, in the forms in which real files hold the same cells."""

import numpy as np
import xarray as xr
from definitions import made_up_field, months_from_may, on_curvilinear_grid

PLAIN = {"zscore": False, "smooth": None}
LAT = np.arange(-20.0, 41, 10)
LON = np.arange(140.0, 281, 20)


def ocean(time=None):
    """A field across the date line, with land in one corner."""
    field = made_up_field(months_from_may(48) if time is None else time, LAT, LON)
    return field.where((field.lat < 25) | (field.lon < 250))


def with_areas(field):
    return field.assign_coords(area=np.cos(np.radians(field.lat)).variable)


def other_longitudes(field):
    return field.assign_coords(lon=(field.lon + 180) % 360 - 180).sortby("lon")


def with_halo(field, masked=False):
    """As in NEMO, two columns are repeated. Some files mask the repeats."""
    cells = on_curvilinear_grid(field)
    repeats = cells.isel(i=[2, 3])
    joined = xr.concat([repeats.where(not masked), cells], "i")
    return with_areas(joined.assign_attrs(field.attrs))


def with_junk_on_land(field, junk):
    """POP gives land cells huge coordinates, and NEMO gives them zeros."""
    cells = with_areas(on_curvilinear_grid(field))
    is_sea = cells[0].notnull().variable
    return cells.assign_coords({name: cells[name].where(is_sea, junk) for name in ("lat", "lon")})


def as_mesh(field):
    """As in MPAS, the cells are in any order and in radians, and there are none on land."""
    cells = with_areas(on_curvilinear_grid(field)).stack(nCells=("j", "i"), create_index=False)
    order = np.random.default_rng(0).permutation(cells.sizes["nCells"])
    cells = cells.isel(nCells=order).dropna("nCells", how="all")
    for name in ("lat", "lon"):
        cells[name] = np.radians(cells[name]).assign_attrs(units="radians")
    return cells.rename(lat="latCell", lon="lonCell", area="areaCell")


FORMS = {
    "regular": lambda field: field,
    "other longitudes": other_longitudes,
    "reversed rows": lambda field: field.isel(lat=slice(None, None, -1)),
    "transposed": lambda field: field.transpose("lon", "time", "lat"),
    "other names": lambda field: field.rename(lat="latitude", lon="longitude"),
    "one depth": lambda field: field.expand_dims(lev=[0.0], axis=1),
    "curvilinear": on_curvilinear_grid,
    "halo": with_halo,
    "masked halo": lambda field: with_halo(field, masked=True),
    "POP land": lambda field: with_junk_on_land(field, 9.97e36),
    "NEMO land": lambda field: with_junk_on_land(field, 0.0),
    "mesh": as_mesh,
}
