"""Functions of one number for kernels. `exp` and `log` make no calls, so that their loops vectorise."""

import math

import numpy as np

from bayesterm.numerics.native import from_bits, inlined, to_bits

_BITS_OF_ROOT_HALF = 0x3FE6A09E667F3BCD


@inlined
def digamma(x: float) -> float:
    """ψ(x) for x > 0, by recurrence and Stirling's series, to 1e-13."""
    total = 0.0
    for _ in range(12):
        if x >= 12:
            break
        total -= 1 / x
        x += 1
    s = 1 / (x * x)
    return total + math.log(x) - 0.5 / x - s * (1 / 12 - s * (1 / 120 - s * (1 / 252 - s * (1 / 240 - s / 132))))


@inlined
def exp(x: float) -> float:
    """exp(x) within 1e-13 relative (1e-15 for |x| < 5)."""
    clipped = x if x > -708.0 else -708.0
    clipped = clipped if clipped < 709.0 else 709.0
    k = np.rint(clipped * 1.4426950408889634)
    r = clipped - k * 0.6931471805599453
    p = 1 / 362880 + r * (1 / 3628800 + r * (1 / 39916800 + r * (1 / 479001600)))
    p = 1 / 120 + r * (1 / 720 + r * (1 / 5040 + r * (1 / 40320 + r * p)))
    p = 1 + r * (1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * p))))
    value = p * from_bits((np.int64(np.int32(k)) + 1023) << 52)
    return 0.0 if x < -708.0 else (value if x <= 709.0 else x * math.inf)


@inlined
def log(x: float) -> float:
    """log(x) within 1e-15 relative: that of a power of two, and the series of 2·artanh for the rest."""
    tiny = x < 1e-300
    bits = to_bits(x * 2.0**64 if tiny else x)
    k = (bits - _BITS_OF_ROOT_HALF) >> 52
    rest = from_bits(bits - (k << 52))
    f = (rest - 1) / (rest + 1)
    s = f * f
    p = 1 / 11 + s * (1 / 13 + s * (1 / 15 + s * (1 / 17 + s * (1 / 19))))
    p = 1 + s * (1 / 3 + s * (1 / 5 + s * (1 / 7 + s * (1 / 9 + s * p))))
    value = 2 * f * p + 0.6931471805599453 * float(np.int32(k - 64 if tiny else k))
    return (value if x < math.inf else x) if x > 0 else (-math.inf if x == 0 else math.nan)
