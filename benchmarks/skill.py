"""Out-of-sample Niño3.4 skill against XRO, in one process: python benchmarks/skill.py

Both train on one half of 1979-2024 and forecast the other, from the same unsmoothed indices.
"""

import time

import numpy as np
import pandas as pd
from cases import PAIR, RAW
from peers import xro_fit, xro_forecast

FOLDS = [(("1979", "2001"), ("2002", "2024")), (("2002", "2024"), ("1979", "2001"))]
LEADS = np.arange(3, 19, 3)


def verification(test):
    """Niño3.4 at each (start, lead), and NaN past the end of the test years."""
    padded = np.append(test.sst.values, np.full(LEADS[-1], np.nan))
    return padded[np.arange(test.sizes["time"])[:, None] + LEADS]


def correlations(forecast, observed):
    known = ~np.isnan(observed)
    return [
        np.corrcoef(f[k], o[k])[0, 1]
        for f, o, k in zip(forecast.T, observed.T, known.T, strict=True)
    ]


def ours(splits, observed, options):
    """Each fold's mean forecast. For "auto" it prints the choice, and the spread over the error."""
    means, spreads, errors = [], [], []
    for (train, test), truth in zip(splits, observed, strict=True):
        began = time.perf_counter()
        model = train.nlim.fit(**options)
        seconds = time.perf_counter() - began
        means.append(model.forecast(test).sel(variable="sst", lead=LEADS).values)
        if options["kind"] == "auto":
            members = model.forecast(test, members=100).sel(variable="sst", lead=LEADS)
            spreads.append(members.var("member", ddof=1).mean("init").values)
            errors.append(np.nanmean((means[-1] - truth) ** 2, axis=0))
            print(f"{options} ({seconds:.0f} s): {model.selection.iloc[0].loc['kind':].to_dict()}")
            print(f"  spread/error by lead: {np.sqrt(spreads[-1] / errors[-1]).round(2)}")
    if spreads:
        print(f"  both folds: {np.sqrt(sum(spreads) / sum(errors)).round(2)}")
    return means


def interval(a, b, observed, samples=2000, block=36):
    """90 % interval of the mean difference in correlation, from circular blocks of starts."""
    rng, differences = np.random.default_rng(0), np.zeros(samples)
    for sample in range(samples):
        for first, second, truth in zip(a, b, observed, strict=True):
            size = len(truth)
            starts = rng.integers(size, size=(-(-size // block), 1))
            rows = (starts + np.arange(block)).ravel()[:size] % size
            gain = np.subtract(*(correlations(f[rows], truth[rows]) for f in (first, second)))
            differences[sample] += gain.mean() / len(observed)
    return np.quantile(differences, [0.05, 0.95])


def compare(data, title, extra):
    splits = [(data.sel(time=slice(*a)), data.sel(time=slice(*b))) for a, b in FOLDS]
    observed = [verification(test) for _, test in splits]
    forecasts = {
        "XRO": [
            xro_forecast(xro_fit(a), b, 18).sst.sel(lead=LEADS).transpose("init", "lead").values
            for a, b in splits
        ]
    }
    print(f"\n== {title} ==")
    for name, options in ({"auto": {"kind": "auto"}} | extra).items():
        forecasts[name] = ours(splits, observed, options)
    rows = {}
    for name, folds in forecasts.items():
        scores = np.array([correlations(f, o) for f, o in zip(folds, observed, strict=True)])
        rows[name] = [*scores.mean(axis=0), *scores.mean(axis=1), scores.mean()]
    columns = [*LEADS, *(f"test {a}-{b}" for _, (a, b) in FOLDS), "mean"]
    table = pd.DataFrame.from_dict(rows, orient="index", columns=columns)
    print(table.round(3).to_string())
    low, high = interval(forecasts["auto"], forecasts["XRO"], observed)
    gain = table["mean"]["auto"] - table["mean"]["XRO"]
    print(f"auto minus XRO: {gain:+.3f} (90 % interval {low:+.3f} to {high:+.3f})")


def main():
    kinds = ["white-lim", "colored-lim", "white-nlim", "colored-nlim"]
    aimed = {"auto, target='sst'": {"kind": "auto", "target": "sst"}}
    compare(RAW, "ten indices", aimed)
    compare(PAIR, "SST and D20", aimed | {k: {"kind": k} for k in kinds})


if __name__ == "__main__":
    main()
