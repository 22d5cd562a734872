"""Constraints as users write them: "A[x, x] = -A[x, y]", "B[d20, *, *] = 0", or a preset."""

import itertools
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple, TypeAlias

from ...errors import as_list
from ...numerics.fit.restriction import Coefficient, Relation, column_of_S, term_of_S
from ...numerics.sde.terms import Monomial
from ..fitted import Labels
from .terms import QUOTED, monomial, variable

Constraints = str | Iterable[str] | Mapping[str, float | str] | None

_COEFFICIENT = rf"(?P<tensor>[ABCFS]|coefficients)\s*\[(?P<indices>(?:{QUOTED}|[^\]])*)\]"
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_SUMMAND = re.compile(
    rf"\s*(?P<sign>[-+])?\s*(?:(?P<number>{_NUMBER})(?:\s*/\s*(?P<divisor>{_NUMBER}))?)?"
    rf"\s*\*?\s*(?:{_COEFFICIENT})?\s*"
)
"""A summand such as "- 1/2 * A[x, y]". Each of its parts is optional."""
_TOKEN = re.compile(rf"(?s)\[(?:{QUOTED}|[^\]])*\]|{QUOTED}|.")
"""A token is anything in brackets, anything in quotes, or one character."""
_RECHARGE_OSCILLATOR = re.compile(r"recharge-oscillator(?:\s*\((?P<variables>.*)\))?")
_INDEX_COUNTS = {"C": 1, "A": 2, "B": 3, "F": 2, "S": 2, "coefficients": 2}
_WILDCARDS = ("*", ":")
_HELP = (
    'write for example "A[x, y] = 0", "A[x, x] = -A[x, y]", "B[y, *, *] = 0", '
    '"only B[x, x, y]", "energy-conserving" or "recharge-oscillator"'
)


class _Summand(NamedTuple):
    """A number times a coefficient. A bare number has none, and a wildcard gives several."""

    weight: float
    coefficients: list[Coefficient]


class Only(NamedTuple):
    """The constraint that some coefficients are the only ones of their tensors.

    Attributes
    ----------
    kept
        The coefficients that may differ from zero.
    named
        Those of them whose term is spelled out, rather than covered by a wildcard or a preset.
    of_every_degree
        Whether it speaks of the products as a whole, rather than of the tensor B.
    """

    kept: frozenset[Coefficient]
    named: frozenset[Coefficient]
    of_every_degree: bool
    text: str


class EnergyConserving(NamedTuple):
    """The constraint that the products leave Σ x_i² unchanged."""

    text: str


Constraint: TypeAlias = Relation | Only | EnergyConserving
"""The relations that the last two stand for depend on the model's terms: see `constrained`."""


def parse(constraints: Constraints, labels: Labels) -> list[Constraint]:
    """Read the keyword `constraints`."""
    if not constraints:
        return []
    if isinstance(constraints, Mapping):
        constraints = [f"{left} = {right}" for left, right in constraints.items()]
    parsed: list[Constraint] = []
    for entry in as_list("constraints", constraints):
        if not isinstance(entry, str):
            raise TypeError(f"a constraint must be text, not {entry!r}: {_HELP}")
        for text in _split(entry.replace("−", "-"), ";\n"):
            if text:
                parsed += _parse_one(text, labels)
    return parsed


def is_about_noise(constraint: Constraint) -> bool:
    """Return whether a constraint involves S."""
    if isinstance(constraint, EnergyConserving):
        return False
    coefficients = constraint.kept if isinstance(constraint, Only) else constraint.coefficients
    return any(column_of_S(term) is not None for _, term in coefficients)


def entries(text: str, labels: Labels) -> list[Coefficient]:
    """Return the coefficients that a text such as "A[x, *]" names."""
    tensor, indices = _tensor_and_indices(text)
    return _coefficients(tensor, indices, labels, text)


def _tensor_and_indices(text: str) -> tuple[str, str]:
    """Split "A[x, *]" into "A" and "x, *"."""
    match = re.fullmatch(_COEFFICIENT, str(text).strip())
    if match is None:
        raise ValueError(
            f"cannot read {text!r}: write for example 'A[x, y]', 'B[y, *, *]', 'S[x, y]' or "
            "'coefficients[x, x^3]'"
        )
    return match["tensor"], match["indices"]


def _parse_one(text: str, labels: Labels) -> Sequence[Constraint]:
    """Read one constraint: a preset, "only ...", or a chain of equalities."""
    if text == "energy-conserving":
        return [EnergyConserving(text)]
    preset = _RECHARGE_OSCILLATOR.fullmatch(text)
    if preset:
        return [_recharge_oscillator(preset["variables"], labels.variables, text)]
    if text.startswith("only "):
        return [_only(text, labels)]

    sides = _split(text.replace("==", "="), "=")
    if len(sides) < 2:
        raise ValueError(f"cannot read the constraint {text!r}: {_HELP}")
    relations = []
    for left, right in itertools.pairwise(sides):
        relations += _equality(left, right, labels, text)
    if any(is_about_noise(relation) and not relation.sets_zero for relation in relations):
        raise ValueError(f"in {text!r}, an entry of S can only be set to zero")
    return relations


