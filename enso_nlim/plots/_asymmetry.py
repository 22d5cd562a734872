"""El Niño against La Niña."""

from typing import Any

import numpy as np

from . import style
from .style import Figure, Models


def asymmetry(
    models: Models, variable: str | None = None, *, threshold: float = 0.5, seed: int = 0
) -> Figure:
    """Amplitude, duration, multi-year share and return periods of warm and cold events.

    Parameters
    ----------
    models : Model or ModelSet
    variable : str, optional
        By default the first.
    threshold : float
        In standard deviations; see :meth:`enso_nlim.Model.asymmetry`.
    seed : int
        For the simulations.

    Examples
    --------
    >>> x = en.preprocess(en.datasets.oras5_indices())
    >>> figure = en.plots.asymmetry(x.nlim.fit("white-nlim"))
    """
    drawn = style.entries(models)
    results = [model.asymmetry(variable, threshold=threshold, seed=seed) for model, _ in drawn]
    series: list[tuple[Any, dict[str, Any]]] = [(results[0].sel(source="observed"), style.OBSERVED)]
    series += [(r.sel(source="model"), line) for r, (_, line) in zip(results, drawn, strict=True)]
    figure, axes = style.panels(5, 3, (3.7, 3.0))
    bars = {
        "amplitude": style.with_unit("mean peak", results[0].amplitude.units),
        "duration": "mean duration (month)",
        "multi_year": "share of multi-year events",
    }
    width, phases = 0.8 / len(series), results[0].phase.values
    for index, (result, line) in enumerate(series):
        places = np.arange(2) - 0.4 + (index + 0.5) * width
        for ax, (name, label) in zip(axes, bars.items(), strict=False):
            ax.bar(places, result[name], 0.9 * width, color=line["color"], label=line["label"])
            ax.set_xticks([0, 1], phases)
            ax.set_ylabel(label)
        for ax, phase in zip(axes[3:], phases, strict=True):
            waits = result.return_period.sel(phase=phase).where(np.isfinite)
            ax.semilogy(waits.level, waits, marker="o", ms=4, **line)
            ax.set(title=phase, xlabel="peak (standard deviations)", ylabel="return period (year)")
    axes[0].set_title(style.text(results[0].attrs["variable"]), loc="left")
    axes[4].sharey(axes[3])
    axes[3].autoscale()
    return style.finish(figure)
