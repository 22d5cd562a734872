"""The residuals' memory and normality."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from . import style
from .style import Figure, Models


def residuals(models: Models, *, variables: Sequence[str] | None = None, lags: int = 12) -> Figure:
    """The residuals' autocorrelation beside what each model assumes, and their normal quantiles.

    Dots that follow their model's line show that its noise has the right colour.

    Parameters
    ----------
    models : Model or ModelSet
    variables : list of str, optional
        By default the first four.
    lags : int
        In samples.

    Examples
    --------
    >>> x = en.preprocess(en.datasets.oras5_indices())
    >>> figure = en.plots.residuals(x.nlim.fit("white-nlim"))
    """
    drawn, names = style.entries(models), style.chosen(models, variables, 4)
    figure, axes = style.panels(2 * len(names), len(names), (4.6, 3.0))
    pairs = list(zip(names, axes, axes[len(names) :], strict=False))
    for model, line in drawn:
        result = model.residuals(lags=lags)
        for name, memory, quantiles in pairs:
            correlation = result.autocorrelation.sel(variable=name)
            memory.plot(result.lag, correlation.sel(source="model"), **line)
            memory.plot(result.lag, correlation.sel(source="observed"), "o", c=line["color"], ms=4)
            values = np.sort(result.residual.sel(variable=name).dropna("sample").values)
            normal = ndtri((np.arange(len(values)) + 0.5) / len(values))
            step = 1 + len(values) // 2000
            standard = (values - values.mean()) / values.std()
            quantiles.plot(normal[::step], standard[::step], ".", color=line["color"], ms=3)
    for name, memory, quantiles in pairs:
        style.zero_line(memory)
        memory.set(title=f"{style.text(name)}: residuals (dots), assumed (lines)")
        memory.set(xlabel=style.with_unit("lag", models.time_unit), ylabel="autocorrelation")
        quantiles.axline((0, 0), slope=1, color="black", lw=0.8)
        quantiles.set(xlabel="normal quantile", ylabel="standardised residual")
    return style.finish(figure)
