"""Formats 2 and 3, in which every number is a labelled NetCDF variable.

docs/limits.md describes them, and `migration.py` says how they differ.

The fits of a batch may differ in their terms, harmonics and scans of γ. The variables are large
enough for all of them, and what a fit lacks is NaN.
"""

import json
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ...data.portable import as_json
from ...numerics import Array
from ...numerics.fit.estimate import Estimate
from ...numerics.fit.options import FitOptions
from ...numerics.sde.forcing import Forcing
from ...numerics.sde.noise import Noise
from ...numerics.sde.observation import Observation
from ...numerics.sde.system import ResolvedWall, System
from ...numerics.sde.terms import Monomial, Terms, label, with_divisors
from ...prepare import history
from ...prepare.state import UNITS
from ..coefficients import INFO
from ..fitted import Failure, Fit, Labels
from . import format_1

BATCH_VARIABLE = "failure"
"""The variable that has the batch's dimensions."""

_DRIFT = ("variable", "wave", "term")
_MATRIX = ("variable", "variable_j")
NUMBERS: dict[str, tuple[tuple[str, ...], str]] = {
    "coefficients": (_DRIFT, "the drift, in the data's units"),
    "center": (("variable",), "z = (x - center) / scale"),
    "scale": (("variable",), "z = (x - center) / scale"),
    "z_coefficients": (_DRIFT, "the drift of z"),
    "z_Q": (_MATRIX, "the noise matrix of z, as an annual mean"),
    "z_Q0": (_MATRIX, "that matrix in closed form"),
    "gamma": ((), "noise correlation time"),
    "noise_cycle": (("variable", "wave"), "the log of the noise variance, over its annual mean"),
    "z_S": (_MATRIX, "the noise's amplitude is 1 + z_S (z - z_origin)"),
    "z_origin": (("variable",), "the noise's amplitude is 1 + z_S (z - z_origin)"),
    "z_error_variance": (("variable",), "the variance of the measurement error of z"),
    "wall_center": (("variable",), "the wall's centre, in the data's units"),
    "wall_scale": (("variable",), "the wall's scale, in the data's units"),
    "wall_radius": ((), "the wall's radius"),
    "wall_steepness": ((), "the wall's steepness"),
    "wall_rate": ((), "the wall's rate"),
    "gamma_tried": (("trial",), "each gamma that the selection tried"),
    "gamma_misfit": (("trial",), "its misfit"),
} | {name: ((), long_name) for name, long_name in INFO.items()}
"""The dimensions, after those of the batch, and the description of each numeric variable."""
TEXTS = ("failure", "options", "notes", "selection", "edits")
"""The variables that have one text for each fit. All but the first hold JSON."""
_WALL_FIELDS = ("center", "scale", "radius", "steepness", "rate")


# Writing


def encode(outcomes: Sequence[Fit | Failure], batch: dict[Any, int], labels: Labels) -> xr.Dataset:
    """Return a model's group. `outcomes` is the flattened batch, and `batch` has its sizes."""
    fits = [outcome for outcome in outcomes if isinstance(outcome, Fit)]
    terms = _terms_of_all(fits, labels)
    variables = _numeric_variables(outcomes, batch, terms) | _text_variables(outcomes, batch)
    long_name = "of each input, in each term"
    variables["power"] = (("term", "input"), _powers(terms), {"long_name": long_name})
    if fits and fits[0].system.forcing:  # The fits of a batch share their forcing.
        variables |= _forcing_variables(fits[0].system.forcing, labels)

    waves = ["mean"]
    for harmonic in range(1, terms.harmonics + 1):
        waves += [f"cos {harmonic}", f"sin {harmonic}"]
    coords = {
        "term": [label(monomial, labels.inputs) for monomial in terms.monomials],
        "wave": waves,
        "input": list(labels.inputs),
    }

    attrs: dict[str, Any] = {"time_unit": labels.time_unit, history.TEXT: str(labels.histories)}
    if labels.interval:
        attrs["interval"] = labels.interval
    if labels.year:
        attrs["year"] = labels.year
    return xr.Dataset(variables, coords | labels.coords(2), attrs)


def _terms_of_all(fits: list[Fit], labels: Labels) -> Terms:
    """Return the terms that include those of every fit."""
    products = with_divisors(product for fit in fits for product in fit.system.terms.products)
    harmonics = max((fit.system.terms.harmonics for fit in fits), default=0)
    return Terms(len(labels.variables), products, harmonics, forcings=len(labels.forcings))


def _powers(terms: Terms) -> Array:
    """Return the power of each input in each monomial, as (monomial, input)."""
    powers = np.zeros((terms.n_monomials, terms.n_inputs), np.int8)
    for row, monomial in enumerate(terms.monomials):
        for factor in monomial:
            powers[row, factor] += 1
    return powers


