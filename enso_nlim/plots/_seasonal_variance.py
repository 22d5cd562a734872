"""The seasonal cycle of the variance."""

from collections.abc import Sequence

from . import style
from .style import Figure, Models


def seasonal_variance(
    models: Models, *, variables: Sequence[str] | None = None, seed: int = 0
) -> Figure:
    """The variance in each calendar month, observed and modelled.

    Parameters
    ----------
    models : Model or ModelSet
    variables : list of str, optional
        By default the first six.
    seed : int
        For the simulations.

    Examples
    --------
    >>> model = en.datasets.oras5_indices().nlim.fit("white-lim", seasonal=2)
    >>> figure = en.plots.seasonal_variance(model)
    """
    drawn, names = style.entries(models), style.chosen(models, variables, 6)
    results = [model.seasonal_variance(seed=seed) for model, _ in drawn]
    figure, axes = style.panels(len(names), 3, (4.6, 3.3))
    for ax, name in zip(axes, names, strict=True):
        curves = [result.sel(variable=name) for result in results]
        ax.plot(
            curves[0].month, curves[0].sel(source="observed"), marker="o", ms=4, **style.OBSERVED
        )
        for curve, (_, line) in zip(curves, drawn, strict=True):
            ax.plot(curve.month, curve.sel(source="model"), **line)
        unit = style.product_unit(models._labels, [name, name])
        ax.set_xticks(range(1, 13), list("JFMAMJJASOND"))
        ax.set(title=style.text(name), xlabel="month", ylabel=style.with_unit("variance", unit))
        ax.set_ylim(bottom=0)
    return style.finish(figure)
