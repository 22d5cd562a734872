"""A spread of fits whose results are held fixed. `python tests/recorded.py` records them anew."""

import json
import warnings
from pathlib import Path

import numpy as np

import enso_nlim as en

PATH = Path(__file__).parent / "stored" / "results.json"
CASES = {
    "white-lim": {},
    "colored-lim": {},
    "white-nlim": {},
    "colored-nlim": {},
    "white-lim, logm": {"method": "logm", "lag": 2},
    "colored-lim, integral": {"method": "integral"},
    "white-nlim, seasonal": {"seasonal": 2, "method": "integral", "shrink": 0.05},
    "colored-nlim, seasonal": {"seasonal": 1, "gamma": 0.05, "constraints": "recharge-oscillator"},
    "colored-nlim, integral": {
        "method": "integral",
        "gamma": 0.04,
        "constraints": "energy-conserving",
    },
    "white-nlim, three with gaps": {"constraints": "only B[sst, sst, d20], B[IOD, IOD, IOD]"},
    "white-nlim, shrunk by itself": {"shrink": "auto"},
}


def results(case):
    raw = en.datasets.oras5_indices(modes=True).sel(time=slice("1979", "2021"))
    x = (
        raw[["sst", "d20"]] + 3 * ("nlim" in case)
        if "," in case
        else en.preprocess(raw[["sst", "d20"]])
    )
    if "three" in case:
        x = raw[["sst", "d20", "IOD"]].drop_isel(time=[100, 101, 400])
    with warnings.catch_warnings(action="ignore"):
        model = x.nlim.fit(case.split(",")[0], **CASES[case])
        found = {name: getattr(model, name) for name in ("B", "A", "C", "Q", "Q0", "gamma")} | {
            "condition": model.info.condition,
            "run": model.simulate(2, seed=0)[0, -1],
            "members": model.forecast(x, init="1997-06", leads=6, members=2)[0, -1],
            "wasserstein": model.wasserstein(duration=300),
            "bounds of A": model.uncertainty(samples=20).A,
            "statistic": model.nonlinearity_test(samples=19).statistic,
            "residuals": model.residuals().skewness,
        }
    return {name: [float(f"{v:.9g}") for v in np.ravel(values)] for name, values in found.items()}


if __name__ == "__main__":
    lines = [f"{json.dumps(case)}: {json.dumps(results(case))}" for case in CASES]
    PATH.write_text("{\n" + ",\n".join(lines) + "\n}\n")
