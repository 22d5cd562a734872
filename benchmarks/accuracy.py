"""The accuracy of the default settings that are timed: python benchmarks/accuracy.py

Each tool is compared with its own model, integrated far more carefully.
"""

import numpy as np
import peers
from cases import LIKE_XRO, PAIR, PAPER, RAW
from timing import show

import enso_nlim as en

LEADS, STARTS, MEMBERS = 21, slice(0, None, 23), 10_000


def rms(a, b):
    return float(np.sqrt(np.mean((np.asarray(a) - np.asarray(b)) ** 2)))


def paths():
    """Noise-free Niño3.4 paths, against those with a twentieth of the step."""
    starts = PAIR.isel(time=STARTS)
    states = starts.to_dataarray().values.T
    model = PAIR.nlim.fit("white-nlim")
    quiet = en.Model.from_coefficients(A=model.A, B=model.B, C=model.C, Q=0 * model.Q)
    run = {"interval": 1 / 12, "initial": states, "members": len(states)}
    default = quiet.simulate(LEADS / 12, **run)
    fine = quiet.simulate(LEADS / 12, **run, dt=default.attrs["dt"] / 20)
    yield {"tool": "enso_nlim", "r.m.s. error (°C)": rms(default[..., 0], fine[..., 0])}

    fitted = peers.xro_fit(PAIR)
    runs = [peers.xro_forecast(fitted, starts, LEADS, steps=n).sst for n in (10, 200)]
    yield {"tool": "XRO", "r.m.s. error (°C)": rms(*runs)}
    runs = [
        [peers.cro_simulate(2, 1, dt, state, quiet=True)[0, :LEADS] for state in states]
        for dt in (0.1, 0.005)
    ]
    yield {"tool": "pythonCRO", "r.m.s. error (°C)": rms(*runs)}


def means():
    """The mean forecast of Niño3.4, against the mean of a large ensemble."""
    for name, data in (("two variables", PAIR), ("ten variables", RAW)):
        model, init = data.nlim.fit("colored-nlim", gamma=0.03, **LIKE_XRO), data.time[STARTS]
        mean, ensemble = (
            model.forecast(data, leads=LEADS, init=init, members=n).sel(variable="sst")
            for n in (None, MEMBERS)
        )
        fitted, starts = peers.xro_fit(data), data.isel(time=STARTS)
        quiet, noisy = (peers.xro_forecast(fitted, starts, LEADS, n).sst for n in (None, MEMBERS))
        yield {
            "r.m.s. error (°C)": name,
            "enso_nlim": rms(mean, ensemble.mean("member")),
            "XRO's noise-free path": rms(quiet[1:] - noisy.mean("member")[1:], 0),
            "the ensemble's own": rms(ensemble.std("member"), 0) / np.sqrt(MEMBERS),
        }


def variances():
    """SST's variance in 4 million years, against the exact value or a tenth of the step."""

    def variance(model, dt=None):
        runs = (model.simulate(5000, members=80, seed=seed, dt=dt) for seed in range(10))
        return np.mean([run.values[..., 0].var() for run in runs])

    for kind, model in PAPER.nlim.fit().items():
        exact = model.distribution().variance.sel(source="model", variable="sst").item()
        expected = variance(model, 1 / 120) if "nlim" in kind else exact
        yield {"model": kind, "error (%)": 100 * (variance(model) / expected - 1)}


def main():
    show("Paths of 21 months without noise", paths())
    show("Mean forecasts of seasonal models", means())
    show("The variance at the default step", variances())


if __name__ == "__main__":
    main()
