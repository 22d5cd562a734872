"""`fit`: from labelled data and keywords to a Model or a ModelSet."""

# With annotations kept as text, help() shows the names of the aliases and not their long unions.
from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias, Unpack, overload

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from ..data import missing
from ..errors import as_list, warn
from ..numerics import Array
from ..numerics.fit import checks
from ..numerics.fit.estimate import estimate
from ..numerics.fit.options import FitOptions
from ..numerics.record import Record
from ..prepare.state import as_state
from ..prepare.timeaxis import read_axis
from . import batch, keywords
from .fitted import Failure, Fit, Labels, fingerprint
from .forcing import ForcingLike
from .forecast import selection
from .keywords import FitKeywords, FitPlan, Gamma, Names, Shrink, WallLike
from .making.constraints import Constraints
from .making.measurement_error import MeasurementError
from .making.records import as_records, as_xarray, with_pooled_dims_last
from .making.terms import TermList
from .making.wall import resolve
from .model import Model
from .modelset import ModelSet

Data: TypeAlias = xr.DataArray | xr.Dataset | pd.DataFrame | pd.Series | ArrayLike

COPIED_BYTES = 64_000_000
"""A model keeps a copy of data up to this size, and only refers to larger data."""


@overload
def fit(data: Data, kind: str, **options: Unpack[FitKeywords]) -> Model: ...  # type: ignore[overload-overlap]
@overload
def fit(
    data: Data, kind: Sequence[str] | None = None, **options: Unpack[FitKeywords]
) -> ModelSet: ...
def fit(  # type: ignore[misc]
    data: Data,
    kind: Names = None,
    *,
    method: str | None = None,
    gamma: Gamma = None,
    seasonal: int | None = None,
    constraints: Constraints = None,
    seed: int = 0,
    terms: TermList = None,
    degree: int | None = None,
    noise: str = "additive",
    forcing: ForcingLike | None = None,
    wall: WallLike = None,
    shrink: Shrink = None,
    target: Names = None,
    refine: bool | None = None,
    window: float | None = None,
    lag: int | None = None,
    smoothing: int | None = None,
    measurement_error: MeasurementError = None,
    pool: Names = None,
    state_dim: str | None = None,
    time_dim: str | None = None,
    time_unit: str | None = None,
    interval: float | None = None,
    period: float | None = None,
) -> Model | ModelSet:
    """Fit dx/dt = B x x + A x + C + √(2Q) · noise to the data as they are.

    A Dataset's variables are the state; a DataArray's lie along ``variable``. Further
    dimensions are independent fits, which are lazy if the data are on dask. Missing values
    are left out, never filled. Nothing is preprocessed.

    Most fits need only the options under Parameters. The others follow in three groups:

    - the form of the model: `terms`, `degree`, `noise`, `forcing` and `wall`;
    - the estimation: `shrink`, `target`, `refine`, `window`, `lag`, `smoothing` and
      `measurement_error`;
    - the layout of the data: `pool`, `state_dim`, `time_dim`, `time_unit`, `interval` and `period`.

    Parameters
    ----------
    data : xarray or pandas object, or array
        The time series. A pandas index is the time. In ``data.nlim.fit(...)``, leave it out.
    kind : str or list of str, optional
        Any of "white-lim", "colored-lim", "white-nlim" and "colored-nlim"; by default all four.
        "auto" is the model for forecasts: a shrunk, seasonal White-nLIM with a few products, whose
        factors are clipped at two standard deviations. It searches for another form only in a long
        record, or in one that this form clearly misfits.
    method : {"forward", "means", "integral", "logm", "likelihood"}, optional
        The estimator. "forward" is the paper's, and the default except for "auto". It takes
        samples for snapshots, so on time means, such as monthly data, it finds too little damping
        and noise. "means" removes that bias. "integral" is for coarse snapshots. "logm" is
        Penland's, for a White-LIM. "likelihood" is the exact Gaussian likelihood of a plain
        White-LIM or Colored-LIM, in which each variable may have its own years and gaps.
    gamma : float or dict, optional
        The noise's correlation time γ in the time unit, or one for each kind. By default it is
        selected. With forcing or state-dependent noise, every method selects it as "means" does.
    seasonal : int, optional
        The number of annual harmonics in the drift and in the noise's amplitude.
    constraints : str, list of str or dict, optional
        Linear constraints in the data's units, such as ``"A[sst, sst] = -A[sst, d20]"``,
        ``"B[d20, *, *] = 0"``, ``"only S[sst, sst]"``, ``"coefficients[sst, sst^3] = -0.1"``,
        ``"energy-conserving"`` or ``"recharge-oscillator"``.
    seed : int
        The seed of the simulations that select γ, refine Q and check the wall.

    Returns
    -------
    Model or ModelSet
        A Model if `kind` is one string, and otherwise a ModelSet. The coefficients are in the
        data's units, per time unit. Any extra dimensions of the data make each model a batch.

    Other Parameters
    ----------------
    terms : list of str or dict, optional
        An nLIM's products, such as ``["sst*d20", "sst^3"]``, or a list for each equation. They
        are products of the data as they are. Every model has all the linear terms.
    degree : int, optional
        In place of `terms`, take all products up to this degree. The default is 2. For the scores
        of EOFs, and without constraints, it is the pairs of the first three scores, or of the first
        two of each of several fields.
    noise : {"additive", "state"}
        With "state", the noise has the amplitude 1 + S (x − the data's mean), and S is fitted.
        White noise is then read in Itô's sense.
    forcing : xarray or pandas object, optional
        External series f(t) at the data's times, which add F f to the drift.
    wall : Wall, float or False, optional
        The force that turns back an nLIM's rare escapes to infinity (the paper's Eq. 31), or its
        radius in standard deviations. By default it begins somewhat beyond the farthest sample.
    shrink : float, dict or "auto", optional
        The ridge penalty on the standardised "harmonics", "cross" (off-diagonal A) and "quadratic"
        terms, or one for each, as in ``{"quadratic": 0.5}``. A penalty of 1 is strong, and about
        halves a typical coefficient. With "auto" it is cross-validated.
    target : str or list of str, optional
        The variables whose forecasts "auto" scores; by default all.
    refine : bool, optional
        Whether to minimise over Q by simulation (the paper's Eq. 29). By default this is done for
        coloured noise, but not with "means", state-dependent noise or forcing. A LIM without
        seasons or forcing is never refined, as its closed form has the observed variance.
    window : float, optional
        The longest lag in the selection of γ, in the time unit. For monthly data it is a year.
        For the window of a running mean, see `smoothing`.
    lag : int, optional
        The lag of "logm", in samples. The default is 1.
    smoothing : int, optional
        For "means", the number of samples in the running mean that the data went through. By
        default it is read from their history. Without one, an odd window is taken to be centred,
        and an even one to trail. The same holds for "likelihood", which also takes 0 for snapshots.
        If nothing says what the samples are, it takes dated ones for means.
    measurement_error : bool or dict, optional
        For "means" and "likelihood", allow for white errors in the samples. True fits a standard
        deviation for each variable. A dict gives known ones in the data's units, or True for those
        to fit, and the other variables then have none. They are the errors of single samples,
        before any running mean.
    pool : str or list of str, optional
        Dimensions, such as "member", whose records all go into one fit.
    state_dim, time_dim : str, optional
        The dimensions of the variables and of time, if they cannot be recognised.
    time_unit : str, optional
        For dates, "year" (the default), "month", "day", "hour" or "second". A numeric axis has its
        own unit.
    interval : float, optional
        The time step of data that have no times, such as an array (time, variable).
    period : float, optional
        The length of a year, on a numeric time axis that does not say.

    Raises
    ------
    ValueError
        If the options conflict, or the data cannot determine the model. In a batch, a fit that
        fails gives NaN and a warning instead, unless the data are in memory and all fail.

    Warns
    -----
    NlimWarning
        If a result was repaired, or needs care before it is trusted. ``Model.notes`` keeps these.

    References
    ----------
    Hoerl, A. E. and Kennard, R. W. (1970). Ridge regression: Biased estimation for nonorthogonal
    problems. Technometrics, 12, 55-67.

    Jin, F.-F. (1997). An equatorial ocean recharge paradigm for ENSO. Part I: Conceptual model.
    Journal of the Atmospheric Sciences, 54, 811-829.

    Lien, J. and Ando, H. (2025). Beyond Gaussian assumptions: A nonlinear generalization of linear
    inverse modeling. arXiv:2503.24234.

    Lien, J., Kuo, Y.-N., Ando, H. and Kido, S. (2025). Colored linear inverse model: A data-driven
    method for studying dynamical systems with temporally correlated stochasticity. Physical Review
    Research, 7, 023042.

    Penland, C. (1989). Random forcing and forecasting using principal oscillation pattern analysis.
    Monthly Weather Review, 117, 2165-2185.

    Examples
    --------
    >>> x = en.preprocess(en.datasets.oras5_indices().sel(time=slice("1979", "2021")))
    >>> x.nlim.fit("white-nlim")
    White-nLIM (forward method), rates per year
      d sst/dt = -0.731 sst + 1.803 d20 + 0.122 sst² + 0.494 sst·d20 ...
    """
    arguments = locals()
    given: Any = {name: arguments[name] for name in FitKeywords.__annotations__}
    return fit_with_keywords(data, kind, given)


