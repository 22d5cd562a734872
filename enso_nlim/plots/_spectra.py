"""Power spectra."""

from collections.abc import Sequence

from . import style
from .style import Figure, Models


def spectra(
    models: Models,
    *,
    variables: Sequence[str] | None = None,
    segment: int | None = None,
    seed: int = 0,
) -> Figure:
    """Each variable's spectrum, observed and modelled.

    Parameters
    ----------
    models : Model or ModelSet
    variables : list of str, optional
        By default the first six.
    segment : int, optional
        The samples in each window.
    seed : int
        For the simulations.

    Examples
    --------
    >>> x = en.preprocess(en.datasets.oras5_indices())
    >>> figure = en.plots.spectra(x.nlim.fit("white-nlim"))
    """
    drawn, names = style.entries(models), style.chosen(models, variables, 6)
    results = [model.spectra(segment=segment, seed=seed) for model, _ in drawn]
    figure, axes = style.panels(len(names), 3, (4.6, 3.4))
    for ax, name in zip(axes, names, strict=True):
        curves = [result.sel(variable=name) for result in results]
        ax.loglog(curves[0].frequency, curves[0].sel(source="observed"), **style.OBSERVED)
        for curve, (_, line) in zip(curves, drawn, strict=True):
            ax.loglog(curve.frequency, curve.sel(source="model"), **line)
        style.plain_log_ticks(ax.xaxis)
        square = style.product_unit(models._labels, [name, name])
        unit = square and f"{square}·{models.time_unit}".removeprefix("1·")
        ax.set(title=style.text(name), ylabel=style.with_unit("power density", unit))
        ax.set_xlabel(style.with_unit("frequency", f"cycles per {models.time_unit}"))
    return style.finish(figure)
