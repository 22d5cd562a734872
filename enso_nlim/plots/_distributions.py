"""The stationary distributions."""

from collections.abc import Sequence

import numpy as np

from . import style
from .style import Figure, Models


def distributions(
    models: Models,
    *,
    variables: Sequence[str] | None = None,
    bands: bool = True,
    log: bool = False,
    seed: int = 0,
) -> Figure:
    """Each variable's observed histogram and modelled densities, above their skewness.

    Parameters
    ----------
    models : Model or ModelSet
    variables : list of str, optional
        By default the first four.
    bands : bool
        Add the skewness, with the 90 % band of records of the observed length from each model.
    log : bool
        Use a logarithmic density axis, which shows the tails.
    seed : int
        For the simulations.

    Examples
    --------
    >>> x = en.preprocess(en.datasets.oras5_indices())
    >>> figure = en.plots.distributions(x.nlim.fit("white-nlim"))
    """
    drawn, names = style.entries(models), style.chosen(models, variables, 4)
    bands = bands and all(hasattr(model, "data") for model, _ in drawn)
    layout = {"height_ratios": [3, 1.2]} if bands else {}
    figure, axes = style.panels(
        len(names) * (1 + bands), len(names), (4.8, 2.6 if bands else 3.6), **layout
    )
    results = [model.distribution(seed=seed) for model, _ in drawn]
    observed = results[0].sel(source="observed")
    for ax, name in zip(axes, names, strict=False):
        fine = observed.density.sel(variable=name)
        if fine.notnull().any():
            coarse = fine.coarsen(bin=4).mean()
            width = float(coarse.value[1] - coarse.value[0])
            ax.bar(coarse.value, coarse, width, color="0.85", ec="white", label="Observed")
        for result, (_, line) in zip(results, drawn, strict=True):
            density = result.density.sel(source="model", variable=name)
            ax.plot(density.value, density, zorder=3 + (line["ls"] == "--"), **line)
        if log:
            ax.set_yscale("log")
            ax.set_ylim(bottom=1e-4 * float(density.max()))
        unit = style.product_unit(models._labels, [name])
        ax.set_xlabel(style.axis_label(models._labels, name))
        ax.set_ylabel(
            style.with_unit("probability density", unit not in ("", "1") and f"per {unit}")
        )
        ax.margins(x=0)
    for row, (model, line) in enumerate(drawn if bands else []):
        skewness = model.sampling_bands(seed=seed).skewness
        for ax, name in zip(axes[len(names) :], names, strict=True):
            band = skewness.sel(variable=name, bound=["lower", "upper"])
            ax.plot(band, [row, row], color=line["color"], lw=6, alpha=0.45, solid_capstyle="butt")
            own = results[row].skewness.sel(source="model", variable=name)
            ax.plot(own, row, "o", color=line["color"])
    for ax, name in zip(axes[len(names) :], names, strict=False):
        ax.axvline(float(observed.skewness.sel(variable=name)), color="black", lw=1.8)
        ax.set_yticks(np.arange(len(drawn)), [line["label"] for _, line in drawn])
        ax.set_ylim(len(drawn) - 0.4, -0.6)
        ax.set_xlabel(f"skewness of {style.text(name)}: observed (black), model, 90 % band")
    return style.finish(figure)
