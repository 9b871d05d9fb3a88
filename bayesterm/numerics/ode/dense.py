"""One dense linear system y' = A·y, whose matrix is a sum over quadrature nodes, solved by Taylor series.

A = Σ_q tests[:, q] ⊗ Σ_f c[f, q]·actions[q, f], and the gradient is by c and by y(0). Every vector is padded to a whole
number of lanes. The notes of a step are (start, length, times done) and its series.
"""

import math

import numpy as np
import pytensor.tensor as pt
from numpy.typing import ArrayLike

from bayesterm.numerics.kernel import Kernel
from bayesterm.numerics.lanes import LANES, load, repeat, store, times_plus
from bayesterm.numerics.native import Pointer, advance, entry_point, inlined
from bayesterm.numerics.types import Tensor

_DEGREE, _REACH, _TOLERANCE, _MOST_STEPS = 20, 6.0, 1e-11, 400
_SIZE, _WIDTH, _NODES, _TERMS, _TIMES = range(5)


def solve_dense(tests: np.ndarray, actions: np.ndarray, c: Tensor, start: Tensor, times: ArrayLike) -> Tensor:
    """y (times, size) to about 1e-11 of its length; NaN if it explodes or needs over 400 steps.

    `tests` is (size, nodes), `actions` (nodes, terms, size), `c` (terms, nodes) and `start` (size).
    """
    distinct, order = np.unique(np.asarray(times, dtype=float), return_inverse=True)
    (nodes, terms, size), spare = actions.shape, -len(tests) % LANES
    width, padded = size + spare, np.pad(actions, ((0, 0), (0, 0), (0, spare)))
    work = LANES + width * (nodes + 2 * size + (_MOST_STEPS + 2) * (_DEGREE + 2))
    ints, data = np.array([size, width, nodes, terms, len(distinct)]), np.r_[padded.ravel(), tests.ravel(), distinct]
    shapes = ((len(distinct), width),)
    kernel = Kernel("dense_ode", entry_point(_forward), entry_point(_backward), ints, shapes, work, data)
    return kernel(c, pt.as_tensor(start))[0][order, :size]


@inlined
def _combine(out: Pointer, weights: Pointer, stride: int, rows: Pointer, count: int, width: int, keep: bool) -> None:
    """out = Σ_j weights[j·stride]·rows[j], added to out if `keep`."""
    vectors = width // LANES
    for v in range(vectors):
        even, odd = load(out, v) if keep else repeat(0.0), repeat(0.0)
        for j in range(0, count - 1, 2):
            even = times_plus(repeat(weights[j * stride]), load(rows, j * vectors + v), even)
            odd = times_plus(repeat(weights[(j + 1) * stride]), load(rows, (j + 1) * vectors + v), odd)
        if count % 2:
            even = times_plus(repeat(weights[(count - 1) * stride]), load(rows, (count - 1) * vectors + v), even)
        store(out, v, times_plus(repeat(1.0), even, odd))


@inlined
def _parts(ints: Pointer, data: Pointer, work: Pointer) -> tuple[Pointer, ...]:
    """The tests and the times; room for a row a node, A, a second matrix, an adjoint series, and the steps' notes."""
    width, tests = ints[_WIDTH], advance(data, ints[_NODES] * ints[_TERMS] * ints[_WIDTH])
    by_node = advance(work, LANES)
    matrix = advance(by_node, ints[_NODES] * width)
    other = advance(matrix, ints[_SIZE] * width)
    adjoint = advance(other, ints[_SIZE] * width)
    notes = advance(adjoint, (_DEGREE + 2) * width)
    return tests, advance(tests, ints[_SIZE] * ints[_NODES]), by_node, matrix, other, adjoint, notes


@inlined
def _evaluate(out: Pointer, series: Pointer, h: float, width: int, powers: Pointer) -> None:
    powers[0] = 1.0
    for p in range(_DEGREE):
        powers[p + 1] = powers[p] * h
    _combine(out, powers, 1, series, _DEGREE + 1, width, False)


@inlined
def _length(vector: Pointer, width: int) -> float:
    total = 0.0
    for i in range(width):
        total += abs(vector[i])
    return total


