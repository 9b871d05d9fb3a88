"""Numba settings and the few pointer operations that the kernels need."""

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

type Pointer = Any
"""The address of a C array of float64 or int64."""

_FLOATS, _INTEGERS = types.CPointer(types.float64), types.CPointer(types.int64)
SIGNATURE = types.void(_INTEGERS, *[_FLOATS] * 6)
"""What every kernel takes: (ints, data, x, y, work, x_gradient, y_gradient)."""

# Sums may be reordered, which lets them vectorise. NaN and infinity keep their meaning: they reject a proposal.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract", "reassoc"}, "_nrt": False}


def compiled(function: Callable[..., Any]) -> Any:
    """Compile a function that allocates nothing, cached on disk and free of the interpreter lock."""
    return numba.njit(cache=True, nogil=True, **_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a small helper of kernels, to be merged into its callers."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function)


def entry_point(function: Callable[..., None]) -> Any:
    """Compile, or load from the cache, a C function of `SIGNATURE`."""
    return numba.cfunc(SIGNATURE, cache=True, **_OPTIONS)(function)


@intrinsic
def advance(_: Any, pointer: Any, count: Any) -> Any:
    """The pointer `count` elements further on."""
    return pointer(pointer, types.int64), lambda _c, builder, _s, args: builder.gep(args[0], [args[1]])


@intrinsic
def start_of(_: Any, array: Any) -> Any:
    """The pointer to a contiguous array's first element."""

    def generate(context: Any, builder: Any, _s: Any, args: Any) -> Any:
        return context.make_array(array)(context, builder, args[0]).data

    return types.CPointer(array.dtype)(array), generate


@intrinsic(prefer_literal=True)
def stack(_: Any, count: Any) -> Any:
    """Scratch space for a constant number of floats, which the compiler can keep in registers."""
    if not isinstance(count, types.IntegerLiteral):
        return None
    block = ir.ArrayType(ir.DoubleType(), count.literal_value)

    def generate(_c: Any, builder: Any, _s: Any, _a: Any) -> Any:
        return builder.bitcast(cgutils.alloca_once(builder, block), ir.DoubleType().as_pointer())

    return _FLOATS(count), generate


@intrinsic
def call(_: Any, address: Any, ints: Any, data: Any, x: Any, y: Any, work: Any, gx: Any, gy: Any) -> Any:
    """Call the entry point at `address`; `ints` and `data` are addresses too."""

    def generate(context: Any, builder: Any, _s: Any, args: Any) -> Any:
        kinds = [context.get_value_type(kind) for kind in SIGNATURE.args]
        function = builder.inttoptr(args[0], ir.FunctionType(ir.VoidType(), kinds).as_pointer())
        builder.call(function, [builder.inttoptr(args[1], kinds[0]), builder.inttoptr(args[2], kinds[1]), *args[3:]])
        return context.get_dummy_value()

    return types.void(types.int64, types.int64, types.int64, x, y, work, gx, gy), generate


@intrinsic
def from_bits(_: Any, bits: Any) -> Any:
    """The float64 with the given bit pattern."""
    return types.float64(types.int64), lambda _c, builder, _s, args: builder.bitcast(args[0], ir.DoubleType())
