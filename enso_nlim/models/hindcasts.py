"""Make hindcasts that are cross-validated by blocks of years.

Each block of years is a fold. Its preprocessing and its model are learned without the block, and
without a gap on either side of it. The block and its gaps are the fold's *held-out* samples.
"""

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..data import times
from ..errors import one_of, whole_number
from ..numerics import Array
from ..prepare import history
from ..prepare.grids.grid import Grid, is_area
from ..prepare.grids.weights import area_coordinate, grid_areas, spacing_gives_areas
from ..prepare.preprocess.field_input import Fields, GriddedField, gather_fields
from ..prepare.preprocess.preprocessor import Preprocessor
from ..prepare.state import UNITS, as_state
from ..prepare.timeaxis import TimeAxis, read_axis
from . import fitting
from .forcing import ForcingSeries
from .model import Model
from .modelset import ModelSet

_CLIMATOLOGY_ONLY = {"detrend": None, "zscore": False, "smooth": None, "rescale": False}
"""The default preprocessing, which does nothing but remove the climatology."""
_IN_EACH_FOLD = history.Remark("anomalies from each fold's own climatology")


class _Years(NamedTuple):
    """A block of years, which includes both its first and its last."""

    first: int
    last: int

    def __str__(self) -> str:
        return f"{self.first}-{self.last}"

    def contains(self, years: Array) -> Array:
        return (years >= self.first) & (years <= self.last)


@dataclass(frozen=True, eq=False)
class _Fold:
    """One fold of a record.

    Attributes
    ----------
    axis
        The record's regular time axis.
    start_rows
        The positions along the record's ``time`` from which forecasts start.
    held_out
        Whether each position along ``time`` is left out of the training data.
    """

    axis: TimeAxis
    start_rows: Array
    held_out: Array


@dataclass(frozen=True, eq=False)
class _Method:
    """How each fold is preprocessed, fitted and forecast. These are arguments of `hindcast`."""

    preprocessing: dict[str, Any]
    kind: str | Sequence[str] | None
    fit_options: dict[str, Any]
    leads: int
    members: int | None
    seed: int