def _forward(ints: Pointer, data: Pointer, x: Pointer, y: Pointer, work: Pointer, _a: Pointer, _b: Pointer) -> None:
    size, width, nodes, terms, count = ints[_SIZE], ints[_WIDTH], ints[_NODES], ints[_TERMS], ints[_TIMES]
    tests, times, by_node, matrix, turned, powers, notes = _parts(ints, data, work)
    for q in range(nodes):
        _combine(
            advance(by_node, q * width), advance(x, q), nodes, advance(data, q * terms * width), terms, width, False
        )
    fastest, now, done, work[0] = 0.0, 0.0, 0, 0.0
    for k in range(size):
        _combine(advance(matrix, k * width), advance(tests, k * nodes), 1, by_node, nodes, width, False)
        fastest = max(fastest, abs(matrix[k * width + k]))
    for k in range(width):
        notes[width + k] = x[terms * nodes + k] if k < size else 0.0
        for j in range(size):
            turned[j * width + k] = matrix[k * width + j] if k < size else 0.0
    for step in range(_MOST_STEPS):
        head = advance(notes, step * (_DEGREE + 2) * width)
        series, left = advance(head, width), times[count - 1] - now
        for p in range(1, _DEGREE + 1):
            term = advance(series, p * width)
            _combine(term, advance(term, -width), 1, turned, size, width, False)
            for i in range(width):
                term[i] *= 1 / p
        allowed = (_TOLERANCE * _length(series, width) / _length(advance(series, _DEGREE * width), width)) ** (
            1 / _DEGREE
        )
        h = min(left, _REACH / fastest, allowed)
        if not (allowed * _MOST_STEPS > left and h * _MOST_STEPS >= left):
            break
        while done < count and times[done] - now <= h:
            _evaluate(advance(y, done * width), series, times[done] - now, width, powers)
            done += 1
        head[0], head[1], head[2] = now, h, done
        if done == count:
            work[0] = step + 1
            return
        _evaluate(advance(series, (_DEGREE + 2) * width), series, h, width, powers)
        now += h
    for i in range(done * width, count * width):
        y[i] = math.nan


def _backward(ints: Pointer, data: Pointer, _x: Pointer, _y: Pointer, work: Pointer, gx: Pointer, gy: Pointer) -> None:
    size, width, nodes, terms, stride = ints[_SIZE], ints[_WIDTH], ints[_NODES], ints[_TERMS], _DEGREE + 2
    tests, times, by_node, matrix, g_matrix, adjoint, notes = _parts(ints, data, work)
    for i in range(size * width):
        g_matrix[i] = 0.0
    for i in range(width):
        adjoint[i] = 0.0 if work[0] else math.nan
    for step in range(int(work[0]) - 1, -1, -1):
        head = advance(notes, step * stride * width)
        for p in range(1, _DEGREE + 1):
            for i in range(width):
                adjoint[p * width + i] = adjoint[(p - 1) * width + i] * head[1]
        for t in range(int(head[2 - stride * width]) if step else 0, int(head[2])):
            head[3] = 1.0
            for p in range(_DEGREE + 1):
                _combine(advance(adjoint, p * width), advance(head, 3), 0, advance(gy, t * width), 1, width, True)
                head[3] *= times[t] - head[0]
        for p in range(_DEGREE, 0, -1):
            term = advance(adjoint, p * width)
            for i in range(width):
                term[i] *= 1 / p
            _combine(advance(term, -width), term, 1, matrix, size, width, True)
        for k in range(size):
            row = advance(g_matrix, k * width)
            _combine(row, advance(adjoint, width + k), width, advance(head, width), _DEGREE, width, True)
    for i in range(size):
        gx[terms * nodes + i] += adjoint[i]
    for q in range(nodes):
        _combine(by_node, advance(tests, q), nodes, g_matrix, size, width, False)
        for f in range(terms):
            total = 0.0 * adjoint[0]
            for i in range(width):
                total += by_node[i] * data[(q * terms + f) * width + i]
            gx[f * nodes + q] += total
