"""The scores of a hindcast."""

import warnings

import numpy as np
import xarray as xr

from ...data import times
from ...errors import one_of


def _crps(ensemble: xr.DataArray, observed: xr.DataArray, dim: str) -> xr.DataArray:
    """The fair CRPS, which does not favour a large ensemble, from sorted members."""
    size = ensemble.sizes[dim]
    weights = (2 * np.arange(size) - size + 1) / (size * max(size - 1, 1))
    spread = xr.apply_ufunc(lambda e: np.sort(e) @ weights, ensemble, input_core_dims=[[dim]])
    return abs(ensemble - observed).mean(dim, skipna=False) - spread


def _scores(runs: xr.Dataset) -> xr.Dataset:
    import xskillscore as xs

    observed = runs["observed"].where(runs["persistence"].notnull())
    both = xr.concat(xr.broadcast(runs["forecast"], runs["persistence"]), "source")
    both = both.assign_coords(source=["model", "persistence"])
    truth = observed.broadcast_like(both)
    out = xr.Dataset(
        {
            "correlation": xs.pearson_r(truth, both, dim="init", skipna=True),
            "rmse": xs.rmse(truth, both, dim="init", skipna=True),
            "count": observed.count("init"),
        }
    )
    if "ensemble" in runs:
        ensemble = runs["ensemble"].where(observed.notnull())
        (dim,) = set(map(str, ensemble.dims)) - set(runs["forecast"].dims)
        crps = abs(both - observed)  # That of a single forecast, which persistence is.
        crps = xr.where(both["source"] == "model", _crps(ensemble, observed, dim), crps)
        spread = ensemble.var(dim, ddof=1).mean("init") ** 0.5
        ratio = spread / out["rmse"].sel(source="model", drop=True)
        out = out.assign(crps=crps.mean("init"), spread=spread, spread_ratio=ratio)
    return out


def skill(runs: xr.Dataset, *, by: str | None = None) -> xr.Dataset:
    """Score a hindcast by lead, beside persistence.

    Parameters
    ----------
    runs : xarray.Dataset
        From :func:`hindcast`.
    by : {"start_month", "target_month", "fold"}, optional
        Score each of these groups on its own.

    Returns
    -------
    xarray.Dataset
        ``correlation`` and ``rmse`` along ``source`` (model, persistence), and the ``count`` of
        forecasts. With an ensemble, also the fair ``crps``, the ``spread``, and ``spread_ratio``,
        which is the spread over the mean forecast's RMSE.

    Examples
    --------
    >>> runs = en.hindcast(en.datasets.oras5_indices(), "white-lim", folds=3, leads=9)
    >>> r = en.skill(runs).correlation.sel(variable="sst", lead=9)
    >>> bool(r.sel(source="model") > r.sel(source="persistence") + 0.2)
    True
    """
    one_of("grouping", by, (None, "start_month", "target_month", "fold"))
    if not isinstance(runs, xr.Dataset) or {"forecast", "observed", "persistence"} - set(runs):
        raise ValueError("skill needs the Dataset that hindcast returns")
    needed = {"start_month": "init", "target_month": "valid_time"}.get(by or "init", by or "init")
    if runs.sizes.get("init", 0) < 2 or needed not in runs.coords or not runs["forecast"].size:
        raise ValueError(f"skill needs forecasts from several starts, and the coordinate {needed}")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # An empty group is NaN, with count 0.
        if by is None:
            return _scores(runs.drop_vars(["valid_time", "fold"], errors="ignore"))
        group = runs[needed]
        keys = group.values if by == "fold" else times.month_numbers(group.values) % 12 + 1
        member = xr.DataArray(keys, dims=group.dims)
        parts = [
            skill(runs.assign(observed=runs["observed"].where(member == k)))
            for k in np.unique(keys)
        ]
    return xr.concat(parts, by, coords="minimal", compat="override").assign_coords(
        {by: np.unique(keys)}
    )
