"""Simulate a model.

`simulate` checks the arguments, and gathers them in a `_Request`. For each fit of the model,
`_simulate_fit` then sets up a `Run`, which calls the integrator in `numerics.simulate`.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ... import limits
from ...errors import positive_number, warn, whole_number
from ...numerics import Array
from ...numerics.sde.observation import Observation
from ...numerics.sde.system import System
from ...numerics.simulate import driver
from ...prepare import history
from .. import compatibility, labelled, provenance
from ..fitted import Fit, Labels, ModelLike, member_dimension
from ..forcing import ForcingLike, ForcingSeries, Span
from .clock import Clock, count_samples, make_clock, whole_multiple
from .run import Run

_RESOLVED_GAMMA = 2
"""Samples resolve the noise's memory if γ is longer than this many sampling intervals."""
_RESOLVED_REFINEMENT = 3
"""Such samples would show the kinks between long steps, so they get this many times the steps."""
_FEWEST_STEPS_IN_A_MEAN = 3


@dataclass(frozen=True, eq=False)
class _Request:
    """The checked arguments of `simulate`, which are the same for every fit of a model."""

    clock: Clock
    members: int
    member_dim: str
    seed: int
    dt: float | None
    spinup: float | None
    average: bool | int | None
    forcing: ForcingSeries | None
    chunks: str | Mapping[str, int] | None


def simulate(
    self: ModelLike,
    duration: float,
    *,
    members: int = 1,
    seed: int | None = None,
    interval: float | None = None,
    dt: float | None = None,
    spinup: float | None = None,
    initial: ArrayLike | xr.Dataset | Mapping[str, float] | None = None,
    start: Any = None,
    average: bool | int | None = None,
    forcing: ForcingLike | None = None,
    chunks: str | Mapping[str, int] | None = None,
) -> xr.DataArray:
    """Integrate the model with random noise.

    Parameters
    ----------
    duration : float
        The length of each run, in the model's time unit. A run has one sample for each whole
        `interval` in it.
    members : int, default 1
        The number of independent runs. A member does not depend on how many others there are.
    seed : int, optional
        The seed of the noise. It fixes the result, whatever the threads or chunks. By default a
        fresh one is drawn, and kept in the attributes. The models of a set or a batch all get the
        same random numbers.
    interval : float, optional
        The time between samples. By default it is that of the training data.
    dt : float, optional
        The integrator's time step, of which `interval` must be a whole multiple. By default it is
        at most a fifth of the fastest time scale, and a third of that for snapshots of a model
        whose γ is longer than two intervals.
    spinup : float, optional
        The time to discard before the first sample. By default it is eight times the slowest time
        scale, or zero if `initial` is given.
    initial : array-like, xarray object or dict, optional
        The state to start from, or one for each member, in the data's units. Labelled values are
        matched by variable name. If they have a date, the run starts in that season. A run of means
        takes the state to have held until the end of the first sample's window.
    start : str or date, optional
        The date of the first sample, such as ``"2001-01"``. The run then has dates. A mean over
        several months begins there, but an annual mean dated in June, July or December is that of
        its calendar year.
    average : bool or int, optional
        False gives snapshots, and True gives means over each interval. A number gives a running
        mean of that many such means, which is centred if the number is odd, and trailing if it is
        even. By default a fit by ``method="means"`` is averaged as its data were, or over single
        intervals if `interval` is not the data's. Other models give snapshots. Only with the
        default, and at the data's interval, do the samples have the model's measurement error.
    forcing : xarray or pandas object, optional
        The external series of a forced model, over the whole run. Without `start`, the run starts
        at the date of `initial`, or else where these series begin.
    chunks : "auto" or dict, optional
        Return a lazy dask array, with these chunk sizes along ``member`` and ``time``.

    Returns
    -------
    xarray.DataArray
        The runs in the data's units, as (member, time, variable). The dimensions of a batch or a
        set come first. If a batch has a dimension ``member``, the runs' is named ``realization``.
        Without `start` or `forcing`, time counts from 0, which is January. A seasonal run from a
        dated state counts from that state's time of year. The attributes hold the ``seed``, ``dt``
        and, unless the run is lazy, the share of the time spent beyond the wall (``wall_share``).

    Raises
    ------
    DivergenceError
        If a run grows without bound.
    ValueError
        If the result would take more than 8 GB of memory. Pass `chunks` for such a run.

    Warns
    -----
    NlimWarning
        If `dt` is too long to be accurate, or if the runs spend much time beyond the wall.

    See Also
    --------
    forecast : Integrate from the states of a record.

    References
    ----------
    Gillespie, D. T. (1996). Exact numerical simulation of the Ornstein-Uhlenbeck process and its
    integral. Physical Review E, 54, 2084-2091.

    Salmon, J. K. et al. (2011). Parallel random numbers: as easy as 1, 2, 3. Proceedings of SC11.
    doi:10.1145/2063384.2063405

    Examples
    --------
    >>> model = en.datasets.oras5_indices().nlim.fit("white-nlim")
    >>> dict(model.simulate(100, members=4, seed=0).sizes)
    {'member': 4, 'time': 1200, 'variable': 2}

    Monthly means with dates:

    >>> run = model.simulate(10, start="2001-01", average=True, seed=0)
    >>> run.time.dt.strftime("%Y-%m").values[-1]
    '2010-12'
    """
    labels = self._labels
    interval = _sampling_interval(interval, labels)
    samples = count_samples(labels.duration("duration", duration), interval)
    members = whole_number("members", members)
    # Of a lazy run, only the time coordinate is in memory.
    size = samples if chunks else samples * members * len(labels.variables)
    limits.require_memory(size, "pass chunks='auto', or a longer interval")

    if seed is None:
        seed = int(np.random.default_rng().integers(2**63))
    seed = whole_number("seed", seed, 0)
    if spinup is not None:
        spinup = labels.duration("spinup", spinup, zero=True)
    states = None
    if initial is not None:
        states = labelled.states(initial, labels.variables, labels.units, "initial")
        compatibility.report(compatibility.compare(self, states))
    if average is not None and not isinstance(average, bool):
        average = whole_number("average", average)
    forcing_series = ForcingSeries.read_for_run(forcing, labels)

    request = _Request(
        clock=make_clock(self, interval, samples, start, states, forcing_series),
        members=members,
        member_dim=member_dimension(self),
        seed=seed,
        dt=dt,
        spinup=spinup,
        average=average,
        forcing=forcing_series,
        chunks=chunks,
    )
    return self._map(partial(_simulate_fit, request), states)


