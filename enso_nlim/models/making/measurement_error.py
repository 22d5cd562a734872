"""Read the keyword ``measurement_error`` of `fit`."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from ...errors import positive_number
from ...numerics.fit.options import FitOptions
from ..fitted import Labels

MeasurementError: TypeAlias = bool | Mapping[str, float | bool] | xr.DataArray | None

MAX_VARIABLES = 20


def read(given: MeasurementError, labels: Labels) -> tuple[float | None, ...]:
    """Return the entry of `FitOptions`. A variable that a mapping leaves out has no error."""
    if given is None or isinstance(given, bool | np.bool_):
        return (None,) * len(labels.variables) if given else ()
    by_name: Any = given
    if isinstance(given, xr.DataArray) and given.dims == ("variable",):
        by_name = given.to_series()
    if not isinstance(by_name, Mapping | pd.Series):
        raise ValueError(
            "measurement_error must be True, or a standard deviation for each variable by name, "
            f"such as {{{labels.variables[0]!r}: 0.1}}"
        )
    deviations: list[float | None] = [0.0] * len(labels.variables)
    for name, value in by_name.items():
        deviations[labels.index(str(name))] = _deviation(str(name), value)
    return () if all(deviation == 0 for deviation in deviations) else tuple(deviations)


def _deviation(name: str, value: Any) -> float | None:
    if isinstance(value, bool | np.bool_):
        return None if value else 0.0
    return positive_number(f"the measurement_error of {name!r}", value, zero=True)


def check(options: FitOptions) -> None:
    """Refuse the options that measurement errors cannot go with."""
    if not options.measurement_error:
        return
    if not options.method.allows_for_averaging:
        raise ValueError("measurement_error needs method='means' or method='likelihood'")
    if options.state_noise:
        raise ValueError("measurement_error cannot be combined with noise='state'")
    if len(options.measurement_error) > MAX_VARIABLES:
        raise ValueError(f"measurement_error is for at most {MAX_VARIABLES} variables")
