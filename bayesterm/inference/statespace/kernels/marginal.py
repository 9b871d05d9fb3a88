"""The exact likelihood of a linear Gaussian model with its states integrated out, as one Op.

With x̂ the states' posterior mean and Λ their precision, log p(y) = log p(y, x̂) − ½ log det Λ + const. Residuals are
formed at x̂ itself, so the value stays accurate however small the errors are. By Fisher's identity the gradient is the
posterior mean of the gradient of log p(y, x), which needs only the smoothed first and second moments.

Working with the banded precision in place of a Kalman filter follows Chan and Jeliazkov (2009).
"""

from functools import cache

import numpy as np
import pytensor.tensor as pt
from numba.core.ccallback import CFunc

from bayesterm.inference.statespace.kernels.banded import (
    band_size,
    clear_ends,
    covariances,
    factor,
    lay_out,
    substitute,
)
from bayesterm.inference.statespace.kernels.system import LinearSystem, add_moments, surprise, transition_gradient
from bayesterm.numerics.kernel import Kernel
from bayesterm.numerics.native import Pointer, advance, entry_point, inlined, stack
from bayesterm.numerics.types import Tensor


def marginal_loglik(system: LinearSystem, error_sd: Tensor) -> Tensor:
    """log p(quotes), for independent errors."""
    quotes, law, step_of = system.quotes, system.law, system.step_of
    n, (columns, dates), seen = law.factors, quotes.shape, np.isfinite(quotes)
    patterns, pattern_of = np.unique(seen.T, axis=0, return_inverse=True)
    by_step, constants = system.steps()
    kernel = Kernel(
        f"gaussian_marginal_{n}",
        *_entry_points(n),
        ints=np.r_[dates, columns, len(patterns), law.count, pattern_of, step_of, 0, patterns.ravel()],
        shapes=((),),
        work=band_size(dates, n) + (n + 1) * dates + columns * (n + 2) + len(patterns) * n * n,
        data=np.r_[np.where(seen, quotes, 0.0).ravel(), seen.ravel()],
    )
    (core,) = kernel(
        pt.concatenate([system.loading, system.intercept[:, None], error_sd[:, None] ** -2], axis=1), by_step
    )
    return (
        core - constants - pt.dot(seen.sum(axis=1).astype(float), pt.log(error_sd)) - seen.sum() * np.log(2 * np.pi) / 2
    )


# The input is a row (loading, intercept, 1/variance) a column, then a record a step.


@inlined
def _assemble(ints: Pointer, data: Pointer, x: Pointer, work: Pointer, n: int) -> None:
    """Fill the band with Λ, and u with the h of Λ x̂ = h. With the loading H, and R for the errors' covariance:

    Λ[t, t]   = HᵀR⁻¹H + W[t] + Φ[t+1]ᵀ W[t+1] Φ[t+1]
    Λ[t, t−1] = −W[t] Φ[t]
    h[t]      = HᵀR⁻¹(y[t] − intercept) + W[t] c[t] − Φ[t+1]ᵀ W[t+1] c[t+1]
    """
    dates, columns, patterns = ints[0], ints[1], ints[2]
    band, u, _, rows = lay_out(work, dates, n)
    seen, measured = advance(ints, 5 + 2 * dates), advance(rows, (n + 1) * dates + columns * (n + 2))
    for i in range(n * dates):
        rows[i] = 0.0
    for i in range(patterns * n * n):
        measured[i] = 0.0
    for j in range(columns):
        column, quotes, mask = advance(x, j * (n + 2)), advance(data, j * dates), advance(data, (columns + j) * dates)
        for i in range(n):
            weight, intercept, target = column[i] * column[n + 1], column[n], advance(rows, i * dates)
            for t in range(dates):
                target[t] += weight * (quotes[t] - intercept * mask[t])
            for p in range(patterns):
                for k in range(n):
                    measured[(p * n + i) * n + k] += seen[p * columns + j] * weight * column[k]
    steps = advance(x, columns * (n + 2))
    for t in range(dates):
        now = advance(steps, ints[4 + dates + t] * (4 * n * n + n))
        following, more = advance(steps, ints[5 + dates + t] * (4 * n * n + n)), 1.0 if t + 1 < dates else 0.0
        from_quotes = advance(measured, ints[4 + t] * n * n)
        for i in range(n):
            row, h = advance(band, (t * n + i) * 2 * n), rows[i * dates + t]
            for k in range(n):
                row[k] = -now[(2 * n + i) * n + k]
                row[n + k] = from_quotes[i * n + k] + now[(n + i) * n + k] + more * following[(3 * n + i) * n + k]
                h += now[(n + i) * n + k] * now[4 * n * n + k]
                h -= more * following[(2 * n + k) * n + i] * following[4 * n * n + k]
            u[t * n + i] = h


