"""Do intervals cover the truth, and how often is B = 0 wrongly rejected?

python benchmarks/calibration.py
"""

import sys
from pathlib import Path

from cases import PAPER
from timing import show

import enso_nlim as en

sys.path.append(str(Path(__file__).resolve().parents[1]))
from recipes.common import EXAMPLE  # noqa: E402

RECORDS = 400


def records(truth, duration, interval):
    runs = truth.simulate(duration, members=RECORDS, interval=interval, dt=interval / 10, seed=1)
    return runs.chunk(member=25)


def coverage(system, truth, duration, interval, method, known=True):
    """The percentage of 90 % intervals that hold the truth: the mean, and the worst entry's."""
    gamma = truth.gamma.item() if known else None
    fits = records(truth, duration, interval).nlim.fit(
        truth.kind, gamma=gamma or None, method=method
    )
    bounds = fits.compute().uncertainty(samples=400)
    row, least = {"system": system, "kind": truth.kind, "method": method, "γ known": known}, 100
    for name in "BACQ" if "nlim" in truth.kind else "AQ":
        true, lower, upper = getattr(truth, name), bounds[name][..., 0], bounds[name][..., 1]
        share = 100 * ((lower <= true) & (true <= upper)).where(upper > lower).mean("member")
        row[name], least = float(share.mean()), min(least, float(share.min()))
    return row | {"worst entry": least}


def coverages(enso):
    for gamma in (0, 0.5):
        truth = en.Model.from_coefficients(**EXAMPLE, gamma=gamma)
        yield coverage("2-D example", truth, 200, 0.05, "integral")
    for truth in enso.values():
        yield coverage("ENSO", truth, 43, 1 / 12, "integral")
    yield coverage("ENSO", enso["white-lim"], 43, 1 / 12, "logm")
    yield coverage("ENSO", enso["colored-lim"], 43, 1 / 12, "integral", known=False)
    for kind in ("white-nlim", "colored-nlim"):
        yield coverage("ENSO", enso[kind], 43, 1 / 12, "forward")


def alarms(enso):
    """γ is selected afresh in each record, as a user would have it."""
    for kind, truth in enso.items():
        row = {"records from": kind}
        for method in ("forward", "integral"):
            fits = records(truth, 43, 1 / 12).nlim.fit(kind.replace("nlim", "lim"), method=method)
            p_values = fits.compute().nonlinearity_test(samples=99).p_value
            row[method] = 100 * float((p_values <= 0.05).mean())
        yield row


def main():
    enso = PAPER.nlim.fit()
    show(f"Coverage (%) of 90 % intervals, in {RECORDS} records", coverages(enso))
    show(f"Rejections (%) of B = 0 at the 5 % level, in {RECORDS} records", alarms(enso))


if __name__ == "__main__":
    main()
