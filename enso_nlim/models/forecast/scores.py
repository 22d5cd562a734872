"""Score a hindcast, and estimate the sampling error of the scores.

Every score is a function of means over the starts. So the *terms* of those means are computed once
for each start. A bootstrap sample then only needs another weighted sum of the terms.
"""

import math
import warnings
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ... import limits
from ...data import times
from ...errors import as_list, one_of, whole_number
from ...prepare.timeaxis import PER_YEAR
from ..diagnostics.intervals import BOUND_LABELS, FEWEST_SAMPLES, tail_probabilities

BLOCK_YEARS = 3
"""Starts are resampled in blocks this long, about the life of an El Niño and its forecasts."""
_FEWEST_BLOCKS = 4
_VALUES_PER_DRAWN_START = 3
"""A bootstrap sample holds this many numbers for each start while the starts are drawn."""
_VALUES_PER_SCORE = 24
"""It then holds about this many for each lead and variable: the terms' sums, and their means."""
_EDGE_DIM = "category"
"""The dimension along which the edges between the categories lie."""
_GROUP_COORDINATES = {
    None: "init",
    "start_month": "init",
    "target_month": "valid_time",
    "fold": "fold",
}
"""The coordinate that a hindcast needs for each value of the argument ``by``."""


class ScoreKind(NamedTuple):
    """What a score is, as a figure needs to know."""

    has_unit: bool
    """Whether it is in the data's unit."""
    neutral: float | None = None
    """The value that parts good from bad, or too much from too little, if one does."""
    reach: float | None = None
    """How far from that value its scale goes, if that is fixed."""


SCORE_KINDS: dict[Hashable, ScoreKind] = {
    "correlation": ScoreKind(has_unit=False, neutral=0, reach=1),
    "rpss": ScoreKind(has_unit=False, neutral=0),
    "spread_ratio": ScoreKind(has_unit=False, neutral=1),
    "count": ScoreKind(has_unit=False),
    "rmse": ScoreKind(has_unit=True),
    "crps": ScoreKind(has_unit=True),
    "spread": ScoreKind(has_unit=True),
}
SCORE_KINDS |= {f"{name}_bounds": kind for name, kind in SCORE_KINDS.items()}

NEUTRAL_ATTR = "neutral_value"
"""The attribute of a difference between scores, which is neutral at zero whatever their kind."""


@dataclass(frozen=True, eq=False)
class _Scoring:
    """The checked options of `skill`, which are the same for every group of starts.

    Attributes
    ----------
    edges
        The sorted edges between the categories, or None for the observed terciles.
    draws
        How often each start is drawn in each bootstrap sample, as (sample, init), or None.
    """

    edges: xr.DataArray | None
    mean_over: str | Sequence[str] | None
    draws: xr.DataArray | None
    level: float


