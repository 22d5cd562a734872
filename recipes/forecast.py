"""Cross-validated ENSO skill and reliability, and the plume of `enso-nlim forecast`."""

import shutil
import tempfile
from pathlib import Path

from common import Job
from tqdm import tqdm

import enso_nlim as en
from enso_nlim import cli


def main():
    job = Job(__doc__)
    data = en.datasets.oras5_indices(modes=not job.quick)
    folds, members = (2, 20) if job.quick else (5, 100)
    with tqdm(total=3, desc="hindcasts") as progress:
        runs = en.hindcast(data, "auto", folds=folds, members=members)
        progress.update()
        progress.set_description("forecast")
        with tempfile.TemporaryDirectory() as folder:
            if not job.quick and cli.main(["forecast", "--out", folder]) == 0:
                shutil.copy(Path(folder, "plume.png"), job.out)
        progress.update()
        progress.set_description("seasonal variance")
        kinds = ["white-lim", "white-nlim"]
        seasonal = data[["sst", "d20"]].nlim.fit(kinds, seasonal=2, method="integral")
        progress.update()

    scores = en.skill(runs).sel(variable="sst", drop=True)
    table = scores.sel(source="model", drop=True).to_dataframe()
    table["correlation of persistence"] = scores.correlation.sel(source="persistence")
    caption = (
        f"Niño3.4 hindcasts of fit('auto') from {len(data)} indices, in {folds} blocks of years "
        "with a gap of 18 months. Leads are in months; rmse, crps and spread are in °C."
    )
    job.table(table.reset_index(), "skill", caption)
    job.figure(en.plots.skill(runs), "skill")
    job.figure(en.plots.spring_barrier(runs), "spring_barrier")
    job.figure(en.plots.reliability(runs), "reliability")
    job.figure(en.plots.seasonal_variance(seasonal), "seasonal_variance")


if __name__ == "__main__":
    main()
