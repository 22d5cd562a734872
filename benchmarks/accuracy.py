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


def beside_cro():
    """The same terms, by forward differences, per year."""
    x, terms = PAIR - PAIR.mean(), {"sst": ["sst^2", "sst^3", "sst*d20"], "d20": ["sst^2"]}
    ours = x.nlim.fit("white-nlim", terms=terms).coefficients
    theirs = peers.cro_fit(x)
    names = {
        "R": ("sst", 1),
        "F1": ("d20", 1),
        "b_T": ("sst^2", 1),
        "c_T": ("sst^3", -1),
        "d_T": ("sst*d20", 1),
    }
    for name, (term, sign) in names.items():
        found = ours.sel(variable="sst", term=term).item()
        yield {"term": term, "enso_nlim": found, "pythonCRO": 12 * sign * theirs[name][0]}
    known = en.Model.from_coefficients(
        A=[[-1, 2], [-2, -0.5]], Q=np.eye(2) / 3, S=[[0.2, 0], [0, 0]], variables=["sst", "d20"]
    )
    run = known.simulate(2000, interval=1 / 12, dt=1 / 120, seed=0)[0].to_dataset("variable")
    for name, data in (("in ORAS5", x), ("where it is 0.2", run)):
        S = data.nlim.fit(
            "white-lim", method="integral", noise="state", constraints="only S[sst, sst]"
        ).S
        B = peers.cro_fit(data, noise="multiplicative")["B"][0]
        yield {"term": f"S[sst, sst] {name}", "enso_nlim": S[0, 0].item(), "pythonCRO": B}


def main():
    show("The equation of SST, beside pythonCRO", beside_cro())
    show("Paths of 21 months without noise", paths())
    show("Mean forecasts of seasonal models", means())
    show("The variance at the default step", variances())


if __name__ == "__main__":
    main()
