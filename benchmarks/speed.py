"""Time and memory beside the peers, with default settings: python benchmarks/speed.py"""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from unittest import mock

import numpy as np
import peers
import xarray as xr
from cases import LIKE_XRO, PAIR, PAPER, RAW, three_variables
from timing import allocated, best, show


def race(work, ours, peer, theirs, target=None):
    """A peer's slow Python loop is not traced for memory, which would take minutes."""
    ours()
    seconds, others = best(ours, 30, 3)[0], best(theirs, 3, 4)[0]
    row = {"work": work, "ours (ms)": 1e3 * seconds, "peer": peer, "theirs (ms)": 1e3 * others}
    row |= {"ratio": others / seconds, "target": target, "ours (MB)": allocated(ours)}
    return row | {"theirs (MB)": allocated(theirs) if others < 5 or peer == "PySINDy" else None}


def simulations():
    model, xro = PAPER.nlim.fit("colored-nlim"), peers.xro_fit(PAIR)
    seasonal = PAIR.nlim.fit("colored-nlim", gamma=0.03, **LIKE_XRO)
    ten, xro_ten = RAW.nlim.fit("colored-nlim", gamma=0.03, **LIKE_XRO), peers.xro_fit(RAW)
    for years, members, target in ((1000, 1, 1000), (100, 100, 100)):
        work, run = f"{members} × {years} years", {"members": members, "seed": 0}
        ours = partial(model.simulate, years, **run)
        theirs = partial(peers.xro_simulate, xro, PAIR, years, members)
        yield race(work, ours, "XRO", theirs, target)
        yield race(f"{work}, seasonal", partial(seasonal.simulate, years, **run), "XRO", theirs)
        yield race(work, ours, "pythonCRO", partial(peers.cro_simulate, years, members))
    theirs = partial(peers.xro_simulate, xro_ten, RAW, years, members)
    yield race(
        f"{work}, ten variables, seasonal", partial(ten.simulate, years, **run), "XRO", theirs
    )


def richer():
    time = xr.date_range("1979", periods=1300, freq="MS")
    trend = xr.DataArray(np.linspace(0, 1, len(time)), {"time": time}, name="trend")
    options = {"degree": 3, "noise": "state", "forcing": trend, "seasonal": 1, "shrink": 0.1}
    theirs = partial(peers.xro_simulate, peers.xro_fit(PAIR), PAIR, 100, 100)
    for method in ("integral", "means"):
        model = PAIR.nlim.fit("white-nlim", method=method, **options)
        ours = partial(model.simulate, 100, members=100, seed=0, forcing=trend)
        yield race(
            f"100 × 100 years, cubic, state noise, forced, {method}", ours, "XRO", theirs, 30
        )
    model = PAPER.nlim.fit("white-nlim")
    for years, members in ((1000, 1), (100, 100)):
        if theirs := peers.diffrax_simulate(model, years, members):
            ours = partial(model.simulate, years, members=members, seed=0)
            yield race(f"{members} × {years} years, white", ours, "diffrax", theirs)


def forecasts():
    ours, theirs = (
        lambda: RAW.nlim.fit("auto").forecast(RAW, leads=21),
        lambda: peers.xro_forecast(peers.xro_fit(RAW), RAW, 21),
    )
    yield race("fit ten indices, and forecast from 552 starts", ours, "XRO", theirs, 10)
    for name, data, options in (
        ("two variables", PAIR, {}),
        ("two variables, seasonal", PAIR, LIKE_XRO),
        ("ten variables, seasonal", RAW, LIKE_XRO),
    ):
        model = data.nlim.fit("colored-nlim", gamma=0.03, **options)
        ours = partial(model.forecast, data, leads=21)
        theirs = partial(peers.xro_forecast, peers.xro_fit(data), data, 21)
        yield race(f"552 mean forecasts, {name}", ours, "XRO", theirs, 300)
    ours = partial(RAW.nlim.fit("colored-lim", gamma=0.03, seasonal=2).forecast, RAW, leads=21)
    yield race("552 mean forecasts, ten variables, seasonal LIM", ours, "XRO", theirs, 300)


def fits():
    x = three_variables(10**7)
    ours, theirs = partial(x.nlim.fit, "white-nlim"), partial(peers.sindy, x.values, 0.01)
    yield race("White-nLIM, 10⁷ samples of three", ours, "PySINDy", theirs, 5)
    difference = abs(ours().A.values - theirs()[:, 1:4]).max()
    print(f"A differs from PySINDy's by at most {difference:.1e}")
    ours = partial(x.nlim.fit, "white-lim", method="logm")
    theirs = partial(peers.penland, x.values)
    yield race("Penland's LIM, the same", ours, "linear-inverse-model", theirs)
    ours = partial(PAPER.nlim.fit, "white-lim", method="logm")
    theirs = partial(peers.penland, PAPER.values)
    yield race("Penland's LIM on ENSO", ours, "linear-inverse-model", theirs)


def steps():
    """Nanoseconds for one member's step on one core, and for NumPy to draw its normals."""
    normal = best(partial(np.random.default_rng(0).standard_normal, 10**6), 20)[0] * 1e3
    for name, data, options in (
        ("two variables", PAPER, {}),
        ("ten variables, seasonal", RAW, LIKE_XRO),
        ("ten variables, all 55 products", RAW, {"shrink": 1.0}),
    ):
        model = data.nlim.fit("colored-nlim", gamma=0.03, **options)
        with mock.patch.dict(os.environ, ENSO_NLIM_THREADS="1"):
            run = partial(model.simulate, 200, members=256, seed=0, spinup=0)
            seconds, result = best(run, 10, 3)
        ours, numpy = 1e9 * seconds * result.attrs["dt"] / 200 / 256, normal * len(model.variables)
        yield {"a step of": name, "ours (ns)": ours, "NumPy (ns)": numpy, "share": ours / numpy}


def compile_time():
    """How much longer a first simulation takes with an empty cache."""
    code = "from enso_nlim import Model\n"
    code += (
        "Model.from_coefficients(A=[[-1, 0], [0, -1]], Q=[[1, 0], [0, 1]]).simulate(1, interval=1)"
    )
    with tempfile.TemporaryDirectory() as cache:
        times = [time.perf_counter()]
        for _ in range(2):
            environment = os.environ | {"NUMBA_CACHE_DIR": cache}
            subprocess.run([sys.executable, "-c", code], env=environment, check=True)
            times.append(time.perf_counter())
    cold, warm = np.diff(times)
    return cold - warm


def main():
    show("Speed", [*simulations(), *richer(), *forecasts(), *fits()])
    show("The integrator", steps())
    print(f"All four fits on ENSO: {best(PAPER.nlim.fit)[0]:.2f} s")
    for method in ("forward", "means"):
        times = [
            best(partial(PAPER.nlim.fit, f"colored-{k}", method=method))[0] for k in ("lim", "nlim")
        ]
        print(f"Colored-LIM and -nLIM with γ selected, {method}: {np.round(times, 3)} s")
    print(f"1000 bootstrap samples: {best(PAPER.nlim.fit('white-nlim').uncertainty)[0]:.2f} s")
    print(f"Compilation, once for each installation: {compile_time():.1f} s")


if __name__ == "__main__":
    main()
