"""Stochastic simulation of a model, in memory or lazily in chunks.

- `simulating`: `Model.simulate`, which checks the arguments and labels the result.
- `clock`: the times and dates of the samples.
- `run`: the calls of the integrator, for a whole run or for its chunks.
"""

from .simulating import simulate

__all__ = ["simulate"]
