"""Recorded values: the results of a spread of calls, which a refactoring must not change.

They are no evidence that a result is right, as the package itself produced them. The other tests
give that evidence. After a deliberate correction, `python tests/recorded.py` records the values
that have changed, and leaves the others as they are.
"""

import json
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

import enso_nlim as en

PATH = Path(__file__).parent / "stored" / "results.json"
TOLERANCE = {"rtol": 1e-4, "atol": 1e-7}
"""Another processor or BLAS changes these results by less than a thousandth of this."""
MOST_VALUES = 27
"""Of a larger result, so many evenly spaced values are kept."""


def oras5(*names):
    indices = en.datasets.oras5_indices(modes=True).sel(time=slice("1979", "2021"))
    return indices[["sst", "d20", *names]]


def papers_data():
    return en.preprocess(oras5())


def shifted_data():
    return oras5() + 3


def data_with_gaps():
    return oras5("IOD").drop_isel(time=[100, 101, 400])


def data_from_may(window=1, center=True):
    """Monthly means or their running means, with a mean that is not zero."""
    data = oras5().isel(time=slice(4, None)) + 2
    return en.running_mean(data, months=window, center=center) if window > 1 else data


def half_years():
    """Means that are so long that the correction of their bias takes several rounds."""
    return oras5().isel(time=slice(5, -1)).resample(time="6MS").mean()


def forcing():
    """Two series that reach past both ends of the data."""
    time = xr.date_range("1975-01", "2025-12", freq="MS")
    months = np.arange(len(time))
    series = {
        "solar": 1361 + 0.6 * np.sin(months / 21) + 0.3 * np.sin(months**2 / 900),
        "co2": 330 + months / 7,
    }
    return xr.Dataset({name: ("time", values) for name, values in series.items()}, {"time": time})


def basic_results(data, kind, **options):
    """Coefficients, a run, a forecast and the chief diagnostics of the paper's models."""
    x = data()
    model = x.nlim.fit(kind, **options)
    results = {name: getattr(model, name) for name in ("B", "A", "C", "Q", "Q0", "gamma")}
    return results | {
        "condition": model.info.condition,
        "run": model.simulate(2, seed=0)[0, -1],
        "members": model.forecast(x, init="1997-06", leads=6, members=2)[0, -1],
        "wasserstein": model.wasserstein(duration=300),
        "bounds of A": model.uncertainty(samples=20).A,
        "statistic": model.nonlinearity_test(samples=19).statistic,
        "residuals": model.residuals().skewness,
    }


def flattened(prefix, dataset):
    return {f"{prefix} {name}": values for name, values in dataset.items()}


def fit_results(data, kind, **options):
    """All that a fit determines, with a run and forecasts."""
    x = data()
    model = x.nlim.fit(kind, **options)
    driven = {"forcing": options.get("forcing")}
    starts = {"init": ["1979-08", "1983-02", "1997-07"], "leads": 6}
    cycle = model.seasonal_cycle(points=5)
    return flattened("info", model.info.drop_vars(["log_likelihood", "aic"])) | {
        "coefficients": model.coefficients,
        "S": model.S,
        "Q0": model.Q0,
        "gamma": model.gamma,
        "gammas tried": model.gamma_curve.gamma,
        "misfits": model.gamma_curve,
        "A by season": cycle.A,
        "Q by season": cycle.Q,
        "run": model.simulate(2, seed=0, start="1990-08", **driven)[0],
        "mean forecast": model.forecast(x, **starts, **driven),
        "members": model.forecast(x, members=2, **starts, **driven),
        "residuals": model.residuals().autocorrelation,
    }


def interval_results(data, kind, block=None, **options):
    model = data().nlim.fit(kind, **options)
    bounds = model.uncertainty(samples=24, block=block)
    return flattened("bounds of", bounds) | {"block": bounds.attrs["block"]}


def hypothesis_results(data, kind, **options):
    model = data().nlim.fit(kind, **options)
    nonlinearity = flattened("B = 0:", model.nonlinearity_test(samples=19))
    return nonlinearity | flattened("gamma = 0:", model.noise_test(samples=19))


def long_run_results(data, kind, **options):
    """The diagnostics that rest on a long run of the model."""
    model = data().nlim.fit(kind, **options)
    return flattened("band of", model.sampling_bands(samples=20)) | {
        "K": model.correlations(duration=300).K,
        "M": model.correlations(duration=300).M,
        "density": model.distribution(bins=6, duration=300).density,
        "variance by month": model.seasonal_variance(duration=300),
        "wasserstein": model.wasserstein(),
    }


