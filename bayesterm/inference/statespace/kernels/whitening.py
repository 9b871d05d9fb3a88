"""The map from standard normal noise to a path of states, through a Gaussian approximation of their posterior.

From the last date back to the first, each entry is its conditional mean plus its conditional standard deviation times
the noise. A positive factor is bent away from zero on the spot, so the entries after it follow the bent value. The map
is triangular and one to one, and its Jacobian is returned: however rough the approximation, the target is exact.

This is a non-centred parameterisation in the sense of Papaspiliopoulos, Roberts and Sköld (2007).
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
import pytensor.tensor as pt
from numba.core.ccallback import CFunc

from bayesterm.inference.statespace.kernels.banded import (
    band_size,
    centre,
    clear_ends,
    covariances,
    factor,
    factor_backward,
    lay_out,
    substitute,
)
from bayesterm.numerics.kernel import Kernel
from bayesterm.numerics.native import Pointer, advance, entry_point, inlined, stack
from bayesterm.numerics.types import Tensor

_NOTES, _LEAST = 6, 1e-280


@dataclass(frozen=True, eq=False)
class Information:
    """The log density −½ xᵀΛx + hᵀx of a path, for a block-tridiagonal Λ.

    `diagonal` (N, N, dates) holds the blocks (t, t), `subdiagonal` the blocks (t, t − 1), and `linear` (N, dates) h.
    """

    diagonal: Tensor
    subdiagonal: Tensor
    linear: Tensor

    def __add__(self, other: "Information") -> "Information":
        return Information(
            self.diagonal + other.diagonal, self.subdiagonal + other.subdiagonal, self.linear + other.linear
        )

    def _flat(self, order: np.ndarray, dates: int) -> list[Tensor]:
        n = len(order)
        blocks = self.diagonal, self.subdiagonal
        diagonal, subdiagonal = (pt.broadcast_to(block, (n, n, dates))[order][:, order] for block in blocks)
        return [subdiagonal, diagonal[np.tril_indices(n)], pt.broadcast_to(self.linear, (n, dates))[order]]

    def states_from_noise(
        self, noise: Tensor, n: int, dates: int, positive: tuple[int, ...], depths: Tensor | float = 0.0
    ) -> tuple[Tensor, Tensor]:
        """States (N, dates) for noise (N, dates), and the log Jacobian of that map.

        On each date the positive factors are placed first. Placed last, given the others, a factor has so little room
        that zero becomes a bound on their noise. A factor whose density goes as x^(ν − 1) near zero, with ν < 1, has
        a tail of length 1/ν in log x: its entries 1/ν − 1 of `depths` (N, dates) draw that tail in.
        """
        return self._mapped(noise, n, dates, positive, depths, False)

    def noise_from_states(
        self, states: Tensor, n: int, dates: int, positive: tuple[int, ...], depths: Tensor | float = 0.0
    ) -> Tensor:
        """The inverse of `states_from_noise`. It has no gradient."""
        return self._mapped(states, n, dates, positive, depths, True)[0]

    def _mapped(
        self, given: Tensor, n: int, dates: int, positive: tuple[int, ...], depths: Tensor | float, inverse: bool
    ) -> tuple[Tensor, Tensor]:
        order = np.array([*positive, *(i for i in range(n) if i not in positive)][::-1] if positive else range(n))
        ints = np.r_[dates, np.isin(order, positive), inverse]
        work = 2 * band_size(dates, n) + _NOTES * n * dates
        kernel = Kernel(f"colour_{n}", *_colour_entry_points(n), ints, ((n, dates), ()), work)
        depths = pt.broadcast_to(depths + np.zeros(()), (n, dates))[order]
        found, log_jacobian = kernel(*self._flat(order, dates), pt.as_tensor(given)[order], depths)
        return found[np.argsort(order)], log_jacobian

    def moments(self, n: int, dates: int) -> tuple[Tensor, Tensor]:
        """Each date's mean (N, dates) and covariance (N, N, dates). These have no gradient."""
        entry, shapes = _moments_entry_point(n), ((n, dates), (n, n, dates))
        mean, covariance = Kernel(f"moments_{n}", entry, entry, np.array([dates]), shapes, band_size(dates, n))(
            *self._flat(np.arange(n), dates)
        )
        return mean, covariance


