"""A model as text and as HTML: its equations, in the user's names and units."""

import math
from collections.abc import Sequence
from html import escape
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..numerics.fit.restriction import Relation
from ..numerics.sde.terms import Monomial
from . import batch
from .coefficients import Q_in_data_units, S_in_data_units, measurement_error
from .fitted import Fit, Labels

_MOST_VARIABLES = 12
_MOST_TERMS = 16
_MOST_VARIABLES_FOR_MATRICES = 4
_ROUNDING = 1e-13
"""A term that is smaller than this share of an equation's largest is rounding error."""
_SUPERSCRIPTS = dict(enumerate("²³⁴⁵⁶⁷⁸⁹", start=2))
# The styles use only inherited and translucent colours, so that they suit any notebook theme.
_BOX = "border-left:3px solid rgba(128,128,128,.6);padding:.1em .8em;margin:.6em 0;line-height:1.5"
_CODE = "font-family:monospace;white-space:pre-wrap;padding-left:4em;text-indent:-3em"


class Summary(NamedTuple):
    """What is shown of one model, as plain text."""

    heading: str
    equations: list[str]
    details: list[tuple[str, str]]
    """The name and the text of each further line."""


def as_text(summary: Summary) -> str:
    details = [f"{name}: {text}" for name, text in summary.details]
    return "\n  ".join([summary.heading, *summary.equations, *details])


def as_html(summaries: Sequence[Summary]) -> str:
    """Return a box for each model. All of the users' text is escaped."""
    boxes = []
    for summary in summaries:
        lines = [f"<strong>{escape(summary.heading)}</strong>"]
        for equation in summary.equations:
            lines.append(f'<div style="{_CODE}">{escape(equation)}</div>')
        for name, text in summary.details:
            lines.append(f'<div><span style="opacity:.7">{name}:</span> {escape(text)}</div>')
        boxes.append(f'<div style="{_BOX}">{"".join(lines)}</div>')
    # These classes stop MathJax from reading a "$" in a name as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(boxes)}</div>'


def summarize(fits: xr.DataArray, title: str, labels: Labels) -> Summary:
    """Describe a model or a batch. A lazy batch is not computed."""
    if fits.ndim:
        return _summarize_batch(fits, title, labels)
    fit: Fit = fits.item()
    heading = f"{fit.kind.title} ({_method(fit)}), rates per {labels.time_unit}"
    return Summary(heading, _equations(fit), _details(fit))


def _summarize_batch(fits: xr.DataArray, title: str, labels: Labels) -> Summary:
    """Count the fits, and give the notes on the method, which all of them share."""
    sizes = ", ".join(f"{dim}: {size}" for dim, size in fits.sizes.items())
    heading = f"{title} batch ({sizes}), rates per {labels.time_unit}"
    details = [("variables", _variables(labels))]
    if fits.chunks is not None:
        details.append(("fits", "lazy; .compute() runs the fits"))
        return Summary(heading, [], details)
    made = batch.successes(fits)
    failed = fits.size - len(made)
    details.append(("fits", f"{len(made)} fitted, {failed} failed; .sel() shows one"))
    if made:
        details += [("note", note) for note in made[0].method_notes]
    return Summary(heading, [], details)


def _method(fit: Fit) -> str:
    """Say how the model was made."""
    if fit.record is None:
        return "given coefficients"
    method = fit.options.method
    if method.has_lag:
        return f"{method.name} method, lag {fit.options.lag}"
    return f"{method.name} method"


# The equations


def _equations(fit: Fit) -> list[str]:
    """Return a line for each variable's annual-mean equation."""
    names = fit.labels.variables
    lines = [
        f"d {name}/dt = {_right_hand_side(fit, equation)}"
        for equation, name in enumerate(names[:_MOST_VARIABLES])
    ]
    if len(names) > _MOST_VARIABLES:
        lines.append(f"... and {len(names) - _MOST_VARIABLES} more")
    return lines


def _right_hand_side(fit: Fit, equation: int) -> str:
    """Return text such as '-0.731 sst + 0.122 sst² + noise'."""
    coefficients = fit.estimate.theta[equation, 0]
    monomials = fit.system.terms.monomials
    cancelling_digits = _cancelling_digits(fit, equation)
    columns = _columns_to_show(fit, equation)
    terms = []
    for column in columns[:_MOST_TERMS]:
        sign = "-" if coefficients[column] < 0 else "+"
        size = _coefficient(abs(coefficients[column]), cancelling_digits)
        if monomials[column]:
            terms.append(f"{sign} {size} {_product(fit.labels.inputs, monomials[column])}")
        else:
            terms.append(f"{sign} {size}")
    if len(columns) > _MOST_TERMS:
        terms.append(f"+ ({len(columns) - _MOST_TERMS} more terms)")
    terms.append("+ noise")

    text = " ".join(terms)
    if text.startswith("- "):
        return "-" + text.removeprefix("- ")
    return text.removeprefix("+ ")


