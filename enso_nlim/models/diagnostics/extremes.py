"""The asymmetry of El Niño and La Niña events."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from ...errors import as_list, positive_number
from ...numerics import Array
from ...numerics.stats.events import find_events
from ..fitted import SOURCES, Fit, ModelLike
from .comparison import long_run

PHASES = {"El Niño": 1, "La Niña": -1}
"""The sign of the index in each phase."""
_SHORTEST_RUN_IN_MONTHS = 600
"""Each member of the simulation lasts at least this long, so that its ends cut few events."""
_ROUNDING = 1e-6
"""An event that falls short of a limit by no more than this still reaches it."""


class _EventRules(NamedTuple):
    """The arguments of `asymmetry` that say what to count."""

    threshold: float
    min_months: float
    multi_year_months: float
    levels: Array


def asymmetry(
    self: ModelLike,
    variable: str | None = None,
    *,
    threshold: float = 0.5,
    min_months: float = 5,
    multi_year_months: float = 18,
    levels: Sequence[float] = (1.0, 1.5, 2.0, 2.5),
    seed: int = 0,
) -> xr.Dataset:
    """Compare warm and cold events, in the data and in a long run of the model.

    An event is an unbroken run of samples beyond `threshold`. An event that is cut by a gap, or by
    an end of the record, counts only towards the return periods.

    Parameters
    ----------
    variable : str, optional
        The name of the ENSO index. By default it is the first variable.
    threshold : float, default 0.5
        The departure from the data's mean that an event exceeds, in the data's standard deviations.
    min_months : float, default 5
        The duration of the shortest event, in months.
    multi_year_months : float, default 18
        The duration of the shortest multi-year event, in months.
    levels : sequence of float, default (1.0, 1.5, 2.0, 2.5)
        The peaks whose return periods are wanted, measured as `threshold` is.
    seed : int, default 0
        The seed of the simulation.

    Returns
    -------
    xarray.Dataset
        Everything has the dimensions ``source`` ("observed", "model") and ``phase`` ("El Niño",
        "La Niña"). A mean over no events is NaN. A batch or a ModelSet adds its own dimensions in
        front.

        - ``events``: the number of events. The model's is that of the whole simulation.
        - ``amplitude``: the mean size of their peaks, as a departure from the data's mean in the
          variable's unit. It is positive in both phases.
        - ``duration``: their mean duration, in months.
        - ``multi_year``: the share of them that are multi-year events.
        - ``return_period`` (source, phase, level): the number of years for each event that reaches
          the level. It is infinite if none does.

    Raises
    ------
    ValueError
        If the model has no data, or the length of a year is unknown.

    References
    ----------
    Okumura, Y. M. and Deser, C. (2010). Asymmetry in the duration of El Niño and La Niña. Journal
    of Climate. doi:10.1175/2010JCLI3592.1

    Examples
    --------
    >>> model = en.preprocess(en.datasets.oras5_indices()).nlim.fit("white-nlim")
    >>> wait = model.asymmetry().return_period.sel(source="model", level=2.5)
    >>> bool(wait.sel(phase="El Niño") < wait.sel(phase="La Niña"))
    True
    """
    index = self._labels.index(variable)
    rules = _EventRules(
        threshold=positive_number("threshold", threshold),
        min_months=positive_number("min_months", min_months),
        multi_year_months=positive_number("multi_year_months", multi_year_months),
        levels=np.array([positive_number("level", level) for level in as_list("levels", levels)]),
    )
    return self._map(partial(_asymmetry_of_fit, index=index, rules=rules, seed=seed))


def _asymmetry_of_fit(fit: Fit, *, index: int, rules: _EventRules, seed: int) -> xr.Dataset:
    """Return the result of `asymmetry` for one fit, and for the variable at `index`."""
    record = fit.require_record("the asymmetry")
    if not fit.labels.year:
        raise ValueError("events are timed in months: fit to data with dates, or pass period")
    months_per_sample = 12 * record.interval / fit.labels.year
    min_samples = round(_SHORTEST_RUN_IN_MONTHS / months_per_sample)
    run = long_run(fit, seed, interval=record.interval, min_samples=min_samples, with_gaps=True)

    summarize = partial(
        _summarize_events,
        rules=rules,
        months_per_sample=months_per_sample,
        scale=record.scale[index],
    )
    by_source = []
    for z in (record.standardized(), run):
        by_source.append([summarize(sign * z[..., index]) for sign in PHASES.values()])

    def table(name: str) -> Array:
        return np.array([[phase[name] for phase in source] for source in by_source], dtype=float)

    dims = ("source", "phase")
    variables = {
        "events": (dims, table("events")),
        "amplitude": (dims, table("amplitude"), {"units": fit.labels.units[index]}),
        "duration": (dims, table("duration"), {"units": "month"}),
        "multi_year": (dims, table("multi_year")),
        "return_period": ((*dims, "level"), table("return_period"), {"units": "year"}),
    }
    coords = {"source": SOURCES, "phase": list(PHASES), "level": rules.levels}
    return xr.Dataset(variables, coords, {"variable": fit.labels.variables[index]})


def _summarize_events(
    series: Array, rules: _EventRules, months_per_sample: float, scale: float
) -> dict[str, float | Array]:
    """Return the statistics of the positive events in a standardised series (member, time).

    `scale` is the standard deviation that gives the amplitude its unit.
    """
    min_length = math.ceil(rules.min_months / months_per_sample - _ROUNDING)
    events = find_events(series, rules.threshold, min_length)
    durations = events.lengths[events.complete] * months_per_sample

    years = np.count_nonzero(~np.isnan(series)) * months_per_sample / 12
    times_reached = (events.peaks[:, None] >= rules.levels).sum(axis=0)
    return {
        "events": len(durations),
        "amplitude": _mean_or_nan(events.peaks[events.complete] * scale),
        "duration": _mean_or_nan(durations),
        "multi_year": _mean_or_nan(durations > rules.multi_year_months - _ROUNDING),
        "return_period": np.where(times_reached, years / np.maximum(times_reached, 1), np.inf),
    }


def _mean_or_nan(values: Array) -> float:
    return values.mean() if len(values) else np.nan
