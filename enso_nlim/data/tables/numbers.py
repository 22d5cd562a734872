"""From cells to numbers."""

import re
from collections.abc import Iterable

import numpy as np

_NUMBER = re.compile(
    r"[-+−–]?(?:\d{1,3}(?:[ ,.'’]\d{3})+(?:[.,]\d*)?|\d+(?:[.,]\d*)?|[.,]\d+)(?:[eEdD][-+−]?\d+)?"
    r"[*†‡]{0,3}"  # A footnote's mark.
)
_GROUPED = {
    mark: re.compile(rf"[-+−–]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+(?:[{other}]\d*)?")
    for mark, other in (",.", ".,")
}
_BLANK = re.compile(r"(?i)|-?nan|#?n/?a|null|none|missing|m|n\.[ad]\.?|nd|<na>|[-–—.?_]+|\*+")
_PLAIN = str.maketrans({"−": "-", "–": "-", "d": "e", "D": "e"} | dict.fromkeys(" '’*†‡"))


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
