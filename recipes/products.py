"""ENSO's rates from three SST products and two thermocline indices, with and without their errors.

It needs three of NOAA's tables in one folder:

- https://www.cpc.ncep.noaa.gov/data/indices/sstoi.indices (OISST)
- https://psl.noaa.gov/data/correlation/nina34.data (ERSST)
- https://www.cpc.ncep.noaa.gov/products/analysis_monitoring/ocean/index/heat_content_index.txt
"""

import itertools
from pathlib import Path

import numpy as np
import xarray as xr
from common import Job
from tqdm import tqdm

import enso_nlim as en

YEARS = slice("1982", "2021")
WITHHELD = [(1982, 1991), (1992, 2001), (2002, 2011), (2012, 2021), (1982, 2001)]
DAYS_PER_YEAR = 365.25


def standardized(series):
    """Return a series' detrended and standardised anomalies, in those of `YEARS` that it has."""
    anomalies = en.preprocess(series.sel(time=YEARS).dropna("time").to_dataset(), smooth=None)
    return anomalies.squeeze("variable", drop=True)


def read_products(folder):
    """Return the SST products and the thermocline indices, each by name."""
    oras5 = en.datasets.oras5_indices()
    sst = {
        "ORAS5": oras5.sst,
        "OISST": en.read_indices(folder / "sstoi.indices")["NINO3.4"],
        "ERSST": en.read_indices(folder / "nina34.data").nina34,
    }
    thermocline = {
        "ORAS5 D20": oras5.d20,
        "CPC heat content": en.read_indices(folder / "heat_content_index.txt")["130E-80W"],
    }
    return ({name: standardized(one) for name, one in kind.items()} for kind in (sst, thermocline))


def rates(x, samples):
    """Return one row of the table, for the Colored-LIM of a pair of series."""
    exact = x.nlim.fit("colored-lim", method="likelihood")
    model = x.nlim.fit("colored-lim", method="likelihood", measurement_error=True)
    white = x.nlim.fit("white-lim", method="likelihood", measurement_error=True)
    by_paper = en.running_mean(x.dropna("time")).nlim.fit("colored-lim")
    bounds = model.uncertainty(samples=samples)
    least_damping, most_damping = np.sort(-2 * bounds.growth_rate.values)
    return {
        "γ, taken as exact": DAYS_PER_YEAR * exact.gamma.item(),
        "γ": DAYS_PER_YEAR * model.gamma.item(),
        "γ from": DAYS_PER_YEAR * bounds.gamma[0].item(),
        "γ to": DAYS_PER_YEAR * bounds.gamma[1].item(),
        "error of SST": model.measurement_error[0].item(),
        "damping": -np.trace(model.A),
        "damping from": least_damping,
        "damping to": most_damping,
        "log likelihood over white": (model.info.log_likelihood - white.info.log_likelihood).item(),
        "the paper's γ": DAYS_PER_YEAR * by_paper.gamma.item(),
        "the paper's damping": -np.trace(by_paper.A),
    }


def reconstruct_without(x, years):
    """Fit and reconstruct as if the D20 of some years were unknown."""
    known = x.assign(d20=x.d20.where(~x.time.isin(x.time.sel(time=years))))
    model = known.nlim.fit("colored-lim", method="likelihood", measurement_error=True)
    return model.reconstruct(known)


def withhold_thermocline(job, x):
    """Compare reconstructions with the years of D20 that they lacked, and draw the last."""
    rows = []
    for first, last in WITHHELD:
        years = slice(str(first), str(last))
        result = reconstruct_without(x, years)
        d20 = result.sel(variable="d20", time=years)
        truth = x.d20.sel(time=years)
        error = d20["mean"] - truth
        rows.append(
            {
                "withheld": f"{first}-{last}",
                "correlation": xr.corr(d20["mean"], truth).item(),
                "error": np.sqrt((error**2).mean()).item(),
                "stated error": np.sqrt((d20["std"] ** 2).mean()).item(),
                "cover of the 90 % range": (abs(error) < 1.645 * d20["std"]).mean().item(),
            }
        )
    job.table(rows, "reconstruction", "ORAS5's standardised D20, from its SST and the other years")
    job.figure(en.plots.reconstruction(result, x), "reconstruction")


def main():
    job = Job(__doc__, lambda parser: parser.add_argument("folder", type=Path))
    sst, thermocline = read_products(job.args.folder)
    rows = []
    for index, product in tqdm(list(itertools.product(thermocline, sst)), desc="pairs"):
        x = xr.Dataset({"sst": sst[product], "thermocline": thermocline[index]})
        rows.append({"SST": product, "thermocline": index} | rates(x, 100 if job.quick else 2000))
    caption = (
        "The Colored-LIM of standardised monthly means, 1982-2021, by the likelihood with "
        "measurement errors. γ is in days and the damping, −tr A, per year, with 90 % intervals."
    )
    job.table(rows, "products", caption)
    withhold_thermocline(job, xr.Dataset({"sst": sst["ORAS5"], "d20": thermocline["ORAS5 D20"]}))


if __name__ == "__main__":
    main()
