"""Many sparse linear systems y' = A·y of one pattern, solved side by side by Taylor series, with gradients.

Eight systems make a block, which shares its steps. A block's notes are its entries of A and then, for each step, a
head (start, length, degree, the last head's place, times done) and the series. Places count vectors of eight floats.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from bayesterm.numerics.kernel import Kernel
from bayesterm.numerics.lanes import LANES, Lanes, address, load, repeat, store, times, times_plus
from bayesterm.numerics.native import Pointer, advance, entry_point, inlined
from bayesterm.numerics.types import Tensor

_DEGREE, _REACH, _TOLERANCE, _MOST_STEPS, _LARGEST = 20, 7.0, 1e-8, 250, 1e6
_KEPT = 4
"""The notes of up to this many blocks are kept for the gradient. With more, each block is solved again."""

# The head of `ints`. The wanted components, each row's first entry, the entries' columns and the terms follow.
_SIZE, _COUNT, _TIMES, _WANTED, _ENTRIES, _TERMS, _INPUTS, _NOTES, _HEAD = range(9)


def solve_linear(
    terms: np.ndarray, coefficients: Tensor, count: int, wanted: Sequence[int] | np.ndarray, times: ArrayLike
) -> Tensor:
    """The `wanted` components (wanted, times, count) of y, from y(0) = (1, 0, ..., 0).

    A row (i, j, k, w) of `terms` adds w·coefficients[k] to A[i, j], and `coefficients` is (inputs, count). The results
    are good to about 1e-9 of their size, and NaN for a block that explodes or needs over 250 steps.
    """
    distinct, order = np.unique(np.asarray(times, dtype=float), return_inverse=True)
    size, inputs = int(max(terms[:, :2].max(), *wanted)) + 1, int(terms[:, 2].max()) + 1
    entries, entry_of = np.unique(terms[:, :2].astype(int), axis=0, return_inverse=True)
    notes = 1 + len(entries) + _MOST_STEPS * (1 + size * (_DEGREE + 1)) + size + 1
    head = [size, count, len(distinct), len(wanted), len(entries), len(terms), inputs, notes]
    table = np.column_stack([entry_of, terms[:, 2]]).ravel()
    ints = np.r_[head, wanted, np.searchsorted(entries[:, 0], np.arange(size + 1)), entries[:, 1], table]
    blocks, scratch = -(-count // LANES), inputs + len(entries) + 3 * size + len(wanted) * len(distinct)
    work = LANES * (1 + scratch + notes * (blocks if blocks <= _KEPT else 1))
    shapes, data = ((len(wanted), len(distinct), count),), np.r_[distinct, terms[:, 3]]
    kernel = Kernel("linear_ode", entry_point(_forward), entry_point(_backward), ints, shapes, work, data)
    return kernel(coefficients[:inputs])[0][:, order]


@inlined
def _pattern(ints: Pointer) -> tuple[Pointer, Pointer, Pointer, Pointer]:
    """The wanted components, the rows' first entries, the entries' columns, and each term's (entry, input)."""
    wanted = advance(ints, _HEAD)
    starts = advance(wanted, ints[_WANTED])
    columns = advance(starts, ints[_SIZE] + 1)
    return wanted, starts, columns, advance(columns, ints[_ENTRIES])


@inlined
def _at(pointer: Pointer, place: int) -> Pointer:
    return advance(pointer, LANES * place)


@inlined
def _areas(ints: Pointer, work: Pointer, first: int) -> tuple[Pointer, Pointer, Pointer, Pointer]:
    """The block's inputs, its outputs, room for adjoints, and its notes. work[0] is the offset that aligns them."""
    inputs = advance(work, int(work[0]))
    outputs = _at(inputs, ints[_INPUTS])
    adjoints = _at(outputs, ints[_WANTED] * ints[_TIMES])
    slot = first // LANES if ints[_COUNT] <= _KEPT * LANES else 0
    return inputs, outputs, adjoints, _at(adjoints, ints[_ENTRIES] + 3 * ints[_SIZE] + slot * ints[_NOTES])


