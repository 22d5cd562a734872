"""Are the estimates right, do intervals cover, and do tests have their size?

python benchmarks/calibration.py [errors] [coverage] [tests]
"""

import sys
import warnings
from pathlib import Path

import numpy as np
from scipy import linalg
from timing import show
from tqdm import tqdm

import enso_nlim as en

sys.path.append(str(Path(__file__).resolve().parents[1]))
from recipes.common import OCEAN  # noqa: E402

RECORDS, YEARS = 200, 43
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


def coverage():
    """The percentage of 90 % intervals that hold the truth. Every γ is selected."""
    cases = [
        (kind, seen, "means") for seen in ("monthly", "smoothed") for kind in en.models.fitted.KINDS
    ]
    cases += [("white-nlim", "snapshots", "integral")]
    cases += [("colored-lim", "snapshots", method) for method in ("integral", "forward")]
    for kind, seen, method in cases:
        model, row = truth(kind), {"kind": kind, "data": seen, "method": method}
        fits = records(model, seen).nlim.fit(kind, method=method)
        bounds = fits.uncertainty(samples=160)
        for name in ("B", "A", "Q", "gamma"):
            true, lower, upper = getattr(model, name), bounds[name][..., 0], bounds[name][..., 1]
            row[name] = 100 * float(((lower <= true) & (true <= upper)).where(upper > lower).mean())
        yield row


def tests():
    """The percentage of records in which each test rejects at the 5 % level."""
    for kind, gamma in (("white-lim", 0), ("colored-lim", 0.025), ("white-nlim", 0)):
        for seen in ("monthly", "smoothed"):
            fits = records(truth(kind, gamma), seen).nlim.fit(kind, method="means")
            results = {
                "γ = 0": fits.noise_test(samples=59),
                "B = 0": fits.nonlinearity_test(samples=59),
            }
            rejected = {k: 100 * float((v.p_value <= 0.05).mean()) for k, v in results.items()}
            yield {"records from": kind, "data": seen} | rejected


def main():
    warnings.simplefilter("ignore")
    for part in (errors, coverage, tests):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            show(part.__doc__, tqdm(part(), part.__name__))


if __name__ == "__main__":
    main()
