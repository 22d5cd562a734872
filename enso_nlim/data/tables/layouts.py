"""The layouts that a table can have. The first recogniser that knows a table reads it."""

import xarray as xr

from . import across, columns, down
from .table import LINE, Table

GRIDS = (
    across.two_years_a_row,
    across.a_year_a_row,
    across.a_year_a_column,
    across.a_bare_year_a_row,
)
CLOCKS = (
    down.written_dates,
    down.elapsed_time,
    down.ages,
    down.year_and_day,
    down.year_and_month,
    down.counted_time,
)


def read(table: Table) -> xr.Dataset:
    """The table's series, sorted in time."""
    data = next((found for grid in GRIDS if (found := grid(table)) is not None), None)
    if data is None:
        table.require_even_rows(table.numeric_width)
        data = columns.series(table, next(filter(None, (clock(table) for clock in CLOCKS))))
    index = data.indexes["time"]
    if index.has_duplicates:
        at = int(index.duplicated().argmax())
        raise ValueError(f"line {data[LINE].values[at]}: duplicate time {index[at]}")
    return data.drop_vars([LINE]).sortby("time")
