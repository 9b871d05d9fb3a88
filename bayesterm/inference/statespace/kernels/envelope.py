"""Cholesky sweeps over a precision Λ whose block row t reaches back to any date `first[t]`: an envelope matrix.

A row's N × N blocks lie one after another, and end with the diagonal one at cell `diagonal[t]`. The factor L fills the
same envelope (George and Liu, 1981) and overwrites it, with reciprocals on its diagonal.
"""

import math

import numpy as np

from bayesterm.numerics.native import Pointer, advance, inlined
from bayesterm.numerics.types import Indices


def envelope(first: Indices, n: int) -> tuple[Indices, int]:
    """The table that the sweeps read, and the matrix's number of cells.

    It holds `first`, `diagonal`, and for each block column where its list of later rows begins; then those lists.
    """
    dates = np.arange(len(first))
    lengths = dates - first
    ends, rows = np.cumsum(lengths + 1), np.repeat(dates, lengths)
    columns = rows - np.repeat(np.cumsum(lengths), lengths) + np.arange(len(rows))
    order = np.argsort(columns, kind="stable")
    starts = np.searchsorted(columns[order], np.arange(len(first) + 1))
    return np.r_[first, (ends - 1) * n * n, 3 * len(first) + 1 + starts, rows[order]], int(ends[-1]) * n * n


@inlined
def block(matrix: Pointer, table: Pointer, dates: int, t: int, s: int, n: int) -> Pointer:
    """Block (t, s), for first[t] ≤ s ≤ t."""
    return advance(matrix, table[dates + t] - (t - s) * n * n)


@inlined
def _take_product(
    out: Pointer, a: Pointer, a_row: int, a_column: int, b: Pointer, b_row: int, b_column: int, n: int
) -> None:
    """out −= A·B, where the strides of their rows and columns say whether A and B are transposed."""
    for i in range(n):
        for j in range(n):
            s = out[i * n + j]
            for k in range(n):
                s -= a[i * a_row + k * a_column] * b[k * b_row + j * b_column]
            out[i * n + j] = s


@inlined
def factor(matrix: Pointer, u: Pointer, table: Pointer, dates: int, n: int, cells: Pointer) -> float:
    """Λ = L Lᵀ in place, and u = L⁻¹h in place of h. Returns −log det L. `cells` is room for one block."""
    total, running = 0.0, 1.0
    for t in range(dates):
        vector = advance(u, t * n)
        for s in range(table[t], t + 1):
            target, pivot = block(matrix, table, dates, t, s, n), block(matrix, table, dates, s, s, n)
            for i in range(n * n):
                cells[i] = target[i]
            for k in range(max(table[t], table[s]), s):  # L[t, s]·L[s, s]ᵀ = Λ[t, s] − Σ L[t, k]·L[s, k]ᵀ
                left, right = block(matrix, table, dates, t, k, n), block(matrix, table, dates, s, k, n)
                _take_product(cells, left, n, 1, right, 1, n, n)
            if s < t:
                for i in range(n):
                    for c in range(n):
                        rest = cells[i * n + c]
                        for k in range(c):
                            rest -= cells[i * n + k] * pivot[c * n + k]
                        cells[i * n + c] = rest * pivot[c * n + c]
                        vector[i] -= cells[i * n + c] * u[s * n + c]
            else:
                running *= _factor_block(cells, vector, n)
            for i in range(n * n):
                target[i] = cells[i]
        if t % 4 == 3:
            total, running = total + math.log(running), 1.0
    return total + math.log(running)


@inlined
def _factor_block(cells: Pointer, vector: Pointer, n: int) -> float:
    product = 1.0
    for i in range(n):
        for c in range(n):
            if c <= i:
                rest = cells[i * n + c]
                for k in range(c):
                    rest -= cells[i * n + k] * cells[c * n + k]
                cells[i * n + c] = rest * cells[c * n + c] if c < i else 1 / math.sqrt(rest)
        rest = vector[i]
        for k in range(i):
            rest -= cells[i * n + k] * vector[k]
        vector[i] = rest * cells[i * n + i]
        product *= cells[i * n + i]
    return product


@inlined
def substitute(matrix: Pointer, u: Pointer, table: Pointer, dates: int, n: int) -> None:
    """L⁻ᵀu in place of u."""
    for t in range(dates - 1, -1, -1):
        pivot, x = block(matrix, table, dates, t, t, n), advance(u, t * n)
        for i in range(n - 1, -1, -1):
            rest = x[i]
            for k in range(n):
                if k > i:
                    rest -= pivot[k * n + i] * x[k]
            x[i] = rest * pivot[i * n + i]
        for s in range(table[t], t):
            link = block(matrix, table, dates, t, s, n)
            for c in range(n):
                rest = u[s * n + c]
                for i in range(n):
                    rest -= link[i * n + c] * x[i]
                u[s * n + c] = rest


@inlined
def covariances(matrix: Pointer, inverse: Pointer, table: Pointer, dates: int, n: int, cells: Pointer) -> None:
    """The blocks of Λ⁻¹ within the envelope, by the recursion of Takahashi, Fagan and Chen (1973)."""
    for s in range(dates - 1, -1, -1):
        pivot, begin, end = block(matrix, table, dates, s, s, n), table[2 * dates + s], table[2 * dates + s + 1]
        # V·L = L⁻ᵀ, so V[t, s]·L[s, s] = −Σ V[t, k]·L[k, s] over the rows k below s, plus L[s, s]⁻ᵀ if t = s.
        for place in range(begin, end):
            t = table[place]
            for i in range(n * n):
                cells[i] = 0.0
            for other in range(begin, end):
                k = table[other]
                link = block(matrix, table, dates, k, s, n)
                if k <= t:
                    _take_product(cells, block(inverse, table, dates, t, k, n), n, 1, link, n, 1, n)
                else:
                    _take_product(cells, block(inverse, table, dates, k, t, n), 1, n, link, n, 1, n)
            _divide(cells, pivot, block(inverse, table, dates, t, s, n), n)
        for i in range(n * n):
            cells[i] = 0.0
        for i in range(n):  # L⁻ᵀ is upper triangular, so the lower half of the result needs its diagonal alone
            cells[i * n + i] = pivot[i * n + i]
        for place in range(begin, end):
            t = table[place]
            _take_product(
                cells, block(inverse, table, dates, t, s, n), 1, n, block(matrix, table, dates, t, s, n), n, 1, n
            )
        _divide_symmetric(cells, pivot, block(inverse, table, dates, s, s, n), n)


@inlined
def _divide(cells: Pointer, pivot: Pointer, out: Pointer, n: int) -> None:
    """out = cells·L⁻¹ for a diagonal block L."""
    for i in range(n):
        for c in range(n - 1, -1, -1):
            rest = cells[i * n + c]
            for k in range(n):
                if k > c:
                    rest -= cells[i * n + k] * pivot[k * n + c]
            out[i * n + c] = cells[i * n + c] = rest * pivot[c * n + c]


@inlined
def _divide_symmetric(cells: Pointer, pivot: Pointer, out: Pointer, n: int) -> None:
    """The same from the lower half of `cells`, for a result that is known to be symmetric."""
    for c in range(n - 1, -1, -1):
        for i in range(n - 1, -1, -1):
            if i >= c:
                rest = cells[i * n + c]
                for k in range(n):
                    if k > c:
                        rest -= out[i * n + k] * pivot[k * n + c]
                out[i * n + c] = out[c * n + i] = rest * pivot[c * n + c]
