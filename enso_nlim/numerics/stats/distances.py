"""Wasserstein distances between distributions of one variable, for any order p."""

import numpy as np
from scipy.special import ndtri

from .. import Array

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)


def between_samples(a: Array, b: Array, p: float) -> float:
    """The exact distance between two sorted samples."""
    ends = np.concatenate([np.arange(1, len(a) + 1) * len(b), np.arange(1, len(b) + 1) * len(a)])
    ends.sort(kind="stable")
    gaps = np.abs(a[(ends - 1) // len(b)] - b[(ends - 1) // len(a)])
    largest = gaps.max() or 1.0
    mass = np.diff(ends, prepend=0) / (len(a) * len(b))
    return float(largest * (mass @ (gaps / largest) ** p) ** (1 / p))


def to_gaussian(sample: Array, mean: float, deviation: float, p: float) -> float:
    """The distance from a sorted sample to the exact Gaussian, by quadrature.

    Each sample owns an interval of normal quantiles. The intervals are cut at the sample, where
    the integrand has a kink, and at a fixed grid, which resolves the tails.
    """
    z, reach = (sample - mean) / deviation, 9 + np.sqrt(p)
    inner = ndtri(np.arange(1, len(z)) / len(z))
    kinks = z[np.searchsorted(inner, z) == np.arange(len(z))]
    cuts = np.unique(np.concatenate([inner, kinks, np.linspace(-reach, reach, 81)]))
    middle, half = (cuts[1:] + cuts[:-1]) / 2, np.diff(cuts) / 2
    owner, total = z[np.searchsorted(inner, middle)], 0.0
    size = float(np.abs(owner - middle).max())
    for node, weight in zip(_NODES, _WEIGHTS, strict=True):
        at = middle + node * half
        total += weight * half @ (np.abs((owner - at) / size) ** p * np.exp(-at * at / 2))
    return float(deviation * size * (total / np.sqrt(2 * np.pi)) ** (1 / p))
