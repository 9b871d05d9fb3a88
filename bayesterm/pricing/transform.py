"""log E[exp(−∫r − u·X)] of an affine model at complex u = tilt − s·direction, for a batch of s. NaN if infinite."""

import cmath
import math

import numpy as np

from bayesterm.numerics.native import Pointer, advance, compiled, inlined, start_of

LANES = 16
_ORDER, _TOLERANCE = 16, 1e-10


def scratch_for(factors: int) -> np.ndarray:
    return np.empty((2 * (_ORDER + 1) * (1 + factors) + 3) * 2 * LANES)


@compiled
def closed_form(
    law: np.ndarray, state: np.ndarray, tilt: np.ndarray, direction: np.ndarray, s: np.ndarray, out: np.ndarray
) -> None:
    """For independent square-root factors, with `law` (5, N) from `Coefficients.square_root_laws`."""
    for lane in range(len(s)):
        total = 0j
        for i in range(len(state)):
            y = tilt[i] - law[0, i] - s[lane] * direction[i]
            w = 1 + law[2, i] * y
            square = w.real**2 + w.imag**2
            if s[lane].imag == 0 and w.real <= 0:
                total += math.nan
            total -= law[3, i] * complex(0.5 * math.log(square), cmath.phase(w)) + law[4, i]
            total -= state[i] * (law[0, i] + y * w.conjugate() * (law[1, i] / square))
        out[lane] = total


@inlined
def _fill(target: Pointer, value: float, count: int) -> None:
    for i in range(count):
        target[i] = value


@inlined
def _add(target: Pointer, source: Pointer, factor: float, count: int) -> None:
    if factor != 0:
        for i in range(count):
            target[i] += factor * source[i]


@inlined
def _expand(equations: tuple[np.ndarray, ...], series: Pointer, lanes: int) -> None:
    """Taylor coefficients of (A, B) from their values. A row holds every lane's real part, then the imaginary."""
    rate, linear, volatility, variances = equations
    n, row = len(volatility), 2 * lanes
    block = (1 + n) * row
    shocks = advance(series, (_ORDER + 1) * block)
    for p in range(_ORDER):
        now, following, square = advance(series, p * block), advance(series, (p + 1) * block), advance(shocks, n * row)
        _fill(following, 0.0, block)
        for i in range(1 + n):
            if p == 0:
                _fill(advance(following, i * row), rate[i], lanes)
            for k in range(n):
                _add(advance(following, i * row), advance(now, (1 + k) * row), linear[i, k] / (p + 1), row)
        for k in range(n):
            y = advance(shocks, k * row)
            _fill(advance(y, p * block), 0.0, row)
            _fill(square, 0.0, row)
            for i in range(n):
                _add(advance(y, p * block), advance(now, (1 + i) * row), volatility[i, k], row)
            for q in range(p // 2 + 1):
                u, v, weight = advance(y, q * block), advance(y, (p - q) * block), 0.5 if 2 * q == p else 1.0
                for i in range(lanes):
                    real, imaginary = (
                        u[i] * v[i] - u[lanes + i] * v[lanes + i],
                        u[i] * v[lanes + i] + u[lanes + i] * v[i],
                    )
                    square[i] += weight * real
                    square[lanes + i] += weight * imaginary
            for i in range(1 + n):
                _add(advance(following, i * row), square, -variances[i, k] / (p + 1), row)


@compiled
def integrated(
    equations: tuple[np.ndarray, ...],
    expiry: float,
    state: np.ndarray,
    tilt: np.ndarray,
    direction: np.ndarray,
    s: np.ndarray,
    out: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """For any affine model: the Riccati equations by Taylor series, each lane with its own step lengths.

    A lane whose steps shrink to nothing beside the time gone by is running into a pole.
    """
    n, lanes, clock = len(state), len(s), start_of(scratch)
    row, steps, series = 2 * lanes, advance(clock, lanes), advance(clock, 3 * lanes)
    block = (1 + n) * row
    _fill(series, 0.0, row)
    for lane in range(lanes):
        clock[lane] = 0.0
        for i in range(n):
            u = tilt[i] - s[lane] * direction[i]
            series[(1 + i) * row + lane], series[(1 + i) * row + lanes + lane] = u.real, u.imag
    running = True
    while running:
        _expand(equations, series, lanes)
        running = False
        for lane in range(lanes):
            size, last = 1.0, 1e-200
            for part in range(2, 2 + 2 * n):
                size += abs(series[part * lanes + lane])
                last += abs(series[_ORDER * block + part * lanes + lane])
            step = math.sqrt(math.sqrt(math.sqrt(math.sqrt(_TOLERANCE * size / last))))
            if not step > 1e-3 * clock[lane]:
                clock[lane] = math.nan
            left = expiry - clock[lane]
            steps[lane] = steps[lanes + lane] = min(step, left) if left > 0 else 0.0
            clock[lane] = expiry if step >= left else clock[lane] + step
            running = running or step < left
        for i in range(1 + n):
            for p in range(_ORDER - 1, -1, -1):
                low, high = advance(series, p * block + i * row), advance(series, (p + 1) * block + i * row)
                for lane in range(row):
                    low[lane] += steps[lane] * high[lane]
    for lane in range(lanes):
        total = complex(series[lane], series[lanes + lane])
        for i in range(n):
            total += state[i] * complex(series[(1 + i) * row + lane], series[(1 + i) * row + lanes + lane])
        out[lane] = -total if clock[lane] == expiry else complex(math.nan, 0.0)
