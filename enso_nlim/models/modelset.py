"""ModelSet: several kinds of model of the same data."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping
from typing import Any, overload

import numpy as np
import xarray as xr

from ..errors import SelectionError, as_list
from ..prepare import history
from . import batch, display
from .fitted import Fit, Labels, Result
from .interface import Methods
from .model import Model
from .storage import files


class ModelSet(Methods, Mapping[str, Model]):
    """A mapping from kind to Model, which has Model's methods along a new dimension ``kind``.

    Parameters
    ----------
    models : mapping of str to Model
        Models with the same variables, time unit and batch dimensions. The keys may be any text.

    Examples
    --------
    >>> x = en.preprocess(en.datasets.oras5_indices())
    >>> models = x.nlim.fit(["white-lim", "white-nlim"])
    >>> list(models), models.A.dims
    (['white-lim', 'white-nlim'], ('kind', 'variable', 'variable_j'))
    """

    _models: dict[str, Model]

    def __init__(self, models: Mapping[str, Model]) -> None:
        is_mapping = isinstance(models, Mapping)
        if not is_mapping or not all(isinstance(model, Model) for model in models.values()):
            raise TypeError("a ModelSet needs a dict from names to models")
        layouts = {(model.variables, model.time_unit, model.dims) for model in models.values()}
        if len(layouts) != 1:
            raise ValueError("a ModelSet needs models with the same variables, time unit and batch")
        vars(self)["_models"] = dict(models)  # A ModelSet is immutable, like a Model.

    def __getitem__(self, kind: str) -> Model:
        if kind not in self._models:
            raise KeyError(f"unknown kind {kind!r}: this set has {list(self._models)}")
        return self._models[kind]

    def __iter__(self) -> Iterator[str]:
        return iter(self._models)

    def __len__(self) -> int:
        return len(self._models)

    @property
    def dims(self) -> tuple[str, ...]:
        """The dimensions of the batch, without ``kind``."""
        return self._first.dims

    @property
    def data(self) -> xr.DataArray:
        """The data that the first model was fitted to, as (..., time, variable)."""
        return self._first.data

    @property
    def notes(self) -> xr.DataArray:
        """Every warning and repair of each fit, as lines of text along ``kind``."""
        return self._stack([model._notes_as_lines() for model in self.values()])

    @property
    def failure(self) -> xr.DataArray:
        """The reason why each fit of a batch failed, along ``kind``, or else empty text."""
        return self._stack([model.failure for model in self.values()])

    def compute(self) -> "ModelSet":
        """Run the fits of lazy batches once, so that later uses need not repeat them.

        Returns
        -------
        ModelSet
            The same models, which now hold their fits in memory.

        Examples
        --------
        >>> lazy = en.datasets.cmip6_indices().isel(model=[0, 1]).chunk().nlim.fit(["white-lim"])
        >>> lazy.compute().A.shape
        (1, 2, 2, 2)
        """
        return ModelSet({kind: model.compute() for kind, model in self.items()})

    @overload
    def sel(self, *, kind: str, **labels: Any) -> Model: ...  # type: ignore[overload-overlap]
    @overload
    def sel(self, **labels: Any) -> "ModelSet": ...
    def sel(self, **labels: Any) -> "Model | ModelSet":
        """Select by ``kind``, and from each batch by label.

        Parameters
        ----------
        **labels
            A label or a list for ``kind``, and selections from the batch as in :meth:`Model.sel`.

        Returns
        -------
        Model or ModelSet
            A Model if ``kind`` is one label.

        Examples
        --------
        >>> models = en.datasets.oras5_indices().nlim.fit(["white-lim", "white-nlim"])
        >>> models.sel(kind="white-nlim").kind
        'white-nlim'
        """
        kinds = labels.pop("kind", list(self))
        kinds = getattr(kinds, "values", kinds)  # It may be a coordinate of some result.
        if np.ndim(kinds) == 0:
            return self[str(kinds)].sel(**labels)
        return ModelSet({kind: self[kind].sel(**labels) for kind in as_list("kind", kinds)})

    @overload
    def isel(self, *, kind: int, **positions: Any) -> Model: ...  # type: ignore[overload-overlap]
    @overload
    def isel(self, **positions: Any) -> "ModelSet": ...
    def isel(self, **positions: Any) -> "Model | ModelSet":
        """Select along ``kind``, and from each batch, by position.

        Parameters
        ----------
        **positions
            An integer, a list or a slice for ``kind``, and for any of the batch's dimensions.

        Returns
        -------
        Model or ModelSet
            A Model if ``kind`` is one integer.

        Examples
        --------
        >>> models = en.datasets.oras5_indices().nlim.fit(["white-lim", "white-nlim"])
        >>> models.isel(kind=0).kind
        'white-lim'
        """
        position = positions.pop("kind", slice(None))
        try:
            kinds = np.array(list(self), dtype=object)[position]
        except IndexError:
            raise SelectionError(f"there is no such position among {list(self)}") from None
        if isinstance(kinds, str):
            return self[kinds].isel(**positions)
        return ModelSet({kind: self[kind].isel(**positions) for kind in as_list("kind", kinds)})

    def __repr__(self) -> str:
        return "\n\n".join(repr(model) for model in self.values())

    def _repr_html_(self) -> str:
        return display.as_html([model._summary() for model in self.values()])

    # What `Methods` needs

    @property
    def _labels(self) -> Labels:
        """The labels of the first model, with the forcings of all."""
        units: dict[str, str] = {}
        for model in self.values():
            for name, unit in zip(model._labels.forcings, model._labels.forcing_units, strict=True):
                units.setdefault(name, unit)
        first = self._first._labels
        return dataclasses.replace(
            first, forcings=tuple(units), forcing_units=tuple(units.values())
        )

    @property
    def _seasonal(self) -> bool:
        return any(model._seasonal for model in self.values())

    def _map(self, function: Callable[..., Result], data: xr.DataArray | None = None) -> Result:
        return self._stack([model._map(function, data) for model in self.values()])

    def _tensor(self, getter: Callable[[Fit], Any], rank: int, **more: list[str]) -> xr.DataArray:
        return self._stack([model._tensor(getter, rank, **more) for model in self.values()])

    def _successful_fits(self) -> list[Fit]:
        return [fit for model in self.values() for fit in model._successful_fits()]

    def _members(self) -> dict[str, Fit]:
        members: dict[Any, tuple[str, Fit]] = {}
        for kind, model in self.items():
            for fit in model._members().values():
                form = (fit.labels, fit.options.averaging, fit.record is None)
                members.setdefault(form, (f"the model {kind!r}", fit))
        if len(members) == 1:  # All were fitted to data of one form.
            return self._first._members() or dict(members.values())
        return dict(members.values())

    def _edited(self, edit: Callable[..., Fit], values: Mapping[str, Any]) -> "ModelSet":
        edited = {}
        for kind, model in self.items():
            own_values = {name: _part_for_kind(value, kind) for name, value in values.items()}
            edited[kind] = model._edited(edit, own_values)
        return ModelSet(edited)

    def _file_contents(self) -> files.Contents:
        models = {kind: model._as_stored() for kind, model in self.items()}
        return files.Contents(models, is_set=True)

    # Helpers

    @property
    def _first(self) -> Model:
        return next(iter(self._models.values()))

    def _stack(self, results: list[Result]) -> Result:
        """Join one result of each model along ``kind``. Each keeps its own history."""
        stacked = batch.concat(results, "kind").assign_coords(kind=list(self))
        arrays: list[Any] = [result for result in results if isinstance(result, xr.DataArray)]
        if any(history.is_recorded(array.attrs) for array in arrays):
            parts = [history.read(array) for array in arrays]
            if len(set(parts)) > 1:
                parts = [
                    part.labelled(kind=str(kind)) for kind, part in zip(self, parts, strict=True)
                ]
            stacked.attrs = history.with_histories(stacked.attrs, history.Histories.join(parts))
        return stacked


def _part_for_kind(value: Any, kind: str) -> Any:
    """Return one kind's part of a value that is along ``kind``, or else the whole value."""
    if "kind" in getattr(value, "dims", ()):
        return value.sel(kind=kind, drop=True)
    return value
