"""Out-of-sample Niño3.4 skill against XRO, in one process: python benchmarks/skill.py

Both train on one half of 1979-2024 and forecast the other, from the same unsmoothed indices.
"""

import numpy as np
import pandas as pd
import xarray as xr
from cases import PAIR, RAW
from peers import xro_fit, xro_forecast

import enso_nlim as en

FOLDS = [(("1979", "2001"), ("2002", "2024")), (("2002", "2024"), ("1979", "2001"))]
LEADS = np.arange(3, 19, 3)


def as_hindcast(forecast, test, **more):
    """Niño3.4 forecasts (init, lead), with what followed each within the test years."""
    observed = xr.concat(
        [test.sst.shift(time=-lead) for lead in LEADS], pd.Index(LEADS, name="lead")
    )
    runs = xr.Dataset({"observed": observed, "persistence": test.sst + 0 * observed.lead}).rename(
        time="init"
    )
    return runs.assign(forecast=(("init", "lead"), forecast), **more)


def ours(train, test, kind):
    model, pick = train.nlim.fit(kind), {"variable": "sst", "lead": LEADS, "drop": True}
    more = {"ensemble": model.forecast(test, members=96).sel(**pick)} if kind == "auto" else {}
    return as_hindcast(model.forecast(test).sel(**pick).values, test, **more)


def theirs(train, test):
    forecast = xro_forecast(xro_fit(train), test, 18).sst.sel(lead=LEADS)
    return as_hindcast(forecast.transpose("init", "lead").values, test)


def compare(data, title, kinds):
    splits = [(data.sel(time=slice(*a)), data.sel(time=slice(*b))) for a, b in FOLDS]
    runs = {"XRO": [theirs(*split) for split in splits]}
    runs |= {kind: [ours(*split, kind) for split in splits] for kind in kinds}
    scores = {
        name: [en.skill(fold).sel(source="model") for fold in folds] for name, folds in runs.items()
    }
    rows = {}
    for name, folds in scores.items():
        r = np.array([fold.correlation for fold in folds])
        rows[name] = [*r.mean(axis=0), *r.mean(axis=1), r.mean()]
    columns = [*LEADS, *(f"test {a}-{b}" for _, (a, b) in FOLDS), "mean"]
    table = pd.DataFrame.from_dict(rows, "index", columns=columns)
    print(f"\n== {title} ==\n{table.round(3).to_string()}")
    auto, xro = (xr.concat(runs[name][::-1], "init", data_vars="all") for name in ("auto", "XRO"))
    gain = en.skill(auto, versus=xro, mean_over="lead", samples=2000).sel(source="model")
    bounds = gain.correlation_bounds.values.round(3)
    print(f"auto minus XRO, all starts pooled: {gain.correlation:+.3f} {bounds}")
    for name, part in (
        ("both folds", en.skill(auto)),
        *zip(columns[-3:], scores["auto"], strict=False),
    ):
        print(f"spread over error, {name}: {part.spread_ratio.values.round(2)}")


def main():
    compare(RAW, "ten indices", ["auto"])
    compare(PAIR, "SST and D20", ["auto", *en.models.fitted.KINDS])


if __name__ == "__main__":
    main()
