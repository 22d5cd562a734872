"""Are the estimates right, do intervals cover, and do tests have their size?

python benchmarks/calibration.py [errors] [coverage] [blocks] [selection] [nonlinearity] [colour]
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import xarray as xr
from scipy import linalg
from timing import show
from tqdm import tqdm

import enso_nlim as en

sys.path.append(str(Path(__file__).resolve().parents[1]))
from recipes.common import LORENZ, OCEAN  # noqa: E402

RECORDS, YEARS = 200, 43
MANY_RECORDS = 1000
"""They give a rate of 5 % to ±0.7, and one of 90 % to ±1 or better."""
SEEN = {"snapshots": False, "monthly": True, "smoothed": 3}


def truth(kind, gamma=0.1):
    tensors = {k: v for k, v in OCEAN.items() if "nlim" in kind or k in "AQ"}
    return en.Model.from_coefficients(
        **tensors, gamma=gamma * ("colored" in kind), time_unit="year"
    )


def records(model, seen, years=YEARS, members=RECORDS):
    options = {"interval": 1 / 12, "dt": 1 / 288, "average": SEEN[seen], "seed": 1}
    return model.simulate(years, members=members, **options)


def bound(A, Q, count):
    """The Cramér-Rao bound on the r.m.s. error of A, from Whittle's likelihood of monthly means."""
    omega = 2 * np.pi * 12 * ((np.arange(400) + 0.5)[:, None] / 400 + np.arange(-30, 30))

    def spectrum(p):
        response = linalg.inv(1j * omega[..., None, None] * np.eye(2) - p[:4].reshape(2, 2))
        power = response @ p[[4, 5, 5, 6]].reshape(2, 2) @ response.conj().mT
        return (power * np.sinc(omega / 24 / np.pi)[..., None, None] ** 2).sum(axis=1)

    p = np.append(A, Q[np.triu_indices(2)])
    slopes = np.array(
        [np.linalg.solve(spectrum(p), spectrum(p + 1e-6 * e)) - np.eye(2) for e in np.eye(7)]
    )
    information = np.einsum("afij,bfji->ab", slopes, slopes).real / 1e-12 / 400 * count / 2
    return np.sqrt(np.diag(linalg.inv(information))[:4].mean())


def errors():
    """Relative errors (%): r.m.s. in short records, and that of the mean of long ones."""
    for kind in ("white-lim", "white-nlim", "colored-nlim"):
        model = truth(kind)
        for seen in ("monthly", "smoothed"):
            for method in ("forward", "integral", "means")[2 * ("colored" in kind) :]:
                row, options = (
                    {"kind": kind, "data": seen, "method": method},
                    {"method": method, "gamma": model.gamma.item() or None},
                )
                short = records(model, seen, members=100).nlim.fit(kind, **options)
                long = records(model, seen, 8000, 24).nlim.fit(kind, **options)
                for name in "BAQ" if "nlim" in kind else "AQ":
                    true = getattr(model, name).values
                    miss = (getattr(short, name).values - true) / np.linalg.norm(true)
                    row[f"r.m.s. {name}"] = 100 * np.sqrt((miss**2).sum() / len(miss))
                    row[f"bias {name}"] = (
                        100
                        * np.linalg.norm(getattr(long, name).mean("member") - true)
                        / np.linalg.norm(true)
                    )
                yield row
    least = 200 * bound(OCEAN["A"], OCEAN["Q"], 12 * YEARS) / np.linalg.norm(OCEAN["A"])
    yield {"kind": "white-lim", "method": "the bound", "r.m.s. A": least}


def covered(model, fits, samples):
    return shares_covered(model, fits.uncertainty(samples=samples))


def shares_covered(model, bounds):
    """The percentage of each coefficient's 90 % intervals that hold the truth."""
    shares = {}
    for name in ("B", "A", "Q", "gamma"):
        true = getattr(model, name)
        lower = bounds[name].sel(bound="lower")
        upper = bounds[name].sel(bound="upper")
        holds = (lower <= true) & (true <= upper)
        shares[name] = 100 * float(holds.where(upper > lower).mean())
    return shares


def coverage():
    """The cover of 90 % intervals from simulated records, in %. Every γ is selected."""
    for seen in ("monthly", "smoothed"):
        for kind in en.models.fitted.KINDS:
            model = truth(kind)
            fits = records(model, seen).nlim.fit(kind, method="means")
            yield {"kind": kind, "data": seen} | covered(model, fits, 160)


def blocks():
    """The cover of 90 % intervals from the block bootstrap of snapshots, in %."""
    cases = [
        ("integral", "white-lim", None),
        ("integral", "white-nlim", None),
        ("integral", "colored-lim", 0.1),
        ("integral", "colored-nlim", 0.1),
    ]
    for method, kind, gamma in cases:
        model = truth(kind)
        runs = records(model, "snapshots", members=MANY_RECORDS)
        fits = runs.nlim.fit(kind, method=method, gamma=gamma, wall=False, refine=False)
        yield {"method": method, "kind": kind} | covered(model, fits, 160)


def cover_with_gamma_selected(system, method, kind, count):
    """One row of `selection`. Each record has its own seed, so that their errors are unrelated."""
    if system == "Lorenz 63":
        model = en.Model.from_coefficients(**LORENZ, gamma=0.1)
        runs = model.simulate(50, members=count, interval=0.01, seed=1)
    else:
        model = truth(kind)
        runs = records(model, "snapshots", members=count)
    fits = runs.nlim.fit(kind, method=method, refine=False)
    each = [fits.isel(member=k).uncertainty(samples=160, seed=k) for k in range(count)]
    row = {"system": system, "method": method, "kind": kind, "records": count}
    return row | shares_covered(model, xr.concat(each, "member"))


def selection():
    """The cover of 90 % intervals from blocks of snapshots where γ is selected, in %."""
    yield cover_with_gamma_selected("ocean", "integral", "colored-lim", RECORDS)
    yield cover_with_gamma_selected("ocean", "forward", "colored-lim", RECORDS)
    yield cover_with_gamma_selected("ocean", "integral", "colored-nlim", 60)
    yield cover_with_gamma_selected("Lorenz 63", "integral", "colored-nlim", 30)


def rejections(test, cases):
    """The percentage of records in which a test of a means fit rejects at the 5 % level."""
    for kind, gamma, count in cases:
        row = {"records from": kind, "records": count}
        for seen in ("monthly", "smoothed"):
            fits = records(truth(kind, gamma), seen, members=count).nlim.fit(kind, method="means")
            row[seen] = 100 * float((test(fits, samples=59).p_value <= 0.05).mean())
        yield row


def nonlinearity():
    """How often the test of B = 0 rejects at the 5 % level, in %."""
    cases = [
        ("white-lim", 0, MANY_RECORDS),
        ("colored-lim", 0.025, MANY_RECORDS),
        ("white-nlim", 0, RECORDS),
    ]
    return rejections(en.Model.nonlinearity_test, cases)


def colour():
    """How often the test of γ = 0 rejects at the 5 % level, in %."""
    cases = [
        ("white-lim", 0, MANY_RECORDS),
        ("white-nlim", 0, RECORDS),
        ("colored-lim", 0.025, RECORDS),
    ]
    return rejections(en.Model.noise_test, cases)


def main():
    warnings.simplefilter("ignore")
    for part in (errors, coverage, blocks, selection, nonlinearity, colour):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            show(part.__doc__, tqdm(part(), part.__name__))


if __name__ == "__main__":
    main()
