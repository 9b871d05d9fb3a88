"""log E[exp(−∫r − u·X)] of an affine model, for a batch of complex u; NaN where it is infinite.

This is the transform of Duffie, Pan and Singleton (2000).

The routines are entry points that take (ints, data, u, result, work, state, unused), with N in ints[0]. A complex row
holds the real parts of all lanes and then the imaginary parts: u has N rows and the result has one.
"""

import math

import numpy as np

from bayesterm.numerics import lanes
from bayesterm.numerics.lanes import load, repeat, store, times, times_plus
from bayesterm.numerics.native import EntryPoint, Pointer, advance, compiled, entry_point, inlined
from bayesterm.pricing.options.affine.coefficients import Coefficients

LANES = 16
ROW = 2 * LANES
_ORDER, _TOLERANCE, _SERIES = 16, 1e-10, 2 * ROW


type Transform = tuple[EntryPoint, np.ndarray, np.ndarray]
"""An entry point, its data (draws, expiries, size), and its work space."""


def transform(model: Coefficients, expiries: np.ndarray) -> Transform:
    """The one that suits the model."""
    if (laws := _laws(model, expiries)) is not None:
        return entry_point(_closed_form), laws, np.empty(1)
    return entry_point(_integrated), _equations(model, expiries), _work(model)


def compounded_transform(model: Coefficients, expiries: np.ndarray, periods: np.ndarray) -> Transform:
    """With u·Y in place of u·X, for Y = ∫r over the period that follows each expiry. Only u's first row counts."""
    laws = _laws(model, expiries)
    entry, later = (_accrued_series, _equations(model, expiries)) if laws is None else (_accrued_closed, laws)
    return entry_point(entry), np.concatenate([_equations(model, periods), later], axis=2), _work(model)


def _laws(model: Coefficients, expiries: np.ndarray) -> np.ndarray | None:
    laws = model.square_root_laws(expiries)
    return None if laws is None else np.ascontiguousarray(laws.mT).reshape(len(laws), len(expiries), -1)


def _equations(model: Coefficients, horizons: np.ndarray) -> np.ndarray:
    """Each horizon, followed by the coefficients of the Riccati equations."""
    draws = len(model.b)
    parts = [part.reshape(draws, -1) for part in (model.rate, model.linear, model.variances, model.volatility)]
    data = np.repeat(np.hstack([np.zeros((draws, 1)), *parts])[:, None], len(horizons), axis=1)
    data[:, :, 0] = horizons
    return data


def _work(model: Coefficients) -> np.ndarray:
    """The Taylor series, behind a row for their clock and steps, and a row of ones."""
    return np.empty((2 * (_ORDER + 1) * (1 + model.b.shape[-1]) + 2) * ROW)


@compiled
def _square_roots(n: int, laws: Pointer, u: Pointer, out: Pointer, x: Pointer) -> None:
    """Independent square-root factors: see `Coefficients.square_root_laws`."""
    for lane in range(LANES):
        real = imaginary = 0.0
        for i in range(n):
            law = advance(laws, 5 * i)
            p, q = u[i * ROW + lane] - law[0], u[i * ROW + LANES + lane]
            v, w = 1 + law[2] * p, law[2] * q
            square = math.nan if q == 0 and v <= 0 else v * v + w * w
            weight = x[i] * law[1] / square
            real += law[4] + x[i] * law[0] + 0.5 * law[3] * math.log(square) + weight * (p * v + q * w)
            imaginary += law[3] * math.atan2(w, v) + weight * q
        out[lane], out[LANES + lane] = -real, -imaginary


