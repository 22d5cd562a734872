"""The public Preprocessor: preprocessing that is learned once, and then applied or undone."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import xarray as xr

from ...data.files import PathLike
from ...data.times import Data
from ...errors import as_list
from . import storage
from .field_learning import learn_fields
from .fields import FieldSteps
from .series import SeriesSteps, StepOptions


@dataclass(frozen=True, eq=False, repr=False)
class Preprocessor:
    """A trend, a climatology, scales and perhaps EOFs, learned from training data.

    It can preprocess other years in the same way as the training data, and return a model's
    results to physical units. Make one with :meth:`Preprocessor.learn` or
    :func:`open_preprocessor`, and do not call the class itself.

    Parameters
    ----------
    _learned : object
        What was learned, in an internal form that those two functions supply.

    See Also
    --------
    preprocess : Learn the steps and apply them to the same data, in one call.

    Examples
    --------
    >>> raw = en.datasets.oras5_indices()
    >>> steps = en.Preprocessor.learn(raw.sel(time=slice("1979", "2001")), smooth=None)
    >>> back = steps.undo(steps.apply(raw))
    >>> bool(np.allclose(back.sel(variable="sst"), raw.sst))
    True
    """

    _learned: SeriesSteps | FieldSteps

    @classmethod
    def learn(
        cls,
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
    ) -> "Preprocessor":
        """Learn the steps of :func:`preprocess` from training data.

        Parameters
        ----------
        data : xarray.DataArray or xarray.Dataset
            The training series, in any calendar. Data finer than months need ``smooth=None``.
            With `eofs` these are fields, which may be a dict of DataArrays if their grids differ.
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
            Dimensions, such as an ensemble's "member", over which one trend, one climatology and
            one set of EOFs are learned. By default each series has its own.
        time_dim : str, optional
            The time dimension, if it cannot be recognised.

        Returns
        -------
        Preprocessor
            The learned steps.

        Raises
        ------
        ValueError
            If the base period lacks a calendar month that the data have, or if a variable that is
            to be scaled is constant. In a field, an ensemble or lazy data, such a series becomes
            NaN instead, with a warning.

        References
        ----------
        Lien, J. and Ando, H. (2025). Beyond Gaussian assumptions: A nonlinear generalization of
        linear inverse modeling. arXiv:2503.24234.

        Hannachi, A., Jolliffe, I. T. and Stephenson, D. B. (2007). Empirical orthogonal functions
        and related techniques in atmospheric science: A review. International Journal of
        Climatology, 27, 1119-1152.

        Examples
        --------
        >>> en.Preprocessor.learn(en.datasets.oras5_indices(), zscore=False, smooth=None)
        Preprocessor: detrend(degree=1); anomalies(base=None); rescale()
        """
        options = StepOptions(
            detrend=detrend,
            anomalies=anomalies,
            base=base,
            zscore=zscore,
            smooth=smooth,
            center=center,
            rescale=rescale,
            pool=tuple(as_list("pool", pool)) if pool else (),
        )
        if eofs is None:
            return cls(SeriesSteps.learn(data, options, time_dim))
        return cls(learn_fields(data, eofs, time_dim, options))

    def apply(
        self, data: xr.DataArray | xr.Dataset, *, time_dim: str | None = None
    ) -> xr.DataArray:
        """Preprocess data of any years with what was learned.

        Outside the training period, the trend is extrapolated.

        Parameters
        ----------
        data : xarray.DataArray or xarray.Dataset
            Some or all of the series that the steps were learned from, in the same units. With
            EOFs, these are all of the fields. They must have the learned cells, in any order.
        time_dim : str, optional
            The time dimension, if it cannot be recognised.

        Returns
        -------
        xarray.DataArray
            The preprocessed series, with the variables of a Dataset along ``variable``. They have
            the unit "1" if the steps scale them, and otherwise keep their units. With EOFs, these
            are the scores along (..., time, variable). ``attrs["preprocessing"]`` lists the steps.

        Raises
        ------
        ValueError
            If the data have other units or another grid than the training data, or a variable for
            which nothing was learned.

        Warns
        -----
        NlimWarning
            If the trend is extrapolated by more than three times the training period, or if holes
            in a field leave its scores uncertain or missing.

        Examples
        --------
        >>> raw = en.datasets.oras5_indices()
        >>> en.Preprocessor.learn(raw.isel(time=slice(240))).apply(raw).dims
        ('time', 'variable')
        """
        return self._learned.apply(data, time_dim=time_dim)

    def undo(self, data: Data, *, to: str | None = None) -> Data:
        """Return a series or a forecast to the original units, with climatology and trend.

        A running mean cannot be undone, so the result stays smoothed. The scores of EOFs become
        lazy maps.

        Parameters
        ----------
        data : xarray.DataArray or xarray.Dataset
            Preprocessed values, such as a model's forecast or simulation. A forecast is dated by
            its ``valid_time``, and a simulation by its ``start``. The scores of EOFs must be a
            DataArray that has all of them along ``variable``.
        to : {"data", "anomalies", "patterns"}, optional
            How much to restore. "data" have both the climatology and the trend. "anomalies" are
            departures from the climatology of the base period, and keep the trend. "patterns" have
            neither, and need no date. The default is "patterns" for a model's modes, components
            and precursors, and "data" for everything else.

        Returns
        -------
        xarray.DataArray or xarray.Dataset
            The values in the units of the training data, with the type and the dimensions of
            `data`. With EOFs, each field's grid takes the place of ``variable``. The maps are then
            a Dataset, unless the training data were a DataArray.

        Raises
        ------
        ValueError
            If the values have no date and a climatology or a trend needs one, if "anomalies"
            are asked for and no climatology was learned, or if scores are those of other EOFs.

        Warns
        -----
        NlimWarning
            If the units of the values show that they have not been through these steps.

        Examples
        --------
        >>> raw = en.datasets.oras5_indices()
        >>> steps = en.Preprocessor.learn(raw, smooth=None)
        >>> x = steps.apply(raw)
        >>> steps.undo(x.nlim.fit("white-lim").forecast(x, leads=6)).variable_units.values.tolist()
        ['degC', 'm']
        """
        return self._learned.undo(data, to=to)

    @property
    def patterns(self) -> xr.Dataset:
        """The EOFs, as the anomalies that go with one unit of each score.

        The Dataset has each field in its own units, along ``variable`` and its grid. Only steps
        that were learned with ``eofs`` have this attribute.
        """
        return self._field_steps("patterns").patterns

    @property
    def explained_variance(self) -> xr.DataArray:
        """Each score's share of the variance of its field in training, along ``variable``.

        The variance is the area mean of that of the preprocessed cells. For joint EOFs it is that
        of all their fields, which count equally. Only steps that were learned with ``eofs`` have
        this attribute.
        """
        return self._field_steps("explained variances").explained_variance

    def _field_steps(self, wanted: str) -> FieldSteps:
        if not isinstance(self._learned, FieldSteps):
            raise AttributeError(f"there are no {wanted}: learn the steps with eofs=")
        return self._learned

    @property
    def fields(self) -> Mapping[str, "LearnedField"]:
        """What was learned from each field, by the field's name.

        An entry has the ``steps`` of the field's cells, each cell's share of the ``area``, and the
        ``variance`` and the ``patterns`` of the anomalies that those steps give. Only steps that
        were learned with ``eofs`` have this attribute. It is for the package's own use.

        :meta private:
        """
        fields = {}
        for name, field in self._field_steps("fields").fields.items():
            steps = Preprocessor(field.steps)
            fields[name] = LearnedField(steps, field.area, field.variance, field.patterns)
        return fields

    def to_netcdf(self, path: PathLike) -> None:
        """Save the learned steps to a NetCDF file.

        The file is written atomically, so a failure leaves no partial file at `path`.

        Parameters
        ----------
        path : str or path-like
            The file to write. An existing file is replaced.

        See Also
        --------
        open_preprocessor : Read the file back.

        Examples
        --------
        >>> en.Preprocessor.learn(en.datasets.oras5_indices(), smooth=None).to_netcdf("steps.nc")
        >>> en.open_preprocessor("steps.nc")
        Preprocessor: detrend(degree=1); zscore(base=None); rescale()
        """
        storage.write(self._learned, path)

    def __repr__(self) -> str:
        return f"Preprocessor: {self._learned.description or 'no steps'}"


@dataclass(frozen=True, eq=False)
class LearnedField:
    """A `field.Field` as users see it, with the steps of its cells as a Preprocessor."""

    steps: Preprocessor
    area: xr.DataArray
    variance: float
    patterns: xr.DataArray


def open_preprocessor(path: PathLike) -> Preprocessor:
    """Read a preprocessor that :meth:`Preprocessor.to_netcdf` saved.

    Parameters
    ----------
    path : str or path-like
        The NetCDF file.

    Returns
    -------
    Preprocessor
        The learned steps, with their EOFs if they have any. They are wholly in memory.

    Raises
    ------
    FileNotFoundError
        If there is no file at `path`.
    ValueError
        If the file holds no preprocessor, is damaged, or has a newer format than this release
        reads.

    Examples
    --------
    >>> raw = en.datasets.oras5_indices()
    >>> en.Preprocessor.learn(raw).to_netcdf("steps.nc")
    >>> en.open_preprocessor("steps.nc").apply(raw).equals(en.preprocess(raw))
    True
    """
    return Preprocessor(storage.read(path))