def skill(
    runs: xr.Dataset,
    *,
    by: str | None = None,
    versus: xr.Dataset | None = None,
    mean_over: str | Sequence[str] | None = None,
    samples: int = 0,
    level: float = 0.9,
    edges: Sequence[float] | None = None,
    seed: int = 0,
) -> xr.Dataset:
    """Score a hindcast at each lead, beside the forecast of persistence.

    A hindcast of fields gives maps of the scores.

    Parameters
    ----------
    runs : xarray.Dataset
        The result of :func:`hindcast`.
    by : {"start_month", "target_month", "fold"}, optional
        Score each of these groups on its own, along a dimension of this name.
    versus : xarray.Dataset, optional
        Another hindcast, whose scores are subtracted. Only forecasts that both verify count.
    mean_over : str or list of str, optional
        Dimensions, such as "lead", over which the scores are averaged.
    samples : int, default 0
        The number of bootstrap samples for intervals: at least 20, and usually about 1000. Each
        resamples the starts in blocks of about three years. With 0 there are no intervals.
    level : float, default 0.9
        The coverage of each interval.
    edges : sequence of float, optional
        The edges between the categories of ``rpss``, in the data's units, such as (-0.5, 0.5). By
        default they are the observed terciles.
    seed : int, default 0
        The seed of the bootstrap.

    Returns
    -------
    xarray.Dataset
        The scores by lead and variable. Those that persistence has too are along ``source``, which
        is "model" or "persistence". Errors and the spread are in the data's units.

        - ``correlation``: the correlation of the forecasts with the observations.
        - ``rmse``: the root mean squared error.
        - ``count``: the number of forecasts that have an observation.

        A hindcast with an ensemble also has these:

        - ``crps``: the continuous ranked probability score.
        - ``rpss``: the ranked probability skill score against the observed frequencies.
        - ``spread``: the root of the members' mean variance.
        - ``spread_ratio``: the spread over the RMSE of the mean forecast.

        ``crps`` and ``rpss`` are fair scores, which do not favour a large ensemble. With `samples`,
        each score has its ``*_bounds``, which are "lower" and "upper" along ``bound``.

    Raises
    ------
    ValueError
        If `runs` is no hindcast, or if intervals are wanted from fewer than four blocks of starts.

    References
    ----------
    Epstein, E. S. (1969). A scoring system for probability forecasts of ranked categories. Journal
    of Applied Meteorology, 8, 985-987.

    Ferro, C. A. T. (2014). Fair scores for ensemble forecasts. Quarterly Journal of the Royal
    Meteorological Society, 140, 1917-1923. doi:10.1002/qj.2270

    Politis, D. N. and Romano, J. P. (1992). A circular block-resampling procedure for stationary
    data. In LePage, R. and Billard, L. (eds.), Exploring the Limits of Bootstrap, Wiley, 263-270.

    Examples
    --------
    >>> runs = en.hindcast(en.datasets.oras5_indices(), "white-lim", folds=3, leads=9)
    >>> scores = en.skill(runs, samples=200).sel(variable="sst", lead=9)
    >>> bool(scores.correlation_bounds.sel(source="model", bound="lower") > 0.2)
    True
    """
    coordinate = _GROUP_COORDINATES[one_of("grouping", by, _GROUP_COORDINATES)]
    hindcasts = [_check_hindcast(runs, coordinate)]
    if versus is not None:
        hindcasts = _on_shared_forecasts(hindcasts[0], _check_hindcast(versus, coordinate))

    draws = None
    if samples:
        samples = whole_number("samples", samples, FEWEST_SAMPLES)
        _require_memory_for(samples, hindcasts[0]["forecast"])
        draws = _draw_starts(hindcasts[0]["init"], samples, seed)
    sorted_edges = None
    if edges is not None:
        sorted_edges = xr.DataArray(np.sort(as_list("edges", edges)), dims=_EDGE_DIM)
    scoring = _Scoring(sorted_edges, mean_over, draws, level)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # An empty group is NaN, with count 0.
        scores = _score_by_group(hindcasts, scoring, by) if by else _score(hindcasts, scoring)
    unit_attrs = {key: value for key, value in runs["forecast"].attrs.items() if key == "units"}
    for name, score in scores.items():
        score.attrs = dict(unit_attrs) if SCORE_KINDS[name].has_unit else {"units": "1"}
        if versus is not None and name != "count":
            score.attrs[NEUTRAL_ATTR] = 0
    return scores


def ensemble_dimension(runs: xr.Dataset) -> str:
    """Return the name of the dimension along which a hindcast's ensemble has its members."""
    (dim,) = set(runs["ensemble"].dims) - set(runs["forecast"].dims)
    return str(dim)


