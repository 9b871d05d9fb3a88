"""A linear Gaussian model whose errors are autoregressive: its exact likelihood, and exact draws of its states.

A quote less φ times its column's previous quote has an independent error. It ties its date's state to the state of that
previous date, however many quotes are missing between them, so the states' precision is an envelope matrix. The value
and the gradient then follow as for independent errors.
"""

from functools import cache

import numpy as np
import pytensor.tensor as pt
from numba.core.ccallback import CFunc

from bayesterm.inference.statespace.kernels.envelope import block, covariances, envelope, factor, substitute
from bayesterm.inference.statespace.kernels.system import LinearSystem, add_moments, surprise, transition_gradient
from bayesterm.numerics.kernel import Kernel
from bayesterm.numerics.native import Pointer, advance, entry_point, inlined, stack
from bayesterm.numerics.types import Indices, Tensor

_HEADER, _FIELDS = 8, 4


def integrate_states(
    system: LinearSystem, link: Tensor, weight: Tensor, span_of: Indices, noise: Tensor | None = None
) -> Tensor:
    """log p(quotes); or, for standard normal `noise` (N, dates), a draw of the states, which has no gradient.

    `link` and `weight` (M, spans) are φ and the precision of the innovation, and `span_of` (M, dates) gives each
    quote's place in them. A column's first quote must have a link of zero.
    """
    n, (columns, dates), spans = system.law.factors, system.quotes.shape, int(span_of.max()) + 1
    column, date = np.nonzero(np.isfinite(system.quotes))
    previous = np.where(np.diff(column, prepend=-1) == 0, np.roll(date, 1), date)
    first = np.maximum(np.arange(dates) - 1, 0)
    np.minimum.at(first, date, previous)
    (table, size), entry = envelope(first, n), column * spans + span_of[column, date]
    row, rows = (column * dates + date, columns * dates) if system.by_date else (column, columns)
    cells = np.column_stack([date, previous, row, entry])
    # A last cell of zero weight lets every other one look ahead.
    cells, quotes = np.vstack([cells, [0, 0, 0, columns * spans]]), np.r_[system.quotes[column, date], 0.0]
    records, constants = system.steps()
    pairs = pt.concatenate([pt.stack([link[:, :spans], weight[:, :spans]], axis=-1).ravel(), np.zeros(2)])
    inputs = [pt.concatenate([pt.swapaxes(system.loading, 0, 1), system.intercept[None]]), pairs, records]
    starts = np.cumsum([(n + 1) * rows, 2 * columns * spans + 2, system.law.count * (4 * n * n + n)])
    header = [dates, len(date), rows, size, *starts, noise is not None]
    kernel = Kernel(
        f"gaussian_marginal_ar1_{n}",
        *_entry_points(n),
        ints=np.r_[header, system.step_of, 0, cells.ravel(), table],
        shapes=((),) if noise is None else ((dates, n),),
        work=2 * size + (dates + 1) * n + len(date) + 2,
        data=np.r_[quotes, np.broadcast_to(system.error_slope, (columns, dates))[column, date]],
    )
    if noise is not None:
        return kernel(*inputs, pt.as_tensor(noise).T)[0].T
    counts = np.bincount(entry, minlength=columns * spans).reshape(columns, spans)
    return (
        kernel(*inputs)[0]
        - constants
        + ((counts * pt.log(weight[:, :spans])).sum() - len(date) * np.log(2 * np.pi)) / 2
    )


# `ints` holds the header, each date's step, the cells (date, previous date, row, entry) and the envelope's table.
# `data` holds the cells' quotes, then their entries of `error_slope`.
# The input holds the rows' loadings and intercepts (N + 1, rows), a pair (φ, weight) an entry, and a record a step.


@inlined
def _lay_out(ints: Pointer, work: Pointer, n: int) -> tuple[Pointer, Pointer, Pointer, Pointer]:
    """The cells, the envelope's table, the states' mean and the residuals. Zeros lie before the last two."""
    cells, mean = advance(ints, _HEADER + ints[0] + 1), advance(work, 2 * ints[3] + n)
    return cells, advance(cells, _FIELDS * (ints[1] + 1)), mean, advance(mean, ints[0] * n + 1)


