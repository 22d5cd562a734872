"""Whether forecast chances come true as often as they say."""

import numpy as np
import xarray as xr

from ..errors import positive
from ..models.forecast import scores
from ..models.forecast.seasons import one_variable
from . import style
from .style import Figure

LEAST = 10
"""A bin with fewer forecasts has no frequency worth drawing."""


def reliability(runs: xr.Dataset, variable: str | None = None, *, threshold: float = 0.5) -> Figure:
    """The observed frequency of warm and cold months against their forecast chance, at all leads.

    Parameters
    ----------
    runs : xarray.Dataset
        From :func:`enso_nlim.hindcast`, with members.
    variable : str, optional
        By default the first.
    threshold : float
        The edge of the neutral range, in the variable's unit.

    Examples
    --------
    >>> runs = en.hindcast(en.datasets.oras5_indices(), "white-lim", folds=3, leads=6, members=20)
    >>> figure = en.plots.reliability(runs)
    """
    import xskillscore as xs

    (one, unit), threshold = one_variable(runs, variable), positive("threshold", threshold)
    if (
        not isinstance(one, xr.Dataset)
        or "ensemble" not in one
        or set(one.forecast.dims) != {"init", "lead"}
    ):
        raise ValueError(
            "a reliability diagram needs one model's hindcast of an index, with members"
        )
    one = (
        one.reset_coords(drop=True).stack(case=["init", "lead"], create_index=False).dropna("case")
    )
    figure, (curve, counts) = style.panels(2, size=(4.2, 3.6))
    curve.plot([0, 1], [0, 1], color="0.7", lw=0.8)
    for sign, name, color in ((1, "El Niño", style.WARM), (-1, "La Niña", style.COLD)):
        chance = (sign * one.ensemble >= threshold).mean(scores.member_dimension(one))
        found = xs.reliability(
            sign * one.observed >= threshold, chance, "case", np.linspace(0, 1, 11)
        )
        label = f"{name} ({'≥' if sign > 0 else '≤'} {sign * threshold:g} {style.unit_text(unit)})"
        curve.plot(
            found.forecast_probability,
            found.where(found.samples >= LEAST),
            "o-",
            c=color,
            label=label,
        )
        counts.bar(found.forecast_probability + 0.02 * sign, found.samples, 0.04, color=color)
    leads = f"leads {runs.lead.values.min()} to {runs.lead.values.max()}"
    curve.set(xlabel="forecast chance", ylabel="observed frequency", title=leads)
    counts.set(xlabel="forecast chance", ylabel="forecasts")
    return style.finish(figure)
