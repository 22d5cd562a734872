"""What the recipes share: their options, and three known systems."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from enso_nlim.study import output

GAMMA = 0.5
EXAMPLE = {
    "B": np.array([[[0, -1.0], [0, 0]], [[1.0, 0], [0, 0]]]),
    "A": np.array([[-1.0, 2], [-1, -2]]),
    "C": np.array([0.5, 0]),
    "Q": np.array([[1, 0.5], [0.5, 1]]),
}
OCEAN = {
    "B": np.array([[[0, 0.5], [0, 0]], [[-0.5, 0], [0, 0]]]),
    "A": np.array([[-1.2, 1.7], [-1.5, -0.6]]),
    "C": np.array([-0.1, 0.4]),
    "Q": np.array([[0.9, 0.15], [0.15, 0.8]]),
}
"""Per year, and about as fast as ENSO."""
LORENZ = {
    "B": np.zeros((3, 3, 3)),
    "A": np.array([[-10.0, 10, 0], [28, -1, 0], [0, 0, -8 / 3]]),
    "Q": np.eye(3),
}
LORENZ["B"][1, 0, 2], LORENZ["B"][2, 0, 1] = -1, 1


def percent_error(estimate, truth):
    """The paper's relative error, in the Frobenius norm."""
    return 100 * float(np.linalg.norm(np.asarray(estimate) - truth) / np.linalg.norm(truth))


def nlim(gamma):
    """The options of `fit` for an nLIM whose γ is known."""
    return {"kind": "colored-nlim", "gamma": gamma} if gamma else {"kind": "white-nlim"}


class Job:
    """A recipe's command line and files. A quick run never overwrites a full one."""

    def __init__(self, description, more_options=lambda parser: None):
        parser = argparse.ArgumentParser(description=description)
        figures = Path(__file__).resolve().parents[1] / "figures"
        parser.add_argument("--quick", action="store_true", help="a small, rough run")
        parser.add_argument("--out", type=Path, default=figures, metavar="DIR")
        more_options(parser)
        self.args = args = parser.parse_args()
        self.quick, self.out = args.quick, args.out

    def _stem(self, name):
        return self.out / (name + "-quick" * self.quick)

    def table(self, rows, name, caption):
        table = pd.DataFrame(rows)
        output.save_table(table, self._stem(name), caption)
        text = table.to_string(index=False, float_format="{:.4g}".format, na_rep="")
        print(f"\n{caption}\n{text}\nwritten to {self._stem(name)}.md and .csv")

    def figure(self, figure, name):
        path = self._stem(name).with_suffix(".png")
        output.save_figure(figure, path)
        print(f"written to {path}")
