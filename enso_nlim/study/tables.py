"""The tables of coefficients and distances."""

import itertools
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..models.fitted import KINDS
from ..models.model import Model
from ..models.modelset import ModelSet
from . import paper


def _distinct(symbol: str, n: int) -> Iterator[tuple[int, ...]]:
    rank = {"B": 3, "A": 2, "Q": 2, "C": 1, "gamma": 0}[symbol]
    for index in itertools.product(range(n), repeat=rank):
        if symbol not in "BQ" or index[-2] <= index[-1]:
            yield index


def _symbols(model: Model) -> list[str]:
    *_, quadratic, colored = KINDS[model.kind]
    constant = quadratic or bool(model.C.any())
    return [*"B" * quadratic, "A", *"C" * constant, "Q", *["gamma"] * colored]


def coefficients(models: ModelSet, compare: bool, at_paper: ModelSet | None = None) -> pd.DataFrame:
    """One row for each coefficient. `at_paper` holds fits with the paper's γ."""
    rows, names = [], models.variables
    for kind, model in models.items():
        for symbol in _symbols(model):
            columns = {"ours": getattr(model, symbol).values}
            if at_paper:
                columns["ours at the paper's γ"] = getattr(at_paper[kind], symbol).values
            if compare:
                absent = np.full_like(columns["ours"], np.nan)
                columns["paper"] = np.array(paper.COEFFICIENTS[kind].get(symbol, absent))
            for index in _distinct(symbol, len(names)):
                entry = f"{symbol}[{', '.join(names[i] for i in index)}]" if index else "γ"
                row = {"model": KINDS[model.kind].title, "coefficient": entry}
                row["unit"] = f"per {models.time_unit}" if index else models.time_unit
                rows.append(row | {name: float(values[index]) for name, values in columns.items()})
    return pd.DataFrame(rows)


def wasserstein(models: ModelSet, compare: bool, seed: int) -> pd.DataFrame:
    """The distances, with the 90 % band that each model's own records would show."""
    rows = []
    for kind, model in models.items():
        distances = model.wasserstein(seed=seed)
        bands = model.sampling_bands(seed=seed).wasserstein.values
        for (i, j), value in np.ndenumerate(distances.values):
            row = {
                "model": KINDS[model.kind].title,
                "variable": models.variables[i],
                "p": j + 1,
                "ours": value,
            }
            row |= {"paper": paper.WASSERSTEIN[kind][i][j]} if compare else {}
            rows.append(row | {"band from": bands[i, j, 0], "band to": bands[i, j, 2]})
    return pd.DataFrame(rows)
