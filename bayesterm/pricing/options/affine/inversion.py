"""Options in any affine model, by inverting the transform.

With M_j(s) = E[exp(−∫r)·P_j·exp(s(direction·X − level))] and the swap's flows c_j, the integral of Σ c_j M_j(s)/(2πi·s)
upwards across the real axis is the payer's price if it crosses right of zero, and the receiver's if left. The contour
crosses near the integrand's saddle point, so that small prices keep their relative accuracy. It is a hyperbola bent to
the side where the integrand falls, on which the trapezoid rule converges geometrically even for a factor that piles up
at zero (the sinh acceleration of Boyarchenko and Levendorskii, 2019).
"""

import math

import numpy as np

from bayesterm.numerics.native import Pointer, advance, call, compiled, inlined, stack, start_of
from bayesterm.pricing.options.affine.boundary import Boundary
from bayesterm.pricing.options.affine.transform import LANES, ROW, Transform

_SINE, _COSINE = math.sin(math.pi / 8), math.cos(math.pi / 8)
_STEP, _MOST_BATCHES, _LOG_TWO = 0.15, 12, math.log(2)
_FAR, _NEGLIGIBLE = -12.0, -2000.0
"""Below the first log M the saddle point is located closely, and below the second the price is taken as zero."""
_RULE_ERROR = 1e-6
"""The trapezoid rule's error over the integrand's largest value: exp(−2π·(π/8)/step), with room to spare."""

type Case = tuple[int, np.ndarray, np.int64, Pointer, Pointer, float, Pointer, Pointer]
"""The transform's address, sizes and data; the state; the boundary's direction and level; and two work spaces."""


