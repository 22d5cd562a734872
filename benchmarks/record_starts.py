"""Forecasts from beyond the training data: python benchmarks/record_starts.py

Each of 48 CMIP6 runs is fitted on its first thirty years, and forecast from every later month. A
start is a record if its standardised SST plus D20 exceeds that of every month of those years.
"""

import warnings

import numpy as np
from timing import show
from tqdm import tqdm

import enso_nlim as en

TRAINING_MONTHS = 360
LEADS = 12
RECORD_LEAD = 6
MEMBERS = 400
MODELS = {
    "auto": {"kind": "auto"},
    "seasonal LIM": {"kind": "white-lim", "method": "integral", "seasonal": 1},
}


def verify(run, options):
    """Return the scores over all starts, and the errors and the cover of the record starts."""
    training = run.isel(time=slice(TRAINING_MONTHS))
    z = (run - training.mean("time")) / training.std("time")
    warmth = (z.sst + z.d20).values
    starts = np.arange(TRAINING_MONTHS, len(warmth) - LEADS)
    is_record = warmth[starts] > warmth[:TRAINING_MONTHS].max()
    observed = z.sst.values[starts[:, None] + np.arange(1, LEADS + 1)]

    model = z.isel(time=slice(TRAINING_MONTHS)).nlim.fit(**options)
    forecast = model.forecast(z, leads=LEADS).sel(variable="sst").values[starts]
    correlations = [np.corrcoef(pair)[0, 1] for pair in zip(forecast.T, observed.T, strict=True)]
    result = {
        "correlation": [np.mean(correlations)],
        "squared error": [np.mean((forecast - observed) ** 2)],
        "record errors": (forecast - observed)[is_record, RECORD_LEAD - 1],
        "covered": [],
    }
    if is_record.any():
        init = z.time.values[starts[is_record]]
        members = model.forecast(z, init=init, leads=RECORD_LEAD, members=MEMBERS, calibrate=True)
        members = members.sel(variable="sst", lead=RECORD_LEAD)
        low, high = members.quantile([0.05, 0.95], "member").values
        truth = observed[is_record, RECORD_LEAD - 1]
        result["covered"] = (low <= truth) & (truth <= high)
    return result


def main():
    warnings.simplefilter("ignore", en.NlimWarning)
    runs = [run.squeeze(drop=True) for _, run in en.datasets.cmip6_indices().groupby("model")]
    rows = []
    for name, options in MODELS.items():
        results = [verify(run, options) for run in tqdm(runs, desc=name, leave=False)]
        joined = {key: np.concatenate([one[key] for one in results]) for key in results[0]}
        errors = joined["record errors"]
        rows.append(
            {
                "model": name,
                "all: correlation": joined["correlation"].mean(),
                "all: error": np.sqrt(joined["squared error"].mean()),
                "records": len(errors),
                "record: error": np.sqrt(np.mean(errors**2)),
                "record: bias": errors.mean(),
                "record: 90 % cover": joined["covered"].mean(),
            }
        )
    show(f"SST in standard deviations: all starts at leads 1 to {LEADS}, records at six", rows)


if __name__ == "__main__":
    main()
