"""The likelihood ratio of γ between its candidates, and the interval that it gives.

The log of the error in predicting the next sample stands in for minus the log likelihood, per
value (see `fit/gamma_prediction.py`). So the log likelihood ratio of the best γ to another is

    ℓ(γ) = log(error(γ) / least error)

for each value in the record. Here `candidates` are zero and then a geometric grid of γ, and
`errors` (..., candidate) are their prediction errors.
"""

import numpy as np

from .. import Array

_FINE_POINTS = 2000
_LINEAR_RANGE = 4
"""The axis of the interpolation is linear in γ up to about this multiple of the smallest positive
candidate, so that it can include zero. Beyond that it is logarithmic."""
_LARGEST_LOG_RATIO = 1
"""A larger ℓ is cut to this, because a candidate's error may be infinite."""


def log_ratio_at(candidates: Array, errors: Array, gamma: float) -> Array:
    """Return ℓ(γ) for each curve in `errors`."""
    gammas, log_ratios = _interpolate(candidates, errors)
    nearest = np.abs(gammas - gamma).argmin()
    return log_ratios[..., nearest]


def accepted_range(candidates: Array, errors: Array, critical_value: float) -> Array:
    """Return the two ends of the unbroken range about the best γ in which ℓ ≤ `critical_value`."""
    gammas, log_ratios = _interpolate(candidates, errors)
    accepted = log_ratios <= critical_value
    # This count is the same for two accepted values only if none between them is rejected.
    rejected_so_far = np.cumsum(log_ratios > critical_value)
    joined_to_best = rejected_so_far == rejected_so_far[log_ratios.argmin()]
    inside = gammas[accepted & joined_to_best]
    return inside[[0, -1]]


def including_estimate(interval: Array, gamma: float, tried: Array) -> Array:
    """Widen an interval so that it holds every γ that the search cannot tell from its `gamma`.

    `tried` are the γ of the search, in increasing order. The estimate stands for all values up to
    halfway to its neighbours, in log γ. If it is the least that was tried, it stands for all that
    are less.
    """
    below = tried[tried < gamma].max(initial=0)
    above = tried[tried > gamma].min(initial=tried[-1])
    lower = min(interval[0], np.sqrt(below * gamma))
    upper = max(interval[1], np.sqrt(above * gamma))
    return np.array([lower, upper])


def _interpolate(candidates: Array, errors: Array) -> tuple[Array, Array]:
    """Return a fine grid of γ, and ℓ on it as (..., γ), from a cubic spline."""
    from scipy.interpolate import CubicHermiteSpline

    nodes = np.arcsinh(candidates / (_LINEAR_RANGE * candidates[1]))
    at_nodes = np.log(errors / errors.min(axis=-1, keepdims=True)).clip(max=_LARGEST_LOG_RATIO)
    slopes = np.gradient(at_nodes, nodes, axis=-1)
    points = np.linspace(0, nodes[-1], _FINE_POINTS)
    curve = CubicHermiteSpline(nodes, at_nodes, slopes, axis=-1)(points)

    # The curve may dip below its two nearest nodes only beside the best candidate, where ℓ = 0.
    # Far from it, the nodes are erratic.
    next_node = np.searchsorted(nodes, points).clip(1, len(nodes) - 1)
    floor = np.minimum(at_nodes[..., next_node - 1], at_nodes[..., next_node])
    curve = np.where(floor > 0, np.maximum(curve, floor), curve)

    gammas = np.sinh(points) * _LINEAR_RANGE * candidates[1]
    return gammas, curve - curve.min(axis=-1, keepdims=True)
