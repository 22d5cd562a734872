"""The data and models that the benchmarks share."""

import warnings

import numpy as np

import enso_nlim as en

warnings.simplefilter("ignore")  # The peers' deprecations, and our doubts about hard cases.

RAW = en.datasets.oras5_indices(modes=True)
PAIR = RAW[["sst", "d20"]]
PAPER = en.preprocess(PAIR.sel(time=slice("1979", "2021")))
LIKE_XRO = {"seasonal": 2, "constraints": "recharge-oscillator"}


def three_variables(samples):
    """A record of an energy-conserving quadratic system, with Δt = 0.01."""
    A = [[-1, 2, 0], [-1, -2, 1], [0, -1, -1]]
    B = [[0, -1, 0, 0, 0, 0], [1, 0, 0, 0, 0, 0], [0, 0, 0, 0, 0, 0]]
    truth = en.Model.from_coefficients(A=A, B=B, Q=np.eye(3))
    return truth.simulate(samples / 100, interval=0.01, seed=0)[0]