def invert(
    transform: Transform,
    loadings: np.ndarray,
    weights: np.ndarray,
    states: np.ndarray,
    boundary: Boundary,
    sides: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Prices (draws, dates, expiries) and their numerical errors, in units of exp(scale); and those scales.

    A price is the payer's where `sides` is 1, and the receiver's where it is −1. At each expiry the payer's swap is
    worth Σ weights·exp(−loadings·X), for `weights` (draws, dates, expiries, J) and `loadings` (draws, expiries, J, N).
    """
    (entry, data, work), n = transform, states.shape[2]
    given = data, states, loadings, weights, boundary.direction, boundary.level, sides, work, np.empty(n * ROW)
    found, ints = np.empty((*sides.shape, 3)), np.array([n, weights.shape[3]], dtype=np.int64)
    arrays = tuple(np.require(array, requirements=["C", "W"]).reshape(-1) for array in given)
    _invert_all(entry.address, ints, arrays, data.shape[2], found)
    prices, largest, scales = np.moveaxis(found, -1, 0)
    # M bounds the price, so an integral that fails under a tiny M is a price of zero with an error of M.
    lost = ~np.isfinite(prices) & (scales < 2 * _FAR)
    return np.where(lost, 0.0, prices), np.where(lost, 1.0, _RULE_ERROR * largest), scales


@inlined
def _exponents(case: Case, loading: Pointer, s: Pointer, out: Pointer) -> None:
    """log M(s) for the payment with that `loading`, as complex rows."""
    address, ints, data, state, direction, level, work, u = case
    for i in range(ints[0]):
        for lane in range(LANES):
            u[i * ROW + lane] = loading[i] - s[lane] * direction[i]
            u[i * ROW + LANES + lane] = -s[LANES + lane] * direction[i]
    call(address, ints.ctypes.data, data, u, out, work, state, state)
    for lane in range(ROW):
        out[lane] -= s[lane] * level


@inlined
def _saddle(case: Case, loading: Pointer, side: float, s: Pointer, out: Pointer) -> tuple[float, float, float]:
    """The power of two, at most half way to a singularity, where M(s)/s is least; the contour's width; a scale.

    The width is zero if the price is negligible.
    """
    lowest = 1 / 128
    for attempt in range(4):
        for lane in range(LANES):
            s[lane], s[LANES + lane] = side * lowest * (1 << lane), 0.0
        _exponents(case, loading, s, out)
        best = 0
        while best < LANES - 2 and math.isfinite(out[best + 2]):
            if best > 0 and out[best + 1] - out[best] > _LOG_TWO:
                break
            best += 1
        if best > 0 and out[best] < _NEGLIGIBLE:
            return 0.0, 0.0, out[best]
        if best > 0 and (best < LANES - 2 or attempt == 3):
            curvature = (4 * out[best - 1] - 6 * out[best] + 2 * out[best + 1]) / 1.5
            if out[best] < _FAR or out[best + 1] - out[best] < -2:
                return _refined(case, loading, s[best], s, out)
            return s[best], abs(s[best]) * min(2.0, 3 / math.sqrt(1 + max(curvature, 0.0))), 0.0
        lowest *= 2048.0 if best > 0 else 1 / 2048
    return math.nan, math.nan, 0.0


@compiled
def _refined(case: Case, loading: Pointer, near: float, s: Pointer, out: Pointer) -> tuple[float, float, float]:
    """`_saddle` by ever finer grids, with log M as the scale. Off a far saddle point the integrand oscillates."""
    first, step, finite, best = near / 2, near / 4, near, 1
    for _ in range(5):
        for lane in range(LANES):
            s[lane], s[LANES + lane] = first + step * lane, 0.0
        _exponents(case, loading, s, out)
        last, best = 0, 1
        while last < LANES - 1 and math.isfinite(out[last + 1]):
            last += 1
        while best < last - 1 and out[best + 1] - out[best] < math.log(s[best + 1] / s[best]):
            best += 1
        finite = s[last] if abs(s[last]) > abs(finite) else finite
        if abs(out[best + 1] - out[best - 1]) < 2:
            break
        first, step = s[best - 1], step / 5
    spacing = s[best + 1] - s[best]
    curvature = max(out[best - 1] - 2 * out[best] + out[best + 1], 0.0) / spacing**2 + 1 / s[best] ** 2
    return s[best], min(2 * abs(s[best]), 2 * abs(finite - s[best]), 3 / math.sqrt(curvature)), out[best]


@inlined
def _place(crossing: float, width: float, bend: float, y: float, s: Pointer, slope: Pointer) -> None:
    """Set one lane to the point s(y) of the contour, and to s'(y)/s(y)."""
    grown, across, up = 0.5 * math.exp(y), bend * width * _SINE, width * _COSINE
    sinh, cosh = grown - 0.25 / grown, grown + 0.25 / grown
    p, q = crossing + across * (cosh - 1), up * sinh
    s[0], s[LANES], scale = p, q, 1 / (p * p + q * q)
    slope[0], slope[LANES] = (across * sinh * p + up * cosh * q) * scale, (up * cosh * p - across * sinh * q) * scale


@inlined
def _price(case: Case, loadings: Pointer, weights: Pointer, side: float, turn: float) -> tuple[float, float, float]:
    """The integral and the integrand's largest value, in units of exp(scale); and that scale.

    With a `turn` of 1 the contour bends to the side where the integrand falls at first, and with −1 to the other.
    """
    s, out, slope, terms, ints = stack(ROW), stack(ROW), stack(ROW), stack(ROW), case[1]
    crossing, width, scale = _saddle(case, loadings, side, s, out)
    if not width > 0:
        return width, 1 / _RULE_ERROR, scale
    for lane in range(LANES):
        _place(crossing, width, 2.0 * (lane % 2) - 1, 0.4 * (1 + lane // 2), advance(s, lane), advance(slope, lane))
    _exponents(case, loadings, s, out)
    bend, total, largest = 1.0, 0.0, 0.0
    for lane in range(0, LANES, 2):
        if math.isfinite(out[lane] - out[lane + 1]):
            bend = 1.0 if out[lane] > out[lane + 1] else -1.0
    for batch in range(_MOST_BATCHES):
        for lane in range(LANES):
            y = _STEP * (batch * LANES + lane + 0.5)
            _place(crossing, width, turn * bend, y, advance(s, lane), advance(slope, lane))
            terms[lane] = terms[LANES + lane] = 0.0
        for j in range(ints[1]):
            _exponents(case, advance(loadings, j * ints[0]), s, out)
            for lane in range(LANES):
                size = weights[j] * math.exp(out[lane] - scale)
                terms[lane] += size * math.cos(out[LANES + lane])
                terms[LANES + lane] += size * math.sin(out[LANES + lane])
        for lane in range(LANES):
            total += terms[lane] * slope[LANES + lane] + terms[LANES + lane] * slope[lane]
            size = (abs(terms[lane]) + abs(terms[LANES + lane])) * (abs(slope[lane]) + abs(slope[LANES + lane]))
            largest = max(largest, size)
            if not size > 1e-8 * largest:
                return total * _STEP / math.pi, largest, scale
    settled = size * math.exp(scale) < 1e-10
    return (total * _STEP / math.pi if settled else math.nan), max(largest, size / _RULE_ERROR), scale


@compiled
def _invert_all(address: int, ints: np.ndarray, arrays: tuple[np.ndarray, ...], size: int, found: np.ndarray) -> None:
    data, states, loadings, weights, directions, levels, sides, work, u = arrays
    (draws, dates, expiries, _), n, count = found.shape, ints[0], ints[1]
    for k in range(draws * dates * expiries):
        row, e = k // expiries, k % expiries
        d = row // dates
        case_data = np.int64(data.ctypes.data) + 8 * size * (d * expiries + e)
        state, direction = advance(start_of(states), row * n), advance(start_of(directions), k * n)
        case = address, ints, case_data, state, direction, levels[k], start_of(work), start_of(u)
        flows = advance(start_of(weights), k * count)
        result = advance(start_of(found), 3 * k)
        case_loadings = advance(start_of(loadings), (d * expiries + e) * count * n)
        for turn in (1.0, -1.0):  # the integrand can fall on one side at first, and then grow there
            result[0], result[1], result[2] = _price(case, case_loadings, flows, sides[k], turn)
            if math.isfinite(result[0]) or result[2] < 2 * _FAR:
                break