def _numeric_variables(
    outcomes: Sequence[Fit | Failure], batch: dict[Any, int], terms: Terms
) -> dict[str, Any]:
    """Return each of `NUMBERS` as (dimensions, values, attributes)."""
    fits = {index: outcome for index, outcome in enumerate(outcomes) if isinstance(outcome, Fit)}
    trials = [fit.estimate.gamma_curve.shape[1] for fit in fits.values()]
    sizes = {
        "variable": terms.n,
        "variable_j": terms.n,
        "wave": terms.n_waves,
        "term": terms.n_monomials,
        "trial": max([1, *trials]),
    }
    shapes = {name: [sizes[dim] for dim in dims] for name, (dims, _) in NUMBERS.items()}
    arrays = {name: np.full([len(outcomes), *shape], np.nan) for name, shape in shapes.items()}
    for index, fit in fits.items():
        for name, values in _numbers_of_fit(fit, terms).items():
            leading_part: Any = (index, *[slice(size) for size in np.shape(values)])
            arrays[name][leading_part] = values

    variables = {}
    for name, (dims, long_name) in NUMBERS.items():
        values = arrays[name].reshape([*batch.values(), *shapes[name]])
        variables[name] = ((*batch, *dims), values, {"long_name": long_name})
    return variables


def _numbers_of_fit(fit: Fit, all_terms: Terms) -> dict[str, Any]:
    """Return those of `NUMBERS` that one fit has."""
    system = fit.system
    estimate = fit.estimate
    gammas, misfits = estimate.gamma_curve
    numbers: dict[str, Any] = {
        **estimate.info,
        "coefficients": _along_all_terms(estimate.theta, system.terms, all_terms),
        "center": system.center,
        "scale": system.scale,
        "z_coefficients": _along_all_terms(system.theta, system.terms, all_terms),
        "z_Q": system.noise.Q,
        "z_Q0": estimate.Q0,
        "gamma": system.noise.gamma,
        "noise_cycle": system.noise.log_variance,
        "z_origin": np.broadcast_to(system.noise.origin, system.terms.n),
        "gamma_tried": gammas,
        "gamma_misfit": misfits,
    }
    if system.noise.S is not None:
        numbers["z_S"] = system.noise.S
    if system.error_variance is not None:
        numbers["z_error_variance"] = system.error_variance
    if system.wall:
        numbers |= {f"wall_{name}": getattr(system.wall, name) for name in _WALL_FIELDS}
    return numbers


def _along_all_terms(theta: Array, own_terms: Terms, all_terms: Terms) -> Array:
    """Spread Θ (n, wave, monomial) over the monomials of the whole batch."""
    spread = np.full((*theta.shape[:2], all_terms.n_monomials), np.nan)
    spread[..., [all_terms.column[monomial] for monomial in own_terms.monomials]] = theta
    return spread


def _text_variables(outcomes: Sequence[Fit | Failure], batch: dict[Any, int]) -> dict[str, Any]:
    """Return each of `TEXTS` as (dimensions, values)."""
    texts = [_texts_of(outcome) for outcome in outcomes]
    variables = {}
    for name in TEXTS:
        values = np.array([own.get(name, "") for own in texts], dtype=object)
        variables[name] = (tuple(batch), values.reshape(tuple(batch.values())))
    return variables


def _texts_of(outcome: Fit | Failure) -> dict[str, str]:
    """Return those of `TEXTS` that one fit or failure has."""
    if isinstance(outcome, Failure):
        return {"failure": outcome.reason or "unknown"}
    return {
        "options": as_json(_encode_options(outcome.options)),
        "notes": as_json(outcome.estimate.notes),
        "selection": as_json(outcome.candidates),
        "edits": as_json(outcome.edits),
    }


def _encode_options(options: FitOptions) -> dict[str, Any]:
    """Return the fields that format 1 has, and then those that this format adds."""
    averaging = options.observation
    relations = [
        {"weights": relation.weights, "value": relation.value, "text": relation.text}
        for relation in options.relations
    ]
    return {
        "quadratic": options.nonlinear,
        "gamma": options.gamma,
        "method": options.method.name,
        "lag": options.lag,
        "harmonics": options.harmonics,
        "period": options.period,
        "relations": relations,
        "shrink": dict(options.shrink),
        "refine": options.refine,
        "window": options.window,
        "seed": options.seed,
        "unit": options.unit,
        "observation": [averaging.interval, averaging.window, averaging.ahead],
        "products": options.products,
        "state_noise": options.state_noise,
        "automatic": options.automatic,
        "saturation": options.saturation,
        "measurement_error": options.measurement_error,
    }


def _forcing_variables(forcing: Forcing, labels: Labels) -> dict[str, Any]:
    """Return the variables that hold the training data's forcing."""
    timing = {"start": forcing.start, "interval": forcing.interval}
    timing["stepwise"] = int(forcing.stepwise)
    return {
        "z_forcing": (("forcing_time", "forcing"), forcing.values, timing),
        "forcing_center": ("forcing", forcing.center),
        "forcing_scale": ("forcing", forcing.scale),
        "forcing_units": ("forcing", list(labels.forcing_units)),
    }


