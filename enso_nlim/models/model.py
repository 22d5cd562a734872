"""Model: one fitted system, or a batch of them."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from ..errors import SelectionError
from . import batch, coefficients, display
from .fitted import STATE_DIMS, Failure, Fit, Labels, Result, title
from .interface import Methods
from .making import from_numbers
from .making.wall import Wall, as_public_wall
from .storage import files


# The constructor is for the package's own use, so its parameters are not documented.
class Model(Methods):  # numpydoc ignore=PR01
    """A stochastic inverse model, dx/dt = B x x + A x + C + √(2Q) · noise.

    Models come from ``data.nlim.fit(kind)``, :meth:`from_coefficients` or :func:`open_model`, and
    not from this constructor. A model is immutable. If the data had extra dimensions it is a
    batch, and everything that it returns has those dimensions too.

    References
    ----------
    Lien, J. and Ando, H. (2025). Beyond Gaussian assumptions: A nonlinear generalization of linear
    inverse modeling. arXiv:2503.24234.

    Examples
    --------
    >>> x = en.preprocess(en.datasets.oras5_indices().sel(time=slice("1979", "2021")))
    >>> x.nlim.fit("white-lim").A.values.round(3)
    array([[-0.715,  1.64 ],
           [-1.628,  0.045]])
    """

    _fits: xr.DataArray
    """The Fit or Failure at each place of the batch. It is a dask array until it is computed."""
    _kind: str
    _own_labels: Labels
    _data: xr.DataArray | None
    _pool: tuple[str, ...]
    """The dimensions of the data whose records all went into each fit."""
    _parallel: bool
    """Whether the fits were made on dask, so that work on them goes there too."""

    def __init__(
        self,
        cells: xr.DataArray,
        kind: str,
        labels: Labels,
        data: xr.DataArray | None = None,
        pool: tuple[str, ...] = (),
    ) -> None:
        # A model is immutable, so its attributes cannot be assigned in the usual way.
        vars(self).update(
            _fits=cells,
            _kind=kind,
            _own_labels=labels,
            _data=data,
            _pool=pool,
            _parallel=cells.chunks is not None,
        )

    @classmethod
    def from_coefficients(
        cls,
        *,
        A: ArrayLike,
        Q: ArrayLike,
        B: ArrayLike | None = None,
        C: ArrayLike | None = None,
        F: ArrayLike | None = None,
        S: ArrayLike | None = None,
        coefficients: Mapping[str, Mapping[str, float]] | xr.DataArray | None = None,
        gamma: float = 0.0,
        wall: Wall | float | None = None,
        variables: Sequence[str] | None = None,
        time_unit: str | None = None,
        interval: float | None = None,
    ) -> "Model":
        """Make a model with known coefficients.

        A labelled tensor is matched by variable name. Plain numbers go by position.

        Parameters
        ----------
        A : array-like
            The linear drift, n × n.
        Q : array-like
            The noise matrix, n × n, symmetric and positive semi-definite. It is half of Penland's.
        B : array-like, optional
            The quadratic drift, as n × n × n or as the paper's n × n(n + 1)/2. An entry with j > k
            is added to B[i, k, j].
        C : array-like, optional
            The constant drift, of length n.
        F : array-like, optional
            The response to external forcing, n × forcings. Without labels, the forcings are named
            f1, f2 and so on.
        S : array-like, optional
            The noise's amplitude is 1 + S x. A model's own S is taken about its coordinate
            ``center``.
        coefficients : dict or xarray.DataArray, optional
            Any further terms by equation, such as ``{"x1": {"x1^3": -0.8}}``.
        gamma : float
            The noise's correlation time. Zero gives white noise.
        wall : Wall or float, optional
            A wall, or its radius about the origin. By default there is none.
        variables : sequence of str, optional
            The variables' names. By default they are A's labels, or x1, x2 and so on.
        time_unit : str, optional
            The unit that the rates are per, such as "year". By default it is that of the tensors'
            attributes.
        interval : float, optional
            The default sampling interval of :meth:`simulate`.

        Returns
        -------
        Model
            A model without data. Its kind follows from whether it has products, and from `gamma`.

        Raises
        ------
        ValueError
            If a tensor has the wrong shape or labels, or Q is not a covariance matrix.

        Examples
        --------
        >>> model = en.Model.from_coefficients(A=[[-1.0]], Q=[[2.0]])
        >>> model.distribution().variance.sel(source="model").round(9).item()
        2.0
        """
        given: dict[str, Any] = {"A": A, "Q": Q}
        optional = {"B": B, "C": C, "F": F, "S": S, "coefficients": coefficients}
        given |= {name: values for name, values in optional.items() if values is not None}
        fit = from_numbers.build(given, gamma, wall, variables, time_unit, interval)
        return cls(xr.DataArray(batch.single(fit)), fit.kind.name, fit.labels)

    @property
    def dims(self) -> tuple[str, ...]:
        """The dimensions of the batch. A single model has none."""
        return tuple(str(dim) for dim in self._fits.dims)

    @property
    def kind(self) -> str:
        """One of the four kinds, or 'auto' for a batch whose fits each chose their own."""
        return self._kind if self.dims else self._fit("kind").kind.name

    @property
    def data(self) -> xr.DataArray:
        """The data that the model was fitted to, as (..., time, variable)."""
        if self._data is None:
            raise AttributeError("this model was made from coefficients, so it has no data")
        return self._data.copy()

    @property
    def wall(self) -> Wall | None:
        """The wall with its defaults filled in, or None if the model has none."""
        resolved = self._fit("wall").system.wall
        return as_public_wall(resolved, self.variables) if resolved else None

    @property
    def notes(self) -> tuple[str, ...] | xr.DataArray:
        """Every warning, repair and known bias: a tuple, or for a batch an array of lines."""
        if self.dims:
            return self._notes_as_lines()
        return tuple(self._fit("notes").notes)

    @property
    def failure(self) -> xr.DataArray:
        """The reason why each fit of a batch failed, or empty text where it did not."""
        return self._texts(lambda outcome: outcome.reason if isinstance(outcome, Failure) else "")

    @property
    def selection(self) -> pd.DataFrame:
        """The table of the candidates that cross-validation compared, with the chosen one first.

        ``error`` is the mean squared forecast error, over that of climatology. ``gain`` is the
        relative improvement on the best candidate before that ``step``. A candidate replaces the
        best one if its gain is over twice its ``standard_error``.
        """
        return coefficients.selection(self._fit("selection"))

    def compute(self) -> "Model":
        """Run the fits of a lazy batch once, so that later uses need not repeat them.

        Returns
        -------
        Model
            This same model, which now holds its fits in memory.

        Examples
        --------
        >>> lazy = en.datasets.cmip6_indices().isel(model=[0, 1]).chunk().nlim.fit("white-lim")
        >>> lazy.compute().A.shape
        (2, 2, 2)
        """
        self._computed_fits()
        return self

    def sel(self, **labels: Any) -> "Model":
        """Select from a batch by label.

        Parameters
        ----------
        **labels
            A label, a list or a slice for any of the batch's dimensions, as in xarray.

        Returns
        -------
        Model
            A smaller batch, or a single model.

        Raises
        ------
        KeyError
            If no fit is selected.
        ValueError
            If the one fit that is selected had failed.

        Examples
        --------
        >>> en.datasets.cmip6_indices().nlim.fit("white-lim").sel(model="CESM2").A.shape
        (2, 2)
        """
        return self._selected(lambda array: array.sel(labels), labels)

    def isel(self, **positions: Any) -> "Model":
        """Select from a batch by position.

        Parameters
        ----------
        **positions
            An integer, a list or a slice for any of the batch's dimensions, as in xarray.

        Returns
        -------
        Model
            A smaller batch, or a single model.

        Raises
        ------
        IndexError
            If no fit is selected.
        ValueError
            If the one fit that is selected had failed.

        Examples
        --------
        >>> en.datasets.cmip6_indices().nlim.fit("white-lim").isel(model=slice(3)).A.shape
        (3, 2, 2)
        """
        return self._selected(lambda array: array.isel(positions), positions)

    def __repr__(self) -> str:
        return display.as_text(self._summary())

    def _repr_html_(self) -> str:
        return display.as_html([self._summary()])

    # What `Methods` needs

    @property
    def _labels(self) -> Labels:
        return self._own_labels

    @property
    def _seasonal(self) -> bool:
        if self._fits.chunks is not None:
            return False
        return any(fit.system.terms.harmonics for fit in batch.successes(self._fits))

    def _map(self, function: Callable[..., Result], data: xr.DataArray | None = None) -> Result:
        return batch.map_fits(self._computed_fits(), function, data, self._parallel)

    def _tensor(self, getter: Callable[[Fit], Any], rank: int, **more: list[str]) -> xr.DataArray:
        shape = (len(self.variables),) * rank + tuple(len(labels) for labels in more.values())
        values = batch.extract(self._fits.data, getter, shape, title(self._kind))
        coords: dict[Any, Any] = {**self._fits.coords, **self._labels.coords(rank), **more}
        return xr.DataArray(values, dims=(*self.dims, *STATE_DIMS[:rank], *more), coords=coords)

    def _successful_fits(self) -> list[Fit]:
        return batch.successes(self._computed_fits())

    def _members(self) -> dict[str, Fit]:
        fits = self._successful_fits()
        return {"the model": fits[0]} if fits else {}

    def _edited(self, edit: Callable[..., Fit], values: Mapping[str, Any]) -> "Model":
        fits = batch.edit_each(self._computed_fits(), edit, values)
        kinds = {fit.kind.name for fit in batch.successes(fits)}
        kind = kinds.pop() if len(kinds) == 1 else self._kind
        edited = Model(fits, kind, self._labels, self._data, self._pool)
        vars(edited)["_parallel"] = self._parallel
        return edited

    def _file_contents(self) -> files.Contents:
        return files.Contents({self._kind: self._as_stored()}, is_set=False)

    # Helpers

    def _computed_fits(self) -> xr.DataArray:
        """Return the fits. Lazy ones are computed once, and then kept."""
        if self._fits.chunks is not None:
            vars(self)["_fits"] = self._fits.compute()
            batch.report(self._fits.values, title(self._kind))
        return self._fits

    def _fit(self, purpose: str) -> Fit:
        """Return the fit of a single model. For a batch, say that `purpose` needs one model."""
        if self.dims:
            raise ValueError(f"{purpose} is for one model: pick one along {self.dims} with .sel")
        return self._computed_fits().item()

    def _texts(self, getter: Callable[[Fit | Failure], str]) -> xr.DataArray:
        """Return one text for each place of the batch."""
        fits = self._computed_fits()
        texts = [getter(outcome) for outcome in fits.values.flat]
        return xr.DataArray(np.reshape(texts, fits.shape), fits.coords, fits.dims)

    def _notes_as_lines(self) -> xr.DataArray:
        return self._texts(lambda fit: "\n".join(fit.notes) if isinstance(fit, Fit) else "")

    def _summary(self) -> display.Summary:
        return display.summarize(self._fits, title(self._kind), self._labels)

    def _as_stored(self) -> files.StoredModel:
        """Return the model's parts, with the tensors that a file repeats for other readers."""
        fits = self._computed_fits()
        tensors = [self._parameter(name) for name in files.tensor_names(len(self.variables))]
        return files.StoredModel(fits, self._kind, self._labels, self._data, self._pool, tensors)

    def _selected(self, select: Callable[[xr.DataArray], xr.DataArray], request: Any) -> "Model":
        """Apply xarray's selection to both the fits and the data."""
        try:
            fits = select(self._fits)
            data = None if self._data is None else select(self._data)
        except (LookupError, ValueError, TypeError):
            raise self._nothing_selected(request) from None
        if not fits.size:
            raise self._nothing_selected(request)
        if not fits.ndim:
            fits = fits.reset_coords(drop=True).compute()
            outcome = fits.item()
            if isinstance(outcome, Failure):
                raise ValueError(f"this fit failed: {outcome.reason}")
        return Model(fits, self._kind, self._labels, data, self._pool)

    def _nothing_selected(self, request: Any) -> SelectionError:
        labels = {
            dim: self._fits[dim].values[: batch.MOST_LABELS_SHOWN].tolist() for dim in self.dims
        }
        return SelectionError(f"{request} selects no fit; the batch has {labels or 'no dimension'}")