def _sampling_interval(interval: float | None, labels: Labels) -> float:
    """Return the argument ``interval`` in the model's time unit, or else the data's interval."""
    if interval is None:
        interval = labels.interval
    if interval is None:
        raise ValueError("this model has no data, and so no sampling interval: pass interval")
    return labels.duration("interval", interval)


def _simulate_fit(request: _Request, fit: Fit, initial: xr.DataArray | None = None) -> xr.DataArray:
    """Simulate one fit, from its own part of the initial states if there are any."""
    clock = request.clock
    states = None if initial is None else _state_of_each_member(initial, request.members)
    system = _with_averaging(fit.system, clock.interval, request.average)
    has_interval_of_data = math.isclose(clock.interval, fit.labels.interval or 0, rel_tol=1e-6)
    if request.average is not None or not has_interval_of_data:
        system = system.without_error()  # The errors belong to samples like the data's.
    means = _stands_for_means(fit, system, request)
    time_of_year = clock.time_of_year(system, fit.labels, request.members, means)
    run = _make_run(request, fit.labels, system, states, time_of_year, means)

    attrs: dict[str, Any] = {"kind": fit.kind.name, "seed": run.seed, "dt": run.dt}
    if not means and not fit.method_notes:  # With those notes, the run imitates a record of means.
        attrs |= history.label_of_snapshots(clock.interval)
    attrs = history.with_known_histories(
        attrs, provenance.of_run(fit, run.system.observation, means)
    )
    if request.chunks:
        values = run.as_dask_array(request.members, clock.samples, request.chunks)
    else:
        values, end = run.begin(range(request.members), clock.samples)
        attrs["wall_share"] = end.wall_share

    dims = (request.member_dim, "time", "variable")
    coords = {
        request.member_dim: np.arange(request.members),
        "time": clock.coordinate(system, time_of_year),
        **fit.labels.coords(),
    }
    return xr.DataArray(values, coords, dims, "simulation", attrs)


