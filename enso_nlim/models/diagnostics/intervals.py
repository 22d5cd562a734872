"""Sampling errors: intervals for the coefficients, and bands for the statistics of a record."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import xarray as xr

from ... import limits
from ...errors import DivergenceError, positive_number, warn, whole_number
from ...numerics import Array
from ...numerics.fit.equations import MomentEquations
from ...numerics.record import Record
from ...numerics.simulate import long_runs
from ...numerics.stats import bootstrap, gamma_interval, likelihood_draws, parametric, reselection
from ...numerics.stats.surrogate_records import surrogates
from .. import coefficients
from ..fitted import STATE_DIMS, Fit, ModelLike
from .comparison import model_distribution, wasserstein_orders

BOUND_LABELS = ["lower", "upper"]
"""The labels of the dimension ``bound``."""

FEWEST_SAMPLES = 20
_NEGLIGIBLE_LOSS = 0.02
"""Leaving out this share of the refits changes an interval's cover by no more than as much."""
_QUANTILES_PER_SAMPLE = 10
"""For a band, the model's distribution keeps up to this many quantiles for each observed sample."""
_QUANTILES_FOR_SHORT_RECORD = 10_000
"""However short the record, the limit on those quantiles is at least this."""
_CACHED_BANDS: WeakKeyDictionary[Fit, dict[tuple[float, ...], xr.Dataset]] = WeakKeyDictionary()
"""Each fit's bands, by their arguments. A study needs the same ones for a table and two figures."""


class _Request(NamedTuple):
    """The checked arguments that `uncertainty` and `sampling_bands` share."""

    samples: int
    level: float
    seed: int
    probabilities: list[float]
    """The probabilities of the quantiles at the two ends of an interval."""


def _check_request(samples: int, level: float, seed: int) -> _Request:
    samples = whole_number("samples", samples, FEWEST_SAMPLES)
    seed = whole_number("seed", seed, 0)
    return _Request(samples, level, seed, tail_probabilities(level, samples))


def tail_probabilities(level: float, samples: int) -> list[float]:
    """Return the probabilities of the two quantiles that bound a central interval of `level`.

    The extremes of N draws enclose a probability of (N − 1) / (N + 1) on average. If that is less
    than `level` for N = `samples`, this warns.
    """
    if positive_number("level", level) >= 1:
        raise ValueError(f"level must lie between 0 and 1, not {level}")
    needed = math.ceil(2 / (1 - level) - 1 - 1e-9)
    if samples < needed:
        warn(
            f"{samples} samples cannot show an interval of level {level}, so it is too narrow: "
            f"use at least {needed}"
        )
    return [(1 - level) / 2, (1 + level) / 2]


