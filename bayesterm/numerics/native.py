"""Numba settings and the few pointer operations that the kernels need."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, Protocol

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.ccallback import CFunc
from numba.core.typing import Signature
from numba.extending import intrinsic

from bayesterm.numerics.cache import kernel_cache


class Pointer(Protocol):
    """The address of a C array of float64 or int64."""

    def __getitem__(self, index: int, /) -> Any: ...

    def __setitem__(self, index: int, value: float, /) -> None: ...


type EntryPoint = CFunc[Callable[..., None]]
"""A compiled C function of `SIGNATURE`."""

type Values = Sequence[ir.Value]
type Intrinsic = tuple[Signature, Callable[[BaseContext, ir.IRBuilder, Signature, Values], ir.Value]]
"""What an intrinsic makes of its arguments' types: its signature, and the writer of its LLVM code."""

_FLOATS, _INTEGERS = types.CPointer(types.float64), types.CPointer(types.int64)
SIGNATURE = types.void(_INTEGERS, *[_FLOATS] * 6)
"""What every kernel takes: (ints, data, x, y, work, x_gradient, y_gradient)."""

# Sums may be reordered, which lets them vectorise. NaN and infinity keep their meaning: they reject a proposal.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract", "reassoc"}, "_nrt": False}


def compiled[R](function: Callable[..., R]) -> Callable[..., R]:
    """Compile a function that allocates nothing, cached on disk and free of the interpreter lock."""
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    dispatcher._cache = kernel_cache(function)
    return dispatcher


def inlined[F: Callable[..., object]](function: F) -> F:
    """Compile a small helper of kernels, to be merged into its callers."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function)


@cache
def entry_point(function: Callable[..., None]) -> EntryPoint:
    """Compile, or load from the cache, a C function of `SIGNATURE`."""
    made = CFunc(function, (SIGNATURE.args, SIGNATURE.return_type), locals={}, options=dict(_OPTIONS))
    made._cache = kernel_cache(function)  # type: ignore[attr-defined]
    made.compile()
    return made


@intrinsic
def advance(_: object, pointer: types.Type, count: types.Type) -> Intrinsic:
    """The pointer `count` elements further on."""
    return pointer(pointer, types.int64), lambda _c, builder, _s, args: builder.gep(args[0], [args[1]])


@intrinsic
def start_of(_: object, array: types.Type) -> Intrinsic:
    """The pointer to a contiguous array's first element."""

    def generate(context: BaseContext, builder: ir.IRBuilder, _s: Signature, args: Values) -> ir.Value:
        return context.make_array(array)(context, builder, args[0]).data

    return types.CPointer(array.dtype)(array), generate


@intrinsic(prefer_literal=True)
def stack(_: object, count: types.Type) -> Intrinsic | None:
    """Scratch space for a constant number of floats, which the compiler can keep in registers."""
    if not isinstance(count, types.IntegerLiteral):
        return None
    block = ir.ArrayType(ir.DoubleType(), count.literal_value)

    def generate(_c: BaseContext, builder: ir.IRBuilder, _s: Signature, _a: Values) -> ir.Value:
        return builder.bitcast(cgutils.alloca_once(builder, block), ir.DoubleType().as_pointer())

    return _FLOATS(count), generate


@intrinsic
def call(
    _: object,
    address: types.Type,
    ints: types.Type,
    data: types.Type,
    x: types.Type,
    y: types.Type,
    work: types.Type,
    gx: types.Type,
    gy: types.Type,
) -> Intrinsic:
    """Call the entry point at `address`; `ints` and `data` are addresses too."""

    def generate(context: BaseContext, builder: ir.IRBuilder, _s: Signature, args: Values) -> ir.Value:
        kinds = [context.get_value_type(kind) for kind in SIGNATURE.args]
        function = builder.inttoptr(args[0], ir.FunctionType(ir.VoidType(), kinds).as_pointer())
        builder.call(function, [builder.inttoptr(args[1], kinds[0]), builder.inttoptr(args[2], kinds[1]), *args[3:]])
        return context.get_dummy_value()

    return types.void(types.int64, types.int64, types.int64, x, y, work, gx, gy), generate


@intrinsic
def from_bits(_: object, bits: types.Type) -> Intrinsic:
    """The float64 with the given bit pattern."""
    return types.float64(types.int64), lambda _c, builder, _s, args: builder.bitcast(args[0], ir.DoubleType())


@intrinsic
def to_bits(_: object, number: types.Type) -> Intrinsic:
    """A float64's bit pattern."""
    return types.int64(types.float64), lambda _c, builder, _s, args: builder.bitcast(args[0], ir.IntType(64))
