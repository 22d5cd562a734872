"""From a text file to a Dataset: its tables, their names and their missing values."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

from . import layouts, numbers, stamps, text
from .layouts import Block, Table

MAX_TABLES, MAX_COLUMNS = 200, 2000
_DECLARED = re.compile(
    r"(?i)(?:missing|undef|fill)[a-z_ ]{0,20}[:= ]+(-?\d+\.?\d*(?:e[-+]?\d+)?)(?![-/\d.])"
)


def _blocks(rows: list[text.Row]) -> tuple[list[Block], list[float]]:
    """The blocks of data, and the codes that the text declares for missing values."""
    blocks, codes = [Block()], []
    for row, following in zip(rows, [*rows[1:], None], strict=True):
        filled = [cell for cell in row.cells if cell]
        years = len(filled) == 2 and all(re.fullmatch(r"\d{4}", cell) for cell in filled)
        if years and not blocks[-1].rows and following and len(following.cells) >= 13:
            continue  # PSL's first line is the range of years.
        coded = re.fullmatch(r"-?9[9.,]*0*", filled[0]) and len(filled) == 1 and blocks[-1].rows
        if row.is_data and not coded:
            blocks[-1].rows.append(row)
            continue
        found = [filled[0].replace(",", ".")] if coded else _DECLARED.findall(" ".join(filled))
        codes += [float(code) for code in found if coded or re.match("-|9|.*e", code)]
        if blocks[-1].rows:
            blocks.append(Block())
        blocks[-1].above.append(row)
    blocks = [block for block in blocks if block.rows]
    # A lone line of numbers in a title or a footer is no table.
    widest = max(blocks, key=lambda block: len(block.rows), default=None)
    width = len(widest.rows[0].cells) if widest else 0
    return [b for b in blocks if len(b.rows) > 1 or len(b.rows[0].cells) == width], codes


def _continues(last: Table, table: Table) -> bool:
    """Whether only a note or a repeated header lies between two blocks."""
    renamed = table.names != last.names and any(map(stamps.role, table.names))
    if table.width != last.width or renamed:
        return False
    first, size = table.block.rows[0].cells, 1 if last.grid_months() else 2
    if stamps.is_date(first[0]) or not (len(first[0]) <= 4 and first[0].isalnum()):
        size = 1
    return first[:size] not in (row.cells[:size] for row in last.block.rows)


def _tables(
    blocks: list[Block], separator: str, decimal: str, dayfirst: bool | None
) -> list[Table]:
    tables: list[Table] = []
    for block in blocks:
        table = Table(block, separator == " ", decimal, dayfirst)
        if tables and _continues(tables[-1], table):
            if broken := [row for row in block.above if re.match(r"\d", row.cells[0])]:
                raise ValueError(f"line {broken[0].line} cannot be read as a row of the table")
            last = tables.pop().block
            table = replace(table, block=Block(last.above, last.rows + block.rows))
        tables.append(table)
    return tables


def _slug(title: str) -> str:
    return "_".join(re.findall(r"\w+", title.lower()))[:60]


def read(
    path: Path,
    encoding: str | None,
    decimal: str | None,
    dayfirst: bool | None,
    missing: Sequence[float],
) -> xr.Dataset:
    rows, separator = text.rows(text.read(path, encoding))
    blocks, codes = _blocks(rows) if rows else ([], [])
    if not blocks:
        raise ValueError("it holds no table of dates and numbers")
    if len(blocks) > MAX_TABLES or max(len(row.cells) for row in rows) > MAX_COLUMNS:
        raise ValueError(f"the limits are {MAX_TABLES} tables and {MAX_COLUMNS} columns")
    cells = (cell for block in blocks for row in block.rows for cell in row.cells)
    tables = _tables(blocks, separator, decimal or numbers.decimal_mark(cells, separator), dayfirst)
    parts = [_sorted(table) for table in tables]
    out: dict[str, xr.DataArray] = {}
    for table, part in zip(tables, parts, strict=True):
        for name, series in part.items():
            label = str(name) or path.name.split(".")[0] or "index"
            if sum(name in other for other in parts) > 1 and _slug(table.title):
                label += f"_{_slug(table.title)}"
            values, found = numbers.without_codes(series.values, [*codes, *missing])
            attrs = {"missing_codes": found} if found else {}
            out[layouts.unique(label, list(out))] = series.copy(data=values).assign_attrs(attrs)
    return xr.Dataset(dict(zip(out, xr.align(*out.values(), join="outer"), strict=True)))


def _sorted(table: Table) -> xr.Dataset:
    data = table.series()
    index = data.indexes["time"]
    if index.has_duplicates:
        at = int(np.argmax(index.duplicated()))
        line = table.lines[at * len(table.lines) // len(index)]
        raise ValueError(f"line {line}: duplicate time {index[at]}")
    return data.sortby("time")