def automatic_results(data):
    """The choice of "auto", and its calibrated forecasts."""
    x = data()
    model = x.nlim.fit("auto")
    starts = {"init": ["1983-02", "1997-07"], "leads": 9}
    return {
        "selection": model.selection.select_dtypes("number"),
        "coefficients": model.coefficients,
        "Q": model.Q,
        "mean forecast": model.forecast(x, **starts),
        "calibrated members": model.forecast(x, members=20, **starts),
    }


def calibrated_results(data, kind, **options):
    x = data()
    model = x.nlim.fit(kind, **options)
    members = model.forecast(x, init="1997-07", leads=48, members=16, calibrate=True)
    return {"calibrated members": members, "spread": members.std("member")}


def fields():
    """Two fields on one grid, which are made of six indices and have some land."""
    indices = oras5("IOD", "NPMM", "SPMM", "TNA").isel(time=slice(4, 304)).to_dataarray()
    indices = indices / indices.std("time")
    lat = xr.DataArray(np.arange(-40.0, 51, 10), dims="lat")
    lon = xr.DataArray(np.arange(120.0, 281, 20), dims="lon")
    wave = xr.DataArray(np.arange(1, 7), dims="variable")
    cycle = np.cos(indices.time.dt.month * np.pi / 6)
    sst = (indices * np.cos(wave * lat / 40 + lon / 50) / wave).sum("variable") + 25 + cycle
    ssh = (indices * np.sin(lat / 25 + wave * lon / 70) / wave).sum("variable") / 20
    data = xr.Dataset({"sst": sst, "ssh": ssh}, {"lat": lat, "lon": lon})
    return data.where((lat < 30) | (lon > 150))


def eof_results(**options):
    data = fields()
    steps = en.Preprocessor.learn(data, smooth=None, **options)
    scores = steps.apply(data)
    forecast = scores.nlim.fit("white-lim").forecast(scores, init="1997-07", leads=3)
    return {
        "scores": scores,
        "patterns": steps.patterns.sst,
        "forecast of sst": steps.undo(forecast).sst,
        "anomalies of ssh": steps.undo(forecast, to="anomalies").ssh,
    }


def hindcast_results():
    runs = en.hindcast(data_from_may(), "auto", folds=2, leads=3, members=8)
    return flattened("skill:", en.skill(runs)) | {"ensemble": runs.ensemble}


MEANS = {"method": "means"}
SHRUNK = {"shrink": {"quadratic": 0.05, "harmonics": 0.05}}
smoothed = partial(data_from_may, 3)
trailing = partial(data_from_may, 2, center=False)

