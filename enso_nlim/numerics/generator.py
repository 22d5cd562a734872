"""Normal deviates from Philox4x32-10 (Salmon et al. 2011) and the Box-Muller transform.

A deviate depends only on the key, the member's stream and its position in that stream, so no
result depends on threads or chunks. The logarithm and sine are series, which vectorise.
"""

import math
from typing import Any

import numpy as np

from . import Array
from .compiled import as_bits, as_float, inlined, kernel

_U = np.uint64
_LOW, _HALF = _U(0xFFFFFFFF), _U(32)
_ONE, _MANTISSA = _U(0x3FF0000000000000), _U(0x000FFFFFFFFFFFFF)
_ATANH = tuple(2 / (2 * k + 1) for k in reversed(range(9)))
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in reversed(range(9)))
_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in reversed(range(9)))


@inlined
def philox(low: Any, high: Any, key: Any) -> tuple[Any, Any]:
    """128 random bits from a 128-bit counter, both as (low, high) halves."""
    c0, c1, c2, c3 = low & _LOW, low >> _HALF, high & _LOW, high >> _HALF
    k0, k1 = key & _LOW, key >> _HALF
    for _ in range(10):
        p, q = _U(0xD2511F53) * c0, _U(0xCD9E8D57) * c2
        c0, c1, c2, c3 = (q >> _HALF) ^ c1 ^ k0, q & _LOW, (p >> _HALF) ^ c3 ^ k1, p & _LOW
        k0, k1 = (k0 + _U(0x9E3779B9)) & _LOW, (k1 + _U(0xBB67AE85)) & _LOW
    return c0 | (c1 << _HALF), c2 | (c3 << _HALF)


@inlined
def _series(c: tuple[float, ...], x: float) -> float:
    head = (((c[0] * x + c[1]) * x + c[2]) * x + c[3]) * x + c[4]
    return (((head * x + c[5]) * x + c[6]) * x + c[7]) * x + c[8]


@inlined
def box_muller(first: Any, second: Any) -> tuple[float, float]:
    """Two independent normals from two words of 64 random bits."""
    uniform = as_float((first >> _U(12)) | _ONE) - (1 - 2.0**-53)
    bits = as_bits(uniform)
    exponent = as_float((bits >> _U(52)) | _U(0x4330000000000000)) - (2.0**52 + 1023)
    mantissa = as_float((bits & _MANTISSA) | _ONE)
    large = mantissa > math.sqrt(2)
    mantissa, exponent = (0.5 * mantissa, exponent + 1) if large else (mantissa, exponent)
    ratio = (mantissa - 1) / (mantissa + 1)
    radius = math.sqrt(-2 * (exponent * math.log(2) + ratio * _series(_ATANH, ratio * ratio)))
    # The angle covers a quarter of the circle; two spare bits pick which.
    angle = (as_float((second >> _U(12)) | _ONE) - 1.5) * (math.pi / 2)
    sine = radius * angle * _series(_SINE, angle * angle)
    cosine = as_float(as_bits(radius * _series(_COSINE, angle * angle)) ^ (second << _U(63)))
    return (sine, cosine) if second & _U(2) else (cosine, sine)


@kernel
def fill(even: Array, odd: Array, key: Any, stream: Any, position: int) -> None:
    """Write the pairs of normals that start at `position` of a stream."""
    for i in range(len(even)):
        first, second = philox(_U(position + i), stream, key)
        even[i], odd[i] = box_muller(first, second)


@kernel
def normals(key: Any, streams: Array, position: int, count: int) -> Array:
    """`count` normals from each stream, as (stream, count)."""
    pairs = (count + 1) // 2
    out, even, odd = np.empty((len(streams), count)), np.empty(pairs), np.empty(pairs)
    for row in range(len(streams)):
        fill(even, odd, key, streams[row], position)
        for i in range(count):
            out[row, i] = odd[i // 2] if i % 2 else even[i // 2]
    return out
