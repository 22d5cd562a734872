"""What a record of this length can and cannot show: intervals, bands and a test."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from ...errors import positive, whole
from ...numerics import Array
from ...numerics.fit.estimate import Problem, estimate, linear_twin
from ...numerics.simulate import long_runs
from ...numerics.stats import bootstrap, significance
from .. import coefficients
from ..fitted import STATE_DIMS, Fit, Fitted
from . import statistics

BOUNDS = ["lower", "upper"]


def _tails(level: float) -> list[float]:
    if positive("level", level) >= 1:
        raise ValueError(f"level must lie between 0 and 1, not {level}")
    return [(1 - level) / 2, (1 + level) / 2]


def uncertainty(
    self: Fitted,
    *,
    samples: int = 1000,
    level: float = 0.9,
    block: int | None = None,
    seed: int = 0,
) -> xr.Dataset:
    """Intervals for B, A, C and Q from a block bootstrap.

    Held fixed are γ, the constraints, the shrinkage, a LIM's mean, the seasonal shape of the
    noise, and the factor by which Q was refined. Q's interval spans the resamples with and
    without that factor. The intervals cover sampling error, not the bias of the forward method
    or of shrinkage.

    Parameters
    ----------
    samples : int
        The number of resamples.
    level : float
        The coverage of each interval.
    block : int, optional
        The samples in a block; by default about two decorrelation times.
    seed : int

    Returns
    -------
    xarray.Dataset
        ``B``, ``A``, ``C`` and ``Q``, with a last dimension ``bound`` (lower, upper). For a
        seasonal model these are annual means, and ``A_seasonal`` has A by ``month``.

    Examples
    --------
    >>> x = en.preprocess(en.datasets.oras5_indices())
    >>> bounds = x.nlim.fit("white-nlim").uncertainty(samples=200)
    >>> bool(bounds.A.sel(variable="sst", variable_j="d20", bound="lower") > 0)
    True
    """
    tails, samples, seed = _tails(level), whole("samples", samples, 20), whole("seed", seed, 0)

    def one(fit: Fit) -> xr.Dataset:
        problem = Problem(
            fit.observed("the bootstrap"), replace(fit.recipe, gamma=fit.system.noise.gamma)
        )
        length = bootstrap.default_block(problem) if block is None else whole("block", block)
        thetas, noises = bootstrap.resample(problem, fit.system, samples, length, seed)
        thetas, terms = problem.in_data_units(fit.system, thetas), fit.system.terms
        lower, upper = np.quantile(noises, tails, axis=1)
        Q = coefficients.noise_in_data_units(fit, np.array([lower.min(0), upper.max(0)]))
        out = coefficients.as_dataset(fit, np.quantile(thetas[:, :, 0], tails, axis=0), Q, "bound")
        if terms.harmonics:
            waves = terms.cycle(np.arange(12) / 12 * terms.period)
            A = np.quantile(
                np.einsum("wt,snwp->stnp", waves, thetas[..., terms.state]), tails, axis=0
            )
            out = out.assign(A_seasonal=(("bound", "month", *STATE_DIMS[:2]), A))
            out = out.assign_coords(month=np.arange(1, 13))
        out = out.assign_coords(bound=BOUNDS).transpose(..., "bound")
        return out.assign_attrs(level=level, samples=samples, block=length)

    return self._map(one)


def sampling_bands(
    self: Fitted,
    p: float | Sequence[float] = (1, 2),
    *,
    samples: int = 300,
    level: float = 0.9,
    seed: int = 0,
) -> xr.Dataset:
    """The Wasserstein distance and skewness that a record from the model itself would show.

    Each record has the observed length and gaps. It is moved to the model's mean and variance,
    because a fit matches those. An observed value outside its band is a real misfit.

    Parameters
    ----------
    p : float or sequence of float
        The orders of the distance.
    samples : int
        The number of simulated records.
    level : float
        The share of records inside a band.
    seed : int

    Returns
    -------
    xarray.Dataset
        ``wasserstein`` and ``skewness``, with a last dimension ``bound`` (lower, median, upper).

    Examples
    --------
    >>> model = en.preprocess(en.datasets.oras5_indices()).nlim.fit("white-lim")
    >>> band = model.sampling_bands(p=1, samples=50).wasserstein.sel(bound="upper")
    >>> bool((model.wasserstein(p=1) > band).sel(variable="d20").item())
    True
    """
    (low, high), seed = _tails(level), whole("seed", seed, 0)
    chosen, samples = statistics.orders(p), whole("samples", samples, 20)

    def one(fit: Fit) -> xr.Dataset:
        record = fit.observed("a sampling band")
        most = max(10_000, 10 * record.count)
        measure, mean, spread = statistics.distance_to_model(fit, chosen, seed, None, most)
        distances, skews = [], []
        for z in significance.look_alikes(fit.system, record, samples, seed):
            z = z[~np.isnan(z[..., 0])]
            distances.append(measure((z - z.mean(axis=0)) / z.std(axis=0) * spread + mean))
            skews.append(long_runs.skewness(z, 0))

        def band(values: list[Array]) -> Array:
            return np.moveaxis(np.quantile(values, [low, 0.5, high], axis=0), 0, -1)

        variables = {
            "wasserstein": (("variable", "p", "bound"), band(distances)),
            "skewness": (("variable", "bound"), band(skews)),
        }
        coords = {"p": chosen, "bound": ["lower", "median", "upper"]} | fit.labels.coords()
        return xr.Dataset(variables, coords, {"level": level, "samples": samples})

    return self._map(one)


def nonlinearity_test(self: Fitted, *, samples: int = 499, seed: int = 0) -> xr.Dataset:
    """Test B = 0 against records of the observed length from the fitted LIM.

    The LIM has this model's method, seasons and γ. The test covers the products whose moment
    equations this model uses, or all of them for a LIM. Smoothed data need a coloured model:
    under a white one the test raises too many alarms.

    Parameters
    ----------
    samples : int
        The number of simulated records.
    seed : int

    Returns
    -------
    xarray.Dataset
        ``p_value``, the observed ``statistic``, and its ``null`` distribution.

    Examples
    --------
    >>> model = en.preprocess(en.datasets.oras5_indices()).nlim.fit("colored-lim")
    >>> bool(model.nonlinearity_test(samples=99).p_value < 0.1)
    True
    """
    samples, seed = whole("samples", samples, 19), whole("seed", seed, 0)

    def one(fit: Fit) -> xr.Dataset:
        record = fit.observed("the test of B = 0")
        twin = linear_twin(fit.recipe, fit.system.noise.gamma)
        relations = fit.recipe.relations if fit.system.terms.nonlinear else ()
        method = twin.method.general()
        tested = replace(twin, nonlinear=True, relations=relations, method=method, lag=1)
        test = significance.QuadraticSignal(record, tested)
        null = test.under(estimate(record, twin).system, samples, seed)
        value = test(record)
        p_value = (1 + np.count_nonzero(null >= value)) / (samples + 1)
        return xr.Dataset({"p_value": p_value, "statistic": value, "null": ("sample", null)})

    return self._map(one)