@inlined
def _assemble_moves(ints: Pointer, x: Pointer, work: Pointer, n: int) -> None:
    """Λ and the h of Λ x̂ = h, from the transitions alone."""
    dates, steps, record = ints[0], advance(x, ints[5]), 4 * n * n + n
    _, table, u, _errors = _lay_out(ints, work, n)
    for i in range(ints[3]):
        work[i] = 0.0
    for t in range(dates):
        now, following = advance(steps, ints[_HEADER + t] * record), advance(steps, ints[_HEADER + t + 1] * record)
        diagonal, more = block(work, table, dates, t, t, n), 1.0 if t + 1 < dates else 0.0
        for i in range(n):
            h = 0.0
            for k in range(n):
                diagonal[i * n + k] = now[(n + i) * n + k] + more * following[(3 * n + i) * n + k]
                h += now[(n + i) * n + k] * now[4 * n * n + k]
                h -= more * following[(2 * n + k) * n + i] * following[4 * n * n + k]
            u[t * n + i] = h
        if t:
            for i in range(n * n):
                diagonal[i - n * n] = -now[2 * n * n + i]


@inlined
def _assemble_quotes(
    ints: Pointer, data: Pointer, x: Pointer, work: Pointer, n: int, h: Pointer, before: Pointer
) -> None:
    """Add each quote's terms. It has the loading b, the weight w and the link φ, and ₋ and ₊ mark its neighbours.

    Λ[t, t]  += (w + w₊φ₊²)·b·bᵀ
    Λ[t, t₋] −= w·φ·b·b₋ᵀ
    h[t]     += (s − φ₊s₊ + error_slope)·b, for the score s = w·(target − φ·target₋) and target = quote − intercept
    """
    dates, rows, pairs = ints[0], ints[2], advance(x, ints[4])
    cell, table, u, _ = _lay_out(ints, work, n)
    target = data[0] - x[n * rows + cell[2]]
    score = pairs[2 * cell[3] + 1] * target
    for i in range(n):
        h[i] = 0.0
    for k in range(ints[1]):
        t, ahead = cell[0], advance(cell, _FIELDS)
        link, weight = pairs[2 * cell[3]], pairs[2 * cell[3] + 1]
        next_link, next_weight = pairs[2 * ahead[3]], pairs[2 * ahead[3] + 1]
        next_target = data[k + 1] - x[n * rows + ahead[2]]
        next_score = next_weight * (next_target - next_link * target)
        precision, coupling, linear = weight + next_weight * next_link**2, weight * link, score - next_link * next_score
        linear += data[ints[1] + 1 + k]
        diagonal, subdiagonal = block(work, table, dates, t, t, n), block(work, table, dates, t, cell[1], n)
        for i in range(n):
            before[i], h[i] = coupling * h[i], x[i * rows + cell[2]]
        for i in range(n):
            for j in range(n):
                subdiagonal[i * n + j] -= h[i] * before[j]
        for i in range(n):
            for j in range(n):
                if j <= i:
                    diagonal[i * n + j] += precision * h[i] * h[j]
        for i in range(n):
            u[t * n + i] += linear * h[i]
        cell, target, score = ahead, next_target, next_score


@inlined
def _squares(ints: Pointer, data: Pointer, x: Pointer, work: Pointer, n: int) -> float:
    """The weighted sum of the squared innovations at x̂. Notes the residuals."""
    rows, pairs, total, last = ints[2], advance(x, ints[4]), 0.0, 0.0
    cell, _, mean, errors = _lay_out(ints, work, n)
    errors[-1] = errors[ints[1]] = 0.0
    for k in range(ints[1]):
        error = data[k] - x[n * rows + cell[2]]
        for i in range(n):
            error -= x[i * rows + cell[2]] * mean[cell[0] * n + i]
        total += pairs[2 * cell[3] + 1] * (error - pairs[2 * cell[3]] * last) ** 2 + 2 * data[ints[1] + 1 + k] * error
        errors[k] = last = error
        cell = advance(cell, _FIELDS)
    return total


