"""The paper's preprocessing as functions: all of it in one call, or one step at a time."""

from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

from ...data import cf_time
from ...data.times import Data
from ...errors import whole_number
from .. import history
from ..state import series_names
from ..timeaxis import sort_by_time
from .preprocessor import Preprocessor

_NO_STEPS: dict[str, Any] = {
    "detrend": None,
    "anomalies": False,
    "zscore": False,
    "smooth": None,
    "rescale": False,
}
"""The options with which `preprocess` does nothing."""


def preprocess(
    data: xr.DataArray | xr.Dataset,
    *,
    detrend: int | None = 1,
    anomalies: bool = True,
    base: Any = None,
    zscore: bool = True,
    smooth: int | None = 3,
    center: bool = True,
    rescale: bool = True,
    eofs: float | Mapping[str, float] | None = None,
    pool: str | Sequence[str] | None = None,
    time_dim: str | None = None,
) -> xr.DataArray:
    """Detrend, standardise by calendar month, smooth and rescale, as in Lien and Ando (2025).

    The steps run in that order. Missing values stay missing. Series on dask stay lazy, but the
    scores of EOFs are computed at once.

    Parameters
    ----------
    data : xarray.DataArray or xarray.Dataset
        Series in any calendar. Data finer than months get a smooth annual cycle of four harmonics
        in place of monthly means, and need ``smooth=None``. With `eofs` these are fields, which
        may be a dict of DataArrays if their grids differ.
    detrend : int or None, default 1
        The degree of the polynomial trend to remove, or None to keep the trend.
    anomalies : bool, default True
        Whether to remove the mean of each calendar month. `zscore` implies this.
    base : (int, int) or slice, optional
        The first and the last year of the climatology. By default it is the whole record.
    zscore : bool, default True
        Whether to divide by the standard deviation of each calendar month as well.
    smooth : int or None, default 3
        The number of months in the running mean, or None for no running mean.
    center : bool, default True
        Whether to centre the running mean. A centred mean looks ahead, so for forecasts make it
        trail or leave it out.
    rescale : bool, default True
        Whether to end by giving each series mean 0 and variance 1. With `eofs` this has no
        effect: each field as a whole is always given a variance of 1.
    eofs : int, float or dict, optional
        Turn fields into the scores of this many joint empirical orthogonal functions (EOFs). A
        number between 0 and 1 keeps enough of them for that share of the variance. A dict gives
        each field that it names EOFs of its own.
    pool : str or list of str, optional
        Dimensions, such as an ensemble's "member", over which one trend, one climatology and one
        set of EOFs are learned. By default each series has its own.
    time_dim : str, optional
        The time dimension, if it cannot be recognised.

    Returns
    -------
    xarray.DataArray
        The preprocessed series, with the variables of a Dataset along ``variable``. With `zscore`
        or `rescale` they have the unit "1", and otherwise they keep their units. With `eofs`, these
        are the scores along (time, variable). ``attrs["preprocessing"]`` lists the steps.

    Raises
    ------
    ValueError
        If the base period lacks a calendar month that the data have, or if a variable that is to
        be scaled is constant. In a field, an ensemble or lazy data, such a series becomes NaN
        instead, with a warning.

    See Also
    --------
    Preprocessor : Keep the learned steps, to apply them to other years or to undo them.

    References
    ----------
    Lien, J. and Ando, H. (2025). Beyond Gaussian assumptions: A nonlinear generalization of
    linear inverse modeling. arXiv:2503.24234.

    Hannachi, A., Jolliffe, I. T. and Stephenson, D. B. (2007). Empirical orthogonal functions
    and related techniques in atmospheric science: A review. International Journal of
    Climatology, 27, 1119-1152.

    Examples
    --------
    >>> x = en.preprocess(en.datasets.oras5_indices())
    >>> x.dims, x.std("time").round(6).values
    (('time', 'variable'), array([1., 1.]))
    """
    steps = Preprocessor.learn(
        data,
        detrend=detrend,
        anomalies=anomalies,
        base=base,
        zscore=zscore,
        smooth=smooth,
        center=center,
        rescale=rescale,
        eofs=eofs,
        pool=pool,
        time_dim=time_dim,
    )
    return steps.apply(data, time_dim=time_dim)


def _apply_one_step(data: Data, time_dim: str | None, **step_options: Any) -> Data:
    """Run `preprocess` with only the step that the options turn on, and keep the type of `data`.

    In a Dataset, each numeric variable along time is processed alone, and the others are kept.
    """
    if not isinstance(data, xr.Dataset):
        options = _NO_STEPS | step_options
        return preprocess(data, time_dim=time_dim, **options)
    dim = cf_time.time_dimension(data, time_dim)
    data = sort_by_time(data, dim)
    names = series_names(data, dim)
    processed = {
        name: _apply_one_step(series, dim, **step_options)
        for name, series in history.each_series(data, names).items()
    }
    return history.with_summary(data.assign(processed), data.attrs, names)