def hindcast(
    data: xr.DataArray | xr.Dataset,
    kind: str | Sequence[str] | None = "auto",
    *,
    folds: int | Sequence[tuple[int, int]] = 5,
    gap: int | None = None,
    expanding: bool = False,
    leads: int = 18,
    members: int | None = None,
    preprocessing: Mapping[str, Any] | None = None,
    fit: Mapping[str, Any] | None = None,
    seed: int = 0,
) -> xr.Dataset:
    """Forecast each block of years with a preprocessing and a model learned from the others.

    Parameters
    ----------
    data : xarray.DataArray or xarray.Dataset
        Series with dates, which are not yet preprocessed. Fields need
        ``preprocessing={"eofs": ...}``.
    kind : str or list of str, default "auto"
        The kind of model, or several kinds, as in :func:`fit`.
    folds : int or list of (int, int), default 5
        The number of blocks of equal length, or the first and last year of each block to forecast.
    gap : int, optional
        The number of months on each side of a block that are not trained on. By default they cover
        the leads, so that no forecast is verified against training data.
    expanding : bool, default False
        Train only on the time before each block, as in real time. The default `gap` is then zero,
        and a number of `folds` divides the later half of the years.
    leads : int, default 18
        Forecast 1 to `leads` time steps ahead.
    members : int, optional
        Also make an ensemble of this many members, which the CRPS and the spread need.
    preprocessing : dict, optional
        Options of :func:`preprocess`. By default only the climatology is removed.
    fit : dict, optional
        Options of :func:`fit`, such as ``{"seasonal": 2}``. A ``forcing`` among them need only
        cover the record. Forecasts past its end are NaN.
    seed : int, default 0
        The seed of the forecasts, and of the fits unless `fit` has its own.

    Returns
    -------
    xarray.Dataset
        ``forecast``, ``observed`` and ``persistence`` as (init, lead, variable), and with `members`
        also ``ensemble``. They are anomalies in the data's units, from each fold's own trend and
        climatology. ``observed`` is NaN where the valid time was trained on. The coordinate
        ``fold`` numbers the blocks from 0.

        Fields give lazy maps, whose ``observed`` is the full field, and not only the part that the
        EOFs hold. Fields on another grid than the first one's are left out.

    Raises
    ------
    ValueError
        If the data have no dates, if blocks overlap or hold no data, or if a block leaves nothing
        to train on.

    See Also
    --------
    skill : Score the result.

    References
    ----------
    Roberts, D. R. et al. (2017). Cross-validation strategies for data with temporal, spatial,
    hierarchical, or phylogenetic structure. Ecography, 40, 913-929. doi:10.1111/ecog.02881

    Examples
    --------
    >>> runs = en.hindcast(en.datasets.oras5_indices(), "white-lim", folds=3, leads=6)
    >>> dict(runs.forecast.sizes)
    {'init': 552, 'lead': 6, 'variable': 2}
    """
    fit_options = {"seed": seed} | _check_options("fit", fit, fitting.fit)
    preprocessing = _check_options("preprocessing", preprocessing, Preprocessor.learn)
    preprocessing = _CLIMATOLOGY_ONLY | preprocessing
    record, time = _read_record(
        data,
        eofs=preprocessing.get("eofs"),
        state_dim=fit_options.pop("state_dim", None),
        time_dim=fit_options.pop("time_dim", None),
    )
    method = _Method(preprocessing, kind, fit_options, whole_number("leads", leads), members, seed)

    parts = []
    for number, fold in enumerate(_make_folds(time, folds, gap, expanding, method.leads)):
        part = _hindcast_fold(record, fold, method)
        parts.append(part.assign_coords(fold=("init", np.full(len(fold.start_rows), number))))
    result = xr.concat(parts, "init", coords="minimal", compat="override")

    for array in result.values():
        array.attrs = history.with_histories({}, history.read(array).then(_IN_EACH_FOLD))
    return result


def _check_options(name: str, given: Any, function: Callable[..., Any]) -> dict[str, Any]:
    """Return the argument `name` as a dict, if it holds only options that `function` has."""
    if not given:
        return {}
    if not isinstance(given, Mapping):
        raise TypeError(f"{name} must be a dict of options, not {given!r}")
    known = [key for key in inspect.signature(function).parameters if key not in ("data", "kind")]
    for key in given:
        one_of(f"option of {name}", key, known)
    return dict(given)


def _read_record(
    data: xr.DataArray | xr.Dataset, eofs: Any, state_dim: Any, time_dim: Any
) -> tuple[xr.DataArray | Fields, xr.DataArray]:
    """Return fields, or without `eofs` series (..., time, variable) in memory, and their times."""
    record: xr.DataArray | Fields
    if eofs is None:
        record = as_state(data, state_dim, time_dim).compute()
        time = record["time"]
    else:
        record = gather_fields(data, time_dim, list(eofs) if isinstance(eofs, Mapping) else ())
        time = next(iter(record.values())).time
    if not times.is_dates(time):
        raise ValueError("a hindcast needs dates on the time axis")
    return record, time


def _make_folds(
    time: xr.DataArray,
    folds: int | Sequence[tuple[int, int]],
    gap: int | None,
    expanding: bool,
    leads: int,
) -> list[_Fold]:
    """Return the folds of a record, in order of time, for these arguments of `hindcast`."""
    axis = read_axis(time)
    months = times.month_numbers(time)
    years = months // 12
    if gap is not None:
        gap = whole_number("gap", gap, 0)
    elif expanding:
        gap = 0
    else:
        gap = math.ceil(12 * leads * axis.interval - 1e-6)  # The interval is in years.

    result = []
    for block in _choose_blocks(years, folds, expanding):
        held_out = months >= 12 * block.first - gap
        if not expanding:
            held_out &= months < 12 * (block.last + 1) + gap
        if held_out.all():
            raise ValueError(f"the fold {block} and its gap leave no data to train on")
        result.append(_Fold(axis, np.flatnonzero(block.contains(years)), held_out))
    return result


