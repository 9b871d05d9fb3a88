"""A lowered `Program` as one PyTensor Op with its gradient, so that PyTensor's compiler never sees the graph behind it.

Each call has a buffer of its own, so threads share nothing. It holds the flat inputs, the flat outputs, the inputs'
gradient, the outputs' gradient and the machine's memory. The gradient's sweep reads the buffer that the value's left.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph import Apply, FunctionGraph, Op, Variable
from pytensor.graph.op import OutputStorageType
from pytensor.graph.replace import graph_replace
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key

from bayesterm.numerics.cache import kernel_cache
from bayesterm.numerics.interpreter.machine import CONSTANTS, INPUT_ADJOINTS, VALUES, WIDTH, WORK, _backward, _forward
from bayesterm.numerics.interpreter.program import Program
from bayesterm.numerics.native import Pointer, advance, call, compiled, entry_point, inlined, start_of
from bayesterm.numerics.types import Array, Tensor

type Recipe = Callable[[], tuple[Sequence[Tensor], Sequence[Tensor]]]
"""Makes a graph's symbols and outputs. A program holds addresses, so it is the recipe that is pickled."""

type Place = tuple[int, tuple[int, ...]]
"""Where in the buffer an array begins, and its shape."""

# A program's integers begin with these counts. The outputs' cells, their adjoints', the code and the table follow.
_INPUTS, _OUTPUTS, _LINES, _HEADER = range(4)


def in_one_op(op: "ProgramOp", given: Sequence[Tensor]) -> list[Tensor]:
    """The Op's outputs, with `given` for its symbols. A graph that the interpreter cannot run comes as it is."""
    symbols, outputs = op.graph
    shaped = [pt.specify_shape(new.astype(float), old.type.shape) for old, new in zip(symbols, given, strict=True)]
    if op.program._fallback is None:
        return op.make_node(*shaped).outputs[:-1]
    return graph_replace(list(outputs), dict(zip(symbols, shaped, strict=True)), strict=False)


@inlined
def _parts(ints: Pointer, buffer: Pointer) -> tuple[Pointer, Pointer, Pointer, Pointer]:
    wanted = advance(ints, _HEADER)
    code = advance(wanted, 2 * ints[_OUTPUTS])
    return wanted, code, advance(code, WIDTH * ints[_LINES]), advance(buffer, 2 * (ints[_INPUTS] + ints[_OUTPUTS]))


def _value(ints: Pointer, data: Pointer, buffer: Pointer, _a: Pointer, _b: Pointer, _c: Pointer, _d: Pointer) -> None:
    wanted, code, table, memory = _parts(ints, buffer)
    inputs, outputs, first = ints[_INPUTS], ints[_OUTPUTS], table[CONSTANTS]
    for i in range(first):
        memory[i] = data[i]
    for i in range(inputs):
        memory[first + i] = buffer[i]
    _forward(code, ints[_LINES], table, memory)
    for i in range(outputs):
        buffer[inputs + i], buffer[2 * inputs + outputs + i] = memory[wanted[i]], 0.0


def _slope(ints: Pointer, _e: Pointer, buffer: Pointer, _a: Pointer, _b: Pointer, _c: Pointer, _d: Pointer) -> None:
    wanted, code, table, memory = _parts(ints, buffer)
    inputs, outputs = ints[_INPUTS], ints[_OUTPUTS]
    for i in range(table[VALUES], table[WORK]):
        memory[i] = 0.0
    for i in range(outputs):
        memory[wanted[outputs + i]] += buffer[2 * inputs + outputs + i]
        buffer[2 * inputs + outputs + i] = 0.0
    _backward(code, ints[_LINES], table, memory)
    for i in range(inputs):
        buffer[inputs + outputs + i] = memory[table[INPUT_ADJOINTS] + i]


@compiled
def _sweep(address: int, ints: int, constants: int, buffer: Array) -> None:
    start = start_of(buffer)
    call(address, ints, constants, start, start, start, start, start)


def _allocating[R](function: Callable[..., R]) -> Callable[..., R]:
    dispatcher = numba.njit(function)
    dispatcher._cache = kernel_cache(function)
    return dispatcher


@_allocating
def _put(array: Array, buffer: Array, start: int, size: int) -> None:
    if array.size != size:
        raise ValueError("An array has another shape than the model was built for.")
    for i, value in enumerate(array.flat):
        buffer[start + i] = value


@_allocating
def _take(buffer: Array, start: int, shape: tuple[int, ...]) -> Array:
    array = np.empty(shape)
    cells = start_of(array)
    for i in range(array.size):
        cells[i] = buffer[start + i]
    return array


def _places(start: int, shapes: Sequence[tuple[int, ...]]) -> list[Place]:
    starts = start + np.cumsum([0, *map(math.prod, shapes)])
    return [(int(at), tuple(map(int, shape))) for at, shape in zip(starts, shapes, strict=False)]


def _typed(*numbers: int) -> str:
    """As arguments in source code. Numba would compile a function anew for each bare number."""
    return "".join(f"np.int64({number}), " for number in numbers)


