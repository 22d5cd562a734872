"""Finding missing values: those that a file declares, and the usual codes that it does not.

A *code* is a number that stands for a missing value and could also be data, such as -999. A
*fill value* is so large, such as 1e20, that it can hardly be anything else.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import warn

_ORDINARY_LIMIT = 1e19
"""No fill value is smaller than this in magnitude."""

_USUAL_FILL_VALUES = (1e20, -1e20, 9.999e20)

_ALWAYS_FILL_ABOVE = 1e29
"""Any larger magnitude is a fill value, such as NetCDF's 9.97e36. Heat contents reach 1e24."""

_SMALLEST_FILL_IN_TABLES = 9.9e19
"""This is 1e20, with room for rounding."""

_FILL_TO_DATA_RATIO = 1e6
"""A fill value in a table is at least this many times the smallest value, unlike a heat content."""

_FEWEST_VALUES_FOR_SMALL_CODES = 12
"""A code such as -9.9 may well be data, so it takes this many other values to tell."""

_MOST_CODES = 3
"""Land, ice and gaps may each have a code. More distinct values than that may be data."""

_MOST_VALUES_TO_COMPARE = 100_000
"""Only so many values outside a valid range are searched for distinct ones, to save time."""

_RANGE_TOLERANCE = 1e-6
"""The share of a valid range's limit by which a value may pass it, to allow for rounding."""

_SMALLEST_GAP_TO_CODES = 0.05
"""Values that pass a limit by less than this share of the data's range continue the data."""

_CODE_ATTRIBUTES = ("missing_value", "_FillValue", "FillValue", "fill_value", "missing")


def _runs_of_nines() -> list[float]:
    """Return the numbers made of two or more nines, from ±9.9 to ±999999.9999."""
    codes = []
    for digits in range(1, 7):
        for decimals in range(5):
            if digits + decimals > 1:
                magnitude = float("9" * digits + "." + "9" * decimals)
                codes += [-magnitude, magnitude]
    return codes


_NINES = _runs_of_nines()

_CODES_IN_FIELDS = [
    *(code for code in _NINES if abs(code) > 99),
    *(-99, -1e3, -9.99e8, -1e10),
    *(-32767, -32768, 32767),  # The ends of the range of 16-bit integers.
    *(-327.67, -327.68),  # The same, unpacked with a scale factor of 0.01.
]
_SMALLEST_CODE_IN_FIELDS = min(abs(code) for code in _CODES_IN_FIELDS)


def matches_codes(values: np.ndarray, codes: Sequence[float]) -> np.ndarray:
    """Return where `values` equal one of `codes`.

    They are compared in single precision, because either may once have been stored in it.
    """
    with np.errstate(over="ignore"):
        return np.isin(values.astype(np.float32), np.array(codes, np.float32))


def mask_codes_in_column(
    values: np.ndarray, declared: Sequence[float]
) -> tuple[np.ndarray, list[float]]:
    """Return a column of a table with NaN for its missing values, and the codes that were found.

    Missing are the `declared` codes, fill values, and runs of nines that lie far from the other
    values.
    """
    magnitude = np.abs(values)
    smallest = np.nanmin(magnitude, initial=_ORDINARY_LIMIT)
    is_fill = magnitude >= max(_SMALLEST_FILL_IN_TABLES, _FILL_TO_DATA_RATIO * smallest)
    is_missing = matches_codes(values, declared) | is_fill

    is_nines = matches_codes(values, _NINES) & ~is_missing
    others = values[~(is_missing | is_nines | np.isnan(values))]
    for nines in np.unique(values[is_nines]):
        if _nines_are_a_code(nines, others):
            is_missing |= values == nines
    return np.where(is_missing, np.nan, values), np.unique(values[is_missing]).tolist()