def fit_with_keywords(
    data: Data, kind: Names, given: FitKeywords, *, warn_of_gaps: bool = True
) -> Model | ModelSet:
    """Do the work of `fit`, given all its keywords. Gaps that were made on purpose need no note."""
    kinds = keywords.read_kinds(kind)

    # 1. Arrange the data as (batch..., pooled..., time, variable), and read their time axis.
    pooled = tuple(as_list("pool", given["pool"])) if given["pool"] else ()
    labelled_data = as_xarray(data, given["interval"], given["time_dim"])
    state = as_state(labelled_data, given["state_dim"], given["time_dim"], pooled)
    if pooled:
        state = with_pooled_dims_last(state, pooled)
    keywords.require_few_variables(state.sizes["variable"], kinds, given["noise"])
    axis = read_axis(state["time"], given["time_unit"])

    # 2. Check the keywords, before any data are loaded.
    plans = keywords.make_plans(state, axis, kinds, given)

    # 3. Fit each kind to each record.
    batch_dims = state.dims[: state.ndim - len(pooled) - 2]
    state = _data_to_keep(state, is_batch=len(batch_dims) > 0)
    records = as_records(state, pooled, axis)
    coords = _coords_along(state, batch_dims)
    models = {}
    already_warned: set[str] = set()
    for chosen, plan in plans.items():
        plan = replace(plan, warn_of_gaps=warn_of_gaps)
        if batch_dims:
            fits = _fit_batch(records, plan, chosen.title)
        else:
            fits = _fit_single(records, plan, chosen.title, already_warned)
        labelled_fits = xr.DataArray(fits, coords, batch_dims)
        models[chosen.name] = Model(labelled_fits, chosen.name, plan.labels, state, pooled)
    return models[kind] if isinstance(kind, str) else ModelSet(models)


