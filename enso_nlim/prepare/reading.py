"""Read users' own indices, with the history that their table shows."""

from collections.abc import Sequence

import xarray as xr

from ..data import indices
from ..data.files import PathLike
from ..data.tables.table import SEASONAL_MEANS
from . import history


def read_indices(
    path: PathLike,
    *,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    missing: float | Sequence[float] = (),
    encoding: str | None = None,
) -> xr.Dataset:
    """Read time series from NetCDF, CSV, Excel, or the text tables of NOAA, KNMI and others.

    Monthly data are stamped on the first of the month, and a three-letter season such as DJF is
    dated by its middle month. Overlapping seasons, as in the ONI, are recorded as a centred running
    mean. If the file can be read in more than one way, the error names the option that settles it.

    Parameters
    ----------
    path : str or path-like
        The file to read. A text file may have up to 20 MB.
    dayfirst : bool, optional
        Whether 01/02/1997 is 1 February (True) or 2 January (False). It is needed only where the
        table's dates leave that open.
    decimal : {".", ","}, optional
        The decimal mark, which says how to read 1,234. It is needed only where the table's other
        numbers leave that open.
    missing : float or sequence of float, optional
        More codes for missing values. The codes that the file declares are found without this,
        and so are runs of nines, such as -99.99, that lie far from the other values.
    encoding : str, optional
        The encoding of a text file whose names are in a code page other than the Western one.

    Returns
    -------
    xarray.Dataset
        One variable for each column or NetCDF variable, along ``time``, with NaN for missing
        values. A repeated column name is prefixed with the name of the column before it
        (``NINO3_ANOM``). A table of years by months is named after the file.

    Raises
    ------
    FileNotFoundError
        If there is no file at `path`.
    ValueError
        If the file is damaged or ambiguous, repeats a time, or holds gridded fields.

    See Also
    --------
    open_fields : Open gridded fields.

    Examples
    --------
    >>> with open("oni.txt", "w") as file:
    ...     print("SEAS YR ANOM", "NDJ 1997 2.39", "DJF 1998 2.24", sep="\\n", file=file)
    >>> en.read_indices("oni.txt").ANOM.sel(time="1997-12").item()
    2.39
    """
    data = indices.read_series(
        path, dayfirst=dayfirst, decimal=decimal, missing=missing, encoding=encoding
    )
    for series in data.values():
        window = series.attrs.pop(SEASONAL_MEANS, None)
        if window:
            series.attrs = with_running_mean(series.attrs, window, center=True)
    return data


def with_running_mean(attrs: dict, months: int, center: bool) -> dict:
    """Return the attributes of a published series of running means, whose windows are all whole."""
    means = history.History((history.Smoothed(months, center, short_ends=False),), is_mean=True)
    return history.with_histories(attrs, history.Histories((history.Entry(means),)))
