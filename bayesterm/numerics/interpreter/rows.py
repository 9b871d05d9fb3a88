"""The machine's most frequent loops, eight cells at a time.

The compiler's own vector loops take 32, and leave the rest to slow ones, which on a few hundred dates cost as much.
"""

from bayesterm.numerics.lanes import LANES, load, repeat, store, times, times_plus
from bayesterm.numerics.native import Pointer, advance, inlined, stack


@inlined
def fill(n: int, out: Pointer, value: float) -> None:
    for v in range(n // LANES):
        store(out, v, repeat(value))
    if n >= LANES:
        store(advance(out, n - LANES), 0, repeat(value))
    else:
        for i in range(n):
            out[i] = value


@inlined
def scale(n: int, out: Pointer, a: Pointer, factor: float, constant: float) -> None:
    """out = factor·a + constant."""
    whole = n - n % LANES
    for v in range(n // LANES):
        store(out, v, times_plus(load(a, v), repeat(factor), repeat(constant)))
    for i in range(n % LANES):
        out[whole + i] = a[whole + i] * factor + constant


@inlined
def add_scaled(n: int, out: Pointer, a: Pointer, factor: float, b: Pointer) -> None:
    """out = factor·a + b, where b may be out."""
    whole = n - n % LANES
    for v in range(n // LANES):
        store(out, v, times_plus(load(a, v), repeat(factor), load(b, v)))
    for i in range(n % LANES):
        out[whole + i] = a[whole + i] * factor + b[whole + i]


@inlined
def multiply(n: int, out: Pointer, a: Pointer, b: Pointer) -> None:
    whole = n - n % LANES
    for v in range(n // LANES):
        store(out, v, times(load(a, v), load(b, v)))
    for i in range(n % LANES):
        out[whole + i] = a[whole + i] * b[whole + i]


@inlined
def add_product(n: int, out: Pointer, a: Pointer, b: Pointer, stride: int) -> None:
    """out += a·b, where b is one cell if its stride is 0."""
    if not stride:
        add_scaled(n, out, a, b[0], out)
        return
    whole = n - n % LANES
    for v in range(n // LANES):
        store(out, v, times_plus(load(a, v), load(b, v), load(out, v)))
    for i in range(n % LANES):
        out[whole + i] += a[whole + i] * b[whole + i]


@inlined
def dot(n: int, a: Pointer, b: Pointer, stride: int) -> float:
    """Σ a·b, likewise."""
    sums, whole, total = stack(16), n - n % (2 * LANES), 0.0
    fill(2 * LANES, sums, 0.0)
    for v in range(0, whole // LANES, 2):
        for half in range(2):
            factor = load(b, v + half) if stride else repeat(1.0)
            store(sums, half, times_plus(load(a, v + half), factor, load(sums, half)))
    for i in range(n % (2 * LANES)):
        total += a[whole + i] * (b[whole + i] if stride else 1.0)
    for i in range(2 * LANES):
        total += sums[i]
    return total if stride else total * b[0]
