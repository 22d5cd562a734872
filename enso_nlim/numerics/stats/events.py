"""Warm or cold events in a series."""

import numpy as np

from .. import Array


def events(series: Array, threshold: float, least: int) -> tuple[Array, Array, Array]:
    """Peak, length and wholeness of each run of `least` or more samples above `threshold`.

    `series` is (member, time). A run that touches an end or a gap is not whole.
    """
    flat = np.pad(series, ((0, 0), (1, 1)), constant_values=np.nan).ravel()
    edges = np.flatnonzero(np.diff(flat > threshold)) + 1
    if not len(edges):
        return np.empty(0), np.empty(0), np.empty(0, dtype=bool)
    first, last = edges[::2], edges[1::2]
    peaks, keep = np.maximum.reduceat(flat, edges)[::2], last - first >= least
    whole = ~np.isnan(flat[first - 1] + flat[last])
    return peaks[keep], (last - first)[keep], whole[keep]
