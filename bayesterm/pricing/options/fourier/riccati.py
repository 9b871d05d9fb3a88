"""The Riccati equation of one square-root factor, for all the lanes of `nodes` at once, with its gradient.

    B' = c₀ + c₁·s + c₂·s² − (l₀ + l₁·s)·B − ½ q·B²,   B(0) = b₀ + b₁·s

Far nodes make it stiff. A step therefore takes B at both its ends, and their product for B²: it is of second order,
stable at any length, and still explicit.
"""

import numpy as np

from bayesterm.numerics.kernel import Kernel
from bayesterm.numerics.native import Pointer, advance, entry_point, inlined, stack
from bayesterm.numerics.types import Array, Indices, Tensor
from bayesterm.pricing.options.fourier.nodes import LANES

_ROW, _PAIR = 2 * LANES, 4 * LANES


def solve_riccati(terms: Tensor, q: Tensor, start: Tensor, steps: Array, stops: Indices, s: np.ndarray) -> Tensor:
    """(stops, 2, 2, LANES): B and ∫B after `stops` steps, which must rise, each as its real and imaginary part.

    `terms` (5, steps) holds c and l in the middle of each step, and `start` holds b. Both results are less their
    value and their linear term at s = 0.
    """
    ints, shape = np.r_[len(steps), stops, -1], (len(stops), 2, 2, LANES)
    data, work = np.r_[s.real, s.imag, steps], _ROW * (len(steps) + 1)
    kernel = Kernel("scalar_riccati", entry_point(_forward), entry_point(_backward), ints, (shape,), work, data)
    return kernel(q, start, terms)[0]


@inlined
def _at(row: Pointer, i: int) -> complex:
    return complex(row[i], row[LANES + i])


@inlined
def _put(row: Pointer, i: int, z: complex) -> None:
    row[i], row[LANES + i] = z.real, z.imag


@inlined
def _times(a: float, z: complex) -> complex:
    return complex(a * z.real, a * z.imag)


@inlined
def _reciprocal(z: complex) -> complex:
    return _times(1 / (z.real * z.real + z.imag * z.imag), z.conjugate())


@inlined
def _centre(row: Pointer, s: Pointer, out: Pointer) -> None:
    value, slope = row[LANES - 1], row[_ROW - 1] / s[_ROW - 1]
    for i in range(LANES):
        _put(out, i, _at(row, i) - value - _times(slope, _at(s, i)))


@inlined
def _centre_backward(g_row: Pointer, s: Pointer, g_out: Pointer) -> None:
    """A gradient g by a complex z stands for Re(g·dz)."""
    by_value, by_slope = 0.0, 0.0
    for i in range(LANES):
        _put(g_row, i, _at(g_row, i) + _at(g_out, i).conjugate())
        by_value, by_slope = by_value + g_out[i], by_slope + g_out[i] * s[i] + g_out[LANES + i] * s[LANES + i]
    g_row[LANES - 1] -= by_value
    g_row[_ROW - 1] += by_slope / s[_ROW - 1]


def _forward(ints: Pointer, data: Pointer, x: Pointer, y: Pointer, work: Pointer, _a: Pointer, _b: Pointer) -> None:
    count, done, s, b, integral = ints[0], 0, stack(_ROW), stack(_ROW), stack(_ROW)
    for i in range(_ROW):
        s[i], integral[i] = data[i], 0.0
        work[i] = b[i] = x[2] * data[i] + (x[1] if i < LANES else 0.0)
    for step in range(count):
        h, given, saved = data[_ROW + step], advance(x, 3 + step), advance(work, (step + 1) * _ROW)
        c0, c1, c2 = h * given[0], h * given[count], h * given[2 * count]
        l0, l1, q = h / 2 * given[3 * count], h / 2 * given[4 * count], h / 2 * x[0]
        for i in range(LANES):
            z, before = _at(s, i), _at(b, i)
            linear = l0 + _times(l1, z)
            after = (before * (1 - linear) + c0 + z * (c1 + _times(c2, z))) * _reciprocal(
                1 + linear + _times(q, before)
            )
            _put(integral, i, _at(integral, i) + _times(h / 2, before + after))
            _put(b, i, after)
        for i in range(_ROW):
            saved[i] = b[i]
        if ints[1 + done] == step + 1:
            _centre(b, s, advance(y, done * _PAIR))
            _centre(integral, s, advance(y, done * _PAIR + _ROW))
            done += 1


def _backward(ints: Pointer, data: Pointer, x: Pointer, _: Pointer, work: Pointer, gx: Pointer, gy: Pointer) -> None:
    count, left, s, g, g_integral = ints[0], 0, stack(_ROW), stack(_ROW), stack(_ROW)
    while ints[1 + left] >= 0:
        left += 1
    for i in range(_ROW):
        s[i], g[i], g_integral[i] = data[i], 0.0, 0.0
    for step in range(count - 1, -1, -1):
        if left and ints[left] == step + 1:
            left -= 1
            _centre_backward(g, s, advance(gy, left * _PAIR))
            _centre_backward(g_integral, s, advance(gy, left * _PAIR + _ROW))
        h, given, saved = data[_ROW + step], advance(x, 3 + step), advance(work, step * _ROW)
        l0, l1, q = h / 2 * given[3 * count], h / 2 * given[4 * count], h / 2 * x[0]
        by_c0 = by_c1 = by_c2 = by_l0 = by_l1 = by_q = 0.0
        for i in range(LANES):
            z, before, after = _at(s, i), _at(saved, i), _at(saved, _ROW + i)
            linear, shared = l0 + _times(l1, z), _times(h / 2, _at(g_integral, i))
            w = (_at(g, i) + shared) * _reciprocal(1 + linear + _times(q, before))
            _put(g, i, shared + w * (1 - linear - _times(q, after)))
            turned = w * z
            by_c0, by_c1, by_c2 = by_c0 + w.real, by_c1 + turned.real, by_c2 + (turned * z).real
            by_l0, by_l1 = by_l0 + (w * (before + after)).real, by_l1 + (turned * (before + after)).real
            by_q += (w * before * after).real
        out = advance(gx, 3 + step)
        for k, slope in enumerate((by_c0, by_c1, by_c2, -by_l0 / 2, -by_l1 / 2)):
            out[k * count] += h * slope
        gx[0] -= h / 2 * by_q
    for i in range(LANES):
        gx[1] += g[i]
        gx[2] += (_at(g, i) * _at(s, i)).real
