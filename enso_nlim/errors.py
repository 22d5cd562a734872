"""The package's warning and errors, and the checks of simple arguments."""

import inspect
import math
import numbers
import os
import sys
import warnings
from collections.abc import Collection, Sized
from contextlib import suppress
from typing import Any

import numpy as np

from . import limits

_PACKAGE = os.path.dirname(__file__) + os.sep


class NlimWarning(UserWarning):
    """A result was repaired, or needs care before it is trusted."""


class DivergenceError(RuntimeError):
    """A simulation grew without bound, or a model has no stationary state."""


class DownloadError(OSError):
    """Data could not be fetched, for the reason and with the remedy that the message gives."""


class SelectionError(KeyError, IndexError, ValueError):
    """A label or a position is not there. Callers may expect any of xarray's errors for that."""

    def __str__(self) -> str:
        return str(self.args[0])  # A KeyError would put the message in quotes.


def warn(message: str) -> None:
    """Give an NlimWarning that points at the user's own line, the first outside the package.

    On a worker of a dask cluster, the warning is sent to the clients.
    """
    distributed = sys.modules.get("distributed")
    if distributed is not None:
        with suppress(ValueError):  # get_worker raises this outside a worker.
            distributed.get_worker()
            distributed.warn(message, NlimWarning)
            return
    frame = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
        level += 1
    warnings.warn(message, NlimWarning, stacklevel=level)


def whole_number(name: str, value: Any, least: int = 1, most: int | None = None) -> int:
    """Return the argument `name` as an int, if it is an integer from `least` to `most`.

    By default, `most` is the entry for `name` in `limits.LARGEST_COUNT`.
    """
    if getattr(value, "shape", None) == ():
        value = value.item()
    is_integer = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not is_integer or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}")
    limits.require_count(name, int(value), most)
    return int(value)


def positive_number(name: str, value: Any, *, zero: bool = False) -> float:
    """Return the argument `name` as a float, if it is finite and positive, or an allowed `zero`."""
    number = math.nan
    if not isinstance(value, bool | str):
        with suppress(TypeError, ValueError, OverflowError):
            number = float(value)
    in_range = number >= 0 if zero else number > 0
    if not (in_range and math.isfinite(number)):
        bound = "zero or positive" if zero else "positive"
        raise ValueError(f"{name} must be a finite, {bound} number, not {value!r}")
    limits.require_duration_in_range(name, number)
    return number


def as_list(name: str, values: Any) -> list[Any]:
    """Return the argument `name`, which is one value or several, as a list that is not empty."""
    if hasattr(values, "__array__"):
        values = np.asarray(values)
    is_single = isinstance(values, str) or not np.iterable(values)
    if not is_single and isinstance(values, Sized):
        limits.require_count(f"the length of {name}", len(values), limits.LONGEST_LIST)
    listed = [values] if is_single else list(values)
    if not listed:
        raise ValueError(f"{name} is empty: give at least one value")
    return [_as_python_scalar(value) for value in listed]


def _as_python_scalar(value: Any) -> Any:
    is_numpy_scalar = isinstance(value, np.generic | np.ndarray) and value.ndim == 0
    return value.item() if is_numpy_scalar else value


def one_of(name: str, value: Any, choices: Collection[Any]) -> Any:
    """Return the argument `name`, if it is among `choices`."""
    if np.ndim(value) or value not in list(choices):
        listed = ", ".join(repr(choice) for choice in choices)
        raise ValueError(f"unknown {name} {value!r}: choose from {listed}")
    return value
