"""Constraints as users write them: "A[x, x] = -A[x, y]", "B[d20, *, *] = 0", or a preset."""

import itertools
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence

from ...errors import several
from ...numerics.fit.restriction import Coefficient, Relation
from ...numerics.sde.terms import Monomial, of_degree
from ..fitted import Labels
from .terms import QUOTED, monomial, variable

Constraints = str | Iterable[str] | Mapping[str, float | str] | None

_COEFFICIENT = rf"([ABCFS]|coefficients)\s*\[((?:{QUOTED}|[^\]])*)\]"
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_TERM = re.compile(
    rf"\s*([-+])?\s*(?:({_NUMBER})(?:\s*/\s*({_NUMBER}))?)?\s*\*?\s*(?:{_COEFFICIENT})?\s*"
)
_RANK = {"C": 1, "A": 2, "B": 3, "F": 2, "S": 2, "coefficients": 2}
_HELP = (
    'write for example "A[x, y] = 0", "A[x, x] = -A[x, y]", "B[y, *, *] = 0", '
    '"only B[x, x, y]", "energy-conserving" or "recharge-oscillator"'
)


def parse(constraints: Constraints, labels: Labels) -> tuple[Relation, ...]:
    """The linear relations that the constraints stand for."""
    if isinstance(constraints, Mapping):
        constraints = [f"{left} = {right}" for left, right in constraints.items()]
    relations: list[Relation] = []
    for entry in several("constraints", constraints) if constraints else ():
        if not isinstance(entry, str):
            raise TypeError(f"a constraint must be text, not {entry!r}: {_HELP}")
        for text in _split(entry.replace("−", "-"), ";\n"):
            relations += _relations(text, labels) if text else []
    for relation in filter(is_about_noise, relations):
        if relation.value or len(relation.weights) > 1:
            raise ValueError(f"in {relation.text!r}, an entry of S can only be set to zero")
    return tuple(relations)


def is_about_noise(relation: Relation) -> bool:
    return any(term and term[0] < 0 for (_, term), _ in relation.weights)


def entries(text: str, labels: Labels) -> list[Coefficient]:
    """Those that a text such as "A[x, *]" names."""
    if not (match := re.fullmatch(_COEFFICIENT, str(text).strip())):
        raise ValueError(
            f"cannot read {text!r}: write for example 'A[x, y]', 'B[y, *, *]', 'S[x, y]' or "
            "'coefficients[x, x^3]'"
        )
    return _coefficients(match[1], match[2], labels, text)


def _split(text: str, separators: str) -> list[str]:
    """Split, but not inside brackets or quotes."""
    parts = [""]
    for token in re.findall(rf"(?s)\[(?:{QUOTED}|[^\]])*\]|{QUOTED}|.", text):
        if token in separators:
            parts.append("")
        else:
            parts[-1] += token
    return [part.strip() for part in parts]


def _relations(text: str, labels: Labels) -> Iterable[Relation]:
    names = labels.variables
    if text == "energy-conserving":
        return _energy_conserving(len(names), text)
    if preset := re.fullmatch(r"recharge-oscillator(?:\s*\((.*)\))?", text):
        return _recharge(preset[1], names, text)
    if text.startswith("only "):
        kept = {entry for part in _split(text[5:], ",") for entry in entries(part, labels)}
        return all_zero_but(kept, len(names), text, len(labels.forcings))
    sides = _split(text.replace("==", "="), "=")
    if len(sides) < 2:
        raise ValueError(f"cannot read the constraint {text!r}: {_HELP}")
    return [r for pair in itertools.pairwise(sides) for r in _equation(pair, labels, text)]


