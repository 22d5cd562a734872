"""List the layouts that a table can have. The first recogniser that knows a table reads it."""

import xarray as xr

from . import columns, grids, months, time_columns
from .table import LINE, SEASONAL_MEANS, Table
from .time_columns import TimeAxis

GRIDS = (
    grids.two_years_in_each_row,
    grids.year_in_each_row,
    grids.year_in_each_column,
    grids.year_in_each_row_without_header,
)
"""Recognisers of one series in a grid of years and months. These are tried first."""

TIME_AXES = (
    time_columns.written_dates,
    time_columns.elapsed_time,
    time_columns.ages,
    time_columns.year_and_day,
    time_columns.year_and_month,
)
"""Recognisers of the time in a table that has one row for each time."""


def read(table: Table) -> xr.Dataset:
    """Return the series of a table, sorted in time. A time that occurs twice is an error."""
    data = _read_grid(table)
    if data is None:
        table.require_even_rows(table.numeric_width)
        data = columns.read_series(table, _read_time_axis(table))
    time = data.indexes["time"]
    if time.has_duplicates:
        position = int(time.duplicated().argmax())
        raise ValueError(f"line {data[LINE].values[position]}: duplicate time {time[position]}")
    if _has_overlapping_seasons(table):
        for series in data.values():
            series.attrs[SEASONAL_MEANS] = 3
    return data.drop_vars([LINE]).sortby("time")


def _has_overlapping_seasons(table: Table) -> bool:
    """Return whether the headings or a column name all twelve seasons of three months."""
    column = table.first_matching_column(months.spans_three_months)
    labels = table.names if column is None else table.column(column)
    return len({label for label in labels if months.spans_three_months(label)}) >= 12


def _read_grid(table: Table) -> xr.Dataset | None:
    """Return the series of a grid of years and months, or None if the table is no such grid."""
    for recognise in GRIDS:
        data = recognise(table)
        if data is not None:
            return data
    return None


def _read_time_axis(table: Table) -> TimeAxis:
    """Return the time of each row. If no recogniser knows it, read it as one column of numbers."""
    for recognise in TIME_AXES:
        time = recognise(table)
        if time is not None:
            return time
    return time_columns.numeric_time(table)