def _choose_blocks(
    years: Array, folds: int | Sequence[tuple[int, int]], expanding: bool
) -> list[_Years]:
    """Return the blocks that the argument ``folds`` asks for. `years` has each sample's year."""
    if np.ndim(folds) > 0:
        return _check_listed_blocks(years, folds)
    if expanding:
        middle_year = (years[0] + years[-1]) // 2
        years = years[years > middle_year]
    distinct_years = np.unique(years)
    count = whole_number("folds", folds, 2)
    if count > len(distinct_years):
        raise ValueError(
            f"{folds} folds need as many years, and the data have {len(distinct_years)}"
        )
    return [_Years(part[0], part[-1]) for part in np.array_split(distinct_years, count)]


def _check_listed_blocks(years: Array, folds: Any) -> list[_Years]:
    """Return the user's blocks in order of time, if each holds data and none overlap."""
    if np.ndim(folds) != 2 or np.shape(folds)[1] != 2:
        raise ValueError(f"folds must be a number, or a list of (first, last year), not {folds}")
    blocks = sorted(_Years(int(first), int(last)) for first, last in np.asarray(folds))
    for i, block in enumerate(blocks):
        if not block.contains(years).any():
            raise ValueError(f"the fold {block} holds no data")
        if i > 0 and block.first <= blocks[i - 1].last:
            raise ValueError(f"the fold {block} overlaps the one before it")
    return blocks


def _hindcast_fold(record: Any, fold: _Fold, method: _Method) -> xr.Dataset:
    """Learn from a fold's training data, and return its forecasts and their verification."""
    training = _keep_times(record, ~fold.held_out)
    preprocessor = Preprocessor.learn(training, **method.preprocessing)
    defaults: Any = fitting.fit.__kwdefaults__
    keywords = defaults | method.fit_options
    model = fitting.fit_with_keywords(
        preprocessor.apply(training), method.kind, keywords, warn_of_gaps=False
    )

    x = preprocessor.apply(record)
    forecasts = _forecast_fold(model, x, fold, method)
    if isinstance(record, dict):
        result = _as_maps(preprocessor, record, fold, forecasts)
    else:
        series = xr.Dataset(forecasts | _verification(x, fold, forecasts["forecast"]))
        result = preprocessor.undo(series.drop_vars(UNITS), to="patterns")
    result["lead"].attrs = forecasts["forecast"]["lead"].attrs
    return result


def _forecast_fold(
    model: Model | ModelSet, x: xr.DataArray, fold: _Fold, method: _Method
) -> dict[str, xr.DataArray]:
    """Return ``forecast``, and with members ``ensemble``, from each start of a fold.

    The forcing need only cover the record. Where a forecast would need more, it is NaN.
    """
    start_dates = x["time"].values[fold.start_rows]
    options: dict[str, Any] = {
        "leads": method.leads,
        "init": slice(start_dates[0], start_dates[-1]),
        "seed": method.seed,
    }
    ahead = max(fit.system.observation.ahead for fit in model._members().values())
    spare = method.leads + ahead
    forcing = method.fit_options.get("forcing")
    if forcing is not None:
        series = ForcingSeries.read(forcing, fold.axis.unit)
        options["forcing"], spare = series.held_after(fold.axis, spare)

    forecasts = {"forecast": model.forecast(x, **options)}
    if method.members:
        forecasts["ensemble"] = model.forecast(x, members=method.members, **options)

    starts = xr.DataArray(fold.axis.sample_numbers[fold.start_rows], dims="init")
    is_forced = starts + forecasts["forecast"]["lead"].variable + ahead < fold.axis.length + spare
    if is_forced.all():
        return forecasts
    return {name: values.where(is_forced) for name, values in forecasts.items()}


