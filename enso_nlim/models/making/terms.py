"""Terms of the drift as users write them: "sst^3", "sst*d20", or all up to a degree."""

import difflib
import math
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ...errors import as_list, whole_number
from ...numerics.fit.checks import MAX_FEATURES
from ...numerics.fit.restriction import Coefficient, Relation, zero_coefficients
from ...numerics.sde.terms import Monomial, label, of_degree, with_divisors
from ..fitted import Labels

TermList = str | Sequence[str] | Mapping[str, str | Sequence[str]] | None
MAX_DEGREE = 9
QUOTED = r"""'[^']*'|"[^"]*\""""
"""The pattern of a name in single or double quotes, which may then hold any character."""

_FACTOR = re.compile(rf"(?:{QUOTED}|[^*])+")
_POWER = re.compile(r"(.*?)\s*\^\s*([1-9]\d?)")
_NUMBERED_NAME = re.compile(r"(?s)(?P<field>.*?)_?(?P<mode>\d+)")
_SUPERSCRIPTS = {ord(mark): f"^{power}" for power, mark in enumerate("²³⁴⁵⁶⁷⁸⁹", 2)}


class Products(NamedTuple):
    """The products that a drift may have, and the zeros that leave only those asked for."""

    monomials: tuple[Monomial, ...] | None
    """None stands for the default, which is every pair."""
    zeros: tuple[Relation, ...] = ()

    def coefficients(self, n: int) -> set[Coefficient]:
        """Return the coefficients of the products that were asked for, among n variables."""
        monomials = self.monomials or of_degree(n, 2)
        return {(i, term) for i in range(n) for term in monomials} - zero_coefficients(self.zeros)

    def including(self, added: set[Coefficient], n: int) -> "Products":
        """Return these products and the `added` ones, each of those in its own equation only."""
        present = self.coefficients(n)
        return self if added <= present else _with_zeros(present | added, n)


def products(terms: TermList, degree: int | None, names: Sequence[str]) -> Products:
    """Read the keywords `terms` and `degree` of a fit."""
    if terms is not None and degree is not None:
        raise ValueError("give terms or degree, not both")
    if degree is not None:
        return _up_to_degree(whole_number("degree", degree, 2, MAX_DEGREE), len(names))
    if terms is not None:
        return _only_these(terms, names)
    return Products(None)


def _up_to_degree(degree: int, n: int) -> Products:
    """Return every product of n variables from degree two up to `degree`."""
    count = math.comb(n + degree, n)
    if count > MAX_FEATURES:
        raise ValueError(
            f"degree={degree} gives each equation {count} coefficients. The limit is "
            f"{MAX_FEATURES}: choose some with terms="
        )
    return Products(tuple(product for k in range(2, degree + 1) for product in of_degree(n, k)))


def _only_these(
    terms: str | Sequence[str] | Mapping[str, str | Sequence[str]], names: Sequence[str]
) -> Products:
    """Return the products in a list, or in a list for each equation."""
    by_equation = terms if isinstance(terms, Mapping) else dict.fromkeys(names, terms)
    wanted: set[Coefficient] = set()
    for name, texts in by_equation.items():
        if len(texts):
            equation = variable(name, names, "terms")
            wanted.update((equation, monomial(text, names)) for text in as_list("terms", texts))

    if not any(len(term) > 1 for _, term in wanted):
        raise ValueError("terms names no product. Every model has the linear terms: fit a LIM")
    return _with_zeros(wanted, len(names))


def _with_zeros(wanted: set[Coefficient], n: int) -> Products:
    """Return the products that these coefficients need, with zeros for all other coefficients.

    The fit works in standardised variables, where sst³ needs sst² too. So the result has those
    divisors, and its zeros remove them again in the data's units. sst^3 is thus the cube of the
    values as they are.
    """
    monomials = with_divisors(term for _, term in wanted if len(term) > 1)
    # The forward method may add any pair as an instrument, so those are set to zero too.
    possible = with_divisors([*monomials, *of_degree(n, 2)])
    unwanted = [(i, term) for i in range(n) for term in possible if (i, term) not in wanted]
    return Products(monomials, tuple(Relation.zero(coefficient, "") for coefficient in unwanted))