def _columns_to_show(fit: Fit, equation: int) -> list[int]:
    """Return the columns of Θ that are not zero: linear terms, then products, then the constant."""
    terms = fit.system.terms
    products = len(terms.products)
    constant = terms.n_monomials - 1
    in_order = [*range(products, constant), *range(products), constant]
    _, scale = fit.system.input_units
    sizes = _sizes_of_terms(fit, equation, scale)
    return [column for column in in_order if sizes[column] > _ROUNDING * sizes.max()]


def _sizes_of_terms(fit: Fit, equation: int, inputs: np.ndarray) -> np.ndarray:
    """Return the size of each term of an equation, where the inputs have these positive values."""
    values = np.array([inputs[list(monomial)].prod() for monomial in fit.system.terms.monomials])
    return np.abs(fit.estimate.theta[equation, 0]) * values


def _cancelling_digits(fit: Fit, equation: int) -> int:
    """Return how many leading digits of an equation's terms cancel each other.

    Far from the origin, as in kelvin, each term is much larger than the drift that they add up to.
    """
    system = fit.system
    center, scale = system.input_units
    largest_term = _sizes_of_terms(fit, equation, np.abs(center) + scale).max()
    drift = np.abs(system.theta[equation, 0]).max() * system.scale[equation]
    return math.floor(math.log10(largest_term / drift)) if largest_term > drift > 0 else 0


def _coefficient(value: float, cancelling_digits: int) -> str:
    """Format a coefficient, with four digits more than cancel."""
    if not cancelling_digits:
        return _number(value)
    return f"{value:.{min(4 + cancelling_digits, 16)}g}"


def _number(value: float) -> str:
    return f"{value:.3f}" if 0.01 <= abs(value) < 100 else f"{value:.3g}"


def _product(names: tuple[str, ...], monomial: Monomial) -> str:
    """Return text such as 'sst²·d20'."""
    factors = [names[j] + _SUPERSCRIPTS.get(monomial.count(j), "") for j in dict.fromkeys(monomial)]
    return "·".join(factors)


def _matrix(values: np.ndarray) -> str:
    rows = [" ".join(_number(value) for value in row) for row in values]
    return f"[{'; '.join(rows)}]"


# The lines below the equations. Each function returns "" if it has nothing to say.


def _details(fit: Fit) -> list[tuple[str, str]]:
    """Return the name and the text of each line that applies to this fit."""
    observation = fit.system.observation
    lines = [
        ("variables", _variables(fit.labels)),
        ("noise", _noise(fit)),
        ("amplitude", _amplitude(fit)),
        ("forcing", ", ".join(fit.labels.forcings)),
        ("observed as", str(observation) if fit.options.method.allows_for_averaging else ""),
        ("errors", _measurement_error(fit)),
        ("seasons", _seasons(fit)),
        ("products", _saturation(fit)),
        ("wall", _wall(fit)),
        ("constraints", _constraints(fit)),
        ("shrink", _shrinkage(fit)),
        ("chosen", _selection(fit)),
        ("data", _data(fit)),
        ("edited", "; ".join(fit.edits)),
    ]
    lines += [("warning", note) for note in fit.estimate.notes]
    lines += [("note", note) for note in fit.method_notes]
    return [(name, text) for name, text in lines if text]


def _variables(labels: Labels) -> str:
    """List the variables, each with its unit if that is known."""
    texts = []
    for name, unit in zip(labels.variables[:_MOST_VARIABLES], labels.units, strict=False):
        shown_unit = "dimensionless" if unit == "1" else unit
        texts.append(f"{name} [{shown_unit}]" if unit else name)
    if len(labels.variables) > _MOST_VARIABLES:
        texts.append("...")
    return ", ".join(texts)


def _noise(fit: Fit) -> str:
    """Give the noise's colour, and Q if it is small enough to print."""
    noise = fit.system.noise
    info = fit.estimate.info
    unit = fit.labels.time_unit
    if fit.estimate.gamma_curve.size or (fit.options.gamma is None and not fit.edits):
        text = f"coloured, γ = {noise.gamma:.3g} {unit} (selected)"
    elif noise.colored:
        text = f"coloured, γ = {noise.gamma:.3g} {unit}"
    else:
        text = "white"
    if fit.system.terms.n <= _MOST_VARIABLES_FOR_MATRICES:
        text += f", Q = {_matrix(Q_in_data_units(fit, noise.Q))} per {unit}"
        if info.get("cost_of_Q", 0) < info.get("cost_of_Q0", 0):
            text += " (refined)"
    return text


