"""Which entries of a tensor are always zero."""

from collections.abc import Sequence
from functools import reduce

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Apply
from pytensor.graph.traversal import explicit_graph_inputs
from pytensor.tensor.elemwise import Elemwise

from bayesterm.numerics.interpreter.lowering import Cells, Lowering, Unsupported, Value
from bayesterm.numerics.interpreter.tape import ONE, VARIABLES, ZERO
from bayesterm.numerics.types import Mask, TensorLike


def sparsity_pattern(*tensors: TensorLike, exact: bool = False) -> list[Mask]:
    """For each tensor, which entries can differ from zero as the symbols that it is built from vary.

    All entries from an unknown Op that is not elementwise count as varying. With `exact`, it raises `Unsupported`.
    """
    outputs, lowering = [pt.as_tensor(tensor) for tensor in tensors], _SparsityLowering(exact)
    values = lowering.graph({root: lowering.new(root.type.shape) for root in explicit_graph_inputs(outputs)}, outputs)
    return [lowering.addresses(value) != ZERO[0] for value in values]


def column_count(matrix: TensorLike) -> int:
    """Also where PyTensor has lost track of the shape."""
    return pt.as_tensor(matrix).type.shape[1] or sparsity_pattern(matrix)[0].shape[1]


class _SparsityLowering(Lowering):
    """Its tape is never run, so it can pass over unknown Ops."""

    _long = 24  # a loop hides single zeros, so an axis of factors is always unrolled

    def __init__(self, exact: bool) -> None:
        super().__init__()
        self._exact = exact

    def _node(self, node: Apply, inputs: list[Value]) -> Sequence[Value]:
        try:
            return super()._node(node, inputs)
        except Unsupported:
            if self._exact and type(node.op) is not Elemwise:
                raise
        if type(node.op) is not Elemwise and all(None not in output.type.shape for output in node.outputs):
            return [self.new(output.type.shape) for output in node.outputs]
        cells = [self.addresses(value) for value in inputs]
        constants = np.array(self.tape.constants)
        samples = [constants[np.where(a >= VARIABLES, ONE[0], a)] for a in cells]
        typed: list[Value] = [np.asarray(a, x.dtype) for a, x in zip(samples, node.inputs, strict=True)]
        results = [self.addresses(result) for result in super()._node(node, typed)]
        varies = reduce(np.logical_or, [a >= VARIABLES for a in cells]) if type(node.op) is Elemwise else True
        return [Cells(np.where(varies, self.new(r.shape).addresses, r)) for r in results]
