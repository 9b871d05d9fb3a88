"""The machine's most frequent loops, eight cells at a time.

The compiler's own vector loops take 32, and leave the rest to slow ones, which on a few hundred dates cost as much.
"""

from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import intrinsic

from bayesterm.numerics.native import Intrinsic, Pointer, Values, advance, inlined, stack

LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


@intrinsic
def _eight(_: object, out: types.Type, a: types.Type, b: types.Type, c: types.Type) -> Intrinsic:
    """out = a·b + c on eight cells. Each of a, b and c is a pointer, or one number for all."""

    def generate(context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Values) -> ir.Value:
        def vector(value: ir.Value, kind: types.Type) -> ir.Value:
            if isinstance(kind, types.CPointer):
                return builder.load(builder.bitcast(value, _VECTOR.as_pointer()), align=8)
            one = builder.insert_element(_VECTOR(None), value, ir.IntType(32)(0))
            return builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), LANES)(None))

        x, y, z = map(vector, args[1:], signature.args[1:])
        result = builder.fadd(builder.fmul(x, y, flags=["contract"]), z, flags=["contract"])
        builder.store(result, builder.bitcast(args[0], _VECTOR.as_pointer()), align=8)
        return context.get_dummy_value()

    return types.void(out, a, b, c), generate


@inlined
def fill(n: int, out: Pointer, value: float) -> None:
    for i in range(n // LANES):
        _eight(advance(out, LANES * i), value, 1.0, -0.0)
    if n >= LANES:
        _eight(advance(out, n - LANES), value, 1.0, -0.0)
    else:
        for i in range(n):
            out[i] = value


@inlined
def scale(n: int, out: Pointer, a: Pointer, factor: float, constant: float) -> None:
    """out = factor·a + constant."""
    whole = n - n % LANES
    for i in range(0, whole, LANES):
        _eight(advance(out, i), advance(a, i), factor, constant)
    for i in range(n % LANES):
        out[whole + i] = a[whole + i] * factor + constant


@inlined
def add_scaled(n: int, out: Pointer, a: Pointer, factor: float, b: Pointer) -> None:
    """out = factor·a + b, where b may be out."""
    whole = n - n % LANES
    for i in range(0, whole, LANES):
        _eight(advance(out, i), advance(a, i), factor, advance(b, i))
    for i in range(n % LANES):
        out[whole + i] = a[whole + i] * factor + b[whole + i]


@inlined
def multiply(n: int, out: Pointer, a: Pointer, b: Pointer) -> None:
    whole = n - n % LANES
    for i in range(0, whole, LANES):
        _eight(advance(out, i), advance(a, i), advance(b, i), -0.0)
    for i in range(n % LANES):
        out[whole + i] = a[whole + i] * b[whole + i]


@inlined
def add_product(n: int, out: Pointer, a: Pointer, b: Pointer, stride: int) -> None:
    """out += a·b, where b is one cell if its stride is 0."""
    if not stride:
        add_scaled(n, out, a, b[0], out)
        return
    whole = n - n % LANES
    for i in range(0, whole, LANES):
        _eight(advance(out, i), advance(a, i), advance(b, i), advance(out, i))
    for i in range(n % LANES):
        out[whole + i] += a[whole + i] * b[whole + i]


@inlined
def dot(n: int, a: Pointer, b: Pointer, stride: int) -> float:
    """Σ a·b, likewise."""
    sums, whole, total = stack(16), n - n % (2 * LANES), 0.0
    fill(2 * LANES, sums, 0.0)
    for i in range(0, whole, 2 * LANES):
        for half in range(0, 2 * LANES, LANES):
            if stride:
                _eight(advance(sums, half), advance(a, i + half), advance(b, i + half), advance(sums, half))
            else:
                _eight(advance(sums, half), advance(a, i + half), 1.0, advance(sums, half))
    for i in range(n % (2 * LANES)):
        total += a[whole + i] * (b[whole + i] if stride else 1.0)
    for i in range(2 * LANES):
        total += sums[i]
    return total if stride else total * b[0]