def uncertainty(
    self: ModelLike,
    *,
    samples: int = 1000,
    level: float = 0.9,
    block: int | None = None,
    seed: int = 0,
) -> xr.Dataset:
    """Estimate confidence intervals for the coefficients, by a bootstrap.

    With ``method="means"``, state-dependent noise or forcing, records are simulated from the fit
    and refitted: a parametric bootstrap. Otherwise blocks of the record are resampled. Both allow
    for the selection of γ, by selecting it anew in records from the fitted model. For an nLIM or a
    seasonal model, the paper's selection then takes some tens of seconds. Neither bootstrap covers
    the bias of shrinkage, or of a method that does not suit the data.

    With ``method="likelihood"`` there is no bootstrap. The draws come from the likelihood's profile
    along γ, and from its curvature in the other coefficients.

    Parameters
    ----------
    samples : int, default 1000
        The number of resamples, at least 20.
    level : float, default 0.9
        The probability with which each interval should cover the true value.
    block : int, optional
        The number of samples in a block, by default about two decorrelation times. If it is given,
        blocks are resampled whatever the method.
    seed : int, default 0
        The seed of the resampling and of any simulations.

    Returns
    -------
    xarray.Dataset
        Everything has a last dimension ``bound`` ("lower", "upper"). For a seasonal model, all but
        ``A_seasonal`` are annual means. The attribute ``block`` is the length of a block, or 0 if
        records were simulated instead. A batch or a ModelSet adds its own dimensions in front.

        - ``B``, ``A``, ``C``, ``Q``, ``gamma``, ``coefficients``, and ``F``, ``S`` and
          ``measurement_error`` if the model has them, each with the dimensions and units of the
          model's attribute of that name.
        - ``growth_rate`` (bound), per time unit, and ``period`` (bound), in the time unit, of the
          oscillator that the first two variables form. See :meth:`seasonal_cycle`.
        - ``A_seasonal`` (month, variable, variable_j, bound): A by month, if the model is seasonal.

    Raises
    ------
    ValueError
        If the model has no data or was edited, if the record holds fewer than 8 blocks, or if
        `block` is given for state-dependent noise, measurement errors or the likelihood.
    DivergenceError
        If the model has state-dependent noise or measurement errors, and cannot be simulated.

    Warns
    -----
    NlimWarning
        If `samples` is too small to show an interval of this `level`. Also if the intervals leave
        something out: simulated records that diverged, or the error of γ. A model that cannot be
        simulated gets its intervals from blocks, with γ held fixed.

    References
    ----------
    Carlstein, E. (1986). The use of subseries values for estimating the variance of a general
    statistic from a stationary sequence. Annals of Statistics, 14, 1171-1179.
    doi:10.1214/aos/1176350057

    Davison, A. C. and Hinkley, D. V. (1997). Bootstrap Methods and their Application. Cambridge
    University Press. doi:10.1017/CBO9780511802843

    Examples
    --------
    >>> x = en.preprocess(en.datasets.oras5_indices())
    >>> bounds = x.nlim.fit("white-nlim").uncertainty(samples=200)
    >>> bool(bounds.A.sel(variable="sst", variable_j="d20", bound="lower") > 0)
    True
    """
    request = _check_request(samples, level, seed)
    return self._map(partial(_uncertainty_of_fit, request=request, block=block))


class _Bootstrap(NamedTuple):
    """The standardised draws of either bootstrap, from which the intervals are taken."""

    theta: Array
    """Θ as (sample, n, wave, monomial)."""
    sets_of_Q: list[Array]
    """One or more sets of Q, each (sample, n, n). Its interval spans those of all the sets."""
    S: Array | None
    """S as (sample, n, n), if the noise depends on the state."""
    gamma_interval: Array
    block: int
    """The length of a block, or 0 for the parametric bootstrap."""
    error_variance: Array | None = None
    """The variances (sample, n) of the measurement errors, if there are any."""


def _uncertainty_of_fit(fit: Fit, *, request: _Request, block: int | None) -> xr.Dataset:
    """Return the result of `uncertainty` for one fit."""
    record = fit.require_unedited("an interval").require_record("the bootstrap")
    equations = MomentEquations(record, fit.options, fit.system.wall)
    values = request.samples * (fit.system.theta.size + 2 * fit.system.noise.Q.size)
    # The draws are copied as they are shifted, converted and sorted.
    limits.require_memory(4 * values, "take fewer samples")
    if fit.options.method.maximizes_likelihood:
        draws = _draws_from_likelihood(fit, record, request, block)
    elif fit.options.beyond_paper and block is None:
        draws = _parametric_bootstrap(fit, equations, request)
    else:
        draws = _block_bootstrap(fit, equations, request, block)
    compared = _cross_validated_gammas(fit)
    if len(compared) > 1:
        draws = _without_error_of_selection(draws, compared, "cross-validation chose γ")
    intervals = _intervals_from_draws(fit, equations, draws, request.probabilities)
    return intervals.assign_attrs(level=request.level, samples=request.samples, block=draws.block)


def _cross_validated_gammas(fit: Fit) -> Array:
    """Return the γ among which "auto" chose that of a coloured model, in increasing order."""
    if not (fit.options.automatic and fit.options.gamma):
        return np.empty(0)
    return np.unique([candidate["gamma"] for candidate in fit.candidates])


