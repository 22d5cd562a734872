"""Draw the misfit from which γ was selected."""

import numpy as np
from matplotlib.axes import Axes

from . import comparison, style, text
from .comparison import Models, StyledModel
from .style import Figure


def gamma_curve(models: Models) -> Figure:
    """Draw the misfit against γ, for each model whose γ was selected.

    Parameters
    ----------
    models : Model or ModelSet
        The models to draw, each of a single fit. Those whose γ was not selected are left out.

    Returns
    -------
    matplotlib.figure.Figure
        One panel with logarithmic axes. A dotted line marks each model's selected γ.

    Raises
    ------
    ValueError
        If γ was not selected for any of the models.

    References
    ----------
    Lien, J. and Ando, H. (2025). Beyond Gaussian assumptions: A nonlinear generalization of linear
    inverse modeling. arXiv:2503.24234.

    Examples
    --------
    >>> x = en.preprocess(en.datasets.oras5_indices())
    >>> figure = en.plots.gamma_curve(x.nlim.fit("colored-lim"))
    """
    styled = [entry for entry in comparison.style_models(models) if entry.model.gamma_curve.size]
    if not styled:
        raise ValueError(
            "no γ was scanned: fit a coloured kind without gamma, and not by the likelihood"
        )
    figure, (ax,) = style.make_panels(1, size=(5.5, 3.5))
    for entry in styled:
        _draw_misfit(ax, entry)
    style.plain_log_ticks(ax.xaxis)
    ax.set(xlabel=text.with_unit("γ", models.time_unit), ylabel="misfit (standardised)")
    return style.add_legend(figure)


def _draw_misfit(ax: Axes, entry: StyledModel) -> None:
    """Draw one model's misfit, and a dotted line at the γ that was selected."""
    misfit = entry.model.gamma_curve.where(np.isfinite)
    # A logarithmic axis has no zero, so white noise is drawn at half of the next γ.
    position_of_zero = float(misfit.gamma[1]) / 2
    positions = misfit.gamma.where(misfit.gamma > 0, position_of_zero)
    ax.loglog(positions, misfit, marker=".", **entry.line)
    selected = float(entry.model.gamma)
    ax.axvline(selected if selected > 0 else position_of_zero, color=entry.color, lw=0.8, ls=":")
    if misfit.gamma[0] == 0:
        point = (position_of_zero, float(misfit[0]))
        ax.annotate("γ = 0", point, xytext=(0, 6), textcoords="offset points")
