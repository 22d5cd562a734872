"""Fit the four models to preprocessed indices, and write every figure and table."""

from pathlib import Path
from typing import Any

import xarray as xr
from tqdm import tqdm

from ..models.fitted import KINDS
from ..models.making import fitting
from ..models.modelset import ModelSet
from . import advice, output, paper, tables


def run(
    x: xr.DataArray | xr.Dataset, out: Path, about: str, compare: bool, **options: Any
) -> ModelSet:
    """With `compare`, the tables have the paper's values too. `options` go to ``fit``."""
    from .. import plots

    out.mkdir(parents=True, exist_ok=True)
    seed, figures = options.get("seed", 0), ("correlations", "distributions", "wasserstein")
    with tqdm(total=3 + len(figures), desc="fitting (the first run compiles)") as progress:

        def begin(step: str) -> None:
            progress.update()
            progress.set_description(step)

        models = fitting.fit(x, list(KINDS), **options)
        models.to_netcdf(out / "models.nc")

        begin("coefficients")
        at_paper = None
        if compare:
            gammas = {kind: values.get("gamma") for kind, values in paper.COEFFICIENTS.items()}
            options["gamma"] = gammas
            at_paper = fitting.fit(x, list(KINDS), **options)
        table = tables.coefficients(models, compare, at_paper)
        output.save_table(table, out / "coefficients", f"Fitted coefficients. {about}")

        begin("distances")
        distances = tables.wasserstein(models, compare, seed)
        caption = (
            "Wasserstein distances between the observed and the models' distributions. 90 % of a "
            f"model's own records of this length lie inside its band. {about}"
        )
        output.save_table(distances, out / "wasserstein", caption)

        for name in figures:
            begin(f"{name}.png")
            output.save_figure(getattr(plots, name)(models, seed=seed), out / f"{name}.png")
        begin("done")
    lines = [
        advice.for_command_line(s) if s.startswith(("  warning:", "  note:")) else s
        for s in repr(models).split("\n")
    ]
    print("", *lines, sep="\n")
    print(f"\nWasserstein distances\n{distances.round(4).to_string(index=False)}")
    print(f"\nThe figures, the tables and models.nc are in {out}")
    return models
