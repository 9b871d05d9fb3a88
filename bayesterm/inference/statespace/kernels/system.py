"""A linear Gaussian state-space model as the kernels take it, and the gradient by its transitions.

A step's record holds Φ, W = Q⁻¹, WΦ, ΦᵀWΦ (each N × N) and the offset c, for x[t] = c + Φ x[t−1] + noise of
covariance Q.
"""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from bayesterm.dynamics.transition import Transition
from bayesterm.numerics.linalg import inverse, matmul, transpose
from bayesterm.numerics.native import Pointer, advance, inlined
from bayesterm.numerics.types import Array, Indices, Tensor


@dataclass(frozen=True, eq=False)
class LinearSystem:
    """quotes (M, dates), NaN if missing, = intercept (M) + loading (M, N)·x + errors.

    Date t is reached by entry `step_of[t]` of `law`; the first date's entry is the stationary law. The intercept and
    the loading may both have a last axis of dates. The errors' density then has the further factor
    exp(−Σ error_slope·error).
    """

    quotes: Array
    intercept: Tensor
    loading: Tensor
    law: Transition
    step_of: Indices
    error_slope: Array | float = 0.0

    @property
    def by_date(self) -> bool:
        return self.loading.ndim == 3

    def steps(self) -> tuple[Tensor, Tensor]:
        """A record for each distinct step, and ½ Σ log det Q over the dates."""
        law = self.law
        precision, log_determinant = inverse(law.covariance[:, :, 0], law.factors)
        coupling = matmul(precision, law.persistence)
        carried = matmul(transpose(law.persistence), coupling)
        blocks = [law.persistence, precision, coupling, carried, law.mean[:, None, 0]]
        records = pt.concatenate([block.reshape((-1, law.count)) for block in blocks]).T
        return records, pt.dot(np.bincount(self.step_of, minlength=law.count).astype(float), log_determinant) / 2


@inlined
def surprise(step: Pointer, mean: Pointer, out: Pointer, n: int) -> None:
    """x̂[t] − c − Φ x̂[t−1], with `mean` at date t."""
    for i in range(n):
        e = mean[i] - step[4 * n * n + i]
        for k in range(n):
            e -= step[i * n + k] * mean[k - n]
        out[i] = e


@inlined
def transition_gradient(step: Pointer, sums: Pointer, g: float, out: Pointer, n: int) -> None:
    """The gradient by Φ, W and c, which accounts for WΦ and ΦᵀWΦ too, from the sums of `add_moments`.

    For ε = x[t] − c − Φ x[t−1], −½ E[εᵀWε] has the slopes W·E[ε x[t−1]ᵀ] by Φ, −½ E[εεᵀ] by W, and W·E[ε] by c.
    """
    earlier, cross, later = sums, advance(sums, n * n), advance(sums, 2 * n * n)
    moved, plain = advance(sums, 3 * n * n), advance(sums, 4 * n * n)
    for i in range(n):
        for j in range(n):
            covariance = cross[j * n + i]  # of the surprise i with the previous state j
            for k in range(n):
                covariance -= step[i * n + k] * earlier[k * n + j]
            for k in range(n):
                out[k * n + j] += g * step[(n + k) * n + i] * (moved[i * n + j] + covariance)
                out[(n + i) * n + k] += 0.5 * g * covariance * step[k * n + j]
                out[(n + k) * n + i] += 0.5 * g * step[k * n + j] * cross[j * n + i]
            out[(n + i) * n + j] -= 0.5 * g * later[i * n + j]
            out[4 * n * n + i] += g * step[(n + i) * n + j] * plain[j]


@inlined
def add_moments(
    sums: Pointer, earlier: Pointer, cross: Pointer, later: Pointer, e: Pointer, mean: Pointer, n: int
) -> None:
    """Add Var(x[t−1]), Cov(x[t−1], x[t]), Var(x[t]) + eeᵀ, e·x̂[t−1]ᵀ and the surprise e, with `mean` at date t."""
    for i in range(n):
        sums[4 * n * n + i] += e[i]
        for k in range(n):
            sums[i * n + k] += earlier[i * n + k]
            sums[(n + i) * n + k] += cross[i * n + k]
            sums[(2 * n + i) * n + k] += later[i * n + k] + e[i] * e[k]
            sums[(3 * n + i) * n + k] += e[i] * mean[k - n]
