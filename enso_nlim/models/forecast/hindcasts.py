"""Hindcasts that are cross-validated by blocks of years."""

import inspect
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from ...data import times
from ...errors import NlimWarning, one_of, whole
from ...numerics import Array
from ...prepare.preprocess.preprocessor import Preprocessor
from ...prepare.state import UNITS, as_state
from ...prepare.timeaxis import read_axis
from ..making import fitting

_PLAIN: dict[str, Any] = dict(detrend=None, zscore=False, smooth=None, rescale=False)


def _blocks(years: Array, folds: int | Sequence[tuple[int, int]]) -> list[tuple[int, int]]:
    if np.ndim(folds):
        if np.ndim(folds) != 2 or np.shape(folds)[1] != 2:
            raise ValueError(
                f"folds must be a number, or a list of (first, last year), not {folds}"
            )
        blocks = sorted((int(first), int(last)) for first, last in np.asarray(folds))
        for index, (first, last) in enumerate(blocks):
            if not ((years >= first) & (years <= last)).any():
                raise ValueError(f"the fold {first}-{last} holds no data")
            if index and first <= blocks[index - 1][1]:
                raise ValueError(f"the fold {first}-{last} overlaps the one before it")
        return blocks
    present = np.unique(years)
    if (count := whole("folds", folds, 2)) > len(present):
        raise ValueError(f"{folds} folds need as many years, and the data have {len(present)}")
    return [(part[0], part[-1]) for part in np.array_split(present, count)]


def _options(name: str, given: Any, function: Callable[..., Any]) -> dict[str, Any]:
    known = [k for k in inspect.signature(function).parameters if k not in ("data", "kind")]
    if given and not isinstance(given, Mapping):
        raise TypeError(f"{name} must be a dict of options, not {given!r}")
    return {one_of(f"option of {name}", key, known): value for key, value in (given or {}).items()}


def hindcast(
    data: xr.DataArray | xr.Dataset,
    kind: str | Sequence[str] | None = "auto",
    *,
    folds: int | Sequence[tuple[int, int]] = 5,
    gap: int = 12,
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
        Dated series, not yet preprocessed.
    kind : str or list of str
        As in ``fit``.
    folds : int or list of (first year, last year)
        The number of equal blocks, or the blocks to forecast.
    gap : int
        The months on each side of a block that are not trained on.
    leads : int
    members : int, optional
        Also make an ensemble, for the CRPS and the spread.
    preprocessing : dict, optional
        Options of :func:`preprocess`. By default only the climatology is removed.
    fit : dict, optional
        Options of ``fit``, such as ``{"seasonal": 2}``.
    seed : int

    Returns
    -------
    xarray.Dataset
        ``forecast``, ``observed``, ``persistence`` and perhaps ``ensemble``, by ``init`` and
        ``lead``, as anomalies in the data's units from each fold's own trend and climatology.
        ``observed`` is NaN where the valid time was trained on. Pass it to :func:`skill`.

    Examples
    --------
    >>> runs = en.hindcast(en.datasets.oras5_indices(), "white-lim", folds=3, leads=6)
    >>> dict(runs.forecast.sizes)
    {'init': 552, 'lead': 6, 'variable': 2}
    """
    options: dict[str, Any] = {"seed": seed} | _options("fit", fit, fitting.fit)
    preprocessing = _PLAIN | _options("preprocessing", preprocessing, Preprocessor.learn)
    state = as_state(data, options.pop("state_dim", None), options.pop("time_dim", None)).compute()
    if not times.is_dates(state["time"]):
        raise ValueError("a hindcast needs dates on the time axis")
    months, axis, gap = (
        times.month_numbers(state["time"]),
        read_axis(state["time"]),
        whole("gap", gap, 0),
    )
    parts = []
    for fold, (first, last) in enumerate(_blocks(months // 12, folds)):
        held_out = (months >= 12 * first - gap) & (months < 12 * (last + 1) + gap)
        if held_out.all():
            raise ValueError(f"the fold {first}-{last} and its gap leave no data to train on")
        training = state.where(xr.DataArray(~held_out, dims="time"))
        steps = Preprocessor.learn(training, **preprocessing)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*samples are missing", NlimWarning)  # The fold.
            model = fitting.fit(steps.apply(training), kind, **options)
        x = steps.apply(state)
        rows = np.flatnonzero((months // 12 >= first) & (months // 12 <= last))
        run: dict[str, Any] = {
            "leads": leads,
            "init": slice(*state["time"].values[rows[[0, -1]]]),
            "seed": seed,
            "forcing": options.get("forcing"),
        }
        forecast = model.forecast(x, **run)
        unseen = axis.filled(x.where(xr.DataArray(held_out, dims="time")).values)
        unseen = np.concatenate(
            [unseen, np.full_like(unseen, np.nan)[..., [0] * leads, :]], axis=-2
        )
        targets = axis.places[rows, None] + np.arange(1, leads + 1)
        dims = (*x.dims[:-2], "init", "lead", "variable")
        fields = {
            "forecast": forecast,
            "observed": (dims, unseen[..., targets, :]),
            "persistence": (dims, np.repeat(x.values[..., rows, None, :], leads, axis=-2)),
        }
        if members:
            fields["ensemble"] = model.forecast(x, members=members, **run)
        part = xr.Dataset(fields).drop_vars(UNITS)
        nothing = steps.undo(0 * part["persistence"].fillna(0))
        part = part.assign({name: steps.undo(part[name]) - nothing for name in fields})
        parts.append(part.assign_coords(fold=("init", np.full(len(rows), fold))))
    out = xr.concat(parts, "init", coords="minimal", compat="override")
    out["lead"].attrs = forecast["lead"].attrs
    history = [state.attrs.get("preprocessing"), "anomalies from each fold's own climatology"]
    for name in out:
        out[name].attrs = {"preprocessing": "; ".join(filter(None, history))}
    return out.assign_coords({UNITS: state[UNITS]})