@inlined
def _load(x: Pointer, work: Pointer, dates: int, n: int) -> Pointer:
    """Copy the flat information into the band and u. Returns the input that follows it."""
    band, u, _, _ = lay_out(work, dates, n)
    clear_ends(work, dates, n)
    first = n * n + n * (n + 1) // 2
    for t in range(dates):
        for i in range(n):
            row = advance(band, (t * n + i) * 2 * n)
            for k in range(n):
                row[k] = x[(i * n + k) * dates + t]
                if k <= i:
                    row[n + k] = x[(n * n + i * (i + 1) // 2 + k) * dates + t]
            u[t * n + i] = x[(first + i) * dates + t]
    return advance(x, (first + n) * dates)


@inlined
def _unload(work: Pointer, gx: Pointer, dates: int, n: int) -> None:
    band, u, _, _ = lay_out(work, dates, n)
    for t in range(dates):
        for i in range(n):
            row = advance(band, (t * n + i) * 2 * n)
            for k in range(n):
                gx[(i * n + k) * dates + t] += row[k]
                if k <= i:
                    gx[(n * n + i * (i + 1) // 2 + k) * dates + t] += row[n + k]
            gx[(n * n + n * (n + 1) // 2 + i) * dates + t] += u[t * n + i]


@inlined
def _bend(w: float, z: float, depth: float, notes: Pointer) -> tuple[float, float]:
    """A positive stand-in for w + z, and its slope in z. Notes ∂/∂(w, z, depth) of the value and of the slope's log.

    The value is log(1 + eʸ) for y = log(eᴳ − 1) + z, where G = (w + √(w² + 4))/2 is the mode in log x of N(w, 1) cut
    off at zero. Far below zero, y falls 1 + `depth` times as fast as z. Where it would soon underflow, the value
    stays at `_LEAST`, and the slope falls in its stead as the density would for ν = 1/(1 + `depth`).
    """
    root = math.sqrt(w * w + 4)
    mode = (w + root) / 2 if w > 0 else 2 / (root - w)
    if mode > 36 and mode + z > 36:
        notes[0], notes[1], notes[2], notes[3], notes[4], notes[5] = mode / root, 1.0, 0.0, 0.0, 0.0, 0.0
        return mode + z, 1.0
    lift = -math.expm1(-mode)
    odds, share, drop = lift * math.exp(min(mode + z, 700.0)), 0.0, 0.0
    if depth > 0:
        share, drop = 1 / (1 + depth * odds), math.log1p(1 / (depth * odds))
        odds *= math.exp(-depth * drop)
    by_w, speed, held = mode / (root * lift), 1 + depth * share, odds < _LEAST
    rest = 1 / (1 + (depth if held else odds))
    slope, log_slope = odds * rest * speed, rest * speed + depth * share * (share - 1) / speed
    notes[0], notes[1], notes[2] = slope * by_w, slope, odds * rest * (share - drop)
    notes[3], notes[4], notes[5] = log_slope * by_w, log_slope, rest * (share - drop) + share * share / speed
    if held:
        beyond = rest * (mode + z + math.log(lift / _LEAST) - depth * drop)
        notes[0], notes[1], notes[2], notes[5] = 0.0, 0.0, 0.0, notes[5] - rest * beyond
        return _LEAST, _LEAST * math.exp(beyond) * speed
    return math.log1p(odds) if odds < 1e15 else mode + z + math.log(lift), slope


@inlined
def _unbend(w: float, value: float, depth: float) -> float:
    """The z for which `_bend` gives that value. Newton's steps rise to it, since the bend of y is concave."""
    root = math.sqrt(w * w + 4)
    mode = (w + root) / 2 if w > 0 else 2 / (root - w)
    y = bent = value + math.log(-math.expm1(-value))
    for _ in range(20 if depth > 0 else 0):
        below = -y - math.log(depth)
        drop = max(below, 0.0) + math.log1p(math.exp(-abs(below)))
        y += (bent - y + depth * drop) / (1 + depth * math.exp(below - drop))
    return y - mode - math.log(-math.expm1(-mode))


@cache
def _colour_entry_points(n: int) -> tuple[CFunc, CFunc]:
    def forward(ints: Pointer, _: Pointer, x: Pointer, y: Pointer, work: Pointer, _a: Pointer, _b: Pointer) -> None:
        dates = ints[0]
        band, u, path, adjoints = lay_out(work, dates, n)
        noise, notes = _load(x, work, dates, n), lay_out(adjoints, dates, n)[3]
        log_jacobian = factor(band, u, dates, n)
        for t in range(dates - 1, -1, -1):
            block, slopes = advance(band, t * 2 * n * n), 1.0
            for i in range(n - 1, -1, -1):
                w, z = centre(block, advance(u, t * n), advance(path, t * n), i, n), noise[i * dates + t]
                depth, note = noise[(n + i) * dates + t], advance(notes, _NOTES * (t * n + i))
                if ints[1 + n]:  # z is a state
                    path[t * n + i], value = z, z / block[2 * n * i + n + i]
                    y[i * dates + t] = _unbend(w, value, depth) if ints[1 + i] else value - w
                    continue
                value, slope = _bend(w, z, depth, note) if ints[1 + i] else (w + z, 1.0)
                y[i * dates + t] = path[t * n + i] = value * block[2 * n * i + n + i]
                slopes *= slope
                if slopes < 1e-10:  # another could make it underflow
                    log_jacobian, slopes = log_jacobian + math.log(slopes), 1.0
            if slopes != 1:
                log_jacobian += math.log(slopes)
        y[n * dates] = log_jacobian

    def backward(ints: Pointer, _: Pointer, _x: Pointer, _y: Pointer, work: Pointer, gx: Pointer, gy: Pointer) -> None:
        dates, g_log = ints[0], gy[n * ints[0]]
        band, u, path, adjoints = lay_out(work, dates, n)
        g_band, gu, g_path, notes = lay_out(adjoints, dates, n)
        g_noise = advance(gx, (n * n + n * (n + 1) // 2 + n) * dates)
        for i in range((dates + 2) * (2 * n * n + 2 * n)):
            adjoints[i] = 0.0
        for t in range(dates):
            block, g_block = advance(band, t * 2 * n * n), advance(g_band, t * 2 * n * n)
            for i in range(n):
                g, note = g_path[t * n + i] + gy[i * dates + t], advance(notes, _NOTES * (t * n + i))
                g_block[2 * n * i + n + i] += g * path[t * n + i]
                g *= block[2 * n * i + n + i]
                gw = gz = g
                if ints[1 + i]:
                    gw, gz = g * note[0] + g_log * note[3], g * note[1] + g_log * note[4]
                    g_noise[(n + i) * dates + t] += g * note[2] + g_log * note[5]
                g_noise[i * dates + t] += gz
                gu[t * n + i] = gw
                for k in range(n):
                    g_block[2 * n * (n + k) + i] -= gw * path[(t + 1) * n + k]
                    g_path[(t + 1) * n + k] -= gw * block[2 * n * (n + k) + i]
                    if k > i:
                        g_block[2 * n * k + n + i] -= gw * path[t * n + k]
                        g_path[t * n + k] -= gw * block[2 * n * k + n + i]
        factor_backward(band, u, g_band, gu, g_log, dates, n)
        _unload(adjoints, gx, dates, n)

    return entry_point(forward), entry_point(backward)


@cache
def _moments_entry_point(n: int) -> CFunc:
    square = n * n

    def forward(ints: Pointer, _: Pointer, x: Pointer, y: Pointer, work: Pointer, _a: Pointer, _b: Pointer) -> None:
        dates, later, variance, cross = ints[0], stack(square), stack(square), stack(square)
        band, u, mean, _end = lay_out(work, dates, n)
        _load(x, work, dates, n)
        factor(band, u, dates, n)
        substitute(band, u, mean, dates, n)
        for i in range(square):
            later[i] = 0.0
        for t in range(dates - 1, -1, -1):
            covariances(advance(band, t * 2 * square), later, variance, cross, n)
            for i in range(n):
                y[i * dates + t] = mean[t * n + i]
            for i in range(square):
                y[(n + i) * dates + t] = later[i] = variance[i]

    return entry_point(forward)