def _check_hindcast(runs: xr.Dataset, coordinate: str) -> xr.Dataset:
    """Return a hindcast that can be scored. Lazy chunks then hold all the starts and members."""
    if not isinstance(runs, xr.Dataset) or {"forecast", "observed", "persistence"} - set(runs):
        raise ValueError("skill needs the Dataset that hindcast returns")
    if runs.sizes.get("init", 0) < 2 or coordinate not in runs.coords or not runs["forecast"].size:
        raise ValueError(
            f"skill needs forecasts from several starts, and the coordinate {coordinate}"
        )
    if not runs["forecast"].chunks:
        return runs
    whole_dims = ["init"]
    if "ensemble" in runs:
        whole_dims.append(ensemble_dimension(runs))
    return runs.map(_rechunk, whole_dims=whole_dims)


def _rechunk(array: xr.DataArray, whole_dims: list[str]) -> xr.DataArray:
    """Chunk only the values, since dask cannot size the chunks of a model calendar's dates."""
    chunks = {dim: -1 if dim in whole_dims else "auto" for dim in array.dims}
    return array.copy(deep=False, data=array.variable.chunk(chunks).data)


def _on_shared_forecasts(first: xr.Dataset, second: xr.Dataset) -> list[xr.Dataset]:
    """Align two hindcasts, and keep only the observations that both have.

    Their ensembles may differ in size.
    """
    member_dims = [ensemble_dimension(runs) for runs in (first, second) if "ensemble" in runs]
    first, second = xr.align(first, second, exclude=member_dims)
    if not first["forecast"].size:
        raise ValueError("the two hindcasts share no start, lead or variable")
    shared = first["observed"].notnull() & second["observed"].notnull()
    return [_verify_only(first, shared), _verify_only(second, shared)]


def _verify_only(runs: xr.Dataset, where: xr.DataArray) -> xr.Dataset:
    """Return the hindcast without the observations outside `where`, so that they are not scored."""
    return runs.assign(observed=runs["observed"].where(where))


def _require_memory_for(samples: int, forecast: xr.DataArray) -> None:
    """Refuse more bootstrap samples than fit in memory. Lazy scores are made chunk by chunk."""
    starts = forecast.sizes["init"]
    scores = 0 if forecast.chunks else forecast.size // starts
    values = samples * (_VALUES_PER_DRAWN_START * starts + _VALUES_PER_SCORE * scores)
    limits.require_memory(values, "take fewer samples")


def _draw_starts(init: xr.DataArray, samples: int, seed: int) -> xr.DataArray:
    """Return how often each start is drawn in each bootstrap sample, as (sample, init).

    This is the circular block bootstrap of Politis and Romano (1992). Starts without dates are
    drawn in blocks whose length is the cube root of their number.
    """
    count = len(init)
    if times.is_dates(init):
        block_length = max(
            1, round(BLOCK_YEARS * PER_YEAR["day"] / times.median_step_days(init.values))
        )
    else:
        block_length = round(count ** (1 / 3))
    if count < _FEWEST_BLOCKS * block_length:
        raise ValueError(
            f"intervals need four blocks of {block_length} starts, and there are {count} starts"
        )

    blocks = math.ceil(count / block_length)
    firsts = np.random.default_rng(seed).integers(count, size=(samples, blocks, 1))
    drawn = (firsts + np.arange(block_length)).reshape(samples, -1)
    drawn = drawn[:, :count] % count  # The last block is cut short, and blocks wrap round the end.
    draws = [np.bincount(sample, minlength=count) for sample in drawn]
    return xr.DataArray(draws, dims=("sample", "init"))


def _score_by_group(hindcasts: list[xr.Dataset], scoring: _Scoring, by: str) -> xr.Dataset:
    """Score each fold or each calendar month (1 to 12) on its own, and stack them along `by`."""
    coordinate = hindcasts[0][_GROUP_COORDINATES[by]]
    keys = coordinate.values
    if by != "fold":
        keys = times.month_numbers(keys) % 12 + 1
    group_of_forecast = xr.DataArray(keys, dims=coordinate.dims)
    groups = np.unique(keys)

    by_group = []
    for group in groups:
        in_group = [_verify_only(runs, group_of_forecast == group) for runs in hindcasts]
        by_group.append(_score(in_group, scoring))
    return xr.concat(by_group, by, coords="minimal", compat="override").assign_coords({by: groups})


