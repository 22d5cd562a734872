"""The two-dimensional example of Lien & Ando: median errors of 100 realisations."""

import os

import numpy as np
from common import EXAMPLE, GAMMA, Job, nlim, percent_error
from threadpoolctl import threadpool_limits
from tqdm.contrib.concurrent import thread_map

import enso_nlim as en

DT, INTERVAL = 0.001, 0.01
LAGS, STRIDE, MEMBERS = 300, 30, 32
CASES = [(0, 1000), (0, 5000), (GAMMA, 1000), (GAMMA, 5000)]
PAPER = {
    "error of B (%)": (9.90, 5.07, 17.77, 7.65),
    "error of A (%)": (3.82, 2.14, 5.35, 2.54),
    "error of C (%)": (14.63, 7.53, 15.42, 6.61),
    "error of Q (%)": (0.53, 0.36, 3.98, 2.65),
    "K observed − K fitted": (0.3734, 0.1827, 0.4415, 0.1747),
    "K observed − K true": (1.1328, 0.4487, 1.0450, 0.4201),
    "M observed − M fitted": (0.9178, 0.5054, 1.0645, 0.3825),
    "M observed − M true": (3.2730, 1.2425, 2.5797, 1.0502),
}


def correlations(runs):
    """K and M about the origin, at LAGS lags, from every STRIDE-th sample of each member."""
    total, count = np.zeros((LAGS // STRIDE, 2 * STRIDE, 6)), np.zeros(LAGS // STRIDE)
    for x in runs:
        rows = x[: len(x) // STRIDE * STRIDE].reshape(-1, 2 * STRIDE)
        now = rows[:, :2]
        features = np.hstack([now, (now[:, :, None] * now[:, None]).reshape(-1, 4)])
        for shift in range(len(total)):
            total[shift] += rows[shift:].T @ features[: len(rows) - shift]
            count[shift] += len(rows) - shift
    means = total / count[:, None, None]
    return means[..., :2], means[..., 2:]


def long_run(model, duration, seed):
    run = model.simulate(10 * duration / MEMBERS, members=MEMBERS, interval=INTERVAL, seed=seed)
    return correlations(run.values)


def errors(gamma, duration, realisations):
    """The rows of PAPER, for each realisation."""
    truth = en.Model.from_coefficients(**EXAMPLE, gamma=gamma)
    true = long_run(truth, duration, seed=0)
    records = truth.simulate(duration, members=realisations, interval=INTERVAL, dt=DT, seed=1)

    def one(index):
        model = records[index].nlim.fit(**nlim(gamma), seed=2 + index)
        observed = correlations([records.values[index]])
        fitted = long_run(model, duration, seed=2 + realisations + index)
        row = [percent_error(getattr(model, name), EXAMPLE[name]) for name in "BACQ"]
        return row + [np.linalg.norm(observed[i] - c[i]) for i in (0, 1) for c in (fitted, true)]

    with threadpool_limits(1):
        return thread_map(
            one,
            range(realisations),
            max_workers=os.cpu_count(),
            desc=f"γ = {gamma}, T = {duration}",
        )


def main():
    job = Job(__doc__)
    realisations, rows = 3 if job.quick else 100, []
    for column, (gamma, duration) in enumerate(CASES):
        medians = np.median(list(errors(gamma, duration, realisations)), axis=0)
        for (name, paper), ours in zip(PAPER.items(), medians, strict=True):
            case = {"model": "Colored-nLIM" if gamma else "White-nLIM", "T": duration}
            values = {"ours": ours, "paper": paper[column], "ratio": ours / paper[column]}
            rows.append(case | {"quantity": name} | values)
    caption = (
        f"The 2-D example: medians of {realisations} realisations with Δt = {INTERVAL}. The "
        f"differences of K and M are Frobenius norms over the first {LAGS} lags. The paper gives "
        "no such window, so only their proportions can be compared with its values."
    )
    job.table(rows, "example_2d", caption)


if __name__ == "__main__":
    main()
