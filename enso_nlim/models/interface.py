"""What a Model and a ModelSet can both do.

The coefficients are properties here. Each other method is a function in the module for its job, and
the end of the class lists them.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Self

import xarray as xr

from ..data.files import PathLike
from . import coefficients as parameters
from . import editing, simulation
from .diagnostics import (
    assumptions,
    decomposition,
    dynamics,
    extremes,
    hypotheses,
    intervals,
    reconstruction,
    statistics,
)
from .fitted import Fit, Labels, Result
from .forecast import forecasting
from .making.tensors import ORIGIN
from .storage import files


class Methods(ABC):
    """The interface that Model and ModelSet share."""

    # What each of the two classes provides

    @property
    @abstractmethod
    def dims(self) -> tuple[str, ...]:
        """The dimensions of the batch."""

    @property
    @abstractmethod
    def _labels(self) -> Labels:
        """The names and units."""

    @property
    @abstractmethod
    def _seasonal(self) -> bool:
        """Whether any fit has seasons. Lazy fits are not computed to find out."""

    @abstractmethod
    def _map(self, function: Callable[..., Result], data: xr.DataArray | None = None) -> Result:
        """Call function(fit), or function(fit, its part of data), and stack the results."""

    @abstractmethod
    def _tensor(self, getter: Callable[[Fit], Any], rank: int, **more: list[str]) -> xr.DataArray:
        """Stack and label getter(fit), lazily if the fits are lazy.

        Its first `rank` dimensions are over the variables. `more` has the labels of any others.
        """

    @abstractmethod
    def _successful_fits(self) -> list[Fit]:
        """Return every fit that could be made."""

    @abstractmethod
    def _members(self) -> dict[str, Fit]:
        """Return one fit of each model, under the name that messages give that model.

        The fits of a batch share their labels and their averaging, so any one stands for all.
        """

    @abstractmethod
    def _edited(self, edit: Callable[..., Fit], values: Mapping[str, Any]) -> Self:
        """Return a copy in which each fit is replaced by edit(fit, its part of values)."""

    @abstractmethod
    def _file_contents(self) -> files.Contents:
        """Return what a file must hold."""

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("models are immutable: make another with replace")

    # Names and units

    @property
    def variables(self) -> tuple[str, ...]:
        """The names of the state's variables."""
        return self._labels.variables

    @property
    def time_unit(self) -> str:
        """The unit of durations and of γ. Rates are per this unit."""
        return self._labels.time_unit

    @property
    def interval(self) -> float | None:
        """The data's sampling interval Δt, in the time unit."""
        return self._labels.interval

    # Coefficients

    @property
    def B(self) -> xr.DataArray:
        """The quadratic drift, as (variable, variable_j, variable_k), per time unit.

        B[i, j, k] multiplies x_j x_k in equation i, and is zero where j > k.
        """
        return self._parameter("B")

    @property
    def A(self) -> xr.DataArray:
        """The linear drift, as (variable, variable_j), per time unit.

        A[i, j] multiplies x_j in equation i. In a seasonal model, A, B, C and Q are annual means.
        """
        return self._parameter("A")

    @property
    def C(self) -> xr.DataArray:
        """The constant drift, along ``variable``, per time unit.

        For a fitted LIM without forcing it is −A times the data's mean.
        """
        return self._parameter("C")

    @property
    def Q(self) -> xr.DataArray:
        """The noise matrix, as (variable, variable_j), per time unit.

        The stochastic forcing is √(2Q) times unit noise, so Q is half of Penland's.
        """
        return self._parameter("Q")

    @property
    def Q0(self) -> xr.DataArray:
        """The noise matrix in closed form, before any refinement or repair."""
        return self._parameter("Q0")

    @property
    def gamma(self) -> xr.DataArray:
        """The noise's correlation time γ, in the time unit. It is zero for white noise."""
        return self._parameter("gamma")

    @property
    def measurement_error(self) -> xr.DataArray:
        """The standard deviation of a sample's error, along ``variable``, in the data's units.

        It is that of a single sample, before any running mean, and zero if none was allowed for.
        """
        errors = self._tensor(parameters.measurement_error, 1).rename("measurement_error")
        return errors.assign_attrs(long_name="standard deviation of the measurement error")

    def _parameter(self, name: str) -> xr.DataArray:
        """Return one of the paper's parameters, with its attributes."""
        tensor = parameters.TENSORS[name]
        attrs = {"long_name": tensor.long_name, "time_unit": self.time_unit}
        if tensor.rank > 0 and self._seasonal:
            attrs["seasonal"] = "annual mean"
        # Otherwise the unit differs from entry to entry, with those of the variables.
        has_one_unit = tensor.rank == 0 or set(self._labels.units) <= {"", "1"}
        if has_one_unit:
            attrs["units"] = f"{self.time_unit}-1" if tensor.is_rate else self.time_unit
        return self._tensor(tensor.getter, tensor.rank).rename(name).assign_attrs(attrs)

    @property
    def coefficients(self) -> xr.DataArray:
        """The whole drift, as (variable, term), per time unit.

        The terms have labels such as "1", "sst*d20" and "sst^3".
        """
        terms = parameters.term_labels(self._successful_fits())
        return self._columns_of_drift("coefficients", "drift", "term", terms)

    @property
    def F(self) -> xr.DataArray:
        """The response to external forcing, as (variable, forcing), per time unit.

        F[i, k] multiplies forcing k in equation i.
        """
        forcings = list(self._labels.forcings)
        return self._columns_of_drift("F", "response to forcing", "forcing", forcings)

    def _columns_of_drift(
        self, name: str, long_name: str, dim: str, terms: list[str]
    ) -> xr.DataArray:
        """Return the annual-mean coefficients of some terms, as (variable, dim)."""
        array = self._tensor(partial(parameters.by_term, terms), 1, **{dim: terms}).rename(name)
        attrs = {"seasonal": "annual mean"} if self._seasonal else {}
        return array.assign_attrs(attrs, long_name=long_name, time_unit=self.time_unit)

    @property
    def S(self) -> xr.DataArray:
        """The state dependence of the noise, as (variable, variable_j), per unit of x_j.

        The noise has the amplitude 1 + S (x − c), where c is the coordinate ``center``. S is zero
        for additive noise.
        """
        S = self._tensor(lambda fit: parameters.S_in_data_units(fit, fit.system.noise.S), 2)
        origin = self._tensor(parameters.origin_of_S, 1).variable
        S = S.assign_coords({ORIGIN: ((*origin.dims[:-1], "variable_j"), origin.data)})
        return S.rename("S").assign_attrs(long_name="state dependence of the noise")

    # How the fit went

    @property
    def info(self) -> xr.Dataset:
        """The counts of samples and pairs, condition number, growth rate and wall share.

        A fit by ``method="likelihood"`` has ``log_likelihood`` and ``aic``, of the data in their
        own units. An entry that does not apply is NaN.
        """
        numbers = {}
        for name, long_name in parameters.INFO.items():
            values = self._tensor(partial(parameters.info_value, name), 0)
            numbers[name] = values.assign_attrs(long_name=long_name)
        return xr.Dataset(numbers)

    @property
    def gamma_curve(self) -> xr.DataArray:
        """The misfit along each ``gamma`` that was tried. It is empty if γ was not scanned."""
        return self._map(parameters.gamma_curve)

    def to_netcdf(self, path: PathLike) -> None:
        """Save the model and its training data to a NetCDF file.

        The write is atomic, so a failure leaves any earlier file as it was.

        Parameters
        ----------
        path : str or path-like
            The file to write. :func:`open_model` reads it back.

        Examples
        --------
        >>> model = en.datasets.oras5_indices().nlim.fit("white-lim")
        >>> model.to_netcdf("model.nc")
        >>> en.open_model("model.nc").A.equals(model.A)
        True
        """
        files.write(self._file_contents(), path)

    # Runs and experiments
    simulate = simulation.simulate
    forecast = forecasting.forecast
    replace = editing.replace
    decouple = editing.decouple
    reconstruct = reconstruction.reconstruct

    # The model's statistics beside the observed ones
    correlations = statistics.correlations
    distribution = statistics.distribution
    wasserstein = statistics.wasserstein
    seasonal_variance = statistics.seasonal_variance
    asymmetry = extremes.asymmetry

    # The drift on its own
    seasonal_cycle = parameters.seasonal_cycle
    modes = dynamics.modes
    components = decomposition.components
    fixed_points = dynamics.fixed_points
    optimal_growth = dynamics.optimal_growth
    drift = dynamics.drift

    # Sampling error, and checks of the assumptions
    uncertainty = intervals.uncertainty
    sampling_bands = intervals.sampling_bands
    nonlinearity_test = hypotheses.nonlinearity_test
    noise_test = hypotheses.noise_test
    tau_test = assumptions.tau_test
    spectra = assumptions.spectra
    residuals = assumptions.residuals