def _keep_times(data: Any, kept: Array) -> Any:
    """Return series or fields that are missing at the times at which `kept` is false."""
    if isinstance(data, xr.DataArray):
        return data.where(xr.DataArray(kept, dims="time"))
    return {name: replace(field, is_kept=kept) for name, field in data.items()}


def _verification(x: xr.DataArray, fold: _Fold, forecast: xr.DataArray) -> dict[str, xr.DataArray]:
    """Return ``observed`` and ``persistence`` at the starts and leads of a fold's forecast.

    `x` is a preprocessed series or field along the record's ``time``. If it is lazy, so are both.
    """
    x = x.drop_vars([name for name, coord in x.coords.items() if "time" in coord.dims])
    leads = forecast["lead"].values
    observed = [_observed_at_lead(x, fold, lead) for lead in leads]
    persistence = [x.isel(time=fold.start_rows)] * len(leads)
    return {
        "observed": _stack_leads(observed, forecast),
        "persistence": _stack_leads(persistence, forecast),
    }


def _observed_at_lead(x: xr.DataArray, fold: _Fold, lead: int) -> xr.DataArray:
    """Return `x` at `lead` steps after each start, or NaN if that time is absent or trained on."""
    samples = fold.axis.sample_numbers
    wanted = samples[fold.start_rows] + lead
    rows = np.searchsorted(samples, wanted).clip(max=len(samples) - 1)
    exists = samples[rows] == wanted
    return _keep_times(x.isel(time=rows), exists & fold.held_out[rows])


def _stack_leads(by_lead: list[xr.DataArray], forecast: xr.DataArray) -> xr.DataArray:
    """Stack one array for each lead, with the forecast's ``init`` and ``lead`` for its ``time``."""
    dims = by_lead[0].dims
    leading_dims = dims[: dims.index("time")]
    coords = {name: forecast[name].variable for name in ("init", "lead", "valid_time")}
    stacked = xr.concat(by_lead, "lead").rename(time="init").assign_coords(coords)
    return stacked.transpose(*leading_dims, "init", "lead", ...)


def _as_maps(
    preprocessor: Preprocessor, fields: Fields, fold: _Fold, forecasts: dict[str, xr.DataArray]
) -> xr.Dataset:
    """Turn a fold's forecasts of EOF scores into lazy maps, and verify them with the full fields.

    The fields that share the first one's grid are stacked along ``variable``.
    """
    maps = {key: preprocessor.undo(scores, to="patterns") for key, scores in forecasts.items()}
    learned = preprocessor._field_steps("fields").fields
    first_name, first = next(iter(learned.items()))
    grid_dims = first.area.dims

    by_field = {}
    for name, field in learned.items():
        if set(field.area.dims) == set(grid_dims):
            arrays = {key: forecast_maps[name] for key, forecast_maps in maps.items()}
            arrays |= _verification(field.anomalies_of(fields[name]), fold, forecasts["forecast"])
            by_field[name] = xr.Dataset(arrays)

    units = [str(fields[name].values.attrs.get("units", "")) for name in by_field]
    result = xr.concat(by_field.values(), "variable", coords="minimal", compat="override")
    result = result.assign_coords({"variable": list(by_field), UNITS: ("variable", units)})
    result = _with_one_area(result, first.grid, fields[first_name])
    return result.transpose(..., "init", "lead", "variable", *grid_dims)


def _with_one_area(maps: xr.Dataset, grid: Grid, field: GriddedField) -> xr.Dataset:
    """Give the maps the areas of the field's whole grid, since each fold may use other cells."""
    maps = maps.drop_vars([name for name, other in maps.coords.items() if is_area(other)])
    areas = grid_areas(field.grid, field.name)
    if spacing_gives_areas(grid, areas):
        return maps
    return maps.assign_coords(cell_area=area_coordinate(xr.Variable(grid.dims, areas)))