def _draws_from_likelihood(
    fit: Fit, record: Record, request: _Request, block: int | None
) -> _Bootstrap:
    """Return the draws from the shape of the likelihood, which need no bootstrap."""
    if block is not None:
        raise ValueError("the intervals of method='likelihood' use no blocks: leave block out")
    draws, interval = likelihood_draws.draw(
        record, fit.options, fit.system, request.samples, request.seed, request.level
    )
    error_variance = draws.error_variance if fit.options.measurement_error else None
    return _Bootstrap(draws.theta, draws.sets_of_Q, None, interval, 0, error_variance)


def _parametric_bootstrap(fit: Fit, equations: MomentEquations, request: _Request) -> _Bootstrap:
    """Return the draws from records that are simulated and refitted, or else from blocks."""
    try:
        draws, interval = _simulated_draws(fit, equations, request)
    except DivergenceError as error:
        if fit.options.state_noise or fit.options.measurement_error:
            raise
        from_blocks = _blocks_at_fixed_gamma(fit, equations, request, block=None)
        warn(
            "the intervals come from blocks of the record, and may be too narrow for a model that "
            f"is not stationary. Records could not be simulated from it, because {error}"
        )
        if fit.options.gamma is not None:
            return from_blocks
        tried, _ = fit.estimate.gamma_curve
        return _without_error_of_selection(from_blocks, tried, "it needs such records")
    S = draws.S if fit.options.state_noise else None
    error_variance = draws.error_variance if fit.options.measurement_error else None
    return _Bootstrap(draws.theta, draws.sets_of_Q, S, interval, 0, error_variance)


def _simulated_draws(
    fit: Fit, equations: MomentEquations, request: _Request
) -> tuple[parametric.Draws, Array]:
    """Return the draws of the parametric bootstrap, and γ's interval."""
    draws, interval = parametric.resample(
        equations, fit.system, request.samples, request.seed, request.level
    )
    _warn_of_lost_records(1 - len(draws.theta) / request.samples)
    return draws, interval


def _block_bootstrap(
    fit: Fit, equations: MomentEquations, request: _Request, block: int | None
) -> _Bootstrap:
    """Return the draws from resampled blocks, to which the error of a selected γ is added."""
    if fit.options.state_noise:
        raise ValueError("blocks cannot resample state-dependent noise: leave block out")
    if fit.options.measurement_error:
        raise ValueError("blocks cannot resample measurement errors: leave block out")
    draws = _blocks_at_fixed_gamma(fit, equations, request, block)
    if fit.options.gamma is not None:
        return draws
    try:
        gammas, sets_of_Q, interval = _error_of_selection(fit, equations, request)
    except DivergenceError as error:
        tried, _ = fit.estimate.gamma_curve
        return _without_error_of_selection(draws, tried, str(error))
    gammas = np.resize(gammas, len(draws.theta))  # Either may have lost some of its refits.
    changes = bootstrap.changes_of_drift(equations, fit.system.noise.gamma, gammas)
    return draws._replace(
        theta=draws.theta + changes, sets_of_Q=draws.sets_of_Q + sets_of_Q, gamma_interval=interval
    )


def _blocks_at_fixed_gamma(
    fit: Fit, equations: MomentEquations, request: _Request, block: int | None
) -> _Bootstrap:
    """Return the draws from resampled blocks, as if γ had been given."""
    system = fit.system
    if block is None:
        length = bootstrap.default_block_length(equations)
    else:
        length = whole_number("block", block)
    resamples = bootstrap.resample_blocks(equations, system, request.samples, length, request.seed)
    theta = bootstrap.drifts_for_intervals(resamples, system.theta, request.level)
    return _Bootstrap(theta, list(resamples.Q), None, np.full(2, system.noise.gamma), length)


