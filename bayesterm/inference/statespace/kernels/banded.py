"""Cholesky sweeps over a block-tridiagonal precision Λ of the states, unrolled for a given number N of factors.

Row (t, i) of the band holds 2N cells: its entries in block t − 1, then those in block t up to the diagonal. The factor
L overwrites it, with the reciprocal on the diagonal. One block of zeros lies before the first date and one after the
last, in the band and in the vectors, so that the ends need no special case.
"""

import math

from bayesterm.numerics.native import Pointer, advance, inlined


def band_size(dates: int, n: int) -> int:
    """Cells for the band and two vectors."""
    return (dates + 2) * (2 * n * n + 2 * n)


@inlined
def lay_out(work: Pointer, dates: int, n: int) -> tuple[Pointer, Pointer, Pointer, Pointer]:
    """(band, u, x, the cell after them), each at its first date."""
    band = advance(work, 2 * n * n)
    u = advance(band, (dates + 1) * 2 * n * n + n)
    x = advance(u, (dates + 2) * n)
    return band, u, x, advance(x, (dates + 1) * n)


@inlined
def clear_ends(work: Pointer, dates: int, n: int) -> None:
    band, u, x, _ = lay_out(work, dates, n)
    for i in range(2 * n * n):
        band[i - 2 * n * n] = band[dates * 2 * n * n + i] = 0.0
    for i in range(n):
        u[i - n] = x[i - n] = u[dates * n + i] = x[dates * n + i] = 0.0


@inlined
def factor(band: Pointer, u: Pointer, dates: int, n: int) -> float:
    """Λ = L Lᵀ in place, and u = L⁻¹h in place of h. Returns −log det L.

    L[t, t−1] = Λ[t, t−1]·L[t−1, t−1]⁻ᵀ, and L[t, t] is the Cholesky factor of Λ[t, t] − L[t, t−1]·L[t, t−1]ᵀ.
    """
    total, running = 0.0, 1.0
    for t in range(dates):
        block, vector = advance(band, t * 2 * n * n), advance(u, (t - 1) * n)
        for i in range(n):
            row = advance(block, 2 * n * i)
            for c in range(n):
                other, s = advance(block, 2 * n * (c - n) + n), row[c]
                for k in range(c):
                    s -= row[k] * other[k]
                row[c] = s * other[c]
        for i in range(n):
            row, rest = advance(block, 2 * n * i), vector[n + i]
            for c in range(n):
                if c <= i:
                    other, s = advance(block, 2 * n * c), row[n + c]
                    for k in range(n + c):
                        s -= row[k] * other[k]
                    row[n + c] = s * other[n + c] if c < i else 1 / math.sqrt(s)
            for k in range(n + i):
                rest -= row[k] * vector[k]
            vector[n + i] = rest * row[n + i]
            running *= row[n + i]
        if t % 4 == 3:
            total, running = total + math.log(running), 1.0
    return total + math.log(running)


@inlined
def centre(block: Pointer, u: Pointer, x: Pointer, i: int, n: int) -> float:
    """The mean of x[i] on one date given all later entries, in units of its standard deviation."""
    s = u[i]
    for k in range(n):
        s -= block[2 * n * (n + k) + i] * x[n + k]
    for k in range(n):
        if k > i:
            s -= block[2 * n * k + n + i] * x[k]
    return s


@inlined
def substitute(band: Pointer, u: Pointer, x: Pointer, dates: int, n: int) -> None:
    """x = L⁻ᵀu: the states' mean."""
    for t in range(dates - 1, -1, -1):
        block = advance(band, t * 2 * n * n)
        for i in range(n - 1, -1, -1):
            x[t * n + i] = centre(block, advance(u, t * n), advance(x, t * n), i, n) * block[2 * n * i + n + i]


@inlined
def covariances(block: Pointer, later: Pointer, variance: Pointer, cross: Pointer, n: int) -> None:
    """Var(x[t]) in `variance` and Cov(x[t], x[t+1]) in `cross`, from Var(x[t+1]) in `later`.

    Takahashi and others (1973) solve LᵀV = L⁻¹ from its last row. With the blocks D = L[t, t] and C = L[t+1, t],
    Dᵀ·cross = −Cᵀ·later and Dᵀ·variance = D⁻¹ − Cᵀ·crossᵀ.
    """
    for i in range(n - 1, -1, -1):
        scale = block[2 * n * i + n + i]
        for j in range(n):
            s = 0.0
            for k in range(n):
                s -= block[2 * n * (n + k) + i] * later[k * n + j]
                if k > i:
                    s -= block[2 * n * k + n + i] * cross[k * n + j]
            cross[i * n + j] = s * scale
        for j in range(n - 1, -1, -1):
            if j >= i:
                s = scale if i == j else 0.0
                for k in range(n):
                    s -= block[2 * n * (n + k) + i] * cross[j * n + k]
                    if k > i:
                        s -= block[2 * n * k + n + i] * variance[k * n + j]
                variance[i * n + j] = variance[j * n + i] = s * scale


@inlined
def factor_backward(band: Pointer, u: Pointer, g_band: Pointer, gu: Pointer, g_log: float, dates: int, n: int) -> None:
    """Turn the gradients by `factor`'s results into those by its arguments, in place."""
    for t in range(dates - 1, -1, -1):
        block, g_block = advance(band, t * 2 * n * n), advance(g_band, t * 2 * n * n)
        vector, g_vector = advance(u, (t - 1) * n), advance(gu, (t - 1) * n)
        for i in range(n - 1, -1, -1):
            row, g_row = advance(block, 2 * n * i), advance(g_block, 2 * n * i)
            # A diagonal cell of g_band is the gradient by the log of the reciprocal that the band holds there.
            g_row[n + i] += g_log + g_vector[n + i] * vector[n + i]
            g = g_vector[n + i] = g_vector[n + i] * row[n + i]
            for k in range(n + i):
                g_row[k] -= g * vector[k]
                g_vector[k] -= g * row[k]
            for c in range(n - 1, -1, -1):
                if c <= i:
                    other, g_other = advance(block, 2 * n * c), advance(g_block, 2 * n * c)
                    if c < i:
                        g_other[n + c] += g_row[n + c] * row[n + c]
                    g = g_row[n + c] = g_row[n + c] * (other[n + c] if c < i else -0.5 * row[n + c] ** 2)
                    for k in range(n + c):
                        g_row[k] -= g * other[k]
                        g_other[k] -= g * row[k]
        for i in range(n):
            row, g_row = advance(block, 2 * n * i), advance(g_block, 2 * n * i)
            for c in range(n - 1, -1, -1):
                other, g_other = advance(block, 2 * n * (c - n) + n), advance(g_block, 2 * n * (c - n) + n)
                g_other[c] += g_row[c] * row[c]
                g = g_row[c] = g_row[c] * other[c]
                for k in range(c):
                    g_row[k] -= g * other[k]
                    g_other[k] -= g * row[k]
