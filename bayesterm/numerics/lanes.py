"""SIMD vectors: eight floats as one value, so that a kernel works on eight problems with each instruction."""

from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.datamodel import DataModelManager
from numba.core.typing import Signature
from numba.extending import intrinsic, models, register_model

from bayesterm.numerics.native import Intrinsic, Values

LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, kind: types.Type) -> None:
        super().__init__(manager, kind, _VECTOR)


_LANES = Lanes()


def _place(builder: ir.IRBuilder, pointer: ir.Value, index: ir.Value) -> ir.Value:
    return builder.gep(builder.bitcast(pointer, _VECTOR.as_pointer()), [index])


@intrinsic
def load(_: object, pointer: types.Type, index: types.Type) -> Intrinsic:
    """The eight floats from pointer[8·index] on."""
    return _LANES(pointer, types.int64), lambda _c, builder, _s, args: builder.load(_place(builder, *args), align=8)


@intrinsic
def store(_: object, pointer: types.Type, index: types.Type, value: types.Type) -> Intrinsic:
    """The inverse of `load`."""

    def generate(context: BaseContext, builder: ir.IRBuilder, _s: Signature, args: Values) -> ir.Value:
        builder.store(args[2], _place(builder, *args[:2]), align=8)
        return context.get_dummy_value()

    return types.void(pointer, types.int64, _LANES), generate


@intrinsic
def repeat(_: object, number: types.Type) -> Intrinsic:
    """One number in every lane."""

    def generate(_c: BaseContext, builder: ir.IRBuilder, _s: Signature, args: Values) -> ir.Value:
        first = builder.insert_element(_VECTOR(ir.Undefined), args[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))

    return _LANES(types.float64), generate


@intrinsic
def times(_: object, a: types.Type, b: types.Type) -> Intrinsic:
    """a·b."""
    return _LANES(_LANES, _LANES), lambda _c, builder, _s, args: builder.fmul(*args)


@intrinsic
def times_plus(_: object, a: types.Type, b: types.Type, c: types.Type) -> Intrinsic:
    """a·b + c."""

    def generate(_c: BaseContext, builder: ir.IRBuilder, _s: Signature, args: Values) -> ir.Value:
        return builder.fadd(builder.fmul(*args[:2], flags=("contract",)), args[2], flags=("contract",))

    return _LANES(_LANES, _LANES, _LANES), generate


@intrinsic
def address(_: object, pointer: types.Type) -> Intrinsic:
    """A pointer as a whole number."""
    return types.int64(pointer), lambda _c, builder, _s, args: builder.ptrtoint(args[0], ir.IntType(64))
