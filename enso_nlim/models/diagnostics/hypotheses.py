"""Monte Carlo tests of B = 0 and of γ = 0, against records simulated from a simpler model."""

from dataclasses import replace
from functools import partial
from typing import Protocol, runtime_checkable

import numpy as np
import xarray as xr

from ...errors import one_of, whole_number
from ...numerics import Array
from ...numerics.estimators import Means
from ...numerics.fit.equations import MomentEquations
from ...numerics.fit.estimate import estimate
from ...numerics.fit.options import FitOptions
from ...numerics.stats import significance
from ...numerics.stats.surrogate_records import seed_for
from ..fitted import Fit, ModelLike

_FEWEST_SAMPLES = 19
"""With fewer simulated records, a p-value could not be as low as 0.05."""


@runtime_checkable
class SingleModel(Protocol):
    """What is needed of a Model that serves as a null. Model itself imports this module."""

    def _fit(self, purpose: str) -> Fit:
        """Return the model's fit, or raise a ValueError if the model is a batch."""


def nonlinearity_test(
    self: ModelLike, *, null: str | SingleModel | None = None, samples: int = 499, seed: int = 0
) -> xr.Dataset:
    """Test for products in the drift, against records of the observed length from a fitted LIM.

    The statistic is the share of the innovations that the products explain, times the number of
    samples. The LIM has this model's method, seasons, forcing and γ. The test covers the products
    whose moment equations this model uses, or every pair if this model is a LIM.

    Smoothed data need ``method="means"`` or a coloured model. Otherwise the test rejects a true
    LIM too often.

    Parameters
    ----------
    null : {"additive", "state"} or Model, optional
        The kind of noise that the LIM has, by default this model's. State-dependent noise skews a
        LIM too, so it is the harder null to reject. A LIM that was fitted to the same data can be
        given instead.
    samples : int, default 499
        The number of simulated records, at least 19.
    seed : int, default 0
        The seed of the simulations. Different records get independent random numbers from one
        seed, so the rejections in a batch can be counted.

    Returns
    -------
    xarray.Dataset
        None of these has a unit. A batch or a ModelSet adds its own dimensions in front.

        - ``p_value``: (1 + k) / (1 + `samples`), where k simulated records have a statistic of at
          least the observed one.
        - ``statistic``: the observed statistic.
        - ``null`` (sample): the statistic of each simulated record.

    Raises
    ------
    ValueError
        If the model has no data or was edited, or if `null` is not a LIM of the same data.

    References
    ----------
    Davison, A. C. and Hinkley, D. V. (1997). Bootstrap Methods and their Application. Cambridge
    University Press. doi:10.1017/CBO9780511802843

    Examples
    --------
    >>> model = en.preprocess(en.datasets.oras5_indices()).nlim.fit("colored-lim")
    >>> bool(model.nonlinearity_test(samples=99).p_value < 0.1)
    True
    """
    samples = whole_number("samples", samples, _FEWEST_SAMPLES)
    seed = whole_number("seed", seed, 0)
    checked_null: Fit | str | None
    if isinstance(null, SingleModel):
        checked_null = null._fit("a null")
        if checked_null.system.terms.nonlinear or not checked_null.labels.describe_same_data(
            self._labels
        ):
            raise ValueError("the null must be a LIM that was fitted to the same data")
    else:
        checked_null = one_of("null", null, (None, "additive", "state"))
    return self._map(
        partial(_nonlinearity_test_of_fit, null=checked_null, samples=samples, seed=seed)
    )


def _nonlinearity_test_of_fit(
    fit: Fit, *, null: Fit | str | None, samples: int, seed: int
) -> xr.Dataset:
    """Return the result of `nonlinearity_test` for one fit."""
    record = fit.require_unedited("a test").require_record("the test of B = 0")
    lim_options = fit.options.linear_model(fit.system.noise.gamma)
    if not isinstance(null, Fit):
        lim_options = _with_noise_of_null(lim_options, null)

    nlim_options = replace(
        lim_options,
        nonlinear=True,
        relations=fit.options.relations if fit.system.terms.nonlinear else (),
        method=lim_options.method.general_method(),
        lag=1,
    )
    statistic = significance.NonlinearityStatistic(record, nlim_options)
    lim = null.system if isinstance(null, Fit) else estimate(record, lim_options).system
    observed = statistic(record)
    null_distribution = statistic.null_distribution(lim, samples, seed_for(record, seed))
    return _test_result(observed, null_distribution)