def detrend(data: Data, *, degree: int = 1, time_dim: str | None = None) -> Data:
    """Remove the least-squares polynomial in time from each series, and with it the mean.

    Parameters
    ----------
    data : xarray.DataArray or xarray.Dataset
        The series. Missing values do not count in the fit, and stay missing.
    degree : int, default 1
        The degree of the polynomial. A degree of 0 removes only the mean.
    time_dim : str, optional
        The time dimension, if it cannot be recognised.

    Returns
    -------
    xarray.DataArray or xarray.Dataset
        The residuals, with the type, the dimensions and the units of `data`. They are lazy on dask.

    See Also
    --------
    preprocess : All the steps in one call.

    Examples
    --------
    >>> line = xr.DataArray([1.0, 3.0, 5.0, 7.0], dims="time")
    >>> bool(np.allclose(en.detrend(line), 0))
    True
    """
    return _apply_one_step(data, time_dim, detrend=whole_number("degree", degree, 0))


def anomalies(data: Data, *, base: Any = None, time_dim: str | None = None) -> Data:
    """Remove the mean of each calendar month from each series.

    From data finer than months, a smooth annual cycle of four harmonics is removed instead.

    Parameters
    ----------
    data : xarray.DataArray or xarray.Dataset
        The series, with dates in any calendar or with decimal years.
    base : (int, int) or slice, optional
        The first and the last year of the climatology. By default it is the whole record.
    time_dim : str, optional
        The time dimension, if it cannot be recognised.

    Returns
    -------
    xarray.DataArray or xarray.Dataset
        The anomalies, with the type, the dimensions and the units of `data`. They are lazy on dask.

    Raises
    ------
    ValueError
        If the base period lacks a calendar month that the data have.

    Warns
    -----
    NlimWarning
        If the data cover only part of the base period.

    See Also
    --------
    zscore : Divide by the standard deviation of each calendar month as well.

    Examples
    --------
    >>> en.anomalies(en.datasets.oras5_indices(), base=(1991, 2020)).attrs["preprocessing"]
    'anomalies(base=(1991, 2020))'
    """
    return _apply_one_step(data, time_dim, anomalies=True, base=base)


def zscore(data: Data, *, base: Any = None, time_dim: str | None = None) -> Data:
    """Give each calendar month of each series mean 0 and standard deviation 1.

    The variance is the mean square of the anomalies, so it divides by N and not by N − 1. For data
    finer than months, the mean and the variance are smooth annual cycles of four harmonics.

    Parameters
    ----------
    data : xarray.DataArray or xarray.Dataset
        The series, with dates in any calendar or with decimal years.
    base : (int, int) or slice, optional
        The first and the last year of the climatology. By default it is the whole record.
    time_dim : str, optional
        The time dimension, if it cannot be recognised.

    Returns
    -------
    xarray.DataArray or xarray.Dataset
        The z-scores, with the type and the dimensions of `data` and the unit "1". They are lazy on
        dask.

    Raises
    ------
    ValueError
        If the base period lacks a calendar month that the data have, or if a variable is constant
        in a calendar month. In a field, an ensemble or lazy data, such a series becomes NaN in that
        month instead, with a warning.

    See Also
    --------
    anomalies : Remove only the mean of each calendar month.

    References
    ----------
    Lien, J. and Ando, H. (2025). Beyond Gaussian assumptions: A nonlinear generalization of
    linear inverse modeling. arXiv:2503.24234.

    Examples
    --------
    >>> z = en.zscore(en.datasets.oras5_indices().sst)
    >>> round(float(z[::12].std()), 6)
    1.0
    """
    return _apply_one_step(data, time_dim, zscore=True, base=base)


def running_mean(
    data: Data, *, months: int = 3, center: bool = True, time_dim: str | None = None
) -> Data:
    """Average monthly data over a running window.

    The window holds fewer values at the ends of the record and beside gaps, so the result is as
    long as the data.

    Parameters
    ----------
    data : xarray.DataArray or xarray.Dataset
        Monthly series. Missing values stay missing.
    months : int, default 3
        The length of the window. It must be odd if the window is centred.
    center : bool, default True
        Whether to centre the window on each month. If not, it ends at each month.
    time_dim : str, optional
        The time dimension, if it cannot be recognised.

    Returns
    -------
    xarray.DataArray or xarray.Dataset
        The means, with the type, the dimensions and the units of `data`. They are lazy on dask.

    Raises
    ------
    ValueError
        If the data are not monthly, or if a centred window has an even number of months.

    See Also
    --------
    preprocess : All the steps in one call.

    Examples
    --------
    >>> time = xr.date_range("2000", periods=4, freq="MS")
    >>> en.running_mean(xr.DataArray([0, 3, 6, 0], coords={"time": time})).values
    array([1.5, 3. , 3. , 3. ])
    """
    return _apply_one_step(data, time_dim, smooth=whole_number("months", months), center=center)


def rescale(data: Data, *, time_dim: str | None = None) -> Data:
    """Give each series mean 0 and variance 1 over the whole record.

    Parameters
    ----------
    data : xarray.DataArray or xarray.Dataset
        The series. Missing values do not count, and stay missing.
    time_dim : str, optional
        The time dimension, if it cannot be recognised.

    Returns
    -------
    xarray.DataArray or xarray.Dataset
        The rescaled series, with the type and the dimensions of `data` and the unit "1". They are
        lazy on dask.

    Raises
    ------
    ValueError
        If a variable is constant. In a field, an ensemble or lazy data, such a series becomes NaN
        instead, with a warning.

    See Also
    --------
    zscore : Standardise each calendar month separately.

    Examples
    --------
    >>> en.rescale(xr.DataArray([10.0, 14.0], dims="time")).values
    array([-1.,  1.])
    """
    return _apply_one_step(data, time_dim, rescale=True)
