"""`fit`: from labelled data and options to a Model or a ModelSet."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from ...data import missing
from ...errors import one_of, positive, several, warn, whole
from ...numerics import Array
from ...numerics.fit import checks
from ...numerics.fit.estimate import Recipe, estimate
from ...numerics.fit.record import describe
from ...numerics.fit.solve import SHRUNK_PARTS
from ...prepare.state import UNITS, as_state
from ...prepare.timeaxis import TimeAxis, in_unit, read_axis
from .. import batch
from ..fitted import KINDS, Failure, Fit, Labels, fingerprint, switches
from ..forecast import selection
from ..model import Model
from ..modelset import ModelSet
from .constraints import Constraints, parse
from .records import as_records, pooled_dims
from .wall import Wall, as_wall, resolve

MAX_VARIABLES = {"LIM": 1000, "nLIM": 40}
METHODS = ("forward", "integral", "logm")
_COPIED_BYTES = 64_000_000


@dataclass(frozen=True)
class Fitter:
    """Fits one record. It is small, because dask sends it to every worker."""

    labels: Labels
    start: float
    recipe: Recipe
    wall: Wall | None
    search: selection.Search | None

    def __call__(self, values: Array) -> Fit:
        shared = values.nbytes > _COPIED_BYTES
        record = describe(values, self.labels.interval or 1.0, self.start, self.labels.variables)
        barrier = resolve(self.wall, self.labels.variables, record) if self.wall else None
        recipe = self.recipe
        candidates: tuple[dict[str, Any], ...] = ()
        if self.search:
            recipe, candidates = selection.select(record, recipe, barrier, self.search, self.labels)
        try:
            result = estimate(record, recipe, barrier if recipe.quadratic else None)
        except ValueError as error:
            if copies := checks.copies(record):
                raise ValueError(self._named(f"{copies[0]}. As it is, {error}")) from None
            raise
        notes = checks.data_doubts(record, recipe.quadratic, recipe.harmonics, self.labels.year)
        if not shared and (coded := missing.undeclared(values)).any():
            notes.append(f"{values[coded][0]:g} looks like a code for missing values: use NaN")
        result = replace(result, notes=[self._named(note) for note in notes + result.notes])
        mark = fingerprint(values) if shared else None
        return Fit(self.labels, recipe, result, record, mark, candidates)

    def _named(self, note: str) -> str:
        """The numerics write {i} for variable i."""
        return re.sub(r"\{(\d+)\}", lambda at: repr(self.labels.variables[int(at[1])]), note)


def fit(
    data: xr.DataArray | xr.Dataset,
    kind: str | Sequence[str] | None = None,
    *,
    gamma: float | Mapping[str, float | None] | None = None,
    method: str | None = None,
    lag: int | None = None,
    constraints: Constraints = None,
    seasonal: int | None = None,
    period: float | None = None,
    shrink: float | str | Mapping[str, float] | None = None,
    target: str | Sequence[str] | None = None,
    wall: Wall | float | bool | None = None,
    refine: bool | None = None,
    window: float | None = None,
    pool: str | Sequence[str] | None = None,
    seed: int = 0,
    state_dim: str | None = None,
    time_dim: str | None = None,
    time_unit: str | None = None,
) -> Any:
    """The body of the accessor's ``fit``, which documents it."""
    kinds = (
        [kind] if isinstance(kind, str) else several("kind", KINDS.keys() if kind is None else kind)
    )
    for name in kinds:
        one_of("kind", name, [*KINDS, "auto"] if isinstance(kind, str) else KINDS)
    method = one_of("method", method or ("integral" if kind == "auto" else "forward"), METHODS)
    if method == "logm" and (kinds != ["white-lim"] or constraints or seasonal or shrink):
        raise ValueError(
            "method='logm' is for a plain 'white-lim': no constraints, seasons or shrink"
        )
    if lag is not None and method != "logm":
        raise ValueError("lag is an option of method='logm' only")

    pooled = (pool,) if isinstance(pool, str) else tuple(several("pool", pool) if pool else ())
    state = as_state(data, state_dim, time_dim, pooled)
    state = state.transpose(..., *pooled_dims(state, pooled), "time", "variable")
    _require_few_variables(state.sizes["variable"], kinds)
    axis = read_axis(state["time"], time_unit)
    labels = Labels(
        tuple(state["variable"].values.tolist()),
        tuple(state[UNITS].values.tolist()),
        axis.unit,
        float(axis.interval),
        axis.year if period is None else positive("period", in_unit("period", period, axis.unit)),
        str(state.attrs.get("preprocessing", "")),
    )
    gammas = _gammas(gamma, kinds, axis.unit)
    if period is not None:
        _doubt_period(labels.year or 0, axis)
    search = None
    if kind == "auto" or shrink == "auto":
        search = selection.Search.of(labels, kind == "auto", seasonal, shrink, target)
    elif target is not None:
        raise ValueError("target is an option of kind='auto' and shrink='auto' only")
    recipe = Recipe(
        quadratic=False,
        gamma=0.0,
        method=method,
        lag=whole("lag", 1 if lag is None else lag),
        harmonics=_harmonics(seasonal, labels),
        period=labels.year or 1.0,
        relations=parse(constraints, labels.variables),
        shrink=_strengths(shrink),
        refine=refine,
        window=(labels.year if labels.monthly else None)
        if window is None
        else labels.duration("window", window),
        seed=whole("seed", seed, 0),
        unit=axis.unit,
    )

    if state.ndim == 2 + len(pooled):
        state = state.compute()
    if state.chunks is None and state.nbytes <= _COPIED_BYTES:
        state = state.copy()
    models, warned = {}, set[str]()
    for name in kinds:
        quadratic = switches(name)[0]
        own = replace(recipe, quadratic=quadratic, gamma=gammas[name])
        barrier = as_wall(wall) if quadratic or name == "auto" else None
        fitter = Fitter(labels, float(axis.start), own, barrier, search)
        models[name] = Model(
            _cells(state, pooled, axis, fitter, name, warned), name, labels, state, pooled
        )
    return models[kind] if isinstance(kind, str) else ModelSet(models)


