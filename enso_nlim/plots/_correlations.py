"""The correlation functions K and M."""

import itertools
from collections.abc import Sequence

from ..models.fitted import STATE_DIMS
from . import style
from .style import Figure, Models


def correlations(
    models: Models,
    *,
    variables: Sequence[str] | None = None,
    max_lag: float | None = None,
    seed: int = 0,
) -> Figure:
    """Every distinct entry of K(τ) and M(τ), observed and modelled.

    Parameters
    ----------
    models : Model or ModelSet
    variables : list of str, optional
        By default the first three.
    max_lag : float, optional
        In the models' time unit.
    seed : int
        For the simulations.

    Examples
    --------
    >>> x = en.preprocess(en.datasets.oras5_indices())
    >>> figure = en.plots.correlations(x.nlim.fit("white-nlim"))
    """
    drawn, names = style.entries(models), style.chosen(models, variables, 3)
    results = [model.correlations(max_lag=max_lag, seed=seed) for model, _ in drawn]
    factors: list[tuple[str, ...]] = [(name,) for name in names]
    if "M" in results[0]:
        factors += itertools.combinations_with_replacement(names, 2)
    cells = [(first, *rest) for first in names for rest in factors]
    figure, axes = style.panels(len(cells), min(len(factors), 5), (2.9, 2.6))
    for ax, cell in zip(axes, cells, strict=True):
        symbol, where = "KM"[len(cell) - 2], dict(zip(STATE_DIMS, cell, strict=False))
        curves = [result[symbol].sel(where) for result in results]
        ax.plot(curves[0].lag, curves[0].sel(source="observed"), **style.OBSERVED)
        for curve, (_, line) in zip(curves, drawn, strict=True):
            ax.plot(curve.lag, curve.sel(source="model"), **line)
        style.zero_line(ax)
        ax.set_title(f"{symbol} [{style.text(', '.join(cell))}]", fontsize="medium")
        ax.set_xlabel(style.with_unit("lag τ", models.time_unit))
        ax.set_ylabel(style.with_unit(symbol, style.product_unit(models._labels, cell)))
    return style.finish(figure)