@inlined
def _clear(target: Pointer, count: int) -> None:
    for i in range(count):
        store(target, i, repeat(0.0))


@inlined
def _assemble(ints: Pointer, data: Pointer, x: Pointer, inputs: Pointer, matrix: Pointer, first: int) -> float:
    """Fill in the block's entries of A; spare lanes repeat the last system. Returns the fastest diagonal rate."""
    _, starts, columns, terms = _pattern(ints)
    for k in range(ints[_INPUTS]):
        for lane in range(LANES):
            inputs[LANES * k + lane] = x[k * ints[_COUNT] + min(first + lane, ints[_COUNT] - 1)]
    _clear(matrix, ints[_ENTRIES])
    for t in range(ints[_TERMS]):
        weight, e = repeat(data[ints[_TIMES] + t]), terms[2 * t]
        store(matrix, e, times_plus(weight, load(inputs, terms[2 * t + 1]), load(matrix, e)))
    fastest = 0.0
    for i in range(ints[_SIZE]):
        for e in range(starts[i], starts[i + 1]):
            if columns[e] == i:
                for lane in range(LANES):
                    fastest = max(fastest, abs(matrix[LANES * e + lane]))
    return fastest


@inlined
def _norm(series: Pointer, place: int) -> float:
    total = 0.0
    for lane in range(LANES):
        total += abs(series[LANES * place + lane])
    return total


@inlined
def _settled(ints: Pointer, series: Pointer, degree: int, h: float) -> bool:
    """Whether the last two terms of every wanted component are negligible beside its first three."""
    size, power = ints[_SIZE], h ** (degree - 1)
    for k in range(ints[_WANTED]):
        component = _at(series, ints[_HEAD + k])
        head = _norm(component, 0) + h * (_norm(component, size) + h * _norm(component, 2 * size))
        tail = (_norm(component, (degree - 1) * size) + h * _norm(component, degree * size)) * power
        if not tail <= _TOLERANCE * head + 1e-30:
            return False
    return True


@inlined
def _expand(ints: Pointer, matrix: Pointer, series: Pointer, last: float) -> int:
    """The terms Aᵖy/p!, and their degree: the full one, unless fewer settle a last step of length `last` > 0."""
    _, starts, columns, _ = _pattern(ints)
    size = ints[_SIZE]
    for p in range(1, _DEGREE + 1):
        before, scale = _at(series, (p - 1) * size), repeat(1 / p)
        for i in range(size):
            total = repeat(0.0)
            for e in range(starts[i], starts[i + 1]):
                total = times_plus(load(matrix, e), load(before, columns[e]), total)
            store(before, size + i, times(total, scale))
        if last > 0 and p >= 4 and _settled(ints, series, p, last):
            return p
    return _DEGREE


@inlined
def _value(series: Pointer, i: int, size: int, degree: int, h: float) -> Lanes:
    total, step = load(series, degree * size + i), repeat(h)
    for p in range(degree - 1, -1, -1):
        total = times_plus(total, step, load(series, p * size + i))
    return total


@inlined
def _solve(ints: Pointer, data: Pointer, x: Pointer, work: Pointer, first: int) -> None:
    """One block. The first note is the place of the last step's head, or zero after a failure."""
    inputs, outputs, _, notes = _areas(ints, work, first)
    size, count, matrix = ints[_SIZE], ints[_TIMES], _at(notes, 1)
    longest = _REACH / _assemble(ints, data, x, inputs, matrix, first)
    place, earlier, now, done, notes[0] = 1 + ints[_ENTRIES], 0, 0.0, 0, 0.0
    _clear(_at(notes, place + 1), size)
    store(notes, place + 1, repeat(1.0))
    for _ in range(_MOST_STEPS):
        head, series, left = _at(notes, place), _at(notes, place + 1), data[count - 1] - now
        degree, h = _expand(ints, matrix, series, left if left <= longest else 0.0), min(left, longest)
        while h * _MOST_STEPS > left and not _settled(ints, series, degree, h):
            h *= 0.85
        if left > 0 and not (h * _MOST_STEPS > left and _norm(series, ints[_HEAD]) < _LARGEST):
            break
        head[0], head[1], head[2], head[3] = now, h, degree, earlier
        while done < count and data[done] - now <= h:
            for k in range(ints[_WANTED]):
                store(outputs, k * count + done, _value(series, ints[_HEAD + k], size, degree, data[done] - now))
            done += 1
        head[4] = done
        if done == count:
            notes[0] = place
            return
        earlier, place, now = place, place + 1 + size * (degree + 1), now + h
        for i in range(size):
            store(notes, place + 1 + i, _value(series, i, size, degree, h))
    for k in range(ints[_WANTED]):
        for rest in range(done, count):
            store(outputs, k * count + rest, repeat(math.nan))


