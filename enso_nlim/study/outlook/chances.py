"""Turn an ensemble into the outlook's tables: chances by class and by strength, and quantiles."""

import numpy as np
import pandas as pd

from ...models.forecast.seasons import CATEGORIES, USUAL_THRESHOLD, MonthlyEnsemble, season_name

_ROUNDING = 0.05
THRESHOLD = USUAL_THRESHOLD - _ROUNDING
"""CPC classifies the index after rounding it to 0.1 °C, so that 0.45 is an El Niño."""

STRENGTHS = {"weak": 0.5, "moderate": 1.0, "strong": 1.5, "very_strong": 2.0}
"""The rounded index from which an event has each strength, in °C."""
QUANTILES = (0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95)

_COLD = [f"{strength}_la_nina" for strength in reversed(STRENGTHS)]
_WARM = [f"{strength}_el_nino" for strength in STRENGTHS]
_CLASSES_OF_CATEGORY = {"la_nina": _COLD, "neutral": ["neutral"], "el_nino": _WARM}


def _seasons(ensemble: MonthlyEnsemble) -> pd.Index:
    return pd.Index([season_name(month) for month in ensemble.months], name="season")


def by_strength(ensemble: MonthlyEnsemble) -> pd.DataFrame:
    """Return each season's share of members in nine classes, from very strong La Niña upwards."""
    edges = np.array(list(STRENGTHS.values())) - _ROUNDING
    strength = np.searchsorted(edges, np.abs(ensemble.members), side="right")
    signed = np.sign(ensemble.members) * strength
    shares = [(signed == level).mean(axis=1) for level in range(-len(edges), len(edges) + 1)]
    return pd.DataFrame(np.transpose(shares), _seasons(ensemble), [*_COLD, "neutral", *_WARM])


def by_category(strengths: pd.DataFrame) -> pd.DataFrame:
    """Return the chances of La Niña, neutral and El Niño, from the result of `by_strength`."""
    return pd.DataFrame(
        {name: strengths[classes].sum(axis=1) for name, classes in _CLASSES_OF_CATEGORY.items()}
    )


def quantiles(ensemble: MonthlyEnsemble) -> pd.DataFrame:
    """Return each season's `QUANTILES` of the index, in columns such as q05."""
    values = np.quantile(ensemble.members, QUANTILES, axis=1).T
    return pd.DataFrame(values, _seasons(ensemble), [f"q{100 * q:02.0f}" for q in QUANTILES])


def whole_percentages(shares: np.ndarray, total: int = 100) -> np.ndarray:
    """Round shares to per cents that add up to `total`. The largest remainders are rounded up."""
    exact = 100 * np.asarray(shares)
    whole = np.floor(exact + 1e-9).astype(int)
    whole[np.argsort(whole - exact, kind="stable")[: total - whole.sum()]] += 1
    return whole


def as_text(strengths: pd.DataFrame, spread: pd.DataFrame) -> str:
    """Return two tables for the console, whose per cents add up to 100 and agree."""
    categories = by_category(strengths)
    rounded = categories.apply(lambda row: pd.Series(whole_percentages(row), row.index), axis=1)
    by_class = {}
    for season, shares in strengths.iterrows():
        parts = [
            whole_percentages(shares[classes], rounded.loc[season, name])
            for name, classes in _CLASSES_OF_CATEGORY.items()
        ]
        by_class[season] = np.concatenate(parts)

    summary = rounded.rename(columns=CATEGORIES).rename_axis("chance (%)")
    summary["median (°C)"] = spread["q50"].map("{:+.1f}".format)
    ranges = zip(spread["q05"], spread["q95"], strict=True)
    summary["90 % range"] = [f"{low:+.1f} to {high:+.1f}" for low, high in ranges]

    detail = pd.DataFrame(by_class, [_title(name) for name in strengths])[::-1]
    detail.columns = pd.Index([season[:3] for season in strengths.index])
    return f"{summary.to_string()}\n\n{detail.rename_axis(columns='chance (%)').to_string()}"


def _title(name: str) -> str:
    """Return "very strong El Niño" for "very_strong_el_nino"."""
    for category, title in CATEGORIES.items():
        name = name.replace(category, title)
    return name.replace("_", " ")
