"""Stable matrices of mean-reversion speeds."""

import numpy as np
import pytensor.tensor as pt

from bayesterm.numerics.linalg import solve
from bayesterm.numerics.types import Array, Tensor, TensorLike


def _lyapunov_determinant(kappa: Tensor) -> Tensor:
    """Two factors of the determinant of V ↦ K·V + V·Kᵀ: the product of the eigenvalues, and of their pairs' sums."""
    square = pt.dot(kappa, kappa)
    first, second, third = pt.diagonal(kappa).sum(), pt.diagonal(square).sum(), (square * kappa.T).sum()
    determinant = (first**3 - 3 * first * second + 2 * third) / 6
    return pt.stack([determinant, first * (first**2 - second) / 2 - determinant])


def soft_positive(u: Tensor) -> tuple[Tensor, Tensor]:
    """Positive numbers, about 1 at u = 0, and the logs of their slopes up to a constant.

    They grow linearly, where the exponential would make a steep edge of a normal tail.
    """
    return pt.softplus(u + 3) / 3, -pt.softplus(-u - 3)


def _precision(u: Tensor, n: int) -> tuple[Tensor, Tensor, Tensor]:
    """W from the first n(n + 1)/2 numbers; its Cholesky factor's diagonal; and the logs of that one's slopes."""
    diagonal, log_slopes = soft_positive(u[:n])
    root = (diagonal * np.eye(n) + pt.zeros((n, n))[np.tril_indices(n, -1)].set(u[n : n * (n + 1) // 2] / 2))[::-1]
    return pt.dot(root, root.T), diagonal, log_slopes


def stable_reversion(u: Tensor, basis: Array) -> tuple[Tensor, TensorLike]:
    """Nine unbounded numbers, one to one onto the stable matrices K, and the log Jacobian.

    In the basis B, B⁻¹KB = (I/2 + A)·W, where A is skew and W is the stationary precision under unit shocks. The
    coordinates are W's Cholesky factor, with the first direction last, and the skew part of B⁻¹KB.
    """
    precision, diagonal, log_slopes = _precision(u, 3)
    axis, log_determinant = solve(pt.diagonal(precision).sum() * np.eye(3) - precision, u[6:], 3, 1)
    skew = pt.zeros((3, 3))[[2, 0, 1], [1, 2, 0]].set(axis[:, 0])
    scaled = pt.dot(np.eye(3) / 2 + skew - skew.T, precision)
    kappa = pt.dot(pt.dot(basis, scaled), np.linalg.inv(basis))
    return kappa, pt.log(_lyapunov_determinant(scaled)).sum() - log_determinant + pt.dot(
        pt.log(diagonal), [1.0, 0.0, -1.0]
    ) + log_slopes.sum()


def larger_stable_reversion(u: Tensor, basis: Array) -> tuple[Tensor, Tensor]:
    """As `stable_reversion`, for any size. The log Jacobian lacks the log determinant of V ↦ K·V + V·Kᵀ."""
    n, (j, k) = len(basis), np.triu_indices(len(basis), 1)
    (precision, diagonal, log_slopes), units = _precision(u, n), np.zeros((n, n, len(j)))
    units[j, k, np.arange(len(j))], units[k, j, np.arange(len(j))] = 1, -1
    turned = pt.tensordot(precision, units, axes=1)
    entries, log_determinant = solve(turned[j, k] - turned[k, j], u[-len(j) :], len(j), 1)
    scaled = pt.dot(np.eye(n) / 2 + pt.tensordot(units, entries[:, 0], axes=1), precision)
    log_jacobian = pt.dot(pt.log(diagonal), n - 2.0 - np.arange(n)) + log_slopes.sum() - log_determinant
    return pt.dot(pt.dot(basis, scaled), np.linalg.inv(basis)), log_jacobian