def fit_record(values: Array, plan: FitPlan) -> Fit:
    """Fit one kind of model to one record, whose `values` are (member, time, variable)."""
    labels = plan.labels
    options = plan.options
    interval = labels.interval or 1.0
    record = options.record_of(values, interval, plan.start, labels.variables, plan.forcing)
    _require_errors_below_signal(options, record, labels)
    wall = resolve(plan.wall, labels.variables, record) if plan.wall else None

    candidates: tuple[dict[str, Any], ...] = ()
    if plan.search:
        options, candidates = selection.select(record, options, wall, plan.search, labels)
        if options.saturation and plan.wall:
            wall = resolve(plan.wall, labels.variables, record, is_saturated=True)

    try:
        result = estimate(record, options, wall if options.nonlinear else None)
    except ValueError as error:
        near_copies = checks.near_copy_warnings(record)
        if near_copies:  # These are the likely cause, and the error would not name them.
            raise ValueError(_with_names(f"{near_copies[0]}. As it is, {error}", labels)) from None
        raise

    was_copied = values.nbytes <= COPIED_BYTES
    notes = checks.near_copy_warnings(record)
    if plan.warn_of_gaps and not options.method.maximizes_likelihood:
        notes += checks.gap_warnings(record)
    notes += checks.data_warnings(record, options.nonlinear, options.harmonics, labels.year)
    if was_copied:  # Larger data would take too long to search.
        notes += _missing_code_warnings(values)
    notes = [_with_names(note, labels) for note in notes + result.notes]
    checksum = None if was_copied else fingerprint(values)
    return Fit(labels, options, replace(result, notes=notes), record, checksum, candidates)