def _error_of_selection(
    fit: Fit, equations: MomentEquations, request: _Request
) -> tuple[Array, list[Array], Array]:
    """Return draws of γ about its estimate, sets of Q that allow for them, and γ's interval."""
    if fit.options.beyond_paper:
        draws, interval = _simulated_draws(fit, equations, request)
        return draws.gamma, draws.sets_of_Q, interval
    reselected = reselection.draws_of_Q_and_gamma(
        equations, fit.system, request.samples, request.seed
    )
    _warn_of_lost_records(reselected.share_lost)
    tried, _ = fit.estimate.gamma_curve
    interval = np.quantile(reselected.gamma, request.probabilities)
    interval = gamma_interval.including_estimate(interval, fit.system.noise.gamma, tried)
    # The drift's intervals leave out the method's bias, so they take only the scatter of γ.
    return reselected.centred_gamma, [reselected.Q], interval


def _without_error_of_selection(draws: _Bootstrap, tried: Array, cause: str) -> _Bootstrap:
    """Warn that γ's error is unknown, and give γ the whole range of the values `tried`."""
    warn(
        "the intervals hold γ fixed and leave out the error of its selection, so that of Q above "
        "all is too narrow, and that of γ is only the range that was searched. That error could "
        f"not be measured, because {cause}"
    )
    return draws._replace(gamma_interval=tried[[0, -1]])


def _warn_of_lost_records(share: float) -> None:
    """Warn if more than a negligible share of the simulated records gave no fit."""
    if share > _NEGLIGIBLE_LOSS:
        warn(
            f"{share:.0%} of the records that were simulated from the model diverged or could not "
            "be fitted. The intervals leave them out, and so may be too narrow"
        )


def _intervals_from_draws(
    fit: Fit, equations: MomentEquations, draws: _Bootstrap, probabilities: list[float]
) -> xr.Dataset:
    """Return the quantiles of the draws in the data's units, with a last dimension ``bound``."""
    terms = fit.system.terms
    time_unit = fit.labels.time_unit
    # Weibull's rule gives a finite number of draws their nominal coverage.
    bounds = partial(np.quantile, q=probabilities, axis=0, method="weibull")

    theta = equations.in_data_units(fit.system, draws.theta)
    lower_by_set, upper_by_set = np.stack([bounds(Q) for Q in draws.sets_of_Q], axis=1)
    widest_Q = np.array([lower_by_set.min(axis=0), upper_by_set.max(axis=0)])
    Q = coefficients.Q_in_data_units(fit, widest_Q)
    result = coefficients.as_dataset(fit, bounds(theta[:, :, 0]), Q, "bound")

    jacobians = draws.theta[:, :, 0, terms.state_columns]
    first_two = list(range(min(terms.n, 2)))
    growth_rates, periods = coefficients.growth_and_period(jacobians, first_two)
    # A period can be infinite, so the quantiles are taken of the frequency.
    with np.errstate(divide="ignore"):
        period_bounds = 1 / bounds(1 / periods)[::-1]
    result = result.assign(
        gamma=("bound", draws.gamma_interval, {"units": time_unit}),
        growth_rate=("bound", bounds(growth_rates), {"units": f"{time_unit}-1"}),
        period=("bound", period_bounds, {"units": time_unit}),
    )

    matrix_dims = STATE_DIMS[:2]
    if draws.S is not None:
        result["S"] = (("bound", *matrix_dims), coefficients.S_in_data_units(fit, bounds(draws.S)))
    if draws.error_variance is not None:
        errors = coefficients.error_in_data_units(fit, bounds(draws.error_variance))
        result["measurement_error"] = (("bound", "variable"), errors)
    if terms.harmonics:
        waves = terms.annual_waves(np.arange(12) / 12 * terms.period)
        A_by_month = np.einsum("wt,snwp->stnp", waves, theta[..., terms.state_columns])
        result = result.assign(A_seasonal=(("bound", "month", *matrix_dims), bounds(A_by_month)))
        result = result.assign_coords(month=np.arange(1, 13))
    return result.assign_coords(bound=BOUND_LABELS).transpose(..., "bound")


