"""Optimal growth."""

from collections.abc import Sequence

import numpy as np

from . import style
from .style import Figure, Models


def optimal_growth(
    models: Models,
    leads: Sequence[float] | None = None,
    *,
    norm: str | None = None,
    month: float | None = None,
    variables: Sequence[str] | None = None,
) -> Figure:
    """The largest growth by each lead, and the initial pattern that grows most.

    Parameters
    ----------
    models : Model or ModelSet
    leads, norm, month
        As in :meth:`enso_nlim.Model.optimal_growth`.
    variables : list of str, optional
        By default the first twelve. Those of different units are shown in standard deviations.

    Examples
    --------
    >>> x = en.preprocess(en.datasets.oras5_indices())
    >>> figure = en.plots.optimal_growth(x.nlim.fit("white-nlim"))
    """
    drawn, names = style.entries(models), style.chosen(models, variables, 12)
    scale, unit = style.pattern_scale(drawn[0][0], names)
    figure, (curve, pattern) = style.panels(2, size=(4.8, 3.5))
    width = 0.8 / len(drawn)
    for index, (model, line) in enumerate(drawn):
        result = model.optimal_growth(leads, norm=norm, month=month)
        curve.plot(result.lead, result.growth, **line)
        later = result.where(result.lead > 0, drop=True)  # At lead 0 every pattern is optimal.
        if not later.sizes["lead"]:
            raise ValueError("the figure needs a lead above zero")
        best = later.isel(lead=int(later.growth.values.argmax()))
        curve.plot(best.lead, best.growth, "o", color=line["color"])
        places = np.arange(len(names)) - 0.4 + (index + 0.5) * width
        pattern.bar(
            places, best.initial.sel(variable=names) / scale, 0.9 * width, color=line["color"]
        )
    style.zero_line(curve, 1)
    style.zero_line(pattern)
    curve.set(xlabel=style.with_unit("lead", models.time_unit), ylabel="growth of the squared norm")
    ticks = [style.text(name) for name in names]
    pattern.set_xticks(range(len(names)), ticks, rotation=60 * (len(names) > 3))
    pattern.set(
        title="optimal initial pattern, at the dot", ylabel=style.with_unit("initial value", unit)
    )
    return style.finish(figure)