@inlined
def _measurement_terms(ints: Pointer, data: Pointer, x: Pointer, work: Pointer, n: int) -> float:
    """Σ r²/σ² at x̂. Notes each column's sums of r·x̂, r and r² for the gradient."""
    dates, columns, total = ints[0], ints[1], 0.0
    _, _, mean, rows = lay_out(work, dates, n)
    residual, copy = advance(rows, n * dates), stack(8)
    for t in range(dates):
        for i in range(n):
            rows[i * dates + t] = mean[t * n + i]
    for j in range(columns):
        column, quotes, mask = advance(x, j * (n + 2)), advance(data, j * dates), advance(data, (columns + j) * dates)
        sums, plain, squares = advance(rows, (n + 1) * dates + j * (n + 2)), 0.0, 0.0
        for i in range(n + 1):
            copy[i] = column[i]
        for t in range(dates):
            r = quotes[t] - copy[n]
            for i in range(n):
                r -= copy[i] * rows[i * dates + t]
            r = residual[t] = r * mask[t]
            plain, squares = plain + r, squares + r * r
        sums[n], sums[n + 1] = plain, squares
        total += squares * column[n + 1]
        for i in range(n):
            plain = 0.0
            for t in range(dates):
                plain += residual[t] * rows[i * dates + t]
            sums[i] = plain
    return total


@cache
def _entry_points(n: int) -> tuple[CFunc, CFunc]:
    if n > 7:
        raise NotImplementedError("The exact Gaussian likelihood takes at most 7 factors.")
    square, record = n * n, 4 * n * n + n

    def forward(ints: Pointer, data: Pointer, x: Pointer, y: Pointer, work: Pointer, _a: Pointer, _b: Pointer) -> None:
        dates, e = ints[0], stack(n)
        band, u, mean, _ = lay_out(work, dates, n)
        clear_ends(work, dates, n)
        _assemble(ints, data, x, work, n)
        log_volume = factor(band, u, dates, n)
        substitute(band, u, mean, dates, n)
        squares = _measurement_terms(ints, data, x, work, n)
        for t in range(dates):
            step = advance(x, ints[1] * (n + 2) + ints[4 + dates + t] * record)
            surprise(step, advance(mean, t * n), e, n)
            for i in range(n):
                for k in range(n):
                    squares += e[i] * step[(n + i) * n + k] * e[k]
        y[0] = log_volume - squares / 2

    def backward(ints: Pointer, _: Pointer, x: Pointer, _y: Pointer, work: Pointer, gx: Pointer, gy: Pointer) -> None:
        """The moments are summed over each run of equal steps."""
        dates, columns, patterns, g = ints[0], ints[1], ints[2], gy[0]
        band, _u, mean, rows = lay_out(work, dates, n)
        by_pattern = advance(rows, (n + 1) * dates + columns * (n + 2))
        later, variance, cross, e, sums = stack(square), stack(square), stack(square), stack(n), stack(record)
        for i in range(patterns * square):
            by_pattern[i] = 0.0
        for i in range(record):
            sums[i] = variance[i % square] = 0.0
        for t in range(dates, -1, -1):
            for i in range(square):
                later[i] = variance[i]
            covariances(advance(band, (t - 1) * 2 * square), later, variance, cross, n)
            if t == dates:
                continue
            offset = columns * (n + 2) + ints[4 + dates + t] * record
            surprise(advance(x, offset), advance(mean, t * n), e, n)
            add_moments(sums, variance, cross, later, e, advance(mean, t * n), n)
            for i in range(square):
                by_pattern[ints[4 + t] * square + i] += later[i]
            if t == 0 or ints[3 + dates + t] != ints[4 + dates + t]:
                transition_gradient(advance(x, offset), sums, g, advance(gx, offset), n)
                for i in range(record):
                    sums[i] = 0.0
        # A column with the loading b and precision w adds −½ w Σ (r² + bᵀVb), for its residuals r and V = Var(x[t]).
        # The slopes are w Σ r by its intercept, w Σ (r·x̂ − Vb) by b, and −½ Σ (r² + bᵀVb) by w.
        for j in range(columns):
            column, out = advance(x, j * (n + 2)), advance(gx, j * (n + 2))
            noted = advance(rows, (n + 1) * dates + j * (n + 2))
            out[n] += g * column[n + 1] * noted[n]
            out[n + 1] -= 0.5 * g * noted[n + 1]
            for i in range(n):
                spread = 0.0
                for p in range(patterns):
                    for k in range(n):
                        spread += ints[5 + 2 * dates + p * columns + j] * by_pattern[p * square + i * n + k] * column[k]
                out[i] += g * column[n + 1] * (noted[i] - spread)
                out[n + 1] -= 0.5 * g * column[i] * spread

    return entry_point(forward), entry_point(backward)
