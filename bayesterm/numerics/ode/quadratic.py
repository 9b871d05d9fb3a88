"""Systems of quadratic differential equations, solved by Taylor series, with gradients.

Riccati equations and the equations of conditional moments are both of this kind. The series never divides by a
coefficient, so nothing is special about speeds that coincide or vanish. The coefficients come from the
recurrences of Jorba and Zou (2005).
"""

import math
from collections.abc import Sequence
from functools import cache, partial

import numpy as np
import pytensor.tensor as pt
from numpy.typing import ArrayLike

from bayesterm.numerics.kernel import Kernel
from bayesterm.numerics.native import EntryPoint, Pointer, advance, entry_point, inlined
from bayesterm.numerics.types import Tensor, TensorLike

UNIT = -1
"""In a term, the index of the constant 1."""

NAME = "quadratic_ode"
ORDER, TOLERANCE, MOST_STEPS = 16, 1e-13, 2000
_COARSE_ORDER, _COARSE_FIRST, _COARSE_GROWTH = 7, 0.06, 0.35

type Terms = tuple[ArrayLike, ArrayLike, ArrayLike, TensorLike]
"""(i, j, k, c), broadcast together: each entry adds c·y[j]·y[k] to y[i]'. A linear term has k = UNIT."""


def solve_quadratic(terms: Sequence[Terms], start: Tensor, size: int, times: ArrayLike, coarse: bool = False) -> Tensor:
    """y (size, times) from y(0) = start, to about 1e-12. NaN if it explodes or needs over 2,000 steps.

    A `coarse` solution is several times quicker, and good to about 1e-5 if its transients decay without oscillating.
    """
    distinct, order = np.unique(np.asarray(times, dtype=float), return_inverse=True)
    indices, coefficients = [], []
    for i, j, k, coefficient in terms:
        block = np.stack(np.broadcast_arrays(i, j, k), axis=-1)
        indices.append(block.reshape(-1, 3))
        coefficients.append(pt.broadcast_to(coefficient, block.shape[:-1]))
    table = np.concatenate(indices)
    table = np.column_stack([table, size + np.arange(len(table))])
    prune = partial(_prune, table, size, len(distinct))
    kernel = Kernel(
        f"coarse_{NAME}" if coarse else NAME,
        *_entry_points(coarse),
        ints=prune(np.zeros(size + len(table), bool))[0],
        shapes=((size, len(distinct)),),
        work=1 + (MOST_STEPS + 2) * (2 + size * (1 + (_COARSE_ORDER if coarse else ORDER))),
        data=distinct,
        prune=prune,
    )
    return kernel(start, *coefficients)[0][:, order]


