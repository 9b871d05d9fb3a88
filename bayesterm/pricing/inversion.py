"""Options in any affine model, by inverting the transform.

With M_j(s) = E[exp(−∫r)·P_j·exp(s(direction·X − level))] and the swap's flows c_j, the integral of Σ c_j M_j(s)/(2πi·s)
upwards across the real axis is the payer's price if it crosses right of zero, and the receiver's if left. The contour
crosses near the integrand's saddle point, so that small prices keep their relative accuracy. It is a hyperbola bent to
the side where the integrand falls, on which the trapezoid rule converges geometrically even for a factor that piles up
at zero (the sinh acceleration of Boyarchenko and Levendorskii).
"""

import cmath
import math
from typing import Any

import numpy as np

from bayesterm.numerics.native import compiled, inlined
from bayesterm.pricing.boundary import Boundary
from bayesterm.pricing.coefficients import Coefficients
from bayesterm.pricing.transform import LANES, closed_form, integrated, scratch_for

_BEND, _STEP, _NEGLIGIBLE = math.pi / 8, 0.15, -80.0


def invert(
    model: Coefficients,
    expiries: np.ndarray,
    places: np.ndarray,
    states: np.ndarray,
    flows: np.ndarray,
    boundary: Boundary,
    sides: np.ndarray,
) -> np.ndarray:
    """Prices (draws, dates, expiries): the payer's where `sides` is 1, the receiver's where it is −1.

    `flows` (draws, dates, J) are paid at the model's times `places` after each expiry.
    """
    laws, (draws, _, n) = model.square_root_laws(expiries), states.shape
    laws = np.empty((draws, len(expiries), 0, n)) if laws is None else laws
    tilts = np.pad(model.b[:, places], ((0, 0), (1, 0), (0, 0)))
    weights = np.pad(-flows * np.exp(-model.a[:, None, places]), ((0, 0), (0, 0), (1, 0)), constant_values=1)
    given = laws, expiries, states, tilts, weights, boundary.direction, boundary.level, sides
    prices, equations = np.empty(sides.shape), (model.rate, model.linear, model.volatility, model.variances)
    buffers = np.empty((4, LANES), complex), scratch_for(n)
    _invert_all(equations, tuple(map(np.ascontiguousarray, given)), *buffers, prices)
    return prices


@compiled
def _exponents(case: Any, tilt: np.ndarray, s: np.ndarray, out: np.ndarray) -> None:
    """log M(s) for the payment whose loading is `tilt`."""
    equations, law, expiry, state, direction, level, scratch = case
    if len(law):
        closed_form(law, state, tilt, direction, s, out)
    else:
        integrated(equations, expiry, state, tilt, direction, s, out, scratch)
    for lane in range(len(s)):
        out[lane] -= s[lane] * level


@inlined
def _saddle(case: Any, tilt: np.ndarray, side: float, s: np.ndarray, out: np.ndarray) -> tuple[float, float]:
    """The power of two, at most half way to a singularity, where M(s)/s is least; and the contour's width there.

    The width is zero if the price is negligible.
    """
    lowest = 1 / 128
    for attempt in range(4):
        for lane in range(LANES):
            s[lane] = side * lowest * (1 << lane)
        _exponents(case, tilt, s, out)
        best = 0
        while best < LANES - 2 and math.isfinite(out[best + 2].real):
            if best > 0 and out[best + 1].real - out[best].real > math.log(2):
                break
            best += 1
        if best and out[best].real < _NEGLIGIBLE:
            return 0.0, 0.0
        if best and (best < LANES - 2 or attempt == 3):
            curvature = (4 * out[best - 1].real - 6 * out[best].real + 2 * out[best + 1].real) / 1.5
            return s[best].real, abs(s[best].real) * min(2.0, 3 / math.sqrt(1 + max(curvature, 0.0)))
        lowest *= 2048.0 if best else 1 / 2048
    return math.nan, math.nan


@inlined
def _contour(crossing: float, width: float, bend: float, y: float) -> tuple[complex, complex]:
    """The point s(y), and s'(y)/s(y)."""
    sinh, cosh, across, up = math.sinh(y), math.cosh(y), bend * width * math.sin(_BEND), width * math.cos(_BEND)
    s = complex(crossing + across * (cosh - 1), up * sinh)
    return s, complex(across * sinh, up * cosh) * s.conjugate() * (1 / (s.real**2 + s.imag**2))


@inlined
def _price(case: Any, tilts: np.ndarray, weights: np.ndarray, side: float, buffers: np.ndarray) -> float:
    s, out, slope, terms = buffers[0], buffers[1], buffers[2], buffers[3]
    crossing, width = _saddle(case, tilts[0], side, s, out)
    if not width > 0:
        return width
    for lane in range(LANES):
        s[lane] = _contour(crossing, width, 1.0 if lane % 2 else -1.0, 0.4 * (1 + lane // 2))[0]
    _exponents(case, tilts[0], s, out)
    lean = 0.0
    for lane in range(0, LANES, 2):
        if math.isfinite(out[lane].real - out[lane + 1].real):
            lean = out[lane].real - out[lane + 1].real
    total, largest = 0.0, 0.0
    for batch in range(12):
        for lane in range(LANES):
            s[lane], slope[lane] = _contour(
                crossing, width, math.copysign(1, lean), _STEP * (batch * LANES + lane + 0.5)
            )
            terms[lane] = 0
        for j in range(len(weights)):
            _exponents(case, tilts[j], s, out)
            for lane in range(LANES):
                terms[lane] += weights[j] * cmath.exp(out[lane])
        for lane in range(LANES):
            term = terms[lane] * slope[lane]
            total, size = total + term.imag, abs(term)
            largest = max(largest, size)
            if not size > 1e-8 * largest + 1e-15 * abs(weights[-1]) * math.exp(min(out[0].real, 0.0)):
                return total * _STEP / math.pi
    return math.nan


@compiled
def _invert_all(equations: Any, given: Any, buffers: np.ndarray, scratch: np.ndarray, prices: np.ndarray) -> None:
    laws, expiries, states, tilts, weights, direction, level, sides = given
    for d, t, e in np.ndindex(prices.shape):
        own = equations[0][d], equations[1][d], equations[2][d], equations[3][d]
        case = own, laws[d, e], expiries[e], states[d, t], direction[d, t, e], level[d, t, e], scratch
        prices[d, t, e] = _price(case, tilts[d], weights[d, t], sides[d, t, e], buffers)
