"""Boxes of longitude and latitude, and the windows of a grid that hold them."""

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

EDGE = 5e-4
"""Degrees by which a centre may miss an edge, as float32 coordinates do."""


def _is_finite(edge: Any) -> bool:
    try:
        return math.isfinite(edge)
    except TypeError:
        return False


@dataclass(frozen=True)
class Region:
    """A box that runs eastward from `west` to `east`, with its edges.

    Parameters
    ----------
    west, east : float
        Degrees east, in either convention. The box may cross the date line or Greenwich.
    south, north : float
        Degrees north.

    Examples
    --------
    >>> print(en.Region(160, -150, -5, 5))
    160°E–150°W, 5°S–5°N
    """

    west: float
    east: float
    south: float
    north: float

    def __post_init__(self) -> None:
        if not all(map(_is_finite, vars(self).values())) or abs(self.east - self.west) > 360:
            raise ValueError(f"{self!r} needs finite edges, at most 360° apart")
        if not -90 <= self.south <= self.north <= 90:
            raise ValueError(f"{self!r} needs -90 ≤ south ≤ north ≤ 90")

    @property
    def width(self) -> float:
        """Degrees of longitude."""
        return 360 if abs(self.east - self.west) == 360 else (self.east - self.west) % 360

    def __str__(self) -> str:
        west, east = (180 - (180 - edge) % 360 for edge in (self.west, self.east))
        lons = "–".join(f"{abs(x):g}°{'W' if x < 0 else 'E'}" for x in (west, east))
        lats = "–".join(f"{abs(y):g}°{'S' if y < 0 else 'N'}" for y in (self.south, self.north))
        return f"{'all longitudes' if self.width == 360 else lons}, {lats}"


NAMED = {
    "nino12": Region(270, 280, -10, 0),
    "nino3": Region(210, 270, -5, 5),
    "nino34": Region(190, 240, -5, 5),
    "nino4": Region(160, 210, -5, 5),
    "d20": Region(120, 280, -5, 5),
    "d20_west": Region(120, 205, -5, 5),
    "d20_east": Region(205, 280, -5, 5),
}


def as_region(region: Region | str) -> Region:
    """A Region, or a name such as 'Niño 3.4'."""
    if isinstance(region, Region):
        return region
    plain = re.sub(r"[\W_]", "", str(region).lower().replace("ñ", "n"))
    for name, box in NAMED.items():
        if plain == name.replace("_", ""):
            return box
    raise ValueError(
        f"unknown region {region!r}: choose from {list(NAMED)}, or Region(west, east, south, north)"
    )


def eastward(region: Region, lon: np.ndarray) -> np.ndarray:
    """Degrees east of the western edge."""
    return (lon - region.west + EDGE) % 360 - EDGE


def inside(region: Region, lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    rows = (lat >= region.south - EDGE) & (lat <= region.north + EDGE)
    return rows & (eastward(region, lon) <= region.width + EDGE)


def windows(used: np.ndarray) -> list[slice]:
    """One slice that holds the true entries, or two if they lie either side of a seam."""
    index = np.flatnonzero(used).tolist()
    gaps = np.diff(index)
    if not len(gaps) or gaps.max() <= max(1, len(used) // 10):
        return [slice(index[0], index[-1] + 1)]
    seam = int(gaps.argmax())
    return [slice(index[0], index[seam] + 1), slice(index[seam + 1], index[-1] + 1)]
