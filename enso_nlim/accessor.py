"""``data.nlim``, on DataArray and Dataset."""

from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

from .models.making import fitting
from .models.making.constraints import Constraints
from .models.making.wall import Wall


@xr.register_dataarray_accessor("nlim")
@xr.register_dataset_accessor("nlim")
class NlimAccessor:
    """Fit stochastic inverse models to this object."""

    def __init__(self, data: xr.DataArray | xr.Dataset) -> None:
        self._data = data

    def fit(
        self,
        kind: str | Sequence[str] | None = None,
        *,
        gamma: float | Mapping[str, float | None] | None = None,
        method: str | None = None,
        lag: int | None = None,
        constraints: Constraints = None,
        seasonal: int | None = None,
        period: float | None = None,
        shrink: float | str | Mapping[str, float] | None = None,
        target: str | Sequence[str] | None = None,
        wall: Wall | float | bool | None = None,
        refine: bool | None = None,
        window: float | None = None,
        pool: str | Sequence[str] | None = None,
        seed: int = 0,
        state_dim: str | None = None,
        time_dim: str | None = None,
        time_unit: str | None = None,
    ) -> Any:
        """Fit dx/dt = B x x + A x + C + √(2Q) · noise to the data as they are.

        A Dataset's variables are the state; a DataArray's lie along ``variable``. Further
        dimensions are independent fits, which are lazy if the data are on dask. Missing values
        are left out, never filled.

        Parameters
        ----------
        kind : str or list of str, optional
            "white-lim", "colored-lim", "white-nlim" or "colored-nlim"; by default all four.
            "auto" chooses kind, harmonics, quadratic terms and shrinkage for forecast skill.
        gamma : float or dict, optional
            The noise's correlation time in the time unit, or one for each kind. By default it
            is selected.
        method : {"forward", "integral", "logm"}, optional
            The paper's forward differences (the default, except for "auto"); the integral
            estimator, far less biased by coarse sampling; or Penland's, for a White-LIM.
        lag : int, optional
            The lag of "logm", in samples; 1 by default.
        constraints : str, list of str or dict, optional
            Such as ``"A[sst, sst] = -A[sst, d20]"``, ``"B[d20, *, *] = 0"``,
            ``"only B[sst, sst, d20]"``, ``"energy-conserving"`` or ``"recharge-oscillator"``.
        seasonal : int, optional
            The number of annual harmonics in the drift and in the noise's amplitude.
        period : float, optional
            The length of a year, on a numeric time axis that does not say.
        shrink : float, dict or "auto", optional
            The ridge penalty on "harmonics", "cross" and "quadratic" terms, or one for each.
            "auto" cross-validates it.
        target : str or list of str, optional
            The variables whose forecasts "auto" scores; by default all.
        wall : Wall, float or False, optional
            An nLIM's wall, or its radius in standard deviations. By default it follows the data.
        refine : bool, optional
            Minimise over Q by simulation. By default this is done for coloured noise, except in
            a stationary LIM, whose Q already gives the observed covariance.
        window : float, optional
            The longest lag in the selection of γ; a year for monthly data.
        pool : str or list of str, optional
            Dimensions, such as "member", whose records all go into one fit.
        seed : int
            For the simulations that select γ, refine Q and check the wall.
        state_dim, time_dim : str, optional
            The dimensions of the variables and of time, if they cannot be recognised.
        time_unit : str, optional
            "year" by default for dates, or "month", "day", "hour" or "second". A numeric axis
            has its own unit.

        Returns
        -------
        Model or ModelSet
            A Model if `kind` is one string.

        Examples
        --------
        >>> x = en.preprocess(en.datasets.oras5_indices().sel(time=slice("1979", "2021")))
        >>> x.nlim.fit("white-nlim")
        White-nLIM (forward method), rates per year
          d sst/dt = -0.731 sst + 1.803 d20 + 0.122 sst² + 0.494 sst·d20 ...
        """
        options = {name: value for name, value in locals().items() if name != "self"}
        return fitting.fit(self._data, **options)