def _amplitude(fit: Fit) -> str:
    """Describe a state-dependent amplitude of the noise."""
    noise = fit.system.noise
    if noise.S is None:
        return ""
    origin = "the mean" if fit.record else "centre"
    text = f"1 + S (x − {origin})"
    if fit.system.terms.n <= _MOST_VARIABLES_FOR_MATRICES:
        text += f", S = {_matrix(S_in_data_units(fit, noise.S))}"
    if not noise.colored:
        text += " (Itô)"
    return text


def _seasons(fit: Fit) -> str:
    """Give the number of harmonics, and the stability over a whole year."""
    harmonics = fit.system.terms.harmonics
    if not harmonics:
        return ""
    rate = fit.estimate.info["growth_rate"]
    stability = "stable" if rate < 0 else "unstable"
    return (
        f"{harmonics} harmonic(s); annual means shown; Floquet {stability}, largest exponent "
        f"{rate:.3g} per {fit.labels.time_unit}"
    )


def _measurement_error(fit: Fit) -> str:
    """Give the standard deviation of each variable's error, and say which were fitted."""
    if fit.system.error_variance is None:
        return ""
    errors = zip(
        fit.labels.variables, measurement_error(fit), fit.options.measurement_error, strict=True
    )
    return ", ".join(
        f"{name} ± {size:.3g} ({'fitted' if known is None else 'given'})"
        for name, size, known in errors
    )


def _saturation(fit: Fit) -> str:
    """Say where the equations that are shown stop holding."""
    limit = fit.system.terms.saturation
    if limit is None:
        return ""
    return f"their factors are clipped at {limit:g} standard deviations from the mean"


def _wall(fit: Fit) -> str:
    """Give the wall's radius, and how much it matters if a run has measured that."""
    if fit.system.wall is None:
        return ""
    radius = f"radius {fit.system.wall.radius:.3g}"
    share = fit.estimate.info.get("wall_share")
    if share is None:
        return radius
    if share == 0:
        return f"{radius}, never touched in a long run"
    return f"{radius}, {share:.2%} of the time beyond it"


def _constraints(fit: Fit) -> str:
    """List the constraints as they were written, and mark those that do not shape this model."""
    by_text: dict[str, list[Relation]] = {}
    for relation in fit.options.relations:
        if relation.text:
            by_text.setdefault(relation.text, []).append(relation)
    if not by_text:
        return ""
    listed = "; ".join(text + _remark(fit, relations) for text, relations in by_text.items())
    return f"{listed} (in the fit, before it was edited)" if fit.edits else listed


def _remark(fit: Fit, relations: list[Relation]) -> str:
    """Return what to add to a constraint whose relations concern products that the model lacks."""
    products = set(fit.options.candidate_products(fit.system.terms.n))
    is_idle = [
        all(len(term) > 1 and term not in products for _, term in relation.coefficients)
        for relation in relations
    ]
    if fit.options.nonlinear:
        return " (no effect: the model has no such term)" if all(is_idle) else ""
    if all(is_idle):
        return " (no effect: a LIM has no products)"
    return " (in part: a LIM has no products)" if any(is_idle) else ""


def _shrinkage(fit: Fit) -> str:
    shrink = fit.options.shrink
    if not any(shrink.values()):
        return ""
    return ", ".join(f"{part} {strength:.3g}" for part, strength in shrink.items())


def _selection(fit: Fit) -> str:
    """Say how cross-validation chose this model."""
    if not fit.candidates:
        return ""
    chosen = fit.candidates[0]
    if len(fit.candidates) == 1:
        return (
            "the fixed form, as the record is too short to rank others; its cross-validated "
            f"forecast error is {chosen['error']:.3f} of climatology's"
        )
    text = (
        f"of {len(fit.candidates)} candidates, by cross-validated forecast error "
        f"({chosen['error']:.3f} of climatology's)"
    )
    step = chosen.get("step")  # The earliest files of format 1 record none.
    if step == "start":
        text += ": none clearly beat the shrunk start"
    elif step is not None:
        text += f": the last clear gain was in the step '{step}'"
    return f"{text}; see .selection"


def _data(fit: Fit) -> str:
    """Say how much data the fit had, and how well they determine it."""
    if fit.record is None:
        return ""
    info = fit.estimate.info
    if fit.options.method.maximizes_likelihood:
        counts = np.count_nonzero(~np.isnan(fit.record.values), axis=(0, 1))
        text = f"{', '.join(map(str, counts))} values, Δt = {fit.record.interval:.4g} "
        text += fit.labels.time_unit
        if "aic" in info:
            text += f", log likelihood {info['log_likelihood']:.1f}, AIC {info['aic']:.1f}"
        return text
    return (
        f"{info['samples']:.0f} samples ({info['missing']:.0f} missing), "
        f"{info['pairs']:.0f} lagged pairs, Δt = {fit.record.interval:.4g} {fit.labels.time_unit}, "
        f"condition number {info['condition']:.3g}"
    )
