"""Preprocessing that is learned once, and then applied or undone."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ..data import times
from ..errors import whole
from .state import UNITS, stack, with_units
from .steps import Affine, Smoothing, Trend
from .timeaxis import in_order

_CHUNK_VALUES = 1_000_000
LOOKS_AHEAD = "center=True"
"""In the attribute ``preprocessing``, this marks a series that knows its own future."""


def _series(data: xr.DataArray | xr.Dataset, time_dim: str | None) -> tuple[xr.DataArray, str]:
    if not isinstance(data, xr.DataArray | xr.Dataset):
        raise TypeError(f"expected an xarray DataArray or Dataset, not {type(data).__name__}")
    data, dim = with_units(data), times.time_dimension(data, time_dim)
    array = stack(in_order(data, dim), dim) if isinstance(data, xr.Dataset) else in_order(data, dim)
    if array.chunks is None and np.isinf(array).any():
        first = array.isel(np.isinf(array).argmax(...))  # type: ignore[call-overload]
        name = first["variable"].item() if "variable" in first.coords else array.name
        raise ValueError(
            f"variable {name!r} is infinite at {first[dim].values}; mark missing values with NaN"
        )
    if array.chunks:  # Indices of monthly files come a sample a chunk, and each costs 100 tasks.
        chunks = array.variable.chunksizes
        others = math.prod(max(sizes) for name, sizes in chunks.items() if name != dim)
        if (length := _CHUNK_VALUES // max(others, 1)) > max(chunks[dim]):
            array = array.copy(data=array.variable.chunk({dim: length}).data)
    return array.astype(float, keep_attrs=True), dim


@dataclass(frozen=True, eq=False, repr=False)
class Preprocessor:
    """Trend, climatology and scales learned on training years.

    Make one with :meth:`Preprocessor.learn`.

    Examples
    --------
    >>> raw = en.datasets.oras5_indices()
    >>> steps = en.Preprocessor.learn(raw.sel(time=slice("1979", "2001")), smooth=None)
    >>> back = steps.undo(steps.apply(raw))
    >>> bool(np.allclose(back.sel(variable="sst"), raw.sst))
    True
    """

    _steps: tuple[Trend | Affine | Smoothing, ...]
    _description: str
    _scaled: bool
    _like: xr.DataArray
    """The training data without its time dimension, for its labels and units."""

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
        time_dim: str | None = None,
    ) -> "Preprocessor":
        """Learn the steps of :func:`preprocess`, whose options these are, from `data`.

        Examples
        --------
        >>> en.Preprocessor.learn(en.datasets.oras5_indices(), zscore=False, smooth=None)
        Preprocessor: detrend(degree=1); anomalies(base=None); rescale()
        """
        array, dim = _series(data, time_dim)
        like = abs(array).fillna(0).max(dim).assign_attrs(array.attrs).rename(array.name)
        steps: list[Trend | Affine | Smoothing] = []
        notes: list[str] = []

        def add(step: Trend | Affine | Smoothing, note: str) -> xr.DataArray:
            steps.append(step)
            notes.append(note)
            return step.apply(array, dim)

        if detrend is not None and detrend is not False:
            degree = whole("detrend", 1 if detrend is True else detrend, 0)
            array = add(Trend.learn(array, dim, degree), f"detrend(degree={degree})")
        if zscore or anomalies:
            step = Affine.monthly(array, dim, base, like if zscore else None)
            array = add(step, f"{'zscore' if zscore else 'anomalies'}(base={base})")
        if smooth and (months := whole("smooth", 3 if smooth is True else smooth)) > 1:
            if center and months % 2 == 0:
                raise ValueError(f"a centred mean needs an odd number of months, not {months}")
            note = f"running_mean(months={months}, center={bool(center)})"
            array = add(Smoothing(months, bool(center)), note)
        if rescale:
            add(Affine.overall(array, dim, xr.ones_like(like) if zscore else like), "rescale()")
        return cls(tuple(steps), "; ".join(notes), bool(zscore or rescale), like)

    def apply(
        self, data: xr.DataArray | xr.Dataset, *, time_dim: str | None = None
    ) -> xr.DataArray:
        """Preprocess any years with what was learned. The trend is extrapolated.

        Examples
        --------
        >>> raw = en.datasets.oras5_indices()
        >>> en.Preprocessor.learn(raw.isel(time=slice(240))).apply(raw).dims
        ('time', 'variable')
        """
        array, dim = _series(data, time_dim)
        out = array = self._matched(array)
        if UNITS in array.coords and UNITS in self._like.coords:
            learned = self._like[UNITS].sel(variable=array["variable"]).values
            if np.any(learned != array[UNITS].values):
                raise ValueError(f"the units were {learned}, and are now {array[UNITS].values}")
        for step in self._steps:
            out = step.apply(out, dim)
        history = [array.attrs.get("preprocessing"), self._description]
        out = out.transpose(*array.dims, ...).rename(array.name)
        out.attrs = {k: v for k, v in array.attrs.items() if not str(k).endswith("_range")}
        out.attrs["preprocessing"] = "; ".join(filter(None, history))
        if UNITS in array.coords:
            units = array[UNITS].variable
            units = units.copy(data=np.full(units.shape, "1")) if self._scaled else units
            out = out.assign_coords({UNITS: units})
        elif self._scaled:
            out.attrs["units"] = "1"
        return out

    def undo(self, data: xr.DataArray) -> xr.DataArray:
        """Return a series or a forecast to the original units, with climatology and trend.

        A forecast is dated by its ``valid_time``. A running mean cannot be undone, and stays.

        Examples
        --------
        >>> raw = en.datasets.oras5_indices()
        >>> steps = en.Preprocessor.learn(raw, smooth=None)
        >>> x = steps.apply(raw)
        >>> steps.undo(x.nlim.fit("white-lim").forecast(x, leads=6)).variable_units.values.tolist()
        ['degC', 'm']
        """
        name = "valid_time" if "valid_time" in data.coords else times.time_dimension(data)
        dims = data.dims
        out = data = self._matched(data)
        for step in reversed(self._steps):
            out = step.undo(out, data[name])
        out = out.transpose(*data.dims, ...).rename(data.name)
        out.attrs = {k: v for k, v in data.attrs.items() if k not in ("preprocessing", "units")}
        out.attrs |= {k: v for k, v in self._like.attrs.items() if k in ("preprocessing", "units")}
        if UNITS in self._like.coords and "variable" in self._like.dims:
            units = self._like[UNITS].sel(variable=out["variable"].values)
            out = out.assign_coords({UNITS: units.variable})
        else:
            out = out.drop_vars(UNITS, errors="ignore")
        return out.squeeze([dim for dim in out.dims if dim not in dims])

    def _matched(self, array: xr.DataArray) -> xr.DataArray:
        """Refuse labels that were not learned, which xarray's alignment would drop silently."""
        for dim in self._like.dims:
            if dim not in array.dims:
                if dim not in array.coords:
                    raise ValueError(f"the steps were learned along {dim!r}, which the data lack")
                array = array.expand_dims(dim)
            known = self._like[dim].values.tolist()
            if unknown := [label for label in array[dim].values.tolist() if label not in known]:
                raise ValueError(f"nothing was learned for {dim} {unknown}; known: {known}")
        return array

    def __repr__(self) -> str:
        return f"Preprocessor: {self._description or 'no steps'}"
