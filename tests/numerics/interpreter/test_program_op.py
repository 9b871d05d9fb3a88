"""A program as one Op, against the same graph in PyTensor."""

import pickle

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from bayesterm.numerics.interpreter.program import symbol
from bayesterm.numerics.interpreter.program_op import ProgramOp, in_one_op


def recipe():
    scale, matrix = symbol("scale", ()), symbol("matrix", (2, 9))
    return [scale, matrix], [(pt.exp(scale) * matrix**2).sum(), pt.sin(matrix.T * scale), matrix[0], pt.ones(2)]


def unknown_recipe():
    symbols, outputs = recipe()
    return symbols, [pt.arctan(output) for output in outputs]


def with_gradients(inputs, outputs, mode):
    """Two gradients of one evaluation, of which one leaves an output unused."""
    costs = outputs[0] + (outputs[1] ** 2).sum() + outputs[3].sum(), (outputs[2] * outputs[1][:, 1]).sum()
    return pytensor.function(inputs, [*outputs, *(g for cost in costs for g in pt.grad(cost, inputs))], mode=mode)


def assert_same(found, expected):
    for ours, theirs in zip(found, expected, strict=True):
        assert ours.shape == theirs.shape
        np.testing.assert_allclose(ours, theirs, rtol=1e-10, atol=1e-10)


@pytest.fixture(scope="module", params=["NUMBA", "FAST_COMPILE"])
def functions(request):
    inputs = [pt.dscalar(), pt.dmatrix()]
    return with_gradients(inputs, in_one_op(ProgramOp(recipe), inputs), request.param), with_gradients(
        *recipe(), "FAST_COMPILE"
    )


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.floats(-2, 2), arrays(float, (2, 9), elements=st.floats(-2, 2)))
def test_values_and_gradients_are_pytensors(functions, scale, matrix):
    ours, theirs = functions
    assert_same(ours(scale, matrix), theirs(scale, matrix))


def test_a_pickled_function_lowers_its_graph_again(functions):
    at = 0.3, np.linspace(-1, 1, 18).reshape(2, 9)
    assert_same(pickle.loads(pickle.dumps(functions[0]))(*at), functions[1](*at))


def test_an_input_of_another_shape_is_refused(functions):
    with pytest.raises((AssertionError, ValueError), match="(?i)shape"):
        functions[0](0.3, np.ones((2, 10)))


@pytest.mark.filterwarnings("ignore:A formula")
def test_a_graph_with_an_unknown_op_is_left_to_pytensor():
    inputs, at = [pt.dscalar(), pt.dmatrix()], (0.3, np.linspace(-1, 1, 18).reshape(2, 9))
    ours = with_gradients(inputs, in_one_op(ProgramOp(unknown_recipe), inputs), "FAST_COMPILE")
    assert_same(ours(*at), with_gradients(*unknown_recipe(), "FAST_COMPILE")(*at))
