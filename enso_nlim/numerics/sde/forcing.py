"""External forcing: series f(t) that drive the system, and that the system does not affect."""

from dataclasses import dataclass

import numpy as np

from .. import Array


@dataclass(frozen=True, eq=False)
class Forcing:
    """Regularly sampled series of forcing.

    Before its start, as in a spin-up, the forcing keeps its first value. After its end it repeats.
    `simulate/forced_runs.py` continues it more plausibly, for runs that imitate a record.

    Attributes
    ----------
    values
        The standardised series, as (time, series). Sample k is at start + k · interval.
    center, scale
        The mean and the standard deviation that each series was standardised with.
    stepwise
        Whether each sample holds over its whole interval, as a mean does. Otherwise the samples
        are interpolated linearly.
    """

    values: Array
    start: float
    interval: float
    center: Array
    scale: Array
    stepwise: bool = False

    def at(self, time: Array) -> Array:
        """Return the forcing at these times, as (series, ...)."""
        position = np.maximum((time - self.start) / self.interval, 0)
        whole_steps, fraction = np.divmod(position, 1)
        if self.stepwise:
            fraction = np.floor(fraction + 0.5)
        index = whole_steps.astype(int)
        before = self.values.T.take(index, axis=1, mode="wrap")
        after = self.values.T.take(index + 1, axis=1, mode="wrap")
        return before + fraction * (after - before)


def with_forcing(z: Array, forcing: Forcing | None, time: Array) -> Array:
    """Return the inputs of the drift: the states z (n, ...), then any forcing at their times."""
    if forcing is None:
        return z
    return np.concatenate([z, forcing.at(np.broadcast_to(time, z.shape[1:]))])


def input_units(center: Array, scale: Array, forcing: Forcing | None) -> tuple[Array, Array]:
    """Return the centre and the scale of each input: the variables', then the forcings'."""
    if forcing is None:
        return center, scale
    return np.append(center, forcing.center), np.append(scale, forcing.scale)