def _score(hindcasts: list[xr.Dataset], scoring: _Scoring) -> xr.Dataset:
    """Compute the scores of one hindcast, or their difference between two, with any intervals."""
    terms = [_terms_by_start(runs, scoring.edges) for runs in hindcasts]
    sums = [own_terms.map(xr.DataArray.sum, dim="init") for own_terms in terms]
    scores = _combine_scores(sums, scoring.mean_over)
    if scoring.draws is None:
        return scores.compute()

    resampled_sums = [own_terms.map(_weighted_sum, draws=scoring.draws) for own_terms in terms]
    resampled = _combine_scores(resampled_sums, scoring.mean_over).drop_vars("count")
    quantiles = tail_probabilities(scoring.level, scoring.draws.sizes["sample"])
    bounds = resampled.quantile(quantiles, "sample").rename(quantile="bound")
    bounds = bounds.assign_coords(bound=BOUND_LABELS)
    named = {f"{name}_bounds": values.transpose(..., "bound") for name, values in bounds.items()}
    return scores.assign(named).compute()


def _weighted_sum(term: xr.DataArray, draws: xr.DataArray) -> xr.DataArray:
    return xr.dot(draws, term, dim="init")


def _combine_scores(sums: list[xr.Dataset], mean_over: Any) -> xr.Dataset:
    """Return the first hindcast's scores, less those of any second, averaged over `mean_over`."""
    scores = _scores_from_sums(sums[0])
    if len(sums) > 1:
        difference = scores - _scores_from_sums(sums[1])
        scores = difference.assign(count=scores["count"])
    if mean_over:
        scores = scores.mean(as_list("mean_over", mean_over))
    return scores


def _scores_from_sums(sums: xr.Dataset) -> xr.Dataset:
    """Return the scores, from the sums over the starts of the terms of `_terms_by_start`.

    With ⟨·⟩ the mean over the verified starts, f the forecast and o the observation:

        correlation = (⟨f o⟩ − ⟨f⟩⟨o⟩) / √((⟨f²⟩ − ⟨f⟩²) (⟨o²⟩ − ⟨o⟩²))
        rmse = √⟨(f − o)²⟩
        rpss = 1 − ⟨RPS⟩ / ⟨RPS of the observed frequencies⟩
        spread = √⟨variance of the members⟩
    """
    mean = sums / sums["verified"].where(sums["verified"] > 0)
    covariance = mean["product"] - mean["forecast"] * mean["observed"]
    forecast_variance = mean["forecast_squared"] - mean["forecast"] ** 2
    observed_variance = mean["observed_squared"] - mean["observed"] ** 2
    variances = forecast_variance * observed_variance
    scores = xr.Dataset(
        {
            "correlation": covariance / np.sqrt(variances.where(variances > 0)),
            "rmse": np.sqrt(mean["squared_error"]),
            "count": sums["count"],
        }
    )
    if "crps" in mean:
        spread = np.sqrt(mean["ensemble_variance"])
        scores = scores.assign(
            crps=mean["crps"],
            rpss=1 - mean["rps"] / mean["climatology_rps"],
            spread=spread,
            spread_ratio=spread / scores["rmse"].sel(source="model", drop=True),
        )
    return scores.transpose("source", ...)


