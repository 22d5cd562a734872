"""Write the names and units of variables as text for a figure."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes

from ..data import units
from ..models.fitted import Labels, title

_UNIT_NAMES = {"degC": "°C", "1": "dimensionless"}
_EXPONENTS = {1: "", 2: "²", 3: "³"}
_MAX_HORIZONTAL_NAMES = 3
"""More names than this below one panel are rotated, so that they do not overlap."""


def escape(value: Any) -> str:
    """Return a user's text in a form that Matplotlib does not read as mathematics."""
    return str(value).replace("$", r"\$")


def model_title(name: str) -> str:
    """Return "White-LIM" for "white-lim", and any name that is not a kind as it is."""
    return escape(title(name))


def format_unit(unit: Any) -> str:
    """Return a unit as a figure shows it, such as "°C" for "degC"."""
    return _UNIT_NAMES.get(units.canonical(unit), escape(unit))


def with_unit(name: str, unit: Any) -> str:
    """Return "name (unit)", or only the name if the unit is empty."""
    return f"{name} ({format_unit(unit)})" if unit else name


def product_unit(labels: Labels, names: Sequence[str]) -> str:
    """Return the unit of a product of up to three variables, such as "°C²·m".

    The result is "1" if all are dimensionless, and empty if the unit of any is unknown.
    """
    own_units = [labels.units[labels.index(name)] for name in names]
    if not all(own_units):
        return ""
    powers = Counter(unit for unit in own_units if unit != "1")
    factors = []
    for unit, power in powers.items():
        text = unit.replace("degC", "°C")
        is_one_word = text.removeprefix("°").isalpha()
        if len(names) > 1 and not is_one_word:
            text = f"({text})"  # Otherwise the square of m/s would read as m/s².
        factors.append(text + _EXPONENTS[power])
    return "·".join(factors) or "1"


def axis_label(labels: Labels, name: str) -> str:
    """Return the name of a variable with its unit, such as "sst (°C)"."""
    return with_unit(escape(name), product_unit(labels, [name]))


def variable_ticks(ax: Axes, names: Sequence[str]) -> None:
    """Label the positions 0, 1, 2, ... of the x axis with the names of variables."""
    rotation = 60 if len(names) > _MAX_HORIZONTAL_NAMES else 0
    ax.set_xticks(range(len(names)), [escape(name) for name in names], rotation=rotation)
