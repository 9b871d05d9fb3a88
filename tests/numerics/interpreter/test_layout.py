"""Rows that share their cells, in random graphs."""

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest

from bayesterm.numerics.interpreter.machine import WORK
from bayesterm.numerics.interpreter.program import Program, symbol

STEPS = [
    lambda a, b, s: a + b,
    lambda a, b, s: s - a,
    lambda a, b, s: a * b,
    lambda a, b, s: a * s + b * s**2,
    lambda a, b, s: a * np.linspace(-1, 1, a.type.shape[0]),
    lambda a, b, s: pt.log(1 + a**2),
    lambda a, b, s: pt.abs(a) - b.mean(),
    lambda a, b, s: pt.switch(a > b, a, s),
    lambda a, b, s: a[::-1] + b,
    lambda a, b, s: pt.concatenate([a[1:] * a[:-1], b[:1]]),
    lambda a, b, s: pt.stack([a, b]).ravel()[3 : 3 + a.type.shape[0]] * s,
    lambda a, b, s: pt.tanh(a * (a * b).mean()),
]


@pytest.mark.parametrize("seed", range(12))
def test_values_and_gradients_are_pytensors(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.choice([5, 32, 47, 100]))
    x, s = symbol("x", (2, n)), symbol("s", ())
    rows = [x[0], x[1]]
    for step in rng.choice(STEPS, 25):
        rows.append(pt.specify_shape(step(rows[-1], rows[rng.integers(len(rows))], s), (n,)))
    outputs = [(rows[-1] * rows[12]).sum(), rows[7]]
    program = Program([x, s], outputs)
    reference = pytensor.function(
        [x, s], [*outputs, *pt.grad(outputs[0], [x, s], disconnected_inputs="ignore")], mode=pytensor.Mode("py", None)
    )
    objective = program.objective()
    for point in rng.uniform(-1, 1, (2, 2 * n + 1)):
        total, row, by_x, by_s = reference(*(given := (point[:-1].reshape(2, n), point[-1])))
        value, gradient = objective(point)
        assert np.r_[value, gradient] == pytest.approx(np.r_[total, by_x.ravel(), by_s], rel=1e-9, abs=1e-12)
        assert program(*given)[1] == pytest.approx(row)


def test_a_chain_of_sums_needs_no_more_memory_than_a_few_rows():
    row = x = symbol("x", (1000,))
    for k in range(100):
        row = 0.5 * row + x + k
    assert Program([x], [row.sum()])._table[WORK] < 10 * 1000
