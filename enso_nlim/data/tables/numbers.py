"""From cells to numbers: decimal marks, and the codes for missing values."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

_NUMBER = re.compile(
    r"[-+−–]?(?:\d{1,3}(?:[ ,.'’]\d{3})+(?:[.,]\d*)?|\d+(?:[.,]\d*)?|[.,]\d+)(?:[eEdD][-+−]?\d+)?"
)
_GROUPED = {
    mark: re.compile(rf"[-+−–]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+(?:[{other}]\d*)?")
    for mark, other in (",.", ".,")
}
_BLANK = re.compile(r"(?i)|-?nan|#?n/?a|null|none|missing|[-–—.?_]+|\*+")
_PLAIN = str.maketrans({"−": "-", "–": "-", "d": "e", "D": "e", " ": None, "'": None, "’": None})
_CODES = [
    sign * float("9" * a + "." + "9" * b)
    for sign in (-1, 1)
    for a in range(1, 7)
    for b in range(5)
    if a + b > 1
]


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def is_blank(cell: str) -> bool:
    return bool(_BLANK.fullmatch(cell))


def decimal_mark(cells: Iterable[str], separator: str) -> str:
    """The mark that the cells prove, or else the one that the separator implies."""
    marked: dict[str, list[str]] = {".": [], ",": []}
    for cell in filter(is_number, cells):
        for mark, found in marked.items():
            found += [cell] * (mark in cell)
    proof = {
        m: next((c for c in found if not _GROUPED[m].fullmatch(c)), None)
        for m, found in marked.items()
    }
    if proof["."] and proof[","]:
        raise ValueError(f"it mixes decimal points and commas, as in {proof['.']} and {proof[',']}")
    if proof["."] or not marked[","]:
        return "."
    if proof[","] or separator == ";":
        return ","
    raise ValueError(
        f"the comma in {marked[','][0]} could mark decimals or thousands: "
        "pass decimal=',' or decimal='.'"
    )


def parse(cell: str, decimal: str) -> float:
    if is_blank(cell):
        return np.nan
    group = "," if decimal == "." else "."
    if not is_number(cell) or (group in cell and not _GROUPED[group].fullmatch(cell)):
        raise ValueError(f"{cell[:40]!r} is not a number")
    return float(cell.replace(group, "").replace(decimal, ".").translate(_PLAIN))


def without_codes(values: np.ndarray, declared: Sequence[float]) -> tuple[np.ndarray, list[float]]:
    """NaN for the declared codes, and for runs of nines that lie far from the other values."""
    known = np.isin(values, declared) | (np.abs(values) >= 9.9e19) & (
        np.abs(values) >= 1e6 * np.nanmin(np.abs(values), initial=1e19)
    )
    suspect = np.isin(values, _CODES) & ~known
    rest = values[~(known | suspect | np.isnan(values))]
    for code in np.unique(values[suspect]):
        far = (
            not len(rest)
            or not rest.min() - np.ptp(rest) / 2 <= code <= rest.max() + np.ptp(rest) / 2
        )
        alone = abs(code) >= 999 and not (np.abs(rest - code) < abs(code) / 2).any()
        if alone or (far and (abs(code) >= 99 or len(rest) >= 12)):
            known |= values == code
    return np.where(known, np.nan, values), np.unique(values[known]).tolist()
