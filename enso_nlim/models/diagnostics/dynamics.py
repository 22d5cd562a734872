"""What the drift does without noise: its modes, its fixed points and its optimal growth."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import xarray as xr

from ...errors import positive_number
from ...numerics import Array
from ...numerics.sde import linear
from ...numerics.sde.system import System
from .. import compatibility, labelled
from ..fitted import Fit, ModelLike
from ..provenance import pattern_attrs
from . import growth

_RANDOM_STARTS = 300
"""The search for fixed points starts from the mean, and for an nLIM from this many more states."""
_SPREAD_OF_STARTS = (0.5, 100)
"""The spread of those states grows geometrically over this range, in standard deviations."""
_FARTHEST_ROOT = 1e4
"""A search that ends this many standard deviations away has diverged."""
_DRIFT_TOLERANCE = 1e-9
"""At a fixed point, the drift is less than this share of its typical size at that distance."""
_SAME_ROOT = 1e-5
"""Two roots are the same if they differ by less than this share of 1 + ‖z‖."""


def modes(self: ModelLike) -> xr.Dataset:
    """Find the eigenmodes of the drift, linearised about the data's mean.

    For a LIM these are the principal oscillation patterns. For a seasonal model they are the
    Floquet modes in January, whose frequencies are known only up to whole cycles a year.

    Returns
    -------
    xarray.Dataset
        The coordinate ``mode`` counts from 1, and the least damped mode comes first. An oscillation
        is a pair of modes with opposite frequencies. A batch or a ModelSet adds its own dimensions
        in front.

        - ``growth_rate`` (mode): the real part of the eigenvalue, per time unit.
        - ``frequency`` (mode): its imaginary part, in radians per time unit.
        - ``period`` (mode), in the time unit. It is infinite for a mode that does not oscillate.
        - ``decay_time`` (mode): the e-folding time, in the time unit. It is negative for growth.
        - ``stable`` (mode): whether the mode decays.
        - ``amplitude`` (mode, variable), in each variable's unit. The variable that takes most part
          in a mode has one standard deviation, or one unit in a linear model without data.
        - ``phase`` (mode, variable), in radians from that variable's phase.
        - ``pattern`` (mode, stage, variable), only for the scores of EOFs: each mode at its "peak",
          where it has unit norm, and a quarter of a period "before". The preprocessor's ``undo``
          turns these into maps.

    References
    ----------
    Penland, C. (1989). Random forcing and forecasting using principal oscillation pattern
    analysis. Monthly Weather Review, 117, 2165-2185.

    Examples
    --------
    >>> modes = en.preprocess(en.datasets.oras5_indices()).nlim.fit("white-lim").modes()
    >>> round(float(modes.period[0]))
    4
    """
    return self._map(_modes_of_fit)


def _modes_of_fit(fit: Fit) -> xr.Dataset:
    """Return the result of `modes` for one fit."""
    eigenvalues, eigenvectors = linear.exponents(fit.system)
    standardized = eigenvectors.T / _largest_entries(eigenvectors.T)
    patterns = standardized * fit.system.scale
    with np.errstate(divide="ignore"):
        periods = 2 * np.pi / np.abs(eigenvalues.imag)
        decay_times = -1 / eigenvalues.real

    time_attrs = {"units": fit.labels.time_unit}
    rate_attrs = {"units": f"{fit.labels.time_unit}-1"}
    variables = {
        "growth_rate": ("mode", eigenvalues.real, rate_attrs),
        "frequency": ("mode", eigenvalues.imag, rate_attrs),
        "period": ("mode", periods, time_attrs),
        "decay_time": ("mode", decay_times, time_attrs),
        "stable": ("mode", eigenvalues.real < 0),
        "amplitude": (("mode", "variable"), np.abs(patterns)),
        "phase": (("mode", "variable"), np.angle(patterns)),
    }
    coords = {"mode": np.arange(1, len(eigenvalues) + 1)} | fit.labels.coords()
    result = xr.Dataset(variables, coords)
    if not fit.labels.are_eof_scores:
        return result
    stages = _precursors_and_peaks(patterns, eigenvalues.imag)
    result = result.assign(pattern=(("mode", "stage", "variable"), stages, pattern_attrs(fit)))
    return result.assign_coords(stage=["before", "peak"])


def _largest_entries(rows: Array) -> Array:
    """Return the entry of each row that has the largest modulus, as a column."""
    positions = np.abs(rows).argmax(axis=1, keepdims=True)
    return np.take_along_axis(rows, positions, axis=1)


def _precursors_and_peaks(patterns: Array, frequencies: Array) -> Array:
    """Return each complex pattern (mode, n) before and at its peak, as real (mode, stage, n).

    Apart from its decay, a mode v with frequency ω traces the ellipse Re(v exp(iωt)). The phase of
    v is chosen so that Σ v_i² is real and positive. Then Re v is the long axis, which is the peak.
    A quarter of a period earlier, the mode lies on the short axis, at sign(ω) Im v.

    The peak has unit norm, and its largest entry is positive.
    """
    twice_the_phase = np.angle((patterns**2).sum(axis=1, keepdims=True))
    v = patterns * np.exp(-0.5j * twice_the_phase)
    v *= np.sign(_largest_entries(v.real))
    v /= np.linalg.norm(v.real, axis=1, keepdims=True)
    precursors = v.imag * np.sign(frequencies)[:, None]
    return np.stack([precursors, v.real], axis=1)


def fixed_points(self: ModelLike) -> xr.Dataset:
    """Find the states at which the drift vanishes, and their stability.

    A Newton-type search starts from the data's mean and, for an nLIM, from 300 other states. With
    many variables it may miss some of the points.

    Returns
    -------
    xarray.Dataset
        The coordinate ``point`` counts from 0, and the point nearest to the data's mean comes
        first. A batch or a ModelSet adds its own dimensions in front.

        - ``state`` (point, variable), in each variable's unit.
        - ``distance`` (point) from the data's mean, in standard deviations.
        - ``growth_rate`` (point): the largest real part of an eigenvalue of the Jacobian there,
          per time unit.
        - ``stable`` (point): whether that growth rate is negative.

        In a batch or a set, a model with fewer points than another is padded with NaN. ``stable``
        is then 1, 0 or NaN, so select with ``stable == 1``.

    Raises
    ------
    ValueError
        If the model is seasonal.

    Examples
    --------
    >>> logistic = en.Model.from_coefficients(A=[[1.0]], B=[[[-1.0]]], Q=[[0.0]])
    >>> points = logistic.fixed_points()
    >>> points.state.values.round(6).ravel() + 0, points.stable.values
    (array([0., 1.]), array([False,  True]))
    """
    return self._map(_fixed_points_of_fit)


def _fixed_points_of_fit(fit: Fit) -> xr.Dataset:
    """Return the result of `fixed_points` for one fit."""
    system = fit.require_stationary("a fixed point")
    roots = _find_roots(system)
    growth_rates = np.array([np.linalg.eigvals(system.jacobian(z)).real.max() for z in roots])
    variables = {
        "state": (("point", "variable"), system.unstandardize(roots)),
        "distance": ("point", np.linalg.norm(roots, axis=1)),
        "growth_rate": ("point", growth_rates, {"units": f"{fit.labels.time_unit}-1"}),
        "stable": ("point", growth_rates < 0),
    }
    return xr.Dataset(variables, {"point": np.arange(len(roots))} | fit.labels.coords())


def _find_roots(system: System) -> Array:
    """Return the distinct standardised zeros (point, n) of the drift, nearest to the mean first."""
    from scipy import optimize

    def drift_at(z: Array) -> Array:
        return system.drift(z[:, None])[:, 0]

    roots: list[Array] = []
    for start in _starting_states(system):
        z = optimize.root(drift_at, start, jac=system.jacobian, tol=1e-13).x
        size = 1 + np.linalg.norm(z)
        tolerance = _DRIFT_TOLERANCE * system.fastest_rate * size
        is_root = size < _FARTHEST_ROOT and np.abs(drift_at(z)).max() < tolerance
        if is_root and not any(np.linalg.norm(z - root) < _SAME_ROOT * size for root in roots):
            roots.append(z)
    roots.sort(key=lambda z: float(z @ z))
    return np.array(roots).reshape(-1, system.terms.n)


def _starting_states(system: System) -> Array:
    """Return the standardised states (start, n) from which the search for fixed points starts."""
    mean = np.zeros((1, system.terms.n))
    if not system.terms.nonlinear:
        return mean
    spreads = np.geomspace(*_SPREAD_OF_STARTS, _RANDOM_STARTS)
    deviates = np.random.default_rng(0).normal(size=(_RANDOM_STARTS, system.terms.n))
    return np.vstack([mean, deviates * spreads[:, None]])


def optimal_growth(
    self: ModelLike,
    leads: Sequence[float] | None = None,
    *,
    norm: str | None = None,
    month: float | None = None,
    aim: xr.DataArray | Mapping[str, float] | None = None,
) -> xr.Dataset:
    """Find the largest growth of ‖x‖² by each lead, and the initial pattern that achieves it.

    Here x is a departure from the data's mean, and the drift is linearised about that mean. The
    growth is the square of the propagator's largest singular value, in the chosen norm.

    Parameters
    ----------
    leads : sequence of float, optional
        The lead times, in the model's time unit. By default there are 25, from zero to two years
        for monthly data, and otherwise to twice the model's slowest time scale.
    norm : {"standardized", "euclidean"}, optional
        Whether each variable is measured in its standard deviations, or in its own unit. The first
        is the default, except for the scores of EOFs, whose Euclidean norm is that of their fields.
    month : float, optional
        The month in which the growth starts, from 1 to 12. A seasonal model needs it.
    aim : xarray.DataArray or dict, optional
        The weight of each variable in an index. The square of that index is then maximised, in
        place of the final norm. For a box, pass ``en.region_mean(steps.patterns.sst, "nino34")``.

    Returns
    -------
    xarray.Dataset
        The coordinates ``lead`` and ``elapsed`` are in the time unit, and the patterns are in each
        variable's unit. A batch or a ModelSet adds its own dimensions in front.

        - ``growth`` (lead): the final ‖x‖² over the initial one. With `aim`, it is the final
          square of the index.
        - ``initial`` (lead, variable): the optimal pattern, which has unit norm.
        - ``final`` (lead, variable): what that pattern has become at the lead.
        - ``evolution`` (lead, elapsed, variable), only for the scores of EOFs: each optimal
          pattern after every one of the lead times.

    Raises
    ------
    ValueError
        If a seasonal model gets no `month`. Also if the standardised norm is asked of a linear
        model without data that diverges or has no noise.

    Warns
    -----
    NlimWarning
        If the Euclidean norm adds up variables that have different units.

    References
    ----------
    Penland, C. and Sardeshmukh, P. D. (1995). The optimal growth of tropical sea surface
    temperature anomalies. Journal of Climate, 8, 1999-2024.

    Examples
    --------
    >>> model = en.Model.from_coefficients(A=[[-1, 8], [0, -2]], Q=np.eye(2))
    >>> model.optimal_growth([0.5], norm="euclidean").growth.values.round(2)
    array([4.14])
    """
    norm = growth.choose_norm(norm, self._labels)
    weights = None if aim is None else growth.weights_of_aim(aim, self._labels)
    if month is not None and not 1 <= positive_number("month", month) < 13:
        raise ValueError(f"month must be from 1 to 12, not {month}")
    if norm == "euclidean":
        growth.warn_of_mixed_units(self._labels)
    return self._map(
        partial(growth.optimal_growth_of_fit, leads=leads, norm=norm, month=month, aim=weights)
    )


def drift(self: ModelLike, states: xr.DataArray | xr.Dataset) -> xr.DataArray:
    """Evaluate the drift, which is dx/dt without the noise, at any states.

    This is its annual mean, with any forcing at its mean, and without the wall.

    Parameters
    ----------
    states : xarray.DataArray or xarray.Dataset
        The states, in the data's units. A DataArray has a dimension ``variable``, and any others.
        A Dataset has a data variable for each of the model's variables.

    Returns
    -------
    xarray.DataArray
        The drift, in each variable's unit per time unit. It has the dimensions of `states`, with
        ``variable`` last. A batch or a ModelSet adds its own dimensions in front.

    Examples
    --------
    >>> model = en.Model.from_coefficients(A=[[-2.0]], C=[1.0], Q=[[1.0]])
    >>> model.drift(xr.DataArray([3.0], coords={"variable": ["x1"]})).values
    array([-5.])
    """
    labels = self._labels
    ordered_states = labelled.states(states, labels.variables, labels.units, "states")
    compatibility.report(compatibility.compare(self, ordered_states))
    return self._map(_drift_of_fit, ordered_states)


def _drift_of_fit(fit: Fit, states: xr.DataArray) -> xr.DataArray:
    """Return the result of `drift` for one fit, at `states` (..., variable)."""
    system = fit.system
    z = system.standardize(states.values.reshape(-1, system.terms.n))
    tendencies = system.drift(z.T).T * system.scale
    return xr.DataArray(tendencies.reshape(states.shape), states.coords, states.dims, name="drift")
