"""The selection of γ."""

import numpy as np

from . import style
from .style import Figure, Models


def gamma_curve(models: Models) -> Figure:
    """The misfit against γ, for each model whose γ was selected.

    Parameters
    ----------
    models : Model or ModelSet

    Examples
    --------
    >>> x = en.preprocess(en.datasets.oras5_indices())
    >>> figure = en.plots.gamma_curve(x.nlim.fit("colored-lim"))
    """
    drawn = [(m, line) for m, line in style.entries(models) if m.gamma_curve.size]
    if not drawn:
        raise ValueError("no γ was selected: fit a coloured kind without gamma")
    figure, (ax,) = style.panels(1, size=(5.5, 3.5))
    for model, line in drawn:
        curve = model.gamma_curve.where(np.isfinite)
        edge = curve.gamma[1] / 2  # A logarithmic axis has no zero, so white noise stands here.
        ax.loglog(curve.gamma.where(curve.gamma > 0, edge), curve, marker=".", **line)
        ax.axvline(float(model.gamma) or float(edge), color=line["color"], lw=0.8, ls=":")
        if not curve.gamma[0]:
            ax.annotate("γ = 0", (edge, curve[0]), (0, 6), textcoords="offset points")
    style.plain_log_ticks(ax.xaxis)
    ax.set(xlabel=style.with_unit("γ", models.time_unit), ylabel="misfit (standardised)")
    return style.finish(figure)
