"""A pair of cached numba routines, value and gradient, as a PyTensor Op."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from math import prod

import llvmlite.binding
import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph import Apply, Op, Variable
from pytensor.graph.op import OutputStorageType
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key

from bayesterm.numerics.cache import source_digest
from bayesterm.numerics.native import SIGNATURE, EntryPoint, Pointer, advance, call, compiled, entry_point, start_of
from bayesterm.numerics.types import Tensor, TensorLike


@dataclass(frozen=True, eq=False)
class Kernel:
    """y = f(x) for flat arrays, with the constants `ints` and `data`.

    `forward` fills y and may leave notes in `work`. `backward` reads them and adds the product of y's gradient with
    the Jacobian to x's gradient. Both are `native.entry_point`s. `prune`, told which inputs are always zero, gives
    the `ints` of a cheaper kernel and which outputs are then always zero.
    """

    name: str
    forward: EntryPoint
    backward: EntryPoint
    ints: np.ndarray
    shapes: tuple[tuple[int, ...], ...]
    work: int = 0
    data: np.ndarray = field(default_factory=lambda: np.zeros(0))
    prune: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "ints", np.array(self.ints, dtype=np.int64))
        object.__setattr__(self, "data", np.array(self.data, dtype=float).ravel())

    @property
    def size(self) -> int:
        return sum(map(prod, self.shapes))

    def __call__(self, *inputs: TensorLike) -> list[Tensor]:
        """Apply to the inputs, flattened and joined; the result comes split into `shapes`."""
        x = pt.concatenate([pt.as_tensor(value).astype(float).ravel() for value in inputs])
        y, _ = KernelOp(self)(x, self.ints, self.data)
        ends = np.cumsum([prod(shape) for shape in self.shapes])
        return [y[end - prod(shape) : end].reshape(shape) for end, shape in zip(ends, self.shapes, strict=True)]


def _chain(ints: Pointer, _: Pointer, _x: Pointer, _y: Pointer, work: Pointer, gx: Pointer, gy: Pointer) -> None:
    count = ints[1]
    for row in range(ints[0]):
        target, slopes = advance(gx, row * count), advance(work, row * count)
        for i in range(count):
            target[i] += gy[i] * slopes[i]


def chain_rule() -> EntryPoint:
    """The backward half of a kernel on inputs (ints[0] rows, ints[1] cases) whose `work` starts with their slopes."""
    return entry_point(_chain)


@compiled
def _invoke(
    address: int, ints: int, data: int, x: np.ndarray, y: np.ndarray, work: np.ndarray, gx: np.ndarray, gy: np.ndarray
) -> None:
    call(address, ints, data, start_of(x), start_of(y), start_of(work), start_of(gx), start_of(gy))


class KernelOp(Op):
    """(x, ints, data) -> (y, work)."""

    def __init__(self, kernel: Kernel) -> None:
        self.kernel = kernel

    def __str__(self) -> str:
        return self.kernel.name

    def make_node(self, *inputs: Tensor) -> Apply:
        outputs = [pt.tensor(shape=(size,), dtype="float64") for size in (self.kernel.size, self.kernel.work)]
        return Apply(self, [pt.as_tensor(value) for value in inputs], outputs)

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: OutputStorageType) -> None:
        kernel = self.kernel
        x, y, work = np.array(inputs[0]), np.empty(kernel.size), np.empty(kernel.work)
        _invoke(kernel.forward.address, kernel.ints.ctypes.data, kernel.data.ctypes.data, x, y, work, y, y)
        outputs[0][0], outputs[1][0] = y, work

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True, False], [False, False], [False, False]]

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[Variable]:
        return [_Pullback(self.kernel)(*inputs, *outputs, cotangents[0]), DisconnectedType()(), DisconnectedType()()]


class _Pullback(Op):
    """(x, ints, data, y, work, y's gradient) -> x's gradient."""

    def __init__(self, kernel: Kernel) -> None:
        self.kernel = kernel

    def make_node(self, *inputs: Tensor) -> Apply:
        return Apply(self, list(inputs), [inputs[0].type()])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: OutputStorageType) -> None:
        kernel = self.kernel
        x, y, work, gy = (np.array(inputs[i], dtype=float) for i in (0, 3, 4, 5))
        gx = np.zeros(len(x))
        _invoke(kernel.backward.address, kernel.ints.ctypes.data, kernel.data.ctypes.data, x, y, work, gx, gy)
        outputs[0][0] = gx


def _by_symbol(kernel: Kernel, direction: str) -> tuple[numba.types.ExternalFunction, str]:
    """The entry point under a linker symbol, so that PyTensor can cache its callers and need not compile it again."""
    symbol = f"bayesterm_{kernel.name}_{direction}"
    llvmlite.binding.add_symbol(symbol, getattr(kernel, direction).address)
    return numba.types.ExternalFunction(symbol, SIGNATURE), symbol


@register_funcify_and_cache_key(KernelOp)
def _compile_forward(op: KernelOp, **_: object) -> tuple[Callable[..., object], str]:
    entry, symbol = _by_symbol(op.kernel, "forward")
    size, work_size = op.kernel.size, op.kernel.work

    @numba.njit
    def forward(x: np.ndarray, ints: np.ndarray, data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x, y, work = np.ascontiguousarray(x), np.empty(size), np.empty(work_size)
        entry(start_of(ints), start_of(data), start_of(x), start_of(y), start_of(work), start_of(y), start_of(y))
        _keep_alive(x)
        return y, work

    return forward, f"{symbol}_{size}_{work_size}_{source_digest(_compile_forward)}"


@register_funcify_and_cache_key(_Pullback)
def _compile_backward(op: _Pullback, **_: object) -> tuple[Callable[..., object], str]:
    entry, symbol = _by_symbol(op.kernel, "backward")

    @numba.njit
    def backward(
        x: np.ndarray, ints: np.ndarray, data: np.ndarray, y: np.ndarray, work: np.ndarray, gy: np.ndarray
    ) -> np.ndarray:
        x, gx, gy = np.ascontiguousarray(x), np.zeros(len(x)), gy.copy()
        entry(start_of(ints), start_of(data), start_of(x), start_of(y), start_of(work), start_of(gx), start_of(gy))
        _keep_alive(x)
        _keep_alive(gy)
        return gx

    return backward, f"{symbol}_{source_digest(_compile_backward)}"


@numba.njit
def _keep_alive(array: np.ndarray) -> None:
    """Numba frees an array after its last mention, and a raw pointer to it does not count as one."""
