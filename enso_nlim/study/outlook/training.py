"""Compare the record that a forecast starts from with the data that its model was fitted to."""

import numpy as np
import pandas as pd
import xarray as xr

from ...data import times
from ...errors import warn
from ...models.forecast import seasons
from .method import Method

_RECENT_MONTHS = 12
"""A start is not compared with months as near as this, which may belong to the same event."""
_LEAST_MONTHS = 24
"""Fewer months than this say nothing of a series' range or size."""
_REVISION = 0.1
"""A series that differs from its old self by more standard deviations than this is another."""
_OTHER_QUANTITY = 0.6
"""A series that differs by more than this is not even another product of the same quantity."""
_MOST_FACTOR_OF_SIZE = 5
"""New months may have anomalies this many times as large as the training data's, or as small."""


def by_month(data: xr.DataArray) -> pd.DataFrame:
    """Return an array (time, variable) as a table, whose rows are month numbers."""
    table = data.transpose("time", "variable").to_pandas()
    return pd.DataFrame(table).set_axis(times.month_numbers(data["time"]))


def require_same_series(saved: Method, record: xr.Dataset) -> None:
    """Refuse series that are not those of a saved model, and warn of ones that differ a little."""
    training = saved.model.data
    for name, series in record.items():
        was_smoothed = seasons.is_of_running_means(training.sel(variable=name))
        if seasons.is_of_running_means(series) != was_smoothed:
            kind = "three-month" if was_smoothed else "monthly"
            raise ValueError(f"the model needs {kind} means of {name!r}: leave out --model")

    old = by_month(training)
    new = by_month(saved.steps.apply(record))
    for name in new:
        _compare(str(name), old[name].dropna(), new[name].dropna())


def _compare(name: str, old: pd.Series, new: pd.Series) -> None:
    """Compare the anomalies of one series in the months that both have, or else by their size."""
    changes = (new - old).dropna() / old.std()
    if len(changes) >= _LEAST_MONTHS:
        difference = np.sqrt((changes**2).mean())
        problem = f"{name!r} differs from the model's by {difference:.2g} standard deviations"
        is_other = difference > _OTHER_QUANTITY
        if difference > _REVISION and not is_other:
            warn(f"{problem}, and so is probably another index or product")
    else:
        size = np.sqrt((new**2).mean()) / old.std()
        problem = f"the anomalies of {name!r} are {size:.2g} times as large as the model's"
        is_too_small = len(new) >= _LEAST_MONTHS and size < 1 / _MOST_FACTOR_OF_SIZE
        is_other = size > _MOST_FACTOR_OF_SIZE or is_too_small
    if is_other:
        raise ValueError(f"{problem}: check its unit and its climatology, or leave out --model")


def records_at_start(observed: xr.DataArray, training: xr.DataArray) -> list[str]:
    """Describe each series whose last value is beyond its training data of other years.

    Both arrays are anomalies (time, variable). The index, which is first, is also compared with
    its own calendar month, because it varies far less in some seasons than in others.
    """
    start = by_month(observed).iloc[-1]
    month = int(times.month_numbers(observed["time"])[-1])
    past = by_month(training)
    past = past[abs(past.index - month) >= _RECENT_MONTHS]
    if len(past) < _LEAST_MONTHS:
        return []

    found = []
    for name, value in start.items():
        references = {"the record": past[name]}
        if name == start.index[0]:
            references["the record for that month"] = past[name][past.index % 12 == month % 12]
        for words, values in references.items():
            if value < values.min() or value > values.max():
                extreme = np.clip(value, values.min(), values.max())
                found.append(f"{name} is {value:+.2f}, and {words} was {extreme:+.2f}")
                break
    return found