class _Sweep(Op):
    """An Op whose work is one generated function, which runs as it is or under numba."""

    @cached_property
    def function(self) -> Callable[..., Array | tuple[Array, ...]]:
        raise NotImplementedError

    @cached_property
    def jitted(self) -> Callable[..., object]:
        return numba.njit(self.function, no_cpython_wrapper=True, no_cfunc_wrapper=True)

    def perform(self, node: Apply, inputs: Sequence[Array], outputs: OutputStorageType) -> None:
        results = self.function(*map(np.asarray, inputs))
        for output, result in zip(outputs, results if isinstance(results, tuple) else [results], strict=True):
            output[0] = result

    def do_constant_folding(self, fgraph: FunctionGraph, node: Apply) -> bool:
        return False  # the gradient writes to the buffer, which a constant would not allow

    def __getstate__(self) -> dict[str, object]:
        """Without the cached properties."""
        return {name: value for name, value in vars(self).items() if not hasattr(type(self), name)}


class ProgramOp(_Sweep):
    """The inputs -> the outputs, and the buffer."""

    def __init__(self, recipe: Recipe) -> None:
        self.recipe = recipe

    @cached_property
    def graph(self) -> tuple[Sequence[Tensor], Sequence[Tensor]]:
        return self.recipe()

    @cached_property
    def program(self) -> Program:
        return Program(*self.graph)

    @cached_property
    def layout(self) -> list[list[Place]]:
        """The places of the inputs, the outputs, and the gradients of each."""
        program = self.program
        shapes = [program._input_shapes, program._shapes[:-1]] * 2
        starts = np.cumsum([0, *(sum(map(math.prod, group)) for group in shapes)])
        return [_places(start, group) for start, group in zip(starts, shapes, strict=False)]

    @cached_property
    def arrays(self) -> tuple[np.ndarray, Array]:
        """The integers and the constants, whose addresses the generated functions hold."""
        program = self.program
        inputs, outputs = (sum(math.prod(shape) for _, shape in places) for places in self.layout[:2])
        wanted = program._wanted[:outputs], program._wanted_adjoints[:outputs]
        parts = [inputs, outputs, len(program._code)], *wanted, program._code.ravel(), program._table
        return np.concatenate(parts).astype(np.int64), program._constants

    def generate(self, backward: bool, given: Sequence[Place], wanted: Sequence[Place]) -> Callable[..., Array]:
        """The function that puts its arguments in the buffer, sweeps, and takes its results out."""
        (ints, constants), names = self.arrays, [f"x{i}" for i in range(len(given))]
        size = 2 * (ints[_INPUTS] + ints[_OUTPUTS]) + self.program._cells
        addresses = entry_point(_slope if backward else _value).address or 0, ints.ctypes.data, constants.ctypes.data
        results = [f"take(buffer, {_typed(at)} ({_typed(*shape)}))" for at, shape in wanted]
        lines = [
            f"def sweep({', '.join(['buffer'] * backward + names)}):",
            *([] if backward else [f"buffer = np.empty({size})"]),
            *(f"put(x{i}, buffer, {_typed(at, math.prod(shape))})" for i, (at, shape) in enumerate(given)),
            f"run({_typed(*addresses)} buffer)",
            f"return {', '.join(results + ['buffer'] * (not backward))}",
        ]
        scope = {"np": np, "put": _put, "take": _take, "run": _sweep}
        exec("\n    ".join(lines), scope)
        return scope["sweep"]  # type: ignore[return-value]

    @cached_property
    def function(self) -> Callable[..., Array | tuple[Array, ...]]:
        return self.generate(False, *self.layout[:2])

    def make_node(self, *inputs: Tensor) -> Apply:
        outputs = [pt.tensor(shape=shape, dtype="float64") for _, shape in self.layout[1]]
        return Apply(self, list(inputs), [*outputs, pt.dvector()])

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True] * (len(node.outputs) - 1) + [False] for _ in node.inputs]

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[Variable]:
        used = [i for i, cotangent in enumerate(cotangents[:-1]) if not isinstance(cotangent.type, DisconnectedType)]
        return _Pullback(self, used).make_node(outputs[-1], *(cotangents[i].astype(float) for i in used)).outputs


class _Pullback(_Sweep):
    """The buffer and the gradients of the outputs that are `used` -> the inputs' gradients."""

    def __init__(self, forward: ProgramOp, used: list[int]) -> None:
        self.forward, self.used = forward, used

    @cached_property
    def function(self) -> Callable[..., Array | tuple[Array, ...]]:
        _, _, of_inputs, of_outputs = self.forward.layout
        return self.forward.generate(True, [of_outputs[i] for i in self.used], of_inputs)

    def make_node(self, *inputs: Tensor) -> Apply:
        outputs = [pt.tensor(shape=shape, dtype="float64") for _, shape in self.forward.layout[0]]
        return Apply(self, list(inputs), outputs)


@register_funcify_and_cache_key(_Sweep)
def _compile(op: _Sweep, **_: object) -> tuple[Callable[..., object], None]:
    """With no key for PyTensor's cache, since the function holds this process's addresses."""
    return op.jitted, None
