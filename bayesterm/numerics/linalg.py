"""Small linear algebra for graphs. Batch axes come last, so that the machine loops along them."""

import math
from functools import partial

import numpy as np
import pytensor.tensor as pt

from bayesterm.numerics.kernel import Kernel
from bayesterm.numerics.native import Pointer, advance, entry_point
from bayesterm.numerics.types import Tensor


def matmul(a: Tensor, b: Tensor) -> Tensor:
    """(i, j, batch) × (j, k, batch) -> (i, k, batch)."""
    return (a[:, :, None] * b[None]).sum(axis=1)


def matvec(a: Tensor, x: Tensor) -> Tensor:
    """(i, j, batch) × (j, batch) -> (i, batch)."""
    return (a * x[None]).sum(axis=1)


def transpose(a: Tensor) -> Tensor:
    return pt.swapaxes(a, 0, 1)


def decorrelate(covariance: Tensor, n: int) -> tuple[Tensor, Tensor]:
    """(U, d) with U C Uᵀ = diag(d) and U unit lower triangular, for C (n, n, batch).

    Entry i of U·e is what the entries before it do not predict of e[i], and d[i] is its variance. U is the
    inverse of L in the factorisation C = L D Lᵀ (Golub and Van Loan, 2013).
    """
    rows, variances = [], []
    rest, mixing = covariance, np.eye(n)[:, :, None]
    for _ in range(n):
        rows.append(pt.broadcast_to(mixing[0], covariance[0].shape))
        variances.append(rest[0, 0])
        slope = (rest[1:, 0] / rest[0, 0])[:, None]
        rest, mixing = rest[1:, 1:] - slope * rest[:1, 1:], mixing[1:] - slope * mixing[:1]
    return pt.stack(rows), pt.stack(variances)


def inverse(covariance: Tensor, n: int) -> tuple[Tensor, Tensor]:
    """The inverse (n, n, batch) of positive definite matrices, and their log determinants; NaN if they are not."""
    mixing, variances = decorrelate(covariance, n)
    return matmul(transpose(mixing), mixing / variances[:, None]), pt.log(variances).sum(axis=0)


def cholesky(matrix: Tensor, n: int) -> Tensor:
    """The lower triangular L with L Lᵀ = matrix, (n, n) or (n, n, batch)."""
    columns, rows = [], np.arange(n).reshape(n, *[1] * (matrix.ndim - 2))
    for j in range(n):
        columns.append(matrix[:, j] / pt.sqrt(matrix[j, j]) * (rows >= j))
        matrix = matrix - columns[j][:, None] * columns[j]
    return pt.stack(columns, axis=1)


def solve(a: Tensor, b: Tensor, n: int, columns: int) -> tuple[Tensor, Tensor]:
    """A⁻¹B (n, columns) for one general matrix A (n, n), and log |det A|."""
    ints, shapes, prune = np.array([n, columns]), ((n, columns), ()), partial(_prune, n, columns)
    kernel = Kernel("solve", entry_point(_forward), entry_point(_backward), ints, shapes, 2 * n * n, prune=prune)
    solution, log_determinant = kernel(a, b)
    return solution, log_determinant


def _prune(n: int, columns: int, zero: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    reach = ~zero[: n * n].reshape(n, n) | np.eye(n, dtype=bool)
    for _ in range(n.bit_length()):
        reach = reach @ reach
    return np.array([n, columns]), np.r_[~(reach @ ~zero[n * n :].reshape(n, columns)).ravel(), False]


def _forward(ints: Pointer, _: Pointer, x: Pointer, y: Pointer, work: Pointer, _a: Pointer, _b: Pointer) -> None:
    """Gauss-Jordan elimination of [A | I] with partial pivoting, which leaves A⁻¹ in the right half of `work`."""
    n, columns, width, log_determinant = ints[0], ints[1], 2 * ints[0], 0.0
    for i in range(n):
        for j in range(n):
            work[i * width + j], work[i * width + n + j] = x[i * n + j], i == j
    for k in range(n):
        best = k
        for i in range(k + 1, n):
            if abs(work[i * width + k]) > abs(work[best * width + k]):
                best = i
        pivot, row = work[best * width + k], advance(work, k * width)
        log_determinant += math.log(abs(pivot))
        scale = 1 / pivot
        for j in range(width):
            chosen = work[best * width + j]
            work[best * width + j] = row[j]
            row[j] = chosen * scale
        for i in range(n):
            factor = work[i * width + k]
            if i != k and factor != 0:
                for j in range(width):
                    work[i * width + j] -= factor * row[j]
    for i in range(n):
        for c in range(columns):
            total = 0.0
            for j in range(n):
                total += work[i * width + n + j] * x[n * n + j * columns + c]
            y[i * columns + c] = total
    y[n * columns] = log_determinant


def _backward(ints: Pointer, _: Pointer, _x: Pointer, y: Pointer, work: Pointer, gx: Pointer, gy: Pointer) -> None:
    n, columns, width = ints[0], ints[1], 2 * ints[0]
    for i in range(n):
        for c in range(columns):
            total = 0.0
            for j in range(n):
                total += work[j * width + n + i] * gy[j * columns + c]
            gx[n * n + i * columns + c] += total
            for j in range(n):
                gx[i * n + j] -= total * y[j * columns + c]
        for j in range(n):
            gx[i * n + j] += gy[n * columns] * work[j * width + n + i]