def _nines_are_a_code(nines: float, others: np.ndarray) -> bool:
    """Return whether a run of nines lies too far from a column's other values to be data.

    It is a code if it is at least 999 in magnitude, and no other value is within half of that
    magnitude. It is also a code if it lies outside the range of the others by over half of that
    range. For nines under 99 in magnitude, this second rule needs enough other values.
    """
    magnitude = abs(nines)
    if len(others) == 0:
        return magnitude >= 99
    has_neighbour = (np.abs(others - nines) < magnitude / 2).any()
    if magnitude >= 999 and not has_neighbour:
        return True
    if magnitude < 99 and len(others) < _FEWEST_VALUES_FOR_SMALL_CODES:
        return False
    margin = np.ptp(others) / 2
    return not others.min() - margin <= nines <= others.max() + margin


def mask_missing(values: np.ndarray, name: str) -> np.ndarray:
    """Return `values` with NaN for fill values, and for codes that no attribute declares.

    An undeclared code gets a warning, which calls the data `name`. If nothing is missing, the
    array is not copied.
    """
    values = np.asarray(values)
    flat = values.reshape(-1)
    if _range_rules_out_missing(flat):
        return values
    is_code = is_undeclared_code(flat)
    if is_code.any():
        warn(f"{name} holds {flat[is_code][0]:g}, which was taken to mean a missing value")
    is_missing = is_code | _is_fill_value(flat)
    if not is_missing.any():
        return values
    return np.where(is_missing.reshape(values.shape), np.nan, values)


def _range_rules_out_missing(values: np.ndarray) -> bool:
    """Return whether no code or fill value lies within the values' range. This test is quick."""
    if not values.size:
        return True
    low = float(np.fmin.reduce(values))  # Unlike min, fmin passes over NaN.
    high = float(np.fmax.reduce(values))
    if max(-low, high) > _ORDINARY_LIMIT:
        return False
    margin = _RANGE_TOLERANCE * max(-low, high)
    return not any(low - margin <= code <= high + margin for code in _CODES_IN_FIELDS)


def is_undeclared_code(values: np.ndarray) -> np.ndarray:
    """Return where the data hold a usual code, such as -999, far beyond all their other values.

    A negative code must be below twice the lowest other value, and a positive code must be above
    twice the largest other magnitude. The two rules differ because depths and kelvins are far
    from zero too, but never negative.
    """
    magnitude = np.abs(values)
    is_code = magnitude >= _SMALLEST_CODE_IN_FIELDS  # This quick test rules out most values.
    if is_code.any():
        is_code[is_code] = matches_codes(values[is_code], _CODES_IN_FIELDS)
    if not is_code.any():
        return is_code

    others = values[(magnitude < _ORDINARY_LIMIT) & ~is_code]
    largest_magnitude = np.abs(others).max(initial=0)
    is_far = values < 2 * others.min(initial=0)
    if largest_magnitude > 0:  # Without a scale to compare with, a positive code may be data.
        is_far |= values > 2 * largest_magnitude
    return is_code & is_far


def _is_fill_value(values: np.ndarray) -> np.ndarray:
    """Return where the values are usual fill values, or finite but too large to be data."""
    is_fill = np.abs(values) > _ORDINARY_LIMIT
    if is_fill.any():
        large = values[is_fill]
        is_usual = matches_codes(large, _USUAL_FILL_VALUES)
        is_fill[is_fill] = is_usual | (np.abs(large) > _ALWAYS_FILL_ABOVE)
    return is_fill & np.isfinite(values)


def declared_missing(
    stored: np.ndarray, unpacked: np.ndarray, attrs: Mapping[Any, Any]
) -> np.ndarray:
    """Return where a variable is missing by the rules of CF and NetCDF.

    This includes what xarray does not mask: NetCDF's default fill value, codes in attributes of
    the wrong name or type, and values outside the valid range. `stored` holds the numbers in the
    file, and `unpacked` holds them after the scale factor and the offset have been applied.
    """
    from netCDF4 import default_fillvals

    is_missing = np.zeros(stored.shape, bool)
    if "_FillValue" not in attrs and stored.dtype.itemsize > 1:
        type_code = stored.dtype.str[1:]  # Such as "f4", without the byte order.
        is_missing |= stored == default_fillvals[type_code]
    for name in _CODE_ATTRIBUTES:
        codes = _attribute_as_numbers(attrs.get(name, ()))
        if codes.size == 0 or not np.isfinite(codes).all():
            continue
        if stored.dtype.kind == "f":  # The attribute may be text, or of another precision.
            is_missing |= matches_codes(stored, codes.tolist())
        else:
            is_missing |= np.isin(stored, codes)
    return is_missing | _outside_valid_range(stored, unpacked, attrs)