def _cells(
    state: xr.DataArray,
    pooled: tuple[str, ...],
    axis: TimeAxis,
    fitter: Fitter,
    kind: str,
    warned: set[str],
) -> xr.DataArray:
    values, title = as_records(state, pooled, axis), KINDS.get(kind, kind)
    dims = state.dims[: values.ndim - 3]
    if dims:
        cells = batch.fit_each(values, fitter)
        if isinstance(cells, np.ndarray):
            if all(isinstance(cell, Failure) for cell in cells.flat):
                raise ValueError(f"every fit of the batch failed: {cells.flat[0].reason}")
            batch.report(cells, title)
    else:
        cells = batch.boxed(fitter(values))
        for note in cells.item().estimate.notes:
            if note not in warned:
                warn(f"{title}: {note}")
            warned.add(note)
    coords = {k: c for k, c in state.coords.items() if c.dims and set(c.dims) <= set(dims)}
    return xr.DataArray(cells, dims=dims, coords=coords)


def _doubt_period(period: float, axis: TimeAxis) -> None:
    samples = period / axis.interval
    decimal_years = 1000 < axis.start < 3000 and abs(12 * axis.interval - 1) < 1e-3
    year = axis.year or (1.0 if decimal_years else period)
    if abs(period / year - 1) > 0.02 or not 2 < samples < axis.length / 2:
        known = f", in which a year is {year:g}" if year != period else ""
        warn(
            f"period={period:g} is {samples:.4g} samples long. It is in the unit of the time axis "
            f"({axis.unit}){known}; data with dates need no period"
        )


def _gammas(gamma: Any, kinds: list[str], unit: str) -> dict[str, float | None]:
    if isinstance(gamma, xr.DataArray) and gamma.dims == ("kind",):
        gamma = {str(part["kind"].item()): part for part in gamma}
    colored = [kind for kind in kinds if switches(kind)[1] or kind == "auto"]
    given = dict(gamma) if isinstance(gamma, Mapping) else dict.fromkeys(colored or kinds, gamma)
    out: dict[str, float | None] = {kind: None if kind in colored else 0.0 for kind in kinds}
    for kind, value in given.items():
        one_of("kind in gamma", kind, dict.fromkeys([*KINDS, *kinds]))
        if value is not None and kind in colored:
            out[kind] = positive(
                "gamma (γ, the noise's correlation time)", in_unit("gamma", value, unit)
            )
        elif value is not None and value != 0 and kind.startswith("white"):
            raise ValueError(f"{kind!r} has white noise, so it takes no gamma")
    return out


def _require_few_variables(n: int, kinds: list[str]) -> None:
    family = "nLIM" if any(switches(kind)[0] or kind == "auto" for kind in kinds) else "LIM"
    if n > MAX_VARIABLES[family]:
        raise ValueError(
            f"too many variables: {n}, and the limit is {MAX_VARIABLES['nLIM']} for an nLIM and "
            f"{MAX_VARIABLES['LIM']} for a LIM. Reduce the data to indices or principal components"
        )


def _harmonics(seasonal: int | None, labels: Labels) -> int:
    harmonics = whole("seasonal", 0 if seasonal is None else seasonal, 0)
    if harmonics and not labels.year:
        raise ValueError("seasonal needs dates; on a numeric time axis, give the year as period=")
    if harmonics > selection.most_harmonics(labels):
        raise ValueError(
            f"seasonal={harmonics} is more than the sampling resolves: at most "
            f"{selection.most_harmonics(labels)} harmonics"
        )
    return harmonics


def _strengths(shrink: Any) -> dict[str, float]:
    if shrink is None or shrink == "auto":
        return {}
    given = shrink if isinstance(shrink, Mapping) else dict.fromkeys(SHRUNK_PARTS, shrink)
    return {
        one_of("part to shrink", part, SHRUNK_PARTS): positive("shrink", value, zero=True)
        for part, value in given.items()
    }
