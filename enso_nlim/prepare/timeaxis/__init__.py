"""The one owner of when a sample is: its number, the interval that it covers, and its season.

- `axis`: the `TimeAxis`, and the alignment of two of them.
- `reading`: the axis of a time coordinate, or of one stamp.
- `dating`: the date for which each value of a series or a forecast holds.
- `dates`, `sorting` and `units`: new dates, the order of stamps, and units of time.
"""

from .axis import TimeAxis, new_year_of_dates
from .dates import make_dates, parse_date
from .reading import axis_from, read_axis
from .sorting import sort_by_time
from .units import PER_YEAR, UNNAMED, convert_duration, days_per_year, unit_name, whole_months

__all__ = [
    "PER_YEAR",
    "UNNAMED",
    "TimeAxis",
    "axis_from",
    "convert_duration",
    "days_per_year",
    "make_dates",
    "new_year_of_dates",
    "parse_date",
    "read_axis",
    "sort_by_time",
    "unit_name",
    "whole_months",
]