def _prune(table: np.ndarray, size: int, count: int, zero: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Drop the terms that are always zero, and find the components that never leave zero."""
    table, moves = table[~zero[table[:, 3]]], np.r_[~zero[:size], True]
    for _ in range(size):
        moves[table[moves[table[:, 1]] & moves[table[:, 2]], 0]] = True
    table = table[moves[table[:, 1]] & moves[table[:, 2]]]
    return np.r_[size, count, len(table), table.ravel()], np.repeat(~moves[:size], count)


@inlined
def _expand(ints: Pointer, x: Pointer, series: Pointer, width: int) -> float:
    """Fill in each component's Taylor coefficients from its value. Returns the fastest rate of decay."""
    fastest = 0.0
    # A term y′ = c·a·b adds c·Σ a[q]·b[p − q] / (p + 1) to y[p + 1], summed over q ≤ p.
    for p in range(width - 1):
        scale = 1 / (p + 1)
        for i in range(ints[0]):
            series[i * width + p + 1] = 0.0
        for term in range(ints[2]):
            row = advance(ints, 3 + 4 * term)
            a, b = advance(series, row[1] * width), advance(series, row[2] * width)
            if row[2] != UNIT:
                product = 0.0
                for q in range(p + 1):
                    product += a[q] * b[p - q]
            elif row[1] != UNIT:
                product = a[p]
            else:
                product = 1.0 if p == 0 else 0.0
            series[row[0] * width + p + 1] += scale * x[row[3]] * product
            if p == 0 and row[0] == row[1]:
                fastest = max(fastest, abs(x[row[3]] * (1.0 if row[2] == UNIT else 2 * b[0])))
    return fastest


@inlined
def _value(series: Pointer, h: float, width: int) -> float:
    total = 0.0
    for p in range(width - 1, -1, -1):
        total = total * h + series[p]
    return total


@inlined
def _step_length(size: int, series: Pointer, h: float) -> float:
    """Shorten h until every component's last two terms are negligible beside its first ones."""
    for i in range(size):
        c = advance(series, i * (ORDER + 1))
        while True:
            scale = 1e-200
            for p in range(8, -1, -1):
                scale = scale * h + abs(c[p])
            if (abs(c[ORDER - 1]) + abs(c[ORDER]) * h) * h ** (ORDER - 1) <= TOLERANCE * scale:
                break
            h *= 0.8
            if h < 1e-9:
                return math.nan
    return h


@inlined
def _forward(ints: Pointer, times: Pointer, x: Pointer, y: Pointer, work: Pointer, width: int) -> None:
    """Work: the number of steps, then for each its start, its length and its series."""
    size, count = ints[0], ints[1]
    stride, now, done, h = 2 + size * width, 0.0, 0, math.inf
    for i in range(size):
        work[3 + i * width] = x[i]
    for step in range(MOST_STEPS):
        block = advance(work, 1 + step * stride)
        series = advance(block, 2)
        # The bound by the fastest rate keeps the gradient stable after a stiff component has settled.
        longest = 4 / _expand(ints, x, series, width)
        if width > ORDER:
            h = _step_length(size, series, min(times[count - 1] - now, 2 * h, longest))
        else:  # what is left of a transient shrinks with time, so the steps grow with it
            first = min(_COARSE_FIRST, longest / 12)
            h = min(max(first, _COARSE_GROWTH * now), 0.7 * longest)
        if math.isnan(h):
            break
        block[0], block[1], work[0] = now, h, step + 1
        while done < count and times[done] - now <= h:
            for i in range(size):
                y[i * count + done] = _value(advance(series, i * width), times[done] - now, width)
            done += 1
        if done == count:
            return
        for i in range(size):
            series[stride + i * width] = _value(advance(series, i * width), h, width)
        now += h
    for i in range(size):
        for rest in range(done, count):
            y[i * count + rest] = math.nan
    work[0] = 0


@inlined
def _add_powers(adjoint: Pointer, weight: float, h: float, width: int) -> None:
    for p in range(width):
        adjoint[p] += weight
        weight *= h


@inlined
def _backward(ints: Pointer, times: Pointer, x: Pointer, work: Pointer, gx: Pointer, gy: Pointer, width: int) -> None:
    size, count, steps = ints[0], ints[1], int(work[0])
    stride, left = 2 + size * width, count - 1
    adjoint = advance(work, 1 + (steps + 1) * stride)
    for i in range(size):
        adjoint[i * width] = 0.0 if steps else math.nan
    for step in range(steps - 1, -1, -1):
        block = advance(work, 1 + step * stride)
        series = advance(block, 2)
        for i in range(size):
            weight = adjoint[i * width]
            for p in range(width):
                adjoint[i * width + p] = weight
                weight *= block[1]
        while left >= 0 and (step == 0 or times[left] - block[-stride] > block[1 - stride]):
            for i in range(size):
                _add_powers(advance(adjoint, i * width), gy[i * count + left], times[left] - block[0], width)
            left -= 1
        for p in range(width - 2, -1, -1):
            scale = 1 / (p + 1)
            for term in range(ints[2]):
                row = advance(ints, 3 + 4 * term)
                g, j, k = scale * adjoint[row[0] * width + p + 1], row[1] * width, row[2] * width
                weight = g * x[row[3]]
                if row[2] != UNIT:
                    product = 0.0
                    for q in range(p + 1):
                        product += series[j + q] * series[k + p - q]
                        adjoint[j + q] += weight * series[k + p - q]
                        adjoint[k + p - q] += weight * series[j + q]
                    gx[row[3]] += g * product
                elif row[1] != UNIT:
                    gx[row[3]] += g * series[j + p]
                    adjoint[j + p] += weight
                elif p == 0:
                    gx[row[3]] += g
    for i in range(size):
        gx[i] += adjoint[i * width]


@cache
def _entry_points(coarse: bool) -> tuple[EntryPoint, EntryPoint]:
    width = 1 + (_COARSE_ORDER if coarse else ORDER)

    def forward(ints: Pointer, times: Pointer, x: Pointer, y: Pointer, work: Pointer, _a: Pointer, _b: Pointer) -> None:
        _forward(ints, times, x, y, work, width)

    def backward(ints: Pointer, at: Pointer, x: Pointer, _: Pointer, work: Pointer, gx: Pointer, gy: Pointer) -> None:
        _backward(ints, at, x, work, gx, gy, width)

    return entry_point(forward), entry_point(backward)
