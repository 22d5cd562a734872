"""The wall as users set it and see it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...errors import positive_number
from ...numerics import Array
from ...numerics.record import Record
from ...numerics.sde.system import ResolvedWall
from ...prepare.state import names_along
from .. import labelled

_RADIUS_FACTOR = 1.25
_LEAST_MARGIN = 1.0
"""The default radius is that of the farthest sample times the factor, or plus this margin."""
_SATURATED_FACTOR = 2
"""Products that saturate cannot run away, so their wall stands clear of any record start."""
_SAMPLES_PER_UNIT_RATE = 12
"""The default rate is once in this many samples, which for monthly data is the paper's."""


@dataclass(frozen=True, kw_only=True)
class Wall:  # numpydoc ignore=PR01
    """A force that turns back a quadratic model's rare escapes.

    With d = ‖(x − center) / scale‖ − radius, it is −rate · exp(steepness · d − 1/d) · (x − center)
    for d > 0. Whatever is left as None follows the data.

    Parameters
    ----------
    radius : float, optional
        Where the wall begins. By default it is a quarter beyond the farthest sample, and at least 1
        beyond it, or twice that where ``"auto"`` lets the products saturate. It must be given if
        `center` or `scale` is, and for a model without data.
    steepness : float
        How fast the force grows beyond the radius. It is the paper's m.
    center, scale : sequence of float, optional
        The origin and the unit of the distance, in the data's units. By default they are each
        variable's mean and standard deviation. Labelled values are matched by variable name.
    rate : float, optional
        The strength of the force, per time unit. By default it is once in 12 samples, which is the
        paper's 1 per year.

    References
    ----------
    Lien, J. and Ando, H. (2025). Beyond Gaussian assumptions: A nonlinear generalization of linear
    inverse modeling. arXiv:2503.24234.

    Examples
    --------
    >>> x = en.preprocess(en.datasets.oras5_indices())
    >>> x.nlim.fit("white-nlim", wall=en.Wall(radius=5, steepness=8)).wall.radius
    5.0
    """

    radius: float | None = None
    steepness: float = 10.0
    center: Sequence[float] | None = None
    scale: Sequence[float] | None = None
    rate: float | None = None
    # This holds the variables' names for each of center and scale that came with labels.
    _names: dict[str, list[str]] = field(default_factory=dict, repr=False, compare=False)

    def __post_init__(self) -> None:
        # The class is frozen, so the checked values are stored through `object`.
        object.__setattr__(self, "_names", dict(self._names))
        for name in ("radius", "steepness", "rate"):
            if getattr(self, name) is not None or name == "steepness":
                object.__setattr__(
                    self, name, positive_number(f"the wall's {name}", getattr(self, name))
                )
        for name in ("center", "scale"):
            if getattr(self, name) is not None:
                values, labels = _read_vector(name, getattr(self, name))
                object.__setattr__(self, name, values)
                if labels is not None:
                    self._names[name] = labels


def _read_vector(name: str, given: Any) -> tuple[tuple[float, ...], list[str] | None]:
    """Check a wall's centre or scale, and return its numbers with any labels that they have."""
    labels = None
    array = labelled.as_array(given)
    if array is not None:
        given = array.values
        if array.ndim == 1 and array.dims[0] in array.coords:
            labels = names_along(array, array.dims[0])
    values = labelled.numbers(f"the wall's {name}", given).ravel()
    if not np.isfinite(values).all() or (name == "scale" and (values <= 0).any()):
        raise ValueError(f"the wall's {name} cannot be {values}")
    return tuple(values.tolist()), labels


def as_wall(wall: Wall | float | bool | None) -> Wall | None:
    """Read the keyword `wall`: None and True are the default, False is none, a number a radius."""
    if isinstance(wall, Wall):
        return wall
    if wall is False:
        return None
    if wall is None or wall is True:
        return Wall()
    return Wall(radius=wall)


def resolve(
    wall: Wall, names: Sequence[str], record: Record | None, is_saturated: bool = False
) -> ResolvedWall:
    """Fill in the defaults from the data. Without data, they are the origin and unit scales."""
    n = len(names)
    center = _vector(wall, "center", names, record.center if record else np.zeros(n))
    scale = _vector(wall, "scale", names, record.scale if record else np.ones(n))

    radius = wall.radius
    if radius is None:
        if record is None or wall.center is not None or wall.scale is not None:
            raise ValueError(
                "give the wall a radius: the default needs the data's centre and scale"
            )
        radius = max(_RADIUS_FACTOR * record.radius, record.radius + _LEAST_MARGIN)
        if is_saturated:
            radius *= _SATURATED_FACTOR

    rate = wall.rate
    if rate is None:
        rate = 1 / (_SAMPLES_PER_UNIT_RATE * record.interval) if record else 1.0
    return ResolvedWall(center, scale, radius, wall.steepness, rate)


def _vector(wall: Wall, name: str, variables: Sequence[str], default: Array) -> Array:
    """Return the wall's centre or scale, in the order of `variables`. One number serves all."""
    values = getattr(wall, name)
    if values is None:
        return default
    labels = wall._names.get(name, [])
    if len(labels) == len(values):
        values = [values[i] for i in labelled.order(labels, variables, f"the wall's {name}")]
    n = len(variables)
    if len(values) not in (1, n):
        raise ValueError(f"the wall's {name} has {len(values)} values for {n} variables")
    return np.full(n, values, dtype=float)


def as_public_wall(wall: ResolvedWall, names: Sequence[str]) -> Wall:
    """Return a model's wall as users see it. It keeps its labels, to be used in another fit."""
    return Wall(
        radius=wall.radius,
        steepness=wall.steepness,
        center=wall.center.tolist(),
        scale=wall.scale.tolist(),
        rate=wall.rate,
        _names={"center": list(names), "scale": list(names)},
    )