@inlined
def _quotes_gradient(
    ints: Pointer, data: Pointer, x: Pointer, work: Pointer, gx: Pointer, g: float, n: int, room: Pointer
) -> None:
    """The posterior mean of the gradient of −½ Σ weight·innovation².

    E[innovation²] = (r − φ·r₋)² + bᵀV[t, t]b − 2φ·bᵀV[t, t₋]b₋ + φ²·b₋ᵀV[t₋, t₋]b₋, for the residuals r and V = Λ⁻¹.
    """
    dates, rows, pairs, g_pairs = ints[0], ints[2], advance(x, ints[4]), advance(gx, ints[4])
    cell, table, mean, errors = _lay_out(ints, work, n)
    h, before, g_now, g_before = room, advance(room, n), advance(room, 2 * n), advance(room, 3 * n)
    inverse, last_variance, last_row = advance(work, ints[3]), 0.0, 0
    for i in range(n):
        h[i] = g_now[i] = 0.0
    for k in range(ints[1]):
        t, row, ahead = cell[0], cell[2], advance(cell, _FIELDS)
        link, weight = pairs[2 * cell[3]], pairs[2 * cell[3] + 1]
        next_link, next_weight = pairs[2 * ahead[3]], pairs[2 * ahead[3] + 1]
        innovation = errors[k] - link * errors[k - 1]
        linear = weight * innovation - next_weight * next_link * (errors[k + 1] - next_link * errors[k])
        linear += data[ints[1] + 1 + k]
        precision, coupling, variance, covariance = weight + next_weight * next_link**2, weight * link, 0.0, 0.0
        diagonal, subdiagonal = block(inverse, table, dates, t, t, n), block(inverse, table, dates, t, cell[1], n)
        for i in range(n):
            before[i], h[i], g_before[i] = h[i], x[i * rows + row], g_now[i]
        for i in range(n):
            with_now = with_before = 0.0
            for j in range(n):
                with_now += diagonal[i * n + j] * h[j]
                with_before += subdiagonal[i * n + j] * before[j]
                g_before[j] += coupling * h[i] * subdiagonal[i * n + j]
            variance, covariance = variance + h[i] * with_now, covariance + h[i] * with_before
            g_now[i] = linear * mean[t * n + i] - precision * with_now + coupling * with_before
        for i in range(n):
            gx[i * rows + last_row] += g * g_before[i]
        gx[n * rows + row] += g * linear
        g_pairs[2 * cell[3]] += g * weight * (innovation * errors[k - 1] + covariance - link * last_variance)
        g_pairs[2 * cell[3] + 1] -= (
            0.5 * g * (innovation**2 + variance + link * (link * last_variance - 2 * covariance))
        )
        cell, last_variance, last_row = ahead, variance, row
    for i in range(n):
        gx[i * rows + last_row] += g * g_now[i]


@cache
def _entry_points(n: int) -> tuple[CFunc, CFunc]:
    square, record, four = n * n, 4 * n * n + n, 4 * n

    def forward(ints: Pointer, data: Pointer, x: Pointer, y: Pointer, work: Pointer, _a: Pointer, _b: Pointer) -> None:
        dates, e = ints[0], stack(n)
        _, table, mean, _errors = _lay_out(ints, work, n)
        _assemble_moves(ints, x, work, n)
        _assemble_quotes(ints, data, x, work, n, stack(n), stack(n))
        log_volume = factor(work, mean, table, dates, n, stack(square))
        for i in range(dates * n * ints[7]):
            mean[i] += x[ints[6] + i]
        substitute(work, mean, table, dates, n)
        if ints[7]:
            for i in range(dates * n):
                y[i] = mean[i]
            return
        for i in range(n):
            mean[i - n] = 0.0
        squares = _squares(ints, data, x, work, n)
        for t in range(dates):
            step = advance(x, ints[5] + ints[_HEADER + t] * record)
            surprise(step, advance(mean, t * n), e, n)
            for i in range(n):
                for k in range(n):
                    squares += e[i] * step[(n + i) * n + k] * e[k]
        y[0] = log_volume - squares / 2

    def backward(
        ints: Pointer, data: Pointer, x: Pointer, _y: Pointer, work: Pointer, gx: Pointer, gy: Pointer
    ) -> None:
        dates, inverse, e, sums = ints[0], advance(work, ints[3]), stack(n), stack(record)
        _cells, table, mean, _errors = _lay_out(ints, work, n)
        earlier, cross = stack(square), stack(square)
        covariances(work, inverse, table, dates, n, stack(square))
        _quotes_gradient(ints, data, x, work, gx, gy[0], n, stack(four))
        for i in range(record):
            sums[i] = earlier[i % square] = cross[i % square] = 0.0
        for t in range(dates):
            offset, variance = ints[5] + ints[_HEADER + t] * record, block(inverse, table, dates, t, t, n)
            if t:
                for i in range(n):
                    for k in range(n):
                        cross[i * n + k] = variance[(k - n) * n + i]
            surprise(advance(x, offset), advance(mean, t * n), e, n)
            add_moments(sums, earlier, cross, variance, e, advance(mean, t * n), n)
            for i in range(square):
                earlier[i] = variance[i]
            if t + 1 == dates or ints[_HEADER + t + 1] != ints[_HEADER + t]:
                transition_gradient(advance(x, offset), sums, gy[0], advance(gx, offset), n)
                for i in range(record):
                    sums[i] = 0.0

    return entry_point(forward), entry_point(backward)