def _attribute_as_numbers(attribute: Any) -> np.ndarray:
    """Return the numbers in an attribute, which may be text. The result is empty if it has none."""
    if isinstance(attribute, str):
        attribute = attribute.replace(",", " ").split()
    try:
        return np.array(attribute, dtype=float).ravel()
    except (TypeError, ValueError):
        return np.empty(0)


def _outside_valid_range(
    stored: np.ndarray, unpacked: np.ndarray, attrs: Mapping[Any, Any]
) -> np.ndarray:
    """Return where a variable lies outside its valid_range, valid_min or valid_max.

    CF wants the limits in the units of the stored values. But limits that are floats, on stored
    integers, are usually in the units of the unpacked values, and are first tried as such.
    """
    limits = _valid_limits(attrs)
    if limits is None:
        return np.zeros(stored.shape, bool)

    has_float_limits = stored.dtype.kind != "f" and any(
        np.asarray(value).dtype.kind == "f"
        for name, value in attrs.items()
        if str(name).startswith("valid_")
    )
    is_unsigned = str(attrs.get("_Unsigned")).lower() == "true"
    compared = unpacked if has_float_limits or is_unsigned else stored
    is_present = ~np.isnan(unpacked)
    is_outside = _outside_limits(compared, limits) & is_present

    if has_float_limits:
        # If the limits reject most unpacked values and few stored ones, they follow CF after all.
        is_outside_as_stored = _outside_limits(stored, limits) & is_present
        half = is_present.sum() / 2
        if is_outside.sum() > half and is_outside_as_stored.sum() < half:
            return is_outside_as_stored

    if _range_is_outdated(compared[is_outside], unpacked, is_present & ~is_outside, limits):
        warn(f"ordinary values lie outside the valid_range {limits.tolist()}, so it was ignored")
        return np.zeros(stored.shape, bool)
    return is_outside


def _valid_limits(attrs: Mapping[Any, Any]) -> np.ndarray | None:
    """Return the lowest and the highest valid value, or None if no usable range is declared."""
    separate_limits = [attrs.get("valid_min", -np.inf), attrs.get("valid_max", np.inf)]
    limits = _attribute_as_numbers(attrs.get("valid_range", separate_limits))
    if limits.size == 2 and limits[0] < limits[1] and np.isfinite(limits).any():
        return limits
    return None


def _outside_limits(values: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """Return where the values pass either limit by more than a rounding error."""
    low, high = limits
    is_too_low = values < low - _RANGE_TOLERANCE * abs(low)
    is_too_high = values > high + _RANGE_TOLERANCE * abs(high)
    return is_too_low | is_too_high


def _range_is_outdated(
    outside: np.ndarray, unpacked: np.ndarray, is_valid: np.ndarray, limits: np.ndarray
) -> bool:
    """Return whether the values `outside` a valid range are data and not codes.

    An earlier step can leave a range behind: anomalies inherit that of the temperatures, for
    example. Then many distinct values lie outside it, and they either outnumber the valid values
    or run smoothly past a limit.
    """
    distinct = np.unique(outside[:_MOST_VALUES_TO_COMPARE])
    if len(distinct) <= _MOST_CODES:
        return False
    valid = unpacked[is_valid]
    if outside.size > valid.size:
        return True
    gap_to_limit = np.abs(distinct[:, None] - limits).min()
    return bool(gap_to_limit < _SMALLEST_GAP_TO_CODES * np.ptp(valid))
