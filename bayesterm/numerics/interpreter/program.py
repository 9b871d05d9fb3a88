"""PyTensor graphs made callable in milliseconds, with gradients and over many draws.

PyTensor's own backends compile every graph anew, which takes longer than sampling these models. A `Program` lowers the
graph onto one interpreter that is compiled once. A graph with an Op that the interpreter lacks goes to PyTensor.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
import pytensor.tensor as pt
from numpy.typing import ArrayLike

from bayesterm.numerics.interpreter import machine
from bayesterm.numerics.interpreter.fallback import Fallback
from bayesterm.numerics.interpreter.layout import CACHE_LINE
from bayesterm.numerics.interpreter.lowering import Cells, Lowering, Unsupported
from bayesterm.numerics.threads import cores, in_threads
from bayesterm.numerics.types import Tensor, TensorLike

type Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]
"""Flat inputs -> (value, gradient). The value is NaN wherever either is not finite."""


def symbol(name: str, shape: Sequence[int]) -> Tensor:
    """A new input of a graph."""
    return pt.tensor(name, shape=tuple(shape), dtype="float64")


class Program:
    """The graph from `inputs`, whose shapes must be static, to `outputs`.

    An assertion in the graph that fails raises its error from a call or `map`. In an `objective` it gives NaN, so that
    a sampler or a search rejects the point. `by_pytensor` leaves the whole graph to PyTensor's compiler.
    """

    def __init__(self, inputs: Sequence[Tensor], outputs: Sequence[TensorLike], by_pytensor: bool = False) -> None:
        graphs, lowering = [pt.as_tensor(output) for output in outputs], Lowering()
        self._input_shapes = [tuple(variable.type.shape) for variable in inputs]
        self._fallback = Fallback(inputs, graphs) if by_pytensor else None
        if by_pytensor:
            return
        try:
            results = lowering.graph({variable: lowering.new(variable.type.shape) for variable in inputs}, graphs)
        except Unsupported as unknown:
            self._fallback = Fallback(inputs, graphs, str(unknown))
            return
        self._assertions = [op for op, _ in lowering.assertions]
        conditions = [condition for _, condition in lowering.assertions]
        for condition in conditions:
            results[0] = lowering.where(Cells(condition), results[0], math.nan)
        cells = [*map(lowering.addresses, results), np.array(conditions, dtype=np.int64)]
        tape, self._shapes = lowering.tape, [part.shape for part in cells]
        self._constants, self._kernels = np.array(tape.constants), tape.kernels  # the table points into the kernels
        wanted = np.concatenate([part.ravel() for part in cells])
        layout, self._cells = tape.finish(wanted, sum(map(math.prod, self._input_shapes)))
        self._code, self._table, (self._wanted, self._wanted_adjoints) = layout

    @property
    def size(self) -> int:
        """The work of a gradient, in cells: the instructions' own, 50 for each dispatch, and ten times the kernels'.

        It leaves out a differential equation's work space, which is made for the worst case, and all of a fallback.
        """
        if self._fallback is not None:
            return 0
        kernels = sum(kernel.work for kernel in self._kernels if not kernel.name.endswith("_ode"))
        return int(self._code[:, 1].sum()) + 50 * len(self._code) + 10 * kernels

    def _memory(self) -> np.ndarray:
        memory = np.zeros(self._cells + CACHE_LINE)
        memory = memory[-memory.ctypes.data // memory.itemsize % CACHE_LINE :]
        memory[: len(self._constants)] = self._constants
        return memory

    def __call__(self, *values: ArrayLike) -> list[np.ndarray]:
        return [result[0] for result in self.map(*[np.asarray(value, dtype=float)[None] for value in values])]

    def map(self, *values: np.ndarray) -> list[np.ndarray]:
        """Evaluate along the first axis of every input."""
        count = len(values[0]) if values else 1
        pairs = zip(values, self._input_shapes, strict=True)
        x = np.concatenate([np.empty((count, 0)), *[np.reshape(v, (count, math.prod(s))) for v, s in pairs]], axis=1)
        if self._fallback is not None:
            rows = [self._fallback.evaluate(split(row, self._input_shapes)) for row in x]
            return [np.array(column, dtype=float) for column in zip(*rows, strict=True)]
        x, out = np.ascontiguousarray(x), np.empty((count, len(self._wanted)))

        def run(rows: slice) -> None:
            machine.evaluate(self._code, self._table, self._memory(), x[rows], self._wanted, out[rows])

        size = max(-(-count // cores()), 1_000_000 // int(self._code[:, 1].sum() + self._table[machine.VALUES]), 1)
        in_threads(run, [slice(start, start + size) for start in range(0, count, size)])
        *results, conditions = split(out, self._shapes)
        for op, holds in zip(self._assertions, conditions.T, strict=True):
            if not holds.all():
                raise op.exc_type(op.msg)
        return results

    def objective(self, *held: np.ndarray) -> Objective:
        """The first output, a scalar, and its gradient, with the last inputs `held` at given values.

        Each thread needs an objective of its own.
        """
        if self._fallback is not None:
            fallback, shapes = self._fallback, self._input_shapes[: len(self._input_shapes) - len(held)]
            return lambda x: fallback.differentiate(split(x, shapes), held)
        code, table, memory = self._code, self._table, self._memory()
        values = np.concatenate([[], *map(np.ravel, held)])
        end = table[machine.CONSTANTS] + sum(map(math.prod, self._input_shapes))
        memory[end - len(values) : end] = values

        def objective(x: np.ndarray, _keep: Program = self) -> tuple[float, np.ndarray]:
            gradient = np.zeros(len(x))
            return machine.differentiate(code, table, memory, x, gradient), gradient

        return objective


def split(flat: np.ndarray, shapes: Sequence[tuple[int, ...]]) -> list[np.ndarray]:
    """Cut the last axis into arrays of the given shapes."""
    parts = np.split(flat, np.cumsum([math.prod(shape) for shape in shapes])[:-1], axis=-1)
    return [part.reshape(flat.shape[:-1] + tuple(shape)) for part, shape in zip(parts, shapes, strict=False)]
