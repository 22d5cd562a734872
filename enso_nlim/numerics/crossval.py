"""The forecast error of a recipe, by blocked cross-validation."""

import math
from dataclasses import replace

import numpy as np

from ..errors import DivergenceError
from . import Array, prediction, trust
from .estimate import Problem, Recipe
from .moments import Moments, Stencil
from .record import Record
from .system import Barrier

FOLDS, MOST_STARTS = 6, 500


class CrossValidation:
    """Each block of time is forecast by a fit that has seen neither it nor its verification."""

    def __init__(self, record: Record, wall: Barrier | None, leads: int, scored: Array) -> None:
        self.wall, self.leads, self.scored = wall, leads, scored
        self.record, self.z = record, record.standardized()
        length = record.values.shape[1]
        if length < 6 * leads:
            raise ValueError(
                f"too few samples to cross-validate: {length}, and at least {6 * leads} are needed"
            )
        self.folds: list[tuple[Record, Array, dict[Stencil, Moments]]] = []
        for block in np.array_split(np.arange(length), FOLDS):
            values = record.values.copy()
            values[:, max(0, block[0] - leads // 3) : block[-1] + leads + 1] = np.nan
            count = int((~np.isnan(values).any(axis=2)).sum())
            starts = np.argwhere(~np.isnan(self.z[:, block, 0])) + [0, block[0]]
            if len(starts):  # Evenly spread, with a stride that visits every season.
                picks = np.arange(MOST_STARTS) * 0.6180339887 % 1 * len(starts)
                starts = (
                    starts if len(starts) <= len(picks) else starts[np.unique(picks.astype(int))]
                )
                self.folds.append((replace(record, values=values, count=count), starts, {}))

    def error(self, recipe: Recipe) -> float:
        """The mean squared error over leads and variables, relative to that of the mean state."""
        try:
            sums = sum(self._fold(recipe, *fold) for fold in self.folds)
        except (ValueError, DivergenceError, np.linalg.LinAlgError):
            return math.inf
        error, reference = np.asarray(sums)[:, self.scored]
        return float(np.nan_to_num(np.mean(error / reference), nan=math.inf))

    def _fold(
        self, recipe: Recipe, training: Record, starts: Array, known: dict[Stencil, Moments]
    ) -> Array:
        problem = Problem(training, recipe, self.wall if recipe.quadratic else None)
        problem.moments = known[problem.stencil] = known.get(problem.stencil) or problem.moments
        trust.require_samples(problem.moments, problem.solver)
        system, dt = problem.closed_form(recipe.gamma or 0.0, False)[0], training.interval
        if system.rate * dt > 20:
            raise DivergenceError
        # Each start gets its own short series, so that any member and time can be forecast at once.
        steps = starts[:, 1:] + np.arange(-prediction.HISTORY, self.leads + 1)
        inside = (steps >= 0) & (steps < self.z.shape[1])
        z = np.where(inside[..., None], self.z[starts[:, :1], steps * inside], np.nan)
        now = np.arange(len(starts)) * steps.shape[1] + prediction.HISTORY
        time = training.start + dt * steps.ravel()
        at = prediction.starts(system, z.reshape(-1, training.n), time, now, dt)
        truth = z[:, prediction.HISTORY + 1 :]
        miss = prediction.mean(system, at, dt, self.leads, recipe.seed) - truth
        return np.nansum(np.square([miss, truth]), axis=(1, 2))
