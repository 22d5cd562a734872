"""The eigenmodes."""

from collections.abc import Sequence

import numpy as np

from . import style
from .style import Figure, Models


def modes(models: Models, *, variables: Sequence[str] | None = None) -> Figure:
    """The eigenvalues of the drift about the mean, and the least damped mode's pattern.

    Parameters
    ----------
    models : Model or ModelSet
    variables : list of str, optional
        By default the first twelve. Those of different units are shown in standard deviations.

    Examples
    --------
    >>> x = en.preprocess(en.datasets.oras5_indices())
    >>> figure = en.plots.modes(x.nlim.fit("white-nlim"))
    """
    drawn, names = style.entries(models), style.chosen(models, variables, 12)
    scale, amplitude_unit = style.pattern_scale(drawn[0][0], names)
    figure, (plane, pattern) = style.panels(2, size=(5.2, 3.6))
    unit, width = style.text(models.time_unit), 0.8 / len(drawn)
    for index, (model, line) in enumerate(drawn):
        result = model.modes()
        first = result.isel(mode=0).sel(variable=names)
        period = f"period {float(first.period):.3g}, " if np.isfinite(first.period) else ""
        label = f"{line['label']}: {period}decay {float(first.decay_time):.3g} {unit}"
        plane.plot(
            result.growth_rate, result.frequency / (2 * np.pi), "o", c=line["color"], label=label
        )
        places = np.arange(len(names)) - 0.4 + (index + 0.5) * width
        bars = pattern.bar(places, first.amplitude / scale, 0.9 * width, color=line["color"])
        if len(names) * len(drawn) <= 12:
            phases = np.degrees(first.phase.values).round() + 0
            pattern.bar_label(bars, [f"{phase:.0f}°" for phase in phases], fontsize="x-small")
    style.zero_line(plane)
    plane.axvline(0, color="black", lw=0.8)
    plane.set(xlabel=f"growth rate (per {unit})", ylabel=f"frequency (cycles per {unit})")
    ticks = [style.text(name) for name in names]
    pattern.set_xticks(range(len(names)), ticks, rotation=60 * (len(names) > 3))
    pattern.set(
        title="least damped mode, with phases", ylabel=style.with_unit("amplitude", amplitude_unit)
    )
    return style.finish(figure)
