"""Models whose samples formats 1 and 2 placed elsewhere in time than format 3 does.

The files of these names in `tests/stored/` were written from `MAKERS` by the releases that
introduced those formats, and `older_clock_results.json` holds the `results` that they gave there.
Neither may ever be rewritten, for they stand for what users have stored.
"""

import numpy as np
from made_up import fitted, monthly, oscillating

QUARTERS = {"start": "1981-06", "freq": "QE-DEC"}
PENTADS = {"start": "1981-05-03", "freq": "5D"}
YEARS = {"start": "1801-07", "freq": "YS-JUL"}
DATES = {
    "format_1_pentads": PENTADS,
    "format_2_pentads": PENTADS,
    "format_2_quarters": QUARTERS,
    "format_2_years": YEARS,
}


def wind(dates):
    return monthly(40 + 7 * np.sin(np.c_[:200] ** 1.5), names=["wind"], **dates)


def _forced(dates, **options):
    return fitted(oscillating(160, **dates), method="means", forcing=wind(dates), **options)


MAKERS = {
    "format_1_pentads": lambda: fitted(oscillating(160, **PENTADS), method="integral", seasonal=2),
    "format_2_pentads": lambda: _forced(PENTADS, seasonal=1),
    "format_2_quarters": lambda: _forced(QUARTERS, seasonal=1),
    "format_2_years": lambda: _forced(YEARS),
}


def coloured_with_seasons():
    """`format_2_coloured.nc` holds this model, whose seasonal factor scaled the driving noise."""
    data = oscillating()
    data = data * (1 + 0.4 * np.cos(data.time.dt.month * np.pi / 6))
    return fitted(data, "colored-lim", method="integral", seasonal=1, gamma=0.1, refine=False)


def results(model, name):
    """Numbers that depend on the phase of the drift, of the noise and of the forcing."""
    dates = DATES[name]
    forcing = {} if name.startswith("format_1") else {"forcing": wind(dates)}
    record = oscillating(40, seed=1, **dates)
    found = {"forecast": model.forecast(record, leads=3, init=record.time[-2:], **forcing)}
    if forcing:
        found["residuals"] = model.residuals().residual.isel(sample=[10, 11, 12, 13])
    return found