def _stands_for_means(fit: Fit, system: System, request: _Request) -> bool:
    """Return whether the samples of a run stand for means, and so lie amid their intervals.

    A method that took means of several months for snapshots put them there too. Its run at the
    same interval imitates them, however they are stamped.
    """
    if system.observation:
        return True
    months = fit.labels.months
    imitates_data = request.average is None and request.clock.axes[0].months == months
    return imitates_data and months > 1 and bool(fit.options.observation)


def _make_run(
    request: _Request,
    labels: Labels,
    system: System,
    initial: Array | None,
    time_of_year: Array,
    means: bool,
) -> Run:
    """Give a system the forcing of the request, and choose its step."""
    clock = request.clock
    if request.forcing is not None:
        default_spinup = driver.SPINUP_TIME_SCALES * system.slowest_time_scale
        span = Span(
            axis=clock.axes[0].with_year(labels.calendar_year),
            first=0,
            last=clock.samples - 1 + system.observation.ahead,
            start=time_of_year[0],
            means=means,
            lead_in=max(default_spinup, request.spinup or 0),
        )
        system = request.forcing.attach_to(system, labels, span)
    steps_per_sample = _steps_per_sample(system, clock.interval, request.dt)
    return Run(
        system=system,
        dt=clock.interval / steps_per_sample,
        steps_per_sample=steps_per_sample,
        seed=request.seed,
        spinup=request.spinup,
        initial=initial,
        start=np.resize(time_of_year, request.members),
    )


def _with_averaging(system: System, interval: float, average: bool | int | None) -> System:
    """Return the system with the averaging that the argument ``average`` asks for."""
    fitted = system.observation
    if not fitted and not average:
        return system  # Unlike a copy, it keeps its cached rates.
    if average is None and math.isclose(interval, fitted.interval, rel_tol=1e-6):
        return replace(system, observation=replace(fitted, interval=interval))
    window = 1 if average is None else int(average)
    is_centred = window % 2 == 1
    ahead = window // 2 if is_centred else 0
    return replace(system, observation=Observation(interval, window, ahead))


def _steps_per_sample(system: System, interval: float, dt: float | None) -> int:
    """Return the number of integrator steps in a sampling interval, for the argument ``dt``."""
    if dt is None:
        resolves_noise = system.noise.gamma > _RESOLVED_GAMMA * interval
        if resolves_noise and not system.observation:
            return driver.count_steps(system, interval * _RESOLVED_REFINEMENT)
        return driver.count_steps(system, interval)

    steps = whole_multiple(interval, positive_number("dt", dt))
    if steps is None:
        raise ValueError(f"interval ({interval:g}) must be a whole multiple of dt ({dt:g})")
    if system.observation and steps < _FEWEST_STEPS_IN_A_MEAN:
        warn("a mean over so few steps lacks part of the noise: use a dt of interval / 6 or less")
    if dt * system.fastest_rate > 1:
        warn(f"dt is too long to be accurate: use {driver.longest_step(system):.2g} or less")
    forcing = system.varying_forcing
    if forcing is not None and dt > forcing.interval and not math.isclose(dt, forcing.interval):
        warn("dt is longer than the forcing's step, so the run skips some of it: leave dt out")
    return steps


def _state_of_each_member(states: xr.DataArray, members: int) -> Array:
    """Return initial states as (member, n). A single state serves every member."""
    n = states.sizes["variable"]
    values = np.asarray(states, dtype=float)
    if values.size == n:
        values = values.reshape(n)
    if values.shape not in ((n,), (members, n)) or not np.isfinite(values).all():
        raise ValueError(f"initial must be {n} finite numbers, or that many for each member")
    return np.broadcast_to(values, (members, n))
