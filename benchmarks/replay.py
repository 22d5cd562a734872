"""Replay `enso-nlim forecast --source noaa` month by month: python benchmarks/replay.py ONI_FILE

ONI_FILE is CPC's oni.ascii.txt. Each January, the method is learned from the years before. Each
month then gives the chances of the nine seasons that CPC's next outlook would cover. They are
scored against the class of the ONI, and the reference is a third for each class.

A replay has revised data, which flatters it. A first and a last year may follow the file.
"""

import sys
import warnings

import numpy as np
import xarray as xr
from tqdm import trange

import enso_nlim as en
from enso_nlim.data import noaa, times
from enso_nlim.models.forecast import seasons
from enso_nlim.study.outlook import chances
from enso_nlim.study.outlook.method import Method, choose_base_period

SEASONS = 9
MEMBERS = 1000


def chances_of_a_year(data, year):
    """Yield the middle months and the three chances of each outlook that is issued in a year."""
    training = data.sel(time=slice(None, str(year - 1)))
    method = Method.learn(training, choose_base_period(training), seed=0)
    last_months = xr.date_range(f"{year - 1}-12", periods=12, freq="MS")
    for init in last_months.intersection(data.dropna("time").indexes["time"]):
        known = data.sel(time=slice(None, init))
        forecast = method.forecast(known, init, "anomalies", leads=SEASONS + 1, members=MEMBERS)
        ensemble = seasons.seasonal_means(forecast, method.observed(known, "anomalies"))
        shares = chances.by_category(chances.by_strength(ensemble)).values
        yield ensemble.months[1:], shares[1:]  # CPC's first season has one observed month.


def report(outlooks, oni):
    """Print the ranked probability skill score over all seasons, and for each lead."""
    by_month = dict(zip(times.month_numbers(oni.time), oni.values, strict=True))
    truth = np.array([[by_month.get(month, np.nan) for month in months] for months, _ in outlooks])
    outcome = np.stack([truth <= -chances.THRESHOLD, truth < chances.THRESHOLD], axis=-1)
    cumulative = np.cumsum([shares for _, shares in outlooks], axis=-1)[..., :2]

    def score(chance):
        return np.where(np.isnan(truth), np.nan, ((chance - outcome) ** 2).sum(axis=-1))

    own, reference = score(cumulative), score(np.array([1 / 3, 2 / 3]))
    print(f"{len(outlooks)} outlooks, {np.isfinite(truth).sum()} seasons that the ONI verifies")
    print(f"ranked probability skill score: {1 - np.nanmean(own) / np.nanmean(reference):.3f}")
    print("by lead:", (1 - np.nanmean(own, axis=0) / np.nanmean(reference, axis=0)).round(2))


def main():
    first, last = map(int, sys.argv[2:] or (2012, 2025))
    data = noaa.load(noaa.FOR_FORECASTS)
    warnings.simplefilter("ignore", en.NlimWarning)
    outlooks = [one for year in trange(first, last + 1) for one in chances_of_a_year(data, year)]
    report(outlooks, en.read_indices(sys.argv[1]).ANOM)


if __name__ == "__main__":
    main()
