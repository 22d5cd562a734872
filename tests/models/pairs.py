"""A known system with any choice of features, integrated in plain NumPy.

    dx/dt = A(t) (x − MEAN) + cubic term + F f(t) + g(x) s(t) √(2Q) η

Time is in years from 1 January. Each feature changes a `Setup`, which says what the system has,
how it is sampled and dated, and how the model is fitted and handled.
"""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

NAMES = ["sst", "d20"]
MEAN = np.array([0.3, -0.2])
A = np.array([[-1.0, 0.8], [-1.1, -0.7]])
Q = np.array([[0.8, 0.2], [0.2, 0.6]])
F = np.array([0.9, -0.4])
CUBIC = -0.15
S = 0.25
"""The noise of SST has the amplitude 1 + S (sst − its entry of MEAN)."""

MEMBERS = 300
YEARS = 30
SPINUP_YEARS = 6
STEPS_PER_YEAR = 180
FIRST_MONTH = 4
"""Records begin on 1 April, so that no phase of the year cancels."""


@dataclass(frozen=True)
class Setup:
    method: str = "means"
    gamma: float = 0.0
    seasons: bool = False
    forced: bool = False
    window: int = 1
    """The samples in a running mean, which is centred if it is odd."""
    state_noise: bool = False
    cubic: bool = False
    calendar: str = "standard"
    freq: str = "MS"
    in_a_set: bool = False
    saved: bool = False
    error: float = 0.0
    """The standard deviation of the measurement error of each sample."""

    @property
    def interval(self):
        days = {"standard": 365.25, "noleap": 365, "360_day": 360}[self.calendar]
        return {"MS": 1 / 12, "QE": 1 / 4, "15D": 15 / days}[self.freq]

    @property
    def has_means(self):
        return self.method == "means" or self.window > 1

    def dates(self, first_year, count):
        start = f"{first_year}-{FIRST_MONTH:02d}-01"
        return xr.date_range(start, periods=count, freq=self.freq, calendar=self.calendar)


FEATURES = {
    "method": {name: {"method": name} for name in ("integral", "forward", "logm")},
    "noise's colour": {"coloured": {"gamma": 0.06}},
    "seasons": {"seasons": {"seasons": True}},
    "forcing": {"forcing": {"forced": True}},
    "smoothing": {"centred": {"window": 3}, "trailing": {"window": 2}},
    "noise's amplitude": {"state noise": {"state_noise": True}},
    "terms": {"cubic": {"cubic": True}},
    "calendar": {name: {"calendar": name} for name in ("noleap", "360_day")},
    "interval": {"quarters": {"freq": "QE"}, "15 days": {"freq": "15D"}},
    "measurement error": {"errors": {"error": 0.12}},
    "set": {"set": {"in_a_set": True}},
    "saving": {"saved": {"saved": True}},
}

PAIRS = {
    f"{first}, {second}": replace(Setup(), **one[first], **other[second])
    for one, other in itertools.combinations(FEATURES.values(), 2)
    for first, second in itertools.product(one, other)
}


def drift(setup, x, time, f):
    """The drift at states x (..., 2), with the time and the forcing f broadcast against those."""
    departure = x - MEAN
    result = departure @ A.T + np.multiply.outer(f, F)
    if setup.seasons:
        result[..., 0] += 0.8 * np.cos(2 * np.pi * (time - 0.6)) * departure[..., 0]
    if setup.cubic:
        result[..., 0] += CUBIC * departure[..., 0] ** 3
    return result


def amplitude(setup, x, time):
    """g(x) s(t), as (..., 2)."""
    result = np.ones(x.shape)
    if setup.seasons:
        result *= np.exp(0.4 * np.cos(2 * np.pi * (np.asarray(time)[..., None] - [0.3, 0.8])))
    if setup.state_noise:
        result[..., 0] *= np.maximum(1 + S * (x[..., 0] - MEAN[0]), 0.1)
    return result


def simulate(setup, seed):
    """Return records (member, time, variable) before any running mean, and their forcing.

    The forcing is a trend with weather on it. It begins with the spin-up, and outlasts the records.
    """
    rng = np.random.default_rng(seed)
    interval = setup.interval
    skipped = round(SPINUP_YEARS / interval)
    count = skipped + round(YEARS / interval)
    time = setup.dates(1965, count + 4)
    forcing = np.linspace(-1, 1, len(time)) + 0.7 * rng.normal(size=len(time))

    # A mean begins with its interval. A snapshot is at its stamp, or in the middle of that month.
    start = (FIRST_MONTH - 1) / 12
    if not setup.has_means:
        start += {"MS": 0.5 / 12, "QE": 2.5 / 12, "15D": 0}[setup.freq]
    steps = math.ceil(interval * STEPS_PER_YEAR)
    places = (np.arange(count * steps) + 0.5) / steps
    if setup.has_means:
        felt = forcing[places.astype(int)]
    else:
        felt = np.interp(places, np.arange(len(forcing)), forcing)

    path = _integrate(setup, start + places * interval, felt * setup.forced, interval / steps, rng)
    if setup.has_means:
        samples = ((path[1:] + path[:-1]) / 2).reshape(count, steps, MEMBERS, 2).mean(axis=1)
    else:
        samples = path[:-1:steps]
    if setup.error:
        samples = samples + setup.error * rng.normal(size=samples.shape)
    coords = {"member": np.arange(MEMBERS), "time": time[skipped:count], "variable": NAMES}
    records = xr.DataArray(samples[skipped:].swapaxes(0, 1), coords)
    return records, xr.DataArray(forcing, {"time": time}, name="f")


def _integrate(setup, times, forcing, dt, rng):
    """Take Heun's steps in the drift. The amplitude of white noise is that before a step (Itô)."""
    shocks = rng.normal(size=(len(times), MEMBERS, 2)) @ np.linalg.cholesky(2 * Q).T / np.sqrt(dt)
    memory = np.exp(-dt / setup.gamma) if setup.gamma else 0.0
    path = [np.tile(MEAN, (MEMBERS, 1))]
    noise = 0.0
    for time, f, shock in zip(times, forcing, shocks, strict=True):
        x = path[-1]
        noise = memory * noise + (1 - memory) * shock
        first = drift(setup, x, time, f) + amplitude(setup, x, time) * noise
        guess = x + dt * first
        second = drift(setup, guess, time, f)
        second += amplitude(setup, guess if setup.gamma else x, time) * noise
        path.append(x + dt * (first + second) / 2)
    return np.array(path)
