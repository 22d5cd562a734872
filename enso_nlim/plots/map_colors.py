"""Choose the colour scale of a field's maps, by what the field is."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps, colors

from ..models.forecast.scores import NEUTRAL_ATTR, SCORE_KINDS
from ..prepare import history

_TAIL = 0.002
"""A scale leaves out this share of the values, so that a few extreme cells do not wash it out."""

_SLIGHT_OVERSHOOT = 0.15
_FAR_FROM_ZERO = 0.3
"""A full field, such as SST with sea ice, may pass zero by 15 % of its largest value. Unlike
anomalies, it is on average over 30 % of that value away from zero."""

_STEPS_THAT_CENTRE = (history.Anomalies, history.Detrended, history.Rescaled)
_COORDS_OF_ONE_STATE = ("time", "valid_time", "mode", "variable", "elapsed")
"""These mark a map as one anomaly or one pattern, and not as a statistic of many."""


def color_scale(field: xr.DataArray) -> dict[str, Any]:
    """Return the ``cmap`` and the ``norm`` that all the maps of a field share."""
    values = field.values[np.isfinite(field.values)].astype(float)
    if not values.size:
        raise ValueError(f"every value of {field.name!r} is missing")
    kind = SCORE_KINDS.get(field.name)
    if NEUTRAL_ATTR in field.attrs:
        return _diverging(values, float(field.attrs[NEUTRAL_ATTR]))
    if kind is not None and kind.neutral is not None:
        return _diverging(values, kind.neutral, kind.reach)
    is_signed = _are_anomalies(field, values) if kind is None else values.min() < 0
    return _diverging(values, 0) if is_signed else _sequential(values)


def _are_anomalies(field: xr.DataArray, values: np.ndarray) -> bool:
    """Return whether zero is the middle of a field, by its history or else by its values."""
    steps = [step for own in history.read(field) for step in own.steps]
    if any(isinstance(step, _STEPS_THAT_CENTRE) for step in steps):
        # A map of their standard deviation has that history too, but has only one sign.
        return values.min() < 0 or any(name in field.coords for name in _COORDS_OF_ONE_STATE)
    low, high = np.quantile(values, [_TAIL, 1 - _TAIL])
    weaker, stronger = sorted([-low, high])
    if weaker <= 0:
        return stronger == 0
    is_slight = weaker < _SLIGHT_OVERSHOOT * stronger
    return not (is_slight and np.abs(values).mean() > _FAR_FROM_ZERO * stronger)


def _diverging(values: np.ndarray, middle: float, reach: float | None = None) -> dict[str, Any]:
    distances = np.abs(values - middle)
    reach = reach or np.quantile(distances, 1 - _TAIL) or distances.max() or 1
    return {"cmap": colormaps["RdBu_r"], "norm": colors.Normalize(middle - reach, middle + reach)}


def _sequential(values: np.ndarray) -> dict[str, Any]:
    low, high = np.quantile(values, [_TAIL, 1 - _TAIL])
    if low == high:
        low, high = values.min(), values.max()
    return {"cmap": colormaps["viridis"], "norm": colors.Normalize(low, high)}
