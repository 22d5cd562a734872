"""Run `enso-nlim forecast`: choose the series, forecast, and write and print the results."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import xarray as xr

from ...errors import DivergenceError, warn
from ...models.forecast import seasons
from .. import inputs, output
from . import chances, indices, netcdf, notes
from .indices import Column
from .method import Method, choose_base_period
from .record import make_record
from .skill import estimate_skill
from .training import require_same_series

_CAPTION_WIDTH = 135
_LARGEST_MEAN_OF_ANOMALIES = 1
"""A published index of anomalies has a mean below this, in °C."""


@dataclass(frozen=True)
class Request:
    """The options of the command. `is_detrended` says whether the publisher removed the trend."""

    out: Path
    index: str | None
    columns: Sequence[str] | None
    init: str | None
    leads: int
    members: int
    seed: int
    is_detrended: bool


def run(available: Sequence[Column], source: str, request: Request, saved: Method | None) -> None:
    """Forecast from some of the `available` series, with a `saved` method or else a new one."""
    index, predictors = _choose_series(available, request, saved)
    record = make_record(index, predictors, request.init, needs_all=saved is not None)
    description = inputs.describe(record.assign_attrs(source=source))
    print(description, flush=True)

    if saved:
        require_same_series(saved, record)
    method = saved or Method.learn(record, choose_base_period(record), request.seed)
    is_as_published = _is_published_index(index, record[index.name])
    form = "data" if is_as_published else "anomalies"
    options = {"leads": request.leads, "members": request.members, "seed": request.seed}
    forecast = method.forecast(record, record["time"][-1], form, **options)
    observed = method.observed(record, form)
    observed_index = observed.isel(variable=0)
    skill = None if saved else _try_to_estimate_skill(record, observed_index, request)

    base = None if is_as_published else method.base_period(record)
    texts = {
        "source": description,
        "index": notes.describe_index(index, observed_index, base, request.is_detrended),
        "start": notes.describe_start(observed, method.training(form), forecast),
        "skill": notes.NO_SKILL if skill is None else notes.describe_skill(record, skill),
        "comment": notes.DISCLAIMER,
    }
    by_season = seasons.seasonal_means(forecast, observed)
    strengths = chances.by_strength(by_season)
    quantiles = chances.quantiles(by_season)

    out = request.out
    _save_plume(forecast, observed, texts, out / "plume.png")
    output.save_csv(chances.by_category(strengths).reset_index(), out / "probabilities.csv")
    output.save_csv(strengths.reset_index(), out / "strengths.csv")
    output.save_csv(quantiles.reset_index(), out / "quantiles.csv")
    if skill is None:
        (out / "skill.csv").unlink(missing_ok=True)  # It would be that of another start.
    else:
        output.save_csv(skill, out / "skill.csv")
    netcdf.save(forecast, record, texts, out)
    output.save_text("\n".join(texts.values()) + "\n", out / "README.txt")
    method.save(out)

    print(f"\n{chances.as_text(strengths, quantiles)}\n")
    print(*list(texts.values())[1:], sep="\n")
    print(f"The plume, the tables and the model are in {out}")


def _choose_series(
    available: Sequence[Column], request: Request, saved: Method | None
) -> tuple[Column, list[Column]]:
    """Return the index, and its predictors."""
    by_name = {column.name: column for column in available}
    names = request.columns
    wanted = request.index
    if saved is not None:
        if names or wanted:
            raise ValueError("a saved model has its own series: leave out --columns and --index")
        names = saved.model.variables
        wanted = names[0]

    if names:
        unknown = [name for name in names if name not in by_name]
        if unknown:
            owner = "the model needs" if saved else "there is no column"
            raise ValueError(f"{owner} {unknown}; the inputs have {list(by_name)}")
        also_wanted = [wanted] if wanted in by_name else []
        columns = [by_name[name] for name in dict.fromkeys([*names, *also_wanted])]
    else:
        columns = indices.without_repeats(available, keep=wanted)
    index = indices.choose_index(columns, wanted, are_chosen=bool(names))
    return index, [column for column in columns if column.name != index.name]


def _try_to_estimate_skill(
    record: xr.Dataset, observed: xr.DataArray, request: Request
) -> pd.DataFrame | None:
    """Return the table of skill, or None if the hindcasts fail. The forecast is still of use."""
    try:
        return estimate_skill(record, observed, request.leads, request.seed)
    except (ValueError, DivergenceError) as error:
        warn(f"no skill is given, because the hindcasts failed: {error}")
        return None


def _is_published_index(index: Column, values: xr.DataArray) -> bool:
    """Return whether the thresholds apply to the index as it is, as for the ONI and the RONI."""
    is_official = index.is_named_as_seasons or index.quantity is indices.Quantity.RELATIVE_NINO34
    is_official |= index.has_running_mean
    return is_official and abs(float(values.mean())) < _LARGEST_MEAN_OF_ANOMALIES


def _save_plume(
    forecast: xr.DataArray, observed: xr.DataArray, texts: dict[str, str], path: Path
) -> None:
    """Draw the plume and the seasonal chances, with the notes as a caption."""
    from ...plots import plume, text  # Matplotlib is loaded only when a figure is drawn.

    figure = plume(forecast, observed, seasons=True, threshold=chances.THRESHOLD)
    caption = "\n".join(textwrap.fill(note, _CAPTION_WIDTH) for note in texts.values())
    figure.supxlabel(text.escape(caption), size=7.5, x=0.01, ha="left", color="0.25")
    figure.set_figheight(figure.get_figheight() + 0.1 * caption.count("\n"))
    output.save_figure(figure, path)