# Reading


def read_labels(group: xr.Dataset) -> Labels:
    """Return the names and units that a model's group holds."""
    inputs = group["input"].values.tolist()
    forcing_units = group["forcing_units"].values.tolist() if "forcing_units" in group else []
    return Labels(
        variables=tuple(group["variable"].values.tolist()),
        units=tuple(group[UNITS].values.tolist()),
        time_unit=group.attrs["time_unit"],
        interval=float(group.attrs.get("interval", 0)) or None,
        year=float(group.attrs.get("year", 0)) or None,
        forcings=tuple(inputs[group.sizes["variable"] :]),
        forcing_units=tuple(forcing_units),
    )


def read_fits(group: xr.Dataset, labels: Labels) -> Iterator[Fit | Failure]:
    """Yield the fits in the order of the flattened batch, without their records."""
    inputs = np.arange(len(labels.inputs))
    monomials = [tuple(np.repeat(inputs, powers).tolist()) for powers in group["power"].values]
    arrays = {name: group[name].values for name in (*NUMBERS, *TEXTS) if name in group}
    forcing = _read_forcing(group)
    for index in np.ndindex(group[BATCH_VARIABLE].shape):
        stored = {name: values[index] for name, values in arrays.items()}
        if stored["failure"]:
            yield Failure(str(stored["failure"]))
        else:
            yield _read_fit(stored, monomials, labels, forcing)


def _read_forcing(group: xr.Dataset) -> Forcing | None:
    if "z_forcing" not in group:
        return None
    series = group["z_forcing"]
    return Forcing(
        values=series.values,
        start=float(series.attrs["start"]),
        interval=float(series.attrs["interval"]),
        center=group["forcing_center"].values,
        scale=group["forcing_scale"].values,
        stepwise=bool(series.attrs["stepwise"]),
    )


def _read_fit(
    stored: dict[str, Any], monomials: list[Monomial], labels: Labels, forcing: Forcing | None
) -> Fit:
    """Rebuild one fit from its part of each variable. `monomials` are those of the whole batch."""
    options = _read_options(json.loads(stored["options"]), labels)
    columns = np.flatnonzero(~np.isnan(stored["z_coefficients"][0, 0])).tolist()
    products = tuple(monomials[column] for column in columns if len(monomials[column]) > 1)
    n = len(labels.variables)
    terms = options.terms(n, products)

    def own_part(name: str) -> Array:
        return np.ascontiguousarray(stored[name][:, : terms.n_waves, columns])

    system = System(
        terms=terms,
        theta=own_part("z_coefficients"),
        noise=_read_noise(stored, terms),
        center=stored["center"],
        scale=stored["scale"],
        wall=_read_wall(stored),
        observation=options.averaging,
        forcing=forcing,
        error_variance=stored["z_error_variance"] if options.measurement_error else None,
    )
    tried = ~np.isnan(stored["gamma_tried"])
    estimate = Estimate(
        system=system,
        theta=own_part("coefficients"),
        Q0=stored["z_Q0"],
        gamma_curve=np.array([stored["gamma_tried"][tried], stored["gamma_misfit"][tried]]),
        info={name: float(stored[name]) for name in INFO if not np.isnan(stored.get(name, np.nan))},
        notes=json.loads(stored["notes"]),
    )
    candidates = tuple(json.loads(stored["selection"]))
    edits = tuple(json.loads(stored["edits"]))
    return Fit(labels, options, estimate, candidates=candidates, edits=edits)


def _read_options(stored: dict[str, Any], labels: Labels) -> FitOptions:
    """Return the options that format 1 has, with those that this format adds."""
    products = stored["products"]
    return replace(
        format_1.read_options(stored),
        observation=Observation(*stored["observation"]),
        products=None if products is None else tuple(tuple(product) for product in products),
        state_noise=stored["state_noise"],
        automatic=stored["automatic"],
        saturation=stored.get("saturation"),  # Format 3 added this and the next.
        measurement_error=tuple(stored.get("measurement_error", ())),
        forcings=len(labels.forcings),
    )


def _read_noise(stored: dict[str, Any], terms: Terms) -> Noise:
    return Noise(
        Q=stored["z_Q"],
        gamma=float(stored["gamma"]),
        log_variance=stored["noise_cycle"][:, : terms.n_waves],
        S=None if np.isnan(stored["z_S"]).all() else stored["z_S"],
        origin=stored["z_origin"],
    )


def _read_wall(stored: dict[str, Any]) -> ResolvedWall | None:
    if np.isnan(stored["wall_radius"]):
        return None
    return ResolvedWall(**{name: stored[f"wall_{name}"] for name in _WALL_FIELDS})