def _with_noise_of_null(options: FitOptions, noise: str | None) -> FitOptions:
    """Return a LIM's options with "additive" or "state" noise, or with its own for None."""
    if noise is not None:
        options = replace(options, state_noise=noise == "state")
    if options.state_noise:  # The matrix logarithm cannot fit this, so another method steps in.
        options = replace(options, method=options.method.general_method(), lag=1)
        options.method.check(options)
    return options


def noise_test(self: ModelLike, *, samples: int = 499, seed: int = 0) -> xr.Dataset:
    """Test for coloured noise, against records from this model refitted with white noise.

    The statistic is twice the log of the likelihood ratio of the best γ to γ = 0. Whatever the
    model's method, the test allows for what is known of the data's averaging. That matters, because
    means that are taken for snapshots look coloured.

    Parameters
    ----------
    samples : int, default 499
        The number of simulated records, at least 19.
    seed : int, default 0
        The seed of the simulations. Different records get independent random numbers from one
        seed, so the rejections in a batch can be counted.

    Returns
    -------
    xarray.Dataset
        The attribute ``samples`` says what averaging the test allowed for. A batch or a ModelSet
        adds its own dimensions in front.

        - ``p_value``: (1 + k) / (1 + `samples`), where k simulated records have a statistic of at
          least the observed one.
        - ``statistic``: the observed statistic, which has no unit.
        - ``null`` (sample): the statistic of each simulated record.
        - ``gamma``: the best γ, in the model's time unit.

    Raises
    ------
    ValueError
        If the model has no data, or was edited.

    References
    ----------
    Davison, A. C. and Hinkley, D. V. (1997). Bootstrap Methods and their Application. Cambridge
    University Press. doi:10.1017/CBO9780511802843

    Examples
    --------
    >>> red = en.Model.from_coefficients(A=[[-1.0]], Q=[[1.0]], gamma=0.1, interval=0.1)
    >>> means = red.simulate(100, average=True, seed=0)[0]
    >>> means.nlim.fit("white-lim").noise_test(samples=99).p_value.item()
    0.01
    """
    samples = whole_number("samples", samples, _FEWEST_SAMPLES)
    seed = whole_number("seed", seed, 0)
    return self._map(partial(_noise_test_of_fit, samples=samples, seed=seed))


def _noise_test_of_fit(fit: Fit, *, samples: int, seed: int) -> xr.Dataset:
    """Return the result of `noise_test` for one fit."""
    record = fit.require_unedited("a test").require_record("the test of γ = 0")
    wall = fit.system.wall
    white_options = replace(fit.options, method=Means, lag=1, gamma=0.0, refine=None)
    white_system = estimate(record, white_options, wall).system
    equations = MomentEquations(record, replace(white_options, gamma=None), wall)
    test = significance.color_test(equations, white_system, samples, seed_for(record, seed))

    result = _test_result(test.statistic, test.null_distribution)
    result = result.assign(gamma=((), test.best_gamma, {"units": fit.labels.time_unit}))
    return result.assign_attrs(samples=str(equations.averaging))


def _test_result(statistic: float, null_distribution: Array) -> xr.Dataset:
    """Return the statistic, its null distribution, and its Monte Carlo p-value.

    Under the null the observed record is one more draw, so it counts as one of the records.
    """
    at_least_as_large = np.count_nonzero(null_distribution >= statistic)
    p_value = (1 + at_least_as_large) / (1 + len(null_distribution))
    return xr.Dataset(
        {"p_value": p_value, "statistic": statistic, "null": ("sample", null_distribution)}
    )
