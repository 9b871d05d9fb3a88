"""Translate a PyTensor graph of known shapes into a tape.

Each variable becomes either its constant value or `Cells`, an array of memory addresses of the same shape. An Op that
only moves data is applied to the addresses and costs nothing at run time. Ops are matched by their exact class.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import cast

import numpy as np
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.ops import ViewOp
from pytensor.graph import Apply, Op
from pytensor.graph.traversal import toposort
from pytensor.raise_op import CheckAndRaise
from pytensor.scalar import basic as scalar
from pytensor.tensor.basic import Alloc, ExtractDiag, Join, MakeVector, ScalarFromTensor, Split, TensorFromScalar
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.extra_ops import CumOp, Repeat
from pytensor.tensor.math import All, Dot, Max, Min, Prod, Sum
from pytensor.tensor.math import Any as AnyTrue
from pytensor.tensor.reshape import JoinDims, SplitDims
from pytensor.tensor.shape import Reshape, Shape, Shape_i, SpecifyShape
from pytensor.tensor.subtensor import AdvancedIncSubtensor, AdvancedSubtensor, IncSubtensor, Subtensor

from bayesterm.numerics.interpreter.elementwise import RULES, Rule, add, multiply, switch, truth
from bayesterm.numerics.interpreter.tape import LONG, ONE, Row, Tape
from bayesterm.numerics.kernel import KernelOp
from bayesterm.numerics.types import Tensor


class Unsupported(NotImplementedError):
    """The graph holds an Op that the interpreter lacks. The message names it."""


@dataclass(frozen=True)
class Cells:
    """A variable's place in the interpreter's memory: one address for each entry."""

    addresses: np.ndarray


type Value = Cells | np.ndarray
"""`Cells`, or a constant."""


class Lowering:
    """Writes graphs onto `tape`. `assertions` holds each Op that may raise, and the address of its condition."""

    _long = LONG

    def __init__(self) -> None:
        self.tape = Tape()
        self.assertions: list[tuple[CheckAndRaise, np.ndarray]] = []

    def new(self, shape: Sequence[int]) -> Cells:
        size = math.prod(shape)
        return Cells(self.tape.allocate(size) + np.arange(size).reshape(shape))

    def graph(self, given: dict[Tensor, Value], outputs: Sequence[Tensor]) -> list[Value]:
        values = dict(given)

        def value(variable: Tensor) -> Value:
            if variable in values:
                return values[variable]
            if hasattr(variable, "get_value"):
                return variable.get_value()
            if hasattr(variable, "data"):
                return variable.data
            raise Unsupported(f"{variable} is not among the inputs")

        for node in toposort(outputs, blockers=list(given)):
            results = self._node(node, [value(variable) for variable in node.inputs])
            values.update(zip(node.outputs, results, strict=True))
        return [value(variable) for variable in outputs]

    def addresses(self, value: Value) -> np.ndarray:
        if isinstance(value, Cells):
            return value.addresses
        numbers = np.asarray(value, dtype=float)
        return self._by_rows(self.tape.numbers, [numbers])

    def where(self, condition: Value, value: Value, otherwise: float) -> Cells:
        return Cells(self._map(switch, [self.addresses(part) for part in (condition, value, np.array(otherwise))]))

    def _node(self, node: Apply, inputs: list[Value]) -> Sequence[Value]:
        op, constants = node.op, [value for value in inputs if not isinstance(value, Cells)]
        varies = len(constants) < len(inputs)
        if isinstance(op, OpFromGraph):
            if varies and (
                op.pullback_overrides is not None or not type(op).pullback.__module__.startswith("pytensor.")
            ):
                raise Unsupported(f"{op} with a gradient of its own")
            return self.graph(dict(zip(op.inner_inputs, inputs, strict=True)), op.inner_outputs)
        if isinstance(op, CheckAndRaise):
            return [self._checked(op, *inputs)]
        if not varies:
            with np.errstate(all="ignore"):
                return _perform(node, np.broadcast_arrays(*constants) if type(op) is Elemwise else constants)
        if any(getattr(variable.type, "dtype", "").startswith("complex") for variable in (*node.inputs, *node.outputs)):
            raise Unsupported(f"{op} on complex numbers")
        if isinstance(op, scalar.ScalarOp):
            return self._elementwise(node, inputs)
        if (handler := HANDLERS.get(type(op))) is None:
            raise Unsupported(str(op))
        return handler(self, node, inputs)

    def _checked(self, op: CheckAndRaise, value: Value, *conditions: Value) -> Value:
        """Most of PyMC's checks of parameters give a log density of -inf. All other checks raise."""
        for condition in conditions:
            if not isinstance(condition, Cells) and np.all(condition):
                continue
            if getattr(op, "can_be_replaced_by_ninf", False):
                value = self.where(condition, value, -np.inf)
            elif isinstance(condition, Cells):
                self.assertions.append((op, condition.addresses))
            else:
                raise op.exc_type(op.msg)
        return value

    def _copy(self, _: Apply, inputs: list[Value]) -> list[Value]:
        return inputs[:1]

    def _shape(self, node: Apply, inputs: list[Value]) -> Sequence[Value]:
        return _perform(node, [self.addresses(inputs[0])])

    def _kernel(self, node: Apply, inputs: list[Value]) -> list[Value]:
        """The second output is the kernel's work space, which only PyTensor's own gradient reads."""
        return [Cells(self.tape.call(node.op.kernel, self.addresses(inputs[0]))), np.empty(0)]

    def _elementwise(self, node: Apply, inputs: list[Value]) -> list[Value]:
        op = getattr(node.op, "scalar_op", node.op)
        kind, given, made = type(op), node.inputs[0].dtype, node.outputs[0].dtype
        bitwise = kind in (scalar.AND, scalar.OR, scalar.Invert) and made != "bool"
        rounds = kind is scalar.Cast and made != "bool" and not np.can_cast(given, made)
        if kind not in RULES or bitwise or rounds:
            raise Unsupported(str(op))
        if kind is scalar.Second and not isinstance(inputs[1], Cells):
            return [np.broadcast_arrays(self.addresses(inputs[0]), inputs[1])[1]]
        arrays = [self.addresses(value) for value in inputs]
        if kind is scalar.Switch and given != "bool":
            arrays[0] = self._map(truth, arrays[:1])
        result = self._map(RULES[kind], arrays)
        return [Cells(self._map(truth, [result]) if made == "bool" and kind in (scalar.Add, scalar.Cast) else result)]

    def _map(self, rule: Rule, arrays: Sequence[np.ndarray]) -> np.ndarray:
        return self._by_rows(lambda *rows: rule(self.tape, *map(self.tape.row, rows)), np.broadcast_arrays(*arrays))

    def _by_rows(self, function: Callable[..., Row], arrays: Sequence[np.ndarray], extra: int = 0) -> np.ndarray:
        """Apply `function` along one long axis, or cell by cell. The arrays' last `extra` axes go to it whole."""
        shape = arrays[0].shape[: arrays[0].ndim - extra]
        if not shape or max(shape) < self._long:
            return self._along(len(shape), function, [np.expand_dims(a, len(shape)) for a in arrays], extra)[..., 0]
        return self._along(
            len(shape) - 1 if shape[-1] >= self._long else int(np.argmax(shape)), function, arrays, extra
        )

    @staticmethod
    def _along(axis: int, function: Callable[..., Row], arrays: Sequence[np.ndarray], extra: int) -> np.ndarray:
        arrays = [np.moveaxis(array, axis, -1 - extra) for array in arrays]
        result = np.empty(arrays[0].shape[: arrays[0].ndim - extra], dtype=np.int64)
        for index in np.ndindex(result.shape[:-1]):
            result[index] = _once_each(function, [array[index] for array in arrays])
        return np.moveaxis(result, -1, axis)

    def _contract(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Σ a·b over the last axis."""
        a, b = np.broadcast_arrays(a, b)
        row, length = self.tape.row, a.shape[-1]
        if length < self._long or max(a.shape[:-1], default=0) >= length:
            return self._by_rows(
                lambda x, y: self.tape.combine(zip(map(row, x.T), map(row, y.T), strict=True)), [a, b], 1
            )
        cells = [self.tape.dot(row(a[i]), row(b[i]), length)[0] for i in np.ndindex(a.shape[:-1])]
        return np.array(cells, dtype=np.int64).reshape(a.shape[:-1])

    def _dot(self, node: Apply, inputs: list[Value]) -> list[Value]:
        if type(getattr(node.op, "core_op", node.op)) is not Dot:
            raise Unsupported(str(node.op))
        _refuse_rounding(node)
        a, b = map(self.addresses, inputs)
        return [Cells(self._contract(a[..., :, None, :], np.swapaxes(b, -1, -2)[..., None, :, :]))]

    def _accumulate(self, node: Apply, inputs: list[Value]) -> list[Value]:
        _refuse_rounding(node)
        x = np.moveaxis(self.addresses(inputs[0]), node.op.axis, 0).copy()
        for i in range(1, len(x)):
            x[i] = self._map(add if node.op.mode == "add" else multiply, [x[i - 1], x[i]])
        return [Cells(np.moveaxis(x, 0, node.op.axis))]

    def _reduce(self, node: Apply, inputs: list[Value]) -> Sequence[Value]:
        op, x = node.op, self.addresses(inputs[0])
        if type(op) in (Sum, Prod):
            _refuse_rounding(node)
        if not x.size:
            return _perform(node, [np.zeros(x.shape, node.inputs[0].dtype)])
        axes = list(range(x.ndim)) if op.axis is None else list(op.axis)
        x = np.moveaxis(x, axes, range(-len(axes), 0))
        if type(op) is Sum:
            for _ in axes:
                x = self._contract(x, np.array(ONE[0]))
            return [Cells(x)]
        x = np.moveaxis(x.reshape(*x.shape[: x.ndim - len(axes)], -1), -1, 0)
        return [Cells(reduce(lambda a, b: self._map(RULES[type(op.scalar_op)], [a, b]), x))]

    def _join(self, node: Apply, inputs: list[Value]) -> list[Value]:
        arrays = [self.addresses(value) for value in inputs]
        return [Cells(np.concatenate(arrays, node.op.axis) if type(node.op) is Join else np.array(arrays))]

    def _broadcast(self, node: Apply, inputs: list[Value]) -> list[Value]:
        return [Cells(np.broadcast_to(self.addresses(inputs[0]), [int(n) for n in _indices(node, inputs[1:])]))]

    def _move(self, node: Apply, inputs: list[Value]) -> list[Value]:
        """The Op itself rearranges the first input's addresses."""
        indices = _indices(node, inputs[1:])
        return [Cells(np.asarray(moved)) for moved in _perform(node, [self.addresses(inputs[0]), *indices])]

    def _update(self, node: Apply, inputs: list[Value]) -> list[Value]:
        """Set or increment some entries of the first input by the second."""
        _refuse_rounding(node)
        indices, (x, y) = _indices(node, inputs[2:]), map(self.addresses, inputs[:2])

        def placed(into: np.ndarray, entries: np.ndarray) -> np.ndarray:
            return np.asarray(_perform(node, [into.astype(float), entries.astype(float), *indices])[0], np.int64)

        if node.op.set_instead_of_inc:
            return [Cells(placed(x, y))]
        if placed(np.zeros_like(x), np.ones_like(y)).max(initial=0) > 1:
            raise Unsupported(f"{node.op} that adds to one entry twice")
        return [Cells(self._map(add, [x, placed(np.zeros_like(x), y)]))]


HANDLERS: dict[type[Op], Callable[[Lowering, Apply, list[Value]], Sequence[Value]]] = {
    Elemwise: Lowering._elementwise,
    KernelOp: Lowering._kernel,
    CumOp: Lowering._accumulate,
    Alloc: Lowering._broadcast,
    **dict.fromkeys([Dot, Blockwise], Lowering._dot),
    **dict.fromkeys([Sum, Prod, All, AnyTrue, Max, Min], Lowering._reduce),
    **dict.fromkeys([Join, MakeVector], Lowering._join),
    **dict.fromkeys([IncSubtensor, AdvancedIncSubtensor], Lowering._update),
    **dict.fromkeys([Shape, Shape_i], Lowering._shape),
    **dict.fromkeys([TensorFromScalar, ScalarFromTensor, ViewOp], Lowering._copy),
    **dict.fromkeys([DimShuffle, Reshape, JoinDims, SplitDims, SpecifyShape], Lowering._move),
    **dict.fromkeys([Subtensor, AdvancedSubtensor, ExtractDiag, Split, Repeat], Lowering._move),
}


def _indices(node: Apply, inputs: Sequence[Value]) -> list[np.ndarray]:
    constants = [value for value in inputs if not isinstance(value, Cells)]
    if len(constants) < len(inputs):
        raise Unsupported(f"{node.op} with an index that varies")
    return constants


def _refuse_rounding(node: Apply) -> None:
    """All cells hold floats, so a result cannot be cut to a whole number or a truth value."""
    made = np.dtype(node.outputs[0].dtype).kind
    if made == "b" or (made != "f" and any(getattr(x.type, "dtype", "").startswith("float") for x in node.inputs)):
        raise Unsupported(f"{node.op} with a result of type {node.outputs[0].dtype}")


def _once_each(function: Callable[..., Row], rows: list[np.ndarray]) -> int | np.ndarray:
    """The addresses of function(*rows). Cells that repeat along the rows, as a law by date does, are done once."""
    length, place = len(rows[0]), None
    if length >= 4 * LONG:
        table = np.column_stack(rows)
        begins = np.r_[True, (table[1:] != table[:-1]).any(axis=1)]
        if 1 < begins.sum() <= length // 2:
            heads = np.flatnonzero(begins)
            _, first, inverse = np.unique(table[heads], axis=0, return_index=True, return_inverse=True)
            place, heads = inverse[np.cumsum(begins) - 1], heads[first]
            if len(heads) < LONG:
                return np.array([function(*[row[i : i + 1] for row in rows])[0] for i in heads])[place]
            rows = [row[heads] for row in rows]
    address, n = function(*rows)
    return address if n == 1 else address + (np.arange(n) if place is None else place)


def _perform(node: Apply, inputs: Sequence[object]) -> list[np.ndarray]:
    storage: list[list[np.ndarray | None]] = [[None] for _ in node.outputs]
    if type(node.op) is Elemwise:  # or NumPy picks the types, and takes reciprocal(3) for 0
        node.op.prepare_node(node, None, None, "py")
    node.op.perform(node, list(inputs), storage)
    return cast(list[np.ndarray], [cell[0] for cell in storage])
