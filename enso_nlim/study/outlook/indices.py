"""Choose the index to forecast by what each column is, and leave out repeats of a quantity.

Published tables have few units and no standard names. So a column is known by its heading or, where
that is only "ANOM" or the like, by the name of its file.
"""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum

import xarray as xr

from ...data import units
from ...errors import warn
from ...prepare import history

RELATIVE = "relative"
"""The value of ``--index`` that asks for the relative Niño3.4."""


class Quantity(Enum):
    """What a column is. The values are for messages."""

    NINO34 = "Niño3.4"
    RELATIVE_NINO34 = "the relative Niño3.4"
    OTHER_SST = "another SST"
    PRESSURE = "an index of the atmosphere, whose sign and thresholds are not those of an SST"
    HEAT_CONTENT = "a heat content or a depth"
    UNKNOWN = "of an unknown kind"


_NINO = r"(?:nin[oa]|n)[ _/.-]?"
_BOX = re.compile(rf"(?<![a-z])(r|rel(?:ative)?[ _]?)?{_NINO}(3[ ._]?4|1[ +&_]*2|3|4)(?!\d)")
_SEASONAL_INDEX = re.compile(r"(?<![a-z])(r?)oni(?![a-z])")
_PRESSURE = re.compile(r"(?<![a-z])(eq|r)?(soi(?!l)|slp|olr|mei)|pressure|tahiti|darwin|wind|tau")
_HEAT_CONTENT = re.compile(
    r"heat|content|wwv|volume|therm|depth|(?<![a-z])(o?hc|ssh|t300|[dz]20)|\d+[ew] ?- ?\d+[ew]"
)
_SAYS_NOTHING = re.compile(r"(sst)?[ _]?a?(nom(aly|alies)?)?|total|values?|index|data|column\d+|x")
_PLAIN_SST = re.compile(r"sst[ _]?a?(nom(aly|alies)?)?")
_NOT_IN_CELSIUS = re.compile(
    r"standardi[sz]ed|normali[sz]ed|z.?score|(deg(rees)?|°)[ _]?f(?![a-z])"
)
_IS_ANOMALY = re.compile(r"anom|ssta")
_UNIT_IN_BRACKETS = re.compile(r"\s*[(\[].*")


@dataclass(frozen=True, eq=False)
class Column:
    """One series, with the file that it came from."""

    name: str
    values: xr.DataArray
    file_name: str = ""

    @property
    def _heading(self) -> str:
        return _plain(_UNIT_IN_BRACKETS.sub("", str(self.values.name)))

    @property
    def _description(self) -> str:
        """The words that say what the column is: its heading, and its file's name if need be."""
        if _SAYS_NOTHING.fullmatch(self._heading):
            return f"{self._heading} {_plain(self.file_name)}"
        return self._heading

    @property
    def box(self) -> str | None:
        """A key such as "34", "r34" or "12", if the column is of a Niño box."""
        box = _BOX.search(self._description)
        is_relative = RELATIVE in self._description
        if box:
            return "r" * bool(box[1] or is_relative) + re.sub(r"\D", "", box[2])
        seasonal = _SEASONAL_INDEX.search(self._description)
        if seasonal:
            return "r34" if seasonal[1] or is_relative else "34"
        if self._heading == RELATIVE:
            return "r34"
        return None

    @property
    def quantity(self) -> Quantity:
        unit = self.values.attrs.get("units", "")
        if _HEAT_CONTENT.search(self._heading) or units.canonical(unit) in units.METRES:
            return Quantity.HEAT_CONTENT
        if _PRESSURE.search(self._heading):
            return Quantity.PRESSURE
        if self.box:
            by_box = {"34": Quantity.NINO34, "r34": Quantity.RELATIVE_NINO34}
            return by_box.get(self.box, Quantity.OTHER_SST)
        if _PLAIN_SST.fullmatch(self._heading):
            return Quantity.NINO34  # This is the package's own name for it.
        if _HEAT_CONTENT.search(self._description):
            return Quantity.HEAT_CONTENT
        if _PRESSURE.search(self._description):
            return Quantity.PRESSURE
        return Quantity.OTHER_SST if "sst" in self._heading else Quantity.UNKNOWN

    @property
    def is_anomaly(self) -> bool:
        return _IS_ANOMALY.search(self._heading) is not None

    @property
    def is_named_as_seasons(self) -> bool:
        """Whether this is the ONI or the RONI, which are three-month means in any table."""
        return _SEASONAL_INDEX.search(self._description) is not None

    @property
    def has_running_mean(self) -> bool:
        return any(own.running_means for own in history.read(self.values))


