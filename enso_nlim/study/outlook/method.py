"""The outlook's method, which the forecast and the hindcasts of its skill share."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ...data import times
from ...models import fitting
from ...models.model import Model
from ...models.opening import open_model
from ...prepare import history
from ...prepare.preprocess.preprocessor import Preprocessor, open_preprocessor

MODEL_FILE = "model.nc"
PREPROCESSOR_FILE = "preprocessor.nc"

_STANDARD_BASE_PERIOD = (1991, 2020)
_BASE_PERIOD_YEARS = 30
_CLEAR_TREND = 2
"""A trend is clear if it is this many standard errors. In forty years, ENSO hides most trends."""


@dataclass(frozen=True, eq=False)
class Method:
    """The learned preprocessing and the model. Their first variable is the index."""

    steps: Preprocessor
    model: Model

    @classmethod
    def learn(cls, record: xr.Dataset, base: tuple[int, int] | None, seed: int) -> "Method":
        """Remove the climatology, and the trends if the index has a clear one, and fit "auto"."""
        index = next(iter(record.values()))
        steps = Preprocessor.learn(
            record,
            detrend=1 if _has_clear_trend(index) else None,
            base=base,
            zscore=False,
            smooth=None,
            rescale=False,
        )
        defaults: Any = fitting.fit.__kwdefaults__
        keywords = defaults | {"seed": seed}
        model = fitting.fit_with_keywords(steps.apply(record), "auto", keywords, warn_of_gaps=False)
        assert isinstance(model, Model)
        return cls(steps, model)

    @classmethod
    def open(cls, folder: Path) -> "Method":
        """Read what an earlier forecast saved."""
        for name in (MODEL_FILE, PREPROCESSOR_FILE):
            if not (folder / name).is_file():
                raise FileNotFoundError(
                    f"--model needs the folder of an earlier forecast, and {folder} has no {name}"
                )
        model = open_model(folder / MODEL_FILE)
        if not isinstance(model, Model) or model.dims:
            raise ValueError(f"{folder / MODEL_FILE} holds several models, and one is needed")
        if not hasattr(model, "data"):
            raise ValueError(f"{folder / MODEL_FILE} was not fitted to data, as --model needs")
        return cls(open_preprocessor(folder / PREPROCESSOR_FILE), model)

    def save(self, folder: Path) -> None:
        self.model.to_netcdf(folder / MODEL_FILE)
        self.steps.to_netcdf(folder / PREPROCESSOR_FILE)

    def forecast(self, record: xr.Dataset, init: Any, form: str, **options: Any) -> xr.DataArray:
        """Return a forecast from some dates, in one of the forms of `Preprocessor.undo`."""
        forecast = self.model.forecast(self.steps.apply(record), init=init, **options)
        return self.steps.undo(forecast, to=form)

    def observed(self, record: xr.Dataset, form: str) -> xr.DataArray:
        """Return the record as (time, variable), in the same form as a forecast."""
        return self.steps.undo(self.steps.apply(record), to=form)

    def training(self, form: str) -> xr.DataArray:
        """Return the data that the model was fitted to, in the same form as a forecast."""
        return self.steps.undo(self.model.data, to=form)

    def base_period(self, record: xr.Dataset) -> str:
        """Return the years of the climatology as text, such as "1991-2020"."""
        steps = next(iter(history.read(self.steps.apply(record)))).steps
        bases = [step.base for step in steps if isinstance(step, history.Anomalies)]
        years = re.findall(r"\d+", bases[-1]) if bases else []
        return "-".join(years) if len(years) == 2 else "the mean of the model's training data"


def choose_base_period(record: xr.Dataset) -> tuple[int, int]:
    """Return 1991-2020 if the index covers it, and otherwise up to thirty last whole years."""
    months = times.month_numbers(record["time"])
    first_whole_year = math.ceil(months[0] / 12)
    last_whole_year = int(months[-1] + 1) // 12 - 1
    standard_first, standard_last = _STANDARD_BASE_PERIOD
    if first_whole_year <= standard_first and standard_last <= last_whole_year:
        return _STANDARD_BASE_PERIOD
    return max(first_whole_year, last_whole_year - _BASE_PERIOD_YEARS + 1), last_whole_year


def _has_clear_trend(index: xr.DataArray) -> bool:
    """Return whether a line through the means of whole years has a slope that is clearly not zero.

    The years are counted back from the last month, and are nearly independent of each other.
    """
    from scipy import stats

    means = index.values[len(index) % 12 :].reshape(-1, 12).mean(axis=1)
    years = np.flatnonzero(~np.isnan(means))
    if len(years) < 3:
        return False
    line = stats.linregress(years, means[years])
    return bool(abs(line.slope) > _CLEAR_TREND * line.stderr)