CASES = {
    "white-lim": partial(basic_results, papers_data, "white-lim"),
    "colored-lim": partial(basic_results, papers_data, "colored-lim"),
    "white-nlim": partial(basic_results, papers_data, "white-nlim"),
    "colored-nlim": partial(basic_results, papers_data, "colored-nlim"),
    "white-lim, logm": partial(basic_results, oras5, "white-lim", method="logm", lag=2),
    "colored-lim, integral": partial(basic_results, oras5, "colored-lim", method="integral"),
    "white-nlim, seasonal": partial(
        basic_results, shifted_data, "white-nlim", seasonal=2, method="integral", shrink=0.05
    ),
    "colored-nlim, seasonal": partial(
        basic_results,
        shifted_data,
        "colored-nlim",
        seasonal=1,
        gamma=0.05,
        constraints="recharge-oscillator",
    ),
    "colored-nlim, integral": partial(
        basic_results,
        shifted_data,
        "colored-nlim",
        method="integral",
        gamma=0.04,
        constraints="energy-conserving",
    ),
    "white-nlim, three with gaps": partial(
        basic_results,
        data_with_gaps,
        "white-nlim",
        constraints="only B[sst, sst, d20], B[IOD, IOD, IOD]",
    ),
    "white-nlim, shrunk by itself": partial(
        basic_results, shifted_data, "white-nlim", shrink="auto"
    ),
    "gamma of the paper's lim": partial(fit_results, smoothed, "colored-lim"),
    "gamma of the paper's nlim": partial(fit_results, smoothed, "colored-nlim", time_unit="month"),
    "gamma of the integral nlim": partial(
        fit_results, data_from_may, "colored-nlim", method="integral"
    ),
    "means, white-lim": partial(fit_results, data_from_may, "white-lim", **MEANS),
    "means, colored-lim, smoothed": partial(fit_results, smoothed, "colored-lim", **MEANS),
    "means, colored-nlim": partial(fit_results, data_from_may, "colored-nlim", **MEANS),
    "means, white-nlim, seasonal, smoothed": partial(
        fit_results, smoothed, "white-nlim", seasonal=1, **MEANS, **SHRUNK
    ),
    "means, colored-lim, seasonal, trailing": partial(
        fit_results, trailing, "colored-lim", seasonal=1, time_unit="month", **MEANS
    ),
    "means, three with gaps": partial(fit_results, data_with_gaps, "colored-lim", **MEANS),
    "forcing, forward": partial(fit_results, data_from_may, "white-lim", forcing=forcing()),
    "forcing, integral": partial(
        fit_results, data_from_may, "colored-lim", method="integral", forcing=forcing()
    ),
    "forcing, means": partial(
        fit_results, smoothed, "colored-nlim", forcing=forcing(), **MEANS, **SHRUNK
    ),
    "state noise, white": partial(
        fit_results, data_from_may, "white-lim", noise="state", method="integral", seasonal=1
    ),
    "state noise, coloured": partial(
        fit_results, data_from_may, "colored-lim", noise="state", seasonal=1, **MEANS
    ),
    "state noise, gamma given": partial(
        fit_results, data_from_may, "colored-lim", noise="state", seasonal=1, gamma=0.03, **MEANS
    ),
    "means, seasonal, gamma given": partial(
        fit_results, data_from_may, "colored-lim", seasonal=1, gamma=0.03, **MEANS
    ),
    "means, half-years": partial(basic_results, half_years, "white-lim", **MEANS),
    "intervals, blocks of means": partial(
        interval_results, data_from_may, "colored-lim", block=24, **MEANS
    ),
    "cubic, forward": partial(
        fit_results, smoothed, "colored-nlim", terms=["sst^3", "sst*d20"], gamma=0.08
    ),
    "cubic, means": partial(
        fit_results, data_from_may, "white-nlim", terms=["sst^3", "sst*d20"], **MEANS
    ),
    "intervals, means": partial(interval_results, smoothed, "colored-lim", **MEANS),
    "intervals, state noise": partial(
        interval_results, data_from_may, "white-lim", noise="state", seasonal=1, **MEANS
    ),
    "intervals, forcing": partial(
        interval_results, data_from_may, "colored-lim", method="integral", forcing=forcing()
    ),
    "intervals, blocks": partial(interval_results, smoothed, "colored-lim"),
    "intervals, blocks of years": partial(
        interval_results, data_with_gaps, "white-lim", method="integral", seasonal=1
    ),
    "tests, forward": partial(hypothesis_results, smoothed, "colored-lim", gamma=0.1),
    "tests, means": partial(hypothesis_results, data_with_gaps, "white-lim", seasonal=1, **MEANS),
    "long runs": partial(long_run_results, smoothed, "white-nlim", seasonal=1, **MEANS, **SHRUNK),
    "auto, two indices": partial(automatic_results, data_from_may),
    "auto, four indices": partial(automatic_results, partial(oras5, "IOD", "NPMM")),
    "calibrated, means": partial(calibrated_results, data_from_may, "colored-lim", **MEANS),
    "calibrated hindcast": hindcast_results,
    "eofs, joint": partial(eof_results, eofs=3),
    "eofs, by field": partial(eof_results, eofs={"sst": 3, "ssh": 2}, zscore=False),
}


def results(case):
    """The results of a case, each as a list of numbers."""
    with warnings.catch_warnings(action="ignore"):
        found = CASES[case]()
    lists = {}
    for name, values in found.items():
        values = np.ravel(values).astype(float)
        if len(values) > MOST_VALUES:
            values = values[np.linspace(0, len(values) - 1, MOST_VALUES).round().astype(int)]
        lists[name] = [float(f"{value:.9g}") for value in values]
    return lists


def _agree(old, new):
    return len(old) == len(new) and np.allclose(new, old, equal_nan=True, **TOLERANCE)


def record():
    """Rewrite the file with one line for each result, so that a diff shows what has changed."""
    stored = json.loads(PATH.read_text())
    blocks = []
    for case in CASES:
        lines = []
        for name, values in results(case).items():
            old = stored.get(case, {}).get(name)
            if old is not None and _agree(old, values):
                values = old
            elif old is not None:
                print(f"changed: {case}: {name}")
            lines.append(f"  {json.dumps(name)}: {json.dumps(values)}")
        blocks.append(f"{json.dumps(case)}: {{\n" + ",\n".join(lines) + "\n}")
    PATH.write_text("{\n" + ",\n".join(blocks) + "\n}\n")


if __name__ == "__main__":
    record()
