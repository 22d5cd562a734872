"""The limits on counts, and on the memory and the work that they cause together.

They are far beyond any real use. Their purpose is that a slip, such as a duration in the wrong
unit, is refused at once instead of running for days. docs/limits.md states them.
"""

import math

LARGEST_COUNT: dict[str, float] = {
    # The work of a running mean grows with its window, in the means method as the square.
    "smoothing": 10**4,
    "average": 10**4,
    "months": 10**4,
    "smooth": 10**4,
    # These are the degree of a trend. That of a model's terms has a limit of its own.
    "degree": 100,
    "detrend": 100,
    "seasonal": 1000,
    # Each of these is one pass of a Python loop, or more.
    "lag": 10**5,
    "lags": 10**5,
    "leads": 10**5,
    "points": 10**5,
    "samples": 10**6,
    "bins": 10**6,
    "members": 10**7,
    # These cost nothing in themselves, and the size of the data bounds what they can do.
    "folds": 10**6,
    "gap": 10**6,
    "eofs": 10**6,
    "block": 10**12,
    "segment": 10**12,
    "chunks['member']": 10**12,
    "chunks['time']": 10**12,
    # These are labels rather than counts.
    "seed": math.inf,
    "first_year": math.inf,
    "last_year": math.inf,
    "member": math.inf,
}
"""The largest value of each whole-number argument, by its name."""

DURATIONS = ("duration", "spinup", "max_lag", "window", "lead", "interval", "dt")
"""The arguments that are divided by one another to give counts."""
DURATION_RANGE = (1e-30, 1e30)
"""Durations other than zero lie within this range, in any unit, so that no ratio overflows."""

LONGEST_LIST = 10**6
"""The most values in an argument that takes several."""
MOST_INTERVALS_IN_A_LAG = 10**7
"""The longest `max_lag`, in sampling intervals."""
MOST_SEASONAL_YEARS = 10**4
"""The largest sum of the leads of a seasonal optimal growth, which steps through every year."""
MOST_STEPS_TO_A_SAMPLE = 10**9
"""The most integrator steps of one member in a spin-up, or between two samples: about a minute."""
MOST_STEPS = 10**12
"""The most integrator steps of all the members of one run, or of one chunk: some hours."""
MOST_CHUNKS = 10**6
"""The most chunks in a lazy run. Building their graph takes some minutes."""
MAX_BYTES = 8e9
"""The size of the largest result that is made in memory."""
BYTES_PER_VALUE = 8


def require_count(name: str, count: int, most: float | None = None) -> None:
    """Refuse a count above `most`, which by default is the limit for the argument `name`."""
    if most is None:
        most = LARGEST_COUNT.get(name, math.inf)
    if count > most:
        raise ValueError(f"{name} is {_readable(count)}, and the limit is {_readable(most)}")


def require_duration_in_range(name: str, value: float) -> None:
    """Refuse an absurdly long or short value, if the argument `name` is one of the `DURATIONS`."""
    shortest, longest = DURATION_RANGE
    if name in DURATIONS and value and not shortest <= value <= longest:
        raise ValueError(f"{name} is {value:g}, and the limits are {shortest:g} and {longest:g}")


def require_memory(values: float, remedy: str) -> None:
    """Refuse to hold this many numbers if they are too many for memory."""
    size = BYTES_PER_VALUE * values
    if size > MAX_BYTES:
        raise ValueError(
            f"the result would take {math.ceil(size / 1e9):.10g} GB, and the limit in memory "
            f"is {MAX_BYTES / 1e9:.0f} GB: {remedy}"
        )


def require_few_steps(members: int, spinup_steps: int, steps_per_sample: int, samples: int) -> None:
    """Refuse a run of the integrator that would not end in a reasonable time."""
    remedy = "check the units of dt, interval, spinup and duration, and the model's rates"
    steps_to_a_sample = max(spinup_steps, steps_per_sample)
    if steps_to_a_sample > MOST_STEPS_TO_A_SAMPLE:
        raise ValueError(
            f"the spin-up or one sample would take {_readable(steps_to_a_sample)} steps, and the "
            f"limit is {_readable(MOST_STEPS_TO_A_SAMPLE)}: {remedy}"
        )
    steps = members * (spinup_steps + steps_per_sample * samples)
    if steps > MOST_STEPS:
        raise ValueError(
            f"the run would take {_readable(steps)} steps over all its members, and the limit is "
            f"{_readable(MOST_STEPS)}: {remedy}"
        )


def require_few_chunks(
    members: int, samples: int, n: int, chunk_members: int, chunk_samples: int
) -> None:
    """Refuse a lazy run of n variables whose chunks are too many, or too large for memory."""
    chunks = math.ceil(members / chunk_members) * math.ceil(samples / chunk_samples)
    require_count("the number of chunks", chunks, MOST_CHUNKS)
    chunk_size = min(members, chunk_members) * min(samples, chunk_samples) * n
    require_memory(chunk_size, "pass smaller chunks")


def _readable(count: float) -> str:
    """Return a count with its digits in groups, or as a power of ten if it has too many."""
    if count < 10**15:
        return f"{count:,.0f}"
    return f"about 10^{round(math.log10(count))}"
