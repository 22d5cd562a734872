"""Measurement errors and the likelihood: are they right, do they cover, and how long do they take?

python benchmarks/errors.py [long_records] [short_records] [speed]
"""

import sys
import warnings
from functools import partial

import numpy as np
import xarray as xr
from calibration import shares_covered, truth
from timing import best, show
from tqdm import tqdm

import enso_nlim as en

GAMMA = 0.05
ERRORS = (0.15, 0.1)


def measured(model, years, members, errors):
    """Return monthly means, the same with errors in standard deviations, and those deviations."""
    options = {"interval": 1 / 12, "dt": 1 / 288, "average": True, "seed": 1}
    means = model.simulate(years, members=members, **options)
    deviations = means.std(["member", "time"]) * errors
    draws = np.random.default_rng(1).normal(size=means.shape)
    return means, means.copy(data=means.values + deviations.values * draws), deviations


def percent_error(fits, model, name):
    true = getattr(model, name).values
    return (
        100 * np.linalg.norm(getattr(fits, name).values - true, axis=(1, 2)) / np.linalg.norm(true)
    )


def long_records():
    """The worst of 8 records of 8000 years of a Colored-nLIM with γ = 0.05, by the means method."""
    model = truth("colored-nlim", GAMMA)
    for errors in ((0, 0), ERRORS, (0.2, 0.2)):
        means, x, deviations = measured(model, 8000, 8, errors)
        for allowed in (False, True):
            fits = x.nlim.fit("colored-nlim", method="means", measurement_error=allowed)
            miss = (fits.measurement_error - deviations) / means.std(["member", "time"])
            yield {
                "errors": errors,
                "allowed for": allowed,
                "A (%)": percent_error(fits, model, "A").max(),
                "Q (%)": percent_error(fits, model, "Q").max(),
                "γ": float(abs(fits.gamma - GAMMA).max()),
                "error": float(abs(miss).max()),
            }


def short_records():
    """100 records of 43 years of a Colored-LIM with γ = 18 days, and 90 % intervals' cover."""
    model = truth("colored-lim", GAMMA)
    means, x, deviations = measured(model, 43, 100, ERRORS)
    for method in ("means", "likelihood"):
        fits = x.nlim.fit("colored-lim", method=method, measurement_error=True)
        each = [fits.isel(member=k).uncertainty(samples=100, seed=k) for k in range(100)]
        bounds = xr.concat(each, "member")
        lower, upper = bounds.measurement_error.transpose("bound", ...)
        covers = shares_covered(model, bounds)
        found = fits.reconstruct(x.isel(variable=[0]))
        yield {
            "method": method,
            "γ (days)": 365.25 * float(fits.gamma.mean()),
            "its scatter": 365.25 * float(fits.gamma.std()),
            "A (%)": np.sqrt(np.mean(percent_error(fits, model, "A") ** 2)),
            "Q (%)": np.sqrt(np.mean(percent_error(fits, model, "Q") ** 2)),
            **{f"cover of {name}": covers[name] for name in ("A", "Q", "gamma")},
            "of errors": 100 * float(((lower <= deviations) & (deviations <= upper)).mean()),
            "of reconstruct": 100
            * float((abs(found["mean"] - means) < 1.645 * found["std"]).mean()),
        }


def speed():
    """The seconds that the likelihood takes for 43 years of a Colored-LIM with errors."""
    raw = en.datasets.oras5_indices(modes=True).sel(time=slice("1979", "2021"))
    for data in (raw[["sst", "d20"]], raw):
        x = en.preprocess(data, smooth=None)
        fit = partial(x.nlim.fit, "colored-lim", method="likelihood", measurement_error=True)
        yield {"variables": len(data), "seconds": best(fit, repeats=3)[0]}


def main():
    warnings.simplefilter("ignore")
    for part in (long_records, short_records, speed):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            show(part.__doc__, tqdm(part(), part.__name__))


if __name__ == "__main__":
    main()