def of_leading_scores(labels: Labels) -> list[str] | None:
    """Return the pairs of the first three scores, or of the first two of each of several fields.

    The result is None if no variable is known to be the score of an EOF.
    """
    modes: dict[str, tuple[str, int]] = {}
    for name in labels.variables:
        for eofs in [own.eofs for own in labels.histories.of(name) if own.eofs]:
            mode = eofs.modes.get(name) or _mode_of_renamed_score(name)
            if mode:
                modes[name] = mode
    fields = {field for field, _ in modes.values()}
    last_mode = 3 if len(fields) == 1 else 2
    leading = [f'"{name}"' for name, (_, number) in modes.items() if number <= last_mode]
    return [label(pair, leading) for pair in of_degree(len(leading), 2)] or None


def _mode_of_renamed_score(name: str) -> tuple[str, int] | None:
    """Return the field and the number in a name that a user gave to a score, such as "pc2"."""
    match = _NUMBERED_NAME.fullmatch(name)
    return (match["field"], int(match["mode"])) if match else None


def variable(word: str, names: Sequence[str], where: str) -> int:
    """Return the position of a name, which may be in quotes. `where` is for the error message."""
    name = _unquoted(word)
    if name not in names:
        hint = f". Did you mean {_nearest(name, names)!r}?" if names else ""
        raise ValueError(f"unknown variable {name!r} in {where}: the data have {list(names)}{hint}")
    return list(names).index(name)


def monomial(text: str, names: Sequence[str], forcings: Sequence[str] = ()) -> Monomial:
    """Read a term such as "1", "sst*d20" or "sst^3". A forcing cannot be part of a product."""
    if not isinstance(text, str):
        raise TypeError(f"a term must be text such as 'sst^3', not {text!r}")
    text = text.strip()
    inputs = [*names, *forcings]
    if text in inputs:
        return (inputs.index(text),)
    if text == "1":
        return ()

    plain = text.replace("**", "^").replace("·", "*")
    factors: list[int] = []
    for written in _FACTOR.findall(plain) or [""]:
        written = written.strip()
        word, power = _split_power(written, names)
        if _unquoted(word) not in names:
            suggestion = plain.replace(written, _nearest_term(written, word, names))
            raise ValueError(
                f"unknown term {text!r}: the variables are {list(names)}. "
                f"Did you mean {suggestion!r}?"
            )
        factors += [list(names).index(_unquoted(word))] * power
    if len(factors) > MAX_DEGREE:
        raise ValueError(f"the term {text!r} has degree {len(factors)}; the limit is {MAX_DEGREE}")
    return tuple(sorted(factors))


def _split_power(factor: str, names: Sequence[str]) -> tuple[str, int]:
    """Split "sst^2" or "sst²" into a name and a power, unless the whole text is a name."""
    if _unquoted(factor) in names:
        return factor, 1
    match = _POWER.fullmatch(factor.translate(_SUPERSCRIPTS))
    if match is None:
        return factor, 1
    return match[1], int(match[2])


def _unquoted(word: str) -> str:
    return word[1:-1] if re.fullmatch(QUOTED, word) else word


def _nearest_term(written: str, word: str, names: Sequence[str]) -> str:
    """Return the term of degree three or less that is most like a misspelt factor."""
    similar = difflib.get_close_matches(word, names, n=6, cutoff=0)
    terms = [label(term, similar) for k in (1, 2, 3) for term in of_degree(len(similar), k)]
    return _nearest(written, terms)


def _nearest(word: str, choices: Sequence[str]) -> str:
    """Return the choice that is most like `word`, whatever their case."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    (best,) = difflib.get_close_matches(word.lower(), by_lower_case, n=1, cutoff=0)
    return by_lower_case[best]
