"""The tau test."""

from collections.abc import Sequence

from . import style
from .style import Figure, Models


def tau_test(models: Models, lags: Sequence[int] = range(1, 13)) -> Figure:
    """The norm of Penland's A against the lag at which it is estimated.

    Parameters
    ----------
    models : Model or ModelSet
    lags : sequence of int
        In samples. A curve stops where the Nyquist problem begins.

    Examples
    --------
    >>> x = en.preprocess(en.datasets.oras5_indices())
    >>> figure = en.plots.tau_test(x.nlim.fit("white-nlim"))
    """
    drawn = style.entries(models)
    results = [model.tau_test(lags).norm for model, _ in drawn]
    figure, (ax,) = style.panels(1, size=(6.5, 3.5))
    ax.plot(results[0].lag, results[0].sel(source="observed"), marker="o", ms=4, **style.OBSERVED)
    for norm, (_, line) in zip(results, drawn, strict=True):
        ax.plot(norm.lag, norm.sel(source="model"), **line)
    ax.set_xlabel(style.with_unit("lag τ", models.time_unit))
    ax.set_ylabel(style.with_unit("‖A(τ)‖", f"per {models.time_unit}"))
    return style.finish(figure)