def _require_errors_below_signal(options: FitOptions, record: Record, labels: Labels) -> None:
    """Refuse a known measurement error that is larger than all of its variable's variation."""
    share_of_variance = options.known_error_variance(record) / options.averaging.errors_per_sample
    for name, share, scale in zip(labels.variables, share_of_variance, record.scale, strict=True):
        if share >= 1:
            raise ValueError(
                f"the measurement_error of {name!r} would exceed its standard deviation of "
                f"{scale:.3g}: give it in the units of the data as they are fitted"
            )


def _fit_single(values: Array, plan: FitPlan, title: str, already_warned: set[str]) -> Array:
    """Fit one record, and give those of its warnings that an earlier kind did not give."""
    result = fit_record(values, plan)
    for note in result.estimate.notes:
        if note not in already_warned:
            warn(f"{title}: {note}")
            already_warned.add(note)
    return batch.single(result)


def _fit_batch(records: Any, plan: FitPlan, title: str) -> Any:
    """Fit each record of (batch..., member, time, variable). Lazy fits report when they run."""
    fits = batch.fit_each(records, partial(fit_record, plan=plan))
    if isinstance(fits, np.ndarray):
        if all(isinstance(outcome, Failure) for outcome in fits.flat):
            raise ValueError(f"every fit of the batch failed: {fits.flat[0].reason}")
        batch.report(fits, title)
    return fits


def _data_to_keep(state: xr.DataArray, is_batch: bool) -> xr.DataArray:
    """Return the data that the model will hold: a copy, unless they are large or a lazy batch."""
    if state.chunks is not None:
        if is_batch:
            return state
        state = state.compute()
    return state.copy() if state.nbytes <= COPIED_BYTES else state


def _coords_along(state: xr.DataArray, dims: tuple[Any, ...]) -> dict[Any, xr.DataArray]:
    """Return the coordinates that lie along these dimensions, and along no other."""
    return {
        name: state[name]
        for name, coordinate in state.coords.variables.items()
        if coordinate.dims and set(coordinate.dims) <= set(dims)
    }


def _missing_code_warnings(values: Array) -> list[str]:
    """Warn if the data hold a value such as -999."""
    is_code = missing.is_undeclared_code(values)
    if not is_code.any():
        return []
    return [f"{values[is_code][0]:g} looks like a code for missing values: use NaN"]


def _with_names(note: str, labels: Labels) -> str:
    """Put each variable's name in place of the {i} that the numerical core writes for it."""
    return re.sub(r"\{(\d+)\}", lambda match: repr(labels.variables[int(match[1])]), note)
