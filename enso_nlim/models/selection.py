"""The choice of shrinkage, and of the whole model, by cross-validated forecast error."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..numerics import gamma
from ..numerics.basis import all_pairs
from ..numerics.crossval import CrossValidation
from ..numerics.estimate import Problem, Recipe
from ..numerics.record import Record
from ..numerics.restriction import Coefficient, Relation
from ..numerics.system import Barrier
from .cell import Labels, kind_name
from .constraints import all_zero_but

HARMONICS = (0, 1, 2)
STRENGTHS = {
    "harmonics": (0.0, 0.03, 0.1, 0.3, 1.0, 3.0),
    "cross": (0.0, 0.03, 0.1, 0.2, 0.4, 0.8),
    "quadratic": (0.0, 0.1, 0.5, 2.0),
}
GAMMA_STEPS = (0.25, 0.5, 1.0, 2.0)
MARGIN = 0.005
"""The share by which quadratic terms, or coloured noise, must lower the error to be kept."""
_MOST_FEATURES = 200


def most_harmonics(labels: Labels) -> int:
    """The harmonics that lie below the Nyquist frequency."""
    if not (labels.year and labels.interval):
        return 0
    return max(0, math.ceil(labels.year / labels.interval / 2 - 1e-6) - 1)


@dataclass(frozen=True)
class Search:
    """What is left open. Whatever the user set is kept."""

    kind: bool
    shrink: bool
    harmonics: tuple[int, ...]
    scored: tuple[int, ...]

    @classmethod
    def of(
        cls, labels: Labels, kind: bool, seasonal: int | None, shrink: Any, target: Any
    ) -> "Search":
        options: Sequence[int] = [seasonal or 0]
        if kind and seasonal is None:
            options = [h for h in HARMONICS if h <= most_harmonics(labels)]
        names = [target] if isinstance(target, str) else target or labels.variables
        return cls(kind, shrink in (None, "auto"), tuple(options), tuple(map(labels.index, names)))

    def strengths(self, recipe: Recipe, parts: Sequence[str]) -> Iterator[Recipe]:
        for values in itertools.product(*(STRENGTHS[part] for part in parts if self.shrink)):
            yield replace(
                recipe, shrink={**recipe.shrink, **dict(zip(parts, values, strict=False))}
            )


def _quadratic_forms(
    record: Record, recipe: Recipe, names: Sequence[str]
) -> Iterator[tuple[Relation, ...]]:
    """All products, if they are few; and small sets for the most strongly coupled pair."""
    n = record.n
    if len(all_pairs(n)) * (2 * recipe.harmonics + 1) <= _MOST_FEATURES:
        yield ()
    if n < 2 or any(len(term) == 2 for r in recipe.relations for (_, term), _ in r.weights):
        return
    problem = Problem(record, recipe)
    A = problem.solver.solve(problem.moments, 0.0)[:, 0, :n]
    speed = np.sqrt(np.diag(problem.moments.products)[problem.stencil.parts["y0"]])
    coupling = np.abs(A * A.T) / np.outer(speed, speed)  # Relative to each one's tendency.
    a, b = max(itertools.combinations(range(n), 2), key=coupling.__getitem__)
    forms: list[list[Coefficient]] = [[(i, (i, i)), (i, (a, b))] for i in (a, b)]
    if n > 2:
        forms.append([(i, pair) for i in (a, b) for pair in ((a, a), (a, b), (b, b))])
    for form in forms:
        entries = (f"B[{names[i]}, {names[j]}, {names[k]}]" for i, (j, k) in form)
        yield tuple(all_zero_but(set(form), n, "only " + ", ".join(entries)))


def select(
    record: Record, given: Recipe, wall: Barrier | None, search: Search, labels: Labels
) -> tuple[Recipe, tuple[dict[str, Any], ...]]:
    """Search in stages: the linear drift, then quadratic terms, then the noise's colour."""
    leads = 18 if labels.monthly else int(np.clip(2 * record.decorrelation, 3, 200))
    validation = CrossValidation(record, wall, leads, np.array(search.scored))
    tried: list[tuple[float, Recipe]] = []

    def improve(best: tuple[float, Recipe], recipes: Any, margin: float) -> tuple[float, Recipe]:
        scores = [(validation.error(recipe), recipe) for recipe in recipes]
        tried.extend(scores)
        rival = min(scores, key=lambda score: score[0], default=best)
        return rival if rival[0] < (1 - margin) * best[0] else best

    base = replace(given, quadratic=False, gamma=0.0) if search.kind else given
    if search.shrink:
        base = replace(base, shrink={"quadratic": 0.5} if base.quadratic else {})
    if base.gamma is None:
        pilot = Problem(
            record,
            replace(base, shrink=dict.fromkeys(STRENGTHS, 0.1)),
            wall if base.quadratic else None,
        )
        base = replace(base, gamma=gamma.choose(pilot.gamma_curve(), base.unit)[0])
    drifts = [
        recipe
        for h in search.harmonics
        for recipe in search.strengths(
            replace(base, harmonics=h), ["harmonics"] * (h > 0) + ["cross"] * (record.n > 1)
        )
    ]
    best = improve((math.inf, base), drifts, 0)
    if search.kind:
        forms = _quadratic_forms(record, best[1], labels.variables) if best[0] < math.inf else [()]
        richer = (replace(best[1], quadratic=True, relations=given.relations + f) for f in forms)
        best = improve(
            best, [r for q in richer for r in search.strengths(q, ["quadratic"])], MARGIN
        )
        gammas = [given.gamma] if given.gamma else [g * record.interval for g in GAMMA_STEPS]
        best = improve(best, [replace(best[1], gamma=value) for value in gammas], MARGIN)
    elif base.quadratic:
        best = improve(best, search.strengths(best[1], ["quadratic"]), 0)
    if best[0] == math.inf:
        raise ValueError("no candidate could be fitted in every fold: the record is too short")

    tried.sort(key=lambda score: (score[1] is not best[1], score[0]))
    table = tuple(_row(error, recipe, recipe is best[1]) for error, recipe in tried)
    return best[1] if search.kind else replace(best[1], gamma=given.gamma), table


def _row(error: float, recipe: Recipe, chosen: bool) -> dict[str, Any]:
    return {
        "chosen": chosen,
        "error": error,
        "kind": kind_name(recipe.quadratic, bool(recipe.gamma)),
        "harmonics": recipe.harmonics,
        "gamma": recipe.gamma,
        **{f"shrink_{part}": recipe.shrink.get(part, 0.0) for part in STRENGTHS},
        "constraints": "; ".join(dict.fromkeys(relation.text for relation in recipe.relations)),
    }
