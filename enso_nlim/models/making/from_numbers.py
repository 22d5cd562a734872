"""Models whose coefficients are given, not fitted."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...errors import DivergenceError, positive, several, warn
from ...numerics import Array
from ...numerics.fit.estimate import Estimate, Recipe
from ...numerics.sde import linear
from ...numerics.sde.noise import Noise
from ...numerics.sde.system import System
from ...numerics.sde.terms import Terms, of_degree
from ...numerics.simulate import driver, long_runs
from ...prepare.state import UNITS, names_along
from ...prepare.timeaxis import PER_YEAR, UNNAMED, in_unit, unit_name
from .. import labelled
from ..fitted import STATE_DIMS, Fit, Labels
from .wall import Wall, as_wall, resolve


def build(
    tensors: dict[str, ArrayLike | None],
    gamma: float,
    wall: Wall | float | None,
    variables: Sequence[str] | None,
    time_unit: str | None,
    interval: float | None,
) -> Fit:
    """The body of `Model.from_coefficients`, which documents it."""
    A = tensors["A"]
    first = labelled.as_array(A)
    if first is not None and "variable" not in first.coords:
        first = None
    own = None if first is None else [str(name) for name in first["variable"].values.ravel()]
    n = len(own) if own else len(np.atleast_2d(labelled.numbers("A", A)))
    if variables is None:
        variables = own or [f"x{i + 1}" for i in range(n)]
    variables = [str(name) for name in several("variables", variables)]
    if len(set(variables)) != n or len(variables) != n:
        raise ValueError(f"variables must be {n} distinct names, not {variables!r}")
    names, units = variables, [""] * n
    if first is not None and own:
        places = labelled.order(own, variables, "A")
        names = [own[i] for i in places]
        units = first[UNITS].values.ravel()[places].tolist() if UNITS in first.coords else units
    unit = _time_unit(time_unit, tensors)
    A, Q, B, C = (_ordered(name, tensors[name], names) for name in "AQBC")
    drift, noise = _array("A", A, (n, n)), _array("Q", Q, (n, n))
    quadratic = _quadratic(B, n)
    used = np.abs(quadratic).sum(axis=0) > 0
    terms = Terms(n, tuple(itertools.compress(of_degree(n, 2), used)) if used.any() else ())
    constant = np.zeros(n) if C is None else _array("C", np.ravel(C), (n,))
    theta = np.hstack([quadratic[:, used], drift, constant[:, None]])[:, None]

    step = None if interval is None else positive("interval", interval)
    labels = Labels(tuple(map(str, variables)), tuple(units), unit, step, PER_YEAR.get(unit))

    given = None if wall is None else as_wall(wall)
    barrier = resolve(given, variables, None) if given else None
    gamma = positive("gamma", in_unit("gamma", gamma, unit), zero=True)
    raw = System(
        terms,
        theta,
        Noise(_noise(noise), gamma, np.zeros((n, 1))),
        np.zeros(n),
        np.ones(n),
        barrier,
    )
    system = _standardized(raw)
    facts = {"growth_rate": linear.growth_rate(system)}
    notes = []
    if not terms.nonlinear and facts["growth_rate"] > 0:
        notes.append(f"A is unstable: an eigenvalue has real part {facts['growth_rate']:.3g}")
        warn(notes[0])
    result = Estimate(system, theta, system.noise.Q, np.empty((2, 0)), facts, notes)
    return Fit(labels, Recipe(terms.nonlinear, gamma), result)


def _time_unit(given: str | None, tensors: dict[str, Any]) -> str:
    attrs = {name: getattr(values, "attrs", {}) for name, values in tensors.items()}
    if means := [name for name, own in attrs.items() if own.get("seasonal")]:
        warn(f"{means} are annual means of a seasonal model, and this model will have no seasons")
    own = {name: own["time_unit"] for name, own in attrs.items() if "time_unit" in own}
    own = {name: unit for name, unit in own.items() if unit != UNNAMED}
    unit = unit_name(given or next(iter(own.values()), UNNAMED))
    if other := {name: text for name, text in own.items() if text != unit}:
        warn(f"the rates are labelled as per {other}, but their numbers were taken as per {unit}")
    return unit


def _ordered(name: str, values: Any, names: Sequence[str]) -> Any:
    """A labelled tensor with its dimensions, and its labels along each, in order."""
    array = labelled.as_array(values)
    if array is None:
        return values
    if "variable" in array.dims:
        if (
            extra := [dim for dim in array.dims if dim not in STATE_DIMS and dim in array.coords]
        ) and array.ndim > {"C": 1, "B": 3}.get(name, 2):
            raise ValueError(f"{name} must be that of one model: pick one along {extra}")
        array = array.transpose(*(dim for dim in STATE_DIMS if dim in array.dims), ...)
    for dim in array.dims:
        own = names_along(array, dim) if dim in array.coords else []
        if own and (dim in STATE_DIMS or set(own) & set(names)):
            array = array.isel({dim: labelled.order(own, names, name)})
    return array.values


def _array(name: str, values: Any, shape: tuple[int, ...]) -> Array:
    array = labelled.numbers(name, values, len(shape))
    if array.shape != shape or not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite and of shape {shape}; its shape is {array.shape}")
    return array


def _quadratic(B: ArrayLike | None, n: int) -> Array:
    """B in the paper's packed form."""
    if B is None:
        return np.zeros((n, 0))
    j, k = np.triu_indices(n)
    if np.ndim(B) == 2:
        return _array("B", B, (n, len(j)))
    tensor = _array("B", B, (n, n, n))
    return tensor[:, j, k] + tensor[:, k, j] * (j != k)


def _noise(Q: Array) -> Array:
    size = np.sqrt(np.abs(np.diag(Q)))
    unit = np.where(size > 0, size, 1)
    scaled = Q / np.outer(unit, unit)
    if np.abs(scaled - scaled.T).max() > 1e-8:
        raise ValueError("Q must be symmetric")
    if np.linalg.eigvalsh(scaled)[0] < -1e-12:
        raise ValueError("Q is indefinite: a noise matrix cannot have a negative eigenvalue")
    return (Q + Q.T) / 2


def _standardized(raw: System) -> System:
    """Find where the system lives, since the integrator's step depends on it."""
    n = raw.terms.n
    if not raw.terms.nonlinear:
        return raw.about(linear.mean(raw), np.ones(n)) if linear.growth_rate(raw) < 0 else raw
    size = np.sqrt(np.diag(raw.noise.Q) / (np.abs(raw.eigenvalues).max() or 1))
    start = (
        (raw.wall.center, raw.wall.scale) if raw.wall else (np.zeros(n), np.where(size, size, 1))
    )
    system = raw.about(*start)
    for _ in range(2):
        step = driver.longest_step(system)
        pilot = replace(long_runs.sampler(system, step, 0), every=4, samples=500, spinup=500 * step)
        try:
            x = system.restore(pilot(system)[0]).reshape(-1, n)
        except DivergenceError:
            break  # `simulate` will report it.
        spread = x.std(axis=0)
        system = raw.about(
            x.mean(axis=0), np.where(spread > 1e-3 * system.scale, spread, system.scale)
        )
    return system