def sampling_bands(
    self: ModelLike,
    p: float | Sequence[float] = (1, 2),
    *,
    samples: int = 300,
    level: float = 0.9,
    seed: int = 0,
) -> xr.Dataset:
    """Find the Wasserstein distance and the skewness that a record from the model would show.

    Each simulated record has the observed length and gaps. It is shifted and scaled to the model's
    mean and variance, because a fit matches those. An observed value inside its band is no evidence
    of misfit, and one outside it is.

    Parameters
    ----------
    p : float or sequence of float, default (1, 2)
        The orders of the distance, each at least 1.
    samples : int, default 300
        The number of simulated records, at least 20.
    level : float, default 0.9
        The share of the records that lie inside a band.
    seed : int, default 0
        The seed of the simulations.

    Returns
    -------
    xarray.Dataset
        The coordinate ``bound`` is "lower", "median" or "upper". A batch or a ModelSet adds its
        own dimensions in front.

        - ``wasserstein`` (variable, p, bound), in each variable's unit.
        - ``skewness`` (variable, bound), which has no unit.

    Raises
    ------
    ValueError
        If the model has no data.

    Warns
    -----
    NlimWarning
        If `samples` is too small to show a band of this `level`.

    See Also
    --------
    wasserstein : The observed distances.
    distribution : The observed skewness.

    References
    ----------
    Panaretos, V. M. and Zemel, Y. (2019). Statistical aspects of Wasserstein distances. Annual
    Review of Statistics and Its Application, 6, 405-431.

    Examples
    --------
    >>> model = en.preprocess(en.datasets.oras5_indices()).nlim.fit("white-lim")
    >>> band = model.sampling_bands(p=1, samples=50).wasserstein.sel(bound="upper")
    >>> bool((model.wasserstein(p=1) > band).sel(variable="d20").item())
    True
    """
    orders = wasserstein_orders(p)
    request = _check_request(samples, level, seed)
    return self._map(partial(_sampling_bands_of_fit, orders=orders, request=request))


def _sampling_bands_of_fit(fit: Fit, *, orders: list[float], request: _Request) -> xr.Dataset:
    """Return the result of `sampling_bands` for one fit, from the cache if it is there."""
    record = fit.require_record("a sampling band")
    cached = _CACHED_BANDS.setdefault(fit, {})
    key = (*orders, request.samples, request.level, request.seed)
    if key not in cached:
        cached[key] = _simulate_bands(fit, record, orders, request)
    return cached[key].copy(deep=True)


def _simulate_bands(fit: Fit, record: Record, orders: list[float], request: _Request) -> xr.Dataset:
    """Return the quantiles of the distance and of the skewness, over simulated records."""
    max_values = max(_QUANTILES_FOR_SHORT_RECORD, _QUANTILES_PER_SAMPLE * record.count)
    model = model_distribution(fit, request.seed, max_values=max_values)
    distances = []
    skewnesses = []
    for run in surrogates(fit.system, record, request.samples, request.seed):
        z = run[~np.isnan(run[..., 0])]
        matched = (z - z.mean(axis=0)) / z.std(axis=0) * model.deviation + model.mean
        distances.append(model.distances_from(matched, orders) * fit.system.scale[:, None])
        skewnesses.append(long_runs.skewness(z, axis=0))

    low, high = request.probabilities

    def band(by_record: list[Array]) -> Array:
        return np.moveaxis(np.quantile(by_record, [low, 0.5, high], axis=0), 0, -1)

    variables = {
        "wasserstein": (("variable", "p", "bound"), band(distances)),
        "skewness": (("variable", "bound"), band(skewnesses)),
    }
    coords = {"p": orders, "bound": ["lower", "median", "upper"]} | fit.labels.coords()
    return xr.Dataset(variables, coords, {"level": request.level, "samples": request.samples})