@inlined
def _accumulate(target: Pointer, factor: float, u: Pointer, v: Pointer) -> None:
    """target += factor·u·v on all lanes in vector instructions, which loops this short are not given."""
    for k in range(LANES // lanes.LANES):
        store(target, k, times_plus(times(load(u, k), load(v, k)), repeat(factor), load(target, k)))


@inlined
def _add_row(target: Pointer, factor: float, row: Pointer, weights: Pointer) -> None:
    if factor != 0:
        _accumulate(target, factor, row, weights)
        _accumulate(advance(target, LANES), factor, advance(row, LANES), weights)


@inlined
def _expand(n: int, rate: Pointer, series: Pointer, ones: Pointer, weight_of_rate: Pointer) -> None:
    """Taylor coefficients of (A, B), a block of rows for each order, from their values in the first block."""
    block, linear = (1 + n) * ROW, advance(rate, 1 + n)
    variances, volatility = advance(linear, (1 + n) * n), advance(linear, 2 * (1 + n) * n)
    for i in range(block, 2 * (_ORDER + 1) * block):
        series[i] = 0.0
    for i in range(1 + n):
        _add_row(advance(series, block + i * ROW), rate[i], weight_of_rate, ones)
    for p in range(_ORDER):
        b, following, scale = advance(series, p * block + ROW), advance(series, (p + 1) * block), 1 / (p + 1)
        for k in range(n):
            y = advance(series, (_ORDER + 1) * block + k * ROW)
            real = advance(y, p * block + (n - k) * ROW)
            for i in range(n):
                _add_row(advance(y, p * block), volatility[i * n + k], advance(b, i * ROW), ones)
            for i in range(ROW):
                real[i] = 0.0
            for q in range(p // 2 + 1):
                u, v, weight = advance(y, q * block), advance(y, (p - q) * block), 0.5 if 2 * q == p else 1.0
                _add_row(real, weight, u, v)
                _accumulate(real, -weight, advance(u, LANES), advance(v, LANES))
                _accumulate(advance(real, LANES), weight, u, advance(v, LANES))
            for i in range(1 + n):
                _add_row(advance(following, i * ROW), scale * linear[i * n + k], advance(b, k * ROW), ones)
                _add_row(advance(following, i * ROW), -scale * variances[i * n + k], real, ones)


@compiled
def _solve(n: int, data: Pointer, work: Pointer, weight_of_rate: Pointer) -> None:
    """Move (A, B), the series' first block, on to the horizon. Each lane has its own step lengths and may end in NaN.

    A lane whose steps shrink to nothing beside the time gone by is running into a pole.
    """
    expiry, clock, steps, ones = data[0], work, advance(work, LANES), advance(work, ROW)
    series, block = advance(work, _SERIES), (1 + n) * ROW
    for lane in range(LANES):
        clock[lane], ones[lane], ones[LANES + lane] = 0.0, 1.0, 0.0
    running = True
    while running:
        _expand(n, advance(data, 1), series, ones, weight_of_rate)
        running = False
        for lane in range(LANES):
            size, last = 1.0, 1e-200
            for part in range(2, 2 + 2 * n):
                size += abs(series[part * LANES + lane])
                last += abs(series[_ORDER * block + part * LANES + lane])
            step = math.sqrt(math.sqrt(math.sqrt(math.sqrt(_TOLERANCE * size / last))))
            if clock[lane] != expiry and not step > 1e-3 * clock[lane]:
                clock[lane] = math.nan
            left = expiry - clock[lane]
            steps[lane] = min(step, left) if left > 0 else 0.0
            clock[lane] = expiry if step >= left else clock[lane] + steps[lane]
            running = running or step < left
        for i in range((_ORDER * (1 + n) - 1) * ROW, -1, -ROW):
            _add_row(advance(series, i), 1.0, advance(series, i + block), steps)
    for lane in range(ROW):
        series[lane] = series[lane] if clock[lane % LANES] == expiry else math.nan


@inlined
def _discount(n: int, data: Pointer, out: Pointer, work: Pointer, x: Pointer) -> None:
    """−A − B·x, once (A, B) have moved on to the expiry."""
    series = advance(work, _SERIES)
    _solve(n, data, work, advance(work, ROW))
    for lane in range(ROW):
        total = series[lane]
        for i in range(n):
            total += x[i] * series[(1 + i) * ROW + lane]
        out[lane] = -total


@inlined
def _accrue(n: int, data: Pointer, u: Pointer, work: Pointer) -> Pointer:
    """Find (A, B) of E[exp(−u·∫r)] over the period. Returns the data that follow the period's."""
    for i in range((1 + n) * ROW):
        work[_SERIES + i] = 0.0
    _solve(n, data, work, u)
    return advance(data, 1 + (1 + n) * (1 + 2 * n) + n * n)


def _closed_form(ints: Pointer, laws: Pointer, u: Pointer, out: Pointer, _: Pointer, x: Pointer, _b: Pointer) -> None:
    _square_roots(ints[0], laws, u, out, x)


def _integrated(ints: Pointer, data: Pointer, u: Pointer, out: Pointer, work: Pointer, x: Pointer, _: Pointer) -> None:
    """Any affine model: the Riccati equations by Taylor series."""
    for i in range((1 + ints[0]) * ROW):
        work[_SERIES + i] = u[i - ROW] if i >= ROW else 0.0
    _discount(ints[0], data, out, work, x)


def _accrued_closed(n: Pointer, data: Pointer, u: Pointer, out: Pointer, work: Pointer, x: Pointer, _: Pointer) -> None:
    _square_roots(n[0], _accrue(n[0], data, u, work), advance(work, _SERIES + ROW), out, x)
    for lane in range(ROW):
        out[lane] -= work[_SERIES + lane]


def _accrued_series(n: Pointer, data: Pointer, u: Pointer, out: Pointer, work: Pointer, x: Pointer, _: Pointer) -> None:
    _discount(n[0], _accrue(n[0], data, u, work), out, work, x)