def _forward(ints: Pointer, data: Pointer, x: Pointer, y: Pointer, work: Pointer, _a: Pointer, _b: Pointer) -> None:
    work[0] = LANES - address(work) // 8 % LANES
    outputs, count = _areas(ints, work, 0)[1], ints[_COUNT]
    for first in range(0, count, LANES):
        _solve(ints, data, x, work, first)
        for row in range(ints[_WANTED] * ints[_TIMES]):
            for lane in range(min(LANES, count - first)):
                y[row * count + first + lane] = outputs[LANES * row + lane]


@inlined
def _step_back(ints: Pointer, data: Pointer, notes: Pointer, place: int, outputs: Pointer, adjoints: Pointer) -> None:
    """Carry y's adjoint from a step's end to its start, and add to that of A. `outputs` holds the results' adjoints."""
    wanted, starts, columns, _ = _pattern(ints)
    size, head, matrix = ints[_SIZE], _at(notes, place), _at(notes, 1)
    end = _at(adjoints, ints[_ENTRIES])
    later, here = _at(end, size), _at(end, 2 * size)
    degree, begun = int(head[2]), int(_at(notes, int(head[3]))[4]) if head[3] else 0
    for p in range(degree, -1, -1):
        power, series, scale = repeat(head[1] ** p), _at(head, 1 + p * size), repeat(1 / (p + 1))
        for i in range(size):
            store(here, i, times(load(end, i), power))
        for t in range(begun, int(head[4])):
            power = repeat((data[t] - head[0]) ** p)
            for k in range(ints[_WANTED]):
                store(here, wanted[k], times_plus(load(outputs, k * ints[_TIMES] + t), power, load(here, wanted[k])))
        for i in range(size if p < degree else 0):
            g = times(load(later, i), scale)
            for e in range(starts[i], starts[i + 1]):
                j = columns[e]
                store(here, j, times_plus(g, load(matrix, e), load(here, j)))
                store(adjoints, e, times_plus(g, load(series, j), load(adjoints, e)))
        later, here = here, later
    for i in range(size):
        store(end, i, load(later, i))


def _backward(ints: Pointer, data: Pointer, x: Pointer, _: Pointer, work: Pointer, gx: Pointer, gy: Pointer) -> None:
    count, terms = ints[_COUNT], _pattern(ints)[3]
    for first in range(0, count, LANES):
        if count > _KEPT * LANES:
            _solve(ints, data, x, work, first)
        inputs, outputs, adjoints, notes = _areas(ints, work, first)
        for row in range(ints[_WANTED] * ints[_TIMES]):
            for lane in range(LANES):
                outputs[LANES * row + lane] = gy[row * count + first + lane] if first + lane < count else 0.0
        _clear(adjoints, ints[_ENTRIES] + ints[_SIZE])
        place = int(notes[0])
        for k in range(ints[_INPUTS]):
            store(inputs, k, repeat(0.0 if place else math.nan))
        while place:
            _step_back(ints, data, notes, place, outputs, adjoints)
            place = int(_at(notes, place)[3])
        for t in range(ints[_TERMS]):
            weight, k = repeat(data[ints[_TIMES] + t]), terms[2 * t + 1]
            store(inputs, k, times_plus(weight, load(adjoints, terms[2 * t]), load(inputs, k)))
        for k in range(ints[_INPUTS]):
            for lane in range(min(LANES, count - first)):
                gx[k * count + first + lane] += inputs[LANES * k + lane]