def _terms_by_start(runs: xr.Dataset, edges: xr.DataArray | None) -> xr.Dataset:
    """Return, for each start, the quantities whose means make up the scores.

    They are zero where a forecast is not ``verified``, because it, its observation or persistence
    is missing. ``count`` is like ``verified``, but does not depend on the forecast, and so is the
    same for every kind of model in the hindcast.
    """
    runs = runs.drop_vars(["valid_time", "fold"], errors="ignore")
    persistence = runs["persistence"]
    observed = runs["observed"].where(persistence.notnull() & runs["forecast"].notnull())
    forecast = _by_source(runs["forecast"], persistence)
    terms = {
        "observed": observed,
        "forecast": forecast,
        "observed_squared": observed * observed,
        "forecast_squared": forecast * forecast,
        "product": forecast * observed,
        "squared_error": (forecast - observed) ** 2,
    }
    if "ensemble" in runs:
        dim = ensemble_dimension(runs)
        ensemble = runs["ensemble"]
        # The CRPS of a single value, such as persistence, is its absolute error.
        terms["crps"] = _by_source(_fair_crps(ensemble, observed, dim), abs(persistence - observed))
        terms["ensemble_variance"] = ensemble.var(dim, ddof=1)
        terms |= _ranked_probability_scores(runs, observed, edges)

    verified = observed.notnull()
    count = runs["observed"].notnull() & persistence.notnull()
    return xr.Dataset(terms).where(verified, 0).assign(verified=verified, count=count)


def _by_source(model: xr.DataArray, persistence: xr.DataArray) -> xr.DataArray:
    """Stack a quantity of the model and the same quantity of persistence along ``source``."""
    both = xr.broadcast(model, persistence)
    stacked = xr.concat(both, "source", coords="minimal", compat="override")
    return stacked.assign_coords(source=["model", "persistence"])


def _fair_crps(ensemble: xr.DataArray, observed: xr.DataArray, dim: str) -> xr.DataArray:
    """Return the fair CRPS of Ferro (2014), which does not favour a large ensemble.

    For m members x_i along `dim`, and the observation o, it is

        Σ_i |x_i − o| / m − Σ_ij |x_i − x_j| / (2 m (m − 1)).

    With the members sorted, and i counted from 0, the double sum is 2 Σ_i (2 i − m + 1) x_i. That
    needs no array of all the pairs.
    """
    size = ensemble.sizes[dim]
    weights = (2 * np.arange(size) - size + 1) / (size * max(size - 1, 1))
    half_mean_distance = xr.apply_ufunc(
        lambda members: np.sort(members) @ weights,
        ensemble,
        input_core_dims=[[dim]],
        dask="parallelized",
        output_dtypes=[float],
    )
    return abs(ensemble - observed).mean(dim, skipna=False) - half_mean_distance


def _ranked_probability_scores(
    runs: xr.Dataset, observed: xr.DataArray, edges: xr.DataArray | None
) -> dict[str, xr.DataArray]:
    """Return the RPS of each start: ``rps`` along ``source``, and ``climatology_rps``.

    The ranked probability score of Epstein (1969) is Σ_edges (P − O)². P is the forecast chance of
    a value below the edge, and O is 1 if the observation was below it, and otherwise 0. Climatology
    always forecasts the observed frequencies. The score of m members is made fair (Ferro, 2014) by
    subtracting Σ_edges P (1 − P) / (m − 1).
    """
    if edges is None:
        terciles = observed.quantile([1 / 3, 2 / 3], "init")
        edges = terciles.rename(quantile=_EDGE_DIM).drop_vars(_EDGE_DIM)
    dim = ensemble_dimension(runs)
    outcome = (observed < edges).where(observed.notnull())
    chance = (runs["ensemble"] < edges).mean(dim)

    sampling_bias = (chance * (1 - chance)).sum(_EDGE_DIM) / max(runs.sizes[dim] - 1, 1)
    model = _rps(chance, outcome) - sampling_bias
    persistence = _rps(runs["persistence"] < edges, outcome)
    return {
        "rps": _by_source(model, persistence),
        "climatology_rps": _rps(outcome.mean("init"), outcome),
    }


def _rps(chance: xr.DataArray, outcome: xr.DataArray) -> xr.DataArray:
    """Return Σ_edges (chance − outcome)², for cumulative chances. A missing outcome counts as 0."""
    import xskillscore as xs

    outcome, chance = xr.broadcast(outcome.fillna(0), chance.astype(float))
    return xs.rps(outcome, chance, None, dim=[], input_distributions="c")
