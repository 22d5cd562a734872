"""The reader of format 1, in which each fit is one text of JSON.

Every stored field is named here, so that renaming an attribute of a class cannot break old files.
"""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from ...numerics.estimators import ESTIMATORS, Estimator, Forward
from ...numerics.fit.estimate import Estimate
from ...numerics.fit.options import FitOptions
from ...numerics.fit.restriction import Relation
from ...numerics.sde.noise import Noise
from ...numerics.sde.system import ResolvedWall, System
from ...numerics.sde.terms import Terms
from ..fitted import Failure, Fit, Labels

BATCH_VARIABLE = "fit"
"""The variable that has the batch's dimensions."""


class UnknownMethodError(Exception):
    """A file names an estimator that this installation does not have."""


def read_labels(group: xr.Dataset) -> Labels:
    """Return the names and units that a model's group holds."""
    stored = json.loads(group.attrs["labels"])
    return Labels(
        variables=tuple(stored["variables"]),
        units=tuple(stored["units"]),
        time_unit=stored["time_unit"],
        interval=stored["interval"],
        year=stored["year"],
    )


def read_fits(group: xr.Dataset, labels: Labels) -> Iterator[Fit | Failure]:
    """Yield the fits in the order of the flattened batch, without their records."""
    for text in group[BATCH_VARIABLE].values.flat:
        stored = json.loads(str(text))
        if "failure" in stored:
            yield Failure(stored["failure"])
        else:
            options = read_options(stored["recipe"])
            estimate = _estimate(stored["estimate"])
            yield Fit(labels, options, estimate, candidates=tuple(stored["candidates"]))


def read_options(stored: dict[str, Any]) -> FitOptions:
    """Return the options of a fit. Format 2 has these same fields, and some more."""
    return FitOptions(
        nonlinear=stored["quadratic"],
        gamma=stored["gamma"],
        method=_method(stored["method"]),
        lag=stored["lag"],
        harmonics=stored["harmonics"],
        period=stored["period"],
        relations=tuple(_relation(relation) for relation in stored["relations"]),
        shrink=stored["shrink"],
        refine=stored["refine"],
        window=stored["window"],
        seed=stored["seed"],
        unit=stored["unit"],
    )


def _method(name: str) -> type[Estimator]:
    """Return the estimator of this name. Format 1 has "given" for a model made from numbers."""
    if name == "given":
        return Forward
    if name not in ESTIMATORS:
        raise UnknownMethodError(
            f"it was fitted with method={name!r}, and this installation has only {list(ESTIMATORS)}"
        )
    return ESTIMATORS[name]


def _relation(stored: dict[str, Any]) -> Relation:
    weights = tuple(((i, tuple(term)), weight) for (i, term), weight in stored["weights"])
    return Relation(weights, stored["value"], stored["text"])


def _estimate(stored: dict[str, Any]) -> Estimate:
    return Estimate(
        system=_system(stored["system"]),
        theta=np.array(stored["theta"], float),
        Q0=np.array(stored["Q0"], float),
        gamma_curve=np.array(stored["curve"], float),
        info=stored["facts"],
        notes=stored["notes"],
    )


def _system(stored: dict[str, Any]) -> System:
    basis = stored["basis"]
    products = tuple(tuple(pair) for pair in basis["pairs"])
    noise = Noise(
        Q=np.array(stored["Q"], float),
        gamma=stored["gamma"],
        log_variance=np.array(stored["amplitude"], float),
    )
    return System(
        terms=Terms(basis["n"], products, basis["harmonics"], basis["period"]),
        theta=np.array(stored["theta"], float),
        noise=noise,
        center=np.array(stored["center"], float),
        scale=np.array(stored["scale"], float),
        wall=_wall(stored["wall"]) if stored["wall"] else None,
    )


def _wall(stored: dict[str, Any]) -> ResolvedWall:
    return ResolvedWall(
        center=np.array(stored["center"], float),
        scale=np.array(stored["scale"], float),
        radius=stored["radius"],
        steepness=stored["steepness"],
        rate=stored["rate"],
    )