def _only(text: str, labels: Labels) -> Only:
    """Read "only" and a list of coefficients."""
    kept: set[Coefficient] = set()
    named: set[Coefficient] = set()
    of_every_degree = False
    for part in _split(text.removeprefix("only "), ","):
        tensor, indices = _tensor_and_indices(part)
        coefficients = _coefficients(tensor, indices, labels, part)
        terms = {term for _, term in coefficients}
        kept.update(coefficients)
        if len(terms) == 1:
            named.update(coefficients)
        if tensor == "coefficients" and any(len(term) > 1 for term in terms):
            of_every_degree = True
    return Only(frozenset(kept), frozenset(named), of_every_degree, text)


def _split(text: str, separators: str) -> list[str]:
    """Split at any of these characters, but not inside brackets or quotes."""
    parts = [""]
    for token in _TOKEN.findall(text):
        if token in separators:
            parts.append("")
        else:
            parts[-1] += token
    return [part.strip() for part in parts]


def _equality(left: str, right: str, labels: Labels, text: str) -> list[Relation]:
    """Read left = right, by moving the coefficients to the left and the numbers to the right."""
    summands = list(_summands(left, labels, text))
    for weight, coefficients in _summands(right, labels, text):
        summands.append(_Summand(-weight, coefficients))
    value = 0.0 - sum(summand.weight for summand in summands if not summand.coefficients)
    unknowns = [summand for summand in summands if summand.coefficients and summand.weight]

    has_wildcard = any(len(summand.coefficients) > 1 for summand in unknowns)
    if has_wildcard:
        if len(unknowns) > 1:
            raise ValueError(f"in {text!r}, a coefficient with * can only be set to a number")
        weight, coefficients = unknowns[0]
        return [Relation(((coefficient, weight),), value, text) for coefficient in coefficients]

    totals: dict[Coefficient, float] = defaultdict(float)
    for summand in unknowns:
        totals[summand.coefficients[0]] += summand.weight
    weights = tuple((coefficient, weight) for coefficient, weight in totals.items() if weight)
    if not weights:
        raise ValueError(f"the constraint {text!r} restricts no coefficient")
    return [Relation(weights, value, text)]


def _summands(side: str, labels: Labels, text: str) -> Iterator[_Summand]:
    """Yield the summands of one side of an equality. There must be at least one."""
    position = 0
    while position == 0 or position < len(side):
        match = _SUMMAND.match(side, position)
        assert match  # Every part of the pattern is optional.
        divisor = float(match["divisor"] or 1)
        weight = float(match["number"] or 1) / divisor if divisor else math.nan
        is_empty = not (match["number"] or match["tensor"])
        lacks_sign = position > 0 and not match["sign"]
        if is_empty or lacks_sign or not math.isfinite(weight):
            raise ValueError(f"cannot read the constraint {text!r} at {side[position:]!r}: {_HELP}")

        coefficients = []
        if match["tensor"]:
            coefficients = _coefficients(match["tensor"], match["indices"], labels, text)
        yield _Summand(-weight if match["sign"] == "-" else weight, coefficients)
        position = match.end()


def _coefficients(tensor: str, indices: str, labels: Labels, text: str) -> list[Coefficient]:
    """Return the coefficients that tensor[indices] names. The first index is the equation."""
    names = labels.variables
    words = _split(indices, ",")
    if len(words) != _INDEX_COUNTS[tensor]:
        raise ValueError(f"in {text!r}, {tensor} takes {_INDEX_COUNTS[tensor]} variable names")

    terms: list[Monomial]
    if tensor == "coefficients":
        terms = [monomial(words[1], names, labels.forcings)]
    elif tensor == "F":
        if not labels.forcings:
            raise ValueError(f"{text!r} needs a model with forcing")
        terms = [(len(names) + j,) for j in _positions(words[1], labels.forcings, text)]
    elif tensor == "S":
        terms = [term_of_S(j) for j in _positions(words[1], names, text)]
    else:
        factors = [_positions(word, names, text) for word in words[1:]]
        terms = [tuple(sorted(term)) for term in itertools.product(*factors)]
    return sorted({(i, term) for i in _positions(words[0], names, text) for term in terms})


def _positions(word: str, names: Sequence[str], text: str) -> Sequence[int]:
    """Return the position of one name, or every position for a wildcard."""
    if word in _WILDCARDS:
        return range(len(names))
    return [variable(word, names, repr(text))]


def _recharge_oscillator(variables: str | None, names: Sequence[str], text: str) -> Only:
    """Keep only the products T² and T h, in the equation for the SST T. h is the depth."""
    if variables:
        words = _split(variables, ",")
    elif {"sst", "d20"} <= set(names):
        words = ["sst", "d20"]
    else:
        words = list(names[:2])
    if len(words) != 2 or words[0] == words[1]:
        raise ValueError(f"{text!r} needs two variables, an SST and a thermocline depth")
    sst = variable(words[0], names, repr(text))
    depth = variable(words[1], names, repr(text))
    kept: set[Coefficient] = {(sst, (sst, sst)), (sst, (min(sst, depth), max(sst, depth)))}
    return Only(frozenset(kept), named=frozenset(), of_every_degree=True, text=text)