def _equation(sides: tuple[str, str], labels: Labels, text: str) -> list[Relation]:
    terms, value = [], 0.0
    for side, direction in zip(sides, (1, -1), strict=True):
        for weight, coefficients in _terms(side, labels, text):
            if coefficients:
                terms.append((direction * weight, coefficients))
            else:
                value -= direction * weight
    if any(len(coefficients) > 1 for _, coefficients in terms):
        if len(terms) > 1:
            raise ValueError(f"in {text!r}, a coefficient with * can only be set to a number")
        return [Relation(((c, terms[0][0]),), value, text) for c in terms[0][1]]
    weights: dict[Coefficient, float] = defaultdict(float)
    for weight, (coefficient,) in terms:
        weights[coefficient] += weight
    kept = tuple((coefficient, weight) for coefficient, weight in weights.items() if weight)
    if not kept:
        raise ValueError(f"the constraint {text!r} restricts no coefficient")
    return [Relation(kept, value, text)]


def _terms(side: str, labels: Labels, text: str) -> Iterator[tuple[float, list[Coefficient]]]:
    position = 0
    while position < len(side) or position == 0:
        match = _TERM.match(side, position)
        assert match  # Every part of the pattern is optional.
        sign, number, divisor, letter, indices = match.groups()
        weight = float(number or 1) / (float(divisor or 1) or math.nan)
        if not (number or letter) or (position and not sign) or not math.isfinite(weight):
            raise ValueError(f"cannot read the constraint {text!r} at {side[position:]!r}: {_HELP}")
        found = _coefficients(letter, indices, labels, text) if letter else []
        yield (-weight if sign == "-" else weight), found
        position = match.end()


def _coefficients(letter: str, indices: str, labels: Labels, text: str) -> list[Coefficient]:
    words, names = _split(indices, ","), labels.variables
    if len(words) != _RANK[letter]:
        raise ValueError(f"in {text!r}, {letter} takes {_RANK[letter]} variable names")

    def places(word: str, among: Sequence[str] = names) -> Sequence[int]:
        return range(len(among)) if word in ("*", ":") else [variable(word, among, repr(text))]

    terms: list[Monomial]
    if letter == "coefficients":
        terms = [monomial(words[1], names, labels.forcings)]
    elif letter == "F":
        if not labels.forcings:
            raise ValueError(f"{text!r} needs a model with forcing")
        terms = [(len(names) + j,) for j in places(words[1], labels.forcings)]
    elif letter == "S":
        terms = [(~j,) for j in places(words[1])]
    else:
        terms = [tuple(sorted(term)) for term in itertools.product(*map(places, words[1:]))]
    return sorted({(i, term) for i in places(words[0]) for term in terms})


def all_zero_but(kept: set[Coefficient], n: int, text: str, forcings: int = 0) -> list[Relation]:
    """Zero every other entry of each tensor that `kept` mentions."""
    used = {term for _, term in kept}
    tensors = [of_degree(n, degree) for degree in sorted(set(map(len, used)))]
    tensors += [tuple((n + j,) for j in range(forcings)), tuple((~j,) for j in range(n))]
    every = [(i, term) for terms in tensors if used & {*terms} for i in range(n) for term in terms]
    return [Relation(((c, 1.0),), 0.0, text) for c in every if c not in kept]


def _recharge(arguments: str | None, names: Sequence[str], text: str) -> list[Relation]:
    default = ["sst", "d20"] if {"sst", "d20"} <= set(names) else list(names[:2])
    words = _split(arguments, ",") if arguments else default
    if len(set(words)) != 2:
        raise ValueError(f"{text!r} needs two variables, an SST and a thermocline depth")
    sst, depth = (variable(word, names, repr(text)) for word in words)
    kept: set[Coefficient] = {(sst, (sst, sst)), (sst, (min(sst, depth), max(sst, depth)))}
    return all_zero_but(kept, len(names), text)


def _energy_conserving(n: int, text: str) -> Iterator[Relation]:
    """Σ x_i B_ijk x_j x_k = 0: the coefficients of each cubic monomial cancel."""
    for triple in itertools.combinations_with_replacement(range(n), 3):
        entries = {(triple[i], triple[:i] + triple[i + 1 :]) for i in range(3)}
        yield Relation(tuple((entry, 1.0) for entry in sorted(entries)), 0.0, text)