def _plain(text: str) -> str:
    """Return text in lower case and without accents."""
    letters = unicodedata.normalize("NFD", text.lower())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def without_repeats(columns: Sequence[Column], keep: str | None) -> list[Column]:
    """Return one column for each Niño box of each file: the one named `keep`, or its anomaly."""
    best: dict[tuple[str, str], Column] = {}
    for column in sorted(columns, key=lambda one: (one.name != keep, not one.is_anomaly)):
        key = column.box if column.box and column.quantity in _SSTS else column.name
        best.setdefault((column.file_name, key), column)
    return [column for column in columns if column in best.values()]


_SSTS = (Quantity.NINO34, Quantity.RELATIVE_NINO34, Quantity.OTHER_SST)


def choose_index(columns: Sequence[Column], wanted: str | None, are_chosen: bool) -> Column:
    """Return the column to forecast, in °C.

    `wanted` is the argument ``--index``, and `are_chosen` says whether ``--columns`` was given.
    """
    by_name = {column.name: column for column in columns}
    if wanted in by_name:
        index = by_name[wanted]
    elif wanted == RELATIVE:
        index = _the_one(columns, Quantity.RELATIVE_NINO34) or _refuse_without_relative(columns)
    elif wanted is not None:
        raise ValueError(f"--index must be 'relative' or one of the columns {list(by_name)}")
    elif are_chosen and columns[0].quantity in _SSTS:
        index = columns[0]
    else:
        index = _the_one(columns, Quantity.NINO34) or _fall_back(columns, are_chosen)
    return _in_celsius(index)


def _the_one(columns: Sequence[Column], quantity: Quantity) -> Column | None:
    """Return the only column of a quantity, if it has any. Months come before seasons."""
    found = [column for column in columns if column.quantity is quantity]
    found = [one for one in found if not (one.has_running_mean or one.is_named_as_seasons)] or found
    found = [column for column in found if column.box] or found
    if len(found) > 1:
        names = [column.name for column in found]
        raise ValueError(f"each of {names} could be {quantity.value}: choose one with --index")
    return found[0] if found else None


def _refuse_without_relative(columns: Sequence[Column]) -> Column:
    raise ValueError(
        f"none of {[column.name for column in columns]} is the relative Niño3.4: add CPC's "
        "Rnino34.ascii.txt, pass --source noaa, or give --index the name of its column"
    )


def _fall_back(columns: Sequence[Column], are_chosen: bool) -> Column:
    """Return the index where no column is the plain Niño3.4."""
    relative = _the_one(columns, Quantity.RELATIVE_NINO34)
    if relative or are_chosen:
        return relative or columns[0]
    described = "; ".join(f"{column.name!r} is {column.quantity.value}" for column in columns)
    raise ValueError(
        f"no column is clearly Niño3.4 ({described}). Add a file that has it or, if one of these "
        "is the SST to forecast, name it with --index or first in --columns"
    )


def _in_celsius(index: Column) -> Column:
    """Check that a column is a temperature, and give it the unit °C, which is that of anomalies."""
    unit = index.values.attrs.get("units", "")
    if unit and units.canonical(unit) not in ("degC", "K"):
        raise ValueError(
            f"the index must be an SST in °C or kelvin, but {index.name!r} is in {unit!r}: choose "
            "another with --index or --columns"
        )
    if _NOT_IN_CELSIUS.search(_plain(str(index.values.name))):
        raise ValueError(
            f"the index must be in °C or kelvin, and by its name {index.name!r} is not"
        )
    if index.quantity in (Quantity.PRESSURE, Quantity.HEAT_CONTENT):
        raise ValueError(
            f"the index must be an SST, but {index.name!r} is {index.quantity.value}: choose "
            "another with --index or --columns"
        )
    if not unit and not index.box:
        warn(f"{index.name!r} has no unit, and is taken for an SST in °C")
    return replace(index, values=index.values.assign_attrs(units="degC"))
