"""Outside forcing: series that drive the system, and that it does not affect."""

from dataclasses import dataclass

import numpy as np

from .. import Array


@dataclass(frozen=True, eq=False)
class Forcing:
    """Standardised `values` (time, series), of which sample k is at start + k · interval.

    It holds its first value during a spin-up, and repeats in the long runs of a diagnostic.
    """

    values: Array
    start: float
    interval: float
    center: Array
    scale: Array
    stepwise: bool = False
    """Whether each sample holds over its interval, as a mean does. Else lines join them."""

    def at(self, time: Array) -> Array:
        """As (series, ...)."""
        place, share = np.divmod(np.maximum((time - self.start) / self.interval, 0), 1)
        share = np.floor(share + 0.5) if self.stepwise else share
        before, after = (self.values.T.take(place.astype(int) + k, 1, mode="wrap") for k in (0, 1))
        return before + share * (after - before)


def with_forcing(z: Array, forcing: Forcing | None, time: Array) -> Array:
    """The inputs of the drift: states (n, ...), then the forcing at their times."""
    if forcing is None:
        return z
    return np.concatenate([z, forcing.at(np.broadcast_to(time, z.shape[1:]))])


def input_units(center: Array, scale: Array, forcing: Forcing | None) -> tuple[Array, Array]:
    """The centre and the scale of each input."""
    if forcing is None:
        return center, scale
    return np.append(center, forcing.center), np.append(scale, forcing.scale)
