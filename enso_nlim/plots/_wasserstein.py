"""The Wasserstein distances."""

from collections.abc import Sequence

import numpy as np

from . import style
from .style import Figure, Models


def wasserstein(
    models: Models,
    p: float | Sequence[float] = (1, 2),
    *,
    variables: Sequence[str] | None = None,
    bands: bool = True,
    seed: int = 0,
) -> Figure:
    """Each model's distance from the observed distribution.

    Parameters
    ----------
    models : Model or ModelSet
    p : float or sequence of float
        The orders.
    variables : list of str, optional
        By default the first six.
    bands : bool
        Draw the distances that 90 % of the model's own records, of the observed length, would
        have. A bar that ends above its band is a real misfit.
    seed : int
        For the simulations.

    Examples
    --------
    >>> x = en.preprocess(en.datasets.oras5_indices())
    >>> figure = en.plots.wasserstein(x.nlim.fit("white-nlim"))
    """
    drawn, names = style.entries(models), style.chosen(models, variables, 6)
    figure, axes = style.panels(len(names), 3, (4.6, 3.5))
    width = 0.8 / len(drawn)
    for index, (model, line) in enumerate(drawn):
        distances = model.wasserstein(p, seed=seed)
        limits = model.sampling_bands(p, seed=seed).wasserstein if bands else None
        places = np.arange(distances.sizes["p"]) - 0.4 + (index + 0.5) * width
        for ax, name in zip(axes, names, strict=True):
            heights = distances.sel(variable=name)
            ax.bar(places, heights, 0.9 * width, color=line["color"], label=line["label"])
            if limits is not None:
                low, middle, high = limits.sel(variable=name).values.T
                spans = [middle - low, high - middle]
                label = "90 % sampling band" if index == len(drawn) - 1 else None
                ax.errorbar(places, middle, spans, fmt="_", c="k", lw=1, capsize=3, label=label)
    for ax, name in zip(axes, names, strict=True):
        ax.set_xticks(range(len(places)), [f"p = {order:g}" for order in distances.p.values])
        unit = style.product_unit(models._labels, [name])
        ax.set(
            title=style.text(name),
            xlabel="order",
            ylabel=style.with_unit("Wasserstein distance", unit),
        )
    return style.finish(figure)
